"""PSFs from a microscope's numbers, and from beads."""

import numpy as np
import pytest
from scipy import signal, special

import napari_tv as tv
from napari_tv.core.psf.measured import widths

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


# The axis of psfmodels 0.3.3's PSF over its peak, at z = 10.82 + 0.6 * np.arange(-5, 6), where
# 10.82 is the brightest: make_psf(z, 33, dxy=0.08, pz=10, NA=1.2, wvl=0.52, ns=1.33, ni=1.515,
# ni0=1.515, ng=1.515, ng0=1.515, model="scalar").
PSFMODELS = [0.011, 0.036, 0.066, 0.184, 0.668, 1.0, 0.584, 0.245, 0.224, 0.115, 0.032]
IN_WATER = {
    "spacing": (0.6, 0.08, 0.08),
    "na": 1.2,
    "wavelength": 0.52,
    "sample": 1.33,
    "depth": 10,
}


@pytest.mark.parametrize(("first_plane", "way"), [("coverslip", 1), ("deepest", -1)])
def test_z_runs_into_the_sample_as_in_psfmodels(first_plane, way):
    axis = tv.psf.microscope((11, 9, 9), **IN_WATER, first_plane=first_plane)[:, 4, 4]
    np.testing.assert_allclose(axis / axis.max(), PSFMODELS[::way], atol=0.025)


def test_a_fit_at_a_depth_finds_no_aberration_in_the_right_direction():
    given = IN_WATER | {"spacing": (0.4, 0.1, 0.1), "depth": 3, "first_plane": "deepest"}
    beads = tv.psf.microscope((9, 9, 9), **given)
    fitted = tv.psf.fit_optics(beads, **given)
    assert fitted.unexplained < 0.05
    assert (fitted.optics.na, fitted.optics.spherical) == pytest.approx((1.2, 0), abs=0.02)
    np.testing.assert_allclose(
        fitted.psf(given["spacing"], beads.shape), beads, atol=0.05 * beads.max()
    )


def axial_and_lateral_width(sides, **optics):
    psf = tv.psf.microscope((61, 21, 21), spacing=sides, wavelength=0.52, immersion=1.33, **optics)
    return tuple(widths(psf, sides)[:2])


def test_two_photon_widths_are_those_of_zipfel_williams_and_webb():
    axial = 0.532 * 0.92 / (1.33 - np.sqrt(1.33**2 - 0.8**2))
    lateral = 0.325 * 0.92 / 0.8**0.91
    found = axial_and_lateral_width((0.1, 0.04, 0.04), na=0.8, kind="two_photon", excitation=0.92)
    assert found == pytest.approx(np.sqrt(2 * np.log(2)) * np.array([axial, lateral]), rel=0.03)


def test_a_closed_pinhole_multiplies_the_excitation_with_the_emission():
    optics = {"na": 1.0, "kind": "confocal", "pinhole": 0.05}
    mean = np.sqrt(2) * 0.52 * 0.405 / np.hypot(0.52, 0.405)
    wanted = 0.64 * mean / (1.33 - np.sqrt(1.33**2 - 1)), 0.37 * mean
    found = axial_and_lateral_width((0.04, 0.02, 0.02), **optics, excitation=0.405)
    assert found == pytest.approx(wanted, rel=0.05)
    same = (tv.psf.microscope(**OPTICS, kind="confocal", excitation=x) for x in (None, 0.52))
    np.testing.assert_array_equal(*same)


def test_each_plane_of_a_light_sheet_holds_the_sheet_s_light():
    psf = tv.psf.microscope(
        spacing=(0.5, 0.2, 0.2), na=0.5, wavelength=0.52, kind="light_sheet", sheet=3
    )
    assert widths(psf.sum(axis=(1, 2)), [0.5]) == pytest.approx([3], rel=0.02)


def test_a_spinning_disc_is_a_confocal_whose_other_pinholes_pass_haze():
    optics = {"spacing": (1, 0.15, 0.15), "na": 0.8, "wavelength": 0.52, "immersion": 1.33}
    disc, confocal = (
        tv.psf.microscope((25, 141, 141), **optics, kind=x) for x in ("spinning_disc", "confocal")
    )
    assert widths(disc) == pytest.approx(widths(confocal), rel=0.01)
    light = disc.sum(axis=(1, 2))
    # 3.6% of the disc is open, and in focus a pinhole of 1 Airy unit passes about 70%.
    assert light[0] / light.max() == pytest.approx(0.036 / 0.7, rel=0.15)
    assert confocal[0].sum() < 0.01 * confocal[12].sum()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "two_photon"}, "Enter the wavelength of the excitation"),
        ({"kind": "light_sheet"}, "Enter the thickness of the sheet"),
        ({"kind": "confocal", "excitation": 488}, "such as 0.488 for 488 nm"),
        ({"first_plane": "top"}, "'coverslip', 'deepest'"),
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
