"""The examples in the manual and in the docstrings run."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from napari.components import ViewerModel

import napari_tv as tv
from napari_tv.cli import main, options
from napari_tv.core.tasks.registry import TASKS
from tests.helpers import blocks, rms

DOCS = Path(__file__).parents[1] / "docs"


def blocks_of(page, language):
    text = (DOCS / f"{page}.md").read_text("utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert found
    return found


@pytest.mark.parametrize("page", ["scripting", "operators", "large-data", "migrating"])
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks_of(page, "python")), {})


def example(marker):
    (found,) = (block for block in blocks_of("architecture", "python") if marker in block)
    return found


def test_measurements_are_left_out_and_predicted():
    exec(example("leaving_out"), names := {})
    assert rms(names["errors"]) < 0.5 * np.std(names["problem"].measurements)


WITH_LAPLACE = """
from napari_tv.core.regularisers import MODELS
MODELS["laplace"] = LAPLACE

import numpy as np, napari_tv as tv
from napari_tv.cli import main
from tests.exact import centred_fft
from tests.helpers import blocks, rms
image, clean = blocks((40, 40)), blocks((40, 40), 0)
result = tv.denoise(image, model="laplace")
assert result.gap <= 1e-3 and rms(result, clean) < 0.08
assert rms(tv.deblur(image, tv.psf.gaussian(0.5), model="laplace"), clean) < 0.1
assert rms(tv.inpaint(clean, np.eye(40, dtype=bool), model="laplace"), clean) < 0.03
assert rms(tv.reconstruct(centred_fft(clean), weight=1e-3, model="laplace"), clean) < 0.03
np.save(folder + "/a.npy", image)
assert main(["denoise", folder + "/a.npy", "-o", folder + "/b.npy", "--model", "laplace"]) == 0
assert rms(np.load(folder + "/b.npy"), result) == 0
"""


def test_a_new_regulariser_is_one_file_and_one_line(tmp_path):
    """The tasks read the list of models when they are imported, so this needs its own process."""
    script = f"folder = {str(tmp_path)!r}\n{example('LAPLACE')}{WITH_LAPLACE}"
    command = [sys.executable, "-c", script]
    ran = subprocess.run(command, cwd=DOCS.parent, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr


def test_a_new_operator_is_one_file():
    exec(example("Binned"), names := {})
    assert names["solution"].converged
    assert rms(names["solution"].image, names["square"]) < 0.06


def test_a_new_task_runs_whole_in_tiles_from_a_recipe_and_on_a_layer(monkeypatch, tmp_path):
    exec(example("TEXTURE"), names := {"__name__": __name__})
    monkeypatch.setitem(TASKS, "texture", names["TEXTURE"])
    monkeypatch.chdir(tmp_path)
    stains = np.array([blocks((40, 150)), 3 * blocks((40, 150), seed=1)])
    whole = names["texture"](stains, separate_axis=0)
    assert rms(whole, stains - tv.denoise(stains, whole.weight, separate_axis=0).data) < 1e-12
    assert rms(tv.tiled("texture", stains, separate_axis=0, tile=50), whole) < 3e-3

    np.save("a.npy", stains)
    tv.io.write_recipe("a.json", tv.io.Recipe("texture", {"axes": "CYX"}))
    assert main(["run", "a.json", "a.npy", "-o", "b.npy"]) == 0
    assert rms(np.load("b.npy"), whole) == 0
    assert tv.io.read_recipe("b.npy.recipe.json").parameters["weight"] == list(whole.weight)
    assert main(["texture", "a.npy", "-o", "c.zarr", "--axes", "CYX", "--tile", "50"]) == 0
    assert rms(zarr.open("c.zarr")["0"], whole) < 3e-3

    layer = (viewer := ViewerModel()).add_image(stains[0], name="a")
    assert rms(tv.apply(viewer, layer, "texture"), whole.data[0]) == 0
    assert rms(viewer.layers["a ROF1 flattened error"].data, stains[0] - whole.data[0]) == 0


def test_the_recipe_and_the_commands_are_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("recipe.json").write_text(blocks_of("recipes", "json")[0])
    for line in blocks_of("command-line", "sh")[0].splitlines():
        chosen = options.parser().parse_args(line.split()[1:])
        assert chosen.command == "mask" or options.recipe_of(chosen).task


@pytest.mark.parametrize(
    "name", [name for name in tv.__all__ if ">>>" in getattr(tv, name).__doc__]
)
def test_a_docstring_runs(name):
    (example,) = doctest.DocTestFinder().find(getattr(tv, name), name)
    assert doctest.DocTestRunner().run(example).failed == 0
