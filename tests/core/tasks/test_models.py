"""What sets each model apart."""

import numpy as np
import pytest

import napari_tv as tv
from tests import exact
from tests.helpers import blocks, noisy, rms


@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, np.transpose, np.rot90])
def test_tvdis_commutes_with_the_symmetries_of_the_grid(turn):
    image = blocks((18, 23))
    assert (
        rms(
            tv.denoise(turn(image), 0.05, model="tvdis"),
            turn(tv.denoise(image, 0.05, model="tvdis").data),
        )
        < 1e-4
    )


def test_the_printed_stencil_is_the_papers():
    image = blocks((12, 13))
    result = tv.denoise(image, 0.05, model="tvdis", stencil="printed", tol=1e-6)
    assert rms(result, exact.denoise(image, 0.05, "tvdis", stencil=exact.PRINTED)[0]) < 3e-4
    assert rms(result, tv.denoise(image, 0.05, model="tvdis", tol=1e-6)) > 1e-3


def test_tvdis_goes_plane_by_plane():
    volume = blocks((3, 12, 13))
    result = tv.denoise(volume, 0.05, model="tvdis", spacing=(5, 1, 1)).data
    np.testing.assert_array_equal(result[1], tv.denoise(volume[1], 0.05, model="tvdis"))
    with pytest.warns(tv.InputWarning, match="took them for square"):
        tv.denoise(volume, 0.05, model="tvdis", spacing=(1, 2, 1))
    with pytest.raises(tv.InputError, match="two spatial axes"):
        tv.denoise(volume[0, 0], 0.05, model="tvdis")


def test_tgv_is_best_on_a_ramp_with_a_step():
    clean = np.tile(np.linspace(0, 1, 64) + 0.5 * (np.arange(64) > 30), (48, 1))
    errors = {
        model: min(
            rms(tv.denoise(noisy(clean, 0.1), w, model=model), clean) for w in (0.07, 0.12, 0.2)
        )
        for model in ("tgv", "rof1", "rof2")
    }
    assert min(errors, key=errors.get) == "tgv"


@pytest.mark.parametrize("solver", ["auto", "coordinate"])
def test_grid_options_give_the_graph_they_describe(solver):
    image, guide = blocks((8, 9)), blocks((8, 9), 0.05, seed=1)
    regions = np.add.outer(np.arange(8), np.arange(9)) > 6
    pixels = np.argwhere(np.ones(image.shape))
    distance = np.linalg.norm(pixels[:, None] - pixels, axis=2)
    edges = np.argwhere(np.triu((distance > 0) & (distance < 1.5)))
    weights = np.exp(-((np.diff(guide.ravel()[edges])[:, 0] / 0.2) ** 2) / 2) / distance[*edges.T]
    weights *= ~np.diff(regions.ravel()[edges])[:, 0]
    options = {"diagonal": True, "guide": guide, "guide_scale": 0.2, "regions": regions}
    result = tv.denoise(image, 0.1, model="graph", solver=solver, tol=1e-7, **options)
    assert (
        rms(result.data.ravel(), exact.denoise_graph(image.ravel(), edges, 0.1, weights)[0]) < 3e-4
    )


def test_a_guide_helps_at_default_settings(photo):
    image = noisy(photo, 30)
    assert rms(tv.denoise(image, model="graph", guide=photo), photo) < 0.8 * rms(
        tv.denoise(image, model="graph"), photo
    )


def test_options_of_another_model_are_refused():
    with pytest.raises(tv.InputError, match="diagonal is for model 'graph'"):
        tv.denoise(np.eye(4), diagonal=True)
    with pytest.raises(tv.InputError, match=r"\(3, 3\).*\(4, 4\)"):
        tv.denoise(np.eye(4), model="graph", regions=np.eye(3))
