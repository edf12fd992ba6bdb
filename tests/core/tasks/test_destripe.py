import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

import napari_tv as tv
from fitting.stripes import lessons
from napari_tv.core.operators.stripes import Stripe, Stripes
from napari_tv.core.selection import learned, stripes
from napari_tv.core.selection.ridges import angle_between
from tests import exact, striped
from tests.helpers import blocks, rms

shapes = st.tuples(st.integers(2, 130), st.integers(2, 40))
kinds = st.builds(Stripe, st.floats(-180, 360), st.floats(1, 500), st.floats(0, 4))


def coefficients(basis, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, 1, *basis.gradient_bound.shape))
    return parts[0] + 1j * parts[1]


@given(kinds, shapes)
def test_the_adjoint_and_the_curvature(stripe, shape):
    basis, image = Stripes(stripe, shape, float), blocks((1, *shape))
    own = coefficients(basis)
    lines = basis.forward(own)
    assert np.vdot(lines, image) == pytest.approx(np.vdot(own, basis.adjoint(image)).real, abs=1e-9)
    roughness = sum(np.sum(np.diff(lines, axis=axis) ** 2) for axis in (1, 2))
    assert roughness <= np.sum(basis.gradient_bound * abs(own) ** 2) + 1e-12


@pytest.mark.parametrize("angle", [90, 20, 112])
def test_the_exact_minimiser(angle):
    shape, stripe = (14, 16), Stripe(angle, 30, 1)
    image = blocks(shape) + 0.2 * striped.stripes(shape, angle)
    image[3, 4] = np.nan
    basis = Stripes(stripe, shape, float)
    units = np.eye(basis.gradient_bound.size).reshape(-1, *basis.gradient_bound.shape)
    matrix = basis.forward(np.concatenate([units, 1j * units])).reshape(-1, image.size).T
    own, gaps = cp.Variable(matrix.shape[1]), np.isnan(image).ravel()
    u = np.nan_to_num(image).ravel() - matrix @ own
    steps = [cp.multiply(abs(d) @ gaps == 0, d @ u) for d in exact.gradient(shape)]
    objective = cp.sum_squares(own) / 2 + 0.8 * cp.sum(cp.norm(cp.vstack(steps), axis=0))
    least = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    result = tv.destripe(image, 0.8, **stripe._asdict(), kind="added", tol=1e-5)
    assert rms((result.data.ravel() - u.value)[~gaps]) < 2e-3
    assert 0 <= result.history[-1].objective / least - 1 + 1e-7 <= result.gap + 2e-7
    assert np.isnan(result.data).sum() == 1


@pytest.mark.parametrize(("angle", "length"), [(90, None), (0, 60), (104.3, 50), (31, None)])
def test_the_first_click(photo, angle, length):
    image = photo + 12 * striped.stripes(photo.shape, angle, length, 0.6)
    result = tv.destripe(image)
    assert angle_between(result.parameters["angle"], angle) < 0.5
    assert result.parameters["kind"] == "added"
    assert tv.metrics.psnr(photo, result) > tv.metrics.psnr(photo, image) + 4
    assert "Remove stripes" in " ".join(tv.denoise(image).notes)
    np.testing.assert_array_equal(tv.destripe(image, **result.parameters, workers=1), result)
    np.testing.assert_allclose(tv.destripe(64 * image).data / 64, result, atol=0.05)


def test_shadows_and_padding(photo):
    truth = photo + 10
    image = truth * np.exp(0.15 * striped.stripes(photo.shape, 90, 120, 0.7))
    image[:, :20] = 0
    result, added = tv.destripe(image), tv.destripe(image, kind="added")
    assert result.parameters["kind"] == "shadows"
    assert not result.data[:, :20].any()
    errors = [rms((x - truth)[:, 20:]) for x in (result.data, added.data, image)]
    assert errors == sorted(errors)


@pytest.mark.parametrize("name", ["camera", "brick", "cell", "grass", "page", "horse"])
def test_an_image_without_stripes_stays(name):
    result = tv.destripe(image := getattr(data, name)())
    np.testing.assert_array_equal(result, image)
    assert [x.kind for x in result.findings][:1] == ["no_stripes"]


def test_stacks_channels_and_tiles(photo):
    planes = [
        photo + 10 * striped.stripes(photo.shape, x, 40, seed=k)
        for k, x in enumerate((90, 90, 0, 0))
    ]
    stack = np.reshape(planes, (2, 2, *photo.shape))
    result = tv.destripe(stack, separate_axis=0)
    assert result.parameters["angle"] == [90, 0]
    np.testing.assert_array_equal(result.data[1], tv.destripe(stack[1]))
    tiles = tv.tiled("destripe", stack, separate_axis=0, tile=96).compute()
    assert rms(tiles - result.data) < 0.5
    colour = tv.destripe(np.moveaxis(stack[0], 0, -1), channel_axis=-1).data
    assert rms(colour - photo[..., None]) < 8


@pytest.mark.parametrize(
    "image", [np.zeros((40, 40)), np.eye(3), np.ones((1, 50)), 1j * np.eye(30)]
)
def test_odd_images_come_back(image):
    np.testing.assert_allclose(tv.destripe(image).data, image, atol=1 * (image.dtype.kind == "c"))


def test_bad_input_is_named():
    for image, keywords, words in (
        (np.ones(9), {}, "two spatial axes"),
        (np.full((30, 30), np.nan), {}, "no finite value"),
        (-np.ones((30, 30)), {"kind": "shadows", "angle": 0}, "positive"),
        (np.eye(30), {"length": 0}, "above 0"),
    ):
        with pytest.raises(tv.InputError, match=words):
            tv.destripe(image, **keywords)


def test_the_shipped_network_tells_stripes_in_examples_it_has_not_seen():
    features, truth, _ = zip(
        *(x for seed in range(20000, 20030) for x in lessons(seed)), strict=True
    )
    logits = stripes.network(learned.load_layers(stripes.FILE), np.array(features)).mean(axis=0)[
        :, 0
    ]
    assert np.mean((logits > 0) == truth) > 0.93
