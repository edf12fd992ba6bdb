"""The solve of each slice of a reconstruction."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.mri import calibration
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.receivers import Receivers
from napari_tv.core.mri.samples import is_centred_on_corner
from napari_tv.core.operators.coils import Encoding
from napari_tv.core.operators.fourier import Cartesian
from napari_tv.core.operators.nonuniform import NonCartesian
from napari_tv.core.operators.operator import Operator
from napari_tv.core.operators.phase import OutOfPhase
from napari_tv.core.operators.terms import SumOfLengths, Term
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.regularisers.time import TimeDifference
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.selection import mri
from napari_tv.core.solvers.driver import Run, Solver
from napari_tv.core.solvers.papers.chambolle_pock import ChambollePock
from napari_tv.core.solvers.papers.decomposition import Decomposition
from napari_tv.core.solvers.papers.subdomains import SCHEMES, Layout
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.solvers.splitting import Balanced, Splitting
from napari_tv.core.stencils.operator import StencilOperator


@dataclass
class Slices:
    """Solves a scan into `out`, a view of the run's output in its `image_shape`, and `misfit`.

    Attributes
    ----------
    wavelets
        Makes their transform for images like one.
    has_samples
        After `solve`: whether anything was measured.
    """

    run: Run
    out: Array
    scan: KSpace
    receivers: Receivers
    prior: Prior
    weights: mri.Weights
    wavelets: Callable[[Array], Operator]
    layout: Layout
    real: bool
    phase_weight: float
    has_samples: bool = False
    misfit: Array = field(init=False)
    _at_corner: bool = False
    _excesses: list[float] = field(default_factory=list)

    def solve(self) -> list[Finding]:
        """Solve all slices, and return what was done with their coils or is wrong with them."""
        scan = self.scan
        self.misfit = np.zeros(scan.mask.shape, self.out.real.dtype)
        with serial_blas():
            self.run.each(self._solve, scan.frames * math.prod(scan.grid))
        found = sorted(self.receivers.findings, key=lambda x: (x.kind, *x.names.values()))
        if self._at_corner:
            found.append(findings.CENTRE_AT_CORNER())
        elif count := len(self._excesses):
            causes = [] if scan.trajectory is None else ["a wrong trajectory or shape"]
            causes += ["an image that is not real", "motion"] if self.real else ["motion"]
            where = f" in {count} of {scan.slices} slices" if scan.slices > 1 else ""
            facts = {"excess": max(self._excesses), "slices": count}
            found.append(findings.SCAN_MISFIT(**facts, where=where, causes=", ".join(causes)))
        return found

    def _solve(self, index: int, workers: int) -> None:
        scan, run, real = self.scan, self.run, self.real
        samples, on_grid = scan.samples(index), scan.trajectory is None
        if samples.measured.any():
            self.has_samples = True
        if not samples.values.any():
            return
        if on_grid and is_centred_on_corner(samples.values[0]):
            self._at_corner = True
        scale = float(np.abs(samples.values).max() / math.prod(scan.grid) ** 0.5)
        dtype = np.result_type(run.control.precision(self.misfit.dtype), np.complex64)
        samples.values = (samples.values / scale).astype(dtype, copy=False)
        samples, maps = self.receivers.of_slice(index, samples, real=real, workers=workers)
        operator = (Cartesian if on_grid else NonCartesian)(
            samples, maps, real=real, workers=workers
        )
        data, out = operator.listed(samples), scan.image_in(self.out, index)
        weights = mri.Weights(*(weight / scale for weight in self.weights))
        image, regularises = operator.zero_filled(data), self.prior.model.regularises

        def store(channels: Array) -> None:
            image[...], out[...] = channels, operator.image(channels) * scale

        determined = on_grid and (samples.measured.all() or (maps is None and not real))
        if not regularises or (determined and not any([*weights, self.phase_weight])):
            store(image)
        else:
            terms = []
            if self.phase_weight:
                blurred = operator.zero_filled(operator.listed(calibration.symmetric(samples)))
                across = OutOfPhase(blurred, self.phase_weight)
                terms.append(Term(across, Squares(np.zeros_like(across.forward(image))), 0.1))
            solver = self._solver(operator, data, image, weights, terms, workers)
            run.drive(solver, index, store, scale)
        misfit = operator.lengths(operator.forward(image) - data)
        scan.samples_in(self.misfit, index)[...] = misfit * scale
        if regularises and run.has_converged(index) and (x := mri.excess(samples, misfit, weights)):
            self._excesses.append(x)

    def _solver(
        self,
        operator: Encoding,
        data: Array,
        start: Array,
        weights: mri.Weights,
        terms: list[Term],
        workers: int,
    ) -> Solver:
        control, stencil = self.run.control, self.prior.stencil
        stencil = stencil.in_each_frame() if operator.frames > 1 else stencil
        if weights.time:
            terms.append(Term(TimeDifference(), SumOfLengths(weights.time)))
        if weights.wavelet:
            terms.append(Term(self.wavelets(start), SumOfLengths(weights.wavelet)))
        terms.append(Term(operator, Squares(data), operator.share))
        matrix = StencilOperator(stencil, start.shape[1:], len(start), start.dtype, workers=workers)
        if control.solver == "chambolle_pock":
            return ChambollePock(matrix, weights.space, start, terms)
        other = weights.wavelet + weights.time if any(weights) else 1e-2
        method = Splitting if self.scan.trajectory is None else Balanced
        whole = method(matrix, weights.space, start, terms, operator.reach, other_weight=other)
        if control.solver not in SCHEMES:
            return whole
        problem = Denoising(stencil, start.copy(), weights.space, workers=workers)
        return Decomposition(
            problem, operator, data, self.layout, control.solver, whole, control.tol
        )
