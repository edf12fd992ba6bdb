"""Denoising against exact minimisers."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import napari_tv as tv
from napari_tv.core.regularisers import MODELS
from napari_tv.core.tasks.denoise import DENOISE
from tests import exact
from tests.helpers import blocks, rms

CASES = {
    "line": ((40,), {}),
    "plane": ((13, 16), {}),
    "volume": ((5, 7, 6), {"spacing": (2.5, 1, 1)}),
    "colour": ((9, 10, 3), {"channel_axis": 2}),
    "four axes": ((3, 4, 3, 4), {}),
}
RUNS = [
    (name, solver, case)
    for name, model in MODELS.items()
    for solver in ("auto", *DENOISE.solvers({"model": name}))
    for case in (("plane", "colour") if model.planar else CASES)
]


@pytest.mark.parametrize(("model", "solver", "case"), RUNS)
def test_matches_the_exact_minimiser(model, solver, case):
    shape, axes = CASES[case]
    image = blocks(shape)
    expected, minimum = exact.denoise(image, 0.08, model, **axes)
    result = tv.denoise(image, 0.08, model=model, solver=solver, tol=2e-6, **axes)
    assert result.converged
    assert rms(result, expected) < 3e-4
    assert result.history[-1].objective == pytest.approx(minimum, rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("weight", "tol"), [(0.02, 1e-3), (0.1, 1e-2), (0.1, 1e-4), (1, 1e-3)])
def test_the_gap_never_understates_the_error(model, dtype, weight, tol):
    image = blocks((14, 15)).astype(dtype)
    expected, minimum = exact.denoise(image.astype(float), weight, model)
    result = tv.denoise(image, weight, model=model, tol=tol)
    objective = result.history[-1].objective
    assert -1e-6 <= 1 - minimum / objective <= min(result.gap, tol) + 1e-7
    assert np.sum((result.data - expected) ** 2) / 2 <= result.gap * objective + 1e-8


def test_the_reported_objective_is_that_of_the_result():
    image = 300 * blocks((30, 31)) + 1000
    result = tv.denoise(image, 25)
    slopes = [matrix @ result.data.ravel() for matrix in exact.gradient(image.shape)]
    objective = np.sum((result.data - image) ** 2) / 2 + 25 * np.hypot(*slopes).sum()
    assert result.history[-1].objective == pytest.approx(objective)
    assert result.gap <= 1e-3


@pytest.mark.parametrize("model", MODELS)
def test_workers_do_not_change_the_result(model):
    image = blocks((330, 310)).astype(np.float32)
    one, three = (tv.denoise(image, 0.06, model=model, workers=n) for n in (1, 3))
    assert one.iterations == three.iterations
    np.testing.assert_allclose(one, three, atol=1e-5)


def test_parameters_are_json_and_reproduce_the_result():
    image = blocks((3, 20, 22, 3))
    result = tv.denoise(image, model="rof2", channel_axis=-1, batch_axes=[0], spacing=(2, 1))
    again = tv.denoise(image, **json.loads(json.dumps(result.parameters)))
    np.testing.assert_array_equal(again, result)


def test_a_callback_sees_progress_and_can_stop():
    image, seen = blocks((40, 40)), []

    def watch(progress):
        seen.append((progress.iteration, progress.data))
        return len(seen) == 2

    with pytest.warns(tv.ConvergenceWarning, match="cancelled"):
        result = tv.denoise(image, 0.5, tol=1e-9, callback=watch)
    assert (result.stop_reason, result.iterations) == ("cancelled", seen[1][0])
    np.testing.assert_array_equal(result, seen[1][1])
    assert rms(seen[0][1], result) > 0


@given(
    arrays(np.float32, array_shapes(max_dims=3, max_side=7), elements=st.integers(-50, 500)),
    st.floats(0.01, 1e4),
)
def test_rof1_keeps_the_mean_and_the_range(image, weight):
    result = tv.denoise(image, weight, tol=1e-6)
    assert result.converged
    assert result.data.mean() == pytest.approx(image.mean(), abs=1e-3)
    assert image.min() - 0.1 <= result.data.min() <= result.data.max() <= image.max() + 0.1
