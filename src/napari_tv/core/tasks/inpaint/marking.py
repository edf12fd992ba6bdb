"""From a mask's description, such as "nan" or "saturated", to the pixels to fill."""

from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.holes import masks, search
from napari_tv.core.message import Message, Phrase
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.inpaint.settings import InpaintSettings
from napari_tv.core.tasks.windows import Window


def halo_for(depth: int) -> int:
    """Return a tile's halo for holes whose deepest pixel is this far from a known one."""
    return 32 + 4 * depth  # set by hand; benchmarks/large.py measures the seams


def with_masks(
    image: Array, settings: ChannelSettings[InpaintSettings], window: Window
) -> ChannelSettings[InpaintSettings]:
    """Return the settings of an image or a tile with each channel's mask as a grown array."""
    first = settings.each[0]
    if isinstance(first.mask, str | None):  # found in all channels at once, by one maximum
        marked = settings.channels_of(masks.found_in(image, first.mask or "nan", window.top))
    else:
        marked = [channel.mask for channel in settings.each]
    each = []
    for channel, pixels, mask in zip(
        settings.each, settings.channels_of(image), marked, strict=True
    ):
        space = channel.axes(pixels.shape).space
        mask = masks.grown(mask, channel.grow, space)
        if window.halo is not None:
            mask = mask | ~is_known(pixels)
            _check_halo(mask, space, window)
        each.append(replace(channel, mask=mask, grow=0))
    is_whole = window.corner is None
    if is_whole and not any(np.any(channel.mask) for channel in each) and is_known(image).all():
        warn(InputWarning("The mask is empty here, so nothing was filled in."))
    return settings.with_each(each)


def _check_halo(mask: Array, space: tuple[int, ...], window: Window) -> None:
    """Warn of a hole that is too deep for a tile's halo, and refuse a tile that is all hole."""
    depth = search.deepest(mask, space)
    if window.halo is None or 2 * depth <= window.halo:
        return
    sentence = Message(
        "A hole near {corner} is too large for the halo of {halo}; {advice}.",
        corner=window.corner,
        halo=window.halo,
        needed=halo_for(depth),
        advice=Phrase.WIDEN_THE_HALO,
    )
    if mask.all(space).any():
        raise InputError(sentence)
    warn(InputWarning(sentence))
