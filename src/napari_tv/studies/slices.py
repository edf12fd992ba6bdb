"""The slices of a study's source, and what each is scored against."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv import metrics
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import KSpace
from napari_tv.pipeline import scoring
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.scan_step import ScanStep
from napari_tv.studies.record import METRICS

# These are set by hand.
_LEAST_SIDE = 2
_BYTES_A_PIXEL = 400  # of an image's plane, for its solver and its scores
_AIR = 0.1  # of the bright tissue; what is darker and not enclosed is not the object


class Target(NamedTuple):
    """The truth of the slice with some `number`.

    Attributes
    ----------
    truth
        Unless it `is_known`, this is the zero-filled image, and is only to be looked at.
    within
        Where to score, or None for everywhere.
    offset
        The value that stands for no signal.
    """

    number: int
    truth: Array
    is_known: bool
    within: Array | None
    offset: float
    findings: list[Finding]

    def _scored(self, image: Array) -> Array:
        image = image - self.offset if self.offset else image
        return image if self.within is None else np.where(self.within, image, np.nan)

    def snr(self, image: Array) -> float:
        """Return the SNR of an image."""
        return metrics.snr(self._scored(self.truth), self._scored(image))

    def scores(self, image: Array) -> dict[str, float]:
        """Return the `METRICS` of an image; NaN if the truth is not known."""
        if not self.is_known:
            return dict.fromkeys(METRICS, math.nan)
        snr, pair = self.snr(image), (self._scored(self.truth), self._scored(image))
        others = (metric(*pair) for metric in (metrics.psnr, metrics.ssim, metrics.hfen))
        return dict(zip(METRICS, (10 ** (-snr / 20), snr, *others), strict=True))

    def scaled(self, magnitude: Array) -> Array:
        """Return another program's image on the scale of the truth."""
        return scoring.fitted(magnitude, self._scored(self.truth)) + self.offset


class SourceSlices:
    """The separate images of a scan, or the planes of an image along two of its axes."""

    def __init__(self, source: object, plane: Sequence[int]) -> None:
        self._source: Any
        if isinstance(source, KSpace):
            self._source = scan = replace(source.ordered(), time_axis=None)
            self._ndim = len(scan.image_shape)
            self._batch = dict(enumerate(scan.sides(scan.batch_axes)))
            return
        self._source = data = checks.lazy_array("source", source)
        self._ndim = len(data.shape)
        axes = set(checks.axes("plane", plane, self._ndim)) if self._ndim > 1 else set()
        sides = [data.shape[axis] for axis in axes]
        if len(sides) != 2 or min(sides) < _LEAST_SIDE:
            template = "The source has shape {shape}, but a study needs planes of at least {side}²."
            raise InputError(Message(template, shape=tuple(data.shape), side=_LEAST_SIDE))
        checks.memory("source", _BYTES_A_PIXEL * float(math.prod(sides)), "Take a smaller part.")
        self._batch = {axis: n for axis, n in enumerate(data.shape) if axis not in axes}

    def numbers(self, wanted: Sequence[int] | None) -> list[int]:
        """Return the checked numbers of the wanted slices; by default that of the middle one."""
        count = math.prod(self._batch.values())
        for index in wanted or ():
            if checks.whole("slices", index, 0) >= count:
                raise InputError(f"There is no slice {index}; they count from 0 to {count - 1}.")
        return [count // 2] if wanted is None else list(dict.fromkeys(wanted))

    def box(self, index: int) -> Box:
        """Return where a slice lies in the image, or in a scan's image of (*batch, *space)."""
        box = [slice(None)] * self._ndim
        for axis, k in zip(
            self._batch, np.unravel_index(index, tuple(self._batch.values())), strict=True
        ):
            box[axis] = slice(int(k), int(k) + 1)
        return tuple(box)

    def __getitem__(self, index: int) -> Image | KSpace:
        if isinstance(self._source, KSpace):
            return self._source.within(self.box(index)[: len(self._batch)])
        return Image.of(np.asarray(self._source[self.box(index)]).squeeze())

    def companion(self, name: str, given: object, index: int, step: ScanStep) -> Array:
        """Return the magnitudes of an image that goes with all slices or with one, for that one."""
        array = checks.lazy_array(name, given)
        has_slices = len(array.shape) == self._ndim and all(
            array.shape[axis] == length for axis, length in self._batch.items()
        )
        values = np.squeeze(np.asarray(array[self.box(index)] if has_slices else array[...]))
        grid = step.scan.grid
        wanted = step.cropped(np.empty(grid, bool)).shape
        if values.shape not in (grid, wanted):
            raise InputError(f"{name} has shape {tuple(array.shape)}, but a slice has {wanted}.")
        return step.cropped(np.abs(values) if np.iscomplexobj(values) else values)

    def target(self, index: int, step: ScanStep, reference: object, within: object) -> Target:
        """Return what the slice of a step is scored against."""
        found: list[Finding] = []
        truth = (
            step.truth()
            if reference is None
            else self.companion("reference", reference, index, step)
        )
        is_known = truth is not None
        if truth is None or (reference is not None and isinstance(self._source, KSpace)):
            zero_filled = np.squeeze(np.abs(step.zero_filled()))
            truth, found = scoring.on_the_scale_of(
                zero_filled if truth is None else truth, zero_filled
            )
        truth = step.shown(np.squeeze(np.asarray(truth)))
        mask = None
        if isinstance(within, str):
            checks.choice("within", within, ["object"])
            signal = np.nan_to_num(truth - step.offset)
            mask = ndimage.binary_fill_holes(signal > _AIR * np.quantile(signal, 0.99))
        elif within is not None:
            mask = self.companion("within", within, index, step) != 0
        if mask is not None and not mask.any():
            raise InputError(Message("{@within} marks nothing in slice {index}.", index=index))
        return Target(index, truth, is_known, mask, step.offset, found)
