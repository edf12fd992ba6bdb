"""The parts of an input in which its blur is looked for, and those on which it is then checked."""

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.bad_pixels import areas
from napari_tv.core.bad_pixels.screening import SATURATED, BadPixels
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.selection.blind.picture import Picture

# These are set by hand. Sides are in pixels.
LEAST_SIDE = 32
_CORE, _SURROUNDINGS = 512, 1024
_GLANCE = 256  # the side to which a frame is thinned, to find its edges
_MOST_FRAMES = 9
_DARK = 0.25  # of the range of values
_PAINT = 2  # the width of a Gaussian
_PLACE, _LEAST_OF_A_PLACE = 160, 0.6


class Excerpts:
    """Grey parts of an input's planes. A `region` in its shape bounds the search for edges.

    Attributes
    ----------
    surroundings, core
        A picture around the best edges, and the box in it that holds those.
    has_lights_in_the_dark
        Whether that picture is mostly dark, and has burnt-out lights.
    """

    def __init__(self, frames: Frames, bad: BadPixels, region: Array | None) -> None:
        self._frames = frames
        highlight_level = cache(lambda index: areas.highlight_level(frames.channels_of(index)))
        self._everywhere = _Planes(frames, bad, None, highlight_level)
        planes = _Planes(frames, bad, region, highlight_level)
        bounds = {index: planes.bounds(index) for index in planes.to_look_at()}
        found = {index: planes.best_edges(index, box, _CORE) for index, box in bounds.items()}
        index = max(found, key=lambda index: found[index].strength)
        around = tuple(map(around_middle, found[index].box, (_SURROUNDINGS,) * 2, bounds[index]))
        self.surroundings = planes.picture(index, around)
        values = self.surroundings.values
        is_dark = np.median(values) - values.min() < _DARK * np.ptp(values)
        self.has_lights_in_the_dark = is_dark and highlight_level(index) < math.inf
        self.core = tuple(
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(found[index].box, around, strict=True)
        )

    def places(self, scale: float) -> list[Picture]:
        """Return small pictures from the input's corners, at some scale.

        Each is taken from another frame, if there are several.
        """
        frames, planes = self._frames, self._everywhere
        side = round(_PLACE / scale)
        corners = _corners(frames.shape, side)
        count = max(len(corners), min(frames.count, 4))
        if count == 1:  # that would be the picture itself
            return []
        indices = np.linspace(0, frames.count - 1, count).round().astype(int).tolist()
        pictures = [
            planes.picture(index, planes.best_edges(index, corner, side).box)
            for index, corner in zip(indices, itertools.cycle(corners))
        ]
        return [picture.at_scales([scale])[0] for picture in pictures]


def around_middle(span: slice, length: int, bounds: slice) -> slice:
    """Return a span of some length with the middle of another, moved or cut to lie in `bounds`."""
    length = min(length, bounds.stop - bounds.start)
    start = (span.start + span.stop - length) // 2
    start = min(max(start, bounds.start), bounds.stop - length)
    return slice(start, start + length)


def _corners(shape: Shape, side: int) -> list[Box]:
    """Return boxes of at least some side in a plane's corners. A short axis is not cut."""
    spans = []
    for size in shape:
        length = min(max(size // 3, side), size // 2)
        ends = [slice(0, length), slice(size - length, size)]
        spans.append(ends if length >= _LEAST_OF_A_PLACE * side else [slice(0, size)])
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


class _Edges(NamedTuple):
    """A box, and how strong its edges are in the direction in which they are weakest."""

    box: Box
    strength: float


class _Planes:
    """An input's frames in grey, with the pixels that may be used."""

    def __init__(
        self,
        frames: Frames,
        bad: BadPixels,
        region: Array | None,
        highlight_level: Callable[[int], float],
    ) -> None:
        self._frames = frames
        self._bad = bad
        self._region = region
        self._highlight_level = highlight_level  # of the frame with some index

    def to_look_at(self) -> list[int]:
        """Return some frames from all over the input, of those that the region lies on."""
        indices = list(range(self._frames.count))
        if self._region is not None:
            indices = [index for index in indices if self._marked(index).any()]
        if not indices:
            raise InputError(Message("{@psf_region} marks no pixel; draw over some edges."))
        return indices[:: math.ceil(len(indices) / _MOST_FRAMES)]

    def best_edges(self, index: int, bounds: Box, side: int) -> _Edges:
        """Return the box of some side, within a frame's `bounds`, that has the best edges.

        Edges are good if they are strong in every direction: the smaller eigenvalue of their
        structure tensor is large. That counts each gradient by its length and not by the square, so
        that many edges outweigh one glaring one.
        """
        sizes = [span.stop - span.start for span in bounds]
        stride = math.ceil(math.sqrt(math.prod(sizes)) / _GLANCE)
        stride = min(stride, min(sizes) // 2)
        grey, is_usable = self._grey(index, tuple(slice(x.start, x.stop, stride) for x in bounds))
        down, across = np.gradient(np.where(is_usable, grey, np.nan))
        length = np.hypot(down, across) + np.finfo(float).tiny
        products = np.nan_to_num(np.array([down**2, across**2, down * across]) / length)
        window = [max(min(size, side) // stride, 1) for size in sizes]
        yy, xx, xy = ndimage.uniform_filter(products, (1, *window), mode="constant")
        strength = yy + xx - np.hypot(yy - xx, 2 * xy)
        best = np.unravel_index(strength.argmax(), strength.shape)
        middles = (span.start + stride * int(at) for span, at in zip(bounds, best, strict=True))
        core = map(around_middle, (slice(at, at) for at in middles), (side, side), bounds)
        return _Edges(tuple(core), float(strength.max()))

    def picture(self, index: int, box: Box) -> Picture:
        """Return a box of a frame, with values of about 1.

        What is unusable is painted over smoothly, or the sharp rims of lights would mislead.
        """
        grey, is_usable = self._grey(index, box)
        if not is_usable.any():
            grey = np.zeros_like(grey)
        elif not is_usable.all():
            nearest = guesses.filled(grey[None], ~is_usable[None])[0]
            grey = np.where(is_usable, grey, ndimage.gaussian_filter(nearest, _PAINT))
        return Picture.of((grey - grey.min()) / (np.ptp(grey) or 1), is_usable)

    def bounds(self, index: int) -> Box:
        """Return the box around the region in a frame, or else the whole frame."""
        if self._region is None:
            return tuple(slice(0, size) for size in self._frames.shape)
        marked = self._marked(index)
        (bounds,) = ndimage.find_objects(marked.view(np.uint8))
        if min(marked[bounds].shape) < LEAST_SIDE:
            template = "{@psf_region} spans only {shape} pixels; give it at least {least} each way."
            raise InputError(Message(template, shape=marked[bounds].shape, least=LEAST_SIDE))
        return bounds

    def _marked(self, index: int, box: Box = ()) -> Array:
        """Return the region within a box of a frame."""
        assert self._region is not None
        marks = np.nan_to_num(self._frames.part(self._region, index)[:, *box])
        return np.logical_or.reduce(marks != 0)

    def _grey(self, index: int, box: Box) -> tuple[Array, Array]:
        """Return the mean of the colours in a box, with NaN for none, and where it is usable."""
        colours = self._frames.channels_of(index, box)
        grey = np.where(is_known(colours), colours, np.nan).mean(axis=0, dtype=float)
        is_usable = ~np.isnan(grey)
        if self._bad.labels is not None:
            is_usable &= (self._frames.part(self._bad.labels, index)[:, *box] != SATURATED).all(0)
        is_usable &= ~areas.highlights(colours, self._highlight_level(index))
        if self._region is not None:
            is_usable &= self._marked(index, box)
        return grey, is_usable
