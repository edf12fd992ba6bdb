"""The problems of MRI reconstruction: one for each slice, with all of its coils and frames."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames, precision_of
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.message import Message
from napari_tv.core.mri import calibration, delays
from napari_tv.core.mri.samples import Samples, is_centred_on_corner
from napari_tv.core.operators.coils import Encoding
from napari_tv.core.operators.fourier import Cartesian
from napari_tv.core.operators.nonuniform import NonCartesian
from napari_tv.core.operators.phase import OutOfPhase
from napari_tv.core.operators.scaled import Scaled
from napari_tv.core.operators.terms import SumOfLengths, Term
from napari_tv.core.problem import AnyProblem, Problem
from napari_tv.core.regularisers.penalties import RidgePenalty, StencilPenalty
from napari_tv.core.regularisers.time import TimeDifference
from napari_tv.core.regularisers.wavelets import Wavelets
from napari_tv.core.selection import mri
from napari_tv.core.selection.uncertainty.bootstrap import Experiment, Restore, restoring
from napari_tv.core.selection.uncertainty.regions import BlockErrors
from napari_tv.core.selection.uncertainty.simulation import SimulatedCoils
from napari_tv.core.selection.uncertainty.undersampled import ScanBootstrap
from napari_tv.core.solvers.solver import Solution
from napari_tv.core.tasks.checking import Evidence
from napari_tv.core.tasks.parts import Part, Parts
from napari_tv.core.tasks.reconstruct.load import LoadedScan
from napari_tv.core.tasks.reconstruct.settings import ReconstructSettings
from napari_tv.core.tasks.settings import chosen, given

_PHASE_SHARE = 0.1  # of the step condition; set by hand


class _Encoded(NamedTuple):
    """A slice in virtual coils. All but `scale` is divided by that, to give images of about 1."""

    samples: Samples
    operator: Encoding
    measurements: Array
    weights: mri.Weights
    scale: float


class Slices(Parts):
    """Poses ``½‖M F S u − samples‖² + weight · R(u)``, with wavelets, time and phase as terms."""

    uses_blas = True

    def __init__(self, data: LoadedScan, settings: ReconstructSettings) -> None:
        self._data = data
        self._settings = settings
        self._scan = scan = delays.corrected(data.scan, settings.gradient_delay)
        real_type = precision_of(scan.dtype)
        out = np.zeros(data.as_given.image_shape, real_type if settings.real else scan.dtype)
        super().__init__(out, scan.slices, scan.frames * math.prod(scan.grid))
        self._images = out  # with its axes as `scan` has them
        if data.stack_axis is not None:
            self._images = np.moveaxis(out, data.stack_axis - 3, scan.letters.index("Z"))
        self.misfit = self._misfit = np.zeros(scan.mask.shape, real_type)
        self._complex_type = np.result_type(settings.control.precision(real_type), np.complex64)
        self._has_samples = False
        self._is_centred_on_corner = False
        self._excesses: list[float] = []  # misfit over noise, of the slices where that is too high
        self._middle: tuple[Array, Array] | None = None  # that slice, zero-filled and restored

    def pose(self, index: int, workers: int = 1) -> Part | None:
        scan = self._scan
        if (encoded := self._encoded(index, workers)) is None:
            return None
        samples, operator, measurements, weights, scale = encoded
        zero_filled = operator.back_projection(measurements)

        def store(channels: Array) -> None:
            scan.image_in(self._images, index)[...] = operator.image(channels) * scale

        def note_misfit(image: Array, is_minimiser: bool) -> None:
            misfit = operator.lengths(operator.forward(image) - measurements)
            scan.samples_in(self._misfit, index)[...] = misfit * scale
            if is_minimiser and (excess := mri.excess(samples, misfit, weights)):
                self._excesses.append(excess)
            if index == scan.slices // 2:
                self._middle = zero_filled, image.copy()

        if self._is_zero_filled(encoded):
            store(zero_filled)
            note_misfit(zero_filled, is_minimiser=self._data.prior.model.regularises)
            return None
        problem = self._problem(encoded, zero_filled, workers)
        return Part(problem, store, scale, lambda end: note_misfit(end.image, end.converged))

    def write_uncertainty(self, index: int, workers: int = 1) -> BlockErrors:
        if (encoded := self._encoded(index, workers)) is None:
            return BlockErrors()
        bootstrap = self._bootstrap(index, encoded, workers)
        del encoded  # whose samples are not needed any more
        out = self._scan.image_in(self._images, index).real
        return bootstrap.write_expected_error(out[None], len(self._scan.grid))

    def _bootstrap(self, index: int, encoded: _Encoded, workers: int) -> ScanBootstrap:
        """Return a slice's bootstrap, at its own noise level unless one was given."""
        samples, operator, measurements, _, scale = encoded
        settings, quality = self._settings, mri.Quality.of(samples)
        level = None if "noise_level" in settings.was_automatic else given(settings.noise_level)
        covariance = mri.noise_covariance(samples, level / scale if level else quality.noise)
        problem: AnyProblem = Problem(operator, Squares(measurements), RidgePenalty())
        restore: Restore = _by_zero_filling
        if not self._is_zero_filled(encoded):
            problem = self._problem(encoded, operator.back_projection(measurements), workers)
            problem, restore = replace(problem, start=None), restoring(settings.control)

        def error_of(image: Array, truth: Array) -> Array:
            true_values = operator.image(truth)
            error = (operator.image(image) - true_values)[None] * scale
            # Turned back by the phase, so that its real part is the magnitude's error.
            return error if operator.real else error * np.exp(-1j * np.angle(true_values))

        coils = SimulatedCoils(covariance, samples, operator)
        experiment = Experiment(problem, restore, coils.with_noise, error_of, index)
        return ScanBootstrap(experiment, samples, quality.rate)

    def _encoded(self, index: int, workers: int) -> _Encoded | None:
        """Return a slice with its operator; None if all its samples are 0."""
        scan, settings = self._scan, self._settings
        samples = self._samples(index)
        if not samples.values.any():
            return None
        scale = float(np.abs(samples.values).max() / math.prod(scan.grid) ** 0.5)
        samples.values = (samples.values / scale).astype(self._complex_type, copy=False)
        real = settings.real
        samples, maps = self._data.receivers.of_slice(index, samples, real=real, workers=workers)
        encoding = Cartesian if scan.trajectory is None else NonCartesian
        operator = encoding(samples, maps, real=real, workers=workers)
        weights = mri.Weights(
            chosen(settings.weight) / scale,
            chosen(settings.wavelet_weight) / scale,
            chosen(settings.time_weight) / scale,
        )
        return _Encoded(samples, operator, operator.listed(samples), weights, scale)

    def _problem(self, encoded: _Encoded, zero_filled: Array, workers: int) -> AnyProblem:
        """Return a slice's problem, which starts from its zero-filled image."""
        samples, operator, measurements, weights, _ = encoded
        stencil = self._data.prior.stencil
        if self._scan.frames > 1:
            stencil = stencil.in_each_frame()
        return Problem(
            operator,
            Squares(measurements),
            StencilPenalty(stencil, weights.space),
            self._terms(operator, samples, zero_filled, weights),
            start=zero_filled,
            workers=workers,
        )

    def _samples(self, index: int) -> Samples:
        """Return a slice's samples, and note whether there are any, and where their centre is."""
        samples = self._scan.samples(index)
        if samples.measured.any():
            self._has_samples = True
        if self._scan.trajectory is None and is_centred_on_corner(samples.values[0]):
            self._is_centred_on_corner = True
        return samples

    def _is_zero_filled(self, encoded: _Encoded) -> bool:
        """Whether zero filling is the model, or is the least-squares solution at no weight."""
        samples, operator, _, weights, _ = encoded
        if not self._data.prior.model.regularises:
            return True
        if any(weights) or self._settings.phase_weight or self._scan.trajectory is not None:
            return False
        return bool(samples.measured.all()) or (operator.maps is None and not operator.real)

    def _terms(
        self, operator: Encoding, samples: Samples, like: Array, weights: mri.Weights
    ) -> tuple[Term, ...]:
        """Return the terms for phase, damping, time and wavelets whose weights are not 0."""
        settings, terms = self._settings, []
        if phase_weight := given(settings.phase_weight):
            blurred = operator.back_projection(operator.listed(calibration.symmetric(samples)))
            out_of_phase = OutOfPhase(blurred, phase_weight)
            zero = np.zeros_like(out_of_phase.forward(like))
            terms.append(Term(out_of_phase, Squares(zero), _PHASE_SHARE))
        if settings.damping:
            terms.append(Term(Scaled(settings.damping), Squares(np.zeros_like(like)), _PHASE_SHARE))
        if weights.time:
            terms.append(Term(TimeDifference(), SumOfLengths(weights.time)))
        if weights.wavelet:
            levels, ndim = chosen(settings.wavelet_levels), len(self._scan.grid)
            transform = Wavelets(settings.wavelet, levels, like, ndim=ndim)
            terms.append(Term(transform, SumOfLengths(weights.wavelet)))
        return tuple(terms)

    def evidence(self) -> Evidence | None:
        """Return the middle slice and its zero-filled image. `check` judges the misfit itself."""
        if self._middle is None:
            return None
        zero_filled, restored = self._middle
        frames = Frames(zero_filled, Axes.of(zero_filled.shape, None, 0, ()))
        return Evidence(frames, restored, leaves_only_noise=False)

    def check(self) -> list[Finding]:
        has_mask = self._settings.mask is not None
        if not self._has_samples and (has_mask or not np.isfinite(self._scan.data).any()):
            template = "{@kspace} has no finite sample where {@mask} is true; true means measured."
            raise InputError(Message(template))
        # Slices end in any order, so what was found of their coils is sorted.
        found = sorted(self._data.receivers.findings, key=lambda x: (x.kind, *x.names.values()))
        if self._is_centred_on_corner:
            found.append(findings.CENTRE_AT_CORNER())
        elif self._excesses:
            found.append(self._misfit_warning())
        return found

    def _misfit_warning(self) -> Finding:
        """Return the warning that some slices' results do not explain their samples."""
        scan, count = self._scan, len(self._excesses)
        causes = [] if scan.trajectory is None else ["a wrong trajectory or shape"]
        causes += ["an image that is not real", "motion"] if self._settings.real else ["motion"]
        return findings.SCAN_MISFIT(
            excess=max(self._excesses),
            slices=count,
            where=f" in {count} of {scan.slices} slices" if scan.slices > 1 else "",
            causes=", ".join(causes),
        )


def _by_zero_filling(problem: AnyProblem, _: float) -> Solution:
    """Restore a problem's samples without a model."""
    return Solution(problem, problem.first_guess())
