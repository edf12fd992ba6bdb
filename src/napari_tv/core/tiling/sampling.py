"""One set of automatic numbers for a whole image, found without reading all of it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array, Box, Shape, Sliceable
from napari_tv.core.findings import Finding
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection import patches
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.running import of_channel
from napari_tv.core.tasks.settings import Choice, ImageSettings
from napari_tv.core.tasks.task import AnyImageTask
from napari_tv.core.tasks.windows import Overlay

S = TypeVar("S", bound=ImageSettings)
_READ_WHOLE = 2**24  # samples, about one tile; such an image gets the very numbers of a whole solve
_SAMPLE, _BLOCK = 2**21, 2**18  # samples that are read of a larger one, and in each block
REGIONS = {"noise_region", "psf_region"}  # the overlays that say where to choose
_ENOUGH_MARKED = 2**14  # samples of such a region


def choose(
    task: AnyImageTask, array: Sliceable, settings: ChannelSettings[S]
) -> Choice[ChannelSettings[S]]:
    """Choose the automatic settings of each channel of an image, from a `Sample` of it."""
    settings = task.surveyed(array, settings)
    each: list[S] = []
    findings: list[Finding] = []
    pairs = zip(settings.channels_of(array), settings.each, strict=True)
    for channel, (pixels, asked) in enumerate(pairs):
        choice = Sample.of(task, pixels, asked).choose(task, asked)
        each.append(choice.settings)
        findings += of_channel(choice.findings, channel) if settings.separation else choice.findings
    return Choice(settings.with_each(each), findings)


def overlays_of(
    task: AnyImageTask, array: Sliceable, settings: ImageSettings
) -> dict[str, Overlay]:
    """Return the settings that are arrays and lie on the image, unread."""
    axes = settings.axes(array.shape)
    overlays = {}
    for name in task.inputs_of_kind("overlay"):
        if not isinstance(getattr(settings, name), str | None):
            value = checks.lazy_array(name, getattr(settings, name))
            overlays[name] = Overlay(value, axes.of_companion(name, value.shape, "array"))
    return overlays


class Sample(NamedTuple):
    """An image and its overlays; or of a large one, blocks that are stacked along a new first axis.

    Attributes
    ----------
    axes
        The settings that name axes, as they are for a stack of blocks. Empty for a whole image.
    """

    image: Array
    overlays: dict[str, Array]
    axes: dict[str, Any]

    @classmethod
    def of(cls, task: AnyImageTask, array: Sliceable, settings: ImageSettings) -> "Sample":
        """Read all of a small image, or some blocks from all over a large one.

        Blocks that hold a region that the user has drawn are added, since the others may miss it.
        """
        overlays = overlays_of(task, array, settings)
        if math.prod(array.shape) <= _READ_WHOLE:
            whole = tuple(slice(0, side) for side in array.shape)
            read = {name: overlay.within(whole) for name, overlay in overlays.items()}
            return cls(np.asanyarray(array[whole]), read, {})
        frames = task.prior(array, settings).frames
        places = patches.places(frames, _SAMPLE, _BLOCK)
        if task.needs_whole_frames(settings) and frames.samples <= _READ_WHOLE:
            places = patches.places(frames, max(_SAMPLE, frames.samples), frames.samples)
        boxes = [_in_the_array(frames, *place) for place in places]
        for name in sorted(overlays.keys() & REGIONS):
            _, first_block = places[0]
            sides = tuple(side.stop - side.start for side in first_block)
            boxes += _most_marked(frames, overlays[name], sides)
        blocks = []
        for box in boxes:
            checkpoint()
            blocks.append(np.asanyarray(array[box]).copy())
        stacks = {
            name: np.stack([companion.within(box) for box in boxes])
            for name, companion in overlays.items()
        }
        axes = frames.axes
        # The blocks' new first axis is a batch axis, and moves every other axis up by one.
        stacked_axes = {
            "spacing": axes.spacing,
            "channel_axis": axes.channel[0] + 1 if axes.channel else None,
            "batch_axes": [0, *(axis + 1 for axis in axes.batch)],
        }
        if time := settings.axes(array.shape).time:
            stacked_axes["time_axis"] = time[0] + 1
        return cls(np.ma.stack(blocks), stacks, stacked_axes)

    def in_a_row(self, axis: int) -> "Sample":
        """Return the blocks as one image, side by side along one of the image's axes."""
        if not self.axes:  # a whole image already
            return self
        overlays = {
            name: np.concatenate(list(blocks), axis) for name, blocks in self.overlays.items()
        }
        return Sample(np.ma.concatenate(list(self.image), axis), overlays, {})

    def adapted(self, settings: S) -> S:
        """Return an image's settings with the axes and the overlays of this sample."""
        changes: Any = self.axes | self.overlays
        return replace(settings, is_for_a_sample=bool(self.axes), **changes)

    def choose(self, task: AnyImageTask, settings: S) -> Choice[S]:
        """Choose on this sample, and return the choice as settings for the whole image."""
        adapted = self.adapted(settings)
        choice = task.choose(task.load(self.image, adapted), adapted)
        resolved = replace(choice.settings.applied_to(settings), is_for_a_sample=False)
        if not self.axes:  # the sample is the whole image, so take its axes in checked form
            resolved = replace(resolved, **settings.axes(self.image.shape).parameters)
        return Choice(resolved, choice.findings)


def _in_the_array(frames: Frames, index: int, box: Box) -> Box:
    """Return a block of one frame as a box of the whole array."""
    return frames.in_the_image(index, patches.from_an_even_row(box))


def _most_marked(frames: Frames, overlay: Overlay, sides: Shape) -> list[Box]:
    """Return the two blocks, of some `sides`, with the most pixels of a user's region.

    Blocks are searched all over the image, but only until enough such pixels have been seen.
    """
    marked_boxes: list[tuple[int, Box]] = []
    counts = [math.ceil(size / side) for size, side in zip(frames.shape, sides, strict=True)]
    for place in patches.spread(frames, list(sides), counts, frames.count * math.prod(counts)):
        checkpoint()
        box = _in_the_array(frames, *place)
        if marked := int(np.count_nonzero(overlay.within(box))):
            marked_boxes.append((marked, box))
            if sum(count for count, _ in marked_boxes) > _ENOUGH_MARKED:
                break
    return [box for _, box in sorted(marked_boxes, key=lambda pair: -pair[0])[:2]]
