import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from tests.helpers import blocks, noisy

SPOT = tv.psf.gaussian(2)
ROOMY = np.pad(SPOT, 8)


def spread(psf):
    grid = np.indices(psf.shape) - np.array(psf.shape)[:, None, None] // 2
    return np.sqrt((psf * grid**2).sum(axis=(1, 2)))


@given(st.floats(0.2, 12), st.floats(-180, 180))
def test_shapes_are_centred_normalised_and_raise_no_alarm(size, angle):
    for psf in (tv.psf.gaussian(size), tv.psf.disc(size), tv.psf.motion(size, angle)):
        assert psf.sum() == pytest.approx(1)
        np.testing.assert_allclose(ndimage.center_of_mass(psf), np.array(psf.shape) // 2, atol=0.02)
        assert not tv.psf.problems(psf)


def test_sizes_and_units():
    np.testing.assert_allclose(
        spread(tv.psf.gaussian(0.3, spacing=(0.2, 0.1))), (1.5, 3), rtol=0.01
    )
    np.testing.assert_allclose(spread(tv.psf.disc(8)), 4, rtol=0.01)
    np.testing.assert_allclose(tv.psf.motion(5), np.full((1, 5), 0.2))
    assert tv.psf.motion(7, 45)[0, -1] > 0 == tv.psf.motion(7, 45)[0, 0]
    with pytest.raises(tv.InputError, match="sigma is -1"):
        tv.psf.gaussian(-1)


@pytest.mark.parametrize(
    ("psf", "word"),
    [
        (noisy(5e4 * ROOMY + 100, 3), "background"),
        (ROOMY + 1e-3, "background"),
        (np.roll(ROOMY, (5, -3), (0, 1)), "off centre"),
        (np.fft.ifftshift(ROOMY), "corner"),
        (np.pad(SPOT, 20), "larger than the image"),
    ],
)
def test_a_fault_is_named_and_mended(psf, word):
    with pytest.warns(tv.InputWarning, match=word):
        tv.deblur(blocks((40, 40)), psf, 0.1, tol=0.1)
    mended = tv.psf.clean(psf, image_shape=(40, 40))
    assert not tv.psf.problems(mended, image_shape=(40, 40))
    np.testing.assert_allclose(spread(mended), 2, rtol=0.05)


@pytest.mark.parametrize("side", [0.05, 0.2])
def test_another_pixel_size(side):
    sizes = {"spacing": (0.1, 0.1), "image_spacing": (side, side)}
    assert "pixel size" in tv.psf.problems(SPOT, **sizes)[0]
    np.testing.assert_allclose(spread(tv.psf.clean(SPOT, **sizes)), 0.2 / side, rtol=0.05)
