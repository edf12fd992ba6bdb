"""Errors that name the file, and files that appear only when they are whole."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_tv.core.errors import CancelledError, InputError

PathLike = str | os.PathLike[str]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises into an `InputError` that names the file."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    except CancelledError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read; is it damaged or cut short? ({error})") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, which becomes `path` if the block succeeds."""
    draft = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
