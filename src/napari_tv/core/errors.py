"""What the core raises and warns."""

import contextvars
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari_tv.core.message import Message

_notes: contextvars.ContextVar[list[Warning] | None] = contextvars.ContextVar("notes", default=None)


class _Worded(Exception):
    """An exception that keeps its `message` as data: a `Message`, a `Finding` or plain text."""

    def __init__(self, *args: object) -> None:
        self.message: Any = args[0] if len(args) == 1 else ", ".join(map(str, args))
        has_a_template = isinstance(getattr(self.message, "message", self.message), Message)
        super().__init__(*((str(self.message),) if has_a_template else args))


class InputError(_Worded, ValueError):
    """An argument or a file cannot be used. The message names it, and says what to do."""


class TooLargeError(InputError):
    """The work would need more memory than is free."""


class BusyError(InputError):
    """Another run is writing the same output."""


class NoDataError(InputError):
    """Not one sample of the input is known."""


class ConvergenceWarning(_Worded, UserWarning):
    """A solver stopped before it reached the tolerance."""


class AmbiguousError(InputError):
    """A file can be read in several ways. `guess` has the keywords for one of them."""

    def __init__(self, question: str | Message, guess: dict[str, str] | None = None) -> None:
        super().__init__(question)
        self.guess = guess or {}


class InputWarning(_Worded, UserWarning):
    """The input can be used, but is probably not what was meant."""


class CancelledError(Exception):
    """The work was cancelled from another thread; see `threads.cancellable`."""


def warn(warning: Warning) -> None:
    """Issue a warning from the caller's own line, or hand it to `collected`."""
    if (notes := _notes.get()) is not None:
        notes.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("napari_tv."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collected(but: type[Warning] | None = None) -> Iterator[list[Warning]]:
    """Collect the package's warnings, and pass on those of the kind `but`.

    Unlike `warnings.catch_warnings`, it is thread-safe.
    """
    notes: list[Warning] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
    for note in notes:
        if but and isinstance(note, but):
            warn(note)
