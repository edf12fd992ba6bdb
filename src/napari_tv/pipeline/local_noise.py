"""The noise at each pixel of an image that has been restored."""

from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection import noise_map, region
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.selection.highlights import with_highlights
from napari_tv.core.selection.noise import Noise
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.settings import ImageSettings, given


class LocalNoise(NamedTuple):
    """The noise of `each` channel of an image, which has some `settings`."""

    each: list[Noise]
    settings: ChannelSettings[Any]

    @classmethod
    def of(
        cls, pixels: Array, settings: ChannelSettings[Any], noise_region: Array | None
    ) -> "LocalNoise":
        """Take the noise that a run has measured, or else measure it; in a region, if marked."""
        channels = settings.channels_of(pixels)
        regions = (
            [None] * len(channels) if noise_region is None else settings.channels_of(noise_region)
        )
        return cls(list(map(_noise_of, channels, settings.each, regions)), settings)

    @property
    def pooled(self) -> Noise:
        """The noise of all channels and colours as one."""
        return Noise(tuple(colour for noise in self.each for colour in noise.channels))

    def deviations(self, pixels: Array, signal: Array) -> Array | None:
        """Return the deviation of `pixels` around their `signal`; None if a channel has none."""
        if not all(colour.typical for colour in self.pooled.channels):
            return None
        deviations = np.empty_like(signal)
        channels = map(self.settings.channels_of, (pixels, signal, deviations))
        for noise, settings, *images in zip(self.each, self.settings.each, *channels, strict=True):
            _write_deviations(noise, settings, *images)
        return deviations


def _write_deviations(
    noise: Noise, settings: ImageSettings, pixels: Array, signal: Array, out: Array
) -> None:
    """Write the standard deviation of one channel's pixels around their signal."""
    if np.iscomplexobj(signal):  # the noise has two parts, and does not follow the signal
        out[...] = noise.level * 2**0.5
        return
    colours = (_colours_first(x, settings.channel_axis) for x in (pixels, signal, out))
    noisy, means, deviations = colours
    for index, colour in enumerate(noise.of_channels(len(means))):
        if not settings.follows_the_noise:
            colour = with_highlights(colour, noisy[index])
        deviations[index] = colour.deviation(means[index])
    if settings.follows_the_noise:
        out *= noise_map.of_image(_frames_of(pixels, settings))


def _frames_of(pixels: Array, settings: ImageSettings) -> Frames:
    return Frames(pixels, settings.axes(pixels.shape).with_time_as_batch(), squeeze=False)


def _colours_first(image: Array, colour_axis: int | None) -> Array:
    """Return a view of an image as (colour, …), also of a grey one."""
    return image[None] if colour_axis is None else np.moveaxis(image, colour_axis, 0)


def _noise_of(pixels: Array, settings: ImageSettings, noise_region: Array | None) -> Noise:
    """Return the noise of one channel's pixels."""
    axes, frames = settings.axes(pixels.shape), _frames_of(pixels, settings)
    if (noise := settings.measured_noise) is not None:
        # Values that wrap around were measured as points on a circle, with two channels each.
        is_of_these_values = len(noise.channels) <= frames.channels
        return noise if is_of_these_values else Noise.white(noise.level)
    if settings.follows_the_noise:
        frames = noise_map.evened(frames)
    noise_mask = region.marked(frames, noise_region)
    appraisal = appraise(frames, None, noise_mask, series=frames.repeats(*axes.time))
    return appraisal.noise.at_level(given(getattr(settings, "noise_level", None)) or None)
