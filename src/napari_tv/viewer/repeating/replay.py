"""A run's settings as a recipe, and back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.tasks.task import AnyTask
from napari_tv.io.kspace import read_companion
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import InputEntry, Recipe, as_entry, from_entry, with_inputs
from napari_tv.viewer.jobs.job import Finished
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.queries import is_layer, levels_of

_SMALL_PSF = 2**17  # the most samples that are written into a recipe; set by hand


def recipe(
    viewer: ViewerModel, task: AnyTask, /, *, for_files: bool = False, **keywords: Any
) -> Recipe:
    """Return a run's keywords as a recipe. Layers go in by name, a small PSF with its values."""

    def entry_for(name: str, layer: Layer) -> InputEntry | list[InputEntry]:
        if task.holds(name) == "psf" and np.prod(levels_of(layer)[0].shape) <= _SMALL_PSF:
            entries = [
                InputEntry(layer=channel.name) | as_entry(images.known(channel).image)
                for channel in images.channel_layers(viewer.layers, layer)
            ]
            return entries if len(entries) > 1 else entries[0]
        if for_files and not layer.source.path:
            template = "For a folder, the {name:keyword} must be a layer opened from a file."
            raise InputError(Message(template, name=name))
        return {"file": str(layer.source.path)} if for_files else {"layer": layer.name}

    ignored = ("region", "one_channel", "reference") if for_files else ("region", "one_channel")
    keywords = {name: value for name, value in keywords.items() if name not in ignored}
    keywords = with_inputs(keywords, lambda _, image: as_entry(image), _is_image)
    keywords = with_inputs(keywords, lambda _, array: {"values": array.tolist()}, _is_array)
    return Recipe(task.name, with_inputs(keywords, entry_for, is_layer))


def _is_image(value: object) -> bool:
    return isinstance(value, Image)


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 1


def frozen(runs: Sequence[Finished]) -> dict[str, float | str | list[float | str]]:
    """Return what a run has found as typed values. Those of several channel layers are lists."""
    channels = [run.settings.frozen() for run in runs]
    typed = {}
    for name, first in channels[0].items():
        if all(name in channel for channel in channels):
            values = [channel[name] for channel in channels]
            typed[name] = first if values.count(first) == len(values) else values
    return typed


def resolved(viewer: ViewerModel, task: AnyTask, name: str, entry: InputEntry) -> Any:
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
    if name in ("reference", "other"):  # neither changes the result
        return None
    wanted = f"layer {entry['layer']!r}" if "layer" in entry else f"file {entry['file']!r}"
    template = "{name:keyword} is the {wanted}, which is not open; open it, and choose it."
    raise InputError(Message(template, name=name, wanted=wanted))
