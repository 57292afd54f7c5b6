"""When the default method holds back. No check reads a label that is only there to score."""

import math

import torch
from torch import Tensor

from scenewise.adaptation.problem import Problem

_LEAST_SCENES, _LEAST_A_CLASS = 20, 3
_AT_HOME = 0.8  # of the source model's margin on its own domain
_LEAST_GAIN, _CHANCE_GAIN = 0.06, 1.2
_MISLABELLED, _MISCOUNTED = 0.2, 0.1


def margin(scores: Tensor) -> float:
    """The mean lead of the best class over the second."""
    top = scores.topk(2).values
    return float((top[:, 0] - top[:, 1]).mean())


def proved_wrong(problem: Problem) -> bool:
    """Whether the labels or the class shares that the user gave show the source model to be failing."""
    guesses, taught = problem.scores.argmax(1), problem.taught
    if taught and (guesses[taught] != problem.known[taught]).float().mean() > _MISLABELLED:
        return True
    found = torch.bincount(guesses, minlength=problem.classes) / len(guesses)
    return problem.shares is not None and float((found - problem.shares).abs().sum()) / 2 > _MISCOUNTED


def before(problem: Problem) -> str | None:
    """Why adapting should not be tried, if there is a reason."""
    least = max(_LEAST_SCENES, _LEAST_A_CLASS * problem.classes)
    if len(problem.target) < least:
        return (
            f"the target has too few scenes to learn from ({len(problem.target)}, where {least} are needed)"
        )
    if margin(problem.scores) >= _AT_HOME * margin(problem.home_scores) and not proved_wrong(problem):
        return "the source model is about as sure of the target's scenes as of its own"
    return None


def after(problem: Problem, gain: float) -> str | None:
    """Why the refined labels should not be used, given how much more often neighbours now agree.

    Refining raises that agreement a little even where it mends nothing, and more so in a small target.
    """
    if gain < max(_LEAST_GAIN, _CHANCE_GAIN / math.sqrt(len(problem.target))) and not proved_wrong(problem):
        return (
            "the new labels fit the target's structure little better than the source model's "
            "(--class_shares or --shots would give it more to go on)"
        )
    return None
