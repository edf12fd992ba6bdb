"""The frames of a deblurring task under each kind of noise: what is found, and how it is solved."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.checks import Weighting
from napari_tv.core.arrays.frames import Frame, Frames
from napari_tv.core.arrays.types import Array, Keywords, Shape
from napari_tv.core.bad_pixels.screening import HOT, SATURATED, BadPixels
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods.likelihood import Likelihood
from napari_tv.core.likelihoods.poisson import TINY, Poisson
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.convolution import Convolution, lean_shape
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import workers_for
from napari_tv.core.selection import blur, photons
from napari_tv.core.selection.noise import Noise
from napari_tv.core.solvers import splitting
from napari_tv.core.solvers.admm import Admm
from napari_tv.core.solvers.coarse_to_fine import started
from napari_tv.core.solvers.driver import Run, Solver
from napari_tv.core.solvers.papers.gradient import Fista, Nesterov
from napari_tv.core.solvers.problem import Deblurring, Emission
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy

_MOST_CUT_OFF = 0.1  # of the image, below a given background, without a warning


@dataclass(frozen=True)
class _Part:
    """A frame to deblur, the samples that count and those that are saturated, and its threads."""

    index: int
    frame: Frame
    observed: Array | None
    clipped: Array | None
    write: Callable[[Array], None]
    workers: int

    def normalised(self, value: float) -> Array:
        return ((value - self.frame.offset) / self.frame.scale).astype(self.frame.values.dtype)

    def cut(self, scene: Array) -> Array:
        return scene[tuple(map(slice, self.frame.values.shape))]


@dataclass
class GaussianDeblurring:
    """Frames under Gaussian noise. `choose` sets the weight and the damping."""

    run: Run
    prior: Prior
    bad: BadPixels
    psf: Array
    domain: Shape
    nonnegative: bool
    weight: float = 0.0
    damping: float = 0.0

    def choose(
        self, seen: Frames, weighting: Weighting, damping: float | None, even: Array | None
    ) -> list[Finding]:
        """Take the weight and the damping, or find those that are None from the `seen` frames."""
        weight, smoothing, level = weighting
        if weight is not None and damping is not None:
            self.weight, self.damping = weight, damping
            return []
        spectrum = blur.fit(seen, self.psf, level, even)
        unit, found = self._unit(spectrum.found), spectrum.found.findings()
        if weight is None and spectrum.is_denoised:
            found.append(findings.DENOISED_INPUT())
        if weight is None:
            weight = smoothing * spectrum.weight(self.prior.model, seen.channels) / unit
        self.weight, self.damping = weight, spectrum.damping / unit if damping is None else damping
        return found

    def _unit(self, noise: Noise) -> float:
        """Return least squares over this likelihood."""
        return 1.0

    @property
    def parameters(self) -> Keywords:
        """What was used, ready for JSON."""
        return {"damping": self.damping, "nonnegative": self.nonnegative}

    def solve(self, index: int, workers: int) -> bool:
        """Deblur one frame, and return whether any of it is known."""
        run, frames = self.run, self.prior.frames.holding(self.bad.image)
        frame = frames.load(index, run.control.precision(frames.precision))
        if frame is None or frame.is_flat(1):
            frames.pass_through(index, run.out)
            return frame is not None
        observed = self.bad.observed(frames, index, frame.missing, HOT)
        clipped = self.bad.where(frames, index, SATURATED)
        write = frames.writer(frame, frames.part(run.out, index))
        self._drive(_Part(index, frame, observed, clipped, write, workers))
        return True

    def with_misfit(self, result: Result) -> Result:
        """Return the result with its misfit, if the likelihood has one of its own."""
        return result

    def _drive(self, part: _Part) -> None:
        squares, scale = self._on_the_domain(part), part.frame.scale
        floor = part.normalised(0) if self.nonnegative else None
        solver = self._solver(part, squares, squares.data, self.weight / scale, self.damping, floor)
        self.run.drive(solver, part.index, lambda u: part.write(part.cut(u)), scale)

    def _on_the_domain(self, part: _Part) -> Squares:
        """Return the frame, carried on over the domain, and with a guess where it is missing."""
        values, missing, observed = part.frame.values, part.frame.missing, part.observed
        beyond = [(0, 0), *((0, extra) for extra in np.subtract(self.domain, values.shape[1:]))]
        if observed is None and (part.clipped is not None or values.shape[1:] != self.domain):
            observed = np.ones(values.shape, bool)
        masks = (None if x is None else np.pad(x, beyond) for x in (observed, part.clipped))
        values = values if missing is None else guesses.filled(values, missing)
        return Squares(guesses.extended(values, self.domain), *masks)

    def _solver(
        self,
        part: _Part,
        likelihood: Likelihood,
        start: Array,
        weight: float,
        damping: float,
        floor: Array | None,
    ) -> Solver:
        control, model, stencil = self.run.control, self.prior.model, self.prior.stencil
        operator = Convolution(
            self.psf, self.domain, start.dtype, workers=workers_for(start.size, part.workers)
        )
        terms = operator, likelihood, stencil, start, self.prior.frames.shape
        problem = Deblurring(*terms, weight, damping, model.free_curl, floor, part.workers)
        if control.solver == "fista":
            return Fista(problem)
        if control.solver == "nesterov":
            return Nesterov(problem, control.tol)
        if stencil.auxiliaries:
            return splitting.of_deblurring(problem, model.order)
        return Admm(problem)


@dataclass
class PoissonDeblurring(GaussianDeblurring):
    """Frames under photon noise."""

    given: photons.GivenDetector = field(kw_only=True)
    detector: photons.Detector = field(init=False)
    _misfits: dict[int, Array] = field(default_factory=dict)

    def choose(
        self, seen: Frames, weighting: Weighting, damping: float | None, even: Array | None
    ) -> list[Finding]:
        choice, found = photons.choose(seen, self.psf, self.given, nonnegative=self.nonnegative), []
        self.detector, noise = choice.detector, choice.noise
        self.nonnegative = self.detector.background >= 0
        if not self.prior.model.gradient:  # the detector's noise counts, and not the spectrum's
            found = super().choose(seen, weighting, damping, even)
            found = [x for x in found if findings.DENOISED_INPUT.among([x])]
        elif self.run.control.stops_early:
            self.weight = 0.0
        elif weighting.weight is None:
            self.weight = weighting.smoothing * choice.weight
            if blur.fit(seen, self.psf, None, None).is_denoised:
                found.append(findings.DENOISED_INPUT())
        else:
            self.weight = weighting.weight
        if not found and (choice.too_wide or choice.too_narrow):  # it needs the noise to judge by
            found.append(findings.PSF_TOO_WIDE() if choice.too_wide else findings.PSF_TOO_NARROW())
        if choice.cut_off > _MOST_CUT_OFF:
            facts = {"share": choice.cut_off, "background": self.detector.background}
            found.append(findings.BELOW_BACKGROUND(**facts))
        detector = findings.DETECTOR(**self.detector._asdict())
        return [*(noise.findings() if noise else ()), detector, *found]

    def _unit(self, noise: Noise) -> float:
        return noise.level**2 / self.detector.gain or 1.0

    @property
    def parameters(self) -> Keywords:
        return super().parameters | {"noise_model": "poisson", **self.detector._asdict()}

    def _drive(self, part: _Part) -> None:
        zero = part.normalised(self.detector.offset)
        floor = part.normalised(self.detector.background)
        drive = self._drive_by_gradient if self.prior.model.gradient else self._drive_by_splitting
        with forecast.portion(0.97):  # the rest, about one convolution, is the misfit
            counts, mean = drive(part, zero, floor)
        photon = self.detector.gain / part.frame.scale
        # In roots, since few photons are skewed.
        misfit = np.sqrt(counts.clip(0) / photon + 3 / 8) - np.sqrt(mean.clip(0) / photon + 1 / 8)
        if part.observed is not None:
            misfit[~part.observed] = np.nan
        self._misfits[part.index] = 2 * misfit

    def _drive_by_gradient(self, part: _Part, zero: Array, floor: Array) -> tuple[Array, Array]:
        """Solve for the light above the `floor`, and return the counts and their fitted mean."""
        frames, frame, gradient = self.prior.frames, part.frame, self.prior.model.gradient
        assert gradient is not None
        counts = np.maximum(frame.values - zero, 0, out=frame.values)
        dark, workers = (
            max(float((floor - zero).flat[0]), TINY),
            workers_for(counts.size, part.workers),
        )
        likelihood = Poisson(counts, dark, part.observed, part.clipped)
        control, is_periodic = self.run.control, self.domain == frames.shape
        whole = self.domain if is_periodic else lean_shape(frames.shape, self.psf.shape)
        problem = Emission(
            self.psf, whole, likelihood, gradient, self.weight, frames.steps, workers
        )
        most = 1 if self.run.cancelled else 8 * min(control.max_iter or 100, 100)
        solver = (
            RichardsonLucy(problem) if control.stops_early else started(problem, self.domain, most)
        )
        self.run.drive(
            solver, part.index, lambda u: part.write(part.cut(u) + floor), frame.scale**0.5
        )
        scene, problem = solver.image(), solver.problem
        del solver
        return counts, problem.operator.forward(scene) + problem.likelihood.background

    def _drive_by_splitting(self, part: _Part, zero: Array, floor: Array) -> tuple[Array, Array]:
        """Do the same for a stencil. Times the mean count, the likelihood curves as squares do."""
        squares, scale = self._on_the_domain(part), part.frame.scale
        counts = (squares.data - zero).clip(0)
        level = max(float(part.cut(counts).mean()), TINY)
        likelihood = Poisson(counts, -zero, squares.observed, squares.clipped, level)
        weights = self.weight * level, self.damping * level * scale
        solver = self._solver(part, likelihood, squares.data, *weights, floor)
        self.run.drive(
            solver, part.index, lambda u: part.write(part.cut(u)), (scale / level) ** 0.5
        )
        operator = Convolution(self.psf, self.domain, counts.dtype, self.prior.frames.shape)
        return part.frame.values - zero, operator.forward(solver.image()) - zero

    def with_misfit(self, result: Result) -> Result:
        out = np.zeros_like(self.run.out)
        for index, misfit in self._misfits.items():
            self.prior.frames.part(out, index)[...] = misfit
        return replace(result, misfit=out)
