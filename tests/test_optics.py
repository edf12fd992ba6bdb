"""PSFs from a microscope's numbers, and from beads."""

import numpy as np
import pytest
from scipy import signal, special

import napari_tv as tv

OPTICS = {"spacing": (0.2, 0.08, 0.08), "na": 1.3, "wavelength": 0.52}


def test_a_low_aperture_gives_airy_s_pattern():
    psf = tv.psf.microscope((41, 41), spacing=(0.1, 0.1), na=0.2, wavelength=0.5)
    x = 2 * np.pi * 0.2 / 0.5 * 0.1 * np.hypot(*np.indices(psf.shape) - 20) + 1e-9
    np.testing.assert_allclose(psf / psf.max(), (2 * special.j1(x) / x) ** 2, atol=0.005)


def test_a_widefield_s_planes_hold_equal_light_and_a_confocal_s_do_not():
    wide, confocal = (tv.psf.microscope(**OPTICS, kind=x) for x in ("widefield", "confocal"))
    light = wide.sum(axis=(1, 2))
    assert light[len(light) // 4] > 0.9 * light.max()
    assert not tv.psf.problems(wide) + tv.psf.problems(tv.psf.microscope((15, 25, 25), **OPTICS))
    assert wide[0].max() < 0.005 * wide.max()
    assert confocal[0].sum() < 0.05 * confocal.sum(axis=(1, 2)).max()


def test_depth_in_water_skews_it_but_its_peak_stays_in_the_middle():
    psf = tv.psf.microscope((31, 33, 33), **OPTICS, sample=1.33, depth=10)
    assert np.unravel_index(psf.argmax(), psf.shape) == (15, 16, 16)
    assert np.abs(psf - psf[::-1]).max() > 0.1 * psf.max()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"immersion": 1.0}, "NA 1.3 is impossible"),
        ({"wavelength": 461}, "such as 0.461 for 461 nm"),
        ({"spacing": None}, "voxel size is unknown"),
        ({"spacing": (200, 80, 80)}, "in micrometres"),
    ],
)
def test_impossible_optics(change, words):
    with pytest.raises(ValueError, match=words):
        tv.psf.microscope(**OPTICS | change)


def test_coarse_sampling_warns():
    with pytest.warns(UserWarning, match="too coarsely"):
        tv.psf.microscope(**OPTICS | {"spacing": (0.2, 0.3, 0.3)})


def test_only_isolated_beads_are_averaged():
    points = np.zeros((25, 128, 128))
    for z, y, x in [(12, 20, 20), (11, 20, 80), (13, 70, 30), (12, 100, 100), (12, 2, 50)]:
        points[z, y, x] = 1e5
    points[12, 64, 90] = points[12, 64, 99] = 1e5
    blurred = signal.fftconvolve(points, tv.psf.gaussian((2, 1.3, 1.3)), "same").clip(0)
    stack = np.random.default_rng(0).poisson(blurred + 100)
    stack[3, 40, 50] = 60_000
    beads = tv.psf.from_beads(stack, spacing=(0.2, 0.1, 0.1))
    assert (beads.used, beads.found) == (4, 7)
    np.testing.assert_allclose(beads.widths, 2.355 * np.array([0.4, 0.13, 0.13]), rtol=0.04)
    assert beads.psf.max() == pytest.approx(tv.psf.gaussian((2, 1.3, 1.3)).max(), rel=0.06)
    with pytest.raises(ValueError, match="No beads"):
        tv.psf.from_beads(np.random.default_rng(0).poisson(100, (9, 40, 40)))


def bead(psf, shape, place, height=2000):
    points = np.zeros(shape)
    points[place] = height / psf.max()
    return np.random.default_rng(0).poisson(signal.fftconvolve(points, psf, "same").clip(0) + 100)


def test_one_bead_is_enough_as_a_stack_or_as_a_stack_of_one_plane():
    psf = tv.psf.microscope((25, 41, 41), **OPTICS, sample=1.33, depth=2)
    stack = bead(psf, (31, 40, 40), (13, 16, 23))
    assert tv.psf.from_beads(stack).used == 1
    assert tv.psf.from_beads(stack[13:14], spacing=OPTICS["spacing"]).psf.ndim == 2


@pytest.mark.parametrize(
    ("place", "top", "words"),
    [((20, 1), 9999, "1 too near a side"), ((20, 20), 900, "1 saturated")],
)
def test_a_refused_bead_is_told_which_test_it_failed(place, top, words):
    with pytest.raises(ValueError, match=words):
        tv.psf.from_beads(bead(tv.psf.gaussian(2), (40, 40), place).clip(0, top))


def test_the_optics_fitted_to_a_dim_bead_are_nearer_the_truth_than_the_bead():
    truth = tv.psf.microscope((31, 41, 41), **OPTICS | {"na": 1.1})
    measured = tv.psf.from_beads(bead(truth, (41, 64, 64), (20, 30, 30), 400)).psf
    fitted = tv.psf.fit_optics(measured, **OPTICS)
    assert fitted.optics.na == pytest.approx(1.1, abs=0.04)
    np.testing.assert_allclose(fitted.ratios, (1.55, 1.18, 1.18), rtol=0.1)
    truth = tv.psf.microscope(measured.shape, **OPTICS | {"na": 1.1})
    model = fitted.psf(OPTICS["spacing"], measured.shape)
    assert np.linalg.norm(model - truth) < 0.5 * np.linalg.norm(measured - truth)
