"""A recipe on one file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.result import Result
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import cores
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import Task
from napari_tv.core.words import size
from napari_tv.io import cfl, formats, images, kspace, older_releases, rounding
from napari_tv.io.recipes import as_json, write_recipe
from napari_tv.io.safety import replacing
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.recipe import InputEntry, Recipe, from_entry, with_inputs
from napari_tv.pipeline.reconstruction import Reconstruction
from napari_tv.pipeline.restoration import Restoration

Source = Callable[[], Image | KSpace]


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
    def task(self) -> Task:
        """The task of the first step, which gets the file."""
        return task_named(self.recipe.steps[0].task)

    @property
    def recipe_path(self) -> Path:
        """Where the settings that were used are written."""
        return self.target.with_name(f"{self.target.name}.recipe.json")

    @property
    def is_tiled(self) -> bool:
        """Whether the result goes to OME-Zarr, and so tile by tile."""
        return formats.FORMATS.get(formats.ending_of(self.target)) == "omezarr"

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

    def scenes(self) -> dict[str, Source]:
        """List what there is to restore in the source."""
        is_image = formats.format_of(self.source) is not None
        if not self.task.takes_kspace or (is_image and not kspace.is_kspace(self.source)):
            return dict(images.read_scenes(self.source))
        first = self.recipe.steps[0].parameters
        given = {k: first.get(k) for k in ("coil_axis", "batch_axes", "shape")}
        given |= self.task.used_by("reader", first)
        given["trajectory"] = (first.get("trajectory") or {}).get("file")
        roles = {name: value for name, value in given.items() if value is not None}
        return {"0": partial(kspace.read_kspace, self.source, **roles)}


class Processed(NamedTuple):
    """The recipe with the values that were used, and the noise of the input's channels."""

    recipe: Recipe
    noise: list[float]


def process(
    item: Item,
    scenes: dict[str, Source],
    client: Any = None,
) -> Processed:
    """Solve each scene, and write the results with their recipe: both, or neither."""
    steps = (item.settings or item.recipe).steps
    noise: list[float] = []
    if item.begun:
        pairs = zip(steps, item.begun.steps, strict=True)
        loaded = [loaded_step(step.with_values(**begun.parameters)) for step, begun in pairs]
    else:
        loaded = [loaded_step(step) for step in steps]

    def solved(load: Source) -> tuple[Image, list[dict[str, float | str | list[float | str]]]]:
        source, found = load(), []
        own, first = source.data.dtype, None
        for count, loaded_one in enumerate(loaded, 1):
            with forecast.portion(0 if item.is_tiled else 1 / len(loaded) / len(scenes)):
                step = solve(item, source, loaded_one, is_last=count == len(loaded))
            source, first = step.passed_on, first or step
            found.append(step.chosen)
        assert first is not None
        if item.is_listed and not noise:
            noise.extend(first.noise())
        out = step.image
        if not item.task.takes_kspace:
            out = rounding.as_stored(out, item.target, own, keep_type=item.keep_type)
        return out, found

    def image(load: Source) -> Image:
        return solved(load)[0]

    results: Scenes = {name: partial(image, load) for name, load in scenes.items()}
    numbers: list[dict[str, float | str | list[float | str]]] = [{}] * len(
        steps
    )  # several scenes keep "auto"
    if len(scenes) == 1:
        ((name, load),) = scenes.items()
        only, numbers = solved(load)
        results = {name: lambda: only}
    used = Recipe.chain(
        [step.with_values(**values) for step, values in zip(steps, numbers, strict=True)]
    )
    # With the automatic values in it, the rest of the tiles can get the same ones.
    identity = item.begun.identity if item.begun else item.identity + as_json(numbers)
    with replacing(item.recipe_path) as draft:
        write_recipe(draft, used)
        _write_results(item, results, identity, client)
    return Processed(used, noise)


def _write_results(item: Item, results: Scenes, tiles_identity: str, client: Any) -> None:
    """Write the scenes in the format that the target's ending names."""
    if item.is_tiled:
        from napari_tv.io import zarr_writer

        progress = _resuming(item)
        zarr_writer.write_scenes(
            item.target, results, tiles_identity, item.source, progress, client
        )
    elif item.target.suffix.lower() == ".cfl":
        only = next(iter(results.values()))()
        cfl.write_cfl(item.target, cfl.in_dimensions(only.data, only.own.get("bart", ())))
    else:
        images.write_scenes(item.target, results)


def _resuming(item: Item) -> Callable[[int, int], None]:
    """Return what takes the count of tiles, and says once that an earlier run has done some."""
    unsaid = [item.announce] if item.announce and item.begun else []

    def progress(done: int, total: int) -> None:
        if unsaid:
            unsaid.pop()(f"{item.source}: going on from an earlier run, at tile {done} of {total}.")

    return progress


class LoadedStep(NamedTuple):
    """A step's task, and its keywords with the files that they name read."""

    task: Task
    keywords: dict[str, Any]


def loaded_step(step: Recipe) -> LoadedStep:
    """Read a step's inputs, and drop the parameters that are only for display."""
    task = task_named(step.task)
    for_files = step.without(*task.used_by("display", step.parameters))
    given = {name: value for name, value in for_files.parameters.items() if value is not None}
    for name in task.used_by("layers", given):
        template = "{name:keyword} is for layers in the viewer; take it out of the recipe."
        raise InputError(Message(template, name=name))
    return LoadedStep(task, with_inputs(given, partial(_read_input, task)))


def _read_input(task: Task, name: str, entry: InputEntry) -> Image | KSpace | None:
    """Return the array that a recipe's input stands for."""
    if "values" in entry:
        return from_entry(name, entry)
    if "file" not in entry:
        template = "{name:keyword} is the layer {layer!r}; save it, and give --{name} FILE."
        raise InputError(Message(template, name=name, layer=entry["layer"]))
    if task.holds(name) == "trajectory":
        return None  # it is read with the scan
    read = kspace.read_companion if task.holds(name) == "kspace" else images.read_image
    return read(Path(entry["file"]))


class Solved(NamedTuple):
    """A step's result, the next step's input, the chosen values, and how to get the noise."""

    image: Image
    passed_on: Image
    chosen: dict[str, float | str | list[float | str]]
    noise: Callable[[], list[float]]


def solve(
    item: Item,
    source: Image | KSpace,
    step: LoadedStep,
    *,
    is_last: bool = False,
) -> Solved:
    """Run one step: whole, or lazily in tiles."""
    task, given = step
    if isinstance(source, KSpace) or task.takes_kspace:
        scan = Reconstruction(source, task, given)
        _announce(item, RECONSTRUCT.memory_for(scan.used, given))
        _report(result := scan.run())
        holds_complex = is_last and item.target.suffix.lower() in (".cfl", ".npy")
        out = scan.image_of(result.data, as_it_is=holds_complex)
        return Solved(out, out, task.pinned(result.parameters), lambda: _levels(result))
    work = restoration(item, source, step)
    if source.axes.find("C") in work.roles.space:
        warn(InputWarning("Its header says channels, but the settings smooth across them."))
    _announce(item, min(work.memory(), 1e9 * cores()) if item.is_tiled else work.memory())
    if item.is_tiled:
        out, used = work.tiled(item.tile)
        return Solved(out, work.passed_on(out), task.pinned(used), work.noise_level)
    _report(result := work.run().result)
    out = work.image_of(result.data)
    return Solved(
        out,
        work.passed_on(out),
        task.pinned(result.parameters),
        lambda: _levels(result) or work.noise_level(),
    )


def _announce(item: Item, memory: float) -> None:
    if item.announce and memory > checks.NOTABLE_MEMORY:
        item.announce(f"{item.source}: This needs about {size(memory)} of memory.")


def _levels(result: Result) -> list[float]:
    """Return the noise level of each channel, or nothing if it was not measured."""
    levels = result.noise_level if isinstance(result.noise_level, tuple) else [result.noise_level]
    return [] if None in levels else [level or 0.0 for level in levels]


def _report(result: Result) -> None:
    """Add a run's warnings and notes to the file's. Those that were issued are there already."""
    noted = findings.noted(result.findings)
    for finding in (x for x in result.findings if x.level == "warning" or x in noted):
        warn(InputWarning(finding))


def restoration(item: Item, image: Image, step: LoadedStep) -> Restoration:
    """Return a step on a file's image."""
    given = dict(step.keywords)
    if older_releases.has_foreign_batch_axes(
        image.axes, given.get("scope"), given.get("batch_axes"), given.get("separate_axis")
    ):
        del given["batch_axes"]
    dtype = image.data.dtype
    if item.keep_type and dtype.kind in "iu" and dtype.itemsize > 2 and not item.is_tiled:
        image = rounding.as_type(image, float)  # single precision holds only 24 bits
    return Restoration(image, step.task, given)
