"""Widely varied damage, drawn at random. It trains repair's networks, and makes models' training copies."""

from collections.abc import Callable

import torch
from torch import Generator, Tensor

from scenewise.corruptions.varied import light, processing, sensor
from scenewise.corruptions.varied.dice import Dice

__all__ = ["FINE", "VEILS", "Dice", "fine_damage", "varied"]

# Damage to a scene's detail: what draws it, and how often.
FINE: dict[str, tuple[Callable[[Tensor, Dice], Tensor], int]] = {
    "impulses": (sensor.impulses, 8),
    "noise": (sensor.noise, 5),
    "stripes": (sensor.stripes, 4),
    "dead_lines": (sensor.dead_lines, 3),
    "interference": (sensor.interference, 4),
    "shifted_lines": (sensor.shifted_lines, 3),
    "band_shift": (sensor.band_shift, 2),
    "blur": (processing.blur, 3),
    "ringing": (processing.ringing, 1),
    "compression": (processing.compression, 3),
    "pixelation": (processing.pixelation, 2),
    "banding": (processing.banding, 3),
    "overlay": (processing.overlay, 5),
}
VEILS = {"cloud": light.cloud, "shadow": light.shadow, "flat_area": light.cover}
_URN = [name for name, (_, weight) in FINE.items() for _ in range(weight)]


def fine_damage(image: Tensor, dice: Dice) -> tuple[Tensor, list[str]]:
    """A C × H × W image with one kind of damage to its detail, or now and then two, and their names."""
    names = [dice.pick(*_URN) for _ in range(1 + dice.chance(0.15))]
    for name in names:
        image = FINE[name][0](image, dice).clamp(0, 1)
    return processing.delivered(image, dice), names


def varied(image: Tensor, share: float, generator: Generator) -> Tensor:
    """Any damage at all. A ``share`` of the scenes gets a second kind on top."""
    dice = Dice(int(torch.randint(2**62, (), generator=generator)))
    for _ in range(1 + dice.chance(share)):
        # Repair restores little of lost detail and nothing of tone, so a head has most to learn from these.
        step = dice.pick("fine", "fine", "fine", "lost detail", "lost detail", "veil", "veil", "tone", "tone")
        if step == "fine":
            image = fine_damage(image, dice)[0]
        elif step == "lost detail":
            image = dice.pick(processing.blur, processing.blur, processing.compression)(image, dice)
        elif step == "veil":
            image = dice.pick(light.cloud, light.shadow)(image, dice).over(image)
        else:
            image = light.tone(image, dice)
        image = image.clamp(0, 1)
    return image
