"""Draws the README's picture from results/robustness.json: the kinds that no model trained on.

python benchmarks/noise_curves.py
"""

import json

import numpy as np
from common import RESULTS
from matplotlib import rc_context
from matplotlib.figure import Figure

from scenewise.corruptions.suites import SUITES
from scenewise.support.colours import colours

MODELS = {
    "dsfatn": "scenewise dsfatn",
    "TorchGeo with copies": "TorchGeo, trained on the same damaged copies",
    "TorchGeo": "TorchGeo",
}


@rc_context({"svg.fonttype": "none", "svg.hashsalt": "scenewise"})
def main() -> None:
    results = json.loads((RESULTS / "robustness.json").read_text())
    kinds, figure = ["clean", *SUITES["held_out"]], Figure(figsize=(8, 2.9), layout="constrained")
    axes = figure.subplots()
    for place, ((model, label), colour) in enumerate(zip(MODELS.items(), colours(len(MODELS)), strict=True)):
        result = results[f"ucmerced: {model}"]["result"]
        score, low, high = np.array([result[kind] for kind in kinds]).T
        style = {"fmt": "o", "color": colour, "markersize": 4, "label": label}
        axes.errorbar(np.arange(len(kinds)) + 0.18 * (place - 1), score, [score - low, high - score], **style)
    axes.set_xticks(range(len(kinds)), [kind.replace("_", "\n") for kind in kinds])
    axes.set(ylabel="UC Merced accuracy (%)", ylim=(0, 104))
    axes.set_title("Damage that no model trained on, with 95% intervals", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e5e5e5")
    axes.legend(frameon=False, loc="lower left")
    unsigned = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    figure.savefig(RESULTS.parents[1] / "docs" / "noise_curves.svg", metadata=unsigned)


if __name__ == "__main__":
    main()
