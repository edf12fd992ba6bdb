"""Following the motion of a series, and undoing the shift of a two-way scan."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.core.series.alignment import Alignment, shifted
from tests import movies
from tests.helpers import noisy, rms

SCENE, FRAMES, SIDE = movies.specimen(200), 24, 128
STILL = movies.filmed(SCENE, np.zeros((FRAMES, 2)), SIDE)
SHAKE = movies.shake(FRAMES)
SHAKING = movies.filmed(SCENE, SHAKE, SIDE)
INSIDE = np.s_[..., 12:-12, 12:-12]


def gain(truth, result):
    apart = tv.denoise(movies.counted(truth), batch_axes=[0])
    return 20 * np.log10(rms(apart, truth) / rms(result, truth))


@pytest.fixture(scope="module")
def still():
    return tv.denoise(movies.counted(STILL), time_axis=0)


@pytest.fixture(scope="module")
def followed():
    return tv.denoise(movies.counted(SHAKING), time_axis=0)


@pytest.mark.parametrize("shifts", [movies.drift(FRAMES), SHAKE, movies.shake(FRAMES, 3).round()])
def test_a_moving_scene_gains_nearly_as_much_as_a_still_one(still, shifts):
    truth = movies.filmed(SCENE, shifts, SIDE)
    result = tv.denoise(movies.counted(truth), time_axis=0)
    assert rms(result.shifts, shifts) < 0.3
    assert gain(truth, result) > gain(STILL, still) - 1.5
    assert "was followed" in " ".join(result.notes)


def test_it_is_not_used_where_it_does_not_help(still):
    assert still.shifts is None
    assert still.parameters["follow_motion"] is False
    assert tv.denoise(movies.counted(movies.particles(64, 12)), time_axis=0).shifts is None


def test_one_frame_that_has_jumped_is_followed():
    shifts = np.outer(np.arange(FRAMES) == 5, (7, -9))
    truth = movies.filmed(SCENE, shifts, SIDE)
    result = tv.denoise(movies.counted(truth), time_axis=0)
    assert rms(result.shifts, shifts) < 0.3
    assert rms(result.data[5], truth[5]) < 1.5 * rms(result, truth)


def test_a_typed_time_weight_follows_only_on_request_and_the_parameters_repeat_a_run(followed):
    movie = movies.counted(SHAKING)
    assert tv.denoise(movie, 1, time_axis=0, time_weight=5).shifts is None
    np.testing.assert_array_equal(tv.denoise(movie, **followed.parameters, workers=1), followed)


def test_a_flash_is_kept(followed):
    movie, spot = movies.counted(SHAKING), np.s_[11, 60:67, 60:67]
    size = 5 * SHAKING[spot].mean() ** 0.5
    movie[spot] += size
    assert (tv.denoise(movie, time_axis=0).data - followed.data)[spot].mean() > 0.8 * size


def test_stabilise_holds_the_scene_where_it_lies_in_the_first_frame(followed):
    result = tv.denoise(movies.counted(SHAKING), time_axis=0, stabilise=True)
    assert np.isfinite(result.data).all()
    assert rms(result.data[INSIDE], STILL[INSIDE]) < 1.2 * rms(followed, SHAKING)
    unsmoothed = tv.denoise(SHAKING, 0, time_axis=0, time_weight=0, stabilise=True)
    assert rms(unsmoothed.data[INSIDE], STILL[INSIDE]) < 0.2


def test_stabilise_warns_of_frames_that_show_another_scene():
    movie = SHAKING[:8].copy()
    assert "wrong place" not in str(
        tv.denoise(movies.counted(movie), time_axis=0, stabilise=True).notes
    )
    movie[6] = movie[6].T
    assert "in 1 frame," in str(
        tv.denoise(movies.counted(movie), time_axis=0, stabilise=True).notes
    )


def test_channels_share_their_shifts_and_positions_do_not():
    blank = np.full(SHAKING.shape, 15.0)
    channels = movies.counted(np.stack([blank, SHAKING], axis=1)[..., :64, :64])
    assert rms(tv.denoise(channels, time_axis=0, separate_axis=1).shifts, SHAKE) < 0.3
    positions = movies.counted(np.array([STILL, SHAKING])[..., :64, :64])
    shifts = tv.denoise(positions, time_axis=1, batch_axes=[0]).shifts
    assert rms(shifts, np.array([0 * SHAKE, SHAKE])) < 0.3


def test_a_volume_is_followed_in_depth_too():
    random = np.random.default_rng(0)
    volume = ndimage.gaussian_filter(random.normal(size=(28, 64, 64)), (1, 2, 2))
    shifts = random.normal(0, 1, (10, 3)) * (np.arange(10) > 0)[:, None]
    truth = movies.filmed(1 + 0.5 * volume / volume.std(), shifts, (12, 48, 48))
    movie = movies.counted(truth)
    result = tv.denoise(movie, time_axis=0)
    assert rms(result.shifts, shifts) < 0.3
    assert rms(result, truth) < 0.8 * rms(
        tv.denoise(movie, time_axis=0, follow_motion=False), truth
    )


def test_hot_and_missing_pixels_do_not_hold_the_scene_back():
    movie = movies.counted(SHAKING)
    movie[:, 20:120:17, 15:120:13] = 3000
    movie[3, 40:44, 50:60] = np.nan
    result = tv.denoise(movie, time_axis=0, bad_pixels="hot")
    assert rms(result.shifts, SHAKE) < 0.3
    np.testing.assert_array_equal(np.isnan(result.data), np.isnan(movie))
    assert np.nanstd(result.data - SHAKING) < 1


@pytest.mark.parametrize("keywords", [{}, {"time_model": "adaptive"}, {"stabilise": True}])
def test_tiles_along_time_are_as_good_as_a_whole_solve(keywords):
    truth = movies.filmed(SCENE, movies.shake(140, 1.5), 64)
    movie = movies.counted(truth)
    lazy = tv.tiled("denoise", da.from_array(movie), tile=(70, 32, 64), time_axis=0, **keywords)
    whole = tv.denoise(movie, time_axis=0, **keywords).data
    truth = truth[0] if "stabilise" in keywords else truth
    assert lazy.numblocks[0] == 2
    assert rms((lazy.compute() - truth)[INSIDE]) < 1.1 * rms((whole - truth)[INSIDE])


def test_the_uncertainty_follows_the_motion():
    truth = SHAKING[:12, :64, :64]
    result = tv.denoise(movies.counted(truth), time_axis=0, uncertainty=True)
    assert 0.6 < rms(result.uncertainty) / rms(result, truth) < 1.6


@settings(max_examples=15)
@given(st.integers(2, 6), st.integers(1, 20), st.integers(2, 20), st.booleans())
def test_any_small_movie_can_be_followed(frames, rows, columns, stabilise):
    movie = movies.counted(SHAKING[:frames, :rows, :columns])
    result = tv.denoise(
        movie, 1, time_axis=0, time_weight=2, follow_motion=True, stabilise=stabilise
    )
    assert result.shifts.shape == (frames, 2)
    assert np.isfinite(result.data).all()


@given(st.integers(0, 100), st.booleans())
def test_frames_come_back_from_the_canvas(seed, in_runs):
    shifts = movies.shake(4, 5, seed)
    series = ndimage.gaussian_filter(SHAKING[None, :4, :40, :48], 2, axes=(2, 3))
    alignment = Alignment(shifts, (40, 48), in_runs=in_runs)
    assert rms(alignment.returned(alignment.aligned(series)), series) < 0.05


def test_a_shift_by_half_a_pixel_keeps_noise_white():
    moved = shifted(np.random.default_rng(0).normal(size=(1, 1, 200, 200)), np.full((1, 2), 0.5))
    assert moved.std() == pytest.approx(1, abs=0.02)
    assert abs(np.mean(moved[..., 1:] * moved[..., :-1])) < 0.02


def scanned_both_ways(image, shift):
    out = np.array(image)
    out[..., 1::2, :] = ndimage.shift(out, (*[0] * (out.ndim - 1), shift), mode="nearest")[
        ..., 1::2, :
    ]
    return out


@pytest.mark.parametrize("shift", [3, -1.5])
@pytest.mark.parametrize("time_axis", [0, None])
def test_the_shift_of_every_other_line_is_named_and_undone(shift, time_axis):
    truth = 10 * (STILL[:6] if time_axis == 0 else STILL[0])
    result = tv.denoise(noisy(scanned_both_ways(truth, shift), 10), time_axis=time_axis)
    assert result.parameters["line_shift"] == pytest.approx(shift, abs=0.1)
    assert "Every other line was shifted" in " ".join(result.notes)
    assert rms(result, truth) < 1.15 * rms(tv.denoise(noisy(truth, 10), time_axis=time_axis), truth)


def test_lines_are_left_alone_at_a_typed_weight_and_in_slanted_or_chequered_scenes():
    y, x = np.indices((96, 96))
    assert "line_shift" not in tv.denoise(scanned_both_ways(STILL[0], 3), 1).parameters
    for scene in (np.sin(0.9 * y + 0.3 * x), (-1.0) ** (y + x)):
        assert "line_shift" not in tv.denoise(noisy(scene, 0.3)).parameters


def test_tiles_know_which_of_their_lines_are_odd():
    image = noisy(scanned_both_ways(10 * STILL[0], 3), 10)
    assert rms(tv.tiled("denoise", image, tile=45).compute(), tv.denoise(image)) < 0.3


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"follow_motion": True}, "needs a time_axis"),
        ({"stabilise": True}, "needs a time_axis"),
        ({"time_axis": 0, "follow_motion": "yes"}, "follow_motion"),
        ({"time_axis": 0, "follow_motion": False, "stabilise": True}, "turned off"),
        ({"time_axis": 0, "uncertainty": True, "stabilise": True}, "leave out stabilise"),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(tv.InputError, match=words):
        tv.denoise(STILL[:3, :8, :8], **keywords)
