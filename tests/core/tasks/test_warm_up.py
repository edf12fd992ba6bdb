"""A warm-up leaves nothing to compile. Each case needs a process in which no kernel has run."""

import subprocess
import sys
from pathlib import Path

import pytest

from napari_tv.core.tasks.registry import TASKS

# It counts the kernels that are ready, whether they were compiled or came from numba's cache.
SCRIPT = """
import gc, sys
import numpy as np
from numba.core.dispatcher import Dispatcher
import napari_tv as tv
from napari_tv.core.mri import fourier
from napari_tv.core.stencils import simd
from napari_tv.core.tasks import running
from napari_tv.core.tasks.registry import TASKS
from tests.helpers import blocks, coil_maps, head

def kernels():
    by_numba = sum(len(x.signatures) for x in gc.get_objects() if type(x) in DISPATCHERS)
    return by_numba + len(by_llvm)

DISPATCHERS = set(Dispatcher.__subclasses__())
by_llvm, compile_one = [], simd._compiled
simd._compiled = lambda source: by_llvm.append(source) or compile_one(source)
name = sys.argv[1]
image = blocks((5, 40, 50)).astype("float32")
scan = fourier.to_kspace(head() * coil_maps((48, 48)), (1, 2)).astype("complex64")
run = {
    "denoise": lambda: tv.denoise(image[0]),
    "deblur": lambda: tv.deblur(image[0], tv.psf.gaussian(1)),
    "inpaint": lambda: tv.inpaint(image[0], image[0] > 0.9),
    "destripe": lambda: tv.destripe(image[0] + (np.arange(50) % 7 == 0), 1.0, angle=90),
    "reconstruct": lambda: tv.reconstruct(scan, tv.sampling_mask((48, 48), 0.5), coil_axis=0),
}[name]
cold = kernels()
running.warm_up(TASKS[name], np.dtype("float32"), {})
warm = kernels()
run()
print(cold, warm, kernels())
"""


@pytest.mark.parametrize("task", TASKS)
def test_after_a_warm_up_nothing_is_left_to_compile(task):
    command = [sys.executable, "-c", SCRIPT, task]
    root = Path(__file__).parents[3]
    ran = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    cold, warm, after_a_run = map(int, ran.stdout.split())
    assert cold < warm == after_a_run
