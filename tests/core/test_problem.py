"""Every task chooses, poses and solves through the same calls, also on a part of its data."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.core.mri import fourier
from napari_tv.core.solvers import driver
from napari_tv.core.solvers.registry import minimise, solver_for
from napari_tv.core.tasks import running
from napari_tv.core.tasks.registry import TASKS
from tests import striped
from tests.helpers import blocks, coil_maps, head, noisy, rms, with_complex_noise

SHAPE = (64, 64)
PSF = tv.psf.gaussian(1.5)


def denoising(noise):
    return "denoise", noisy(blocks(SHAPE, 0), 0.1 * noise), {}


def photon_deblurring(noise, **arguments):
    mean = ndimage.convolve(60 * blocks(SHAPE, 0), PSF, mode="nearest")
    counts = np.random.default_rng(0).poisson(mean) if noise else mean
    camera = {"noise_model": "poisson", "gain": 1, "offset": 0, "background": 0}
    return "deblur", counts.astype("float32"), {"psf": PSF, **camera, **arguments}


def mri(noise):
    kspace = fourier.to_kspace(head(64) * coil_maps(SHAPE), (1, 2))
    arguments = {"mask": tv.sampling_mask(SHAPE, 0.5), "sensitivities": coil_maps(SHAPE)}
    return "reconstruct", with_complex_noise(kspace, 0.02 * noise), {"coil_axis": 0, **arguments}


PREDICTING = {
    "denoising": denoising,
    "photon deblurring": photon_deblurring,
    "photon deblurring with TV": lambda noise: photon_deblurring(noise, model="rof1"),
    "MRI": mri,
}
OTHERS = {
    "Gaussian deblurring": lambda _: ("deblur", blocks(SHAPE), {"psf": PSF}),
    "inpainting": lambda _: ("inpaint", blocks(SHAPE), {"mask": np.eye(64, dtype=bool)}),
    "destriping": lambda _: ("destripe", blocks(SHAPE) + 0.3 * striped.stripes(SHAPE, 90), {}),
}
ALL = PREDICTING | OTHERS


def chosen(name, image, arguments):
    task = TASKS[name]
    (asked,) = task.settings_for(image.shape, arguments).each
    data = task.load(image, asked)
    return task, data, task.choose(data, asked).settings


def posed(case):
    task, data, settings = chosen(*case)
    return task.pose(data, settings).pose(0).problem, settings.control


def a_tenth_of(problem, seed=0):
    return problem.observed & (np.random.default_rng(seed).random(problem.observed.shape) < 0.1)


@pytest.mark.parametrize("case", PREDICTING)
def test_a_tenth_of_the_measurements_is_left_out_and_predicted(case):
    problem, control = posed(PREDICTING[case](1))
    left_out = a_tenth_of(problem)

    solution = minimise(problem.leaving_out(left_out), control)
    predicted = solution.predicted()[left_out]

    # The same case without noise tells how close a prediction can come at best.
    measured = problem.measurements[left_out]
    noise = noise_of(case, problem)
    assert solution.converged
    assert 0.9 * noise < rms(predicted, measured) < 1.35 * noise
    assert rms(predicted, measured) < 0.5 * np.std(measured)


def noise_of(case, problem):
    """The noise's root mean square, in the units of the problem."""
    _, image, arguments = PREDICTING[case](1)
    _, clean, _ = PREDICTING[case](0)
    sampled = np.broadcast_to(arguments.get("mask", True), image.shape)
    scale = np.std(problem.measurements[problem.observed]) / np.std(image[sampled])
    return scale * rms(image, clean)


@pytest.mark.parametrize("case", PREDICTING)
def test_what_is_left_out_cannot_reach_the_solution(case):
    problem, control = posed(PREDICTING[case](1))
    left_out = a_tenth_of(problem)
    spoilt = problem.with_measurements(np.where(left_out, 7, problem.measurements))
    first, second = (minimise(x.leaving_out(left_out), control) for x in (problem, spoilt))
    np.testing.assert_array_equal(first.image, second.image)


@pytest.mark.parametrize("case", PREDICTING)
def test_other_measurements_are_fitted_in_the_place_of_the_first(case):
    problem, control = posed(PREDICTING[case](1))
    before = problem.measurements.copy()
    simulated = 0.5 * minimise(problem, control).predicted()
    again = minimise(problem.with_measurements(simulated), control).predicted()
    counted = problem.observed
    assert rms(again[counted], simulated[counted]) < 0.15 * rms(simulated[counted])
    np.testing.assert_array_equal(problem.measurements, before)
    with pytest.raises(ValueError, match="cannot replace"):
        problem.with_measurements(simulated[..., 1:])


@pytest.mark.parametrize("case", PREDICTING)
def test_a_solve_from_the_solution_begins_there(case):
    problem, control = posed(PREDICTING[case](1))
    solution = minimise(problem, replace(control, tol=1e-4))
    cold, warm = (solver_for(problem, control, start) for start in (None, solution))
    best = solution.predicted()
    assert rms(warm.solution().predicted(), best) < 0.01 * rms(cold.solution().predicted(), best)
    resumed = minimise(problem, control, solution)
    assert resumed.converged
    assert rms(resumed.predicted(), best) < 0.01 * rms(best)


@given(st.integers(0, 99), st.integers(0, 99))
def test_leaving_out_twice_leaves_out_both(first_seed, second_seed):
    problem, _ = posed(("denoise", blocks((12, 12)), {"weight": 0.1}))
    first, second = a_tenth_of(problem, first_seed), a_tenth_of(problem, second_seed)
    observed = problem.leaving_out(first).leaving_out(second).observed
    np.testing.assert_array_equal(observed, ~(first | second))
    assert problem.observed.all()


@pytest.mark.parametrize("case", ALL)
def test_choosing_leaves_nothing_automatic_and_starts_no_run(case, monkeypatch):
    name, image, arguments = ALL[case](1)
    with monkeypatch.context() as patched:
        patched.delattr(driver.Run, "drive")
        task, _, settings = chosen(name, image, arguments)
    assert settings.is_resolved
    assert not settings.automatic

    result = getattr(tv, name)(image, **arguments)
    assert result.parameters == settings.recorded()
    monkeypatch.setattr(type(task), "choose", None)
    np.testing.assert_array_equal(running.run_channel(task, image, settings)[0].data, result.data)


@pytest.mark.parametrize("name", TASKS)
def test_a_function_s_defaults_are_those_of_its_settings(name):
    settings_type = TASKS[name].settings_type
    _, *arguments = inspect.signature(getattr(tv, name)).parameters.values()
    own = {x.name: x.default for x in arguments if x.name not in ("callback", "separate_axis")}
    for argument, default in own.items():
        assert default is inspect.Parameter.empty or default == getattr(settings_type, argument)
