"""The five papers, rerun."""

import warnings
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data, restoration

import napari_tv as tv
from benchmarks.harness import Page, noisy, peer, timed, tuned
from benchmarks.inpainting import masks
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.fourier import to_kspace

psnr = partial(tv.metrics.psnr, data_range=255)


def curve(result: tv.Result) -> list[tuple[float, float]]:
    """Return the error against the iteration."""
    return [(record.iteration, record.error) for record in result.history]


def best(truth: Array, image: Array, sigma: float, **options: object) -> tuple[float, float]:
    """Return the best PSNR of a denoising, and its weight."""
    return tuned(lambda w: psnr(truth, tv.denoise(image, w, **options)), sigma / 6, sigma * 2)


def rof(page: Page) -> None:
    """ROF1 and ROF2.

    El Mourabit, El Rhabi and Hakim, *Orthogonal projection algorithm for first and second order
    total variation denoising* (2015). Noise of 28, at the best weight, to a gap of 1e-4. Man and
    Astronaut stand in for its Lena and Onion, so compare the columns, not the levels. Its claim
    that projection needs fewer iterations holds. Its claim that projection gives a better ROF2
    image does not: both methods reach the same minimiser. We depart from it in the steps, which
    follow from the operator's norm; in the Hessian at the border, which it leaves open; and in
    using the usual PSNR.
    """
    published = iter(["29.65 / 29.65", "29.61 / 29.92", "29.41 / 29.38", "29.18 / 29.51"])
    rows, panels = [], {}
    for name, truth, axis in (("grey", page.photo("man"), None), ("colour", data.astronaut(), 2)):
        image = noisy(truth, 28)
        for model in ("rof1", "rof2"):
            options = {"model": model, "channel_axis": axis}
            _, weight = best(truth, image, 28, **options)
            solvers = ("chambolle", "projection", "auto")
            runs = {s: tv.denoise(image, weight, solver=s, tol=1e-4, **options) for s in solvers}
            ours = " / ".join(f"{psnr(truth, runs[s]):.2f}" for s in solvers[:2])
            rows.append(
                [f"{model}, {name}", next(published), ours, *(r.iterations for r in runs.values())]
            )
            panels[f"{model}, {name}"] = {solver: curve(run) for solver, run in runs.items()}
    quality = [f"{whose} PSNR, Chambolle / projection" for whose in ("Published", "Our")]
    page.table(["", *quality, "Iterations: Chambolle", "Projection", "Default"], rows)
    page.plot("rof-convergence", panels, "iteration", "duality gap")


def j_variant(page: Page) -> None:
    """The J variant.

    Jalalzai and Chambolle, *Enhancement of blurred & noisy images based on an original variant of
    the total variation*. Periodic Gaussian blurs of 1.5 and 1, with noise 4; it gives pictures
    but no figures. Its pictures owe their look to stopping after 600 steps. The true minimiser of
    its model strings beads along edges, and is well below TV. That is why our default is damped,
    and has unknown borders. Each PSNR is at the best weight, but for the paper's weight of 1 in
    its own 600 steps of FISTA and 1000 of Nesterov.
    """
    scenes = {"photograph": (page.photo("cameraman"), 1.5), "text": (data.page()[:, 60:251], 1.0)}
    for name, (truth, width) in scenes.items():
        psf = tv.psf.gaussian(width)
        image = noisy(ndimage.convolve(truth.astype(float), psf, mode="wrap"), 4)
        solve = partial(tv.deblur, image, psf, boundary="periodic")
        pictures = {"Blurred": image}
        for title, options in (
            ("J, damped", {}),
            ("J, undamped", {"damping": 0}),
            ("TV", {"model": "rof1"}),
        ):
            run = partial(solve, **options)
            pictures[title] = run(tuned(lambda w, r=run, t=truth: psnr(t, r(w)), 0.05, 3)[1]).data
        with warnings.catch_warnings(action="ignore", category=tv.ConvergenceWarning):
            pictures["J, 600 FISTA"] = solve(1, damping=0, solver="fista").data
            pictures["TV, 1000 Nesterov"] = solve(
                1, model="rof1", solver="nesterov", max_iter=1000
            ).data
        crop = np.s_[25:145, 70:190]
        titled = {f"{title}: {psnr(truth, x):.2f} dB": x[crop] for title, x in pictures.items()}
        page.pictures(f"j-{name}", titled, 3)


def tvdis(page: Page) -> None:
    """TV_dis and MRI.

    Hosseini and Esfahani, *A four directions variational method for solving image processing
    problems*. Its Table 1 is on a scan that we lack; ours is a T2 slice under our variable-density
    mask at 10%, as a real image, at default weights. TV_dis comes first here too, but its wide
    lead over TV + wavelet does not hold once that baseline has fitting weights, and TGV comes
    third. We centre the fourth direction of its stencil, because as printed a rotated image gives
    another result; and we take the regulariser through its proximal map.
    """
    truth = np.load(page.file("mri/t2_axial_256.npy"))
    solve = partial(
        tv.reconstruct, to_kspace(truth, (0, 1)), tv.sampling_mask(truth.shape, 0.1), real=True
    )
    published = {
        ("TV_dis + wavelet", "tvdis"): "20.71 / 0.905 / 0.101",
        ("TGV", "tgv"): "20.07 / 0.904 / 0.100",
        ("TV + wavelet", "rof1"): "17.58 / 0.511 / 0.226",
        ("Zero filling", "zero_filled"): "8.83 / 0.273 / 0.757",
    }
    rows, pictures = [], {}
    for (title, model), theirs in published.items():
        pictures[title] = image = solve(model=model).data
        snr, ssim, hfen = (
            f(truth, image) for f in (tv.metrics.snr, tv.metrics.ssim, tv.metrics.hfen)
        )
        rows.append([title, theirs, f"{snr:.2f} / {ssim:.3f} / {hfen:.3f}"])
    page.table(["Model", "Published SNR / SSIM / HFEN", "Ours"], rows)
    page.pictures("mri-models", pictures, top=0.9)
    page.text("Denoising with noise of 25, PSNR at the best weight. Man is the paper's Pirate.")
    ramp = np.tile(np.linspace(30, 150, 128) + 80 * (np.arange(128) > 60), (128, 1))
    models = ("rof1", "rof2", "tgv", "tvdis")
    rows = [
        [name, *(f"{best(x, noisy(x, 25), 25 * k, model=model)[0]:.2f}" for model in models)]
        for name, x, k in (("Man", page.photo("man"), 1), ("A ramp with a step", ramp, 3))
    ]
    page.table(["", *models], rows)


def graph(page: Page) -> None:
    """Graph TV.

    Niyobuhungiro, Setterqvist, Åström and Baravdish, *Iterative TV minimization on the graph*.
    Its Table 4.1 reproduces, with unclipped noise and the best weight; ours is the mean of four
    draws of the noise. For Man at 20 its Figure 4.14 gives 29.42. Split Bregman is
    scikit-image's anisotropic one. As the paper says, coordinate descent gains quickly at first;
    at tight tolerances a primal-dual method overtakes it, and so that is our default. We stop on
    the duality gap, where the paper stops when the iterate hardly moves.
    """
    published = {
        "man": {10: (32.77, 33.98), 20: (29.34, 30.59), 50: (25.88, 26.81)},
        "boat": {10: (32.49, 33.89), 20: (29.17, 30.83), 50: (25.43, 26.67)},
    }
    rows, bregman = [], partial(restoration.denoise_tv_bregman, isotropic=False, eps=1e-4)
    for name, table in published.items():
        truth = page.photo(name)
        for sigma, (theirs, their_bm3d) in table.items():
            image = noisy(truth, sigma)
            draws = (noisy(truth, sigma, seed) for seed in range(4))
            found = [best(truth, draw, sigma, model="graph", tol=1e-4) for draw in draws]
            ours, weight = np.mean(found, axis=0)
            split, _ = tuned(lambda k, x=image, t=truth: psnr(t, 255 * bregman(x / 255, k)), 1, 100)
            seconds, filtered = timed(partial(peer("bm3d").bm3d, image, sigma), 0)
            mine, _ = timed(partial(tv.denoise, image, weight, model="graph"), 0.2)
            figures = theirs, ours, split, their_bm3d, psnr(truth, filtered)
            rows.append([name, sigma, *(f"{x:.2f}" for x in figures), mine, seconds])
    header = ["", "σ", "Published", "Ours", "Split Bregman", "BM3D, published", "BM3D"]
    page.table([*header, "Ours, s", "BM3D, s"], rows)
    solve = partial(tv.denoise, noisy(page.photo("man"), 20), 12, model="graph", tol=1e-5)
    curves = {
        "coordinate descent": curve(solve(solver="coordinate")),
        "primal-dual": curve(solve()),
    }
    page.plot("graph-convergence", {"Man, σ = 20": curves}, "iteration", "duality gap")


def decomposition(page: Page) -> None:
    """Domain decomposition.

    Fornasier, Langer and Schönlieb, *Domain decomposition methods for compressed sensing* (2009),
    which gives pictures but no figures. Its three experiments work, and the energy falls at every
    sweep. Its theorem that the overlapping scheme always reaches a minimiser does not hold: with
    12 samples of 1, a weight of 10, subdomains 0 to 7 and 4 to 11, and a start at 0, neither
    subdomain can move. So these schemes are checked against a global solve, and the default is a
    decomposition that exchanges dual borders too.
    """
    signal = np.concatenate([np.linspace(0, 1, 80), np.full(60, 0.3), np.linspace(0.8, 0.5, 60)])
    gap, photo = np.abs(np.arange(200) - 100) < 25, page.photo("cameraman")
    text, phantom = (
        masks(photo.shape)["text"],
        255 * data.shepp_logan_phantom()[::3, ::3][:132, :132],
    )
    kspace, radial = (
        to_kspace(phantom, (0, 1)),
        tv.sampling_mask(phantom.shape, 0.25, pattern="radial"),
    )
    fourier = partial(tv.reconstruct, kspace, radial, model="rof1", real=True, wavelet_weight=0)
    experiments = {
        "1-D interpolation, 2 overlapping": partial(
            tv.inpaint, signal * ~gap, gap, 0.05, subdomains=2
        ),
        "Inpainting, 4 overlapping": partial(tv.inpaint, photo * ~text, text, 1, subdomains=4),
        "Phantom at 25%, 4 disjoint": partial(fourier, 0.5, subdomains=4),
    }
    rows, last = [], []
    for name, solve in experiments.items():
        least = solve(tol=1e-5).history[-1].objective
        for scheme in ("sequential", "parallel"):
            with warnings.catch_warnings(action="ignore", category=tv.ConvergenceWarning):
                result = solve(solver=scheme)
            energies = [record.objective for record in result.history]
            falls = "yes" if (np.diff(energies) <= 1e-6 * least).all() else "no"
            rows.append(
                [
                    name,
                    scheme,
                    result.iterations,
                    falls,
                    f"{energies[-1] / least - 1:.1e}",
                    result.stop_reason,
                ]
            )
        last.append(result.data)
    page.table(["Experiment", "Scheme", "Sweeps", "Energy falls", "Above the minimum", "End"], rows)
    pictures = {"Under text": np.where(text, 255, photo), "Inpainted": last[1]}
    pictures |= {"Zero-filled": fourier(model="zero_filled").data, "Recovered": last[2]}
    page.pictures("decomposition", pictures)


SECTIONS = (rof, j_variant, tvdis, graph, decomposition)
