import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import napari_tv as tv
from tests import exact
from tests.helpers import blocks, noisy, rms

both = pytest.mark.parametrize("solver", ["auto", "coordinate"])


def chain(count):
    return np.stack([np.arange(count - 1), np.arange(1, count)], axis=1)


@both
@given(seed=st.integers(0, 999), vertices=st.integers(2, 30), count=st.integers(1, 80))
def test_random_graphs_with_loops_repeats_and_components(solver, seed, vertices, count):
    rng = np.random.default_rng(seed)
    values, weights = rng.random(vertices), rng.random(count)
    edges = rng.integers(0, vertices, (count, 2))
    expected, _ = exact.denoise_graph(values, edges, 0.1, weights)
    result = tv.denoise_graph(values, edges, 0.1, edge_weights=weights, solver=solver, tol=1e-7)
    assert rms(result, expected) < 3e-4
    assert result.gap <= 1e-7


@both
def test_one_edge(solver):
    result = tv.denoise_graph([0, 1, 5], [(0, 1)], 0.1, edge_weights=[2], solver=solver, tol=1e-9)
    np.testing.assert_allclose(result, [0.2, 0.8, 5], atol=1e-4)


@both
def test_vectors_are_coupled(solver):
    values = blocks((30, 3))
    result = tv.denoise_graph(values, chain(30), 0.2, solver=solver, tol=1e-7)
    assert rms(result, exact.denoise(values, 0.2, "graph", channel_axis=1)[0]) < 3e-4


@pytest.mark.parametrize("form", [lambda a: a, lambda a: a.T.tocsc(), lambda a: (a + a.T).tolil()])
def test_a_sparse_matrix_counts_each_pair_once(form):
    values, weights = blocks((20,)), np.linspace(0.5, 2, 19)
    matrix = form(sparse.coo_matrix((weights, chain(20).T), (20, 20)))
    expected = tv.denoise_graph(values, chain(20), 0.1, edge_weights=weights)
    np.testing.assert_array_equal(tv.denoise_graph(values, matrix, 0.1), expected)


def test_a_hub():
    values = np.random.default_rng(0).normal(size=100_001)
    edges = chain(len(values)) * [0, 1]
    result = tv.denoise_graph(values, edges, 0.5, tol=1e-5).data
    assert rms(result[1:], values[1:] - np.clip(values[1:] - result[0], -0.5, 0.5)) < 2e-3
    assert abs(result[0]) < 0.02


@both
def test_workers_do_not_change_the_result(solver):
    values = blocks((150_000,))
    one, two = (
        tv.denoise_graph(values, chain(len(values)), 0.1, solver=solver, workers=n) for n in (1, 2)
    )
    np.testing.assert_array_equal(one, two)


def test_the_automatic_weight_and_missing_values():
    clean = np.repeat([0.0, 300, 100, 200], 200)
    values = noisy(clean, 30)
    values[50] = np.nan
    result = tv.denoise_graph(values, chain(800)).data
    assert np.flatnonzero(np.isnan(result)).tolist() == [50]
    assert rms(np.delete(result - clean, 50)) < 9


def test_no_edges():
    np.testing.assert_array_equal(tv.denoise_graph([1, 2, 3], []), [1, 2, 3])


@pytest.mark.parametrize(
    ("edges", "weights", "message"),
    [
        ([(0, 1), (1, 3)], None, r"edge 1 is \(1, 3\)"),
        ([(0, -1)], None, r"edge 0 is \(0, -1\)"),
        ([(0, 1.5)], None, "whole numbers"),
        ([(0, 1), (1, 2)], [1, -2], r"edge 1, \(1, 2\), has weight -2"),
        ([(0, 1)], [1, 2], "each of the 1 edges"),
        ([(0, 1, 2)], None, r"\(m, 2\)"),
        (sparse.eye(4), None, "square adjacency"),
        (-sparse.eye(3, k=1), None, "has weight -1"),
    ],
)
def test_bad_edges_are_named(edges, weights, message):
    with pytest.raises(tv.InputError, match=message):
        tv.denoise_graph([0, 1, 2], edges, 1, edge_weights=weights)


def test_a_large_graph_in_random_order_gives_the_same_values():
    count = 150_000
    values, place = (
        noisy(np.arange(count) // 50 % 2, 0.2),
        np.random.default_rng(0).permutation(count),
    )
    scattered = tv.denoise_graph(values[np.argsort(place)], place[chain(count)], 0.1)
    np.testing.assert_allclose(
        scattered.data[place], tv.denoise_graph(values, chain(count), 0.1), atol=1e-4
    )
