"""What users bring, and what must come of it."""

import dask.array as da
import numpy as np
import pytest

import napari_tv as tv
from napari_tv.core.regularisers import MODELS
from tests.helpers import blocks, noisy, rms

every_model = pytest.mark.parametrize("model", MODELS)


@every_model
@pytest.mark.parametrize(
    ("gain", "offset", "dtype"),
    [(1 / 255, 0, float), (16, 0, np.uint16), (1e-6, 0, np.float32), (1, 30000, np.uint16)],
)
def test_intensity_units_do_not_matter(photo, model, gain, offset, dtype):
    picture = noisy(photo[:96, :96], 15).clip(0, 255).astype(np.uint8)
    base = tv.denoise(picture, model=model)
    other = tv.denoise((picture * float(gain) + offset).astype(dtype), model=model)
    assert other.weight == pytest.approx(base.weight * gain, rel=1e-3)
    assert rms((other.data - offset) / gain, base) < 0.03


@pytest.mark.parametrize(("weight", "low"), [(0, 0), (1, 0.125), (4, 0.5)])
def test_a_step(weight, low):
    result = tv.denoise(np.repeat([0, 1], 8), weight, tol=1e-8)
    np.testing.assert_allclose(result, np.repeat([low, 1 - low], 8), atol=2e-4)


@pytest.mark.parametrize("model", [name for name in MODELS if MODELS[name].order == 2])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_tilted_plane_is_unchanged(model, dtype):
    plane = (np.add.outer(0.37 * np.arange(30), -0.11 * np.arange(40)) + 7).astype(dtype)
    np.testing.assert_allclose(tv.denoise(plane, 5, model=model), plane, atol=1e-5)


@every_model
@pytest.mark.parametrize("weight", ["auto", 0.3])
@pytest.mark.parametrize("shape", [(9, 8), (1, 1), (1, 30), (7, 1, 6), (2, 2)])
def test_constant_and_degenerate_images(model, weight, shape):
    for value in (0, 7.5):
        assert (tv.denoise(np.full(shape, value), weight, model=model).data == value).all()
    result = tv.denoise(blocks(shape), weight, model=model)
    assert result.converged
    assert result.data.shape == shape
    assert np.isfinite(result).all()


LAYOUTS = {
    "big-endian": lambda a: a.astype(">f4"),
    "big-endian integers": lambda a: a.astype(">u2"),
    "fortran": np.asfortranarray,
    "reversed": lambda a: a[::-1],
    "column": lambda a: a[:, 0],
    "float16": lambda a: a.astype(np.float16),
    "bool": lambda a: a > 100,
    "int64": lambda a: a.astype(np.int64),
    "list": lambda a: a.tolist(),
    "dask": lambda a: da.from_array(a, chunks=7),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_memory_layouts_and_types(layout):
    image = LAYOUTS[layout](np.round(200 * blocks((20, 24))).clip(0).astype(np.float32))
    plain = np.array(image, np.float64, order="C")
    result = tv.denoise(image, 0.4 if layout == "bool" else 20)
    assert result.data.dtype == (np.float64 if layout == "list" else np.float32)
    np.testing.assert_allclose(result, tv.denoise(plain, result.weight), atol=1e-3)
    np.testing.assert_array_equal(image, plain)


def test_a_read_only_memory_map(tmp_path):
    np.save(tmp_path / "image.npy", image := blocks((20, 24)))
    mapped = np.load(tmp_path / "image.npy", mmap_mode="r")
    np.testing.assert_array_equal(tv.denoise(mapped, 0.1), tv.denoise(image, 0.1))


def test_complex_parts_are_coupled_channels():
    parts = blocks((2, 12, 13))
    result = tv.denoise(parts[0] + 1j * parts[1], 0.1).data
    assert result.dtype == np.complex128
    np.testing.assert_allclose([result.real, result.imag], tv.denoise(parts, 0.1, channel_axis=0))


@every_model
@pytest.mark.parametrize("weight", ["auto", 0.08])
@pytest.mark.parametrize("masked", [False, True])
def test_missing_samples_do_not_spread(model, weight, masked):
    clean, image = blocks((40, 40), 0), blocks((40, 40))
    image[5], image[30, 30] = np.nan, np.inf
    missing = ~np.isfinite(image)
    given = np.ma.array(np.where(missing, 1e9, image), mask=missing) if masked else image
    result = tv.denoise(given, weight, model=model).data
    np.testing.assert_array_equal(np.isnan(result), missing)
    assert rms(result[~missing], clean[~missing]) < 0.07


@pytest.mark.parametrize(
    ("image", "arguments", "message"),
    [
        (np.full((4, 4), np.nan), {}, "no finite value"),
        (np.full((4, 4), np.nan), {"weight": 1}, "no finite value"),
        (np.zeros((0, 4)), {}, "empty"),
        ([["a", "b"]], {}, "strings"),
        ([[1, 2], [3]], {}, "differ in length"),
        (3.0, {}, "single number"),
        (np.eye(4), {"weight": -1}, "weight is -1"),
        (np.eye(4), {"weight": np.nan}, "weight is nan"),
        (np.eye(4), {"weight": "automatic"}, "'auto'"),
        (np.eye(4), {"model": "rofl"}, "choose from 'auto', 'rof1', 'rof2'"),
        (np.eye(4), {"solver": "magic"}, "'projection'"),
        (np.ones((3, 4, 5)), {"batch_axes": (0, -3)}, "repeats an axis"),
        (np.ones((3, 4, 5)), {"batch_axes": (0,), "channel_axis": 0}, "repeated"),
        (np.eye(4), {"channel_axis": 2}, "have 2 axes"),
        (np.eye(4), {"batch_axes": (0, 1)}, "no spatial axis"),
        (np.eye(4), {"spacing": (1, 1, 1)}, "2 spatial axes"),
        (np.eye(4), {"spacing": (1, 0)}, "spacing is 0"),
        (np.eye(4), {"workers": 0}, "workers"),
        (np.eye(4), {"max_iter": 2.5}, "max_iter"),
        (np.eye(4), {"callback": 3}, "callback"),
        ([1, np.nan, 3], {"weight": 1, "solver": "chambolle"}, "solver='auto'"),
        (np.broadcast_to(np.uint8(1), (10**6, 10**6)), {}, "GB of memory"),
    ],
)
def test_bad_input_is_named(image, arguments, message):
    with pytest.raises(tv.InputError, match=message):
        tv.denoise(image, **arguments)


def test_negative_values_are_kept():
    assert tv.denoise(np.repeat([-20.0, 500.0], 50), 5).data.min() < -19


@every_model
def test_no_colour_bleeds(model):
    red = np.zeros((16, 16, 3))
    red[..., 0] = blocks((16, 16))
    assert not tv.denoise(red, 0.1, model=model, channel_axis=-1).data[..., 1:].any()


def test_spacing():
    volume = blocks((10, 12, 14))
    thick = tv.denoise(volume, 0.1, spacing=(4, 1, 1)).data
    cubic = tv.denoise(volume, 0.1).data
    assert rms(np.diff(thick, axis=0)) > rms(np.diff(cubic, axis=0))
    np.testing.assert_array_equal(tv.denoise(volume, 0.1, spacing=(132, 33, 33)), thick)
    np.testing.assert_allclose(tv.denoise(volume.T, 0.1, spacing=(1, 1, 4)), thick.T, atol=1e-9)


@every_model
def test_nothing_leaks_across_time(model):
    series = blocks((3, 4, 12, 12))
    series[1] += 1000
    result = tv.denoise(series, 0.1, model=model, batch_axes=(0,)).data
    np.testing.assert_array_equal(result[2], tv.denoise(series[2], 0.1, model=model))


def test_a_frame_of_nan_stays_nan():
    series = blocks((2, 8, 8))
    series[0] = np.nan
    result = tv.denoise(series, batch_axes=(0,)).data
    np.testing.assert_array_equal(np.isnan(result), np.isnan(series))


def test_running_out_of_iterations():
    with pytest.warns(tv.ConvergenceWarning, match="max_iter"):
        result = tv.denoise(blocks((20, 20)), 0.2, max_iter=3)
    assert (result.converged, result.stop_reason, result.iterations) == (False, "max_iter", 3)
