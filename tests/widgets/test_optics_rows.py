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
