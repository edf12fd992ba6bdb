"""Measuring after restoration."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import napari_tv as tv
from benchmarks import known_errors
from benchmarks.deconvolution import photons
from benchmarks.harness import Page
from benchmarks.specimens import OPTICS, VOXEL
from napari_tv.core.arrays.types import Array
from napari_tv.core.regularisers import MODELS

BACKGROUND = 10
CELL = 32  # each object has a square of this side to itself
SEEDS = range(4)


class Kind(NamedTuple):
    """A kind of object: its light in its own cell, and where its sum is taken."""

    title: str
    light: Array
    aperture: Array


def distances(shape: Sequence[int], sides: Sequence[float]) -> Array:
    """Return each voxel's distance from the middle one."""
    axes = np.ix_(*[(np.arange(n) - n // 2) * side for n, side in zip(shape, sides, strict=True)])
    return np.sqrt(sum(axis**2 for axis in axes))


def scene_of(kinds: Sequence[Kind], side: int, seed: int) -> tuple[Array, Array]:
    """Return a square of cells without background, and the kind in each cell."""
    order = np.random.default_rng(seed).permutation(side**2) % len(kinds)
    rows = [[kinds[k].light for k in row] for row in order.reshape(side, side)]
    return np.block(rows), order


def cells_of(image: Array) -> Iterator[Array]:
    """Yield the cells of a scene, row by row."""
    for row, column in np.ndindex(*(n // CELL for n in image.shape[-2:])):
        yield image[..., CELL * row : CELL * (row + 1), CELL * column : CELL * (column + 1)]


def kept(image: Array, kinds: Sequence[Kind], order: Array) -> Array:
    """Return each kind's mean peak and sum over the local background, in percent of the truth."""
    outside, found = distances((CELL, CELL), (1, 1)) > 13, []
    for cell, k in zip(cells_of(image), order, strict=True):
        light, aperture = kinds[k].light, kinds[k].aperture
        own, middle = cell - cell[..., outside].mean(), tuple(n // 2 for n in cell.shape)
        found.append([own[middle] / light[middle], own[aperture].sum() / light[aperture].sum()])
    return 100 * np.array([np.mean(np.array(found)[order == k], axis=0) for k in range(len(kinds))])


def tabulate(page: Page, kinds: Sequence[Kind], found: dict[str, list[Array]]) -> None:
    """Add a table of "peak / sum", from each method's results on several images."""
    means = [np.mean(each, axis=0) for each in found.values()]
    rows = (
        [kind.title, *("{:.0f} / {:.0f}".format(*mean[k]) for mean in means)]
        for k, kind in enumerate(kinds)
    )
    page.table(["Object", *found], rows)
    errors = [np.std(each, axis=0, ddof=1) / np.sqrt(len(each)) for each in found.values()]
    page.text(
        f"The standard error of an entry, from the spread between the images, is typically "
        f"{np.median(errors):.1f} points and at most {np.max(errors):.1f}."
    )


def denoising(page: Page) -> None:
    """Denoising.

    Each entry is **peak / sum**, in percent of the noise-free image's, so 100 / 100 is no change.
    Four simulated images of 512² each hold 256 objects of the six kinds, 32 pixels apart, on a
    background of 10 photons with Poisson noise. A spot is a Gaussian 3.5 pixels wide at half
    height, and a disc is 12 pixels wide. The photons are those of an object's middle pixel, above
    the background. The peak is read at that pixel. The sum is taken within 5 pixels of it for a
    spot, and 9 for a disc. The mean of the object's surroundings, beyond 13 pixels, is subtracted
    from both. All settings are the defaults, and "Automatic" is the Denoise tool's choice of model.
    """
    radius = distances((CELL, CELL), (1, 1))
    shapes = {
        "Spot": (np.exp(-0.5 * (radius / 1.5) ** 2), radius <= 5),
        "Disc": (ndimage.gaussian_filter(1.0 * (radius <= 6), 1), radius <= 9),
    }
    kinds = [
        Kind(f"{name}, {peak} photons", peak * light, aperture)
        for name, (light, aperture) in shapes.items()
        for peak in (10, 30, 100)
    ]
    titles = {"auto": "Automatic"} | {name: model.title for name, model in MODELS.items()}
    found, chosen = dict[str, list[Array]](), set[str]()
    for seed in SEEDS:
        scene, order = scene_of(kinds, 16, seed)
        counts = np.random.default_rng(seed).poisson(scene + BACKGROUND).astype(np.float32)
        results = {title: tv.denoise(counts, model=name) for name, title in titles.items()}
        chosen.add(titles[results["Automatic"].parameters["model"]])
        for title, image in {"Raw": counts, **results}.items():
            found.setdefault(title, []).append(kept(np.asarray(image), kinds, order))
    tabulate(page, kinds, found)
    page.text(f"The automatic choice was {' or '.join(sorted(chosen))}.")


def deconvolution(page: Page) -> None:
    """Microscope deconvolution.

    Each entry is **peak / sum**, in percent of the object's before the microscope blurred it. Four
    simulated stacks of 24×192×192 each hold 36 round objects of the six kinds, under a widefield
    objective of NA 1.3 at 0.52 µm, in voxels of 0.25×0.09×0.09 µm. The background is 10 photons,
    with Poisson noise. The widths are at half height, and the photons are those of an object's
    middle voxel in the raw stack, above the background. The sum is taken within 0.55 µm of the
    middle for the small objects, and 0.9 µm for the large ones; the background is subtracted as
    above. The tool is given the true PSF, and its other settings are the defaults.
    """
    psf, radius = (
        tv.psf.microscope((23, 63, 63), spacing=VOXEL, **OPTICS),
        distances((24, CELL, CELL), VOXEL),
    )
    kinds = []
    for width, reach in ((0.3, 0.55), (0.8, 0.9)):
        light = 0.5 ** ((2 * radius / width) ** 2)
        light /= signal.fftconvolve(light, psf, "same").max()
        kinds += [
            Kind(f"{width} µm, {peak} photons", peak * light, radius <= reach)
            for peak in (10, 30, 100)
        ]
    found = dict[str, list[Array]]()
    for seed in SEEDS:
        scene, order = scene_of(kinds, 6, seed)
        mean = signal.fftconvolve(scene, psf, "same") + BACKGROUND
        counts = np.random.default_rng(seed).poisson(mean).astype(np.float32)
        images = {"Raw": counts, "Deconvolved": photons(counts, psf, spacing=VOXEL).data}
        for title, image in images.items():
            found.setdefault(title, []).append(kept(image, kinds, order))
    tabulate(page, kinds, found)


def _over_the_surroundings(image: Array) -> Array:
    """Return the sum within 3 pixels of each pixel, above the mean from 5 to 7 pixels away."""
    radius = distances((15, 15), (1, 1))
    inside, ring = radius <= 3, (radius >= 5) & (radius <= 7)
    return ndimage.correlate(image.astype(float), inside - ring * inside.sum() / ring.sum())


def real_spots(page: Page) -> None:
    """Real spots.

    The images are the grey microscope frames that have a long exposure for a truth. A spot is a
    local maximum of that truth, the highest of 9×9 pixels after a Gaussian of 1 pixel. Its sum is
    taken within 3 pixels, above the mean from 5 to 7 pixels away. Its strength is the true sum over
    the standard error of the raw one. Each entry is the total of the spots' sums, in percent of the
    truth's; the range over the images with at least 20 such spots is in brackets.
    """
    edges = (1, 2, 4, 8, np.inf)
    sums: dict[int, list[Array]] = {}  # for each strength: (truth and methods, spot) of each image
    for known in known_errors.real_pairs(page):
        if "microscope" not in known.kind or known.truth.ndim > 2:
            continue
        results = (tv.denoise(known.image, model=model).data for model in ("auto", "rof1"))
        found = np.array(list(map(_over_the_surroundings, (known.truth, known.image, *results))))
        smooth = ndimage.gaussian_filter(known.truth, 1)
        is_spot = smooth == ndimage.maximum_filter(smooth, 9)
        standard_error = np.sqrt(ndimage.uniform_filter((found[1] - found[0]) ** 2, 41))
        strengths = np.digitize(found[0] / standard_error, edges) - 1
        for strength in range(len(edges) - 1):
            sums.setdefault(strength, []).append(found[:, is_spot & (strengths == strength)])
    rows = []
    for strength, images in sums.items():
        totals = np.hstack(images).sum(axis=1)
        each = np.array([x.sum(axis=1) / x[0].sum() for x in images if x.shape[1] >= 20])
        entries = (
            f"{100 * totals[k] / totals[0]:.0f} ({100 * min(each[:, k]):.0f} to "
            f"{100 * max(each[:, k]):.0f})"
            for k in (1, 2, 3)
        )
        low, high = edges[strength : strength + 2]
        name = f"{low} to {high}" if np.isfinite(high) else f"over {low}"
        rows.append([name, np.hstack(images).shape[1], *entries])
    page.table(["Strength", "Spots", "Raw", "Automatic", "ROF1"], rows)


SECTIONS = (denoising, real_spots, deconvolution)
