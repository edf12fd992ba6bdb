"""Each sentence of a methods text is true of its run."""

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel

import napari_tv as tv
from napari_tv.messages.methods import methods_text
from napari_tv.viewer.files.scans import open_kspace
from napari_tv.viewer.jobs.job import history_of
from tests.exact import centred_fft
from tests.helpers import blocks, coil_maps, head, noisy, with_complex_noise

MAPS = coil_maps((64, 64), 6)
COILS = MAPS * head(64)


def paragraph(viewer, layer, task, **keywords):
    tv.apply(viewer, layer, task, **keywords)
    runs = history_of(viewer.layers.selection.active)
    return methods_text([run.account() for run in runs]).partition("\n")[0]


@pytest.fixture
def of_scan(tmp_path):
    manager = npe2.PluginManager.instance()
    if "napari-tv" not in manager:
        manager.register("napari-tv")

    def describe(coils=COILS, measured=1, **keywords):
        kspace = with_complex_noise(centred_fft(coils), 0.002) * measured
        np.save(tmp_path / "scan.npy", kspace.astype("complex64"))
        viewer = ViewerModel()
        layer = open_kspace(viewer, tmp_path / "scan.npy", kspace_axes="CKK")
        return paragraph(viewer, layer, "reconstruct", **keywords)

    return describe


def of_image(image, task, **keywords):
    viewer = ViewerModel()
    return paragraph(viewer, viewer.add_image(image), task, **keywords)


def test_an_overruled_choice_a_period_and_a_fault(rng):
    heavy_tails = of_image(rng.standard_t(4, (64, 64)) + np.arange(64) / 8, "denoise")
    assert "validation on held-out pixels, which overruled" in heavy_tails
    assert "held-out" not in of_image(blocks((64, 64)), "denoise")
    assert "period of 360." in of_image(blocks((32, 32)), "denoise", weight=0.1, period=360)
    assert "the result is blank" in of_image(blocks((64, 64)), "denoise", weight=100)


def test_maps_that_were_found(of_scan):
    text = of_scan()
    assert "estimated by ESPIRiT" in text
    assert "with one set of maps" in text
    for untrue in ("compressed", "smooth phase", "undersampled", "whitened", "real"):
        assert untrue not in text


@pytest.mark.parametrize(
    ("maps", "count"), [(MAPS, "1 set "), ([MAPS, 0.1 * MAPS[::-1]], "2 sets")]
)
def test_maps_that_were_given(of_scan, maps, count):
    text = of_scan(sensitivities=np.array(maps), weight=0.001, tol=0.05)
    assert f"were given, as {count}" in text
    assert "ESPIRiT" not in text


def test_a_second_set_that_was_asked_for_or_found(of_scan):
    assert "with two sets of maps." in of_scan(map_sets=2)
    folded = COILS[:, 10:54].copy()
    folded[:, :10] += COILS[:, 54:]
    folded[:, -10:] += COILS[:, :10]
    lines = tv.sampling_mask((44, 64), 0.5, pattern="equispaced_lines", centre=14)
    assert "two sets of maps in the slices where the object folded" in of_scan(folded, lines)


def test_compression(of_scan):
    assert "The 6 coils were compressed to 4 principal" in of_scan(virtual_coils=4)


def test_the_phase_constraint(of_scan):
    text = of_scan(measured=np.arange(64)[:, None] > 19)
    assert "smooth phase with weight 0.2, for the partial Fourier scan." in text
    assert "smooth phase with weight 0.5." in of_scan(phase_weight=0.5)


def test_the_mask_s_pattern_and_rate(of_scan):
    text = of_scan(mask={"pattern": "equispaced_lines", "rate": 0.5, "centre": 16})
    assert 'at a rate of 0.5, as "Equispaced lines"' in text
    assert "by a rule on the noise and the sampling rate" in text


def test_which_way_chose_the_weight(photo):
    white = noisy(photo, 15)
    assert "weight was set to 9." in of_image(white, "denoise", weight=9)
    by_sure = of_image(white, "denoise", model="rof1", noise_level=15)
    assert "chosen automatically by Monte-Carlo SURE" in by_sure
    assert "network" not in by_sure
    correlated = photo + tv.denoise(noisy(0 * photo, 30), 8).data
    by_network = of_image(correlated, "denoise", model="rof1")
    assert "by a network trained on simulations." in by_network
    assert "SURE" not in by_network
    blurred = of_image(blocks((40, 40)), "deblur", psf=tv.psf.gaussian(1))
    assert "by a rule on the noise and the slope of the image's spectrum" in blurred


def test_the_model_is_called_chosen_only_if_it_was():
    assert "The model was chosen" in of_image(blocks((40, 40)), "denoise")
    assert "The model was chosen" not in of_image(blocks((40, 40)), "denoise", model="rof2")


def test_a_run_on_one_slice_says_so():
    stack = blocks((5, 20, 20))
    assert "limited to slice 2." in of_image(stack, "denoise", weight=0.1, scope="slice")
    assert "limited" not in of_image(stack, "denoise", weight=0.1)


def test_a_graph_with_an_automatic_weight():
    viewer, rng = ViewerModel(), np.random.default_rng(0)
    points = viewer.add_points(rng.random((60, 2)), features={"value": rng.random(60)})
    weight = tv.apply(viewer, points, "denoise", feature="value").weight
    (run,) = history_of(viewer.layers.selection.active)
    assert f"weight={float(weight)!r}" in methods_text([run.account()])
