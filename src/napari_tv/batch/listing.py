"""Which files a folder run takes, and what their results are called."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from napari_tv.batch import table
from napari_tv.core.tasks.task import Task
from napari_tv.io import cfl, formats, kspace
from napari_tv.io.safety import ELSEWHERE

OUTPUT_ENDINGS = (*formats.WRITABLE, ".cfl")


class Entry(NamedTuple):
    """A file, the subfolder that it lies in, and the reason why it is skipped or ""."""

    path: Path
    within: Path
    reason: str = ""


def entries(
    path: Path, task: Task, output: Path, subfolders: bool, within: Path = Path()
) -> Iterator[Entry]:
    """Yield a file, or the entries of a folder."""
    if not path.is_dir() or formats.ending_of(path) in formats.FORMATS or formats.is_zarr(path):
        yield Entry(path, within)
        return
    for entry in sorted(path.iterdir()):
        ending = formats.ending_of(entry)
        ours = entry.name.endswith(".recipe.json") or entry.name == table.NAME
        if entry.name[0] == "." or ours or (ending == ".hdr" and cfl.is_kspace(entry)):
            continue
        if task.takes_kspace and kspace.is_trajectory(entry):
            continue
        if formats.is_dicom(entry):
            yield Entry(path, within.parent)  # its slices belong together
        elif entry.is_dir() and entry.resolve() == output.resolve():
            continue
        elif formats.format_of(entry) or (task.takes_kspace and ending in kspace.FORMATS):
            yield Entry(entry, within)
        elif not entry.is_dir():
            yield Entry(entry, within, f"{task.name} cannot read its format. {ELSEWHERE}")
        elif subfolders and not entry.is_symlink():
            yield from entries(entry, task, output, subfolders, within / entry.name)
        else:
            yield Entry(entry, within, "it is a folder.")


def result_name(source: Path, ending: str | None) -> str:
    """Return the name of a file's result, with an ending that may be given."""
    own, kind = formats.ending_of(source), formats.format_of(source)
    known = own in (*formats.FORMATS, *kspace.FORMATS)
    stem = source.name[: -len(own)] if known else source.resolve().name
    usual = own if own in OUTPUT_ENDINGS else {".hdr": ".cfl"}.get(own, ".npy")
    usual = ".ome.zarr" if kind == "omezarr" and not known else usual
    return stem + (
        ending or formats.RESULT_ENDINGS.get(own) or formats.RESULT_ENDINGS.get(kind or "", usual)
    )
