"""The expected error of each pixel, against the true one."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from scipy import ndimage

import napari_tv as tv
from benchmarks import scans, specimens
from napari_tv.cli import main
from napari_tv.core.mri import simulation
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.selection.highlights import with_highlights
from napari_tv.core.selection.noise import ChannelNoise
from napari_tv.core.selection.uncertainty.regions import BlockErrors, error_of_mean
from tests import movies
from tests.helpers import rms

PSF = tv.psf.gaussian(1.5)


@pytest.fixture
def scene(photo):
    return photo[::2, ::2].astype(np.float32)


@pytest.fixture
def noisy(scene, rng):
    return (scene[:64, :64] + rng.normal(0, 12, (64, 64))).astype(np.float32)


def assert_foretold(result, truth, within, correlation=0.6):
    error, expected = np.abs(result.data - truth), result.uncertainty
    assert (expected.shape, expected.dtype) == (error.shape, result.data.real.dtype)
    assert 1 / within < rms(expected) / rms(error) < within
    local = [ndimage.gaussian_filter(x**2, 2, axes=(-2, -1)) ** 0.5 for x in (error, expected)]
    assert np.corrcoef(local[0].ravel(), local[1].ravel())[0, 1] > correlation


@pytest.mark.parametrize("kind", ["white", "correlated", "photons", "rician", "wrapped"])
def test_denoising(scene, rng, kind):
    white, other = rng.normal(size=(2, *scene.shape))
    blotches = ndimage.gaussian_filter(white, 0.7)
    image, keywords = {
        "white": (scene + 15 * white, {}),
        "correlated": (scene + 25 * blotches / blotches.std(), {}),
        "photons": (4.0 * rng.poisson(scene / 4), {}),
        "rician": (np.hypot(scene + 15 * white, 15 * other), {"noise_model": "rician"}),
        "wrapped": ((scene + 15 * white) % 1000, {"period": 1000}),
    }[kind]
    result = tv.denoise(image, uncertainty=True, **keywords)
    if kind == "wrapped":
        scene = result.data - ((result.data - scene + 500) % 1000 - 500)
    assert_foretold(result, scene, within=1.3)


@pytest.mark.parametrize("time_model", ["adaptive", "components"])
def test_frames_that_are_denoised_together(time_model):
    movie = movies.calcium(48, 20)[0]
    keywords = {"time_axis": 0, "time_model": time_model, "uncertainty": True}
    assert_foretold(tv.denoise(movies.counted(movie), **keywords), movie, within=1.3)


def test_deblurring_allows_for_the_detail_that_the_blur_has_taken(photo, rng):
    image = ndimage.convolve(photo, PSF) + rng.normal(0, 3, photo.shape)
    assert_foretold(tv.deblur(image.astype(np.float32), PSF, uncertainty=True), photo, within=1.5)


def test_photon_deconvolution():
    trial = specimens.trial("Filaments", 41, is_stack=False)
    result = tv.deblur(trial.image, trial.psf, noise_model="poisson", uncertainty=True)
    assert_foretold(result, trial.truth, within=1.5)


@pytest.mark.parametrize("kind", ["one coil", "zero filling", "partial Fourier", "spokes"])
def test_mri(scene, kind):
    image = ndimage.gaussian_filter(scene, 0.8)[::2, ::2] * np.outer(*[np.hanning(64) ** 0.3] * 2)
    kspace = scans.with_noise(to_kspace(image, (0, 1)), 3)
    keywords = {"mask": tv.sampling_mask(image.shape, 0.3)}
    if kind == "zero filling":
        keywords["model"] = "zero_filled"
    elif kind == "partial Fourier":
        keywords["mask"] = np.arange(64)[:, None] > 22
    elif kind == "spokes":
        maps, points = scans.coil_maps(64, 3), tv.sampling_trajectory(image.shape, 0.25)
        kspace = scans.with_noise(simulation.along(maps * image, points, 0), 3)
        keywords = {"trajectory": points, "shape": (64, 64), "coil_axis": 0, "sensitivities": maps}
    # The aliasing of zero filling is nearly even, and half of k-space cannot be turned far.
    correlation = {"zero filling": 0.35, "partial Fourier": 0.5}.get(kind, 0.6)
    result = tv.reconstruct(kspace, uncertainty=True, **keywords)
    assert_foretold(result, image, within=1.5, correlation=correlation)


def test_a_few_bright_spots_have_more_noise_than_the_field_around_them(rng):
    light = np.zeros((128, 128))
    light[20::30, 20::30] = 6000
    light = ndimage.gaussian_filter(light, 1.4) + 5
    flat, signals = ChannelNoise.white(5**0.5), np.array([5.0, 400])
    raised = with_highlights(flat, rng.poisson(light)).variance
    np.testing.assert_allclose(raised(signals), signals, rtol=0.5)
    np.testing.assert_allclose(raised.of_image(signals * 9), raised(signals * 9))
    assert with_highlights(flat, rng.normal(light, 5**0.5)) is flat
    with_hot_pixels = rng.poisson(5, light.shape) + 3000 * (rng.random(light.shape) < 0.003)
    assert with_highlights(flat, with_hot_pixels) is flat


def test_it_repeats_scales_with_the_image_and_leaves_the_result_alone(noisy):
    plain, first = tv.denoise(noisy), tv.denoise(noisy, uncertainty=True, workers=1)
    assert plain.uncertainty is None
    np.testing.assert_array_equal(first.data, plain.data)
    assert first.parameters == plain.parameters
    np.testing.assert_array_equal(
        tv.denoise(noisy, uncertainty=True).uncertainty, first.uncertainty
    )
    for factor, shift in ((2.0**-20, 0), (1, 30000)):
        other = tv.denoise(noisy * factor + shift, uncertainty=True).uncertainty
        assert rms(other / factor, first.uncertainty) < 0.03 * rms(first.uncertainty)


def test_without_smoothing_it_is_the_noise_that_was_given(noisy):
    result = tv.denoise(noisy, 0, noise_level=5, uncertainty=True)
    assert rms(result.uncertainty) == pytest.approx(5, rel=0.1)


def test_channels_gaps_and_constant_frames(noisy):
    image = np.stack([noisy, 10 * noisy, np.full_like(noisy, 3), np.full_like(noisy, np.nan)])
    image[0, 5] = np.nan
    expected = tv.denoise(image, separate_axis=0, uncertainty=True).uncertainty
    np.testing.assert_array_equal(np.isnan(expected), np.isnan(image))
    np.testing.assert_array_equal(expected[1], tv.denoise(image[1], uncertainty=True).uncertainty)
    assert not expected[2].any()


@pytest.mark.parametrize("shape", [(1,), (1, 1), (40,), (1, 40), (3, 3), (2, 3, 5)])
def test_tiny_images(rng, shape):
    image = rng.random(shape) + 1j * rng.random(shape)
    assert np.isfinite(tv.denoise(image, 0.1, uncertainty=True).uncertainty).all()
    assert np.isfinite(tv.deblur(image.real, [1.0], 0.1, uncertainty=True).uncertainty).all()


def test_a_run_that_was_stopped_has_none(noisy):
    with pytest.warns(tv.ConvergenceWarning):
        assert tv.denoise(noisy, uncertainty=True, callback=lambda _: True).uncertainty is None


def test_the_error_of_a_mean_follows_the_correlation_of_the_pixels(rng):
    white = rng.normal(size=(1, 512, 512))
    doubled = white[:, :256, :256].repeat(2, 1).repeat(2, 2)
    for error, wanted in ((white, 1 / 8), (doubled, 1 / 4)):
        shares = BlockErrors().with_error(error, 2).shares()
        assert error_of_mean(np.ones(64), shares) == pytest.approx(wanted, rel=0.05)


def test_tiles_share_one_model_of_the_noise(scene, rng):
    image = rng.poisson(scene).astype(np.float32)
    data, expected = tv.tiled("denoise", image, tile=64, weight=6, uncertainty=True)
    whole = tv.denoise(image, 6, uncertainty=True)
    assert rms(data.compute(), whole.data) < 0.3
    assert rms(expected.compute(), whole.uncertainty) < 0.25 * rms(whole.uncertainty)


def test_files_and_layers_get_the_same(noisy, tmp_path, capsys):
    raw, out = tmp_path / "raw", tmp_path / "out"
    raw.mkdir()
    tifffile.imwrite(raw / "a.tif", noisy)
    wanted = tv.denoise(noisy, model="auto", uncertainty=True)
    command = ["denoise", str(raw), "-o", str(out)]
    assert main([*command, "--uncertainty"]) == 0
    np.testing.assert_array_equal(tifffile.imread(out / "a.uncertainty.tif"), wanted.uncertainty)
    (out / "a.uncertainty.tif").unlink()
    assert main([*command, "--uncertainty"]) == 0
    assert (out / "a.uncertainty.tif").exists()
    assert main([*command, "--overwrite", "--weight", "3"]) == 0
    assert "a.uncertainty.tif is of an earlier result" in "".join(capsys.readouterr())
    assert main([*command, "--uncertainty", "--format", "zarr"]) == 0
    assert (out / "a.uncertainty.zarr").exists()

    viewer = ViewerModel()
    layer = viewer.add_image(noisy, name="a")
    result = tv.apply(viewer, layer, "denoise", uncertainty=True)
    np.testing.assert_array_equal(result.uncertainty, wanted.uncertainty)
    assert viewer.layers["a ROF1 uncertainty"].data is result.uncertainty
    np.testing.assert_array_equal(viewer.layers["a ROF1 error"].data, noisy - result.data)
    tv.apply(viewer, layer, "denoise", error_units="noise")
    assert 0.6 < rms(viewer.layers["a ROF1 error"].data) < 1
    with pytest.raises(tv.InputError, match="uncertainty is for denoising images"):
        tv.apply(viewer, layer, "destripe", uncertainty=True)
