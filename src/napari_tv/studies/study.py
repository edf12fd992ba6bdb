"""A comparison of MRI methods over sampling patterns, rates and slices."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.sampling import USUAL_PATTERN
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.tasks.running import warm_up
from napari_tv.messages.study import Design, methods_text
from napari_tv.pipeline import scoring
from napari_tv.pipeline.scan_step import ScanStep
from napari_tv.studies import contenders
from napari_tv.studies.contenders import Attempt
from napari_tv.studies.record import ALL_PATTERNS, Pictures, Study
from napari_tv.studies.slices import SourceSlices, Target

_BEARING_ON_SCORES = (findings.SMALL_CENTRE.name, findings.OBLONG_PIXELS.name)


def study(
    source: ArrayLike | KSpace,
    *,
    models: Sequence[str] = ("zero_filled", "rof1", "tgv", "tvdis"),
    patterns: Sequence[str] = ("variable_density",),
    rates: Sequence[float] | float = (0.1, 0.2, 0.3, 0.4),
    seeds: Sequence[int] | int = (0,),
    slices: Sequence[int] | int | None = None,
    plane: Sequence[int] = (-2, -1),
    reference: ArrayLike | None = None,
    within: ArrayLike | str | None = None,
    others: Mapping[str, ArrayLike | Callable[[KSpace], ArrayLike]] | None = None,
    tune: bool = False,
    progress: Callable[[int, int], object] | None = None,
    **keywords: Any,
) -> Study:
    """Undersample a scan or an image in several ways, and score several methods on each.

    Parameters
    ----------
    source
        Cartesian k-space from `napari_tv.io.read_kspace`, whose reconstruction from all samples is
        the reference; or a plane or a stack of planes, which is the reference itself.
    models
        Those of `reconstruct`, and the baselines ``"sense"`` and ``"wavelets"``.
    patterns, rates, seeds
        Every combination is run. The patterns are those of `sampling_mask` and
        `sampling_trajectory`. ``"auto"`` is random lines for a 2-D scan, which can skip nothing
        else, and otherwise variable density.
    slices
        Counted through all separate images of the source. By default the middle one.
    plane
        The two axes of an image's planes.
    reference
        The true image, of all slices or of one. A scan that is undersampled already has NaN for
        scores without it.
    within
        Score only where this mask is true, or within the ``"object"``.
    others
        Other programs by their names: a function from the undersampled `KSpace` to an image, or, if
        there is only one sampling, that image. Each is scaled to the reference by least squares.
    tune
        Give each run the weight with the highest SNR. That takes about eight times as long.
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
    titles = {
        x: contenders.TITLES[checks.choice("model", x, contenders.TITLES)] for x in _each(models)
    }
    parts, others = SourceSlices(source, plane), dict(others or {})
    masks = _masks(source, _each(patterns), _each(rates), _each(seeds))
    numbers = parts.numbers(None if slices is None else _each(slices))
    if not (total := len(numbers) * len(masks) * len(titles)):
        raise InputError("Give at least one model, pattern, rate, seed and slice.")
    if len(numbers) * len(masks) > 1 and not all(map(callable, others.values())):
        raise InputError(
            "Another program's image is of one sampling; keep only its pattern, rate and slice."
        )
    keywords = {"real": not isinstance(source, KSpace)} | keywords
    _warm_up(titles, keywords["real"])

    def samplings() -> Iterator[_Sampling]:
        for index in numbers:
            target = None
            for mask in masks:
                with forecast.portion(0):
                    step = ScanStep(parts[index], RECONSTRUCT, keywords | {"mask": mask})
                    target = target or parts.target(index, step, reference, within)
                yield _Sampling(mask, step, target)

    table = _Table(total, progress, tune=tune)
    for sampling in samplings():
        _, step, target = sampling
        if not all(table.run(method, sampling) for method in titles):
            break
        for name, other in others.items():
            image = other(_zero_where_unmeasured(step.used)) if callable(other) else other
            image = target.scaled(parts.companion(name, image, target.number, step))
            table.add(str(name), Attempt(image), sampling)

    if reference is None:
        best_snr = max(row["SNR"] for row in table.rows)
        table.findings += step.on_the_truth(target.truth if target.is_known else None, best_snr)
    region = "" if within is None else "the object" if isinstance(within, str) else "a mask"
    scan = step.scan if isinstance(source, KSpace) else None
    return table.finished(
        Design(scan, titles, list(others), reference is not None, tune, region, keywords)
    )


def _warm_up(methods: Iterable[str], real: bool) -> None:
    """Run each method on a small example, so that no time in the table includes compiling."""
    for model in set(map(contenders.model_of, methods)):
        with forecast.portion(0):
            warm_up(RECONSTRUCT, np.dtype("float32"), {"model": model, "real": real})


def usual_pattern(source: object) -> str:
    """Return the pattern that suits a source. A 2-D scan can only skip whole lines."""
    return "random_lines" if isinstance(source, KSpace) and len(source.grid) == 2 else USUAL_PATTERN


def _each(values: Any) -> list[Any]:
    """Return several values as a list, and a single one too."""
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def _masks(
    source: object, patterns: list[str], rates: list[float], seeds: list[int]
) -> list[dict[str, Any]]:
    """Return the description of each combination's mask."""
    patterns = [usual_pattern(source) if pattern == "auto" else pattern for pattern in patterns]
    patterns = [checks.choice("pattern", pattern, ALL_PATTERNS) for pattern in patterns]
    if not all(0 < checks.number("rate", rate) <= 1 for rate in rates):
        template = "{@rates} is {rates}; give shares of k-space, above 0 and up to 1."
        raise InputError(Message(template, rates=rates))
    # BART's first dimension is the readout, and so is not the one along which lines are skipped.
    is_readout_first = isinstance(source, KSpace) and source.header.dims[-2:-1] == (0,)
    return [
        {"pattern": pattern, "rate": rate, "seed": seed, "axis": -1 if is_readout_first else -2}
        for pattern, rate, seed in itertools.product(patterns, rates, seeds)
    ]


def _zero_where_unmeasured(scan: KSpace) -> KSpace:
    """Return samples with nothing left of those that a mask has taken away."""
    mask = np.expand_dims(scan.mask, scan.axes_named("C"))
    return replace(scan, data=scan.data * mask)


class _Sampling(NamedTuple):
    """One slice under one mask, and what it is scored against."""

    mask: dict[str, Any]
    step: ScanStep
    target: Target


class _Table:
    """The rows of a study of `total` runs so far, with their pictures and findings."""

    def __init__(
        self, total: int, progress: Callable[[int, int], object] | None, *, tune: bool
    ) -> None:
        self._total = total
        self._progress = progress
        self._tune = tune
        self._done = 0
        self.rows: list[dict[str, Any]] = []
        self.findings: list[Finding] = []
        self._pictures: list[Pictures] = []

    def run(self, method: str, sampling: _Sampling) -> bool:
        """Run one of our methods, and add its row. Return False instead if the user has stopped."""
        checkpoint()
        if self._progress and self._progress(self._done, self._total) is True and self._done:
            return False
        with forecast.portion(1 / self._total):
            if self._tune and sampling.target.is_known:
                attempt = contenders.tuned(sampling.step, method, sampling.target.snr)
            else:
                attempt = contenders.attempt(sampling.step, method)
        self.add(contenders.TITLES[method], attempt, sampling)
        self._done += 1
        return True

    def add(self, title: str, attempt: Attempt, sampling: _Sampling) -> None:
        """Score an attempt, and add its row."""
        mask, step, target = sampling
        self.findings += target.findings
        is_met = mask["pattern"] != "regular_lines" and scoring.is_fully_sampled(step.scan)
        self.rows.append(
            {
                "Model": title,
                "Pattern": ALL_PATTERNS[mask["pattern"]],
                "Rate": mask["rate"] if is_met else round(step.rate(), 3),
                "Seed": mask["seed"],
                "Slice": target.number,
                "Weight": attempt.weight,
                "Wavelets": attempt.has_wavelets,
                **target.scores(attempt.image),
                "Converged": attempt.converged,
                "Seconds": attempt.seconds,
            }
        )
        sampled = np.squeeze(step.on_grid(step.used.mask))
        truth, image, samples = map(_middle_plane, (target.truth, attempt.image, sampled))
        self._pictures.append(Pictures(truth, image, samples, mask["rate"]))
        self.findings += (x for x in attempt.findings if x.kind in _BEARING_ON_SCORES)

    def finished(self, design: Design) -> Study:
        """Return the study, and issue its warnings."""
        found = list({finding.kind: finding for finding in reversed(self.findings)}.values())
        for finding in found:
            if findings.NOT_SCORED.among([finding]):
                warn(InputWarning(finding))
        images: dict[tuple[str, str, float], Array] = {}
        for row, pictures in zip(self.rows, self._pictures, strict=True):
            images.setdefault((row["Model"], row["Pattern"], pictures.rate), pictures.image)
        text = methods_text(design, self.rows, found)
        return Study(self.rows, self._pictures[0].reference, images, self._pictures, found, text)


def _middle_plane(image: Array) -> Array:
    return image if image.ndim == 2 else image[tuple(n // 2 for n in image.shape[:-2])].copy()
