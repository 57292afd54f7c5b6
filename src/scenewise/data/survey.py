"""Reading every scene once before the long work: what is unreadable, what is duplicated, what is usual."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from scenewise.data.bands import match_bands, natural_bands
from scenewise.data.raster import RGB
from scenewise.data.reading import read_raster
from scenewise.data.scaling import fit_range, sample_values
from scenewise.data.scenes import Scene
from scenewise.data.spec import InputSpec
from scenewise.support.console import notice, track
from scenewise.support.errors import InputError, listing
from scenewise.support.parallel import read_ahead

_RANGE_SAMPLE_SCENES = 256


@dataclass(frozen=True)
class Survey:
    """The scenes that can be used, with their digests, and a message for each that cannot."""

    scenes: list[Scene]
    failures: list[str]

    def usable(self, skip_unreadable: bool) -> list[Scene]:
        """The good scenes; the others stop the work unless the user said to skip them."""
        count = f"{len(self.failures)} file{'s' * (len(self.failures) != 1)} cannot be used"
        if self.failures and not (skip_unreadable and self.scenes):
            advice = " (--data.skip_unreadable true leaves them out)" if self.scenes else ""
            raise InputError(listing(f"{count}{advice}:", self.failures))
        if self.failures:
            notice(listing(f"{count} and will be left out:", self.failures))
        return self.scenes


def survey(scenes: Sequence[Scene], spec: InputSpec | None = None) -> Survey:
    """Decode each scene and, given a model's input recipe, check that it fits."""

    def look(scene: Scene) -> Scene | str:
        try:
            raster = read_raster(scene.path)
            bands = spec.conversion(raster).bands if spec else natural_bands(raster.colours)
        except InputError as error:
            return str(error)
        if not bands or not raster.valid(bands).any():
            return f"{scene.path}: holds nothing but no-data"
        return replace(scene, digest=raster.digest(), layout=raster.layout)

    results = list(track(read_ahead(look, scenes), "Checking scenes", len(scenes)))
    return Survey([r for r in results if isinstance(r, Scene)], [r for r in results if isinstance(r, str)])


def duplicates(scenes: Sequence[Scene]) -> list[list[Scene]]:
    """The sets of scenes with identical pixels."""
    copies = defaultdict(list)
    for scene in scenes:
        copies[scene.digest].append(scene)
    return [same for same in copies.values() if len(same) > 1]


def label_conflicts(scenes: Sequence[Scene]) -> list[str]:
    """A line for each set of identical scenes whose labels differ."""
    return [
        " = ".join(f"{scene.name} ({scene.label})" for scene in same)
        for same in duplicates(scenes)
        if len({scene.label for scene in same}) > 1
    ]


def fit_spec(
    train: Sequence[Scene],
    bands: Sequence[int] | None = None,
    value_range: Sequence[float] | None = None,
    resolution: float | None = None,
) -> InputSpec:
    """The input recipe for surveyed training scenes, after their commonest layout and the user's options."""
    layouts = Counter(scene.layout for scene in train if scene.layout)
    layout = layouts.most_common(1)[0][0]
    usual = [scene for scene in train if scene.layout == layout]
    sample = usual[:: -(-len(usual) // _RANGE_SAMPLE_SCENES)]
    chosen = tuple(bands) if bands else None
    picked = natural_bands(layout.colours)
    if chosen:
        picked = match_bands(read_raster(usual[0].path), (), chosen, ())
    colours = tuple(layout.colours[band] for band in picked)
    if len(colours) == 3 and not chosen:
        colours = RGB
    fixed = value_range or ((0, 255) if layout.dtype == "uint8" else None)
    values, sides, resolutions = [], [], []
    for raster in read_ahead(lambda scene: read_raster(scene.path), sample):
        sides.append(round(statistics.geometric_mean(raster.values.shape[1:])))
        resolutions.extend([raster.resolution] if raster.resolution else [])
        values.extend([] if fixed else [sample_values(raster, picked)])
    if fixed:
        low, high = (float(fixed[0]),) * len(picked), (float(fixed[1]),) * len(picked)
    else:
        low, high = fit_range(values, layout.dtype, colour=len(picked) == 3)
    if resolution is None and 2 * len(resolutions) > len(sample):
        resolution = float(statistics.median(resolutions))
    counts = tuple(sorted({len(other.colours) for other in layouts})) if chosen else ()
    return InputSpec(
        colours, layout.dtype, low, high, chosen, counts, None, resolution, statistics.median_low(sides)
    )


def check_fit(scenes: Sequence[Scene], spec: InputSpec) -> Survey:
    """Check the surveyed scenes whose layout is not the usual one against the fitted recipe."""
    usual = Counter(scene.layout for scene in scenes if scene.split == "train").most_common(1)[0][0]
    odd = [scene for scene in scenes if scene.layout != usual]
    checked = survey(odd, spec)
    refused = set(odd) - set(checked.scenes)
    return Survey([scene for scene in scenes if scene not in refused], checked.failures)
