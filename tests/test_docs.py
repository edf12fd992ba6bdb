"""The examples in the manual and in the docstrings run."""

import doctest
import re
from pathlib import Path

import pytest

import napari_tv as tv
from napari_tv.cli import options
from napari_tv.core.driver import settle
from napari_tv.core.regularisers import MODELS, stencil_of
from napari_tv.core.solvers.splitting import Splitting
from napari_tv.core.stencils.operator import Operator
from tests.helpers import blocks, rms

DOCS = Path(__file__).parents[1] / "docs"


def blocks_of(page, language):
    text = (DOCS / f"{page}.md").read_text("utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert found
    return found


@pytest.mark.parametrize("page", ["scripting", "large-data", "migrating"])
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks_of(page, "python")), {})


def test_a_new_regulariser_is_one_file_and_one_line(monkeypatch):
    exec(blocks_of("architecture", "python")[0], names := {})
    monkeypatch.setitem(MODELS, "laplace", names["LAPLACE"])
    result = tv.denoise(blocks((40, 40)), model="laplace")
    assert result.gap <= 1e-3
    assert rms(result, blocks((40, 40), 0)) < 0.08


def test_a_new_data_term_is_one_file():
    exec(blocks_of("architecture", "python")[1], names := {})
    clean = blocks((16, 16), 0)[None]
    term = names["Binned"]((clean[:, ::2] + clean[:, 1::2]) / 2)
    operator = Operator(stencil_of(MODELS["rof1"], (1.0, 1.0)), (16, 16), 1, float)
    solver = Splitting(operator, 1e-3, 2 * term.adjoint(term.data), [term], reach=0.1)
    assert settle(solver, 1e-3).error <= 1e-3
    assert rms(solver.image(), clean) < 0.06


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
