"""Receiver coils: whitening, compression, and sensitivities by ESPIRiT (Uecker et al. 2014)."""

import math
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from napari_tv.core.errors import InputError
from napari_tv.core.mri import fourier
from napari_tv.core.threads import checkpoint, spans
from napari_tv.core.types import Array, Box

_CALIBRATION = 24
_KERNEL = 6
_SIGNAL = 0.02  # singular values above this share of the largest span the signal
_POWER_STEPS = 8


def whitening(covariance: Array) -> Array:
    """Return the mix of coils whose noise is white, and on average as strong as before."""
    variances, vectors = np.linalg.eigh(covariance)
    if (
        not np.allclose(covariance, covariance.conj().T, atol=1e-5 * variances[-1])
        or not variances[0] > 0
    ):
        raise InputError("noise_covariance is not Hermitian and positive definite; leave it out.")
    return vectors * np.sqrt(variances.mean() / variances) @ vectors.conj().T


def principal(samples: Array, count: int) -> Array:
    """Return the `count` mixes of (coil, sample) that hold the most signal, the strongest first."""
    wide = samples.astype(complex)
    vectors = np.linalg.eigh(wide @ wide.conj().T)[1][:, ::-1][:, :count]
    anchors = vectors[
        np.abs(vectors).argmax(axis=0), np.arange(count)
    ]  # an eigenvector's phase is free
    return (vectors * (anchors.conj() / np.abs(anchors))).conj().T


def calibration_region(mask: Array) -> Box:
    """Return a fully sampled box around the centre, grown as far as it goes."""
    sides = [0] * mask.ndim
    for _ in range(_CALIBRATION):
        for axis, size in enumerate(mask.shape):
            grown = [
                max(1, min(size, side + 1) if a == axis else side) for a, side in enumerate(sides)
            ]
            if max(grown) <= _CALIBRATION and mask[fourier.middle(mask.shape, grown)].all():
                sides = grown
    if any(side < min(size, 5) for side, size in zip(sides, mask.shape, strict=True)):
        raise InputError(
            f"The fully sampled centre of k-space is {tuple(sides)}, too small to find the coils' "
            "sensitivities; measure at least 12 samples each way, or give sensitivities."
        )
    return fourier.middle(mask.shape, sides)


def espirit(kspace: Array, mask: Array, *, real: bool) -> Array:
    """Return sensitivities of unit length for (coil, *space).

    With `real` they take the image's phase too, so that what remains of it is real.
    """
    region = (slice(None), *calibration_region(mask))
    block, coils, shape = kspace[region], len(kspace), mask.shape
    space = tuple(range(1, kspace.ndim))
    blurred = np.zeros_like(kspace)
    blurred[region] = block * reduce(
        np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in block.shape[1:]]
    )
    blurred = fourier.to_image(blurred, space)

    kernels = _projection_kernels(block).astype(kspace.dtype)
    waves = [
        np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, np.arange(k) - k // 2) / n).astype(
            kspace.dtype
        )
        for n, k in zip(shape, kernels.shape[2:], strict=True)
    ]
    maps = _unit(blurred)  # already near the leading eigenvector
    for rows in spans(shape[0], math.ceil(mask.size * coils**2 / 2**19)):
        checkpoint()
        share, matrices = (slice(None), slice(*rows)), kernels
        for wave in (waves[0][slice(*rows)], *waves[1:]):
            matrices = np.tensordot(matrices, wave, (2, 1))
        vectors = maps[share]
        for _ in range(_POWER_STEPS):
            vectors = (matrices * vectors).sum(axis=1)
        maps[share] = _unit(vectors)
    if real:
        turn = np.sum(maps.conj() * blurred, axis=0)
    else:
        turn = np.tensordot(principal(block.reshape(coils, -1), 1)[0], maps, 1).conj()
    return (maps * np.exp(1j * np.angle(turn))).astype(kspace.dtype)


def _projection_kernels(block: Array) -> Array:
    """Return the convolution, (coil, coil, *offset), that projects k-space onto its signal."""
    coils, space = len(block), tuple(range(1, block.ndim))
    sides = tuple(min(_KERNEL if block.ndim < 4 else 4, (n + 1) // 2) for n in block.shape[1:])
    windows = np.moveaxis(sliding_window_view(block, sides, space), 0, len(space))
    rows = windows.reshape(-1, coils * math.prod(sides))
    _, strengths, basis = linalg.svd(rows, full_matrices=False)
    basis = basis[strengths > _SIGNAL * strengths[0]]
    projector = (basis.T @ basis.conj()).reshape(coils, *sides, coils, *sides)
    kernels = np.zeros((coils, coils, *(2 * n - 1 for n in sides)), complex)
    for at in np.ndindex(*sides):
        place = tuple(slice(n - 1 - k, 2 * n - 1 - k) for n, k in zip(sides, at, strict=True))
        kernels[(..., *place)] += np.moveaxis(projector[(..., *at)], -1, 1)  # type: ignore[arg-type]
    return kernels / math.prod(sides)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-30)
