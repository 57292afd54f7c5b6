"""The default method: refine the source model's labels by the target's structure, and fit a head to them.

Its constants are the same for every set; docs/adapting.md says on which pairs each was chosen.
"""

import math
from collections.abc import Callable
from itertools import chain

import torch
import torch.nn.functional as F
from torch import Tensor

from scenewise.adaptation import fallback
from scenewise.adaptation.domains import UNKNOWN, AdaptedHead, Domains, Settings, kernel_head
from scenewise.adaptation.mixture import Neighbours, balance, class_moments, class_similarity, whitener
from scenewise.heads.alignment import principal_axes, sample_rows
from scenewise.heads.linear import Standardiser

_DIMENSIONS = 128
_FIRM, _RELEASE = [0.9] * 16, [0.0] * 6  # each round's pull towards the expected class shares
_FIRST_GAIN, _SIMILARITY_GAIN, _ANCHOR_GAIN = 2.5, 15.0, 0.5  # these turn scores into logits
_LABELLED_ANCHOR_GAIN = 1.0
_LOPSIDED, _BROAD, _EQUAL = 0.4, 0.7, 0.97  # of evenness: trust begins; is full; classes count as equal
_TOLERANCE = 0.015  # of the neighbours' agreement, which merging two classes raises a little
_OVERRULING_COST = 0.3


def _gentle(trust: float) -> list[float]:
    return [0.6 * trust] * 10 + _RELEASE


def evenness(labels: Tensor, classes: int) -> float:
    """The labels' perplexity, scaled to 0 where all are of one class and 1 where all classes are equal."""
    shares = torch.bincount(labels, minlength=classes) / len(labels)
    return (math.exp(torch.special.entr(shares).sum()) - 1) / (classes - 1)


def unit_scores(scores: Tensor) -> Tensor:
    """Any head's scores on one scale."""
    centred = scores - scores.mean(1, keepdim=True)
    return centred / centred.std().clamp_min(1e-12)


def recentring(domains: Domains, scale: Standardiser) -> Callable[[Tensor], Tensor]:
    """Takes target embeddings to the source's mean, and half way to its spread."""
    own = Standardiser()
    own.fit(domains.target)
    centre = scale.mean
    if domains.shares is not None:  # the mean that the source would have with the target's shares
        sizes = torch.bincount(domains.source_labels, minlength=domains.classes).clamp_min(1)
        weights = F.normalize((domains.shares / sizes)[domains.source_labels], p=1, dim=0)
        batches = zip(weights.split(256), domains.source.batches(256), strict=True)
        centre = torch.stack([part @ rows for part, rows in batches]).sum(0)
    ratio = (0.5 + 0.5 * (own.std / scale.std).square()).rsqrt()
    return lambda rows: centre + (rows - own.mean) * ratio


def common_space(domains: Domains) -> tuple[Tensor, Tensor, Tensor]:
    """Both domains as unit vectors, and the scores of a head that is shown the target recentred."""
    scale = Standardiser()
    scale.fit(domains.source)
    recentre = recentring(domains, scale)
    samples = sample_rows(domains.source), recentre(sample_rows(domains.target))
    axes = principal_axes([scale(rows) for rows in samples], _DIMENSIONS)
    source = torch.cat([scale(rows) @ axes for rows in domains.source.batches()])
    target = torch.cat([scale(recentre(rows)) @ axes for rows in domains.target.batches()])
    head = supervised_head(domains, recentre)
    scores = torch.cat([head(recentre(rows)) for rows in domains.target.batches()])
    return F.normalize(source, dim=1), F.normalize(target, dim=1), scores


def supervised_head(domains: Domains, move: Callable[[Tensor], Tensor] = torch.clone) -> torch.nn.Module:
    """The kernel head on every scene whose label is known."""
    rows = chain(domains.source.batches(), [move(domains.target[domains.labelled])])
    return kernel_head(
        rows, torch.cat([domains.source_labels, domains.known[domains.labelled]]), domains.classes
    )


class Refiner:
    """Labels the target by clustering it, starting from the source model's scores."""

    def __init__(self, domains: Domains) -> None:
        source, self.target, recentred = common_space(domains)
        self.domains, self.as_is, self.recentred = (
            domains,
            unit_scores(domains.scores),
            unit_scores(recentred),
        )
        self.source_moments = class_moments(source, F.one_hot(domains.source_labels, domains.classes).float())
        self.graph = Neighbours(F.normalize(self.target @ whitener(self.source_moments[1], 0.3), dim=1))

    def labels(self, trust: float, pulls: list[float]) -> Tensor:
        """The labels that come out if the target is trusted this far, from 0 to 1, to hold all classes.

        Only then does its mean show the domain's shift, and only then should a class that loses its scenes
        win them back. Where ``pulls`` ends in zeros, the shares that come out are the data's own.
        """
        domains = self.domains
        if domains.labelled:
            anchor = _LABELLED_ANCHOR_GAIN * self.recentred
        else:
            anchor = _ANCHOR_GAIN * self.as_is.lerp(self.recentred, trust / 2)
        beliefs = self._believe(_FIRST_GAIN * self.as_is.lerp(self.recentred, trust), pulls[0])
        for pull in pulls:
            similarity = class_similarity(self.target, beliefs, *self.source_moments)
            beliefs = self._believe(_SIMILARITY_GAIN * similarity + anchor, pull)
        return beliefs.argmax(1)

    def _believe(self, logits: Tensor, pull: float) -> Tensor:
        known, classes, shares = self.domains.known, self.domains.classes, self.domains.shares
        labelled, truth = known[:, None] != UNKNOWN, F.one_hot(known.clamp_min(0), classes)
        beliefs = balance(logits, torch.full((classes,), 1 / classes) if shares is None else shares, pull)
        return torch.where(labelled, truth, self.graph.spread(torch.where(labelled, truth, beliefs)))

    def merit(self, labels: Tensor) -> float:
        """How well labels follow the target's clusters, less how far they overrule the source model."""
        overruled = self.as_is.amax(1) - self.as_is.gather(1, labels[:, None])[:, 0]
        return self.graph.agreement(labels) - _OVERRULING_COST * float(overruled.mean())

    def best_labels(self) -> tuple[Tensor, str]:
        """The labels, and in words the reading of the target that gave them."""
        domains = self.domains
        if domains.shares is not None:
            return self.labels(1.0, _FIRM), "has the given class shares"
        if domains.labelled:
            return self.labels(1.0, _gentle(1.0)), "holds all classes"
        even = evenness(domains.scores.argmax(1), domains.classes)
        most = min(1.0, max(0.0, (even - _LOPSIDED) / (_BROAD - _LOPSIDED)))
        tried = {trust: self.labels(trust, _gentle(trust)) for trust in (most, most / 2, 0.0)}
        if most == 1:
            # Equal shares are tested, not assumed: forced on an uneven target, they cut through its
            # clusters and come undone once released.
            labels, best = self.labels(1.0, _FIRM + _RELEASE), max(map(self.graph.agreement, tried.values()))
            if (
                evenness(labels, domains.classes) >= _EQUAL
                and self.graph.agreement(labels) >= best - _TOLERANCE
            ):
                return labels, "has classes of about equal size"
        trust = max(tried, key=lambda trust: self.merit(tried[trust]))
        return tried[trust], f"may be uneven, so it is recentred by {trust:.0%}"


def refine(domains: Domains, settings: Settings) -> AdaptedHead:
    """Adapt without target labels, unless that looks harmful."""
    facts = {}
    if not (reason := fallback.before(domains)):
        refiner = Refiner(domains)
        labels, reading = refiner.best_labels()
        was, now = refiner.graph.agreement(domains.scores.argmax(1)), refiner.graph.agreement(labels)
        facts = {
            "The target": reading,
            "Neighbours that agree": f"{was:.1%} before, {now:.1%} after",
        }
        if not (reason := fallback.after(domains, now - was)):
            rows = chain(domains.source.batches(), domains.target.batches())
            return AdaptedHead(
                kernel_head(rows, torch.cat([domains.source_labels, labels]), domains.classes), facts
            )
    return AdaptedHead(supervised_head(domains) if domains.labelled else None, facts, reason)
