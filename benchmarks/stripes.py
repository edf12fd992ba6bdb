"""Removing stripes."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial

import imageio.v3 as iio
import numpy as np
from skimage import data

import napari_tv as tv
from benchmarks.harness import Page, enlarged, in_turn, peak_bytes, peer, timed, tuned
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.ridges import angle_between
from tests import striped

_SCENES = {
    "Electron micrograph": ["stripes/em_clean.tif"],
    "Photographs": [f"photos/{x}.png" for x in ("boat", "man", "bsd68_test001")],
    "Long exposures": [f"pairs/{x}_truth.png" for x in ("actin_60x", "membrane", "w2s_061_1")],
}


def _grey(page: Page, name: str, side: int = 400) -> Array:
    image = iio.imread(page.file(name)).astype(np.float32)[:side, :side]
    low, high = np.percentile(image, (0.1, 99.9))
    return ((image - low) * (255 / (high - low))).astype(np.float32)


def _cases(page: Page, names: list[str]) -> Iterator[tuple[Array, Array, float]]:
    random = np.random.default_rng(7)
    every = itertools.product((None, 20, 50, 100), (4, 10, 20), (False, True))
    for length, strength, slanted in every:
        truth = _grey(page, names[random.integers(len(names))])
        angle = 90 + slanted * random.uniform(-40, 40)
        how = random.choice([0, 0.7, 1.2]), random.integers(2**31), random.random() < 0.5
        added = strength * striped.stripes(truth.shape, angle, length, *how)
        yield truth, (truth + added).astype(np.float32), angle


def quality(page: Page) -> None:
    """Against the wavelet and Fourier filter.

    Each kind of image, from 0 to 255, gets 24 sets of stripes: crossing it or 20, 50 or 100 pixels
    long; of 4, 10 or 20 grey levels; upright or slanted. The filter of Münch et al. is told the
    angle, and its levels and damping are tuned with the truth. Ours runs at default settings. None
    of these images was fitted on.
    """
    rows = []
    for kind, names in _SCENES.items():
        gains, errors = [], []
        for truth, image, angle in _cases(page, names):
            result = tv.destripe(image)
            settings = itertools.product((1, 2, 3, 4, 5), (0.5, 1.5, 4, 10))
            best = max(tv.metrics.psnr(truth, striped.muench(image, angle, *x)) for x in settings)
            gains.append(tv.metrics.psnr(truth, result) - best)
            errors += (
                [float(angle_between(result.parameters["angle"], angle))] if result.weight else []
            )
        angles = f"{np.sum(np.array(errors) <= 0.5)} of {len(errors)}", max(errors)
        rows.append([kind, f"{np.mean(gains):+.2f}", f"{min(gains):+.2f}", len(errors), *angles])
    header = ["Images", "Mean dB above it", "Worst", "Found, of 24"]
    page.table([*header, "Angle within 0.5°", "Worst angle, °"], rows)


def against_vsnr(page: Page) -> None:
    """Against pyvsnr.

    Slanted stripes of 10 grey levels on 512². pyvsnr runs on numpy with one Gabor filter at the
    true angle, whose length and noise level are tuned with the truth, at its default 20 iterations.
    Our time is that of a whole default call, with finding the stripes, to convergence.
    """
    vsnr, rows = peer("pyvsnr").vsnr2d, []
    for name, length in (
        ("photos/boat.png", None),
        ("photos/man.png", 50),
        ("stripes/em_clean.tif", 100),
    ):
        truth = enlarged(_grey(page, name, 512), (512, 512))
        image = (truth + 10 * striped.stripes(truth.shape, 100, length, 0.7)).astype(np.float32)

        def theirs(level: float, sigma: float, image: Array = image) -> Array:
            gabor = {"name": "Gabor", "noise_level": level, "sigma": (0.7, sigma), "theta": -10}
            return np.squeeze(vsnr(image, [gabor], algo="numpy", norm=False))

        def score(level: float, sigma: float, truth: Array = truth) -> float:
            return tv.metrics.psnr(truth, theirs(level, sigma))

        sigmas = (60, 120, 240) if length is None else (length / 7, length / 3.5, length / 2)
        (best, level), sigma = max(
            (tuned(partial(score, sigma=x), 0.1, 3000, 0.4), x) for x in sigmas
        )
        (slow, _), (fast, result) = in_turn(
            partial(theirs, level, sigma), partial(tv.destripe, image)
        )
        scores = (
            f"{x:.2f}"
            for x in (tv.metrics.psnr(truth, image), best, tv.metrics.psnr(truth, result))
        )
        rows.append([name.split("/")[1], length or "crossing", *scores, slow, fast, slow / fast])
    header = ["Image", "Length", "Input, dB", "pyvsnr", "Ours"]
    page.table([*header, "pyvsnr, s", "Ours, s", "Times faster"], rows)


def without_stripes(page: Page) -> None:
    """Images without stripes.

    Every PNG and JPEG among the photographs, the pairs and the processed images, and scikit-image's
    brick wall, which was among the images fitted on. The limit for the warning was set after seeing
    them. Listed are those that change at all.
    """
    folders = (page.file(name).iterdir() for name in ("photos", "pairs", "processed"))
    files = sorted(x for x in itertools.chain(*folders) if x.suffix in (".png", ".jpg"))
    images = {x.name: iio.imread(x) for x in files if "network" not in x.name} | {
        "brick": data.brick()
    }
    rows = []
    for name, image in images.items():
        with warnings.catch_warnings(action="ignore"):
            result = tv.destripe(image, channel_axis=2 if image.ndim == 3 else None)
        if result.weight:
            moved = np.sqrt(np.mean((result.data - image) ** 2)) / np.ptp(image)
            warned = any(x.level == "warning" for x in result.findings)
            rows.append([name, f"{moved:.2%}", "yes" if warned else "no"])
    page.text(f"{len(images) - len(rows)} of {len(images)} come back as they were.")
    page.table(["Image", "Rms change, of the range", "Warned"], rows)
    page.text("The reticulum has real scan lines, and `jpeg2` is the grain of a wooden door.")


def growth(page: Page) -> None:
    """Time and memory.

    A photograph, mirrored out, under slanted stripes of 50 pixels; at default settings.
    """
    rows = []
    for side in (512, 1024, 2048, 4096):
        image = enlarged(_grey(page, "photos/boat.png", 512), (side, side))
        image = (image + 10 * striped.stripes(image.shape, 100, 50, 0.7)).astype(np.float32)
        seconds, result = timed(solve := partial(tv.destripe, image))
        costs = 1e9 * seconds / image.size, peak_bytes(solve) / image.size
        rows.append([f"{side}²", result.iterations, seconds, *costs])
    page.table(["Size", "Iterations", "Seconds", "ns a pixel", "Bytes a pixel"], rows)


SECTIONS = (quality, against_vsnr, without_stripes, growth)
