import pytest
import torch

from scenewise.adaptation.domains import UNKNOWN, Domains, kernel_head
from scenewise.features.store import FeatureStore


@pytest.fixture
def shifted():
    """Makes a problem of four Gaussian classes whose target has moved, and the target's true labels."""

    def make(counts=(60, 60, 60, 60), shift=0.5, shots=0, seed=0, shares=None):
        generator = torch.Generator().manual_seed(seed)
        means = 6 * torch.eye(4, 24)

        def draw(sizes):
            labels = torch.arange(4).repeat_interleave(torch.tensor(sizes))
            return means[labels] + torch.randn(len(labels), 24, generator=generator), labels

        (source, labels), (home, _), (target, truth) = draw([40] * 4), draw([10] * 4), draw(counts)
        # The target's classes lie closer together, and all have drifted towards the first.
        target += shift * (1.5 * means[0] - 0.6 * means[truth])
        target[:, 4:] += 2 * shift
        head, known = kernel_head([source], labels, 4), torch.full_like(truth, UNKNOWN)
        for label in range(4):
            known[(truth == label).nonzero()[:shots, 0]] = label
        tables = FeatureStore.of([source], len(source)), labels, FeatureStore.of([target], len(target))
        return Domains(*tables, known, head(target), head(home), shares), truth

    return make


@pytest.fixture
def accuracies():
    """The accuracy of the source model and that of a solution."""

    def measure(problem, solution, truth):
        after = problem.scores if solution.head is None else solution.head(problem.target.tensor())
        return [float((scores.argmax(1) == truth).float().mean()) for scores in (problem.scores, after)]

    return measure
