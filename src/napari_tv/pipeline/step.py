"""One task on one image or scan: all that files, layers and scripts need to know of running it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import running
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.settings import Choice, Settings
from napari_tv.core.tasks.task import AnyTask
from napari_tv.core.tasks.uncertainty import Uncertainty
from napari_tv.pipeline.image import Image


class Restored(NamedTuple):
    """A finished step: what went into the task, its settings as they were used, and its result."""

    source: Any
    settings: ChannelSettings[Any]
    result: Result


class StepOutput(NamedTuple):
    """A step's result as an image, which may be lazy, with the settings that make it.

    Attributes
    ----------
    passed_on
        The same as the next step of a chain takes it.
    result
        None if the image is lazy, and nothing has been solved yet.
    uncertainty
        Estimates that, and returns it as an image like the result; lazy if that is.
    """

    image: Image
    passed_on: Image
    settings: ChannelSettings[Any]
    result: Result | None
    uncertainty: Callable[[], Image]


class Step(ABC):
    """A recipe's parameters, laid on an input. `chain.step_for` makes the kind that suits.

    Attributes
    ----------
    lacks_time
        Whether it was to take the input's axis of time, and that is a still image.
    """

    lacks_time = False

    def __init__(self, task: AnyTask) -> None:
        self.task = task

    @abstractmethod
    def read(self) -> tuple[Any, ChannelSettings[Any]]:
        """Return the task's input in memory, and its settings as they were asked for."""

    @abstractmethod
    def choose(self) -> Choice[ChannelSettings[Any]]:
        """Return the settings that a run would use, without solving."""

    @abstractmethod
    def memory(self, *, in_tiles: bool = False) -> float:
        """Return about how many bytes a run takes."""

    @abstractmethod
    def image_of(self, data: Array) -> Image:
        """Return a result's pixels as an image that lies where the input does."""

    @abstractmethod
    def output(
        self,
        *,
        tile: int | str | None = None,
        keeps_phase: bool = False,
        callback: Callback | None = None,
    ) -> StepOutput:
        """Return the result for a file: lazily if a `tile` is given and the task can be tiled.

        A complex image becomes its magnitude, unless the file `keeps_phase`.
        """

    def run(
        self,
        callback: Callback | None = None,
        *,
        chosen: Sequence[Settings] = (),
        warm: running.WarmStart | None = None,
        **changes: object,
    ) -> Restored:
        """Choose, solve and check the whole input.

        Parameters
        ----------
        chosen
            Settings for each channel that were chosen before, perhaps on a larger image.
        warm
            Holds the solution to start from, and gets the new one.
        **changes
            Settings to take in the place of the recipe's.
        """
        source, settings = self.read()
        if chosen:
            pairs = zip(chosen, settings.each, strict=True)
            settings = settings.with_each([choice.applied_to(asked) for choice, asked in pairs])
        result, settings = running.run(
            self.task, source, settings.changed(**changes), callback, warm
        )
        return Restored(source, settings, self._for_the_caller(result))

    def uncertainty(self, used: ChannelSettings[Any]) -> Uncertainty:
        """Return how far off each pixel of the result may be, given the settings that it `used`."""
        source, asked = self.read()
        return running.uncertainty_of(self.task, source, asked, used)

    def _for_the_caller(self, result: Result) -> Result:
        """Return the task's result with all that the step itself has to add to it."""
        return result

    def noise_levels(self, result: Result | None) -> list[float]:
        """Return the noise that a run found in each channel; an empty list if any lacks that."""
        reported = None if result is None else result.noise_level
        levels = reported if isinstance(reported, tuple) else (reported,)
        return [] if None in levels else [level or 0.0 for level in levels]

    @property
    def findings(self) -> list[Finding]:
        """What was found in making the task's inputs, such as its PSF."""
        return []
