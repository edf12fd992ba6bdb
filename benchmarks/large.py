"""Large images."""

import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path

import numpy as np
import tifffile
import zarr
from scipy import ndimage
from skimage import data

import napari_tv as tv
from benchmarks.harness import PEAK, Page, enlarged, in_new_python, noisy, timed
from benchmarks.inpainting import masks
from napari_tv.cli import main
from napari_tv.core.tasks.registry import TASKS
from napari_tv.core.tiling.tiled import TileRequest, plan_for


def seams(page: Page) -> None:
    """Tiled against whole.

    Differences in grey levels of 255, with the same keywords for both. The images are made of the
    camera photograph, with noise 20 for denoising. The smaller volume is read whole when the tiles
    are planned, so they run the very iterations of a whole solve. The larger is only sampled; at
    the default `tol` it differs by what either solve has left to converge.
    """
    photo, psf = data.camera().astype(np.float32), tv.psf.gaussian(1.5)
    volume, plane = noisy(enlarged(photo, (48, 200, 512)), 20), noisy(photo, 20)
    larger = noisy(enlarged(photo, (72, 480, 512)), 20)
    blurred, text = noisy(ndimage.convolve(photo, psf), 4), masks(photo.shape)["text"]
    cases = [
        *(("denoise", x, {"weight": w}) for x in (volume, larger) for w in (12, 60)),
        ("denoise", larger, {"weight": 60, "tol": 5e-5}),
        *(("denoise", plane, {"model": m, "weight": 12, "tol": 1e-4}) for m in ("tgv", "tvdis")),
        *(("deblur", blurred, {"model": m, "psf": psf, "tol": 1e-5}) for m in ("j", "rof1")),
        *(("inpaint", photo, {"model": m, "mask": text, "tol": 1e-6}) for m in ("rof1", "rof2")),
    ]
    rows = []
    for task, image, keywords in cases:
        settings = TASKS[task].settings_for(image.shape, keywords)
        plan = plan_for(TASKS[task], image, settings, TileRequest(128, keeps_tol="tol" in keywords))
        off = np.abs(plan.graph().compute() - getattr(tv, task)(image, **keywords).data)
        words = ", ".join(f"{k}={v}" for k, v in keywords.items() if np.isscalar(v))
        numbers = off.max(), np.sqrt(np.mean(off**2)), 100 * np.mean(off > 0.5)
        rows.append(
            [
                f"{task}, {'×'.join(map(str, image.shape))}, {words}",
                max(plan.each[0].halo),
                *(f"{x:.3f}" for x in numbers),
            ]
        )
    page.table(["Task, in tiles of 128", "Halo", "Largest", "rms", "% above 0.5"], rows)


def zarr_to_zarr(page: Page) -> None:
    """From zarr to zarr.

    `napari-tv denoise --weight 12` on a float32 volume with noise 20, in chunks of 64×128×128, as
    a new process that writes a multiscale OME-Zarr. Its speed per voxel is set beside that of
    `tv.denoise` on 128×512×512 in memory.
    """
    block = noisy(enlarged(data.camera(), (128, 512, 512)), 20)
    in_memory = timed(partial(tv.denoise, block, 12), 5)[0] / block.size
    slab, rows = np.tile(np.concatenate([block[:32], block[31::-1]]), (1, 2, 2)), []
    for depth in (192,) if page.quick else (192, 1920):
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "in.zarr"), Path(folder, "out.zarr")
            shape, chunks = (depth, 1024, 1024), (64, 128, 128)
            array = zarr.create_array(
                source, shape=shape, chunks=chunks, dtype="f4", compressors=None
            )
            for start in range(0, depth, len(slab)):
                array[start : start + len(slab)] = slab
            command = ["denoise", str(source), "-o", str(target), "--weight", "12"]
            seconds, printed = in_new_python(
                f"from napari_tv.cli import main; assert not main({command!r}); {PEAK}"
            )
        speed = in_memory * array.size / seconds
        rows.append([array.nbytes / 1e9, seconds, float(printed.split()[-1]) / 1000, speed])
    page.table(["Volume, GB", "Seconds", "Peak memory, GB", "Speed over that in memory"], rows)


def in_a_script(page: Page) -> None:
    """From file to file in a script.

    `tv.io.read_image`, `tv.restore` with ROF1 at the automatic weight, and `tv.io.write_image`, as
    a new process. The input is an OME-TIFF of two channels of 16 bits, with noise 20 and planes of
    1024². The result is float32, and so twice as large.
    """
    photo = enlarged(data.camera(), (32, 1024, 1024))
    slab = (noisy(np.concatenate([photo, photo[::-1]]), 20) + 100).astype(np.uint16)
    shape = (2, 128 if page.quick else 768, 1024, 1024)
    cases = {
        "All, to OME-TIFF": ("", "out.ome.tif"),
        "Cropped to 800 columns, to OME-TIFF": (".isel(x=slice(100, 900))", "out.ome.tif"),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.ome.tif")
        planes = (slab[z % len(slab)] for _, z in np.ndindex(shape[:2]))
        tifffile.imwrite(source, planes, shape=shape, dtype="u2", metadata={"axes": "CZYX"})
        for name, (part, target) in cases.items():
            with tempfile.TemporaryDirectory() as output:
                seconds, printed = in_new_python(
                    f"import napari_tv as tv; image = tv.io.read_image({str(source)!r}){part}\n"
                    "result = tv.restore(image, 'denoise', model='rof1')\n"
                    f"tv.io.write_image({str(Path(output, target))!r}, result.to_xarray()); {PEAK}"
                )
            peak = float(printed.split()[-1]) / 1000
            rows.append([name, source.stat().st_size / 1e9, seconds, peak])
    page.table(["Case", "Input, GB", "Seconds", "Peak memory, GB"], rows)


def many_files(page: Page) -> None:
    """A folder of many files.

    `napari-tv denoise --weight 12` on TIFFs of 32², in a process that has run it before.
    """
    plane, rows = noisy(data.camera()[:32, :32], 20), []
    for count in (10, 100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            for k in range(count):
                tifffile.imwrite(Path(folder, f"{k}.tif"), plane)
            began = time.perf_counter()
            with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                failed = main(["denoise", folder, "-o", f"{folder}/out", "--weight", "12"])
            if failed:
                raise RuntimeError("The folder run failed.")
            rows.append([count, time.perf_counter() - began])
    page.table(["Files", "Seconds", "Over 100 files"], [[*x, x[1] / rows[1][1]] for x in rows[1:]])


SECTIONS = (seams, zarr_to_zarr, in_a_script, many_files)
