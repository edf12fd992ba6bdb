"""The forecast of long runs."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

import napari_tv as tv
from benchmarks.harness import Page, enlarged, noisy
from napari_tv.batch.folder import Batch
from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime import threads
from napari_tv.core.runtime.forecast import Gauge
from napari_tv.core.tasks.registry import TASKS
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.image_step import ImageStep

Case = tuple[str, Callable[[], object]]


def _restoring(name: str, task: str, image: Array, axes: str, **keywords: object) -> Case:
    work = ImageStep(Image.of(image, axes), TASKS[task], keywords)
    return name, work.run


def _cases(page: Page, folder: Path) -> Iterator[Case]:
    boat = page.photo("boat")
    stack = np.tile(tifffile.imread(page.file("microscopy/chromosomes.tif")), (2, 8, 8))
    yield _restoring("Denoising, one stack", "denoise", stack, "ZYX", model="auto")
    frames = noisy(enlarged(boat, (72, 1024, 1024)), 20)
    yield _restoring("TV_dis, 72 frames", "denoise", frames, "TYX", model="tvdis")
    nucleus = tifffile.imread(page.file("microscopy/dapi_widefield.tif"))
    psf = tv.psf.microscope(na=1.4, wavelength=0.46, spacing=(0.3, 0.13, 0.13))
    optics = {"psf": Image.of(psf), "noise_model": "poisson"}
    wide, series = np.tile(nucleus, (1, 6, 7)), np.array([nucleus] * 24)
    yield _restoring("Deconvolution, one stack", "deblur", wide, "ZYX", **optics)
    yield _restoring("Deconvolution, 24 stacks", "deblur", series, "TZYX", **optics)
    full = tv.io.read_kspace(page.file("mri/espirit_full.cfl")).data
    kspace = full * tv.sampling_mask(full.shape[:2], 0.2)[..., None]
    scan = tv.io.KSpace.where_nonzero(np.array([kspace] * 160), 3, batch_axes=(0,))
    yield "MRI, 160 slices", partial(tv.reconstruct, scan)
    spiral = tv.io.read_kspace(page.file("mri/spiral_phantom.mat"))
    yield "MRI, one spiral", partial(tv.reconstruct, spiral)
    for k, side in enumerate(np.random.default_rng(0).choice([1024, 2048, 3072], 80)):
        np.save(folder / f"{k:02}.npy", noisy(enlarged(boat, (side, side)), 20, k))
    batch = Batch.of(tv.io.Recipe("denoise", {"model": "auto"}), [folder], folder / "out")
    yield "A folder of 80 files of three sizes", lambda: list(batch.run(lambda _: None))


def time_left(page: Page) -> None:
    """The time left.

    It is read ten times a second, from a fifth of the way on until the last second. A reading is
    right if it is within a factor of 1.5.
    The time left is poor for MRI that is solved in one piece, as the spiral is: solves whose errors
    begin alike can differ severalfold in length. Slices go by those before them.
    """
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, run in _cases(page, Path(folder)):
            gauge, readings, began = Gauge(), [], time.perf_counter()

            def work(run: Callable[[], object] = run, gauge: Gauge = gauge) -> None:
                with gauge.watching():
                    run()

            thread = threads.start(work)
            while thread.is_alive():
                readings.append((time.perf_counter() - began, gauge.left or np.nan))
                thread.join(0.1)
            whole, (times, lefts) = time.perf_counter() - began, np.transpose(readings)
            ratios = (lefts / (whole - times))[(times > whole / 5) & (times < whole - 1)]
            right = np.mean((ratios > 1 / 1.5) & (ratios < 1.5))
            rows.append([name, whole, f"{right:.0%}"])
            print(name, np.round(ratios[:: len(ratios) // 12 + 1], 2), flush=True)
    page.table(["Run", "Took, s", "Readings that were right"], rows)


SECTIONS = (time_left,)
