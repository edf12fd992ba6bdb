"""Inpainting quality, speed and memory."""

from functools import partial

import numpy as np
from PIL import Image, ImageDraw
from skimage import data
from skimage.restoration import inpaint_biharmonic

import napari_tv as tv
from benchmarks.harness import PEAK, Page, enlarged, in_new_python, timed
from napari_tv.core.arrays.types import Array
from napari_tv.viewer.files.samples import text_over

MODELS = ("rof1", "rof2", "tgv", "tvdis")


def masks(shape: tuple[int, ...]) -> dict[str, Array]:
    """Return text, and half of the pixels at random."""
    canvas = Image.new("L", (shape[1], shape[0]))
    text_over(ImageDraw.Draw(canvas))
    return {"text": np.array(canvas) > 0, "half": np.random.default_rng(0).random(shape) < 0.5}


def cartoon() -> Array:
    """Return flat shapes."""
    canvas = Image.new("L", (512, 512), 60)
    pen = ImageDraw.Draw(canvas)
    pen.rectangle((40, 60, 300, 280), 200)
    pen.ellipse((200, 200, 470, 470), 130)
    pen.polygon((340, 30, 490, 30, 490, 220), 250)
    return np.array(canvas, np.float32)


def quality(page: Page) -> None:
    """Quality against scikit-image.

    PSNR in dB over the whole image, at default settings, beside `inpaint_biharmonic`.
    """
    rows = []
    for name, image in {**page.photos(), "cartoon": cartoon()}.items():
        for kind, mask in masks(image.shape).items():
            damaged = image * ~mask
            results = [
                inpaint_biharmonic(damaged, mask),
                *(tv.inpaint(damaged, mask, model=m).data for m in MODELS),
            ]
            theirs, *ours = (tv.metrics.psnr(image, result, data_range=255) for result in results)
            rows.append(
                [name, kind, *(f"{x:.2f}" for x in (theirs, *ours)), f"{max(ours) - theirs:+.2f}"]
            )
    page.table(["Image", "Mask", "Biharmonic", *MODELS, "Best, above biharmonic"], rows)


def half_missing(side: int) -> tuple[Array, Array]:
    """Return the camera photograph at a size, and a mask of half of it."""
    image = enlarged(data.camera().astype(np.float32), (side, side))
    return image, np.random.default_rng(0).random(image.shape, np.float32) < 0.5


def speed(page: Page) -> None:
    """Speed and memory.

    The camera photograph at 2048² with half of its pixels missing. Memory is the peak resident size
    of a new process, with Python and all its libraries.
    """
    side = 1024 if page.quick else 2048

    def alone(call: str) -> tuple[float, float]:
        code = (
            "from benchmarks.inpainting import *; import time; "
            f"given = half_missing({side}); t = time.perf_counter(); {call}; "
            f"print(time.perf_counter() - t); {PEAK}"
        )
        seconds, megabytes = map(float, in_new_python(code)[1].split())
        return seconds, megabytes

    theirs, their_memory = alone("inpaint_biharmonic(*given)")
    rows = [["biharmonic", theirs, "", "", "", their_memory]]
    for model in ("rof1", "rof2"):
        one, two = (
            timed(partial(tv.inpaint, *half_missing(side), model=model, workers=n), 4)[0]
            for n in (1, 2)
        )
        rows.append(
            [
                model,
                two,
                theirs / two,
                one,
                one / two,
                alone(f"tv.inpaint(*given, model={model!r})")[1],
            ]
        )
    page.table(
        ["Method", "Seconds", "Times faster", "With one worker, s", "Gain of two", "Memory, MB"],
        rows,
    )


def scratch(page: Page) -> None:
    """A small scratch in a large image.

    A scratch of 5×300 pixels in 8192² float32.
    """
    image, mask = (
        enlarged(data.camera().astype(np.float32), (8192, 8192)),
        np.zeros((8192, 8192), bool),
    )
    mask[4200:4205, 3100:3400] = True
    ours, copy = timed(partial(tv.inpaint, image, mask))[0], timed(image.copy)[0]
    page.table(["Inpainting, s", "Copying the image, s", "Ratio"], [[ours, copy, ours / copy]])


SECTIONS = (quality, speed, scratch)
