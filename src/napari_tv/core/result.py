"""What a task returns, and what it reports on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core import notebook
from napari_tv.core.arrays.labels import AxisLabels
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding, headlines, noise_line, noted
from napari_tv.core.version import __version__
from napari_tv.core.words import counted, listed, number, numbers

if TYPE_CHECKING:
    import xarray

PLANNED = "planned"  # the `Result.stop_reason` of tiles that are not solved yet
_MOST_WEIGHTS = 4  # that a result's line lists


class Record(NamedTuple):
    """One check of convergence.

    Attributes
    ----------
    iteration
        Iterations done on this part.
    objective
        The value being minimised, in the image's units.
    error
        What ``tol`` is compared with: the relative duality gap, or an estimate of it.
    seconds
        Time since the task began to solve.
    part
        Which frame, slice or hole this is.
    """

    iteration: int
    objective: float
    error: float
    seconds: float
    part: int


@dataclass(frozen=True)
class Progress:
    """The argument of ``callback``, which may return True to stop the task.

    Attributes
    ----------
    iteration, objective, error, seconds, part
        As in `Record`.
    parts
        How many parts there are.
    fraction
        An estimate of how much of the task is done, from 0 to 1.
    """

    iteration: int
    objective: float
    error: float
    seconds: float
    part: int
    parts: int
    fraction: float
    _snapshot: Callable[[], Array] = field(repr=False)

    @property
    def data(self) -> Array:
        """A copy of the result so far. Read it during the callback."""
        return self._snapshot()


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A restored array and how it was reached. ``np.asarray(result)`` is `data`.

    Attributes
    ----------
    data
        In the input's shape and units. Double precision stays double; all else is single.
    weight
        The number used, also when ``"auto"`` was asked for. With ``separate_axis``, a tuple of
        one for each channel.
    iterations
        The most that any part took.
    converged
        Whether every part reached the tolerance.
    stop_reason
        ``"converged"``, ``"max_iter"``, ``"stalled"`` or ``"cancelled"``; or ``"planned"``
        for the tiles of `restore`, which are solved only as `data` is read.
    gap
        A proven bound on the relative error of the objective, or None where there is none.
    history
        Every check of convergence.
    parameters
        The keywords that reproduce `data` from the same arrays, ready for JSON.
    noise
        The `findings` on the noise, in a line.
    misfit
        From `reconstruct`: how far the result's k-space is from the measured one at each sample,
        as the root of the sum of squares over coils. From `deblur` under photon noise: the image
        minus the blurred result, in standard deviations of the noise.
    notes
        The other `findings` as sentences, but for most of those that were issued as warnings.
    findings
        What the run found and chose: the noise, the model and why, bad pixels, and doubts.
    noise_level
        The noise's typical standard deviation, or None if it was not measured. With
        ``separate_axis``, a tuple of one for each channel.
    version
        The release of napari-tv that made it.
    psf
        From `deblur`: the PSF that was used, which is the given one at ``psf_scale``, with a sum
        of 1. With ``separate_axis``, a tuple of one for each channel.
    uncertainty
        The expected rms error of each pixel of `data`, in its shape and units; of complex values,
        the distance in the complex plane. None unless it was asked for, or if the run was stopped.
    shifts
        From `denoise`, if it followed the motion: where the scene lies against the first frame, in
        pixels, as (frame, spatial axis). Several series have their batch axes in front.
    """

    data: Array
    weight: Any
    iterations: int
    converged: bool
    stop_reason: str
    gap: float | None
    history: tuple[Record, ...]
    parameters: dict[str, Any]
    noise: str | None = None
    misfit: Array | None = None
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    noise_level: float | tuple[float | None, ...] | None = None
    version: str = __version__
    psf: Array | tuple[Array | None, ...] | None = None
    uncertainty: Array | None = None
    shifts: Array | None = None
    _labels: AxisLabels | None = None
    _excerpt: notebook.Excerpt | None = None

    def to_xarray(self) -> "xarray.DataArray":
        """Return `data` with the input's named axes, coordinates and attributes, if it had any."""
        names = tuple(f"axis_{axis}" for axis in range(self.data.ndim))
        return (self._labels or AxisLabels(names, {}, {})).on(self.data)

    def with_findings(self, found: Sequence[Finding]) -> "Result":
        """Return a copy that has other `findings`, and the `noise` and `notes` that they make."""
        notes = tuple(map(str, noted(found)))
        return replace(self, findings=tuple(found), noise=noise_line(found), notes=notes)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """Return `data`."""
        return np.array(self.data, dtype) if copy else np.asarray(self.data, dtype)

    def __repr__(self) -> str:
        warnings = f", {counted(len(self._warnings), 'warning')}" if self._warnings else ""
        return f"<Result: {self._outcome}{warnings}>"

    def _repr_html_(self) -> str:
        """Return what a notebook shows of it."""
        warnings = self._warnings
        if self.stop_reason in ("max_iter", "stalled"):
            warnings.append("The solver stopped before it had converged; raise max_iter or tol.")
        notes = [words for words in (self.noise, *self.notes) if words and words not in warnings]
        return notebook.page(self._outcome, warnings, notes, self._excerpt)

    @property
    def _warnings(self) -> list[str]:
        """The sentences of those `findings` that are warnings."""
        return [str(finding) for finding in self.findings if finding.level == "warning"]

    @property
    def _outcome(self) -> str:
        """Its shape and type, its model and weight, and how the run ended, in a line."""
        words = [f"{'×'.join(map(str, self.data.shape))} {self.data.dtype}"]
        if model := self.parameters.get("model"):
            words.append(f"model {listed(dict.fromkeys(map(repr, np.ravel(model).tolist())))}")
        if np.size(self.weight) > _MOST_WEIGHTS:
            words.append(f"weights from {number(min(self.weight))} to {number(max(self.weight))}")
        elif self.weight is not None:
            words.append(f"weight {numbers(self.weight)}")
        iterations = counted(self.iterations, "iteration")
        if self.stop_reason == PLANNED:
            words.append("to be solved in tiles as it is read or written")
        elif self.converged:
            words.append(f"converged in {iterations}")
        else:
            words.append(f"not converged ({self.stop_reason}) after {iterations}")
        faults = headlines(self.findings)
        return ", ".join(words) + (f", but {listed(faults)}" if faults else "")
