"""How large the faults of a set of lines are, going by the steps between the lines.

The steps are a sum of four things: the lines' own offsets; their wandering, as in an AFM; the
smooth part of the scene that all pixels of a line share; and the error of measuring them. Each has
its own spectrum, by which its variance is fitted. A few lone lines may stand far out from the rest.

The constants here are set by hand. benchmarks/patterns.py measures what they lead to.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, sparse
from scipy.sparse.linalg import spsolve

from napari_tv.core.arrays.types import Array
from napari_tv.core.patterns.steps import FINEST, Steps

_WIDTHS = (0.0, 0.6, 1.0, 1.6)  # of the Gaussian that smooths the offsets, in lines
_SCENE_WIDTHS = (4, 12, 32)  # of the triangles that make up the scene's slope, in lines
_BANDS = 24
_PER_WIDTH = 3.0  # the log-likelihood that offsets must gain for each line of width
_PER_PART = 2.0  # and that each further part of a model must gain
# Level lines in a scene pass for a slight wandering. So it must exceed the error and the offsets by
# the factors of one of these pairs.
_LEAST_WANDER = ((2.0, 1.5), (8.0, 0.3))
_LONE = 10.0  # times the usual size, by which a lone line stands out
_ABRUPT = 5.0  # times the steps beside it, which a lone jump exceeds
_LEAST_JUMPS = 3
_DRAWS = 8
_TINY = 1e-30


class Atoms(NamedTuple):
    """The shapes whose sum is a profile, each at its expected size. `Profile` takes them.

    Attributes
    ----------
    heights, steps
        Sparse matrices of (knot, atom) and (knot − 1, atom).
    is_fault
        False for those that stand for the scene, and are not to be removed.
    """

    heights: sparse.sparray
    steps: sparse.sparray
    is_fault: Array

    @property
    def slopes(self) -> sparse.sparray:
        """The steps that each atom makes between the knots."""
        return self.heights[1:] - self.heights[:-1] + self.steps

    def estimate(self, steps: Array, errors: Array, knots_per_line: int = 1) -> Array:
        """Return the likeliest coefficients, given the knots' steps and the lines' errors."""
        slopes = self.slopes
        variances = np.repeat(errors**2 / knots_per_line, knots_per_line)
        covariance = slopes @ slopes.T + sparse.diags_array(variances)
        return spsolve(covariance.tocsc(), steps.T, "NATURAL").T @ slopes

    def profile(self, coefficients: Array) -> Array:
        """Return the profile of the faults alone."""
        faults = coefficients * self.is_fault
        climb = np.cumsum([0, *(self.steps @ faults)])
        return self.heights @ faults + climb - climb.mean()


class Faults(NamedTuple):
    """The standard deviations of all that makes up some steps.

    Attributes
    ----------
    offsets, width
        Of each line's own offset, before a Gaussian of that width smooths them.
    lone
        For each line: the offset by which it stands out from its neighbours, or 0.
    jumps
        For each step: of the wandering.
    scene
        As (one of `_SCENE_WIDTHS`, step): of the scene's slope.
    errors
        For each step: of its measurement.
    """

    offsets: Array
    width: float
    lone: Array
    jumps: Array
    scene: Array
    errors: Array

    @classmethod
    def of(cls, steps: Steps, *, may_wander: bool) -> "Faults":
        """Fit the sizes to some measured steps."""
        offsets_of_lines, clarities = lone_offsets(steps)
        lone = offsets_of_lines * (clarities > 0.5)
        values = steps.values - np.diff(lone)
        trend = ndimage.median_filter(values, 9, mode="mirror")
        rest = values - trend
        limit = 4 * typical(rest)
        tamed = trend + rest.clip(-limit, limit)
        offsets, width, wander, scene, error = _fitted(tamed, steps.errors, may_wander=may_wander)

        count = len(values)
        known = steps.precisions > 0
        precisions = np.maximum(steps.precisions, 1e-3 * steps.precisions.max() or 1)
        errors = error * np.sqrt(np.median(precisions[known]) / precisions) if known.any() else 1
        is_jump = np.abs(rest) > limit if wander else lone_jumps(steps) & may_wander
        jumps = np.where(is_jump, np.abs(rest), wander)
        return cls(
            np.full(count + 1, offsets),
            width,
            lone,
            jumps,
            _local_slopes(trend, scene, math.hypot(0.5 * offsets, 0.5 * wander, 0.4 * error)),
            np.maximum(errors * np.ones(count), FINEST),
        )

    def atoms(self, knots_per_line: int = 1) -> Atoms:
        """Return the atoms, on a profile that may have knots between the lines."""
        fine = knots_per_line
        count = (len(self.lone) - 1) * fine + 1
        lines = np.arange(count) / fine

        def on_knots(sizes: Array, first: float = 0.0) -> Array:
            return np.interp(lines, first + np.arange(len(sizes)), sizes)

        reach = math.ceil(3 * self.width * fine)
        bump = np.exp(-((np.arange(-reach, reach + 1) / (self.width * fine or 1)) ** 2) / 2)
        offsets = _shifted(bump / bump.sum(), count, 1) * on_knots(self.offsets) * fine**0.5
        lone = sparse.diags_array(on_knots(np.abs(self.lone)) * fine**0.5).tocsc()
        heights = sparse.hstack([offsets, lone[:, np.flatnonzero(lone.diagonal())]])
        jumps = sparse.diags_array(on_knots(self.jumps, 0.5)[:-1] / fine**0.5).tocsc()
        slopes = [jumps[:, np.flatnonzero(jumps.diagonal())]]
        faults = heights.shape[1] + slopes[0].shape[1]
        for width, sizes in zip(_SCENE_WIDTHS, self.scene, strict=True):
            triangle = np.bartlett(2 * width * fine + 1)[1:-1] / fine
            stride = math.ceil(width / 2) * fine
            slope_sizes = on_knots(sizes, 0.5)[:-1:stride] * (1.5 * stride / fine / width) ** 0.5
            slopes.append(_shifted(triangle, count - 1, stride) * slope_sizes)
        steps = sparse.hstack(slopes)
        return Atoms(
            sparse.hstack([heights, sparse.csr_array((count, steps.shape[1]))]).tocsr(),
            sparse.hstack([sparse.csr_array((count - 1, heights.shape[1])), steps]).tocsr(),
            np.arange(heights.shape[1] + steps.shape[1]) < faults,
        )

    def profile(self, steps: Steps) -> Array:
        """Return the likeliest faults of the lines, given the steps between them."""
        atoms = self.atoms()
        return atoms.profile(atoms.estimate(steps.values, self.errors))

    def unseen_and_whole(self) -> tuple[float, float]:
        """Return the variance of the faults that cannot be told from the scene, and that of all.

        It comes from simulating faults and scenes of these sizes, and estimating the faults.
        """
        atoms, random = self.atoms(), np.random.default_rng(0)
        true = random.normal(size=(_DRAWS, len(atoms.is_fault)))
        steps = true @ atoms.slopes.T + self.errors * random.normal(size=(_DRAWS, len(self.errors)))
        missed = sum(atoms.profile(x).var() for x in true - atoms.estimate(steps, self.errors))
        whole = sum(atoms.profile(x).var() for x in true)
        return float(missed / _DRAWS), float(whole / _DRAWS)


def lone_offsets(steps: Steps) -> tuple[Array, Array]:
    """Return each line's offset from those on both its sides, and how clear that is; 1 is clear."""
    rest = steps.values - ndimage.median_filter(steps.values, 9, mode="mirror")
    profile = np.cumsum([0, *rest])
    offsets = profile - ndimage.median_filter(profile, 7, mode="mirror")
    return offsets, np.abs(offsets) / (_LONE * np.pad(_usual(rest, steps), (0, 1), "edge"))


def lone_jumps(steps: Steps) -> Array:
    """Return which steps stand far out and are made within one line, if there are several such.

    One or two may be the border of a panel.
    """
    rest = np.abs(steps.values - ndimage.median_filter(steps.values, 9, mode="mirror"))
    beside = ndimage.maximum_filter(rest, footprint=[1, 1, 1, 0, 1, 1, 1], mode="constant")
    is_jump = rest > np.maximum(_LONE * _usual(rest, steps), _ABRUPT * beside)
    return is_jump & (np.count_nonzero(is_jump) >= _LEAST_JUMPS)


def _usual(rest: Array, steps: Steps) -> Array:
    """Return how far each step may be from its neighbours' by chance, given how far all are."""
    errors = np.linalg.norm(steps.errors, axis=0)
    nearby = ndimage.median_filter(np.hypot(rest, errors), 15, mode="mirror")
    return np.maximum(ndimage.maximum_filter(errors, 2), nearby).clip(typical(rest) + _TINY)


def typical(values: Array) -> float:
    """Return the standard deviation of values around 0, unmoved by outliers."""
    return 1.48 * float(np.median(np.abs(values)))


def _shifted(shape: Array, count: int, stride: int) -> sparse.sparray:
    """Return a matrix of `count` rows, whose columns hold a shape at every `stride`-th row."""
    reach = min(len(shape) // 2, count - 1)
    middle = shape[len(shape) // 2 - reach : len(shape) // 2 + reach + 1]
    everywhere = sparse.diags_array(middle, offsets=range(-reach, reach + 1), shape=(count, count))
    return everywhere.tocsc()[:, ::stride]


def _local_slopes(trend: Array, sizes: Array, unsure: float) -> Array:
    """Return the sizes of the scene's slope at each width, raised where the `trend` has more."""
    local = []
    for width, size in zip(_SCENE_WIDTHS, sizes, strict=True):
        coarse = ndimage.gaussian_filter1d(trend, 1.3 * width, mode="mirror")
        power = ndimage.gaussian_filter1d((trend - coarse) ** 2, width, mode="mirror")
        local.append(np.sqrt(np.maximum(power - (2 * unsure) ** 2, size**2)))
        trend = coarse
    return np.array(local)


class _Sizes(NamedTuple):
    """The standard deviations of `Faults`, where they are the same for all lines."""

    offsets: float
    width: float
    wander: float
    scene: Array
    error: float


def _fitted(values: Array, errors: Array, *, may_wander: bool) -> _Sizes:
    """Return the sizes in the simplest model that explains the spectrum of some steps."""
    count = len(values)
    frequencies = np.pi * np.arange(1, count + 1) / (count + 1)
    starts = np.unique(np.linspace(0, 1, _BANDS, endpoint=False) ** 2 * count // 1).astype(int)
    counts = np.diff([*starts, count])

    def in_bands(spectrum: Array) -> Array:
        return np.add.reduceat(spectrum, starts, axis=-1) / counts

    def power_of(series: Array) -> Array:
        return in_bands(fft.dst(series, 1, norm="ortho") ** 2)

    power = power_of(values) + _TINY
    limit = 4 * typical(errors) or np.inf
    error = power_of(errors.clip(-limit, limit)).sum(axis=0) + 1e-8 * power.mean()
    scene = [in_bands(1.5 * x * np.sinc(frequencies * x / 2 / np.pi) ** 4) for x in _SCENE_WIDTHS]

    def fit(width: float, *, wanders: bool, scales: range) -> tuple[float, _Sizes]:
        """Return the misfit of one model, with the price of its parts, and their sizes."""
        own = in_bands(4 * np.sin(frequencies / 2) ** 2 * _bump_power(width, frequencies))
        shapes = np.array([own, np.ones(len(own)), *scene])
        used = [0, *[1] * wanders, *(2 + scale for scale in scales)]
        variances = np.zeros(len(shapes))
        misfit, variances[used] = _whittle(power, counts, error, shapes[used])
        offsets, wander, *slopes = np.sqrt(variances)
        price = _PER_WIDTH * width + _PER_PART * len(used)
        return misfit + price, _Sizes(offsets, width, wander, np.array(slopes), low_error)

    low_error = float(np.sqrt(np.average(error[: _BANDS // 3], weights=counts[: _BANDS // 3])))
    from_each_scale = [range(first, len(scene)) for first in range(len(scene) + 1)]
    fits = [fit(width, wanders=False, scales=x) for width in _WIDTHS for x in from_each_scale]
    if may_wander:
        for scales in from_each_scale[1:]:
            misfit, sizes = fit(0.0, wanders=True, scales=scales)
            least = (max(x * low_error, y * sizes.offsets) for x, y in _LEAST_WANDER)
            if sizes.wander > min(least):
                fits.append((misfit, sizes))
    return min(fits, key=lambda pair: pair[0])[1]


def _bump_power(width: float, frequencies: Array) -> Array:
    """Return the power spectrum of a sampled Gaussian that sums to 1."""
    lags = np.arange(-5, 6)
    bump = np.exp(-((lags / (width or 0.01)) ** 2) / 2)
    return (np.cos(np.outer(frequencies, lags)) @ bump / bump.sum()) ** 2


def _whittle(power: Array, counts: Array, floor: Array, shapes: Array) -> tuple[float, Array]:
    """Fit a spectrum by a floor plus some shapes. Return the misfit, and each shape's factor.

    `power` is a mean over `counts` frequencies, and the misfit is Whittle's negative likelihood.
    """
    matrix, model = np.transpose(shapes), power + floor
    for _ in range(5):  # reweighted least squares, as a power's error is in proportion to it
        weights = np.sqrt(counts) / model
        weighted = matrix * weights[:, None]
        norms = np.linalg.norm(weighted, axis=0) + _TINY
        factors = optimize.nnls(weighted / norms, (power - floor) * weights)[0] / norms
        fitted = floor + matrix @ factors
        model = np.sqrt(model * fitted)
    return float(counts @ (power / fitted + np.log(fitted))) / 2, factors
