"""A run as Python, which works in napari's console and as a file."""

import base64
import io
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Keywords
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import as_entry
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
    viewer: ViewerModel, layers: list[Layer], chain: list[tuple[str, Keywords]]
) -> tuple[str, list[str]]:
    """Return the script for some tasks in turn, and the layers that it finds only in the console.

    Names go in through `repr`, so that they stay text.
    """
    used = list(layers)
    for _, keywords in chain:
        used += filter(is_layer, keywords.values())
        used += images.siblings(viewer.layers, psf) if is_layer(psf := keywords.get("psf")) else []
    lines, lacking = [_START], []
    for layer in (x for x in viewer.layers if is_among(x, used)):
        name = str(layer.name)
        if opening := _opening(viewer, layer):
            steps = [*opening, f"layer.name = {name!r}", *_settings(layer, len(layers) > 1)]
        else:
            words = f"Layer {name!r} has no file. Save it, open that file and copy the run again."
            steps = [f"raise LookupError({words!r})"]
            lacking.append(name)
        lines += [f"if {name!r} not in viewer.layers:", *(f"    {step}" for step in steps)]
    inputs = list(map(_code, layers))
    for count, (task, keywords) in enumerate(chain, 1):
        settings = [f"{name}={_code(x)}" for name, x in keywords.items() if x is not None]
        for place, source in enumerate(inputs):
            arguments = ["viewer", source, repr(task), *settings]
            lines += ["result = tv.apply(", *(f"    {x}," for x in arguments), ")"]
            if count < len(chain):
                inputs[place] = f"layer_{place}"
                lines.append(f"{inputs[place]} = viewer.layers.selection.active")
    return "\n".join([*lines, ""]), lacking


def _code(value: Any) -> str:
    if is_layer(value):
        return f"viewer.layers[{str(value.name)!r}]"
    if isinstance(value, Image):
        return repr(as_entry(value))
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _opening(viewer: ViewerModel, layer: Layer) -> list[str]:
    """Return the lines that make `layer`. Masks are written out, as they may be painted on."""
    source, kind = layer.source, kind_of(layer)
    if kind == "Shapes":
        shapes = [vertices.tolist() for vertices in layer.data]
        forms = (
            f"shape_type={list(layer.shape_type)}, edge_width={np.array(layer.edge_width).tolist()}"
        )
        return [f"layer = viewer.add_shapes({shapes}, {forms})"]
    if (kind == "Labels" or not (source.path or source.sample)) and (lines := _embedded(layer)):
        return lines
    if source.sample:
        key = "stain" if "stain" in notes_of(layer) else "role"
        own = notes_of(layer).get(key)
        return [
            f"opened = viewer.open_sample{tuple(source.sample)!r}",
            "for other in opened:",
            "    other.name = 'unused'",
            f"layer = next(x for x in opened if x.metadata['napari_tv'].get({key!r}) == {own!r})",
        ]
    if not source.path:
        return []
    if reading := notes_of(layer).get("reading"):
        return [f"layer = tv.open_kspace(viewer, {str(source.path)!r}, **{reading!r})"]
    if "scene" in notes_of(layer):
        return [f"layer = tv.open_scene(viewer, {str(source.path)!r}, {notes_of(layer)['scene']})"]
    options = f"plugin={source.reader_plugin!r}" + ", layer_type='labels'" * (kind == "Labels")
    fellows = images.siblings(viewer.layers, layer)
    if (axis := images.split_axis(layer)) is not None:
        if len(fellows) != axis[1]:  # one was deleted, so which is which is not known
            return _embedded(layer)
        options += f", channel_axis={axis[0]}" * (source.reader_plugin in ("napari", "napari-tv"))
    elif source.reader_plugin == "napari":
        fellows = [layer]
    else:
        fellows = [x for x in viewer.layers if x.source == source]
    place = [x.unique_id for x in fellows].index(layer.unique_id)
    opening = f"viewer.open({str(source.path)!r}, {options}, name='unused')"
    if len(fellows) == 1:
        return [f"layer = {opening}[0]"]
    return [
        f"opened = {opening}",
        f"layer = opened.pop({place} % len(opened))",
        "for other in opened:",
        "    viewer.layers.remove(other)",
    ]


def _embedded(layer: Layer) -> list[str]:
    data, kind = layer.data, kind_of(layer)
    plain = isinstance(data, np.ndarray) and "kspace" not in notes_of(layer)
    if kind not in ("Image", "Labels") or not plain or data.nbytes > _TRIED:
        return []
    np.savez_compressed(packed := io.BytesIO(), data=data)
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
    own, ndim = Placement.of(layer).keywords, layer.ndim
    usual = {"scale": 1, "translate": 0, "rotate": np.eye(ndim), "shear": 0}
    values = {
        name: np.asarray(own[name]).tolist()
        for name, value in (usual | {"affine": np.eye(ndim + 1)}).items()
        if np.any(own[name] != value)
    }
    if any(str(unit) != "pixel" for unit in own["units"]):
        values["units"] = [str(unit) for unit in own["units"]]
    if any(label.isalpha() for label in own["axis_labels"]):
        values["axis_labels"] = list(own["axis_labels"])
    if kind_of(layer) == "Image" and (is_channel or layer.blending == "additive"):
        values |= {"blending": str(layer.blending)}
    return [f"layer.{name} = {value!r}" for name, value in values.items()]
