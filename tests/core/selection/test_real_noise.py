"""The noise that microscopes and cameras make, at default settings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import napari_tv as tv
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.selection.estimation import estimate
from napari_tv.viewer.files import samples
from tests.helpers import DISC, loss, noisy, rms

CAMERA = data.camera().astype(np.float32)


def poisson(mean, seed=0):
    """Draw photon counts with some mean, as float32."""
    return np.random.default_rng(seed).poisson(mean).astype(np.float32)


@pytest.mark.parametrize("seed", [0, 1])
def test_clipped_and_rounded(seed):
    clean = CAMERA[::2, ::2]
    image = noisy(clean, 28, seed).clip(0, 255).round().astype(np.uint8)
    assert loss(clean, image) < 0.3
    assert tv.metrics.psnr(clean, tv.denoise(image), data_range=255) > 26.5


def test_the_colour_sample():
    (clean, *_), (image, *_) = samples.noisy_colour()
    assert tv.metrics.psnr(clean, tv.denoise(image, channel_axis=2)) > 27.6


@pytest.mark.parametrize("peak", [20, 200, 2000])
@pytest.mark.parametrize("scene", ["camera", "cell"])
def test_photon_counts(scene, peak):
    clean = getattr(data, scene)() / np.float32(255) * peak
    image = poisson(clean)
    assert loss(clean, image) < 0.5
    assert "growing with the signal" in tv.denoise(image).noise


def test_a_confocal_with_a_silent_background():
    assert rms(tv.denoise(noisy(12 * poisson(6 * DISC), 0.6)), 72 * DISC) < 2.3


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_most_pixels_are_zero(seed):
    clean = 0.3 * DISC + 0.02
    image = poisson(clean, seed)
    assert loss(clean, image) < 1.5
    assert "hot" not in tv.denoise(image).noise


@settings(max_examples=15)
@given(
    peak=st.floats(1, 3.3).map(lambda power: 10**power),
    gain=st.floats(-3, 3).map(lambda power: 10**power),
    offset=st.floats(-100, 1000),
    clipping=st.floats(0.6, 1.5),
    # Above the grass, whose grain is as white as noise; docs/limits.md says what that costs.
    corner=st.tuples(st.integers(0, 130), st.integers(0, 300)),
    seed=st.integers(0, 99),
)
def test_any_gain_offset_clipping_brightness_and_crop(peak, gain, offset, clipping, corner, seed):
    light = CAMERA[corner[0] :, corner[1] :][:200, :200] / 255 * peak
    top = clipping * light.max()
    counts = noisy(poisson(light, seed), 1, seed).clip(0, top)
    clean, image = (gain * (x + offset) for x in (light.clip(0, top), counts))
    assert loss(clean, image) < 0.5
    assert tv.denoise(image).weight == pytest.approx(gain * tv.denoise(counts).weight, rel=0.02)


def test_the_weight_has_no_cliff_between_kinds_of_noise(photo):
    white, other = noisy(0 * photo, 1, 1), noisy(0 * photo, 1, 2)
    grainy = ndimage.gaussian_filter(other, 0.7)
    for second in (grainy / grainy.std(), other * np.sqrt(photo / photo.mean())):
        turns = np.linspace(0, np.pi / 2, 16)
        images = (photo + 15 * (np.cos(x) * white + np.sin(x) * second) for x in turns)
        weights = [tv.denoise(image).weight for image in images]
        assert np.abs(np.diff(np.log(weights))).max() < 0.25


def test_a_curved_variance_is_followed():
    clean = np.tile(np.linspace(0, 200, 400), (400, 1))

    def variance(signal):
        return 30 + 100 * np.sin(signal / 200 * np.pi)

    image = clean + np.sqrt(variance(clean)) * noisy(0 * clean, 1)
    found, signals = estimate(image[None, None]).strongest, np.linspace(10, 190, 10)
    np.testing.assert_allclose(found.variance(signals), variance(signals), rtol=0.15)


def test_noise_that_is_correlated_along_the_scan_lines(photo):
    image = photo + ndimage.gaussian_filter1d(noisy(0 * photo, 25), 0.7)
    lags = appraise(
        Frames(image, Axes.of(image.shape, None, None, ()))
    ).noise.strongest.correlation.lags
    assert (lags[0, 1], lags[1, 0]) == pytest.approx((0.58, 0), abs=0.22)
    assert loss(photo, image) < 0.5


def test_grass_is_no_noise():
    result = tv.denoise(noisy(data.grass(), 3))
    assert result.noise_level == pytest.approx(3, rel=0.5)
    assert np.std(result.data - data.grass()) < 3.05


def test_doubt_is_stated(photo):
    blotches = ndimage.gaussian_filter(noisy(np.zeros((128, 128)), 1), 2)
    assert "unsure: here noise is hard to tell" in tv.denoise(blotches).noise
    assert "unsure: the image is too small" in tv.denoise(noisy(np.ones((12, 12)), 3)).noise
    assert "unsure" not in tv.denoise(noisy(photo, 10)).noise


@pytest.mark.parametrize("outlier", [65535, -3.4e38, np.finfo(np.float32).max])
def test_one_outlier_leaves_the_rest_as_it_was(photo, outlier):
    image = poisson(photo / 10)
    usual = tv.denoise(image)
    image[100, 77] = outlier
    result = tv.denoise(image)
    assert result.weight == pytest.approx(usual.weight, rel=0.03)
    away = np.ones(image.shape, bool)
    away[96:105, 73:82] = False
    assert rms(result.data[away], usual.data[away]) < 0.06
    assert np.isnan(result.data[100, 77]) == (outlier != 65535)
    assert ("1 hot or dead pixel" in result.noise) == (outlier == 65535)


def test_a_no_data_mark_is_missing_in_every_task(photo):
    image = photo[:40, :40].astype(np.float32)
    image[9, 9] = -3.4e38
    assert np.argwhere(np.isnan(tv.deblur(image, tv.psf.gaussian(1)))).tolist() == [[9, 9]]
    assert np.isnan(tv.tiled("denoise", image, weight=3)[9, 9])
    assert abs(tv.inpaint(image, np.zeros(image.shape)).data[9, 9] - photo[9, 9]) < 10


def test_the_model_follows_the_scene():
    spots = ndimage.gaussian_filter(noisy(0 * DISC, 1), 4).clip(0) * 400
    for clean, model in ((spots, "rof2"), (20 * DISC + 2, "rof1")):
        image = poisson(clean)
        result = tv.denoise(image, model="auto")
        assert result.parameters["model"] == model
        assert result.notes[0].startswith(f"Chose {model.upper()}")
        other = tv.denoise(image, model={"rof1": "rof2", "rof2": "rof1"}[model])
        assert rms(result, clean) < rms(other, clean)
        np.testing.assert_array_equal(tv.denoise(image, **result.parameters), result)
        given = tv.denoise(image, result.weight, model="auto")
        assert (given.weight, given.parameters["model"]) == (result.weight, model)


def test_photon_counts_on_a_graph():
    clean = 60 * DISC[::2, ::2] + 0.1
    index = np.arange(clean.size).reshape(clean.shape)
    edges = [np.c_[x[1:].ravel(), x[:-1].ravel()] for x in (index, index.T)]
    values = poisson(clean).ravel()
    values[5] = 60000
    result = tv.denoise_graph(values, np.concatenate(edges))
    assert "growing with the signal" in result.noise
    assert rms(result.data[6:], clean.ravel()[6:]) < 0.2 * rms(values[6:], clean.ravel()[6:])
