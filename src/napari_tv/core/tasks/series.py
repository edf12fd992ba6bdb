"""The part of denoising that concerns time: its arguments, and what they leave open."""

from typing import NamedTuple

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.selection import patches
from napari_tv.core.selection.noise import Noise
from napari_tv.core.selection.time import SeriesTrial, Setting
from napari_tv.core.series import jumps
from napari_tv.core.series.coupling import ADAPTIVE, COMPONENTS, PLAIN, TIME_MODELS, TimeModel
from napari_tv.core.tasks.parameters import GREY, Parameter
from napari_tv.core.words import listed

_FEW_COMPONENTS = 0.3  # of all; with fewer, the frames clearly gain from each other
_LEAST_FRAMES = 6
_WATCHED, _WIDEST = 2**22, 192  # samples, and pixels a side, that are searched for jumps
_NAMED = 5

# fmt: off
TIME = (
    Parameter("time_axis", "time", "Use neighbouring frames",
        "The axis of a time lapse or of repeated scans, whose frames are then denoised together; "
        "auto is the one that the file calls time.", None, use="axes"),
    Parameter("time_weight", "number", "Time weight",
        "Larger is steadier from frame to frame, in the image's units; 0 keeps the frames apart.",
        unit=GREY, per_channel=True, pinned=True),
    Parameter("time_model", "choice", "Time model",
        "How the frames help each other. Automatic is plain TV if a time weight is given, and else "
        "the better of the last two.", "auto",
        {"auto": "Automatic", PLAIN.name: "Plain TV in time",
         ADAPTIVE.name: "TV that spares events", COMPONENTS.name: "Principal components"},
        per_channel=True, pinned=True),
)
# fmt: on


class Timing(NamedTuple):
    """The checked ``time_weight`` and ``time_model``; None stands for "auto"."""

    weight: float | None
    model: TimeModel | None

    @classmethod
    def of(cls, axes: Axes, time_weight: object = "auto", time_model: object = "auto") -> "Timing":
        """Check them."""
        weight = checks.number_or_auto("time_weight", time_weight)
        model = TIME_MODELS.get(checks.choice("time_model", time_model, ("auto", *TIME_MODELS)))
        if not axes.time and weight:
            raise InputError("time_weight is given, but no time_axis; say which axis is time.")
        if not axes.time or axes.shape[axes.time[0]] == 1 or weight == 0:
            return cls(0.0, PLAIN)
        return cls(weight, model or (None if weight is None else PLAIN))

    @property
    def ties_frames(self) -> bool:
        """Whether frames may be solved together."""
        return self.weight != 0

    def chosen(
        self, prior: Prior, noise: Noise, weight: float, workers: int, is_typed: bool, factor: float
    ) -> tuple[Setting, list[Finding]]:
        """Return how to solve a series, given the `weight` of its frames alone.

        Unless that `is_typed`, it is chosen anew. Automatic weights are multiplied by `factor`.
        """
        used = Setting(self.model or PLAIN, weight, self.weight or 0.0)
        if not noise.level:
            return used, []
        trial = SeriesTrial(prior, noise, workers)
        if self.weight is None:
            models = [ADAPTIVE] if prior.has_strengths else [COMPONENTS, ADAPTIVE]
            used = trial.best([self.model] if self.model else models, weight, is_fixed=is_typed)
        elif not is_typed:
            used = trial.at(used)
        used = used._replace(
            weight=used.weight * (1 if is_typed else factor),
            time_weight=used.time_weight * (1 if self.weight or is_typed else factor),
        )
        if not used.time_weight:
            return used, [findings.FRAMES_APART()]
        how = findings.FRAMES_TOGETHER(model=used.model.description, time_weight=used.time_weight)
        found = [how, findings.FLASH_KEPT(share=trial.flash_kept(used))]
        return used, found + (_jumps(prior.frames) if self.weight is None else [])


def _jumps(series: Frames) -> list[Finding]:
    """Return the warning about frames that have jumped, judged by the middle of one plane."""
    length, *space = series.shape
    if len(space) < 2:
        return []
    side = min(round((_WATCHED / length) ** 0.5), _WIDEST)
    sides = [length, *[1] * (len(space) - 2), *(min(n, side) for n in space[-2:])]
    sample = patches.cut(series, patches.spread(series, sides, [1] * len(sides), 1))
    if not (jumped := jumps.find(sample[0].mean(axis=0).reshape(length, *sides[-2:]))):
        return []
    named = [*map(str, jumped[:_NAMED]), *[f"{len(jumped) - _NAMED} more"] * (len(jumped) > _NAMED)]
    return [findings.JUMPED_FRAMES(count=len(jumped), frames=listed(named))]


def would_help(prior: Prior, noise: Noise) -> list[Finding]:
    """Return the advice to solve a series together, if that would clearly help."""
    if not noise.level or prior.frames.shape[0] < _LEAST_FRAMES:
        return []
    share = SeriesTrial(prior, noise, 1).kept_share()
    return [findings.FRAMES_ALIKE(components=share)] if share < _FEW_COMPONENTS else []
