"""Movies that move."""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import napari_tv as tv
from benchmarks.harness import Page, in_turn, noisy
from napari_tv.core.arrays.types import Array
from napari_tv.core.series import registration
from tests import movies
from tests.helpers import rms

FRAMES, SIDE = 32, 192
_MOTIONS = {
    "Still": np.zeros((FRAMES, 2)),
    "Drift of 1": movies.drift(FRAMES),
    "Shake of 2": movies.shake(FRAMES, 2, seed=1),
    "Shake of 3": movies.shake(FRAMES, 3, seed=2),
}
_together = partial(tv.denoise, time_axis=0, model="auto")


def _scenes(page: Page) -> dict[str, Array]:
    cells, boat = movies.specimen(272, 2), page.photo("boat")[120:392, 120:392] + 10.0
    return {
        "Cells": cells,
        "Soft cells": ndimage.gaussian_filter(cells, 3),
        "Photograph": boat / boat.mean(),
    }


def gains(page: Page) -> None:
    """Drift and shake.

    32 frames of 192² with about 15 photons a pixel, cut from a larger scene that moves by fractions
    of a pixel, at default settings with `model="auto"`. Gains are in dB over frame by frame, on
    whole frames. "Not followed" is `follow_motion=False`, and the time is over that run's. The
    flash is 5 times the noise, 7×7 pixels and one frame long.
    """
    rows, spot = [], np.s_[12, 60:67, 60:67]
    for name, scene in _scenes(page).items():
        for motion, shifts in _MOTIONS.items():
            truth = movies.filmed(scene, shifts, SIDE)
            movie = movies.counted(truth)
            apart = rms(tv.denoise(movie, batch_axes=[0], model="auto"), truth)
            (before, plain), (seconds, result) = in_turn(
                partial(_together, movie, follow_motion=False), partial(_together, movie), rounds=2
            )
            dbs = (f"{20 * np.log10(apart / rms(x, truth)):+.1f}" for x in (result, plain))
            size, flashing = 5 * truth[spot].mean() ** 0.5, movie.copy()
            flashing[spot] += size
            kept = (_together(flashing).data - result.data)[spot].mean() / size
            error = "–" if result.shifts is None else f"{rms(result.shifts, shifts):.2f}"
            rows.append([name, motion, *dbs, error, f"{kept:.0%}", f"{seconds / before:.2f}"])
    header = ["Scene", "Motion", "Gain", "Not followed", "Shifts' error", "Flash kept", "Time, ×"]
    page.table(header, rows)


def _by_scikit_image(movie: Array, normalization: str | None, blur: float) -> Array:
    frames = ndimage.gaussian_filter(movie, blur, axes=(1, 2))
    match = partial(phase_cross_correlation, upsample_factor=20, normalization=normalization)
    return np.array([match(frame, frames[0])[0] for frame in frames])


def few_photons(page: Page) -> None:
    """Shifts at a few photons.

    The rms error in pixels under the shake of 2, about its mean. The peer is scikit-image's
    `phase_cross_correlation` against the first frame: at its defaults with 20-fold upsampling, and
    at the best of plain correlation after a blur of 0, 1 or 2 pixels.
    """
    rows, shifts = [], _MOTIONS["Shake of 2"]
    for name, scene in _scenes(page).items():
        for photons in (15, 2):
            movie = movies.counted(movies.filmed(scene, shifts, SIDE) * photons / movies.PHOTONS)
            found = [
                registration.track(movie[:, None], (SIDE, SIDE)).shifts,
                _by_scikit_image(movie, "phase", 0),
                *(_by_scikit_image(movie, None, blur) for blur in (0, 1, 2)),
            ]
            ours, default, *tuned = (rms((x - shifts).std(axis=0)) for x in found)
            rows.append([name, photons, *(f"{x:.2f}" for x in (ours, default, min(tuned)))])
    page.table(["Scene", "Photons", "Ours", "scikit-image", "At its best"], rows)


def two_way_scans(page: Page) -> None:
    """Two-way scans.

    The rms error of eight frames of the cells, of about 0 to 255 under noise of 10, whose odd lines
    are shifted.
    """
    truth = 10 * movies.filmed(_scenes(page)["Cells"], np.zeros((8, 2)), SIDE)
    rows = []
    for shift in (0, 0.5, 1.5, 3):
        movie = truth.copy()
        movie[:, 1::2] = ndimage.shift(truth, (0, 0, shift), mode="nearest")[:, 1::2]
        result, plain = (_together(noisy(movie, 10), line_shift=x) for x in ("auto", 0))
        found = result.parameters.get("line_shift", 0)
        rows.append([shift, found, rms(result, truth), rms(plain, truth)])
    page.table(["Shift", "Found", "Error", "With `line_shift=0`"], rows)


SECTIONS = (gains, few_photons, two_way_scans)
