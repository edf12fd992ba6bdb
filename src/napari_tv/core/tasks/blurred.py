"""The frames of a deblurring task under each kind of noise: what is found, and how it is solved."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_tv.core.automatic import blur, photons
from napari_tv.core.automatic.noise import Noise
from napari_tv.core.bad_pixels.screening import HOT, SATURATED, BadPixels
from napari_tv.core.data_terms.blur import Blur
from napari_tv.core.data_terms.photons import PhotonBlur, Photons
from napari_tv.core.driver import Run, Solver
from napari_tv.core.errors import InputWarning, warn
from napari_tv.core.frames import Frame, Frames
from napari_tv.core.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.solvers import splitting
from napari_tv.core.solvers.admm import Admm
from napari_tv.core.solvers.gradient import Fista, Nesterov
from napari_tv.core.solvers.lbfgs import Lbfgs
from napari_tv.core.solvers.problem import Deblurring
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy
from napari_tv.core.types import Array, Shape

_NO_NOISE = (
    "Hardly any noise is left to judge the weight by, so the result may be too sharp. "
    "If the image was denoised, deblur the raw one instead: that removes the noise too."
)


@dataclass
class Blurred:
    """Frames under Gaussian noise. `choose` sets the weight and the damping."""

    run: Run
    prior: Prior
    bad: BadPixels
    psf: Array
    domain: Shape
    nonnegative: bool
    weight: float = 0.0
    damping: float = 0.0
    noise: Noise | None = None

    def choose(
        self,
        seen: Frames,
        weight: float | None,
        factor: float,
        level: float | None,
        damping: float | None,
    ) -> None:
        """Take the weight and the damping, or find those that are None from the `seen` frames."""
        damping = damping if self.prior.model.name == "j" else 0.0
        if weight is None or damping is None:
            spectrum = blur.fit(seen, self.psf, level)
            if weight is None and spectrum.is_denoised:
                warn(InputWarning(_NO_NOISE))
            unit, self.noise = self._unit(spectrum.found), spectrum.found
            found = factor * spectrum.weight(self.prior.model, seen.channels) / unit
            weight = found if weight is None else weight
            damping = spectrum.damping / unit if damping is None else damping
        self.weight, self.damping = weight, damping

    def _unit(self, noise: Noise) -> float:
        """Return least squares over this data term."""
        return 1.0

    @property
    def parameters(self) -> dict[str, Any]:
        """What was used, ready for JSON."""
        return {"damping": self.damping, "nonnegative": self.nonnegative}

    def solve(self, index: int, workers: int) -> bool:
        """Deblur one frame, and return whether any of it is known."""
        run, frames = self.run, self.prior.frames.holding(self.bad.image)
        frame = frames.load(index, run.control.precision(frames.precision))
        if frame is None or frame.is_flat(1):
            frames.pass_through(index, run.out)
            return frame is not None
        flaws = [self.bad.where(frames, index, label) for label in (HOT, SATURATED)]
        self._drive(frame, index, flaws[0], flaws[1], workers)
        return True

    def _drive(
        self, frame: Frame, index: int, hot: Array | None, clipped: Array | None, workers: int
    ) -> None:
        term = Blur(frame.values, self.psf, self.domain, frame.missing, hot, clipped, workers)
        floor = _normalised(frame, 0) if self.nonnegative else None
        solver = self._solver(term, self.weight / frame.scale, self.damping, floor, workers)
        write = self._writer(frame, index)
        self.run.drive(solver, index, lambda u: write(u[term.window]), frame.scale)

    def _writer(self, frame: Frame, index: int) -> Any:
        return self.prior.frames.writer(frame, self.prior.frames.part(self.run.out, index))

    def _solver(
        self, term: Blur, weight: float, damping: float, floor: Array | None, workers: int
    ) -> Solver:
        control, stencil, is_j = self.run.control, self.prior.stencil, self.prior.model.name == "j"
        problem = Deblurring(stencil, term, weight, damping, is_j, floor, workers)
        if control.solver == "fista":
            return Fista(problem)
        if control.solver == "nesterov":
            return Nesterov(problem, control.tol)
        if stencil.auxiliaries:
            return splitting.of_deblurring(problem, self.prior.model.order)
        return Admm(problem)


@dataclass
class Counted(Blurred):
    """Frames under photon noise.

    Attributes
    ----------
    given
        The gain, the offset and the background; None for those to be found.
    """

    given: tuple[float | None, float | None, float | None] = (None, None, None)
    detector: photons.Detector = field(init=False)
    _misfits: dict[int, Array] = field(default_factory=dict)

    def choose(
        self,
        seen: Frames,
        weight: float | None,
        factor: float,
        level: float | None,
        damping: float | None,
    ) -> None:
        sample = photons.sample_of(seen)
        self.detector, noise = photons.calibrate(sample, self.psf, *self.given)
        if self.run.control.solver == "richardson_lucy":
            self.weight = 0.0
        elif self.prior.model.name != "good":
            super().choose(seen, weight, factor, level, damping)
        elif weight is None:
            self.weight = factor * photons.weight(sample, self.psf, seen.steps, self.detector)
        else:
            self.weight = weight
        self.noise = noise

    def _unit(self, noise: Noise) -> float:
        return noise.level**2 / self.detector.gain or 1.0

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {"noise_model": "poisson", **self.detector._asdict()}

    def _drive(
        self, frame: Frame, index: int, hot: Array | None, clipped: Array | None, workers: int
    ) -> None:
        zero, floor = (_normalised(frame, x) for x in self.detector[1:])
        write, gaps = self._writer(frame, index), [x for x in (frame.missing, hot) if x is not None]
        solver: Solver
        if self.prior.model.name == "good":
            counts = np.maximum(frame.values - zero, 0, out=frame.values)
            unseen = np.logical_or.reduce(gaps) if gaps else None
            dark = float((floor - zero).flat[0])
            term = Photons(counts, dark, self.psf, self.domain, unseen, clipped, workers)
            plain = self.run.control.solver == "richardson_lucy"
            solver = (
                RichardsonLucy(term) if plain else Lbfgs(term, self.weight, self.prior.frames.steps)
            )
            self.run.drive(solver, index, lambda u: write(u[term.window] + floor), frame.scale**0.5)
            scene = solver.image()
            del solver
            mean = term.mean(scene)
        else:
            split = PhotonBlur(
                frame.values, self.psf, self.domain, frame.missing, hot, clipped, workers
            )
            split.count_from(zero)
            damping = self.damping * split.level * frame.scale
            solver = self._solver(split, self.weight * split.level, damping, floor, workers)
            scale = (frame.scale / split.level) ** 0.5
            self.run.drive(solver, index, lambda u: write(u[split.window]), scale)
            counts, mean = frame.values - zero, split.forward(solver.image())[split.window] - zero
        photon = self.detector.gain / frame.scale
        # In roots, since few photons are skewed.
        misfit = 2 * (
            np.sqrt(counts.clip(0) / photon + 3 / 8) - np.sqrt(mean.clip(0) / photon + 1 / 8)
        )
        for gap in gaps:
            misfit[gap] = np.nan
        self._misfits[index] = misfit

    def judged(self, result: Result) -> Result:
        """Return the result with its misfit in units of the noise, and with what was found."""
        out, notes = np.zeros_like(self.run.out), [str(self.detector), *result.notes]
        for index, misfit in self._misfits.items():
            self.prior.frames.part(out, index)[...] = misfit
        if result.converged and (excess := np.nanstd(out)) > 1.3:
            notes.append(f"The misfit is {excess:.2g} times the noise, so check the PSF.")
        return replace(result, misfit=out, notes=tuple(notes))


def _normalised(frame: Frame, value: float) -> Array:
    return ((value - frame.offset) / frame.scale).astype(frame.values.dtype)
