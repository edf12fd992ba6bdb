"""The bootstrap under a blur, which hides the finest detail from the stand-in too.

No pixel that is held out shows that detail, since the PSF does not pass it. But at the edge of what
it passes, the real image leaves more unexplained than the simulated ones do. That excess is taken
to go on into the frequencies that are lost, with the usual spectrum of a scene, 1/|ω|².
"""

from functools import partial

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.convolution import transfer
from napari_tv.core.regularisers import stencil_of
from napari_tv.core.regularisers.model import Steps
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.selection import patches
from napari_tv.core.selection.uncertainty.bootstrap import Bootstrap, Experiment
from napari_tv.core.solvers.solver import Solution
from napari_tv.core.stencils.operator import normal_symbol

# These are set by hand.
_BANDS = 32
_LEAST_GAIN = 1e-8
_CUT_OFFS = np.geomspace(1e-7, 10, 80)  # the gains that are tried as the edge of the pass band
_STEEPNESS = 8  # a power on the share that Wiener's filter loses, which makes that edge sharp
_MOST_DETAIL = 100  # times what the regulariser allows for; more is a misfit of the PSF
_SURE_OF_NOISE = 200  # frequencies without signal that it takes to correct the noise's level


class BlurBootstrap(Bootstrap):
    """The bootstrap for deblurring. The stand-in is the result itself.

    Parameters
    ----------
    shape, steps
        Those of the image, which lies in the corner of the problem's domain, and its pixel's sides.
    scale
        One unit of the measurements, in the result's units.

    Attributes
    ----------
    lost_detail_factor
        On that detail's variance. It is fitted by ``python -m fitting.uncertainty``.
    """

    lost_detail_factor = 1.11

    def __init__(self, experiment: Experiment, shape: Shape, steps: Steps, scale: float) -> None:
        super().__init__(experiment)
        self._window = (slice(None), *map(slice, shape))
        # They are made anew for each use, and so take no memory during a solve.
        self._bands = partial(_Bands, experiment.problem.operator.psf, shape, steps)
        self._scale = scale
        self._simulated_power = np.zeros(_BANDS)

    def _find_stand_in(self) -> None:
        solution = self._experiment.restore(self._experiment.problem, 1.0)
        self._truth = solution.image[self._window].copy()
        self._mean = solution.predicted()[self._window].copy()  # with light from beyond its borders
        self._real_power = self._residual_power(solution)

    def _error(self, turn: int) -> Array:
        solution = self._experiment.restore(self._measured_again(self._mean), 1.0)
        self._simulated_power += self._residual_power(solution) / self.rounds
        return self._experiment.error_of(solution.image[self._window], self._truth)

    def _residual_power(self, solution: Solution) -> Array:
        """Return the power in each band of what a solution leaves unexplained."""
        problem = solution.problem
        residual = (problem.measurements - solution.predicted()) * problem.observed
        if (clipped := problem.likelihood.clipped) is not None:
            residual *= ~clipped
        return self._bands().power(residual[self._window]) * self._scale**2

    def _variance_factor(self, mean_squared_error: float) -> float:
        if not mean_squared_error or not self._simulated_power.any():
            return 1.0
        lost = self._bands().lost_variance(self._real_power, self._simulated_power)
        return 1 + self.lost_detail_factor * lost / mean_squared_error


class _Bands:
    """The frequencies of an image, in bands of about the same gain.

    A frequency's gain is the power with which a scene of 1/|ω|² shows there after the blur.
    """

    def __init__(self, psf: Array, shape: Shape, steps: Steps) -> None:
        laplacian = normal_symbol(stencil_of(ROF1, steps), shape, np.float32).ravel()[1:]
        scene = 1 / np.maximum(laplacian, 1e-9)
        gain = np.abs(transfer(psf, shape, np.float32).ravel()[1:]) ** 2 * scene + _LEAST_GAIN
        edges = np.geomspace(_LEAST_GAIN, gain.max(initial=1), _BANDS)[1:]
        self._band_of = np.digitize(gain, edges).astype(np.uint8)
        self._counts = np.bincount(self._band_of, minlength=_BANDS)
        self._gain = self._means(gain)
        self._scene = self._means(scene)

    def _means(self, values: Array) -> Array:
        """Return the mean in each band of some values for all frequencies but 0."""
        return np.bincount(self._band_of, values, _BANDS) / np.maximum(self._counts, 1)

    def power(self, images: Array) -> Array:
        """Return the mean power of (channel, *space) in each band. White noise gives its own."""
        return self._means(patches.periodogram(images[None], power=0).ravel()[1:])

    def lost_variance(self, real: Array, simulated: Array) -> float:
        """Return the variance of the detail that the real scene has and the stand-in lacks.

        It follows from the `power` of the real residual and of the simulated ones.
        """
        cut_off = self._cut_off(simulated)
        lost_share = (cut_off / (self._gain + cut_off)) ** _STEEPNESS
        # Far beyond the edge both are noise alone, so any difference is an error in its level.
        is_noise = self._gain < cut_off / 100
        doubt = _SURE_OF_NOISE * np.average(simulated, weights=self._counts)
        real_noise, simulated_noise = (self._counts * is_noise) @ np.transpose([real, simulated])
        excess = real - simulated * (real_noise + doubt) / (simulated_noise + doubt)

        # The excess that lost detail of unit strength would leave. Its root spreads the fit wide.
        pattern = lost_share * self._gain
        weights = self._counts * pattern**0.25
        allowed_for = np.average(simulated, weights=self._counts * lost_share) / cut_off
        strength = np.clip(weights @ excess / (weights @ pattern), 0, _MOST_DETAIL * allowed_for)
        return float(strength * np.average(lost_share * self._scene, weights=self._counts))

    def _cut_off(self, residual_power: Array) -> float:
        """Return the gain at which Wiener's filter would leave a residual most like a given one."""
        cut_offs = _CUT_OFFS[:, None]
        shapes = (cut_offs / (self._gain + cut_offs)) ** 2 + 0.02  # (cut-off, band); never quite 0
        variances = residual_power / shapes @ self._counts / self._counts.sum()
        return float(_CUT_OFFS[np.argmin(np.log(variances[:, None] * shapes) @ self._counts)])
