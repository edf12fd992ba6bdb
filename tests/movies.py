"""Simulated time lapses and diffusion series with a known truth, for tests and benchmarks."""

import numpy as np
from scipy import ndimage
from skimage import data

PHOTONS = 15


def specimen(side, seed=0):
    """Return soft cells with some texture, around a mean of 1."""
    rng = np.random.default_rng(seed)
    cells = ndimage.gaussian_filter(rng.normal(size=(side, side)), 5) > 0.01
    grain = ndimage.gaussian_filter(rng.normal(size=(side, side)), 1.5)
    image = 0.3 + ndimage.gaussian_filter(cells * (1 + 0.3 * grain / grain.std()).clip(0), 1)
    return image / image.mean()


def photograph(side):
    image = data.camera()[::2, ::2][30 : 30 + side, 60 : 60 + side] + 10.0
    return image / image.mean()


def drifting(image, frames, speed):
    """Return an image that moves by `speed` pixels a frame."""
    return filmed(image, drift(frames, speed), image.shape)


def filmed(image, shifts, side):
    """Return the middle of a larger image under some shifts, so that new parts come into view."""
    middle = tuple(slice((n - k) // 2, (n + k) // 2) for n, k in np.broadcast(image.shape, side))
    frames = [ndimage.shift(image, by, mode="reflect")[middle] for by in shifts]
    return PHOTONS * np.array(frames).clip(0)


def drift(frames, speed=1.0):
    return np.outer(np.arange(frames) * speed, (0.6, 0.8))


def shake(frames, size=2.0, seed=0):
    shifts = np.random.default_rng(seed).normal(0, size, (frames, 2))
    return shifts - shifts[0]


def calcium(side, frames, seed=0):
    """Return cells whose brightness jumps and decays, their masks, and their activity."""
    rng = np.random.default_rng(seed)
    count, (rows, columns) = side**2 // 700, np.indices((side, side))
    centres = rng.uniform(6, side - 6, (count, 2))
    cells = np.array([np.hypot(rows - y, columns - x) < rng.uniform(3.5, 6) for y, x in centres])
    activity = (rng.random((frames, count)) < 0.03) * rng.uniform(1, 3, (frames, count))
    for frame in range(1, frames):
        activity[frame] += 0.8 * activity[frame - 1]
    shapes = ndimage.gaussian_filter(cells.astype(float), (0, 0.8, 0.8))
    movie = 0.6 * specimen(side, seed) ** 0.5 + np.tensordot(0.6 + activity, shapes, 1)
    return PHOTONS * movie / movie.mean(), cells, activity


def particles(side, frames, seed=0):
    """Return spots that are somewhere else in each frame."""
    rng = np.random.default_rng(seed)
    spots = rng.random((frames, side, side)) < 0.004
    return 8 + 900 * ndimage.gaussian_filter(spots.astype(float), (0, 1.5, 1.5))


def counted(movie, seed=1):
    return np.random.default_rng(seed).poisson(movie).astype(np.float32)


def diffusion(shape=(12, 64, 64), directions=30, seed=0):
    """Return volumes of fluid, grey matter and bent fibres; b-values; directions; the tissue."""
    rng = np.random.default_rng(seed)

    def field(width):
        values = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
        return values / values.std()

    _, rows, columns = np.indices(shape)
    head = np.hypot(rows / shape[1] - 0.5, columns / shape[2] - 0.5) < 0.45
    folds = field(2.5)
    fluid, white = (ndimage.gaussian_filter(x * 1.0, 0.5) for x in (folds < -1, folds > 0))
    fibre = np.array([field(4) for _ in range(3)])
    fibre /= np.linalg.norm(fibre, axis=0)
    vectors = rng.normal(size=(directions + 3, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    b = np.full(len(vectors), 1000.0)
    b[np.linspace(0, directions, 3).astype(int)] = 0
    along, weighting = np.tensordot(vectors, fibre, 1) ** 2, b.reshape(-1, 1, 1, 1) * 1e-3
    signal = 2 * fluid * np.exp(-3 * weighting) + (1 - fluid - white) * np.exp(-0.8 * weighting)
    signal += 0.8 * white * np.exp(-weighting * (0.3 + 1.4 * along))
    return 1000 * signal * head * (1 + 0.05 * field(1)), b, vectors, head
