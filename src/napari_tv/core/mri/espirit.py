"""Coil sensitivities by ESPIRiT (Uecker et al. 2014).

The centre of k-space gives a small matrix at each pixel, whose eigenvectors with an eigenvalue of
1 are the sensitivities. There are two where the object is wider than the field of view.
"""

import math
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.mri import coils
from napari_tv.core.runtime.jit import kernel
from napari_tv.core.runtime.threads import checkpoint, spans, spread

_KERNEL = 6
_SIGNAL = 0.02  # singular values above this share of the largest span the signal
_NOISE = 2.5  # and for a second set, only those above this many times the median
_POWER_STEPS = 8
_FADE = (0.8, 0.95)  # the eigenvalues between which a second set comes in
_NEAR_ONE = (0.9, 0.98)  # and those between which a pixel starts to count as folded
_FOLDED = 0.007  # the share of the signal that must lie where there are two sets
_PROBES = 1000  # pixels at which that is judged


def espirit(block: Array, shape: Shape, sets: int | None, *, real: bool, workers: int = 1) -> Array:
    """Return maps of (set, coil, *shape) from a fully sampled centre of (coil, *sides).

    The first set has unit length. With `real` it takes the image's phase too, so that what
    remains of that is real. With None for `sets`, there is a second one if the data need it.
    """
    strengths, basis = _patterns(block)
    sides, largest = _window(block), strengths[0]
    clear = basis[strengths > max(_SIGNAL * largest, _NOISE * np.median(strengths))]
    if sets is None:
        sets = 1 + (
            not real and len(clear) and folded_share(block, _convolution(clear, sides)) > _FOLDED
        )
    signal = clear if sets > 1 and len(clear) else basis[strengths > _SIGNAL * largest]
    kernels = _convolution(signal, sides).astype(block.dtype)
    blurred = _blurred(block, shape)
    mixes = coils.principal(block.reshape(len(block), -1), sets).astype(block.dtype)
    maps = np.empty((sets, *blurred.shape), block.dtype)
    maps[0] = _unit(blurred)  # already near the leading eigenvector
    waves = _waves(kernels, shape)

    def solve(rows: tuple[int, int]) -> None:
        checkpoint()
        own = maps[:, :, slice(*rows)]
        matrices = _matrices(kernels, [waves[0][slice(*rows)], *waves[1:]])
        found = [_leading(matrices, own[0].reshape(len(block), -1))]
        if sets > 1:
            found.append(_second(matrices, found[0], mixes[1]))
        own[...] = np.reshape(found, own.shape)

    spread(solve, spans(shape[0], math.ceil(blurred.size * len(block) / 2**17)), workers)
    if real:
        turn = np.sum(maps[0].conj() * blurred, axis=0)
    else:
        turn = np.tensordot(mixes[0], maps[0], 1).conj()
    maps[0] *= np.where(turn == 0, 1, _unit(turn[None])[0])
    return maps


def folded_share(block: Array, kernels: Array) -> float:
    """Return the share of the signal's energy at pixels with a second eigenvalue near 1."""
    side = round(_PROBES ** (1 / (block.ndim - 1)))
    shape = tuple(side if n > 1 else 1 for n in block.shape[1:])
    matrices = _matrices(kernels, _waves(kernels, shape))
    second = np.linalg.eigvalsh(matrices.transpose(2, 0, 1))[:, -2]
    energy = np.sum(np.abs(_blurred(block, shape)) ** 2, axis=0).ravel()
    return float(np.sum(energy * _ramp(second, *_NEAR_ONE)) / energy.sum())


def _window(block: Array) -> Shape:
    return tuple(min(_KERNEL if block.ndim < 4 else 4, (n + 1) // 2) for n in block.shape[1:])


def _patterns(block: Array) -> tuple[Array, Array]:
    """Return the singular values and vectors of the centre's windows, the strongest first."""
    space = tuple(range(1, block.ndim))
    windows = np.moveaxis(sliding_window_view(block, _window(block), space), 0, len(space))
    rows = windows.reshape(-1, len(block) * math.prod(_window(block)))
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    return np.sqrt(powers[::-1].clip(0))[: len(rows)], vectors.T[::-1][: len(rows)]


def _convolution(basis: Array, sides: Shape) -> Array:
    """Return the convolution, (coil, coil, *offset), that projects k-space onto some patterns."""
    count = basis.shape[1] // math.prod(sides)
    projector = (basis.T @ basis.conj()).reshape(count, *sides, count, *sides)
    kernels = np.zeros((count, count, *(2 * n - 1 for n in sides)), complex)
    for at in np.ndindex(*sides):
        place = tuple(slice(n - 1 - k, 2 * n - 1 - k) for n, k in zip(sides, at, strict=True))
        kernels[(..., *place)] += np.moveaxis(projector[(..., *at)], -1, 1)  # type: ignore[arg-type]
    return kernels / math.prod(sides)


def _blurred(block: Array, shape: Shape) -> Array:
    window = reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in block.shape[1:]])
    images = block * window.astype(block.real.dtype)
    for wave in _waves(block[None], shape):
        images = np.tensordot(images, wave, (1, 1))
    return images


def _waves(kernels: Array, shape: Shape) -> list[Array]:
    """Return for each axis the matrix from a few centred frequencies to the pixels."""
    phases = (
        np.outer(np.arange(n) - n // 2, np.arange(k) - k // 2) / n
        for n, k in zip(shape, kernels.shape[2:], strict=True)
    )
    return [np.exp(2j * np.pi * phase).astype(kernels.dtype) for phase in phases]


def _matrices(kernels: Array, waves: list[Array]) -> Array:
    """Return (coil, coil, pixel)."""
    for wave in waves:
        kernels = np.tensordot(kernels, wave, (2, 1))
    return kernels.reshape(*kernels.shape[:2], -1)


@kernel
def _multiply(matrices: Array, vectors: Array, out: Array) -> None:
    for a in range(len(out)):
        for b in range(len(out)):
            row, entries, values = out[a], matrices[a, b], vectors[b]
            for i in range(len(row)):
                row[i] += entries[i] * values[i]


def _times(matrices: Array, vectors: Array) -> Array:
    _multiply(
        matrices, np.ascontiguousarray(vectors), out := np.zeros(vectors.shape, vectors.dtype)
    )
    return out


def _leading(matrices: Array, vectors: Array) -> Array:
    for _ in range(_POWER_STEPS):
        vectors = _times(matrices, vectors)
    return _unit(vectors)


def _second(matrices: Array, first: Array, mix: Array) -> Array:
    """Return the leading eigenvectors at right angles to the first, faded by their eigenvalues."""
    vectors = np.broadcast_to(mix.conj()[:, None], first.shape)
    for _ in range(2 * _POWER_STEPS):
        vectors = _times(matrices, vectors)
        vectors = _unit(vectors - first * np.sum(first.conj() * vectors, axis=0))
    return vectors * _ramp(np.sum(vectors.conj() * _times(matrices, vectors), axis=0).real, *_FADE)


def _ramp(values: Array, low: float, high: float) -> Array:
    return np.clip((values - low) / (high - low), 0, 1)


def _unit(vectors: Array) -> Array:
    """Return vectors of length 1 or 0. They are scaled first, as their squares may underflow."""
    vectors = vectors / np.maximum(np.abs(vectors).max(axis=0), 1e-30)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-15)
