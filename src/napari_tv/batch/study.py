"""A comparison of MRI models over sampling patterns, rates and slices."""

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv import metrics
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.result import Result
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.tasks.reconstruct.settings import ZERO_FILLED
from napari_tv.core.tasks.running import run, warm_up
from napari_tv.io.safety import PathLike
from napari_tv.io.tables import write_csv
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.scan_step import ScanStep, magnitude

METRICS = ("NRMSE", "SNR", "PSNR", "SSIM", "HFEN")
_PATTERNS = PATTERNS | TRAJECTORIES


@dataclass(frozen=True)
class Study:
    """What `study` returns.

    Attributes
    ----------
    rows
        A dict for each run: Model, Pattern, Rate, Seed, Slice, Weight, the metrics (SNR and PSNR
        in dB), Converged and Seconds.
    reference, images
        The first slice's true magnitude, and its results by (model, pattern, rate) with the first
        seed. Of a volume they are the middle plane.
    """

    rows: list[dict[str, Any]]
    reference: Array = field(repr=False)
    images: dict[tuple[str, str, float], Array] = field(repr=False)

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
        self, path: PathLike, *, pattern: str | None = None, rate: float | None = None
    ) -> None:
        """Write a PNG, PDF or SVG: images, a detail, error maps, and each metric against the rate.

        The images are those of one pattern and rate: by default the first, and the lowest.
        """
        from napari_tv.batch import figure

        pattern = _PATTERNS.get(pattern or "", pattern) or self.rows[0]["Pattern"]
        rate = rate or min(row["Rate"] for row in self.rows)
        images = {model: x for (model, *how), x in self.images.items() if how == [pattern, rate]}
        if not images:
            raise InputError(f"The study has no run with {pattern} at a rate of {rate:g}.")
        title = f"{pattern}, {100 * rate:g}% of k-space"
        title += f", slice {index}" if (index := self.rows[0]["Slice"]) else ""
        curves = {metric: self.curves(metric) for metric in METRICS}
        figure.write(Path(path), title, self.reference, images, curves)


def study(
    source: ArrayLike | KSpace,
    *,
    models: Sequence[str] = ("zero_filled", "rof1", "tgv", "tvdis"),
    patterns: Sequence[str] = ("variable_density",),
    rates: Sequence[float] = (0.1, 0.2, 0.3, 0.4),
    seeds: Sequence[int] = (0,),
    slices: Sequence[int] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **keywords: Any,
) -> Study:
    """Undersample a scan or an image in several ways, and score several models on each.

    Parameters
    ----------
    source
        Cartesian k-space from `napari_tv.io.read_kspace`, whose reconstruction from all samples is
        the reference; or a plane or a stack of planes, which is the reference itself.
    models, patterns, rates, seeds
        Every combination is run. The patterns are those of `sampling_mask` and
        `sampling_trajectory`.
    slices
        Counted through all separate images of the source. By default the middle one.
    progress
        Called before each run with the numbers of finished and of all runs. It may return True to
        stop, and keep those.
    **keywords
        Others of `reconstruct`, such as a ``weight``; and for an image, the ``noise`` to add.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np
    >>> found = tv.study(np.pad(np.ones((24, 24)), 20), models=["zero_filled", "rof1"], rates=[0.3])
    >>> [row["Model"] for row in found.rows if row["SNR"] > 30]
    ['ROF1']
    """
    titles = {x: RECONSTRUCT.candidates({"model": x})[0].title for x in models}
    patterns = [checks.choice("pattern", pattern, _PATTERNS) for pattern in patterns]
    if not all(0 < checks.number("rate", rate) <= 1 for rate in rates):
        template = "{@rates} is {rates}; give shares of k-space, above 0 and up to 1."
        raise InputError(Message(template, rates=list(rates)))
    parts = _slices(source, slices)
    samplings = list(itertools.product(parts, patterns, rates, seeds))
    if not (total := len(samplings) * len(titles)):
        raise InputError("Give at least one model, pattern, rate, seed and slice.")
    keywords = {"real": not isinstance(source, KSpace)} | keywords
    rows: list[dict[str, Any]] = []
    truths: dict[int, Array] = {}
    images: dict[tuple[str, str, float], Array] = {}
    for (index, pattern, rate, seed), (model, title) in itertools.product(
        samplings, titles.items()
    ):
        checkpoint()
        if progress and progress(len(rows), total) is True and rows:
            break
        parameters = keywords | {"mask": {"pattern": pattern, "rate": rate, "seed": seed}}
        with forecast.portion(0):
            if model == next(iter(titles)):
                step = ScanStep(parts[index], RECONSTRUCT, parameters)
            if index not in truths:
                truths[index] = magnitude(np.squeeze(np.asarray(step.truth())))
            if len(rows) < len(titles):  # so that no time includes compiling
                example = {"model": model, "real": keywords["real"]}
                warm_up(RECONSTRUCT, np.dtype("float32"), example)
        with forecast.portion(1 / total):
            image, result, seconds = _timed_run(step, model)
        sampling = {"Pattern": _PATTERNS[pattern], "Rate": rate, "Seed": seed, "Slice": index}
        row = {"Model": title, **sampling, "Weight": result.weight, **_scores(truths[index], image)}
        rows.append(row | {"Converged": result.converged, "Seconds": seconds})
        images.setdefault((title, _PATTERNS[pattern], rate), _middle_plane(image))
    return Study(rows, _middle_plane(next(iter(truths.values()))), images)


def _timed_run(step: ScanStep, model: str) -> tuple[Array, Result, float]:
    """Reconstruct a step's samples under a model. Return the image, the result and the seconds."""
    began = time.perf_counter()
    scan, settings = step.read()
    result, _ = run(step.task, step.in_planes(scan), settings.changed(model=model))
    seconds = time.perf_counter() - began
    image = magnitude(np.squeeze(step.placed(result.data)))
    if model == ZERO_FILLED.name:  # which is always shown as a magnitude, even if it is real
        image = np.abs(image)
    return image, result, seconds


def _slices(source: object, wanted: Sequence[int] | None) -> dict[int, Image | KSpace]:
    """Return some slices of the source, by their numbers."""
    if isinstance(source, KSpace):
        scan = replace(source.ordered(), time_axis=None)
        batch = scan.sides(scan.batch_axes)
    else:
        data = checks.lazy_array("source", source)
        batch = tuple(data.shape[:-2])
    count, parts = int(np.prod(batch)), dict[int, Image | KSpace]()
    for index in [count // 2] if wanted is None else wanted:
        if checks.whole("slices", index, 0) >= count:
            raise InputError(f"There is no slice {index}; they count from 0 to {count - 1}.")
        place = tuple(map(int, np.unravel_index(index, batch))) if batch else ()
        if isinstance(source, KSpace):
            parts[index] = scan.within(tuple(slice(k, k + 1) for k in place))
        else:
            parts[index] = Image.of(np.asarray(data[place]))
    return parts


def _scores(truth: Array, image: Array) -> dict[str, float]:
    """Return the `METRICS` of an image against the truth."""
    snr = metrics.snr(truth, image)
    others = (metric(truth, image) for metric in (metrics.psnr, metrics.ssim, metrics.hfen))
    return dict(zip(METRICS, (10 ** (-snr / 20), snr, *others), strict=True))


def _middle_plane(image: Array) -> Array:
    return image[tuple(side // 2 for side in image.shape[:-2])].copy()
