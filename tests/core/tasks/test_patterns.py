"""Faults of whole lines, rings and ripple."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_tv as tv
from napari_tv.core.patterns.lines import Lines
from napari_tv.core.patterns.rings import Rings
from napari_tv.core.patterns.ripple import Ripple
from napari_tv.core.tasks.destripe import DESTRIPE
from tests import exact, faulty, striped
from tests.helpers import blocks, noisy, rms

SHAPE = (20, 24)
Y, X = np.indices(SHAPE)
# For each pattern: its keywords, its class, and a small example.
SMALL = {
    "rows": ({"pattern": "lines", "angle": 0}, Lines(True), faulty.profile("white", 20)[:, None]),
    "columns": ({"pattern": "lines", "angle": 90}, Lines(False), faulty.profile("wandering", 24)),
    "rings": (
        {"pattern": "rings", "centre": (8.3, 12.6)},
        Rings((8.3, 12.6)),
        faulty.rings(SHAPE, (8.3, 12.6)),
    ),
    "ripple": (
        {"pattern": "ripple", "angle": 60, "period": 3.5},
        Ripple(60, 3.5),
        np.sin(0.898 * Y + 1.555 * X),
    ),
}


def kinds_of_warnings(result):
    return {finding.kind for finding in result.findings if finding.level == "warning"}


def share_left(result):
    return next(x.values["share"] for x in result.findings if x.kind == "stripes_left")


def real_units(start):
    """Each real degree of freedom of some coefficients, as (unit, channel, …)."""
    units = np.eye(start.size).reshape(-1, *start.shape)
    return np.concatenate([units, 1j * units]) if np.iscomplexobj(start) else units


@pytest.mark.parametrize("name", SMALL)
def test_the_adjoint_and_the_curvature(name):
    _, pattern, faults = SMALL[name]
    fit = pattern.fit(blocks(SHAPE) + 0.3 * faults)
    operator, image = fit.operator, blocks((1, *SHAPE))
    units = real_units(fit.start)
    own = np.tensordot(np.random.default_rng(0).normal(size=len(units)), units, 1)[None]
    made = operator.forward(own)
    assert np.vdot(made, image) == pytest.approx(np.vdot(own, operator.adjoint(image)).real)
    weights = fit.strengths.ravel()
    roughness = sum(np.sum((weights * (d @ made.ravel())) ** 2) for d in exact.gradient(SHAPE))
    bound = operator.gradient_bound
    if name == "ripple":
        assert roughness <= np.sum(bound * np.abs(own) ** 2)
    else:
        assert roughness == pytest.approx(own[0] @ bound @ own[0], rel=1e-4)


@pytest.mark.parametrize("name", SMALL)
def test_the_exact_minimiser(name):
    keywords, _, faults = SMALL[name]
    image = blocks(SHAPE) + 0.3 * faults
    image[3, 4] = np.nan
    keywords = {"weight": 1.5, "kind": "added", "tol": 1e-6, **keywords}
    (asked,) = DESTRIPE.settings_for(SHAPE, keywords).each
    data = DESTRIPE.load(image, asked)
    parts = DESTRIPE.pose(data, DESTRIPE.choose(data, asked).settings)
    part = parts.pose(0)
    problem, units = part.problem, real_units(part.problem.start[0])
    matrix = problem.operator.forward(units).reshape(-1, image.size).T
    own, gaps = cp.Variable(len(units)), ~problem.observed.ravel()
    scene = problem.measurements.ravel() - matrix @ own
    steps = [cp.multiply(abs(d) @ gaps == 0, d @ scene) for d in exact.gradient(SHAPE)]
    variation = problem.likelihood.strengths.ravel() @ cp.norm(cp.vstack(steps), axis=0)
    least = cp.Problem(cp.Minimize(cp.sum_squares(own) / 2 + 1.5 * variation)).solve(cp.CLARABEL)
    part.store(np.tensordot(own.value, units, 1)[None])

    result = tv.destripe(image, **keywords)
    assert np.nanstd(result.data - parts.out) < 2e-3
    assert np.nanstd(result.data - image) > 0.1
    assert 0 <= result.history[-1].objective / least - 1 + 1e-7 <= result.gap + 2e-7
    assert np.isnan(result.data).sum() == 1


def test_rows_that_wander_and_jump_are_levelled():
    clean = noisy(faulty.particles(), 0.05)
    result = tv.destripe(clean + 1.4 * faulty.profile("wandering", 256)[:, None])
    assert (result.parameters["pattern"], result.parameters["angle"]) == ("lines", 0)
    assert np.std(result.data - clean) < 0.05
    assert not kinds_of_warnings(result)


def test_a_slow_drift_of_the_rows_is_kept_and_pointed_out_until_it_is_to_be_levelled():
    clean, rows = noisy(faulty.particles(), 0.05), np.arange(256)[:, None]
    image = clean + 20 * np.exp(-rows / 80) + 0.3 * faulty.profile("white", 256)[:, None]
    result = tv.destripe(image)
    assert "could_be_levelled" in {finding.kind for finding in result.findings}
    assert np.std(result.data - image) < 0.5
    assert np.std(tv.destripe(image, flatten=True).data - clean) < 0.05


def test_the_profile_of_a_sinogram_is_not_taken_for_wandering():
    clean = noisy(np.exp(-faulty.sinogram_of(np.pad(faulty.ellipses(100), 50), 120) / 20), 0.003)
    image = clean * (1 + 0.02 * faulty.profile("bands", clean.shape[1]))
    result = tv.destripe(image)
    assert np.std(result.data - clean) < np.std(image - clean)
    assert "could_be_levelled" not in {finding.kind for finding in result.findings}
    assert "no even background" in " ".join(tv.destripe(image, flatten=True).notes)


@pytest.mark.parametrize("size", [4, 15])
def test_row_offsets_under_noise_among_stars(size):
    clean = noisy(faulty.stars(), 15)
    result = tv.destripe(clean + size * faulty.profile("white", 256, seed=5)[:, None])
    assert np.std(result.data - clean) < 2
    assert not kinds_of_warnings(result)


def test_the_gains_of_rows_of_a_few_counts():
    light = np.tile(np.linspace(0.3, 2.3, 512), (128, 1))
    gains = np.exp(0.25 * faulty.profile("white", 128))[:, None]
    result = tv.destripe(np.random.default_rng(1).poisson(light * gains))
    assert result.parameters["kind"] == "shadows"
    assert np.std(result.data.sum(axis=1) / light.sum(axis=1)) < 0.06
    assert result.data.min() >= 0


@pytest.mark.parametrize("kind", ["white", "lone"])
def test_lines_over_a_photograph_beat_the_usual_filters_and_say_what_is_left(photo, kind):
    clean = noisy(photo, 3)
    image = clean + 6 * faulty.profile(kind, len(photo), seed=4)[:, None]
    result = tv.destripe(image)
    error = np.std(result.data - clean)
    assert error < min(np.std(faulty.row_medians(image, x) - clean) for x in (None, 5, 15, 31))
    assert error < min(np.std(faulty.sorting_filter(image, x) - clean) for x in (3, 9, 21))
    assert share_left(result) == pytest.approx(error / np.std(image - clean), abs=0.15)
    np.testing.assert_array_equal(tv.destripe(image, **result.parameters, workers=1), result)
    np.testing.assert_allclose(tv.destripe(64 * image.T).data.T / 64, result, atol=0.2)


def test_bad_columns_leave_no_rings_after_back_projection():
    clean = noisy(faulty.sinogram_of(faulty.ellipses(120), 160), 0.2)
    image = clean.copy()
    image[:, 70], image[:, 100] = 0, 1.6 * image[:, 100] - 10
    result = tv.destripe(image)
    before, after = (faulty.back_projected(x - clean, 120) for x in (image, result.data))
    assert rms(after) < 0.05 * rms(before)
    assert "2 lines" in " ".join(result.notes)


def test_the_wall_of_a_tube_is_nearly_kept_and_gets_a_warning():
    tube = np.abs(faulty.radii((120, 120), (60, 60)) - 40) < 2
    image = noisy(faulty.sinogram_of(tube * 1.0, 160), 0.3)
    result = tv.destripe(image)
    assert result.data.mean(axis=0).max() > 0.9 * image.mean(axis=0).max()
    assert not result.weight or "unsure_stripes" in kinds_of_warnings(result)


def test_a_box_that_is_drawn_in_a_picture_stays(photo):
    image = noisy(photo, 3)
    image[[40, -40]], image[:, [30, -30]] = 255, 255
    assert tv.destripe(image).parameters["pattern"] == "streaks"


@pytest.mark.parametrize("centre", [(128, 128), (90.3, 151.7), (12, 20), (-30, 100)])
def test_rings_around_any_centre(centre):
    clean = noisy(255 * faulty.ellipses(), 2)
    rings = 6 * faulty.rings(clean.shape, centre, seed=2)
    result = tv.destripe(clean + rings)
    assert result.parameters["centre"] == pytest.approx(centre, abs=0.6)
    assert np.std(result.data - clean) < rings.std() / 3


def test_a_rough_centre_is_refined_unless_the_weight_is_typed():
    image = noisy(255 * faulty.ellipses(128), 2) + 6 * faulty.rings((128, 128), (50.5, 70))
    assert tv.destripe(image, centre=(52, 69)).parameters["centre"] == pytest.approx(
        (50.5, 70), abs=0.2
    )
    assert tv.destripe(image, 1, pattern="rings", centre=(52, 69)).parameters["centre"] == [52, 69]


@pytest.mark.parametrize("turn", [180, 360])
def test_the_rings_of_a_real_reconstruction(turn):
    sinogram = noisy(faulty.sinogram_of(faulty.ellipses(160), turn, turn), 0.1)
    offsets = 0.3 * faulty.profile("white", sinogram.shape[1], seed=3)
    clean, image = (faulty.back_projected(x, 160, turn) for x in (sinogram, sinogram + offsets))
    assert np.std(tv.destripe(image).data - clean) < 0.45 * np.std(image - clean)


def test_a_ripple_with_a_new_phase_in_each_frame(photo):
    y, x = np.indices(photo.shape)
    clean = noisy(np.array([photo] * 3), 8)
    movie = clean + 15 * np.sin(0.3 * y + 0.8 * x + np.reshape([0, 2, 5], (3, 1, 1)))
    result = tv.destripe(movie)
    assert result.parameters["period"] == pytest.approx(7.354, abs=0.01)
    assert np.std(result.data - clean, axis=(1, 2)).max() < 0.7
    assert "ripple" in " ".join(tv.denoise(movie, batch_axes=[0]).notes)


def test_tiles_hold_whole_planes():
    clean = noisy(np.array([255 * faulty.ellipses(96)] * 2), 2)
    image = clean + 6 * faulty.rings((96, 96), (40, 50))
    assert rms(tv.tiled("destripe", image, tile=48).compute(), tv.destripe(image)) < 0.2


def test_a_typed_weight_means_streaks_and_stripes_that_are_not_there_get_a_warning(photo):
    image = photo + 12 * striped.stripes(photo.shape, 30, 60)
    frozen = tv.destripe(image).parameters
    assert (
        tv.destripe(photo + faulty.profile("white", len(photo))[:, None], 5).parameters["pattern"]
        == "streaks"
    )
    assert not kinds_of_warnings(tv.destripe(image, **frozen))
    for other in (photo, photo + 12 * striped.stripes(photo.shape, 120, 60)):
        assert "unsure_stripes" in kinds_of_warnings(tv.destripe(other, **frozen))
    for pattern in ("lines", "rings", "ripple"):
        assert "unsure_stripes" in kinds_of_warnings(tv.destripe(photo, pattern=pattern))


def test_stripes_that_mostly_stay_get_a_warning(photo):
    result = tv.destripe(photo + 12 * striped.stripes(photo.shape, 30, 60), smoothing=1e-3)
    assert share_left(result) > 0.8
    assert "stripes_left" in kinds_of_warnings(result)


@settings(max_examples=40)
@given(
    st.sampled_from(["lines", "rings", "ripple", "auto"]),
    st.tuples(st.integers(8, 40), st.integers(8, 40)),
    st.sampled_from(["noise", "blank", "gaps", "binary", "colour", "gain"]),
)
def test_any_small_image_comes_back_whole(pattern, shape, sort):
    image, keywords = noisy(blocks(shape), 0.1), {}
    if sort in ("blank", "binary"):
        image = image > (9 if sort == "blank" else 0.5)
    if sort == "gaps":
        image[::3], image[:, 2] = np.nan, np.nan
    if sort == "colour":
        image, keywords = np.array([image, 2 * image]), {"channel_axis": 0}
    if sort == "gain":
        image, keywords = (image - 0.3).clip(0), {"kind": "shadows"}
    result = tv.destripe(image, pattern=pattern, **keywords)
    np.testing.assert_array_equal(np.isfinite(result.data), np.isfinite(image))
    assert np.nanmax(np.abs(result.data)) < 10


@pytest.mark.parametrize(
    ("image", "keywords", "words"),
    [
        (np.eye(30), {"pattern": "lines", "angle": 30}, "lie at 0 or 90"),
        (np.eye(30), {"centre": 4}, "a row and a column"),
        (np.eye(30), {"centre": (np.nan, 1)}, "centre"),
        (np.eye(30), {"pattern": "rings", "flatten": True}, "flatten is for"),
        (np.eye(30), {"period": 1}, "at least 2"),
        (1j * np.eye(30), {"pattern": "rings"}, "real planes"),
        (np.eye(3), {"pattern": "ripple"}, "8 pixels"),
    ],
)
def test_bad_input_is_named(image, keywords, words):
    with pytest.raises(tv.InputError, match=words):
        tv.destripe(image, **keywords)
