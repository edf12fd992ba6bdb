"""What a study has found, and how it is written: as a table, a figure and a methods text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.io.safety import PathLike
from napari_tv.io.tables import write_csv

METRICS = ("NRMSE", "SNR", "PSNR", "SSIM", "HFEN")
ALL_PATTERNS = PATTERNS | TRAJECTORIES


class Pictures(NamedTuple):
    """A row's planes: the truth, the result and the samples, at the `rate` that was asked for."""

    reference: Array
    image: Array
    mask: Array
    rate: float


@dataclass(frozen=True)
class Study:
    """What `study` returns.

    Attributes
    ----------
    rows
        A dict for each run: Model, Pattern, Rate, Seed, Slice, Weight, Wavelets (whether they were
        on), the metrics (SNR and PSNR in dB), Converged and Seconds.
    reference, images
        The first slice's true magnitude, and its results by (model, pattern, rate) with the first
        seed. Of a volume they are the middle plane.
    pictures
        For each row, its ``reference``, ``image`` and ``mask``.
    findings
        What bears on the scores, such as the reference's own noise.
    methods
        A text for a paper's methods, with its references.
    """

    rows: list[dict[str, Any]]
    reference: Array = field(repr=False)
    images: dict[tuple[str, str, float], Array] = field(repr=False)
    pictures: Sequence[Pictures] = field(default=(), repr=False)
    findings: Sequence[Finding] = field(default=(), repr=False)
    methods: str = field(default="", repr=False)

    def curves(self, metric: str) -> dict[tuple[str, str], list[tuple[float, float]]]:
        """Return a metric's mean against the rate, for each model and pattern."""
        checks.choice("metric", metric, (*METRICS, "Seconds"))
        found: dict[tuple[str, str], dict[float, list[float]]] = {}
        for row in self.rows:
            curve = found.setdefault((row["Model"], row["Pattern"]), {})
            curve.setdefault(row["Rate"], []).append(row[metric])
        return {k: [(x, float(np.mean(own[x]))) for x in sorted(own)] for k, own in found.items()}

    def write_csv(self, path: PathLike) -> None:
        """Write the rows."""
        write_csv(Path(path), self.rows)

    def write_figure(
        self,
        path: PathLike,
        *,
        pattern: str | None = None,
        rate: float | None = None,
        detail: Sequence[Sequence[int]] | None = None,
        transposed: bool = False,
        flipped: Sequence[bool] = (False, False),
        aspect: float = 1.0,
    ) -> None:
        """Write a PNG, PDF or SVG: images, a detail, the mask, error maps, and each metric's curve.

        Parameters
        ----------
        pattern, rate
            Those of the images: by default the first, and the lowest.
        detail
            A start and a stop along each axis of the plane. By default, where errors are largest.
        transposed, flipped, aspect
            How the plane is drawn: with its axes swapped; then upside down, and mirrored; and with
            pixels that are so many times as high as they are wide.
        """
        from napari_tv.studies import figure

        pattern = ALL_PATTERNS.get(pattern or "", pattern) or self.rows[0]["Pattern"]
        rates = [row["Rate"] for row in self.rows if row["Pattern"] == pattern]
        rate = rate or min(rates or [self.rows[0]["Rate"]])
        shown: dict[str, int] = {}  # the first row of each model
        for index, row in enumerate(self.rows):
            if row["Pattern"] == pattern and rate in (row["Rate"], self.pictures[index].rate):
                shown.setdefault(row["Model"], index)
        if not shown:
            raise InputError(f"The study has no run with {pattern} at a rate of {rate:g}.")

        def drawn(plane: Array) -> Array:
            return np.flip(plane.T if transposed else plane, tuple(np.flatnonzero(flipped)))

        first = min(shown.values())
        truth, _, mask, _ = self.pictures[first]
        title = f"{pattern}, {100 * self.rows[first]['Rate']:.3g}% of k-space"
        title += f", slice {number}" if (number := self.rows[first]["Slice"]) else ""
        panels = figure.Panels(
            drawn(truth),
            {model: drawn(self.pictures[index].image) for model, index in shown.items()},
            {model: self.rows[index]["SNR"] for model, index in shown.items()},
            drawn(mask),
            None if detail is None else drawn(_marked(detail, truth.shape)),
            aspect,
        )
        figure.write(Path(path), title, panels, {name: self.curves(name) for name in METRICS})


def _marked(detail: Sequence[Sequence[int]], shape: tuple[int, ...]) -> Array:
    """Return the mask of a box in a plane, which must hold at least one of its pixels."""
    mask = np.zeros(shape, bool)
    if np.shape(detail) == (2, 2):
        mask[tuple(slice(max(int(start), 0), max(int(stop), 0)) for start, stop in detail)] = True
    if not mask.any():
        raise InputError(f"detail is {detail}; give (start, stop) for both axes, within {shape}.")
    return mask
