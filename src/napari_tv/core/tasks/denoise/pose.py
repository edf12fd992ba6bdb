"""The problems of denoising: one for each frame, or for each series of frames in time."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import angles
from napari_tv.core.arrays.frames import Frame
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.screening import HOT, PADDING, SATURATED
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods import rician
from napari_tv.core.problem import AnyProblem, DenoisingProblem, denoising
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.forecast import Checks
from napari_tv.core.selection import noise_map
from napari_tv.core.selection.uncertainty.bootstrap import Bootstrap, Experiment, restoring
from napari_tv.core.selection.uncertainty.regions import BlockErrors
from napari_tv.core.selection.uncertainty.simulation import SimulatedDetector
from napari_tv.core.series.coupling import TIME_MODELS, CoupledFrames, along
from napari_tv.core.solvers.driver import error_history
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.solver import Control, Solution
from napari_tv.core.tasks.checking import Evidence
from napari_tv.core.tasks.denoise import movement
from napari_tv.core.tasks.denoise.load import NoisyImage
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.parts import FrameParts, Part, Parts
from napari_tv.core.tasks.settings import chosen

_LARGE = 2**22  # samples; the time left for such a frame comes from a pilot solve
_PILOT_SHARE = 0.02  # of its samples


class NoisyFrames(FrameParts):
    """Poses ``½‖u − frame‖² + weight · R(u)``, without the frame's missing and bad pixels."""

    def __init__(self, data: NoisyImage, settings: DenoiseSettings) -> None:
        """Lay the chosen model on the frames; on whole series of them, if time has a weight."""
        self._settings = settings
        self._bad = data.bad
        self._weight = chosen(settings.weight)
        self._time_weight = chosen(settings.time_weight) if data.may_couple_frames else 0.0
        frames = data.frames.with_image(data.bad.cleaned)
        if self._time_weight:
            frames = frames.as_series(*data.axes.time)
        self._prior = data.priors[settings.model].with_frames(frames)
        super().__init__(frames, settings.control)
        self._shifts = movement.shifts_of(self.out, settings)
        if settings.motion is not None:
            shifts = settings.motion.shifts
            self.shifts = shifts.reshape(
                *(n for n in shifts.shape[:-2] if n > 1), *shifts.shape[-2:]
            )

    def stays_as_it_is(self, frame: Frame) -> bool:
        if self._time_weight:
            return frame.is_flat(1)
        return not self._weight or frame.is_flat(self._prior.model.order)

    def pose_frame(self, index: int, frame: Frame, workers: int) -> Part | None:
        problem = self._without_time(index, frame, workers)
        write = self.writer(index, frame, workers)
        if not self._time_weight:
            return Part(problem, write, frame.scale)
        problem, to_series = self._in_time(index, problem, self._time_weight / frame.scale)
        if not problem.regulariser.weight:  # dropping the weak components was all there was to do
            write(to_series(problem.measurements))
            return None
        return Part(problem, lambda image: write(to_series(image)), frame.scale)

    def _in_time(self, index: int, frames: DenoisingProblem, time_weight: float) -> CoupledFrames:
        """Pose the time model on a series, along its motion if that is followed."""
        time_model = TIME_MODELS[self._settings.time_model]
        if self._shifts is None or not self._shifts[index].any():
            return time_model.pose(frames, time_weight)
        shifts = self._shifts[index]
        if shifts.shape[1] > len(self.frames.steps):  # the frames lack their axes of length 1
            shifts = shifts[:, np.array(self._prior.sides) > 1]
        return along(shifts, frames, time_model, time_weight)

    def _without_time(self, index: int, frame: Frame, workers: int) -> DenoisingProblem:
        """Return a frame's problem with the spatial regulariser alone."""
        observed = self._bad.observed(self.frames, index, frame.missing, HOT, SATURATED)
        penalty = self._prior.penalty(index, self._weight / frame.scale)
        if (levels := self._noise_map(index)) is not None:
            others = 1 if penalty.strengths is None else penalty.strengths
            shape = (len(penalty.stencil.norms), *levels.shape)
            penalty = replace(penalty, strengths=np.broadcast_to(others * levels, shape))
        return denoising(frame.values, penalty, observed, workers)

    def _noise_map(self, index: int) -> Array | None:
        """Return the factor on the weight at each pixel of a frame, if that follows the noise."""
        return noise_map.of_frame(self.frames, index) if self._settings.follows_the_noise else None

    def bootstrap(self, index: int, frame: Frame, workers: int) -> Bootstrap:
        noise = chosen(self._settings.measured_noise)
        detector = SimulatedDetector(noise, frame, noise_map=self._noise_map(index))
        experiment = Experiment(
            self._without_time(index, frame, workers),
            partial(self._restore_again, index, self._time_weight / frame.scale),
            detector.with_noise,
            partial(self._error_of, frame),
            index,
        )
        return Bootstrap(experiment)

    def _restore_again(
        self, index: int, time_weight: float, problem: AnyProblem, factor: float
    ) -> Solution:
        """Solve a problem `_without_time` as the run does, at a factor on its weights."""
        coupled = CoupledFrames(problem)
        if time_weight:
            coupled = self._in_time(index, problem, time_weight)
        image = coupled.problem.measurements
        if coupled.problem.regulariser.weight:
            image = restoring(self._settings.control)(coupled.problem, factor).image
        return Solution(problem, coupled.to_series(image))

    def _error_of(self, frame: Frame, image: Array, truth: Array) -> Array:
        """Return one solution for a frame less another, as the output would hold the two."""
        settings = self._settings
        if settings.noise_model != "rician" and not settings.period:
            return self.frames.difference(image, truth, frame.scale)
        restored, true = np.empty((2, *self.frames.part(self.out, 0).shape), self.out.dtype)
        self.frames.restore(frame, image, restored)
        self.frames.restore(frame, truth, true)
        if settings.period:
            return angles.values_of(restored * true.conj(), settings.period, centre=0)
        for magnitudes in (restored, true):
            rician.remove_floor(magnitudes, chosen(settings.noise_level), chosen(settings.coils))
        return restored - true

    def pilot(self, problem: AnyProblem, control: Control) -> Checks | None:
        """Solve the middle of a very large frame, which tells the pace and the error's course."""
        data, penalty = problem.measurements, problem.regulariser
        is_usual = control.solver == "auto" and not self._time_weight
        if data.size < _LARGE or not is_usual or not forecast.is_watched():
            return None
        box = [slice(None)]
        for size in data.shape[1:]:
            side = max(round(size * _PILOT_SHARE ** (1 / (data.ndim - 1))), min(size, 16))
            box.append(slice((size - side) // 2, (size + side) // 2))
        middle = data[tuple(box)].copy()
        small = denoising(middle, replace(penalty, strengths=None), workers=problem.workers)
        with forecast.portion(middle.size / data.size):
            return error_history(primal_dual(small), control.tol, control.max_iter)

    def check(self) -> list[Finding]:
        found = super().check()
        if self._settings.noise_model == "rician":
            level, coils = chosen(self._settings.noise_level), chosen(self._settings.coils)
            rician.remove_floor(self.out, level, coils)
            kind = findings.RICIAN_FLOOR if coils == 1 else findings.COILS_FLOOR
            found.append(kind(level=level, coils=coils))
        self._bad.put_back(self.out, SATURATED, PADDING)
        if self._settings.stabilise:
            self.out[...] = movement.steadied(self.out, self._settings)
        return found + self._bad.findings()


class WrappedFrames(Parts):
    """Denoises values that wrap around as points on a circle, and gives the points' angles."""

    def __init__(self, data: NoisyImage, settings: DenoiseSettings) -> None:
        self._points = points = NoisyFrames(data, settings)
        self._settings = settings
        out = np.zeros(points.out.shape, points.frames.precision)
        super().__init__(out, points.count, points.samples)
        self.shifts = points.shifts

    def pose(self, index: int, workers: int = 1) -> Part | None:
        part = self._points.pose(index, workers)
        if part is None:
            self._write_angles(index)
            return None

        def store(image: Array) -> None:
            part.store(image)
            self._write_angles(index)

        return replace(part, store=store)

    def write_uncertainty(self, index: int, workers: int = 1) -> BlockErrors:
        points = self._points
        block_errors = points.write_uncertainty(index, workers)
        points.frames.part(self.out, index)[...] = points.frames.part(points.out, index).real
        return block_errors

    def _write_angles(self, index: int) -> None:
        frames, settings = self._points.frames, self._settings
        points = frames.part(self._points.out, index)
        values = angles.values_of(points, chosen(settings.period), settings.wrap_centre)
        frames.part(self.out, index)[...] = values

    def pilot(self, problem: AnyProblem, control: Control) -> Checks | None:
        return self._points.pilot(problem, control)

    def evidence(self) -> Evidence | None:
        return self._points.evidence()

    def check(self) -> list[Finding]:
        found = self._points.check()
        if self._settings.stabilise:
            for index in range(self.count):
                self._write_angles(index)
        return found
