"""The expected error of a task's result: the bootstrap on each of its parts."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.result import Result
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.selection.uncertainty.regions import BlockErrors
from napari_tv.core.solvers.driver import Run
from napari_tv.core.tasks.settings import Settings
from napari_tv.core.tasks.task import Task

S = TypeVar("S", bound=Settings)
SHARE_OF_TIME = 0.85  # of a run that asks for it


class Uncertainty(NamedTuple):
    """The expected rms error of each pixel of a result, and a finding on it for each channel."""

    data: Array
    findings: list[Finding]

    def added_to(self, result: Result) -> Result:
        """Return a copy of the result that it belongs to, with these data and findings."""
        result = replace(result, uncertainty=self.data)
        return result.with_findings([*result.findings, *self.findings])


def estimate(task: Task[S, Any], data: Any, settings: S) -> Uncertainty:
    """Return the uncertainty for one channel that is loaded, under settings that are chosen.

    It needs no result, as it makes its own.
    """
    parts = task.pose(data, task.with_noise(data, settings))
    block_errors = [BlockErrors()] * parts.count

    def estimate_part(index: int, workers: int) -> None:
        block_errors[index] = parts.write_uncertainty(index, workers)

    with serial_blas() if parts.uses_blas else nullcontext():
        Run(settings.control, parts.out, parts.count).each(estimate_part, parts.samples)
    expected = np.ascontiguousarray(parts.out.real)
    shares = BlockErrors.total(block_errors).shares()
    return Uncertainty(expected, [findings.UNCERTAINTY(rms=_rms(expected), **shares)])


def _rms(values: Array) -> float:
    """Return the root mean square of the values that are not NaN; 0 if there are none."""
    known = values[np.isfinite(values)]
    largest = float(known.max(initial=0))
    return (
        largest * float(np.mean(np.square(known / largest), dtype=float)) ** 0.5 if largest else 0.0
    )
