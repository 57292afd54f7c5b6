import pytest
import torch
import torch.nn.functional as F

from scenewise.features.store import FeatureStore
from scenewise.heads import review
from scenewise.heads.review import find_suspects, leave_one_out


def clusters(count, spread, classes=6):
    draws = torch.Generator().manual_seed(0)
    labels = torch.arange(count) % classes
    features = torch.randn(classes, 40, generator=draws)[labels] + spread * torch.randn(
        count, 40, generator=draws
    )
    return FeatureStore.of([features], count), labels


def test_the_closed_form_equals_refitting_without_each_row():
    draws = torch.Generator().manual_seed(0)
    rows, targets = torch.randn(12, 5, generator=draws).double(), F.one_hot(torch.arange(12) % 3).double()
    system = rows @ rows.T + 0.1 * torch.eye(12)
    for row, scores in enumerate(leave_one_out(system.inverse(), targets)):
        rest = torch.arange(12) != row
        torch.testing.assert_close(
            scores, system[row, rest] @ system[rest][:, rest].inverse() @ targets[rest]
        )


@pytest.mark.parametrize(("spread", "block"), [(0.5, 2000), (1.4, 2000), (1.0, 200)])
def test_one_rule_finds_wrong_labels_in_easy_hard_and_large_sets(spread, block, monkeypatch):
    monkeypatch.setattr(review, "_BLOCK", block)
    features, truth = clusters(600, spread)
    wrong = torch.arange(600) % 11 == 0
    suspects = find_suspects(features, torch.where(wrong, (truth + 1 + torch.arange(600) % 5) % 6, truth))
    hits = [one for one in suspects if wrong[one.scene] and one.suggested == truth[one.scene]]
    assert len(hits) >= 0.85 * len(suspects) and len(hits) >= 0.9 * wrong.sum()
    assert [one.score for one in suspects] == sorted((one.score for one in suspects), reverse=True)


def test_a_single_wrong_label_is_the_only_suspect():
    features, labels = clusters(600, 0.7)
    assert find_suspects(features, labels) == []
    labels[7] = 4
    assert [one[:2] for one in find_suspects(features, labels)] == [(7, 1)]


def test_tiny_classes_and_features_that_say_nothing_raise_no_suspects():
    features, labels = clusters(300, 0.7)
    labels[:2] = torch.tensor([6, 7])
    assert find_suspects(features, labels) == []
    assert find_suspects(*clusters(6, 0.7)) == []
    assert find_suspects(*clusters(300, 100)) == []
    assert find_suspects(FeatureStore.of([torch.ones(60, 4)], 60), torch.arange(60) % 3) == []
