"""The command line's options, which are a recipe's fields."""

import argparse
import glob
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import napari_tv as tv
from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.mri.sampling import MASK_KEYS, PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.psf.kinds import KINDS, WIDTHS
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.core.tasks.registry import TASKS, task_named
from napari_tv.core.tasks.task import AnyTask
from napari_tv.io import formats
from napari_tv.io.recipes import read_recipe_for_files
from napari_tv.pipeline.optics import OPTICS
from napari_tv.pipeline.recipe import Recipe

_SHAPES = {"gaussian": "SIGMA", "disc": "RADIUS", "motion": "LENGTH"}


def _file_parameters() -> dict[str, Parameter]:
    """Return the parameters of any task that a file may stand for."""
    declared = (one for task in TASKS.values() for one in task.parameters.values())
    return {one.name: one for one in declared if one.kind == "input" and not one.viewer_only}


def _value(text: str) -> float | str:
    """Return a word as a whole number, else as a float, else as it is."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _values(text: str) -> object:
    """Return one value, or a list of several with spaces between them."""
    values = [_value(word) for word in text.split()]
    return values[0] if len(values) == 1 else values


def _add_parameter(command: argparse.ArgumentParser, parameter: Parameter) -> None:
    """Add the flag for a task's parameter."""
    add = partial(command.add_argument, _flag(parameter.name), help=_help_for(parameter))
    if parameter.kind == "tick":
        add(action="store_true")
    elif parameter.kind == "yes_no":
        add(action=argparse.BooleanOptionalAction)
    elif parameter.kind == "input":
        add(metavar="FILE")
    elif parameter.kind in ("axes", "numbers", "bad_pixels"):
        add(type=_value, metavar="X", nargs="+")
    else:
        add(type=_values if parameter.per_channel else _value, metavar="X")


def _help_for(parameter: Parameter) -> str:
    if parameter.kind == "bad_pixels":
        return f"{parameter.sentence} Any of {', '.join(checks.BAD_PIXELS)}; or auto, or none."
    if parameter.choices and parameter.kind != "text":
        lead = "Or" if parameter.kind == "input" else "One of"
        return f"{parameter.sentence} {lead}: {', '.join(parameter.choices)}."
    return parameter.sentence


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parser() -> argparse.ArgumentParser:
    """Return the parser. Options that are not given are absent from what it finds."""
    top = argparse.ArgumentParser(
        prog="napari-tv", description="Total-variation image restoration."
    )
    top.add_argument("--version", action="version", version=tv.__version__)
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, words: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=words, description=words, argument_default=argparse.SUPPRESS
        )

    command("demo", "restore a sample in napari, or into a picture")
    for task in TASKS.values():
        _add_task(command(task.name, task.words.purpose), task)
    replay = command("run", "apply a recipe")
    replay.add_argument("recipe", type=Path)
    _add_files(replay)
    for parameter in _file_parameters().values():
        _add_parameter(replay, parameter)
    mask = command("mask", "write a sampling mask or a trajectory for MRI")
    mask.add_argument("shape", type=int, nargs="+")
    _add_output(mask, "a .npy, .png, .tif or .cfl file")
    _add_mask(mask, required=True)
    return top


def _add_task(command: argparse.ArgumentParser, task: AnyTask) -> None:
    """Add the files, and the flags for all that a task takes."""
    _add_files(command)
    for parameter in task.parameters.values():
        if not parameter.viewer_only and parameter.kind != "mapping":
            _add_parameter(command, parameter)
    if task.inputs_of_kind("psf"):
        _add_psf(command)
    if task.inputs_of_kind("sampling"):
        _add_mask(command, required=False)


def _add_output(command: argparse.ArgumentParser, words: str) -> None:
    command.add_argument("-o", "--output", type=Path, required=True, help=words)
    command.add_argument(
        "--overwrite", action="store_true", default=False, help="replace earlier outputs"
    )


def _add_files(command: argparse.ArgumentParser) -> None:
    command.add_argument("inputs", type=Path, nargs="+", help="files or folders")
    _add_output(command, "a folder; for one input, also a file")
    endings = [ending[1:] for ending in (*formats.WRITABLE, ".cfl")]
    command.add_argument(
        "--format", choices=endings, metavar="ENDING", help="such as tif; zarr is solved in tiles"
    )
    command.add_argument(
        "--keep-type", action="store_true", help="write the input's type, rounded and clipped"
    )
    command.add_argument(
        "--scale-to-fit",
        action="store_const",
        const="scaled",
        help="write the input's type, scaled down if that is needed to clip nothing",
    )
    command.add_argument(
        "--freeze",
        action="store_true",
        help="give all files one set of automatic values, chosen from a sample of them",
    )
    command.add_argument(
        "--subfolders", "--recursive", action="store_true", help="include those, in the same tree"
    )
    command.add_argument("--tile", type=int, help="the side of a tile, for zarr output")
    command.add_argument("--scheduler", metavar="ADDRESS", help="of a dask.distributed cluster")


def _add_psf(command: argparse.ArgumentParser) -> None:
    for shape, size in _SHAPES.items():
        count = "+" if shape == "gaussian" else None
        command.add_argument(
            _flag(shape), type=float, nargs=count, metavar=size, help=f"a {shape} PSF"
        )
    command.add_argument("--angle", type=float, help="of the motion, in degrees")
    command.add_argument("--physical", action="store_true", help="sizes are in the file's unit")
    command.add_argument(
        "--microscope",
        type=_kinds,
        metavar="KIND",
        help=f"one of {', '.join(KINDS)}, for a PSF from the optics below or the file's, which "
        f"with --beads is fitted to them; or {WIDTHS}. Several go to the channels in turn",
    )
    for parameter in OPTICS.values():
        _add_parameter(command, parameter)


def _kinds(text: str) -> object:
    """Return one kind of microscope, or a list of several with spaces between them."""
    if not text.split() or not set(text.split()) <= {*KINDS, WIDTHS}:
        raise argparse.ArgumentTypeError(f"choose from {', '.join([*KINDS, WIDTHS])}")
    return _values(text)


def _rate(acceleration: str) -> float:
    if not float(acceleration) >= 1:
        raise argparse.ArgumentTypeError("give 1 or more")
    return 1 / float(acceleration)


def _add_mask(command: argparse.ArgumentParser, *, required: bool) -> None:
    patterns = PATTERNS | TRAJECTORIES
    amount = command.add_mutually_exclusive_group(required=required)
    amount.add_argument("--rate", type=float, help="the share of k-space to keep")
    amount.add_argument("--acceleration", type=_rate, dest="rate", metavar="R", help="1 / rate")
    command.add_argument("--pattern", choices=patterns, metavar="NAME", help=", ".join(patterns))
    command.add_argument("--vary", action="store_true", help="other samples in each frame")
    command.add_argument("--seed", type=int)
    command.add_argument("--centre", type=int, help="the side of the fully sampled centre")
    command.add_argument("--axis", type=int, help="along which lines are skipped")


def file_named(name: str | Path) -> Path:
    """Return the file that a name stands for. BART's users leave out the ending."""
    pair = Path(f"{name}.cfl")
    return pair if pair.is_file() and not Path(name).exists() else Path(name)


def files_named(name: Path) -> list[Path]:
    """Return the files that an input stands for. Windows's shells pass a pattern on as it is."""
    if name.exists() or not glob.has_magic(str(name)):
        return [file_named(name)]
    matches = sorted(map(Path, glob.glob(str(name), recursive=True)))  # noqa: PTH207
    if not matches:
        raise InputError(f"No file matches {name}.")
    return matches


def recipe_of(chosen: argparse.Namespace) -> Recipe:
    """Return the recipe that the options make, or the named one with the files that they give."""
    if chosen.command == "run":
        recipe = read_recipe_for_files(chosen.recipe)
    else:
        recipe = Recipe(chosen.command, {})
    taken = {name for step in recipe.steps for name in task_named(step.task).parameters}
    for name in vars(chosen).keys() & _file_parameters().keys() - taken:
        raise InputError(f"No step of this recipe takes {_flag(name)}.")
    return recipe.map_steps(partial(_with_options, chosen))


def _with_options(chosen: argparse.Namespace, step: Recipe) -> Recipe:
    """Return a step with the parameters that the options give."""
    given = vars(chosen)
    declared = task_named(step.task).parameters
    parameters = dict(step.parameters)
    for name, parameter in declared.items():
        if name in given:
            parameters[name] = _as_parameter(parameter, given[name])
    if shape := _psf_shape(chosen):
        parameters["psf"] = shape
    if optics := {name: given[name] for name in ("microscope", *OPTICS) if name in given}:
        is_fitted_to_beads = parameters.get("beads") and "psf" in given
        kind = {"shape": optics.pop("microscope")} if "microscope" in optics else {}
        described = kind | optics  # without a kind, it is the file's
        parameters["optics" if is_fitted_to_beads else "psf"] = described
    if sampling := {name: given[name] for name in MASK_KEYS if name in given.keys() - declared}:
        parameters["mask"] = sampling
    for name in _file_parameters().keys() & given.keys() & declared.keys():
        if given[name] not in declared[name].choices:  # a file overrules any description
            parameters[name] = {"file": str(file_named(given[name]).absolute())}
    return Recipe(step.task, parameters)


def _as_parameter(parameter: Parameter, option: Any) -> object:
    """Return an option as a recipe holds it. Lists may have been typed as one word."""
    if parameter.kind in ("axes", "numbers"):
        return [_value(word) for entry in option for word in str(entry).split()]
    if parameter.kind == "bad_pixels":
        kinds = [kind for word in option for kind in str(word).split(",")]
        return "auto" if "auto" in kinds else [kind for kind in kinds if kind != "none"]
    return option


def _psf_shape(chosen: argparse.Namespace) -> dict[str, str | float | list[float]] | None:
    """Return the PSF that --gaussian, --disc or --motion describes, if one is given."""
    given = vars(chosen)
    shapes = [shape for shape in _SHAPES if shape in given]
    if not shapes:
        return None
    shape = shapes[-1]
    size = given[shape]
    if shape == "gaussian" and len(size) == 1:
        size = size[0]
    psf = {"shape": shape, "size": size}
    for name in ("angle", "physical"):
        if name in given:
            psf[name] = given[name]
    return psf
