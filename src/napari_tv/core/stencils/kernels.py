"""The primal-dual method's loops over flat fields (see `grid`), written out for each stencil.

A half-step is one loop, which reads and writes each field once. Fields have shape (field, channel,
sample). In the formulas x is the primal fields, whose first is the image u; y is the dual fields;
f is the data; and g = Kᵀy. The array "weight" holds the weight, then each channel's floor, then
each norm's radius, so that other factors on the norms need no other loops.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache, partial, reduce
from typing import NamedTuple

from napari_tv.core.stencils.algebra import Stencil, Tap
from napari_tv.core.stencils.simd import Kernel, Loop, Vector

MISSING, OBSERVED, FIXED = 0, 1, 2  # what the data say of a sample
# The columns of a row of step sizes. One dual step per norm follows them.
TAU, TAU_AUXILIARY, THETA, RELAX, SIGMA = range(5)
_TINY = 1e-30
_STATE = "x leading y data status strengths exists weight"
_KEPT = 256  # kernels of each kind


class Sums(NamedTuple):
    """The terms of the duality gap.

    `misfit` and `penalty` make the primal objective, and ``linear − square`` the dual one. The
    latter is a bound only if y is feasible: `unobserved` is Σ|g| on missing samples, and `drift`
    what the auxiliary fields could gain from g being outside their balls.
    """

    misfit: float
    penalty: float
    linear: float
    square: float
    unobserved: float
    drift: float


class Form(NamedTuple):
    """All that decides what the loops look like: a stencil, and which arrays there are."""

    stencil: Stencil
    channels: int
    dtype: str
    data: bool = False
    status: bool = False
    strengths: bool = False
    extrapolated: bool = False
    floor: bool = False

    @property
    def dual_leads(self) -> bool:
        """Whether y moves first and is the one to be extrapolated, because it is the smaller."""
        return (
            self.extrapolated and self.data and len(self.stencil.differences) < self.stencil.fields
        )


@lru_cache(_KEPT)
def sweep(form: Form) -> Kernel:
    """Return the half-steps, for the pieces that `tiling` plans."""
    halves = partial(_descend, form), partial(_ascend, form)
    order = halves[::-1] if form.dual_leads else halves
    return Kernel(form.dtype, f"{_STATE} steps", *order, ragged=True)


@lru_cache(_KEPT)
def measure(form: Form) -> Kernel:
    """Return the loop that adds up `Sums`, in a row of a table for each piece."""
    return Kernel(form.dtype, f"{_STATE} sums", partial(_measure, form))


@lru_cache(_KEPT)
def forward(form: Form) -> Kernel:
    """Return the loop of y = K·x, which is 0 where a difference does not exist."""

    def body(loop: Loop) -> None:
        for row, values in _differences(form, loop, "x", range(len(form.stencil.differences))):
            loop.write("y", row, values)

    return Kernel(form.dtype, "x y exists", body)


@lru_cache(_KEPT)
def adjoint(form: Form, fields: int) -> Kernel:
    """Return the loop of x = Kᵀy, for the first `fields`."""

    def body(loop: Loop) -> None:
        for row in range(fields * form.channels):
            loop.write("x", row, _transposed(form, loop, row))

    return Kernel(form.dtype, "x y", body)


def _descend(form: Form, loop: Loop) -> None:
    """X ← the proximal step from x − τ·Kᵀy. Without data, the image is left to the caller."""
    step, source = _steps(form, loop), "leading" if form.dual_leads else "y"
    tau, leads = step(TAU), form.extrapolated and not form.dual_leads
    for c in range(form.channels * form.data):
        u, g = loop.read("x", c), _transposed(form, loop, c, source)
        change = tau / (tau + 1) * (loop.read("data", c) - g - u)
        if form.status:  # fixed samples stay, and missing ones follow the regulariser alone
            free = loop.holds("status", c, MISSING).choose(tau * -1 * g)
            change = loop.holds("status", c, OBSERVED).choose(change, free)
        if form.floor:
            change = change.at_least(loop.number("weight", 1 + c) - u)
        _move(loop, step, "x", c, change, leads=leads)
    tau = step(TAU_AUXILIARY)
    for rows, factor in _auxiliaries(form):
        old = [loop.read("x", row) for row in rows]
        pulls = (_transposed(form, loop, row, source) for row in rows)
        trial = [x.plus(tau * -1, g) for x, g in zip(old, pulls, strict=True)]
        lost = _shortening(trial, tau * loop.number("weight", 0) * factor) if factor else 0
        keep = _inside(form, loop).choose(loop.vector(1) - lost)
        for row, x, z in zip(rows, old, trial, strict=True):
            _move(loop, step, "x", row, (x * -1).plus(keep, z), leads=leads)


def _ascend(form: Form, loop: Loop) -> None:
    """Y ← the projection of y + σ·K·x onto each norm's ball."""
    step, source = _steps(form, loop), "x" if form.dual_leads else "leading"
    for norm, rows in enumerate(form.stencil.norm_rows):
        sigma, slopes = step(SIGMA + norm), dict(_differences(form, loop, source, rows))
        old = [loop.read("y", row) for row in slopes]
        trial = [y.plus(sigma, slope) for y, slope in zip(old, slopes.values(), strict=True)]
        new = _onto_ball(trial, _radius(form, loop, norm))
        for row, y, z in zip(slopes, old, new, strict=True):
            _move(loop, step, "y", row, z - y, leads=form.dual_leads)


def _move(
    loop: Loop, step: Callable[[int], Vector], name: str, row: int, change: Vector, *, leads: bool
) -> None:
    old = loop.read(name, row)
    if leads:
        loop.write("leading", row, old.plus(step(THETA) + 1, change))
    loop.write(name, row, old.plus(step(RELAX), change))


def _measure(form: Form, loop: Loop) -> None:
    terms: dict[str, list[Vector]] = defaultdict(list)
    for norm, rows in enumerate(form.stencil.norm_rows):
        slopes = (slope for _, slope in _differences(form, loop, "x", rows))
        terms["penalty"].append(_radius(form, loop, norm) * _length(slopes))
    for c in range(form.channels * form.data):
        u, g = loop.read("x", c), _transposed(form, loop, c)
        residual, observed = u - loop.read("data", c), g
        if form.status:
            residual, observed = map(loop.holds("status", c, OBSERVED).choose, (residual, g))
            terms["unobserved"].append(loop.holds("status", c, MISSING).choose(g.at_least(g * -1)))
        terms["misfit"].append(residual * residual * 0.5)
        terms["square"].append(observed * observed * 0.5)
        terms["linear"].append(g * (u - residual))
    for rows, factor in _auxiliaries(form):
        radius = loop.number("weight", 0) * factor
        size = _inside(form, loop).choose(_length(loop.read("x", row) for row in rows))
        excess = _length(_transposed(form, loop, row) for row in rows) - radius
        terms["penalty"].append(radius * size)
        terms["drift"].append(excess.at_least(0) * size)
    for name, parts in terms.items():
        loop.add_up("sums", Sums._fields.index(name), len(Sums._fields), _sum(parts))


def _steps(form: Form, loop: Loop) -> Callable[[int], Vector]:
    return lambda column: loop.number("steps", column, SIGMA + len(form.stencil.norms))


def _radius(form: Form, loop: Loop, norm: int) -> Vector:
    radius = loop.number("weight", 1 + form.channels + norm)
    return radius * loop.read("strengths", norm) if form.strengths else radius


def _inside(form: Form, loop: Loop) -> Vector:
    return loop.holds("exists", len(form.stencil.differences))


def _auxiliaries(form: Form) -> Iterable[tuple[range, float]]:
    """Yield the rows of each group of auxiliary fields, and its factor."""
    for fields, group in zip(form.stencil.auxiliary_fields, form.stencil.auxiliaries, strict=True):
        yield range(fields.start * form.channels, fields.stop * form.channels), group.factor


def _differences(form: Form, loop: Loop, name: str, rows: range) -> Iterable[tuple[int, Vector]]:
    """Yield some rows of K applied to an array, in each channel."""
    for row in rows:
        taps, exists = form.stencil.differences[row].taps, loop.holds("exists", row)
        for c in range(form.channels):
            yield row * form.channels + c, exists.choose(_combined(form, loop, name, taps, c))


def _transposed(form: Form, loop: Loop, row: int, name: str = "y") -> Vector:
    """Return a row of Kᵀy."""
    field, channel = divmod(row, form.channels)
    taps = (
        Tap(source, tuple(-step for step in tap.offset), tap.factor)
        for source, tap in form.stencil.taps()
        if tap.field == field
    )
    return _combined(form, loop, name, taps, channel)


def _combined(form: Form, loop: Loop, name: str, taps: Iterable[Tap], channel: int) -> Vector:
    """Return a sum of taps. Those of one size share a product, so a constant cancels exactly."""
    sums: dict[float, tuple[float, Vector]] = {}
    for field, offset, factor in taps:
        value = loop.read(name, field * form.channels + channel, offset)
        if abs(factor) in sums:
            first, total = sums[abs(factor)]
            factor, value = first, total + value if factor == first else total - value
        sums[abs(factor)] = factor, value
    (factor, total), *others = sums.values()
    whole = total * factor
    for factor, total in others:
        exact = abs(math.frexp(factor)[0]) == 0.5  # a power of two
        whole = whole.plus(factor, total) if exact else whole + total * factor
    return whole


def _sum(values: Iterable[Vector]) -> Vector:
    first, *others = values
    return sum(others, first)


def _squares(values: Iterable[Vector]) -> Vector:
    first, *others = values
    return reduce(lambda total, value: total.plus(value, value), others, first * first)


def _length(values: Iterable[Vector]) -> Vector:
    return _squares(values).sqrt()


def _shortening(values: list[Vector], radius: Vector) -> Vector:
    """Return the factor that projects onto a ball."""
    return (radius / (_squares(values) + _TINY).sqrt()).at_most(1)


def _onto_ball(values: list[Vector], radius: Vector) -> list[Vector]:
    if len(values) == 1:
        return [values[0].at_most(radius).at_least(radius * -1)]
    factor = _shortening(values, radius)
    return [z * factor for z in values]
