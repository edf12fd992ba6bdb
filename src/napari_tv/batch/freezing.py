"""One set of automatic values for all the files of a folder."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.batch.process import Item, step_on_file
from napari_tv.batch.steps import LoadedStep, loaded_step
from napari_tv.core.errors import CancelledError, InputError, InputWarning, collected, warn
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection.blind import kernels
from napari_tv.core.selection.ridges import angle_between
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.settings import parameters_of
from napari_tv.core.words import listed
from napari_tv.pipeline.chain import run_chain
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import Recipe, found_entries

_MOST_FILES = 32  # that are looked at; set by hand
_UNLIKE = 0.15  # the `kernels.distance` at which two PSFs differ; set by hand
_Settings = ChannelSettings[Any]


def frozen(recipe: Recipe, items: Sequence[Item]) -> Recipe:
    """Return a recipe with typed values: for each channel, those typical of some of the files."""
    places = np.unique(np.linspace(0, len(items) - 1, _MOST_FILES).round().astype(int))
    some = [items[place] for place in places]
    steps: list[Recipe] = []
    for step in recipe.steps:
        if step.parameters.get("psf") == "auto":  # the other values depend on it
            step = step.with_values(**_typical_psf(_chosen_on_each(some, steps, step)))
        per_file = list(map(_by_channel, _chosen_on_each(some, steps, step).values()))
        steps.append(_with_typical_values(step, per_file))
    return Recipe.chain(steps)


def _chosen_on_each(items: list[Item], before: list[Recipe], step: Recipe) -> dict[Path, _Settings]:
    """Return the settings that a step chooses on each of the files that it can take.

    Where some are movies whose frames are solved together, the still images do not count.
    """
    per_file = {}
    failure = InputError("There is no file to choose the values from.")
    for item in items:
        checkpoint()
        try:
            with collected():
                per_file[item.source] = _chosen_on(item, before, step)
        except CancelledError:
            raise
        except InputError as error:  # its own run will say so
            failure = error
        except Exception as error:
            failure = InputError(f"No values could be chosen on {item.source}: {error!r}.")
    if not per_file:
        raise failure
    movies = {path: one for path, one in per_file.items() if "time_axis" in one.recorded()}
    return movies or per_file


def _chosen_on(item: Item, before: list[Recipe], step: Recipe) -> _Settings:
    """Return the settings that a step chooses on one file."""

    def run_step(source: Image | KSpace, loaded: LoadedStep) -> Image | KSpace:
        return step_on_file(item, source, loaded).output(tile=item.tile_if_tiled).passed_on

    first_scene = next(iter(item.scenes().values()))()
    source = run_chain(first_scene, [loaded_step(earlier) for earlier in before], run_step)
    return step_on_file(item, source, loaded_step(step)).choose().settings


def _typical_psf(per_file: dict[Path, _Settings]) -> dict[str, object]:
    """Return, as a recipe holds it, the PSF of the file whose blur is most like the others'.

    It would ruin files with another blur. So those get a warning, or if they are most, an error.
    """
    psfs = {path: settings.found_inputs()["psf"][0] for path, settings in per_file.items()}

    def distances(path: Path) -> list[float]:
        return [kernels.distance(psfs[path], other) for other in psfs.values()]

    typical = min(psfs, key=lambda path: sum(distances(path)))
    unlike = [path.name for path, x in zip(psfs, distances(typical), strict=True) if x > _UNLIKE]
    if unlike:
        facts = {"unlike": listed(unlike), "typical": typical.name}
        template = "The blur of {unlike} is not that of {typical}"
        if 2 * len(unlike) >= len(psfs):
            raise InputError(
                Message(template + ", so no one PSF suits all; do not freeze.", **facts)
            )
        warn(
            InputWarning(Message(template + ", whose PSF all files get; expect ripples.", **facts))
        )
    return found_entries([per_file[typical]])


def _by_channel(settings: _Settings) -> list[dict[str, float | str]]:
    """Return the values that were chosen for each channel of a file."""
    values, count = settings.frozen(), len(settings.each)
    parameters = parameters_of(type(settings.each[0]))
    own = {name for name in values if parameters[name].per_channel}
    return [
        {
            name: np.broadcast_to(value, count)[channel].item() if name in own else value
            for name, value in values.items()
        }
        for channel in range(count)
    ]


def _with_typical_values(step: Recipe, per_file: list[list[dict[str, float | str]]]) -> Recipe:
    """Return a step with values typical of the files with the commonest number of channels."""
    ((count, _),) = Counter(map(len, per_file)).most_common(1)
    alike = [values for values in per_file if len(values) == count]
    channels = [_typical([values[channel] for values in alike]) for channel in range(count)]
    if count == 1:
        return step.with_values(**channels[0])
    shared = [name for name in channels[0] if all(name in values for values in channels)]
    parameters = task_named(step.task).parameters
    of_each = {name: [values[name] for values in channels] for name in shared}
    return step.with_values(
        **{name: x if parameters[name].per_channel else x[0] for name, x in of_each.items()}
    )


def _typical(files: list[dict[str, float | str]]) -> dict[str, float | str]:
    """Return one channel's commonest choices, with the typical numbers that went with them."""
    files = [values for values in files if values["weight"]] or files
    ((commonest, _),) = Counter(map(_choices, files)).most_common(1)
    files = [values for values in files if _choices(values) == commonest]
    typical = dict(files[0])
    for name, value in files[0].items():
        if not isinstance(value, str | bool):
            typical[name] = _typical_number(name, [values[name] for values in files])
    return typical


def _choices(values: dict[str, float | str]) -> tuple[tuple[str, str | bool | None], ...]:
    """Return the names of some values, with the values that are words, such as the model."""
    return tuple(
        (name, value if isinstance(value, str | bool) else None)
        for name, value in sorted(values.items())
    )


def _typical_number(name: str, numbers: list[Any]) -> Any:
    """Return the median of a parameter's values, or what takes its place for that parameter."""
    if name == "angle":  # 179° lies beside 1°
        return min(numbers, key=lambda angle: angle_between(np.array(numbers), angle).sum())
    if name == "background":  # whatever is darker is cut off
        return min(numbers)
    return np.median(numbers, axis=0).tolist()
