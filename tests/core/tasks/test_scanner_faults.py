"""Gradient delays, and noise as MRI has it."""

import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from benchmarks import scans
from benchmarks.scanner import bump, delayed, sum_of_squares
from napari_tv.cli import main
from napari_tv.core.likelihoods import rician
from napari_tv.core.mri import delays, simulation
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.operators.scaled import Scaled
from tests.helpers import rms

Y, X = np.mgrid[-1:1:128j, -1:1:128j]
HEAD = 100 * (np.hypot(X, 1.1 * Y) < 0.75) + 80 * (np.hypot(X - 0.2, Y) < 0.3) * (1 + X)
SMALL = HEAD[::4, ::4]
POINTS = tv.sampling_trajectory(SMALL.shape, 0.6)


def spokes(true_delays, points=POINTS):
    coils = (scans.coil_maps(32, 3) * SMALL).astype(np.complex64)
    samples = scans.with_noise(simulation.along(coils, delayed(points, true_delays), 0), 1)
    return KSpace(samples, np.ones(samples.shape[1:], bool), 0, trajectory=points, shape=(32, 32))


@pytest.mark.parametrize("every", [1, 2], ids=["oversampled", "plain"])
def test_delays_are_found(every):
    wanted = (0.9, -0.5, 0.1)
    found = delays.estimate(spokes(wanted, POINTS[:, ::every]))
    np.testing.assert_allclose(found, wanted, atol=0.05)
    assert delays.estimate(spokes(delays.NONE, POINTS[:, ::every])) == delays.NONE


def test_delays_are_corrected_unless_the_weight_is_typed():
    scan, model = spokes((0.7, 0.7, 0)), {"model": "zero_filled"}
    clean, result = (tv.reconstruct(x, **model) for x in (spokes(delays.NONE), scan))
    assert [x.kind for x in result.findings].count("gradient_delays") == 1
    as_it_is = tv.reconstruct(scan, weight=0, **model)
    assert "gradient_delay" not in as_it_is.parameters
    errors = [rms(abs(x.data), abs(clean.data)) for x in (result, as_it_is)]
    assert errors[0] < errors[1] / 4
    np.testing.assert_array_equal(tv.reconstruct(scan, **result.parameters).data, result.data)
    typed = tv.reconstruct(scan, gradient_delay=0.7, **model)
    assert typed.parameters["gradient_delay"] == [0.7, 0.7, 0]


def test_frozen_delays_and_the_recipe_beside_a_result_repeat_it(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    tv.io.write_cfl(raw / "a.cfl", np.moveaxis(spokes((0.7, 0.2, 0)).data, 0, -1)[None])
    np.save(trajectory := tmp_path / "points.npy", POINTS)
    options = ["--trajectory", str(trajectory), "--model", "rof1", "--format", "npy", "--freeze"]
    assert main(["reconstruct", str(raw), "-o", str(tmp_path / "out"), *options]) == 0
    used = tv.io.read_recipe(tmp_path / "out/a.npy.recipe.json").parameters
    assert used["gradient_delay"] == pytest.approx([0.7, 0.2, 0], abs=0.05)
    typed = [*options[:-1], "--weight", "1", "--gradient-delay", "0.7 0.2 0"]
    assert main(["reconstruct", str(raw), "-o", str(tmp_path / "typed"), *typed]) == 0


def test_delays_need_spokes_and_numbers():
    spiral = spokes(delays.NONE, tv.sampling_trajectory((32, 32), 0.6, pattern="spiral"))
    assert delays.estimate(spiral) is None
    with pytest.raises(tv.InputError, match="straight spokes"):
        tv.reconstruct(spiral, gradient_delay=0.5)
    with pytest.raises(tv.InputError, match="one number of samples, or three"):
        tv.reconstruct(spiral, gradient_delay=[1, 2])


@pytest.mark.parametrize("coils", [1, 4, 16])
def test_the_floor_of_several_coils_is_taken_away(rng, coils):
    image = sum_of_squares(HEAD, coils, 5, rng)
    result = tv.denoise(image, noise_model="rician")
    assert result.parameters["coils"] == pytest.approx(coils, rel=0.1)
    air = ndimage.maximum_filter(HEAD, 7) == 0
    assert result.data[air].mean() < 0.3 * image[air].mean()
    assert np.median(result.data[HEAD == 100]) == pytest.approx(100, abs=0.7)
    np.testing.assert_array_equal(tv.denoise(image, **result.parameters).data, result.data)
    drawn = sum_of_squares(np.full(40_000, 12.0), coils, 5, rng).mean()
    assert rician.mean(np.array(12.0), 5, coils) == pytest.approx(drawn, abs=0.08)


def test_dark_tissue_is_not_taken_for_air(rng):
    image = sum_of_squares(120 - 80 * (np.hypot(X, Y) < 0.6), 1, 5, rng)
    assert tv.denoise(image, noise_model="rician").parameters["coils"] == 1
    with pytest.raises(tv.InputError, match="from 1 to 128"):
        tv.denoise(image, noise_model="rician", coils=0.5)


def test_the_weight_follows_noise_that_varies_with_the_place(rng):
    noise = 8 * rng.normal(size=HEAD.shape)
    image = HEAD + noise * bump(HEAD.shape, 4, 0.15)
    result, even = tv.denoise(image, uncertainty=True), tv.denoise(image, noise_map="even")
    assert rms(result.data, HEAD) < 0.85 * rms(even.data, HEAD)
    assert rms(result.uncertainty) == pytest.approx(rms(result.data, HEAD), rel=0.5)
    np.testing.assert_array_equal(tv.denoise(image, **result.parameters).data, result.data)
    assert "noise_map" not in tv.denoise(image, result.weight).parameters

    channels = np.stack([HEAD + noise, image, rng.poisson(HEAD + 3)])
    used = tv.denoise(channels, separate_axis=0).parameters["noise_map"]
    assert used == ["even", "measured", "even"]
    with pytest.raises(tv.InputError, match="another model than TGV"):
        tv.denoise(image, model="tgv", noise_map="measured")
    with pytest.raises(tv.InputError, match="tiles take one weight"):
        tv.tiled("denoise", image, noise_map="measured")


def test_every_nth_line_and_a_centre_that_is_too_small():
    lines = tv.sampling_mask((96, 8), 0.25, pattern="regular_lines")[:, 0]
    assert np.flatnonzero(lines).tolist() == sorted({*range(0, 96, 4), *range(36, 60)})
    kspace = to_kspace(scans.coil_maps(32, 3) * SMALL, (1, 2))
    mask = tv.sampling_mask(SMALL.shape, 0.4, pattern="equispaced_lines", centre=6)
    result = tv.reconstruct(kspace, mask, model="zero_filled", coil_axis=0)
    assert "too small for good maps" in result.notes[0]


def test_a_scaled_image_is_its_own_adjoint(rng):
    x, y = rng.normal(size=(2, 1, 5, 4))
    operator = Scaled(0.3)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)))
    assert np.sum(operator.forward(x) ** 2) == pytest.approx(operator.bound * np.sum(x**2))
