"""The problems of deblurring, one for each frame, under Gaussian or photon noise."""

import math
from functools import partial

import numpy as np

from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.frames import Frame
from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.screening import HOT, PADDING, SATURATED
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods.likelihood import PointwiseLikelihood
from napari_tv.core.likelihoods.poisson import TINY, Poisson
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.convolution import Convolution, lean_shape
from napari_tv.core.problem import AnyProblem, Problem
from napari_tv.core.psf import measured
from napari_tv.core.regularisers.penalties import RootPenalty, StencilPenalty
from napari_tv.core.runtime.threads import workers_for
from napari_tv.core.selection.uncertainty.blurred import BlurBootstrap
from napari_tv.core.selection.uncertainty.bootstrap import Bootstrap, Experiment, restoring
from napari_tv.core.selection.uncertainty.simulation import Photons, SimulatedDetector
from napari_tv.core.solvers.solver import Solution
from napari_tv.core.tasks.checking import Evidence
from napari_tv.core.tasks.deblur import specks
from napari_tv.core.tasks.deblur.load import BlurredImage
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.parts import FrameParts, Part
from napari_tv.core.tasks.settings import chosen, given


class GaussianFrames(FrameParts):
    """Poses ``½‖psf ∗ u − frame‖² + weight · R(u)`` on a periodic domain around the frame."""

    def __init__(self, data: BlurredImage, settings: DeblurSettings) -> None:
        super().__init__(data.prior.frames.with_image(data.bad.cleaned), settings.control)
        psf_scale = given(settings.psf_scale) or 1.0
        self.psf = measured.scaled(data.given_psf, psf_scale)
        self._psf = data.scaled_psf(psf_scale)
        self._domain = data.domain_for(self._psf, settings)
        self.samples = math.prod(self._domain) * self.frames.channels
        self._data = data
        self._settings = settings
        self._squared_misfits: list[float] = []

    def stays_as_it_is(self, frame: Frame) -> bool:
        """Whether a frame is constant, or there is neither a blur nor a weight."""
        settings = self._settings
        is_idle = self._psf.size == 1 and not (settings.weight or settings.damping)
        return is_idle or super().stays_as_it_is(frame)

    def pose_frame(self, index: int, frame: Frame, workers: int) -> Part:
        settings = self._settings
        squares = self._squares_on_the_domain(index, frame)
        penalty = self._penalty(chosen(settings.weight) / frame.scale, chosen(settings.damping))
        floor = _normalised(0, frame) if settings.nonnegative else None
        problem = self._problem(squares, penalty, squares.data, floor, workers)
        write = self.writer(index, frame, workers)
        # The misfit of one frame stands for all, since it takes one more convolution.
        is_reviewed = index == self.frames.count // 2
        review = partial(self._review, index, frame) if is_reviewed else None
        return Part(problem, lambda scene: write(cropped(scene, frame)), frame.scale, review)

    def bootstrap(self, index: int, frame: Frame, workers: int) -> Bootstrap:
        detector = self._detector(frame)
        experiment = Experiment(
            self.pose_frame(index, frame, workers).problem,
            restoring(self._settings.control),
            detector.with_noise,
            partial(self.frames.difference, scale=frame.scale),
            index,
        )
        return BlurBootstrap(experiment, self.frames.shape, self.frames.steps, frame.scale)

    def _detector(self, frame: Frame) -> SimulatedDetector:
        """Return what gives simulated measurements the noise of a frame's own."""
        return SimulatedDetector(chosen(self._settings.measured_noise), frame)

    def _review(self, index: int, frame: Frame, solution: Solution) -> None:
        """Note what a frame's solution leaves unexplained."""
        self._note_misfit(index, frame, solution.problem, cropped(solution.predicted(), frame))

    def _note_misfit(self, index: int, frame: Frame, problem: AnyProblem, mean: Array) -> None:
        """Keep the mean squared distance of a frame's samples from their fitted `mean`."""
        residual = cropped(problem.measurements, frame) - mean
        counts = cropped(problem.observed, frame)
        if (clipped := problem.likelihood.clipped) is not None:
            counts = counts & ~cropped(clipped, frame)
        residual *= counts
        squared = dot(residual, residual) / (int(np.count_nonzero(counts)) or 1)
        self._squared_misfits.append(squared * frame.scale**2)

    def evidence(self) -> Evidence:
        misfit = math.sqrt(max(self._squared_misfits, default=0.0))
        return Evidence(self.frames, self.out, misfit=misfit)

    def _observed(self, index: int, frame: Frame) -> Array | None:
        """Return the samples of a frame that are neither missing nor hot; None for all."""
        return self._data.bad.observed(self.frames, index, frame.missing, HOT)

    def _squares_on_the_domain(self, index: int, frame: Frame) -> Squares:
        """Return a frame's likelihood, with guesses that do not count where there are no data."""
        values, domain = frame.values, self._domain
        observed = self._observed(index, frame)
        clipped = self._data.bad.where(self.frames, index, SATURATED)
        if observed is None and (clipped is not None or values.shape[1:] != domain):
            observed = np.ones(values.shape, bool)
        beyond = [(0, 0), *((0, extra) for extra in np.subtract(domain, values.shape[1:]))]
        if frame.missing is not None:
            values = guesses.filled(values, frame.missing)
            clipped = None if clipped is None else clipped & ~frame.missing
        return Squares(
            guesses.extended(values, domain),
            None if observed is None else np.pad(observed, beyond),
            None if clipped is None else np.pad(clipped, beyond),
        )

    def _penalty(self, weight: float, damping: float) -> StencilPenalty:
        """Return the regulariser, cut halfway between the frame's end and the domain's."""
        prior = self._data.prior
        sizes = zip(self.frames.shape, self._domain, strict=True)
        return StencilPenalty(
            prior.stencil,
            weight,
            damping=damping,
            free_curl=prior.model.free_curl,
            order=prior.model.order,
            seams=tuple((side + size) // 2 if side < size else -1 for side, size in sizes),
        )

    def _problem(
        self,
        likelihood: PointwiseLikelihood,
        penalty: StencilPenalty,
        start: Array,
        floor: Array | None,
        workers: int,
    ) -> AnyProblem:
        """Put a likelihood on the whole domain under the blur."""
        threads = workers_for(start.size, workers)
        blur = Convolution(self._psf, self._domain, start.dtype, workers=threads)
        return Problem(blur, likelihood, penalty, floor=floor, start=start, workers=workers)

    def check(self) -> list[Finding]:
        found = super().check()
        if self._settings.nonnegative:
            np.maximum(self.out, 0, out=self.out)  # exactly, whatever the rounding
        self._data.bad.put_back(self.out, PADDING)
        return found + self._data.bad.findings()


class PhotonFrames(GaussianFrames):
    """Poses deblurring under Poisson's likelihood, for scenes never below the background."""

    def __init__(self, data: BlurredImage, settings: DeblurSettings) -> None:
        super().__init__(data, settings)
        self._misfits: dict[int, Array] = {}

    def pose_frame(self, index: int, frame: Frame, workers: int) -> Part:
        zero = _normalised(chosen(self._settings.offset), frame)  # the value of no photons
        floor = _normalised(chosen(self._settings.background), frame)
        if self._data.prior.model.gradient:
            return self._under_a_smooth_model(index, frame, zero, floor, workers)
        return self._under_a_stencil(index, frame, zero, floor, workers)

    def _detector(self, frame: Frame) -> SimulatedDetector:
        settings = self._settings
        photons = Photons(chosen(settings.gain), chosen(settings.offset))
        return SimulatedDetector(chosen(settings.measured_noise), frame, photons)

    def _under_a_smooth_model(
        self, index: int, frame: Frame, zero: Array, floor: Array, workers: int
    ) -> Part:
        """Pose the problem for the light above the `floor`, as Good's roughness needs."""
        data, shape = self._data, self.frames.shape
        assert data.prior.model.gradient is not None
        counts = np.maximum(frame.values - zero, 0, out=frame.values)
        dark_count = max(float((floor - zero).flat[0]), TINY)
        clipped = data.bad.where(self.frames, index, SATURATED)
        domain = shape if self._domain == shape else lean_shape(shape, self._psf.shape)
        threads = workers_for(counts.size, workers)
        problem = Problem(
            Convolution(self._psf, domain, counts.dtype, shape, threads),
            Poisson(counts, dark_count, self._observed(index, frame), clipped),
            RootPenalty(
                data.prior.model.gradient, chosen(self._settings.weight), self.frames.steps
            ),
            workers=threads,
        )
        write = self.writer(index, frame, workers)

        def store(light: Array) -> None:
            write(cropped(light, frame) + floor)

        return Part(problem, store, frame.scale**0.5, partial(self._review, index, frame))

    def _under_a_stencil(
        self, index: int, frame: Frame, zero: Array, floor: Array, workers: int
    ) -> Part:
        """Pose the problem times the mean count, so that the likelihood curves as squares do."""
        squares = self._squares_on_the_domain(index, frame)
        counts = (squares.data - zero).clip(0)
        level = max(float(cropped(counts, frame).mean()), TINY)
        likelihood = Poisson(counts, -zero, squares.observed, squares.clipped, level)
        weight, damping = chosen(self._settings.weight), chosen(self._settings.damping)
        penalty = self._penalty(weight * level, damping * level * frame.scale)
        write = self.writer(index, frame, workers)
        return Part(
            self._problem(likelihood, penalty, squares.data, floor, workers),
            lambda scene: write(cropped(scene, frame)),
            (frame.scale / level) ** 0.5,
            partial(self._review, index, frame),
        )

    def _note_misfit(self, index: int, frame: Frame, problem: AnyProblem, mean: Array) -> None:
        """Also keep the counts less their fitted mean, in standard deviations of the noise.

        Few photons are skewed, so both go through Anscombe's transform, ``2·√(n + 3/8)``. For the
        mean it is ``2·√(m + 1/8)``, which is what that comes to on average.
        """
        super()._note_misfit(index, frame, problem, mean)
        photon = chosen(self._settings.gain) / frame.scale
        counts = cropped(problem.measurements, frame)
        mean = mean.clip(0)
        misfit = np.sqrt(counts / photon + 3 / 8) - np.sqrt(mean / photon + 1 / 8)
        misfit[~cropped(problem.observed, frame)] = np.nan
        self._misfits[index] = 2 * misfit

    def check(self) -> list[Finding]:
        self.misfit = np.zeros_like(self.out)
        for index, misfit in self._misfits.items():
            self.frames.part(self.misfit, index)[...] = misfit
        gain, offset = chosen(self._settings.gain), chosen(self._settings.offset)
        return super().check() + specks.in_empty_areas(self.frames, self.out, gain, offset)


def frames_for(data: BlurredImage, settings: DeblurSettings) -> GaussianFrames:
    """Return the problems of an image under the noise that its settings name."""
    return (PhotonFrames if settings.counts_photons else GaussianFrames)(
        data.under(settings), settings
    )


def _normalised(value: float, frame: Frame) -> Array:
    """Return a pixel value in a frame's own units, for each of its channels."""
    return ((value - frame.offset) / frame.scale).astype(frame.values.dtype)


def cropped(scene: Array, frame: Frame) -> Array:
    """Return the corner of the domain that a frame takes."""
    return scene[tuple(map(slice, frame.values.shape))]
