"""Leica's LIF."""

from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from liffile import LifFile

from napari_tv.core.arrays.types import Array, Box, Keywords, Shape
from napari_tv.core.errors import InputWarning, warn
from napari_tv.io.microscopes import Acquisition, mean_step, number, optics_of, scenes_of
from napari_tv.io.ondisk import by_planes
from napari_tv.io.safety import cut_short, unsupported
from napari_tv.pipeline.image import Channel, Scenes

_WORDS = {"M": "tile", "A": "rotation", "L": "loop", "λ": "emission", "Λ": "excitation"}
_COLOURS = {"Red": 0xFF0000, "Green": 0xFF00, "Blue": 0xFF, "Cyan": 0xFFFF, "Magenta": 0xFF00FF}
_COLOURS |= {"Yellow": 0xFFFF00, "Gray": 0xFFFFFF}


def read(path: Path) -> Scenes:
    """List every image. The tiles of a tile scan stay apart, each at its place on the stage."""
    found = []
    with LifFile(path) as file:
        for index, image in enumerate(file.images):
            if image.is_flim or not image.memory_block.size:
                why = "holds photon arrival times" if image.is_flim else "has no pixels"
                warn(InputWarning(f"Skipped {image.path}: it {why}."))
            elif image.memory_block.offset + image.memory_block.size > path.stat().st_size:
                raise cut_short(f"the pixels of {image.path} end early")
            else:
                found.append(_described(path, index, image))
    if not found:
        raise unsupported("it holds no plain image")
    return scenes_of(path, found)


def _described(path: Path, index: int, image: Any) -> Acquisition:
    element, words, coordinates = image.xml_element, dict(_WORDS), image.coords
    tables = element.iterfind("./Data/Image/ImageDescription/Channels/ChannelDescription")
    bands = _bands(element)
    channels = [Channel.coloured("", _COLOURS.get(x.get("LUTName"))) for x in tables]
    if len(bands) == len(channels):
        channels = [x._replace(name=name) for x, (name, _) in zip(channels, bands, strict=True)]
    colours = [colour for _, colour in bands]
    if "C" not in image.sizes and (sweep := next((x for x in "λΛ" if x in coordinates), "")):
        words[sweep], steps = "C", (1e9 * coordinates[sweep]).tolist()
        channels = [Channel(f"{step:.0f} nm") for step in steps]
        colours = steps if sweep == "λ" else colours * len(steps)
    elif "S" in image.sizes:
        words["C"], channels = "channel", []
    voxel = {x: 1e6 * mean_step(coordinates[x]) for x in "ZYX" if x in coordinates}
    return Acquisition(
        image.path,
        {words.get(x, x): n for x, n in image.sizes.items()},
        image.dtype,
        partial(_box, path, index),
        voxel,
        mean_step(coordinates.get("T", ())),
        channels,
        _optics(element, colours),
        _tiles(image.tilescan) if "M" in image.sizes and image.tilescan else [],
    )


def _box(path: Path, index: int, box: Box) -> Array:
    with LifFile(path) as file:
        image: Any = file.images[index]
        outer = max(image.ndim - 2 - (image.dims[-1] == "S"), 0)

        def plane(at: Shape) -> Array:
            return image.frame(**dict(zip(image.dims, at, strict=False)))[box[outer:]]

        return by_planes(box, outer, plane)


def _tiles(scan: Any) -> list[dict[str, float]]:
    """Return where the tiles lie, along the image's own axes."""
    y, x = 1e6 * scan.tiles["pos_y"], 1e6 * scan.tiles["pos_x"]
    y, x = (-y if scan.flip_y else y), (-x if scan.flip_x else x)
    y, x = (x, y) if scan.swap_xy else (y, x)
    return [{"Y": row, "X": column} for row, column in zip(y, x, strict=True)]


def _bands(element: Element) -> list[tuple[str, float]]:
    """Return the dye and the emission in nm of each detector that was on, scan by scan."""
    if camera := element.findall(".//WideFieldChannelInfo"):
        return [(x.get("UserDefName", ""), number(x.get("EmissionWavelength"))) for x in camera]
    main = element.findall(".//Attachment/ATLConfocalSettingDefinition")[:1]
    found = []
    for scan in (
        element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition") or main
    ):
        bands = {x.get("Channel"): x.attrib for one in (*main, scan) for x in one.iter("MultiBand")}
        for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), {})
            middle = np.mean([number(band.get(end)) for end in ("LeftWorld", "RightWorld")])
            found.append((band.get("DyeName", "").removeprefix("Leica/"), float(middle)))
    return found


def _optics(element: Element, colours: list[float]) -> Keywords:
    confocal, camera = (element.find(f".//ATL{x}SettingDefinition") for x in ("Confocal", "Camera"))
    # The older LAS AF has a list of records in place of those.
    facts = {
        x.get("Attribute", ""): x.get("Variant", "") for x in element.iter("FilterSettingRecord")
    }
    facts |= next((x.attrib for x in (confocal, camera) if x is not None), {})
    # The pinhole is given in the Airy units of one fixed colour.
    stated = number(facts.get("PinholeAiry"))
    reference = number(facts.get("EmissionWavelengthForPinholeAiryCalculation"))
    return optics_of(
        "confocal" if confocal is not None else "widefield" if camera is not None else "",
        na=facts.get("NumericalAperture"),
        index=facts.get("RefractionIndex"),
        objective=" ".join(facts.get(x, "") for x in ("Immersion", "ObjectiveName", "Objective")),
        nanometres=colours,
        pinholes=[stated * reference / x for x in colours if x and reference] or [stated],
    )
