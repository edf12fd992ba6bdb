"""The automatic weight."""

from functools import partial

import imageio.v3 as iio
import numpy as np
from skimage.restoration import calibrate_denoiser, denoise_tv_chambolle

import napari_tv as tv
from benchmarks.denoising import scene
from benchmarks.harness import Page, noisy, timed, tuned
from napari_tv.core.regularisers import MODELS
from napari_tv.core.types import Array

psnr = partial(tv.metrics.psnr, data_range=255)


def losses(truth: Array, image: Array) -> list[float]:
    """Return the PSNR lost by each model's automatic weight, and by `calibrate_denoiser`."""
    axes = {"channel_axis": 2 if image.ndim == 3 else None}
    found, best = [], {}
    for model in MODELS:
        solve = partial(tv.denoise, image, model=model, tol=3e-3, **axes)
        result = solve()
        around = result.weight / 2.5, result.weight * 2.5
        best[model], _ = tuned(lambda w, s=solve: psnr(truth, s(w)), *around)
        found.append(max(best[model] - psnr(truth, result), 0))
    if image.ndim == 3:  # it denoises each channel alone, which is another model
        return [*found, np.nan]
    grid = {"weight": np.geomspace(1, 150, 16).tolist()}
    _, (tried, scores) = calibrate_denoiser(image, denoise_tv_chambolle, grid, extra_output=True)
    chosen = tried[int(np.argmin(scores))]["weight"]
    return [*found, max(best["rof1"] - psnr(truth, tv.denoise(image, chosen)), 0)]


def real_pair(page: Page, name: str, channel: int | None = None) -> tuple[Array, Array]:
    """Return a mean of many frames, fitted in gain and offset to one frame, and that frame."""
    truth, image = (
        iio.imread(page.file(f"microscopy/{name}_{kind}.png")).astype(np.float32)
        for kind in ("gt", "noisy")
    )
    if channel is not None:
        truth, image = truth[..., channel], image[..., channel]
    return np.polyval(np.polyfit(truth.ravel(), image.ravel(), 1), truth), image


def quality(page: Page) -> None:
    """Loss against the best weight.

    PSNR lost, in dB, against the weight that is best given the truth. A row of photographs is the
    worst of the five. Poisson-Gaussian noise has a gain of 3 and a floor of 4. The last column is
    ROF1 at the weight that scikit-image's `calibrate_denoiser` picks from 16.
    """
    photos, rng = page.photos().values(), np.random.default_rng(0)
    cases = {f"Photographs, σ = {s}": [(x, noisy(x, s)) for x in photos] for s in (5, 10, 25, 50)}
    cases["Photographs, Poisson-Gaussian"] = [(x, noisy(3 * rng.poisson(x / 3), 4)) for x in photos]
    cases["W2S frame"] = [real_pair(page, "w2s_010_0")]
    for channel, name in ((1, "green"), (0, "red"), (2, "blue"), (None, "colour")):
        cases[f"Widefield, correlated, {name}"] = [real_pair(page, "widefield_bpae_rgb", channel)]
    rows = [
        [name, *(f"{x:.2f}".replace("nan", "") for x in np.max([losses(*p) for p in pairs], 0))]
        for name, pairs in cases.items()
    ]
    page.table(["Noise", *MODELS, "calibrate_denoiser"], rows)
    kept = [psnr(photo, tv.denoise(photo)) for photo in photos]
    page.text(
        f"With no noise added, the photographs come back at {min(kept):.0f} to {max(kept):.0f} dB."
    )


def cost(page: Page) -> None:
    """Cost.

    ROF1 on the camera photograph with noise of 20/255, at the default tolerance.
    """
    rows = []
    for side in (512, 4096):
        image = scene((side, side))
        automatic, result = timed(partial(tv.denoise, image), 3)
        given, _ = timed(partial(tv.denoise, image, result.weight), 3)
        rows.append([f"{side}²", automatic, given, automatic / given])
    page.table(["Size", "Automatic, s", "Weight given, s", "Ratio"], rows)


SECTIONS = (quality, cost)
