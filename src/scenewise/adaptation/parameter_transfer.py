"""Parameter transfer (Yan et al. 2018, section 2.3): only the source's best SVM settings are tried."""

import time
from itertools import product

import torch
from torch import Tensor

from scenewise.adaptation.domains import AdaptedHead, Domains, Settings
from scenewise.heads.kernels import default_gamma
from scenewise.heads.svm import SVM, halves, rank_settings

_COSTS = (128.0, 32.0, 8.0, 2.0, 0.5)
_GAMMAS = (0.125, 0.25, 0.5, 1.0, 2.0)  # times one over the features' spread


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
