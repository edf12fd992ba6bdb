"""Fit the three numbers of the bootstrap, and print them with how well each case then agrees.

The scenes are scikit-image's pictures and simulated specimens. benchmarks/uncertainty.py judges the
result on other images, and on other seeds.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize
from skimage import color, data

import napari_tv as tv
from benchmarks import scans, specimens
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import simulation
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.selection.uncertainty.blurred import BlurBootstrap
from napari_tv.core.selection.uncertainty.bootstrap import Bootstrap
from napari_tv.core.selection.uncertainty.undersampled import ScanBootstrap

_SIDE = 160
_STAND_IN_WEIGHTS = (0.5, 0.6, 0.65, 0.7, 0.8)


class Case(NamedTuple):
    """A run that takes further keywords, and what it should give."""

    run: Callable[..., tv.Result]
    truth: Array

    def ratio(self) -> float:
        """Return the expected mean squared error over the true one."""
        result = self.run(uncertainty=True)
        return np.mean(result.uncertainty**2) / np.mean(np.abs(result.data - self.truth) ** 2)


def _pictures() -> Iterator[Array]:
    astronaut = 255 * color.rgb2gray(data.astronaut())
    names = ("camera", "coins", "page", "cell", "grass", "brick", "moon")
    for picture in (astronaut, *(getattr(data, name)() for name in names)):
        top, left = (np.subtract(picture.shape, _SIDE) * 0.35).astype(int)
        yield picture[top : top + _SIDE, left : left + _SIDE].astype(np.float32)


def _trials(seeds: range, *, is_stack: bool) -> Iterator[specimens.Trial]:
    for kind in specimens.KINDS:
        for seed in seeds:
            yield specimens.trial(kind, seed, is_stack=is_stack)


def _noisy(random: np.random.Generator) -> Iterator[Case]:
    denoise = partial(tv.denoise, model="auto")
    for picture in _pictures():
        for level, width in ((10, 0), (30, 0), (15, 0.7)):
            noise = ndimage.gaussian_filter(random.normal(size=picture.shape), width)
            yield Case(partial(denoise, picture + level * noise / noise.std()), picture)
    for trial in _trials(range(1, 4), is_stack=False):
        light = ndimage.gaussian_filter(trial.truth + trial.subtracted, 1)
        yield Case(partial(denoise, random.poisson(light)), light)


def _blurred(random: np.random.Generator) -> Iterator[Case]:
    for picture in _pictures():
        for psf, level in (
            (tv.psf.gaussian(1.5), 4),
            (tv.psf.motion(9, 30), 2),
            (tv.psf.disc(3), 8),
        ):
            image = ndimage.convolve(picture, psf) + random.normal(0, level, picture.shape)
            yield Case(partial(tv.deblur, image.astype(np.float32), psf), picture)
    for is_stack in (False, True):
        for trial in _trials(range(1, 4), is_stack=is_stack):
            yield Case(
                partial(tv.deblur, trial.image, trial.psf, noise_model="poisson"), trial.truth
            )


def _scanned() -> Iterator[Case]:
    window = np.outer(*[np.hanning(_SIDE) ** 0.3] * 2)
    phantom = 200 * ndimage.zoom(data.shepp_logan_phantom(), _SIDE / 400, order=1)
    maps = scans.coil_maps(_SIDE, 6)
    for image in (phantom, *(picture * window for picture in list(_pictures())[:3])):
        shape = image.shape
        kspace = scans.with_noise(to_kspace(image, (0, 1)), 3)
        yield Case(partial(tv.reconstruct, kspace, tv.sampling_mask(shape, 0.2)), image)
        with_coils = partial(tv.reconstruct, coil_axis=0, sensitivities=maps)
        lines = tv.sampling_mask(shape, 0.3, pattern="random_lines")
        kspace = scans.with_noise(to_kspace(maps * image, (1, 2)), 2)
        yield Case(partial(with_coils, kspace, lines), image)
        spokes = tv.sampling_trajectory(shape, 0.15)
        samples = scans.with_noise(simulation.along(maps * image, spokes, 0), 2)
        yield Case(partial(with_coils, samples, trajectory=spokes, shape=shape), image)


def _ratios(cases: list[Case], owner: type, name: str, value: float) -> Array:
    """Return each case's ratio with one of the bootstrap's numbers set to some value."""
    setattr(owner, name, value)
    return np.array([case.ratio() for case in cases])


def _report(name: str, value: float, ratios: Array) -> None:
    low, middle, high = np.sqrt(np.quantile(ratios, (0, 0.5, 1)))
    print(
        f"{name} = {value:.2f}: expected over true rms {middle:.2f}, from {low:.2f} to {high:.2f}"
    )


def _loss(ratios: Array) -> float:
    return float(np.mean(np.abs(np.log(ratios))))


def main() -> None:
    """Choose each number for the least absolute logarithm of the ratios."""
    warnings.simplefilter("ignore")
    random = np.random.default_rng(0)
    cases = list(_noisy(random))
    tried = {x: _ratios(cases, Bootstrap, "stand_in_weight", x) for x in _STAND_IN_WEIGHTS}
    best = min(tried, key=lambda weight: _loss(tried[weight]))
    _report("stand_in_weight", best, tried[best])

    cases = list(_blurred(random))
    without, with_one = (_ratios(cases, BlurBootstrap, "lost_detail_factor", x) for x in (0, 1))

    def at(factor: float) -> Array:
        return without + factor * (with_one - without)

    best = optimize.minimize_scalar(lambda factor: _loss(at(factor)), bounds=(0, 10)).x
    _report("lost_detail_factor", best, at(best))

    ratios = _ratios(list(_scanned()), ScanBootstrap, "shortfall", 1.0)
    best = 1 / float(np.median(ratios))
    _report("shortfall", best, best * ratios)


if __name__ == "__main__":
    main()
