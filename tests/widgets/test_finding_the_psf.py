"""The deblurring tool with a PSF that it finds from the picture."""

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

import napari_tv as tv
from tests.shaken import photographed, psnr_at_best_shift, scene, shake

NAME = "J-variant deblurring"


def picture(psf, seed=0):
    return photographed(scene("shapes")[:180, :180], psf, seed=seed)[1]


def press(panel, words):
    panel.fields["found"].buttons[words].native.click()


def test_the_shaken_sample_is_sharpened_with_one_press(viewer, tool, run):
    truth, shaken = viewer.open_sample("napari-tv", "shaken_photograph")
    panel = tool(NAME)
    assert panel.fields["psf"].widget.current_choice == "Find it from the picture"
    assert not panel.fields["preview"].shown
    assert ", converged" in run(panel)
    assert "camera shake" in panel.fields["diagnosis"].value
    assert panel.fields["preview"].shown
    before, after = (
        psnr_at_best_shift(truth.data[..., 1], x.data[..., 1]) for x in (shaken, panel.result)
    )
    assert after > before + 4
    panel.replay.copy_methods()
    methods = QApplication.clipboard().text()
    assert "was estimated from the image" in methods
    assert "The search found a kernel of free shape" in methods


def test_a_frozen_psf_serves_other_pictures_until_it_is_thawed(viewer, tool, run, tmp_path):
    first = viewer.add_image(picture(shake(11)), name="a")
    second = viewer.add_image(picture(shake(11), seed=1), name="b")
    panel = tool(NAME)
    run(panel, layer=first)
    found = panel.result
    panel.replay.save(tmp_path / "frozen.json", frozen=True)
    stored = tv.io.read_recipe(tmp_path / "frozen.json").parameters["psf"]
    np.testing.assert_allclose(stored["values"], found.psf)

    panel.replay.freeze()
    assert "Check the PSF" not in run(panel)
    np.testing.assert_allclose(panel.result.data, found.data, atol=1e-3)
    run(panel, layer=second)
    np.testing.assert_allclose(panel.result.psf, found.psf)
    panel.replay.thaw()
    assert panel.fields["psf"].value == "auto"


def test_a_free_psf_is_added_as_a_layer_and_painted_on(viewer, tool, run):
    viewer.add_image(picture(shake(11)), name="a", scale=(0.5, 0.5))
    panel = tool(NAME)
    run(panel)
    found = panel.result.psf
    press(panel, "Add as a layer")
    np.testing.assert_array_equal(viewer.layers["a estimated PSF"].data, found)
    assert panel.fields["psf"].value == "auto"

    press(panel, "Edit")
    painted = panel.fields["psf"].value
    assert painted.mode == "erase"
    brightest = np.unravel_index(painted.data.argmax(), painted.data.shape)
    painted.paint(brightest, 0)
    zoom = viewer.scene.camera.zoom
    run(panel, psf_scale=1)
    assert viewer.scene.camera.zoom < zoom / 3
    assert panel.result.psf[brightest] == 0
    assert np.corrcoef(panel.result.psf[4:-4, 4:-4].ravel(), found.ravel())[0, 1] > 0.9


def test_a_simple_shape_is_edited_by_its_size(viewer, tool, run):
    viewer.add_image(picture(tv.psf.motion(9, 60)))
    panel = tool(NAME)
    run(panel)
    found = panel.result.psf
    press(panel, "Edit")
    assert panel.fields["psf"].value == "motion"
    assert panel.fields["size"].value == pytest.approx(9, rel=0.05)
    run(panel)
    np.testing.assert_allclose(panel.result.psf, found)


def test_a_drawn_region_says_where_to_look(viewer, tool, run):
    sharp = photographed(scene("shapes")[:172, :172], np.ones((1, 1)))[1]
    viewer.add_image(np.hstack([sharp, picture(tv.psf.disc(4))]))
    panel = tool(NAME)
    region = viewer.add_shapes([[(0, 180), (171, 343)]], shape_type="rectangle")
    assert "from place to place" in run(panel, psf_region=region)
    assert "disc" in panel.fields["diagnosis"].value


def test_a_sharp_picture_and_a_stack_are_told_apart_from_blurred_planes(viewer, tool, run):
    viewer.add_image(np.stack([picture(np.ones((1, 1)), seed) for seed in range(5)]))
    panel = tool(NAME)
    assert '"This slice"' in run(panel, scope="all")
    assert "No blur was found" in run(panel, scope="slice")
    assert not panel.fields["found"].shown
