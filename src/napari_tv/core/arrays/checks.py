"""Checks of single arguments. Each returns the clean value, or raises an `InputError`."""

import difflib
import math
import numbers
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Shape, Sliceable
from napari_tv.core.errors import InputError, TooLargeError
from napari_tv.core.message import Message, Phrase

BAD_PIXELS = ("hot", "saturated", "padding")
NOTABLE_MEMORY = 5e8  # bytes; the user is told of a run that needs more
_SURELY_FITS = 2**28


def _refusal(name: str, value: object, advice: str, **facts: object) -> InputError:
    """Return the error for an argument's wrong value. The `advice` is a template for the facts."""
    template = "{name:keyword} is {value!r}" + advice
    return InputError(Message(template, name=name, value=value, **facts))


def number(name: str, value: object, *, positive: bool = False) -> float:
    """Return a finite number that is at least 0, or above 0 if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        found = float(value)
        if math.isfinite(found) and (found > 0 if positive else found >= 0):
            return found
    wanted = "above 0" if positive else "of 0 or more"
    raise _refusal(name, value, "; give a finite number {wanted}.", wanted=wanted)


def number_or_auto(name: str, value: object) -> float | None:
    """Return a number of 0 or more, or None for ``"auto"``."""
    if not isinstance(value, str):
        return number(name, value)
    if value != "auto":
        advice = "; give a number of 0 or more, {automatic}."
        raise _refusal(name, value, advice, automatic=Phrase.OR_AUTOMATIC)
    return None


def whole(name: str, value: object, least: int = 1) -> int:
    """Return an integer of at least `least`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise _refusal(name, value, "; give a whole number of {least} or more.", least=least)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    slots = {f"choice_{place}": one for place, one in enumerate(choices)}
    listing = ", ".join(f"{{{slot}:choice}}" for slot in slots)
    raise _refusal(name, value, f"; choose from {listing}.{{hint}}", hint=hint, **slots)


def bad_pixels(name: str, value: object) -> list[str]:
    """Return the kinds of bad pixels from ``"auto"`` for all, one kind, several, or None."""
    kinds = [value] if isinstance(value, str) else [] if value is None else value
    if not isinstance(kinds, list | tuple | set | frozenset):
        advice = "; give 'auto', or a list of some of {kinds}."
        raise _refusal(name, value, advice, kinds=BAD_PIXELS)
    chosen = {choice(name, kind, ("auto", *BAD_PIXELS)) for kind in kinds}
    return [kind for kind in BAD_PIXELS if chosen & {kind, "auto"}]


def letters(name: str, value: object) -> str:
    """Return a letter for each axis, such as ``"TZCYX"``."""
    if not isinstance(value, str) or not value or set(value.upper()) - set("TZCYXSQ"):
        raise _refusal(name, value, "; give one of T, Z, C, Y and X for each axis.")
    return value.upper()


def axes(name: str, value: Any, ndim: int) -> tuple[int, ...]:
    """Return distinct, non-negative axes from one axis, several, or None."""
    found = []
    for axis in () if value is None else value if np.ndim(value) else (value,):
        if not isinstance(axis, numbers.Integral) or not -ndim <= int(axis) < ndim:
            advice = ", but the data have {ndim} axes; give whole numbers from {first} to {last}."
            raise _refusal(name, value, advice, ndim=ndim, first=-ndim, last=ndim - 1)
        found.append(int(axis) % ndim)
    if len(set(found)) < len(found):
        raise _refusal(name, value, ", which repeats an axis; name each axis once.")
    return tuple(found)


def lazy_array(name: str, value: Any) -> Sliceable:
    """Return something with a shape and a numeric dtype, without reading lazy data."""
    if not isinstance(getattr(value, "dtype", None), np.dtype) or not hasattr(value, "shape"):
        try:
            value = np.asarray(value)
        except ValueError as error:
            template = "{name:keyword} is not an array: its rows differ in length."
            raise InputError(Message(template, name=name)) from error
    if value.dtype.kind not in "biufc":
        found = "strings" if value.dtype.kind in "SUT" else f"values of type {value.dtype}"
        template = "{name:keyword} holds {found}; give an array of numbers."
        raise InputError(Message(template, name=name, found=found))
    if len(value.shape) == 0:
        template = "{name:keyword} is a single number; give an array with at least one axis."
        raise InputError(Message(template, name=name))
    if 0 in value.shape:
        template = "{name:keyword} is empty (shape {shape}); give at least one sample."
        raise InputError(Message(template, name=name, shape=tuple(value.shape)))
    return value


def shape(name: str, found: Shape, shapes: Collection[Shape], owner: str) -> Shape:
    """Return the shape of an array that goes with another, if it is one of `shapes`."""
    if tuple(found) not in shapes:
        wanted = " or ".join(map(str, dict.fromkeys(shapes)))
        is_turned = sorted(found) in map(sorted, shapes)
        template = "{name:keyword} has shape {shape}, but the {owner} needs {wanted}; "
        template += "put its axes in that order." if is_turned else "crop or resample one of them."
        raise InputError(
            Message(template, name=name, shape=tuple(found), owner=owner, wanted=wanted)
        )
    return tuple(found)


def free_memory() -> int:
    """Return the bytes that are free, within a container's, a batch job's or ulimit's limit."""
    import psutil

    free, process = int(psutil.virtual_memory().available), psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, max(most - int(process.memory_info().vms), 0))
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - int(process.memory_info().rss))


def memory(name: str, needed: float, advice: str | Phrase = Phrase.SOLVE_IN_TILES) -> None:
    """Refuse work that needs more bytes than are free."""
    if needed > _SURELY_FITS and needed > (free := free_memory()):
        template = (
            "{name:keyword} needs about {needed:,.1f} GB of memory, but {free:,.1f} GB are free. "
            "{advice}"
        )
        facts = {"name": name, "needed": needed / 1e9, "free": free / 1e9, "advice": advice}
        raise TooLargeError(Message(template, **facts))


def signed_or_auto(name: str, value: Any) -> float | None:
    """Return a finite number of either sign, or None for ``"auto"``."""
    is_negative = isinstance(value, int | float | np.number) and value < 0
    return -number(name, -value) if is_negative else number_or_auto(name, value)
