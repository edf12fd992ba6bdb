import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_tv as tv
from tests.helpers import DISC, noisy, rms

SHARP = data.camera()[::2, ::2].astype(np.float32)
PSF = tv.psf.gaussian(2)


def blurred(scene=SHARP, seed=0):
    """Blur a scene as `PSF` does, and add noise of level 2."""
    return noisy(ndimage.gaussian_filter(scene, 2), 2, seed).astype(np.float32)


@pytest.mark.parametrize("noise", [0, 10])
def test_salt_and_pepper(noise):
    clean = data.camera()
    image, dice = noisy(clean, noise), np.random.default_rng(1).random(clean.shape)
    image[dice < 0.025], image[dice > 0.975] = 0, 255
    result = tv.denoise(image, bad_pixels=["hot"])
    median = ndimage.median_filter(image, 3)
    assert tv.metrics.psnr(clean, result) > tv.metrics.psnr(clean, median) + 2
    assert result.converged
    assert "hot or dead pixels" in result.notes[0]


def test_hot_pixels_are_filled_and_real_spots_stay():
    y, x = np.ogrid[:96, :96]
    clean = 300 + 3000 * np.exp(-((y - 60) ** 2 + (x - 60) ** 2) / (2 * 0.85**2))
    clean[20:22, 20:22] = clean[80, 10:16] = 3000
    image = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    bad = (np.array([0, 40, 50, 50, 70, 95]), np.array([0, 40, 10, 11, 70, 30]))
    image[bad] = 60000, 3000, 9000, 8000, 0, 900
    before = image.copy()
    result = tv.denoise(image, bad_pixels=["hot"])
    assert result.notes == ("Left out of the fit: 6 hot or dead pixels.",)
    assert np.abs(result.data[bad] - 300).max() < 40
    assert min(result.data[60, 60], result.data[20, 20], result.data[80, 10]) > 2500
    np.testing.assert_array_equal(image, before)
    kept = tv.denoise(image)
    assert "6 hot or dead pixels" in kept.noise
    assert kept.data[0, 0] > 50000


def test_left_out_means_as_if_masked(photo):
    image, mask = noisy(photo[:64, :64], 5), np.zeros((64, 64), bool)
    image[30, 5], mask[30, 5] = 9000, True
    result = tv.denoise(image, 4, bad_pixels="hot", tol=1e-6)
    assert rms(result, tv.inpaint(image, mask, 4, tol=1e-6)) < 0.05


def test_a_hot_pixel_in_every_plane_of_a_stack():
    stack = noisy(np.full((2, 6, 40, 40), 100.0), 3)
    stack[1, :, 7, 9] = 5000
    result = tv.denoise(stack.transpose(1, 2, 3, 0), channel_axis=3, bad_pixels="auto")
    assert result.notes == ("Left out of the fit: 6 hot or dead pixels.",)
    assert result.data.max() < 110


def test_deblurring_with_a_hot_pixel():
    image = blurred()
    usual = tv.deblur(image, PSF)
    assert not usual.notes
    image[100, 120] = 60000
    result = tv.deblur(image, PSF)
    assert result.notes == ("Left out of the fit: 1 hot or dead pixel.",)
    assert rms(result, usual) < 0.3
    assert np.ptp(tv.deblur(image, PSF, usual.weight, bad_pixels=[]).data) > 10000


@pytest.mark.parametrize("kind", ["columns", "one row", "rotated", "white"])
def test_deblurring_beside_padding(kind):
    image, padding = blurred(), np.zeros(SHARP.shape, bool)
    usual = tv.deblur(image, PSF).data
    share = 1 - ndimage.rotate(
        np.ones(SHARP.shape), 20, reshape=False, order=1, mode="grid-constant"
    )
    if kind == "rotated":
        image, padding = image * (1 - share).round(6), share > 0.999999
    else:
        padding[np.s_[-1:] if kind == "one row" else np.s_[:, :60]] = True
        image[padding] = 300 * (kind == "white")
    result = tv.deblur(image, PSF)
    assert "padding pixels" in result.notes[0]
    np.testing.assert_array_equal(result.data[padding], image[padding])
    beside = ndimage.binary_dilation(padding, iterations=12) & ~ndimage.binary_dilation(
        padding, iterations=2
    )
    assert rms(result.data[beside], usual[beside]) < 6


def test_denoising_beside_padding(photo):
    image = noisy(photo + 100, 20)
    image[:, :60] = 0
    result = tv.denoise(image, bad_pixels="auto")
    assert result.notes == ("Left out of the fit: 15,360 padding pixels.",)
    assert not result.data[:, :60].any()
    assert abs(np.mean(result.data[:, 60] - image[:, 60])) < 3


@pytest.mark.parametrize(
    ("model", "solver"), [("j", "auto"), ("rof1", "auto"), ("rof1", "nesterov"), ("tgv", "auto")]
)
def test_deblurring_a_saturated_light(model, solver):
    y, x = np.ogrid[:128, :128]
    distance = np.hypot(y - 40, x - 100)
    scene = 0.6 * SHARP[:128, :128] + 3000 * (distance < 4)
    image = blurred(scene).clip(0, 255)
    how = {"model": model, "solver": solver, "tol": 1e-3 if model == "j" else 1e-2}
    around = (distance > 9) & (distance < 20)
    result, trusting = (tv.deblur(image, PSF, bad_pixels=x, **how) for x in ("auto", []))
    assert "saturated pixels" in result.notes[0]
    assert result.data[40, 100] > 255
    assert rms(result.data[around], scene[around]) < 0.5 * rms(trusting.data[around], scene[around])


def test_saturated_paper_stays_white():
    page = data.page() * 1.5
    result = tv.deblur(noisy(ndimage.gaussian_filter(page, 1), 2).clip(0, 255), tv.psf.gaussian(1))
    assert "saturated" in result.notes[0]
    assert result.data[ndimage.minimum_filter(page, 9) > 280].min() > 240


GOOD = {
    "a blurred square": ndimage.gaussian_filter(np.pad(np.ones((30, 30)), 30), 1.5),
    "a moving square": ndimage.uniform_filter1d(np.pad(np.ones((30, 30)), 30), 9),
    "a rounded hill": ndimage.gaussian_filter(200 * DISC, 25).round(),
    "a blurred photograph": ndimage.gaussian_filter(SHARP, 2).round(),
    "stray photons": np.random.default_rng(0).poisson(ndimage.gaussian_filter(9 * DISC, 3) + 0.003),
    "photons of any size": noisy(
        12 * np.random.default_rng(0).gamma(np.random.default_rng(1).poisson(5 * DISC + 0.01)), 0.6
    ),
    "a subtracted background": (blurred(200 * DISC) - 8).clip(0),
    "noise": noisy(0 * DISC, 1),
}


@pytest.mark.parametrize("name", GOOD)
def test_good_pixels_are_left_alone(name):
    assert not tv.denoise(GOOD[name], 0, bad_pixels="auto").notes


def test_a_point_under_a_sharp_psf_is_not_hot():
    psf, point = np.array([[0, 0.05, 0], [0.05, 0.8, 0.05], [0, 0.05, 0]]), np.pad([[900.0]], 20)
    assert tv.deblur(noisy(ndimage.convolve(point, psf), 1), psf).data.max() > 800


def test_an_unknown_kind_is_named():
    with pytest.raises(tv.InputError, match=r"bad_pixels is 'warm'.*'hot'"):
        tv.denoise(DISC, bad_pixels=["warm"])


def test_the_thin_tips_of_a_ct_s_round_field_are_no_dead_pixels():
    inside = np.hypot(*np.indices((256, 256)) - 127.5) < 127.2
    image = np.where(inside, np.random.default_rng(0).normal(-1000, 3, inside.shape), -1500).round()
    assert "hot" not in tv.denoise(image).noise
