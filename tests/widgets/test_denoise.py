import numpy as np

from tests.helpers import blocks


def test_the_first_click_on_photon_noise(viewer, tool, run):
    viewer.open_sample("napari-tv", "noisy_cells")
    panel = tool("Denoise")
    status = run(panel)
    assert "growing with the signal" in status
    assert "Chose ROF2, which suits smooth shapes" in status
    assert panel.table.rows["denoised"]["PSNR"] > panel.table.rows["Input"]["PSNR"] + 7
    assert "Chose" not in run(panel, model="tgv")
    assert {"cells denoised", "cells TGV"} <= {layer.name for layer in viewer.layers}


def test_hot_pixels_are_named_and_go_with_one_tick(viewer, tool, run):
    image = blocks((64, 64))
    image[[5, 40], [9, 33]] = 500
    viewer.add_image(image)
    panel = tool("Denoise")
    status = run(panel)
    assert "2 hot or dead pixels" in status
    assert 'Tick "Remove hot pixels"' in status
    panel.fields["bad_pixels"].widget.native.click()
    assert "Left out of the fit: 2 hot or dead pixels." in run(panel)
    assert np.max(panel.result) < 2
    status = run(tool("J-variant deblurring"), psf="gaussian")
    assert "Left out of the fit: 2 hot or dead pixels." in status
