"""A beating phantom, to try dynamic MRI on."""

import numpy as np

from napari_tv.core.arrays.types import Array

VESSEL = (-0.42, 0.4)  # where a small vessel lies, in halves of the field of view


def beating(side: int = 128, frames: int = 24) -> Array:
    """Return (frame, y, x): a chest whose heart beats once, while a bolus passes a vessel."""
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    series = np.zeros((frames, side, side), np.float32)
    for time, image in zip(np.arange(frames) / frames, series, strict=True):
        squeeze = (1 - np.cos(2 * np.pi * time)) / 2
        bolus = np.exp(-(((time - 0.5) / 0.12) ** 2))
        # Ellipses, each painted over those before: the body's wall and inside, two lungs, the
        # spine, the right ventricle, the left one's wall and blood, and the vessel.
        for centre, radii, value in (
            ((0, 0), (0.74, 0.9), 0.55),
            ((0, 0), (0.67, 0.83), 0.3 + 0.08 * x + 0.05 * np.sin(9 * y) * np.cos(7 * x)),
            ((0.08, -0.55), (0.4, 0.2), 0.05),
            ((0.15, 0.58), (0.32, 0.17), 0.05),
            ((0.5, 0), (0.11, 0.13), 0.6),
            ((-0.12, -0.17), (0.27 - 0.05 * squeeze, 0.2 - 0.06 * squeeze), 0.7),
            ((-0.05, 0.08), (0.3 - 0.04 * squeeze,) * 2, 0.2),
            ((-0.05, 0.08), (0.21 - 0.09 * squeeze,) * 2, 0.9),
            (VESSEL, (0.045, 0.045), 0.3 + 0.7 * bolus),
        ):
            distance = np.hypot((y - centre[0]) / radii[0], (x - centre[1]) / radii[1])
            inside = np.clip((1 - distance) * min(radii) * side / 2 + 0.5, 0, 1)
            image += inside * (value - image)
    return series
