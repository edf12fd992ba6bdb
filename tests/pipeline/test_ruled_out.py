"""What a file's own facts rule out."""

import numpy as np
import pytest

from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.pipeline.chain import step_for
from napari_tv.pipeline.image import Image
from tests.helpers import DISC
from tests.processed import magnitude


@pytest.mark.parametrize(("unit", "is_said"), [("mm", True), ("µm", False)])
def test_a_microscope_s_file_is_never_said_to_be_mri(unit, is_said):
    pixels = magnitude(np.random.default_rng(0), 60 * DISC, 8)
    image = Image.of(pixels, "YX", {"Y": 0.5, "X": 0.5}, unit)
    notes = step_for(image, DENOISE, {}).run().result.notes
    assert any("magnitude MRI" in note for note in notes) == is_said
