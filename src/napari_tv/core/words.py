"""Numbers and lists as they stand in a sentence."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def numbers(values: ArrayLike) -> str:
    """Return one number or several, to four figures."""
    return listed(f"{value:.4g}" for value in np.atleast_1d(values))


def listed(words: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    """Return "1 coil" or "8 coils"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
