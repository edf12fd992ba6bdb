"""Samples off the grid, and TV along time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_tv as tv
from napari_tv.core.arrays.products import dot
from napari_tv.core.mri import simulation, trajectories
from napari_tv.core.mri.nufft import Nufft, density_compensation
from napari_tv.core.mri.phantom import VESSEL, beating
from napari_tv.core.mri.samples import Samples
from napari_tv.core.operators.nonuniform import NonCartesian
from napari_tv.core.regularisers.time import TimeDifference
from tests import exact
from tests.exact import centred_fft
from tests.helpers import blocks, coil_maps, head, rms, with_complex_noise

HEAD = head()
SPOKES = tv.sampling_trajectory(HEAD.shape, 0.4)
SAMPLES = simulation.along((coil_maps(HEAD.shape) * HEAD).astype("c8"), SPOKES, 0.005)


@given(st.lists(st.integers(4, 21), min_size=2, max_size=3), st.sampled_from(["c8", "c16"]))
def test_the_operator_is_the_direct_transform(shape, dtype):
    rng, shape = np.random.default_rng(0), tuple(shape)
    points, image = rng.uniform(-0.5, 0.5, (200, len(shape))) * shape, rng.normal(size=shape)
    expected = exact.nudft(points, shape) @ image.ravel()
    found = Nufft(points, shape, 1, dtype).forward(image[None])[0]
    assert rms(found, expected) < 1e-4 * rms(expected)


@pytest.mark.parametrize("side", [384, 768, 2048])
def test_large_images_are_transformed_in_single_precision(side):
    rng, shape = np.random.default_rng(0), (side, 4)
    points, image = rng.uniform(-0.5, 0.5, (50, 2)) * shape, rng.normal(size=shape)
    expected = exact.nudft(points, shape) @ image.ravel()
    found = Nufft(points, shape, 1, "c8").forward(image[None])[0]
    assert rms(found, expected) < max(1e-4, 1.5e-7 * side) * rms(expected)
    assert density_compensation(points, shape).max() <= 1


@given(st.integers(1, 3), st.integers(1, 2), st.integers(1, 5))
def test_adjoints(frames, sets, coils):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(frames, coils, 30)) * (1 + 2j)
    samples = Samples(
        values, rng.random((frames, 30)) < 0.8, (7, 6), rng.uniform(-3, 3, (frames, 30, 2))
    )
    maps = np.array([coil_maps((7, 6), coils) * 1j**k for k in range(sets)])
    term = NonCartesian(samples, maps, real=False, workers=2)
    image = rng.normal(size=(2 * sets, *term.shape))
    for one in [term] + [TimeDifference()] * (frames > 1):
        dual = term.listed(samples) if one is term else rng.normal(size=image[:, 1:].shape)
        assert dot(one.forward(image), dual) == pytest.approx(dot(image, one.adjoint(dual)))


@pytest.mark.parametrize(
    ("model", "frames", "on_grid"),
    [
        ("tvdis", 1, False),
        ("rof2", 1, False),
        ("rof1", 3, False),
        ("tgv", 2, False),
        ("tvdis", 3, True),
    ],
)
def test_matches_the_exact_minimiser(model, frames, on_grid):
    shape, maps = (8, 8), coil_maps((8, 8), 2)
    images = np.array([blocks(shape, 0.05, seed) for seed in range(frames)])
    points = tv.sampling_trajectory(shape, 0.3, frames=frames).reshape(frames, -1, 2)
    mask = tv.sampling_mask(images.shape, 0.4, time_axis=0)
    points = [np.argwhere(one) - 4 for one in mask] if on_grid else points
    matrices = [np.vstack([exact.nudft(own, shape) * m.ravel() for m in maps]) for own in points]
    samples = [matrix @ image.ravel() for matrix, image in zip(matrices, images, strict=True)]
    expected, minimum = exact.reconstruct_frames(matrices, samples, shape, 0.02, model, 0.03)
    options = {"model": model, "wavelet_weight": 0, "time_axis": 0, "time_weight": 0.03}
    options |= {"coil_axis": 1, "sensitivities": maps, "weight": 0.02}
    if on_grid:
        options |= {"kspace": centred_fft(images[:, None] * maps), "mask": mask}
    else:
        options |= {
            "kspace": np.reshape(samples, (frames, 2, -1)),
            "trajectory": points,
            "shape": shape,
        }
    assert rms(tv.reconstruct(**options, tol=2e-5), expected) < 2e-3
    assert -1e-5 < tv.reconstruct(**options).history[-1].objective / minimum - 1 < 3e-3


def test_a_trajectory_on_the_grid_gives_the_cartesian_result():
    image, mask = blocks((15, 18)), tv.sampling_mask((15, 18), 0.5)
    kspace, points = centred_fft(image), np.argwhere(mask) - (7, 9)
    along = tv.reconstruct(kspace[mask], None, 0.02, trajectory=points, shape=(15, 18), tol=1e-5)
    assert rms(along, tv.reconstruct(kspace, mask, 0.02, tol=1e-5)) < 5e-4


@pytest.mark.parametrize("pattern", ["golden_angle", "spiral"])
def test_coils_at_default_settings(pattern):
    points = tv.sampling_trajectory(HEAD.shape, 0.4, pattern=pattern)
    samples = simulation.along((coil_maps(HEAD.shape) * HEAD).astype("c8"), points, 0.005)
    result, gridded = (
        tv.reconstruct(np.moveaxis(samples, 0, -1), trajectory=points, coil_axis=-1, model=model)
        for model in ("tvdis", "zero_filled")
    )
    assert result.misfit.shape == points.shape[:-1]
    assert tv.metrics.snr(HEAD, abs(result.data)) > max(
        tv.metrics.snr(HEAD, abs(gridded.data)) + 8, 19
    )


@pytest.mark.parametrize(("edge", "name"), [(0.5, "±0.5"), (np.pi, "±π")])
def test_other_units_are_recognised(edge, name):
    options = {"shape": HEAD.shape, "coil_axis": 0, "model": "zero_filled"}
    result = tv.reconstruct(SAMPLES, trajectory=SPOKES * edge / 24, **options)
    assert name in result.notes[0]
    assert rms(result, tv.reconstruct(SAMPLES, trajectory=SPOKES, **options)) < 1e-3


@pytest.mark.parametrize("unit", [1 / 48, np.pi / 24, 1 / 70, 1 / 220, 1 / 0.22])
@pytest.mark.parametrize("half", [0, 0.25])
def test_without_a_shape_any_unit_gives_the_readouts_field_of_view(unit, half):
    points = SPOKES + half * 2 * (SPOKES[:, 1:2] - SPOKES[:, :1])  # BART's miss the centre
    found = trajectories.checked(points * unit, None, points.shape[:-1])
    assert found.shape == (96, 96)
    np.testing.assert_allclose(found.points, 2 * points, rtol=0.011, atol=1e-6)
    assert ("±0.5" in str(found.findings[-1])) == (unit == 1 / 48)


@pytest.mark.parametrize(("field", "span"), [(220, "±0.109"), (80, "±0.3"), (0.22, "±109")])
@pytest.mark.parametrize("half", [0, 0.5])
def test_cycles_per_millimetre_or_metre_span_a_given_shape(field, span, half):
    points = SPOKES + half * (SPOKES[:, 1:2] - SPOKES[:, :1])
    found = trajectories.checked(points / field, HEAD.shape, points.shape[:-1])
    np.testing.assert_allclose(found.points, points, atol=1e-4)
    assert span in str(found.findings[0])


@pytest.mark.parametrize("side", [64, 80, 96])
def test_a_readout_that_ends_short_of_the_edge_keeps_its_unit(side):
    found = trajectories.checked(SPOKES / side, (side, side), SPOKES.shape[:-1])
    np.testing.assert_allclose(found.points, SPOKES, atol=1e-4)


@pytest.mark.parametrize("rate", [0.1, 0.2, 0.5])
def test_a_spiral_takes_its_share_of_the_readout(rate):
    points = tv.sampling_trajectory((96, 96), rate, pattern="spiral")
    length = np.linalg.norm(np.diff(points, axis=1), axis=-1).sum()
    assert length == pytest.approx(rate * np.pi * 48**2, rel=0.03)


def test_a_spiral_at_the_default_rate_leaves_no_vortices():
    truth, points = head(64), tv.sampling_trajectory((64, 64), 0.2, pattern="spiral")
    samples = simulation.along(truth.astype("c8"), points, 0)
    result = tv.reconstruct(samples, trajectory=points, shape=truth.shape, real=True)
    assert tv.metrics.snr(truth, result.data) > 20


@pytest.mark.parametrize("model", ["tvdis", "rof1"])
def test_a_stack_of_stars(model):
    volume = head(20) * np.array([1, 0.5, 0.5, 0.2])[:, None, None]
    plane = tv.sampling_trajectory((20, 20), 0.6)
    points = np.array([np.insert(plane, 0, z, axis=-1) for z in range(-2, 2)])
    samples = Nufft(points.reshape(-1, 3), volume.shape, 1, "c8").forward(volume[None])
    samples = with_complex_noise(samples.reshape(points.shape[:-1]), 0.005)
    result = tv.reconstruct(samples, trajectory=points, model=model)
    assert tv.metrics.snr(volume, abs(result.data)) > 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trajectory": SPOKES[1:]}, r"\(29, 96, 2\), but these samples need \(30, 96, 2\)"),
        ({"trajectory": SPOKES * [1, np.nan]}, "2880 NaN"),
        ({"shape": (48, 48)}, "trajectory is missing"),
        ({"trajectory": SPOKES, "shape": (48,)}, "two or three lengths"),
        ({"trajectory": SPOKES, "time_weight": 1}, "no time_axis"),
        ({"trajectory": SPOKES, "time_axis": 0}, "not the coils"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.reconstruct(SAMPLES, coil_axis=0, **options)


def test_time_beats_frame_by_frame_and_keeps_a_peak():
    series = beating(64, 12)
    kspace = with_complex_noise(centred_fft(series), 0.01)
    mask = tv.sampling_mask(series.shape, 1 / 8, time_axis=0)
    together, apart = (
        abs(tv.reconstruct(kspace, mask, **roles).data)
        for roles in ({"time_axis": 0}, {"batch_axes": [0]})
    )
    assert tv.metrics.snr(series, together) > tv.metrics.snr(series, apart) + 3
    y, x = (round(31.5 * (1 + place)) for place in VESSEL)
    vessel = np.s_[:, y - 1 : y + 2, x - 1 : x + 2]
    peaks = [one[vessel].mean(axis=(1, 2)).max() for one in (together, series)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.1)


def test_a_noisy_series_is_not_smoothed_too_much():
    series, mask = beating(48, 8), tv.sampling_mask((8, 48, 48), 0.5, time_axis=0)
    kspace = with_complex_noise(centred_fft(series), 0.1)
    usual, less = (
        tv.metrics.snr(series, abs(tv.reconstruct(kspace, mask, time_axis=0, smoothing=k).data))
        for k in (1, 0.5)
    )
    assert usual > less


def test_without_a_time_weight_frames_get_the_weights_of_still_images():
    kspace = with_complex_noise(centred_fft(beating(32, 2)), 0.02)
    unlinked = tv.reconstruct(kspace, time_axis=0, time_weight=0).parameters
    apart = tv.reconstruct(kspace, batch_axes=[0]).parameters
    assert unlinked["wavelet_weight"] == pytest.approx(apart["wavelet_weight"], rel=0.3)


@pytest.mark.parametrize("noise", [0.01, 0.02, 0.05])
def test_coils_tell_the_noise_under_a_spectrum_that_falls_fast(noise):
    points, images = tv.sampling_trajectory((64, 64), 0.5), coil_maps((64, 64)) * beating(64, 1)
    samples = simulation.along(images.astype("c8"), points, noise)
    result = tv.reconstruct(samples, trajectory=points, coil_axis=0, tol=0.1)
    assert result.noise_level == pytest.approx(noise, rel=0.1)


def spiral(arms, turns):
    along = np.linspace(0, 1, 600)
    points = 32 * along * np.exp(2j * np.pi * (turns * along + np.arange(arms)[:, None] / arms))
    return np.stack([points.real, points.imag], axis=-1)


def test_coils_are_calibrated_on_a_spiral_that_skips_in_the_centre():
    points, truth = spiral(6, 3), head(64)
    samples = simulation.along((coil_maps(truth.shape) * truth).astype("c8"), points, 0.004)
    result = tv.reconstruct(samples, trajectory=points, shape=truth.shape, coil_axis=0)
    assert tv.metrics.snr(truth, abs(result.data)) > 22


@pytest.mark.parametrize("points", [SPOKES[:8] / 8, spiral(2, 2)[:, ::4] / 4])
def test_the_steps_rest_on_a_true_bound(points):
    samples = Samples(
        np.ones((1, 1, *points.shape[:-1]), complex),
        np.ones((1, *points.shape[:-1]), bool),
        (16, 16),
        points[None],
    )
    term = NonCartesian(samples, None, real=False, workers=1)
    matrix = exact.nudft(points.reshape(-1, 2), (16, 16)) * samples.density[:, None] ** 0.5
    assert 1 <= term.bound / np.linalg.norm(matrix, 2) ** 2 < 1.05
