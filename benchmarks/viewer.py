"""Responsiveness of the viewer."""

import itertools
import os
import tempfile
import time
from unittest.mock import patch

import numpy as np

from benchmarks.denoising import scene
from benchmarks.harness import Page, in_new_python
from benchmarks.screen import new_viewer, open_tool, press_run, spin

RUNS = {
    "ROF1 denoising": "noisy_photograph",
    "TV_dis denoising": "noisy_stack",
    "J-variant deblurring": "blurred_photograph",
    "Inpainting": "photograph_under_text",
    "CS-MRI reconstruction": "mr_slice",
}


def delays(page: Page) -> None:
    """Opening, preview and Cancel.

    In a window of 1366×768 under Xvfb, where OpenGL is drawn in software. A preview counts from a
    step of the slider until its layer has the new pixels. Cancel counts from the press until the
    thread has ended, in ROF2 on 4096²; the button and the status line change at once.
    """
    viewer = new_viewer()
    first = (
        "from benchmarks.screen import *; import numpy; "
        "v = new_viewer(); v.add_image(numpy.eye(9)); "
        "spin(); t = time.perf_counter(); open_tool(v, 'ROF1 denoising'); spin(0); "
        "print(time.perf_counter() - t); v.close()"
    )
    opening = float(in_new_python(first)[1].split()[-1])
    viewer.open_sample("napari-tv", "noisy_photograph")
    panel, shown, waits = open_tool(viewer, "ROF1 denoising"), [], []
    panel.preview.shown.connect(lambda: shown.append(time.perf_counter()))
    panel.fields["live"].value = True
    for step in (*range(1, 5), *range(3, -5, -1)):
        spin(until=lambda: not panel.preview.busy)
        spin(0.2)
        began = time.perf_counter()
        panel.fields["smoothing"].slider.setValue(step)
        spin(until=lambda: not panel.preview.busy)
        waits.append(shown[-1] - began)
    panel.fields["live"].value = False
    viewer.layers.clear()
    viewer.add_image(scene((4096, 4096)))
    panel = open_tool(viewer, "ROF2 denoising")
    panel.fields["weight"].value = 1
    panel.run()
    spin(2)
    began = time.perf_counter()
    panel.runner.cancel()
    spin(until=panel.runner.worker.done.is_set)
    rows = [
        ["Opening the first widget", opening],
        ["ROF1 preview of 512², median", np.median(waits)],
        ["The same, slowest of 12", max(waits)],
        ["Cancel", time.perf_counter() - began],
    ]
    viewer.close()
    page.table(["", "Milliseconds"], [[name, round(1000 * seconds)] for name, seconds in rows])


def pauses(page: Page) -> None:
    """Pauses of the event loop.

    The longest, in milliseconds, during a run on each tool's sample: while the solver works, and
    then while napari adds the layers, or updates them in a second run. A slow inpainting also
    removes the layer that showed its progress, and napari then collects all of Python's garbage.
    """
    rows = []
    for name, sample in RUNS.items():
        viewer = new_viewer()
        viewer.open_sample("napari-tv", sample)
        panel, found = open_tool(viewer, name), []
        for _ in range(2):
            spin()
            began = time.perf_counter()
            turns = press_run(panel)
            solved = began + panel.runner.worker.seconds
            found.append([max(p for end, p in turns if (end > solved) == late) for late in (0, 1)])
        longest = max(found[0][0], found[1][0]), found[0][1], found[1][1]
        rows.append([name, *(round(1000 * seconds) for seconds in longest)])
        viewer.close()
    page.table(["Tool", "Solving", "Adding layers", "Updating layers"], rows)


def first_run(page: Page) -> None:
    """The first run on a computer.

    In a new process with an empty cache of kernels, Run is pressed 15 s after the tool opened, on a
    512² photograph. The time is from the press until the status gives the result.
    """
    rows = []
    for name, dtype in itertools.product(("Denoise", "ROF1 denoising"), ("float32", "float64")):
        code = (
            "from benchmarks.screen import *; from napari_tv.viewer.files.samples import *; "
            f"v = new_viewer(); v.add_image(noisy_photograph()[-1][0].astype('{dtype}')); "
            f"p = open_tool(v, {name!r}); spin(15); t = time.perf_counter(); press_run(p); "
            "print(time.perf_counter() - t); v.close()"
        )
        with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
            rows.append([name, dtype, round(float(in_new_python(code)[1].split()[-1]), 2)])
    page.table(["Tool", "Type", "Seconds"], rows)


def divider(page: Page) -> None:
    """The divider.

    On a 2048² image of 32-bit floats, from a move of the line until the canvas has been drawn.
    """
    from qtpy.QtWidgets import QOpenGLWidget

    viewer = new_viewer()
    viewer.add_image(scene((2048, 2048)))
    panel, waits = open_tool(viewer, "ROF1 denoising"), []
    press_run(panel)
    panel.judging.divider.click()
    canvas = panel.window().findChild(QOpenGLWidget)
    for column in range(100, 2048, 100):
        spin(0.1)
        began = time.perf_counter()
        panel.judging.line.move_to((0, column))
        canvas.repaint()
        waits.append(round(1000 * (time.perf_counter() - began)))
    viewer.close()
    page.table(["", "Milliseconds"], [["Median of 20", np.median(waits)], ["Slowest", max(waits)]])


SECTIONS = (delays, pauses, first_run, divider)
