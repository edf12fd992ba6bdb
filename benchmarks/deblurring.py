"""Deblurring quality, speed and memory."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage, signal
from skimage import data, restoration

import napari_tv as tv
from benchmarks.harness import Page, enlarged, in_turn, noisy, peak_bytes, peer, timed, tuned
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.convolution import padded_shape

GAUSSIAN = tv.psf.gaussian(1.5)
psnr = partial(tv.metrics.psnr, data_range=255)


def photographed(scene: Array, psf: Array, noise: float, side: int = 256) -> tuple[Array, Array]:
    """Return the truth and the blurred, noisy picture of the middle of a larger scene."""
    margins = [max(k // 2, (n - side) // 2) for n, k in zip(scene.shape, psf.shape, strict=True)]
    box = tuple(slice(m, n - m) for m, n in zip(margins, scene.shape, strict=True))
    return scene[box], noisy(signal.fftconvolve(scene, psf / psf.sum(), "same")[box], noise)


def levin_kernels(page: Page) -> list[Array]:
    """Return the eight camera shakes that Levin et al. measured."""
    with peer("h5py").File(page.file("photos/Levin09.mat")) as file:
        return [file[reference][()].T for reference in file["kernels"][()].ravel()]


def best_of_scikit_image(truth: Array, image: Array, psf: Array) -> tuple[float, float]:
    """Return the best PSNR of Wiener and of Richardson-Lucy."""
    rim, psf = 2 * max(psf.shape), psf / psf.sum()

    def score(method: Callable[..., Array], mode: str, setting: float) -> float:
        padded = np.pad(image / 255, rim, mode).clip(1e-3)  # type: ignore[call-overload]
        return psnr(truth, 255 * method(padded, psf, setting, clip=False)[rim:-rim, rim:-rim])

    modes = ("edge", "symmetric")
    wiener = max(tuned(partial(score, restoration.wiener, mode), 1e-4, 3)[0] for mode in modes)
    counts = (3, 5, 8, 12, 18, 27, 40, 60)
    return wiener, max(
        score(restoration.richardson_lucy, mode, n) for mode in modes for n in counts
    )


def quality(page: Page) -> None:
    """Quality against scikit-image.

    PSNR in dB on the central 256² of each blurred photograph, so that the borders are not periodic.
    The blurs are a Gaussian of 1.5 with noise 4, and the eight camera shakes of Levin et al. with
    noise 2.55, whose rows are means. Wiener and Richardson-Lucy are padded (by the better of edge
    and mirror) and tuned with the truth. The margin is the least over a row's cases of J at default
    settings over the better of those two.
    """
    shakes = levin_kernels(page)
    rows, gains = [], []
    for name, scene in page.photos().items():
        for blur, psfs, noise in (
            ("Gaussian", [GAUSSIAN], 4),
            ("shake", shakes[:: 4 if page.quick else 1], 2.55),
        ):
            found = []
            for psf in psfs:
                truth, image = photographed(scene, psf, noise)
                usual = tv.deblur(image, psf)
                solve = partial(tv.deblur, image, psf)
                best, _ = tuned(
                    lambda w, s=solve, t=truth: psnr(t, s(w)), usual.weight / 3, usual.weight * 3
                )
                peers = best_of_scikit_image(truth, image, psf)
                found.append([*peers, psnr(truth, usual), best, psnr(truth, solve(model="rof1"))])
            table = np.array(found)
            gains.append(np.mean(table[:, 3] - table[:, :2].max(axis=1)))
            margin = np.min(table[:, 2] - table[:, :2].max(axis=1))
            rows.append([name, blur, *(f"{x:.2f}" for x in (*table.mean(axis=0), margin))])
    methods = ["Wiener", "Richardson-Lucy", "J, default", "J, best weight", "ROF1, default"]
    page.table(["Photograph", "Blur", *methods, "Margin"], rows)
    page.text(
        f"At its best weight, J is on average {np.mean(gains[::2]):.2f} dB above the better peer "
        f"under the Gaussian, and {np.mean(gains[1::2]):.2f} dB under shake."
    )


def speed(page: Page) -> None:
    """Speed.

    The camera photograph under a Gaussian of 1.5 with noise 4, in float32, at weight 0.25. The
    first row is periodic; FISTA is ours, and has the paper's undamped model.
    """
    scene = data.camera().astype(np.float32)
    small = noisy(ndimage.convolve(scene[64:320, 128:384], GAUSSIAN, mode="wrap"), 4)
    periodic = partial(tv.deblur, small, GAUSSIAN, 0.25, boundary="periodic")
    with warnings.catch_warnings(action="ignore", category=tv.ConvergenceWarning):
        fista, _ = timed(partial(periodic, solver="fista", damping=0, tol=0))
    _, large = photographed(enlarged(scene, (1100, 1100)), GAUSSIAN, 4, 1024)
    lucy, _ = timed(partial(restoration.richardson_lucy, large / 255, GAUSSIAN.astype("f4"), 30), 4)
    rows = []
    for case, solve, name, theirs in (
        ("256², periodic", periodic, "600 steps of FISTA", fista),
        (
            "1024², unknown borders",
            partial(tv.deblur, large, GAUSSIAN, 0.25),
            "30 of Richardson-Lucy",
            lucy,
        ),
    ):
        ours, result = timed(solve, 3)
        rows.append([case, ours, result.iterations, name, theirs, theirs / ours])
    page.table(["Case", "Ours, s", "Iterations", "Peer", "Peer, s", "Times faster"], rows)


def models(page: Page) -> None:
    """The other models.

    The camera photograph at 480², at default settings and so with each model's automatic weight.
    """
    scene, rows = data.camera().astype(np.float32), []
    for name, psf, noise in (("Gaussian", GAUSSIAN, 4), ("Diagonal motion", np.eye(9) / 9, 2)):
        image = photographed(scene, psf, noise, 480)[1]
        runs = in_turn(*(partial(tv.deblur, image, psf, model=m) for m in ("j", "tgv", "tvdis")))
        rows += [[name, r.parameters["model"], s, r.iterations, s / runs[0][0]] for s, r in runs]
    page.table(["Blur", "Model", "Seconds", "Iterations", "Times J's"], rows)


def iteration(page: Page) -> None:
    """An iteration in 3-D.

    A stack of 48×256×256 with unknown borders and non-negativity. The unit is SciPy's `rfftn` and
    `irfftn` of the padded volume on all cores. J needs three such pairs, and the others two.
    """
    volume, psf = noisy(enlarged(data.camera(), (48, 256, 256)), 4), np.ones((9, 9, 9)) / 729
    padded, rows = np.ones(padded_shape(volume.shape, psf.shape), np.float32), []

    def transforms() -> Array:
        return fft.irfftn(fft.rfftn(padded, workers=-1), padded.shape, workers=-1)

    def one(model: str) -> float:
        with warnings.catch_warnings(action="ignore", category=tv.ConvergenceWarning):
            result = tv.deblur(volume, psf, 2, model=model, nonnegative=True, tol=0, max_iter=80)
        return min(
            (b.seconds - a.seconds) / (b.iteration - a.iteration)
            for a, b in pairwise(result.history)
        )

    for model in ("j", "rof1"):
        pair, each = np.min([(timed(transforms)[0], one(model)) for _ in range(3)], axis=0)
        rows.append([model, each, each / pair])
    page.table(["Model", "Seconds", "FFT pairs"], rows)


def memory(page: Page) -> None:
    """Memory.

    The peak during a call on a 48×256×256 stack, in float32 copies of the padded volume.
    """
    psf = tv.psf.gaussian((2, 1.5, 1.5))
    image = noisy(
        ndimage.gaussian_filter(enlarged(data.camera(), (48, 256, 256)), (2, 1.5, 1.5)), 4
    )
    volume = 4 * np.prod(padded_shape(image.shape, psf.shape))
    rows = [
        [
            f"nonnegative={bound}",
            peak_bytes(partial(tv.deblur, image, psf, nonnegative=bound)) / volume,
        ]
        for bound in (False, True)
    ]
    page.table(["J", "Copies"], rows)


SECTIONS = (quality, speed, models, iteration, memory)
