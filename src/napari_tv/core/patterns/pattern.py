"""What the patterns have in common: each is fitted to a grey plane, with NaN where unknown."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.operator import Operator
from napari_tv.core.patterns.steps import local_scale

# These are set by hand.
_NEIGHBOURHOOD = (3, 3)  # pixels over which the scene's roughness is taken
_FAINT = 0.01  # of a plane's contrast


class PatternFit(NamedTuple):
    """A pattern's operator at the sizes that one plane shows, so that its λ has a variance of 1.

    Attributes
    ----------
    level
        What is taken away before the solve, in a shape that broadcasts to the plane's.
    strengths
        The weight of the total variation at each pixel, in the inverse of the plane's units.
    start
        A first estimate of λ.
    is_fault
        False for the entries of λ that stand for the scene, and are not to be removed.
    left_and_whole
        Given the plane without the pattern: the variance that stays of it, and that which it had.
    """

    operator: Operator
    level: Array
    strengths: Array
    start: Array
    is_fault: Array | bool
    left_and_whole: Callable[[Array], tuple[float, float]]


class Pattern(ABC):
    """Lines, rings or ripple, in some place and direction."""

    def evened(self, planes: Array) -> Array:
        """Return (channel, y, x) in a form with the same pattern, in which that shows better."""
        return planes

    @abstractmethod
    def fit(self, plane: Array) -> PatternFit:
        """Measure the pattern's sizes in a plane."""

    @abstractmethod
    def clarity(self, plane: Array) -> float:
        """Return how clearly a plane shows the pattern; from 1 on, it counts as found."""


def is_faint(size: float, plane: Array) -> bool:
    """Whether a pattern of some size can hardly be seen."""
    known = plane[np.isfinite(plane)]
    some = known[:: len(known) // 8192 | 1]
    return not len(some) or bool(size < _FAINT * np.ptp(np.quantile(some, (0.01, 0.99))))


def roughness(scene: Array) -> Array:
    """Return the local mean length of a scene's gradient, which is above 0 everywhere."""
    down = np.diff(scene, axis=0, append=scene[-2:-1])
    across = np.diff(scene, axis=1, append=scene[:, -2:-1])
    lengths = np.sqrt(down**2 + across**2)
    return local_scale(lengths, np.isfinite(lengths), _NEIGHBOURHOOD)
