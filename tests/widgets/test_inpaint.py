import numpy as np
import pytest

from tests.helpers import blocks


@pytest.mark.parametrize("sample", ["photograph_under_text", "scratched_micrograph"])
def test_a_sample_is_mended_with_one_press(viewer, tool, run, sample):
    panel = tool("Inpainting")
    viewer.open_sample("napari-tv", sample)
    assert ", converged" in run(panel)
    assert panel.table.rows["ROF1 inpainted"]["PSNR"] > panel.table.rows["Input"]["PSNR"] + 10
    assert len(viewer.layers) == 5


def test_painting_a_mask(viewer, tool, run):
    image = viewer.add_image(blocks((40, 40)), scale=(2, 3), rotate=20)
    panel = tool("Inpainting")
    panel.fields["paint"].widget.native.click()
    mask = viewer.layers.selection.active
    assert mask.mode == "paint"
    mask.paint((20, 20), 1)
    run(panel)
    np.testing.assert_array_equal(panel.result.data != image.data, mask.data > 0)


def test_the_overlay_shows_subdomains_and_overlaps(viewer, tool):
    viewer.add_image(blocks((40, 40)), name="a")
    panel = tool("Inpainting")
    for name, value in {"overlay": True, "solver": "parallel", "overlap": 4}.items():
        panel.fields[name].value = value
    assert len(np.unique(viewer.layers["a subdomains"].data)) == 9
    panel.fields["overlay"].value = False
    assert len(viewer.layers) == 1


def test_the_fill_is_seen_as_it_goes_and_cancel_takes_it_away(viewer, tool, qtbot):
    viewer.open_sample("napari-tv", "photograph_under_text")
    panel = tool("Inpainting")
    panel.fields["tol"].value, panel.fields["max_iter"].value = 0, 10**9
    panel.run()
    qtbot.waitUntil(lambda: viewer.layers[-1].name.endswith("so far"), timeout=60_000)
    panel.runner.cancel()
    assert len(viewer.layers) == 3
