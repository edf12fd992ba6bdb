"""The numbers in a widget's table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import napari_tv as tv
from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection.noise import Noise
from napari_tv.core.tasks.task import Words
from napari_tv.core.words import number
from napari_tv.pipeline.roles import Roles

Scores = dict[str, float]
AGAINST_REFERENCE = (
    "the result minus the reference. Red is too bright; a good one is pale all over."
)
_IDLE = 0.25  # of the noise; so small a change is hard to see
_MOST = 2**22  # samples; a larger image is scored on its centre
_LEAST_SIDE = 32  # pixels; four of the largest blocks that `verdict` sums


class Verdict(NamedTuple):
    """What a residual says of its run."""

    words: str
    is_good: bool


def legend(words: Words, *, is_relative: bool) -> str:
    """Return how to read a task's residual, which `is_relative` if it is in units of the noise."""
    return (
        f"{words.legend} It counts standard deviations of the noise."
        if is_relative
        else words.legend
    )


def centre(shape: tuple[int, ...], most: int = _MOST) -> Box:
    """Return the central box that holds at most `most` samples."""
    sides = list(shape)
    while math.prod(sides) > most:
        sides[sides.index(max(sides))] = max(sides) * 3 // 4  # cut a quarter off the longest
    return tuple(
        slice((length - side) // 2, (length + side) // 2)
        for length, side in zip(shape, sides, strict=True)
    )


def against(reference: Array, image: Array, decided: Roles) -> Scores:
    """Return the PSNR, SSIM, SNR and HFEN of an image; of a large one, those of its centre."""
    checkpoint()
    box = centre(image.shape)
    reference = reference[box]
    image = image[box]
    batch_axes = [axis for axis in range(image.ndim) if axis not in decided.space]
    return {
        "PSNR": tv.metrics.psnr(reference, image),
        "SSIM": tv.metrics.ssim(reference, image, batch_axes=batch_axes),
        "SNR": tv.metrics.snr(reference, image),
        "HFEN": tv.metrics.hfen(reference, image, batch_axes=batch_axes),
    }


def of_residual(residual: Array) -> Scores:
    """Return the rms and the largest size of a residual's finite values, if it has any."""
    values = np.abs(residual[centre(residual.shape)]).astype(float)
    values = values[np.isfinite(values)]
    if not len(values):
        return {}
    return {"Residual rms": math.sqrt(np.mean(values**2)), "Residual max": float(values.max())}


def verdict(residual: Array, plane: tuple[int, ...], words: Words, noise: Noise) -> Verdict | None:
    """Say whether a residual looks like noise, or whether the run has changed next to nothing.

    Return None if its `plane` is too small or too blank to tell, or if it holds structure for
    which the task's `words` have no remedy.

    The power in the sums of blocks, over that of the noise's own sums, falls with their size for
    what TV removes of any noise. Lost structure makes it rise.
    """
    if words.idle and of_residual(residual).get("Residual rms", 0) <= _IDLE * noise.level:
        return Verdict(words.idle, is_good=False)
    if len(plane) < 2 or min(residual.shape[axis] for axis in plane) < _LEAST_SIDE:
        return None
    values = np.nan_to_num(np.moveaxis(residual[centre(residual.shape)], plane, (0, 1)))
    values = values / (np.abs(values).max() or 1)

    def power(side: int) -> float:
        """Return the power in the sums of square blocks, over what the noise would give."""
        rows, columns = (n // side for n in values.shape[:2])
        blocks = values[: rows * side, : columns * side].reshape(rows, side, columns, side, -1)
        block_power = float(np.mean(np.abs(blocks.sum(axis=(1, 3))) ** 2, dtype=float)) / side**2
        return block_power / max(noise.strongest.correlation.in_blocks(side), 1)

    if min(values.shape[:2]) < _LEAST_SIDE or not power(1):
        return None
    # The margins are set by hand.
    if power(8) > max(1.2 * power(1), 0.75 * power(4)):
        doubt = f"{words.residual} holds structure; {words.remedy}."
        return Verdict(doubt, is_good=False) if words.remedy else None
    return Verdict(f"{words.residual} looks like noise.", is_good=True)


def weights_in_words(weight: float | Sequence[float]) -> str:
    """Return the weight, or those of several channels, for a status line."""
    weights = list(map(number, np.atleast_1d(weight)))
    return f"{'Weights' if len(weights) > 1 else 'Weight'} {' and '.join(weights)}"
