"""Deblurring under photon noise."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

import napari_tv as tv
from napari_tv.core.operators.convolution import Convolution, lean_shape
from tests import exact

PSF = tv.psf.gaussian(1.5)
SKEW = np.array([[0, 1, 0], [1, 4, 2], [0, 1, 1]]) / 10
CAMERA = {"noise_model": "poisson", "gain": 1, "offset": 0, "background": 2}


def spots(shape, seed=0):
    random = np.random.default_rng(seed)
    points = random.uniform(0.3, 1, shape) * (random.random(shape) < 0.01)
    scene = ndimage.gaussian_filter(points, 1)
    return scene / scene.max()


def counted(scene, psf=PSF, mode="reflect", seed=0):
    return np.random.default_rng(seed).poisson(ndimage.convolve(scene, psf, mode=mode) + 2)


def rms(a, b):
    return np.sqrt(np.mean((np.asarray(a) - b) ** 2))


@pytest.mark.parametrize("model", ["good", "rof1"])
def test_the_objective_is_that_of_an_interior_point_solution(model):
    counts = counted(np.pad(np.full((4, 3), 60.0), 3), SKEW, "wrap")
    f, index = counts.ravel(), np.arange(counts.size).reshape(counts.shape)
    blur = exact._matrix_of(lambda x: ndimage.convolve(x, SKEW, mode="wrap"), counts.shape)
    u, ahead = cp.Variable(f.size, nonneg=True), [np.roll(index, -1, a).ravel() for a in (0, 1)]
    if model == "good":  # (√a − √b)² = a + b − 2·√(ab)
        means = [cp.geo_mean(cp.hstack([u[i], u[j]])) for x in ahead for i, j in enumerate(x)]
        penalty = 4 * cp.sum(u) - 2 * cp.sum(cp.hstack(means))
    else:
        penalty = cp.sum(cp.norm(cp.vstack([u[x] - u for x in ahead]), axis=0))
    objective = cp.sum(cp.kl_div(f, blur @ u + 2)) + 0.05 * penalty
    least = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    result = tv.deblur(
        counts, SKEW, 0.05, model=model, boundary="periodic", bad_pixels=[], tol=1e-7, **CAMERA
    )
    u.value = (result.data.ravel() - 2).clip(0)
    assert objective.value == pytest.approx(least, rel=1e-4)
    assert result.history[-1].objective == pytest.approx(least, rel=1e-4)


def test_the_adjoint():
    random = np.random.default_rng(0)
    psf, image = random.random((3, 4, 5)), random.random((2, 6, 7, 9))
    term = Convolution(psf, lean_shape(image.shape[1:], psf.shape), float, image.shape[1:])
    scene = random.random((2, *term.domain))
    assert np.sum(term.forward(scene) * image) == pytest.approx(np.sum(scene * term.adjoint(image)))


def test_a_bright_spot_has_no_rings_and_keeps_its_flux():
    scene = np.zeros((64, 64))
    scene[32, 32] = 50_000
    result = tv.deblur(counted(scene), PSF, noise_model="poisson", psf_scale=1)
    assert result.converged
    assert result.data.min() > 1
    assert np.sum(result.data[22:43, 22:43] - 2) == pytest.approx(50_000, rel=0.03)
    assert result.data[np.hypot(*np.indices(scene.shape) - 32) > 5].max() < 1e-3 * result.data.max()


@settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.floats(0.2, 20), st.floats(0, 500), st.floats(0, 2), st.floats(100, 4000))
def test_any_camera_is_near_richardson_lucy_stopped_with_the_truth(gain, offset, read, peak):
    scene = peak * spots((128, 128))
    counts = counted(scene) + np.random.default_rng(1).normal(0, read, scene.shape)
    result = tv.deblur(gain * counts + offset, PSF, noise_model="poisson")
    plain = {"solver": "richardson_lucy", **CAMERA}
    best = min(rms(tv.deblur(counts, PSF, max_iter=n, **plain), scene + 2) for n in (8, 25, 75))
    assert rms((result.data - offset) / gain, scene + 2) < 1.2 * best
    assert result.parameters["gain"] == pytest.approx(gain, rel=0.35)
    assert result.misfit.std() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("model", ["auto", "j", "rof2", "tgv"])
def test_every_model_sharpens_and_its_parameters_repeat_it(model):
    scene = 600 * spots((48, 48), 3)
    counts = counted(scene)
    result = tv.deblur(counts, PSF, noise_model="poisson", model=model)
    assert rms(result, scene + 2) < 0.85 * rms(counts, scene + 2)
    np.testing.assert_array_equal(tv.deblur(counts, PSF, **result.parameters), result)


def test_bad_pixels_are_left_out():
    counts = counted(300 * spots((96, 96))).astype(float)
    clean = tv.deblur(counts, PSF, noise_model="poisson").data
    counts[40, 40], counts[10, 70] = 60_000, np.nan
    result = tv.deblur(counts, PSF, noise_model="poisson")
    assert np.argwhere(np.isnan(result.data)).tolist() == [[10, 70]]
    assert np.nanmax(np.abs(result.data - clean)) < 0.05 * clean.max()
    assert "1 hot" in result.notes[-1]


def test_channels_and_tiles():
    counts = np.stack([counted(peak * spots((150, 150))) for peak in (100, 2000)])
    keywords = {"psf": PSF, "noise_model": "poisson", "separate_axis": 0}
    whole = tv.deblur(counts, **keywords)
    np.testing.assert_array_equal(whole.data[1], tv.deblur(counts[1], PSF, noise_model="poisson"))
    for own, tiles in zip(whole.data, tv.tiled("deblur", counts, tile=64, **keywords), strict=True):
        assert rms(tiles, own) < 0.002 * np.ptp(own)


@pytest.mark.parametrize("image", [np.zeros((9, 9)), -np.eye(20), np.arange(400.0).reshape(20, 20)])
def test_odd_images(image):
    result = tv.deblur(image, SKEW, noise_model="poisson")
    assert result.data.min() >= result.parameters["background"] - 1e-6 >= min(image.min(), 0) - 1e-6
    assert result.data.min() >= 0 or image.min() < 0
    assert tv.deblur(image, SKEW, noise_model="poisson", nonnegative=True).data.min() >= 0


@pytest.mark.parametrize(
    "keywords", [{"model": "good"}, {"solver": "richardson_lucy"}, {"background": 3}]
)
def test_what_needs_photons_says_so(keywords):
    with pytest.raises(ValueError, match="noise_model='poisson'"):
        tv.deblur(np.eye(9), SKEW, **keywords)


def test_richardson_lucy_is_the_plain_iteration():
    counts = counted(200 * spots((32, 32)), SKEW, "wrap")
    scene = np.full(counts.shape, counts.mean() - 2)
    for _ in range(7):
        ratio = counts / (signal.convolve2d(scene, SKEW, "same", "wrap") + 2)
        scene *= signal.correlate2d(ratio, SKEW, "same", "wrap")
    keywords = {"solver": "richardson_lucy", "boundary": "periodic", "bad_pixels": []}
    result = tv.deblur(counts, SKEW, max_iter=7, **keywords, **CAMERA)
    np.testing.assert_allclose(result, scene + 2, rtol=1e-3)


@pytest.mark.parametrize("dark", [0, 0.05])
@pytest.mark.parametrize("widths", [(2.5, 0.5, 1.0), (0.8, 0.8, 0.8)])
def test_the_gain_of_small_bright_bodies_on_coarse_voxels(widths, dark):
    points = np.random.default_rng(0).random((48, 24, 64)) < 1e-4
    psf, bodies = tv.psf.gaussian(widths), ndimage.gaussian_filter(points * 1.0, 1)
    counts = np.random.default_rng(0).poisson(
        ndimage.convolve(bodies * 300 / bodies.max(), psf) + dark
    )
    found = tv.deblur(counts, psf, noise_model="poisson", tol=0.1).parameters
    assert found["gain"] == pytest.approx(1, rel=0.3)
    assert found["background"] >= 0


def test_the_gain_of_a_dim_image_over_a_camera_s_offset():
    result = tv.deblur(100 + 2 * counted(40 * spots((128, 128))), PSF, noise_model="poisson")
    assert result.parameters["gain"] == pytest.approx(2, rel=0.3)


def few_spots(side, count, height, dark, seed=0):
    places = [(side * k // (count + 1), side * (k % 2 + 1) // 3) for k in range(1, count + 1)]
    points = np.zeros((side, side))
    points[tuple(np.transpose(places))] = 1
    light = ndimage.convolve(ndimage.gaussian_filter(points, 0.8), PSF)
    return np.random.default_rng(seed).poisson(height * light / light.max() + dark), places


@pytest.mark.parametrize("how", ["less the mean", "background too high"])
def test_spots_on_a_background_near_the_mean_are_not_blank(how):
    counts, places = few_spots(96, 3, 200, 50)
    image, given = (counts - counts.mean(), {}) if "mean" in how else (counts, {"background": 51})
    result = tv.deblur(image, PSF, noise_model="poisson", **given)
    assert result.converged
    assert all(result.data[place] > image[place] for place in places)


@pytest.mark.parametrize(("side", "count", "height", "dark"), [(256, 1, 200, 50), (512, 2, 60, 5)])
def test_lone_spots_get_brighter_and_keep_their_flux(side, count, height, dark):
    counts, places = few_spots(side, count, height, dark)
    result = tv.deblur(counts, PSF, noise_model="poisson").data
    flux = 2 * np.pi * (1.5**2 + 0.8**2) * height
    for y, x in places:
        assert result[y, x] > counts[y, x]
        assert np.sum(result[y - 6 : y + 7, x - 6 : x + 7] - dark) == pytest.approx(flux, rel=0.1)


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 999), st.floats(30, 2000), st.floats(1, 200), st.sampled_from([0, 1, 1.1]))
def test_no_result_is_farther_from_the_truth_than_its_input(seed, peak, dark, subtracted):
    scene = ndimage.gaussian_filter(spots((64, 64), seed), seed % 4)
    truth = peak * scene / scene.max() + dark
    image = np.random.default_rng(seed).poisson(ndimage.convolve(truth, PSF)) - subtracted * dark
    result = tv.deblur(image, PSF, noise_model="poisson")
    assert rms(result, truth - subtracted * dark) < rms(image, truth - subtracted * dark)


def test_a_spot_is_found_in_a_field_that_is_larger_than_the_sample():
    counts = np.random.default_rng(0).poisson(5, (1500, 1500))
    counts[1100:1196, 100:196] = few_spots(96, 1, 200, 5)[0]
    assert tv.deblur(counts, PSF, noise_model="poisson").data.max() > 1.3 * counts.max()


def test_a_denoised_image_gets_a_warning_before_the_first_iteration():
    scene = 400 * ndimage.gaussian_filter(spots((128, 128)), 2) + 20
    denoised = tv.denoise(counted(scene), model="rof2").data
    with pytest.warns(tv.InputWarning, match="deblur the raw one") as said:
        tv.deblur(denoised, PSF, noise_model="poisson", callback=lambda _: said[0] and None)
