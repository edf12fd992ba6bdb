"""The optics' model, fitted to a PSF that was measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.psf import measured, optics
from napari_tv.core.psf.optics import Optics
from napari_tv.core.runtime.threads import checkpoint

# These, and the fit's bounds and starts, were set by hand.
_REACH = 3  # of the part that is fitted, in full widths at half maximum
_POOR = 0.3  # a fit that leaves more than this share unexplained is advised against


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
        """Return the fitted model's PSF, free of noise, at any voxel size; see `microscope`."""
        model = self.optics if np.size(spacing) > 2 else self.optics._replace(shift=0.0)
        return optics.rendered(model, optics.voxel(spacing, model), shape)

    def __str__(self) -> str:
        ratios = " × ".join(f"{ratio:.2f}" for ratio in self.ratios)
        summary = (
            f"The beads are {ratios} times as wide as the ideal. The fitted model has an NA of "
            f"{self.optics.na:.2f} and {abs(self.optics.spherical):.2f} waves of spherical "
            f"aberration, and misses the beads by {self.unexplained:.0%}"
        )
        if self.unexplained > _POOR:
            summary += ". That is much; unless the beads are dim, use them without a fit"
        return summary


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
    return fitted_to(psf, spacing, ideal)


def fitted_to(psf: ArrayLike, spacing: Sequence[float], ideal: Optics) -> FittedOptics:
    """Return the optics that come nearest to a measured PSF, starting from a checked `ideal`."""
    sides = optics.voxel(spacing, ideal)
    values = measured.normalised(psf)
    if len(sides) != values.ndim:
        template = "{@spacing} is {value!r}; give {count} numbers, as {@psf} has axes."
        raise InputError(Message(template, value=spacing, count=values.ndim))
    widths = measured.widths(values, sides)
    core = _middle(values, np.ceil(_REACH * widths / sides).astype(int))
    fitted, unexplained = _least_squares(core, sides, ideal)
    ideal_widths = measured.widths(optics.rendered(ideal, sides, core.shape), sides)
    return FittedOptics(fitted, tuple((widths / ideal_widths).tolist()), unexplained)


def _middle(values: Array, reach: Array) -> Array:
    """Return the box that extends `reach` samples from the middle, or as far as the array does."""
    middle = np.array(values.shape) // 2
    reach = np.minimum(reach, (np.array(values.shape) - 1) // 2)
    return values[tuple(slice(m - k, m + k + 1) for m, k in zip(middle, reach, strict=True))]


def _least_squares(core: Array, sides: list[float], ideal: Optics) -> tuple[Optics, float]:
    """Return the optics whose PSF comes nearest to a measured `core`, and the relative residual.

    The unknowns are the NA, the spherical aberration in waves, a further blur in Airy radii, and
    the shift of the focus in units of `Optics.axial`.
    """

    def optics_for(unknowns: Array) -> Optics:
        na, spherical, blur, shift = unknowns.tolist()
        return ideal._replace(
            na=na, spherical=spherical, blur=blur * ideal.airy, shift=shift * ideal.axial
        )

    def residuals(unknowns: Array) -> Array:
        checkpoint()
        model = optics.rendered(optics_for(unknowns), sides, core.shape).ravel()
        best_multiple = model * (model @ core.ravel()) / (model @ model)
        return (best_multiple - core.ravel()) / np.linalg.norm(core)

    lower = [0.3 * ideal.na, -0.4, 0.05, -2]
    upper = [ideal.na, 0.4, 1.5, 2]
    # Only a stack can tell the aberration's sign, so there both are tried.
    first_aberrations = (-0.05, 0.05) if core.ndim > 2 else (0.02,)
    starts = [[0.9 * ideal.na, spherical, 0.2, 0] for spherical in first_aberrations]
    fits = [
        scipy.optimize.least_squares(
            residuals, start, bounds=(lower, upper), ftol=1e-3, max_nfev=25
        )
        for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return optics_for(best.x), float(np.linalg.norm(best.fun))
