"""Deblurring around burnt-out lights that would ring.

A camera bends its tones towards white, and a PSF that was found is never exact. Beside a lamp those
errors are as large as the rest of the scene, and come out as rows of ghosts. A rough first solution
shows which lights do that, since their ripples go far below black, as no scene can. Those lights
are left out of the fit, and keep the input's pixels. The others are sharpened.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frame, is_known
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels import areas
from napari_tv.core.findings import Finding
from napari_tv.core.problem import AnyProblem
from napari_tv.core.solvers.registry import minimise
from napari_tv.core.tasks.deblur.load import BlurredImage
from napari_tv.core.tasks.deblur.pose import GaussianFrames, cropped
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.parts import Part

# These are set by hand.
_ROUGH_TOL = 3e-2
_FAR_BELOW_BLACK = 0.1  # of a frame's range
_FEW_RIPPLES = 5e-4  # of the pixels


class FramesSparingLights(GaussianFrames):
    """Poses deblurring without the lights that would ring."""

    def __init__(self, data: BlurredImage, settings: DeblurSettings) -> None:
        super().__init__(data, settings)
        self._counts: dict[int, int] = {}  # of the pixels spared in each frame

    def pose_frame(self, index: int, frame: Frame, workers: int) -> Part:
        part = super().pose_frame(index, frame, workers)
        spared = self._ringing_lights(index, frame, part.problem)
        if spared is None:
            return part
        self._counts[index] = int(spared.sum())
        missing = np.zeros(frame.values.shape, bool) if frame.missing is None else frame.missing
        part = super().pose_frame(index, replace(frame, missing=missing | spared), workers)

        def store(scene: Array) -> None:
            part.store(scene)
            np.copyto(
                self.frames.part(self.out, index), self.frames.channels_of(index), where=spared
            )

        return replace(part, store=store)

    def _ringing_lights(self, index: int, frame: Frame, problem: AnyProblem) -> Array | None:
        """Return a mask of the lights, with their rims, beside which a trial goes below black."""
        colours = self.frames.channels_of(index)
        lights = areas.highlights(colours, areas.highlight_level(colours))
        if self._psf.size == 1 or not lights.any():
            return None
        if frame.missing is not None:
            lights &= ~frame.missing.any(axis=0)
        control = replace(self._settings.control, tol=_ROUGH_TOL, solver="auto", max_iter=None)
        trial = cropped(minimise(replace(problem, floor=None), control).image, frame)
        is_impossible = _far_below_black(frame.offset + frame.scale * trial, colours)
        lights &= ndimage.maximum_filter(is_impossible, 2 * max(self._psf.shape) + 1)
        return lights if lights.any() else None

    def check(self) -> list[Finding]:
        """Also say how much was spared, and warn of the ripples that are left."""
        found, frames = super().check(), self.frames
        pixels = frames.count * math.prod(frames.shape)
        if self._counts:
            found.append(findings.LIGHTS_SPARED(share=sum(self._counts.values()) / pixels))
        in_ripples = sum(
            np.count_nonzero(_far_below_black(frames.part(self.out, i), frames.channels_of(i)))
            for i in range(frames.count)
        )
        if in_ripples > _FEW_RIPPLES * pixels:
            found.append(findings.RIPPLES())
        return found


def _far_below_black(scene: Array, colours: Array) -> Array:
    """Return a mask of the pixels at which a deblurred frame is darker than any scene can be."""
    known = colours[is_known(colours)]
    if not known.size:
        return np.zeros(scene.shape[1:], bool)
    darkest, brightest = float(known.min()), float(known.max())
    limit = min(darkest, 0) - _FAR_BELOW_BLACK * (brightest - darkest)
    return np.logical_or.reduce(scene < limit)
