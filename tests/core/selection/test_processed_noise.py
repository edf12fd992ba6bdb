"""Noise that was filtered before we see it, and the ways for a user to help."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.core.likelihoods import rician
from napari_tv.core.tiling import sampling
from tests import processed
from tests.helpers import DISC, head, loss, noisy, rms
from tests.processed import RADIUS, STEP

BEST_ERRORS = {  # the error at the best weight
    processed.jpeg: 1.1,
    processed.doubled_pixels: 1.3,
    processed.enlarged: 1.3,
    processed.blurred_noise: 1.05,
    processed.ct_disc: 0.6,
    processed.speckle: 24,
    processed.ringing: 2.3,
    processed.sharp_photons: 29,
}
FLAT_AREA = RADIUS < 25


def values_of(result, kind):
    """Return the values of a result's finding of some kind; None if it has none."""
    return next((x.values for x in result.findings if x.kind == kind), None)


@pytest.mark.parametrize("kind", processed.KINDS)
def test_the_first_click_is_within_1_5_db_of_the_best(kind, rng):
    case = kind(rng)
    error = case.error(tv.denoise(case.image, model="auto"))
    assert error < min(BEST_ERRORS[kind] * 10 ** (1.5 / 20), case.error(case.image))


@pytest.mark.parametrize("model", ["rof2", "tgv", "tvdis", "graph"])
def test_every_model_gets_a_weight_for_blurred_noise(model, photo, rng):
    image = photo + 8 * processed.grain(rng, 1)[: len(photo), : photo.shape[1]]
    assert loss(photo, image, model=model, tol=3e-3) < 0.5


def test_a_volume_with_its_thin_axis_first_or_last(rng):
    truth = np.array([100 * np.roll(head(96), k, 0) for k in range(10)])
    noise = ndimage.gaussian_filter(rng.normal(size=truth.shape), 0.8)
    image = truth + 8 * noise / noise.std()
    assert loss(truth, image) < 1
    turned = tv.denoise(np.moveaxis(image, 0, 2))
    assert turned.weight == pytest.approx(tv.denoise(image).weight, rel=0.15)


@settings(max_examples=10)
@given(st.floats(-9, 9).map(lambda power: 10**power), st.floats(-1e3, 1e3))
def test_units_do_not_matter(gain, offset):
    image = processed.blurred_noise(np.random.default_rng(0)).image
    weights = [tv.denoise(x, max_iter=2, tol=1).weight for x in (image, gain * (image + offset))]
    assert weights[1] == pytest.approx(gain * weights[0], rel=0.01)


@pytest.mark.parametrize("peak", [6, 10])
@pytest.mark.parametrize("count", [40, 200])
def test_faint_spots_can_be_counted(peak, count, rng):
    image, places = processed.spots(rng, peak, count)
    matched = processed.best_f1(ndimage.gaussian_filter(image, 1.5), places)
    assert processed.best_f1(tv.denoise(image, model="auto"), places) > matched - 0.1


def test_a_jpeg_is_deblurred(rng):
    case, psf = processed.shaken_board(rng)
    assert case.error(tv.deblur(case.image, psf)) < 8.8 * 10 ** (1.5 / 20)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("marks", [[-3e38], [9.97e36], [1e20, -1e30]])
def test_marks_of_missing_data(marks, dtype):
    image = noisy(STEP, 10).astype(dtype)
    usual = tv.denoise(image)
    image[100, 77 : 77 + len(marks)] = marks
    result = tv.denoise(image).data
    assert np.isnan(result).sum() == len(marks)
    assert np.nanmean((result - usual.data) ** 2) < 0.1**2


def test_huge_values_are_no_marks_in_a_huge_image():
    assert np.isfinite(tv.denoise(1e30 * DISC, 1e29)).all()
    assert np.isfinite(tv.denoise(1e18 * noisy(DISC, 3), 1e18)).all()


def test_a_region_gives_the_noise_and_its_correlation(rng):
    image = STEP + 0.1 * np.arange(256) + 5 * processed.grain(rng, (0, 1))
    result = tv.denoise(image, noise_region=FLAT_AREA)
    assert result.noise_level == pytest.approx(5, rel=0.08)
    assert values_of(result, "correlated_noise")["neighbours"] == pytest.approx(0.78, abs=0.05)
    assert "correlated" not in tv.denoise(noisy(STEP, 5), noise_region=FLAT_AREA).noise


@pytest.mark.parametrize("kind", [processed.jpeg, processed.enlarged, processed.blurred_noise])
def test_a_region_finds_the_weight(kind, rng):
    case = kind(rng)
    assert loss(case.truth, case.image, noise_region=FLAT_AREA) < 1.5


def test_a_region_tells_even_texture_from_noise(rng):
    truth = np.where(FLAT_AREA, 0, 20 * processed.grain(rng, 0.6))
    image = noisy(truth, 2)
    assert rms(tv.denoise(image, noise_region=RADIUS < 23), truth) <= 2.02


def test_a_region_across_an_edge_is_doubted():
    image = noisy(STEP, 3)
    assert values_of(tv.denoise(image, noise_region=abs(RADIUS - 80) < 20), "rough_region")
    assert not values_of(tv.denoise(image, noise_region=FLAT_AREA), "rough_region")


def test_each_part_of_a_region_has_its_own_brightness():
    two = FLAT_AREA | (RADIUS > 160)
    assert tv.denoise(noisy(STEP, 3), noise_region=two).noise_level == pytest.approx(3, rel=0.05)


def test_a_region_in_channels_volumes_and_deblurring():
    stack = np.array([noisy(STEP, 3), noisy(STEP, 9, 1)])
    apart = tv.denoise(stack, noise_region=FLAT_AREA, separate_axis=0)
    assert apart.noise_level == pytest.approx((3, 9), rel=0.05)
    volume = tv.denoise(stack, noise_region=np.array([0 * FLAT_AREA, FLAT_AREA]))
    assert volume.noise_level == pytest.approx(9, rel=0.05)
    sharp = tv.deblur(stack[1], tv.psf.gaussian(1), noise_region=FLAT_AREA)
    assert sharp.noise_level == pytest.approx(9, rel=0.05)


def test_tiles_seek_the_region(monkeypatch):
    monkeypatch.setattr(sampling, "_READ_WHOLE", 0)
    monkeypatch.setattr(sampling, "_SAMPLE", 2**18)
    image, region = noisy(np.zeros((1100, 1100)), 1).astype("f4"), np.zeros((1100, 1100), bool)
    region[-60:, :60] = True
    image[region] *= 0.1
    assert rms(tv.tiled("denoise", image, noise_region=region, tile=256)[:256, :256]) > 0.8


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"noise_region": RADIUS < 2}, "noise_region marks 9 usable pixels"),
        ({"noise_region": FLAT_AREA[1:]}, "noise_region has shape"),
        ({"noise_region": FLAT_AREA, "image": STEP}, "all alike"),
        ({"noise_model": "poisson"}, "choose from 'gaussian', 'rician'"),
        ({"noise_model": "rician", "image": STEP - 120}, "% of the image is below 0"),
        ({"noise_model": "rician", "image": 1j * STEP}, "for magnitudes"),
    ],
)
def test_a_wrong_argument_is_named(keywords, message):
    with pytest.raises(tv.InputError, match=message):
        tv.denoise(**{"image": noisy(STEP, 5)} | keywords)


@given(st.floats(0, 1e4), st.floats(-6, 6).map(lambda power: 10**power))
def test_the_rician_mean_is_inverted(ratio, level):
    values = rician.mean(np.array([ratio * level]), level)
    rician.remove_floor(values, level)
    assert values[0] / level == pytest.approx(ratio, rel=1e-5, abs=1e-3)


def test_the_rician_mean_is_that_of_samples(rng):
    signals = np.array([0.0, 2, 5, 20])
    samples = processed.magnitude(rng, np.tile(signals, (100_000, 1)), 2)
    np.testing.assert_allclose(
        rician.mean(signals, 2), samples.mean(axis=0, dtype=float), atol=0.02
    )


@pytest.mark.parametrize("sigma", [3, 8, 15])
def test_the_floor_of_mri_is_taken_away(sigma, rng):
    truth = np.pad(100 * head(160), 30)
    image, air = processed.magnitude(rng, truth, sigma), ndimage.maximum_filter(truth, 7) == 0
    plain, result = tv.denoise(image), tv.denoise(image, model="auto", noise_model="rician")
    assert values_of(plain, "rician_background") is not None
    assert result.parameters["noise_level"] == pytest.approx(sigma, rel=0.05)
    assert result.data[air].mean() < 0.4 * sigma < sigma < plain.data[air].mean()
    assert rms(result, truth) < 0.6 * rms(plain, truth)
    np.testing.assert_array_equal(tv.denoise(image, **result.parameters), result)
    tiles = tv.tiled("denoise", image, model="auto", noise_model="rician", tile=100)
    assert rms(tiles, result) < 0.05 * sigma


def test_rician_noise_from_a_region_in_the_air_or_with_no_air(rng):
    image = processed.magnitude(rng, 100 * DISC, 10)
    for keywords in ({"noise_region": RADIUS > 140}, {"image": image * DISC}, {"weight": 10}):
        result = tv.denoise(**{"image": image, "noise_model": "rician"} | keywords)
        assert result.parameters["noise_level"] == pytest.approx(
            10, rel=0.25 if "image" in keywords else 0.05
        )


def test_other_dark_backgrounds_are_not_taken_for_air(rng):
    others = noisy(STEP, 10), rng.poisson(3.7 + 50 * DISC), processed.speckle(rng).image
    assert not any(values_of(tv.denoise(x), "rician_background") == {} for x in others)
