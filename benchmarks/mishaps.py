"""Seeded trials of deconvolution in which the specimen, the detector or the PSF is awkward."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks import specimens
from napari_tv.core.arrays.types import Array

SCENES = (*specimens.KINDS, "Empty field", "Full field")
MISHAPS = (
    "None",
    "Noise shared along rows",
    "Noise shared in the plane",
    "Missing rows",
    "Missing pixels",
    "Coarse sampling",
    "8-bit clipping",
    "Camera offset and read noise",
    "PSF too wide",
    "PSF too narrow",
)
_COARSE = 0.4  # of the usual widths, in pixels


class Awkward(NamedTuple):
    """An image, its truth, and the PSF that the user gives, whose widths are `psf_factor` off."""

    scene: str
    mishap: str
    image: Array
    truth: Array
    psf: Array
    psf_factor: float


def trial(seed: int) -> Awkward:
    """Return a trial. Sixty seeds in a row have each scene under each mishap; a fifth are stacks.

    The peak is 30 to 3,000 photons, on a background of 2 to 50.
    """
    random = np.random.default_rng([seed, 1])
    scene = SCENES[seed % len(SCENES)]
    mishap = MISHAPS[seed // len(SCENES) % len(MISHAPS)]
    is_stack = seed // 60 % 5 == 4
    optics = int(random.integers(3))
    width = _COARSE if mishap == "Coarse sampling" else 1.0
    psf = specimens.psf_of(optics, is_stack, width)
    peak, dark = 30 * 100 ** random.random(), 2 * 25 ** random.random()

    inside = (20, 56, 56) if is_stack else (1, 128, 128)
    shape = tuple((np.add(inside, (1, *psf.shape)[-3:]) - 1).tolist())
    light = _light(scene, shape, inside, random)
    light = light if is_stack else light[0]
    truth, counts = specimens.exposed(light, psf, peak, dark)
    if scene == "Empty field":
        truth, counts = np.full_like(truth, dark), random.poisson(dark, counts.shape)
    mean = specimens.blurred(light, psf, peak) * (scene != "Empty field") + dark
    image, truth = _detected(mishap, counts.astype(float), mean, truth, random)

    off = {"PSF too wide": (1.1, 1.4), "PSF too narrow": (0.6, 0.9)}.get(mishap, (1, 1))
    factor = random.uniform(*off)
    given = specimens.psf_of(optics, is_stack, width * factor)
    return Awkward(scene, mishap, image.astype(np.float32), truth, given, factor)


def _light(
    scene: str, shape: tuple[int, ...], inside: tuple[int, ...], random: np.random.Generator
) -> Array:
    """Return a specimen as (z, y, x), of which the middle of the shape `inside` will be seen."""
    seed = int(random.integers(2**31))
    if scene == "Spots":
        count, points = int(1000 ** random.random()), np.zeros(shape)
        places = np.subtract(shape, inside) // 2 + inside * random.uniform(0.1, 0.9, (count, 3))
        points[tuple(places.astype(int).T)] = random.uniform(0.3, 1, count)
        return ndimage.gaussian_filter(points, (0.5, 0.8, 0.8))
    if scene == "Filaments":
        return specimens.filaments(shape, int(random.integers(8, 60)), 10, seed)
    if scene == "Nuclei":
        return specimens.nuclei(shape, 6, random.uniform(12, 25), seed)
    cells = specimens.cells(shape, seed)
    return cells if scene == "Cells" else cells + specimens.cells(shape, seed + 1) + 1.5


def _detected(
    mishap: str, counts: Array, mean: Array, truth: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return photon counts as a detector with some mishap gives them, and the truth in its unit."""
    if mishap.startswith("Noise shared"):
        axes = (-1,) if mishap.endswith("rows") else (-2, -1)
        width = random.uniform(0.5, 1.0)
        return mean + ndimage.gaussian_filter(counts - mean, width, axes=axes), truth
    if mishap == "Missing rows":
        counts[..., ::4, :] = np.nan
    elif mishap == "Missing pixels":
        counts[random.random(counts.shape) < 0.12] = np.nan
    elif mishap == "8-bit clipping":
        gain = 255 / np.quantile(counts, random.uniform(0.9, 0.999))
        return np.minimum(gain * counts, 255).round(), gain * truth
    elif mishap.startswith("Camera"):
        gain, offset = 0.3 * 30 ** random.random(), random.uniform(50, 500)
        read = random.normal(0, random.uniform(1, 6), counts.shape)
        return (gain * (counts + read) + offset).round(), gain * truth + offset
    return counts, truth
