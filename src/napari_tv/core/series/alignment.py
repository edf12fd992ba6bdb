"""The frames of a moving series, brought to one place and back.

Whole pixels are undone by where a frame is laid on a larger canvas, and the rest in Fourier space,
which keeps white noise white. Arrays are (channel, frame, *space).
"""

import math

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.runtime import threads
from napari_tv.core.series import components

# These are set by hand. benchmarks/motion.py measures what they lead to.
_BRIDGE = 8  # pixels, over which a frame fades from one border to the opposite one
_FAR = 0.25  # of a side
_BLUR, _PRIOR_FRAMES = 1.2, 5.0  # where few frames reach, a blurred mean counts as so many more


class Alignment:
    """Where each frame of some shape lies on the canvas, given its shift as (frame, axis).

    Each run of frames is laid out anew if they are solved `in_runs`, or if the scene wanders far.
    """

    def __init__(self, shifts: Array, shape: Shape, workers: int = 1, *, in_runs: bool) -> None:
        self._workers = workers
        whole = np.rint(shifts).astype(int)
        self._fractions = shifts - whole
        in_runs = in_runs or (np.ptp(whole, axis=0) > _FAR * np.array(shape)).any()
        run_length = components.grain((len(shifts), *shape))[0] if in_runs else len(shifts)
        self._runs = [slice(x, x + run_length) for x in range(0, len(shifts), run_length)]
        corners = np.concatenate([whole[run].max(axis=0) - whole[run] for run in self._runs])
        self.canvas: Shape = tuple(map(int, corners.max(axis=0) + shape))
        self._boxes: list[Box] = [tuple(map(slice, x, x + shape)) for x in corners]

    def laid_out(self, values: Array) -> Array:
        """Return a series on the canvas, at whole pixels, with ones beyond its frames."""
        out = np.ones((*values.shape[:2], *self.canvas), values.dtype)
        for frame, box in enumerate(self._boxes):
            out[:, frame][:, *box] = values[:, frame]
        return out

    def aligned(self, values: Array) -> Array:
        """Return a series on the canvas. Beyond a frame's borders is what the others show there.

        That is given the frame's own brightness and noise, so that it seems no change.
        """
        moved = shifted(values, -self._fractions, self._workers)
        out = np.empty((*values.shape[:2], *self.canvas), values.dtype)
        for run in self._runs:
            boxes = self._boxes[run]
            mean = self._mean(moved[:, run], boxes)
            for frame, box in enumerate(boxes, run.start):
                threads.checkpoint()
                own, expected = moved[:, frame], mean[:, *box]
                look = _in_the_light_of(own, expected, mean)
                out[:, frame] = look + np.pad(own - look[:, *box], self._margins(box), "symmetric")
        return out

    def returned(self, on_canvas: Array) -> Array:
        """Return a series from the canvas on its frames' own pixels."""
        frames = [on_canvas[:, frame][:, *box] for frame, box in enumerate(self._boxes)]
        return shifted(np.stack(frames, axis=1), self._fractions, self._workers)

    def _margins(self, box: Box) -> list[tuple[int, int]]:
        """Return the widths by which a frame's channels are padded to the canvas."""
        pairs = zip(box, self.canvas, strict=True)
        return [(0, 0), *((span.start, side - span.stop) for span, side in pairs)]

    def _mean(self, frames: Array, boxes: list[Box]) -> Array:
        """Return the mean of some frames on the canvas, blurred where few of them reach."""
        sums = np.zeros((len(frames), *self.canvas), frames.dtype)
        counts = np.zeros((1, *self.canvas), frames.dtype)
        for frame, box in enumerate(boxes):
            sums[:, *box] += frames[:, frame]
            counts[:, *box] += 1
        plane = tuple(range(1, sums.ndim))[-2:]
        near_sums, near_counts = (
            ndimage.gaussian_filter(x, _BLUR, axes=plane) for x in (sums, counts)
        )
        blurred = near_sums / near_counts.clip(1e-6)
        if (is_unseen := near_counts < 1e-3).any():
            blurred = guesses.filled(blurred, np.broadcast_to(is_unseen, blurred.shape))
        prior = _PRIOR_FRAMES * (1 - counts / len(boxes)) + 1e-6
        return (sums + prior * blurred) / (counts + prior)


def _in_the_light_of(frame: Array, expected: Array, mean: Array) -> Array:
    """Return a mean image at the gain and offset that turn its part `expected` into a frame."""
    space = tuple(range(1, frame.ndim))
    level = expected.mean(space, keepdims=True)
    detail = expected - level
    gain = np.sum(frame * detail, space, keepdims=True) / np.sum(
        detail**2, space, keepdims=True
    ).clip(1e-30)
    return (mean - level) * gain + frame.mean(space, keepdims=True)


def shifted(values: Array, shifts: Array, workers: int = 1) -> Array:
    """Return a real series with each frame moved by a fraction of a pixel, as (frame, axis)."""
    axes = [axis for axis in range(shifts.shape[1]) if shifts[:, axis].any()]
    if not axes:
        return values
    space = values.shape[2:]
    padded = tuple(
        fft.next_fast_len(side + _BRIDGE, real=True) if axis in axes else side
        for axis, side in enumerate(space)
    )
    out = np.empty_like(values)

    def move(frame: int) -> None:
        threads.checkpoint()
        spectrum = fft.rfftn(guesses.extended(values[:, frame], padded), axes=np.add(axes, 1))
        for axis in axes:
            cycles = (fft.rfftfreq if axis == axes[-1] else fft.fftfreq)(padded[axis])
            phases = np.exp(-2j * math.pi * cycles * shifts[frame, axis]).astype(spectrum.dtype)
            spectrum *= phases.reshape(-1, *[1] * (len(space) - axis - 1))
        moved = fft.irfftn(spectrum, [padded[axis] for axis in axes], np.add(axes, 1))
        out[:, frame] = moved[:, *map(slice, space)]

    threads.spread(move, range(len(shifts)), threads.workers_for(values.size, workers))
    return out


def steadied(values: Array, shifts: Array, workers: int = 1) -> Array:
    """Return a series with each frame's shift undone; NaN where a frame shows nothing.

    Missing samples stay missing, at the nearest whole pixel.
    """
    whole = np.rint(shifts).astype(int)
    is_missing = np.isnan(values)
    if is_missing.any():
        values = np.nan_to_num(guesses.filled_in_each_frame(values, is_missing))
    moved = np.where(is_missing, np.nan, shifted(values, whole - shifts, workers))
    out = np.full_like(moved, np.nan)
    for frame, shift in enumerate(whole):
        here, there = (seen_box(way, values.shape[2:]) for way in (shift, -shift))
        out[:, frame][:, *here] = moved[:, frame][:, *there]
    return out


def seen_box(shift: Array, shape: Shape) -> Box:
    """Return the part of the first frame that is still in view after a shift of whole pixels."""
    pairs = zip(shift.tolist(), shape, strict=True)
    return tuple(slice(min(max(-by, 0), side), max(min(side - by, side), 0)) for by, side in pairs)


def seen_by_all(shifts: Array, shape: Shape) -> Box:
    """Return the part of the first frame that is in view at all shifts; two pixels at least."""
    whole = np.rint(shifts).astype(int)
    starts = np.clip(-whole.min(axis=0), 0, np.maximum(np.subtract(shape, 2), 0))
    stops = np.maximum(shape - whole.max(axis=0).clip(0), starts + 2)
    return tuple(map(slice, starts, stops))
