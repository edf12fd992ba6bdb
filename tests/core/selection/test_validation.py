"""Validation on held-out measurements, and the variogram that sizes its holes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.core.arrays.guesses import interpolated
from napari_tv.core.mri import fourier
from napari_tv.core.selection.risk import BelievedNoise
from napari_tv.core.selection.validation import HeldOut, Validation
from napari_tv.core.selection.variogram import grain_of
from napari_tv.core.solvers.solver import Control
from napari_tv.core.tasks.registry import TASKS
from tests.helpers import noisy
from tests.processed import STEP, grain

SMOOTH = 5 * np.sin(np.arange(128) / 15) * np.cos(np.arange(128) / 11)[:, None]


def posed(name, image, **arguments):
    task = TASKS[name]
    asked = task.settings_type.of(**arguments)
    data = task.load(image, asked)
    return task.pose(data, task.choose(data, asked).settings).pose(0)


def times(factor):
    def method(problem):
        weight = factor * problem.regulariser.weight
        return replace(problem, regulariser=replace(problem.regulariser, weight=weight)), np.asarray

    return method


def validation_of(problem):
    held_out = HeldOut.spread_over(
        problem.measurements.shape, [0] * min(problem.measurements.ndim, 2)
    )
    return Validation(problem, held_out, Control(tol=2e-3, max_iter=300))


@settings(max_examples=20)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=3))
def test_each_middle_lies_in_a_hole_of_its_radii(radii):
    _, holes, middles = HeldOut.spread_over((2, *[45] * len(radii)), radii)
    assert 0.1 < holes.mean() < 0.25
    np.testing.assert_array_equal(holes[0], holes[1])
    box = np.ones((1, *(2 * radius + 1 for radius in radii)))
    np.testing.assert_array_equal(ndimage.binary_dilation(middles, box), holes)


def test_the_prediction_knows_nothing_of_the_held_out_values():
    problem = posed("denoise", noisy(SMOOTH, 1), weight=1).problem
    holes = HeldOut.spread_over(problem.measurements.shape, (0, 0)).holes
    other = problem.with_measurements(problem.measurements + 0.1 * holes)
    exactly = Control(tol=0, max_iter=32)
    blind = [
        Validation(x, HeldOut((0, 0), holes, holes), exactly).score(times(1)).solutions[1].image
        for x in (problem, other)
    ]
    np.testing.assert_array_equal(*blind)


@pytest.mark.parametrize("noise", ["normal", "laplace", "exponential"])
def test_the_estimated_gain_is_near_the_true_one(noise, rng):
    deviations = getattr(rng, noise)(size=SMOOTH.shape)
    image = SMOOTH + (deviations - deviations.mean()) / deviations.std()
    part = posed("denoise", image, weight=0.3, model="rof2")
    validation = validation_of(part.problem)
    first, second = (validation.score(times(factor)) for factor in (1, 3))
    errors = [np.var(tv.denoise(image, w, model="rof2").data - SMOOTH) for w in (0.3, 0.9)]
    gain = second.gain_over(first, BelievedNoise(variance=part.scale**-2, share=1))
    assert gain.mean * part.scale**2 == pytest.approx(errors[0] - errors[1], abs=0.05)
    assert gain.at_least(3) > 0


@pytest.mark.parametrize("task", ["deblur", "reconstruct"])
def test_other_tasks_are_validated_by_the_same_calls(task, rng):
    scene, psf = STEP[::4, ::4] - 100, tv.psf.gaussian(1)
    if task == "deblur":
        image = noisy(ndimage.convolve(scene, psf), 5)
        problem = posed(task, image, psf=psf, weight=2, model="rof1").problem
    else:
        scan = fourier.to_kspace(scene + rng.normal(0, 5, (64, 64, 2)) @ [1, 1j], (0, 1))
        problem = posed(task, scan, weight=4, wavelet_weight=0, model="rof1").problem
    validation = validation_of(problem)
    right, *wrong = (validation.score(times(factor)) for factor in (1, 0.03, 100))
    assert min(right.predicts_better_than(other).mean for other in wrong) > 0


GRAINS = {
    "white": (lambda rng: rng.laplace(size=STEP.shape), (0, 0), False),
    "along rows": (lambda rng: grain(rng, (0, 0.7)), (0, 1), True),
    "doubled": (lambda rng: np.kron(rng.normal(size=(128, 128)), np.ones((2, 2))), (1, 1), True),
    "sharpened": (lambda rng: (n := grain(rng, 0)) - ndimage.gaussian_filter(n, 1), (1, 1), False),
}


@pytest.mark.parametrize("name", GRAINS)
def test_the_variogram_finds_how_far_noise_is_shared(name, rng):
    noise, radii, is_shared = GRAINS[name]
    found = grain_of((STEP + 20 * noise(rng))[None, None], (2, 3))
    assert (found.radii, found.is_shared) == (radii, is_shared)
    assert found.noise_share > 0.8


def test_the_variogram_does_not_take_texture_for_noise(rng):
    texture = np.cumsum(np.cumsum(rng.normal(size=(128, 128)), 0), 1)
    assert grain_of(texture[None, None], (2, 3)).noise_share < 0.75
    assert grain_of(np.ones((1, 1, 64, 64)), (2, 3)) is None


def test_gaps_are_interpolated_within_their_rows():
    values = np.array([[9.0, 1, 9, 9, 4, 9], [9, 9, 9, 9, 9, 9], [7, 8, 6, 5, 3, 2]])
    expected = [[1, 1, 2, 3, 4, 4], [0] * 6, [7, 8, 6, 5, 3, 2]]
    np.testing.assert_allclose(interpolated(values, values == 9), expected)
