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

# The constants in this file were set by hand.
_KERNEL = 6  # the side of the window that slides over a plane's centre
_KERNEL_3D = 4  # and over a volume's
_SIGNAL = 0.02  # singular values above this share of the largest span the signal
_NOISE = 2.5  # and for a second set, only those above this many times the median
_POWER_STEPS = 8  # of the power iteration for the first set; the second takes twice as many
_FADE = (0.8, 0.95)  # the eigenvalues between which a second set comes in
_NEAR_ONE = (0.9, 0.98)  # and those between which a pixel starts to count as folded
_FOLDED = 0.007  # the share of the signal that must lie where there are two sets
_PROBES = 1000  # pixels at which that is judged


def espirit(block: Array, shape: Shape, sets: int | None, *, real: bool, workers: int = 1) -> Array:
    """Return maps of (set, coil, *shape) from a fully sampled centre of (coil, *sides).

    The first set has unit length. With `real` it takes the image's phase too, so that what
    remains of that is real. With None for `sets`, there is a second one if the data need it.
    """
    kernels, sets = _signal_kernels(block, sets, real=real)
    blurred = _blurred(block, shape)
    mixes = coils.principal(block.reshape(len(block), -1), sets).astype(block.dtype)
    maps = np.empty((sets, *blurred.shape), block.dtype)
    maps[0] = _unit(blurred)  # already near the leading eigenvector
    waves = _waves(kernels, shape)

    def solve(rows: tuple[int, int]) -> None:
        checkpoint()
        band = maps[:, :, slice(*rows)]
        matrices = _matrices(kernels, [waves[0][slice(*rows)], *waves[1:]])
        eigenvectors = [_leading(matrices, band[0].reshape(len(block), -1))]
        if len(maps) > 1:
            eigenvectors.append(_second(matrices, eigenvectors[0], mixes[1]))
        band[...] = np.reshape(eigenvectors, band.shape)

    band_count = math.ceil(blurred.size * len(block) / 2**17)  # so that the matrices stay in cache
    spread(solve, spans(shape[0], band_count), workers)

    # An eigenvector's phase is free: it takes the image's, or that of the strongest mix of coils.
    if real:
        phase = np.sum(maps[0].conj() * blurred, axis=0)
    else:
        phase = np.tensordot(mixes[0], maps[0], 1).conj()
    maps[0] *= np.where(phase == 0, 1, _unit(phase[None])[0])
    return maps


def _signal_kernels(block: Array, sets: int | None, *, real: bool) -> tuple[Array, int]:
    """Return the convolution that projects k-space onto the signal, and the number of sets.

    With None for `sets`, there are two if enough of the signal is folded and it is not `real`.
    """
    singular_values, basis = _patterns(block)
    window = _window(block)
    threshold = _SIGNAL * singular_values[0]
    above_noise = basis[singular_values > max(threshold, _NOISE * np.median(singular_values))]
    if sets is None:
        sets = 1
        may_fold = not real and len(above_noise) > 0
        if may_fold and folded_share(block, _convolution(above_noise, window)) > _FOLDED:
            sets = 2
    signal = above_noise if sets > 1 and len(above_noise) else basis[singular_values > threshold]
    return _convolution(signal, window).astype(block.dtype), sets


def folded_share(block: Array, kernels: Array) -> float:
    """Return the share of the signal's energy at pixels with a second eigenvalue near 1."""
    side = round(_PROBES ** (1 / (block.ndim - 1)))
    shape = tuple(side if n > 1 else 1 for n in block.shape[1:])
    matrices = _matrices(kernels, _waves(kernels, shape))
    second_eigenvalues = np.linalg.eigvalsh(matrices.transpose(2, 0, 1))[:, -2]
    energy = np.sum(np.abs(_blurred(block, shape)) ** 2, axis=0).ravel()
    return float(np.sum(energy * _ramp(second_eigenvalues, *_NEAR_ONE)) / energy.sum())


def _window(block: Array) -> Shape:
    """Return the sides of the window that slides over a centre: at most half of the centre's."""
    side = _KERNEL if block.ndim < 4 else _KERNEL_3D
    return tuple(min(side, (n + 1) // 2) for n in block.shape[1:])


def _patterns(block: Array) -> tuple[Array, Array]:
    """Return the calibration matrix's singular values and vectors, the strongest first.

    That matrix has a row for each place of the window in the centre, with all coils' samples.
    """
    space = tuple(range(1, block.ndim))
    windows = np.moveaxis(sliding_window_view(block, _window(block), space), 0, len(space))
    rows = windows.reshape(-1, len(block) * math.prod(_window(block)))
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    return np.sqrt(powers[::-1].clip(0))[: len(rows)], vectors.T[::-1][: len(rows)]


def _convolution(basis: Array, sides: Shape) -> Array:
    """Return the convolution, (coil, coil, *offset), that projects k-space onto a basis.

    Each row of `basis` is a window of these `sides` in all coils. The projection is averaged over
    all the windows that hold a sample.
    """
    coil_count = basis.shape[1] // math.prod(sides)
    projector = (basis.T @ basis.conj()).reshape(coil_count, *sides, coil_count, *sides)
    kernels = np.zeros((coil_count, coil_count, *(2 * n - 1 for n in sides)), complex)
    for position in np.ndindex(*sides):
        offsets = tuple(
            slice(n - 1 - k, 2 * n - 1 - k) for n, k in zip(sides, position, strict=True)
        )
        kernels[(..., *offsets)] += np.moveaxis(projector[(..., *position)], -1, 1)  # type: ignore[arg-type]
    return kernels / math.prod(sides)


def _blurred(block: Array, shape: Shape) -> Array:
    """Return coil images of `shape` from the centre of k-space alone, under a Hann window."""
    window = reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in block.shape[1:]])
    images = block * window.astype(block.real.dtype)
    for wave in _waves(block[None], shape):
        images = np.tensordot(images, wave, (1, 1))
    return images


def _waves(kernels: Array, shape: Shape) -> list[Array]:
    """Return for each axis the inverse DFT from the kernels' frequencies to pixels of `shape`.

    Each is a matrix of (pixel, frequency), and both are centred at ``n // 2``.
    """
    phases = (
        np.outer(np.arange(n) - n // 2, np.arange(k) - k // 2) / n
        for n, k in zip(shape, kernels.shape[2:], strict=True)
    )
    return [np.exp(2j * np.pi * phase).astype(kernels.dtype) for phase in phases]


def _matrices(kernels: Array, waves: list[Array]) -> Array:
    """Return the kernels in image space: a matrix for each pixel, as (coil, coil, pixel)."""
    for wave in waves:
        kernels = np.tensordot(kernels, wave, (2, 1))
    return kernels.reshape(*kernels.shape[:2], -1)


@kernel
def _multiply(matrices: Array, vectors: Array, out: Array) -> None:
    """Add each pixel's matrix times its vector to `out`. Pixels lie along the last axis."""
    for a in range(len(out)):
        for b in range(len(out)):
            row = out[a]
            entries = matrices[a, b]
            values = vectors[b]
            for i in range(len(row)):
                row[i] += entries[i] * values[i]


def _times(matrices: Array, vectors: Array) -> Array:
    """Return (coil, coil, pixel) times (coil, pixel), at each pixel."""
    products = np.zeros(vectors.shape, vectors.dtype)
    _multiply(matrices, np.ascontiguousarray(vectors), products)
    return products


def _leading(matrices: Array, vectors: Array) -> Array:
    """Return each pixel's leading eigenvector, by power iteration from `vectors`."""
    for _ in range(_POWER_STEPS):
        vectors = _times(matrices, vectors)
    return _unit(vectors)


def _second(matrices: Array, first: Array, mix: Array) -> Array:
    """Return each pixel's second eigenvector, faded out where its eigenvalue is well below 1.

    The power iteration starts from a `mix` of coils, and stays at right angles to the `first`.
    """
    vectors = np.broadcast_to(mix.conj()[:, None], first.shape)
    for _ in range(2 * _POWER_STEPS):
        vectors = _times(matrices, vectors)
        vectors = _unit(vectors - first * np.sum(first.conj() * vectors, axis=0))
    eigenvalues = np.sum(vectors.conj() * _times(matrices, vectors), axis=0).real
    return vectors * _ramp(eigenvalues, *_FADE)


def _ramp(values: Array, low: float, high: float) -> Array:
    """Return 0 for values up to `low`, 1 from `high` on, and a straight line between."""
    return np.clip((values - low) / (high - low), 0, 1)


def _unit(vectors: Array) -> Array:
    """Return vectors of length 1 or 0. They are scaled first, as their squares may underflow."""
    vectors = vectors / np.maximum(np.abs(vectors).max(axis=0), 1e-30)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-15)
