"""Photon deblurring with the PSF's skirt on the binned grid."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

import napari_tv as tv
from napari_tv.core.likelihoods.poisson import Poisson
from napari_tv.core.operators import binning, planewise
from napari_tv.core.operators.convolution import Convolution, lean_shape
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.good import roughness
from napari_tv.core.regularisers.penalties import RootPenalty
from napari_tv.core.solvers.coarse_to_fine import fine_domain, with_another_core
from napari_tv.core.solvers.photon_objective import coverage

VOXEL = (0.3, 0.1, 0.1)
PSF = tv.psf.microscope((27, 61, 61), spacing=VOXEL, na=1.3, wavelength=0.52)
GIVEN = {"noise_model": "poisson", "gain": 1, "offset": 0, "background": 5, "spacing": VOXEL}


def hazy(shape):
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=np.add(shape, PSF.shape) - 1), (2, 5, 5))
    light = signal.fftconvolve((field / field.std()).clip(0) ** 2, PSF, "valid")
    return random.poisson(400 * light / light.max() + 5).astype(np.float32)


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b - 5)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 6), min_size=1, max_size=4), st.integers(0, 99))
def test_the_roughness_is_the_sum_of_squared_differences_but_at_the_seams(shape, seed):
    random = np.random.default_rng(seed)
    root, other, steps = *random.random((2, 2, *shape)), tuple(random.uniform(1, 3, len(shape)))
    seams = tuple(int(random.integers(-1, n)) for n in shape)

    def plain(x):
        rises = [(x - np.roll(x, 1, a)) / steps[a - 1] for a in range(1, x.ndim)]
        kept = (
            np.delete(d, [k] * (k >= 0), a)
            for a, (d, k) in enumerate(zip(rises, seams, strict=True), 1)
        )
        return 0.7 * sum(np.sum(d**2) for d in kept)

    gradient = np.zeros_like(root)
    assert roughness(root, steps, 0.7, gradient, seams, 1) == pytest.approx(plain(root))
    assert np.sum(gradient * other) == pytest.approx(
        (plain(root + other) - plain(root - other)) / 2
    )


def test_a_ramp_survives_binning_and_interpolation():
    ramp = np.tensordot([5.0, 2, 3], np.indices((3, 12, 16)), 1)[None]
    means = binning.summed(ramp) / binning.BIN**2
    np.testing.assert_allclose(
        binning.interpolated(means, (3, 12, 16), (3, 12, 16), wrap=False), ramp, atol=1e-9
    )
    assert binning.binned_psf(PSF).sum() == pytest.approx(1)


@pytest.mark.parametrize("has_a_hole", [False, True])
def test_it_comes_near_the_minimum_with_the_whole_psf(has_a_hole):
    counts = hazy((14, 49, 62))
    counts[:, 10:22, 30:45] *= np.nan if has_a_hole else 1
    assert np.prod(fine_domain(counts.shape, PSF, 1e-3)) < 0.6 * np.prod(
        lean_shape(counts.shape, PSF.shape)
    )
    quick, long = (tv.deblur(counts, PSF, 0.01, tol=tol, **GIVEN) for tol in (1e-3, 2e-5))
    known = np.isfinite(counts)
    assert quick.converged
    assert distance(quick.data[known], long.data[known]) < 0.03


def test_threads_do_not_change_the_result():
    counts = hazy((20, 120, 130))
    with pytest.warns(tv.ConvergenceWarning):
        one, two = (tv.deblur(counts, PSF, 0.01, max_iter=4, workers=n, **GIVEN) for n in (1, 2))
    np.testing.assert_allclose(one, two, rtol=1e-3)


def test_tiles_need_no_halo_for_the_skirt():
    counts = hazy((12, 40, 260))
    tiles = tv.tiled("deblur", counts, psf=PSF, weight=0.01, tile=(12, 40, 130), **GIVEN)
    assert distance(tiles.compute(), tv.deblur(counts, PSF, 0.01, **GIVEN).data) < 0.03


@pytest.mark.parametrize("noise_model", ["poisson", "gaussian"])
@pytest.mark.filterwarnings("ignore:Check the PSF")
def test_a_tiny_image_does_not_take_the_memory_of_a_huge_psf(noise_model, monkeypatch):
    asked, huge = [], tv.psf.gaussian((16, 23, 23))
    monkeypatch.setattr(
        "napari_tv.core.arrays.checks.memory", lambda _, size, *__: asked.append(size)
    )
    result = tv.deblur(
        np.random.default_rng(0).poisson(50, (3, 3, 3)), huge, noise_model=noise_model
    )
    assert max(asked) < 2e7
    assert result.data.mean() == pytest.approx(50, rel=0.2)


def test_under_a_narrower_core_the_tails_leave_the_objective_bounded():
    blur = Convolution(tv.psf.gaussian(3), (48, 48), float, (24, 24))
    problem = Problem(
        blur, Poisson(np.ones((1, 24, 24)), 0.1), RootPenalty(roughness, 0.01, (1, 1))
    )
    problem = replace(problem, linear_term=-coverage(problem) / 2)
    narrower = with_another_core(problem, tv.psf.gaussian(1.5))
    assert (narrower.linear_term + coverage(narrower) / 2).min() > -1e-9
    assert narrower.linear_term[0, 12, 12] == problem.linear_term[0, 12, 12]


@pytest.mark.parametrize("shape", [(5, 14, 11), (9, 20, 18)])
def test_plane_by_plane_is_the_blur_and_its_adjoint(shape, rng, monkeypatch):
    monkeypatch.setattr(planewise, "_SAMPLES_AT_ONCE", 800)
    blur = Convolution(rng.random((3, 5, 7)), (9, 20, 18), float, shape)
    root, factors = rng.random((2, *blur.domain)), rng.random((2, *shape))

    def weigh(planes, blurred):
        blurred *= factors[planes]
        return blurred.sum()

    total, pulled_back = planewise.blur_and_back(blur, root, weigh, workers=2)
    weighed = factors * blur.forward(root**2)
    assert total == pytest.approx(weighed.sum())
    np.testing.assert_allclose(pulled_back, blur.adjoint(weighed), atol=1e-9)
