"""The problems of inpainting: one for the box around each group of holes."""

import math
from dataclasses import replace

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Frame, Frames
from napari_tv.core.arrays.types import Array, Box, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.holes import search
from napari_tv.core.holes.start import first_fill
from napari_tv.core.likelihoods.exact import Exact
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.message import Message
from napari_tv.core.operators.identity import Identity
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.runtime import threads
from napari_tv.core.tasks.checking import Evidence
from napari_tv.core.tasks.inpaint.settings import InpaintSettings
from napari_tv.core.tasks.parts import Part, Parts

# With fixed known pixels, any weight gives the same fill. This one suits the paper's schemes.
_NOMINAL_WEIGHT = 0.25


def solver_copies(prior: Prior) -> float:
    """Return how many arrays of a box's size the solver holds."""
    return prior.stencil.copies + 4


class Holes(Parts):
    """Poses the least R that keeps the known pixels; with a weight, it denoises those too.

    The output begins as a copy of the image. A weight, and the paper's schemes, take whole frames.
    """

    def __init__(self, image: Sliceable, settings: InpaintSettings) -> None:
        axes, control = settings.axes(image.shape), settings.control
        self._settings = settings
        self._prior = Prior(settings.candidates[0], image, axes)
        self._frames = frames = self._prior.frames
        self._precision = control.precision(frames.precision)
        checks.memory("image", frames.bytes_needed(0, 0))
        # The mask goes by the caller's axes, and not by those of a model of planes.
        self._mask = Frames(image, axes).alongside("mask", settings.mask)
        out = np.empty(image.shape, frames.dtype)
        self._boxes = self._copy_and_find_boxes(out)
        shapes = (tuple(side.stop - side.start for side in box) for _, box in self._boxes)
        largest = max(shapes, key=math.prod, default=None)
        pixels = math.prod(largest or ())
        at_once = control.at_once(len(self._boxes), pixels)
        checks.memory("image", self._prior.memory(solver_copies(self._prior), at_once, largest))
        super().__init__(out, len(self._boxes), pixels * frames.channels)

    def _copy_and_find_boxes(self, out: Array) -> list[tuple[int, Box]]:
        """Copy the image into `out`, and return each box to solve with the index of its frame."""
        frames, settings, stencil = self._frames, self._settings, self._prior.stencil
        # Auxiliary fields reach farther than the stencil does, though their pull fades fast.
        margin = search.BLOCK if stencil.auxiliaries else 2 * stencil.reach
        at_once = settings.control.at_once(frames.count, frames.samples)
        workers = settings.control.workers // at_once

        def boxes_in(index: int) -> list[Box]:
            source, mask, copy = (frames.part(x, index) for x in (frames.source, self._mask, out))
            boxes = search.copy_and_find(source, mask, copy, margin, workers)
            if settings.weight or (boxes and settings.solver != "auto"):
                return [tuple(slice(0, side) for side in frames.shape)]
            return boxes

        by_frame = threads.spread(boxes_in, range(frames.count), at_once)
        return [(index, box) for index, boxes in enumerate(by_frame) for box in boxes]

    def pose(self, index: int, workers: int = 1) -> Part | None:
        frame_index, box = self._boxes[index]
        frame, missing = self._load(frame_index, box, workers)
        weight = self._settings.weight
        target = self._frames.part(self.out, frame_index)[(slice(None), *box)]

        def store(values: Array) -> None:
            if weight:
                self._frames.restore(frame, values, target, workers)
                return
            restored = np.empty(target.shape, target.dtype)  # the known pixels stay to the last bit
            self._frames.restore(frame, values, restored, workers)
            threads.in_slabs(np.putmask, target, missing[: len(target)], restored, workers=workers)

        if frame.is_flat(1):
            store(frame.values)
            return None
        penalty = StencilPenalty(self._prior.stencil, weight / frame.scale or _NOMINAL_WEIGHT)
        likelihood = (Squares if weight else Exact)(frame.values, ~missing)
        problem = Problem(Identity(), likelihood, penalty, workers=workers)
        # Without a weight, the objective that is reported is R(u) alone.
        scale = frame.scale if weight else (frame.scale / penalty.weight) ** 0.5
        return Part(replace(problem, start=first_fill(problem)), store, scale)

    def evidence(self) -> Evidence | None:
        """Return the known pixels to compare with; None without a weight, when they stay exact."""
        return Evidence(self._frames, self.out, self._mask) if self._settings.weight else None

    def _load(self, index: int, box: Box, workers: int) -> tuple[Frame, Array]:
        """Return a box of a frame, and its samples that are in the mask or have no value."""
        frames = self._frames
        mask = frames.part(self._mask, index)[(slice(None), *box)].astype(bool, copy=False)
        if frames.is_complex:
            mask = np.concatenate([mask, mask])
        frame = frames.load(index, self._precision, box, mask, workers)
        if frame is None or frame.missing is None:
            template = (
                "Every pixel of {which} is in the mask or NaN, so there is nothing to fill it "
                "from; {@mask} is true where pixels are missing."
            )
            which = f"frame {index} of the image" if frames.count > 1 else "the image"
            raise InputError(Message(template, which=which))
        return frame, frame.missing
