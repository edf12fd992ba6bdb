"""Microscope deconvolution."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile
import zarr
from skimage import restoration

import napari_tv as tv
from benchmarks import mishaps, specimens
from benchmarks.against import source_of
from benchmarks.harness import PEAK, Page, in_new_python, once, peer
from benchmarks.specimens import KINDS, OPTICS, VOXEL, Trial, exposed
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import collected
from napari_tv.core.likelihoods.poisson import TINY, Poisson
from napari_tv.core.operators.convolution import Convolution, lean_shape
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.good import roughness
from napari_tv.core.regularisers.penalties import RootPenalty
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy

RELEASE = "c767934"
photons = partial(tv.deblur, noise_model="poisson")
_SERVER = """
import pickle, sys, time, warnings, napari_tv as tv
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek(1):
    image, psf, keywords = pickle.load(sys.stdin.buffer)
    began, result = time.perf_counter(), tv.deblur(image, psf, noise_model="poisson", **keywords)
    pickle.dump((time.perf_counter() - began, result.data), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Earlier(NamedTuple):
    """A result of the release, and the seconds that it took."""

    seconds: float
    data: Array


@contextmanager
def release() -> Iterator[Callable[..., Callable[[], Earlier]]]:
    """Yield a `photons` of the release, in a process of its own. Call its value for the result."""
    with source_of(RELEASE) as source:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        settings = os.environ | {"PYTHONPATH": str(source)}
        with subprocess.Popen([sys.executable, "-c", _SERVER], env=settings, **pipes) as child:

            def start(image: Array, psf: Array, **keywords: Any) -> Callable[[], Earlier]:
                pickle.dump((image, psf, keywords), child.stdin)
                child.stdin.flush()
                return lambda: Earlier(*pickle.load(child.stdout))

            yield start


def _cut_to(psf: Array, shape: tuple[int, ...]) -> Array:
    """Return a PSF as the tool cuts it."""
    excess = (np.subtract(psf.shape, shape).clip(0) + 1) // 2
    psf = psf[tuple(slice(k, n - k) for k, n in zip(excess, psf.shape, strict=True))]
    return psf / psf.sum()


def speed(page: Page) -> None:
    """Speed.

    The best of three whole calls at default settings, beside release c767934, which did not test
    its weight on the data. The distance is the rms difference
    from a run at the same weight with `tol=2e-5`, which keeps all of the PSF on the fine grid,
    over that run's rms above the background. The nuclei are simulated, with a peak of 500 photons.
    """
    voxel, dapi = (0.3, 0.13, 0.13), tifffile.imread(page.file("microscopy/dapi_widefield.tif"))
    with collected():
        real = tv.psf.microscope(spacing=voxel, na=1.45, wavelength=0.461, immersion=1.512)
    wide = _cut_to(tv.psf.microscope(spacing=VOXEL, **OPTICS), (32, 128, 128))
    truth, dense = exposed(specimens.nuclei((62, 254, 254), 8, 36, 0), wide, 500, 10)
    cases = {
        "dapi_widefield.tif, 40×201×101": (dapi, _cut_to(real, dapi.shape), voxel, None),
        "Nuclei, 32×128×128": (dense, wide, VOXEL, truth),
    }
    photons(dense[:, :40, :40], wide)  # which compiles
    rows = []
    with release() as earlier:
        for name, (image, psf, spacing, truth) in cases.items():
            thens = [earlier(image, psf, spacing=spacing)() for _ in range(3)]
            nows = [once(partial(photons, image, psf, spacing=spacing)) for _ in range(3)]
            then = min(thens, key=lambda run: run.seconds)
            seconds, now = min(nows, key=lambda run: run[0])
            long = tv.deblur(image, psf, **now.parameters | {"tol": 2e-5})
            light = long.data - now.parameters["background"]
            distance = 100 * np.linalg.norm(now.data - long.data) / np.linalg.norm(light)
            scores = [] if truth is None else [tv.metrics.psnr(truth, x.data) for x in (then, now)]
            ending = f"{now.iterations} ({long.iterations})", now.converged, distance
            gain = f"{scores[1] - scores[0]:+.2f}" if scores else ""
            rows.append([name, then.seconds, seconds, seconds / then.seconds, *ending, gain])
    times = ["Then, s", "Now, s", "Now over then", "Iterations (long run)", "Converged"]
    page.table(["Stack", *times, "Distance, %", "PSNR over then, dB"], rows)


def _large_stack() -> tuple[Array, Array]:
    """Return nuclei and filaments as two channels of 50×1024×1024, and their widefield PSF."""
    psf = _cut_to(tv.psf.microscope(spacing=VOXEL, **OPTICS), (50, 1024, 1024))
    shape = (50, 256, 256)  # which is mirrored out
    scenes = specimens.nuclei(shape, 3, 45, 1), specimens.filaments(shape, 120, 100, 1)
    rims = [(k // 2, k // 2 + more) for k, more in zip(psf.shape, (0, 768, 768), strict=True)]
    wide = (
        np.pad(np.pad(x, [rims[0], (0, 0), (0, 0)]), [(0, 0), *rims[1:]], "symmetric")
        for x in scenes
    )
    stack = [exposed(x.astype("f4"), psf, 1000, 10)[1] + 100 for x in wide]
    return np.array(stack, np.uint16), psf


def _on_the_command_line(source: Path, out: Path, **environment: str) -> tuple[float, float]:
    """Return the minutes and the GB that a file takes in a new Python."""
    optics = ["--microscope", "widefield", "--na", "1.3", "--wavelength", "0.52"]
    words = ["deblur", str(source), "-o", str(out), "--noise-model", "poisson", *optics]
    program = f"from napari_tv.cli import main; main({words}); {PEAK}"
    seconds, said = in_new_python(program, **environment)
    return seconds / 60, float(said.split()[-1]) / 1000


def large(page: Page) -> None:
    """A large stack.

    Simulated nuclei and filaments of 2×50×1024×1024 under a widefield PSF, from an OME-TIFF to a
    file on the command line: whole, in tiles as OME-Zarr, and whole by release c767934. The seam
    is the rms difference of the first two within two pixels of the tiles' borders, in % of the
    range.
    """
    if page.quick:
        return
    stack, psf = _large_stack()
    notes = {f"PhysicalSize{axis}": side for axis, side in zip("ZYX", VOXEL, strict=True)}
    rows, results = [], []
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "stack.ome.tif")
        tifffile.imwrite(source, stack, metadata={"axes": "CZYX", **notes})
        for name, ending in {"Whole": "tif", "In tiles": "zarr"}.items():
            out = Path(folder, f"out.ome.{ending}")
            rows.append([name, *_on_the_command_line(source, out)])
            stored = tifffile.imread(out) if ending == "tif" else zarr.open(out / "0")[...]
            results.append(stored.reshape(stack.shape))
        with source_of(RELEASE) as release_source:
            out = Path(folder, "then.ome.tif")
            earlier = _on_the_command_line(source, out, PYTHONPATH=str(release_source))
    page.table(["", "Minutes", "Peak memory, GB"], [*rows, ["Whole, then", *earlier]])
    given = {"psf": psf, "spacing": VOXEL, "noise_model": "poisson"}
    joins = np.cumsum(tv.tiled("deblur", stack[0], **given).chunks[-1])[:-1]
    near = (joins[:, None] + np.arange(-2, 2)).ravel()
    seams = [100 * np.std((a - b)[..., near]) / np.ptp(a) for a, b in zip(*results, strict=True)]
    page.text(f"The seam is {seams[0]:.2f} for the nuclei, and {seams[1]:.2f} for the filaments.")
    crops = {
        x[0]: r[0, 25, joins[0] - 128 :, joins[0] - 128 :][:256, :256]
        for x, r in zip(rows, results, strict=True)
    }
    page.pictures("deconvolution-tiles", crops, 2, float(results[0][0, 25].max()))


def _best_of_lucy(one: Trial) -> float:
    """Return Richardson-Lucy's best PSNR. It gets the raw counts, and runs until it has fallen."""
    counts, psf = (one.image + one.subtracted).clip(0).astype("f4"), one.psf
    domain = lean_shape(counts.shape, psf.shape)
    blur = Convolution(psf, domain, counts.dtype, counts.shape)
    problem = Problem(blur, Poisson(counts[None], TINY), RootPenalty(roughness, 0.0, ()))
    solver, errors = RichardsonLucy(problem), [np.inf]
    while len(errors) <= min(1.1 * np.argmin(errors) + 5, 1000):
        solver.advance(1)
        scene = solver.image()[problem.operator.window][0] - one.subtracted
        errors.append(np.mean((scene - one.truth) ** 2))
    return -10 * np.log10(min(errors))


def _trials(page: Page) -> Iterator[tuple[str, Trial]]:
    for is_stack, count in ((False, 32), (True, 12)):
        for kind in KINDS:
            for seed in range(count // (4 if page.quick else 1)):
                yield f"{kind}, {2 + is_stack}-D", specimens.trial(kind, seed, is_stack=is_stack)
    for seed, path in enumerate(3 * sorted(page.file("pairs").glob("*_truth.png"))):
        scene, psf = (
            np.atleast_3d(iio.imread(path))[40:200, 250:410, 0] * 1.0,
            specimens.psf_of(seed, False),
        )
        truth, counts = exposed(scene, psf, (30, 250, 2000)[seed // 10 % 3])
        yield (
            "Real cells, 2-D",
            Trial("", seed, counts - 2 * (seed % 2), truth - 2 * (seed % 2), psf, 2 * (seed % 2)),
        )


def quality(page: Page) -> None:
    """Against Richardson-Lucy.

    The PSNR at default settings minus that of Richardson-Lucy with unknown borders, stopped with
    the truth, in dB. Peaks are 30 to 2,000 photons, under widefield, confocal and Gaussian PSFs.
    Spots go from one in 512² to thousands; the real cells are the ten long exposures, blurred.
    The limits of the choice were set with these trials in view. A result has failed if it is blank,
    or farther from the truth than its input. "Then" is release c767934, whose weight came from a
    fitted network.
    """
    found: dict[str, list[list[float]]] = {}
    with release() as earlier, collected():
        for kind, one in _trials(page):
            given = {"spacing": VOXEL[-one.psf.ndim :], "workers": 1}
            then = earlier(one.image, one.psf, **given)
            now, best = photons(one.image, one.psf, **given), _best_of_lucy(one)
            images = now.data, then().data, one.image
            scores = [-10 * np.log10(np.mean((x - one.truth) ** 2)) - best for x in images]
            failed = [
                scores[k] < scores[2] or np.ptp(images[k]) < 0.01 * np.ptp(one.truth)
                for k in (0, 1)
            ]
            found.setdefault(kind, []).append([one.seed % 2, *scores[:2], *failed, now.converged])
    rows = []
    for kind, each in found.items():
        subtracted, now, then, *counted = np.array(each, float).T
        leads = now[subtracted == 0].mean(), now[subtracted == 1].mean(), now.min(), then.mean()
        rows.append(
            [kind, len(each), *(f"{x:+.2f}" for x in leads), *(int(x.sum()) for x in counted)]
        )
    leads = ["Raw, mean", "Background subtracted, mean", "Worst", "Then, mean"]
    page.table(["Specimen", "Trials", *leads, "Failed", "Failed then", "Converged"], rows)


def awkward(page: Page) -> None:
    """Awkward images.

    300 seeded trials at default settings: six kinds of scene under ten mishaps, a fifth of them
    stacks, at peaks of 30 to 3,000 photons. The limits of the choice were set on 900 others. The
    gain is the PSNR over the input's, without the empty fields. PSFs are 10 to 40% off.
    """
    by_mishap: dict[str, list[list[float]]] = {}
    ripples = []
    for seed in range(900, 960 if page.quick else 1200):
        one = mishaps.trial(seed)
        with collected():
            result = photons(one.image, one.psf, spacing=VOXEL[-one.psf.ndim :])
        before, after = (np.nanmean((x - one.truth) ** 2) for x in (one.image, result.data))
        gain = 10 * np.log10(before / after)
        is_warned = any(finding.level == "warning" for finding in result.findings)
        in_range = np.minimum(one.truth, np.nanmax(one.image))  # not what was clipped away
        is_blank = np.nanstd(result.data) < 0.02 * np.std(in_range)
        if one.scene == "Empty field":
            ripples.append(np.nanstd(result.data) / np.nanstd(one.image))
            gain, is_blank = np.nan, False
        counts = is_blank, after > before, after > before and not is_warned
        is_narrowed = result.parameters["psf_scale"] < 1
        by_mishap.setdefault(one.mishap, []).append([gain, *counts, is_narrowed])
    rows = []
    for mishap, trials in by_mishap.items():
        gains, *counted = np.array(trials, float).T
        summary = f"{np.nanmean(gains):+.1f}", f"{np.nanmin(gains):+.1f}"
        rows.append([mishap, len(trials), *summary, *(int(x.sum()) for x in counted)])
    failures = ["Blank", "Worse than the input", "Of those, unwarned"]
    page.table(["Mishap", "Trials", "Mean gain, dB", "Least", *failures, "PSF narrowed"], rows)
    page.text(f"The {len(ripples)} empty fields keep at most {max(ripples):.1%} of their noise.")


def bars(page: Page) -> None:
    """Hollow bars.

    A stack of 32×64×64 with a PSF as large. Each result's gain and offset are fitted to the truth.
    Under photon noise the default narrows the PSF, with a warning; Richardson-Lucy keeps it.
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


def model(page: Page) -> None:
    """The optics' model.

    It is set beside the scalar one of `psfmodels`.
    """
    indices = {"ns": 1.515, "ni": 1.515, "ni0": 1.515, "ng": 1.515, "ng0": 1.515}
    theirs = peer("psfmodels").make_psf(
        15, 25, dxy=VOXEL[1], dz=VOXEL[0], NA=1.3, wvl=0.52, model="scalar", **indices
    )
    ours = tv.psf.microscope((15, 25, 25), spacing=VOXEL, **OPTICS)
    off = np.abs(theirs / theirs.max() - ours / ours.max()).max()
    page.text(f"They differ by at most {off:.2%} of the peak.")


SECTIONS = (speed, large, quality, awkward, bars, model)
