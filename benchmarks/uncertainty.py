"""The uncertainty, against the true error."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

import napari_tv as tv
from benchmarks import known_errors, scans, specimens
from benchmarks.harness import Page, enlarged, in_turn, noisy, peak_bytes
from benchmarks.known_errors import Known
from napari_tv.core import findings
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import simulation
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.selection.highlights import with_highlights
from napari_tv.pipeline.measurements import measurements_of

_REGION_SIDES = (3, 7, 15)
_REGIONS = 100  # of each side, in each image


class Agreement(NamedTuple):
    """How well one result's uncertainty tells its error.

    Attributes
    ----------
    correlation, of_error_map
        Of the local size of the true error, with those of the uncertainty and of the error map.
    ratio
        The uncertainty's rms over the true error's.
    in_band
        The share of pixels whose error is within two uncertainties.
    covered
        The share of intervals that hold the true mean: of regions anywhere, and on bright places.
    """

    correlation: float
    of_error_map: float
    ratio: float
    in_band: float
    covered: tuple[float, float]


def _grey(values: Array, result: tv.Result) -> Array:
    """Return the mean over the colours, if the result has any."""
    colour_axis = result.parameters.get("channel_axis")
    return values if colour_axis is None else values.mean(axis=colour_axis)


def _error_map(known: Known, result: tv.Result) -> Array | None:
    """Return the error map without a reference; None for MRI, where it lies in k-space."""
    if known.image is None:
        return None
    if result.misfit is not None:
        return result.misfit
    if known.psf is None:
        return known.image - result.data
    return known.image - ndimage.convolve(result.data, known.psf, mode="nearest")


def _covered(known: Known, result: tv.Result) -> tuple[float, float]:
    """Return the shares of Inspect's intervals that hold the true mean."""
    shown = np.abs if np.iscomplexobj(result.data) else np.asarray
    images = {"Result": shown(result.data), "Uncertainty": result.uncertainty}
    noise = None
    if known.task == "Denoising" and result.parameters.get("noise_model") != "rician":
        images["Input"] = known.image
        axes = Axes.of(known.image.shape, None, None, range(known.image.ndim - 2))
        noise = with_highlights(appraise(Frames(known.image, axes)).noise.strongest, known.image)
    shares = next(x.values for x in result.findings if findings.UNCERTAINTY.among([x]))
    truth, random = shown(known.truth), np.random.default_rng(0)

    def holds(place: tuple[int, ...], side: int) -> bool:
        box = (*place[:-2], *(slice(max(x - side // 2, 0), x + side // 2 + 1) for x in place[-2:]))
        figures = measurements_of({k: x[box].ravel() for k, x in images.items()}, noise, shares)
        return figures["True mean from"] <= truth[box].mean() <= figures["True mean to"]

    def share(candidates: Array) -> float:
        places = random.choice(np.argwhere(candidates), _REGIONS).tolist()
        return float(np.mean([holds(x, side) for x in places for side in _REGION_SIDES]))

    return share(result.uncertainty > 0), share(truth >= np.quantile(truth, 0.98))


def agreement(known: Known) -> Agreement:
    """Run a case, and compare."""
    with warnings.catch_warnings(action="ignore"):
        result = known.run(uncertainty=True)

    def local_rms(squares: Array) -> Array:
        smoothed = ndimage.gaussian_filter(_grey(squares, result), 2, axes=(-2, -1))
        return np.sqrt(smoothed.clip(0)).ravel()

    squared_error = np.abs(result.data - known.truth) ** 2 - known.truth_variance

    def correlation(guess: Array | None) -> float:
        if guess is None:
            return np.nan
        return float(np.corrcoef(local_rms(squared_error), local_rms(guess**2))[0, 1])

    is_exact = not np.any(known.truth_variance)
    return Agreement(
        correlation(result.uncertainty),
        correlation(_error_map(known, result)),
        float(np.sqrt(np.mean(result.uncertainty**2) / np.mean(squared_error))),
        np.mean(squared_error <= 4 * result.uncertainty**2) if is_exact else np.nan,
        _covered(known, result) if is_exact else (np.nan, np.nan),
    )


def _row(task: str, kind: str, cases: list[Agreement]) -> list[str | int]:
    correlations, of_error_maps, ratios, in_band, covered = map(np.array, zip(*cases, strict=True))
    anywhere, bright = 100 * covered.mean(axis=0)
    return [
        task,
        kind,
        len(cases),
        f"{correlations.mean():.2f} ({correlations.min():.2f})",
        "–" if task == "MRI" else f"{of_error_maps.mean():.2f} ({of_error_maps.min():.2f})",
        f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
        "–" if np.isnan(anywhere) else f"{100 * in_band.mean():.0f}",
        "–" if np.isnan(anywhere) else f"{anywhere:.0f} / {bright:.0f}",
    ]


def accuracy(page: Page) -> None:
    """Where the error is, and how large.

    All settings are the tools' defaults, and no run is told its noise. No image here took part in
    a fit. The local size of an error is its rms under a Gaussian of 2 pixels. **Correlation** is
    that between the local sizes of the true error and of the uncertainty: the mean of the cases,
    with the worst in brackets. **Error map** is the same for the error map without a reference;
    that of MRI lies in k-space, so it has no figure. **Ratio** is the rms of the uncertainty over
    that of the true error: the median, and the range. **Band** is the percentage of pixels whose
    error is within two uncertainties. **Intervals** is the percentage of Inspect's 95%
    intervals that hold the true mean, for squares of 3, 7 and 15 pixels: anywhere / around the
    brightest 2% of the truth. The truth of a real image is a long exposure, with its gain and
    offset fitted, and that of a real scan is the image of all its samples. The variance of that
    truth's own noise is measured, and is taken off the squared error.
    """
    found: dict[tuple[str, str], list[Agreement]] = defaultdict(list)
    sources = (
        known_errors.denoising,
        known_errors.real_pairs,
        known_errors.blurs,
        known_errors.mri,
    )
    for known in itertools.chain.from_iterable(source(page) for source in sources):
        found[known.task, known.kind].append(agreement(known))
    header = ["Task", "Kind", "Cases", "Correlation", "Error map", "Ratio", "Band", "Intervals"]
    page.table(header, (_row(*names, cases) for names, cases in found.items()))
    correlations = [case.correlation for cases in found.values() for case in cases]
    page.text(
        f"Over all {len(correlations)} cases the correlation is {np.mean(correlations):.2f} on "
        f"average, and {min(correlations):.2f} at worst."
    )


def _field_of_spots(task: str, peak: float, seed: int) -> tuple[Known, Array]:
    """Return a field of spots that reach up to a `peak`, and where those lie."""
    random, points = np.random.default_rng(seed), np.zeros((256, 256))
    places = random.integers(8, 248, (150, 2))
    points[tuple(places.T)] = random.uniform(0.2, 1, len(places)) * peak * 2 * np.pi * 1.5**2
    scene, psf = ndimage.gaussian_filter(points, 0.75) + 10, tv.psf.gaussian(1.3)
    light = ndimage.convolve(scene, psf)
    counts = random.poisson(light).astype(np.float32)
    if task == "Denoising":
        return known_errors.denoised("Spots", counts, light), places
    return known_errors.deblurred(task, "Spots", counts, scene, psf), places


def _maxima(result: tv.Result, places: Array) -> Array:
    """Return how many maxima there are, and are true; the same of those that stand out."""
    image = result.data
    height = image - ndimage.median_filter(image, 15)
    is_maximum = (image == ndimage.maximum_filter(image, 5)) & (height > 0)
    counts = []
    for chosen in (is_maximum, is_maximum & (height > 3 * result.uncertainty)):
        distances, _ = spatial.KDTree(places).query(np.argwhere(chosen))
        counts += [len(distances), np.count_nonzero(distances <= 2.5)]
    return np.array(counts)


def dim_spots(page: Page) -> None:
    """Which spots are real.

    Each row has four fields of 256², each with 150 spots that are 3.5 pixels wide at half height,
    on a background of 10 photons with Poisson noise. A maximum is the highest pixel of 5×5. It is
    true if a spot lies within 2.5 pixels. It stands out if it is higher than the median of the
    15×15 pixels around it by three times its own uncertainty. The intervals are as above.
    """
    rows = []
    for task, peak in itertools.product(("Denoising", "Deconvolution"), (6, 10, 20, 40)):
        counts, covered = [], []
        for known, places in (_field_of_spots(task, peak, seed) for seed in range(4)):
            result = known.run(uncertainty=True)
            counts.append(_maxima(result, places))
            covered.append(_covered(known, result))
        every, true, standing, true_standing = np.sum(counts, axis=0)
        rows.append(
            [
                task,
                f"{peak / 5:g} to {peak}",
                f"{true} of {every}",
                f"{true_standing} of {standing}",
                "{:.0f} / {:.0f}".format(*100 * np.mean(covered, axis=0)),
            ]
        )
    page.table(["Task", "Photons", "True maxima", "Of those that stand out", "Intervals"], rows)


def _runs(page: Page) -> Iterator[tuple[str, Callable[..., tv.Result]]]:
    """Yield a run of each task, by a name for it."""
    photo = enlarged(page.photo("boat"), (1024, 1024))
    yield "Denoising, 1024²", partial(tv.denoise, noisy(photo, 20), model="auto")
    stack = np.random.default_rng(0).poisson(enlarged(photo, (32, 256, 256)) / 4)
    yield "Denoising, 32×256²", partial(tv.denoise, stack.astype(np.float32), model="auto")
    psf = tv.psf.gaussian(1.5)
    yield "Deblurring, 1024²", partial(tv.deblur, noisy(ndimage.convolve(photo, psf), 3), psf)
    psf = specimens.psf_of(1, is_stack=True)
    _, counts = specimens.exposed(specimens.cells((42, 148, 148), 0), psf, 300)
    yield "Deconvolution, 32×128²", partial(tv.deblur, counts, psf, noise_model="poisson")
    image = np.load(page.file("mri/t2_axial_256.npy"))
    sigma, maps = 0.01 * float(image.max()), scans.coil_maps(256, 8)
    kspace = scans.with_noise(to_kspace(image, (0, 1)), sigma)
    yield "MRI, one coil", partial(tv.reconstruct, kspace, tv.sampling_mask(image.shape, 0.2))
    points = tv.sampling_trajectory(image.shape, 0.12)
    samples = scans.with_noise(simulation.along(maps * image, points, 0), sigma)
    spokes = {"trajectory": points, "shape": image.shape, "coil_axis": 0, "sensitivities": maps}
    yield "MRI, spokes with eight coils", partial(tv.reconstruct, samples, **spokes)


def cost(page: Page) -> None:
    """What it costs.

    A solve is the run with its automatic settings typed in. The time and the peak of memory are
    those that `uncertainty=True` adds to it. A copy is the size of the result.
    """
    rows = []
    for name, run in _runs(page):
        first = run(uncertainty=True)
        solve = partial(run, **first.parameters)
        with_it = partial(solve, uncertainty=True)
        (alone, _), (both, again) = in_turn(solve, with_it, rounds=3)
        copies = (peak_bytes(with_it) - peak_bytes(solve)) / first.data.nbytes
        repeats = np.array_equal(again.uncertainty, with_it().uncertainty)
        rows.append(
            [name, alone, f"{both / alone - 1:.1f}", f"{copies:.1f}", "yes" if repeats else "no"]
        )
    page.table(["Run", "One solve, s", "More solves", "More copies", "The same twice"], rows)


SECTIONS = (accuracy, dim_spots, cost)
