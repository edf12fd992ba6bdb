"""Raw data whose reading the user decides, slices that are not done, and the study."""

import csv

import numpy as np
import pytest
import scipy.io

import napari_tv as tv
from tests.exact import centred_fft
from tests.helpers import coil_maps, head

HEAD = head(32)
KSPACE = centred_fft(coil_maps(HEAD.shape) * HEAD)


def test_an_ambiguous_file_asks_and_the_answer_is_kept(
    viewer, tool, run, finish, clipboard, tmp_path
):
    scipy.io.savemat(tmp_path / "a.mat", {"before": KSPACE, "after": 2 * KSPACE})
    panel = tool("CS-MRI reconstruction")
    viewer.open(tmp_path / "a.mat", plugin="napari-tv")
    assert "several complex arrays" in run(panel)
    assert panel.fields["kspace_axes"].value == "CKK"
    for name, value in (("variable", "after"), ("kspace_axes", "ZKK")):
        assert "Read it this way" in run(panel, **{name: value})
        panel.fields["reread"].widget.native.click()
        assert "Press Run" in finish(panel)
    assert [(x.name, x.data.shape) for x in viewer.layers] == [("a", KSPACE.shape)]
    assert ", converged" in run(panel, scope="all")
    expected = panel.result.data
    assert tv.metrics.snr(2 * coil_maps(HEAD.shape) * HEAD, expected) > 20
    panel.replay.copy()
    panel.replay.save(tmp_path / "recipe.json")
    viewer.layers.clear()
    exec(clipboard.text(), script := {})
    np.testing.assert_array_equal(script["result"], expected)
    viewer.layers.clear()
    viewer.open(tmp_path / "a.mat", plugin="napari-tv")
    panel.replay.load(tmp_path / "recipe.json")
    run(panel)
    np.testing.assert_array_equal(panel.result, expected)


@pytest.mark.parametrize("name", ["CS-MRI reconstruction", "Denoise"])
def test_a_slice_that_is_not_done_says_so(viewer, tool, run, name):
    viewer.add_image(np.array([HEAD] * 5))
    viewer.dims.set_current_step(0, 1)
    run(panel := tool(name), scope="slice")
    text = viewer.canvas.overlays.text
    assert (text.visible, panel.table.isHidden()) == (False, False)
    viewer.dims.set_current_step(0, 3)
    assert (text.visible, panel.table.isHidden()) == (True, True)
    assert text.text.endswith("you see the input.\nDone: slice 1.")
    run(panel)
    assert (text.visible, panel.table.isHidden()) == (False, False)
    viewer.dims.set_current_step(0, 1)
    viewer.layers.remove(panel.made[0])
    assert not text.visible


def test_layers_of_other_samples_say_so(viewer, tool, run):
    viewer.add_image(HEAD, name="a")
    run(panel := tool("CS-MRI reconstruction"), rate=0.3)
    run(panel, model="rof1", rate=0.5, pattern="radial")
    names = {layer.name for layer in viewer.layers}
    assert "a (variable density) TV_dis 30%" in names
    assert {"a (radial lines) ROF1 50%", "a (radial lines) 50% zero-filled"} < names
    run(panel, rate=0.4)
    assert panel.made[0].name == "a (radial lines) ROF1 40%"


def test_a_study_by_point_and_click(viewer, tool, run, finish, tmp_path):
    np.save(tmp_path / "k.npy", np.array([KSPACE, 2 * KSPACE, 3 * KSPACE]))
    viewer.open(tmp_path / "k.npy", plugin="napari-tv")
    choice = {"patterns": ["poisson_disc", "golden_angle"], "rates": [0.4, 0.6], "slices": [0, 2]}
    panel = tool("MRI study")
    assert "24 runs" in run(panel, **choice)
    assert len(panel.plot.curves) == 6
    panel.export(tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    scan = tv.io.read_kspace(tmp_path / "k.npy")
    scripted = tv.study(scan, models=["zero_filled", "rof1", "tvdis"], **choice)
    assert [float(row["SNR"]) for row in rows] == [row["SNR"] for row in scripted.rows]
    assert {"Pattern", "Seed", "Slice", "Weight", "SSIM", "Seconds"} < rows[0].keys()
    curves = scripted.curves("SNR")
    assert curves["TV_dis", "Poisson disc"][0][1] > curves["Zero-filled", "Poisson disc"][0][1] + 2
    panel.export_figure(tmp_path / "a.pdf")
    assert "Saved" in finish(panel)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert "no slice 3" in run(panel, slices=3)


def test_a_stopped_study_says_so(viewer, tool, run):
    viewer.add_image(HEAD)
    panel = tool("MRI study")
    panel.runner.wants_to_stop = lambda: True
    assert "Stopped after 1 of 12 runs" in run(panel)


def test_the_results_of_an_earlier_reading_step_aside(viewer, tool, run, finish, tmp_path):
    np.save(tmp_path / "a.npy", KSPACE)
    viewer.open(tmp_path / "a.npy", plugin="napari-tv")
    run(panel := tool("CS-MRI reconstruction"))
    (misread,), panel.fields["kspace_axes"].value = panel.made, "ZKK"
    panel.fields["reread"].widget.native.click()
    finish(panel)
    run(panel)
    assert (misread.name[-17:], misread.visible) == ("(earlier reading)", False)
    assert panel.made[0].name == "a TV_dis reconstruction"
