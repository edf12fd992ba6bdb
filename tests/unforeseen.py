"""Scenes and noises that the simulator in `fitting` does not make.

Each scene is 256² with a deviation of about 20, and each noise has a mean of 0 and a deviation of
about 1. They were fixed before validation on held-out pixels was tried on them; add to them, but
do not adjust them to suit a method.
"""

import numpy as np
from scipy import ndimage, spatial
from skimage import data

from tests.processed import Case, grain

SHAPE = (256, 256)
Y, X = np.indices(SHAPE) / 256
LEVELS = (8, 30)  # of the noise


def _scaled(scene):
    return 500 + 20 * (scene - scene.mean()) / scene.std()


def night_sky(rng):
    """Stars of very unequal brightness, before a faint nebula."""
    sky = 4 * grain(rng, 20) + 6 * X
    for y, x, light in zip(*rng.random((2, 25)), 25 * (1 + rng.pareto(1.5, 25)), strict=True):
        sky += min(light, 600) / (1 + ((Y - y) ** 2 + (X - x) ** 2) * 100**2) ** 2.5
    return 500 + sky


def fringes(rng):
    """Newton's rings, which narrow outwards."""
    y, x = rng.uniform(0.3, 0.7, 2)
    return _scaled(np.cos(90 * ((Y - y) ** 2 + (X - x) ** 2)))


def metal_grains(rng):
    """Flat polygons with dark borders."""
    points = np.stack([Y, X], -1)
    distances, nearest = spatial.KDTree(rng.random((40, 2))).query(points, k=2)
    border = np.exp(-((np.diff(distances)[..., 0] * 150) ** 2))
    return _scaled(rng.normal(size=40)[nearest[..., 0]] - 2 * border)


def roofs(rng):
    """A height map of tilted planes that meet in creases."""
    slopes, places = rng.normal(size=(2, 12, 2))
    cones = [
        -np.maximum(abs(Y - y % 1) * (1 + abs(a)), abs(X - x % 1) * (1 + abs(b)))
        for (a, b), (y, x) in zip(slopes, places, strict=True)
    ]
    return _scaled(np.max(cones, axis=0))


def print_page(rng):
    """A photographed page of text."""
    left = rng.integers(0, 128)
    return _scaled(np.pad(data.page()[:, left : left + 256], [(0, 65), (0, 0)], "symmetric") * 1.0)


def spectrogram(rng):
    """The wavering harmonics of a voice."""
    pitch = 0.11 + 0.02 * np.sin(rng.uniform(5, 12) * X + rng.uniform(0, 6))
    harmonics = sum(np.exp(-(((Y - k * pitch) * 70) ** 2)) / k**0.5 for k in range(1, 8))
    return _scaled(harmonics * (np.sin(14 * X) > -0.5))


def empty_field(rng):
    """One small, dim cell in an uneven illumination."""
    y, x = rng.uniform(0.2, 0.8, 2)
    cell = np.exp(-((((Y - y) ** 2 + (X - x) ** 2) * 25**2) ** 2))
    return 500 + 25 * cell - 8 * ((Y - 0.5) ** 2 + (X - 0.4) ** 2)


SCENES = (night_sky, fringes, metal_grains, roofs, print_page, spectrogram, empty_field)


def laplace(rng):
    return rng.laplace(size=SHAPE)


def student(rng):
    return rng.standard_t(3.5, SHAPE)


def exponential(rng):
    return rng.exponential(size=SHAPE)


def uniform(rng):
    return rng.random(SHAPE)


def dropouts(rng):
    """Gaussian noise, with one pixel in thirty far too dark."""
    return rng.normal(size=SHAPE) - (rng.random(SHAPE) < 1 / 30) * rng.uniform(2, 8, SHAPE)


def unequal_pixels(rng):
    """Each pixel has a read noise of its own, as in a CMOS camera."""
    return rng.normal(size=SHAPE) * rng.lognormal(0, 0.6, SHAPE)


def telegraph(rng):
    """A tenth of the pixels jump between two levels."""
    jumps = rng.choice([-3, 0, 3], SHAPE, p=[0.05, 0.9, 0.05])
    return rng.normal(size=SHAPE) + jumps


def cosmic_rays(rng):
    """Gaussian noise, and short bright tracks."""
    noise = rng.normal(size=SHAPE)
    for _ in range(120):
        start, step = rng.integers(4, 250, 2), rng.integers(-1, 2, 2)
        for k in range(rng.integers(1, 4)):
            noise[tuple(start + k * step)] += rng.uniform(3, 10)
    return noise


def noisy_rows(rng):
    """Each row is read with a noise of its own strength."""
    return rng.normal(size=SHAPE) * rng.lognormal(0, 0.5, (SHAPE[0], 1))


def four_amplifiers(rng):
    """Each quarter of the sensor has its own noise."""
    return rng.normal(size=SHAPE) * np.kron([[0.5, 1], [1.4, 2]], np.ones((128, 128)))


def smeared_spikes(rng):
    """Heavy tails that neighbours share."""
    return ndimage.gaussian_filter(rng.standard_t(3.5, SHAPE), 0.7)


def trailing(rng):
    """Skewed noise that decays along the rows, as behind a slow photomultiplier."""
    return ndimage.convolve1d(rng.gamma(0.5, size=SHAPE), 0.5 ** np.arange(6), axis=1)


def blue(rng):
    """Noise that neighbours oppose, as after dithering."""
    white = rng.laplace(size=SHAPE)
    return white - ndimage.gaussian_filter(white, 1)


NOISES = (
    laplace,
    student,
    exponential,
    uniform,
    dropouts,
    unequal_pixels,
    telegraph,
    cosmic_rays,
    noisy_rows,
    four_amplifiers,
    smeared_spikes,
    trailing,
    blue,
)


def case(scene, noise, level, seed=0):
    """Return one scene under one noise, always the same for a seed."""
    rng = np.random.default_rng([seed, level, *f"{scene.__name__} {noise.__name__}".encode()])
    truth, deviations = scene(rng), noise(rng)
    deviations = (deviations - deviations.mean()) / deviations.std()
    return Case((truth + level * deviations).astype(np.float32), truth)


# A second set, of real pictures, which was written once the method was finished.


def moon(rng):
    return 1.0 * data.moon()[::2, ::2]


def bricks(rng):
    return 1.0 * data.brick()[:256, :256]


def retina(rng):
    return ndimage.zoom(1.0 * data.microaneurysms(), 2.6)[:256, :256]


def face(rng):
    return 1.0 * data.astronaut()[20:276, 100:356, 1]


def galaxies(rng):
    return ndimage.gaussian_filter(1.0 * data.hubble_deep_field()[:256, :256, 1], 1)


PICTURES = (moon, bricks, retina, face, galaxies)


def gumbel(rng):
    return rng.gumbel(size=SHAPE)


def multiplied_electrons(rng):
    """Few photons, each with a random gain."""
    return rng.gamma(rng.poisson(0.7, SHAPE)) + 0.2 * rng.normal(size=SHAPE)


def stray_bits(rng):
    """One pixel in fifty has a high bit flipped."""
    return rng.normal(size=SHAPE) + rng.choice([-8, 0, 8], SHAPE, p=[0.01, 0.98, 0.01])


def noisy_middle(rng):
    """Three times as strong in the middle, as after parallel imaging."""
    return rng.normal(size=SHAPE) * (1 + 2 * np.exp(-12 * ((Y - 0.5) ** 2 + (X - 0.5) ** 2)))


def odd_columns(rng):
    """Every other column has twice the noise, and all have heavy tails."""
    return rng.logistic(size=SHAPE) * (1 + np.arange(SHAPE[1]) % 2)


def binned_spikes(rng):
    """Heavy tails, in pairs of rows."""
    return np.repeat(rng.laplace(size=(128, 256)), 2, axis=0)


LATER_NOISES = (gumbel, multiplied_electrons, stray_bits, noisy_middle, odd_columns, binned_spikes)
