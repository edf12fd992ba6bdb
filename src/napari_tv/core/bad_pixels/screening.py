"""Looking through an input for bad pixels, and putting them right in its result."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array, Shape, Sliceable
from napari_tv.core.bad_pixels import areas, hot
from napari_tv.core.findings import LEFT_OUT, Finding
from napari_tv.core.runtime.threads import checkpoint

_LABELS = dict(zip(checks.BAD_PIXELS, (1, 2, 3), strict=True))
HOT, SATURATED, PADDING = _LABELS.values()
_MOST_GLARE = 0.25  # set by hand: the share of a frame that may be left out around saturation


class BadPixels:
    """The bad pixels of some kinds in an input. Complex images have none.

    Attributes
    ----------
    counts
        How many samples of each kind there are, without the kinds that have none.
    labels
        `HOT`, `SATURATED`, `PADDING` or 0 for each sample; None if all are good.
    cleaned
        The input as solvers should see it. Padding is NaN, and hot pixels hold a first guess.
    """

    def __init__(self, image: Sliceable, axes: Axes, kinds: Collection[str], workers: int) -> None:
        self.cleaned: Any = image
        self.counts: dict[str, int] = {}
        self.labels: Array | None = None
        self._kinds = kinds
        frames = Frames(image, axes)
        self._frames = frames
        if not kinds or frames.is_complex or len(frames.shape) < 2:
            return
        checks.memory(frames.name, frames.bytes_needed(0, 0))
        self.cleaned = frames.source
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
        """Label the hot and dead pixels, and give them their neighbours' median in `cleaned`.

        All planes of a channel are searched at once, as they share their noise.
        """
        frames = self._frames
        axes = frames.axes
        space = sorted(axes.space, key=lambda axis: axes.shape[axis] > 1)  # those of size 1 first
        order = (*axes.channel, *axes.batch, *space)
        for channel in range(frames.channels):
            channel_index = (channel,) if axes.channel else ()
            values = self.cleaned.transpose(order)[channel_index]
            planes = values.reshape(-1, *frames.shape[-2:])
            depth = frames.shape[-3] if len(frames.shape) > 2 else 1
            flat = hot.find(planes, depth, workers)
            if not len(flat):
                continue
            planes = planes.astype(frames.dtype)
            hot.fill(planes, flat)
            index = (*channel_index, *np.unravel_index(flat, values.shape))
            self._writable_labels().transpose(order)[index] = HOT
            self.cleaned.transpose(order)[index] = planes.ravel()[flat]

    def _find_areas(self, find: Callable[[Array], Array | None], label: int) -> None:
        """Label the area that `find` returns for each channel of a frame. Padding becomes NaN."""
        frames = self._frames
        for index, channel in np.ndindex(frames.count, frames.channels):
            checkpoint()
            area = find(frames.part(self.cleaned, index)[channel])
            if area is None:
                continue
            frames.part(self._writable_labels(), index)[channel][area] = label
            if label == PADDING:
                frames.part(self.cleaned, index)[channel][area] = np.nan

    def remaining_hot(self, workers: int) -> "BadPixels":
        """Screen `image` for hot pixels, unless those were among the kinds removed already.

        They stay in the result then, but must not move an automatic weight.
        """
        return BadPixels(self.cleaned, self._frames.axes, {"hot"} - set(self._kinds), workers)

    def heights(self) -> Array:
        """Return how far each hot or dead pixel stands out from its neighbours."""
        if self.labels is None:
            return np.zeros(0)
        is_hot = self.labels == HOT
        return np.abs(self._frames.source[is_hot].astype(float) - self.cleaned[is_hot])

    def without_glare(self, image: Sliceable, widths: Shape) -> Sliceable:
        """Return an image with NaN around saturation, whose glare is not typical of the scene.

        `widths` is the PSF's shape. Where that would take too much of a frame, only the saturated
        samples themselves become NaN.
        """
        if self.labels is None or "saturated" not in self.counts:
            return image
        frames = self._frames
        masked = np.array(image)
        ndim = 1 + len(frames.shape)  # a frame is (channel, *space)
        sizes = ((1,) * ndim + tuple(widths))[-ndim:]
        for index in range(frames.count):
            saturated = frames.part(self.labels, index) == SATURATED
            glare = ndimage.maximum_filter(saturated, sizes)
            left_out = glare if glare.mean() < _MOST_GLARE else saturated
            frames.part(masked, index)[left_out] = np.nan
        return masked

    def _writable_labels(self) -> Array:
        """Return `labels`, made on first use. From then on `image` is a copy, free to change."""
        if self.labels is None:
            self.labels = np.zeros(self.cleaned.shape, np.uint8)
            self.cleaned = self.cleaned.astype(self._frames.dtype)
        return self.labels

    def where(self, frames: Frames, index: int, *labels: int) -> Array | None:
        """Return a mask of a frame's samples that have one of some labels; None if none has."""
        if self.labels is None:
            return None
        mask = np.isin(frames.part(self.labels, index), labels)
        return mask if mask.any() else None

    def observed(
        self, frames: Frames, index: int, missing: Array | None, *labels: int
    ) -> Array | None:
        """Return a mask of a frame's samples that are not missing and have none of some labels.

        Return None if nothing is missing or so labelled.
        """
        labelled = self.where(frames, index, *labels)
        gaps = [mask for mask in (missing, labelled) if mask is not None]
        return ~np.logical_or.reduce(gaps) if gaps else None

    def put_back(self, out: Array, *labels: int) -> None:
        """Copy the input's values into the result `out`, at the samples that have some labels."""
        if self.labels is not None:
            labelled = np.isin(self.labels, labels)
            np.copyto(out, self._frames.source, casting="unsafe", where=labelled)

    def findings(self) -> list[Finding]:
        """Return a finding with the count of each kind of bad pixel that the fit leaves out."""
        return [LEFT_OUT[kind](count=count) for kind, count in self.counts.items()]
