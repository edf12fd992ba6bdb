"""Burnt-out lights that a camera's tone curve has bent, which would ring when deblurred."""

import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from tests.shaken import photographed, psnr_at_best_shift, scene, shake


def night(gamma, lamp=8):
    """A dark scene with lamps. It is blurred as light, and then given a tone curve."""
    light = (0.4 * scene("shapes") / 255) ** gamma
    for row, column in ((60, 70), (150, 160), (170, 60)):
        light[row : row + 6, column : column + 14] = lamp
    truth, blurred = (
        255 * x.clip(0, 1) ** (1 / gamma) for x in photographed(light, shake(), noise=0)
    )
    noise = np.random.default_rng(0).normal(0, 1, blurred.shape)
    return truth, np.where(blurred < 255, blurred + noise, 255).round().clip(0, 255)


def kinds(result):
    return {finding.kind for finding in result.findings}


def test_lamps_under_a_tone_curve_stay_as_they_are_and_throw_no_ghosts():
    truth, image = night(gamma=2.2)
    ringing = tv.deblur(image, shake(), 0.1)
    spared = tv.deblur(image, shake(), 0.1, spare_lights=True)
    around = ~ndimage.maximum_filter(image > 240, 11)
    error, ringing_error = (np.std((x.data - truth)[around]) for x in (spared, ringing))
    assert error < 0.6 * ringing_error
    assert (spared.data[image == 255] == 255).all()
    assert "lights_spared" in kinds(spared)
    assert "spare_lights" not in ringing.parameters


def test_lamps_that_the_psf_explains_are_sharpened():
    _, image = night(gamma=1, lamp=2)
    assert np.count_nonzero(image == 255) > 50
    result = tv.deblur(image, shake(), 0.1, spare_lights=True)
    assert not kinds(result) & {"lights_spared", "ripples"}
    np.testing.assert_array_equal(result.data, tv.deblur(image, shake(), 0.1).data)


@pytest.mark.filterwarnings("ignore:The blur:napari_tv.InputWarning")
def test_a_psf_that_is_found_spares_lights_and_its_parameters_repeat_that():
    truth, image = night(gamma=2.2)
    result = tv.deblur(image, "auto")
    ringing = tv.deblur(image, "auto", spare_lights=False)
    assert psnr_at_best_shift(truth, result) > psnr_at_best_shift(truth, ringing)
    again = tv.deblur(image, result.psf, **result.parameters)
    np.testing.assert_allclose(again.data, result.data, atol=1e-3)


def test_ripples_below_black_get_a_warning_unless_they_are_damped():
    image = np.random.default_rng(0).normal(10, 1, (64, 64))
    image[20:40, 20:40] += 200  # far sharper than the PSF allows
    arguments = {"weight": 0.1, "spare_lights": True}
    assert "ripples" in kinds(tv.deblur(image, shake(), **arguments))
    assert "ripples" not in kinds(tv.deblur(image, shake(), nonnegative=True, **arguments))


@pytest.mark.parametrize(
    ("image", "arguments"),
    [
        (np.ones((40, 40)), {"spare_lights": "yes"}),
        (np.ones((40, 40)), {"spare_lights": True, "noise_model": "poisson"}),
        (np.ones((40, 40), complex), {"spare_lights": True}),
    ],
)
def test_what_cannot_be_spared_is_refused_by_name(image, arguments):
    with pytest.raises(tv.InputError, match="spare_lights"):
        tv.deblur(image, shake(), **arguments)


@pytest.mark.filterwarnings("ignore:Nothing was sharpened:napari_tv.InputWarning")
def test_a_dark_picture_with_lights_is_not_called_sharp_and_needs_no_solve():
    image = np.random.default_rng(0).normal(0.3 * scene("shapes"), 1).round()
    image[60:66, 70:84], image[60, 70] = 255, 250
    image[image < 60] //= 2
    result = tv.deblur(image, "auto", nonnegative=True)
    assert "can hide a blur" in str(result.findings[0])
    assert result.iterations == 0
    np.testing.assert_array_equal(result, image)
