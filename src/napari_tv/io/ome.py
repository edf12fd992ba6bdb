"""What the OME-XML of a TIFF says of an image. tifffile writes it, and lays out the planes."""

import math
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_tv.core.arrays.types import Keywords, Sliceable
from napari_tv.io.microscopes import kind_named, optics_of
from napari_tv.pipeline.image import Channel, Image
from napari_tv.pipeline.units import converted, symbol

_STORAGE = ("Type", "DimensionOrder", "BigEndian", "SignificantBits", "Interleaved")
_MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy"}
_SPELLED = {"inch": "in", "": "pixel"}


def described(data: Sliceable, axes: str, xml: str, scene: int) -> Image:
    """Return the image with its voxel size, frame interval, stage position and channels."""
    root = ElementTree.fromstring(xml)
    stored = [x for x in root.iterfind("{*}Image") if x.find(".//{*}TiffData") is not None]
    element = stored[scene]
    pixels = next(element.iterfind("{*}Pixels"))
    given = {axis: float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX"}
    units = {axis: symbol(pixels.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "ZYX"}
    sizes = {axis: converted(x, units[axis], units["X"]) for axis, x in given.items() if x > 0}
    image = Image.of(data, axes, sizes, units["X"] if sizes else "")
    if interval := float(pixels.get("TimeIncrement", 0)):
        image = image.timed(interval, symbol(pixels.get("TimeIncrementUnit", "s")))
    plane = next((x.attrib for x in pixels.iterfind("{*}Plane")), {})
    origin = [
        converted(
            float(plane.get(f"Position{axis}", 0)), symbol(plane.get(f"Position{axis}Unit")), unit
        )
        for axis, unit in zip(axes, image.units, strict=False)
    ]
    channels = [
        Channel.coloured(
            x.get("Name", ""), None if (rgba := x.get("Color")) is None else int(rgba) >> 8
        )
        for x in pixels.iterfind("{*}Channel")
    ]
    count = data.shape[axes.index("C")] if "C" in axes else 1
    own = {"ome": xml, "name": element.get("Name", ""), "optics": _optics(root, element)}
    return replace(
        image, origin=tuple(origin), channels=tuple(channels) * (len(channels) == count), own=own
    )


def _optics(root: ElementTree.Element, image: ElementTree.Element) -> dict[str, Any]:
    """Return what is said of the objective and the light, in the terms of a recipe's PSF."""
    settings = next((x.attrib for x in image.iterfind("{*}ObjectiveSettings")), {})
    lenses = [x.attrib for x in root.iterfind(".//{*}Objective")]
    lens = next((x for x in lenses if x.get("ID") == settings.get("ID") or len(lenses) == 1), {})
    channels = [x.attrib for x in image.iterfind(".//{*}Channel")]
    colours = [
        converted(
            float(x.get("EmissionWavelength", 0)),
            symbol(x.get("EmissionWavelengthUnit", "nm")),
            "nm",
        )
        for x in channels
    ]
    # Its pinholes are sizes in the microscope, not at the specimen.
    return optics_of(
        kind_named(" ".join(x.get("AcquisitionMode", "") for x in channels)),
        na=lens.get("LensNA"),
        index=settings.get("RefractiveIndex"),
        objective=lens.get("Immersion", ""),
        nanometres=colours,
    )


def keywords(image: Image) -> Keywords:
    """Return the keywords of tifffile's writer."""
    notes: dict[str, Any] = {"axes": image.axes}
    notes |= {"Name": image.own["name"]} if image.own.get("name") else {}
    shape = dict(zip(image.axes, image.data.shape, strict=True))
    plane: dict[str, Any] = {}
    for axis, size, start, unit in zip(
        image.axes, image.spacing, image.origin, image.units, strict=False
    ):
        spelled = _SPELLED.get(unit, unit)
        if axis == "T" and unit:
            notes |= {"TimeIncrement": size, "TimeIncrementUnit": unit}
        elif axis in "ZYX" and (unit or (size != 1 and not image.unit)):
            notes |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": spelled}
        if axis in "ZYX" and any(image.origin):
            steps = np.indices([n for x, n in shape.items() if x not in "YXS"])
            along = steps[image.axes.index("Z")].ravel() if axis == "Z" else 0
            count = math.prod(steps.shape[1:])
            plane[f"Position{axis}"] = np.broadcast_to(start + size * along, count).tolist()
            plane[f"Position{axis}Unit"] = [spelled] * count
    notes |= {"Plane": plane} if plane else {}
    if len(image.channels) == shape.get("C", 1):
        notes["Channel"] = [
            ({"Name": x.name} if x.name else {})
            | (
                {}
                if x.colours is None
                else {"Color": int(np.uint32(x.rgb << 8 | 255).view(np.int32))}
            )
            for x in image.channels
        ]
    in_colour = shape.get("S", 0) > 2 and "grey samples" not in image.own
    alpha = [2] if shape.get("S") == 2 and "grey samples" not in image.own else None
    return {
        "metadata": notes,
        "photometric": "rgb" if in_colour else "minisblack",
        "extrasamples": image.own.get("extra samples", alpha) if "S" in shape else None,
        "planarconfig": "contig" if "S" in shape else None,
        "resolution": tuple(1 / image.sides[image.axes.index(axis)] for axis in "XY"),
    }


def left_out(image: Image) -> list[str]:
    """Return what OME-XML has no place for. It gives each channel one colour."""
    return ["display ranges"] * any(x.limits for x in image.channels) + [
        "shape of the colour tables"
    ] * any(not x.is_ramp for x in image.channels)


def carried_over(original: str, written: str) -> str | None:
    """Return an input's XML, with instruments and annotations, for the planes as they were written.

    None if the images are no longer the same.
    """
    old, new = ElementTree.fromstring(original), ElementTree.fromstring(written)
    pairs = [list(root.iterfind(".//{*}Pixels")) for root in (old, new)]
    if len(pairs[0]) != len(pairs[1]) or old.tag != new.tag:
        return None
    for before, now in zip(*pairs, strict=True):
        if any(before.get(f"Size{axis}") != now.get(f"Size{axis}") for axis in "TCZYX"):
            return None
        units = [[symbol(x.get(f"PhysicalSize{a}Unit", "µm")) for a in "YX"] for x in (before, now)]
        sides = [
            [
                converted(float(x.get(f"PhysicalSize{a}", 0)), u, "µm")
                for a, u in zip("YX", own, strict=True)
            ]
            for x, own in zip((before, now), units, strict=True)
        ]
        if not np.allclose(sides[0], sides[1], rtol=1e-6, atol=0):
            return None
        kept = {name: value for name, value in before.items() if name not in _STORAGE}
        before.attrib = kept | {name: value for name, value in now.items() if name in _STORAGE}
        layout = before.findall("{*}TiffData")
        place = list(before).index(layout[0]) if layout else len(before)
        before[place : place + len(layout)] = now.findall("{*}TiffData")
    old.set("UUID", new.get("UUID", ""))
    return _text(old)


def with_optics(written: str, optics: list[Keywords]) -> str:
    """Return the XML with each image's objective and light, as `_optics` reads them."""
    root = ElementTree.fromstring(written)
    images, space = root.findall("{*}Image"), root.tag.removesuffix("OME")
    instrument = ElementTree.Element(f"{space}Instrument", ID="Instrument:0")
    root.insert(0, instrument)
    for k, (image, own) in enumerate(zip(images, optics, strict=True)):
        lens = ElementTree.SubElement(instrument, f"{space}Objective", ID=f"Objective:{k}")
        settings = ElementTree.Element(f"{space}ObjectiveSettings", lens.attrib)
        if "na" in own:
            lens.set("LensNA", str(own["na"]))
        if "immersion" in own:
            settings.set("RefractiveIndex", str(own["immersion"]))
        place = list(image).index(next(image.iterfind("{*}Pixels")))
        image[place:place] = [
            ElementTree.Element(f"{space}InstrumentRef", instrument.attrib),
            settings,
        ]
        channels, colours = image.findall(".//{*}Channel"), own.get("wavelength", ())
        for index, channel in enumerate(channels):
            if "shape" in own:
                channel.set("AcquisitionMode", _MODES[own["shape"]])
            if len(colours) == len(channels):
                channel.set("EmissionWavelength", f"{1000 * colours[index]:g}")
    return _text(root)


def _text(root: ElementTree.Element) -> str:
    ElementTree.register_namespace("", root.tag[1:].partition("}")[0])
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")
