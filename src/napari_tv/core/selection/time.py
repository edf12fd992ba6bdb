"""How much a series gains from solving its frames together, and in which way, by SURE."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import DenoisingProblem, denoising
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.runtime import threads
from napari_tv.core.selection import patches, sure
from napari_tv.core.selection.denoising import telling
from napari_tv.core.selection.noise import Noise
from napari_tv.core.series import coupling
from napari_tv.core.series.components import Components, block_sides
from napari_tv.core.series.coupling import CoupledFrames, TimeModel
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.primal_dual import primal_dual

_FRAMES, _LOOKED_AT, _SAMPLES = 32, 24, 2**18
_LEAST_SIDE = 10
_ITERATIONS = 32
_WORTH = 0.02  # of the noise that the frames alone let through; a smaller gain may be chance
_CLEARLY = 1.05  # a later model must gain this many times as much as an earlier one
_TIE = 1e-5  # of the noise's variance; risks that are nearer differ by rounding
_FLASH, _FLASH_SIDE = 5.0, 7
_LIMITS = (1.5, 4.0)  # for components, over the noise
_RUNGS = 2.0 ** np.arange(-3, 6)  # for total variation in time, over the noise


class SeriesWeights(NamedTuple):
    """A way to solve a series, with its two weights."""

    model: TimeModel
    weight: float
    time_weight: float


class SeriesTrial:
    """A few blocks of a series and their probed twins, in units of the noise level."""

    def __init__(self, prior: Prior, noise: Noise, workers: int) -> None:
        self._prior, self._level, self._workers = prior, noise.level, workers
        frames, space = prior.frames, prior.frames.shape[1:]
        side = max(*block_sides(space), _LEAST_SIDE)
        sides = [min(frames.shape[0], _FRAMES), *(min(n, side) for n in space)]
        counts = [round(size / side) for size, side in zip(frames.shape, sides, strict=True)]
        places = patches.spread(frames, sides, counts, _LOOKED_AT)
        sample = patches.cut(frames, places)
        chosen, shares = telling(sample, noise, int(np.clip(_SAMPLES // sample[0].size, 3, 5)))
        sample = sample[chosen]
        known = np.isfinite(sample)
        means = patches.known_mean(sample, tuple(range(2, sample.ndim)))
        sample = np.where(known, sample, means)
        self._probe, self._partner = noise.probe(sample)
        self._data = ((sample - means) / noise.level).astype(np.float32)
        self._strengths = [prior.strengths(*places[index]) for index in chosen]
        counted = known * shares.reshape(-1, *[1] * (known.ndim - 1))
        self._counted = (counted / (counted.sum() or 1)).astype(np.float32)
        self._grain = math.sqrt(noise.strongest.correlation.in_blocks(3))

    def _solved(
        self,
        pose: Callable[[DenoisingProblem, float], CoupledFrames],
        data: Array,
        weight: float,
        time: float,
    ) -> Array:
        """Return some blocks of frames, denoised with a few iterations of a time model."""

        def solve(index: int) -> Array:
            strengths = self._strengths[index % len(self._strengths)]
            frames = denoising(data[index], StencilPenalty(self._prior.stencil, weight, strengths))
            problem, to_series = pose(frames, time)
            if not problem.regulariser.weight:
                return to_series(problem.measurements)
            solver = primal_dual(problem)
            solve_quietly(solver, 0, _ITERATIONS)
            return to_series(solver.image())

        return np.array(threads.spread(solve, range(len(data)), self._workers))

    def _estimate(self, tried: SeriesWeights) -> sure.Stein:
        # Events are too rare to count, and finding them would double the time.
        pose = coupling.without_flicker if tried.model is coupling.ADAPTIVE else tried.model.pose
        both = np.concatenate([self._data, self._data + sure.PROBE * self._probe])
        plain, probed = np.split(self._solved(pose, both, tried.weight, tried.time_weight), 2)
        residual = (plain - self._data) * np.sqrt(self._counted)
        return sure.Stein.of(residual, probed - plain, self._probe, self._partner * self._counted)

    def best(self, models: Sequence[TimeModel], alone: float, *, is_fixed: bool) -> SeriesWeights:
        """Return the best of some models, or a time weight of 0 if none beats the frames alone.

        `alone` is the weight for those. Unless it `is_fixed`, it falls as the time weight rises.
        """
        start = alone / self._level
        apart = SeriesWeights(coupling.PLAIN, start, 0.0)
        found = {apart: self._estimate(apart)}

        def risk(tried: SeriesWeights) -> float:
            if tried not in found:
                found[tried] = self._estimate(tried)
            return found[tried].risk

        def pulled(model: TimeModel, rung: float) -> SeriesWeights:
            return SeriesWeights(model, start if is_fixed else start * _relief(rung), rung)

        best = apart
        for model in models:
            if model.in_blocks:
                low, high = (SeriesWeights(model, start, x * self._grain) for x in _LIMITS)
                own = high if risk(high) < risk(low) - _TIE else low
            else:
                ladder, middle = [pulled(model, rung * self._grain) for rung in _RUNGS], 3
                gain = risk(apart) - risk(best)
                if gain and risk(apart) - risk(ladder[middle]) < 0.9 * gain:
                    continue
                own = _descend(ladder, middle, risk)
            if risk(apart) - risk(own) > _CLEARLY * (risk(apart) - risk(best)):
                best = own
        if risk(apart) - risk(best) < _WORTH * found[apart].covariance:
            return SeriesWeights(coupling.PLAIN, alone, 0.0)
        if not is_fixed:
            ladder = [best._replace(weight=best.weight * 1.5**k) for k in range(-2, 3)]
            best = _descend(ladder, 2, risk)
        weight = alone if is_fixed else best.weight * self._level
        return SeriesWeights(best.model, float(weight), float(best.time_weight * self._level))

    def by_components(self, alone: float) -> SeriesWeights:
        """Return the usual weights for principal components, given that of the frames alone."""
        return SeriesWeights(coupling.COMPONENTS, alone, _LIMITS[0] * self._grain * self._level)

    def at(self, given: SeriesWeights) -> SeriesWeights:
        """Return the weight that goes with a given time weight, from that of the frames alone."""
        if given.model.in_blocks:
            return given
        return given._replace(weight=given.weight * _relief(given.time_weight / self._level))

    def flash_kept(self, used: SeriesWeights) -> float:
        """Return how much is left of a small flash, put into the middle frame of each block."""
        lengths = self._data.shape[2:]
        sides = [1] * max(len(lengths) - 2, 1) + [_FLASH_SIDE] * min(len(lengths) - 1, 2)
        pairs = zip(lengths, sides, strict=True)
        box = (
            slice(None),
            slice(None),
            *(slice(max(n - side + 1, 0) // 2, (n + side + 1) // 2) for n, side in pairs),
        )
        data = self._data[:2]
        flashing = data.copy()
        flashing[box] += _FLASH
        weights = used.weight / self._level, used.time_weight / self._level
        after, before = (self._solved(used.model.pose, x, *weights) for x in (flashing, data))
        return float(np.clip((after - before)[box].mean() / _FLASH, 0, 1))

    def kept_share(self) -> float:
        """Return the share of the principal components that are more than noise."""
        limit = _LIMITS[0] * self._grain
        kept = [Components(block, limit).share for block in self._data]
        return float(np.dot(kept, self._counted.reshape(len(kept), -1).sum(axis=1)))


def _relief(time_weight: float) -> float:
    """Return about how much of the weight is still needed beside a time weight over the noise."""
    return max(1 / (1 + time_weight), 0.15)


def _descend(
    ladder: list[SeriesWeights], place: int, risk: Callable[[SeriesWeights], float]
) -> SeriesWeights:
    """Walk from a place on a ladder for as long as the risk falls."""
    for step in (-1, 1):
        first = place
        while 0 <= place + step < len(ladder) and risk(ladder[place + step]) < risk(ladder[place]):
            place += step
        if place != first:
            break
    return ladder[place]
