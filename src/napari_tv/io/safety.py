"""Errors that name the file, limits on what a header may claim, and files that appear whole."""

import errno
import logging
import os
import struct
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_tv.core.arrays import checks
from napari_tv.core.errors import BusyError, CancelledError, InputError
from napari_tv.core.message import FileMessage, Message

PathLike = str | os.PathLike[str]

RECORDS = ".napari-tv"  # a hidden folder beside results
DRAFT = ".partial-"
READ_AT_ONCE = 2**30  # bytes; a larger image is read piece by piece, if its format allows
ELSEWHERE = "Open it with a napari reader, then use the widget."
# fmt: off
_DECODERS = ("PIL", "astropy", "gzip", "h5py", "imagecodecs", "ismrmrd", "json", "liffile",
    "mrcfile", "nd2", "nibabel", "numcodecs", "numpy.lib", "numpy._core.memmap", "pydicom",
    "scipy.io", "tifffile", "twixtools", "xml", "xsdata", "zarr")
# fmt: on
# A header may claim so many bytes of pixels, or so many times its file's size. Both set by hand.
_ALWAYS_PLAUSIBLE = 2**30
_MOST_COMPRESSION = 5000


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong into an `InputError` that names the file, and whose fault it is."""
    if not path.exists():
        raise InputError(FileMessage(path, "does not exist."))
    try:
        yield
    except InputError as error:
        # The error is changed in place, so that it keeps its class and its attributes.
        error.message = FileMessage(path, error.message, separator=": ")
        error.args = (str(error.message),)
        raise
    except CancelledError:
        raise
    except Exception as error:
        raise InputError(FileMessage(path, _why_unread(error))) from error


def _why_unread(error: Exception) -> Message:
    """Explain a failure to read: the fault is the system's, the file's, or this package's."""
    if isinstance(error, PermissionError | IsADirectoryError | MemoryError):
        reason = getattr(error, "strerror", "there is too little memory")
        return Message("cannot be read: {reason}.", reason=reason)
    if isinstance(error, ImportError):
        template = "needs a package that is missing ({cause}); install napari-tv again."
    elif isinstance(error, NotImplementedError):
        template = "uses something that napari-tv cannot read ({cause}). {advice}"
    elif _points_to_damage(error):
        template = "cannot be read; is it damaged or cut short? ({cause})"
    else:
        logging.getLogger("napari_tv").debug("A reader failed", exc_info=error)
        template = "was not read, through a fault in napari-tv ({kind}: {cause}). {advice}"
    return Message(template, cause=str(error), kind=type(error).__name__, advice=ELSEWHERE)


def _points_to_damage(error: Exception) -> bool:
    """Whether an error comes from bad bytes, or from within a decoder that was called rightly."""
    if isinstance(error, EOFError | UnicodeError | struct.error):
        return True
    if isinstance(error, AttributeError | NameError | TypeError):
        return False
    decoders = tuple(f"{package}." for package in _DECODERS)
    return any(
        f"{frame.f_globals.get('__name__')}.".startswith(decoders)
        for frame, _ in traceback.walk_tb(error.__traceback__)
    )


def cut_short(what: str) -> InputError:
    """Return the error for a file that lacks part of itself."""
    return InputError(f"it is cut short or damaged: {what}.")


def unsupported(what: str) -> InputError:
    """Return the error for a sound file that we cannot read."""
    return InputError(f"{what}, which napari-tv cannot read. {ELSEWHERE}")


def check_claim(path: Path, claimed: float, *, in_memory: bool = True) -> None:
    """Refuse a file or folder that is far too small for the bytes of pixels that it claims.

    If the pixels are to be `in_memory`, also refuse those for which there is no room.
    """
    if claimed > _ALWAYS_PLAUSIBLE:
        stored = 0
        for file in path.rglob("*") if path.is_dir() else [path]:
            stored += file.stat().st_size
            if stored * _MOST_COMPRESSION > claimed:
                break
        else:
            raise InputError(
                f"its header claims {claimed / 1e9:,.0f} GB of pixels in {stored:,} bytes; "
                f"it is damaged or cut short. The limit is {_MOST_COMPRESSION:,} times its size."
            )
    if in_memory:
        checks.memory("it", 2 * claimed, "Convert it to OME-Zarr, which is read piece by piece.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk, met while writing to `path`, into an `InputError` that says so."""
    try:
        yield
    except OSError as error:
        # numpy reports a short write without its cause.
        if error.errno in (errno.ENOSPC, errno.EDQUOT) or " requested and " in str(error):
            raise InputError(
                FileMessage(path, "was not written, because the disk is full.")
            ) from error
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, which becomes `path` if the block succeeds.

    If `path` is a link, the file that it points to is replaced, on its own disk.
    """
    real = path.resolve()
    draft = real.with_name(f"{DRAFT}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        with writing(path):
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(real)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def exclusive(path: Path, patience: float = 0) -> Iterator[None]:
    """Lock an output against other runs, waiting for up to `patience` seconds.

    The system frees the lock of a run that is killed.
    """
    from filelock import FileLock, Timeout

    real = path.resolve()
    with writing(path):
        (real.parent / RECORDS).mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(real.parent / RECORDS / f"{real.name}.lock").acquire(patience)
        except Timeout:
            raise BusyError(f"another run is writing {path}; wait for it to end.") from None
    with lock:
        yield
