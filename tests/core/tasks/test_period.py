"""Values that wrap around."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import napari_tv as tv
from tests.helpers import DISC, noisy

TURN = 2 * np.pi
Y, X = np.mgrid[-1:1:256j, -1:1:256j]
BUMP = 25 * np.exp(-3 * (X**2 + Y**2))
_NOISE = np.random.default_rng(0).normal(0, 0.5, (256, 256, 2)) @ [1, 1j]
PHASE = np.angle(np.exp(1j * BUMP) + _NOISE).astype("f4")
CROP = PHASE[64:112, 64:112]


def distance(first, second, period=TURN):
    difference = (np.asarray(first) - second + period / 2) % period - period / 2
    return np.sqrt(np.nanmean(difference**2))


def suggested(image):
    return [x.values["period"] for x in tv.denoise(image).findings if x.kind == "wraps_around"]


def test_a_noisy_phase():
    result = tv.denoise(PHASE, model="auto", period=TURN)
    assert distance(result, BUMP) < 0.08
    assert result.data.dtype == np.float32
    assert np.abs(result.data).max() <= np.float32(np.pi)
    assert not [x for x in result.findings if x.level == "warning"]
    np.testing.assert_array_equal(tv.denoise(PHASE, **result.parameters), result)


def test_without_a_period_one_is_suggested():
    assert suggested(PHASE) == [TURN]
    assert suggested(np.degrees(PHASE) % 360) == [360]
    assert suggested((PHASE / TURN % 1 * 256).astype("u1")) == [256]


def test_other_images_with_jumps_are_not_taken_for_phases(rng):
    peppered = np.where(rng.random(DISC.shape) < 0.05, 255, data.camera()[::2, ::2])
    phantom = noisy(data.shepp_logan_phantom()[::2, ::2], 0.01)
    for image in (peppered, phantom, noisy(255 * DISC, 5), rng.random(DISC.shape)):
        assert not suggested(image)


@settings(max_examples=10)
@given(st.floats(0, 360))
def test_the_result_turns_and_scales_with_the_values(turn):
    radians = tv.denoise(CROP, 0.3, period=TURN, tol=1e-5)
    degrees = tv.denoise((np.degrees(CROP) + turn) % 360, np.degrees(0.3), period=360, tol=1e-5)
    assert distance(degrees, np.degrees(radians) + turn, 360) < 0.2
    assert 0 <= degrees.data.min() <= degrees.data.max() <= 360


def test_values_that_do_not_fit_the_period():
    result = tv.denoise(data.camera()[::8, ::8], 0.1, period=TURN)
    assert "times the period" in result.notes[0]


def test_missing_and_constant_frames():
    stack = np.array([CROP, np.full(CROP.shape, 3.0), np.full(CROP.shape, np.nan)])
    stack[0, 5, 5] = np.nan
    before = stack.copy()
    result = tv.denoise(stack, 0.3, period=TURN, batch_axes=[0]).data
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    np.testing.assert_allclose(result[1], 3)
    np.testing.assert_array_equal(stack, before)


def test_tiles_wrap_as_the_whole_image_does():
    image = PHASE % TURN
    tiled = tv.tiled("denoise", image, weight=0.3, period=TURN, tile=128).compute()
    assert distance(tiled, tv.denoise(image, 0.3, period=TURN).data) < 0.01
    assert tiled.min() >= 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"period": 0}, "period is 0"),
        ({"period": -1}, "period"),
        ({"period": 1, "noise_model": "rician"}, "give only one"),
        ({"period": 1, "bad_pixels": "hot"}, "give only one"),
        ({"period": 1, "image": CROP * 1j}, "is complex"),
    ],
)
def test_bad_periods(arguments, words):
    with pytest.raises(tv.InputError, match=words):
        tv.denoise(**{"image": CROP} | arguments)
