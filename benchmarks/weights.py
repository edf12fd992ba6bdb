"""The automatic weight and model."""

from functools import partial
from typing import Any

import imageio.v3 as iio
import numpy as np
from skimage import data
from skimage.restoration import calibrate_denoiser, denoise_tv_chambolle

import napari_tv as tv
from benchmarks.denoising import scene
from benchmarks.harness import Page, enlarged, noisy, peer, timed, tuned
from napari_tv.core.arrays.types import Array
from napari_tv.core.regularisers import MODELS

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


# VST + BM3D, as published with the frames by Mannam et al.
_BM3D = {"w2s_005_2": 31.80, "w2s_061_1": 31.53, "w2s_113_0": 33.91}
_ROF = ("rof1", "rof2")


def fitted_psnr(truth: Array, image: Any) -> float:
    """Return the PSNR once an image's gain and offset are fitted to the truth."""
    values = np.asarray(image, float)
    return psnr(truth, np.polyval(np.polyfit(values.ravel(), truth.ravel(), 1), values))


def pairs(page: Page) -> dict[str, list[Array]]:
    """Return each frame, its truth with a maximum of 255, and a network's result."""
    found = {}
    for path in sorted(page.file("pairs").glob("*_noisy.png")):
        name = path.name.removesuffix("_noisy.png")
        image, truth, network = (
            iio.imread(path.with_name(f"{name}_{kind}.png"))
            for kind in ("noisy", "truth", "network")
        )
        found[name] = [image, truth * (255 / truth.max()), network]
    return found


def against_the_best(image: Array, truth: Array) -> tuple[str, list[float]]:
    """Return the automatic model, its PSNR and its loss, and the loss of each ROF model."""
    best, lost = [], []
    for model in _ROF:
        solve = partial(tv.denoise, image, model=model)
        result = solve()
        around = result.weight / 4, result.weight * 4
        own = fitted_psnr(truth, result)
        best.append(max(own, tuned(lambda w, s=solve: fitted_psnr(truth, s(w)), *around, 0.06)[0]))
        lost.append(best[-1] - own)
    automatic = tv.denoise(image, model="auto")
    reached = fitted_psnr(truth, automatic)
    return automatic.parameters["model"], [reached, max(max(best) - reached, 0), *lost]


def microscopes(page: Page) -> None:
    """Real microscope frames.

    Ten short exposures, against long ones. PSNR in dB, after fitting gain and offset. A loss is
    against the weight that is best given the truth, and for `model="auto"` against the better of
    ROF1 and ROF2 too. The network and VST + BM3D are the published results of Mannam et al.,
    "Real-time image denoising of mixed Poisson-Gaussian noise in fluorescence microscopy images
    using ImageJ". The crops are 300², three of each frame, at random places.
    """
    rng, rows, whole, crops = np.random.default_rng(2026), [], [], []
    for name, (image, truth, network) in pairs(page).items():
        model, figures = against_the_best(image, truth)
        whole.append([*figures, fitted_psnr(truth, network)])
        rows.append([name, model, *whole[-1], _BM3D.get(name, "")])
        for top, left in rng.integers(0, np.subtract(image.shape, 299), (3, 2)):
            box = np.s_[top : top + 300, left : left + 300]
            figures = against_the_best(image[box], truth[box])[1]
            crops.append([*figures, fitted_psnr(truth[box], network[box])])
    for title, figures in (("Whole", whole), ("Crops", crops)):
        rows.append([f"**{title}, mean**", "", *np.mean(figures, 0), ""])
        rows.append([f"**{title}, worst**", "", "", *np.max(figures, 0)[1:4], "", ""])
    header = [
        "Frame",
        "Model",
        "auto",
        "Loss of auto",
        "of ROF1",
        "of ROF2",
        "Network",
        "VST + BM3D",
    ]
    page.table(header, [[x if isinstance(x, str) else f"{x:.2f}" for x in row] for row in rows])


def photons(page: Page) -> None:
    """Photon counts on other crops and brightnesses.

    The loss of the default model in dB, on 30 random crops of 200² of each scikit-image scene,
    with a peak between 20 and 2,000 photons. Half of them are clipped at 80% of the peak.
    """
    rng, rows = np.random.default_rng(2026), []
    for name in ("camera", "cell", "coins", "moon"):
        scene, lost = getattr(data, name)() / 255, []
        for k in range(30):
            top, left = rng.integers(0, np.subtract(scene.shape, 199))
            light = scene[top : top + 200, left : left + 200] * 20 * 100 ** rng.random()
            ceiling = 0.8 * light.max() if k % 2 else None
            image, truth = (
                x.clip(0, ceiling).astype(np.float32) for x in (rng.poisson(light), light)
            )
            result = tv.denoise(image)
            around = result.weight / 4, result.weight * 4
            best, _ = tuned(lambda w, t=truth, f=image: psnr(t, tv.denoise(f, w)), *around)
            lost.append(max(best - psnr(truth, result), 0))
        rows.append(
            [name, *(f"{x:.2f}" for x in (np.mean(lost), np.quantile(lost, 0.9), max(lost)))]
        )
    page.table(["Scene", "Mean", "Ninth decile", "Worst"], rows)


def quality(page: Page) -> None:
    """Photographs, and correlated noise.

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

    At the default tolerance. The camera photograph has noise of 20/255; a frame is mirrored out to
    4096². "Given" is a run with the model and the weight that the automatic one found.
    """
    frames = {name: pair[0] for name, pair in pairs(page).items() if pair[0].shape == (512, 512)}
    cases = {"camera, 512²": scene((512, 512)), "camera, 4096²": scene((4096, 4096))}
    cases |= {f"{name}, 512²": image for name, image in frames.items()}
    cases["confocal_zebrafish, 4096²"] = enlarged(frames["confocal_zebrafish"], (4096, 4096))
    bm3d, _ = timed(partial(peer("bm3d").bm3d, cases["camera, 512²"], 20), 0)
    rows = []
    for name, image in cases.items():
        default, _ = timed(partial(tv.denoise, image), 1.5)
        automatic, result = timed(partial(tv.denoise, image, model="auto"), 3)
        given, _ = timed(partial(tv.denoise, image, **result.parameters), 3)
        ahead = bm3d / automatic if len(image) == 512 else ""
        rows.append([name, default, automatic, given, automatic / given, ahead])
    header = ["Image", "ROF1, s", "auto, s", "Given, s", "auto over given", "BM3D over auto"]
    page.table(header, rows)
    page.text(f"BM3D takes {bm3d:.1f} s at 512².")


SECTIONS = (microscopes, photons, quality, cost)
