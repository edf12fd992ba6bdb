"""The default for deblurring: ADMM, whose least-squares step is diagonal in Fourier space."""

import math
from itertools import product
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.likelihood import PointwiseLikelihood
from napari_tv.core.operators.convolution import Convolution
from napari_tv.core.problem import AnyProblem, Problem
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.runtime.threads import checkpoint, spans, spread
from napari_tv.core.solvers import admm_kernels as kernels
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solution, Solver, relative
from napari_tv.core.stencils.operator import normal_symbol

PeriodicProblem: TypeAlias = Problem[Convolution, PointwiseLikelihood, StencilPenalty]


def is_periodic_deblurring(problem: AnyProblem) -> bool:
    """Whether a problem's blur and differences are both diagonal in Fourier space."""
    blur, regulariser = problem.operator, problem.regulariser
    return (
        isinstance(blur, Convolution)
        and blur.shape == blur.domain
        and isinstance(problem.likelihood, PointwiseLikelihood)
        and isinstance(regulariser, StencilPenalty)
        and regulariser.seams is not None
        and regulariser.strengths is None
        and not regulariser.stencil.auxiliaries
        and not problem.terms
        and problem.linear_term is None
    )


class _Sums(NamedTuple):
    """What `kernels.shrink` adds up, of the estimate m of K·u and of its split z."""

    lengths: float
    squares: float
    split_lengths: float
    split_squares: float
    residual: float
    pairing: float


def _depth_factor(transfer: Array) -> float:
    """Return a factor below 1 on ADMM's penalty ρ, if the blur also acts along z.

    A volume has far larger steps than its blurred picture. The rule was set by hand.
    """
    if transfer.ndim < 3 or np.allclose(transfer[:, 0, 0], transfer[0, 0, 0]):
        return 1.0
    return min(1.0, (float(np.mean(np.abs(transfer) ** 2)) / 0.02) ** 0.55)


class _Bounded:
    """The split of an image that has a floor: its state, its target and the newest estimate."""

    def __init__(self, start: Array, floor: Array) -> None:
        self.floor = floor
        self._state = np.maximum(start, floor, order="C")
        self.target = self._state.copy()
        self.image = start

    def step(self, workers: int) -> Array:
        """Step the split, and return the two sums of `kernels.bound`."""
        rows = [array.reshape(len(array), -1) for array in (self._state, self.image, self.target)]
        floors = np.broadcast_to(self.floor.ravel(), len(self.image)).astype(self.image.dtype)
        parts = list(product(range(len(floors)), spans(rows[0].shape[1], workers)))

        def run(part: tuple[int, tuple[int, int]]) -> tuple[float, float]:
            channel, span = part
            return kernels.bound(*(array[channel, slice(*span)] for array in rows), floors[channel])

        return np.sum(spread(run, parts, workers), axis=0)


def _status_of(likelihood: PointwiseLikelihood) -> Array:
    """Return what the kernels know of each sample, or an empty array if all are observed."""
    if likelihood.observed is None:
        return np.zeros(0, np.uint8)
    status = likelihood.observed.view(np.uint8)
    if likelihood.clipped is None:
        return status
    return status + likelihood.clipped  # `kernels.EXACT` becomes `kernels.CLIPPED`


class Admm(Solver):
    """Splits off K·u, and where needed the blurred image and the bounded one; see `admm_kernels`.

    The error is an estimate: the splits' Fenchel gaps, plus their residuals times the distance
    that the iterate would go at its present speed in half as many iterations again. With photon
    counts, whose last stretch is slower, it is as many again.
    """

    stride = 4
    max_iter = 5000

    def __init__(self, problem: PeriodicProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        likelihood, regulariser = problem.likelihood, problem.regulariser
        start = problem.first_guess()
        self._operator = operator = regulariser.differences(start, problem.workers)
        self._counted = regulariser.counted(operator)
        # KᵀK at each frequency. Differences do not see the mean, so it is exactly 0 there.
        self._power = normal_symbol(regulariser.stencil, start.shape[1:], start.dtype)
        self._power.flat[0] = 0
        # The split of K·u: s, t and m in the words of `admm_kernels`.
        self._state, self._target, self._estimate = (operator.dual() for _ in range(3))
        self._flat = operator.primal(1)
        # Plain squares go into the least-squares step. Any other likelihood is split off.
        is_split = likelihood.observed is not None or not likelihood.is_quadratic
        self._data_state = start.copy() if is_split else None
        self._data_target = problem.operator.spectrum(start if is_split else likelihood.data)
        self._spectrum = self._data_target.copy()  # that of u, once an iteration has run
        self._status = _status_of(likelihood)
        self._bounded = None if problem.floor is None else _Bounded(start, problem.floor)
        self._done = 0
        self._last = Measure(math.inf, math.inf)
        # The penalties on the three splits affect only speed. Their factors were set by hand, and
        # did best over a range of blurs and noises. ρ is for K·u, γ for the blurred image, and η
        # for the bounded one.
        rho = 6 * regulariser.weight / float(start.std() or 1) + regulariser.damping
        self._rho = max(rho, 1e-6) * _depth_factor(problem.operator.transfer)
        self._gamma = min(1.0, 0.35 * math.sqrt(self._rho)) if is_split else 1.0
        self._eta = 0.0 if problem.floor is None else self._rho
        # The error looks ahead by this share of the iterations so far.
        self._horizon = 0.5 if likelihood.is_quadratic else 1.0

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return is_periodic_deblurring(problem)

    @classmethod
    def resuming(cls, problem: AnyProblem, control: Control, earlier: Solution) -> Self:
        """Return a solver whose splits agree with an earlier image. u itself is no state."""
        solver = cls(problem, control)
        solver._operator.grid.view(solver._flat[0])[...] = earlier.image
        solver._target[...] = solver._operator.forward(solver._flat, solver._state)
        if solver._data_state is not None:
            solver._data_state[...] = problem.operator.forward(earlier.image)
            solver._data_target = problem.operator.spectrum(solver._data_state)
        if problem.floor is not None:
            solver._bounded = _Bounded(earlier.image, problem.floor)
        return solver

    def advance(self, count: int) -> None:
        """Iterate, and work out the `measure` from the sums that the last iteration gives."""
        for left in range(count, 0, -1):
            checkpoint()
            self._done += 1
            blurred = self._least_squares()
            sums = self._shrink()
            misfit, gap, violation = self._fit(blurred, measured=left == 1)
            gap_of_bound, violation_of_bound = self._bound()
        weight, damping = self.problem.regulariser.weight, self.problem.regulariser.damping
        penalty = weight * sums.lengths + damping / 2 * sums.squares
        at_split = weight * sums.split_lengths + damping / 2 * sums.split_squares
        gap += max(penalty - at_split - self._rho * sums.pairing, 0) + gap_of_bound
        violation += self._rho * sums.residual + violation_of_bound
        objective = misfit + penalty
        gap += violation * self._done * self._horizon
        self._last = Measure(objective, relative(gap, objective))

    def _least_squares(self) -> Array:
        """Update u and the estimate of the differences; return the blurred image's spectrum."""
        blur, operator = self.problem.operator, self._operator
        free_curl = self.problem.regulariser.free_curl
        image = operator.grid.view(self._flat[0])
        operator.adjoint(self._target, self._flat)
        bounded = self._bounded
        # `kernels.solve` takes the bounded image's target by itself only with a free curl.
        if bounded and free_curl:
            self._spectrum = blur.spectrum(bounded.target)
        elif bounded:  # η is ρ, so one transform serves both targets
            image += bounded.target
        pull = blur.spectrum(image)
        # The kernel overwrites `blurred`. `_fit` renews a split's target, but the data's must last.
        blurred = self._data_target.copy() if self._data_state is None else self._data_target
        dtype = operator.dtype
        numbers = np.array([self._gamma, self._rho, self._eta, free_curl], dtype)

        def solve(span: tuple[int, int]) -> None:
            share = slice(*span)
            transfer, power = blur.transfer.ravel()[share], self._power.ravel()[share]
            for spectra in zip(blurred, pull, self._spectrum, strict=True):
                pairs = (spectrum.ravel()[share].view(dtype) for spectrum in spectra)
                kernels.solve(*pairs, transfer.view(dtype), power, numbers)

        spread(solve, spans(self._power.size, operator.workers), operator.workers)
        image[...] = solved = blur.images(pull)
        if bounded:
            bounded.image = blur.images(self._spectrum) if free_curl else solved
        operator.forward(self._flat, self._estimate)
        return blurred

    def _shrink(self) -> _Sums:
        """Step the split of the differences by soft thresholding, and return the kernel's sums."""
        penalty, operator = self.problem.regulariser, self._operator
        damp = 1 / (1 + penalty.damping / self._rho)
        numbers = np.array([penalty.weight / self._rho, damp, penalty.free_curl], operator.dtype)
        norms = len(penalty.stencil.norms)
        fields = [
            field.reshape(norms, -1, field.shape[-1])
            for field in (self._state, self._target, self._estimate)
        ]

        def shrink(span: tuple[int, int]) -> Array:
            sums, scratch = np.zeros(6), np.empty((3, kernels.CHUNK), operator.dtype)
            for rows in zip(*fields, strict=True):
                kernels.shrink(
                    *rows, operator.exists[-1], self._counted, numbers, sums, scratch, *span
                )
            return sums

        return _Sums(*np.sum(spread(shrink, operator.spans(), operator.workers), axis=0))

    def _fit(self, spectrum: Array, *, measured: bool) -> tuple[float, float, float]:
        """Step the split of the blurred image; return the misfit, its gap and its violation.

        `spectrum` is the blurred image's, and is overwritten. The misfit may be left at 0 unless it
        is to be `measured`.
        """
        blur, likelihood = self.problem.operator, self.problem.likelihood
        if self._data_state is None:  # plain squares, which have no split
            misfit = likelihood.value(blur.images(spectrum)) if measured else 0.0
            return misfit, 0.0, 0.0
        blurred = blur.images(spectrum)
        state = self._data_state
        if not likelihood.is_quadratic:  # no kernel has it, so step by its own proximal map
            miss = blurred - likelihood.prox(state, 1 / self._gamma)
            state += kernels.RELAX * miss
            self._data_target = blur.spectrum(2 * likelihood.prox(state, 1 / self._gamma) - state)
            misfit = likelihood.value(blurred) if measured else 0.0
            violation = dot(miss, miss)
            return misfit, violation / 2, self._gamma * violation
        # Squares with unobserved samples. The kernel leaves the next target in `blurred`.
        gamma = self._operator.dtype.type(self._gamma)
        workers = self._operator.workers
        arrays = [array.reshape(-1) for array in (state, blurred, likelihood.data, self._status)]
        sums = spread(
            lambda span: kernels.fit(*(array[slice(*span)] for array in arrays), gamma),
            spans(blurred.size, workers),
            workers,
        )
        self._data_target = blur.spectrum(blurred)
        misfit, violation, unobserved_violation = np.sum(sums, axis=0)
        return misfit / 2, violation / 2, self._gamma * (violation + unobserved_violation)

    def _bound(self) -> tuple[float, float]:
        """Step the split of the bounded image; return its Fenchel gap and the split's residual."""
        if not self._bounded:
            return 0.0, 0.0
        pairing, lag = self._bounded.step(self._operator.workers)
        return self._eta * abs(pairing), self._eta * lag

    def measure(self) -> Measure:
        return self._last

    def image(self) -> Array:
        """Return u, raised to the floor if there is one: the split meets that only in the limit."""
        if self._bounded:
            return np.maximum(self._bounded.image, self._bounded.floor)
        return self.problem.operator.images(self._spectrum.copy())
