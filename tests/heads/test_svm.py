import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.svm import SVC

from scenewise.heads import smo
from scenewise.heads.kernels import KERNELS, intersection, kernel_matrix
from scenewise.heads.svm import SVM, one_against_all, rank_settings
from scenewise.support.errors import InputError


def overlapping_classes(n=90, seed=0):
    labels = torch.arange(n) % 3
    return torch.rand(n, 6, generator=torch.Generator().manual_seed(seed)) + 0.5 * torch.eye(6)[
        labels
    ], labels


@pytest.mark.parametrize("kernel", KERNELS)
def test_margins_are_those_of_scikit_learn_on_the_same_kernel(kernel):
    (features, labels), (new, _) = overlapping_classes(), overlapping_classes(seed=1)
    ours = SVM(kernel, c=3.0, gamma=0.7).fit(features, labels, 3)(new)
    gram, cross = (kernel_matrix(kernel, x, features, 0.7).numpy() for x in (features, new))
    for k in range(3):
        reference = SVC(kernel="precomputed", C=3.0, tol=1e-6).fit(gram, (labels == k).numpy())
        np.testing.assert_allclose(ours[:, k], reference.decision_function(cross), atol=0.01)


def test_working_sets_reach_the_same_optimum_without_the_whole_kernel():
    features, labels = overlapping_classes(150)
    gram, sides = kernel_matrix("rbf", features, features), []

    def block(rows, columns):
        sides.extend([len(rows), len(columns)])
        return gram[rows][:, columns]

    beta, bias = smo.solve(block, one_against_all(labels, 3), 2.0, size=40)
    assert max(sides) == 40
    whole = SVM("rbf", 2.0, 1.0).fit(features, labels, 3)(features)
    torch.testing.assert_close(gram @ beta.T + bias, whole, atol=0.01, rtol=0)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 200), st.integers(1, 200), st.integers(1, 9))
def test_intersection_is_the_sum_of_minima(n, m, d):
    a, b = torch.rand(n + m, d, generator=torch.Generator().manual_seed(n)).split([n, m])
    for other in (a, b):
        torch.testing.assert_close(intersection(a, other), torch.minimum(a[:, None], other).sum(2))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("labels", [[0, 1, 0, 1], [0, 0, 0, 0], [1]])
def test_identical_features_and_absent_classes_give_finite_scores(kernel, labels):
    features = torch.zeros(len(labels), 5)
    scores = SVM(kernel).fit(features, torch.tensor(labels), 3)(features)
    assert scores.isfinite().all()
    assert (scores[:, 2] == -1).all()
    assert set(scores.argmax(1).tolist()) <= set(labels)


def test_the_state_dict_holds_all_that_was_fitted():
    features, labels = overlapping_classes()
    fitted, fresh = SVM("rbf").fit(features, labels, 3), SVM("rbf")
    fresh.load_state_dict(fitted.state_dict())
    assert torch.equal(fresh(features), fitted(features))


def test_settings_are_ranked_by_held_out_accuracy():
    ranked = rank_settings([(1, 1e4), (1, 1)], overlapping_classes(), overlapping_classes(seed=1), 3)
    assert ranked[:, 1].tolist() == [1, 1e4]
    assert ranked[0, 2] > 0.7 > ranked[1, 2]


@pytest.mark.parametrize("arguments", [{"kernel": "rfb"}, {"c": 0}, {"gamma": -1.0}, {"c": float("nan")}])
def test_wrong_settings_are_refused(arguments):
    with pytest.raises(InputError):
        SVM(**arguments)
