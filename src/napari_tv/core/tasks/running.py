"""The one way through every task: choose the settings, pose the problems, solve them, and check."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.labels import AxisLabels
from napari_tv.core.arrays.types import Array, DType, Shape, Sliceable
from napari_tv.core.errors import InputWarning, NoDataError, warn
from napari_tv.core.findings import Finding
from napari_tv.core.notebook import Excerpt
from napari_tv.core.problem import AnyProblem
from napari_tv.core.result import Progress, Result
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.solvers.driver import STOP_REASONS, Callback, Run
from napari_tv.core.solvers.registry import solver_for
from napari_tv.core.solvers.solver import Solution
from napari_tv.core.tasks import checking, named_axes, uncertainty
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.parts import Parts
from napari_tv.core.tasks.settings import Choice, ImageSettings, Settings
from napari_tv.core.tasks.task import AnyTask, Task
from napari_tv.core.tasks.uncertainty import Uncertainty

S = TypeVar("S", bound=Settings)
_LOSSES = (findings.BLANK, findings.LOST_CONTRAST, findings.LOST_LIGHT)
_SOLVE_SHARE = 0.97  # of a part's time, if it is reviewed; the review takes about one transform


class Completed(NamedTuple, Generic[S]):
    """A result, and the chosen settings that made it."""

    result: Result
    settings: ChannelSettings[S]


class WarmStart:
    """Keeps a run's last solution for the next run on the same data, as a preview needs.

    Only the stencil engine's solutions are kept, which hold their dual fields too.
    """

    def __init__(self) -> None:
        self._last: Solution | None = None

    def start_for(self, problem: AnyProblem) -> Solution | None:
        """Return the last solution, if it is of a problem that differs in its weight at most."""
        last = self._last
        if last is None or last.problem.regulariser.stencil != problem.regulariser.stencil:
            return None
        return last if np.array_equal(last.problem.measurements, problem.measurements) else None

    def keep(self, solution: Solution) -> None:
        """Remember a solution in the place of the last one. One without an engine clears that."""
        self._last = solution if solution.engine else None


def call(
    task: AnyTask, image: Any, /, callback: Callback | None = None, **arguments: Any
) -> Result:
    """Run a task with the arguments of its public function.

    An image is checked first, since the settings of its channels depend on its shape. K-space is
    left for the task to check.
    """
    labels = AxisLabels.of(image)
    image, arguments, doubts = named_axes.unlabelled(task, image, arguments)
    shape: tuple[int, ...] = ()
    if not task.takes_kspace:
        image = checks.lazy_array("image", image)
        shape = image.shape
    result = run(task, image, task.settings_for(shape, arguments), callback).result
    if labels and not task.takes_kspace:
        result = replace(result, _labels=labels)
    return result.with_findings([*doubts, *result.findings]) if doubts else result


def warm_up(task: AnyTask, dtype: DType, arguments: Mapping[str, object]) -> None:
    """Run a task on a small example, so that its kernels are compiled before they are needed."""
    image, example_arguments = task.example(dtype, real=bool(arguments.get("real")))
    run(task, image, task.settings_for(image.shape, example_arguments | dict(arguments)))


def run(
    task: Task[S, Any],
    image: Any,
    settings: ChannelSettings[S],
    callback: Callback | None = None,
    warm: WarmStart | None = None,
) -> Completed[S]:
    """Restore each channel of an image. Settings that are resolved are not chosen again."""
    settings = task.surveyed(image, settings)
    if settings.separation is None:
        result, resolved = run_channel(task, image, settings.each[0], callback, warm)
        settings = settings.with_each([resolved])
    else:
        result, settings = _run_separately(task, image, settings, callback)
    return Completed(replace(result, _excerpt=_excerpt(image, result.data, settings)), settings)


def _excerpt(image: Any, restored: Array, settings: ChannelSettings[S]) -> Excerpt | None:
    """Return the part of a result that a notebook shows, with the same of an input image."""
    first = settings.each[0]
    if not isinstance(first, ImageSettings):
        long_axes = [axis for axis, length in enumerate(restored.shape) if length > 1]
        planes = sorted(long_axes, key=lambda axis: restored.shape[axis])[-2:]
        return Excerpt.of(None, restored, sorted(planes))
    if separation := settings.separation:
        axes = separation.axes
        return Excerpt.of(image, restored, axes.space, axes.channel, [separation.axis])
    axes = first.axes(restored.shape)
    return Excerpt.of(image, restored, axes.space, axes.channel)


def run_channel(
    task: Task[S, Any],
    image: Any,
    settings: S,
    callback: Callback | None = None,
    warm: WarmStart | None = None,
    *,
    is_tile: bool = False,
) -> tuple[Result, S]:
    """Take one channel through all steps. Return its result, and its settings as they were used.

    The findings are issued as they arise. With `warm` the run is a preview: it starts from the last
    solution, if that suits, and leaves its own there. Previews and tiles are not compared with
    their input, since a part of an image may rightly come out blank.
    """
    data = task.load(image, settings)
    choice = Choice(settings) if settings.is_resolved else task.choose(data, settings)
    findings.issue(choice.findings)

    is_preview = warm is not None  # which is not worth the iterations that prove the gap
    expected_error = None
    if settings.wants_uncertainty and not (is_preview or is_tile):
        # It comes first, so that its solves need no room for the result beside their own.
        with forecast.portion(uncertainty.SHARE_OF_TIME):
            expected_error = uncertainty.estimate(task, data, choice.settings)

    parts = task.pose(data, choice.settings)
    control = replace(choice.settings.control, proves_gap=not is_preview)
    solving = Run(control, parts.out, parts.count, callback)
    with (
        forecast.portion(1 - uncertainty.SHARE_OF_TIME) if expected_error else nullcontext(),
        serial_blas() if parts.uses_blas else nullcontext(),
    ):
        solving.each(partial(_solve_part, parts, solving, warm), parts.samples)

    is_finished = not (is_preview or is_tile or solving.cancelled)
    final_findings = faults(parts.evidence(), choice) + parts.outcome() if is_finished else []
    final_findings += parts.check()
    findings.issue(final_findings)
    result = solving.result(choice.settings.recorded(), [*choice.findings, *final_findings])
    result = replace(result, misfit=parts.misfit, psf=parts.psf, shifts=parts.shifts)
    if expected_error and not solving.cancelled:
        result = expected_error.added_to(result)
    return result, choice.settings


def uncertainty_of(
    task: Task[S, Any], image: Any, asked: ChannelSettings[S], used: ChannelSettings[S]
) -> Uncertainty:
    """Return the uncertainty of an earlier run, given its settings before and after the choice."""
    of_channels, found = [], []
    asked = task.surveyed(image, asked)
    for channel, source in enumerate(asked.channels_of(image)):
        with forecast.portion(1 / len(asked.each)):
            data = task.load(source, asked.each[channel])
            expected = uncertainty.estimate(task, data, used.each[channel])
        if asked.separation is None:
            return expected
        of_channels.append(expected.data)
        found += of_channel(expected.findings, channel)
    assert asked.separation is not None
    return Uncertainty(np.stack(of_channels, asked.separation.axis), found)


def faults(evidence: checking.Evidence | None, choice: Choice[S]) -> list[Finding]:
    """Compare a finished result with its input, and return what is wrong with it.

    A script also gets a Python warning if most of the image is gone, unless it chose the weight.
    """
    found = checking.faults(evidence, findings.noise_level(choice.findings)) if evidence else []
    if findings.PSF_DOES_NOT_FIT.among(choice.findings) and findings.UNEXPLAINED.among(found):
        return []  # the cause has been named, and no weight would help
    if "weight" in choice.settings.was_automatic and any(loss.among(found) for loss in _LOSSES):
        warn(InputWarning(found[0]))
    return found


def _solve_part(
    parts: Parts, solving: Run, warm: WarmStart | None, index: int, workers: int
) -> None:
    """Pose one part, solve it into the output, and have its solution reviewed."""
    part = parts.pose(index, workers)
    if part is None:
        return
    # Once the user has stopped the run, a solver should spend next to no time on its start.
    control = replace(solving.control, max_iter=1) if solving.cancelled else solving.control
    start = warm.start_for(part.problem) if warm else None
    with forecast.portion(_SOLVE_SHARE) if part.review else nullcontext():
        solver = solver_for(part.problem, control, start)
        pilot = parts.pilot(part.problem, control)
        solution = solving.drive(solver, index, part.store, part.scale, pilot)
    del solver  # whose arrays would add to those of the review
    if warm:
        warm.keep(solution)
    if part.review:
        part.review(solution)


def _run_separately(
    task: Task[S, Any], image: Sliceable, settings: ChannelSettings[S], callback: Callback | None
) -> Completed[S]:
    """Run the channels in turn. One without a known sample comes back as NaN, at a weight of 0."""
    assert settings.separation is not None
    frames = Frames(image, settings.separation.axes)
    # For the output alone: each channel checks what its own solve needs.
    checks.memory("image", frames.bytes_needed(0, 0))
    out = np.zeros(image.shape, frames.dtype)
    count = len(settings.each)
    results: dict[int, Result] = {}
    resolved: dict[int, S] = {}
    arrays = zip(settings.channels_of(image), settings.channels_of(out), strict=True)
    for channel, (source, target) in enumerate(arrays):
        asked, channel_callback = settings.each[channel], callback
        if any(result.stop_reason == "cancelled" for result in results.values()):
            channel_callback = _stop_at_once
            if asked.wants_uncertainty:
                asked = replace(asked, uncertainty=False)  # type: ignore[call-arg]
        elif callable(callback):
            channel_callback = partial(
                _report_as_part_of_all, callback, channel, count, target, out
            )
        try:
            with forecast.portion(1 / count):
                result, resolved[channel] = run_channel(task, source, asked, channel_callback)
        except NoDataError:
            if not results and channel == count - 1:  # no channel has any data
                raise
            target[...] = np.nan
        else:
            target[...] = result.data
            results[channel] = replace(result, data=target)
            del result  # frees the channel's own output before the next is solved
    without_data = replace(next(iter(resolved.values())), weight=0.0)
    settings = settings.with_each([resolved.get(channel, without_data) for channel in range(count)])
    return Completed(_joined(results, settings, out), settings)


def _stop_at_once(_: Progress) -> bool:
    """Cancel a run at its first check: the callback for the channels after a cancelled one."""
    return True


def _report_as_part_of_all(
    callback: Callback, channel: int, count: int, target: Array, out: Array, progress: Progress
) -> object:
    """Report the progress of one of `count` channels, which fills the `target` in `out`."""

    def snapshot() -> Array:
        target[...] = progress.data
        return out.copy()

    whole = replace(
        progress,
        part=channel * progress.parts + progress.part,
        parts=count * progress.parts,
        fraction=(channel + progress.fraction) / count,
        _snapshot=snapshot,
    )
    return callback(whole)


def of_channel(found: Sequence[Finding], channel: int) -> list[Finding]:
    """Return some findings, marked as those of one channel."""
    return [replace(finding, channel=channel) for finding in found]


def _joined(results: dict[int, Result], settings: ChannelSettings[S], out: Array) -> Result:
    """Return one result from those of the channels that had data.

    The stop reason, the iterations and the gap are the worst of any channel. The history numbers
    the parts through all channels. A channel without data has no noise level or PSF.
    """
    finished = list(results.values())
    parameters = settings.recorded()
    parts_per_channel = 1 + max(
        (record.part for result in finished for record in result.history), default=0
    )
    history = [
        record._replace(part=channel * parts_per_channel + record.part)
        for channel, result in results.items()
        for record in result.history
    ]
    reason = max((result.stop_reason for result in finished), key=STOP_REASONS.index)
    gaps = [result.gap for result in finished if result.gap is not None]
    noise_levels: list[Any] = [None] * len(settings.each)
    psfs: list[Any] = [None] * len(settings.each)
    all_findings = []
    for channel, result in results.items():
        noise_levels[channel] = result.noise_level
        psfs[channel] = result.psf
        all_findings += of_channel(result.findings, channel)
    misfits = {channel: result.misfit for channel, result in results.items()}
    uncertainties = {channel: result.uncertainty for channel, result in results.items()}
    return Result(
        data=out,
        misfit=_as_one_image(misfits, settings, out.shape),
        uncertainty=_as_one_image(uncertainties, settings, out.shape),
        psf=None if finished[0].psf is None else tuple(psfs),
        shifts=finished[0].shifts,
        weight=tuple(parameters["weight"]),
        iterations=max(result.iterations for result in finished),
        converged=reason == "converged",
        stop_reason=reason,
        gap=max(gaps) if len(gaps) == len(finished) else None,
        history=tuple(history),
        parameters=parameters,
        noise_level=None if set(noise_levels) == {None} else tuple(noise_levels),
    ).with_findings(all_findings)


def _as_one_image(
    by_channel: Mapping[int, Array | None], settings: ChannelSettings[S], shape: Shape
) -> Array | None:
    """Return some channels' arrays as one, with NaN in the other channels; None if one is None."""
    arrays = {channel: array for channel, array in by_channel.items() if array is not None}
    if len(arrays) < len(by_channel):
        return None
    image = np.full(shape, np.nan, next(iter(arrays.values())).dtype)
    for channel, array in arrays.items():
        settings.channels_of(image)[channel][...] = array
    return image
