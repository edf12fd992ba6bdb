"""Simulated fluorescence images."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import napari_tv as tv
from napari_tv.core.arrays.types import Array

VOXEL = (0.25, 0.09, 0.09)
OPTICS = {"na": 1.3, "wavelength": 0.52}
KINDS = ("Spots", "Filaments", "Cells", "Nuclei")


def filaments(shape: tuple[int, ...], count: int, spots: int, seed: int) -> Array:
    """Return wandering filaments and single spots, each about two voxels wide."""
    random, scene = np.random.default_rng(seed), np.zeros(shape, np.float32)
    for _ in range(count):
        turns = random.normal(size=(200, 3)) * (0.02, 0.07, 0.07)
        headings = random.normal(size=3) * (0.25, 1, 1) + turns.cumsum(axis=0)
        steps = headings / np.linalg.norm(headings, axis=1, keepdims=True) / 2
        places = (random.random(3) * shape + steps.cumsum(axis=0)).astype(int) % shape
        np.add.at(scene, tuple(places.T), 0.5)
    scene[tuple(random.integers(0, shape, (spots, 3)).T)] += random.uniform(3, 10, spots)
    return ndimage.gaussian_filter(scene, (0.6, 1, 1))


def _field(shape: tuple[int, ...], width: float, random: np.random.Generator) -> Array:
    noise = random.standard_normal(shape, np.float32)
    field = ndimage.gaussian_filter(noise, (width / 2.8, width, width), mode="wrap", truncate=3)
    return field / field.std()


def nuclei(shape: tuple[int, ...], count: int, radius: float, seed: int) -> Array:
    """Return a layer of ellipsoids with chromatin; the first lies in the middle."""
    random, inside = np.random.default_rng(seed), np.zeros(shape, bool)
    z, y, x = np.ix_(*(np.arange(n) - n // 2 for n in shape))
    for k in range(count):
        (a, b), (c, d) = (
            random.uniform(-0.5, 0.5, 2) * shape[1:] * (k > 0),
            random.uniform(0.8, 1.2, 2),
        )
        inside |= (4 * z) ** 2 + (c * (y - a)) ** 2 + (d * (x - b)) ** 2 < radius**2
    return ndimage.gaussian_filter(inside * np.exp(0.3 * _field(shape, 2, random)), (0.5, 1, 1))


def cells(shape: tuple[int, ...], seed: int) -> Array:
    """Return cytoplasm with a bright membrane, and vesicles."""
    random = np.random.default_rng(seed)
    level = _field(shape, 9, random) + 0.3
    cytoplasm = (level > 0) * (
        np.exp(0.4 * _field(shape, 3, random)) + 20 * (random.random(shape) < 0.002)
    )
    return ndimage.gaussian_filter(cytoplasm + 2 * np.exp(-((level / 0.1) ** 2)), (0.5, 0.9, 0.9))


def blurred(scene: Array, psf: Array, peak: float | None = None) -> Array:
    """Return the middle of a scene under a PSF, scaled to a `peak` if one is given."""
    light = signal.fftconvolve(scene, psf.astype(scene.dtype), "valid").clip(0)
    return light if peak is None else light * (peak / light.max())


def exposed(scene: Array, psf: Array, peak: float, dark: float = 2) -> tuple[Array, Array]:
    """Return the truth and the counts of the middle of a scene, on a background."""
    light = blurred(scene, psf)
    box = tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, light.shape, strict=True))
    counts = np.random.default_rng(int(peak)).poisson(light * (peak / light.max()) + dark)
    return scene[box] * (peak / light.max()) + dark, counts.astype(np.float32)


def psf_of(seed: int, is_stack: bool, factor: float = 1.0) -> Array:
    """Return a widefield, a confocal or a Gaussian PSF, with its widths times a factor."""
    axes = slice(not is_stack, None)
    if seed % 3 == 2:
        return tv.psf.gaussian(factor * np.array((1.2, 1.6, 1.6))[axes])
    voxel = np.array(VOXEL if is_stack else (1, 0.06, 0.06))[axes] / factor
    kind = "confocal" if seed % 3 == 1 else "widefield"
    shape = (19, 41, 41) if is_stack and kind == "widefield" else (11, 21, 21)[axes]
    return tv.psf.microscope(shape, spacing=voxel.tolist(), kind=kind, **OPTICS)


class Trial(NamedTuple):
    """An image whose truth is known. `subtracted` has been taken off both."""

    kind: str
    seed: int
    image: Array
    truth: Array
    psf: Array
    subtracted: float


def trial(kind: str, seed: int, *, is_stack: bool) -> Trial:
    """Return one with a peak of 30 to 2,000 photons, on 2 to 50. Every other is without those."""
    random, psf = np.random.default_rng([KINDS.index(kind), seed, is_stack]), psf_of(seed, is_stack)
    side = 512 if kind == "Spots" and seed % 5 == 0 else 128
    inside, sizes = (20, 56, 56) if is_stack else (1, side, side), (1, *psf.shape)[-3:]
    shape = tuple((np.add(inside, sizes) - 1).tolist())
    if kind == "Spots":
        count, scene = int(3000 ** random.random()) if seed else 1, np.zeros(shape)
        places = np.array(sizes) // 2 + inside * random.uniform(0.1, 0.9, (count, 3))
        scene[tuple(places.astype(int).T)] = random.uniform(0.3, 1, count)
        scene = ndimage.gaussian_filter(scene, (0.5, 0.8, 0.8))
    elif kind == "Filaments":
        scene = filaments(shape, int(random.integers(8, 40)) * (1 + is_stack), 10, seed)
    else:
        scene = (
            cells(shape, seed)
            if kind == "Cells"
            else nuclei(shape, 6, random.uniform(12, 25), seed)
        )
    peak, dark = 30 * (2000 / 30) ** random.random(), 2 * 25 ** random.random()
    truth, counts = exposed(scene if is_stack else scene[0], psf, peak, dark)
    subtracted = dark * (seed % 2)
    return Trial(kind, seed, counts - subtracted, truth - subtracted, psf, subtracted)
