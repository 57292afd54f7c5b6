"""The colours of classes and models, the same in a report as on a map."""

import colorsys

_COLOUR_BLIND_SAFE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")


def colours(count: int) -> list[str]:
    """Distinct colours."""
    if count <= len(_COLOUR_BLIND_SAFE):
        return list(_COLOUR_BLIND_SAFE[:count])
    shades = (colorsys.hls_to_rgb(k * 0.381966 % 1, (0.45, 0.28, 0.66)[k % 3], 0.72) for k in range(count))
    return ["#" + bytes(round(255 * part) for part in shade).hex() for shade in shades]
