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
_TINY = 1e-30  # under a root, lest a length of 0 divide
_ARRAY_NAMES = "x leading y data status strengths exists weight"
_CACHED_KERNELS = 256  # kernels of each kind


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


@lru_cache(_CACHED_KERNELS)
def sweep(form: Form) -> Kernel:
    """Return the kernel of the primal and dual half-steps, for the pieces that `tiling` plans."""
    halves = partial(_descend, form), partial(_ascend, form)
    order = halves[::-1] if form.dual_leads else halves
    return Kernel(form.dtype, f"{_ARRAY_NAMES} steps", *order, ragged=True)


@lru_cache(_CACHED_KERNELS)
def measure(form: Form) -> Kernel:
    """Return the loop that adds up `Sums`, in a row of a table for each piece."""
    return Kernel(form.dtype, f"{_ARRAY_NAMES} sums", partial(_measure, form))


@lru_cache(_CACHED_KERNELS)
def forward(form: Form) -> Kernel:
    """Return the loop of y = K·x, which is 0 where a difference does not exist."""

    def body(loop: Loop) -> None:
        for row, values in _differences(form, loop, "x", range(len(form.stencil.differences))):
            loop.write("y", row, values)

    return Kernel(form.dtype, "x y exists", body)


@lru_cache(_CACHED_KERNELS)
def adjoint(form: Form, fields: int) -> Kernel:
    """Return the loop of x = Kᵀy, for the first `fields`."""

    def body(loop: Loop) -> None:
        for row in range(fields * form.channels):
            loop.write("x", row, _transposed(form, loop, row))

    return Kernel(form.dtype, "x y", body)


def _descend(form: Form, loop: Loop) -> None:
    """Emit the primal half-step: x ← the proximal step from x − τ·Kᵀy.

    Without data, the image is left to the caller, and only the auxiliary fields move.
    """
    step = _step_reader(form, loop)
    source = "leading" if form.dual_leads else "y"
    leads = form.extrapolated and not form.dual_leads

    tau = step(TAU)
    for channel in range(form.channels if form.data else 0):
        u = loop.read("x", channel)
        g = _transposed(form, loop, channel, source)
        change = tau / (tau + 1) * (loop.read("data", channel) - g - u)
        if form.status:  # fixed samples stay, and missing ones follow the regulariser alone
            free = loop.holds("status", channel, MISSING).choose(tau * -1 * g)
            change = loop.holds("status", channel, OBSERVED).choose(change, free)
        if form.floor:
            change = change.at_least(loop.number("weight", 1 + channel) - u)
        _move(loop, step, "x", channel, change, leads=leads)

    tau = step(TAU_AUXILIARY)
    for rows, factor in _auxiliaries(form):
        old = [loop.read("x", row) for row in rows]
        gradients = (_transposed(form, loop, row, source) for row in rows)
        trial = [x.plus(tau * -1, g) for x, g in zip(old, gradients, strict=True)]
        # Soft thresholding takes away what the projection onto a ball would keep.
        lost = _shortening(trial, tau * loop.number("weight", 0) * factor) if factor else 0
        keep = _inside(form, loop).choose(loop.vector(1) - lost)
        for row, x, z in zip(rows, old, trial, strict=True):
            _move(loop, step, "x", row, (x * -1).plus(keep, z), leads=leads)


def _ascend(form: Form, loop: Loop) -> None:
    """Emit the dual half-step: y ← the projection of y + σ·K·x onto each norm's ball."""
    step = _step_reader(form, loop)
    source = "x" if form.dual_leads else "leading"
    for norm, rows in enumerate(form.stencil.norm_rows):
        sigma = step(SIGMA + norm)
        slopes = dict(_differences(form, loop, source, rows))
        old = [loop.read("y", row) for row in slopes]
        trial = [y.plus(sigma, slope) for y, slope in zip(old, slopes.values(), strict=True)]
        new = _onto_ball(trial, _radius(form, loop, norm))
        for row, y, z in zip(slopes, old, new, strict=True):
            _move(loop, step, "y", row, z - y, leads=form.dual_leads)


def _move(
    loop: Loop, step: Callable[[int], Vector], name: str, row: int, change: Vector, *, leads: bool
) -> None:
    """Add a `change`, over-relaxed, to a row of the array `name`.

    If that array `leads`, also write its extrapolation, old + (1 + θ)·change, to "leading".
    """
    old = loop.read(name, row)
    if leads:
        loop.write("leading", row, old.plus(step(THETA) + 1, change))
    loop.write(name, row, old.plus(step(RELAX), change))


def _measure(form: Form, loop: Loop) -> None:
    """Emit the loop's body that adds each sample's terms of the duality gap to `Sums`."""
    terms: dict[str, list[Vector]] = defaultdict(list)
    for norm, rows in enumerate(form.stencil.norm_rows):
        slopes = (slope for _, slope in _differences(form, loop, "x", rows))
        terms["penalty"].append(_radius(form, loop, norm) * _length(slopes))
    for channel in range(form.channels if form.data else 0):
        u = loop.read("x", channel)
        g = _transposed(form, loop, channel)
        residual = u - loop.read("data", channel)
        observed_g = g
        if form.status:
            is_observed = loop.holds("status", channel, OBSERVED)
            residual = is_observed.choose(residual)
            observed_g = is_observed.choose(g)
            is_missing = loop.holds("status", channel, MISSING)
            terms["unobserved"].append(is_missing.choose(g.at_least(g * -1)))
        terms["misfit"].append(residual * residual * 0.5)
        terms["square"].append(observed_g * observed_g * 0.5)
        terms["linear"].append(g * (u - residual))
    for rows, factor in _auxiliaries(form):
        radius = loop.number("weight", 0) * factor
        size = _inside(form, loop).choose(_length(loop.read("x", row) for row in rows))
        excess = _length(_transposed(form, loop, row) for row in rows) - radius
        terms["penalty"].append(radius * size)
        terms["drift"].append(excess.at_least(0) * size)
    for name, parts in terms.items():
        loop.add_up("sums", Sums._fields.index(name), len(Sums._fields), _sum(parts))


def _step_reader(form: Form, loop: Loop) -> Callable[[int], Vector]:
    """Return a function that reads a column, such as `TAU`, of this iteration's step sizes."""
    return lambda column: loop.number("steps", column, SIGMA + len(form.stencil.norms))


def _radius(form: Form, loop: Loop, norm: int) -> Vector:
    """Return the radius of a norm's dual ball: weight times factor, times any local strength."""
    radius = loop.number("weight", 1 + form.channels + norm)
    return radius * loop.read("strengths", norm) if form.strengths else radius


def _inside(form: Form, loop: Loop) -> Vector:
    """Return which samples are pixels of the image, and not of its rim."""
    return loop.holds("exists", len(form.stencil.differences))


def _auxiliaries(form: Form) -> Iterable[tuple[range, float]]:
    """Yield the rows of each group of auxiliary fields, and its factor."""
    for fields, group in zip(form.stencil.auxiliary_fields, form.stencil.auxiliaries, strict=True):
        yield range(fields.start * form.channels, fields.stop * form.channels), group.factor


def _differences(form: Form, loop: Loop, name: str, rows: range) -> Iterable[tuple[int, Vector]]:
    """Yield some `rows` of K applied to the array `name`, as (row of y, values) by channel."""
    for row in rows:
        taps = form.stencil.differences[row].taps
        exists = loop.holds("exists", row)
        for channel in range(form.channels):
            yield (
                row * form.channels + channel,
                exists.choose(_sum_of_taps(form, loop, name, taps, channel)),
            )


def _transposed(form: Form, loop: Loop, row: int, name: str = "y") -> Vector:
    """Return a row of Kᵀ applied to the dual array `name`: the field's taps, mirrored."""
    field, channel = divmod(row, form.channels)
    taps = (
        Tap(source, tuple(-step for step in tap.offset), tap.factor)
        for source, tap in form.stencil.taps()
        if tap.field == field
    )
    return _sum_of_taps(form, loop, name, taps, channel)


def _sum_of_taps(form: Form, loop: Loop, name: str, taps: Iterable[Tap], channel: int) -> Vector:
    """Return the sum of some taps on one channel of the array `name`.

    Taps whose factors have one magnitude share a product, so that a constant cancels exactly.
    """
    groups: dict[float, tuple[float, Vector]] = {}  # by magnitude: a factor, and what it multiplies
    for field, offset, factor in taps:
        value = loop.read(name, field * form.channels + channel, offset)
        if abs(factor) in groups:
            shared, total = groups[abs(factor)]
            groups[abs(factor)] = shared, total + value if factor == shared else total - value
        else:
            groups[abs(factor)] = factor, value
    (factor, total), *others = groups.values()
    whole = total * factor
    for factor, total in others:
        # Only with a power of two does a fused multiply-add round as the two steps do.
        is_power_of_two = abs(math.frexp(factor)[0]) == 0.5
        whole = whole.plus(factor, total) if is_power_of_two else whole + total * factor
    return whole


def _sum(values: Iterable[Vector]) -> Vector:
    """Return the sum of one or more vectors, from left to right."""
    first, *others = values
    return sum(others, first)


def _sum_of_squares(values: Iterable[Vector]) -> Vector:
    """Return the sum of the squares of one or more vectors, by fused multiply-adds."""
    first, *others = values
    return reduce(lambda total, value: total.plus(value, value), others, first * first)


def _length(values: Iterable[Vector]) -> Vector:
    """Return the Euclidean length at each sample, of which `values` are the components."""
    return _sum_of_squares(values).sqrt()


def _shortening(values: list[Vector], radius: Vector) -> Vector:
    """Return the factor, min(1, radius / length), that projects components onto a ball."""
    return (radius / (_sum_of_squares(values) + _TINY).sqrt()).at_most(1)


def _onto_ball(values: list[Vector], radius: Vector) -> list[Vector]:
    """Return the projection of some components onto a ball around 0; for one, a clip."""
    if len(values) == 1:
        return [values[0].at_most(radius).at_least(radius * -1)]
    factor = _shortening(values, radius)
    return [z * factor for z in values]
