"""The default method: refine the source model's labels by the target's structure, and fit a head to them.

Its constants were fixed on AID → UC Merced and UC Merced → RSSCN7, and are the same for every set.
"""

import math
from collections.abc import Callable
from itertools import chain

import torch
import torch.nn.functional as F
from torch import Tensor

from scenewise.adaptation import fallback
from scenewise.adaptation.mixture import Neighbours, balance, class_moments, class_similarity, whitener
from scenewise.adaptation.problem import UNKNOWN, Problem, Settings, Solution, kernel_head
from scenewise.models.alignment import principal_axes, sample_rows
from scenewise.models.heads import Standardiser

_DIMENSIONS = 128
_HELD_ROUNDS, _FREE_ROUNDS = 10, 6
_PULL, _PULL_TO_KNOWN_SHARES = 0.6, 0.9
_FIRST_GAIN, _SIMILARITY_GAIN, _ANCHOR_GAIN = 2.5, 15.0, 0.5  # these turn scores into logits
_TAUGHT_ANCHOR_GAIN = 1.0
_LOPSIDED, _EVEN = 0.4, 0.7  # the evenness at which trust begins, and at which it is full
_TOLERANCE = 0.02  # merging two classes raises the neighbours' agreement by about this much


def evenness(labels: Tensor, classes: int) -> float:
    """The labels' perplexity, scaled to 0 where all are of one class and 1 where all classes are equal."""
    shares = torch.bincount(labels, minlength=classes) / len(labels)
    return (math.exp(torch.special.entr(shares).sum()) - 1) / (classes - 1)


def unit_scores(scores: Tensor) -> Tensor:
    """Any head's scores on one scale."""
    centred = scores - scores.mean(1, keepdim=True)
    return centred / centred.std().clamp_min(1e-12)


def recentring(problem: Problem, scale: Standardiser) -> Callable[[Tensor], Tensor]:
    """Takes target embeddings to the source's mean, and half way to its spread."""
    own = Standardiser()
    own.fit(problem.target)
    centre = scale.mean
    if problem.shares is not None:  # the mean that the source would have with the target's shares
        sizes = torch.bincount(problem.source_labels, minlength=problem.classes).clamp_min(1)
        weights = F.normalize((problem.shares / sizes)[problem.source_labels], p=1, dim=0)
        batches = zip(weights.split(256), problem.source.batches(256), strict=True)
        centre = torch.stack([part @ rows for part, rows in batches]).sum(0)
    ratio = (0.5 + 0.5 * (own.std / scale.std).square()).rsqrt()
    return lambda rows: centre + (rows - own.mean) * ratio


def common_space(problem: Problem) -> tuple[Tensor, Tensor, Tensor]:
    """Both domains as unit vectors, and the scores of a head that is shown the target recentred."""
    scale = Standardiser()
    scale.fit(problem.source)
    recentre = recentring(problem, scale)
    samples = sample_rows(problem.source), recentre(sample_rows(problem.target))
    axes = principal_axes([scale(rows) for rows in samples], _DIMENSIONS)
    source = torch.cat([scale(rows) @ axes for rows in problem.source.batches()])
    target = torch.cat([scale(recentre(rows)) @ axes for rows in problem.target.batches()])
    head = supervised_head(problem, recentre)
    scores = torch.cat([head(recentre(rows)) for rows in problem.target.batches()])
    return F.normalize(source, dim=1), F.normalize(target, dim=1), scores


def supervised_head(problem: Problem, move: Callable[[Tensor], Tensor] = torch.clone) -> torch.nn.Module:
    """The kernel head on every scene whose label is known."""
    rows = chain(problem.source.batches(), [move(problem.target[problem.taught])])
    return kernel_head(
        rows, torch.cat([problem.source_labels, problem.known[problem.taught]]), problem.classes
    )


class Refiner:
    """Labels the target by clustering it, starting from the source model's scores."""

    def __init__(self, problem: Problem) -> None:
        source, self.target, recentred = common_space(problem)
        self.problem, self.as_is, self.recentred = (
            problem,
            unit_scores(problem.scores),
            unit_scores(recentred),
        )
        self.source_moments = class_moments(source, F.one_hot(problem.source_labels, problem.classes).float())
        self.graph = Neighbours(F.normalize(self.target @ whitener(self.source_moments[1], 0.3), dim=1))

    def labels(self, trust: float) -> Tensor:
        """The labels that come out if the target is trusted this far, from 0 to 1, to hold all classes.

        Only then does its mean show the domain's shift, and only then should a class that loses its scenes
        win them back. The last rounds drop that pull, so the shares that come out are the data's own.
        """
        problem = self.problem
        if problem.shares is None:
            pulls = [_PULL * trust] * _HELD_ROUNDS + [0.0] * _FREE_ROUNDS
        else:
            pulls = [_PULL_TO_KNOWN_SHARES] * (_HELD_ROUNDS + _FREE_ROUNDS)
        if problem.taught:
            anchor = _TAUGHT_ANCHOR_GAIN * self.recentred
        else:
            anchor = _ANCHOR_GAIN * self.as_is.lerp(self.recentred, trust / 2)
        beliefs = self._believe(_FIRST_GAIN * self.as_is.lerp(self.recentred, trust), pulls[0])
        for pull in pulls:
            similarity = class_similarity(self.target, beliefs, *self.source_moments)
            beliefs = self._believe(_SIMILARITY_GAIN * similarity + anchor, pull)
        return beliefs.argmax(1)

    def _believe(self, logits: Tensor, pull: float) -> Tensor:
        known, classes, shares = self.problem.known, self.problem.classes, self.problem.shares
        taught, truth = known[:, None] != UNKNOWN, F.one_hot(known.clamp_min(0), classes)
        beliefs = balance(logits, torch.full((classes,), 1 / classes) if shares is None else shares, pull)
        return torch.where(taught, truth, self.graph.spread(torch.where(taught, truth, beliefs)))

    def best_labels(self) -> tuple[Tensor, float]:
        """The labels, and the trust behind them: the most that does not cut through the target's clusters."""
        problem = self.problem
        if problem.shares is not None or problem.taught:
            return self.labels(1.0), 1.0
        even = evenness(problem.scores.argmax(1), problem.classes)
        most = min(1.0, max(0.0, (even - _LOPSIDED) / (_EVEN - _LOPSIDED)))
        tried = [(self.labels(trust), trust) for trust in dict.fromkeys([most, most / 2, 0.0])]
        best = max(self.graph.agreement(labels) for labels, _ in tried)
        return next(one for one in tried if self.graph.agreement(one[0]) >= best - _TOLERANCE)


def refine(problem: Problem, settings: Settings) -> Solution:
    """Adapt without target labels, unless that looks harmful."""
    facts = {}
    if not (reason := fallback.before(problem)):
        refiner = Refiner(problem)
        labels, trust = refiner.best_labels()
        was, now = refiner.graph.agreement(problem.scores.argmax(1)), refiner.graph.agreement(labels)
        facts = {
            "Recentred by": f"{trust:.0%}",
            "Neighbours that agree": f"{was:.1%} before, {now:.1%} after",
        }
        if not (reason := fallback.after(problem, now - was)):
            rows = chain(problem.source.batches(), problem.target.batches())
            return Solution(
                kernel_head(rows, torch.cat([problem.source_labels, labels]), problem.classes), facts
            )
    return Solution(supervised_head(problem) if problem.taught else None, facts, reason)
