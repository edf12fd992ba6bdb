"""A run's settings as a script or a recipe, and back."""

from typing import Any

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.io.recipes import Recipe, is_input
from napari_tv.viewer.layers import is_layer, levels_of

_SMALL_PSF = 2**17


def script(layer: Any, task: str, keywords: dict[str, Any]) -> str:
    """Return Python that repeats a run: in napari's console, or alone if the layers are files.

    Names go in through `repr`, so that they stay text.
    """

    def code(value: Any) -> str:
        return f"viewer.layers[{str(value.name)!r}]" if is_layer(value) else repr(value)

    lines = [
        "import napari",
        "import napari_tv as tv",
        "",
        "viewer = napari.current_viewer() or napari.components.ViewerModel()",
    ]
    for used in filter(is_layer, (layer, *keywords.values())):
        source, name = used.source, str(used.name)
        if source.path:
            opening = (
                f"viewer.open({str(source.path)!r}, plugin={source.reader_plugin!r}, name={name!r})"
            )
        elif source.sample:
            opening = f"viewer.open_sample{tuple(source.sample)!r}"
        else:
            continue
        lines += [f"if {name!r} not in viewer.layers:", f"    {opening}"]
    arguments = ["viewer", code(layer), repr(task)]
    arguments += [f"{name}={code(value)}" for name, value in keywords.items() if value is not None]
    return "\n".join([*lines, "result = tv.apply(", *(f"    {x}," for x in arguments), ")", ""])


def recipe(task: str, keywords: dict[str, Any]) -> Recipe:
    """Return the recipe. Layers go in by name; a small PSF with its values, so that it travels."""
    parameters = {k: {"layer": v.name} if is_layer(v) else v for k, v in keywords.items()}
    if is_layer(psf := keywords.get("psf")) and np.prod(levels_of(psf)[0].shape) <= _SMALL_PSF:
        parameters["psf"] |= {"values": np.asarray(levels_of(psf)[0], float).tolist()}
    return Recipe(task, parameters)


def resolved(viewer: Any, name: str, value: Any) -> Any:
    """Return the layer or array that a recipe's entry stands for; other values stay as they are."""
    if not is_input(value):
        return value
    if value.get("layer", "") in viewer.layers:
        return viewer.layers[value["layer"]]
    if "values" in value:
        return value["values"]
    if name == "reference":  # it never changes the result
        return None
    wanted = f"layer {value['layer']!r}" if "layer" in value else f"file {value['file']!r}"
    raise InputError(f"{name} is the {wanted}, which is not open; open it, and choose it.")
