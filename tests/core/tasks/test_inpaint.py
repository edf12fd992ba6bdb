from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_tv as tv
from napari_tv.core.problem import denoising
from napari_tv.core.regularisers import MODELS, stencil_of
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.solvers.driver import Run
from napari_tv.core.solvers.papers.decomposition import ParallelScheme, SequentialScheme
from napari_tv.core.solvers.papers.subdomains import Layout, partition_of_unity
from napari_tv.core.solvers.solver import Control
from tests import exact
from tests.exact import centred_fft
from tests.helpers import blocks, rms

IMAGE = blocks((18, 18), 0.03)
MASK = np.random.default_rng(0).random(IMAGE.shape) < 0.2
MASK[5:13, 4:14] = True  # it straddles the borders of 4 and of 9 subdomains
may_stall = pytest.mark.filterwarnings("ignore::napari_tv.ConvergenceWarning")


def energy(u, image, mask, weight):
    tv_norm = np.linalg.norm([d @ u.ravel() for d in exact.gradient(u.shape)], axis=0).sum()
    return np.sum((u - image)[~mask] ** 2) / 2 + (weight or 1) * tv_norm


@pytest.mark.parametrize("weight", [0, 0.05])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_reaches_the_minimum(model, weight):
    _, minimum = exact.inpaint(IMAGE, MASK, weight, model)
    result = tv.inpaint(IMAGE, MASK, weight, model=model)
    assert -1e-6 < result.history[-1].objective / minimum - 1 < 1e-3
    assert np.array_equal(result.data[~MASK], IMAGE[~MASK]) == (weight == 0)


@pytest.mark.parametrize("subdomains", [1, 4, 9])
def test_subdomains_do_not_change_the_default(subdomains):
    result = tv.inpaint(IMAGE, MASK, subdomains=subdomains).data
    assert energy(result, IMAGE, MASK, 0) < 1.001 * exact.inpaint(IMAGE, MASK, 0)[1]
    large, holes = np.tile(IMAGE, (20, 20)), np.tile(MASK, (20, 20))
    np.testing.assert_allclose(
        tv.inpaint(large, holes, subdomains=subdomains), tv.inpaint(large, holes), atol=1e-9
    )


@may_stall
@pytest.mark.parametrize("solver", ["sequential", "parallel"])
@pytest.mark.parametrize("overlap", [0, 4])
@pytest.mark.parametrize(
    ("shape", "weight"), [((40,), 0.05), ((14, 14), 0.05), ((14, 14), 0), ((6, 7, 6), 0.05)]
)
def test_the_papers_schemes_descend_and_tell_the_truth(solver, overlap, shape, weight):
    image, mask = blocks(shape, 0.03), blocks(shape, 0.2, seed=1) > 0.65
    seen = []
    result = tv.inpaint(
        image,
        mask,
        weight,
        solver=solver,
        overlap=overlap,
        subdomains=4,
        max_iter=150,
        callback=lambda progress: seen.append(energy(progress.data, image, mask, weight)),
    )
    assert (np.diff(seen) <= 1e-12).all()
    excess = 1 - exact.inpaint(image, mask, weight)[1] / seen[-1]
    assert excess < (1e-3 if result.converged else 0.05)


@pytest.mark.parametrize("scheme", [SequentialScheme, ParallelScheme])
def test_a_stall_is_reported(scheme):
    stencil, ones = stencil_of(MODELS["rof1"], (1.0,)), np.ones((1, 12))
    layout = Layout(2, 4)
    assert layout.boxes((12,)) == [(slice(0, 8),), (slice(4, 12),)]
    problem = replace(denoising(ones, StencilPenalty(stencil, 10)), start=0 * ones)
    control = Control(1e-3, subdomains=2, overlap=4)
    solver, run = scheme(problem, control), Run(control, np.empty((1, 12)), 1)
    run.drive(solver, 0, lambda u: np.copyto(run.out, u), 1)
    with pytest.warns(tv.ConvergenceWarning, match="stalled"):
        assert run.result({"weight": 10}).stop_reason == "stalled"
    assert np.abs(run.out).max() < 1e-6


@given(st.lists(st.integers(12, 30), min_size=1, max_size=3), st.integers(1, 12), st.integers(0, 9))
def test_the_partition_of_unity(shape, count, overlap):
    boxes, total = Layout(count, overlap).boxes(shape), np.zeros(shape)
    assert len(boxes) == count
    for box, share in zip(boxes, partition_of_unity(boxes, shape), strict=True):
        total[box] += share
    np.testing.assert_allclose(total, 1)


@may_stall
@pytest.mark.parametrize("solver", ["sequential", "parallel"])
def test_a_phantom_from_partial_fourier_data(solver):
    phantom, mask = np.pad(np.ones((14, 10)), [(9, 9), (11, 11)]), tv.sampling_mask((32, 32), 0.3)
    options = {"model": "rof1", "wavelet_weight": 0, "subdomains": 4, "max_iter": 120}
    result = tv.reconstruct(centred_fft(phantom), mask, 0.01, solver=solver, **options)
    assert (np.diff([record.objective for record in result.history]) <= 1e-12).all()
    assert rms(result, phantom) < 0.02


def test_separate_holes_are_solved_apart():
    image = np.tile(np.linspace(0, 100, 900, dtype=np.float32), (700, 1))
    mask = np.zeros(image.shape, np.uint8)
    mask[10:14, 20:90] = mask[600:650, 800:803] = 255
    damaged = np.where(mask, 1e9, image)
    damaged[350, 400] = np.nan
    result = tv.inpaint(damaged, mask, model="rof2")
    assert {record.part for record in result.history} == {0, 1, 2}
    np.testing.assert_allclose(result, image, atol=0.05)


def test_colour_batch_spacing_and_integers():
    stack = (200 * blocks((2, 6, 12, 12, 3), 0)).astype(np.uint8)
    mask = blocks((6, 12, 12), 1) > 1.5
    result = tv.inpaint(
        stack * ~mask[..., None], mask, channel_axis=-1, batch_axes=[0], spacing=(2, 1, 1)
    ).data
    np.testing.assert_array_equal(result[:, ~mask], stack[:, ~mask])
    assert rms(result, stack) < 4


def test_a_large_hole_in_a_cartoon():
    cartoon, mask = np.zeros((200, 200)), np.zeros((200, 200), bool)
    cartoon[:, 93:], mask[20:180, 10:190] = 1, True
    assert rms(tv.inpaint(cartoon * ~mask, mask), cartoon) < 0.08


def test_empty_full_and_misshapen_masks():
    np.testing.assert_array_equal(tv.inpaint(IMAGE, MASK & False), IMAGE)
    np.testing.assert_array_equal(
        tv.inpaint(np.where(MASK, np.nan, 3), MASK), np.full(MASK.shape, 3)
    )
    with pytest.raises(tv.InputError, match="nothing to fill it from"):
        tv.inpaint(IMAGE, MASK | True)
    with pytest.raises(tv.InputError, match=r"\(17, 18\).*\(18, 18\)"):
        tv.inpaint(IMAGE, MASK[1:])
    with pytest.raises(tv.InputError, match="solver"):
        tv.inpaint(IMAGE, MASK, model="tgv", solver="parallel")
