"""Movement in the input: of the scene from frame to frame, and of every other line of a scan."""

from typing import Any

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array, Sliceable
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.series import alignment, two_way
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.settings import given


def frames_of(image: Sliceable, settings: DenoiseSettings) -> Frames:
    """Return one channel's single frames, with all their spatial axes, and without reading."""
    axes = settings.axes(image.shape).with_time_as_batch()
    return Prior(settings.candidates[-1], image, axes, squeeze=False).frames


def series_of(image: Sliceable, settings: DenoiseSettings) -> Frames:
    """Return one channel as series along its axis of time, without reading it."""
    return frames_of(image, settings).as_series(*settings.axes(image.shape).time)


def straightened(image: Any, settings: DenoiseSettings) -> Any:
    """Return an image with the shift of every other line undone, if it has one."""
    axes = settings.axes(image.shape)
    if not settings.shift_of_lines or len(axes.space) < 2:
        return image
    frames, plane = Frames(image, axes), axes.space[-2:]
    lines = np.moveaxis(frames.source.astype(frames.dtype), plane, (-2, -1))
    lines[~is_known(lines)] = np.nan
    first_odd = 1 - (settings.window[plane[0]].start % 2 if settings.window else 0)
    parts = (lines.real, lines.imag) if frames.is_complex else (lines,)
    for part in parts:
        part[...] = two_way.straightened(part, settings.shift_of_lines, first_odd)
    return np.moveaxis(lines, (-2, -1), plane)


def shifts_of(image: Sliceable, settings: DenoiseSettings) -> Array | None:
    """Return the shifts of an image or a tile, as (series, frame, axis); None if not followed."""
    if settings.motion is None or settings.is_for_a_sample:
        return None
    if not settings.window:
        return settings.motion.of_each_series
    return settings.motion.within(series_of(image, settings), settings.window).of_each_series


def steadied(image: Array, settings: DenoiseSettings) -> Array:
    """Return an image with each frame moved to where the first lies, if that is asked for.

    Where a frame shows nothing of that place, it holds what the frame before it does.
    """
    shifts = shifts_of(image, settings) if settings.stabilise else None
    if shifts is None:
        return image
    series = series_of(image, settings)
    out = np.empty(image.shape, series.dtype)
    for index, own in enumerate(shifts):
        values = series.channels_of(index).astype(series.precision)
        moved = alignment.steadied(values, own, settings.control.workers)
        for frame, shift in enumerate(np.rint(own).astype(int)):
            held = (moved[:, frame - 1] if frame else _continued(values[:, 0], shift)).copy()
            seen = (slice(None), *alignment.seen_box(shift, series.shape[1:]))
            held[seen] = moved[:, frame][seen]
            moved[:, frame] = held
        if series.is_complex:
            real, imaginary = np.split(moved, 2)
            moved = real + 1j * imaginary
        series.part(out, index)[...] = moved
    return out


def _continued(frame: Array, shift: Array) -> Array:
    """Return a frame moved back by whole pixels, with its borders continued."""
    for axis, by in enumerate(shift, 1):
        frame = frame.take(np.arange(frame.shape[axis]) + by, axis, mode="clip")
    return frame


def on_the_movement(settings: DenoiseSettings) -> list[Finding]:
    """Return the findings on the lines' shift and on the motion, under settings that are chosen."""
    found = []
    if shift := given(settings.line_shift):
        found.append(findings.LINE_SHIFT(shift=shift))
    if (motion := settings.motion) is not None:
        found.append(findings.MOTION_FOLLOWED(farthest=motion.farthest))
        if settings.stabilise:
            found.append(findings.STABILISED())
            found += [findings.UNSURE_SHIFTS(count=motion.unsure)] if motion.unsure else []
    return found
