"""Finding what all channels and tiles share: the scene's motion, and the lines' shift."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Sliceable
from napari_tv.core.selection import patches
from napari_tv.core.series import alignment, two_way
from napari_tv.core.series.motion import Motion
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.denoise.load import NoisyImage
from napari_tv.core.tasks.denoise.movement import frames_of, series_of
from napari_tv.core.tasks.denoise.settings import DenoiseSettings

_PLANES, _SIDE = 4, 256  # in which the shift of the lines is looked for; set by hand


def surveyed(
    image: Sliceable, settings: ChannelSettings[DenoiseSettings]
) -> ChannelSettings[DenoiseSettings]:
    """Return the settings with the lines' shift, and with the motion if that is to be followed."""
    first, channels = settings.each[0], settings.channels_of(image)
    seen = [x for array in first.fellows or [image] for x in settings.channels_of(array)]
    has_open_weight = any(channel.weight == "auto" for channel in settings.each)
    if first.line_shift == "auto" and has_open_weight and first.follow_motion is not False:
        shift = 0.0 if first.period else _line_shift([frames_of(x, first) for x in seen])
        settings = settings.changed(seen_line_shift=shift)
    if not any(channel.looks_for_motion for channel in settings.each):
        return settings
    motion = Motion.of([series_of(channel, first) for channel in seen])
    if not (motion.helps or first.follow_motion is True or first.stabilise):
        return settings
    return settings.with_each(
        [
            replace(own, motion=motion, still_excerpt=partial(_still_excerpt, channel, own, motion))
            for channel, own in zip(channels, settings.each, strict=True)
        ]
    )


def _still_excerpt(image: Sliceable, settings: DenoiseSettings, motion: Motion) -> Frames:
    """Return some frames of one channel, without hot pixels, in the part that all of them show."""
    box, shifts = motion.excerpt(series_of(image, settings))
    alone = replace(settings, window=box, guide=None, regions=None, noise_region=None)
    part = NoisyImage(np.asanyarray(image[box]), alone)
    workers = settings.control.workers
    series = series_of(part.bad.remaining_hot(workers).cleaned, settings)
    values = series.channels_of(0).astype(series.precision)
    values[~is_known(values)] = np.nan
    moved = alignment.steadied(values, shifts, workers)
    common = alignment.seen_by_all(shifts, series.shape[1:])
    moved = moved[:, :, *common]
    is_planar = settings.candidates[-1].planar
    return Frames(moved, Axes.of(moved.shape, None, 0, [1]), squeeze=not is_planar)


def _line_shift(channels: list[Frames]) -> float:
    """Return the shift of every other line that a few planes of some channels show."""
    frames = channels[0]
    if frames.is_complex or len(frames.shape) < 2:
        return 0.0
    sides = [1] * (len(frames.shape) - 2) + [min(size, _SIDE) for size in frames.shape[-2:]]
    counts = [size // side for size, side in zip(frames.shape, sides, strict=True)]
    planes = [
        channel.read(index, patches.from_an_even_row(box)).mean(axis=0, dtype=float)
        for index, box in patches.spread(frames, sides, counts, _PLANES)
        for channel in channels
    ]
    stack = np.reshape(planes, (-1, *sides[-2:]))
    return two_way.line_shift(np.where(is_known(stack), stack, np.nan))
