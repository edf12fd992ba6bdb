"""A run as Python, which works in napari's console and as a file."""

import base64
import io
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import as_entry
from napari_tv.pipeline.scoring import is_fully_sampled
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import is_layer, kind_of, notes_of
from napari_tv.viewer.layers.relations import is_among

_START = """\
import napari
import napari_tv as tv

viewer = napari.current_viewer()
if viewer is None:  # outside napari
    import npe2

    npe2.PluginManager.instance().discover()
    viewer = napari.components.ViewerModel()
"""
_EMBEDDED = 2**16  # compressed bytes of a layer that may stand in the script itself
_TRIED = 2**26  # bytes that are worth trying to compress


def script(
    viewer: ViewerModel, layers: list[Layer], chain: list[tuple[str, dict[str, Any]]]
) -> tuple[str, list[str]]:
    """Return a script that runs a chain of tasks, each with its keywords, on channel layers.

    Also return the names of the layers that the script cannot open, and so finds only in the
    console. Names go in through `repr`, so that they stay text.
    """
    needed = list(layers)
    for _, keywords in chain:
        needed += filter(is_layer, keywords.values())
        if is_layer(psf := keywords.get("psf")):
            needed += images.channel_layers(viewer.layers, psf)
    lines = []
    inputs = [_code(layer) for layer in layers]
    for step, (task, keywords) in enumerate(chain, 1):
        settings = [
            f"{name}={_code(value)}" for name, value in keywords.items() if value is not None
        ]
        for channel, source in enumerate(inputs):
            arguments = ["viewer", source, repr(task), *settings]
            lines += ["result = tv.apply(", *(f"    {argument}," for argument in arguments), ")"]
            if step < len(chain):  # the next step takes this result
                inputs[channel] = f"layer_{channel}"
                lines.append(f"{inputs[channel]} = viewer.layers.selection.active")
    return after_opening(viewer, needed, lines, are_channels=len(layers) > 1)


def after_opening(
    viewer: ViewerModel, needed: list[Layer], lines: list[str], *, are_channels: bool = False
) -> tuple[str, list[str]]:
    """Return a script that opens the needed layers and runs some lines, and the layers it lacks."""
    opening, lacking = _providing(viewer, needed, are_channels=are_channels)
    return "\n".join([_START, *opening, *lines, ""]), lacking


def scan_code(layer: Layer) -> str:
    """Return the Python expression for the k-space that a layer carries."""
    return f"{_code(layer)}.metadata['napari_tv']['kspace']"


def image_code(value: Any) -> str:
    """Return the expression for a value in which a layer stands for its image; masks are packed."""
    if isinstance(value, np.ndarray) and value.dtype == bool:
        edges = np.flatnonzero(np.diff(value.ravel(), prepend=False)).tolist()
        return f"numpy.searchsorted({edges}, range({value.size}), 'right').reshape{value.shape} % 2"
    if not is_layer(value):
        return _code(value)
    if (scan := notes_of(value).get("kspace")) is not None:
        model = ", model='zero_filled'" if is_fully_sampled(scan) else ""
        return f"tv.reconstruct({scan_code(value)}{model}).data"
    return f"{_code(value)}.data{'[0]' if value.multiscale else ''}"


def _providing(
    viewer: ViewerModel, needed: list[Layer], *, are_channels: bool
) -> tuple[list[str], list[str]]:
    """Return the lines that open each needed layer that is missing, and the names of any without.

    For a layer that cannot be opened, the lines raise an error that says what to do.
    """
    lines = []
    lacking = []
    for layer in viewer.layers:
        if not is_among(layer, needed):
            continue
        name = str(layer.name)
        if opening := _opening(viewer, layer):
            steps = [*opening, f"layer.name = {name!r}", *_settings(layer, are_channels)]
        else:
            words = f"Layer {name!r} has no file. Save it, open that file and copy the run again."
            steps = [f"raise LookupError({words!r})"]
            lacking.append(name)
        lines += [f"if {name!r} not in viewer.layers:", *(f"    {step}" for step in steps)]
    return lines, lacking


def _code(value: Any) -> str:
    """Return the Python expression for a keyword's value. A layer is looked up by name."""
    if is_layer(value):
        return f"viewer.layers[{str(value.name)!r}]"
    if isinstance(value, Image):
        return repr(as_entry(value))
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _opening(viewer: ViewerModel, layer: Layer) -> list[str]:
    """Return the lines that make a layer anew, in the variable ``layer``; none if nothing can.

    Masks are written out even if they have a file, as they may have been painted on.
    """
    source = layer.source
    notes = notes_of(layer)
    if kind_of(layer) == "Shapes":
        return _drawing_shapes(layer)
    can_be_reopened = source.path or source.sample
    if (kind_of(layer) == "Labels" or not can_be_reopened) and (lines := _embedded(layer)):
        return lines
    if source.sample:
        return _opening_sample(layer)
    if not source.path:
        return []
    if (reading := notes.get("reading")) or notes.get("is_overruled"):
        return [f"layer = tv.open_kspace(viewer, {str(source.path)!r}, **{reading!r})"]
    if "scene" in notes:
        return [f"layer = tv.open_scene(viewer, {str(source.path)!r}, {notes['scene']})"]
    return _opening_file(viewer, layer)


def _drawing_shapes(layer: Layer) -> list[str]:
    """Return the line that adds a Shapes layer with the same vertices, kinds and widths."""
    shapes = [vertices.tolist() for vertices in layer.data]
    kinds = list(layer.shape_type)
    widths = np.array(layer.edge_width).tolist()
    return [f"layer = viewer.add_shapes({shapes}, shape_type={kinds}, edge_width={widths})"]


def _opening_sample(layer: Layer) -> list[str]:
    """Return the lines that open a sample, and pick one of its layers by its stain or role."""
    key = "stain" if "stain" in notes_of(layer) else "role"
    value = notes_of(layer).get(key)
    return [
        f"opened = viewer.open_sample{tuple(layer.source.sample)!r}",
        "for other in opened:",
        "    other.name = 'unused'",
        f"layer = next(x for x in opened if x.metadata['napari_tv'].get({key!r}) == {value!r})",
    ]


def _opening_file(viewer: ViewerModel, layer: Layer) -> list[str]:
    """Return the lines that open a layer's file with the same reader, and keep only that layer."""
    source = layer.source
    options = f"plugin={source.reader_plugin!r}"
    if kind_of(layer) == "Labels":
        options += ", layer_type='labels'"
    if (split := images.split_axis(layer)) is not None:
        channel_axis, channel_count = split
        from_file = images.channel_layers(viewer.layers, layer)
        if len(from_file) != channel_count:  # one was deleted, so which is which is not known
            return _embedded(layer)
        if source.reader_plugin in ("napari", "napari-tv"):
            options += f", channel_axis={channel_axis}"
    elif source.reader_plugin == "napari":
        from_file = [layer]
    else:
        from_file = [other for other in viewer.layers if other.source == source]
    opening = f"viewer.open({str(source.path)!r}, {options}, name='unused')"
    if len(from_file) == 1:
        return [f"layer = {opening}[0]"]
    index = [other.unique_id for other in from_file].index(layer.unique_id)
    return [
        f"opened = {opening}",
        f"layer = opened.pop({index} % len(opened))",
        "for other in opened:",
        "    viewer.layers.remove(other)",
    ]


def _embedded(layer: Layer) -> list[str]:
    """Return lines that hold a layer's compressed pixels; none if it is too large for that."""
    data = layer.data
    kind = kind_of(layer)
    plain = isinstance(data, np.ndarray) and "kspace" not in notes_of(layer)
    if kind not in ("Image", "Labels") or not plain or data.nbytes > _TRIED:
        return []
    packed = io.BytesIO()
    np.savez_compressed(packed, data=data)
    if packed.tell() > _EMBEDDED:
        return []
    text = base64.b64encode(packed.getvalue()).decode()
    colour = f", rgb={layer.rgb}" if kind == "Image" else ""
    return [
        "import base64, io, numpy",
        f"packed = io.BytesIO(base64.b64decode({text!r}))",
        f"layer = viewer.add_{kind.lower()}(numpy.load(packed)['data']{colour})",
    ]


def _settings(layer: Layer, is_channel: bool) -> list[str]:
    """Return the lines that give a layer the place and the names that the user may have set."""
    place = Placement.of(layer).keywords
    defaults = {
        "scale": 1,
        "translate": 0,
        "rotate": np.eye(layer.ndim),
        "shear": 0,
        "affine": np.eye(layer.ndim + 1),
    }
    values = {
        name: np.asarray(place[name]).tolist()
        for name, default in defaults.items()
        if np.any(place[name] != default)
    }
    if any(str(unit) != "pixel" for unit in place["units"]):
        values["units"] = [str(unit) for unit in place["units"]]
    if any(label.isalpha() for label in place["axis_labels"]):
        values["axis_labels"] = list(place["axis_labels"])
    if kind_of(layer) == "Image" and (is_channel or layer.blending == "additive"):
        values |= {"blending": str(layer.blending)}
    return [f"layer.{name} = {value!r}" for name, value in values.items()]
