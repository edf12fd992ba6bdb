"""Times this checkout beside an earlier commit, call by call in turn, and compares the results.

Run `python -m benchmarks.against COMMIT`. Each side has a process of its own.
"""

import argparse
import io
import os
import pickle
import re
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, signal
from skimage import data

import napari_tv as tv
from tests.exact import centred_fft
from tests.helpers import coil_maps, head, noisy, with_complex_noise
from tests.striped import stripes

ROOT = Path(__file__).parents[1]


def _for_the_first_click(photo: Any) -> dict[str, Any]:
    """Return images under several noises. Held-out pixels overrule the guess on the last."""
    rng, cell = np.random.default_rng(0), data.cell()[:512, :512]
    grain = ndimage.gaussian_filter(rng.normal(0, 25, cell.shape), 0.7)
    images = {
        "photograph, 512²": photo,
        "photograph, 4096²": np.tile(photo, (8, 8)),
        "photons, 512²": rng.poisson(cell / 4),
        "shared noise, 512²": cell + grain,
        "heavy tails, 512²": data.camera() + rng.laplace(0, 20, cell.shape),
    }
    return {name: image.astype("f4") for name, image in images.items()}


def cases() -> dict[str, Callable[[], Any]]:
    """Return a call for each kind of work that the pages of measurements time."""
    camera = data.camera().astype("f4")
    photo, psf = noisy(camera, 20).astype("f4"), tv.psf.gaussian(1.5)
    large, volume = np.tile(photo, (4, 4)), np.tile(photo[:256, :256], (32, 1, 1))
    blurred, hole = noisy(ndimage.convolve(camera, psf), 4).astype("f4"), noisy(0 * camera, 1) > 1
    optics = tv.psf.microscope((23, 63, 63), spacing=(0.2, 0.1, 0.1), na=1.4, wavelength=0.52)
    light = signal.fftconvolve(3000.0 * (noisy(np.zeros((24, 96, 96)), 1) > 3), optics, "same")
    counts = np.random.default_rng(0).poisson(light.clip(0) + 5).astype("u2")
    one, eight = (
        with_complex_noise(centred_fft(x * head(256)), 0.01) for x in (1, coil_maps((256, 256), 8))
    )
    mask, spokes = (
        tv.sampling_mask((256, 256), 0.25, centre=24),
        tv.sampling_trajectory((96, 96), 0.3),
    )
    along = np.exp(-2j * np.pi * spokes[..., None] * (np.arange(96) - 48) / 96)
    radial = np.einsum(
        "psy,cyx,psx->cps",
        along[..., 0, :],
        coil_maps((96, 96)) * head(96),
        along[..., 1, :],
        optimize=True,
    )
    edges = np.random.default_rng(0).integers(0, 10**5, (4 * 10**5, 2))
    return {
        "ROF1, 512²": partial(tv.denoise, photo, 15),
        "ROF1, 2048²": partial(tv.denoise, large, 15),
        "ROF1, volume": partial(tv.denoise, volume, 15),
        **{
            f"Automatic, {name}, {model}": partial(tv.denoise, image, model=model)
            for name, image in _for_the_first_click(photo).items()
            for model in ("rof1", "auto")
        },
        **{x: partial(tv.denoise, photo, 8, model=x) for x in ("rof2", "tgv", "tvdis", "graph")},
        "Edge list": partial(tv.denoise_graph, photo.ravel()[: 10**5], edges, 3),
        "Deblur, J": partial(tv.deblur, blurred, psf),
        "Deblur, TGV": partial(tv.deblur, blurred, psf, 0.3, model="tgv"),
        "Deblur, photons in 3-D": partial(tv.deblur, counts, optics, noise_model="poisson"),
        "Deblur, photons with ROF1": partial(
            tv.deblur, blurred, psf, noise_model="poisson", model="rof1"
        ),
        "Inpaint": partial(tv.inpaint, camera, hole, model="rof2"),
        "Stripes": partial(tv.destripe, (photo + 12 * stripes(photo.shape, 100)).astype("f4")),
        "MRI, one coil": partial(tv.reconstruct, one, mask),
        "MRI, eight coils": partial(tv.reconstruct, eight, mask, coil_axis=0),
        "MRI, spokes": partial(
            tv.reconstruct, with_complex_noise(radial / 96, 0.01), trajectory=spokes, coil_axis=0
        ),
        "Tiles": lambda: tv.tiled("denoise", large, weight=15, tile=512).compute(),
    }


def serve() -> None:
    """Answer each line, which names a case, with its seconds or else its result and peak memory."""
    calls = cases()
    for line in sys.stdin:
        what, name = line.rstrip("\n").split(" ", 1)
        if what == "trace":
            calls[name]()  # which compiles
            tracemalloc.start()
        began, result = time.perf_counter(), np.asarray(calls[name]())
        seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        pickle.dump((result, peak) if what == "trace" else seconds, sys.stdout.buffer)
        sys.stdout.flush()


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    """Yield a folder with the package as it was."""
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder, "src")


def _started(source: Path) -> Callable[[str], Any]:
    command = [sys.executable, "-c", "from benchmarks.against import serve; serve()"]
    settings = os.environ | {"PYTHONPATH": str(source), "PYTHONUTF8": "1"}
    child = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT, env=settings
    )

    def ask(line: str) -> Any:
        child.stdin.write(f"{line}\n".encode())
        child.stdin.flush()
        return pickle.load(child.stdout)

    return ask


def main() -> None:
    """Print a table."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--repeats", type=int, default=7, help="the best of this many counts")
    parser.add_argument("--only", default="", help="a pattern that the cases' names must hold")
    arguments = parser.parse_args()
    with source_of(arguments.commit) as earlier:
        sides = [_started(source) for source in (earlier, ROOT / "src")]
        print("| Case | Then, s | Now, s | Time | Memory | Largest change, of the range |")
        print("| --- " * 6 + "|")
        for name in filter(re.compile(arguments.only).search, cases()):
            (before, held), (after, holds) = (ask(f"trace {name}") for ask in sides)
            times = [[ask(f"time {name}") for ask in sides] for _ in range(arguments.repeats)]
            then, now = np.min(times, axis=0)
            change = np.abs(after - before).max() / np.ptp(np.abs(before))
            figures = (
                f"{then:.3f} | {now:.3f} | {now / then:.2f} | {holds / held:.2f} | {change:.0e}"
            )
            print(f"| {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
