"""A microscope's own file, from the drop to the saved result."""

import numpy as np
import pytest
from napari.layers._source import layer_source
from qtpy.QtWidgets import QPushButton

from napari_tv.io.images import read_image, read_scenes
from tests import vendors


def test_nothing_is_typed_and_nothing_is_lost(viewer, tool, run, finish, tmp_path):
    vendors.nd2(tmp_path / "a.nd2")
    viewer.open(tmp_path / "a.nd2", plugin=None)
    panel = tool("Microscope deconvolution")
    assert (
        panel.fields["origin"].value
        == "From the file: confocal, NA, emission, immersion and pinhole."
    )
    assert "assumed" not in run(panel)
    panel.save_result(tmp_path / "b.ome.tif")
    finish(panel)
    saved = read_image(tmp_path / "b.ome.tif")
    assert (saved.spacing, saved.unit) == ((1, 0.5, 0.2, 0.2), "µm")
    assert [x.name for x in saved.channels] == ["FITC", "TRITC"]

    panel.layer.value = viewer.add_image(vendors.PIXELS[0, 0, 0, 0])
    assert panel.fields["na"].is_blank
    assert panel.fields["origin"].value.startswith("Assumed: oil immersion")


def test_scenes_are_picked_from_a_list_and_by_a_script(viewer, tool, run, clipboard, tmp_path):
    vendors.tile_scan(tmp_path / "a.lif")
    assert len(viewer.open(tmp_path / "a.lif", plugin=None)) == 1
    picker = next(x for name, x in viewer.window.dock_widgets.items() if name.startswith("Scenes"))
    picker.list.setCurrentRow(1)
    picker.button.click()
    assert [x.name for x in viewer.layers] == ["a scan, tile 1", "a scan, tile 2"]
    panel = tool("ROF1 denoising")
    run(panel, layer=viewer.layers[1], scope="all", weight=0)
    panel.replay.copy()
    from napari.components import ViewerModel

    exec(
        clipboard.text().replace("napari.current_viewer()", "fresh"),
        names := {"fresh": ViewerModel()},
    )
    assert np.array_equal(names["result"], vendors.PIXELS[1].swapaxes(1, 2))


def test_an_xz_scan_is_shown_from_the_side(viewer, tmp_path):
    vendors.lif(tmp_path / "a.lif", vendors.PIXELS[0, 0, 0], [None, (3, 3e-7), (1, 1e-7)])
    viewer.open(tmp_path / "a.lif", plugin=None)
    assert viewer.dims.displayed == (1, 3)


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
@pytest.mark.parametrize("by", ["Denoise", "Microscope deconvolution"])
def test_a_typed_voxel_size_is_saved_in_micrometres(viewer, tool, run, finish, tmp_path, by, name):
    viewer.add_image(vendors.PIXELS.reshape(-1, 12, 16)[:8])
    panel = tool(by)
    run(panel, spacing=[0.3, 0.1, 0.1], **{} if by == "Denoise" else {"na": 1.4, "wavelength": 0.5})
    panel.save_result(tmp_path / name)
    finish(panel)
    saved = read_image(tmp_path / name)
    assert (saved.spacing, saved.units) == (pytest.approx((0.3, 0.1, 0.1)), ("µm",) * 3)


def test_after_clipping_one_click_saves_the_floats(viewer, tool, run, finish, tmp_path):
    viewer.add_image(vendors.PIXELS[0, 0, 0, 0])
    run(panel := tool("ROF1 denoising"), weight=1)
    panel.made[0].data[0, :3] = 121_000
    panel.save_result(tmp_path / "a.mrc", keep_type=True)
    assert "Clipped 3 values" in finish(panel)
    viewer.open(tmp_path / "a.mrc", plugin=None)  # a result that is open may be saved over
    _, as_floats = panel.runner.status.findChildren(QPushButton)
    as_floats.click()
    assert "Saved" in finish(panel)
    assert read_image(tmp_path / "a.mrc").data.max() == 121_000


def test_positions_of_the_stage_stay_apart(viewer, tool, run, finish, tmp_path):
    data = np.zeros((5, 6, 12, 16), "u2")
    data[:, 2] = 900
    vendors.micro_manager(tmp_path / "a_MMStack.ome.tif", data)
    with layer_source(path=str(tmp_path / "a_MMStack.ome.tif")):
        viewer.add_image(data)
    run(panel := tool("ROF1 denoising"), scope="all", weight=50)
    panel.save_result(tmp_path / "b.ome.tif")
    finish(panel)
    saved = [load() for load in read_scenes(tmp_path / "b.ome.tif").values()]
    assert [(x.axes, x.seconds, x.spacing[-1]) for x in saved] == [("TYX", 5, 5.2)] * 6
    np.testing.assert_array_equal(np.stack([x.data for x in saved], 1), data)
