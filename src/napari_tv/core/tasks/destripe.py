"""Removing stripes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.arrays.types import Array, DType, Keywords
from napari_tv.core.bad_pixels.screening import PADDING, BadPixels
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.operators.stripes import Stripe, StripeBasis
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.result import Result
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.selection import stripes
from napari_tv.core.selection.ridges import Directions, apart
from napari_tv.core.solvers.destriping import Destriping
from napari_tv.core.solvers.driver import Callback, Control, Run
from napari_tv.core.tasks.parameters import (
    AUTOMATIC,
    CHANNELS,
    GREY,
    Parameter,
    declare,
    model_among,
    solver_among,
)
from napari_tv.core.tasks.task import Task, Title, Words, example
from napari_tv.core.tasks.windows import Survey
from napari_tv.core.words import numbers

_MODELS = {ROF1.name: replace(ROF1, planar=True)}
_LIKELY, _SURE = 0.5, 0.98  # chances of stripes
_MOST_REMOVED = 0.7  # of the image's standard deviation, without a warning
_FARTHEST = 384  # pixels along a stripe that a tile looks beyond itself

# fmt: off
_KINDS = {"auto": "Automatic", "added": "Added lines", "shadows": "Shadows (darken by a factor)"}
_CHOSEN = (
    Parameter("angle", "signed", "Angle",
        "The stripes' direction, anticlockwise from the horizontal: 90 is upright.", unit="°"),
    Parameter("length", "number", "Length", "How far a stripe stays about the same.",
        unit="pixels"),
    Parameter("width", "number", "Width", "Of the finest stripes; 0 for single lines.",
        unit="pixels"),
    Parameter("kind", "choice", "Stripes", "Scan lines are added; shadows darken.", "auto", _KINDS),
    Parameter("brightness", "number", "Brightness",
        "For shadows: the grey value at which the weight is meant. By default the mean.",
        unit=GREY),
)
_PARAMETERS = declare(
    model_among(_MODELS, ROF1.name, "What counts as rough."), solver_among(),
    replace(AUTOMATIC[0], sentence="Larger removes more, in the image's units."), AUTOMATIC[1],
    *(replace(one, per_channel=True, pinned=True) for one in _CHOSEN), *CHANNELS,
)
_WORDS = Words("remove stripes", "destriped",
    "the stripes that were removed. A good one shows lines, and none of the specimen's shapes.",
    chooser="a network trained on simulations", weightless="No stripes were removed.")
# fmt: on


class DestripeTask(Task):
    """Removing stripes."""

    name, parameters, words, models = "destripe", _PARAMETERS, _WORDS, _MODELS
    leaves_noise = True

    def copies(self, prior: Prior) -> float:
        return 16

    def warm_up(self, dtype: DType, keywords: Keywords) -> None:
        self.run(example(dtype), 1, angle=90)

    def tile_tol(self, prior: Prior) -> float:
        return 3e-4

    def halo(self, survey: Survey) -> list[int]:
        used = survey.keywords
        if not used["weight"]:
            return [0, 0]
        turn, reach = math.radians(used["angle"]), min(2 * used["length"], _FARTHEST)
        return [math.ceil(48 + reach * abs(x)) for x in (math.sin(turn), math.cos(turn))]

    def title(self, keywords: Keywords) -> Title:
        return Title("", self.words.participle)

    def methods(self, asked: Keywords, used: Keywords) -> Iterator[str]:
        if np.any(used["weight"]):
            kinds = "shadows" if "shadows" in np.atleast_1d(used["kind"]) else "added stripes"
            yield (
                f"The lines were modelled as {kinds} at {numbers(used['angle'])}°, "
                f"{numbers(used['length'])} pixels long and {numbers(used['width'])} wide, after "
                'Fehrenbach, Weiss and Lorenzo (2012), "Variational algorithms to remove '
                'stationary noise: applications to microscopy imaging".'
            )


DESTRIPE = DestripeTask()


class _Setting(NamedTuple):
    """The keywords that may be automatic. None stands for that."""

    weight: float | None
    angle: float | None
    length: float | None
    width: float | None
    kind: str | None
    brightness: float | None


@DESTRIPE.function
def destripe(
    image: ArrayLike,
    weight: float | str | Sequence[float | str] = "auto",
    *,
    angle: float | str | Sequence[float | str] = "auto",
    length: float | str | Sequence[float | str] = "auto",
    width: float | str | Sequence[float | str] = "auto",
    kind: str | Sequence[str] = "auto",
    brightness: float | str | Sequence[float | str] = "auto",
    smoothing: float = 1.0,
    model: str = "rof1",
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    separate_axis: int | None = None,
    batch_axes: Sequence[int] = (),
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int | None = None,
    callback: Callback | None = None,
    workers: int | None = None,
) -> Result:
    """Remove stripes ``g ∗ λ``, by minimising ``½‖λ‖² + weight · TV(image − g ∗ λ)``.

    The noise stays. An image in which no stripes are found comes back as it was.

    Parameters
    ----------
    image
        A plane, or planes along its last two spatial axes, which share their settings. NaN and
        constant padding are left out, and stay.
    weight, smoothing
        In the image's units; larger removes more. `smoothing` is a factor on the automatic one.
    angle
        The stripes' direction in degrees, anticlockwise on screen from the horizontal.
    length, width
        Those of g, in pixels.
    kind
        ``"added"``, or ``"shadows"``, which darken by a factor: the formula then holds for
        ``brightness · log(image)``.
    brightness
        For shadows; by default the image's mean.
    model
        Only ``"rof1"``.
    spacing
        It is checked, but angle, length and width count pixels.
    channel_axis, separate_axis, batch_axes, solver, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np
    >>> lines = np.random.default_rng(0).normal(size=128)
    >>> tv.destripe(np.pad(np.full((64, 64), 9.0), 32) + lines).parameters["angle"]
    90.0
    """
    given, factor, _ = checks.weighting(weight, smoothing, "auto")
    asked = _Setting(
        given,
        checks.signed_or_auto("angle", angle),
        checks.number_or_auto("length", length),
        checks.number_or_auto("width", width),
        None if checks.choice("kind", kind, _KINDS) == "auto" else str(kind),
        checks.number_or_auto("brightness", brightness),
    )
    if 0 in (asked.length, asked.brightness):
        raise InputError("length and brightness must be above 0, or 'auto'.")
    control = Control.of([], solver, tol, max_iter, callback, workers)
    array = checks.lazy_array("image", image)
    axes = Axes.of(array.shape, spacing, channel_axis, batch_axes)
    if len(axes.space) < 2:
        raise InputError(f"image has shape {array.shape}; stripes need two spatial axes.")
    (chosen,) = DESTRIPE.candidates({"model": model})
    prior = Prior(chosen, array, replace(axes, spacing=None))
    frames = prior.frames
    checks.memory("image", DESTRIPE.memory(prior, control.at_once(frames.count, frames.samples)))
    bad = BadPixels(array, frames.axes, ["padding"], control.workers)
    frames = frames.holding(bad.image)
    run = Run(control, np.zeros(array.shape, frames.dtype), frames.count)
    with serial_blas():
        used, found = _chosen(frames, asked, factor)
        shares = run.each(partial(_solve, run, frames, used), frames.samples)
    if np.isnan(shares).all():
        raise frames.nothing_known()
    if given is None and np.nanmedian(shares) > _MOST_REMOVED:
        found.append(findings.MOSTLY_STRIPES())
    bad.put_back(run.out, PADDING)
    parameters = {"model": chosen.name, **used._asdict(), **axes.parameters}
    return run.result(parameters["weight"], parameters, [*found, *bad.findings()])


def _chosen(frames: Frames, asked: _Setting, factor: float) -> tuple[_Setting, list[Finding]]:
    """Return numbers for what was automatic, and what was found on the way."""
    weight, angle, length, width, kind, brightness = asked
    nothing = _Setting(0.0, angle or 0.0, length or 1.0, width or 0.0, kind or "added", 1.0)
    if weight == 0 or None not in asked:
        return nothing if weight == 0 else asked, []
    planes, seen, chance = stripes.planes_of(frames), None, 1.0
    if angle is None and min(frames.shape) >= stripes.LEAST_SIDE:
        angle, chance = stripes.likeliest(seen := Directions(planes))
    if angle is None and weight is not None:
        raise InputError(f"Planes of {frames.shape} are too small to show an angle; give it.")
    if angle is None or not np.isfinite(planes).any() or (weight is None and chance < _LIKELY):
        return nothing, [findings.NO_STRIPES()]
    if kind is None:
        kind = (
            "shadows" if not frames.is_complex and stripes.are_shadows(planes, angle) else "added"
        )
    if kind == "shadows":
        if frames.is_complex or not (planes > 0).any():
            raise InputError("kind 'shadows' needs an image of positive values; use 'added'.")
        brightness = brightness or float(planes[planes > 0].mean())
        planes, seen = _logarithm(planes, brightness), None
    if None in (weight, length, width):
        best = stripes.removal(seen or Directions(planes), angle, length, width)
        weight, (_, length, width) = factor * best.weight if weight is None else weight, best.stripe
        if frames.channels > 1 and asked.weight is None:  # they share one root
            weight *= frames.channels**0.5
        if asked.length is None and max(frames.shape) > stripes.SIDE and apart(2 * angle, 0):
            # A part of the image does not tell the angle well enough to follow them farther.
            shorter = min(1, 1.5 * stripes.SIDE / length)
            length, weight = length * shorter, weight * (shorter if asked.weight is None else 1)
    used = _Setting(weight, float(angle), length, width, kind, brightness or 1.0)
    facts: Keywords = {
        "angle": angle,
        "length": length,
        "what": "shadows" if kind == "shadows" else "stripes",
    }
    is_crossing = (length or 0) > max(frames.shape)
    said = (findings.CROSSING_STRIPES if is_crossing else findings.STRIPES)(**facts)
    return used, [said, findings.UNSURE_STRIPES()] if chance < _SURE else [said]


def _logarithm(values: Array, brightness: float) -> Array:
    """Return ``brightness · log(values)`` but for a constant, with NaN where there is none."""
    return brightness * np.log(np.where(values > 0, values / brightness, np.nan))


def _solve(run: Run, frames: Frames, used: _Setting, index: int, workers: int) -> float:
    """Destripe a plane. Return the stripes' share of its contrast, or NaN if it is empty."""
    weight, angle, length, width = (x or 0.0 for x in used[:4])
    kind, brightness = used.kind, used.brightness or 1.0
    frames.pass_through(index, run.out)
    out, dtype = frames.part(run.out, index), run.control.precision(frames.precision)
    source, own = out.copy(), frames
    if kind == "shadows" and weight:
        own = Frames(
            _logarithm(source, brightness), Axes.of(source.shape, None, 0, ()), squeeze=False
        )
    frame = own.load(index if own is frames else 0, dtype, workers=workers)
    if frame is None or not weight or frame.is_flat(1):
        return 0.0 if np.isfinite(source).any() else math.nan

    def store(found: Array) -> None:
        found = found * frame.scale
        if frames.is_complex:
            real, imaginary = np.split(found, 2)
            found = real + 1j * imaginary
        out[...] = source * np.exp(-found / brightness) if kind == "shadows" else source - found

    known = np.ones(frame.values.shape, bool) if frame.missing is None else ~frame.missing
    basis = StripeBasis(Stripe(angle, length, width), frames.shape, dtype, workers)
    solver = Destriping(frame.values, known, basis, weight / frame.scale, workers)
    run.drive(solver, index, store, frame.scale)
    few = np.s_[:, ::3, ::3]
    return float(solver.image()[few].std() / (frame.values[few].std() or 1))
