import os

import numpy as np
import pytest
from hypothesis import settings
from skimage import data

os.environ.setdefault("NAPARI_STRICT_QT", "1")
# Otherwise napari compiles its triangulation at the first shape, which takes 25 s in each process.
os.environ.setdefault("NAPARI_TRIANGULATION_BACKEND", "pure_python")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def photo():
    """A 256 x 256 photograph, as floats from 0 to 255."""
    image = data.camera()[64:320, 128:384].astype(float)
    image.flags.writeable = False
    return image


@pytest.fixture
def rng():
    return np.random.default_rng(0)
