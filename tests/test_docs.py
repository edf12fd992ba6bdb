"""The examples in the manual and in the docstrings run."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest
import zarr
from napari.components import ViewerModel

import napari_tv as tv
from napari_tv.cli import main, options
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.terms import Term
from napari_tv.core.regularisers import MODELS, stencil_of
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.splitting import Splitting
from napari_tv.core.stencils.operator import StencilOperator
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


def test_a_new_regulariser_is_one_file_and_one_line(monkeypatch):
    exec(blocks_of("architecture", "python")[0], names := {})
    monkeypatch.setitem(MODELS, "laplace", names["LAPLACE"])
    result = tv.denoise(blocks((40, 40)), model="laplace")
    assert result.gap <= 1e-3
    assert rms(result, blocks((40, 40), 0)) < 0.08


def test_a_new_operator_is_one_file():
    exec(blocks_of("architecture", "python")[1], names := {})
    clean, binned = blocks((16, 16), 0)[None], names["Binned"]()
    data = binned.forward(clean)
    matrix = StencilOperator(stencil_of(MODELS["rof1"], (1.0, 1.0)), (16, 16), 1, float)
    solver = Splitting(matrix, 1e-3, 2 * binned.adjoint(data), [Term(binned, Squares(data))], 0.1)
    assert solve_quietly(solver, 1e-3)[1].error <= 1e-3
    assert rms(solver.image(), clean) < 0.06


def test_a_new_task_runs_whole_in_tiles_from_a_recipe_and_on_a_layer(monkeypatch, tmp_path):
    exec(blocks_of("architecture", "python")[2], names := {})
    monkeypatch.setitem(TASKS, "texture", names["TEXTURE"])
    monkeypatch.chdir(tmp_path)
    stains = np.array([blocks((40, 150)), 3 * blocks((40, 150), seed=1)])
    whole = names["texture"](stains, separate_axis=0)
    assert rms(whole, stains - tv.denoise(stains, separate_axis=0).data) == 0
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
