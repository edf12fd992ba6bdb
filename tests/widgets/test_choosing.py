"""Preview, sweep and comparison."""

import csv

import numpy as np
import pytest

import napari_tv as tv
from tests.helpers import blocks, noisy, rms


@pytest.mark.parametrize("name", ["ROF1 denoising", "TGV denoising", "J-variant deblurring"])
def test_the_newest_preview_wins_and_looks_final(viewer, tool, run, settled, name):
    viewer.add_image(blocks((64, 64)), name="a")
    panel = tool(name)
    if "psf" in panel.fields:  # the image is sharp, so none would be found
        panel.fields["psf"].value = "gaussian"
    panel.fields["live"].value = True
    settled(panel)
    for step in range(-3, 5):
        panel.fields["smoothing"].slider.setValue(step)
    settled(panel)
    assert [layer.name for layer in viewer.layers] == ["a", "a preview"]
    assert "Found noise" in panel.runner.status.text()
    preview, report = viewer.layers["a preview"].data, run(panel)
    assert rms(preview, panel.result) < 3e-3
    assert "a preview" not in viewer.layers
    panel.fields["smoothing"].slider.setValue(0)
    settled(panel)
    panel.fields["live"].value = False
    assert "a preview" not in viewer.layers
    assert panel.runner.status.text() == report


def test_the_preview_follows_the_slice_and_the_view(viewer, tool, settled):
    volume = blocks((20, 120, 120))
    layer, panel = viewer.add_image(volume, name="a"), tool("ROF1 denoising")
    panel.fields["weight"].value, panel.fields["live"].value = 0.05, True
    layer.corner_pixels = np.array([[0, 40, 50], [0, 69, 99]])
    viewer.dims.set_current_step(0, 13)
    settled(panel)
    preview = viewer.layers["a preview"]
    assert tuple(preview.translate) == (13, 40, 50)
    assert rms(preview.data[0], tv.denoise(volume, 0.05).data[13, 40:70, 50:100]) < 2e-3


def test_a_weight_is_adopted_from_a_sweep(viewer, tool, finish):
    image = viewer.add_image(blocks((40, 40)), name="a", scale=(2, 2), translate=(5, 0))
    panel = tool("ROF1 denoising")
    panel.fields["sweep"].widget.native.click()
    finish(panel)
    stack = viewer.layers["a ROF1 sweep"]
    np.testing.assert_allclose(stack.data_to_world((6, 1, 1)), (6, 7, 2))
    viewer.dims.set_current_step(0, 6)
    panel.fields["adopt"].widget.native.click()
    np.testing.assert_array_equal(
        tv.denoise(image.data, panel.fields["weight"].value), stack.data[6]
    )
    assert len(viewer.layers) == 1


def test_comparing_models(viewer, tool, run, photo, tmp_path):
    viewer.add_image(np.array([noisy(photo[:128, :128], 20)] * 2), name="=cmd()")
    panel = tool("Compare models")
    run(panel, tgv=False)
    estimated = {name: row["Est. error"] for name, row in panel.table.rows.items()}
    assert list(estimated) == ["ROF1", "ROF2", "TV_dis", "Graph TV"]
    run(panel, reference=viewer.add_image(np.array([photo[:128, :128]] * 2)))
    for name, row in panel.table.rows.items():
        assert estimated[name] == pytest.approx(
            np.ptp(photo[:128, :128]) / 10 ** (row["PSNR"] / 20), rel=0.25
        )
    assert viewer.layers["ROF2"].data.shape == (1, 128, 128)
    panel.export(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (first["Layer"], float(first["SSIM"])) == ("'=cmd()", panel.table.rows["ROF1"]["SSIM"])
