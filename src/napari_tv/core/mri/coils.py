"""Mixing receiver coils: whitening and compression."""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message


def whitening(covariance: Array) -> Array:
    """Return the mix of coils whose noise is white, and on average as strong as before."""
    variances, vectors = np.linalg.eigh(covariance)
    is_hermitian = np.allclose(covariance, covariance.conj().T, atol=1e-5 * variances[-1])
    if not (is_hermitian and variances[0] > 0):
        raise InputError(
            Message("{@noise_covariance} is not Hermitian and positive definite; leave it out.")
        )
    return vectors * np.sqrt(variances.mean() / variances) @ vectors.conj().T


def principal(samples: Array, count: int) -> Array:
    """Return the `count` mixes of (coil, sample) that hold the most signal, the strongest first."""
    double = samples.astype(complex)
    _, ascending = np.linalg.eigh(double @ double.conj().T)
    vectors = ascending[:, ::-1][:, :count]
    # An eigenvector's phase is free, so make its largest entry real and positive.
    anchors = vectors[np.abs(vectors).argmax(axis=0), np.arange(count)]
    return (vectors * (anchors.conj() / np.abs(anchors))).conj().T
