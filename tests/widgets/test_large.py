import dask.array as da
import numpy as np

import napari_tv as tv
from napari_tv.widgets.parts import dialogs
from tests.helpers import blocks

VOLUME = blocks((3, 600, 520)).astype(np.float32)


def test_a_layer_too_large_for_memory_is_browsed(viewer, tool, run):
    huge = da.random.default_rng(0).random((10**6, 96, 96), chunks=(500, 96, 96))
    viewer.add_image(huge, name="a", contrast_limits=(0, 1))
    panel = tool("ROF1 denoising")
    panel.fields["scope"].value = "all"
    assert "74 GB" in panel.fields["estimate"].value  # double precision stays double
    assert list(panel.fields["route"].options) == ["browse", "file"]
    assert "as you browse" in run(panel, weight=0.1)
    assert viewer.layers["a ROF1"].data[12].compute().std() < 0.15


def test_a_lazy_layer_goes_into_a_file(viewer, tool, run, tmp_path, monkeypatch):
    place = {"scale": (2, 0.5, 0.5), "translate": (4, 10, 0), "units": ("µm",) * 3}
    layer = viewer.add_image(da.from_array(VOLUME, (1, 600, 520)), name="a", **place)
    monkeypatch.setattr(dialogs, "save_as", lambda *_: tmp_path / "result")
    panel = tool("ROF1 denoising")
    assert "Saved" in run(panel, route="file", weight=0.05)
    (reopened,) = viewer.open(tmp_path / "result.ome.zarr", plugin="napari-tv")
    for result in (viewer.layers["a ROF1"], reopened):
        assert result.multiscale
        assert (result.data_to_world((1, 2, 3)), result.units) == (
            layer.data_to_world((1, 2, 3)),
            layer.units,
        )
        np.testing.assert_allclose(
            result.data[0], tv.denoise(VOLUME, 0.05, spacing=(4, 1, 1)), atol=1e-5
        )
    assert "exists" in run(panel)


def test_shapes_are_a_mask_for_tiles_too(viewer, tool, run):
    layer = viewer.add_image(da.from_array(VOLUME[0]), name="a")
    shapes = viewer.add_shapes([[(5, 6), (8, 9)]], shape_type="rectangle")
    run(tool("Inpainting"), layer=layer, mask=shapes, route="browse")
    assert np.count_nonzero(viewer.layers["a ROF1 inpainted"].data.compute() != VOLUME[0]) == 16


def test_the_settings_go_to_a_folder(viewer, tool, finish, tmp_path):
    np.save(tmp_path / "a.npy", VOLUME[0, :40])
    (tmp_path / "b.png").write_bytes(b"no image")
    panel = tool("ROF2 denoising")
    panel.fields["smoothing"].value = 2
    panel.folder.apply(tmp_path, tmp_path / "out")
    assert "1 done, 0 done before, 1 failed" in finish(panel)
    assert "b.png" in panel.runner.status.text()
    np.testing.assert_array_equal(
        np.load(tmp_path / "out/a.npy"), tv.denoise(VOLUME[0, :40], model="rof2", smoothing=2)
    )
