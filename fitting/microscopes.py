"""Simulated fluorescence images whose PSF is known, about as well as a real one is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import napari_tv as tv
from fitting import scenes
from fitting.scenes import Stage
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import collected

_FINE = 0.62  # the share of specimens with structures finer than the PSF


def _axial(na: float) -> float:
    return 0.19 / (1.515 - (1.515**2 - na**2) ** 0.5)


class Optics(NamedTuple):
    """A PSF by its kind and its Gaussian widths in voxels, in the plane and in depth.

    `reach` scales the box that holds it, and so how much haze it has.
    """

    kind: str
    width: float
    depth: float
    na: float
    reach: float

    def stretched(self, across: float, along: float) -> "Optics":
        """Return it with other widths."""
        return self._replace(width=self.width * across, depth=self.depth * along)

    def with_aperture(self, na: float) -> "Optics":
        """Return it with another NA, on the same voxels."""
        return self.stretched(self.na / na, _axial(na) / _axial(self.na))._replace(na=na)

    def psf(self, planes: int, aberration: float = 0.0) -> Array:
        """Return it for a stack of some planes. `aberration` is a depth in water, in µm."""
        if self.kind == "gaussian":
            widths = (self.depth, self.width, self.width)
            return tv.psf.gaussian(widths if planes > 1 else widths[1:])
        pixel = 0.11 / self.na / self.width
        step = _axial(self.na) / self.depth
        is_wide = self.kind == "widefield" and planes > 1
        side = 2 * int(self.reach * 24 if is_wide else min(6 * self.width, 24)) + 1
        shape, spacing = (
            (2 * int(self.reach * planes / 2 - 0.1) + 1, side, side),
            (step, pixel, pixel),
        )
        given = {"na": self.na, "wavelength": 0.52, "sample": 1.4, "depth": aberration}
        with collected():
            axes = slice(planes == 1, None)
            return tv.psf.microscope(shape[axes], spacing=spacing[axes], kind=self.kind, **given)


class Exposure(NamedTuple):
    """An image and its truth, the optics as the user knows them, and the voxel's sides.

    `floor` is the highest background that cuts off next to nothing of the truth, and `grain` is the
    noise of the user's PSF over its peak.
    """

    image: Array
    truth: Array
    floor: float
    optics: Optics
    steps: tuple[float, ...]
    grain: float
    is_fine: bool

    def psf(self, across: float = 1.0, along: float = 1.0) -> Array:
        """Return the PSF, perhaps with wrong widths."""
        planes = len(self.image) if self.image.ndim == 3 else 1
        psf = self.optics.stretched(across, along).psf(planes)
        if self.grain:  # it was measured, on beads of some size
            psf = ndimage.gaussian_filter(psf, 0.4 * self.optics.width, axes=(-2, -1))
            noise = np.random.default_rng(0).normal(0, self.grain * psf.max(), psf.shape)
            psf = (psf + noise).clip(0) * (psf > self.grain * psf.max() / 2)
        return psf / psf.sum()


def _spots(stage: Stage, rims: Array) -> Array:
    """Return from one point to thousands. All lie where they are seen."""
    inside = np.subtract(stage.shape, 2 * rims)
    count, light = int(stage.between(1, 0.02 * inside.prod())), np.zeros(stage.shape, "f4")
    places = rims + inside * stage.random.uniform(0.05, 0.95, (count, 3))
    brightness = np.exp(stage.random.normal(0, 0.7 * stage.random.random(), count))
    np.add.at(light, tuple(places.astype(int).T), brightness)
    return light


def _lattice(stage: Stage, width: float) -> Array:
    """Return regular lines, a grid or dots, as in muscle or on a calibration slide."""
    random, (z, y, x) = stage.random, stage.grid()
    turn, period = random.uniform(0, np.pi) * stage.chance(0.6), width * stage.between(4, 16)
    phases = (y * np.cos(a) + x * np.sin(a) for a in (turn, turn + np.pi / 2))
    thick = width * stage.between(0.2, 1.5)
    one, other = (np.exp(-(((p % period - period / 2) / thick) ** 2)) for p in phases)
    layer = np.exp(-((z / stage.depth / stage.between(0.5, 8)) ** 2))
    return layer * (one, np.maximum(one, other), one * other)[random.integers(3)]


def _specimen(stage: Stage, rims: Array, width: float, kind: float) -> Array:
    """Return fine structures, or both, or dense bodies, as `kind` goes from 0 to 1."""
    light = np.zeros(stage.shape, "f4")
    if kind < _FINE:
        fine = _spots(stage, rims) if kind < 0.25 else scenes.stain(stage, (1, 2, 2, 3))
        fine = _lattice(stage, width) if stage.chance(0.1) else fine
        light += stage.blurred(fine[None], max(0.5, width * stage.between(0.15, 0.8)))[0]
    if kind > 0.5:
        dense = scenes.stain(stage, (0,)) if stage.chance(0.7) else scenes.clouds(stage)[0]
        if stage.chance(0.4):  # one body, or a layer of them, with nothing above or below
            z, y, x = stage.grid()
            size = stage.between(0.3, 0.8) * np.subtract(stage.shape, 2 * rims)
            flat = stage.chance(0.5)
            far = (z / (size[0] * stage.depth)) ** 2 + (not flat) * (y * y + x * x) / size[1] ** 2
            dense = (dense + stage.between(0.01, 3) * dense.max()) * (8 - 16 * far).clip(0, 1)
        dense = stage.blurred(dense[None], stage.between(0.5, max(3.5, 2 * width)))[0]
        light += dense * stage.between(0.2, 2) * (light.max() or 1) / (dense.max() or 1)
    if stage.chance(0.3):
        light += stage.between(0.1, 2) * stage.blurred(light[None], stage.between(3, 10))[0]
    return light.clip(0) + 1e-6


def exposure(seed: int) -> Exposure:
    """Return one. Three in ten are stacks."""
    stage = Stage(np.random.default_rng([26, seed]), 1, (1, 1, 1))
    random, is_stack = stage.random, seed % 10 < 3
    kind = str(random.choice(["widefield", "widefield", "confocal", "gaussian"]))
    width, depth = stage.between(0.6, 4.5 if is_stack else 5.5), stage.between(0.6, 2.5)
    optics = Optics(kind, width, depth, random.uniform(0.7, 1.45), random.uniform(0.8, 2))
    planes = int(random.choice([8, 12, 16, 20])) if is_stack else 1
    side = 48 + 8 * int(width / 1.5) if is_stack else int(random.choice([64, 96, 128, 160]))
    flawed = stage.chance(0.6)
    real = optics.stretched(*np.exp(flawed * random.normal((0.05, 0.1), (0.06, 0.12))))
    psf = real.psf(planes, flawed * is_stack * stage.between(0.1, 6))
    psf = psf.reshape(-1, *psf.shape[-2:])
    rims = np.array(psf.shape) // 2
    spacing = stage.between(2, 4) * width / depth if is_stack else 1.0
    stage = replace(stage, shape=tuple((2 * rims + (planes, side, side)).tolist()), depth=spacing)
    scene = _specimen(stage, rims, width, density := random.random())
    light = signal.fftconvolve(scene, psf, "valid").clip(0)
    scene = scene[tuple(slice(k, n - k) for k, n in zip(rims, scene.shape, strict=True))]
    peak = stage.between(12, 6000)
    scale, dark = peak / light.max(), stage.between(0.3, 150 if stage.chance(0.8) else 2 * peak)
    mean = scale * light + dark
    if flawed:  # the lamp flickers, and the pixels differ
        mean = mean * random.normal(1, stage.between(3e-4, 0.01), (planes, 1, 1))
        mean = mean * random.normal(1, stage.between(1e-3, 0.01), mean.shape[1:])
    counts = random.poisson(mean) + random.normal(0, 3 * random.random() ** 2, mean.shape)
    zero = random.choice([0, -100 * random.random(), dark, counts.mean()], p=[0.3, 0.4, 0.2, 0.1])
    image, truth = counts - zero, scale * scene + dark - zero
    image = image.clip(0) if zero == dark and stage.chance(0.3) else image
    grain = stage.chance(0.2) * stage.between(1e-3, 0.03)
    floor = float(np.quantile(ndimage.uniform_filter(truth, 3), 0.05))
    steps = (spacing / min(spacing, 1), *[1 / min(spacing, 1)] * 2) if is_stack else (1.0, 1.0)
    return Exposure(
        image.squeeze().astype("f4"),
        truth.squeeze().astype("f4"),
        floor,
        optics,
        steps,
        grain,
        density < _FINE,
    )
