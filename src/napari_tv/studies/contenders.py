"""The methods that a study compares: our models, two usual baselines, and other programs."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import collected
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.runtime import forecast
from napari_tv.core.selection import mri
from napari_tv.core.tasks.reconstruct.settings import ZERO_FILLED
from napari_tv.core.tasks.running import run
from napari_tv.core.tasks.settings import given
from napari_tv.pipeline.scan_step import ScanStep

SENSE, WAVELETS = "sense", "wavelets"
TITLES = {ZERO_FILLED.name: ZERO_FILLED.title, SENSE: "SENSE", WAVELETS: "Wavelets"}
TITLES |= {model.name: model.title for model in MODELS.values()}
_REACH = 30.0  # tuning tries weights from so many times less to so many times more
_PRECISION = 0.15  # of the weight's logarithm


class Attempt(NamedTuple):
    """A method's image of some samples. What another program does not tell is NaN or None."""

    image: Array
    weight: float = np.nan
    has_wavelets: bool | None = None
    converged: bool | None = None
    seconds: float = np.nan
    findings: tuple[Finding, ...] = ()


def model_of(method: str) -> str:
    """Return the model that a method is run as. A baseline is one whose own weight is 0."""
    return ROF1.name if method in (SENSE, WAVELETS) else method


def attempt(step: ScanStep, method: str, factor: float = 1.0) -> Attempt:
    """Reconstruct a step's samples by a method, at some factor on its usual weight."""
    began = time.perf_counter()
    scan, settings = step.read()
    changes = _changes(step, method, factor)
    result, _ = run(step.task, step.in_planes(scan), settings.changed(**changes))
    seconds = time.perf_counter() - began
    image = step.shown(step.image_from(result.data), always_magnitude=method == ZERO_FILLED.name)
    own_weight = {SENSE: "damping", WAVELETS: "wavelet_weight"}.get(method)
    return Attempt(
        np.squeeze(image),
        changes[own_weight] if own_weight else result.weight,
        bool(result.parameters["wavelet_weight"]),
        result.converged,
        seconds,
        tuple(result.findings),
    )


def _changes(step: ScanStep, method: str, factor: float) -> dict[str, Any]:
    """Return the settings that make a step's run one of some method."""
    (asked,) = step.read()[1].each
    changes: dict[str, Any] = {"model": model_of(method)}
    if method in (SENSE, WAVELETS):
        quality = mri.assess(step.used)
        changes |= {"weight": 0.0, "wavelet_weight": 0.0}
        if method == WAVELETS:
            return changes | {"wavelet_weight": factor * quality.strength}
        # Wiener's filter for an image and noise that are both white.
        return changes | {"damping": factor * 2 * (quality.noise / (quality.signal or 1)) ** 2}
    if (weight := given(asked.weight)) is not None:
        return changes | {"weight": factor * weight}
    return changes | {"smoothing": factor * asked.smoothing}


def tuned(step: ScanStep, method: str, score: Callable[[Array], float]) -> Attempt:
    """Return the attempt whose image has the highest `score`, of those at several weights."""
    attempts = []

    def loss(log_factor: float) -> float:
        with forecast.portion(0), collected():
            attempts.append(attempt(step, method, float(np.exp(log_factor))))
        return -score(attempts[-1].image)

    if method == ZERO_FILLED.name:
        return attempt(step, method)
    loss(0.0)  # so that tuning never does worse than the usual weight
    reach = np.log(_REACH)
    optimize.minimize_scalar(loss, bounds=(-reach, reach), options={"xatol": _PRECISION})
    return max(attempts, key=lambda tried: score(tried.image))
