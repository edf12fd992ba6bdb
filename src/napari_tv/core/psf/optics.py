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
from napari_tv.core.psf import radial
from napari_tv.core.psf.kinds import KINDS, WIDTHS
from napari_tv.core.words import listed

OIL = 1.515  # the refractive index of immersion oil
FIRST_PLANES = ("coverslip", "deepest")
# The numbers that size the default shape, and the counts of samples below, were set by hand.
# How many depths of field the default shape reaches to either side. Every plane of a widefield
# holds the same light, and haze from beyond the reach stays in a stack's outer planes.
_DEPTHS_WITH_HAZE = 15
_DEPTHS = 3
_SHEETS = 1.5  # the same in thicknesses of a light sheet, which has fallen to 0.2% there
_LIGHT_WITH_HAZE = 0.95  # the default shape holds this share of the light in its planes
_LIGHT = 0.98  # and this share without haze, or in a single plane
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
    excitation: float | None = None
    sheet: float | None = None
    first_plane: str = "coverslip"

    @property
    def _imaging_wavelength(self) -> float:
        """The wavelength that sets the PSF's size: the emission, unless two photons excite."""
        return self._exciting_wavelength if self.kind == "two_photon" else self.wavelength

    @property
    def _exciting_wavelength(self) -> float:
        """The excitation, or the emission if that is not given."""
        return self.excitation or self.wavelength

    @property
    def airy(self) -> float:
        """The radius of the Airy pattern's first dark ring, 0.61 λ / NA, in µm."""
        return 0.61 * self._imaging_wavelength / self.na

    @property
    def axial(self) -> float:
        """The distance from the focus to the first dark point on the axis."""
        index = self.immersion
        return self._imaging_wavelength / (index - math.sqrt(index**2 - self.na**2))

    @property
    def nyquist(self) -> list[float]:
        """The steps along z, y and x that sample all that the objective passes of one light."""
        lateral = self._imaging_wavelength / (4 * self.na)
        return [self.axial / 2, lateral, lateral]

    def intensity(self, z: Array, r: Array, wavelength: float | None = None) -> Array:
        """Return a point's image at each focus `z` and radius `r`, as (z, r), with 1 in each plane.

        `z` is how far the objective has moved towards the sample since the coverslip was in focus.
        That shortens a ray's path in the immersion, while the point's depth lengthens its path in
        the sample, so the two have opposite signs.

        The image is the squared magnitude of the integral over the pupil, which is taken by the
        midpoint rule over the angle of a ray in the immersion.
        """
        wavenumber = 2 * math.pi / (wavelength or self._imaging_wavelength)
        index = self.immersion
        longest_path = self.na * r.max() + index * np.abs(z).max() + self.sample * self.depth
        count = min(64 + math.ceil(wavenumber * longest_path), 8192)  # an angle for each radian
        angle_step = math.asin(self.na / index) / count
        angles = (np.arange(count) + 0.5) * angle_step
        across = index * np.sin(angles)
        along = index * np.cos(angles)
        in_sample = self.depth * np.sqrt(self.sample**2 - across**2 + 0j)
        # Beyond the critical angle the root is imaginary, and that light dies away with depth.
        amplitudes = np.exp(-wavenumber * in_sample.imag)
        paths = np.outer(z, along) - in_sample.real
        # Zernike's spherical aberration, √5 (6ρ⁴ − 6ρ² + 1), without its constant.
        rho2 = (across / self.na) ** 2
        paths += self.spherical * self._imaging_wavelength * math.sqrt(5) * 6 * rho2 * (rho2 - 1)
        pupil = np.exp(1j * wavenumber * paths) * amplitudes * across * along
        image = np.abs(pupil @ scipy.special.j0(wavenumber * np.outer(across, r))) ** 2
        # By Parseval's theorem, the light in a plane is that in the pupil.
        light = 2 * math.pi * np.sum(amplitudes**2 * across * along) / (angle_step * wavenumber**2)
        return image / light

    def focus(self) -> float:
        """Return the z at which the axis is brightest; depth shifts it."""
        if not self.depth:
            return 0.0
        paraxial = self.depth * self.immersion / self.sample
        mismatch = 2 * self.depth * abs(self.immersion / self.sample - 1)
        z = paraxial + np.linspace(-1, 1, 801) * (mismatch + self.axial)
        on_axis = self.intensity(z, np.zeros(1))
        if "pinhole" in KINDS[self.kind].keywords:
            on_axis *= self.intensity(z, np.zeros(1), self._exciting_wavelength)
        return float(z[on_axis.argmax()])

    def profiles(self, planes: Array, r: Array) -> Array:
        """Return the PSF as (plane, r): the excitation times the detection.

        `planes` are positions along the stack, from its middle. `r` has even steps from 0.
        """
        defocus = self.shift + (planes if self.first_plane == "coverslip" else -planes)
        z = self.focus() + defocus
        pinhole = self.pinhole * self.airy
        if self.kind == "spinning_disc":  # its wide cells gather light from beyond the last radius
            wider = np.arange(len(r) + math.ceil(radial.CELL * pinhole / r[1])) * r[1]
            detected = radial.through_disc(self.intensity(z, wider), wider, pinhole)[:, : len(r)]
            return self.intensity(z, r, self._exciting_wavelength) * detected
        image = self.intensity(z, r)
        if self.kind == "confocal":
            excited = self.intensity(z, r, self.excitation) if self.excitation else image
            return excited * radial.through_pinhole(image, r, pinhole)
        if self.kind == "two_photon":  # all of the emitted light is detected
            return image**2
        if self.sheet:
            return image * 0.5 ** ((2 * defocus[:, None] / self.sheet) ** 2)
        return image


def is_optics(psf: object) -> bool:
    """Whether a recipe's PSF is a microscope's: its optics, or its widths at half height.

    Its ``shape`` is one kind, or a list with one for each channel. A description that has a
    microscope's numbers and no ``shape`` leaves the kind to the image's file.
    """
    if not isinstance(psf, Mapping):
        return False
    if "shape" not in psf:
        return bool(psf.keys() & {*Optics._fields, "lateral_width", "axial_width"})
    return isinstance(psf["shape"], list | tuple) or psf["shape"] in (*KINDS, WIDTHS)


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
    excitation: float | None = None,
    sheet: float | None = None,
    first_plane: str = "coverslip",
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
        Of the emitted light. It plays no part in a two-photon PSF.
    immersion, sample
        Refractive indices. The sample's is by default the immersion's.
    depth
        Of the point below the coverslip. It matters only if the two indices differ.
    kind
        ``"widefield"``, ``"confocal"``, ``"spinning_disc"``, ``"two_photon"`` or
        ``"light_sheet"``.
    pinhole
        Of a confocal or a spinning disc, in Airy units of the emitted light.
    excitation
        The laser's wavelength, which ``"two_photon"`` needs. For a confocal or a spinning disc it
        is by default the emission's.
    sheet
        The full thickness at half height of the light sheet, which ``"light_sheet"`` needs.
    first_plane
        Where the stack begins: ``"coverslip"`` if each plane is focused deeper in the sample than
        the one before, or else ``"deepest"``. With a depth, the one PSF is the other's mirror
        image. The z of the package psfmodels runs as with ``"coverslip"``: it is the focus's
        position, from the coverslip into the sample.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.psf.microscope((9, 31, 31), spacing=(0.2, 0.08, 0.08), na=1.4, wavelength=0.52).shape
    (9, 31, 31)
    """
    optics = checked(
        na, wavelength, immersion, sample, depth, kind, pinhole, excitation, sheet, first_plane
    )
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
    profiles = optics.profiles(z, r)

    if shape is None:
        enclosed = np.cumsum(profiles.sum(axis=0) * r)
        share = _LIGHT_WITH_HAZE if KINDS[optics.kind].has_haze and is_stack else _LIGHT
        reach = r[np.searchsorted(enclosed, share * enclosed[-1])]
        y = y[np.abs(y) < reach + sides[-2]]
        x = x[np.abs(x) < reach + sides[-1]]
    psf = radial.on_pixels(profiles, r, y, x, sides[-2:], optics.airy)
    if optics.blur:
        psf = scipy.ndimage.gaussian_filter(psf, np.divide(optics.blur, sides[-2:]), axes=(1, 2))
    return (psf if is_stack else psf[0]) / psf.sum()


def _lengths(optics: Optics, sides: list[float], shape: Sequence[int] | None) -> list[int]:
    """Return the validated `shape` of a PSF, or without one the largest default shape."""
    if shape is None:
        reach = optics.axial * (_DEPTHS_WITH_HAZE if KINDS[optics.kind].has_haze else _DEPTHS)
        if optics.sheet:
            reach = min(reach, _SHEETS * optics.sheet)
        planes = min(math.ceil(reach / sides[0]), _MOST_REACH // 2)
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
    excitation: float | None = None,
    sheet: float | None = None,
    first_plane: str = "coverslip",
) -> Optics:
    """Validate the numbers that describe a microscope, and return them as `Optics`.

    They are the arguments of `microscope`. The limits catch numbers in a wrong unit.
    """
    keywords = KINDS[checks.choice("kind", kind, KINDS)].keywords
    needed = {"the objective's NA": na}
    if kind == "two_photon":
        needed["the wavelength of the excitation"] = excitation
    else:
        needed["the wavelength of the emitted light"] = wavelength
    if kind == "light_sheet":
        needed["the thickness of the sheet"] = sheet
    if missing := [words for words, value in needed.items() if value is None]:
        raise InputError(f"Enter {listed(missing)}.")
    na = checks.number("na", na, positive=True)
    uses_excitation = excitation is not None and "excitation" in keywords
    excitation = _light("excitation", excitation) if uses_excitation else None
    wavelength = _light("wavelength", excitation if wavelength is None else wavelength)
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
    depth = microns("depth", depth, most=1000)
    if "pinhole" in keywords:
        pinhole = checks.number("pinhole", pinhole, positive=True)
    return Optics(
        na,
        wavelength,
        float(immersion),
        float(indices["sample"]),
        depth,
        kind,
        pinhole,
        excitation=excitation,
        sheet=microns("sheet", sheet, most=100, positive=True) if "sheet" in keywords else None,
        first_plane=checks.choice("first_plane", first_plane, FIRST_PLANES),
    )


def _light(name: str, value: object) -> float:
    """Return a validated wavelength in µm."""
    wavelength = checks.number(name, value, positive=True)
    if not 0.2 <= wavelength <= 2:
        meant = wavelength / 1000 if 200 <= wavelength <= 2000 else 0.52
        template = (
            "{name:keyword} is {value} µm, which is no light of a microscope; "
            "enter it in micrometres, such as {microns:g} for {nanometres:g} nm."
        )
        facts = {"value": f"{wavelength:g}", "microns": meant, "nanometres": 1000 * meant}
        raise InputError(Message(template, name=name, **facts))
    return wavelength


def microns(name: str, value: object, *, most: float, positive: bool = False) -> float:
    """Return a validated length in µm. One above `most` is taken to be in a wrong unit."""
    length = checks.number(name, value, positive=positive)
    if length > most:
        template = "{name:keyword} is {value} µm; enter it in micrometres, up to {most}."
        raise InputError(Message(template, name=name, value=f"{length:g}", most=f"{most:,.4g}"))
    return float(length)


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
    nyquist = optics.nyquist[-len(sides) :]
    if any(side > 2 * finest for side, finest in zip(sides, nyquist, strict=True)):
        has, needs = (" × ".join(f"{x:.2g}" for x in lengths) for lengths in (sides, nyquist))
        findings.issue([findings.COARSE_SAMPLING(sides=has, needed=needs)])
    return sides
