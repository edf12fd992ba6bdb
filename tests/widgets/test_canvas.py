"""The canvas shows what the status describes. These tests look at its pixels and its camera."""

import npe2
import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QOpenGLWidget

from napari_tv.viewer.canvas import stage
from napari_tv.widgets.parts import tabs
from tests.helpers import blocks

NOISY = 100 + np.random.default_rng(0).normal(0, 20, (4, 64, 64)).astype(np.float32)


def roughness(pixels, side=np.s_[:]):
    """The noise on screen in the middle rows, or in some of their columns."""
    height, width = (n // 2 for n in pixels.shape[:2])
    middle = pixels[height - 100 : height + 100, width - 200 : width + 200]
    return middle[:, side].std(axis=(0, 1))


def alone(viewer, canvas, layer):
    """The canvas with nothing over a layer."""
    copy = viewer.add_image(layer.data, contrast_limits=layer.contrast_limits)
    pixels = canvas()
    viewer.layers.remove(copy)
    return pixels


def test_every_sample_opens_in_full_view(viewer, canvas):
    for sample in npe2.PluginManager.instance()["napari-tv"].contributions.sample_data:
        earlier = list(viewer.layers)
        layer = viewer.open_sample("napari-tv", sample.key)[-1]
        if viewer.dims.ndisplay == 2:
            low, high = layer.extent.world[:, -2:]
            filled = (high - low) * viewer.scene.camera.zoom / viewer.canvas.size
            assert 0.85 < filled.max() < 1, sample.key
            np.testing.assert_allclose(viewer.scene.camera.center[-2:], (low + high) / 2, atol=0.1)
            assert stage.is_on_screen(viewer, layer)
        for old in earlier:
            viewer.layers.remove(old)


def test_docking_a_tool_keeps_a_wide_image_in_view(viewer, canvas, tool, qtbot):
    viewer.add_image(np.ones((20, 60)), contrast_limits=(0, 1))
    tool("ROF1 denoising")
    qtbot.waitUntil(lambda: not canvas()[:, [0, -1]].any(), timeout=20_000)
    assert canvas()[:, 30].any()


def test_the_preview_and_the_result_each_come_to_the_top(viewer, canvas, tool, run, settled):
    viewer.add_image(NOISY[0], contrast_limits=(0, 255))
    panel = tool("ROF1 denoising")
    panel.fields["weight"].value, panel.fields["live"].value = 1, True
    settled(panel)
    run(panel)
    assert roughness(canvas()).min() > 15
    panel.fields["weight"].value = 200
    settled(panel)
    assert roughness(canvas()).max() < 1
    panel.fields["live"].value = False
    run(panel, weight=1)
    assert roughness(canvas()).min() > 15


def test_an_updated_reconstruction_comes_to_the_top(viewer, canvas, tool, run):
    viewer.add_image(np.pad(blocks((40, 40), 0), 12), name="a")
    panel = tool("CS-MRI reconstruction")
    for changes in ({}, {"model": "rof1"}, {"model": "tvdis", "rate": 0.05}):
        run(panel, **changes)
    np.testing.assert_array_equal(canvas(), alone(viewer, canvas, panel.made[0]))


@pytest.mark.parametrize("channel", [0, 1])
def test_a_result_takes_its_channel_s_place(viewer, canvas, tool, run, channel):
    look = {"colormap": ["red", "green"], "contrast_limits": [(0, 255)] * 2}
    layers = viewer.add_image(np.array([NOISY, NOISY[::-1]]), channel_axis=0, **look)
    panel = tool("ROF1 denoising")
    raw = canvas()

    def is_smooth():
        pixels = canvas()
        np.testing.assert_allclose(pixels.mean(axis=(0, 1)), raw.mean(axis=(0, 1)), atol=2)
        assert roughness(pixels)[1 - channel] > 15
        return roughness(pixels)[channel] < 3

    run(panel, layer=layers[channel], channels=False, scope="slice", weight=200)
    assert is_smooth()
    step = viewer.dims.current_step[0]
    viewer.dims.set_current_step(0, 0)
    assert not is_smooth()
    viewer.dims.set_current_step(0, step)
    run(panel, keep=True)
    assert is_smooth()
    for smooth in (False, True):
        panel.judging.flip.click()
        assert is_smooth() == smooth
    for layer in list(viewer.layers):
        if "ROF1" in layer.name:
            viewer.layers.remove(layer)
    np.testing.assert_array_equal(canvas(), raw)


def test_the_divider_and_the_key(viewer, canvas, tool, run, qtbot):
    viewer.add_image(NOISY, contrast_limits=(0, 255))
    panel = tool("ROF1 denoising")
    run(panel, weight=200)
    viewer.reset_view()
    screen = panel.window().findChild(QOpenGLWidget)
    for rough in (True, False):
        qtbot.keyClick(screen, Qt.Key.Key_W)
        assert (roughness(canvas()).min() > 15) == rough
    panel.judging.divider.click()
    left, right = np.s_[:180], np.s_[220:]
    for step in (0, 3):
        viewer.dims.set_current_step(0, step)
        assert roughness(canvas(), left).min() > 15
        assert roughness(canvas(), right).max() < 3
    start, view = screen.rect().center(), viewer.scene.camera.center
    qtbot.mousePress(screen, Qt.MouseButton.LeftButton, pos=start)
    for shift in (50, 120, 230):
        qtbot.mouseMove(screen, start + QPoint(shift, 0))
        qtbot.wait(40)
    qtbot.mouseRelease(screen, Qt.MouseButton.LeftButton, pos=start + QPoint(230, 0))
    assert roughness(canvas(), right).min() > 15
    assert viewer.scene.camera.center == view
    panel.judging.divider.click()
    assert roughness(canvas()).max() < 3


def test_the_error_map_has_a_scale_a_legend_and_a_verdict(viewer, canvas, tool, run, photo):
    viewer.add_image(photo + np.random.default_rng(0).normal(0, 15, photo.shape), name="a")
    panel = tool("ROF1 denoising")
    assert "removed looks like noise" in run(panel)
    assert "removed holds structure" in run(panel, smoothing=4)
    viewer.scene.camera.zoom = 1
    corner = np.s_[:200, -120:]
    assert not canvas()[corner].any()
    panel.judging.error.click()
    red, _, blue = np.moveaxis(canvas()[corner], -1, 0)
    assert (red - blue).max() > 100
    assert (blue - red).max() > 100
    assert "what was removed" in panel.judging.legend.text()


def test_paint_run_paint_run(viewer, canvas, tool, run):
    image = np.full((64, 64), 100.0)
    image[20, 20] = image[44, 44] = 255
    viewer.add_image(image, contrast_limits=(0, 255))
    panel = tool("Inpainting")
    panel.fields["paint"].widget.native.click()
    for spot, left in (((20, 20), 255), ((44, 44), 100)):
        mask = viewer.layers.selection.active
        assert mask.mode == "paint"
        mask.paint(spot, 1)
        assert np.ptp(canvas(), axis=-1).max() > 100  # the mask is yellow
        run(panel)
        assert np.ptp(canvas(), axis=-1).max() == 0
        assert canvas()[100:].max() == left  # the brush's circle is in the top corner


def test_tiles_show_one_detail_and_move_together(viewer, canvas, tool, run, photo):
    viewer.add_image(photo, name="a")
    panel = tool("Compare models")
    viewer.reset_view()
    before = canvas()
    run(panel, tgv=False, tvdis=False, noise_level=1)

    def tiles():
        pixels = canvas()[..., 0]
        height, width = (n // 2 for n in pixels.shape)
        corners = [(y, x) for y in (0, height + 2) for x in (0, width + 2)]
        return np.array([pixels[y + 60 : y + 240, x + 40 : x + 240].ravel() for y, x in corners])

    first = tiles()
    assert viewer.scene.camera.zoom > 2.5
    viewer.scene.camera.center = np.add(viewer.scene.camera.center, (0, 20, 10))
    assert min(np.corrcoef(first).min(), np.corrcoef(tiles()).min()) > 0.95
    assert np.corrcoef(first[0], tiles()[0])[0, 1] < 0.9
    panel.errors.value = True
    assert np.ptp(canvas(), axis=-1).max() > 100
    panel.step_aside()
    np.testing.assert_array_equal(canvas(), before)


def test_two_tools_on_five_axes_fit_a_laptop(viewer, canvas, tool, run, qtbot):
    viewer.add_image(blocks((2, 3, 5, 12, 40)), name="a long name " * 5, axis_labels=list("tczyx"))
    panels = [tool(name) for name in ("ROF2 denoising", "Microscope deconvolution")]
    run(panels[0])
    qtbot.wait(300)
    window = panels[0].window()
    assert (window.width(), window.height()) == (1366, 768)
    assert viewer.canvas.size[1] > 600
    for panel in panels:
        tabs.bring_forward(panel)
        qtbot.wait(50)
        assert panel.height() > 600
        for button in (panel.runner.button, panel.runner.more):
            assert button.visibleRegion().boundingRect() == button.rect()
        box = panel.layer.widget.native
        assert box.visibleRegion().boundingRect() == box.rect()
    first = panels[0].extent.axes.widget[0]
    assert first.current_choice == "T (2): time"
