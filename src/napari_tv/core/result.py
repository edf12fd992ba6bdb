"""What a task returns, and what it reports on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding, noise_line, noted
from napari_tv.core.version import __version__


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


@dataclass(frozen=True, eq=False)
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
        ``"converged"``, ``"max_iter"``, ``"stalled"`` or ``"cancelled"``.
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

    data: Array = field(repr=False)
    weight: Any
    iterations: int
    converged: bool
    stop_reason: str
    gap: float | None
    history: tuple[Record, ...] = field(repr=False)
    parameters: dict[str, Any] = field(repr=False)
    noise: str | None = None
    misfit: Array | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = field(default=(), repr=False)
    noise_level: float | tuple[float | None, ...] | None = None
    version: str = field(default=__version__, repr=False)
    psf: Array | tuple[Array | None, ...] | None = field(default=None, repr=False)
    uncertainty: Array | None = field(default=None, repr=False)
    shifts: Array | None = field(default=None, repr=False)

    def with_findings(self, found: Sequence[Finding]) -> "Result":
        """Return a copy that has other `findings`, and the `noise` and `notes` that they make."""
        notes = tuple(map(str, noted(found)))
        return replace(self, findings=tuple(found), noise=noise_line(found), notes=notes)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """Return `data`."""
        return np.array(self.data, dtype) if copy else np.asarray(self.data, dtype)
