import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

import napari_tv as tv
from napari_tv.core.operators.convolution import Convolution
from napari_tv.core.tasks.deblur import DEBLUR
from tests import exact
from tests.helpers import blocks, noisy, rms

SKEW = np.array([[0, 1, 0, 0], [1, 6, 2, 0], [0, 2, 1, 1]], float)
GAUSS = tv.psf.gaussian(1.5)


def seen(scene, psf, noise):
    """The truth and the picture of the middle of a scene."""
    inner = tuple(
        slice(k - 1 - k // 2, n - k // 2) for n, k in zip(scene.shape, psf.shape, strict=True)
    )
    return scene[inner], noisy(signal.fftconvolve(scene, psf / psf.sum(), "valid"), noise)


@pytest.mark.parametrize(
    ("model", "damping", "solver"),
    [
        ("j", 0, "auto"),
        ("j", 0.01, "auto"),
        ("j", 0, "fista"),
        ("j", 0.01, "fista"),
        ("rof1", 0, "auto"),
        ("rof1", 0, "nesterov"),
    ],
)
def test_matches_the_exact_minimiser(model, damping, solver):
    image = noisy(ndimage.convolve(blocks((13, 16), 0), SKEW / SKEW.sum(), mode="wrap"), 0.02)
    expected, minimum = exact.deblur_periodic(image, SKEW, 0.01, model, damping)
    options = {"model": model, "damping": damping, "boundary": "periodic", "solver": solver}
    tight = tv.deblur(
        image, SKEW, 0.01, tol=1e-4 if solver == "nesterov" else 1e-6, max_iter=10**5, **options
    )
    assert rms(tight, expected) < 2e-3
    usual = tv.deblur(image, SKEW, 0.01, max_iter=10**5, **options)
    assert -1e-6 < usual.history[-1].objective / minimum - 1 < 3e-3


@given(st.tuples(*[st.integers(1, 9)] * 4))
def test_the_blur_is_scipys_and_has_its_adjoint(sizes):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 1, sizes[0] + 8, sizes[1] + 8))
    psf = rng.random(sizes[2:])
    blur = Convolution(psf, x.shape[1:], float)
    np.testing.assert_allclose(blur.forward(x)[0], ndimage.convolve(x[0], psf, mode="wrap"))
    assert np.sum(blur.forward(x) * y) == pytest.approx(np.sum(x * blur.adjoint(y)))


@pytest.mark.parametrize("model", sorted(DEBLUR.models.keys() - {"good"}))
def test_defaults_sharpen_a_photograph(photo, model):
    truth, image = seen(photo[40:140, 60:160], GAUSS, 4)
    result = tv.deblur(image, GAUSS, model=model)
    assert result.converged
    assert tv.metrics.psnr(truth, result) > tv.metrics.psnr(truth, image) + 2
    np.testing.assert_array_equal(
        tv.deblur(image, GAUSS, **json.loads(json.dumps(result.parameters))), result
    )


@pytest.mark.parametrize(("model", "solver"), [("j", "fista"), ("rof1", "nesterov")])
def test_the_papers_solvers_agree_with_unknown_borders(model, solver):
    _, image = seen(blocks((20, 20), 0), SKEW, 0.02)
    results = [
        tv.deblur(image, SKEW, 0.01, model=model, solver=s, tol=2e-4, max_iter=10**5)
        for s in ("auto", solver)
    ]
    assert rms(*results) < 3e-3


@pytest.mark.parametrize(("gain", "offset"), [(1 / 255, 0), (1e-6, 0), (16, 30000)])
def test_intensity_units_do_not_matter(photo, gain, offset):
    _, image = seen(photo[:100, :100], GAUSS, 4)
    other = tv.deblur(image * gain + offset, 1000 * GAUSS).data
    assert rms((other - offset) / gain, tv.deblur(image, GAUSS)) < 0.05


def test_a_bright_bar_leaves_no_ghost_on_the_other_side():
    scene = np.zeros((60, 80))
    scene[:, :14] = 200
    _, image = seen(scene, GAUSS, 1)
    assert np.abs(tv.deblur(image, GAUSS).data[:, -12:].mean(axis=0)).max() < 1


def test_nothing_is_shifted_or_mirrored():
    truth, image = seen(blocks((33, 34), 0), SKEW, 0.001)
    assert truth.shape == (31, 31)
    assert rms(tv.deblur(image, SKEW), truth) < 0.01


def test_volume_colour_and_batch():
    psf = tv.psf.gaussian((0.6, 1, 1))
    truth, image = seen(blocks((16, 30, 30), 0), psf, 0.01)
    stack = np.stack([np.stack([image, 0 * image], -1), np.stack([image + 100] * 2, -1)])
    result = tv.deblur(stack, psf, spacing=(2, 1, 1), channel_axis=-1, batch_axes=[0]).data
    assert rms(result[0, ..., 0], truth) < 0.7 * rms(image, truth)
    assert np.abs(result[0, ..., 1]).max() < 1e-9


@pytest.mark.parametrize("model", ["j", "rof1", "tgv"])
def test_nonnegative(model):
    truth, image = seen(np.pad(np.ones((6, 6)), 15), GAUSS, 0.02)
    free, bounded = (
        tv.deblur(image, GAUSS, 2e-4, model=model, nonnegative=b).data for b in (False, True)
    )
    assert free.min() < 0 <= bounded.min()
    assert rms(bounded, truth) < rms(free.clip(0), truth)


def test_missing_samples_do_not_spread(photo):
    truth, image = seen(photo[:100, :100], GAUSS, 2)
    image[30], image[5, 5] = np.nan, np.inf
    result, known = tv.deblur(image, GAUSS).data, np.isfinite(image)
    np.testing.assert_array_equal(np.isfinite(result), known)
    assert rms(result[known], truth[known]) < rms(image[known], truth[known])


@pytest.mark.filterwarnings("ignore::napari_tv.InputWarning")
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (5, 4), (1, 20, 20)])
def test_degenerate_images(shape):
    assert (tv.deblur(np.full(shape, 3), GAUSS).data == 3).all()
    result = tv.deblur(blocks(shape), GAUSS)
    assert result.data.shape == shape
    assert np.isfinite(result).all()


@pytest.mark.parametrize(
    ("psf", "options", "message"),
    [
        (np.zeros((3, 3)), {}, "all zeros"),
        (-GAUSS, {}, "negative sum"),
        (GAUSS * np.nan, {}, "NaN"),
        (np.ones((3, 3, 3)), {}, "2 spatial axes"),
        (GAUSS, {"boundary": "mirror"}, "'periodic'"),
        (GAUSS, {"model": "rof1", "damping": 0.1}, "for model 'j'"),
        (GAUSS, {"model": "rof1", "solver": "fista"}, "'nesterov'"),
        (GAUSS, {"solver": "fista", "nonnegative": True}, "nonnegative"),
    ],
)
def test_bad_input_is_named(psf, options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.deblur(blocks((20, 20)), psf, **options)
