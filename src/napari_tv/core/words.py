"""Numbers and lists as they stand in a sentence."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def number(value: float, figures: int = 4) -> str:
    """Return it as people write it: 18070 or 0.00025, and only far from 1 as 2.6e-6."""
    rounded = float(f"{value:.{figures}g}")
    if rounded and not 1e-4 <= abs(rounded) < 1e9:
        return np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "")
    return np.format_float_positional(rounded, trim="-")


def duration(seconds: float, figures: int = 2) -> str:
    """Return it in a unit that suits."""
    scale, unit = (3600, "h") if seconds > 5400 else (60, "min") if seconds > 90 else (1, "s")
    return f"{number(max(seconds / scale, 0.01), figures)}\N{NO-BREAK SPACE}{unit}"


def size(count: float) -> str:
    """Return a number of bytes in the unit that suits it, such as "4.8 MB"."""
    scale, unit = (1e9, "GB") if count >= 1e9 else (1e6, "MB") if count >= 1e6 else (1e3, "kB")
    return f"{number(count / scale, 2)} {unit}"


def numbers(values: ArrayLike) -> str:
    """Return one number or several, to four figures."""
    return listed(map(number, np.atleast_1d(values)))


def listed(words: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    """Return "1 coil" or "8 coils"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
