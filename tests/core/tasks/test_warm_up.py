import numpy as np
import pytest
from numba.core import event

import napari_tv as tv
from napari_tv.core.tasks.registry import TASKS
from tests.helpers import blocks


@pytest.mark.parametrize("task", ["denoise", "deblur", "inpaint"])
def test_after_a_warm_up_nothing_is_left_to_compile(task):
    TASKS[task].warm_up(np.dtype("float32"), {})
    image = blocks((5, 40, 50)).astype("float32")
    arguments = {"deblur": [tv.psf.gaussian(1)], "inpaint": [image > 2.4]}.get(task, [])
    with event.install_recorder("numba:compile") as recorded:
        getattr(tv, task)(image, *arguments)
    assert not recorded.buffer
