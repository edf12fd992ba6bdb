"""The command line's options, which are a recipe's fields."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

import napari_tv as tv
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.io import images
from napari_tv.io.recipes import FIELDS, Recipe, read_recipe

_TASKS = {
    "denoise": "remove noise",
    "deblur": "undo a known blur",
    "inpaint": "fill in missing pixels",
    "reconstruct": "reconstruct MR images from k-space",
}
_VALUES = {
    "model": "rof1, rof2, tgv, tvdis or graph; also j for deblur, zero_filled for reconstruct",
    "weight": "larger is smoother, in the image's units",
    "smoothing": "a factor on the automatic weight",
    "noise_level": "the noise's standard deviation, if known",
    "damping": "for model j; 0 is the paper's",
    "boundary": "unknown or periodic",
    "stencil": "for tvdis: centred or printed",
    "grow": "pixels to add around the mask",
    "noise": "noise to add, when an image is undersampled",
    "wavelet_weight": "0 for no wavelets",
    "wavelet": "such as db2",
    "virtual_coils": "compress the coils to this many",
    "coil_axis": "overrules the file",
    "channel_axis": "the axis of colours; overrules the file",
    "subdomains": "for the sequential and parallel solvers",
    "overlap": "of those subdomains, in pixels",
    "solver": "auto, or a paper's method",
    "tol": "the relative error at which to stop",
    "max_iter": "the most iterations",
    "workers": "threads",
}
_LISTS = {
    "spacing": "pixel sizes; overrules the file",
    "batch_axes": "axes to keep apart; overrules the file",
}
_TICKS = {
    "diagonal": "for graph: join diagonal neighbours",
    "clean_psf": "remove the PSF's background, recentre and crop it",
    "nonnegative": "keep the result at 0 or above",
    "real": "the image is real",
    "shift": "the centre of k-space is at the corner",
}
_FILES = {
    "psf": "the point-spread function",
    "mask": "nonzero where missing (or the word nan or saturated); for MRI, where measured",
    "guide": "for graph: smooth less across its edges",
    "regions": "for graph: labels not to smooth across",
}
_SHAPES = {"gaussian": "SIGMA", "disc": "RADIUS", "motion": "LENGTH"}
MASK_OPTIONS = ("rate", "pattern", "seed", "centre", "axis")


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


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
    for task, words in _TASKS.items():
        one = command(task, words)
        _add_files(one, FIELDS[task])
        for names, how in (
            (_VALUES, {"type": _value, "metavar": "X"}),
            (_LISTS, {"type": _value, "nargs": "+", "metavar": "X"}),
            (_TICKS, {"action": "store_true"}),
        ):
            for name in (name for name in names if name in FIELDS[task]):
                one.add_argument(_flag(name), help=names[name], **how)
        if task == "deblur":
            for shape, size in _SHAPES.items():
                one.add_argument(
                    _flag(shape),
                    type=float,
                    nargs="+" if shape == "gaussian" else None,
                    metavar=size,
                    help=f"a {shape} PSF",
                )
            one.add_argument("--angle", type=float, help="of the motion, in degrees")
            one.add_argument("--physical", action="store_true", help="sizes are in the file's unit")
        if task == "reconstruct":
            _add_mask(one, required=False)
    replay = command("run", "apply a recipe")
    replay.add_argument("recipe", type=Path)
    _add_files(replay, _FILES)
    mask = command("mask", "write a sampling mask for MRI")
    mask.add_argument("shape", type=int, nargs="+")
    _add_output(mask, "a .npy, .png, .tif or .cfl file")
    _add_mask(mask, required=True)
    return top


def _add_output(command: argparse.ArgumentParser, words: str) -> None:
    command.add_argument("-o", "--output", type=Path, required=True, help=words)
    command.add_argument(
        "--overwrite", action="store_true", default=False, help="replace earlier outputs"
    )


def _add_files(command: argparse.ArgumentParser, fields: Any) -> None:
    command.add_argument("inputs", type=Path, nargs="+", help="files or folders")
    _add_output(command, "a folder; for one input, also a file")
    endings = [ending[1:] for ending in (*images.FORMATS, ".cfl")]
    command.add_argument(
        "--format", choices=endings, metavar="ENDING", help="such as tif; zarr is solved in tiles"
    )
    command.add_argument(
        "--keep-type", action="store_true", help="write the input's type, rounded and clipped"
    )
    command.add_argument("--tile", type=int, help="the side of a tile, for zarr output")
    command.add_argument("--scheduler", metavar="ADDRESS", help="of a dask.distributed cluster")
    for name in (name for name in _FILES if name in fields):
        command.add_argument(_flag(name), metavar="FILE", help=_FILES[name])


def _add_mask(command: argparse.ArgumentParser, *, required: bool) -> None:
    command.add_argument(
        "--rate", type=float, required=required, help="the share of k-space to keep"
    )
    command.add_argument("--pattern", choices=PATTERNS, metavar="NAME", help=", ".join(PATTERNS))
    command.add_argument("--seed", type=int)
    command.add_argument("--centre", type=int, help="the side of the fully sampled centre")
    command.add_argument("--axis", type=int, help="along which lines are skipped")


def recipe_of(chosen: argparse.Namespace) -> Recipe:
    """Return the recipe that the options make, or the named one with the files that they give."""
    given = vars(chosen)
    base = read_recipe(chosen.recipe) if chosen.command == "run" else Recipe(chosen.command, {})
    parameters = {name: given[name] for name in (*_VALUES, *_LISTS, *_TICKS) if name in given}
    for name, entry in base.parameters.items():
        if isinstance(entry, dict) and "file" in entry:  # a recipe's files lie relative to it
            parameters[name] = entry | {
                "file": str((chosen.recipe.parent / entry["file"]).absolute())
            }
    for shape in (shape for shape in _SHAPES if shape in given):
        size = given[shape][0] if shape == "gaussian" and len(given[shape]) == 1 else given[shape]
        parameters["psf"] = {"shape": shape, "size": size} | {
            k: given[k] for k in ("angle", "physical") if k in given
        }
    if made := {name: given[name] for name in MASK_OPTIONS if name in given}:
        parameters["mask"] = made
    for name in (name for name in _FILES if name in given):
        word = name == "mask" and given[name] in ("nan", "saturated")
        parameters[name] = given[name] if word else {"file": str(Path(given[name]).absolute())}
    return Recipe(base.task, base.parameters | parameters)
