"""Names for the layers of an input that has been undersampled in more than one way.

napari's list shows only the two ends of a long name, so the model and the rate come last.
"""

from dataclasses import replace

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.mri.sampling import PATTERNS, USUAL_PATTERN
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.layers.queries import notes_of

Sampling = tuple[str, str]  # a pattern and a rate, in words


def pattern_of(mask: object) -> str:
    """Return a mask's name: its layer's, or its pattern with any settings that are not usual."""
    if not isinstance(mask, dict):
        return getattr(mask, "name", "as measured" if mask is None else "mask")
    pattern = (PATTERNS | TRAJECTORIES).get(mask.get("pattern", USUAL_PATTERN), "").lower()
    usual = {"seed": 0, "centre": "auto", "axis": -2, "vary": False}
    unusual = [
        f"{key} {mask[key]}" for key, value in usual.items() if mask.get(key, value) != value
    ]
    return ", ".join([pattern, *unusual])


def noted(output: Output, sampling: Sampling, model: str) -> Output:
    """Return a layer to be, with the notes from which `say_the_samples` can name it."""
    if output.role in ("truth", "other"):
        return output
    _, rate = sampling
    ending = f"{model} {rate} {output.role}".removesuffix(" result")
    ending = f"{rate} {output.role}" if output.shared else ending
    return replace(output, notes=output.notes | {"sampling": sampling, "ending": ending})


def made_of(viewer: ViewerModel, source: str) -> list[Layer]:
    """Return the layers that reconstructions have made of the input with some id."""
    return [
        layer
        for layer in viewer.layers
        if notes_of(layer).get("source") == source and "sampling" in notes_of(layer)
    ]


def has_other_samples(viewer: ViewerModel, source: str, sampling: Sampling) -> bool:
    """Whether any of those is of another sampling, or has a name that says its own."""
    return any(
        notes_of(layer)["sampling"] != sampling or f"({sampling[0]})" in layer.name
        for layer in made_of(viewer, source)
    )


def say_the_samples(viewer: ViewerModel, source: str, input_name: str) -> None:
    """Name each of those layers after its input, its pattern, its model and its rate."""
    for layer in made_of(viewer, source):
        notes = notes_of(layer)
        layer.name = f"{input_name} ({notes['sampling'][0]}) {notes['ending']}"
