"""A run's settings as a recipe, and back."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.tasks.task import Task
from napari_tv.core.types import Keywords
from napari_tv.io.kspace import read_companion
from napari_tv.pipeline.recipe import Recipe, as_entry, from_entry, with_inputs
from napari_tv.viewer import images
from napari_tv.viewer.layers import is_layer, levels_of

_SMALL_PSF = 2**17


def recipe(
    viewer: ViewerModel, task: Task, keywords: Keywords, *, for_files: bool = False
) -> Recipe:
    """Return the recipe. Layers go in by name; a small PSF with its values, so that it travels."""

    def entry(name: str, layer: Layer) -> Keywords | list[Keywords]:
        if task.holds(name) == "psf" and np.prod(levels_of(layer)[0].shape) <= _SMALL_PSF:
            channels = images.siblings(viewer.layers, layer)
            found = [{"layer": x.name} | as_entry(images.known(x).image) for x in channels]
            return found if len(found) > 1 else found[0]
        if for_files and not layer.source.path:
            raise InputError(f"For a folder, the {name} must be a layer opened from a file.")
        return {"file": str(layer.source.path)} if for_files else {"layer": layer.name}

    return Recipe(task.name, with_inputs(keywords, entry, is_layer))


def resolved(viewer: ViewerModel, task: Task, name: str, entry: Keywords) -> Any:
    """Return the layer or the image that a recipe's input stands for."""
    if entry.get("layer", "") in viewer.layers:
        return viewer.layers[entry["layer"]]
    if "values" in entry:
        image = from_entry(name, entry)
        return image if task.holds(name) == "psf" else image.data
    if "file" in entry and task.holds(name) == "kspace":
        return read_companion(Path(entry["file"]))
    if "file" in entry and task.holds(name) == "trajectory":
        return None  # the layer was opened with it
    if name == "reference":  # it never changes the result
        return None
    wanted = f"layer {entry['layer']!r}" if "layer" in entry else f"file {entry['file']!r}"
    raise InputError(f"{name} is the {wanted}, which is not open; open it, and choose it.")
