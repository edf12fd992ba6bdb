"""DICOM images: one file, or the series in a folder. Only pixels and geometry are read."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.io import dicom_codecs, looks, microscopes
from napari_tv.io.formats import dicom_files
from napari_tv.io.nifti import placed
from napari_tv.io.safety import check_claim, cut_short, reading, unsupported
from napari_tv.pipeline.image import Image, Scenes

_LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
# fmt: off
_CONTRAST = ("EchoNumbers", "EchoTime", "EffectiveEchoTime", "InversionTime", "FlipAngle",
    "DiffusionBValue", "DiffusionGradientOrientation")
_PRIVATE = (0x0019100C, 0x0019100E, 0x00431039, 0x20011003)  # the makers' own b-values
_TURN = ("TemporalPositionIdentifier", "TemporalPositionIndex", "TriggerTime",
    "NominalCardiacTriggerDelayTime", "AcquisitionNumber", "InstanceNumber")
# fmt: on


class _Slice(NamedTuple):
    pixels: Array
    position: Array
    steps: Array  # in LPS millimetres: to the next row, and to the next column
    thickness: float
    contrast: tuple[tuple[object, ...], ...]  # what tells its volume from others: the echo, say
    turn: tuple[float, ...]  # sorts repeats of one contrast in time
    number: int
    seconds: float  # between volumes, or 0
    window: tuple[float, float] | None


def read(path: Path, *others: Path) -> Scenes:
    """List each grey series, with its slices in order along their normal.

    Reports, and colour pictures beside grey series, are skipped with a note. Single files may come
    with `others` of their series.
    """
    dicom_codecs.register()
    series: dict[object, list[_Slice]] = defaultdict(list)
    colour, reports = {}, []
    for file in (*dicom_files(path), *others):
        with reading(file) if path.is_dir() or others else nullcontext():
            dataset = _dataset(file)
            if not any(name in dataset for name in _PIXELS):
                reports.append(file.name)
            elif dataset.get("PhotometricInterpretation", "MONO").startswith("MONO"):
                for part in _slices(dataset):
                    lie = tuple(np.round(part.steps, 3).ravel().tolist())
                    series[dataset.get("SeriesInstanceUID"), part.pixels.shape, lie].append(part)
            else:
                colour[file.name] = partial(_in_colour, dataset)
    if not series and not colour:
        raise InputError("it holds no DICOM image.")
    for name in (*reports, *(colour if series else ())):
        warn(
            InputWarning(f"Skipped {name}: it is {'in colour' if name in colour else 'no image'}.")
        )
    loads = [partial(_stacked, slices) for slices in series.values()] or list(colour.values())
    return {str(k): load for k, load in enumerate(loads)}


def _dataset(file: Path) -> pydicom.Dataset:
    dataset = pydicom.dcmread(file)
    kind = dataset.file_meta.get("MediaStorageSOPClassUID")
    has_pixels = any(name in dataset for name in _PIXELS)
    if not has_pixels and (not kind or "Image Storage" in kind.name or not dataset):
        raise cut_short("its pixels are missing")
    if has_pixels:
        if syntax := dataset.file_meta.get("TransferSyntaxUID"):
            _require_decoder(syntax)
        frames = int(dataset.get("NumberOfFrames") or 1)
        check_claim(
            file, float(frames) * dataset.Rows * dataset.Columns * dataset.BitsAllocated / 8
        )
    return dataset


def _require_decoder(syntax: pydicom.uid.UID) -> None:
    with suppress(NotImplementedError):
        if get_decoder(syntax).is_available:
            return
    raise unsupported(f"it is encoded as {syntax.name}")


def _in_colour(dataset: pydicom.Dataset) -> Image:
    pixels = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        pixels = apply_color_lut(pixels, dataset)
    sides = [float(side) for side in dataset.get("PixelSpacing") or ()]
    sizes = dict(zip("YX", sides, strict=True)) if len(sides) == 2 and min(sides) > 0 else {}
    return Image.of(pixels, "TYXS"[-pixels.ndim :], sizes, "mm" if sizes else "")


def _slices(dataset: pydicom.Dataset) -> Iterator[_Slice]:
    frames, mosaic = (
        dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns),
        _mosaic(dataset),
    )
    if mosaic is not None:
        frames = np.moveaxis(mosaic.get_unscaled_data(), -1, 0)
    for k, pixels in enumerate(frames):
        # In an enhanced file an attribute is in a group of the frame, or in one that all share.
        groups = [*dataset.get("PerFrameFunctionalGroupsSequence", [])[k : k + 1]]
        groups += dataset.get("SharedFunctionalGroupsSequence", [])
        items = [x.value[0] for group in groups for x in group if x.VR == "SQ" and x.value]
        items += [x.value[0] for item in items for x in item if x.VR == "SQ" and x.value]
        places = [*items, dataset]

        def value(name: str, default: object, places: list[pydicom.Dataset] = places) -> Array:
            found = (place.get(name) for place in places)
            return np.array(next((x for x in found if x not in (None, "")), default), float)

        # The orientation lists the direction along a row first; the spacing, that between rows.
        across, down = value("ImageOrientationPatient", (1, 0, 0, 0, 1, 0)).reshape(2, 3)
        sides = value("PixelSpacing", value("ImagerPixelSpacing", (1, 1)))
        steps = np.where(sides > 0, sides, 1)[:, None] * [down, across]
        thickness = abs(float(value("SpacingBetweenSlices", value("SliceThickness", 1)))) or 1.0
        position = value("ImagePositionPatient", (0, 0, 0))
        if mosaic is not None:
            position = mosaic.image_position + k * thickness * mosaic.slice_normal
        elif not groups:
            offsets = value("GridFrameOffsetVector", thickness * np.arange(len(frames))).ravel()
            position = position + (offsets[k] - offsets[0]) * np.cross(across, down)
        seconds = 0.0 if mosaic is None else float(value("RepetitionTime", 0)) / 1000
        number = int(value("InstanceNumber", 0))
        turn = [float(value(name, 0)) for name in _TURN]
        turn += [_clock(dataset.get(name)) for name in ("AcquisitionTime", "ContentTime")]
        centre, width = (float(value(f"Window{x}", 0).flat[0]) for x in ("Center", "Width"))
        is_windowed = width > 0 and dataset.get("PhotometricInterpretation") != "MONOCHROME1"
        yield _Slice(
            _as_it_looks(pixels, places),
            position,
            steps,
            thickness,
            (*(tuple(value(x, 0).round(3).flat) for x in _CONTRAST), _part_of(places)),
            tuple(turn),
            number,
            seconds,
            (centre - width / 2, centre + width / 2) if is_windowed else None,
        )


def _clock(time: object) -> float:
    """Return a time of day as a number that sorts, or 0."""
    return microscopes.number(str(time).replace(":", ""))


def _part_of(places: list[pydicom.Dataset]) -> tuple[str, ...]:
    """Return what says magnitude or phase, and the makers' own words for diffusion weighting."""
    names: tuple[str | int, ...] = ("ImageType", "ComplexImageComponent", *_PRIVATE)
    return tuple(str(place[name].value) for name in names for place in places if name in place)


def _mosaic(dataset: pydicom.Dataset) -> Any:
    """Return nibabel's reader, if the picture is a volume that Siemens has laid out in tiles."""
    if "MOSAIC" not in dataset.get("ImageType", ()):
        return None
    with warnings.catch_warnings(action="ignore"):  # it calls itself experimental
        from nibabel.nicom import dicomwrappers

    wrapper = dicomwrappers.wrapper_from_data(dataset)
    if not wrapper.is_mosaic:
        raise InputError("it is a mosaic, but Siemens's header that says how to cut it is missing.")
    return wrapper


def _as_it_looks(pixels: Array, places: list[pydicom.Dataset]) -> Array:
    """Apply the modality's table or rescaling, and turn a negative into a positive."""
    dataset = places[-1]
    names = ("ModalityLUTSequence", "RescaleSlope")
    holder = next((x for x in places if any(x.get(name) for name in names)), None)
    if holder is not None and (holder.get("RescaleSlope"), holder.get("RescaleIntercept")) == (
        1,
        0,
    ):
        holder = None

    def mapped(values: Array) -> Array:
        found = values if holder is None else apply_modality_lut(values, holder)
        is_widened = found.dtype == np.float64 and values.dtype != np.float64
        return found.astype(np.float32) if is_widened else found

    if dataset.get("PhotometricInterpretation") != "MONOCHROME1":
        return mapped(pixels)
    bits = dataset.get("BitsStored", 8 * pixels.itemsize)
    if holder is None:
        return looks.positive(pixels, bits)
    ends = np.array([0, 2**bits - 1]) - (pixels.dtype.kind == "i") * 2 ** (bits - 1)
    return mapped(ends.astype(pixels.dtype)).sum(dtype=np.float32) - mapped(pixels)


def _stacked(slices: list[_Slice]) -> Image:
    normal = np.cross(*slices[0].steps[::-1])
    normal /= np.linalg.norm(normal)
    by_place = defaultdict(list)
    for part in sorted(slices, key=lambda part: (part.contrast, part.turn)):
        by_place[round(float(part.position @ normal), 2)].append(part)
    columns = [by_place[place] for place in sorted(by_place)]
    if len({len(column) for column in columns}) > 1:
        raise InputError("some positions of a series have more images than others; is one missing?")
    gaps = np.diff([column[0].position for column in columns], axis=0)
    step = gaps.mean(axis=0) if len(gaps) else normal * slices[0].thickness
    if len(gaps) and np.abs(gaps - step).max() > 0.05 * np.linalg.norm(step):
        warn(
            InputWarning(
                "The DICOM slices are unevenly spaced; is one missing? Their mean gap is used."
            )
        )
    to_lps = np.eye(4)
    to_lps[:3] = np.transpose([step, *slices[0].steps, columns[0][0].position])
    volumes = sorted(zip(*columns, strict=True), key=lambda parts: min(x.number for x in parts))
    data = np.array([[part.pixels for part in volume] for volume in volumes])
    image = placed(
        data[0] if len(data) == 1 else data, _LPS_TO_RAS @ to_lps, [2, 1, 0], [False] * 3
    )
    if window := volumes[0][len(columns) // 2].window:
        image = replace(image, own={"window": window})
    return image.timed(slices[0].seconds, "s") if slices[0].seconds else image
