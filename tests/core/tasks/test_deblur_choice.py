"""The weight, the background and the PSF's scale that deblurring finds on awkward images."""

import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import napari_tv as tv
from benchmarks import mishaps, specimens
from napari_tv.core.psf import measured
from napari_tv.core.selection.validation import FOLDS, HeldOut
from napari_tv.viewer.files import samples

PSF = tv.psf.gaussian(1.33)


def photons(image, psf=PSF, **keywords):
    return tv.deblur(image, psf, noise_model="poisson", **keywords)


def rms(a, b):
    return np.sqrt(np.nanmean((np.asarray(a) - b) ** 2))


def kinds(result, level=None):
    return [finding.kind for finding in result.findings if level in (None, finding.level)]


def tissue(rng, shape=(96, 96), mean=100):
    """A specimen that fills the field."""
    field = ndimage.gaussian_filter(rng.normal(size=shape), 2.5)
    return mean * np.exp(0.6 * field / field.std())


def bright_spots(rng):
    points = np.zeros((96, 96))
    points[tuple(rng.integers(8, 88, (2, 20)))] = 1
    spots = ndimage.gaussian_filter(points, 0.8)
    return 3000 * spots / ndimage.convolve(spots, PSF).max() + 10


@pytest.mark.parametrize(("sigma", "shared"), [(1, 0), (2, 0), (1.5, 0.7)])
def test_pure_noise_stays_flat_and_gets_no_gain(rng, sigma, shared):
    noise = ndimage.gaussian_filter1d(rng.poisson(5, (128, 128)) * 1.0, shared or 0.01)
    result = photons(noise, tv.psf.gaussian(sigma))
    assert result.data.std() < 0.1 * noise.std()
    assert result.data.mean() == pytest.approx(5, rel=0.02)
    assert "only_noise" in kinds(result)
    assert not kinds(result, "warning")
    assert "A photon counts" not in " ".join(result.notes)


@pytest.mark.parametrize("gaps", ["rows", "pixels"])
def test_missing_pixels_mislead_neither_the_weight_nor_the_gain(rng, gaps):
    scene = tissue(rng)
    counts = rng.poisson(ndimage.convolve(scene, PSF)).astype(float)
    missing = np.arange(96) % 4 == 0 if gaps == "rows" else rng.random(scene.shape) < 0.12
    counts[missing] = np.nan
    result = photons(counts)
    assert rms(result, scene) < 0.6 * rms(counts, scene)
    assert result.parameters["gain"] == pytest.approx(1, rel=0.35)


def test_noise_that_is_shared_along_the_scan_lines(rng):
    scene = tissue(rng, (128, 128))
    mean = ndimage.convolve(scene, PSF)
    image = mean + ndimage.convolve1d(rng.poisson(mean) - mean, [0.25, 0.5, 0.25])
    result = photons(image)
    others = [result.parameters | {"weight": result.weight * k} for k in (0.25, 0.5, 2, 4)]
    best = min(rms(tv.deblur(image, PSF, **keywords), scene) for keywords in others)
    assert rms(result, scene) < 10 ** (1 / 20) * best
    assert result.parameters["gain"] == pytest.approx(6 / 16, rel=0.3)
    assert "correlated_noise" in kinds(result)
    assert "A photon counts" not in " ".join(result.notes)


@pytest.mark.parametrize("seed", [314, 437])
def test_noise_that_is_shared_in_the_plane_is_not_sharpened(seed):
    one = mishaps.trial(seed)
    assert rms(photons(one.image, one.psf), one.truth) < 0.92 * rms(one.image, one.truth)


def test_a_lone_dim_spot_is_not_judged_by_a_few_holes():
    one = specimens.trial("Spots", 2, is_stack=False)
    assert rms(photons(one.image, one.psf), one.truth) < 0.5 * rms(one.image, one.truth)


def test_a_clipped_specimen_that_fills_the_field_lies_above_its_background(rng):
    scene, psf = tissue(rng, (6, 64, 64), 110), tv.psf.gaussian((0.4, 0.6, 0.6))
    mean = ndimage.convolve(scene, psf)
    noise = ndimage.gaussian_filter1d(rng.poisson(mean / 8) * 8 - mean, 0.6)
    image = (mean + noise).clip(0, 255).astype(np.uint8)
    result = photons(image, psf)
    assert result.parameters["background"] < np.quantile(scene, 0.02)
    assert rms(result, scene) < rms(image, scene)
    in_range = scene < 255
    assert rms(result.data[in_range], scene[in_range]) < 0.8 * rms(image[in_range], scene[in_range])


def test_the_weight_is_seldom_beaten_by_a_quarter_or_four_times_itself():
    losses = []
    for kind in specimens.KINDS:
        for seed in range(101, 105):  # which no limit was set on
            one = specimens.trial(kind, seed, is_stack=False)
            first = photons(one.image, one.psf)
            others = (first.parameters | {"weight": k * first.weight} for k in (0.25, 4))
            results = [first, *(tv.deblur(one.image, one.psf, **other) for other in others)]
            scores = [tv.metrics.psnr(one.truth, result) for result in results]
            losses.append(max(scores) - scores[0])
    assert np.median(losses) < 0.1


def test_crops_get_about_the_same_weight(rng):
    counts = rng.poisson(ndimage.convolve(tissue(rng, (64, 256)), PSF))
    weights = [photons(crop).weight for crop in np.split(counts, 4, axis=1)]
    assert max(weights) < 2.5 * min(weights)


def test_a_psf_that_is_too_wide_for_bright_spots_is_narrowed(rng):
    scene = bright_spots(rng)
    counts, wide = rng.poisson(ndimage.convolve(scene, PSF)), tv.psf.gaussian(1.6)
    result = photons(counts, wide)
    assert rms(result, scene) < 10 ** (-10 / 20) * rms(counts, scene)
    assert "narrowed" in result.notes[0]
    np.testing.assert_allclose(measured.widths(result.psf), measured.widths(PSF), rtol=0.08)
    np.testing.assert_array_equal(tv.deblur(counts, wide, **result.parameters), result)

    typed = photons(counts, wide, weight=result.weight)
    assert typed.parameters["psf_scale"] == 1
    np.testing.assert_allclose(typed.psf, wide)
    right = photons(counts)
    assert right.parameters["psf_scale"] == 1
    assert not kinds(right, "warning")


def test_specks_in_the_dark_around_a_bright_point_are_named_with_their_height(rng):
    scene = np.full((64, 64), 2.0)
    scene[32, 32] = 50_000
    counts = rng.poisson(ndimage.convolve(scene, PSF))
    sharp, smooth = (photons(counts, weight=weight) for weight in (1e-3, 0.1))
    (specks,) = (finding for finding in sharp.findings if finding.kind == "specks")
    assert specks.values["height"] == pytest.approx(sharp.data[:24].max(), rel=0.35)
    assert "specks" not in kinds(smooth)
    assert "specks" not in kinds(photons(rng.poisson(ndimage.convolve(tissue(rng), PSF))))


def test_the_walk_through_s_wrong_na_is_caught():
    (stack, *_), voxel = samples.widefield_stack()[0], (0.2, 0.1, 0.1)
    psf = tv.psf.microscope((23, 95, 95), spacing=voxel, na=0.9, wavelength=0.52)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one iteration does not converge
        assert photons(stack, psf, spacing=voxel, max_iter=1).parameters["psf_scale"] < 0.9


def test_a_disc_that_is_too_large_is_narrowed(rng):
    page = data.page()[:128, :160].astype(np.float32)
    image = ndimage.convolve(page, tv.psf.disc(4)) + rng.normal(0, 2, page.shape)
    result, right = (tv.deblur(image, tv.psf.disc(radius)) for radius in (5, 4))
    assert result.parameters["psf_scale"] == pytest.approx(0.8, abs=0.06)
    assert kinds(result, "warning") == ["misfit"]
    assert rms(result, page) < 1.1 * rms(right, page)
    assert right.parameters["psf_scale"] == 1
    assert "looks_like_photons" not in kinds(right)


@pytest.mark.filterwarnings("ignore:The image is sampled too coarsely")
def test_a_confocal_stack_under_a_widefield_psf_does_not_fit(rng):
    layers = np.array([1, 1, 0.1, 0.1, 1, 0.1, 0.1, 1])[:, None, None]
    counts = rng.poisson(layers * tissue(rng, (8, 32, 32)))
    psf = tv.psf.microscope((7, 21, 21), spacing=(1, 0.24, 0.24), na=1.2, wavelength=0.52)
    result = photons(counts, psf, spacing=(1, 0.24, 0.24))
    assert [x.headline for x in result.findings if x.headline] == ["the PSF does not fit"]
    assert result.converged


def test_a_patch_that_was_blanked_out_is_neither_background_nor_specimen(rng):
    scene = tissue(rng) / 3 + 200  # so even that the border has a common value of its own
    counts = rng.poisson(ndimage.convolve(scene, PSF))
    counts[70:92, 50:92] = 0
    result, outside = photons(counts), counts > 0
    assert result.parameters["background"] > 150
    assert rms(result.data[outside], scene[outside]) < 0.6 * rms(counts[outside], scene[outside])
    assert not result.data[~outside].any()


def test_a_thin_stack_gets_a_note_and_a_given_gain_is_no_measurement(rng):
    psf = tv.psf.gaussian((1.5, 1, 1))
    thin, thick = (
        photons(rng.poisson(50, (planes, 24, 24)), psf, weight=1, gain=2) for planes in (3, 12)
    )
    assert "few_planes" in kinds(thin)
    assert "few_planes" not in kinds(thick)
    assert "the gain is 2 as given" in " ".join(thick.notes)


def test_counts_under_gaussian_noise_get_a_hint(rng):
    result = tv.deblur(rng.poisson(ndimage.convolve(bright_spots(rng), PSF)), PSF)
    assert result.data.min() < 0
    assert any("noise_model='poisson'" in note for note in result.notes)


def test_a_constant_image_and_half_precision(rng):
    np.testing.assert_array_equal(photons(np.full((32, 32), -1000.0)), -1000)
    counts = rng.poisson(ndimage.convolve(tissue(rng, (48, 48), 5000), PSF)).astype(np.float16)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_array_equal(photons(counts), photons(counts.astype(np.float32)))


def test_each_channel_has_its_own_scale_and_the_threads_do_not_matter(rng):
    counts = rng.poisson(ndimage.convolve(tissue(rng, (48, 48)), PSF), (2, 48, 48))
    one, two = (
        photons(counts, psf_scale=["auto", 1.5], separate_axis=0, workers=count) for count in (1, 2)
    )
    np.testing.assert_array_equal(one, two)
    assert one.parameters["psf_scale"] == [1, 1.5]
    np.testing.assert_allclose(*(measured.widths(one.psf[1]), 1.5 * measured.widths(PSF)), 0.04)


@pytest.mark.parametrize("scale", [0, -1, 50, "wide"])
def test_an_impossible_scale_is_refused(scale):
    with pytest.raises(tv.InputError, match="psf_scale"):
        tv.deblur(np.eye(9), PSF, psf_scale=scale)


@settings(max_examples=20, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.floats(1.5, 3), st.floats(0.5, 2), st.integers(1, 3))
def test_a_scaled_psf_keeps_its_sum_and_its_centre(sigma, factor, ndim):
    psf = measured.scaled(tv.psf.gaussian([sigma] * ndim), factor)
    assert psf.sum() == pytest.approx(1)
    assert psf.min() >= -1e-12
    np.testing.assert_allclose(ndimage.center_of_mass(psf), np.array(psf.shape) // 2, atol=1e-6)
    np.testing.assert_allclose(measured.widths(psf), 2.355 * sigma * factor, rtol=0.12)


def test_the_folds_hold_out_each_pixel_once():
    held_out = HeldOut.spread_over((FOLDS, 4, 11, 13), (0, 0, 0), np.arange(FOLDS))
    np.testing.assert_array_equal(held_out.holes.sum(axis=0), 1)
