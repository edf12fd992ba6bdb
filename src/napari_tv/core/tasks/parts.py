"""A run as separate problems: a stack's frames, an image's holes, or a scan's slices."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_tv.core.arrays.frames import Frame, Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime.forecast import Checks
from napari_tv.core.selection.uncertainty.bootstrap import Bootstrap
from napari_tv.core.selection.uncertainty.regions import BlockErrors
from napari_tv.core.solvers.solver import Control, Solution
from napari_tv.core.tasks.checking import Evidence


@dataclass(frozen=True)
class Part:
    """One problem, and the way from its solution back to the output.

    Attributes
    ----------
    store
        Writes a solver's image into the output, in the input's units. Progress may call it often.
    scale
        Its square is the factor from the problem's objective to that in the input's units.
    review
        If there is one, it compares the final solution with the measurements.
    """

    problem: AnyProblem
    store: Callable[[Array], None]
    scale: float
    review: Callable[[Solution], None] | None = None


class Parts(ABC):
    """The problems of one run, which are posed one at a time, and the output that they fill.

    Attributes
    ----------
    count, samples
        How many there are, and about how large each is.
    misfit, psf, shifts
        After the run: those of `Result`, if the task has them.
    uses_blas
        Whether solving takes small matrix products, for which BLAS is kept to one thread.
    """

    uses_blas = False

    def __init__(self, out: Array, count: int, samples: int) -> None:
        self.out = out
        self.count = count
        self.samples = samples
        self.misfit: Array | None = None
        self.psf: Array | None = None
        self.shifts: Array | None = None

    @abstractmethod
    def pose(self, index: int, workers: int = 1) -> Part | None:
        """Return one problem. A part that needs no solver is written out, and gives None."""

    def write_uncertainty(self, index: int, workers: int = 1) -> BlockErrors:
        """Write a part's expected rms error into `out`, in the place of its result.

        Return how its errors average out. Only a task with the setting ``uncertainty`` can do this.
        """
        raise NotImplementedError

    def pilot(self, problem: AnyProblem, control: Control) -> Checks | None:
        """Return the errors of a small solve like a problem's, if the time left needs one."""
        return None

    def evidence(self) -> Evidence | None:
        """Return what to compare the output with, once all parts are solved and before `check`."""
        return None

    def outcome(self) -> list[Finding]:
        """Return the task's own measure of a finished run. Previews and tiles are not asked."""
        return []

    def check(self) -> list[Finding]:
        """Finish the output once all parts are solved, and return what is to be said of it."""
        return []


class FrameParts(Parts):
    """One problem for each frame of an image. A frame with nothing to restore is copied."""

    def __init__(self, frames: Frames, control: Control) -> None:
        super().__init__(np.zeros(frames.axes.shape, frames.dtype), frames.count, frames.samples)
        self.frames = frames
        self._precision = control.precision(frames.precision)
        self._has_known_samples = False

    def pose(self, index: int, workers: int = 1) -> Part | None:
        """Load a frame and pose it. One that is unknown or its own solution is copied instead."""
        frame = self.frames.load(index, self._precision, workers=workers)
        if frame is not None:  # None is a frame without a known sample
            self._has_known_samples = True
        if frame is None or self.stays_as_it_is(frame):
            self.frames.pass_through(index, self.out)
            return None
        return self.pose_frame(index, frame, workers)

    def stays_as_it_is(self, frame: Frame) -> bool:
        """Whether a frame is its own solution, as a constant one is."""
        return frame.is_flat(order=1)

    @abstractmethod
    def pose_frame(self, index: int, frame: Frame, workers: int) -> Part | None:
        """Return the problem of a frame that has been loaded."""

    def write_uncertainty(self, index: int, workers: int = 1) -> BlockErrors:
        """Run a frame's `bootstrap`. Missing samples get NaN, and a constant frame gets 0."""
        out = self.frames.part(self.out, index).real
        frame = self.frames.load(index, self._precision, workers=workers)
        if frame is None:
            out[...] = np.nan
            return BlockErrors()
        missing, block_errors = frame.missing, BlockErrors()
        if not frame.is_flat(order=1):
            bootstrap = self.bootstrap(index, frame, workers)
            del frame  # whose values the problem may have copied
            block_errors = bootstrap.write_expected_error(out, len(self.frames.steps))
        if missing is not None:
            out[missing[: len(out)]] = np.nan
        return block_errors

    def bootstrap(self, index: int, frame: Frame, workers: int) -> Bootstrap:
        """Return the bootstrap of a frame that has been loaded."""
        raise NotImplementedError

    def writer(self, index: int, frame: Frame, workers: int) -> Callable[[Array], None]:
        """Return what writes a frame's solution into the output, with NaN where it was missing."""
        return self.frames.writer(frame, self.frames.part(self.out, index), workers)

    def evidence(self) -> Evidence | None:
        return Evidence(self.frames, self.out)

    def check(self) -> list[Finding]:
        """Refuse an image in which no frame had a known sample."""
        if not self._has_known_samples:
            raise self.frames.nothing_known()
        return []
