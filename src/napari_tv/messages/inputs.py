"""What a methods text says of a run's input: its geometry, its PSF, its mask and its samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.psf.kinds import WIDTHS, in_words
from napari_tv.core.psf.optics import OIL, is_optics
from napari_tv.core.tasks.task import AnyTask
from napari_tv.core.words import listed, number, numbers
from napari_tv.messages import citations
from napari_tv.messages.citations import Citations
from napari_tv.pipeline import inspection, optics
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.optics import ChannelOptics
from napari_tv.pipeline.roles import Roles
from napari_tv.pipeline.scan_step import Undersampling

_SHAPES = {
    "gaussian": "a Gaussian with a standard deviation",
    "disc": "a disc with a radius",
    "motion": "a line with a length",
}
_OPTICS = {
    "na": "NA {}",
    "wavelength": "emission at {} µm",
    "excitation": "excitation at {} µm",
    "immersion": "immersion index {}",
    "sample": "sample index {}",
    "depth": "depth {} µm",
    "pinhole": "pinhole {} Airy units",
    "sheet": "a Gaussian sheet {} µm thick at half height",
    "lateral_width": "{} µm laterally",
    "axial_width": "{} µm axially",
}
_ASSUMED = {"excitation": "excitation taken to equal the emission"}
_FIRST_PLANES = {"coverslip": "nearest the coverslip", "deepest": "deepest in the sample"}
_MARKED = {"nan": "those without a value", "saturated": "the saturated ones"}


@dataclass(frozen=True)
class ImageInput:
    """An image with its axes' roles, and the run's keywords with ``{"layer": name}`` for layers."""

    image: Image
    roles: Roles
    asked: dict[str, Any]

    def sentences(self, task: AnyTask, cite: Citations) -> Iterator[str]:
        """Yield how the image was taken, and where its PSF or its mask came from."""
        yield self._geometry()
        if self.roles.separate is not None:
            yield "Each channel was processed separately, and values are listed in their order."
        if task.inputs_of_kind("psf"):
            yield f"The point-spread function was {self._psf(cite)}."
            if self.image.is_deconvolved:
                yield "The image had been deconvolved before."
        if "mask" in task.inputs_of_kind("overlay"):
            yield self._mask()

    def _geometry(self) -> str:
        """Return the sentence on the number of spatial axes, and on the pixel's size if known."""
        image = self.image
        roles = self.roles
        sides = [roles.sides[axis] for axis in roles.space if image.data.shape[axis] > 1]
        unit = image.unit
        is_typed = self.asked.get("spacing") is not None
        if is_typed:  # optics take it in µm; otherwise it may be a mere ratio
            unit = "µm" if is_optics(self.asked.get("psf")) else ""
        if not (is_typed or image.is_sized):
            return f"It was processed in {len(sides)}-D."
        size = f"{' × '.join(map(number, sides))} {unit}".strip()
        element = "voxel" if len(sides) > 2 else "pixel"
        return f"It was processed in {len(sides)}-D, with a {element} size of {size}."

    def _mask(self) -> str:
        """Return the sentence on which pixels were filled in."""
        mask = self.asked.get("mask") or "nan"
        grow = self.asked.get("grow")
        marked = _MARKED[mask] if isinstance(mask, str) else f'those in "{mask["layer"]}"'
        grown = f", and {grow} more around them" if grow else ""
        return f"The pixels filled in were {marked}{grown}."

    def _psf(self, cite: Citations) -> str:
        """Return where the PSF came from: the image, beads, a layer, a simple shape, or optics."""
        asked = self.asked
        psf = asked.get("psf") or {}  # none stands for the optics that the file states
        if isinstance(psf, str):
            region = asked.get("psf_region")
            where = f', within "{region["layer"]}"' if region else ""
            return (
                f"estimated from the image{where}: from coarse to fine, by least squares on "
                f"predicted edges{cite(citations.BLIND)}, with a network trained on simulated blurs"
            )
        if isinstance(psf, list):
            return "given for each channel"
        if "layer" in psf:
            if asked.get("beads") and asked.get("optics"):
                kinds = dict.fromkeys(in_words(one.kind) for one in self._channels(asked["optics"]))
                model = f"the model of a {listed(kinds)} microscope"
                return f'{model}{cite(citations.OPTICS)}, fitted to the beads in "{psf["layer"]}"'
            obtained = "averaged from the beads in" if asked.get("beads") else "taken from"
            cleaned = ", and cleaned" if asked.get("clean_psf") else ""
            return f'{obtained} "{psf["layer"]}"{cleaned}'
        if psf and not is_optics(psf):
            unit = (self.image.unit or "units of the image") if psf.get("physical") else "pixels"
            angle = f", at {number(psf['angle'])}°" if "angle" in psf else ""
            return f"{_SHAPES[psf['shape']]} of {numbers(psf['size'])} {unit}{angle}"
        return self._optics(psf, cite)

    def _channels(self, given: Any) -> list[ChannelOptics]:
        """Return the optics that were used: one for all of the image's channels, or for each."""
        channels = optics.for_channels(given, self.image)
        if len(channels) > 1 and self.image.channel:  # it may have only some of its source's
            axis = self.roles.separate
            first = self.image.channel[0]
            return channels[first : first + (1 if axis is None else self.image.data.shape[axis])]
        return channels

    def _optics(self, given: Any, cite: Citations) -> str:
        """Return the optics of a computed PSF, with those that the file stated or were assumed."""
        channels = self._channels(given)
        if len({channel.kind for channel in channels}) == 1:
            return self._of_one_kind(channels, cite)
        return "; ".join(
            f"{self._of_one_kind([channel], cite)} in channel {place}"
            for place, channel in enumerate(channels, 1)
        )

    def _of_one_kind(self, channels: list[ChannelOptics], cite: Citations) -> str:
        """Return the PSF of some channels of one kind, with the values that this kind heeds."""
        kind = channels[0].kind
        is_stack = len(self.roles.space) > 2
        unused = () if is_stack else ("axial_width", "sheet")
        facts = []
        for name, words in _OPTICS.items():
            values: Any = [_as_used(channel).get(name) for channel in channels]
            if name in optics.keywords_of(kind) and name not in unused and None not in values:
                per_channel = optics.OPTICS[name].per_channel
                fact = words.format(numbers(values if per_channel else values[0]))
                is_known = all(name in channel.values for channel in channels)
                facts.append(fact if is_known else _ASSUMED.get(name, f"{fact} assumed"))
        if kind == WIDTHS:
            return f"a Gaussian with a full width at half height of {', and '.join(facts)}"
        if is_stack and channels[0].is_lopsided:
            assumed = " assumed" if channels[0].lacks_direction else ""
            first_plane = _FIRST_PLANES[_as_used(channels[0])["first_plane"]]
            facts.append(f"first plane{assumed} {first_plane}")
        microscope = f"{in_words(kind)} microscope{cite(citations.OPTICS)}"
        return f"computed for a {microscope} ({', '.join(facts)})"


def _as_used(channel: ChannelOptics) -> dict[str, Any]:
    """Return a channel's optics with the defaults of `tv.psf.microscope` for those not given."""
    defaults = {"immersion": OIL, "pinhole": 1, "first_plane": "coverslip"}
    return defaults | {"excitation": channel.values.get("wavelength")} | channel.values


@dataclass(frozen=True)
class ScanInput:
    """Raw k-space, unless an image's was simulated; what was taken of it; and its mask's layer."""

    scan: KSpace | None
    undersampling: Undersampling | None
    mask_layer: str | None

    def sentences(self, task: AnyTask, cite: Citations) -> Iterator[str]:
        """Yield what was measured, and which of the samples were used."""
        if self.scan is None:
            yield "Its k-space was simulated by a Fourier transform."
        else:
            yield f"The scan: {inspection.summary(self.scan)}"
        if self.undersampling is None:
            return
        pattern, rate, added_noise = self.undersampling
        if pattern is not None:
            scheme = f'as "{(PATTERNS | TRAJECTORIES)[pattern]}"'
        elif self.mask_layer:
            scheme = f'with the mask "{self.mask_layer}"'
        else:
            scheme = "with a given mask"
        if rate < 1 or pattern in TRAJECTORIES:  # a trajectory samples anew even at a rate of 1
            yield f"It was undersampled retrospectively at a rate of {number(rate, 3)}, {scheme}."
        if added_noise:
            yield f"Noise with a standard deviation of {number(added_noise)} was added."
