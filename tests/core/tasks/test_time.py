"""Denoising the frames of a series together."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.core.regularisers import MODELS
from napari_tv.core.series.components import Components
from napari_tv.io.images import read_image
from tests import exact, movies
from tests.helpers import blocks, noisy, rms

STILL = movies.drifting(movies.specimen(96), 24, 0)
DRIFTING = movies.drifting(movies.specimen(96), 24, 0.25)
SHARP = movies.drifting(movies.photograph(96), 24, 0.3)
TIME_MODELS = ["tv", "adaptive", "components"]


def found(result, kind):
    return next((x.values for x in result.findings if x.kind == kind), None)


def gain(truth):
    movie = movies.counted(truth)
    alone, together = (tv.denoise(movie, **x) for x in ({"batch_axes": [0]}, {"time_axis": 0}))
    return 20 * np.log10(rms(alone, truth) / rms(together, truth))


@pytest.mark.parametrize(
    ("model", "shape", "weight"),
    [
        *((model, (4, 1, 6, 7), 0.06) for model in MODELS),
        ("rof1", (3, 2, 3, 4, 5), 0.06),
        ("rof2", (3, 2, 5, 6), 0.06),
        ("tgv", (5, 1, 4, 4), 0),
    ],
)
def test_the_minimiser_and_the_gap(model, shape, weight):
    movie, spacing = blocks(shape), (2, 1, 1) if len(shape) > 4 else None
    best, _ = exact.denoise_series(movie, weight, 0.08, model, spacing)
    axes = {"time_axis": 0, "channel_axis": 1, "spacing": spacing}
    result = tv.denoise(movie, weight, model=model, time_weight=0.08, tol=1e-5, **axes)
    assert rms(result, best) < 2e-3
    assert (
        rms(result, best) ** 2 * movie.size / 2 <= result.gap * result.history[-1].objective + 1e-7
    )


@pytest.mark.parametrize("weight", [2, "auto"])
def test_a_time_weight_of_zero_keeps_the_frames_apart(weight):
    movie = movies.counted(STILL[:6])
    together = tv.denoise(movie, weight, time_axis=0, time_weight=0)
    assert np.array_equal(together, tv.denoise(movie, weight, batch_axes=[0]))


@pytest.mark.parametrize(
    ("truth", "least"),
    [(STILL, 4), (DRIFTING, 2), (SHARP, 2), (movies.calcium(96, 32)[0], 3)],
    ids=["still", "drifting", "sharp", "calcium"],
)
def test_slow_scenes_gain(truth, least):
    assert gain(truth) > least


def test_fast_particles_are_denoised_alone():
    result = tv.denoise(movies.counted(movies.particles(96, 12)), time_axis=0)
    assert result.parameters["time_weight"] == 0
    assert found(result, "frames_apart") is not None


@pytest.mark.parametrize("time_model", ["auto", "adaptive", "components"])
@pytest.mark.parametrize("truth", [STILL, SHARP], ids=["still", "sharp"])
def test_a_flash_stays_in_its_frame(truth, time_model):
    movie, spot = movies.counted(truth), np.s_[50:57, 30:37]
    flashing, size = movie.copy(), 5 * movies.PHOTONS**0.5
    flashing[12][spot] += size
    after, before = (tv.denoise(x, time_axis=0, time_model=time_model) for x in (flashing, movie))
    kept = [np.mean(x[spot]) / size for x in after.data - before.data]
    assert kept[12] > 0.7
    assert np.abs(np.delete(kept, 12)).max() < 0.1
    assert found(after, "flash_kept")["share"] == pytest.approx(kept[12], abs=0.15)


def test_calcium_transients_keep_their_peaks():
    truth, cells, activity = movies.calcium(96, 32)
    result = tv.denoise(movies.counted(truth), time_axis=0).data
    for cell, trace in zip(cells, activity.T, strict=True):
        peak = trace.argmax()
        assert result[peak][cell].mean() == pytest.approx(truth[peak][cell].mean(), rel=0.15)


@pytest.mark.parametrize("time_model", ["adaptive", "components"])
def test_bleaching_and_flicker_stay_and_are_no_motion(time_model):
    light = np.exp(-np.arange(24) / 30) * np.random.default_rng(0).normal(1, 0.1, 24)
    movie = movies.counted(truth := STILL * light[:, None, None])
    result = tv.denoise(movie, time_axis=0, time_model=time_model).data
    np.testing.assert_allclose(result.mean((1, 2)), movie.mean((1, 2)), atol=0.06)
    assert rms(result, truth) < 0.6 * rms(tv.denoise(movie, batch_axes=[0]), truth)


def test_repeats_tell_correlated_noise_from_anatomy():
    truth = movies.diffusion((4, 64, 64), 9)[0]
    noise = ndimage.gaussian_filter(noisy(0 * truth, 1), (0, 0, 0.7, 0.7))
    result = tv.denoise(truth + 10 * noise / noise.std(), batch_axes=[0])
    assert result.noise_level == pytest.approx(10, rel=0.1)
    assert found(result, "correlated_noise")["neighbours"] == pytest.approx(0.57, abs=0.1)


@pytest.mark.parametrize("mixing", [[1, 1, 1, 1], [1]], ids=["rolling mean", "copies"])
def test_frames_that_share_their_noise_do_not_hide_it(mixing):
    movie = noisy(STILL[:12], 4)
    movie = ndimage.convolve1d(movie, mixing, 0, mode="wrap") if mixing[1:] else movie[[0] * 12]
    level = tv.denoise(movie, batch_axes=[0]).noise_level
    assert level == pytest.approx(4 * len(mixing) ** 0.5, rel=0.15)


def test_what_is_removed_of_diffusion_volumes_is_their_own():
    movie = noisy(truth := movies.diffusion((8, 32, 32), 20)[0], 30)
    result = tv.denoise(movie, time_axis=0)
    assert result.parameters["time_model"] == "components"
    assert rms(result, truth) < 0.75 * rms(tv.denoise(movie, batch_axes=[0]), truth)
    removed = (movie - result.data).reshape(len(movie), -1)
    assert np.abs(np.corrcoef(removed) - np.eye(len(movie))).mean() < 0.1


def test_it_says_when_neighbours_would_help():
    slow, fast = (movies.counted(x) for x in (DRIFTING, movies.particles(96, 12)))
    assert found(tv.denoise(slow, batch_axes=[0]), "frames_alike")
    assert not found(tv.denoise(fast, batch_axes=[0]), "frames_alike")


@pytest.mark.parametrize("time_model", TIME_MODELS)
def test_parameters_workers_units_and_the_order_of_axes(time_model):
    movie = movies.counted(DRIFTING[:10, :50, :60])
    result = tv.denoise(movie, time_axis=0, time_model=time_model)
    assert np.array_equal(tv.denoise(movie, workers=1, **result.parameters), result)
    turned = tv.denoise(16 * np.moveaxis(movie, 0, -1) + 300, time_axis=-1, time_model=time_model)
    assert rms(np.moveaxis(turned.data - 300, -1, 0) / 16, result) < 0.02


def test_channels_are_each_as_if_alone():
    movie = np.stack([movies.counted(x[:10, :48, :48]) for x in (STILL, 9 * SHARP)], axis=1)
    keywords = {"time_axis": 0, "follow_motion": False}  # a motion would be shared
    result = tv.denoise(movie, separate_axis=1, **keywords)
    assert np.array_equal(result.data[:, 1], tv.denoise(movie[:, 1], **keywords))
    assert np.array_equal(tv.denoise(movie, **result.parameters), result)


@pytest.mark.parametrize("time_model", TIME_MODELS)
def test_missing_samples_do_not_spread(time_model):
    movie = movies.counted(STILL[:12, :48, :48])
    movie[3, 10], movie[:, :, :4], movie[7] = np.nan, np.nan, np.nan
    result = tv.denoise(movie, time_axis=0, time_model=time_model).data
    assert np.array_equal(np.isnan(result), np.isnan(movie))
    assert np.nanstd(result - STILL[:12, :48, :48]) < 1.3


def test_regions_are_heeded():
    regions = np.arange(20)[:, None] // 10 * np.ones(20, int)
    movie = noisy(np.array([regions * 1.0] * 5), 0.1)
    result = tv.denoise(movie, 5, model="graph", regions=regions, time_axis=0, time_weight=1)
    assert rms(result, regions) < 0.02


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 45), min_size=2, max_size=3), st.sampled_from(TIME_MODELS))
def test_any_small_series_comes_back_finite(shape, time_model):
    movie = noisy(np.ones(shape), 1)
    assert np.isfinite(tv.denoise(movie, time_axis=0, time_model=time_model).data).all()
    assert np.array_equal(tv.denoise(0 * movie, time_axis=0, time_model=time_model), 0 * movie)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(2, 5), st.lists(st.integers(5, 75), min_size=1, max_size=2))
def test_all_components_make_up_the_series(frames, space):
    series = noisy(np.ones((2, frames, *space, 9)), 1)
    parts = Components(series, 0)
    np.testing.assert_allclose(parts.series(parts.images), series, atol=1e-9)


@pytest.mark.parametrize(
    ("time_model", "bound"), [("tv", 0.02), ("adaptive", 0.2), ("components", 0.03)]
)
def test_tiles_run_along_time(time_model, bound):
    movie = movies.counted(movies.drifting(movies.specimen(72), 140, 0.1))
    keywords = {"time_axis": 0, "time_model": time_model, "follow_motion": False}
    lazy = tv.tiled("denoise", movie, tile=(70, 32, 64), **keywords)
    assert lazy.numblocks == (2, 3, 2)
    assert rms(lazy.compute(), tv.denoise(movie, **keywords)) < bound


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"time_weight": 1}, "no time_axis"),
        ({"time_axis": 0, "time_weight": -1}, "time_weight"),
        ({"time_axis": 3}, "time_axis"),
        ({"time_axis": 0, "channel_axis": 0}, "no channels"),
        ({"time_axis": 0, "separate_axis": 0}, "one role"),
        ({"time_axis": 0, "solver": "chambolle"}, "one frame at a time"),
        ({"time_axis": 0, "spacing": (1, 1, 1)}, "2 spatial axes"),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(tv.InputError, match=words):
        tv.denoise(blocks((4, 8, 8)), **keywords)


@pytest.mark.parametrize("ending", ["tif", "zarr"])
def test_the_command_line_and_its_recipe(tmp_path, ending):
    movie, source = movies.counted(STILL[:12]), str(tmp_path / "movie.tif")
    tifffile.imwrite(source, movie, imagej=True, metadata={"axes": "TYX"})
    apart, first, again = (str(tmp_path / f"{x}.{ending}") for x in "abc")
    assert main(["denoise", source, "-o", apart]) == 0
    assert main(["denoise", source, "-o", first, "--time-axis", "auto"]) == 0
    assert main(["run", f"{first}.recipe.json", source, "-o", again]) == 0
    apart, first, again = (np.asarray(read_image(Path(x)).data) for x in (apart, first, again))
    assert rms(first, STILL[:12]) < 0.6 * rms(apart, STILL[:12])
    assert rms(first, again) < 1e-3
