"""The methods text says what the last run did, and cites what it used."""

import re

import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

import napari_tv as tv
from tests.helpers import blocks

SCREENS_CLIPBOARD = QApplication.clipboard
AWKWARD = '<b>a</b> {0} "%s" max_iter'
SMALL = 100 * np.abs(blocks((24, 24)))
CASES = {
    "automatic": ("Denoise", {"smoothing": 2}, ["2 times the value", "Ramani", "model was chosen"]),
    "given": ("TGV denoising", {"weight": 7}, ["set to 7.", "Bredies"]),
    "cut short": ("ROF1 denoising", {"weight": 50, "max_iter": 1}, ["before it had converged"]),
    "shape": ("J-variant deblurring", {"psf": "gaussian"}, ["of 1.5 pixels", "Jalalzai"]),
    "layer": ("J-variant deblurring", {"psf": "spot", "model": "rof1"}, ['from "spot"', "Rudin"]),
    "optics": (
        "Microscope deconvolution",
        {"psf": "widefield", "na": 1.2, "wavelength": 0.5, "solver": "richardson_lucy"},
        ["NA 1.2, emission at 0.5 µm", "0.1 × 0.1 µm", "30 Richardson-Lucy", "Gibson", "] Lucy"],
    ),
    "holes": ("Inpainting", {"mask": "holes", "grow": 1}, ['in "holes", and 1 more', "unchanged"]),
    "scan": ("CS-MRI reconstruction", {"rate": 0.5}, ["rate of 0.5", "db2", "Hosseini"]),
    "no model": ("CS-MRI reconstruction", {"model": "zero_filled"}, ["zero filling."]),
}


def copied(panel):
    QApplication.clipboard().clear()
    (entry,) = (x for x in panel.runner.more.menu().actions() if "methods" in x.text())
    entry.trigger()
    return QApplication.clipboard().text()


@pytest.mark.parametrize("case", CASES)
def test_settings_and_citations(viewer, tool, run, case):
    name, values, expected = CASES[case]
    place = {"scale": (0.1, 0.1), "units": ("µm", "µm")}
    layer = viewer.add_image(SMALL, name=AWKWARD, **place)
    viewer.add_labels(np.eye(24, dtype=int), name="holes", **place)
    viewer.add_image(tv.psf.gaussian(1), name="spot", **place)
    panel = tool(name)
    values = {k: viewer.layers[v] if v in ("holes", "spot") else v for k, v in values.items()}
    run(panel, layer=layer, **values)
    text = copied(panel)
    assert text.startswith(f'"{AWKWARD}" was ')
    for words in [*expected, f"napari-tv {tv.__version__}", f"weight={panel.result.weight!r}"]:
        assert words in text
    cited = re.findall(r"\d+", " ".join(re.findall(r"\[[\d, ]+\]", text.partition("\n")[0])))
    assert sorted(set(cited)) == re.findall(r"^\[(\d+)\]", text, re.MULTILINE)


def test_other_programs_get_plain_text(viewer, tool, run, monkeypatch):
    """No other test may use the screen's clipboard, since they could run at once."""
    monkeypatch.setattr(QApplication, "clipboard", SCREENS_CLIPBOARD)
    viewer.add_image(SMALL, name=AWKWARD)
    panel = tool("ROF1 denoising")
    run(panel, weight=7)
    assert AWKWARD in copied(panel)
    assert not SCREENS_CLIPBOARD().mimeData().hasHtml()


def test_it_describes_the_run_that_made_the_result(viewer, tool, run):
    viewer.add_image(SMALL)
    panel = tool("ROF1 denoising")
    assert not copied(panel)
    assert "Press Run first" in panel.runner.status.text()
    run(panel, weight=7)
    text = copied(panel)
    assert "Ramani" not in text
    panel.fields["weight"].value = 9
    panel.run()
    panel.runner.cancel()
    assert copied(panel) == text


def test_each_channel_layer_has_its_own_wavelength(viewer, tool, run):
    viewer.add_image(np.stack([SMALL, SMALL]), channel_axis=0, name=["a", "b"], scale=(0.1, 0.1))
    panel = tool("Microscope deconvolution")
    run(panel, na=1.2, wavelength=[0.45, 0.6], spacing=[0.1, 0.1], tol=0.1)
    first, second, *_ = (text := copied(panel)).split("\n\n")
    assert "at 0.45 µm" in first
    assert "at 0.6 µm" in second
    assert text.count("Gaskins") == 1


def test_a_channel_axis_tiles_and_points(viewer, tool, run):
    viewer.add_image(da.from_array(np.stack([SMALL, SMALL])), axis_labels=("c", "y", "x"))
    panel = tool("Graph TV")
    run(panel, weight=[3, 4], route="browse")
    assert all(words in copied(panel) for words in ("set to 3 and 4.", "Each channel", "tiles"))
    points = viewer.add_points(SMALL[:, :2], features={"size": SMALL[:, 2]})
    run(panel, layer=points, weight=1)
    assert all(words in copied(panel) for words in ("Niyobuhungiro", "feature='size'"))
