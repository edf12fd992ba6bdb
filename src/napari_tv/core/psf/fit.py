"""The optics' model, fitted to a PSF that was measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.psf import measured, optics
from napari_tv.core.psf.optics import Optics
from napari_tv.core.runtime.threads import checkpoint

_REACH = 3  # of the part that is fitted, in full widths at half maximum
_POOR = 0.3


class FittedOptics(NamedTuple):
    """The optics that come nearest to a measured PSF.

    Attributes
    ----------
    optics
        Its ``na`` is the effective one, and ``spherical`` the aberration's rms in waves.
    ratios
        The measured widths over the ideal ones, along each axis.
    unexplained
        The rms of what the model leaves, over that of the measurement.
    """

    optics: Optics
    ratios: tuple[float, ...]
    unexplained: float

    def psf(self, spacing: Sequence[float], shape: Sequence[int] | None = None) -> Array:
        """Return it free of noise, at any voxel size; see `microscope`."""
        model = self.optics if np.size(spacing) > 2 else self.optics._replace(shift=0.0)
        return optics.rendered(model, optics.voxel(spacing, model), shape)

    def __str__(self) -> str:
        ratios = " × ".join(f"{ratio:.2f}" for ratio in self.ratios)
        advice = ". That is much; unless the beads are dim, use them without a fit"
        return (
            f"The beads are {ratios} times as wide as the ideal. The fitted model has an NA of "
            f"{self.optics.na:.2f} and {abs(self.optics.spherical):.2f} waves of spherical "
            f"aberration, and misses the beads by {self.unexplained:.0%}"
        ) + advice * (self.unexplained > _POOR)


def fit_optics(
    psf: ArrayLike, *, spacing: Sequence[float], na: float, wavelength: float, **others: float | str
) -> FittedOptics:
    """Fit the NA, the spherical aberration and a further blur to a measured PSF.

    Parameters
    ----------
    psf
        Centred and without background, as `from_beads` and `clean` return it.
    spacing, na, wavelength, **others
        As in `microscope`. They describe the ideal.

    Examples
    --------
    >>> import napari_tv as tv
    >>> given = {"spacing": (0.2, 0.06, 0.06), "wavelength": 0.52}
    >>> measured = tv.psf.microscope((21, 31, 31), na=1.2, **given)
    >>> round(tv.psf.fit_optics(measured, na=1.4, **given).optics.na, 1)
    1.2
    """
    ideal = optics.checked(na, wavelength, **others)  # type: ignore[arg-type]
    sides, values = optics.voxel(spacing, ideal), measured.normalised(psf)
    if len(sides) != values.ndim:
        raise InputError(f"spacing is {spacing!r}; give {values.ndim} numbers, as psf has axes.")
    widths, middle = measured.widths(values, sides), np.array(values.shape) // 2
    reach = np.minimum(
        np.ceil(_REACH * widths / sides).astype(int), (np.array(values.shape) - 1) // 2
    )
    core = values[tuple(slice(m - k, m + k + 1) for m, k in zip(middle, reach, strict=True))]

    def model(x: Array) -> Optics:
        na, spherical, blur, shift = x.tolist()
        lengths = {"blur": blur * ideal.airy, "shift": shift * ideal.axial}
        return ideal._replace(na=na, spherical=spherical, **lengths)

    def misfit(x: Array) -> Array:
        checkpoint()
        shape = optics.rendered(model(x), sides, core.shape).ravel()
        return (shape * (shape @ core.ravel()) / (shape @ shape) - core.ravel()) / np.linalg.norm(
            core
        )

    bounds = [0.3 * ideal.na, -0.4, 0.05, -2], [ideal.na, 0.4, 1.5, 2]
    starts = ([0.9 * ideal.na, x, 0.2, 0] for x in ((-0.05, 0.05) if core.ndim > 2 else (0.02,)))
    fits = (
        scipy.optimize.least_squares(misfit, x, bounds=bounds, ftol=1e-3, max_nfev=25)
        for x in starts
    )
    best = min(fits, key=lambda fit: fit.cost)
    ratios = widths / measured.widths(optics.rendered(ideal, sides, core.shape), sides)
    return FittedOptics(model(best.x), tuple(ratios.tolist()), float(np.linalg.norm(best.fun)))
