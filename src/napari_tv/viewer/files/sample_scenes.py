"""Clean scenes that several samples are made from. Their sizes and brightnesses are set by hand."""

import gzip
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array

CELLS_RANGE = (90, 260)  # of the grey scale that suits `photographed_cells`


def head() -> Array:
    """Return the MR slice of a head that comes with matplotlib."""
    import matplotlib

    packed = Path(matplotlib.get_data_path(), "sample_data", "s1045.ima.gz").read_bytes()
    return np.frombuffer(gzip.decompress(packed), ">u2").reshape(256, 256).astype(np.float32)


def nuclei() -> Array:
    """Return a synthetic stack of nuclei with bright spots, in voxels twice as deep as wide."""
    rng = np.random.default_rng(1)
    grid = np.ogrid[0:64:2, 0:128, 0:128]
    stack = np.full((32, 128, 128), 20, np.uint8)
    for row, column in np.ndindex(3, 3):
        centre = np.array([32, 22 + 42 * row, 22 + 42 * column]) + rng.uniform(-4, 4, 3)
        # Each ellipsoid is a centre, three radii and a brightness.
        spots = [(centre + rng.uniform(-7, 7, 3), np.full(3, 3.0), 230) for _ in range(3)]
        nucleus = (centre, rng.uniform(13, 18, 3), rng.uniform(80, 150))
        for middle, radii, brightness in [nucleus, *spots]:
            distance = sum(((grid[axis] - middle[axis]) / radii[axis]) ** 2 for axis in range(3))
            stack[distance < 1] = brightness
    return stack


def fluorescence(side: int = 512) -> Array:
    """Return the mean photon counts of synthetic cells: nuclei, filaments and vesicles."""
    rng = np.random.default_rng(4)
    y, x = np.ogrid[:side, :side]
    light = np.full((side, side), 0.4)
    points = np.zeros((side, side))
    for centre in np.array([(130, 120), (150, 370), (370, 160), (385, 390)]):
        # An elliptic nucleus with a texture, in a faint cytoplasm.
        turn = rng.uniform(0, np.pi)
        long, short = rng.uniform((38, 26), (48, 32))
        along = (y - centre[0]) * np.cos(turn) + (x - centre[1]) * np.sin(turn)
        across = (x - centre[1]) * np.cos(turn) - (y - centre[0]) * np.sin(turn)
        radius = np.hypot(along / long, across / short)
        chromatin = ndimage.gaussian_filter(rng.normal(0, 40, light.shape), 3)
        light += 2.5 * np.exp(-((radius / 2.6) ** 4)) + (radius < 1) * (12 + chromatin).clip(3)
        # Filaments wander outward from the nucleus.
        for angle in rng.uniform(0, 2 * np.pi, 22):
            heading = angle + np.cumsum(rng.normal(0, 0.03, rng.integers(100, 180)))
            path = 0.5 * np.cumsum([np.cos(heading), np.sin(heading)], 1).T + centre
            path += 40 * np.array([np.cos(angle), np.sin(angle)])
            np.add.at(points, tuple(path.round().clip(0, side - 1).astype(int).T), 20)
        vesicles = rng.normal(centre, 50, (14, 2)).round().clip(0, side - 1).astype(int)
        points[tuple(vesicles.T)] += rng.uniform(300, 600, 14)
    return ndimage.gaussian_filter(light + points, 1.8).astype(np.float32)


def photographed_cells() -> tuple[Array, Array]:
    """Return `fluorescence` as a camera with a gain of 6 records it, and without the noise."""
    light = fluorescence()
    counts = 6 * np.random.default_rng(5).poisson(light) + 100
    read_noise = np.random.default_rng(0).normal(0, 4, light.shape)
    return (counts + read_noise).astype(np.float32).round().astype(np.uint16), 6 * light + 100
