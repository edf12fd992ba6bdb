"""A task or a recipe on one file or array, for scripts and notebooks."""

import os
from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.batch.steps import LoadedStep, scan_in
from napari_tv.core import findings
from napari_tv.core.arrays import labels
from napari_tv.core.arrays.labels import AxisLabels
from napari_tv.core.arrays.lazy import is_in_memory
from napari_tv.core.errors import InputError, InputWarning, collected, warn
from napari_tv.core.findings import Finding
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.result import PLANNED, Result
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import AnyTask
from napari_tv.io import images
from napari_tv.io.progress import progress_bar
from napari_tv.io.recipes import read_recipe_for_files
from napari_tv.io.safety import PathLike
from napari_tv.io.xarrays import scene_of
from napari_tv.pipeline import xarrays
from napari_tv.pipeline.chain import run_chain
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.image_step import ImageStep
from napari_tv.pipeline.recipe import Recipe, first_choice
from napari_tv.pipeline.step import StepOutput


def restore(
    image: Any,
    task: str | Recipe | PathLike,
    *,
    scene: int | str | None = None,
    tile: int | str | None = "auto",
    progress: bool = False,
    callback: Callback | None = None,
    **parameters: Any,
) -> Result:
    """Restore a file or a labelled array as its widget and the command would.

    The axes, the voxel size and the optics are the image's own. Each channel gets its own
    automatic values, and time points are solved apart unless ``time_axis`` is given.

    Parameters
    ----------
    image
        A path, or an ``xarray.DataArray`` such as `io.read_image` gives. The axes of a plain array
        are guessed. For ``"reconstruct"``, also a file of raw data or an `io.KSpace`.
    task
        ``"denoise"``, ``"deblur"``, ``"inpaint"``, ``"destripe"`` or ``"reconstruct"``; or a
        recipe or its file, whose steps are run in turn.
    scene
        For a file of several images: which one, by its number from 0 or its name.
    tile
        ``"auto"`` solves a lazy image in tiles, and any other whole. A number is the side of a
        tile, and None solves the image whole in any case.
    progress
        Show a progress bar.
    callback
        Called with a `Progress` at each check, unless there are tiles. It may return True to stop.
    **parameters
        A recipe's, for its last step. Axes may be given by name, and a PSF, a mask or the like as
        an array or a path.

    Returns
    -------
    Result
        Its ``to_xarray()`` lies on the input's coordinates. With tiles, its ``data`` is a dask
        array that is solved as it is read or written, and its ``stop_reason`` is ``"planned"``.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np, xarray
    >>> stains = xarray.DataArray(np.ones((2, 8, 8)), dims=("c", "y", "x"))
    >>> tv.restore(stains, "denoise", weight=[1, 2]).weight
    (1.0, 2.0)
    """
    like = AxisLabels.of(image)
    requests = _requests(task, parameters, image)
    with progress_bar() if progress else nullcontext():
        source = _source(image, scene, *requests[0])
        dims: tuple[Hashable, ...] = ()
        if isinstance(source, Image):
            dims = like.dims if like else xarrays.axis_names(source.axes)
            requests = [(one, labels.with_numbered_axes(given, dims)) for one, given in requests]
            if tile == "auto" and is_in_memory(source.data):
                tile = None
        steps = [LoadedStep.of(one, given | first_choice(one, given)) for one, given in requests]
        results = []

        def run_step(current: Image | KSpace, loaded: LoadedStep) -> Image | KSpace:
            is_last = loaded is steps[-1]
            with collected() as warnings:
                step = loaded.on(current)
                if isinstance(step, ImageStep) and len(dims) == len(step.image.axes):
                    _check_axes(step, dims, loaded.keywords)
                output = step.output(tile=tile, keeps_phase=is_last, callback=callback)
            result = _with_all_warnings(output.result or _planned(output), warnings)
            if is_last and loaded.keywords.get("uncertainty"):
                result = replace(result, uncertainty=output.uncertainty().data)
            results.append(result)
            return output.image if is_last else output.passed_on

        restored = run_chain(source, steps, run_step)
    assert isinstance(restored, Image)
    input_type = xarrays.input_type_of(image) if like else source.data.dtype
    if steps[0].task.takes_kspace:
        input_type = None
    *earlier, last = results
    doubts = [one for result in earlier for one in result.findings if one.level == "warning"]
    described = xarrays.labels_of(restored, input_type, like)
    result = replace(last, data=restored.data, _labels=described)
    return result.with_findings([*doubts, *last.findings])


def _check_axes(step: ImageStep, dims: tuple[Hashable, ...], given: Mapping[str, object]) -> None:
    """Refuse optics unless z comes before y and x, and warn of a name that is taken for depth."""
    space = "".join(step.image.axes[axis] for axis in step.roles.volume)
    # A PSF that is not given is that of the file's optics.
    lacks_psf = bool(step.task.inputs_of_kind("psf")) and "psf" not in given
    if (step.uses_optics or lacks_psf) and "Z" in space and (len(space) < 3 or space[0] != "Z"):
        raise InputError(
            "A microscope's PSF needs the axes z, y and x, with z first. Transpose the image; and "
            "for a side view keep the axis, as isel(y=[30]) does."
        )
    if given.keys() & {"axes", "batch_axes"}:
        return
    for axis in step.roles.space[:-2]:
        name = str(dims[axis])
        is_unnamed = name.startswith(("axis_", "dim_"))
        if step.image.axes[axis] == "Q" and step.image.data.shape[axis] > 1 and not is_unnamed:
            findings.issue([findings.AXIS_AS_SPACE(name=name, argument=f"batch_axes=[{name!r}]")])


def _with_all_warnings(result: Result, warnings: Sequence[Warning]) -> Result:
    """Return a result with its step's Python warnings among its findings, and issue all of both."""
    doubts = [finding for finding in result.findings if finding.level == "warning"]
    for finding in findings.once_each({"": doubts}, np.size(result.weight)):
        warn(InputWarning(finding))
    others = []
    for warning in findings.not_among(doubts, warnings):
        warn(warning)
        message = getattr(warning, "message", None)
        if isinstance(message, Finding):
            others.append(message)
        elif isinstance(warning, InputWarning):
            others.append(findings.OTHER_DOUBT(words=str(warning)))
    new = [finding for finding in others if finding not in result.findings]
    return result.with_findings([*new, *result.findings])


def _requests(
    task: str | Recipe | PathLike, parameters: Mapping[str, object], image: object
) -> list[tuple[AnyTask, dict[str, object]]]:
    """Return the task and the parameters of each step. The given ones go to the last."""
    if isinstance(task, os.PathLike) or (isinstance(task, str) and task.lower().endswith(".json")):
        task = read_recipe_for_files(Path(task))
    recipe = task if isinstance(task, Recipe) else Recipe(task, {})
    requests = [(task_named(step.task), dict(step.parameters)) for step in recipe.steps]
    last, given = requests[-1]
    for name, value in parameters.items():
        given[name] = _as_input(last, name, value, image) if last.holds(name) else value
    return requests


def _as_input(task: AnyTask, name: str, value: Any, image: Any) -> object:
    """Return a path as a recipe's entry for it, and a DataArray as an image; also in a list.

    A mask or the like is laid on a labelled `image` by the names of its axes.
    """
    is_word = isinstance(value, str) and value in task.parameters[name].choices
    if isinstance(value, str | os.PathLike) and not is_word:
        return {"file": str(Path(value).expanduser())}
    if isinstance(value, list | tuple) and task.parameters[name].per_channel:
        return [_as_input(task, name, entry, image) for entry in value]
    if not labels.is_labelled(value):
        return value
    lies_on_it = (
        labels.is_labelled(image) and dict(value.sizes).items() <= dict(image.sizes).items()
    )
    if task.holds(name) == "overlay" and lies_on_it:
        return value.variable.set_dims(dict(image.sizes)).data
    return xarrays.image_of(value)


def _source(
    image: Any, scene: int | str | None, task: AnyTask, parameters: Mapping[str, object]
) -> Image | KSpace:
    """Return what the first step of a chain gets: an array as an image, or what a file holds."""
    if isinstance(image, KSpace) and not task.takes_kspace:
        raise InputError(f"image is k-space, which {task.name} cannot take; reconstruct it first.")
    if not isinstance(image, str | os.PathLike):
        if scene is not None:
            raise InputError("scene is for a file; choose it in tv.io.read_image.")
        return image if isinstance(image, KSpace) else xarrays.image_of(image)
    path = Path(image).expanduser().absolute()
    if read_scan := scan_in(path, task, parameters):
        return read_scan()
    scenes = images.read_scenes(path)
    if scene is None and len(scenes) > 1:
        findings.issue([findings.FIRST_SCENE(count=len(scenes))])
    return scene_of(path, scenes, scene or 0)


def _planned(output: StepOutput) -> Result:
    """Return the result of a step whose tiles are yet to be solved."""
    parameters = output.settings.recorded()
    weight = parameters["weight"]
    return Result(
        data=output.image.data,
        weight=tuple(weight) if isinstance(weight, list) else weight,
        iterations=0,
        converged=False,
        stop_reason=PLANNED,
        gap=None,
        history=(),
        parameters=parameters,
    )
