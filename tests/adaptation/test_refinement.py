from dataclasses import replace

import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from scenewise.adaptation import fallback, mixture, refinement
from scenewise.adaptation.domains import Settings
from scenewise.adaptation.labelling import worth_labelling
from scenewise.adaptation.refinement import Refiner, evenness, refine
from scenewise.features.store import FeatureStore
from scenewise.heads.calibration import temperature_for


@pytest.mark.parametrize("counts", [(60, 60, 60, 60), (15, 150, 70, 30), (0, 80, 80, 80)])
def test_it_mends_a_shifted_target_whatever_its_class_shares(shifted, accuracies, counts):
    problem, truth = shifted(counts)
    before, after = accuracies(problem, refine(problem, Settings(), bold=True), truth)
    assert before < 0.85
    assert after > 0.95
    cautious = refine(problem, Settings())
    after = accuracies(problem, cautious, truth)[1]
    assert after > (before + 0.05 if cautious.in_doubt else 0.95)
    assert cautious.expected_accuracy == pytest.approx(after, abs=0.2)


def test_a_clustering_in_doubt_overrules_only_unsure_labels(shifted):
    refiner = Refiner(shifted((15, 150, 70, 30), shift=0.2)[0])
    own = refiner.blend([refiner.as_is.argmax(1)], 0)
    blended = refiner.blend([(own.argmax(1) + 1) % 4], refinement._DOUBTED)  # every cluster misnamed
    sure = own.amax(1) > 0.6
    assert sure.float().mean() > 0.8 and torch.equal(blended.argmax(1)[sure], own.argmax(1)[sure])


def test_the_scenes_worth_labelling_cover_a_rare_class(shifted):
    problem, truth = shifted((200, 12, 60, 60))
    rows = worth_labelling(problem)
    assert len(set(rows)) == 8 and set(truth[rows].tolist()) == {0, 1, 2, 3}


@given(st.floats(0.4, 0.95))
def test_a_temperature_gives_the_confidence_that_is_asked_for(accuracy):
    scores = torch.randn(200, 4, generator=torch.Generator().manual_seed(0))
    confidence = (scores / temperature_for(scores, accuracy)).softmax(1).amax(1).mean()
    assert confidence == pytest.approx(accuracy, abs=0.02)


@pytest.mark.parametrize("counts", [(120, 0, 0, 0), (0, 120, 0, 0), (100, 100, 0, 0), (200, 20, 20, 20)])
@pytest.mark.parametrize("shift", [0.2, 0.3])
def test_it_does_no_harm_to_a_lopsided_target(shifted, accuracies, counts, shift):
    problem, truth = shifted(counts, shift)
    before, after = accuracies(problem, refine(problem, Settings()), truth)
    assert after >= before - 0.01


@pytest.mark.parametrize(
    ("options", "why"), [({"counts": (2, 2, 2, 1)}, "too few"), ({"shift": 0}, "as sure")]
)
def test_it_keeps_the_source_model_and_says_why(shifted, options, why):
    solution = refine(shifted(**options)[0], Settings())
    assert solution.head is None
    assert why in solution.fallback


def test_a_small_target_must_show_a_larger_gain(shifted):
    small, large = shifted((15,) * 4)[0], shifted((150,) * 4)[0]
    assert fallback.after(small, 0.1)
    assert not fallback.after(large, 0.1)
    assert fallback.after(large, 0.03)


@pytest.mark.parametrize("told", [{"shots": 3}, {"shares": torch.ones(4) / 4}])
def test_shares_or_labels_rescue_a_target_that_the_source_model_takes_for_one_class(
    shifted, accuracies, told
):
    problem, truth = shifted(shift=0.75)
    assert accuracies(problem, refine(problem, Settings()), truth)[1] < 0.5
    problem, truth = shifted(shift=0.75, **told)
    assert accuracies(problem, refine(problem, Settings()), truth)[1] > 0.9


def test_identical_target_scenes_give_one_finite_answer(shifted):
    problem, _ = shifted()
    same = replace(
        problem,
        target=FeatureStore.of([problem.target[[7] * 240]], 240),
        scores=problem.scores[[7] * 240] / 9,
    )
    assert refine(same, Settings()).head is None


def test_evenness_runs_from_one_class_to_equal_classes():
    assert evenness(torch.tensor([2, 2, 2]), 3) == pytest.approx(0)
    assert evenness(torch.tensor([0, 1, 0, 1]), 3) == pytest.approx(0.5)
    assert evenness(torch.tensor([0, 1, 2]), 3) == pytest.approx(1)


@given(st.integers(0, 1000))
def test_balancing_moves_totals_towards_the_shares_by_its_strength(seed):
    logits = torch.randn(50, 3, generator=torch.Generator().manual_seed(seed)) + torch.tensor([2.0, 0, 0])
    shares = torch.tensor([0.2, 0.3, 0.5])
    none, half, full = (
        (mixture.balance(logits, shares, pull).mean(0) - shares).abs().sum() for pull in (0, 0.5, 1)
    )
    assert full < 0.01 < half < none


@given(st.integers(0, 1000))
def test_cosine_without_self_equals_taking_each_point_out(seed):
    generator = torch.Generator().manual_seed(seed)
    points, means = torch.randn(5, 6, generator=generator), torch.randn(3, 6, generator=generator)
    part = torch.rand(5, 3, generator=generator) / 4
    expected = F.cosine_similarity(points[:, None], means - part[..., None] * points[:, None], dim=2)
    assert torch.allclose(mixture.cosine_without_self(points, means, part), expected, atol=1e-4)


def test_whitened_classes_have_unit_scatter():
    points, weights = torch.randn(60, 3) @ torch.randn(3, 3), F.one_hot(torch.arange(60) % 2).float()
    means, scatter = mixture.class_moments(points, weights)
    assert torch.allclose(means[1], points[1::2].mean(0), atol=1e-5)
    white = (points - weights @ means) @ mixture.whitener(scatter, 0)
    assert torch.allclose(white.T @ white / 60, torch.eye(3), atol=1e-2)


def test_spreading_sways_a_doubtful_scene_and_keeps_the_clusters_apart():
    labels = torch.arange(40) // 20
    graph = mixture.Neighbours(torch.randn(40, 2) + 50 * labels[:, None])
    beliefs = F.one_hot(labels).float()
    beliefs[0] = torch.tensor([0.4, 0.6])
    assert graph.spread(beliefs).argmax(1).tolist() == labels.tolist()
    assert graph.agreement(beliefs.argmax(1)) < graph.agreement(labels) == 1
