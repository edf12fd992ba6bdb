import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_tv.core.regularisers import MODELS, stencil_of
from napari_tv.core.stencils import steps, tiling
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.operator import StencilOperator
from tests import exact
from tests.helpers import blocks

shapes = st.lists(st.integers(1, 6), min_size=1, max_size=4).map(tuple)


@pytest.mark.parametrize("name", MODELS)
@given(shape=shapes, periodic=st.booleans(), channels=st.integers(1, 2))
def test_adjoint_and_norm_bound(name, shape, periodic, channels):
    shape = (*shape, 3)[:2] if MODELS[name].planar else shape
    stencil = stencil_of(MODELS[name], (1.0, 1.0, 2.5, 1.5)[: len(shape)])
    operator = StencilOperator(stencil, shape, channels, np.float64, periodic=periodic)
    view, rng = operator.grid.view, np.random.default_rng(0)
    x, y = operator.primal(), operator.dual()
    view(x)[...] = rng.normal(size=view(x).shape)
    view(y)[...] = rng.normal(size=view(y).shape)
    y *= operator.exists[:-1, None]
    forward = view(operator.forward(x))
    assert np.sum(forward * view(y)) == pytest.approx(np.sum(view(x) * view(operator.adjoint(y))))
    assert np.sum(forward**2) <= stencil.bound * np.sum(view(x) ** 2) + 1e-9


@pytest.mark.parametrize(("name", "matrices"), [("rof1", exact.gradient), ("rof2", exact.hessian)])
def test_rows_are_the_explicit_matrices(name, matrices):
    image, spacing = blocks((4, 6, 5)), (3.0, 1.0, 1.5)
    operator = StencilOperator(stencil_of(MODELS[name], spacing), image.shape, 1, np.float64)
    x = operator.primal()
    operator.grid.view(x)[...] = image
    found = operator.grid.view(operator.forward(x)).reshape(-1, image.size)
    expected = [matrix @ image.ravel() for matrix in matrices(image.shape, spacing)]
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("shape", [(90_000,), (400, 300), (40, 130, 140), (20, 17_000)])
def test_tiles_and_bands_equal_plain_sweeps(name, shape):
    if MODELS[name].planar and len(shape) != 2:
        shape = (301, 299)
    stencil = stencil_of(MODELS[name], (1.0,) * len(shape))
    rows = steps.relaxed(stencil, 9, 0.2, 1.0)
    tiled, plain = (
        Engine(StencilOperator(stencil, shape, 1, np.float32, workers=n), 0.1, blocks(shape)[None])
        for n in (3, 1)
    )
    tiled.iterate(rows)
    for row in rows:
        plain.half_step(row, dual=name == "tvdis")  # whose dual fields lead
        plain.half_step(row, dual=name != "tvdis")
    np.testing.assert_allclose(tiled.x, plain.x, atol=1e-5)


@given(st.integers(1, 60), st.integers(1, 8), st.integers(1, 5), st.sampled_from([-1, 1, 7]))
def test_a_plan_visits_each_sample_once_per_half_step(count, iterations, bands, skew):
    rows = tiling.Rows(3, 20 * count - 4, 20, skew)
    visits = np.zeros((2 * iterations, 3 + rows.size), int)
    narrowing, wedges = tiling.plan(rows, iterations, bands)
    for half, start, stop in np.concatenate(narrowing + wedges):
        visits[half, start:stop] += 1
    assert (visits[:, 3:] == 1).all()
    assert not visits[:, :3].any()
