"""Recognising the air in a magnitude image, whose values follow Rayleigh's distribution."""

import math

import numpy as np

from napari_tv.core.arrays.types import Array

_SIDE = 8
_MEAN = math.sqrt(math.pi / 2)  # over the noise of the real part
_SPREAD = math.sqrt(4 / math.pi - 1)  # the standard deviation over the mean


def rayleigh_level(sample: Array) -> float | None:
    """Return the noise of the real part, if the darkest blocks of (…, y, x) look like air."""
    return _air(_blocks(sample))


def _air(blocks: Array) -> float | None:
    if len(blocks) < 16 or blocks.min() < 0:
        return None
    means = blocks.mean(axis=1)
    middle = np.quantile(means, 0.03, method="lower")
    for _ in range(8):  # to the nearest peak of the histogram
        middle = means[is_air := np.abs(means - middle) <= 0.15 * middle].mean()
    spread = np.median(blocks[is_air].std(axis=1, ddof=1)) / middle
    if is_air.sum() < max(8, 0.03 * len(blocks)) or not -0.12 < spread / _SPREAD - 1 < 0.06:
        return None
    return float(middle / _MEAN)


def looks_rician(sample: Array) -> bool:
    """Whether there is air, and tissue with that noise. Photons and speckle have more there."""
    if not (air := _air(blocks := _blocks(sample))):
        return False
    tissue = blocks[blocks.mean(axis=1) > 3 * air].reshape(-1, _SIDE, _SIDE)
    if len(tissue) < max(8, 0.03 * len(blocks)):
        return False

    def finest(squares: Array) -> Array:
        return np.diff(np.diff(squares, axis=1), axis=2).std(axis=(1, 2))

    quiet = blocks[blocks.mean(axis=1) < 1.5 * air].reshape(-1, _SIDE, _SIDE)
    return bool(1 < np.quantile(finest(tissue), 0.25) / np.median(finest(quiet)) < 2.4)


def _blocks(sample: Array) -> Array:
    """Return the blocks that are complete and not masked, as rows."""
    rows, columns = (n // _SIDE for n in sample.shape[-2:])
    if not rows * columns:
        return np.zeros((0, _SIDE**2))
    strips = sample[..., : rows * _SIDE, : columns * _SIDE].reshape(-1, _SIDE, columns, _SIDE)
    blocks = strips.swapaxes(1, 2).reshape(-1, _SIDE**2)
    return blocks[np.isfinite(blocks).all(axis=1) & ((blocks == 0).mean(axis=1) < 0.2)]
