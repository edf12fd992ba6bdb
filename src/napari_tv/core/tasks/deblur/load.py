"""A blurred image and its PSF, checked against each other and searched for bad pixels."""

import copy
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.bad_pixels import hot
from napari_tv.core.bad_pixels.screening import BadPixels
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.operators.convolution import padded_shape
from napari_tv.core.psf import measured
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.selection import region
from napari_tv.core.solvers.coarse_to_fine import fine_domain
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.settings import given


class BlurredImage:
    """The input of deblurring.

    Attributes
    ----------
    psf
        It has the axes of a frame, and sums to 1.
    given_psf
        As the caller gave it, but for that sum.
    noise_mask
        Where the user says that the scene is even, if anywhere.
    bad_kinds, bad
        The kinds of bad pixels that are left out, and those pixels.
    """

    def __init__(self, image: Any, settings: DeblurSettings) -> None:
        array = checks.lazy_array("image", image)
        self.axes = settings.axes(array.shape)
        self.prior = Prior(settings.candidates[0], array, self.axes)
        frames = self.prior.frames
        if frames.is_complex and (settings.nonnegative or settings.counts_photons):
            cause = "{@nonnegative}" if settings.nonnegative else "{@noise_model} 'poisson'"
            raise InputError(Message(cause + " is for real images, but {@image} is complex."))
        if frames.is_complex and settings.spare_lights is True:
            raise InputError(Message("{@spare_lights} is for real images; {@image} is complex."))
        self.noise_mask = region.marked(frames, settings.noise_region)
        self.workers = settings.control.workers
        self._array = array
        self._screenings: dict[tuple[str, ...], BadPixels] = {}
        if settings.finds_its_psf:
            _require_planes(frames)
        self._take_psf(settings)

    def under(self, settings: DeblurSettings) -> "BlurredImage":
        """Return this image under the blur that was found for some settings, if any was."""
        if settings.found_blur is self._found_blur:
            return self
        other = copy.copy(self)
        other._take_psf(settings)
        return other

    def _take_psf(self, settings: DeblurSettings) -> None:
        """Set the PSF and what depends on it. Until one is found, there is taken to be no blur."""
        frames, control = self.prior.frames, settings.control
        self._found_blur = settings.found_blur
        is_unknown = settings.finds_its_psf and settings.found_blur is None
        psf = np.ones((1, 1)) if is_unknown else settings.unscaled_psf
        self.given_psf = _checked_psf(psf, self.prior.sides)
        self.psf = _on_a_frame(self.given_psf, self.prior)
        domain = self.domain_for(self.scaled_psf(given(settings.psf_scale)), settings)
        at_once = control.at_once(frames.count, frames.samples)
        checks.memory("image", self.prior.memory(solver_copies(self.prior), at_once, domain))
        self.bad_kinds = checks.bad_pixels("bad_pixels", settings.bad_pixels)
        if settings.bad_pixels == "auto" and not is_unknown and hot.is_sharp(self.psf):
            self.bad_kinds.remove("hot")  # under such a PSF, a point of light looks just like one
        kinds = tuple(self.bad_kinds)
        if kinds not in self._screenings:
            self._screenings[kinds] = BadPixels(self._array, frames.axes, kinds, self.workers)
        self.bad = self._screenings[kinds]

    def scaled_psf(self, psf_scale: float | None) -> Array:
        """Return `psf` with its widths times a factor, if there is one."""
        return measured.scaled(self.psf, psf_scale or 1.0)

    def domain_for(self, psf: Array, settings: DeblurSettings) -> Shape:
        """Return the periodic shape on which a frame is solved. Unknown borders enlarge it."""
        shape = self.prior.frames.shape
        if settings.boundary == "periodic":
            return shape
        if self.prior.model.gradient:
            return fine_domain(shape, psf, settings.tol)
        return padded_shape(shape, psf.shape)


def solver_copies(prior: Prior) -> float:
    """Return how many arrays of the domain's size the solver holds."""
    return 18 if prior.model.gradient else prior.stencil.copies + 14


def _require_planes(frames: Frames) -> None:
    """Refuse to look for the blur of anything but real planes."""
    if frames.is_complex:
        raise InputError(Message("{@image} is complex, so its blur cannot be found; give {@psf}."))
    if len(frames.shape) > 2:
        has_colours = frames.shape[-1] in (3, 4)
        remedy = Message("give {@channel_axis} as -1") if has_colours else Phrase.TAKE_PLANES
        template = (
            "The blur can be found only in planes, but this is a volume of {shape}. Give {@psf}, "
            "or {remedy}."
        )
        raise InputError(Message(template, shape=frames.shape, remedy=remedy))


def _checked_psf(given_psf: Any, sides: Shape) -> Array:
    """Return a PSF with a sum of 1, unless it has more axes than the image's space."""
    psf = measured.normalised(given_psf)
    while psf.ndim > len(sides) and len(psf) == 1:
        psf = psf[0]
    if psf.ndim > len(sides):
        template = (
            "{@psf} has shape {shape}, but the model sees {count} spatial axes {sides}; give a PSF "
            "of those axes, such as its central plane."
        )
        raise InputError(Message(template, shape=psf.shape, count=len(sides), sides=sides))
    return psf


def _on_a_frame(psf: Array, prior: Prior) -> Array:
    """Return a PSF with a frame's axes: summed along those of length 1, which a frame lacks."""
    sides, frame_shape = prior.sides, prior.frames.shape
    psf = psf.reshape((1,) * (len(sides) - psf.ndim) + psf.shape)
    single = [axis for axis, side in enumerate(sides) if side == 1]
    lacking = len(sides) - len(frame_shape)
    psf = psf.sum(tuple(single[len(single) - lacking :]))
    return measured.near_enough(psf, frame_shape)
