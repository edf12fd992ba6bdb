"""A recipe on one file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari_tv.core import findings
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.result import Result
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import Task
from napari_tv.core.types import Keywords
from napari_tv.io import cfl, formats, images, kspace, rounding
from napari_tv.io.recipes import write_recipe
from napari_tv.io.safety import replacing
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.recipe import Recipe, from_entry, with_inputs
from napari_tv.pipeline.reconstruction import Reconstruction
from napari_tv.pipeline.restoration import Restoration

Source = Callable[[], Image | KSpace]


@dataclass(frozen=True)
class Item:
    """One file's work.

    Attributes
    ----------
    keep_type
        Write the input's own type, instead of floats. PNG always does.
    identity
        The same for the same input and settings, so that a run can go on where it stopped.
    implied
        Parameters that the command chose. They are no part of the identity, so that a run of an
        earlier release, which chose otherwise, still counts as done.
    earlier
        The automatic parameters of a run that release 0.1.0 began, which its finished tiles have.
    """

    recipe: Recipe
    source: Path
    target: Path
    keep_type: rounding.KeepType = False
    tile: int | str = "auto"
    identity: str = ""
    implied: Keywords = field(default_factory=dict)
    earlier: Keywords | None = None

    @property
    def task(self) -> Task:
        """The recipe's."""
        return task_named(self.recipe.task)

    @property
    def recipe_path(self) -> Path:
        """Where the settings that were used are written."""
        return self.target.with_name(f"{self.target.name}.recipe.json")

    @property
    def is_tiled(self) -> bool:
        """Whether it goes to OME-Zarr, and so tile by tile."""
        return formats.FORMATS.get(formats.ending_of(self.target)) == "omezarr"

    @property
    def inputs(self) -> list[Path]:
        """All that it reads."""
        entries: list[Keywords] = []
        with_inputs(self.recipe.parameters, lambda _, entry: entries.append(entry))
        own = cfl.files_of(self.source)
        if self.source.is_dir() and formats.format_of(self.source) == "dicom":
            own = formats.dicom_files(self.source)
        return [
            *own,
            *(x for one in entries if "file" in one for x in cfl.files_of(Path(one["file"]))),
        ]

    def scenes(self) -> dict[str, Source]:
        """List what there is to restore in the source."""
        is_image = formats.format_of(self.source) is not None
        if not self.task.takes_kspace or (is_image and not kspace.is_kspace(self.source)):
            return dict(images.read_scenes(self.source))
        given = {k: self.recipe.parameters.get(k) for k in ("coil_axis", "batch_axes", "shape")}
        given |= self.task.used_by("reader", self.recipe.parameters)
        given["trajectory"] = (self.recipe.parameters.get("trajectory") or {}).get("file")
        roles: Keywords = {name: value for name, value in given.items() if value is not None}
        return {"0": partial(kspace.read_kspace, self.source, **roles)}


def process(
    item: Item,
    scenes: dict[str, Source],
    progress: Callable[[int, int], None] = lambda *_: None,
    client: Any = None,
) -> None:
    """Solve each scene, and write the results with their recipe: both, or neither."""
    task, ignored = item.task, item.task.used_by("display", item.recipe.parameters)
    parameters = item.implied | item.recipe.parameters
    given = {k: v for k, v in parameters.items() if k not in ignored and v is not None}
    for name in task.used_by("layers", given):
        raise InputError(f"{name} is for layers in the viewer; take it out of the recipe.")
    given = with_inputs(given, partial(_input, task)) | (item.earlier or {})

    def solve(load: Source) -> Image:
        return _solved(item, load(), dict(given)).image

    results: Scenes = {name: partial(solve, load) for name, load in scenes.items()}
    numbers: Keywords = {}  # several scenes each have their own, and so keep "auto"
    if len(scenes) == 1:
        ((name, load),) = scenes.items()
        image, used = _solved(item, load(), given)
        results, numbers = {name: lambda: image}, task.pinned(used)
    with replacing(item.recipe_path) as draft:
        write_recipe(draft, Recipe(item.recipe.task, parameters | numbers))
        if item.is_tiled:
            from napari_tv.io import zarr_writer

            # Tiles that were solved with other automatic parameters must not stay.
            identity = item.identity + ("" if item.earlier is not None else repr(numbers))
            zarr_writer.write_scenes(item.target, results, identity, item.source, progress, client)
        elif item.target.suffix.lower() == ".cfl":
            image = next(iter(results.values()))()
            cfl.write_cfl(item.target, cfl.in_dimensions(image.data, image.own.get("bart", ())))
        else:
            images.write_scenes(item.target, results)


def _input(task: Task, name: str, entry: Keywords) -> Image | KSpace | None:
    if "values" in entry:
        return from_entry(name, entry)
    if "file" not in entry:
        raise InputError(
            f"{name} is the layer {entry['layer']!r}; save it, and give --{name} FILE."
        )
    if task.holds(name) == "trajectory":
        return None  # it is read with the scan
    read = kspace.read_companion if task.holds(name) == "kspace" else images.read_image
    return read(Path(entry["file"]))


class _Solved(NamedTuple):
    image: Image
    used: Keywords


def _solved(item: Item, source: Image | KSpace, given: Keywords) -> _Solved:
    if isinstance(source, Image) and not item.task.takes_kspace:
        return _restored(item, source, given)
    work = Reconstruction(source, item.task, given)
    _report(result := work.run())
    holds_complex = item.target.suffix.lower() in (".cfl", ".npy")
    return _Solved(work.image_of(result.data, as_it_is=holds_complex), result.parameters)


def _report(result: Result) -> None:
    """Add a run's findings to the file's notes; those on the noise only if one is a warning."""
    if any(kind.among(result.findings) for kind in (findings.UNSURE_NOISE, findings.HOT_PIXELS)):
        warn(InputWarning(f"Found {result.noise}."))
    doubts = [x for x in result.findings if findings.HIDDEN_NOISE.among([x])]
    for finding in (*doubts, *findings.noted(result.findings)):
        warn(InputWarning(finding))


def _restored(item: Item, image: Image, given: Keywords) -> _Solved:
    if "scope" in given and "Q" not in image.axes:
        # Release 0.1.0's forms wrote down their own layer's axes, which this file need not have.
        apart = {axis for axis, letter in enumerate(image.axes) if letter in "TC"}
        if not apart <= {*given.get("batch_axes", apart), given.get("separate_axis")}:
            del given["batch_axes"]
    own = image.data.dtype
    if item.keep_type and own.kind in "iu" and own.itemsize > 2 and not item.is_tiled:
        image = rounding.as_type(image, float)  # single precision holds only 24 bits
    work = Restoration(image, item.task, given)
    if image.axes.find("C") in work.roles.space:
        warn(InputWarning("Its header says channels, but the settings smooth across them."))
    if item.is_tiled:
        out, used = work.tiled(item.tile)
    else:
        result = work.run().result
        out, used = work.image_of(result.data), result.parameters
        _report(result)
    return _Solved(rounding.as_stored(out, item.target, own, keep_type=item.keep_type), used)
