"""What each command does. Each returns its exit status."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import napari_tv as tv
from napari_tv.cli import options
from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, collected
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri import simulation
from napari_tv.core.mri.sampling import MASK_KEYS
from napari_tv.core.words import counted
from napari_tv.io import cfl, images
from napari_tv.io.progress import progress_bar
from napari_tv.pipeline.image import Image

_REMEDIES = {
    findings.HOT_PIXELS: "Give --bad-pixels hot to fill them in.",
    findings.UNSURE_NOISE: "Check the result, and give --smoothing or --noise-level if it is off.",
    findings.RICIAN_BACKGROUND: "For that, give --noise-model rician.",
    findings.WRAPS_AROUND: "The flag for that is --period.",
    findings.FRAMES_ALIKE: "For that, give --time-axis auto.",
    findings.UNSURE_STRIPES: "That is the input minus the result.",
    findings.MOSTLY_STRIPES: "That is the input minus the result.",
    findings.PSF_TOO_WIDE: "To keep it as it is, give --psf-scale 1.",
    findings.TRY_A_REGION: "The flag for that is --psf-region.",
    findings.CENTRE_AT_CORNER: "Or give --shift.",
}


def demo(_: argparse.Namespace) -> int:
    """Restore a sample."""
    from napari_tv.cli import demo

    if reason := demo.why_no_viewer():
        print(f"{reason}, so the demo goes into a picture.")
        path = demo.new_picture()
        print(f"{demo.into_picture(path)}. Before and after: {path}")
    else:
        demo.in_viewer()
    return 0


def mask(chosen: argparse.Namespace) -> int:
    """Write a sampling mask or a trajectory."""
    path = chosen.output
    if not chosen.overwrite and any(file.exists() for file in cfl.files_of(path)):
        raise InputError(
            Message("{path} exists; {advice}.", path=path, advice=Phrase.CHOOSE_ANOTHER_OUTPUT)
        )
    settings = {name: value for name, value in vars(chosen).items() if name in MASK_KEYS}
    if simulation.is_trajectory(settings):
        return _write_trajectory(path, simulation.trajectory_for(settings, tuple(chosen.shape), 0))
    time_axis = 0 if settings.pop("vary", False) else None
    sampled = tv.sampling_mask(chosen.shape, **settings, time_axis=time_axis)
    if path.suffix == ".cfl":
        tv.io.write_cfl(path, sampled)
    else:
        images.write_image(
            path, Image.of(sampled if path.suffix == ".npy" else sampled * np.uint8(255))
        )
    print(f"{path}: {sampled.mean():.1%} is measured, {1 / sampled.mean():.2f}-fold acceleration.")
    return 0


def _write_trajectory(path: Path, points: Array) -> int:
    """Write (*frames, spoke, sample, 2) as it is, or for BART as (3, sample, spoke) and time."""
    if checks.choice("A trajectory's ending", path.suffix, (".npy", ".cfl")) == ".npy":
        images.write_image(path, Image.of(points))
    else:
        with_z = np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 1)])
        tv.io.write_cfl(path, cfl.in_dimensions(with_z, [*range(10, 7 + points.ndim), 2, 1, 0]))
    print(f"{path}: {points.shape[-3]} spokes or arms of {points.shape[-2]} samples.")
    return 0


def run(chosen: argparse.Namespace) -> int:
    """Apply a task to files."""
    from napari_tv.batch import table
    from napari_tv.batch.folder import Batch, summary

    given = vars(chosen)
    recipe = options.recipe_of(chosen)
    if recipe.note:
        _say(f"The recipe notes: {recipe.note}")
    if "scale_to_fit" in given:
        given["keep_type"] = given["scale_to_fit"]
    batch = Batch.of(
        recipe,
        [path for name in chosen.inputs for path in options.files_named(name)],
        chosen.output,
        ending=f".{chosen.format}" if "format" in given else None,
        overwrite=chosen.overwrite,
        announce=_say,
        **{
            name: given[name]
            for name in ("keep_type", "tile", "freeze", "subfolders")
            if name in given
        },
    )
    reports = []
    with (
        _cluster(given.get("scheduler")) as client,
        collected() as warnings,
        _bar(len(batch.items)) as count,
    ):
        for report in batch.run(count, client):
            reports.append(report)
            for note in report.notes:
                _say(f"{report.source}: {_marked(note) if report.state == 'done' else note}")
    for words in (*table.outliers([report.row for report in reports]).values(), *warnings):
        print(f"warning: {words}", file=sys.stderr)
    print(summary(reports) + (f"; see {chosen.output}" if chosen.output.exists() else ""))
    return int(any(report.state == "failed" for report in reports))


def _marked(note: object) -> str:
    """Return a finished file's note, with its level and with what to do about it."""
    if not isinstance(note, Finding):
        return f"warning: {note}"
    remedies = [words for kind, words in _REMEDIES.items() if kind.among([note])]
    return " ".join([f"warning: {note}" if note.level == "warning" else str(note), *remedies])


def _say(words: str) -> None:
    tqdm.write(words, sys.stderr)


@contextmanager
def _bar(files: int) -> Iterator[Callable[[float], None]]:
    """Show a progress bar with the count of finished files, and yield what takes that count."""
    done = [0.0]  # the last is the present count
    with progress_bar(
        lambda: f"{done[-1]:.0f} of {counted(files, 'file')} done.", lambda: done[-1] == files
    ):
        yield done.append


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    """Return a context with the client of a dask scheduler, or with None."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs the package distributed; the extra 'cluster' has it."
        ) from error
    return Client(address, set_as_default=False)
