"""Removing stripes: the task, and its public function."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array, DType
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import running
from napari_tv.core.tasks.destripe.choose import choose
from napari_tv.core.tasks.destripe.load import SOLVER_COPIES, StripedImage
from napari_tv.core.tasks.destripe.pose import planes_for
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.parts import Parts
from napari_tv.core.tasks.settings import Choice, chosen
from napari_tv.core.tasks.task import ImageTask, Title, Words, noisy_square
from napari_tv.core.tasks.windows import Survey

# A tile's halo in pixels: across the stripes, and the most that is added along them. Set by hand.
_HALO_ACROSS, _MOST_ALONG = 48, 384


class DestripeTask(ImageTask[DestripeSettings, StripedImage]):
    """Removing stripes."""

    name = "destripe"
    settings_type = DestripeSettings
    leaves_noise = True
    words = Words(
        "remove stripes",
        "destriped",
        "the stripes that were removed. A good one shows lines, and none of the specimen's shapes.",
    )

    def load(self, image: Any, settings: DestripeSettings) -> StripedImage:
        return StripedImage(image, settings)

    def choose(self, data: StripedImage, settings: DestripeSettings) -> Choice[DestripeSettings]:
        return choose(data, settings)

    def pose(self, data: StripedImage, settings: DestripeSettings) -> Parts:
        return planes_for(data, settings)

    def example(self, dtype: DType, real: bool) -> tuple[Array, dict[str, Any]]:
        return noisy_square(dtype), {"weight": 1, "angle": 90}

    def title(self, arguments: Mapping[str, object]) -> Title:
        return Title("", self.words.participle)

    def copies(self, prior: Prior) -> float:
        return SOLVER_COPIES

    def tile_tol(self, prior: Prior) -> float:
        return 3e-4

    def needs_whole_frames(self, settings: DestripeSettings) -> bool:
        return settings.pattern != "streaks"

    def halo(self, survey: Survey, settings: DestripeSettings) -> list[int]:
        if not settings.weight:
            return [0, 0]
        if self.needs_whole_frames(settings):
            return list(survey.prior.frames.shape)
        angle = math.radians(chosen(settings.angle))
        along = min(2 * chosen(settings.length), _MOST_ALONG)
        return [
            math.ceil(_HALO_ACROSS + along * abs(x)) for x in (math.sin(angle), math.cos(angle))
        ]


DESTRIPE = DestripeTask()
_DEFAULTS: Any = DestripeSettings()


def destripe(
    image: ArrayLike,
    weight: float | str | Sequence[float | str] = _DEFAULTS.weight,
    *,
    pattern: str | Sequence[str] = _DEFAULTS.pattern,
    angle: float | str | Sequence[float | str] = _DEFAULTS.angle,
    length: float | str | Sequence[float | str] = _DEFAULTS.length,
    width: float | str | Sequence[float | str] = _DEFAULTS.width,
    centre: Sequence[float] | str = _DEFAULTS.centre,
    period: float | str | Sequence[float | str] = _DEFAULTS.period,
    flatten: bool = _DEFAULTS.flatten,
    kind: str | Sequence[str] = _DEFAULTS.kind,
    brightness: float | str | Sequence[float | str] = _DEFAULTS.brightness,
    smoothing: float = _DEFAULTS.smoothing,
    model: str = _DEFAULTS.model,
    spacing: Sequence[float] | None = _DEFAULTS.spacing,
    channel_axis: int | str | None = _DEFAULTS.channel_axis,
    separate_axis: int | str | None = None,
    batch_axes: Sequence[int | str] = _DEFAULTS.batch_axes,
    solver: str = _DEFAULTS.solver,
    tol: float = _DEFAULTS.tol,
    max_iter: int | None = _DEFAULTS.max_iter,
    callback: Callback | None = None,
    workers: int | None = _DEFAULTS.workers,
) -> Result:
    """Remove a pattern ``A·λ`` of stripes, by minimising ``½‖λ‖² + weight · TV(image − A·λ)``.

    The noise stays. An image in which no stripes are found comes back as it was.

    Parameters
    ----------
    image
        A plane, or planes along its last two spatial axes, which share their settings. NaN and
        constant padding are left out, and stay.
    weight, smoothing
        Larger removes more. For streaks it is in the image's units; for the other patterns it has
        no unit, and 1 is usual. `smoothing` is a factor on the automatic one.
    pattern
        ``"streaks"`` of any angle and length; ``"lines"``, for faults of whole rows or columns;
        ``"rings"``; or ``"ripple"``, a sine wave. ``"auto"`` finds it, but with a given weight,
        length or width it is ``"streaks"``.
    angle
        The stripes' direction in degrees, anticlockwise on screen from the horizontal.
    length, width
        Those of a streak, in pixels.
    centre
        The row and the column of the rings' centre. Under an automatic weight it is refined.
    period
        The ripple's, in pixels.
    flatten
        Take the pattern for lines, and give them all one background. A true slope goes too.
    kind
        ``"added"``, or ``"shadows"``, which are a gain: the formula then holds for
        ``brightness · log(image)``.
    brightness
        For shadows; by default the image's mean.
    model
        Only ``"rof1"``.
    spacing
        It is checked, but angle, length and width count pixels.
    channel_axis, separate_axis, batch_axes, solver, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np
    >>> lines = np.random.default_rng(0).normal(size=128)
    >>> tv.destripe(np.pad(np.full((64, 64), 9.0), 32) + lines).parameters["angle"]
    90.0
    """
    arguments = dict(locals())
    return running.call(DESTRIPE, arguments.pop("image"), **arguments)
