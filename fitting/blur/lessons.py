"""A few shots on their way from the coarsest scale to the finest, one step at a time.

Each step starts from the kernels that the network itself made in the last. So it learns to mend
its own mistakes, and yet no gradient has to pass through more than one step.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft

from fitting.blur import cameras
from fitting.blur.cameras import Shot
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.blind import kernels
from napari_tv.core.selection.blind.network import SHAPES
from napari_tv.core.selection.blind.picture import Picture
from napari_tv.core.selection.blind.trial import TrialDeconvolution, laplacian, trial_of

GRID = 64  # the side of the domain on which kernels are compared
_SCALES = [2 ** (-level / 2) for level in range(5, -1, -1)]
_KERNEL_SIDES = (9, 11, 15, 21, 29, 41)
_STEPS = (2, 2, 2, 2, 2, 4)  # at each scale
_BATCHES = ((5, 112), (4, 144), (3, 180), (2, 256))  # so many shots, in crops of this side


class Truth(NamedTuple):
    """What a step is judged by. Spectra are real FFTs on `GRID`², and all is at the step's scale.

    Attributes
    ----------
    transfer, scene_power, noise_power
        The true PSF's transform, and the spectra of the sharp scene and of the noise.
    scene
        Its gradient, as (axis, y, x).
    shape
        The index of the kind of blur.
    """

    transfer: torch.Tensor
    scene_power: torch.Tensor
    noise_power: torch.Tensor
    scene: torch.Tensor
    shape: torch.Tensor


class Lesson(NamedTuple):
    """The inputs of a step as tensors, the truth, and whether this is the original's scale."""

    trial: TrialDeconvolution
    truth: Truth
    is_finest: bool


class Course:
    """Some shots with their kernels so far."""

    def __init__(self, shots: list[Shot], crop: int, random: np.random.Generator) -> None:
        self._shots = shots
        self._crop = crop
        self._random = random
        self._pictures = [Picture.of(x.picture, x.is_usable).at_scales(_SCALES) for x in shots]
        self._scenes = [Picture.of(x.scene, x.is_usable).at_scales(_SCALES) for x in shots]
        self._levels = [level for level, count in enumerate(_STEPS) for _ in range(count)]
        self._kernels = [kernels.point(_KERNEL_SIDES[0])] * len(shots)
        self._enter(0)

    @classmethod
    def of(cls, scenes: list[Array], number: int, random: np.random.Generator) -> "Course":
        """Return new shots of some scenes. The course's `number` sets their count and crop."""
        count, crop = _BATCHES[number % len(_BATCHES)]
        drawn = random.integers(len(scenes), size=count)
        return cls([cameras.any_shot(scenes[index], random) for index in drawn], crop, random)

    @property
    def steps_left(self) -> int:
        """How many lessons it still has."""
        return len(self._levels)

    def lesson(self) -> Lesson:
        """Return the next step's."""
        scale = _SCALES[self._levels[0]]
        trials = [trial_of(*pair, scale) for pair in zip(self._crops, self._kernels, strict=True)]
        tensors = (torch.from_numpy(np.concatenate(arrays)) for arrays in zip(*trials, strict=True))
        return Lesson(TrialDeconvolution(*tensors), self._truth, scale == 1)

    def advance(self, found: Array) -> None:
        """Take the network's kernels as the start of the next step."""
        level = self._levels.pop(0)
        self._kernels = [kernels.centred(kernel, len(kernel)) for kernel in found]
        if self._levels and self._levels[0] != level:
            side = _KERNEL_SIDES[level + 1]
            self._kernels = [kernels.enlarged(kernel, math.sqrt(2), side) for kernel in found]
            self._enter(level + 1)

    def _enter(self, level: int) -> None:
        """Cut the crops at a scale, and work out their truth."""
        self._crops, truths = [], []
        for shot, pictures, scenes in zip(self._shots, self._pictures, self._scenes, strict=True):
            picture, scene = pictures[level], scenes[level]
            side = min(self._crop, len(picture.values) // 2 * 2)
            corners = self._random.integers(len(picture.values) - side + 1, size=(3, 2))
            boxes = [np.s_[top : top + side, left : left + side] for top, left in corners]
            box = max(boxes, key=lambda box, values=scene.values: np.diff(values[box]).var())
            self._crops.append(picture.within(box))
            gradient = np.array(
                [np.diff(scene.values, axis=a, append=0)[box] for a in (0, 1)], "f4"
            )
            gradient[0, -1] = gradient[1, :, -1] = 0
            truths.append(
                (
                    _transfer(shot.psf, _SCALES[level]),
                    _power(gradient),
                    np.full((1, 1), picture.noise**2, "f4"),
                    gradient,
                    SHAPES.index(shot.shape),
                )
            )
        self._truth = Truth(*(torch.from_numpy(np.array(x)) for x in zip(*truths, strict=True)))


def _transfer(psf: Array, scale: float) -> Array:
    """Return a PSF's transform at the frequencies that a smaller copy of its picture has."""
    offsets = (np.arange(len(psf)) - len(psf) // 2) * scale
    down, across = (
        np.exp(-2j * np.pi * np.outer(f(GRID), offsets)) for f in (fft.fftfreq, fft.rfftfreq)
    )
    return (down @ psf @ across.T).astype(np.complex64)


def _power(gradient: Array) -> Array:
    """Return a smooth estimate of a scene's spectrum from its gradient."""
    domain = (gradient.shape[-1] + GRID // 2,) * 2
    periodogram = np.sum(np.abs(fft.rfft2(gradient, domain)) ** 2, axis=0) / gradient[0].size
    lags = fft.fftfreq(GRID, 1 / GRID).astype(int)
    taper = (1 - np.abs(lags) / 16).clip(0)
    correlation = fft.irfft2(periodogram, domain)[np.ix_(lags, lags)] * np.outer(taper, taper)
    power = (fft.rfft2(correlation).real + 1e-9) / (laplacian((GRID, GRID)) + 1e-3)
    power[0, 0] = 0
    return power.astype("f4")
