"""The solve of each slice of a reconstruction."""

import math

import numpy as np

from napari_tv.core.automatic import mri
from napari_tv.core.data_terms.encoding import Encoding
from napari_tv.core.data_terms.kspace import Cartesian
from napari_tv.core.data_terms.non_cartesian import NonCartesian
from napari_tv.core.driver import Control, Run, Solver
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.mri.receivers import Receivers
from napari_tv.core.mri.scan import Samples, Scan, is_centred_on_corner
from napari_tv.core.prior import Prior
from napari_tv.core.regularisers.time import Time
from napari_tv.core.regularisers.wavelets import Wavelets
from napari_tv.core.solvers.chambolle_pock import ChambollePock
from napari_tv.core.solvers.decomposition import Decomposition
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.solvers.splitting import Balanced, Splitting
from napari_tv.core.solvers.subdomains import SCHEMES, Layout
from napari_tv.core.stencils.operator import Operator
from napari_tv.core.terms import Term
from napari_tv.core.threads import serial_blas
from napari_tv.core.types import Array


class Slices:
    """Solves a scan into ``run.out`` and `misfit`. `wavelet` is its name and its levels."""

    def __init__(
        self,
        scan: Scan,
        receivers: Receivers,
        prior: Prior,
        weights: mri.Weights,
        wavelet: tuple[str, int],
        control: Control,
        layout: Layout,
        *,
        real: bool,
    ) -> None:
        self._scan, self._receivers, self._prior, self._real = scan, receivers, prior, real
        self._weights, self._wavelet, self._layout = weights, wavelet, layout
        out = np.zeros(scan.image_shape, scan.precision if real else scan.dtype)
        self.run = Run(control, out, scan.count)
        self.misfit = np.zeros(scan.sample_shape, scan.precision)
        self._measured = self._at_corner = False
        self._excesses: list[float] = []

    def solve(self) -> list[str]:
        """Solve all slices, warn of what was wrong with them, and return notes."""
        scan = self._scan
        with serial_blas():
            self.run.each(self._solve, scan.frames * math.prod(scan.space))
        if not self._measured and not scan.is_blank:
            raise InputError("kspace has no finite sample where mask is true; true means measured.")
        notes = sorted(self._receivers.notes)
        if self._at_corner:
            warn(
                InputWarning(
                    "kspace has its centre at the corner; shift it with numpy.fft.fftshift."
                )
            )
        elif self._excesses:
            where = f" in {len(self._excesses)} of {scan.count} slices" * (scan.count > 1)
            causes = "a wrong trajectory or shape, " * (not scan.is_cartesian)
            causes += "an image that is not real, " * self._real
            notes.append(
                f"The model does not explain the data{where}: the misfit is "
                f"{max(self._excesses):.2g} times the noise. Distrust the image; the cause may be "
                f"{causes}motion, or sensitivities that do not fit."
            )
            warn(InputWarning(notes[-1]))
        return notes

    def _solve(self, index: int, workers: int) -> None:
        scan, run, real = self._scan, self.run, self._real
        samples = scan.samples(index)
        self._measured |= bool(samples.measured.any())
        if not samples.values.any():
            return
        if scan.is_cartesian and is_centred_on_corner(samples.values[0]):
            self._at_corner = True
        scale = float(np.abs(samples.values).max() / math.prod(scan.space) ** 0.5)
        dtype = np.result_type(run.control.precision(scan.precision), np.complex64)
        samples.values = (samples.values / scale).astype(dtype, copy=False)
        samples, maps = self._receivers.of_slice(index, samples, real=real, workers=workers)
        term = self._term(samples, maps, workers)
        out, misfit = scan.image_of(run.out, index), scan.misfit_of(self.misfit, index)
        weights = mri.Weights(*(weight / scale for weight in self._weights))
        image = term.zero_filled()

        def store(channels: Array) -> None:
            image[...], out[...] = channels, term.image(channels) * scale

        determined = scan.is_cartesian and (samples.measured.all() or (maps is None and not real))
        plain = self._prior.model.name == "zero_filled"
        if plain or (determined and not any(weights)):
            store(image)
        else:
            run.drive(self._solver(term, image, weights, workers), index, store, scale)
        misfit[...] = (found := term.misfit(image)) * scale
        if (
            not plain
            and run.has_converged(index)
            and (excess := mri.excess(samples, scan.space, found, weights))
        ):
            self._excesses.append(excess)

    def _term(self, samples: Samples, maps: Array | None, workers: int) -> Encoding:
        if self._scan.is_cartesian:
            return Cartesian(
                samples.values, samples.measured, maps, real=self._real, workers=workers
            )
        return NonCartesian(samples, self._scan.space, maps, real=self._real, workers=workers)

    def _solver(self, term: Encoding, start: Array, weights: mri.Weights, workers: int) -> Solver:
        control, stencil = self.run.control, self._prior.stencil
        stencil = stencil.in_each_frame() if term.frames > 1 else stencil
        terms: list[Term] = [Time(start, weights.time)] if weights.time else []
        if weights.wavelet:
            terms.append(Wavelets(*self._wavelet, start, weights.wavelet, len(term.space)))
        operator = Operator(stencil, start.shape[1:], len(start), start.dtype, workers=workers)
        terms.append(term)
        if control.solver == "chambolle_pock":
            return ChambollePock(operator, weights.space, start, terms)
        other = weights.wavelet + weights.time if any(weights) else 1e-2
        method = Splitting if self._scan.is_cartesian else Balanced
        whole = method(operator, weights.space, start, terms, term.reach, other_weight=other)
        if control.solver not in SCHEMES:
            return whole
        problem = Denoising(stencil, start.copy(), weights.space, workers=workers)
        return Decomposition(problem, term, self._layout, control.solver, whole, control.tol)
