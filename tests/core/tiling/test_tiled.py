import pickle

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.regularisers import MODELS
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.core.tiling import layout, sampling
from napari_tv.core.tiling.tiled import TileRequest, plan_for
from tests.helpers import blocks, noisy, rms

VOLUME = (255 * blocks((20, 40, 330), 20 / 255)).astype(np.float32)


def worst(tiled, whole):
    return np.abs(tiled.compute() - whole.data).max()


@pytest.mark.parametrize("weight", [12, 60, "auto"])
def test_no_seams_in_a_volume(weight):
    assert (
        worst(
            tv.tiled("denoise", VOLUME, weight=weight, tile=(20, 40, 64)),
            tv.denoise(VOLUME, weight),
        )
        < 0.5
    )


@pytest.mark.parametrize("model", MODELS)
def test_every_model_with_colour_and_time(model):
    series = np.moveaxis(VOLUME[:6].reshape(2, 3, 40, 330), 1, -1)
    options = {"weight": 10, "model": model, "channel_axis": -1, "batch_axes": [0], "tol": 1e-4}
    assert (
        worst(tv.tiled("denoise", series, tile=100, **options), tv.denoise(series, **options)) < 0.5
    )


def test_the_kind_of_input_and_its_chunks_do_not_matter(tmp_path):
    np.save(tmp_path / "a.npy", VOLUME)
    sources = [
        da.from_array(VOLUME, (1, 40, 330)),
        da.from_array(VOLUME, (7, 13, 50)),
        zarr.create_array(tmp_path / "a.zarr", data=VOLUME, chunks=(1, 40, 100)),
        np.load(tmp_path / "a.npy", mmap_mode="r"),
    ]
    expected = tv.tiled("denoise", VOLUME, tile=(16, 30, 200)).compute()
    for source in sources:
        np.testing.assert_array_equal(
            lazy := tv.tiled("denoise", source, tile=(16, 30, 200)), expected
        )
    assert len(pickle.dumps(lazy)) < VOLUME.nbytes / 20


def test_a_large_image_is_not_read_whole():
    lazy = tv.tiled("denoise", da.random.default_rng(0).random((40_000, 40_000), chunks=1000))
    assert lazy.dtype == np.float64
    assert lazy[:50, :50].compute().std() < 0.1


def test_all_tiles_of_a_large_image_share_one_guide_scale(monkeypatch):
    monkeypatch.setattr(sampling, "_READ_WHOLE", 0)
    image = blocks((64, 256))
    guide = noisy(0 * image, np.geomspace(0.02, 0.5, 256))
    how = {"weight": 0.3, "model": "graph", "guide": guide}
    plan = plan_for(DENOISE, image, DENOISE.settings_for(image.shape, how), TileRequest(64))
    whole = tv.denoise(image, **how, guide_scale=plan.settings.each[0].guide_scale)
    assert worst(plan.graph(), whole) < 0.01


def test_deblurring(photo):
    psf = tv.psf.gaussian(1)
    image = noisy(ndimage.convolve(photo, psf), 3)[:60]
    assert rms(tv.tiled("deblur", image, psf=psf, tile=64), tv.deblur(image, psf, tol=1e-4)) < 0.2


def test_inpainting_finds_room_for_a_hole(photo):
    mask = np.zeros(photo.shape, bool)
    mask[50:78, 50:78] = mask[::9, ::2] = True
    lazy = tv.tiled(
        "inpaint", photo * ~mask, mask=da.from_array(mask, 50), model="rof2", tile=64, tol=1e-6
    )
    assert worst(lazy, tv.inpaint(photo, mask, model="rof2", tol=1e-6)) < 0.5
    np.testing.assert_array_equal(lazy.compute()[~mask], photo[~mask])


@pytest.mark.filterwarnings("ignore::napari_tv.InputWarning")
def test_nan_tiles_stay_nan_or_ask_for_a_halo():
    image = blocks((20, 400))
    image[:, 100:300] = np.nan
    np.testing.assert_array_equal(
        np.isnan(tv.tiled("denoise", image, weight=0.05, tile=32)), np.isnan(image)
    )
    with pytest.raises(tv.InputError, match="give halo="):
        tv.tiled("inpaint", image, mask="nan", tile=32).compute()


@given(st.lists(st.integers(1, 5000), min_size=1, max_size=3), st.integers(0, 40))
def test_automatic_tiles_fit_their_budget(shape, depth):
    tile, halo = layout.choose(
        Axes.of(tuple(shape), None, None, ()), "auto", [depth] * len(shape), 32, 2e8
    )
    assert 32 * np.prod(np.minimum(np.add(tile, np.multiply(2, halo)), shape)) <= 2e8


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        ("sharpen", {}, "choose from"),
        ("denoise", {"weight": -1}, "weight"),
        ("denoise", {"tile": (1, 2)}, "3 spatial axes"),
        ("deblur", {}, "psf is missing"),
        ("inpaint", {"mask": np.zeros((3, 3))}, "mask has shape"),
    ],
)
def test_bad_input_is_named_before_anything_is_computed(task, options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.tiled(task, VOLUME, **options)
