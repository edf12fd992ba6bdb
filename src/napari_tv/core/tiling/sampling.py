"""One set of automatic numbers for a whole image, found without reading all of it."""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.arrays.types import Array, Box, Keywords, Sliceable
from napari_tv.core.errors import collected
from napari_tv.core.result import Result
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection import patches
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.tasks.parameters import NOISE_REGION
from napari_tv.core.tasks.separate import Separation, joined
from napari_tv.core.tasks.task import Task
from napari_tv.core.tasks.windows import Overlay

_READ_WHOLE = 2**24  # about one tile; such an image gets the very numbers of a whole solve
_SAMPLE = 2**21
_MARKED = 2**14


def overlays_of(task: Task, array: Sliceable, keywords: Keywords) -> dict[str, Overlay]:
    """Return the keywords that are arrays and lie on the image, unread."""
    roles = (keywords.get(name) for name in ("channel_axis", "batch_axes", "time_axis"))
    axes = Axes.in_time(array.shape, None, *roles)
    found = {}
    for name in task.holding("overlay"):
        if not isinstance(keywords.get(name), str | None):
            value = checks.lazy_array(name, keywords[name])
            found[name] = Overlay(value, axes.of_companion(name, value.shape, "array"))
    return found


class Sample(NamedTuple):
    """An image and its overlays; or of a large one, blocks that are stacked along a new first axis.

    Attributes
    ----------
    axes
        The task's keywords for the axes of a stack of blocks. Empty for a whole image.
    """

    image: Array
    overlays: dict[str, Array]
    axes: Keywords

    @classmethod
    def of(cls, task: Task, array: Sliceable, keywords: Keywords) -> "Sample":
        """Read it."""
        overlays = overlays_of(task, array, keywords)
        if math.prod(array.shape) <= _READ_WHOLE:
            whole = tuple(slice(0, n) for n in array.shape)
            return cls(
                np.asanyarray(array[whole]), {k: x.within(whole) for k, x in overlays.items()}, {}
            )
        frames = task.prior(array, keywords).frames
        axes, places = frames.axes, patches.places(frames, _SAMPLE, 2**18)
        boxes, blocks = [_in_the_array(frames, *place) for place in places], []
        if NOISE_REGION.name in overlays:
            boxes += _most_marked(frames, overlays[NOISE_REGION.name], places[0][1])
        for box in boxes:
            checkpoint()
            blocks.append(np.asanyarray(array[box]).copy())
        stacks = {name: np.stack([x.within(box) for box in boxes]) for name, x in overlays.items()}
        moved = {
            "spacing": axes.spacing,
            "channel_axis": axes.channel[0] + 1 if axes.channel else None,
            "batch_axes": [0, *(axis + 1 for axis in axes.batch)],
        }
        if time := checks.axes("time_axis", keywords.get("time_axis"), len(array.shape)):
            moved["time_axis"] = time[0] + 1
        return cls(np.ma.stack(blocks), stacks, moved)

    def in_a_row(self, axis: int) -> "Sample":
        """Return the blocks as one image, side by side along one of the image's axes."""
        if not self.axes:
            return self
        overlays = {name: np.concatenate(list(x), axis) for name, x in self.overlays.items()}
        return Sample(np.ma.concatenate(list(self.image), axis), overlays, {})

    def keywords(self, given: Keywords) -> Keywords:
        """Return the task's keywords for it, given those for the image."""
        return given | self.axes | self.overlays


def _in_the_array(frames: Frames, index: int, box: Box) -> Box:
    axes = frames.axes
    batch = [slice(k, k + 1) for k in np.unravel_index(index, frames.batch_shape)]
    sides = dict(zip(axes.batch + axes.solved, [*batch, *box], strict=True))
    return tuple(sides.get(a, slice(0, n)) for a, n in enumerate(axes.shape))


def _most_marked(frames: Frames, overlay: Overlay, like: Box) -> list[Box]:
    """Return the two blocks with the most of a region. The search ends when it has found enough."""
    sides, found = [side.stop - side.start for side in like], list[tuple[int, Box]]()
    counts = [math.ceil(size / side) for size, side in zip(frames.shape, sides, strict=True)]
    for place in patches.spread(frames, sides, counts, frames.count * math.prod(counts)):
        checkpoint()
        box = _in_the_array(frames, *place)
        if marked := int(np.count_nonzero(overlay.within(box))):
            found.append((marked, box))
            if sum(count for count, _ in found) > _MARKED:
                break
    return [box for _, box in sorted(found, key=lambda pair: -pair[0])[:2]]


def noise_level(task: Task, array: Sliceable, axes: Keywords) -> list[float]:
    """Return that of each channel of a `Sample`, given only the keywords for its axes."""
    if axes.get("separate_axis") is not None:
        apart = Separation(array.shape, axes, task.parameters)
        each = (
            noise_level(task, apart.take(array, k), apart.keywords(k)) for k in range(apart.count)
        )
        return [level for (level,) in each]
    sample = Sample.of(task, array, axes)
    return [appraise(task.prior(sample.image, sample.keywords(axes)).frames).noise.level]


def trial(task: Task, array: Sliceable, keywords: Keywords) -> Result:
    """Return the task's trial on a `Sample`, for each channel."""
    if keywords.get("separate_axis") is not None:
        apart = Separation(array.shape, keywords, task.parameters)
        each = {k: trial(task, apart.take(array, k), apart.keywords(k)) for k in range(apart.count)}
        return joined(each, apart, np.zeros(0))
    sample = Sample.of(task, array, keywords)
    with collected():
        return task.trial(sample.image, sample.keywords(keywords) | {"solver": "auto"})
