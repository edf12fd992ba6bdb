"""napari's readers and writers: thin covers over `napari_tv.io`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.mri.kspace import KSpace
from napari_tv.io import cfl, formats, images, write_cfl
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.kspace import image_of, on_grid
from napari_tv.pipeline.units import NAMES
from napari_tv.viewer.canvas import orientation, units
from napari_tv.viewer.files import saving
from napari_tv.viewer.layers.queries import KEY, LayerData

Paths = str | list[str]
Reader = Callable[[Paths], list[LayerData]]


def paths_of(given: Paths) -> list[Path]:
    """Return what napari hands a reader, as a list."""
    return [Path(path) for path in (given if isinstance(given, list) else [given])]


def log_magnitude(magnitude: Array) -> Array:
    """Return k-space as a picture of its five strongest decades. Layers refuse complex data."""
    finite = np.nan_to_num(magnitude, posinf=0)
    return np.log10(1 + 1e5 * (finite / (finite.max() or 1))).astype(np.float32)


def kspace_layer(scan: KSpace, name: str) -> LayerData:
    """Return a layer with the batch axes first and no coil axis, which carries the data."""
    scan = scan.ordered()
    picture = image_of(scan, log_magnitude(on_grid(scan, strength(scan))))
    data, keywords, kind = image_layer(picture, name)
    keywords["metadata"][KEY]["kspace"] = scan
    return data, keywords, kind


def strength(scan: KSpace) -> Array:
    """Return the root sum of squares over coils of an `ordered` scan's measured samples."""
    lengths = np.zeros(scan.mask.shape, np.float32)
    for index in np.ndindex(*scan.data.shape[: len(scan.batch_axes)]):
        magnitudes = np.abs(scan.data[index]) * scan.mask[index]
        lengths[index] = (
            magnitudes if scan.coil_axis is None else np.hypot.reduce(magnitudes, axis=0)
        )
    return lengths


def image_layer(image: Image, name: str) -> LayerData:
    """Return a layer that lies where the image does, and carries its header.

    Layers refuse complex data, so such a layer shows the magnitude and carries the values too.
    """
    notes = {"geometry": image.geometry, "header": replace(image, data=None, levels=())}
    keywords = {
        "name": name,
        "rgb": "S" in image.axes,
        "scale": image.spacing,
        "translate": image.origin,
        "units": [NAMES.get(unit, "pixel") for unit in image.units],
        "axis_labels": [
            letter.lower() if letter != "Q" else f"axis {axis}"
            for axis, letter in enumerate(image.axes.replace("S", ""))
        ],
        "metadata": {KEY: notes},
    }
    if limits := image.format_metadata.get("window"):
        keywords["contrast_limits"] = limits
    if image.data.dtype.kind == "c":
        values = np.asarray(image.data)
        keywords["metadata"] = {KEY: {**notes, "complex": values}}
        return np.abs(values), keywords, "image"
    data = [image.data, *image.levels] if image.levels else image.data
    return data, keywords, "image"


def as_medical(layers: list[LayerData]) -> list[LayerData]:
    """Return layers with units that suit the viewer, and have it show them upright."""
    import napari

    if (viewer := napari.current_viewer()) is not None:
        orientation.watch(viewer)
        for _, keywords, _ in layers:
            notes = keywords["metadata"][KEY]
            if notes["header"].is_unsized_scan or notes["header"].is_sized:
                keywords["units"] = units.for_new_layer(viewer, keywords["units"])
    return layers


def _layers(name: str, scenes: Scenes) -> list[LayerData]:
    """Return a layer for each scene of a file. Several have their scenes in their names."""
    several = len(scenes) > 1
    return [
        image_layer(load(), f"{name} {key}" if several else name) for key, load in scenes.items()
    ]


def _image_reader(path: Paths, *kinds: str) -> Reader | None:
    """Return a reader of images, or None unless all files are in one of some formats."""

    def read(given: Paths) -> list[LayerData]:
        """Return a layer for each scene of each file."""
        layers = [
            layer
            for file in paths_of(given)
            for layer in _layers(formats.without_ending(file.name), images.read_scenes(file))
        ]
        return as_medical(layers) if "nifti" in kinds else layers

    return read if all(formats.format_of(file) in kinds for file in paths_of(path)) else None


def medical_reader(path: Paths) -> Reader | None:
    """Return the reader for NIfTI and DICOM, or None for a folder without DICOM files."""

    def stack(given: Paths) -> list[LayerData]:
        """Read several DICOM files as the slices of one series."""
        from napari_tv.io import dicom

        first, *others = paths_of(given)
        return as_medical(_layers(formats.without_ending(first.name), dicom.read(first, *others)))

    files = paths_of(path)
    is_stack = len(files) > 1 and all(map(formats.is_dicom, files))
    return stack if is_stack else _image_reader(path, "nifti", "dicom")


def mrc_reader(path: Paths) -> Reader | None:
    """Return the reader for MRC."""
    return _image_reader(path, "mrc")


def zarr_reader(path: Paths) -> Reader | None:
    """Return the reader for OME-Zarr, or None for other folders."""
    return _image_reader(path, "omezarr") if all(map(formats.is_zarr, paths_of(path))) else None


def save_layers(path: str, given: list[LayerData]) -> list[str]:
    """Save a layer, or several as the channels of one image, with its source's header."""
    import napari

    viewer = napari.current_viewer()
    # napari hands over no source, so the layer itself is looked for; its file has a header.
    shown = {(layer.name, id(layer.data)): layer for layer in (viewer.layers if viewer else ())}
    layers = [
        shown.get((attributes["name"], id(data)))
        or napari.layers.Layer.create(data, attributes, kind)
        for data, attributes, kind in given
    ]
    saving.save(Path(path), saving.image_of(layers), layers[0])
    return [path]


def save_cfl(path: str, given: list[LayerData]) -> list[str]:
    """Save a layer for BART; of a reconstruction, the complex image."""
    (data, attributes, _), *others = given
    if others:
        raise InputError("A .cfl file holds one layer; select only that.")
    notes = attributes["metadata"].get(KEY, {})
    if attributes.get("rgb") or "kspace" in notes:
        raise InputError("Only grey images and reconstructions can be saved as .cfl from a layer.")
    values = notes.get("complex", data[0] if attributes.get("multiscale") else data)
    dims = notes["header"].format_metadata.get("bart", ()) if "header" in notes else ()
    write_cfl(path, cfl.in_dimensions(np.asarray(values), dims))
    return [path]
