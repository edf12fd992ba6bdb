"""Round images, as profiles of (z, r): what pinholes pass of them, and how they fall on pixels."""

import math

import numpy as np
import scipy  # its parts load on first use

from napari_tv.core.arrays.types import Array

_PITCH = 5  # of a spinning disc's pinholes, in their diameters; Yokogawa's are 50 µm, 250 µm apart
# The radius of a circle as large as one pinhole's hexagon on the disc, in the pinhole's radii.
CELL = _PITCH * math.sqrt(2 * math.sqrt(3) / math.pi)


def through_pinhole(profiles: Array, r: Array, radius: float) -> Array:
    """Return radial profiles convolved with a disc: each ring counts by its arc inside it."""
    rings = r[:, None] + 1e-9  # never quite 0, since they divide
    centres = r + 1e-9  # of the disc
    radius = max(radius, 1.5 * r[1])  # a smaller disc could fall between the rings
    # By the law of cosines, this gives half the angle of a ring that lies inside the disc.
    cosines = (rings**2 + centres**2 - radius**2) / (2 * rings * centres)
    return profiles @ (2 * r[1] * rings * np.arccos(cosines.clip(-1, 1)))


def through_disc(profiles: Array, r: Array, radius: float) -> Array:
    """Return radial profiles convolved with all the pinholes of a spinning disc.

    Each plane must hold a light of 1, counting what lies beyond `r`. The neighbours of a pinhole
    are smeared out: of the light that misses its own cell, they pass the disc's open share.
    """
    beyond_cell = 1 - through_pinhole(profiles, r, CELL * radius)
    return through_pinhole(profiles, r, radius) + beyond_cell.clip(0) / CELL**2


def on_pixels(
    profiles: Array, r: Array, y: Array, x: Array, sides: list[float], airy: float
) -> Array:
    """Return radial profiles of (z, r) as planes of (z, y, x), averaged over each pixel.

    Each pixel is sampled at subpixels, where a profile is interpolated linearly. That is the same
    sparse matrix for all planes, and by symmetry only one quadrant needs it.
    """
    count = int(np.clip(math.ceil(6 * max(sides) / airy), 3, 15))  # subpixels along a side
    subpixels = (np.arange(count) + 0.5) / count - 0.5
    down, rows = np.unique(np.abs(y), return_inverse=True)
    across, columns = np.unique(np.abs(x), return_inverse=True)
    down = down[:, None] + subpixels * sides[0]
    across = across[:, None] + subpixels * sides[1]
    # As (pixel, subpixel), in steps of r.
    radii = np.hypot(down[:, None, :, None], across[:, None]).reshape(-1, count**2) / r[1]

    below = radii.astype(int)
    shares = np.array([below + 1 - radii, radii - below]) * (radii <= len(r) - 1)
    samples = np.minimum([below, below + 1], len(r) - 1)
    pixels = np.indices(radii.shape)[0]
    entries = (np.array([pixels, pixels]).ravel(), samples.ravel())
    averaging = scipy.sparse.csr_array((shares.ravel(), entries), (len(radii), len(r)))
    quadrant = (averaging @ profiles.T).T.reshape(len(profiles), len(down), len(across))
    return quadrant.take(rows, 1).take(columns, 2)
