"""What the OME-XML of a TIFF says of an image. tifffile writes it, and lays out the planes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from napari_tv.core.arrays.types import Sliceable
from napari_tv.io import blocks
from napari_tv.io.stated_optics import StatedOptics, kind_named, mode_named, number, optics_of
from napari_tv.pipeline.image import Channel, Image
from napari_tv.pipeline.units import SECONDS, converted, symbol

_STORAGE = ("Type", "DimensionOrder", "BigEndian", "SignificantBits", "Interleaved")
_OUR_NOTES = "napari-tv/optics"  # the namespace of an annotation with what OME has no place for
_SPELLED = {"inch": "in", "": "pixel"}


def described(data: Sliceable, axes: str, xml: str, scene: int) -> Image:
    """Return pixels as an image with the voxel size, frame interval, position and channels.

    These come from the image number `scene` among those in the `xml` that have pixels.
    """
    root = ElementTree.fromstring(xml)
    stored = [one for one in root.iterfind("{*}Image") if one.find(".//{*}TiffData") is not None]
    element = stored[scene]
    pixels = next(element.iterfind("{*}Pixels"))
    unit = symbol(pixels.get("PhysicalSizeXUnit", "µm"))
    sizes = {axis: size for axis in "ZYX" if (size := _voxel_side(pixels, axis, unit)) > 0}
    image = Image.of(data, axes, sizes, unit if sizes else "")
    if interval := float(pixels.get("TimeIncrement", 0)):
        image = image.timed(interval, symbol(pixels.get("TimeIncrementUnit", "s")))
    elif seconds := _seconds_between_stamps(pixels):
        image = image.timed(seconds, "s")
    first_plane = next((plane.attrib for plane in pixels.iterfind("{*}Plane")), {})
    origin = []
    for axis, axis_unit in zip(axes, image.units, strict=False):
        position = float(first_plane.get(f"Position{axis}", 0))
        position_unit = symbol(first_plane.get(f"Position{axis}Unit"))
        origin.append(converted(position, position_unit, axis_unit))
    channels = tuple(map(_channel, pixels.iterfind("{*}Channel")))
    return replace(
        image,
        origin=tuple(origin),
        channels=channels if len(channels) == image.channel_count else (),
        format_metadata={
            "ome": xml,
            "name": element.get("Name", ""),
            "optics": _optics(root, element),
        },
    )


def _seconds_between_stamps(pixels: Element) -> float:
    """Return the mean time between frames from the stamps of each one's first plane, or 0."""
    stamps = {}
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        if not number(plane.get("TheZ")) and not number(plane.get("TheC")):
            seconds_per_unit = SECONDS.get(symbol(plane.get("DeltaTUnit", "s")), 0)
            stamps[number(plane.get("TheT"))] = number(plane.get("DeltaT")) * seconds_per_unit
    if len(stamps) < 2:
        return 0.0
    first, last = min(stamps), max(stamps)
    return max(float(f"{(stamps[last] - stamps[first]) / (last - first):.7g}"), 0.0)


def _voxel_side(pixels: Element, axis: str, unit: str) -> float:
    """Return the voxel's size along an axis in `unit`, or 0 if a Pixels element states none."""
    stated_unit = symbol(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
    return converted(float(pixels.get(f"PhysicalSize{axis}", 0)), stated_unit, unit)


def _channel(element: Element) -> Channel:
    """Return the name and the colour that a Channel element states."""
    rgba = element.get("Color")
    return Channel.coloured(element.get("Name", ""), None if rgba is None else int(rgba) >> 8)


def _optics(root: Element, image: Element) -> StatedOptics:
    """Return what the XML says of one image's objective, and of each channel's light."""
    settings = next((one.attrib for one in image.iterfind("{*}ObjectiveSettings")), {})
    lenses = [lens.attrib for lens in root.iterfind(".//{*}Objective")]
    used = (lens for lens in lenses if lens.get("ID") == settings.get("ID") or len(lenses) == 1)
    lens = next(used, {})
    channels = [channel.attrib for channel in image.iterfind(".//{*}Channel")]
    # OME's pinholes are sizes in the microscope, not at the specimen, and so are of no use. Nor
    # does it say whether a plane's position grows towards the objective or away from it.
    notes = _our_notes(root, image)
    first_plane = notes.get("first_plane", "")
    return optics_of(
        [kind_named(one.get("AcquisitionMode"), one.get("IlluminationType")) for one in channels],
        na=lens.get("LensNA"),
        index=settings.get("RefractiveIndex"),
        objective=f"{lens.get('Immersion', '')} {lens.get('Model', '')}",
        nanometres=[_nanometres(channel, "EmissionWavelength") for channel in channels],
        excitations=[_nanometres(channel, "ExcitationWavelength") for channel in channels],
        pinholes=[notes.get("pinhole")],
        first_plane=first_plane if first_plane in ("coverslip", "deepest") else "",
    )


def _our_notes(root: Element, image: Element) -> dict[str, str]:
    """Return the keys and values of the annotation that `with_optics` has given an image."""
    references = {reference.get("ID") for reference in image.iterfind("{*}AnnotationRef")}
    return {
        entry.get("K", ""): entry.text or ""
        for annotation in root.iterfind(f".//{{*}}MapAnnotation[@Namespace='{_OUR_NOTES}']")
        if annotation.get("ID") in references
        for entry in annotation.iterfind(".//{*}M")
    }


def _nanometres(channel: dict[str, str], name: str) -> float:
    """Return a wavelength among a Channel's attributes in nm, or 0 if it has none of that name."""
    return converted(float(channel.get(name, 0)), symbol(channel.get(f"{name}Unit", "nm")), "nm")


def write(writer: tifffile.TiffWriter, image: Image, software: str) -> None:
    """Add an image to an open OME-TIFF file."""
    data = image.data
    if _has_64_bit_integers(image):
        data = data.astype(float)
    samples = data.shape[image.axes.index("S")] if "S" in image.axes else 0
    is_picture = (
        "grey samples" not in image.format_metadata
    )  # else its samples are separate channels
    alpha = [2] if samples == 2 and is_picture else None  # TIFF's code for unassociated alpha
    side_x, side_y = (image.sides[image.axes.index(axis)] for axis in "XY")
    room = writer.write(
        **blocks.for_tifffile(data),
        software=software,
        metadata=dict(_metadata_entries(image)),
        photometric="rgb" if samples > 2 and is_picture else "minisblack",
        extrasamples=image.format_metadata.get("extra samples", alpha) if samples else None,
        planarconfig="contig" if samples else None,
        resolution=(1 / side_x, 1 / side_y),
    )
    if room:
        writer.filehandle.flush()
        blocks.fill(Path(writer.filehandle.path), room[0], data)


def _metadata_entries(image: Image) -> Iterator[tuple[str, object]]:
    """Yield the keys and values from which tifffile makes an image's OME-XML."""
    yield "axes", image.axes
    if image.format_metadata.get("name"):
        yield "Name", image.format_metadata["name"]
    for axis, size, unit in zip(image.axes, image.spacing, image.units, strict=False):
        if axis == "T" and unit:
            yield "TimeIncrement", size
            yield "TimeIncrementUnit", unit
        elif axis in "ZYX" and (unit or (size != 1 and not image.unit)):
            yield f"PhysicalSize{axis}", size
            yield f"PhysicalSize{axis}Unit", _SPELLED.get(unit, unit)
    if any(image.origin):
        yield "Plane", _plane_positions(image)
    if len(image.channels) == image.channel_count:
        yield "Channel", [_channel_attributes(channel) for channel in image.channels]


def _plane_positions(image: Image) -> dict[str, list[float] | list[str]]:
    """Return OME's PositionX, PositionXUnit and so on, each with a value for every plane."""
    lengths = zip(image.axes, image.data.shape, strict=True)
    plane_indices = np.indices([length for axis, length in lengths if axis not in "YXS"])
    planes = math.prod(plane_indices.shape[1:])
    positions: dict[str, list[float] | list[str]] = {}
    for axis, size, start, unit in zip(
        image.axes, image.spacing, image.origin, image.units, strict=False
    ):
        if axis in "ZYX":
            steps = plane_indices[image.axes.index("Z")].ravel() if axis == "Z" else 0
            positions[f"Position{axis}"] = np.broadcast_to(start + size * steps, planes).tolist()
            positions[f"Position{axis}Unit"] = [_SPELLED.get(unit, unit)] * planes
    return positions


def _channel_attributes(channel: Channel) -> dict[str, str | int]:
    """Return OME's Name and Color of a channel, as far as they are known."""
    attributes: dict[str, str | int] = {}
    if channel.name:
        attributes["Name"] = channel.name
    if channel.colours is not None:
        opaque_rgba = np.uint32(channel.rgb << 8 | 255)
        attributes["Color"] = int(opaque_rgba.view(np.int32))  # OME's is signed
    return attributes


def _has_64_bit_integers(image: Image) -> bool:
    return image.data.dtype.kind in "iu" and image.data.dtype.itemsize == 8


def left_out(image: Image) -> list[str]:
    """Return words for what an image has and OME-XML has no place for."""
    lost = {
        "type of 64-bit integers": _has_64_bit_integers(image),
        "display ranges": any(channel.limits for channel in image.channels),
        "shape of the colour tables": not all(channel.is_ramp for channel in image.channels),
    }
    return [words for words, is_lost in lost.items() if is_lost]


def carried_over(original: str, written: str) -> str | None:
    """Return an input's XML, with instruments and annotations, for the planes as they were written.

    None if the images are no longer the same.
    """
    old_root = ElementTree.fromstring(original)
    new_root = ElementTree.fromstring(written)
    old_pixels = old_root.findall(".//{*}Pixels")
    new_pixels = new_root.findall(".//{*}Pixels")
    if len(old_pixels) != len(new_pixels) or old_root.tag != new_root.tag:
        return None
    for old, new in zip(old_pixels, new_pixels, strict=True):
        if not _have_same_grid(old, new):
            return None
        _copy_storage(new, old)
    old_root.set("UUID", new_root.get("UUID", ""))
    return _text(old_root)


def _have_same_grid(old: Element, new: Element) -> bool:
    """Whether two Pixels elements state the same shape, and the same pixel size in the plane."""
    if any(old.get(f"Size{axis}") != new.get(f"Size{axis}") for axis in "TCZYX"):
        return False
    old_sides = [_voxel_side(old, axis, "µm") for axis in "YX"]
    new_sides = [_voxel_side(new, axis, "µm") for axis in "YX"]
    return np.allclose(old_sides, new_sides, rtol=1e-6, atol=0)


def _copy_storage(source: Element, target: Element) -> None:
    """Give one Pixels element another's type, byte order, and places of the planes in the file."""
    kept = {name: value for name, value in target.items() if name not in _STORAGE}
    target.attrib = kept | {name: value for name, value in source.items() if name in _STORAGE}
    layout = target.findall("{*}TiffData")
    place = list(target).index(layout[0]) if layout else len(target)
    target[place : place + len(layout)] = source.findall("{*}TiffData")


def with_optics(written: str, optics: list[StatedOptics]) -> str:
    """Return written OME-XML with each image's objective, mode, wavelengths and pinhole added."""
    root = ElementTree.fromstring(written)
    images = root.findall("{*}Image")
    namespace = root.tag.removesuffix("OME")
    instrument = ElementTree.Element(f"{namespace}Instrument", ID="Instrument:0")
    root.insert(0, instrument)
    for scene, (image, stated) in enumerate(zip(images, optics, strict=True)):
        lens = ElementTree.SubElement(instrument, f"{namespace}Objective", ID=f"Objective:{scene}")
        settings = ElementTree.Element(f"{namespace}ObjectiveSettings", lens.attrib)
        if "na" in stated:
            lens.set("LensNA", str(stated["na"]))
        if "immersion" in stated:
            settings.set("RefractiveIndex", str(stated["immersion"]))
        place = list(image).index(next(image.iterfind("{*}Pixels")))
        image[place:place] = [
            ElementTree.Element(f"{namespace}InstrumentRef", instrument.attrib),
            settings,
        ]
        _describe_channels(image.findall(".//{*}Channel"), stated)
        _annotate(root, image, f"Annotation:optics:{scene}", stated)
    return _text(root)


def _annotate(root: Element, image: Element, identity: str, stated: StatedOptics) -> None:
    """Note an image's pinhole in Airy units and its first plane, as far as they are known."""
    notes = {key: value for key, value in stated.items() if key in ("pinhole", "first_plane")}
    if not notes:
        return
    namespace = root.tag.removesuffix("OME")
    annotations = root.find("{*}StructuredAnnotations")
    if annotations is None:
        annotations = ElementTree.SubElement(root, f"{namespace}StructuredAnnotations")
    annotation = ElementTree.SubElement(
        annotations, f"{namespace}MapAnnotation", ID=identity, Namespace=_OUR_NOTES
    )
    entries = ElementTree.SubElement(annotation, f"{namespace}Value")
    for key, value in notes.items():
        ElementTree.SubElement(entries, f"{namespace}M", K=key).text = str(value)
    ElementTree.SubElement(image, f"{namespace}AnnotationRef", ID=identity)


def _describe_channels(channels: list[Element], stated: StatedOptics) -> None:
    """Give Channel elements their modes and wavelengths, as far as each has one."""
    kinds = stated.get("shape", [])
    kinds = [kinds] * len(channels) if isinstance(kinds, str) else kinds
    attributes = {
        "AcquisitionMode": list(map(mode_named, kinds)),
        "EmissionWavelength": [f"{1000 * one:g}" for one in stated.get("wavelength", ())],
        "ExcitationWavelength": [f"{1000 * one:g}" for one in stated.get("excitation", ())],
    }
    for name, values in attributes.items():
        if len(values) == len(channels):
            for channel, value in zip(channels, values, strict=True):
                channel.set(name, value)


def _text(root: ElementTree.Element) -> str:
    """Return an XML document as text, with the root's namespace as the default one."""
    ElementTree.register_namespace("", root.tag[1:].partition("}")[0])
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")
