import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from tests.helpers import blocks

NAME = "J-variant deblurring"


def blurred_blocks(shape, mode="reflect"):
    noise = np.random.default_rng(0).normal(0, 0.02, shape)
    return ndimage.gaussian_filter(blocks(shape, 0), 1, mode=mode) + noise


@pytest.mark.parametrize("sample", ["blurred_photograph", "blurred_text", "blurred_stack"])
def test_a_sample_is_sharpened_with_one_press(viewer, tool, run, sample):
    viewer.open_sample("napari-tv", sample)
    panel = tool(NAME)
    assert panel.fields["psf"].value.name.endswith("psf")
    assert ", converged" in run(panel)
    assert panel.table.rows["J deblurred"]["PSNR"] > panel.table.rows["Input"]["PSNR"] + 1.5


def test_a_psf_made_in_physical_units_and_the_reblurred_residual(viewer, tool, run):
    image = viewer.add_image(blurred_blocks((30, 31), "wrap"), scale=(0.5, 0.25), name="a")
    panel = tool(NAME)
    panel.fields["psf"].value = "gaussian"
    panel.fields["size"].widget.value = "0,5 0,25"
    run(panel, physical=True, boundary="periodic")
    psf = tv.psf.gaussian(1)
    np.testing.assert_array_equal(
        panel.result, tv.deblur(image.data, psf, **panel.result.parameters)
    )
    residual = image.data - ndimage.convolve(panel.result.data, psf, mode="wrap")
    in_noise_units = viewer.layers["a J deblurred error"].data
    np.testing.assert_allclose(in_noise_units, residual / 0.019, rtol=0.05)


def test_a_measured_psf_is_diagnosed_and_cleaned(viewer, tool, run):
    viewer.add_image(blurred_blocks((12, 40, 40)), scale=(2, 1, 1))
    panel = tool(NAME)
    raw = np.roll(np.pad(tv.psf.gaussian((1, 2, 2)), 6), 4, 2) + 1e-4
    panel.fields["psf"].value = viewer.add_image(raw, scale=(2, 0.5, 0.5))
    for word in ("background", "off centre", "larger", "pixel size"):
        assert word in panel.fields["diagnosis"].value
    assert "PSF" not in run(panel, clean_psf=True, scope="slice")
    assert "pixel size" in run(panel, clean_psf=False)
