import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_tv as tv


@pytest.mark.parametrize(("blur", "noise", "model"), [(2, 10, "rof1"), (1, 10, "auto")])
def test_deblurring_a_denoised_image_warns_that_no_noise_is_left(blur, noise, model):
    blurred = ndimage.gaussian_filter(data.camera()[::2, ::2].astype(float), blur)
    raw = blurred + np.random.default_rng(0).normal(0, noise, blurred.shape)
    with pytest.warns(UserWarning, match="Hardly any noise is left"):
        tv.deblur(tv.denoise(raw, model=model).data, tv.psf.gaussian(blur))
    for image in (raw, blurred):  # warnings are errors
        tv.deblur(image, tv.psf.gaussian(blur))


def cells(seed):
    """Discs with a smooth texture on black, at most 1."""
    random, (y, x) = np.random.default_rng(seed), np.indices((256, 256))
    discs = [np.hypot(y - a, x - b) < 15 for a, b in random.uniform(0, 256, (20, 2))]
    texture = ndimage.gaussian_filter(random.normal(size=y.shape), 2.5)
    scene = np.max(discs * random.uniform(0.3, 1, (20, 1, 1)), axis=0) * (1 + 1.3 * texture)
    return ndimage.gaussian_filter(scene / scene.max(), 1)


@pytest.mark.parametrize("peak", [2000, 20000])
def test_bright_cells_that_are_nowhere_flat(peak):
    truth = 100 + peak * cells(peak)
    counts = np.random.default_rng(0).poisson(truth)
    result = tv.denoise(counts, model="auto")
    weights = np.sqrt(truth.mean()) * np.array([0.2, 0.3, 0.45])
    best = max(tv.metrics.psnr(truth, tv.denoise(counts, w, model="rof2")) for w in weights)
    assert tv.metrics.psnr(truth, result) > best - 0.5
    assert "growing with the signal" in result.noise


def test_a_saturated_light_leaves_the_rest_of_a_deblurred_image_alone():
    truth, psf, scores = 100 + 600 * cells(1), tv.psf.gaussian(2), []
    for light in (0, 30000):
        truth[90:98, 90:98] += light
        counts = np.random.default_rng(0).poisson(ndimage.convolve(truth, psf)).clip(0, 4095)
        scores.append(tv.metrics.psnr(truth[120:], tv.deblur(counts, psf).data[120:]))
    assert scores[1] > scores[0] - 0.5
