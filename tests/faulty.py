"""Scenes with faults of whole lines or with rings, and the usual filters to compare with."""

import numpy as np
from scipy import ndimage
from skimage import transform


def stars(side=256, seed=0):
    random = np.random.default_rng(seed)
    lights = (random.random((side, side)) < 0.003) * random.pareto(1.5, (side, side)).clip(0, 30)
    return 50 + 3000 * ndimage.gaussian_filter(lights, 1.5)


def particles(side=256, seed=0):
    """A height map: round grains of up to 8 on a flat substrate."""
    random = np.random.default_rng(seed)
    y, x = np.ogrid[:side, :side]
    heights = np.zeros((side, side))
    for row, column, radius in random.uniform((0, 0, 3), (side, side, 12), (25, 3)):
        bump = np.exp(-((y - row) ** 2 + (x - column) ** 2) / radius**2)
        heights += random.uniform(2, 8) * bump
    return heights


def ellipses(side=256, seed=0):
    """A slice through an oval body with some inclusions, from 0 to about 1."""
    random = np.random.default_rng(seed)
    y, x = np.indices((side, side)) / side - 0.5
    body = np.hypot((y - 0.02) / 0.42, (x + 0.01) / 0.33) < 1
    image = 0.5 * body
    for row, column, high, wide in random.uniform(
        (-0.25, -0.2, 0.02, 0.02), (0.25, 0.2, 0.1, 0.1), (12, 4)
    ):
        image += (
            random.uniform(-0.2, 0.3) * body * (np.hypot((y - row) / high, (x - column) / wide) < 1)
        )
    return ndimage.gaussian_filter(image, 0.7)


def sinogram_of(image, angles=240, turn=180):
    """Projections as (angle, column)."""
    return transform.radon(image, np.linspace(0, turn, angles, endpoint=False), circle=False).T


def back_projected(sinogram, side, turn=180):
    angles = np.linspace(0, turn, len(sinogram), endpoint=False)
    return transform.iradon(sinogram.T, angles, side, circle=False)


def profile(kind, count, seed=0):
    """The faults of so many lines. Their standard deviation is 1; "lone" ones are about 5."""
    random = np.random.default_rng(seed)
    if kind == "lone":
        faults = np.zeros(count)
        lines = random.choice(np.arange(count // 10, count * 7 // 10), 4, replace=False)
        faults[lines] = random.choice([-1, 1], 4) * random.uniform(3, 7, 4)
        return faults
    faults = random.normal(size=count)
    if kind == "bands":
        faults = ndimage.gaussian_filter1d(faults, 1)
    if kind == "wandering":
        faults = np.cumsum(faults * np.where(random.random(count) < 0.03, 10, 1))
    return (faults - faults.mean()) / faults.std()


def radii(shape, centre):
    y, x = np.indices(shape)
    return np.hypot(y - centre[0], x - centre[1])


def rings(shape, centre, kind="white", seed=0):
    distances = radii(shape, centre)
    count = int(distances.max()) + 2
    return np.interp(distances, np.arange(count), profile(kind, count, seed))


def row_medians(image, size=None):
    """Subtract each row's median; with a size, only as far as it differs from the running one."""
    medians = np.nanmedian(image, axis=1)
    smooth = medians.mean() if size is None else ndimage.median_filter(medians, size, mode="mirror")
    return image - (medians - smooth)[:, None]


def sorting_filter(image, size):
    """Algorithm 3 of Vo et al., for rows: sort each, take medians across them, and sort back."""
    order = np.argsort(image, axis=1)
    smooth = ndimage.median_filter(np.take_along_axis(image, order, 1), (size, 1), mode="mirror")
    return np.take_along_axis(smooth, np.argsort(order, axis=1), 1)


def on_rings(filter_of_rows, image, centre):
    """Apply a filter in polar coordinates, and subtract from the image what it takes there."""
    distances = radii(image.shape, centre)
    radius = np.arange(int(distances.max()) + 2)[:, None]
    angle = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    places = centre[0] + radius * np.sin(angle), centre[1] + radius * np.cos(angle)
    polar = ndimage.map_coordinates(image, places, order=1, mode="nearest")
    y, x = np.indices(image.shape)
    turns = np.arctan2(y - centre[0], x - centre[1]) / (2 * np.pi) % 1
    taken = polar - filter_of_rows(polar)
    return image - ndimage.map_coordinates(taken, (distances, 720 * turns), order=1, mode="nearest")
