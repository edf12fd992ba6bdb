"""The first click on each kind of image."""

from collections.abc import Callable, Iterator
from functools import partial

import imageio.v3 as iio
import nibabel
import numpy as np
import tifffile
from scipy import ndimage

import napari_tv as tv
from benchmarks import weights
from benchmarks.harness import Page, noisy, peer, tuned
from napari_tv.core.arrays.types import Array
from tests import processed
from tests.helpers import rms
from tests.processed import Case

Row = tuple[str, str, list[float]]  # a kind, a measure of which less is better, and its values
_LOST = "dB lost"


def _lost(image: Array, score: Callable[[Array], float]) -> float:
    """Return the dB that the first click loses against the best of ROF1, ROF2 and the input."""
    solve = partial(tv.denoise, image, channel_axis=2 if image.ndim == 3 else None)
    reached, best = score(solve(model="auto").data), score(image)
    for model in ("rof1", "rof2"):
        span = np.std(image) * np.array([1e-3, 8])
        found, _ = tuned(lambda w, m=model: score(solve(w, model=m, tol=2e-3).data), *span, 0.1)
        best = max(best, found)
    return max(best - reached, 0)


def _of_case(case: Case) -> float:
    return _lost(case.image, lambda restored: -20 * np.log10(case.error(restored)))


def _pairs(page: Page, rng: np.random.Generator) -> Iterator[Row]:
    titles = {"jpeg": "Camera JPEGs", "camera": "High-ISO photographs", "oct": "Retinal OCT"}
    for kind, title in titles.items():
        files = sorted(page.file("processed").glob(f"{kind}*_noisy.*"))
        pairs = [(x, x.with_name(x.name.replace("noisy", "truth"))) for x in files]
        cases = [Case(*(iio.imread(x).astype("f4") for x in pair)) for pair in pairs]
        yield title, _LOST, list(map(_of_case, cases))
    frames = [pair[:2] for pair in weights.pairs(page).values()]
    photos = [(noisy(x, sigma), x) for x in page.photos().values() for sigma in (5, 25)]
    for title, some in (("Microscope frames", frames), ("Photographs, σ = 5 and 25", photos)):
        for side in (None, 256, 128):
            found = []
            for image, truth in some * (2 if side else 1):
                corner = rng.integers(0, np.subtract(image.shape, side or image.shape) + 1)
                box = tuple(slice(k, k + side if side else None) for k in corner)
                found.append(_lost(image[box], partial(weights.fitted_psnr, truth[box])))
            yield title + (f", crops of {side}²" if side else ""), _LOST, found
    repeats = nibabel.load(page.file("series/epi_repeats.nii.gz")).get_fdata().T
    yield (
        "A nearly clean MRI phantom, against its repeat",
        _LOST,
        [*map(_of_case, map(Case, *repeats))],
    )


def _simulated(rng: np.random.Generator) -> Iterator[Row]:
    for kind in processed.KINDS:
        title = f"Simulated: {kind.__name__.replace('_', ' ')}"
        yield (
            title.replace("ct ", "CT ").replace("jpeg", "JPEG"),
            _LOST,
            [_of_case(kind(rng)) for _ in range(3)],
        )
    images = [processed.spots(rng, peak, count) for peak in (6, 10) for count in (30, 100, 300)]
    behind = [
        processed.best_f1(ndimage.gaussian_filter(image, 1.5), places)
        - processed.best_f1(tv.denoise(image, model="auto"), places)
        for image, places in images
    ]
    yield "Simulated: faint spots", "F1 below a matched Gaussian's", behind
    case, psf = processed.shaken_board(rng)
    error = case.error(tv.deblur(case.image, psf))
    yield "Simulated: a blurred JPEG, deblurred", "rms error", [error]


def _scans(page: Page, rng: np.random.Generator) -> Iterator[Row]:
    left = []
    for image in tifffile.imread(page.file("processed/ct_head.tif")).astype("f4"):
        brain = ndimage.binary_erosion(abs(ndimage.gaussian_filter(image, 2) - 33) < 15, None, 8)
        both = image, tv.denoise(image, model="auto").data
        before, after = (rms((x - ndimage.gaussian_filter(x, 2))[brain]) for x in both)
        left.append(after / before)
    yield "Head CT", "Share of the brain's grain that is left", left

    truth = nibabel.load(page.file("processed/t1_interpolated.nii.gz")).get_fdata()
    truth *= ndimage.gaussian_filter(truth, 1.5) > 0.06 * truth.max()
    air, errors, floors = ndimage.maximum_filter(truth, 7) == 0, [], []
    nlmeans = partial(peer("dipy.denoise.nlmeans").nlmeans, rician=True)
    for sigma in truth.max() * np.array([0.03, 0.06, 0.09, 0.12, 0.15]):
        image = processed.magnitude(rng, truth, sigma)
        ours = tv.denoise(image, model="auto", noise_model="rician").data
        theirs = min(rms(nlmeans(image, sigma, block_radius=k), truth) for k in (1, 2))
        errors.append(20 * np.log10(rms(ours, truth) / theirs))
        floors.append(ours[air].mean() / sigma)
    yield "T1 with Rician noise of 3 to 15%", "dB of error above DIPY's `nlmeans`", errors
    yield "The same", "The background over the noise", floors


def kinds(page: Page) -> None:
    """Every kind.

    `model="auto"` with nothing else given. No image here went into the fit, but the simulator was
    widened where these showed it to be too narrow, so other images may fare worse. Less is better
    in every row. "dB lost" is against the best of ROF1, ROF2 and doing nothing, with the weights
    tuned on the truth; for microscope frames and photographs, after fitting gain and offset.
    The simulated kinds are those of `tests/processed.py`. Grain is the rms of what a Gaussian of 2
    pixels removes. `nlmeans` is given the true noise and the better of two search radii; we are
    given `noise_model="rician"` alone.
    """
    rng = np.random.default_rng(2026)
    rows = [*_pairs(page, rng), *_simulated(rng), *_scans(page, rng)]
    page.table(
        ["Kind", "Images", "Measure", "Mean", "Worst"],
        [
            [kind, len(x), measure, f"{np.mean(x):.2f}", f"{max(x):.2f}"]
            for kind, measure, x in rows
        ],
    )


SECTIONS = (kinds,)
