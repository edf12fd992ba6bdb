"""Estimating noise from the flattest blocks of an image.

Blocks of 8×8 pixels go through a DCT. The noise's coefficients are nearly independent of each
other, while texture raises all of a block's together. So half of the coefficients can choose the
flattest blocks, and the other half measure the noise there without bias (after Ponomarenko et
al.). What changes between the flattest blocks and the next flattest is texture, and is taken off.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from napari_tv.core.types import Array
from napari_tv.core.weights.noise import Channel, Grain, Noise

_SIDE = 8
_BINS = 6
_GRAINS = [
    Grain(share, near, near**4 + bend)
    for share in (0.7, 0.9, 0.97, 0.995)
    for near in (0.1, 0.16, 0.22, 0.28, 0.35, 0.42, 0.5, 0.6)
    for bend in (-0.15, -0.08, 0, 0.06)
]
_FEW_LEVELS = 32


class _Basis(NamedTuple):
    """The DCT of a block, without its constant."""

    matrix: Array
    frequency: Array  # from 0 to 1
    odd: Array  # one half of the coefficients, like the black squares of a chessboard
    spectra: Array  # the variance of each coefficient under each of `_GRAINS`


@lru_cache(maxsize=8)
def _basis(height: int, width: int) -> _Basis:
    lines = [fft.dct(np.eye(n), axis=0, norm="ortho") for n in (height, width)]
    order = np.add.outer(np.arange(height), np.arange(width)).ravel()[1:]
    spectra = []
    for grain in _GRAINS:
        lags = np.append(
            np.correlate(grain.kernel, grain.kernel, "full")[4:], np.zeros(max(height, width))
        )
        powers = [np.diag(d @ linalg.toeplitz(lags[: len(d)]) @ d.T) for d in lines]
        spectra.append(1 - grain.share + grain.share * np.outer(*powers).ravel()[1:])
    matrix = np.kron(*lines)[1:].astype(np.float32)
    return _Basis(matrix, order / order.max(), order % 2 == 1, np.array(spectra))


def estimate(patches: Array) -> Noise:
    """Return the noise of (patch, channel, *space), which has NaN where samples are missing."""
    shape = (1, *patches.shape[2:])
    plane = (
        [-2, -1]
        if min(shape[-2:]) >= 4
        else sorted(np.argsort(shape, kind="stable")[-2:] - len(shape))
    )
    planes = np.moveaxis(np.expand_dims(patches, 2), plane, (-2, -1))
    height, width = (
        min(_SIDE * (1 if min(planes.shape[-2:]) >= 4 else 2), n) for n in planes.shape[-2:]
    )
    rows, columns = planes.shape[-2] // height, planes.shape[-1] // width
    channels = []
    for values in planes.swapaxes(0, 1):
        blocks = values[..., : rows * height, : columns * width].reshape(-1, height, columns, width)
        blocks = blocks.swapaxes(1, 2).reshape(-1, height * width)
        channels.append(
            _channel(blocks, _basis(height, width)) if height * width >= 4 else Channel(0.0)
        )
    return Noise(tuple(channels))


def _channel(blocks: Array, basis: _Basis) -> Channel:
    means = blocks.mean(axis=1)
    blocks, means = (x[np.isfinite(means)] for x in (blocks, means))
    unit = float(np.ptp(blocks)) if len(blocks) else 0.0
    if not unit:
        return Channel(0.0)
    centred = ((blocks - means[:, None]) / unit).astype(np.float32)
    energy = np.square(centred @ basis.matrix.T)
    lively = energy.sum(axis=1) > 1e-10
    if not lively.any() or _is_drawing(blocks[lively], means[~lively]):
        return Channel(0.0)
    # Blocks that are mostly saturated would pass for the flattest.
    usable = lively & (np.count_nonzero(blocks == blocks.max(), axis=1) < blocks.shape[1] / 4)
    usable = usable if usable.sum() > lively.sum() / 4 else lively
    # With a few grey levels, the flattest blocks are flat by chance, and texture hardly shows.
    coarse = len(np.unique(blocks[usable, 0])) <= min(_FEW_LEVELS, usable.sum() / 8)
    energy, means = energy[usable], means[usable]
    shape = _growth(energy, means, basis, 1.0 if coarse else 0.3)
    energy /= shape.at(means)[:, None].astype(np.float32)
    level, grain = _spectrum(energy, basis, 0.9 if coarse else 0.1)
    variance = level * unit**2
    return Channel(variance, shape.mean, shape.gain * variance, grain)


def _is_drawing(lively: Array, constants: Array) -> bool:
    """Whether it is flat shapes without noise, so that the lively blocks are only their edges."""
    return len(np.unique(constants)) > 1 and bool(np.mean(lively[:, 1:] == lively[:, :-1]) > 0.7)


def _flattest(energy: Array, chooser: Array, *shares: float) -> list[Array]:
    """Return the mean energies in the first, second... share of the blocks, flattest first."""
    order = np.argsort(energy @ chooser.astype(np.float32))
    ends = np.maximum(np.round(np.cumsum(shares) * len(order)).astype(int), 24)
    groups = [order[a:b] for a, b in zip([0, *ends], ends, strict=False)]
    return [energy[group if len(group) else order].mean(axis=0) for group in groups]


def _growth(energy: Array, means: Array, basis: _Basis, share: float) -> Channel:
    """Return how the variance grows with the signal, as a channel whose variance is 1."""
    flat = Channel(1.0, float(means.mean()))
    if len(means) < 16 * _BINS:
        return flat
    low = basis.frequency < 0.4
    bins = np.array_split(np.argsort(means), _BINS)
    signal = np.array([means[chosen].mean() for chosen in bins]) - flat.mean
    variance = np.array([_flattest(energy[chosen], low, share)[0][~low].mean() for chosen in bins])
    if not np.ptp(signal) or not variance.all():
        return flat
    slope, middle = np.polyfit(signal / np.ptp(signal), variance, 1, w=1 / variance)
    fitted = middle + slope * signal / np.ptp(signal)
    # Texture that is only in some brightnesses gives no straight line, and a slight one no gain.
    straight = np.abs(fitted - variance).max() < 0.25 * np.ptp(fitted)
    if not (straight and middle > 0 and fitted[-1] > 1.6 * fitted[0]):
        return flat
    return flat._replace(gain=float(slope / np.ptp(signal) / middle))


def _spectrum(energy: Array, basis: _Basis, share: float) -> tuple[float, Grain]:
    """Return the noise's variance and grain, from the flattest `share` of the blocks."""
    halves = [_flattest(energy, half, share, 0.4) for half in (basis.odd, ~basis.odd)]
    flattest, flatter = np.where(basis.odd, halves[1], halves[0]) + 1e-30
    bands = np.minimum(basis.frequency * 7, 5).astype(int)
    texture = np.maximum(
        np.bincount(bands, flatter)[bands] / np.bincount(bands, flattest)[bands], 1
    )
    texture = texture if share < 0.5 else np.ones_like(texture)
    power, bare = flattest / np.minimum(texture**0.85, 1.5), flattest / texture
    high, middle = basis.frequency > 0.55, (basis.frequency > 0.2) & (basis.frequency < 0.45)
    if len(energy) < 100 or not middle.any():
        return float(power[high].mean()), Grain()
    # Fine texture leaves a white floor to be seen; correlated noise keeps falling.
    fall = bare[middle].mean() / bare[high].mean()
    last_fall = bare[high].mean() / bare[basis.frequency > 0.75].mean()
    # And noise is the same in every block, so a spectrum that changes much is the scene's own.
    if fall < 1.8 or (fall < 5 and last_fall < fall**0.27) or texture[middle].mean() > 1.8:
        return float(power[high].mean()), Grain()
    # The strong frequencies decide the weight, so they count the most.
    trust = np.sqrt(power) * (basis.frequency > 0.1)
    misfits = np.log(power / basis.spectra)
    levels = np.average(misfits, 1, trust)
    best = int(np.argmin((misfits - levels[:, None]) ** 2 @ trust))
    return float(np.exp(levels[best])), _GRAINS[best]
