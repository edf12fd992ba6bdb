"""What real scans need: a second set of maps, other sources for the maps, a check of the fit."""

import numpy as np
import pytest

import napari_tv as tv
from napari_tv.core.mri.espirit import espirit
from tests.exact import centred_fft
from tests.helpers import coil_maps, head, with_complex_noise

HEAD = head(64)
COILS = coil_maps(HEAD.shape, 6) * HEAD
KSPACE = with_complex_noise(centred_fft(COILS), 0.002)


def lines(shape, centre, **more):
    return tv.sampling_mask(shape, 0.5, pattern="equispaced_lines", centre=centre, **more)


def test_a_head_wider_than_the_field_of_view():
    folded = COILS[:, 10:54].copy()
    folded[:, :10] += COILS[:, 54:]
    folded[:, -10:] += COILS[:, :10]
    truth, kspace = np.linalg.norm(folded, axis=0), with_complex_noise(centred_fft(folded), 0.002)
    mask = lines(truth.shape, 14)
    result = tv.reconstruct(kspace, mask, coil_axis=0)
    assert "two sets" in result.notes[0]
    assert tv.metrics.snr(truth, np.abs(result.data)) > 26
    with pytest.warns(tv.InputWarning, match="does not explain the data"):
        one = tv.reconstruct(kspace, mask, coil_axis=0, map_sets=1)
    assert "does not explain" in one.notes[0]
    assert tv.metrics.snr(truth, np.abs(one.data)) < 18


def test_a_head_that_fits_keeps_one_set():
    auto, one = (
        tv.reconstruct(KSPACE, lines(HEAD.shape, 16), coil_axis=0, map_sets=x) for x in ("auto", 1)
    )
    np.testing.assert_array_equal(auto, one)
    assert not auto.notes


def test_a_separate_calibration_scan_of_another_contrast():
    reference = centred_fft(coil_maps(HEAD.shape, 6) * (HEAD > 0))[:, 20:44, 16:48]
    options = {"coil_axis": 1, "batch_axes": [0], "calibration": reference}
    result = tv.reconstruct(np.array([KSPACE] * 2), lines(HEAD.shape, 0), **options)
    assert tv.metrics.snr(HEAD, np.abs(result.data[1])) > 30
    with pytest.raises(tv.InputError, match=r"calibration has shape \(5, 24, 32\)"):
        tv.reconstruct(KSPACE, coil_axis=0, calibration=reference[1:])


@pytest.mark.parametrize("roles", [{"batch_axes": [0]}, {"time_axis": 0}])
def test_lines_interleaved_over_time(roles):
    mask = lines((2, *HEAD.shape), 0, time_axis=0)
    assert (mask[0] ^ mask[1]).all()
    result = tv.reconstruct(np.array([KSPACE] * 2), mask, coil_axis=1, **roles)
    assert tv.metrics.snr(HEAD, np.abs(result.data[1])) > 30


def test_a_complex_image_taken_for_real_is_named():
    kspace = centred_fft(HEAD * np.exp(3j * np.linspace(-1, 1, 64)))
    with pytest.warns(tv.InputWarning, match="an image that is not real"):
        tv.reconstruct(with_complex_noise(kspace, 0.01), real=True)


def test_a_second_set_that_is_not_needed_stays_bounded():
    small = np.pad(head(20), 22) * coil_maps((64, 64))
    block = with_complex_noise(centred_fft(small), 0.002)[:, 20:44, 20:44]
    maps = espirit(block / abs(block).max(), (64, 64), 2, real=False)
    np.testing.assert_allclose(np.linalg.norm(maps[0], axis=0), 1, atol=1e-5)
    assert np.linalg.norm(maps[1], axis=0).max() <= 1.001
