"""Noise that the first guess was not made for, at default settings."""

import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from tests import unforeseen
from tests.helpers import DISC, loss, noisy, rms
from tests.processed import STEP, grain

SHAPE = DISC.shape
NOISES = {
    "laplace": lambda rng, shape: rng.laplace(0, 21, shape),
    "student": lambda rng, shape: 23 * rng.standard_t(5, shape),
    "dark pixels": lambda rng, shape: (
        rng.normal(0, 25, shape) - (rng.random(shape) < 0.02) * rng.uniform(60, 180, shape)
    ),
    "unequal pixels": lambda rng, shape: rng.normal(0, 25, shape) * rng.lognormal(0, 0.4, shape),
}


def soft(rng, shape=SHAPE, width=8):
    field = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return 500 + 15 * field / field.std()


def kinds(result, level=None):
    return [finding.kind for finding in result.findings if level in (None, finding.level)]


@pytest.mark.parametrize("noise", NOISES)
def test_heavy_tails_on_a_soft_scene(noise, rng):
    truth = soft(rng)
    result = tv.denoise((truth + NOISES[noise](rng, SHAPE)).astype("f4"), model="auto")
    assert rms(result, truth) < (3.9 if noise == "dark pixels" else 3) * 10 ** (1.5 / 20)
    assert "overruled the first guess" in result.notes[1]
    assert not kinds(result, "warning")


SHAPES = {
    "volume": ((24, 48, 48), 5, {}),
    "colours": ((128, 128, 3), (8, 8, 1), {"channel_axis": 2}),
    "channels": ((2, 128, 128), (0, 8, 8), {"separate_axis": 0}),
    "time": ((16, 48, 48), 5, {"time_axis": 0}),
    "patches": ((300, 300), 8, {}),
}


@pytest.mark.parametrize("name", SHAPES)
def test_heavy_tails_with_other_axes(name, rng):
    shape, width, axes = SHAPES[name]
    truth = soft(rng, shape, width)
    image = (truth + NOISES["laplace"](rng, shape)).astype("f4")
    result = tv.denoise(image, model="auto", **axes)
    assert "overruled" in kinds(result)
    assert rms(result, truth) < 4  # the first guess leaves 6 to 9


def test_the_same_image_gets_the_same_choice_on_any_number_of_threads(rng):
    image = (soft(rng, (96, 96)) + NOISES["student"](rng, (96, 96))).astype("f4")
    one, two = (tv.denoise(image, model="auto", workers=count) for count in (1, 2))
    assert "overruled" in kinds(one)
    assert one.parameters == two.parameters
    np.testing.assert_array_equal(tv.denoise(image, **one.parameters), one)


def test_a_typed_noise_level_is_not_overruled(rng):
    image = soft(rng, (96, 96)) + NOISES["student"](rng, (96, 96))
    assert "overruled" not in kinds(tv.denoise(image, noise_level=10))


@pytest.mark.parametrize("tails", [3.5, 1000])
def test_bright_stars_are_not_taken_for_noise(tails, rng):
    sky = 6 * unforeseen.night_sky(rng)
    assert loss(sky, (sky + 9 * rng.standard_t(tails, SHAPE)).astype("f4"), model="rof2") < 1


def test_a_frame_that_is_nearly_all_background(rng):
    truth = unforeseen.empty_field(rng) / 25 - 19.5
    assert loss(truth, rng.poisson(truth).astype("f4")) < 2


def test_correlated_noise_that_was_taken_for_texture():
    case = unforeseen.case(unforeseen.spectrogram, unforeseen.trailing, 30)
    assert loss(case.truth, case.image) < 1.5


def test_textured_fields_under_speckle_come_out_well_or_warn(rng):
    truth = (unforeseen.metal_grains(rng) - 400) * (1 + 0.15 * grain(rng, 1.5))
    image = (truth * (1 + 0.2 * grain(rng, 0.7))).astype("f4")
    assert "unsure_noise" in kinds(tv.denoise(image), "warning") or loss(truth, image) < 1.5


def test_a_blotchy_depth_map_with_holes_warns(rng):
    depth = 1000 + 300 * unforeseen.X + 150 * unforeseen.Y - 2 * STEP
    image = (8 * np.round((depth + 5 * grain(rng, 2)) / 8)).astype("f4")
    image[grain(rng, 3) > 1.8] = np.nan
    assert "unsure_noise" in kinds(tv.denoise(image), "warning")


@pytest.mark.parametrize("axes", [{"batch_axes": [0]}, {"time_axis": 0}])
def test_constant_frames_of_different_brightness(axes):
    frames = np.arange(6)[:, None, None] * np.ones((6, 64, 64))
    result = tv.denoise(frames, model="auto", **axes)
    np.testing.assert_array_equal(result, frames)
    assert not kinds(result, "warning")


@pytest.mark.parametrize("bad_pixels", [None, ["hot"]])
def test_a_vessel_through_the_slices_is_no_hot_pixel(bad_pixels):
    volume = np.full((12, 48, 48), 100.0)
    vessel = np.arange(12), 10 + np.arange(12), 20 + np.arange(12) // 2
    volume[vessel] = 900
    volume[3:7, 40, 8] = 900  # and one that runs straight for a few slices
    result = tv.denoise(noisy(volume, 3), bad_pixels=bad_pixels)
    assert "hot_pixels" not in kinds(result)
    assert min(*result.data[vessel], *result.data[3:7, 40, 8]) > 800


def test_thin_diagonal_lines_are_not_taken_for_outliers():
    truth = 100 + 30 * (np.eye(256) + np.eye(256, k=60)[::-1])
    assert "overruled" not in kinds(tv.denoise(noisy(truth, 3).astype("f4")))


def test_a_line_of_zeros_at_the_border_is_no_row_of_dead_pixels():
    image = noisy(STEP[::4, ::4], 2).round()
    image[:, 0] = 0
    assert "hot_pixels" not in kinds(tv.denoise(image))


def test_a_background_that_shades_into_the_specimen_is_not_air(rng):
    brightness = 4 + 30 * ndimage.gaussian_filter(DISC, 40) ** 2
    image = np.hypot(rng.normal(brightness, 8), rng.normal(0, 8, SHAPE))
    air = np.hypot(rng.normal(60 * DISC, 8), rng.normal(0, 8, SHAPE))
    assert "rician_background" not in kinds(tv.denoise(image))
    assert "rician_background" in kinds(tv.denoise(air))
