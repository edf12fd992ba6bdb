"""A copied script and a saved recipe each reproduce the widget's array."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile

import napari_tv as tv
from tests.helpers import blocks

AWKWARD = 'it\'s "a"\n]); raise SystemExit #'
CASES = {
    "ROF2 denoising": {"smoothing": 1.3, "scope": "slice"},
    "Graph TV": {"diagonal": True, "regions": "labels", "weight": 0.07, "axes": "TYX"},
    "J-variant deblurring": {"psf": "psf", "nonnegative": True, "model": "rof1", "scope": "slice"},
    "Inpainting": {"mask": "labels", "grow": 1, "model": "rof2"},
    "CS-MRI reconstruction": {"pattern": "random_lines", "axis": -1, "rate": 0.5, "noise": 0.01},
}


@pytest.mark.parametrize("name", CASES)
def test_script_and_recipe(viewer, tool, run, clipboard, tmp_path, name):
    layer = viewer.add_image(blocks((4, 24, 24)), name=AWKWARD, scale=(2, 1, 1))
    viewer.add_labels((blocks((4, 24, 24), 1) > 2.4).astype(int), name="labels")
    viewer.add_image(tv.psf.gaussian(1), name="psf")
    panel = tool(name)
    values = {k: viewer.layers[v] if v in ("labels", "psf") else v for k, v in CASES[name].items()}
    run(panel, layer=layer, **values)
    expected = panel.result.data
    panel.replay.copy()
    panel.replay.save(tmp_path / "recipe.json")

    recipe = tv.io.read_recipe(tmp_path / "recipe.json")
    np.testing.assert_array_equal(
        tv.apply(viewer, layer, recipe.task, **recipe.parameters), expected
    )

    viewer.window.remove_dock_widget(panel)
    panel.deleteLater()
    fresh = tool(name)
    fresh.layer.value, fresh.fields["tol"].value = layer, 0.5
    fresh.replay.load(tmp_path / "recipe.json")
    assert fresh.runner.status.text() == "Loaded recipe.json."
    run(fresh)
    np.testing.assert_array_equal(fresh.result, expected)

    viewer.dims.set_current_step(0, 3)
    exec(clipboard.text(), names := {})
    np.testing.assert_array_equal(names["result"], expected)


def test_a_recipe_brings_its_psf_and_names_what_is_missing(viewer, tool, tmp_path):
    viewer.add_image(blocks((24, 24)))
    psf = {"layer": "measured", "values": [[1, 2, 1]]}
    tv.io.write_recipe(tmp_path / "a.json", tv.io.Recipe("deblur", {"psf": psf}))
    tv.io.write_recipe(tmp_path / "b.json", tv.io.Recipe("inpaint", {"mask": {"layer": "gone"}}))
    deblur, inpaint = tool("J-variant deblurring"), tool("Inpainting")
    deblur.replay.load(tmp_path / "a.json")
    assert deblur.fields["psf"].value.data.tolist() == [[1, 2, 1]]
    inpaint.replay.load(tmp_path / "b.json")
    assert "'gone'" in inpaint.runner.status.text()
    with pytest.raises(tv.InputError, match="another tool: deblur"):
        inpaint.replay.load(tmp_path / "a.json")


def test_copied_scripts_run_as_a_file(viewer, tool, run, clipboard, tmp_path):
    stack = (100 * blocks((2, 24, 24))).astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "CYX"})
    red, green = viewer.open(tmp_path / "a.tif", plugin="napari", channel_axis=0)
    green.name, red.scale, green.scale = AWKWARD, (2, 1), (2, 1)
    denoise, inpaint = tool("ROF1 denoising"), tool("Inpainting")
    run(denoise, layer=green)
    denoise.replay.copy()
    scripts, expected = [clipboard.text()], [denoise.result.data]
    mask, *_ = viewer.open_sample("napari-tv", "scratched_micrograph")
    mask.paint((9, 9), 1)
    run(inpaint)
    inpaint.replay.copy()
    assert inpaint.runner.status.text().count("or into a file.")
    scripts.append(clipboard.text())
    expected.append(inpaint.result.data)
    ends = [f"import numpy; numpy.save('{k}.npy', result)\n" for k in range(2)]
    (tmp_path / "copied.py").write_text("".join(map(str.__add__, scripts, ends)), "utf-8")
    subprocess.run([sys.executable, "copied.py"], cwd=tmp_path, check=True)
    for k, data in enumerate(expected):
        np.testing.assert_array_equal(np.load(tmp_path / f"{k}.npy"), data)


def test_a_script_says_which_layer_has_no_file(viewer, tool, run, clipboard):
    viewer.add_image(blocks((200, 200)), name="a")
    panel = tool("ROF1 denoising")
    run(panel)
    panel.replay.copy()
    assert "As a file it cannot run, since 'a'" in panel.runner.status.text()
    viewer.layers.clear()
    with pytest.raises(LookupError, match="'a' has no file"):
        exec(clipboard.text(), {})
