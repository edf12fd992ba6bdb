"""The language in which a regulariser is written.

A regulariser is a sum of norms of differences::

    R(u) = min over auxiliary fields of   Σ norms  factor · Σ pixels |differences|
                                        + Σ groups factor · Σ pixels |auxiliary fields|

Field 0 is the image and the auxiliary fields follow. A difference is a weighted sum of shifted
fields, so that its adjoint, its norm and its Fourier symbol all follow from one description.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

Offset = tuple[int, ...]


class Tap(NamedTuple):
    """One term of a difference: ``factor * fields[field][pixel + offset]``."""

    field: int
    offset: Offset
    factor: float


@dataclass(frozen=True)
class Difference:
    """A sum of taps. It exists at the pixels from which all of `needs` stay inside the image."""

    taps: tuple[Tap, ...]
    needs: frozenset[Offset]

    @classmethod
    def of(cls, field: int, ndim: int) -> "Difference":
        """Return the trivial difference that is one field's value at the pixel itself."""
        here = (0,) * ndim
        return cls((Tap(field, here, 1.0),), frozenset([here]))

    def shifted(self, offset: Sequence[int]) -> "Difference":
        """Return this finite difference, taken at ``pixel + offset``."""

        def moved(start: Offset) -> Offset:
            return tuple(a + b for a, b in zip(start, offset, strict=True))

        taps = tuple(tap._replace(offset=moved(tap.offset)) for tap in self.taps)
        return Difference(taps, frozenset(map(moved, self.needs)))

    def existing_with(self, other: "Difference") -> "Difference":
        """Return the same taps, existing where `other` does. Outside the image they read zero."""
        return Difference(self.taps, other.needs)

    def forward(self, axis: int, step: float = 1.0) -> "Difference":
        """Return the forward difference along an axis."""
        return (self.shifted(self._unit(axis, 1)) - self) * (1 / step)

    def backward(self, axis: int, step: float = 1.0) -> "Difference":
        """Return the backward difference along an axis."""
        return (self - self.shifted(self._unit(axis, -1))) * (1 / step)

    def _unit(self, axis: int, sign: int) -> list[int]:
        """Return the offset of one pixel along an axis, forward or backward by `sign`."""
        return [sign * (a == axis) for a in range(len(self.taps[0].offset))]

    def __add__(self, other: "Difference") -> "Difference":
        factors: dict[tuple[int, Offset], float] = defaultdict(float)
        for field, offset, factor in self.taps + other.taps:
            factors[field, offset] += factor
        taps = tuple(Tap(field, offset, factor) for (field, offset), factor in factors.items())
        return Difference(taps, self.needs | other.needs)

    def __sub__(self, other: "Difference") -> "Difference":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "Difference":
        taps = tuple(tap._replace(factor=tap.factor * factor) for tap in self.taps)
        return Difference(taps, self.needs)


class Norm(NamedTuple):
    """Differences that go under one square root, together with their colour channels."""

    differences: tuple[Difference, ...]
    factor: float = 1.0


class Auxiliary(NamedTuple):
    """A group of `size` auxiliary fields; with a factor of 0 they cost nothing themselves."""

    size: int
    factor: float = 0.0


@dataclass(frozen=True)
class Stencil:
    """A regulariser for images of one dimension and spacing.

    Attributes
    ----------
    norms, auxiliaries
        The terms of R.
    auxiliary_step
        (a, b): with r the mean R per pixel over the weight, the auxiliary fields take steps of
        a·r^0.3 or b·r, whichever is longer. It affects only speed.
    """

    norms: tuple[Norm, ...]
    auxiliaries: tuple[Auxiliary, ...] = ()
    auxiliary_step: tuple[float, float] = (0.0, 0.35)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.norms, self.auxiliaries))

    @cached_property
    def differences(self) -> tuple[Difference, ...]:
        """The rows of the operator K."""
        return tuple(difference for norm in self.norms for difference in norm.differences)

    @property
    def fields(self) -> int:
        """The number of columns of K: the image and the auxiliary fields."""
        return 1 + sum(group.size for group in self.auxiliaries)

    @property
    def norm_rows(self) -> list[range]:
        """The rows of K that each norm holds."""
        sizes = (len(norm.differences) for norm in self.norms)
        return list(starmap(range, pairwise(accumulate(sizes, initial=0))))

    @property
    def auxiliary_fields(self) -> list[range]:
        """The fields of each group of auxiliaries."""
        sizes = (group.size for group in self.auxiliaries)
        return list(starmap(range, pairwise(accumulate(sizes, initial=1))))

    @property
    def copies(self) -> float:
        """About how many arrays of the image's size the primal-dual method holds."""
        return 2 + self.fields * (2 if self.auxiliaries else 1) + 1.25 * (len(self.differences) + 1)

    def taps(self) -> Iterator[tuple[int, Tap]]:
        """Yield every tap with the index of its row."""
        for row, difference in enumerate(self.differences):
            for tap in difference.taps:
                yield row, tap

    def in_each_frame(self) -> "Stencil":
        """Return the stencil for a series: one more axis in front, which is not smoothed."""

        def lifted(difference: Difference) -> Difference:
            taps = tuple(tap._replace(offset=(0, *tap.offset)) for tap in difference.taps)
            return Difference(taps, frozenset((0, *offset) for offset in difference.needs))

        norms = (Norm(tuple(map(lifted, norm.differences)), norm.factor) for norm in self.norms)
        return replace(self, norms=tuple(norms))

    @cached_property
    def without_factors(self) -> "Stencil":
        """The same stencil with a factor of 1 on every norm."""
        return replace(self, norms=tuple(Norm(norm.differences) for norm in self.norms))

    def home_of(self, field: int) -> tuple[int, float]:
        """Return the row whose only auxiliary tap is this field, unshifted, and its factor."""
        for row, difference in enumerate(self.differences):
            taps = [tap for tap in difference.taps if tap.field]
            if len(taps) == 1 and taps[0].field == field and not any(taps[0].offset):
                return row, taps[0].factor
        raise LookupError(f"no difference holds the free field {field} alone")

    @cached_property
    def reach(self) -> int:
        """How many pixels the farthest tap is away."""
        return max(abs(step) for _, tap in self.taps() for step in tap.offset)

    @cached_property
    def bound(self) -> float:
        """An upper bound on ‖K‖², by Schur's test: 4d for the gradient, 16d² for the Hessian."""
        rows = [sum(abs(tap.factor) for tap in row.taps) for row in self.differences]
        columns = [0.0] * self.fields
        for row, tap in self.taps():
            columns[tap.field] += abs(tap.factor) * rows[row]
        return max(columns)
