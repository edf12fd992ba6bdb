"""The rows of "Microscope deconvolution" that describe the microscope."""

import numpy as np
from napari.components import ViewerModel

from napari_tv.messages.citations import Citations
from tests import vendors

QUICK = {"solver": "richardson_lucy", "max_iter": 2}


def methods(panel):
    return " ".join(panel.job().input_facts().sentences(panel.task, Citations()))


def test_each_channel_has_its_kind_from_the_file_to_the_script(
    viewer, tool, run, clipboard, tmp_path
):
    channels = [
        {"AcquisitionMode": mode, "EmissionWavelength": 520, "ExcitationWavelength": laser}
        for mode, laser in (("STED", 488), ("MultiPhotonMicroscopy", 920))
    ]
    vendors.ome(tmp_path / "a.ome.tif", channels)
    viewer.open(tmp_path / "a.ome.tif")
    panel = tool("Microscope deconvolution")
    assert panel.fields["origin"].value == (
        "The file says STED. There is no model for this: use beads or type its widths at half "
        "height. From the file: two-photon, NA, excitation and immersion."
    )
    assert 'Enter "Axial width"' in run(panel, **QUICK)
    assert "no model" not in run(panel, lateral_width=0.2, axial_width=0.6)
    assert (
        "a Gaussian with a full width at half height of 0.2 µm laterally, and 0.6 µm axially in "
        "channel 1; computed for a two-photon microscope [1] (NA 1.2, excitation at 0.92 µm, "
        "immersion index 1.33) in channel 2."
    ) in methods(panel)
    panel.replay.copy()
    script = clipboard.text().replace("napari.current_viewer()", "fresh")
    exec(script, names := {"fresh": ViewerModel()})
    np.testing.assert_array_equal(names["result"], panel.result)

    panel.replay.save(tmp_path / "r.json")
    panel.fields["kinds"].boxes[1].setCurrentText("Light-sheet optics")
    assert panel.fields["sheet"].shown
    panel.replay.load(tmp_path / "r.json")
    assert panel.keywords()["psf"]["shape"] == ["widths", "two_photon"]


def test_a_depth_asks_for_the_direction_and_a_result_is_not_raw(viewer, tool, run):
    viewer.add_image(
        vendors.PIXELS.reshape(-1, 12, 16)[:8], scale=(0.3, 0.1, 0.1), units=["µm"] * 3
    )
    panel = tool("Microscope deconvolution")
    assert not panel.fields["first_plane"].shown
    optics = {"na": 1.2, "wavelength": 0.52, "immersion": 1.515, "sample": 1.33, "depth": 10}
    assert 'Choose "First plane"' in run(panel, **optics, **QUICK)
    assert panel.fields["first_plane"].shown
    status = run(panel, first_plane="deepest")
    assert "begins at the coverslip" not in status
    assert "deconvolved already" not in status
    assert "depth 10 µm, first plane deepest in the sample" in methods(panel)
    assert "deconvolved already" in run(panel, layer=panel.made[0])


def test_the_methods_text_and_the_widths_claim_only_what_is_known(viewer, tool, run, qtbot):
    counts = np.random.default_rng(0).poisson(50, (3, 24, 24))
    viewer.add_image(counts, scale=(0.1, 0.8, 0.8), units="um")
    panel = tool("Microscope deconvolution")
    run(panel, psf="confocal", na=0.8, wavelength=0.52, immersion=1, **QUICK)
    assert (
        "emission at 0.52 µm, excitation taken to equal the emission, immersion index 1, "
        "pinhole 1 Airy units assumed)"
    ) in methods(panel)
    qtbot.waitUntil(lambda: not panel.psf_view.busy, timeout=60_000)
    assert "z at least 0.3, y at most 0.8" in panel.fields["diagnosis"].value


def test_an_rgb_image_with_a_wavelength_for_each_colour_is_to_be_split(viewer, tool, run):
    colours = np.random.default_rng(0).poisson(50, (40, 40, 3)).astype(np.uint8)
    viewer.add_image(colours, rgb=True, scale=(0.1, 0.1), units="um")
    panel = tool("Microscope deconvolution")
    assert "Split RGB" in run(panel, na=1.4, wavelength=[0.61, 0.52, 0.46])


def test_a_negative_control_is_said_to_be_flat(viewer, tool, run):
    viewer.add_image(np.random.default_rng(0).poisson(5, (64, 64)), scale=(0.06, 0.06), units="um")
    panel = tool("Microscope deconvolution")
    run(panel, na=1.4, wavelength=0.52)
    assert any("Nothing stands out" in str(x.words) for x in panel.runner.status.remarks)
