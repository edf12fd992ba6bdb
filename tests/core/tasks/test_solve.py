"""`tv.solve`, with operators of the user's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import napari_tv as tv
from napari_tv.core.arrays.products import dot
from napari_tv.core.operators.matrix import Matrix
from napari_tv.core.regularisers import MODELS
from tests import exact
from tests.helpers import blocks, noisy, rms

SHAPE = (12, 14)
SPARSE = sparse.random(110, 168, density=0.06, format="csr", random_state=0)
DATA = noisy(SPARSE @ blocks(SHAPE, 0).ravel(), 0.05)


@pytest.mark.parametrize("model", MODELS)
def test_matches_the_exact_minimiser(model):
    expected, minimum = exact.solve(SPARSE, DATA, SHAPE, 0.05, model)
    result = tv.solve(SPARSE, DATA, 0.05, shape=SHAPE, model=model)
    assert result.converged
    assert rms(result, expected) < 2e-3
    assert result.history[-1].objective == pytest.approx(minimum, rel=3e-3)


def test_with_a_floor_and_a_spacing():
    data, how = DATA - 1.5, {"spacing": (3, 1), "nonnegative": True}
    expected, _ = exact.solve(SPARSE, data, SHAPE, 0.05, "rof1", **how)
    result = tv.solve(
        SPARSE, data, 0.05, shape=SHAPE, tol=1e-5, **how
    )  # the floor's misfit dominates
    assert result.data.min() == 0
    assert rms(result, expected) < 2e-3
    np.testing.assert_array_equal(tv.solve(SPARSE, data, **result.parameters), result)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", [(20, 24), (3, 9, 10)])
def test_the_identity_denoises(model, shape):
    image = blocks(shape)
    result = tv.solve(sparse.identity(image.size), image, 0.1, shape=shape, model=model)
    assert rms(result, tv.denoise(image, 0.1, model=model)) < 2e-3


def test_a_complex_operator_reconstructs():
    kspace, mask = exact.centred_fft(blocks(SHAPE) * 1j**0.3), blocks(SHAPE, 1) > 0
    fourier = np.array([exact.centred_fft(e.reshape(SHAPE))[mask] for e in np.eye(168)]).T
    expected, _ = exact.reconstruct(kspace, mask, 0.05, "rof1")
    assert rms(tv.solve(fourier, kspace[mask], 0.05, shape=SHAPE), expected) < 2e-3


@pytest.mark.parametrize(("gain", "unit"), [(1e-6, 1), (1e5, 1), (1, 1e-6), (3, 1e4)])
def test_units_do_not_matter(gain, unit):
    scaled = tv.solve(gain * SPARSE, gain * unit * DATA, 0.05 * gain**2 * unit, shape=SHAPE)
    assert rms(scaled.data / unit, tv.solve(SPARSE, DATA, 0.05, shape=SHAPE)) < 1e-6


def test_missing_data_are_left_out():
    gappy = np.where(kept := np.arange(110) % 7 > 0, DATA, np.nan).astype("f4")
    result = tv.solve(SPARSE, gappy.reshape(10, 11), 0.05, shape=SHAPE)
    assert result.data.dtype == np.float32
    assert rms(result, exact.solve(SPARSE[kept], DATA[kept], SHAPE, 0.05, "rof1")[0]) < 2e-3


@pytest.mark.parametrize("level", [0, 5])
def test_a_constant_scene_comes_back(level):
    result = tv.solve(SPARSE, SPARSE @ np.full(168, float(level)), 0.05, shape=SHAPE)
    assert result.converged
    np.testing.assert_allclose(result, level, atol=1e-3)


def test_with_a_tiny_weight_it_is_least_squares():
    matrix, data = np.split(np.random.default_rng(0).normal(size=(40, 21)), [20], axis=1)
    result = tv.solve(matrix, data, 1e-3, shape=(4, 5), tol=1e-6)
    assert rms(result.data.ravel(), np.linalg.lstsq(matrix, data)[0].ravel()) < 1e-3


def test_an_operator_may_write_into_its_argument():
    def doubled(x):
        x *= 2
        return x

    image = blocks(SHAPE)
    result = tv.solve(
        LinearOperator((168, 168), doubled, doubled, dtype=float), 2 * image, 0.4, shape=SHAPE
    )
    assert rms(result, tv.denoise(image, 0.1)) < 2e-3


@given(
    st.integers(1, 30),
    st.integers(1, 6),
    st.integers(1, 6),
    st.sampled_from([1, 1j]),
    st.booleans(),
)
def test_the_norm_and_the_adjoint(rows, height, width, unit, real):
    rng = np.random.default_rng(0)
    entries = rng.normal(size=(rows, height * width)) + unit * rng.random((rows, height * width))
    matrix = Matrix(entries, (height, width), np.zeros(rows), real=real)
    image = rng.normal(size=(1 if matrix.real else 2, height, width))
    dual = rng.normal(size=rows) * (1 + unit)
    assert dot(matrix.forward(image), dual) == pytest.approx(dot(image, matrix.adjoint(dual)))
    as_seen = np.vstack([entries.real, entries.imag]) if real else entries
    assert 1 <= matrix.norm / np.linalg.norm(as_seen, 2) < 1.02


def given_as(rmatvec, matvec=SPARSE.dot):
    return LinearOperator(SPARSE.shape, matvec, rmatvec, dtype=float)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"operator": given_as(None)}, "no adjoint"),
        ({"operator": given_as(lambda y: SPARSE.T @ y / 4)}, "not the adjoint.*multiply it by 4"),
        ({"operator": given_as(lambda y: SPARSE.T @ y[::-1])}, "not the adjoint.*exact transpose"),
        ({"operator": given_as(SPARSE.T.dot, lambda x: x)}, "must turn 168 values into 110"),
        ({"operator": SPARSE.T}, r"\(168, 110\).*need \(110, 168\)"),
        ({"operator": 0 * SPARSE}, "all zeros"),
        ({"operator": np.nan * SPARSE}, "NaN"),
        ({"operator": SPARSE.dot}, "LinearOperator"),
        ({"shape": (12, 15)}, r"need \(110, 180\)"),
        ({"shape": (12.5, 14)}, "shape is 12.5"),
        ({"data": np.nan * DATA}, "data has no finite value"),
        ({"weight": "auto"}, "weight"),
        ({"weight": 0}, "plain least squares.*lsqr"),
        ({"operator": (SPARSE.dot, SPARSE.T.dot)}, "LinearOperator"),
        ({"model": "j"}, "choose from 'rof1'"),
        ({"spacing": [1]}, "spacing"),
    ],
)
def test_a_wrong_argument_is_named(changes, message):
    arguments = {"operator": SPARSE, "data": DATA, "weight": 0.05, "shape": SHAPE} | changes
    with pytest.raises(tv.InputError, match=message):
        tv.solve(**arguments)
