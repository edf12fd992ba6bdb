"""How a result shows itself in a notebook: its outcome, its warnings, and a before and after."""

import base64
import html
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Box

_SIDE = 256  # pixels, of the part that is shown
_SHOWN_SIDE = 300  # of its picture, on the page
_MOST_CHANNELS = 4
_PLACES = 5  # along each side, among which the part is chosen
_CLIPPED = 0.5  # percent of the pixels, at each end of the grey scale


class Excerpt(NamedTuple):
    """A small part of an image before and after, as (channel, row, column, colour).

    There is no `before` if the input was no image.
    """

    before: Array | None
    after: Array
    is_whole: bool

    @classmethod
    def of(
        cls,
        source: Any,
        restored: Array,
        space: Sequence[int],
        colour: Sequence[int] = (),
        channel: Sequence[int] = (),
    ) -> "Excerpt | None":
        """Cut the liveliest square from the middle plane. A line has none.

        `space` are the spatial axes. `colour` and `channel` each hold that axis, if there is one.
        """
        if len(space) < 2:
            return None
        box = [slice(length // 2, length // 2 + 1) for length in restored.shape]
        for axis in (*channel, *colour):
            box[axis] = slice(_MOST_CHANNELS if axis in channel else 3)
        rows, columns = space[-2:]
        box[rows] = box[columns] = slice(None)
        kept = [*channel, rows, columns, *colour]

        def arranged(part: Array) -> Array:
            """Return a part that was cut by the box as (channel, row, column, colour)."""
            lengths = [part.shape[axis] for axis in kept]
            shape = [1] * (not channel) + lengths + [1] * (not colour)
            return np.moveaxis(part, kept, range(len(kept))).reshape(shape)

        box[rows], box[columns] = _liveliest(arranged(restored[tuple(box)]))
        after = arranged(restored[tuple(box)]).copy()
        before = None if source is None else arranged(np.array(source[tuple(box)]))
        return cls(before, after, after.size == restored.size)


def _liveliest(planes: Array) -> Box:
    """Return the rows and columns of the square in which some planes vary most."""

    def sides(length: int) -> list[slice]:
        starts = np.unique(np.linspace(0, max(length - _SIDE, 0), _PLACES).astype(int))
        return [slice(start, min(start + _SIDE, length)) for start in starts.tolist()]

    def variation(square: Box) -> float:
        sample = planes[:, square[0], square[1]][:, ::8, ::8]
        sample = sample[np.isfinite(sample)]
        return float(np.abs(sample - sample.mean(dtype=complex)).mean()) if sample.size else 0.0

    squares = [
        (rows, columns) for rows in sides(planes.shape[1]) for columns in sides(planes.shape[2])
    ]
    return squares[0] if len(squares) == 1 else max(squares, key=variation)


def page(
    outcome: str, warnings: Sequence[str], notes: Sequence[str], excerpt: Excerpt | None
) -> str:
    """Return HTML with a result's outcome, then its warnings and pictures, and its notes folded."""
    parts = [f"<p><b>{html.escape(outcome)}</b></p>"]
    style = "border-left: 3px solid #d98e04; padding-left: 0.5em"
    parts += [f'<p style="{style}">Warning: {html.escape(words)}</p>' for words in warnings]
    if excerpt is not None:
        parts.append(_pictures(excerpt))
    if notes:
        items = "".join(f"<li>{html.escape(words)}</li>" for words in notes)
        parts.append(f"<details><summary>Notes</summary><ul>{items}</ul></details>")
    return f"<div>{''.join(parts)}</div>"


def _pictures(excerpt: Excerpt) -> str:
    """Return a table with a row for each channel: its before and after on one grey scale."""
    rows = []
    for channel, after in enumerate(excerpt.after):
        planes = {"Result": after}
        if excerpt.before is not None:
            planes = {"Before": excerpt.before[channel], "After": after}
        planes = {title: _real(plane) for title, plane in planes.items()}
        limits = _limits(list(planes.values()))
        suffix = f", channel {channel}" if len(excerpt.after) > 1 else ""
        figures = "".join(_figure(title + suffix, plane, limits) for title, plane in planes.items())
        rows.append(f"<tr>{figures}</tr>")
    legend = "" if excerpt.is_whole else "<small>A part of the image.</small>"
    return f"<table>{''.join(rows)}</table>{legend}"


def _real(plane: Array) -> Array:
    """Return a plane as floats: complex values by their magnitude, and two colours as the first."""
    plane = np.abs(plane) if np.iscomplexobj(plane) else plane
    return np.asarray(plane if plane.shape[-1] == 3 else plane[..., 0], float)


def _limits(planes: list[Array]) -> tuple[float, float]:
    """Return the values that are shown as black and white, which hold nearly all of some planes."""
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values, (_CLIPPED, 100 - _CLIPPED))
    if low == high:
        low, high = values.min(), values.max()
    return float(low), float(high if high > low else low + 1)


def _figure(title: str, plane: Array, limits: tuple[float, float]) -> str:
    """Return a table's cell with a picture and its title. It holds the PNG itself."""
    from PIL import Image

    low, high = limits
    levels = np.nan_to_num((plane - low) / (high - low)).clip(0, 1) * 255
    zoom = max(_SHOWN_SIDE // max(plane.shape[:2]), 1)
    levels = levels.round().astype(np.uint8).repeat(zoom, axis=0).repeat(zoom, axis=1)
    png = io.BytesIO()
    Image.fromarray(levels).save(png, "png")
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<td style="text-align: left">{title}<br><img alt="{title}" src="{source}"></td>'
