"""A microscope's point-spread function from its optics.

It is the scalar model of Gibson and Lanni, "Experimental test of an analytical model of aberration
in an oil-immersion objective lens used in three-dimensional light microscopy" (1992).
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message

KINDS = ("widefield", "confocal")
OIL = 1.515  # the refractive index of immersion oil
# The numbers that size the default shape, and the counts of samples below, were set by hand.
# How many depths of field the default shape reaches to either side. Every plane of a widefield
# holds the same light, and haze from beyond the reach stays in a stack's outer planes.
_DEPTHS = {"widefield": 15, "confocal": 3}
_LIGHT_OF_WIDEFIELD_STACK = 0.95  # the default shape holds this share of the light in its planes
_LIGHT = 0.98  # and this share for a confocal or a single plane
_MOST_REACH = 128  # pixels from the middle in the plane, and half as many along z


class Optics(NamedTuple):
    """The arguments of `microscope`, and what only a fit to beads sets.

    Attributes
    ----------
    spherical
        More spherical aberration: its rms over the pupil, in waves.
    blur, shift
        The σ of a further blur in the plane, and the z that the middle plane is at.
    """

    na: float
    wavelength: float
    immersion: float
    sample: float
    depth: float
    kind: str
    pinhole: float
    spherical: float = 0.0
    blur: float = 0.0
    shift: float = 0.0

    @property
    def airy(self) -> float:
        """The radius of the Airy pattern's first dark ring, 0.61 λ / NA, in µm."""
        return 0.61 * self.wavelength / self.na

    @property
    def axial(self) -> float:
        """The distance from the focus to the first dark point on the axis."""
        return self.wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.na**2))

    def intensity(self, z: Array, r: Array) -> Array:
        """Return the intensity of a point's image at each defocus `z` and radius `r`, as (z, r).

        It is the squared magnitude of the integral over the pupil, which is taken by the midpoint
        rule over the angle of a ray in the immersion.
        """
        wavenumber = 2 * math.pi / self.wavelength
        index = self.immersion
        longest_path = self.na * r.max() + index * np.abs(z).max() + self.sample * self.depth
        count = min(64 + math.ceil(wavenumber * longest_path), 8192)  # an angle for each radian
        angles = (np.arange(count) + 0.5) * math.asin(self.na / index) / count
        across = index * np.sin(angles)
        along = index * np.cos(angles)
        # Beyond the critical angle the root is imaginary, and that light dies away with depth.
        paths = np.outer(z, along) + self.depth * np.sqrt(self.sample**2 - across**2 + 0j)
        # Zernike's spherical aberration, √5 (6ρ⁴ − 6ρ² + 1), without its constant.
        rho2 = (across / self.na) ** 2
        paths += self.spherical * self.wavelength * math.sqrt(5) * 6 * rho2 * (rho2 - 1)
        pupil = np.exp(1j * wavenumber * paths) * across * along
        return np.abs(pupil @ scipy.special.j0(wavenumber * np.outer(across, r))) ** 2

    def focus(self) -> float:
        """Return the z at which the axis is brightest; depth shifts it."""
        if not self.depth:
            return 0.0
        paraxial = -self.depth * self.immersion / self.sample
        mismatch = 2 * self.depth * abs(self.immersion / self.sample - 1)
        z = paraxial + np.linspace(-1, 1, 801) * (mismatch + self.axial)
        return float(z[self.intensity(z, np.zeros(1)).argmax()])


def is_optics(psf: object) -> bool:
    """Whether a recipe's PSF is described by a microscope's numbers."""
    return isinstance(psf, Mapping) and psf.get("shape") in KINDS


def microscope(
    shape: Sequence[int] | None = None,
    *,
    spacing: Sequence[float],
    na: float,
    wavelength: float,
    immersion: float = OIL,
    sample: float | None = None,
    depth: float = 0.0,
    kind: str = "widefield",
    pinhole: float = 1.0,
) -> Array:
    """Return the PSF of a fluorescence microscope. All lengths are in micrometres.

    Parameters
    ----------
    shape
        By default large enough for nearly all of the light that matters.
    spacing
        The voxel's size as (z, y, x), or as (y, x) for the plane of focus alone.
    na
        The objective's numerical aperture.
    wavelength
        Of the emitted light. A confocal's excitation is taken to be the same.
    immersion, sample
        Refractive indices. The sample's is by default the immersion's.
    depth
        Of the point below the coverslip. It matters only if the two indices differ.
    kind
        ``"widefield"`` or ``"confocal"``.
    pinhole
        A confocal's, in Airy units.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.psf.microscope((9, 31, 31), spacing=(0.2, 0.08, 0.08), na=1.4, wavelength=0.52).shape
    (9, 31, 31)
    """
    optics = checked(na, wavelength, immersion, sample, depth, kind, pinhole)
    return rendered(optics, voxel(spacing, optics), shape)


def rendered(optics: Optics, sides: list[float], shape: Sequence[int] | None = None) -> Array:
    """Return the PSF of checked optics on voxels of these `sides` in µm, with a sum of 1.

    It is round, so a radial profile is computed for each plane, and then laid onto the pixels.
    Without a `shape`, it is cropped to the radius that holds nearly all of the light.
    """
    lengths = _lengths(optics, sides, shape)
    checks.memory("The PSF", 32 * math.prod(lengths), "Give a smaller shape.")
    axes = [(np.arange(n) - n // 2) * side for n, side in zip(lengths, sides, strict=True)]
    is_stack = len(axes) > 2
    z = axes[0] if is_stack else np.zeros(1)
    y, x = axes[-2:]

    step = optics.airy / 24
    r = np.arange(0, math.hypot(y[0] - sides[-2], x[0] - sides[-1]) + step, step)
    if shape is None:  # there is no light far outside the cone that the objective takes in
        slope = min(math.tan(math.asin(optics.na / optics.immersion)), 3)
        r = r[r <= np.abs(z).max() * slope + 12 * optics.airy + 2 * max(sides[-2:])]
    profiles = optics.intensity(optics.focus() + optics.shift + z, r)
    if optics.kind == "confocal":  # excitation times detection
        profiles = profiles * _through_pinhole(profiles, r, optics.pinhole * optics.airy)

    if shape is None:
        enclosed = np.cumsum(profiles.sum(axis=0) * r)
        share = _LIGHT_OF_WIDEFIELD_STACK if optics.kind == "widefield" and is_stack else _LIGHT
        reach = r[np.searchsorted(enclosed, share * enclosed[-1])]
        y = y[np.abs(y) < reach + sides[-2]]
        x = x[np.abs(x) < reach + sides[-1]]
    psf = _on_pixels(profiles, r, y, x, sides[-2:], optics.airy)
    if optics.blur:
        psf = scipy.ndimage.gaussian_filter(psf, np.divide(optics.blur, sides[-2:]), axes=(1, 2))
    return (psf if is_stack else psf[0]) / psf.sum()


def _lengths(optics: Optics, sides: list[float], shape: Sequence[int] | None) -> list[int]:
    """Return the validated `shape` of a PSF, or without one the largest default shape."""
    if shape is None:
        planes = min(math.ceil(_DEPTHS[optics.kind] * optics.axial / sides[0]), _MOST_REACH // 2)
        width = 2 * _MOST_REACH + 1
        return [2 * planes + 1, width, width][-len(sides) :]
    if np.shape(shape) != (len(sides),):
        template = "{@shape} is {value!r}; give {count} lengths, as {@spacing} has."
        raise InputError(Message(template, value=shape, count=len(sides)))
    return [checks.whole("shape", n) for n in shape]


def checked(
    na: Any,
    wavelength: Any,
    immersion: float = OIL,
    sample: float | None = None,
    depth: float = 0.0,
    kind: str = "widefield",
    pinhole: float = 1.0,
) -> Optics:
    """Validate the numbers that describe a microscope, and return them as `Optics`.

    They are the arguments of `microscope`. The limits catch numbers in a wrong unit.
    """
    needed = {"the objective's NA": na, "the wavelength of the emitted light": wavelength}
    if missing := [words for words, value in needed.items() if value is None]:
        raise InputError(f"Enter {' and '.join(missing)}.")
    na = checks.number("na", na, positive=True)
    wavelength = checks.number("wavelength", wavelength, positive=True)
    indices = {"immersion": immersion, "sample": immersion if sample is None else sample}
    for name, index in indices.items():
        if not 1 <= checks.number(name, index) <= 2:
            template = (
                "{name:keyword} is {index}; enter its refractive index: "
                "1 for air, 1.33 for water, 1.47 for glycerol or 1.515 for oil."
            )
            raise InputError(Message(template, name=name, index=f"{index:g}"))
    if na >= immersion:
        raise InputError(
            f"NA {na:g} is impossible in an immersion of index {immersion:g}; enter the NA that "
            "is on the objective, and the index of its oil (1.515), glycerol or water (1.33)."
        )
    if not 0.2 <= wavelength <= 2:
        meant = wavelength / 1000 if 200 <= wavelength <= 2000 else 0.52
        template = (
            "{@wavelength} is {value} µm, which is no light of a microscope; "
            "enter it in micrometres, such as {microns:g} for {nanometres:g} nm."
        )
        raise InputError(
            Message(template, value=f"{wavelength:g}", microns=meant, nanometres=1000 * meant)
        )
    if checks.number("depth", depth) > 1000:
        template = "{@depth} is {value} µm; enter it in micrometres, up to 1,000."
        raise InputError(Message(template, value=f"{depth:g}"))
    if checks.choice("kind", kind, KINDS) == "confocal":
        pinhole = checks.number("pinhole", pinhole, positive=True)
    sample = float(indices["sample"])
    return Optics(na, wavelength, float(immersion), sample, float(depth), kind, pinhole)


def voxel(spacing: Sequence[float] | None, optics: Optics) -> list[float]:
    """Return the validated sides of a voxel in µm, and warn if it is too coarse for the optics."""
    if spacing is None or np.shape(spacing) not in ((2,), (3,)):
        raise InputError(
            Message(
                "The voxel size is unknown; enter it as {@spacing} in micrometres, "
                "as z, y and x, or as y and x for a plane."
            )
        )
    sides = [checks.number("spacing", side, positive=True) for side in spacing]
    if not optics.airy / 200 < min(sides[-2:]) <= max(sides[-2:]) < 20 * optics.airy:
        raise InputError(
            f"Pixels of {sides[-1]:g} µm cannot belong to these optics, which resolve "
            f"{optics.airy:.2g} µm; enter the voxel size in the sample, in micrometres."
        )
    # The warning comes at twice Nyquist's step, where a point's light falls into one voxel.
    lateral = optics.wavelength / (4 * optics.na)
    nyquist = [optics.axial / 2, lateral, lateral][-len(sides) :]
    if any(side > 2 * finest for side, finest in zip(sides, nyquist, strict=True)):
        has, needs = (" × ".join(f"{x:.2g}" for x in lengths) for lengths in (sides, nyquist))
        findings.issue([findings.COARSE_SAMPLING(sides=has, needed=needs)])
    return sides


def _through_pinhole(profiles: Array, r: Array, radius: float) -> Array:
    """Return radial profiles convolved with a disc: each ring counts by its arc inside it."""
    rings = r[:, None] + 1e-9  # never quite 0, since they divide
    centres = r + 1e-9  # of the disc
    radius = max(radius, 1.5 * r[1])  # a smaller disc could fall between the rings
    # By the law of cosines, this gives half the angle of a ring that lies inside the disc.
    cosines = (rings**2 + centres**2 - radius**2) / (2 * rings * centres)
    return profiles @ (rings * np.arccos(cosines.clip(-1, 1)))


def _on_pixels(
    profiles: Array, r: Array, y: Array, x: Array, sides: list[float], airy: float
) -> Array:
    """Return radial profiles of (z, r) as planes of (z, y, x), averaged over each pixel.

    Each pixel is sampled at subpixels, where a profile is interpolated linearly. That is the same
    sparse matrix for all planes, and by symmetry only one quadrant needs it.
    """
    count = int(np.clip(math.ceil(6 * max(sides) / airy), 3, 15))  # subpixels along a side
    subpixels = (np.arange(count) + 0.5) / count - 0.5
    down, rows = np.unique(np.abs(y), return_inverse=True)
    across, columns = np.unique(np.abs(x), return_inverse=True)
    down = down[:, None] + subpixels * sides[0]
    across = across[:, None] + subpixels * sides[1]
    # As (pixel, subpixel), in steps of r.
    radii = np.hypot(down[:, None, :, None], across[:, None]).reshape(-1, count**2) / r[1]

    below = radii.astype(int)
    shares = np.array([below + 1 - radii, radii - below]) * (radii <= len(r) - 1)
    samples = np.minimum([below, below + 1], len(r) - 1)
    pixels = np.indices(radii.shape)[0]
    entries = (np.array([pixels, pixels]).ravel(), samples.ravel())
    averaging = scipy.sparse.csr_array((shares.ravel(), entries), (len(radii), len(r)))
    quadrant = (averaging @ profiles.T).T.reshape(len(profiles), len(down), len(across))
    return quadrant.take(rows, 1).take(columns, 2)
