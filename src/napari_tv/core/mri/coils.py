"""Mixing receiver coils: whitening and compression."""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError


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
