"""A recipe on one file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari_tv.batch.steps import LoadedStep, Loader, loaded_step, scan_in
from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError, InputWarning, collected, warn
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.runtime import forecast
from napari_tv.core.tasks import uncertainty
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import AnyTask
from napari_tv.core.words import size
from napari_tv.io import cfl, formats, images, older_releases, rounding
from napari_tv.io.recipes import as_json, write_recipe
from napari_tv.io.safety import replacing
from napari_tv.pipeline.chain import run_chain
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.recipe import (
    InputEntry,
    Recipe,
    found_entries,
    with_first_choice,
    with_inputs,
)
from napari_tv.pipeline.step import Step, StepOutput


class BegunTiles(NamedTuple):
    """The identity that unfinished tiles were given, and the automatic values of each step."""

    identity: str
    steps: list[Recipe]


@dataclass(frozen=True)
class Item:
    """One file's work.

    Attributes
    ----------
    recipe, freeze
        As it was asked for. A run with the same goes on where it stopped.
    settings
        The recipe as it is run: with frozen values, or with those that the run began with.
    keep_type
        Write the input's own type, instead of floats. PNG always does.
    identity
        The hash of the input and of what was asked for.
    begun
        How an earlier run began the tiles, if it left them unfinished.
    is_listed
        Whether it goes into a table, which needs its noise.
    announce
        Is told how much memory a large file will take, and that a run goes on from an earlier one.
    """

    recipe: Recipe
    source: Path
    target: Path
    keep_type: rounding.KeepType = False
    tile: int | str = "auto"
    freeze: bool = False
    settings: Recipe | None = None
    identity: str = ""
    begun: BegunTiles | None = None
    is_listed: bool = False
    announce: Callable[[str], object] | None = None

    @property
    def task(self) -> AnyTask:
        """The task of the first step, which gets the file."""
        return task_named(self.recipe.steps[0].task)

    @property
    def recipe_path(self) -> Path:
        """Where the settings that were used are written."""
        return self.target.with_name(f"{self.target.name}.recipe.json")

    @property
    def uncertainty_path(self) -> Path | None:
        """Where the result's uncertainty is written, if the last step asks for that."""
        if not self.recipe.parameters.get("uncertainty"):
            return None
        return formats.uncertainty_beside(self.target)

    @property
    def targets(self) -> list[Path]:
        """The result's path, and the uncertainty's if there is one."""
        return [self.target, *filter(None, [self.uncertainty_path])]

    @property
    def is_tiled(self) -> bool:
        """Whether the result goes to OME-Zarr, and so tile by tile."""
        return formats.FORMATS.get(formats.ending_of(self.target)) == "omezarr"

    @property
    def tile_if_tiled(self) -> int | str | None:
        """The `tile`, or None if the image is solved whole."""
        return self.tile if self.is_tiled else None

    @property
    def inputs(self) -> list[Path]:
        """The files that are read: those of the source, and those that the recipe names."""
        entries: list[InputEntry] = []
        for step in self.recipe.steps:
            with_inputs(step.parameters, lambda _, entry: entries.append(entry))
        files = list(cfl.files_of(self.source))
        if self.source.is_dir() and formats.format_of(self.source) == "dicom":
            files = list(formats.dicom_files(self.source))
        for entry in entries:
            if "file" in entry:
                files += cfl.files_of(Path(entry["file"]))
        return files

    def scenes(self) -> dict[str, Loader]:
        """List what there is to restore in the source."""
        if read_scan := scan_in(self.source, self.task, self.recipe.steps[0].parameters):
            return {"0": read_scan}
        return dict(images.read_scenes(self.source))


class Processed(NamedTuple):
    """The recipe with the values that were used, and the noise of the input's channels."""

    recipe: Recipe
    noise: list[float]


def process(item: Item, scenes: dict[str, Loader], client: Any = None) -> Processed:
    """Solve each scene, and write the results with their recipe: both, or neither."""
    steps = (item.settings or item.recipe).steps
    to_run = steps
    if item.begun:
        pairs = zip(steps, item.begun.steps, strict=True)
        to_run = [step.with_values(**begun.parameters) for step, begun in pairs]
    solver = _SceneSolver(item, [loaded_step(step) for step in to_run], len(scenes))
    results: Scenes = {name: partial(solver.solve, load) for name, load in scenes.items()}
    # Several scenes are never held at once, so each is solved again for its uncertainty.
    uncertainties: Scenes = {
        name: partial(solver.uncertainty, load) for name, load in scenes.items()
    }
    chosen: list[Recipe] = [Recipe(step.task, {}) for step in steps]  # several scenes keep "auto"
    if len(scenes) == 1:
        ((name, solve_it),) = results.items()
        only = solve_it()
        results, chosen = {name: lambda: only}, solver.chosen
        uncertainties = {name: lambda: solver.last_uncertainty()}
    used = Recipe.chain(
        [step.with_values(**values.parameters) for step, values in zip(steps, chosen, strict=True)]
    )
    # With the automatic values in it, the rest of the tiles can get the same ones.
    values = as_json([step.parameters for step in chosen])
    identity = item.begun.identity if item.begun else item.identity + values
    identity += older_releases.tiles_mark(item.source)
    with replacing(item.recipe_path) as draft:
        write_recipe(draft, used)
        share_left = 1.0
        if item.uncertainty_path:
            share_left -= uncertainty.SHARE_OF_TIME
            with forecast.portion(uncertainty.SHARE_OF_TIME):
                _write_results(item, item.uncertainty_path, uncertainties, identity, client)
        is_solved = len(scenes) == 1 and not item.is_tiled
        with forecast.portion(0 if is_solved else share_left):
            _write_results(item, item.target, results, identity, client)
    return Processed(used, solver.noise)


class _SceneSolver:
    """Takes the scenes of one file through its chain.

    Attributes
    ----------
    chosen
        For each step, the values that it chose on the last scene.
    noise
        That of the first scene's channels, if the file goes into a table.
    last_uncertainty
        Estimates the last scene's, if the recipe asks for that.
    """

    last_uncertainty: Callable[[], Image]

    def __init__(self, item: Item, steps: list[LoadedStep], scenes: int) -> None:
        self._item = item
        self._steps = steps
        self._share = 0 if item.is_tiled else 1 / scenes  # tiles are counted as they are written
        if item.uncertainty_path and scenes == 1:  # it is solved before its uncertainty
            self._share *= 1 - uncertainty.SHARE_OF_TIME
        self.chosen: list[Recipe] = []
        self.noise: list[float] = []

    def solve(self, load: Loader) -> Image:
        """Return a scene's result, as the target file stores it."""
        item, source = self._item, load()
        self.chosen = []
        input_type = source.data.dtype
        with forecast.portion(self._share):
            result = run_chain(source, self._steps, self._run_step)
        assert isinstance(result, Image)
        if item.task.takes_kspace:
            return result
        return rounding.as_stored(result, item.target, input_type, keep_type=item.keep_type)

    def uncertainty(self, load: Loader) -> Image:
        """Return the uncertainty of a scene's result."""
        with forecast.portion(0):
            self.solve(load)
        with forecast.portion(self._share):
            return self.last_uncertainty()

    def _run_step(self, source: Image | KSpace, loaded: LoadedStep) -> Image | KSpace:
        """Run one step, pass on its findings, and note what it chose."""
        item, is_last = self._item, loaded is self._steps[-1]
        try:
            step = step_on_file(item, source, loaded)
        except InputError as error:
            if not item.freeze:
                raise
            template = "The frozen values do not suit it, so run it by itself: {cause}"
            raise InputError(Message(template, cause=error)) from error
        if step.lacks_time and item.freeze and loaded.keywords.get("time_weight"):
            # The values were frozen on movies, where the other frames do much of the work.
            asked = item.recipe.steps[len(self.chosen)]
            step = step_on_file(item, source, loaded_step(with_first_choice(asked)))
        memory = step.memory(in_tiles=item.is_tiled)
        if item.announce and memory > checks.NOTABLE_MEMORY:
            item.announce(f"{item.source}: This needs about {size(memory)} of memory.")
        keeps_phase = is_last and formats.keeps_phase(item.target)
        with collected() as warnings:
            output = step.output(tile=item.tile_if_tiled, keeps_phase=keeps_phase)
        _report(output, warnings)
        if item.is_listed and not self.noise and loaded is self._steps[0]:
            self.noise = step.noise_levels(output.result)
        values = step.task.pinned(output.settings.recorded()) | found_entries([output.settings])
        self.chosen.append(Recipe(step.task.name, values))
        if is_last and item.uncertainty_path:  # only then is the step kept alive
            self.last_uncertainty = output.uncertainty
        return output.image if is_last else output.passed_on


def _write_results(
    item: Item, target: Path, results: Scenes, tiles_identity: str, client: Any
) -> None:
    """Write the scenes in the format that the target's ending names."""
    if item.is_tiled:
        from napari_tv.io import zarr_writer

        progress = _resuming(item)
        zarr_writer.write_scenes(target, results, tiles_identity, item.source, progress, client)
    elif target.suffix.lower() == ".cfl":
        cfl.write_image(target, next(iter(results.values()))())
    else:
        images.write_scenes(target, results)


def _resuming(item: Item) -> Callable[[int, int], None]:
    """Return what takes the count of tiles, and says once that an earlier run has done some."""
    unsaid = [item.announce] if item.announce and item.begun else []

    def progress(done: int, total: int) -> None:
        if unsaid:
            unsaid.pop()(f"{item.source}: going on from an earlier run, at tile {done} of {total}.")

    return progress


def step_on_file(item: Item, source: Image | KSpace, loaded: LoadedStep) -> Step:
    """Return a step on a file's image or scan, or on what the steps before have made of that."""
    if isinstance(source, Image) and not loaded.task.takes_kspace:
        dtype = source.data.dtype
        if item.keep_type and dtype.kind in "iu" and dtype.itemsize > 2 and not item.is_tiled:
            source = rounding.as_type(source, float)  # single precision holds only 24 bits
    return loaded.on(source)


def _report(output: StepOutput, warnings: Sequence[Warning]) -> None:
    """Add a step's warnings and notes to those that are collected for its file.

    A warning that several channels share is said once.
    """
    found = output.result.findings if output.result else ()
    doubts = [finding for finding in found if finding.level == "warning"]
    notes = [finding for finding in findings.noted(found) if finding.level == "note"]
    for finding in (*findings.once_each({"": doubts}, len(output.settings.each)), *notes):
        warn(InputWarning(finding))
    for warning in findings.not_among([*doubts, *notes], warnings):
        warn(warning)
