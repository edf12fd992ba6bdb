"""Looking through an input for bad pixels, and putting them right in its result."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.arrays.types import Array, Shape, Sliceable
from napari_tv.core.bad_pixels import areas, hot
from napari_tv.core.findings import LEFT_OUT, Finding
from napari_tv.core.runtime.threads import checkpoint

_LABELS = dict(zip(checks.BAD_PIXELS, (1, 2, 3), strict=True))
HOT, SATURATED, PADDING = _LABELS.values()


class BadPixels:
    """The bad pixels of some kinds in an input. Complex images have none.

    Attributes
    ----------
    counts
        How many samples of each kind there are, without the kinds that have none.
    labels
        `HOT`, `SATURATED`, `PADDING` or 0 for each sample; None if all are good.
    image
        The input as solvers should see it. Padding is NaN, and hot pixels hold a first guess.
    """

    def __init__(self, image: Sliceable, axes: Axes, kinds: Collection[str], workers: int) -> None:
        self.image: Any = image
        self.counts: dict[str, int] = {}
        self.labels: Array | None = None
        self._kinds = kinds
        self._frames = frames = Frames(image, axes)
        if not kinds or frames.is_complex or len(frames.shape) < 2:
            return
        checks.memory(frames.name, frames.bytes_needed(0, 0))
        self.image = frames.source
        if "padding" in kinds:
            self._find_areas(areas.padding, PADDING)
        if "hot" in kinds:
            self._find_hot(workers)
        if "saturated" in kinds:
            self._find_areas(areas.saturated, SATURATED)
        if self.labels is not None:
            counts = {kind: np.count_nonzero(self.labels == _LABELS[kind]) for kind in kinds}
            self.counts = {kind: int(count) for kind, count in counts.items() if count}

    def _find_hot(self, workers: int) -> None:
        """Look through all planes of each channel at once, as they share their noise."""
        frames, axes = self._frames, self._frames.axes
        space = sorted(axes.space, key=lambda axis: axes.shape[axis] > 1)
        order = (*axes.channel, *axes.batch, *space)
        for channel in range(frames.channels):
            where = (channel,) if axes.channel else ()
            values = self.image.transpose(order)[where]
            planes = values.reshape(-1, *frames.shape[-2:])
            if len(flat := hot.find(planes, workers)):
                planes = planes.astype(frames.dtype)
                hot.fill(planes, flat)
                index = (*where, *np.unravel_index(flat, values.shape))
                self._own_labels().transpose(order)[index] = HOT
                self.image.transpose(order)[index] = planes.ravel()[flat]

    def _find_areas(self, find: Callable[[Array], Array | None], label: int) -> None:
        frames = self._frames
        for index, channel in np.ndindex(frames.count, frames.channels):
            checkpoint()
            if (area := find(frames.part(self.image, index)[channel])) is not None:
                frames.part(self._own_labels(), index)[channel][area] = label
                if label == PADDING:
                    frames.part(self.image, index)[channel][area] = np.nan

    def remaining_hot(self, workers: int) -> "BadPixels":
        """Return the hot pixels that are to stay. They must not move an automatic weight."""
        return BadPixels(self.image, self._frames.axes, {"hot"} - set(self._kinds), workers)

    def without_glare(self, image: Sliceable, widths: Shape) -> Sliceable:
        """Return an image with NaN around saturation, whose glare is not typical of the scene."""
        if self.labels is None or "saturated" not in self.counts:
            return image
        frames, left = self._frames, np.array(image)
        sizes = (1, *(1,) * len(frames.shape), *widths)[-1 - len(frames.shape) :]
        for index in range(frames.count):
            saturated = frames.part(self.labels, index) == SATURATED
            near = ndimage.maximum_filter(saturated, sizes)
            frames.part(left, index)[near if near.mean() < 0.25 else saturated] = np.nan
        return left

    def _own_labels(self) -> Array:
        """Return the labels. From then on `image` is a copy, which may be changed."""
        if self.labels is None:
            self.labels = np.zeros(self.image.shape, np.uint8)
            self.image = self.image.astype(self._frames.dtype)
        return self.labels

    def where(self, frames: Frames, index: int, *labels: int) -> Array | None:
        """Return the samples of a frame that have one of some labels, if there are any."""
        if self.labels is None:
            return None
        found = np.isin(frames.part(self.labels, index), labels)
        return found if found.any() else None

    def observed(
        self, frames: Frames, index: int, missing: Array | None, *labels: int
    ) -> Array | None:
        """Return the samples of a frame that are neither missing nor so labelled; None for all."""
        gaps = [x for x in (missing, self.where(frames, index, *labels)) if x is not None]
        return ~np.logical_or.reduce(gaps) if gaps else None

    def put_back(self, out: Array, *labels: int) -> None:
        """Give the samples with some labels their values from the input."""
        if self.labels is not None:
            np.copyto(out, self._frames.source, "unsafe", np.isin(self.labels, labels))

    def findings(self) -> list[Finding]:
        """Return what was left out of the fit."""
        return [LEFT_OUT[kind](count=count) for kind, count in self.counts.items()]
