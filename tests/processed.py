"""Simple scenes with noise that a codec, a scanner or a resampling has changed.

They share no code with the simulator that the automatic choice is fitted on.
"""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, spatial
from skimage import data

from tests.helpers import DISC, rms

STEP = 100 + 50 * DISC
RADIUS = np.hypot(*np.ogrid[-128:128, -128:128])


class Case(NamedTuple):
    image: np.ndarray
    truth: np.ndarray
    scored: object = ...

    def error(self, restored):
        return rms(np.asarray(restored)[self.scored], self.truth[self.scored])


def grain(rng, width):
    field = ndimage.gaussian_filter(rng.normal(size=DISC.shape), width)
    return field / field.std()


def as_jpeg(image, quality=75):
    grey = Image.fromarray(image.round().clip(0, 255).astype(np.uint8))
    grey.save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


def jpeg(rng):
    return Case(as_jpeg(rng.normal(STEP, 5)), STEP)


def doubled_pixels(rng):
    return Case(STEP + np.kron(rng.normal(0, 10, (128, 128)), np.ones((2, 2))), STEP)


def enlarged(rng):
    return Case(STEP + ndimage.zoom(rng.normal(0, 10, (128, 128)), 2), STEP)


def blurred_noise(rng):
    return Case(STEP + 5 * grain(rng, 1), STEP)


def ct_disc(rng):
    truth = ndimage.gaussian_filter(1030 * DISC - 1000, 1.5)
    noise = np.where(DISC, 5 * grain(rng, 1), grain(rng, 2))
    return Case((truth + noise).round(), truth, RADIUS < 70)


def speckle(rng):
    length = np.hypot(grain(rng, (1, 3)), grain(rng, (1, 3)))
    return Case(STEP * length / length.mean(), STEP)


def ringing(rng):
    kept = np.fft.ifftshift(np.pad(np.ones((72, 72)), 92))
    truth = np.fft.ifft2(np.fft.fft2(1000 * DISC) * kept).real
    return Case(rng.normal(truth, 2.5), truth)


def sharp_photons(rng):
    truth = 2000.0 * data.binary_blobs(256, rng=rng) + 20
    return Case(rng.poisson(truth), truth)


KINDS = (jpeg, doubled_pixels, enlarged, blurred_noise, ct_disc, speckle, ringing, sharp_photons)


def spots(rng, peak, count=100):
    """Spots of width 1.5 on 10 photons, and where they are."""
    places, points = rng.integers(6, 250, (count, 2)), np.zeros(DISC.shape)
    points[tuple(places.T)] = peak * 2 * np.pi * 1.5**2
    return rng.poisson(10 + ndimage.gaussian_filter(points, 1.5)).astype(np.float32), places


def best_f1(image, places):
    """The F1 score of the local maxima above the best threshold."""
    image = np.asarray(image)
    peaks, count = ndimage.label(image == ndimage.maximum_filter(image, 5))
    labels = np.arange(1, count + 1)
    order = np.argsort(ndimage.maximum(-image, peaks, labels))
    middles = np.array(ndimage.center_of_mass(peaks > 0, peaks, labels))[order]
    distances, nearest = spatial.KDTree(places).query(middles, distance_upper_bound=2.5)
    is_first = np.isin(labels - 1, np.unique(nearest, return_index=True)[1])
    return (2 * np.cumsum(is_first & np.isfinite(distances)) / (labels + len(places))).max()


def shaken_board(rng):
    """A checkerboard under a diagonal blur, as a JPEG, and that blur."""
    board, psf = 100 + 100.0 * (np.sum(np.indices(DISC.shape) // 32, axis=0) % 2), np.eye(9) / 9
    return Case(as_jpeg(rng.normal(ndimage.convolve(board, psf), 1)), board), psf


def magnitude(rng, signal, sigma):
    return np.hypot(rng.normal(signal, sigma), rng.normal(0, sigma, signal.shape)).astype("f4")
