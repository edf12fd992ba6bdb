"""A study's figure for a paper."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.io.safety import replacing

Curves = Mapping[tuple[str, str], Sequence[tuple[float, float]]]  # by model and pattern

_WIDTH = 10  # inches
# Those of Okabe and Ito, which the colour-blind tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#999999")
_STYLES: Any = ("-o", "--s", ":^", "-.v", "-x", "--+", ":d", "-.p")


class Panels(NamedTuple):
    """The planes of a figure, as they are to be drawn.

    Attributes
    ----------
    images, snrs
        By the methods' names.
    mask, detail
        Where k-space was sampled; and the pixels to enlarge, unless those are to be chosen.
    aspect
        A pixel's height over its width.
    """

    truth: Array
    images: Mapping[str, Array]
    snrs: Mapping[str, float]
    mask: Array
    detail: Array | None
    aspect: float


def write(path: Path, title: str, panels: Panels, curves: Mapping[str, Curves]) -> None:
    """Write the images by their methods, above the curves by their metrics."""
    ending = checks.choice("A figure's ending", path.suffix.lower(), (".png", ".pdf", ".svg"))
    side, (rows, columns) = _WIDTH / (len(panels.images) + 1), panels.truth.shape
    heights = [3 * min(side * panels.aspect * rows / columns, 3) + 0.6, 2.7]
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=heights)
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    upper.suptitle(title)
    # Journals refuse Type 3 fonts, and another program's name is no formula.
    with replacing(path) as draft, rc_context({"pdf.fonttype": 42, "text.parse_math": False}):
        _pictures(upper, panels)
        _plots(lower, curves)
        figure.savefig(draft, format=ending[1:], dpi=300)


def _detail(errors: Array) -> tuple[slice, slice]:
    """Return the quarter of the image, each way, in which the errors are largest."""
    sides = np.maximum(np.array(errors.shape) // 4, 1)
    sums = ndimage.uniform_filter(errors, sides, mode="constant")
    middle = np.unravel_index(sums.argmax(), sums.shape)
    top, left = np.clip(middle - sides // 2, 0, errors.shape - sides)
    return slice(top, top + sides[0]), slice(left, left + sides[1])


def _pictures(figure: Any, panels: Panels) -> None:
    """Draw a column for each image: the whole, a detail, and its error; or else the mask."""
    truth, images, snrs, mask, marked, aspect = panels
    errors = {name: np.abs(image - truth) for name, image in images.items()}
    if marked is None:
        rows, columns = box = _detail(np.min(list(errors.values()), axis=0))
    else:
        rows, columns = box = ndimage.find_objects(marked.astype(int))[0]
    grey = {
        "cmap": "gray",
        "vmin": min(truth.min(), 0),
        "vmax": np.quantile(truth, 0.998),
        "aspect": aspect,
    }
    error_limit = np.median([np.quantile(error, 0.998) for error in errors.values()])
    grid = figure.subplots(3, len(images) + 1, subplot_kw={"xticks": [], "yticks": []})
    for (whole, detail, error), (name, image) in zip(
        grid.T, {"Reference": truth, **images}.items(), strict=True
    ):
        whole.set_title(name)
        whole.imshow(image, **grey)
        corner = columns.start - 0.5, rows.start - 0.5
        whole.add_patch(Rectangle(corner, *truth[box].shape[::-1], fill=False, color="orange"))
        detail.imshow(image[box], interpolation="nearest", **grey)
        if name in errors:
            shown = error.imshow(
                errors[name], cmap="magma", vmin=0, vmax=error_limit, aspect=aspect
            )
            error.set_xlabel("" if np.isnan(snrs[name]) else f"SNR {snrs[name]:.2f} dB")
    grid[2, 0].imshow(mask, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    grid[2, 0].set_xlabel("Samples")
    scale = grid[2, -1].inset_axes((1.03, 0, 0.05, 1))
    figure.colorbar(shown, cax=scale, label="Absolute error", extend="max")


def _plots(figure: Any, curves: Mapping[str, Curves]) -> None:
    """Draw each metric against the rate, in a model's colour and a pattern's line style."""
    keys_by_part = zip(*next(iter(curves.values())), strict=True)
    models, patterns = (list(dict.fromkeys(names)) for names in keys_by_part)
    for plot, (metric, lines) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        for (model, pattern), points in lines.items():
            rates, values = np.transpose(points)
            style = _STYLES[patterns.index(pattern)]
            colour = _COLOURS[models.index(model) % len(_COLOURS)]
            plot.plot(100 * rates, values, style, color=colour, markersize=3, linewidth=1)
        plot.set(xlabel="Rate, %", title=f"{metric}, dB" if "SNR" in metric else metric)
    keys = [Line2D([], [], color=x, label=model) for x, model in zip(cycle(_COLOURS), models)]
    keys += [
        Line2D([], [], linestyle=style[:-1], marker=style[-1], color="black", label=pattern)
        for style, pattern in zip(_STYLES, patterns, strict=False)
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=6, frameon=False)
