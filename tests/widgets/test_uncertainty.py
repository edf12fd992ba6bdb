"""The button Uncertainty, and the error map in units of the noise."""

import threading

import dask.array as da
import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.tasks import uncertainty
from napari_tv.viewer.canvas import captions
from napari_tv.widgets.parts import dialogs
from tests.helpers import rms

LIGHT = np.pad(np.full((96, 48), 380.0), [(0, 0), (0, 48)]) + 20


def caption(viewer):
    text = viewer.canvas.overlays[captions.OVERLAY]
    return text.text if text.visible else ""


def test_the_button_adds_saves_and_drops_the_layer(
    viewer, tool, run, finish, rng, tmp_path, monkeypatch
):
    image = rng.poisson(LIGHT).astype(np.uint16)
    layer = viewer.add_image(image, name="a", scale=(2, 2), translate=(5, 7))
    panel = tool("ROF1 denoising")
    status = run(panel)

    error = viewer.layers["a ROF1 error"]
    assert [rms(half) for half in np.hsplit(error.data, 2)] == pytest.approx([1, 1], abs=0.15)
    panel.judging.error.click()
    assert caption(viewer) == "in units of the noise"

    panel.judging.uncertainty.click()
    assert finish(panel) == status
    expected = viewer.layers["a ROF1 uncertainty"]
    np.testing.assert_array_equal(expected.data, tv.denoise(image, uncertainty=True).uncertainty)
    np.testing.assert_array_equal(expected.extent.world, layer.extent.world)
    assert (expected.visible, expected.colorbar.visible, error.visible) == (True, True, False)
    assert caption(viewer) == "in the image's units"

    monkeypatch.setattr(dialogs, "save_as", lambda *_: tmp_path / "u.tif")
    (save,) = (x for x in panel.runner.more.menu().actions() if "uncertainty" in x.text())
    save.trigger()
    finish(panel)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "u.tif"), expected.data)

    run(panel, weight=3)
    assert "a ROF1 uncertainty" not in viewer.layers  # it was of another result
    assert not panel.judging.uncertainty.isChecked()
    assert caption(viewer) == ""

    began = threading.Event()

    def endless(*_):
        while not began.set():
            checkpoint()

    monkeypatch.setattr(uncertainty, "estimate", endless)
    panel.judging.uncertainty.click()
    assert began.wait(10)
    panel.runner.cancel()
    assert panel.runner.worker.done.wait(10)
    assert "a ROF1 uncertainty" not in viewer.layers


def test_the_tick_gives_tiles_a_lazy_uncertainty(viewer, tool, run, rng):
    image = rng.poisson(LIGHT).astype(np.float32)
    viewer.add_image(da.from_array(image), name="a")
    panel = tool("ROF1 denoising")
    run(panel, route="browse", uncertainty=True)
    lazy = viewer.layers["a ROF1 uncertainty"].data
    whole = tv.denoise(image, uncertainty=True).uncertainty
    assert rms(lazy.compute()) == pytest.approx(rms(whole), rel=0.1)
