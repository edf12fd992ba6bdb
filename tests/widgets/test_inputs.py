"""What a form chooses by itself, and what it lets go of."""

import numpy as np
import pytest

import napari_tv as tv
from tests.helpers import blocks


def test_a_mask_stays_with_its_image(viewer, tool):
    first, second = (viewer.add_image(blocks((32, 32))) for _ in range(2))
    mask = viewer.add_labels(np.eye(32, dtype=int))
    panel = tool("Inpainting")
    panel.layer.value, panel.fields["mask"].value = first, mask
    panel.layer.value = second
    assert panel.fields["mask"].value == "nan"
    panel.layer.value = first
    assert panel.fields["mask"].value == mask


def test_samples_of_one_name_keep_their_own_layers(viewer, tool):
    panel = tool("J-variant deblurring")
    psf, _, blurred = viewer.open_sample("napari-tv", "blurred_photograph")
    reference, noisy = viewer.open_sample("napari-tv", "noisy_photograph")
    assert panel.layer.value == noisy
    assert (panel.fields["psf"].value, panel.fields["reference"].value) == ("auto", reference)
    blurred.name = "renamed"
    panel.layer.value = blurred
    assert panel.fields["psf"].value == psf


@pytest.mark.parametrize("order", ["image psf tool", "tool psf image", "image tool psf"])
@pytest.mark.parametrize("name", ["measured_PSF", "untitled"])
def test_a_psf_is_not_taken_for_the_input(viewer, tool, order, name):
    steps = {
        "image": lambda: viewer.add_image(blocks((40, 40))),
        "psf": lambda: viewer.add_image(tv.psf.gaussian(2), name=name),
        "tool": lambda: tool("J-variant deblurring"),
    }
    made = {step: steps[step]() for step in order.split()}
    assert made["tool"].layer.value == made["image"]
    assert made["tool"].fields["psf"].value == made["psf"]


def test_a_swept_weight_stays_with_its_image(viewer, tool, finish):
    other, _ = (viewer.add_image(blocks((32, 32))) for _ in range(2))
    panel = tool("ROF1 denoising")
    panel.fields["sweep"].widget.native.click()
    finish(panel)
    panel.fields["adopt"].widget.native.click()
    assert not panel.fields["weight"].is_blank
    panel.layer.value = other
    assert panel.fields["weight"].is_blank


def test_a_drawn_mask_is_used_and_kept(viewer, tool, run):
    viewer.add_image(blocks((32, 32)), name="a")
    panel, masks = tool("CS-MRI reconstruction"), tool("Sampling mask")
    run(masks, pattern="random_lines", rate=0.5)
    drawn = masks.made[0].data.copy()
    run(panel)
    panel.show_more()
    np.testing.assert_array_equal(viewer.layers["a k-space"].data > 0, drawn)
    run(panel, mask="made")
    np.testing.assert_array_equal(masks.made[0].data, drawn)


def test_nothing_outlives_its_input_or_its_dock(viewer, tool, finish):
    image = viewer.add_image(blocks((32, 32)))
    inpaint, compare = tool("Inpainting"), tool("Compare models")
    inpaint.fields["overlay"].value = True
    viewer.window.remove_dock_widget(inpaint)
    inpaint.deleteLater()
    assert list(viewer.layers) == [image]
    compare.run()
    viewer.layers.remove(image)
    assert "removed" in finish(compare)
    assert not viewer.layers


def test_a_long_name_ends_in_its_model(viewer, tool, run):
    viewer.add_image(blocks((24, 24)), name="2024_HeLa_tubulin_63x")
    run(tool("J-variant deblurring"), model="rof2")
    assert all("ROF2" in layer.name[-12:] for layer in viewer.layers[1:])
