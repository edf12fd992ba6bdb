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
from napari_tv.io import dicom_codecs, looks
from napari_tv.io.formats import dicom_files
from napari_tv.io.nifti import placed
from napari_tv.io.safety import check_claim, cut_short, reading, unsupported
from napari_tv.io.stated_optics import number
from napari_tv.pipeline.image import Image, Scenes

_LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
# fmt: off
_CONTRAST = ("EchoNumbers", "EchoTime", "EffectiveEchoTime", "InversionTime", "FlipAngle",
    "DiffusionBValue", "DiffusionGradientOrientation")
_PRIVATE = (0x0019100C, 0x0019100E, 0x00431039, 0x20011003)  # the makers' own b-values
_TIME_ORDER = ("TemporalPositionIdentifier", "TemporalPositionIndex", "TriggerTime",
    "NominalCardiacTriggerDelayTime", "AcquisitionNumber", "InstanceNumber")
# fmt: on


class _Slice(NamedTuple):
    """One grey frame, and what says where it belongs in its series."""

    pixels: Array
    position: Array  # of its first pixel, in LPS millimetres
    steps: Array  # in LPS millimetres: to the next row, and to the next column
    is_oriented: bool  # whether the file states those directions
    thickness: float
    contrast: tuple[tuple[object, ...], ...]  # what tells its volume from others: the echo, say
    time_order: tuple[float, ...]  # sorts repeats of one contrast in time
    instance_number: int
    seconds: float  # between volumes, or 0
    window: tuple[float, float] | None  # the display range


def read(path: Path, *others: Path) -> Scenes:
    """List each grey DICOM series in a file or folder, with its slices in spatial order.

    Reports, and colour pictures beside grey series, are skipped with a note. Single files may come
    with `others` of their series.
    """
    dicom_codecs.register()
    series: dict[object, list[_Slice]] = defaultdict(list)
    colour_pictures = {}
    reports = []
    for file in (*dicom_files(path), *others):
        with reading(file) if path.is_dir() or others else nullcontext():
            dataset = _dataset(file)
            if not any(name in dataset for name in _PIXELS):
                reports.append(file.name)
            elif dataset.get("PhotometricInterpretation", "MONO").startswith("MONO"):
                for one in _slices(dataset):
                    orientation = tuple(np.round(one.steps, 3).ravel().tolist())
                    series[dataset.get("SeriesInstanceUID"), one.pixels.shape, orientation].append(
                        one
                    )
            else:
                colour_pictures[file.name] = partial(_in_colour, dataset)
    if not series and not colour_pictures:
        raise InputError("it holds no DICOM image.")
    for name in (*reports, *(colour_pictures if series else ())):
        reason = "in colour" if name in colour_pictures else "no image"
        warn(InputWarning(f"Skipped {name}: it is {reason}."))
    loads = [partial(_stacked, slices) for slices in series.values()] or list(
        colour_pictures.values()
    )
    return {str(index): load for index, load in enumerate(loads)}


def _dataset(file: Path) -> pydicom.Dataset:
    """Read a DICOM file, and refuse it if its pixels are missing or cannot be decoded."""
    dataset = pydicom.dcmread(file)
    sop_class = dataset.file_meta.get("MediaStorageSOPClassUID")
    has_pixels = any(name in dataset for name in _PIXELS)
    if not has_pixels and (not sop_class or "Image Storage" in sop_class.name or not dataset):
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
    """Refuse a transfer syntax for which pydicom has no decoder."""
    with suppress(NotImplementedError):
        if get_decoder(syntax).is_available:
            return
    raise unsupported(f"it is encoded as {syntax.name}")


def _in_colour(dataset: pydicom.Dataset) -> Image:
    """Return a colour picture, or a series of them in time, as RGB."""
    pixels = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        pixels = apply_color_lut(pixels, dataset)
    sides = [float(side) for side in dataset.get("PixelSpacing") or ()]
    sizes = dict(zip("YX", sides, strict=True)) if len(sides) == 2 and min(sides) > 0 else {}
    return Image.of(pixels, "TYXS"[-pixels.ndim :], sizes, "mm" if sizes else "")


def _slices(dataset: pydicom.Dataset) -> Iterator[_Slice]:
    """Yield the frames of a grey image: its only one, its many, or the tiles of its mosaic."""
    frames = dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns)
    mosaic = _mosaic(dataset)
    if mosaic is not None:
        frames = np.moveaxis(mosaic.get_unscaled_data(), -1, 0)
    for index, pixels in enumerate(frames):
        groups = _functional_groups(dataset, index)
        sources = [*_items_in(groups), dataset]
        value = partial(_numbers, sources)
        # The orientation lists the direction along a row first; the spacing, that between rows.
        across, down = value("ImageOrientationPatient", (1, 0, 0, 0, 1, 0)).reshape(2, 3)
        sides = value("PixelSpacing", value("ImagerPixelSpacing", (1, 1)))
        thickness = abs(float(value("SpacingBetweenSlices", value("SliceThickness", 1)))) or 1.0
        position = value("ImagePositionPatient", (0, 0, 0))
        if mosaic is not None:
            position = mosaic.image_position + index * thickness * mosaic.slice_normal
        elif not groups:
            offsets = value("GridFrameOffsetVector", thickness * np.arange(len(frames))).ravel()
            position = position + (offsets[index] - offsets[0]) * np.cross(across, down)
        yield _Slice(
            pixels=_as_it_looks(pixels, sources),
            position=position,
            steps=np.where(sides > 0, sides, 1)[:, None] * [down, across],
            is_oriented=value("ImageOrientationPatient", 0).size == 6,
            thickness=thickness,
            contrast=_contrast(sources),
            time_order=_time_order(sources),
            instance_number=int(value("InstanceNumber", 0)),
            seconds=0.0 if mosaic is None else float(value("RepetitionTime", 0)) / 1000,
            window=_window(sources),
        )


def _functional_groups(dataset: pydicom.Dataset, frame: int) -> list[pydicom.Dataset]:
    """Return where an enhanced file describes a frame: in its own group, then in the shared one."""
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    return [*per_frame, *dataset.get("SharedFunctionalGroupsSequence", [])]


def _items_in(groups: list[pydicom.Dataset]) -> list[pydicom.Dataset]:
    """Return the first item of each sequence in some groups, and then of those within them."""

    def first_items(datasets: list[pydicom.Dataset]) -> list[pydicom.Dataset]:
        elements = (element for dataset in datasets for element in dataset)
        return [element.value[0] for element in elements if element.VR == "SQ" and element.value]

    items = first_items(groups)
    return items + first_items(items)


def _numbers(sources: list[pydicom.Dataset], name: str, default: object) -> Array:
    """Return a numeric attribute from the first of some datasets that has it, or else `default`."""
    values = (source.get(name) for source in sources)
    return np.array(next((value for value in values if value not in (None, "")), default), float)


def _time_order(sources: list[pydicom.Dataset]) -> tuple[float, ...]:
    """Return numbers that sort frames in time. The last of a frame's `sources` is its file."""
    counters = [float(_numbers(sources, name, 0)) for name in _TIME_ORDER]
    times_of_day = [str(sources[-1].get(name)) for name in ("AcquisitionTime", "ContentTime")]
    return (*counters, *(number(time.replace(":", "")) for time in times_of_day))


def _window(sources: list[pydicom.Dataset]) -> tuple[float, float] | None:
    """Return a frame's display range, unless it has none or is a negative, which gets inverted."""
    centre = float(_numbers(sources, "WindowCenter", 0).flat[0])
    width = float(_numbers(sources, "WindowWidth", 0).flat[0])
    if width > 0 and sources[-1].get("PhotometricInterpretation") != "MONOCHROME1":
        return centre - width / 2, centre + width / 2
    return None


def _contrast(sources: list[pydicom.Dataset]) -> tuple[tuple[object, ...], ...]:
    """Return what tells a frame's volume from others: echo, diffusion, magnitude or phase."""
    settings = (tuple(_numbers(sources, name, 0).round(3).flat) for name in _CONTRAST)
    tags: tuple[str | int, ...] = ("ImageType", "ComplexImageComponent", *_PRIVATE)
    labels = tuple(str(source[tag].value) for tag in tags for source in sources if tag in source)
    return (*settings, labels)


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


def _as_it_looks(pixels: Array, sources: list[pydicom.Dataset]) -> Array:
    """Apply the modality's table or rescaling, and turn a negative into a positive.

    The `sources` describe the frame, and the last of them is its file.
    """
    dataset = sources[-1]
    modality = _modality_mapping(sources)

    def rescaled(stored: Array) -> Array:
        values = stored if modality is None else apply_modality_lut(stored, modality)
        is_widened = values.dtype == np.float64 and stored.dtype != np.float64
        return values.astype(np.float32) if is_widened else values

    if dataset.get("PhotometricInterpretation") != "MONOCHROME1":
        return rescaled(pixels)
    bits = dataset.get("BitsStored", 8 * pixels.itemsize)
    if modality is None:
        return looks.positive(pixels, bits)
    # Mirror the values about the middle of all that could be stored.
    least = -(2 ** (bits - 1)) if pixels.dtype.kind == "i" else 0
    ends = np.array([0, 2**bits - 1]) + least
    return rescaled(ends.astype(pixels.dtype)).sum(dtype=np.float32) - rescaled(pixels)


def _modality_mapping(sources: list[pydicom.Dataset]) -> pydicom.Dataset | None:
    """Return the first dataset that maps stored values to true ones, unless it changes nothing."""
    for source in sources:
        if source.get("ModalityLUTSequence") or source.get("RescaleSlope"):
            is_identity = source.get("RescaleSlope") == 1 and source.get("RescaleIntercept") == 0
            return None if is_identity else source
    return None


def _stacked(slices: list[_Slice]) -> Image:
    """Return the slices of one series as a volume, or as several if their positions repeat."""
    first = slices[0]
    normal = np.cross(*first.steps[::-1])
    normal /= np.linalg.norm(normal)
    by_depth = defaultdict(list)
    for one in sorted(slices, key=lambda one: (one.contrast, one.time_order)):
        by_depth[round(float(one.position @ normal), 2)].append(one)
    repeats = [by_depth[depth] for depth in sorted(by_depth)]
    if len(set(map(len, repeats))) > 1:
        raise InputError("some positions of a series have more images than others; is one missing?")
    positions = [at_depth[0].position for at_depth in repeats]
    step = _mean_gap(positions) if len(positions) > 1 else normal * first.thickness
    to_lps = np.eye(4)
    to_lps[:3] = np.transpose([step, *first.steps, positions[0]])

    volumes = list(zip(*repeats, strict=True))
    volumes.sort(key=lambda volume: min(one.instance_number for one in volume))
    data = np.array([[one.pixels for one in volume] for volume in volumes])
    data = data[0] if len(data) == 1 else data
    image = placed(
        data, _LPS_TO_RAS @ to_lps, order=[2, 1, 0], flips=[False] * 3, known=first.is_oriented
    )
    if window := volumes[0][len(positions) // 2].window:
        image = replace(image, format_metadata={"window": window})
    return image.timed(first.seconds, "s") if first.seconds else image


def _mean_gap(positions: list[Array]) -> Array:
    """Return the mean vector from one slice to the next, with a warning if the gaps differ."""
    gaps = np.diff(positions, axis=0)
    mean = gaps.mean(axis=0)
    if np.abs(gaps - mean).max() > 0.05 * np.linalg.norm(mean):  # set by hand
        warn(
            InputWarning(
                "The DICOM slices are unevenly spaced; is one missing? Their mean gap is used."
            )
        )
    return mean
