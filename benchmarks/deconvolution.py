"""Microscope deconvolution."""

import time
from collections.abc import Iterator
from functools import partial

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import ndimage, signal
from skimage import restoration

import napari_tv as tv
from benchmarks.harness import Page, peak_bytes, peer
from napari_tv.core.likelihoods.poisson import TINY, Poisson
from napari_tv.core.operators.convolution import Convolution, lean_shape
from napari_tv.core.regularisers.good import roughness
from napari_tv.core.solvers.problem import Emission
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy
from napari_tv.core.types import Array

VOXEL = (0.25, 0.09, 0.09)
OPTICS = {"spacing": VOXEL, "na": 1.3, "wavelength": 0.52}
WIDEFIELD = tv.psf.microscope((15, 25, 25), **OPTICS)
photons = partial(tv.deblur, noise_model="poisson")


def filaments(shape: tuple[int, ...], count: int, spots: int, seed: int) -> Array:
    """Return wandering filaments and single spots, each about two voxels wide."""
    random, scene = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(count):
        turns = random.normal(size=(200, 3)) * (0.02, 0.07, 0.07)
        headings = random.normal(size=3) * (0.25, 1, 1) + turns.cumsum(axis=0)
        steps = headings / np.linalg.norm(headings, axis=1, keepdims=True) / 2
        places = (random.random(3) * shape + steps.cumsum(axis=0)).astype(int) % shape
        np.add.at(scene, tuple(places.T), 0.5)
    scene[tuple(random.integers(0, shape, (spots, 3)).T)] += random.uniform(3, 10, spots)
    return ndimage.gaussian_filter(scene, (0.6, 1, 1))


def exposed(scene: Array, psf: Array, peak: float) -> tuple[Array, Array]:
    """Return the truth and the counts of the middle of a scene, on a background of 2."""
    blurred = signal.fftconvolve(scene, psf, "valid").clip(0)
    box = tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, blurred.shape, strict=True))
    counts = np.random.default_rng(peak).poisson(blurred * (peak / blurred.max()) + 2)
    return scene[box] * (peak / blurred.max()) + 2, counts.astype(np.float32)


def lucy_scores(truth: Array, counts: Array, psf: Array) -> list[float]:
    """Return Richardson-Lucy's PSNR after each step, until it has clearly begun to fall."""
    blur = Convolution(psf, lean_shape(counts.shape, psf.shape), counts.dtype, counts.shape)
    problem = Emission(blur, Poisson(counts[None], TINY), roughness, 0.0, ())
    solver, scores = RichardsonLucy(problem), [0.0]
    while len(scores) <= max(30, 1.1 * np.argmax(scores) + 5):
        solver.advance(1)
        scores.append(tv.metrics.psnr(truth, solver.image()[blur.window][0]))
    return scores


def scenes(page: Page) -> Iterator[tuple[str, Array, Array]]:
    """Yield kinds of scene with their PSFs."""
    for seed, (count, spots) in enumerate(((12, 40), (3, 120)), 10):
        yield "Filaments and spots, 3-D", filaments((32, 64, 64), count, spots, seed), WIDEFIELD
    airy = tv.psf.microscope((25, 25), spacing=(0.05, 0.05), na=1.2, wavelength=0.52)
    for k, path in enumerate(sorted(page.file("pairs").glob("*_truth.png"))):
        cells = np.atleast_3d(iio.imread(path))[40:240, 250:450, 0].astype(float)
        yield "Cells, 2-D", cells, (airy, tv.psf.gaussian(2))[k % 2]


def quality(page: Page) -> None:
    """Against Richardson-Lucy.

    PSNR of the default minus that of Richardson-Lucy with unknown borders, in dB, at peaks of 30,
    250 and 2,000 photons. The volumes are simulated under a widefield PSF; the cells are the ten
    long exposures, blurred. Seeds and crops are others than the weight's rule was fitted on.
    RedLionfish runs 10 iterations on the CPU.
    """
    lionfish, leads = peer("RedLionfishDeconv"), dict[str, list[list[float]]]()
    for kind, scene, psf in scenes(page):
        for peak in (30, 250, 2000):
            truth, counts = exposed(scene, psf, peak)
            ours = photons(counts, psf, spacing=VOXEL[-psf.ndim :])
            scores, theirs = lucy_scores(truth, counts, psf), np.nan
            if psf.ndim == 3:
                fish = lionfish.doRLDeconvolutionFromNpArrays(counts, psf, niter=10, method="cpu")
                theirs = tv.metrics.psnr(truth, fish)
            peers = np.array([max(scores), scores[10], scores[30], theirs])
            leads.setdefault(kind, []).append(tv.metrics.psnr(truth, ours) - peers)
    rows = []
    for kind, each in leads.items():
        means = [f"{x:+.2f}".replace("+nan", "") for x in np.mean(each, axis=0)]
        rows.append([kind, means[0], f"{np.min(each, axis=0)[0]:+.2f}", *means[1:]])
    stopped = ["Stopped with the truth, mean", "Worst"]
    page.table(["Scene", *stopped, "10 iterations", "30 iterations", "RedLionfish"], rows)


def bars(page: Page) -> None:
    """Hollow bars.

    A stack of 32×64×64 with a PSF as large. Each result's gain and offset are fitted to the truth.
    """
    image, psf, truth = (
        tifffile.imread(page.file(f"microscopy/bars_{name}.tif"))
        for name in ("blurred", "psf", "truth")
    )
    psf, rows = psf / psf.sum(), []
    methods = {
        "scikit-image's Richardson-Lucy": partial(
            restoration.richardson_lucy, num_iter=200, clip=False
        ),
        "Ours, with unknown borders": partial(photons, solver="richardson_lucy", max_iter=200),
        "Photon counts, default": photons,
    }
    for name, method in (
        methods | ({} if page.quick else {"Gaussian noise, default": tv.deblur})
    ).items():
        began = time.perf_counter()
        result = method(image, psf)
        seconds, values = time.perf_counter() - began, np.asarray(result, float)
        fitted = np.polyval(np.polyfit(values.ravel(), truth.ravel().astype(float), 1), values)
        ending = [getattr(result, "iterations", 200), getattr(result, "converged", False)]
        rows.append([name, f"{tv.metrics.psnr(truth, fitted):.2f}", seconds, *ending])
    page.table(["Method", "PSNR", "Seconds", "Iterations", "Converged"], rows)


def checks(page: Page) -> None:
    """The PSF, memory and tiles.

    The PSF is set beside the scalar one of `psfmodels`. Memory and tiles are measured on filaments
    of 34×136×136 with a peak of 250 photons.
    """
    indices = {"ns": 1.515, "ni": 1.515, "ni0": 1.515, "ng": 1.515, "ng0": 1.515}
    theirs = peer("psfmodels").make_psf(
        15, 25, dxy=VOXEL[1], dz=VOXEL[0], NA=1.3, wvl=0.52, model="scalar", **indices
    )
    counts = exposed(filaments((48, 160, 160), 60, 300, 0), WIDEFIELD, 250)[1]
    keywords, whole = {"psf": WIDEFIELD, "spacing": VOXEL, "noise_model": "poisson"}, []
    peak = peak_bytes(lambda: whole.append(tv.deblur(counts, **keywords).data))
    tiles = tv.tiled("deblur", counts, tile=(34, 68, 68), **keywords).compute()
    copy = 4 * np.prod(lean_shape(counts.shape, WIDEFIELD.shape))
    off = np.abs(theirs / theirs.max() - WIDEFIELD / WIDEFIELD.max()).max()
    rows = [
        ["Largest difference from psfmodels, % of the peak", 100 * off],
        ["Peak memory, in float32 copies of the padded volume", peak / copy],
        [
            "Tiled against whole, rms in % of the range",
            100 * np.std(tiles - whole[0]) / np.ptp(whole[0]),
        ],
    ]
    page.table(["", "Measured"], rows)


SECTIONS = (quality, bars, checks)
