"""Running the steps of a recipe in turn, each on the result of the one before."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.runtime import forecast
from napari_tv.core.tasks.task import AnyTask, ImageTask
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.image_step import ImageStep
from napari_tv.pipeline.scan_step import ScanStep
from napari_tv.pipeline.step import Step

Source = TypeVar("Source")
Link = TypeVar("Link")


def step_for(source: Image | KSpace, task: AnyTask, parameters: dict[str, Any]) -> Step:
    """Return the step for a recipe's parameters, with an array or an image for each input."""
    if isinstance(task, ImageTask) and isinstance(source, Image):
        return ImageStep(source, task, parameters)
    return ScanStep(source, task, parameters)


def run_chain(
    source: Source, links: Sequence[Link], run_one: Callable[[Source, Link], Source]
) -> Source:
    """Take a source through a chain, and return the last result.

    The source is a file's image, or a viewer's layers. `run_one` makes a `Step` of it and runs
    that. Each link counts alike towards the time left.
    """
    for link in links:
        with forecast.portion(1 / len(links)):
            source = run_one(source, link)
    return source
