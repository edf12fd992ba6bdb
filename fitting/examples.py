"""Simulated images, each with the error of ROF1 and ROF2 at every weight."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage

from fitting import instruments
from fitting.instruments import Instrument
from fitting.scenes import Stage
from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import denoising
from napari_tv.core.regularisers import stencil_of
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.regularisers.rof2 import ROF2
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.primal_dual import Accelerated

LADDER = np.linspace(-8, 6, 71)  # the logarithms of the weight over the noise's rms
_RUNG = 1.8
_SIDES = (96, 128, 128, 128, 160)
_SLAB = (8, 64, 64)
_CAMERAS = (instruments.camera, instruments.soft_camera)
_SCANNERS = (instruments.scanner, instruments.quiet_scanner, instruments.resliced)
_GREY = (*_SCANNERS, instruments.tomograph, instruments.speckled, instruments.sonograph)
_COUNTED = {
    instruments.tomograph: instruments.in_the_window,
    instruments.sonograph: instruments.beside_the_marks,
}


class Example(NamedTuple):
    """An image of (channel, *space), the steps of its axes, and what is known of its noise.

    Attributes
    ----------
    level
        The noise's rms; 0 if there is none.
    lags
        Its correlation down and across, at distances of 1 to 7.
    errors
        For ROF1 and ROF2 along the `LADDER`: the squared error over the input's, in dB.
    by_squares
        False for spots, where the curves follow the error of their shapes; SURE cannot see that.
    """

    image: Array
    steps: tuple[float, ...]
    level: float
    lags: Array
    errors: Array
    by_squares: bool = True


def _stage(instrument: Instrument, seed: int) -> tuple[Stage, tuple[float, ...]]:
    """Return the stage for a plane or a volume, and the steps that its file would state."""
    random = np.random.default_rng([*instrument.__name__.encode(), seed])
    is_camera, is_scanner = instrument in _CAMERAS, instrument in _SCANNERS
    is_grey = instrument in _GREY
    counts = [1, 3, 3] if is_camera else [1] * 12 + [2, 3, 3, 3]
    channels = 1 if is_grey else int(random.choice(counts))
    side = int(random.choice((64, 64, *_SIDES) if is_scanner else _SIDES))
    volumes = 0.7 if instrument is instruments.resliced else 0.2 if is_grey else 0.1
    if channels > 1 or is_camera or random.random() >= volumes:
        return Stage(random, channels, (1, side, side)), (1.0, 1.0)
    depth = float(random.choice([1, 1, 1, 1.5, 2, 3, 5, 8, 30]))
    stated = depth if depth < 30 and random.random() < 0.7 else 1.0
    return Stage(random, 1, _SLAB, depth), (stated, 1.0, 1.0)


def example(instrument: Instrument, seed: int) -> Example:
    """Simulate one, and solve it."""
    stage, steps = _stage(instrument, seed)
    exposure, shape = instrument(stage), (stage.channels, *stage.shape[-len(steps) :])
    counted = _COUNTED.get(instrument, np.ones_like)(exposure.truth).astype(float).reshape(shape)
    if instrument not in (*_CAMERAS, instruments.shaken, instruments.spotted):
        exposure = instruments.stored(stage, exposure)
    image, truth = ((x - np.median(exposure.image)).astype("f4").reshape(shape) for x in exposure)
    counted /= counted.mean()
    noise = (image - truth - np.mean(counted * (image - truth))) * np.sqrt(counted)
    if (level := float(noise.std())) <= 1e-6 * image.std():
        return Example(image, steps, 0.0, np.zeros((2, 7)), np.zeros((2, len(LADDER))))
    turned = noise.swapaxes(-1, -2), noise
    lags = np.array([[np.mean(x[..., k:] * x[..., :-k]) for k in range(1, 8)] for x in turned])

    def error(restored: Array) -> float:
        return float(np.mean(counted * (restored - truth / level) ** 2))

    def misshapen(restored: Array) -> float:
        """Return the error of the curvature near spots, which is what a detector looks at."""
        near = (truth - truth.min()) / np.ptp(truth) + 0.07
        return float(np.mean(near * ndimage.laplace(restored - truth / level, axes=(-2, -1)) ** 2))

    def curves(measure: Callable[[Array], float]) -> Array:
        return np.array([_errors(image / level, measure, model, steps) for model in (ROF1, ROF2)])

    errors = curves(error)
    if instrument is instruments.spotted:
        # ROF1 cannot keep a spot round at any weight, so its own curve stays that of the squares.
        shapes = curves(misshapen)
        lead = shapes[0].min() - shapes[1].min()
        errors = np.array([errors[0], shapes[1] - shapes[1].min() + errors[0].min() - lead])
    by_squares = instrument is not instruments.spotted
    return Example(image, steps, level, lags / level**2, errors, by_squares)


def _errors(
    image: Array, error: Callable[[Array], float], model: Model, steps: tuple[float, ...]
) -> Array:
    """Climb until the error has clearly risen again, and interpolate. The noise's rms is 1."""
    weight, last = 0.12 * model.weight_per_sigma * len(image) ** 0.5, None
    logs, found, untouched = [], [], error(image)
    while np.log(weight) < LADDER[-1] - 1 and (len(found) < 3 or found[-1] < min(found) + 2.5):
        solver = Accelerated(denoising(image, StencilPenalty(stencil_of(model, steps), weight)))
        if last is not None:
            solver.take_over(last.engine)
        solve_quietly(solver, 3e-3, 300)
        logs.append(np.log(weight))
        found.append(10 * np.log10(error(solver.image()) / untouched))
        if len(found) > 3 and np.argmin(found) < len(found) - 3 and found[-1] - found[-2] < 0.3:
            break  # all that can be flattened is flat
        weight, last = weight * _RUNG, solver
    # Below the first rung, the change of the image is in proportion to the weight.
    share, first = np.exp(np.minimum(LADDER - logs[0], 0)), 10 ** (found[0] / 10)
    below = 10 * np.log10(1 + (first - 1) * share ** (1 if first < 1 else 2))
    above = found[-1] + (LADDER - logs[-1]) * max((found[-1] - found[-2]) / np.log(_RUNG), 0.1)
    between = interpolate.CubicSpline(logs, found)(LADDER)
    return np.select([logs[0] > LADDER, logs[-1] < LADDER], [below, above], between)
