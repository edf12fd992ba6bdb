"""Deblurring with a PSF that is found from the picture."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage, signal

import napari_tv as tv
from napari_tv.core.selection.blind import kernels, network
from tests.helpers import noisy
from tests.shaken import photographed, psnr_at_best_shift, scene, shake

UNSURE = "ignore:(The blur|Nothing was sharpened|So s):napari_tv.InputWarning"


def found(result):
    return next(finding for finding in result.findings if finding.kind == "found_blur")


def kinds_of_warnings(result):
    return {finding.kind for finding in result.findings if finding.level == "warning"}


def lost_against_the_true_psf(truth, image, psf, result):
    return psnr_at_best_shift(truth, tv.deblur(image, psf)) - psnr_at_best_shift(truth, result)


@pytest.fixture(scope="module")
def shaken():
    truth, image = photographed(scene("shapes"), shake())
    return truth, image, tv.deblur(image, "auto")


def test_camera_shake_is_found_and_undone(shaken):
    truth, image, result = shaken
    assert "camera shake" in result.notes[0]
    assert not kinds_of_warnings(result)
    assert lost_against_the_true_psf(truth, image, shake(), result) < 2.5
    assert psnr_at_best_shift(truth, result) > psnr_at_best_shift(truth, image) + 6


def test_the_psf_is_centred_so_that_the_result_is_not_shifted(shaken):
    psf = shaken[2].psf
    assert psf.min() >= 0
    assert psf.sum() == pytest.approx(1)
    assert np.abs(kernels.centroid(psf)).max() <= 0.6
    assert not tv.psf.problems(psf)


def test_the_psf_and_the_parameters_repeat_the_run(shaken):
    _, image, result = shaken
    again = tv.deblur(image, result.psf, **result.parameters)
    np.testing.assert_allclose(again.data, result.data, atol=1e-3)


def test_the_same_picture_in_other_units_has_the_same_psf(shaken):
    _, image, result = shaken
    other = tv.deblur(image * 1e-6 + 3, "auto")
    assert kernels.distance(other.psf, result.psf) < 0.01


@pytest.mark.parametrize("name", ["shapes", "page"])
@pytest.mark.parametrize(
    ("words", "psf", "size"),
    [("disc", tv.psf.disc(4), 4), ("line", tv.psf.motion(13, 30), 13)],
)
def test_a_disc_and_a_line_are_named_and_measured(name, words, psf, size):
    truth, image = photographed(scene(name), psf)
    result = tv.deblur(image, "auto")
    assert words in str(found(result))
    assert found(result).values["size"] == pytest.approx(size, rel=0.05)
    assert found(result).values.get("angle", 30) == pytest.approx(30, abs=2)
    assert lost_against_the_true_psf(truth, image, psf, result) < 0.5


def test_a_gaussian_is_named_and_measured():
    _, image = photographed(scene("shapes"), tv.psf.gaussian(2))
    result = tv.deblur(image, "auto")
    assert "Gaussian" in str(found(result))
    assert found(result).values["size"] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("name", ["shapes", "page"])
def test_a_sharp_picture_is_left_as_it_is(name):
    image = noisy(scene(name), 2)
    result = tv.deblur(image, "auto")
    np.testing.assert_array_equal(result.data, image)
    assert result.notes[0] == "No blur was found, so nothing was sharpened."
    assert result.converged
    assert result.psf.shape == (1, 1)


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((64, 64)),
        noisy(np.zeros((96, 96)), 1),
        noisy(np.add.outer(np.arange(96.0), np.arange(96)), 1),
        noisy(np.tile(100 * np.sin(np.arange(96) / 4), (96, 1)), 1),
        scene("shapes")[:20, :200],
        scene("shapes")[:1],
    ],
    ids=["constant", "noise", "ramp", "stripes", "narrow", "row"],
)
def test_a_picture_without_edges_says_so_and_stays(image):
    with pytest.warns(tv.InputWarning, match="too few edges"):
        result = tv.deblur(image, "auto")
    np.testing.assert_array_equal(result.data, image)


@pytest.mark.filterwarnings(UNSURE)
def test_a_blur_that_changes_is_warned_of_and_a_region_picks_one():
    blurs = tv.psf.motion(11, 0), tv.psf.motion(11, 90)
    halves = [noisy(ndimage.convolve(scene("shapes"), psf), 2) for psf in blurs]
    image = np.hstack(halves)
    assert "uneven_blur" in kinds_of_warnings(tv.deblur(image, "auto"))
    region = np.zeros(image.shape, bool)
    region[:, 250:] = True
    result = tv.deblur(image, "auto", psf_region=region)
    assert found(result).values["angle"] == pytest.approx(90, abs=3)
    assert "uneven_blur" in kinds_of_warnings(result)


@pytest.mark.filterwarnings(UNSURE)
def test_frames_with_other_blurs_are_warned_of():
    blurs = tv.psf.disc(4), tv.psf.motion(11, 90)
    frames = [noisy(ndimage.convolve(scene("shapes")[:160, :160], psf), 2) for psf in blurs]
    assert "uneven_blur" in kinds_of_warnings(tv.deblur(frames, "auto", batch_axes=[0]))


def test_a_colour_jpeg_with_burnt_out_lights():
    sharp = scene("shapes").copy()
    sharp[60:64, 70:74] = sharp[150:153, 160:163] = 6000
    _, grey = photographed(sharp, shake())
    colour = (grey[..., None] * [1, 0.9, 0.7]).clip(0, 255).astype(np.uint8)
    Image.fromarray(colour).save(file := io.BytesIO(), "JPEG", quality=85)
    result = tv.deblur(np.array(Image.open(file)), "auto", channel_axis=-1)
    assert kernels.distance(result.psf, shake()) < 0.15


def test_missing_and_hot_pixels_do_not_mislead(shaken):
    image = shaken[1].copy()
    image[40] = np.nan
    image[100, 100] = 60000
    result = tv.deblur(image, "auto")
    assert kernels.distance(result.psf, shaken[2].psf) < 0.06
    assert np.isnan(result.data).sum() == image.shape[1]


def test_each_separate_channel_gets_its_own_psf():
    sharp = scene("shapes")[:150, :150]
    image = noisy(np.stack([ndimage.convolve(sharp, tv.psf.disc(3)), sharp]), 2)
    result = tv.deblur(image, "auto", separate_axis=0)
    assert [psf.shape for psf in result.psf] == [(7, 7), (1, 1)]


@pytest.mark.filterwarnings(UNSURE)
def test_the_size_is_a_bound(shaken):
    result = tv.deblur(shaken[1], "auto", psf_size=8)
    assert max(result.psf.shape) <= 8
    assert "more than psf_size allows" in " ".join(result.notes)
    assert result.parameters["psf_size"] == 8


def test_a_bound_that_holds_the_blur_changes_nothing(shaken):
    result = tv.deblur(shaken[1], "auto", psf_size=31)
    np.testing.assert_allclose(result.psf, shaken[2].psf)
    assert not kinds_of_warnings(result)


def test_a_large_picture_is_searched_where_its_edges_are():
    image = noisy(np.full((1300, 700), 120.0), 2)
    image[1000:1200, 450:650] = photographed(scene("shapes"), tv.psf.disc(4))[1][:200, :200]
    fade = ndimage.uniform_filter(np.pad(np.ones((180, 180)), [(1010, 110), (460, 60)]), 20)
    image = noisy(120 + (image - 120) * fade, 1)
    result = tv.deblur(image.astype("f4"), "auto", 1.0, damping=0.01)
    assert found(result).values["size"] == pytest.approx(4, rel=0.05)


def test_tiles_and_the_uncertainty_take_the_psf_that_was_found():
    _, image = photographed(scene("shapes")[:140, :140], tv.psf.disc(3))
    whole = tv.deblur(image, "auto", uncertainty=True)
    typed = tv.deblur(image, whole.psf, uncertainty=True)
    np.testing.assert_allclose(whole.uncertainty, typed.uncertainty, rtol=1e-3)
    tiles = tv.tiled("deblur", image, psf="auto", tile=96).compute()
    assert np.std(tiles - whole.data) < 0.5


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.ones((8, 40, 40)), {}, "only in planes"),
        (np.ones((40, 40, 3)), {}, "channel_axis as -1"),
        (np.ones((40, 40), complex), {}, "complex"),
        (np.ones((40, 40)), {"psf": "Auto"}, "or 'auto'"),
        (np.ones((40, 40)), {"psf_size": 2}, "psf_size"),
        (np.ones((40, 40)), {"psf_region": np.zeros((40, 40))}, "marks no pixel"),
        (np.ones((40, 40)), {"psf_region": np.pad(np.ones((4, 4)), 18)}, "at least 32"),
        (np.full((40, 40), np.nan), {}, "no finite value"),
    ],
)
@pytest.mark.filterwarnings(UNSURE)
def test_bad_input_is_refused_with_its_cause(image, options, words):
    with pytest.raises(tv.InputError, match=words):
        tv.deblur(image, **{"psf": "auto"} | options)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    st.integers(32, 70), st.integers(32, 70), st.floats(0, 4), st.just("auto") | st.integers(3, 90)
)
@pytest.mark.filterwarnings("ignore::napari_tv.InputWarning")
def test_any_small_picture_gets_a_proper_psf(rows, columns, sigma, psf_size):
    image = noisy(ndimage.gaussian_filter(scene("shapes"), sigma)[:rows, :columns], 1)
    result = tv.deblur(image, "auto", psf_size=psf_size)
    assert np.isfinite(result.data).all()
    assert result.psf.min() >= 0
    assert result.psf.sum() == pytest.approx(1)
    assert psf_size == "auto" or max(result.psf.shape) <= psf_size


@pytest.mark.parametrize("dilation", [1, 3])
def test_the_networks_convolution_is_scipys(dilation):
    random = np.random.default_rng(0)
    images, taps = random.normal(size=(1, 37, 20, 2)), random.normal(size=(3, 3, 2))
    dilated = np.zeros((2 * dilation + 1, 2 * dilation + 1, 2))
    dilated[::dilation, ::dilation] = taps
    wanted = sum(signal.correlate2d(images[0, ..., c], dilated[..., c], "same") for c in (0, 1))
    got = network.convolve(images, taps.reshape(-1, 1), np.ones(1), dilation)
    np.testing.assert_allclose(got[0, ..., 0], wanted + 1, atol=1e-12)
