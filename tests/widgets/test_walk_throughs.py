"""What the manual's walk-throughs tell a reader to click is there, and does what they say."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QLabel

MANUAL = (Path(__file__).parents[2] / "docs/walk-throughs.md").read_text("utf-8")
WALKS = [" ".join(walk.split()) for walk in MANUAL.split("\n## ")[1:]]


@pytest.mark.parametrize("walk", WALKS, ids=["stack", "movie", "deconvolution", "scan"])
def test_every_name_in_bold_is_on_screen(viewer, tool, walk):
    import npe2

    sample, name, *others = re.findall(r"\*\*(?:More > )?(.+?)\*\*", walk)
    samples = npe2.PluginManager.instance()["napari-tv"].contributions.sample_data
    viewer.open_sample("napari-tv", next(x.key for x in samples if x.display_name == sample))
    panel = tool(name)
    parts = [*panel.findChildren((QLabel, QAbstractButton)), *panel.runner.more.menu().actions()]
    texts = {part.text().strip("▸ ").removesuffix(" (W)") for part in parts}
    assert set(others) <= texts


def test_the_stack_reaches_fiji_and_a_script(viewer, tool, run, finish, clipboard, tmp_path):
    from napari.components import ViewerModel

    raw = viewer.open_sample("napari-tv", "two_channel_stack")
    panel = tool("Denoise")
    run(panel, model="rof1", weight=5, tol=0.1)
    panel.save_result(tmp_path / "clean.tif")
    finish(panel)
    with tifffile.TiffFile(tmp_path / "clean.tif") as file:
        assert file.series[0].shape == (32, 2, 128, 128)
        assert (file.imagej_metadata["mode"], file.imagej_metadata["spacing"]) == ("composite", 0.2)

    panel.replay.copy()
    script = clipboard.text().replace("napari.current_viewer()", "fresh")
    exec(script, {"fresh": (fresh := ViewerModel())})
    for layer in raw:
        assert np.array_equal(fresh.layers[layer.name].data, layer.data)
