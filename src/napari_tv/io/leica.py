"""Leica's LIF."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from liffile import LifFile

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputWarning, warn
from napari_tv.io.microscopes import Acquisition, mean_step, scenes_of
from napari_tv.io.ondisk import by_planes
from napari_tv.io.safety import cut_short, unsupported
from napari_tv.io.stated_optics import (
    StatedOptics,
    exciting_line,
    kind_named,
    number,
    optics_of,
)
from napari_tv.pipeline.image import Channel, Scenes

_WORDS = {"M": "tile", "A": "rotation", "L": "loop", "λ": "emission", "Λ": "excitation"}
_COLOURS = {"Red": 0xFF0000, "Green": 0xFF00, "Blue": 0xFF, "Cyan": 0xFFFF, "Magenta": 0xFF00FF}
_COLOURS |= {"Yellow": 0xFFFF00, "Gray": 0xFFFFFF}


class _Band(NamedTuple):
    """What one detector saw in one scan. Wavelengths are in nm, and 0 or "" if unknown."""

    dye: str = ""
    emission: float = 0.0
    excitation: float = 0.0
    kind: str = ""


def read(path: Path) -> Scenes:
    """List every image of a LIF file. The tiles of a scan stay apart, each at its place."""
    acquisitions = []
    with LifFile(path) as file:
        for index, image in enumerate(file.images):
            if image.is_flim or not image.memory_block.size:
                why = "holds photon arrival times" if image.is_flim else "has no pixels"
                warn(InputWarning(f"Skipped {image.path}: it {why}."))
            elif image.memory_block.offset + image.memory_block.size > path.stat().st_size:
                raise cut_short(f"the pixels of {image.path} end early")
            else:
                acquisitions.append(_described(path, index, image))
    if not acquisitions:
        raise unsupported("it holds no plain image")
    return scenes_of(path, acquisitions)


def _described(path: Path, index: int, image: Any) -> Acquisition:
    """Describe liffile's `image`, which is number `index` in its file."""
    element = image.xml_element
    coordinates = image.coords  # in metres and seconds
    words = dict(_WORDS)
    descriptions = element.iterfind("./Data/Image/ImageDescription/Channels/ChannelDescription")
    channels = [Channel.coloured("", _COLOURS.get(one.get("LUTName"))) for one in descriptions]
    bands = _bands(element)
    if len(bands) == len(channels):
        channels = [one._replace(name=band.dye) for one, band in zip(channels, bands, strict=True)]
    swept_axis = next((axis for axis in "λΛ" if axis in coordinates), "")
    if swept_axis and "C" not in image.sizes:  # the steps of a spectral sweep become channels
        words[swept_axis] = "C"
        steps = (1e9 * coordinates[swept_axis]).tolist()
        channels = [Channel(f"{step:.0f} nm") for step in steps]
        swept = _WORDS[swept_axis]
        bands = [
            band._replace(**{swept: step}) for step in steps for band in bands[:1] or [_Band()]
        ]
    elif "S" in image.sizes:  # each channel is a colour picture, and so a scene
        words["C"] = "channel"
        channels = []
    return Acquisition(
        name=image.path,
        sizes={words.get(axis, axis): length for axis, length in image.sizes.items()},
        dtype=image.dtype,
        read=partial(_read_box, path, index),
        voxel={axis: 1e6 * mean_step(coordinates[axis]) for axis in "ZYX" if axis in coordinates},
        seconds=mean_step(coordinates.get("T", ())),
        channels=channels,
        optics=_optics(element, bands),
        origins=_tiles(image.tilescan) if "M" in image.sizes and image.tilescan else [],
    )


def _read_box(path: Path, index: int, box: Box) -> Array:
    """Read a box from the file's image number `index`, plane by plane."""
    with LifFile(path) as file:
        image: Any = file.images[index]
        if image.dims[-2:-1] == (
            "C",
        ):  # the channels take turns line by line, so no plane is whole
            stored = np.memmap(path, image.dtype, "r", image.memory_block.offset, image.shape)
            return np.array(stored[box])
        outer_ndim = max(image.ndim - 2 - (image.dims[-1] == "S"), 0)

        def plane(plane_index: Shape) -> Array:
            return image.frame(**dict(zip(image.dims, plane_index, strict=False)))[box[outer_ndim:]]

        return by_planes(box, outer_ndim, plane)


def _tiles(scan: Any) -> list[dict[str, float]]:
    """Return where the tiles of a tile scan lie, in µm along the image's own axes."""
    y = 1e6 * scan.tiles["pos_y"]
    x = 1e6 * scan.tiles["pos_x"]
    if scan.flip_y:
        y = -y
    if scan.flip_x:
        x = -x
    if scan.swap_xy:
        y, x = x, y
    return [{"Y": row, "X": column} for row, column in zip(y, x, strict=True)]


def _bands(element: Element) -> list[_Band]:
    """Return the band of each detector that was on, scan by scan."""
    if camera := element.findall(".//WideFieldChannelInfo"):
        return [
            _Band(
                entry.get("UserDefName", ""),
                number(entry.get("EmissionWavelength")),
                kind=kind_named(entry.get("ContrastingMethodName")),
            )
            for entry in camera
        ]
    main = element.findall(".//Attachment/ATLConfocalSettingDefinition")[:1]
    sequence = element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    return [band for scan in sequence or main for band in _bands_of_scan(scan, main)]


def _bands_of_scan(scan: Element, main: list[Element]) -> list[_Band]:
    """Return the bands of one confocal scan. What it does not set is as in the `main` settings."""
    settings = {key: value for setting in (*main, scan) for key, value in setting.items()}
    windows = {
        entry.get("Channel"): entry.attrib
        for setting in (*main, scan)
        for entry in setting.iter("MultiBand")
    }
    lines = [
        number(line.get("LaserLine"))
        for line in scan.iter("LaserLineSetting")
        if number(line.get("IntensityDev")) > 0
    ]
    bands = []
    for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
        window = windows.get(detector.get("Channel"), {})
        middle = float(np.mean([number(window.get(end)) for end in ("LeftWorld", "RightWorld")]))
        dye = window.get("DyeName", "").removeprefix("Leica/")
        bands.append(_Band(dye, middle, exciting_line(lines, middle), _kind_of_scan(settings)))
    return bands


def _kind_of_scan(settings: dict[str, str]) -> str:
    """Return the kind of microscope that a confocal's settings make of it."""
    return "sted" if settings.get("IsSTEDActive") == "1" else "confocal"


def _optics(element: Element, bands: list[_Band]) -> StatedOptics:
    """Return what an image's XML says of its optics, given each channel's band."""
    emissions = [band.emission for band in bands]
    # The older LAS AF has only this list of records.
    settings = {
        record.get("Attribute", ""): record.get("Variant", "")
        for record in element.iter("FilterSettingRecord")
    }
    kind = ""
    if (confocal := element.find(".//ATLConfocalSettingDefinition")) is not None:
        kind = _kind_of_scan(confocal.attrib)
        settings |= confocal.attrib
    elif (camera := element.find(".//ATLCameraSettingDefinition")) is not None:
        kind = "widefield"
        settings |= camera.attrib
    # The pinhole is given in the Airy units of one fixed wavelength.
    pinhole = number(settings.get("PinholeAiry"))
    reference = number(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    pinholes = [pinhole * reference / emission for emission in emissions if emission and reference]
    names = (settings.get(key, "") for key in ("Immersion", "ObjectiveName", "Objective"))
    return optics_of(
        [band.kind or kind for band in bands] or [kind],
        na=settings.get("NumericalAperture"),
        index=settings.get("RefractionIndex"),
        objective=" ".join(names),
        nanometres=emissions,
        excitations=[band.excitation for band in bands],
        pinholes=pinholes or [pinhole],
    )
