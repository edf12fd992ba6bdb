"""Small images with known structure, and comparisons."""

import numpy as np

import napari_tv as tv

DISC = (np.hypot(*np.ogrid[-128:128, -128:128]) < 80).astype(np.float32)


def blocks(shape, noise=0.1, seed=0):
    """A ramp with a raised box on it, from about 0 to 1, with noise."""
    grid = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    box = np.all([(axis > 0.25) & (axis < 0.7) for axis in grid], axis=0)
    clean = 0.1 + 0.3 * np.mean(grid, axis=0) + 0.5 * box
    return clean + np.random.default_rng(seed).normal(0, noise, shape)


def noisy(clean, sigma, seed=0):
    return clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)


def rms(a, b=0):
    return float(np.sqrt(np.mean(np.abs(np.asarray(a) - np.asarray(b)) ** 2)))


def loss(clean, image, **options):
    """The dB that the automatic weight loses against the best of some others around it."""
    result = tv.denoise(image, **options)
    factors = (0.5, 0.7, 0.85, 1.2, 1.4, 2)
    best = min(rms(tv.denoise(image, result.weight * k, **options), clean) for k in factors)
    return 20 * np.log10(rms(result, clean) / best)


def coil_maps(shape, count=4):
    """Smooth, complex sensitivities of unit length, as (coil, y, x)."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    turns = 2 * np.pi * np.arange(count)[:, None, None] / count
    along = y * np.sin(turns) + x * np.cos(turns)
    maps = np.exp(0.8 * along + 1j * (along + turns))
    return maps / np.linalg.norm(maps, axis=0)


def with_complex_noise(clean, sigma, seed=0):
    return (noisy(clean.real, sigma, seed) + 1j * noisy(clean.imag, sigma, seed + 1)).astype("c8")


def head(side=48):
    """An ellipse with a bright rim and some structure, which nearly fills the field."""
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    radius = np.hypot(y / 0.85, x / 0.9)
    return (radius < 1) * (0.4 + 0.6 * (radius > 0.85) + 0.3 * (np.hypot(y - 0.2, x + 0.3) < 0.2))
