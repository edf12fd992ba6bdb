"""Running a task on a layer."""

from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.result import Result
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import AnyTask, ImageTask
from napari_tv.pipeline.chain import run_chain
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import InputEntry, Recipe, first_choice, with_inputs
from napari_tv.viewer.files.scans import as_read
from napari_tv.viewer.jobs.channels import ChannelJobs
from napari_tv.viewer.jobs.graph import GRAPH_JOBS
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job
from napari_tv.viewer.jobs.reconstruct import ReconstructJob
from napari_tv.viewer.layers.images import channel_layers
from napari_tv.viewer.layers.queries import is_layer, kind_of
from napari_tv.viewer.repeating.replay import resolved


def prepare(viewer: ViewerModel, layer: Layer, task: AnyTask, **parameters: Any) -> Job:
    """Return the job for a task on a layer, with a model and noise model if they are open.

    A recipe's entries for inputs become layers or arrays. For MRI, the layer's file may first be
    read anew, as the parameters for the reader say.
    """
    if not is_layer(layer):
        raise InputError(
            f"layer is a {type(layer).__name__}; give a napari layer, such as viewer.layers[0]."
        )
    given = with_inputs(parameters, partial(resolved, viewer, task))
    units = task.parameters["error_units"]
    error_units = units.cleaned(given.pop(units.name, units.default))
    job: Job
    if not isinstance(task, ImageTask):
        layer = as_read(viewer, layer, task.used_by("reader", given))
        job = ReconstructJob(viewer, layer, task, **given)
    elif task.on_graphs and kind_of(layer) in GRAPH_JOBS:
        if given.get("model") == task.parameters["model"].default:
            # An older recipe that names no model is read with the default. A graph has its own.
            del given["model"]
        job = GRAPH_JOBS[kind_of(layer)](viewer, layer, task=task, **given)
    else:
        given |= first_choice(task, given)
        job = ImageJob(viewer, layer, task, **given)
    if given.get("uncertainty") and not job.has_uncertainty:
        template = "{@uncertainty} is for denoising images, deblurring and MRI; leave it out."
        raise InputError(Message(template))
    job.error_units = str(error_units)
    job.keywords = given
    job.asked = with_inputs(given, _named, _is_data)
    return job


def _is_data(value: object) -> bool:
    """Whether a value is a layer, an image or an array of several axes."""
    return is_layer(value) or isinstance(value, Image) or len(getattr(value, "shape", ())) > 1


def _named(_: str, value: object) -> InputEntry:
    """Return the entry that stands for a layer or an array in the record of a run."""
    return {"layer": getattr(value, "name", "an array")}


def _prepare_for_script(viewer: ViewerModel, layer: Layer, task: AnyTask, **parameters: Any) -> Job:
    """Return a job whose layers are named by the call's own parameters, whatever is then chosen.

    Scripts look their results up by names such as "a ROF1".
    """
    job = prepare(viewer, layer, task, **parameters)
    if job.keywords.keys() - parameters.keys():  # `prepare` has chosen a model or a noise model
        job.entitle(task.title(parameters))
    return job


def apply(
    viewer: ViewerModel, layer: Layer, task: str | Recipe, *, keep: bool = False, **parameters: Any
) -> Result:
    """Run a task on a layer, and add the layers that its widget would add.

    It blocks, and needs no display. With no model, weight or solver, it chooses as the widgets and
    the command do: between ROF1 and ROF2, or photon noise for a microscope's optics. The layers
    are still named after the function's default; ``Result.parameters`` says what was used.

    Parameters
    ----------
    viewer
        A ``napari.Viewer`` or a ``ViewerModel``.
    layer
        The input. An image's axes and voxel size come from its labels and scale, or else from the
        header of its file. Channels are restored separately, each with its own automatic weight.
        ``"denoise"`` also takes a Surface layer, a Points layer (with ``feature`` and
        ``neighbours``) or a Labels layer (with ``image``), and runs `denoise_graph` on it.
    task
        ``"denoise"``, ``"deblur"``, ``"inpaint"``, ``"destripe"`` or ``"reconstruct"``; or a
        recipe, whose steps are run in turn.
    keep
        Add new layers, instead of updating those of the last run.
    **parameters
        The task's own keywords, where a PSF, mask, guide or regions may be a layer, and:

        - ``reference``: a clean layer or array, for the error map.
        - ``error_units``: ``"noise"`` gives the error map without a reference in standard
          deviations of the local noise, as the widgets do. The default is ``"image"``.
        - ``use_phase``: denoise a layer's complex values, if it has them, and not its magnitudes.
        - ``other``: for MRI, another program's result as a layer, to be scored beside this one.
        - ``scope``: ``"slice"`` (the one on screen), ``"volume"`` or ``"all"`` (the default).
        - ``region``: (start, stop) for each axis, instead of ``scope``.
        - ``level``: the level of a multiscale layer; 0, the default, is the finest.
        - ``axes``: a letter for each axis, such as ``"TZCYX"``, to overrule the layer.
          ``batch_axes`` does that too: all other axes are then space.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np
    >>> from napari.components import ViewerModel
    >>> viewer = ViewerModel()
    >>> result = tv.apply(viewer, viewer.add_image(np.eye(8), name="a"), "denoise", weight=0.1)
    >>> [layer.name for layer in viewer.layers]
    ['a', 'a ROF1', 'a ROF1 error']
    """
    callback = parameters.pop("callback", None)
    *before, last = task.steps if isinstance(task, Recipe) else [Recipe(task, {})]
    links = [(step.task, step.parameters) for step in before]
    links.append((last.task, last.parameters | parameters))
    layers = [layer]
    if before:
        # A chain runs on all channel layers, as a result knows which channel it is only among them.
        channels = channel_layers(viewer.layers, layer)
        layers += [channel for channel in channels if channel.unique_id != layer.unique_id]
        layers.sort(key=viewer.layers.index)
    place = layers.index(layer) if before else 0
    results: list[Result] = []

    def run_step(inputs: list[Layer], link: tuple[str, Any]) -> list[Layer]:
        """Run and show a step on each channel, note the result for `layer`, and return them all."""
        name, keywords = link
        jobs = ChannelJobs(
            [
                _prepare_for_script(viewer, channel, task_named(name), **keywords)
                for channel in inputs
            ]
        )
        outcomes = jobs.compute(lambda _: callback)
        for _ in jobs.show(viewer, outcomes, keep=keep):
            pass  # it shows a layer at each step
        results.append(outcomes[place].result)
        return jobs.result_layers

    run_chain(layers, links, run_step)
    return results[-1]
