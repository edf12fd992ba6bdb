"""Time lapses and repeated scans."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft, ndimage, optimize

import napari_tv as tv
from benchmarks.harness import PEAK, Page, in_new_python, in_turn, once, peer, timed
from napari_tv.core.arrays.types import Array
from tests import movies
from tests.helpers import rms

_apart = partial(tv.denoise, batch_axes=[0], model="auto")
_together = partial(tv.denoise, time_axis=0, model="auto")


def _best_gaussian(movie: Array, truth: Array) -> float:
    """Return the least rms error of a Gaussian in space and time, with mirrored borders."""
    noisy, clean = (fft.dctn(x.astype(np.float32), norm="ortho") for x in (movie, truth))
    t, y, x = np.ix_(*((np.pi * np.arange(n) / n) ** 2 / 2 for n in movie.shape))

    def error(widths: Array) -> float:
        time, space = np.exp(2 * widths)
        return rms(noisy * np.exp(-t * time) * (np.exp(-y * space) * np.exp(-x * space)), clean)

    return float(optimize.minimize(error, [0.5, 0.1], method="Powell", tol=0.01).fun)


def scenes(page: Page) -> None:
    """Slow and fast scenes.

    Simulated movies with about 15 photons a pixel, at default settings with `model="auto"`. Gains
    are in dB over frame by frame; the Gaussian in space and time is tuned with the truth. The flash
    is 5 times the noise, 7×7 pixels and one frame long. The method was worked out on these kinds of
    scene. The Golgi movie is real and bright, with photon noise added.
    """
    cells, golgi = movies.specimen(192, 1), tifffile.imread(page.file("series/golgi.tif"))
    light = np.exp(-np.arange(32) / 30) * np.random.default_rng(0).normal(1, 0.1, 32)
    calcium, masks, activity = movies.calcium(192, 64, 1)
    truths = {
        "Still cells, 32 frames": movies.drifting(cells, 32, 0),
        "Still and soft, 96 frames": movies.drifting(ndimage.gaussian_filter(cells, 3), 96, 0),
        "Drift of 0.2 pixels a frame": movies.drifting(cells, 32, 0.2),
        "The same, bleaching and flickering": movies.drifting(cells, 32, 0.2)
        * light[:, None, None],
        "Drift of 0.6": movies.drifting(cells, 32, 0.6),
        "A photograph, drift of 0.3": movies.drifting(movies.photograph(192), 32, 0.3),
        "Calcium, 64 frames": calcium,
        "Fast particles": movies.particles(192, 24, 1),
        "Golgi": golgi * (movies.PHOTONS / golgi.mean()),
    }
    rows = []
    for name, truth in truths.items():
        movie, spot = movies.counted(truth), np.s_[11:14, 60:67, 60:67]
        runs = in_turn(partial(_apart, movie), partial(_together, movie), rounds=1)
        (fast, apart), (slow, result) = runs
        errors = rms(result, truth), _best_gaussian(movie, truth)
        gains = [f"{20 * np.log10(rms(apart, truth) / error):+.1f}" for error in errors]
        size, flashing = 5 * truth[spot].mean() ** 0.5, movie.copy()
        flashing[spot][1] += size
        kept = (_together(flashing).data - result.data)[spot].mean((1, 2)) / size
        way = result.parameters["time_model"] if result.parameters["time_weight"] else "apart"
        flash = f"{kept[1]:.0%}", f"{np.abs(kept[::2]).max():.0%}"
        rows.append([name, way, *gains, *flash, f"{slow / fast:.1f}"])
    header = ["Scene", "Chosen", "Gain", "Gaussian's", "Flash kept", "In a neighbour", "Time, ×"]
    page.table(header, rows)
    result, peaks = _together(movies.counted(calcium)).data, activity.argmax(axis=0)
    pairs = [(t, mask) for t, mask, top in zip(peaks, masks, activity.max(0), strict=True) if top]
    off = [1 - result[t][mask].mean() / calcium[t][mask].mean() for t, mask in pairs]
    page.text(
        f"At the peaks of {len(off)} calcium transients, a cell's brightness is off by "
        f"{np.mean(np.abs(off)):.1%} on average and {np.abs(off).max():.1%} at worst."
    )


def _anisotropy(signals: Array, b: Array, directions: Array) -> Array:
    """Return the fractional anisotropy of tensors fitted to (volume, voxel) by least squares."""
    products = (directions[:, :, None] * directions[:, None]).reshape(-1, 9)
    design = np.c_[np.ones(len(b)), -1e-3 * b[:, None] * products]
    tensors = np.linalg.lstsq(design, np.log(signals.clip(1)))[0][1:].T.reshape(-1, 3, 3)
    values = np.linalg.eigvalsh(tensors).clip(1e-6)
    return np.sqrt(1.5 * values.var(axis=1) / (values**2).mean(axis=1))


def diffusion(page: Page) -> None:
    """Diffusion MRI against MP-PCA.

    33 simulated volumes of 12×64×64 with Rician noise; tissue is about 900 without weighting.
    Errors are rms inside the head, of the images and of the fractional anisotropy (FA). The peer is
    DIPY's `mppca` at its defaults.
    """
    mppca = peer("dipy.denoise.localpca").mppca
    truth, b, directions, head = movies.diffusion(seed=1)
    true_fa, rows = _anisotropy(truth[:, head], b, directions), []
    for level in (20, 60):
        real, imaginary = np.random.default_rng(0).normal(0, level, (2, *truth.shape))
        series = np.hypot(truth + real, imaginary).astype(np.float32)
        peers = once(partial(mppca, np.moveaxis(series, 0, -1)))
        runs = {
            "Frame by frame": timed(partial(_apart, series), 1),
            "Together": timed(partial(_together, series), 1),
            "mppca": (peers[0], np.moveaxis(peers[1], -1, 0)),
        }
        for name, (seconds, result) in runs.items():
            inside = np.asarray(result)[:, head]
            errors = rms(inside, truth[:, head]), rms(_anisotropy(inside, b, directions), true_fa)
            rows.append([level, name, *errors, seconds])
    page.table(["Noise", "Method", "Images", "FA", "Seconds"], rows)


def real_scans(page: Page) -> None:
    """Real repeats.

    What is removed from 17 diffusion volumes should not correlate between them. Two EPI volumes of
    a nearly clean phantom get noise as strong as their own, and are scored against the originals.
    """
    series, rows = tifffile.imread(page.file("series/diffusion.tif")), []
    epi = peer("nibabel").load(page.file("series/epi_repeats.nii.gz")).get_fdata().T
    noisy = epi + np.random.default_rng(0).normal(0, 2.4, epi.shape)
    for name, run in (("Frame by frame", _apart), ("Together", _together)):
        removed = (series - run(series).data).reshape(len(series), -1)
        pairs = np.abs(np.corrcoef(removed))[np.triu_indices(len(series), 1)]
        rows.append([name, pairs.mean(), pairs.max(), rms(run(noisy), epi) / rms(noisy, epi)])
    page.table(["Method", "Mean correlation", "Largest", "EPI: error over the input's"], rows)


def long_movies(page: Page) -> None:
    """From file to file.

    `napari-tv denoise --time-axis auto` on a 16-bit calcium movie of 512² in a TIFF, as a new
    process that writes OME-Zarr.
    """
    scene, rng, rows = np.tile(movies.calcium(128, 100)[0], (1, 4, 4)), np.random.default_rng(0), []
    piece = rng.poisson(scene).astype(np.uint16)
    for count in (500,) if page.quick else (500, 2000):
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "in.tif"), Path(folder, "out.zarr")
            # The scene repeats every 128 pixels, so a shift gives it other noise.
            frames = (
                np.roll(piece[k % 100], np.multiply(divmod(k // 100, 4), 128), (0, 1))
                for k in range(count)
            )
            shape = count, *piece.shape[1:]
            tifffile.imwrite(source, frames, shape=shape, dtype="u2", metadata={"axes": "TYX"})
            command = ["denoise", str(source), "-o", str(target), "--time-axis", "auto"]
            seconds, printed = in_new_python(
                f"from napari_tv.cli import main; assert not main({command!r}); {PEAK}"
            )
        rows.append([count, seconds, float(printed.split()[-1]) / 1000])
    page.table(["Frames", "Seconds", "Peak memory, GB"], rows)


SECTIONS = (scenes, diffusion, real_scans, long_movies)
