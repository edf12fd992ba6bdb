import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import spatial

import napari_tv as tv
from napari_tv.core.mri.sampling import PATTERNS


@pytest.mark.parametrize(
    "pattern", sorted(PATTERNS.keys() - {"regular_lines"})
)  # which adds its centre
@given(st.tuples(st.integers(1, 70), st.integers(1, 70)), st.floats(0.01, 1))
@example((416, 80), 1 / 8)
@example((512, 80), 1.0)
def test_the_rate_is_met_and_the_centre_measured(pattern, shape, rate):
    mask = tv.sampling_mask(shape, rate, pattern=pattern, seed=3)
    assert (mask.shape, mask.dtype) == (shape, bool)
    assert abs(mask.mean() - rate) <= 1 / (shape[0] if "lines" in pattern else mask.size)
    assert mask[shape[0] // 2, shape[1] // 2]
    np.testing.assert_array_equal(mask, tv.sampling_mask(shape, rate, pattern=pattern, seed=3))


@pytest.mark.parametrize("axis", [0, 1])
def test_lines_along_either_axis(axis):
    mask = tv.sampling_mask((60, 60), 0.25, pattern="equispaced_lines", centre=0, axis=axis)
    np.testing.assert_array_equal(mask.any(1 - axis), mask.all(1 - axis))
    assert set(np.diff(np.flatnonzero(mask.any(1 - axis)))) == {4}


def test_poisson_discs_keep_their_distance():
    points = np.argwhere(tv.sampling_mask((128, 128), 0.03, pattern="poisson_disc", centre=0))
    assert spatial.distance.pdist(points).min() > 1.5


def test_other_shapes_and_seeds():
    assert tv.sampling_mask((40,), 0.5, pattern="random_lines").sum() == 20
    volume = tv.sampling_mask((3, 20, 20), 0.25)
    np.testing.assert_array_equal(volume[2], tv.sampling_mask((20, 20), 0.25))
    assert (volume != tv.sampling_mask((3, 20, 20), 0.25, seed=1)).any()


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (0.01, {"centre": 24}, "centre smaller"),
        (4, {}, "share"),
        (0, {}, "above 0"),
        (0.5, {"pattern": "x"}, "radial"),
    ],
)
def test_impossible_requests_are_explained(rate, options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.sampling_mask((64, 64), rate, **options)
