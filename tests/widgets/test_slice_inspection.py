"""An MRI researcher's way through the tools: planes, truths, complex images and other programs."""

import nibabel
import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtCore import QPoint, Qt
from scipy import io as scipy_io

import napari_tv as tv
from benchmarks import scans
from napari_tv.core.mri.fourier import to_image, to_kspace
from napari_tv.viewer.layers.queries import notes_of

NAME = "CS-MRI reconstruction"
Y, X = np.mgrid[-1:1:40j, -1:1:40j]
HEAD = 100.0 * (np.hypot(X, Y) < 0.8) + 80 * (np.hypot(X - 0.2, Y - 0.2) < 0.3)
MAPS = scans.coil_maps(40, 3)
COILS = scans.with_noise(to_kspace(MAPS * HEAD, (1, 2)), 1)


def opened(viewer, path, values=None):
    if values is not None:
        tv.io.write_cfl(path, values)
    return viewer.open(path, plugin="napari-tv")[0]


def for_bart(coils):
    return np.moveaxis(coils, 0, -1)[:, :, None]


def test_from_a_coronal_slice_to_a_study(viewer, tool, run, finish, qtbot, clipboard, tmp_path):
    volume = np.stack([HEAD * (1 + k / 10) for k in range(8)], axis=1)
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), tmp_path / "t1.nii")
    source = opened(viewer, tmp_path / "t1.nii")
    planes = tool("Three planes")
    qtbot.waitUntil(lambda: planes.buttons[1].text() == "Coronal", timeout=60_000)
    planes.buttons[1].click()
    assert (viewer.dims.order, viewer.scene.camera.orientation2d[0]) == ((1, 0, 2), "up")
    axial = planes.views[0, "Input"]
    near_the_top = axial.frame().center().toPoint() - QPoint(0, int(0.3 * axial.frame().height()))
    qtbot.mouseClick(axial, Qt.MouseButton.LeftButton, pos=near_the_top)
    assert viewer.dims.current_step[1] == 1

    panel = tool(NAME)
    panel.fields["rate"].value = 0.4
    panel.save_samples(tmp_path / "k.cfl")
    finish(panel)
    theirs = 50 * to_image(tv.io.read_kspace(tmp_path / "k.cfl").data, (0, 1))
    other = opened(viewer, tmp_path / "bart.cfl", theirs)
    assert "kspace" not in notes_of(other)
    assert viewer.layers.extent.units is not None
    assert panel.layer.value == source
    run(panel, model="rof1", other=other)
    snr = {name.partition(",")[0]: row["SNR"] for name, row in panel.table.rows.items()}
    assert snr["bart"] == pytest.approx(snr["Zero-filled"], abs=0.2)
    assert snr["ROF1"] > snr["bart"] + 3
    qtbot.waitUntil(lambda: planes.views[1, "Error"].plane is not None, timeout=60_000)

    result = panel.made[0]
    result.contrast_limits = 20, 90
    assert {tuple(x.contrast_limits) for x in (source, viewer.layers["t1 zero-filled"])} == {
        (20, 90)
    }
    panel.judging.divider.click()
    panel.judging.against.value = "truth"
    assert viewer.layers[-1].name == "t1 compared"
    panel.judging.release()
    assert "t1 mask" not in viewer.layers
    panel.show_more()
    assert {"t1 mask", "t1 k-space"} < {layer.name for layer in viewer.layers}

    assert "first scored on other samples" in run(panel, rate=0.5)

    study = tool("MRI study")
    study.layer.value = source
    run(study, models=["zero_filled"], rates=0.4, other=other, within="object")
    np.testing.assert_array_equal(study.study.reference, source.data[:, 1])
    study.table.cellClicked.emit(1, 0)
    shown = viewer.layers["study bart 40%"]
    np.testing.assert_allclose(shown.extent.world, result.extent.world)
    study.draw_detail()
    study.detail.value.add_rectangles([[(5, 1, 5), (5, 1, 20), (20, 1, 20), (20, 1, 5)]])
    study.export_figure(tmp_path / "figure.svg")
    assert "Saved" in finish(study)
    run(study, within=study.detail.value)
    study.copy_script()
    names = {"fresh": ViewerModel()}
    exec(clipboard.text().replace("napari.current_viewer()", "fresh"), names)
    assert [x["SNR"] for x in names["found"].rows] == [x["SNR"] for x in study.study.rows]


def test_scans_are_scored_against_their_images_or_not_at_all(viewer, tool, run, tmp_path):
    mask = tv.sampling_mask(HEAD.shape, 0.6, pattern="random_lines", centre=14)
    full = opened(viewer, tmp_path / "full.cfl", for_bart(COILS))
    panel = tool(NAME)
    assert "noise of its own" in run(panel, mask="made", rate=0.5, model="rof1")
    assert panel.judging.against.options.keys() == {"before", "truth"}

    two_sets = 1e3 * HEAD[..., None] * np.exp(1j * X[..., None]) * (0.8, 0.6)
    maps = opened(viewer, tmp_path / "maps.cfl", for_bart(MAPS))
    image = opened(viewer, tmp_path / "image.cfl", two_sets[:, :, None, None])
    opened(viewer, tmp_path / "few.cfl", for_bart(COILS * mask))
    assert "no truth to score" in run(panel, mask="made", rate=0.8)
    assert "SNR" not in panel.table.rows["ROF1"]
    assert panel.table.rows["ROF1"]["Rate"] < 0.6
    for reference in (full, image):
        run(panel, mask="", reference=reference, sensitivities=maps)
        assert list(panel.table.rows.values())[-1]["SNR"] > 25
    assert panel.finished[0].settings.each[0].coils.given_sets == 1


def test_a_complex_image_is_denoised_and_can_be_overruled(viewer, tool, run, finish, tmp_path):
    noisy = scans.with_noise(HEAD * np.exp(1j * X), 15)
    np.save(tmp_path / "a.npy", noisy)
    layer = opened(viewer, tmp_path / "a.npy")
    run(denoise := tool("Denoise"))
    assert denoise.result.data.dtype.kind == "c"
    assert denoise.made[0].data[HEAD == 0].mean() < 0.5 * layer.data[HEAD == 0].mean()
    assert tv.apply(viewer, layer, "denoise", weight=1).data.dtype.kind == "f"

    panel = tool(NAME)
    panel.layer.value = layer
    for is_kspace in (True, False):
        panel.fields["as_other"].widget.native.click()
        finish(panel)
        assert ("kspace" in notes_of(panel.layer.value)) == is_kspace


def test_frames_with_other_masks_are_no_coils(viewer, tool, run, finish, tmp_path):
    masks = tv.sampling_mask((12, 40, 40), 0.3, time_axis=0)
    scipy_io.savemat(tmp_path / "a.mat", {"k": np.moveaxis(COILS[0] * masks, 0, -1)})
    assert tv.io.read_kspace(tmp_path / "a.mat").axes == "KKT"
    opened(viewer, tmp_path / "a.mat")
    panel = tool(NAME)
    assert "cannot be coils" in run(panel, model="zero_filled")
    assert panel.result is None
    panel.fields["reread"].widget.native.click()
    finish(panel)
    run(panel)
    assert panel.result.data.shape == (12, 40, 40)


def test_an_image_with_negative_values():
    viewer = ViewerModel()
    ct = viewer.add_image(HEAD - 1000, name="ct")
    tv.apply(viewer, ct, "reconstruct", mask={"rate": 1}, model="zero_filled")
    np.testing.assert_allclose(viewer.layers["ct zero-filled"].data, ct.data, atol=1e-6)
    assert {"ct mask", "ct k-space"} < {layer.name for layer in viewer.layers}
