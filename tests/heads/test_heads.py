import math

import numpy as np
import pytest
import torch
from sklearn.kernel_ridge import KernelRidge as Reference
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler, normalize

from scenewise.features.store import FeatureStore
from scenewise.heads.anti_noise import (
    AntiNoiseHead,
    anti_noise_constraint,
    classification_loss,
    weight_penalty,
)
from scenewise.heads.calibration import fit_temperature
from scenewise.heads.kernel_ridge import KernelRidge, pick_landmarks
from scenewise.heads.linear import LinearProbe


def blobs(sizes, spread=1.0, seed=0):
    labels = torch.repeat_interleave(torch.tensor(sizes))
    noise = torch.randn(len(labels), 12, generator=torch.Generator().manual_seed(seed))
    return 3 * torch.eye(12)[labels] + spread * noise + 5, labels


def fitted(head, features, labels):
    head.fit(FeatureStore.of([features], len(features)), labels, int(labels.max()) + 1)
    return head


def test_the_kernel_head_against_scikit_learn():
    (features, labels), (fresh, _) = blobs([20] * 3), blobs([5] * 3, seed=1)
    scaler = StandardScaler().fit(features)
    unit, fresh_unit = (normalize(scaler.transform(x)) for x in (features, fresh))
    # On unit vectors, exp(cosine − 1) is the Gaussian kernel with gamma = 1/2.
    expected = Reference(0.1, kernel="rbf", gamma=0.5).fit(unit, np.eye(3)[labels]).predict(fresh_unit)
    np.testing.assert_allclose(fitted(KernelRidge(0.1), features, labels)(fresh) / 12, expected, atol=1e-3)


def test_the_bounded_kernel_head_agrees_with_the_exact_one():
    (features, labels), (fresh, _) = blobs([400] * 3), blobs([100] * 3, seed=1)
    exact, bounded = (fitted(KernelRidge(landmarks=count), features, labels) for count in (2000, 90))
    assert len(bounded.support) == 90
    assert (exact(fresh).argmax(1) == bounded(fresh).argmax(1)).float().mean() > 0.95


def test_landmarks_keep_a_rare_class_whole():
    labels = blobs([100, 100, 4])[1]
    assert labels[pick_landmarks(labels, 24)].bincount().tolist() == [10, 10, 4]


def test_the_linear_probe_against_scikit_learn():
    features, labels = blobs([30] * 3, spread=2)
    standard = StandardScaler().fit_transform(features)
    expected = LogisticRegression(C=0.5, tol=1e-8).fit(standard, labels).predict_proba(standard)
    np.testing.assert_allclose(
        fitted(LinearProbe(2.0), features, labels)(features).softmax(1), expected, atol=5e-3
    )


@pytest.mark.parametrize("kind", [KernelRidge, LinearProbe])
def test_a_class_of_three_among_hundreds_is_learnt(kind):
    head, (fresh, truth) = fitted(kind(), *blobs([200, 200, 3], 0.6)), blobs([50] * 3, 0.6, seed=1)
    assert (head(fresh).argmax(1) == truth)[truth == 2].float().mean() > 0.8


def test_calibration_recovers_a_known_temperature_and_stays_modest_on_few_scenes():
    logits = 2 * torch.randn(5000, 4)
    assert fit_temperature(3 * logits, torch.multinomial(logits.softmax(1), 1)[:, 0]) == pytest.approx(
        3, rel=0.1
    )
    scores = 5 * torch.eye(3)
    assert (scores / fit_temperature(scores, torch.arange(3))).softmax(1).max() == pytest.approx(
        0.8, abs=0.03
    )


def test_equations_5_and_6():
    head = AntiNoiseHead(2, 2, 2, dropout=0.5).eval()
    state = {
        "fc1.weight": [[1, 2], [-3, 1]],
        "fc1.bias": [1, 0],
        "fc2.weight": [[1, 1], [2, 0]],
        "fc2.bias": [0, -1],
    }
    state |= {"standardise.mean": [0, 0], "standardise.std": [1, 1]}
    head.load_state_dict({key: torch.tensor(value).float() for key, value in state.items()})
    assert [part.tolist() for part in head(torch.tensor([[1.0, 1]]))] == [[[4, 0]], [[4, 7]]]


def test_equation_8():
    logits = torch.tensor([[0.5, 0.5], [0.2, 0.8]]).log()
    assert classification_loss(logits, torch.tensor([0, 1])) == pytest.approx(
        -(math.log(0.5) + math.log(0.8)) / 2
    )
    assert weight_penalty([torch.tensor([3.0, 4]), torch.tensor([[5.0]])], 0.1) == pytest.approx(2.5)


def test_equation_9():
    clean, noisy = torch.tensor([[1.0, 0], [0.5, 0.5]]), torch.tensor([[0.7, 0.3], [0.5, 0.5]])
    assert anti_noise_constraint(clean, noisy) == pytest.approx(0.09)


def test_twins_share_their_dropout():
    head = AntiNoiseHead(8, 16, 3, dropout=0.5)
    head.standardise.fit(FeatureStore.of([torch.randn(9, 8)], 9))
    twins = torch.randn(5, 8).expand(2, -1, -1)
    torch.testing.assert_close(*head(twins)[1])
    assert not torch.equal(head(twins)[1], head(twins)[1])
