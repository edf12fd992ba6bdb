"""Numbers and lists as they stand in a sentence."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def number(value: float, figures: int = 4) -> str:
    """Return a number as people write it: 18070 or 0.00025, and only far from 1 as 2.6e-6."""
    rounded = float(f"{value:.{figures}g}")
    if rounded and not 1e-4 <= abs(rounded) < 1e9:
        return np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "")
    return np.format_float_positional(rounded, trim="-")


def duration(seconds: float, figures: int = 2) -> str:
    """Return a time in seconds, minutes or hours, whichever suits, such as "2.5 min"."""
    if seconds > 90 * 60:
        scale, unit = 3600, "h"
    elif seconds > 90:
        scale, unit = 60, "min"
    else:
        scale, unit = 1, "s"
    return f"{number(max(seconds / scale, 0.01), figures)}\N{NO-BREAK SPACE}{unit}"


def size(count: float) -> str:
    """Return a number of bytes in the unit that suits it, such as "4.8 MB"."""
    if count >= 1e9:
        scale, unit = 1e9, "GB"
    elif count >= 1e6:
        scale, unit = 1e6, "MB"
    else:
        scale, unit = 1e3, "kB"
    return f"{number(count / scale, 2)} {unit}"


def numbers(values: ArrayLike) -> str:
    """Return one number or several, to four figures."""
    return listed(map(number, np.atleast_1d(values)))


def listed(words: Iterable[str]) -> str:
    """Join words as a sentence lists them: "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or plural: "1 coil" or "8 coils"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
