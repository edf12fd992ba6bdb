import nibabel
import npe2
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_tv as tv
from napari_tv.widgets.parts import dialogs
from tests.helpers import blocks

STACK = (1000 * blocks((5, 2, 20, 24)) + 500).astype(np.uint16)


@pytest.fixture
def save(finish, monkeypatch):
    def press(panel, path, entry="Save result…"):
        monkeypatch.setattr(dialogs, "save_as", lambda *_: path)
        next(x for x in panel.runner.more.menu().actions() if x.text() == entry).trigger()
        return finish(panel)

    return press


@pytest.mark.parametrize("split", [{}, {"channel_axis": 1}])
def test_a_result_is_a_calibrated_hyperstack(viewer, tool, run, save, tmp_path, split):
    notes = {"axes": "ZCYX", "unit": "um", "spacing": 0.3, "Labels": ["GFP", "DAPI"] * 5}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(10, 10), metadata=notes)
    viewer.open(tmp_path / "a.tif", **split)
    panel = tool("ROF1 denoising")
    assert "press Run first" in save(panel, tmp_path / "b.tif")
    run(panel, weight=50)
    expected = tv.denoise(STACK, 50, separate_axis=1, spacing=(3, 1, 1)).data
    assert "Saved" in save(panel, tmp_path / "b.tif", "Save result in the input's type…")
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert (file.series[0].axes, file.pages.first.resolution) == ("ZCYX", (10, 10))
        assert {k: file.imagej_metadata[k] for k in ("spacing", "Labels")}.items() <= notes.items()
        np.testing.assert_array_equal(
            file.asarray(), expected.round().astype(np.uint16), strict=True
        )
    assert "never written over" in save(panel, tmp_path / "a.tif")

    viewer.layers.selection = {x for x in viewer.layers if x.name.endswith("ROF1")}
    viewer.layers.save(str(tmp_path / "c.ome.tif"), selected=True)
    with tifffile.TiffFile(tmp_path / "c.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        np.testing.assert_array_equal(file.asarray(), expected)
    assert (pixels["PhysicalSizeZ"], [x["Name"] for x in pixels["Channel"]]) == (
        0.3,
        ["GFP", "DAPI"],
    )


def test_a_colour_result_as_png(viewer, tool, run, save, tmp_path):
    viewer.add_image((200 * blocks((40, 44, 3))).clip(0, 255).astype(np.uint8), rgb=True)
    panel = tool("Denoise")
    run(panel)
    save(panel, tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as found:
        np.testing.assert_array_equal(np.array(found), panel.result.data.round().clip(0, 255))


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_nifti_gets_a_layers_whole_transform(viewer, tmp_path):
    affine = [[1, 0.2, 0, 3], [-0.2, 1, 0, 1], [0, 0, 1, -2], [0, 0, 0, 1]]
    layer = viewer.add_image(
        STACK[:, 0], scale=(3, 1, 2), rotate=20, translate=(1, 2, 3), affine=affine
    )
    viewer.layers.save(str(tmp_path / "a.nii"))
    found = nibabel.load(tmp_path / "a.nii").affine @ (7, 11, 2, 1)
    np.testing.assert_allclose(found[2::-1], layer.data_to_world((2, 11, 7)), atol=1e-4)


@pytest.mark.parametrize("colours", [1, 3])
def test_a_mask_drawn_on_transparent(viewer, tmp_path, colours):
    image, drawn = blocks((40, 44)), (blocks((40, 44), 0) > 0.8) * np.uint8(255)
    Image.fromarray(np.dstack([0 * drawn] * colours + [drawn])).save(tmp_path / "mask.png")
    (mask,) = viewer.open(tmp_path / "mask.png")
    result = tv.apply(viewer, viewer.add_image(image), "inpaint", mask=mask)
    np.testing.assert_array_equal(result, tv.inpaint(image, drawn))


def test_napari_s_own_writer_takes_a_name_without_an_ending(viewer, tmp_path):
    writers = list(npe2.PluginManager.instance().iter_compatible_writers(["image"]))
    kinds = [sum(not x.is_zero() for x in writer.layer_type_constraints()) for writer in writers]
    ours = [writer.command.startswith("napari-tv") for writer in writers]
    assert min(count for count, is_ours in zip(kinds, ours, strict=True) if is_ours) > kinds[0]
    layer = viewer.add_image(six_axes := STACK.reshape(5, 2, 2, 2, 10, 12))
    assert layer.save(str(tmp_path / "a")) == [str(tmp_path / "a.tif")]
    (path,) = layer.save(str(tmp_path / "b.ome.tif"))
    with tifffile.TiffFile(path) as file:
        assert sum(series.asarray().sum() for series in file.series) == six_axes.sum()
