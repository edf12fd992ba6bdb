"""Which files a folder run takes, and what their results are called."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from napari_tv.batch import table
from napari_tv.core.tasks.task import AnyTask
from napari_tv.io import cfl, formats, kspace
from napari_tv.io.safety import ELSEWHERE

OUTPUT_ENDINGS = (*formats.WRITABLE, ".cfl")


class Entry(NamedTuple):
    """A file, the subfolder that it lies in, and the reason why it is skipped or ""."""

    path: Path
    within: Path
    reason: str = ""


def entries(
    path: Path, task: AnyTask, output: Path, subfolders: bool, within: Path = Path()
) -> Iterator[Entry]:
    """Yield a file, or the entries of a folder."""
    if not path.is_dir() or formats.ending_of(path) in formats.FORMATS or formats.is_zarr(path):
        yield Entry(path, within)
        return
    for entry in sorted(path.iterdir()):
        if _is_passed_over(entry, task):
            continue
        ending = formats.ending_of(entry)
        if formats.is_dicom(entry):
            yield Entry(path, within.parent)  # its slices belong together
        elif entry.is_dir() and entry.resolve() == output.resolve():
            continue
        elif reason := formats.why_unavailable(entry):
            yield Entry(entry, within, reason)
        elif formats.format_of(entry) or (task.takes_kspace and ending in kspace.FORMATS):
            yield Entry(entry, within)
        elif not entry.is_dir():
            yield Entry(entry, within, f"{task.name} cannot read its format. {ELSEWHERE}")
        elif subfolders and not entry.is_symlink():
            yield from entries(entry, task, output, subfolders, within / entry.name)
        else:
            yield Entry(entry, within, "it is a folder.")


def _is_passed_over(path: Path, task: AnyTask) -> bool:
    """Whether a file is hidden, is a run's own recipe or table, or is read along with another."""
    if path.name.startswith(".") or path.name.endswith(".recipe.json") or table.is_table(path):
        return True
    if formats.ending_of(path) == ".hdr" and cfl.is_kspace(path):
        return True
    return task.takes_kspace and kspace.is_trajectory(path)


def result_name(source: Path, ending: str | None) -> str:
    """Return the name of a file's result, with an ending that may be given."""
    source_ending = formats.ending_of(source)
    is_known = source_ending in (*formats.FORMATS, *kspace.FORMATS)
    stem = source.name[: -len(source_ending)] if is_known else source.resolve().name
    return stem + (ending or _result_ending(source, is_known=is_known))


def _result_ending(source: Path, *, is_known: bool) -> str:
    """Return the ending of the writable format that is nearest to that of a source."""
    ending = formats.ending_of(source)
    kind = formats.format_of(source) or ""
    if substitute := formats.RESULT_ENDINGS.get(ending) or formats.RESULT_ENDINGS.get(kind):
        return substitute
    if kind == "omezarr" and not is_known:
        return ".ome.zarr"
    if ending in OUTPUT_ENDINGS:
        return ending
    return ".cfl" if ending == ".hdr" else ".npy"
