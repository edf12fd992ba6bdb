"""Checks of single arguments. Each returns the clean value, or raises an `InputError`."""

import difflib
import math
import numbers
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Shape, Sliceable
from napari_tv.core.errors import InputError, TooLargeError

BAD_PIXELS = ("hot", "saturated", "padding")
NOTABLE_MEMORY = 5e8  # bytes; the user is told of a run that needs more
_SURELY_FITS = 2**28


def number(name: str, value: object, *, positive: bool = False) -> float:
    """Return a finite number that is at least 0, or above 0 if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        found = float(value)
        if math.isfinite(found) and (found > 0 if positive else found >= 0):
            return found
    raise InputError(
        f"{name} is {value!r}; give a finite number {'above 0' if positive else 'of 0 or more'}."
    )


def number_or_auto(name: str, value: object) -> float | None:
    """Return a number of 0 or more, or None for ``"auto"``."""
    if not isinstance(value, str):
        return number(name, value)
    if value != "auto":
        raise InputError(f"{name} is {value!r}; give a number of 0 or more, or 'auto'.")
    return None


class Weighting(NamedTuple):
    """A weight, and the two arguments that steer an automatic one. None stands for "auto"."""

    weight: float | None
    smoothing: float
    noise_level: float | None


def weighting(weight: object, smoothing: object, noise_level: object) -> Weighting:
    """Return these three arguments of a task."""
    given, level = number_or_auto("weight", weight), number_or_auto("noise_level", noise_level)
    return Weighting(given, number("smoothing", smoothing), level)


def whole(name: str, value: object, least: int = 1) -> int:
    """Return an integer of at least `least`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise InputError(f"{name} is {value!r}; give a whole number of {least} or more.")


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}.{hint}")


def bad_pixels(name: str, value: object) -> list[str]:
    """Return the kinds of bad pixels from ``"auto"`` for all, one kind, several, or None."""
    kinds = [value] if isinstance(value, str) else [] if value is None else value
    if not isinstance(kinds, list | tuple | set | frozenset):
        raise InputError(f"{name} is {value!r}; give 'auto', or a list of some of {BAD_PIXELS}.")
    chosen = {choice(name, kind, ("auto", *BAD_PIXELS)) for kind in kinds}
    return [kind for kind in BAD_PIXELS if chosen & {kind, "auto"}]


def letters(name: str, value: object) -> str:
    """Return a letter for each axis, such as ``"TZCYX"``."""
    if not isinstance(value, str) or not value or set(value.upper()) - set("TZCYXSQ"):
        raise InputError(f"{name} is {value!r}; give one of T, Z, C, Y and X for each axis.")
    return value.upper()


def axes(name: str, value: Any, ndim: int) -> tuple[int, ...]:
    """Return distinct, non-negative axes from one axis, several, or None."""
    found = []
    for axis in () if value is None else value if np.ndim(value) else (value,):
        if not isinstance(axis, numbers.Integral) or not -ndim <= int(axis) < ndim:
            raise InputError(
                f"{name} is {value!r}, but the data have {ndim} axes; "
                f"give whole numbers from {-ndim} to {ndim - 1}."
            )
        found.append(int(axis) % ndim)
    if len(set(found)) < len(found):
        raise InputError(f"{name} is {value!r}, which repeats an axis; name each axis once.")
    return tuple(found)


def lazy_array(name: str, value: Any) -> Sliceable:
    """Return something with a shape and a numeric dtype, without reading lazy data."""
    if not isinstance(getattr(value, "dtype", None), np.dtype) or not hasattr(value, "shape"):
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise InputError(f"{name} is not an array: its rows differ in length.") from error
    if value.dtype.kind not in "biufc":
        found = "strings" if value.dtype.kind in "SUT" else f"values of type {value.dtype}"
        raise InputError(f"{name} holds {found}; give an array of numbers.")
    if len(value.shape) == 0:
        raise InputError(f"{name} is a single number; give an array with at least one axis.")
    if 0 in value.shape:
        raise InputError(f"{name} is empty (shape {tuple(value.shape)}); give at least one sample.")
    return value


def shape(name: str, found: Shape, shapes: Collection[Shape], owner: str) -> Shape:
    """Return the shape of an array that goes with another, if it is one of `shapes`."""
    if tuple(found) not in shapes:
        wanted = " or ".join(map(str, dict.fromkeys(shapes)))
        is_turned = sorted(found) in map(sorted, shapes)
        raise InputError(
            f"{name} has shape {tuple(found)}, but the {owner} needs {wanted}; "
            + ("put its axes in that order." if is_turned else "crop or resample one of them.")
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


def memory(
    name: str,
    needed: float,
    advice: str = "Solve it in tiles (tv.tiled, or OME-Zarr output), or crop it.",
) -> None:
    """Refuse work that needs more bytes than are free."""
    if needed > _SURELY_FITS and needed > (free := free_memory()):
        raise TooLargeError(
            f"{name} needs about {needed / 1e9:,.1f} GB of memory, "
            f"but {free / 1e9:,.1f} GB are free. {advice}"
        )


def signed_or_auto(name: str, value: Any) -> float | None:
    """Return a finite number of either sign, or None for ``"auto"``."""
    is_negative = isinstance(value, int | float | np.number) and value < 0
    return -number(name, -value) if is_negative else number_or_auto(name, value)
