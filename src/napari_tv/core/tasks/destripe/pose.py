"""The problems of destriping, one for each plane. The unknown is the stripes, and not the scene."""

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frame, Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.screening import PADDING
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods.scene import SceneVariation
from napari_tv.core.operators.stripes import Stripe, Stripes
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.penalties import RidgePenalty
from napari_tv.core.tasks.checking import Evidence
from napari_tv.core.tasks.destripe.load import StripedImage, logarithm
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.parts import Part, Parts
from napari_tv.core.tasks.settings import chosen

_MOST_REMOVED = 0.7  # of the image's standard deviation, without a warning; set by hand


class StripedPlanes(Parts):
    """Poses ``½‖λ‖² + weight · TV(plane − g ∗ λ)``; for shadows, on the plane's logarithm."""

    uses_blas = True

    def __init__(self, data: StripedImage, settings: DestripeSettings) -> None:
        frames = data.frames
        super().__init__(np.zeros(frames.axes.shape, frames.dtype), frames.count, frames.samples)
        self._data = data
        self._settings = settings
        self._weight = chosen(settings.weight)
        self._precision = settings.control.precision(frames.precision)
        # For each plane that has any data, the stripes' share of its contrast.
        self._stripe_contrasts: dict[int, float] = {}

    def pose(self, index: int, workers: int = 1) -> Part | None:
        frames, settings = self._data.frames, self._settings
        frames.pass_through(index, self.out)
        out = frames.part(self.out, index)
        plane = out.copy()
        if np.isfinite(plane).any():
            self._stripe_contrasts[index] = 0.0
        frame = self._load(index, plane, workers) if self._weight else None
        if frame is None or frame.is_flat(1):
            return None
        shape = Stripe(chosen(settings.angle), chosen(settings.length), chosen(settings.width))
        stripes = Stripes(shape, frames.shape, self._precision, workers)
        observed = None if frame.missing is None else ~frame.missing
        stencil = self._data.prior.stencil
        scene = SceneVariation(frame.values, stencil, self._weight / frame.scale, observed)

        def store(coefficients: Array) -> None:
            """Write the plane without its stripes, and note their contrast, for `check`."""
            pattern = stripes.forward(coefficients)
            every_third = np.s_[:, ::3, ::3]
            plane_contrast = frame.values[every_third].std() or 1
            self._stripe_contrasts[index] = float(pattern[every_third].std() / plane_contrast)
            out[...] = self._without(plane, pattern * frame.scale)

        return Part(Problem(stripes, scene, RidgePenalty(), workers=workers), store, frame.scale)

    def _load(self, index: int, plane: Array, workers: int) -> Frame | None:
        """Return a plane in the form in which its stripes are added to it."""
        if self._settings.kind != "shadows":
            return self._data.frames.load(index, self._precision, workers=workers)
        logs = logarithm(plane, chosen(self._settings.brightness))
        frames = Frames(logs, Axes.of(plane.shape, None, 0, ()), squeeze=False)
        return frames.load(0, self._precision, workers=workers)

    def _without(self, plane: Array, pattern: Array) -> Array:
        """Return a plane without a pattern of stripes, which is in the plane's units."""
        if self._data.frames.is_complex:
            real, imaginary = np.split(pattern, 2)
            pattern = real + 1j * imaginary
        if self._settings.kind == "shadows":
            return plane * np.exp(-pattern / chosen(self._settings.brightness))
        return plane - pattern

    def evidence(self) -> Evidence:
        return Evidence(self._data.frames, self.out, leaves_only_noise=False)

    def check(self) -> list[Finding]:
        if not self._stripe_contrasts:
            raise self._data.frames.nothing_known()
        self._data.padding.put_back(self.out, PADDING)
        found = self._data.padding.findings()
        removed = np.median(list(self._stripe_contrasts.values()))
        if "weight" in self._settings.was_automatic and removed > _MOST_REMOVED:
            found.insert(0, findings.MOSTLY_STRIPES())
        return found
