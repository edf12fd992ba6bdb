import numpy as np
import pytest
from scipy import ndimage
from skimage import metrics as peer

import napari_tv as tv
from tests.helpers import noisy

ALL = [tv.metrics.psnr, tv.metrics.snr, tv.metrics.ssim, tv.metrics.hfen]


def test_agree_with_scikit_image(photo):
    reference, image = photo.astype(np.uint8), noisy(photo, 20)
    psnr = peer.peak_signal_noise_ratio(photo, image, data_range=255)
    assert tv.metrics.psnr(reference, image) == pytest.approx(psnr)
    ssim = peer.structural_similarity(photo, image, data_range=255)
    assert tv.metrics.ssim(reference, image) == pytest.approx(ssim)


def test_snr_and_hfen(photo):
    assert tv.metrics.snr(photo, 1.1 * photo) == pytest.approx(20)
    image = noisy(photo, 20)
    error, signal = (ndimage.gaussian_laplace(a, 1.5, radius=7) for a in (image - photo, photo))
    expected = np.linalg.norm(error) / np.linalg.norm(signal)
    assert tv.metrics.hfen(photo, image) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("metric", ALL)
def test_scale_and_missing_samples(photo, metric):
    image = noisy(photo, 20)
    value = metric(photo, image)
    assert metric(photo * 1e-6, image * 1e-6) == pytest.approx(value)
    image[3, 4] = np.nan
    assert metric(photo, image) == pytest.approx(value, rel=1e-2)
    with pytest.raises(tv.InputError, match="must match"):
        metric(photo, image[1:])


def test_a_perfect_match(photo):
    assert [metric(photo, photo) for metric in ALL] == [np.inf, np.inf, pytest.approx(1), 0]
