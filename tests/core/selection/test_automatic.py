import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

import napari_tv as tv
from napari_tv.core.regularisers import MODELS
from napari_tv.core.selection.estimation import estimate
from tests.helpers import blocks, loss, noisy, rms


def correlated(clean, level):
    """Add noise of some level that was blurred by 0.7 pixels."""
    noise = ndimage.gaussian_filter(noisy(0 * clean, 1), 0.7)
    return clean + level * noise / noise.std()


NOISES = {
    "white": lambda clean: noisy(clean, 15),
    "growing": lambda clean: noisy(4.0 * np.random.default_rng(1).poisson(clean / 4), 3),
    "correlated": lambda clean: correlated(clean, 15),
}


@pytest.mark.parametrize("kind", NOISES)
def test_the_noise_is_named_and_the_weight_near_the_best(photo, kind):
    image = NOISES[kind](photo)
    found = tv.denoise(image).noise
    assert [word in found for word in ("growing", "correlated")] == [
        kind == "growing",
        kind == "correlated",
    ]
    assert loss(photo, image) < 0.3


@pytest.mark.parametrize("model", MODELS)
def test_every_model_in_colour(model):
    clean = data.astronaut()[60:160, 160:260].astype(np.float32)
    assert loss(clean, noisy(clean, 20).astype(np.float32), model=model, channel_axis=2) < 0.3


@pytest.mark.parametrize("seed", [0, 1, 42])
def test_simulated_noise_is_never_the_probe_itself(photo, seed):
    noise = np.random.default_rng(seed).standard_normal(photo.shape, np.float32)
    assert loss(photo, photo + 20 * noise) < 0.3


def test_a_volume_with_spacing():
    clean = blocks((20, 48, 48), 0)
    assert loss(clean, noisy(clean, 0.1), spacing=(3, 1, 1)) < 0.3


@pytest.mark.parametrize("trap", ["zeroed", "saturated", "texture", "quantised"])
def test_the_level_is_not_fooled(photo, trap):
    image, level = noisy(data.gravel() if trap == "texture" else photo, 12), 12
    if trap == "zeroed":
        image[:, :150] = 0
    elif trap == "saturated":
        image = image.clip(max=160)
    elif trap == "quantised":
        image, level = np.round(image / 24) * 24, np.hypot(12, 24 / 12**0.5)
    assert estimate(image[None, None]).level == pytest.approx(level, rel=0.15)


def test_a_clean_image_comes_back_nearly_unchanged():
    assert tv.metrics.psnr(data.camera(), tv.denoise(data.camera())) > 45
    drawing = np.pad(np.full((60, 70), 9.0), 43)
    np.testing.assert_array_equal(tv.denoise(drawing), drawing)


def test_steering_and_repeating(photo):
    image = noisy(photo, 15)
    usual = tv.denoise(image).weight
    assert tv.denoise(image, workers=1).weight == pytest.approx(usual, rel=1e-4)
    assert tv.denoise(image, smoothing=2).weight == pytest.approx(2 * usual)
    assert tv.denoise(image, noise_level=5).weight < usual / 2
    assert tv.denoise(image, 3, smoothing=2).weight == 3


def test_deblurring_knows_of_correlated_noise(photo):
    psf = tv.psf.gaussian(1.5)
    image = correlated(signal.fftconvolve(photo, psf, "valid"), 6)
    result = tv.deblur(image, psf)
    assert "correlated" in result.noise
    assert rms(result, photo[6:-6, 6:-6]) < 0.85 * rms(image, photo[6:-6, 6:-6])
