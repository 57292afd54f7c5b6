"""Draws the README's picture from results/robustness.json.

python benchmarks/noise_curves.py
"""

import json

from common import RESULTS
from matplotlib import rc_context
from matplotlib.figure import Figure

from scenewise.support.colours import colours

PANELS = {
    "salt_pepper": ("pixels turned black or white", ["5%", "15%", "25%"]),
    "occlusion": ("area covered", ["10–20%", "30–40%", "50–60%"]),
}
MODELS = {"dsfatn": "scenewise dsfatn", "TorchGeo": "TorchGeo, fine-tuned"}


@rc_context({"svg.fonttype": "none", "svg.hashsalt": "scenewise"})
def main() -> None:
    result = json.loads((RESULTS / "robustness.json").read_text())["ucmerced"]["result"]
    figure = Figure(figsize=(8, 2.5), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharey=True, gridspec_kw={"wspace": 0.08})
    for axes, (kind, (title, ticks)) in zip(panels, PANELS.items(), strict=True):
        for (model, label), colour in zip(MODELS.items(), colours(len(MODELS)), strict=True):
            scores = [result[model]["clean"], *(result[model][f"{kind} {level}"] for level in (1, 3, 5))]
            axes.plot(["clean", *ticks], scores, "-o", color=colour, markersize=4, label=label)
        axes.set(xlabel=title, ylim=(0, 104))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e5e5e5")
    panels[0].set_ylabel("UC Merced accuracy (%)")
    panels[1].legend(frameon=False, loc="lower left")
    unsigned = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    figure.savefig(RESULTS.parents[1] / "docs" / "noise_curves.svg", metadata=unsigned)


if __name__ == "__main__":
    main()
