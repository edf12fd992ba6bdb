"""A run's settings as a recipe, and back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.tasks.task import Task
from napari_tv.io.kspace import read_companion
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import Recipe, as_entry, from_entry, with_inputs
from napari_tv.viewer.jobs.job import Finished
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.queries import is_layer, levels_of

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

    ignored = ("region", "one_channel", "reference") if for_files else ("region", "one_channel")
    keywords = {name: x for name, x in keywords.items() if name not in ignored}
    keywords = with_inputs(keywords, lambda _, x: as_entry(x), lambda x: isinstance(x, Image))
    keywords = with_inputs(keywords, lambda _, x: {"values": x.tolist()}, _is_array)
    return Recipe(task.name, with_inputs(keywords, entry, is_layer))


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 1


def frozen(runs: Sequence[Finished]) -> Keywords:
    """Return what a run has found as typed values. Those of several channel layers are lists."""
    each = [run.job.task.frozen(run.used, run.noise_level) for run in runs]
    found = {k: [own[k] for own in each] for k in each[0] if all(k in own for own in each)}
    return {k: x[0] if x.count(x[0]) == len(x) else x for k, x in found.items()}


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
