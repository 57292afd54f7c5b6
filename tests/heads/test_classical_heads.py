import numpy as np
import pytest
import torch
from scipy.linalg import eigvals
from sklearn.ensemble import RandomForestClassifier

from scenewise.heads.cca import CCA, canonical_directions
from scenewise.heads.forest import Forest
from scenewise.heads.svm import halves
from scenewise.heads.topics import Topics
from scenewise.models.dlgff import stretch
from scenewise.support.seeds import seeded


def two_views(n, p, q):
    shared = torch.randn(n, 2, generator=seeded("shared"))
    views = [
        shared @ torch.randn(2, d, generator=seeded(d)) + torch.randn(n, d, generator=seeded(n, d))
        for d in (p, q)
    ]
    return [view - view.mean(0) for view in views]


def test_plain_cca_solves_equation_12_and_gives_the_covariance_of_equation_13():
    x, y = two_views(200, 5, 4)
    to_x, to_y, correlations = canonical_directions(x, y, 10, ridge=0)
    product = torch.linalg.solve(x.T @ x, x.T @ y) @ torch.linalg.solve(y.T @ y, y.T @ x)
    np.testing.assert_allclose(correlations**2, np.sort(eigvals(product).real)[:0:-1], atol=1e-3)
    torch.testing.assert_close((x @ to_x).T @ (x @ to_x), torch.eye(4), atol=1e-3, rtol=0)
    torch.testing.assert_close((x @ to_x).T @ (y @ to_y), correlations.diag(), atol=1e-3, rtol=0)


def test_with_more_features_than_scenes_the_ridge_finds_what_holds_on_new_ones():
    x, y = two_views(240, 100, 90)
    assert canonical_directions(x[:40], y[:40], 30, ridge=0)[2].min() > 0.99
    fused = CCA("concatenation", 1, ridge=10).fit(x[:40], y[:40])(x[40:], y[40:])
    assert torch.corrcoef(fused.T)[0, 1] > 0.9
    torch.testing.assert_close(CCA("sum", 1, 10).fit(x[:40], y[:40])(x[40:], y[40:])[:, 0], fused.sum(1))


def test_the_forest_votes_as_scikit_learn_does_after_a_reload():
    features, labels = torch.randn(160, 5, generator=seeded(0)), torch.tensor([0, 1, 3, 3] * 20)
    forest = Forest(15)
    forest.load_state_dict(Forest(15).fit(features[:80], labels, 4).state_dict())
    reference = RandomForestClassifier(15, random_state=0).fit(features[:80].numpy(), labels.numpy())
    shares = forest(features).expm1() / 15
    np.testing.assert_allclose(shares[:, [0, 1, 3]], reference.predict_proba(features.numpy()), atol=1e-5)


@pytest.mark.parametrize("model", ["plsa", "lda"])
def test_topic_models_recover_planted_mixtures(model):
    planted = torch.eye(3).repeat_interleave(4, 1) / 4
    mixtures = torch.cat([torch.eye(3).repeat(10, 1), torch.tensor([[0.7, 0.3, 0]])])
    topics = Topics(model, 3, length=500)
    topics.fit(mixtures[:30] @ planted)
    found = topics(mixtures @ planted)
    torch.testing.assert_close(found[:, found[:3].argmax(1)], mixtures, atol=0.02, rtol=0)


def test_stretching_spans_0_to_255():
    assert stretch(torch.tensor([[1.0, 2, 5], [3, 3, 3]])).tolist() == [[0, 63.75, 255], [0, 0, 0]]


def test_halves_leave_every_class_a_training_scene():
    assert halves(torch.tensor([2, 0, 2, 1, 0, 2])).tolist() == [False, False, True, False, True, False]
