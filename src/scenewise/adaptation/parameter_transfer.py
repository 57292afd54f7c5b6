"""Parameter transfer (Yan et al. 2018, section 2.3): only the source's best SVM settings are tried."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import product

import torch
from torch import Tensor

from scenewise.adaptation.domains import AdaptedHead, Domains, Settings
from scenewise.heads import smo
from scenewise.heads.kernels import default_gamma, squared_distances
from scenewise.heads.svm import SVM, halves, one_against_all, rank_settings

_COSTS = (128.0, 32.0, 8.0, 2.0, 0.5)
_GAMMAS = (0.125, 0.25, 0.5, 1.0, 2.0)  # times one over the features' spread
_SOURCE_WEIGHTS = (0.03, 0.01, 0.1, 1.0)  # the first wins a tie
_SELECTING_SCENES = 2_000  # of each domain, at most


def rank_on_halves(grid: list[list[float]], features: Tensor, labels: Tensor, classes: int) -> Tensor:
    """Section 3.2: half of the scenes train and half select. Rows of (c, gamma, accuracy), best first."""
    second = halves(labels)
    first = ~second
    second = second if second.any() else first  # one scene a class leaves nothing to select on
    return rank_settings(grid, (features[first], labels[first]), (features[second], labels[second]), classes)


def source_ranking(domains: Domains) -> Tensor:
    """Figure 6: the grid in order of accuracy on the source, from its model where that has searched one."""
    if domains.ranked_settings is not None:
        return domains.ranked_settings
    features = domains.source.tensor()
    unit = float(default_gamma("rbf", features))
    grid = [[c, gamma * unit] for c, gamma in product(_COSTS, _GAMMAS)]
    return rank_on_halves(grid, features, domains.source_labels, domains.classes)


def parameter_transfer(domains: Domains, settings: Settings) -> AdaptedHead:
    """Pool the source with the labelled target scenes, and fit the best of the source's top settings."""
    ranking, labelled = source_ranking(domains), domains.labelled
    features = torch.cat([domains.source.tensor(), domains.target[labelled]])
    labels = torch.cat([domains.source_labels, domains.known[labelled]])
    top = ranking[: settings.top_settings, :2].tolist()
    start = time.perf_counter()
    c, gamma, _ = rank_on_halves(top, features, labels, domains.classes)[0].tolist()
    seconds = time.perf_counter() - start
    facts = {
        "Settings tried": f"the source's best {len(top)} of {len(ranking)}, in {seconds:.1f} s; "
        f"the full grid would take about {seconds * len(ranking) / len(top):.1f} s",
        "Chosen": f"c = {c:.3g}, gamma = {gamma:.3g}",
    }
    return AdaptedHead(SVM("rbf", c, gamma).fit(features, labels, domains.classes), facts)


def target_accuracy(distances: Tensor, labels: Tensor, sources: int, setting: Sequence[float]) -> float:
    """Each half of the labelled target scenes, scored by an SVM on the source and the other half.

    Args:
        distances: Squared, among the ``sources`` source scenes and then the labelled target scenes.
        labels: Of the same scenes.
        sources: How many are the source's.
        setting: c, gamma, and a source scene's cost as a share of c.
    """
    (c, gamma, weight), right = setting, 0
    kernel, in_target = torch.exp(-gamma * distances), torch.arange(len(labels)) >= sources
    second = torch.cat([in_target[:sources], halves(labels[sources:])])
    for held in (second, in_target & ~second):
        signs = one_against_all(labels[~held], int(labels.max()) + 1)
        costs = torch.where(in_target, c, c * weight)[~held]
        beta, intercepts = smo.solve(smo.blocks_of(kernel[~held][:, ~held]), signs, costs)
        right += int(((kernel[held][:, ~held] @ beta.T + intercepts).argmax(1) == labels[held]).sum())
    return right / (len(labels) - sources)


def target_transfer(domains: Domains, settings: Settings) -> AdaptedHead:
    """As `parameter_transfer`, but the target alone selects, and also sets how much the source counts."""
    ranking, labelled = source_ranking(domains), domains.labelled
    few = labelled[:: -(-len(labelled) // _SELECTING_SCENES)]
    some = list(range(0, len(domains.source), -(-len(domains.source) // _SELECTING_SCENES)))
    sample = torch.cat([domains.source[some], domains.target[few]])
    sample_labels = torch.cat([domains.source_labels[some], domains.known[few]])
    accuracy = partial(target_accuracy, squared_distances(sample, sample), sample_labels, len(some))
    top = ranking[: settings.top_settings, :2].tolist()
    c, gamma, _ = max(((*pair, _SOURCE_WEIGHTS[0]) for pair in top), key=accuracy)
    *_, weight = max(((c, gamma, weight) for weight in _SOURCE_WEIGHTS), key=accuracy)
    features = torch.cat([domains.source.tensor(), domains.target[labelled]])
    labels = torch.cat([domains.source_labels, domains.known[labelled]])
    weights = torch.where(torch.arange(len(labels)) < len(domains.source), weight, 1.0)
    facts = {
        "Settings tried": f"the source's best {len(top)} of {len(ranking)}, on {len(few):,} target scenes",
        "Chosen": f"c = {c:.3g}, gamma = {gamma:.3g}; a source scene counts {weight:.0%} of a target scene",
    }
    return AdaptedHead(SVM("rbf", c, gamma).fit(features, labels, domains.classes, weights), facts)
