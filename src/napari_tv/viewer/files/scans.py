"""Files of k-space in napari. One that can be read in several ways opens with its question."""

import contextvars
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core import findings
from napari_tv.core.errors import AmbiguousError, InputError
from napari_tv.core.message import Message
from napari_tv.io import kspace
from napari_tv.io.safety import PathLike
from napari_tv.pipeline.complex_images import as_complex_image, holds_an_image
from napari_tv.viewer.files.readers import (
    Paths,
    Reader,
    as_medical,
    image_layer,
    kspace_layer,
    paths_of,
)
from napari_tv.viewer.layers.queries import KEY, LayerData, notes_of

# napari's own `open` must add the layer, for that to know its file, but passes on no options.
_ready: contextvars.ContextVar[LayerData | None] = contextvars.ContextVar("scan", default=None)


def kspace_reader(path: Paths) -> Reader | None:
    """Return the reader for k-space, or None for other files with the same endings."""

    def read_all(given: Paths) -> list[LayerData]:
        """Return a layer for each file of samples, or the one that `add` has ready."""
        scans = (file for file in paths_of(given) if not kspace.is_trajectory(file))
        nothing: Any = [(None,)]  # a trajectory is read with its samples
        return (
            as_medical([_ready.get() or read_image(file) or read(file) for file in scans])
            or nothing
        )

    return read_all if all(map(kspace.is_kspace, paths_of(path))) else None


def read_image(path: Path, *, in_any_case: bool = False) -> LayerData | None:
    """Return the layer for a file of plain complex values if they are an image, or else None."""
    if not kspace.may_hold_an_image(path):
        return None
    try:
        values = kspace.read_companion(path)
    except AmbiguousError:
        return None
    if values.data.ndim < 2 or not (in_any_case or holds_an_image(values.data)):
        return None
    data, keywords, kind = image_layer(as_complex_image(values), path.stem)
    keywords["metadata"][KEY]["as_maps"] = values.ordered()
    return data, keywords, kind


def read(path: Path, **options: Any) -> LayerData:
    """Return the layer for a file, given keywords of `read_kspace`. It touches no viewer.

    A file that can be read in several ways is read in the likeliest, and the layer's notes keep
    the first question that this left open, as a `Message`.
    """
    with_guesses = dict(options)
    question: Message | None = None
    while True:
        try:
            scan = kspace.read_kspace(path, **with_guesses)
            break
        except AmbiguousError as error:
            with_guesses |= error.guess
            question = question or error.message
    data, keywords, kind = kspace_layer(scan, path.stem)
    notes = keywords["metadata"][KEY]
    notes["reading"] = options
    notes["question"] = question
    doubts = (x.message for x in scan.findings if findings.UNSHARED_SAMPLES.among([x]))
    notes["doubt"] = next(doubts, None)  # the widget asks, but a script may go on with the guess
    if scan.header.stored_axes and path.suffix.lower() == ".mat":
        from napari_tv.io import arrays

        variables = arrays.variables(path)
        notes["variables"] = {name: array.shape for name, array in variables.items()}
        notes["samples"] = arrays.samples_among(variables)
    return data, keywords, kind


def add(viewer: ViewerModel, path: Path, layer: LayerData, instead: Layer | None = None) -> Layer:
    """Add a layer that was `read`, perhaps `instead` of another and under its name."""
    token = _ready.set(layer)
    try:
        (new,) = viewer.open(str(path), plugin="napari-tv")
    finally:
        _ready.reset(token)
    if instead is not None:
        for result in viewer.layers:
            if notes_of(result).get("source") == str(instead.unique_id):
                result.name = f"{result.name} (earlier reading)"
                result.visible = False
        viewer.layers.remove(instead)
        new.name = instead.name
        viewer.reset_view()
    return new


def open_kspace(viewer: ViewerModel, path: PathLike, **options: Any) -> Layer:
    """Open a file of k-space with keywords of `napari_tv.io.read_kspace`, and return its layer."""
    return add(viewer, Path(path), read(Path(path), **options))


def as_read(viewer: ViewerModel, layer: Layer, wanted: dict[str, Any]) -> Layer:
    """Return a layer of k-space, opened anew if the `wanted` keywords of `read_kspace` differ.

    It raises the layer's question if the file can still be read in several ways.
    """
    used = notes_of(layer).get("reading")
    if used is not None:
        options = used | {name: value for name, value in wanted.items() if value is not None}
        if options != used:
            path = Path(layer.source.path)
            layer = add(viewer, path, read(path, **options), instead=layer)
    if question := notes_of(layer).get("question"):
        raise InputError(question)
    return layer
