"""The motion of the series in an image, found without reading all of it at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_tv.core.arrays import boxes
from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.series import registration

# These are set by hand.
_TRACKED, _AT_ONCE = 2**19, 2**22  # samples of a frame's middle, and of the frames that are read
_EXCERPT_FRAMES, _EXCERPT = 32, 2**16  # frames, and samples of each
_LEAST_OVERLAP = 0.5  # of each side, which the frames of an excerpt have in common


@dataclass(frozen=True, eq=False)
class Motion:
    """How the scene shifts in each series of an image.

    Attributes
    ----------
    shifts
        As (*batch, frame, spatial axis), in pixels: where the scene lies, against the first frame.
    helps
        Whether the frames of some series are clearly more alike once that is undone.
    unsure
        How many frames' shifts cannot be trusted.
    """

    shifts: Array = field(repr=False)
    helps: bool
    unsure: int

    @classmethod
    def of(cls, channels: Sequence[Frames]) -> "Motion":
        """Track the series of an image's channels, which share their shifts, and may be lazy."""
        first = channels[0]
        middle = _middle(first.shape[1:], _TRACKED)
        shape = tuple(span.stop - span.start for span in middle)
        tracks = [
            registration.track(_frames_in(channels, index, middle), shape)
            for index in range(first.count)
        ]
        shifts = np.array([track.shifts for track in tracks])
        shifts = shifts.reshape(*first.batch_shape, *shifts.shape[1:])
        helps = any(track.helps for track in tracks)
        return cls(shifts, helps, sum(track.unsure for track in tracks))

    @property
    def of_each_series(self) -> Array:
        """The shifts as (series, frame, spatial axis)."""
        return self.shifts.reshape(-1, *self.shifts.shape[-2:])

    @property
    def farthest(self) -> float:
        """The greatest distance from the first frame, in pixels."""
        return float(np.linalg.norm(self.shifts, axis=-1).max())

    def reach(self, frames: int) -> Array:
        """Return how far the scene moves along each axis within so many frames, at most."""
        shifts = self.of_each_series
        runs = (shifts[:, start : start + frames] for start in range(shifts.shape[1]))
        return np.max([np.ptp(run, axis=1).max(axis=0) for run in runs], axis=0)

    def within(self, series: Frames, window: Box) -> "Motion":
        """Return the motion in a window of the image, which holds some `series`."""
        axes = series.axes.batch + series.axes.time
        return replace(self, shifts=self.shifts[tuple(window[axis] for axis in axes)])

    def excerpt(self, series: Frames) -> tuple[Box, Array]:
        """Return a box of the image whose frames move much but overlap, and their shifts."""
        index = int(np.ptp(self.of_each_series, axis=1).sum(axis=1).argmax())
        shifts = self.of_each_series[index]
        middle = _middle(series.shape[1:], _EXCERPT)
        room = (1 - _LEAST_OVERLAP) * np.array([span.stop - span.start for span in middle])
        start = max((len(shifts) - _EXCERPT_FRAMES) // 2, 0)
        stop = min(start + _EXCERPT_FRAMES, len(shifts))
        while stop > start + 2 and (np.ptp(shifts[start:stop], axis=0) > room).any():
            stop -= 1
        box = series.in_the_image(index, (slice(start, stop), *middle))
        return box, shifts[start:stop] - shifts[start]


def _middle(shape: Shape, samples: int) -> Box:
    """Return the middle of a frame, with its planes cut to hold about so many samples in all."""
    side = max(math.isqrt(samples // math.prod(shape[:-2])), 128)
    return (*(slice(0, size) for size in shape[:-2]), *boxes.middle(shape[-2:], side))


def _frames_in(channels: Sequence[Frames], index: int, box: Box) -> Iterator[Array]:
    """Yield a box of each frame of a series, with all channels; NaN where it is unknown."""
    length, samples = channels[0].shape[0], math.prod(span.stop - span.start for span in box)
    at_once = max(_AT_ONCE // samples, 1)
    for start in range(0, length, at_once):
        run = slice(start, min(start + at_once, length))
        values = np.concatenate([series.read(index, (run, *box)) for series in channels])
        if values.dtype.kind == "f":
            values = np.where(is_known(values), values, np.nan)
        yield from values.swapaxes(0, 1)
