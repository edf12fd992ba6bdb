"""What docs/architecture.md claims of the source."""

import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import napari_tv
from napari_tv.core.regularisers import MODELS
from napari_tv.core.solvers.registry import SOLVERS
from napari_tv.core.tasks.registry import TASKS
from napari_tv.io import formats, kspace

ROOT = Path(napari_tv.__file__).parent
QT = {"qtpy", "magicgui", "pyqtgraph", "PyQt5", "PyQt6", "PySide6", "superqt"}
# From the bottom up. A part may import only itself and those on lower lines.
PACKAGES = [
    "core",
    "metrics psf",
    "pipeline",
    "io messages",
    "studies",
    "batch viewer",
    "widgets cli",
]
CORE = [
    "arrays runtime errors words message findings notebook result version",
    "stencils psf mri bad_pixels",
    "operators graphs",
    "regularisers likelihoods",
    "problem",
    "solvers",
    "series",
    "holes selection",
    "patterns",
    "tasks",
    "tiling",
]
OUTSIDE = {
    **{name: {"napari", *QT} for name in ("core", "pipeline", "io", "messages", "batch")},
    **dict.fromkeys(("viewer", "cli"), QT),
    "widgets": {"PyQt5", "PyQt6", "PySide6"},
}


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in ROOT.rglob("*.py")}


@cache
def nodes(module):
    return list(ast.walk(ast.parse(MODULES[module].read_text("utf-8"))))


def within(*packages):
    found = [x for x in MODULES if x.removeprefix("napari_tv.").startswith(packages)]
    assert found
    return found


def imported(module):
    """The modules that one imports anywhere in it: also for types alone, or by their names."""
    if module == "napari_tv.io.images":
        yield from (f"napari_tv.io.{kind}" for kind in formats.FORMATS.values())
    if module == "napari_tv.io.kspace":
        yield from (f"napari_tv.io.{kind}" for kind in kspace.FORMATS.values())
    for node in nodes(module):
        if isinstance(node, ast.Constant) and node.value in MODULES.keys() - {"napari_tv"}:
            yield node.value
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def upward(prefix, layers):
    height = {name: k for k, line in enumerate(layers) for name in line.split()}

    def part(module):
        return module.removeprefix(prefix).split(".")[0]

    return [
        (module, other)
        for module in MODULES
        for other in imported(module)
        if module.startswith(prefix) and other.startswith(prefix) and part(module) != part(other)
        if height[part(other)] >= max(height[part(module)], 1)
    ]


def test_imports_point_down():
    assert not upward("napari_tv.", PACKAGES)
    assert not upward("napari_tv.core.", CORE)


def test_the_core_does_not_import_the_package_itself():
    assert not [x for x in MODULES if x.startswith("napari_tv.core") and "napari_tv" in imported(x)]


def test_parts_do_not_know_tools():
    assert not upward("napari_tv.widgets.", ["", "parts", "tools"])


def test_no_modules_import_each_other():
    graph = {x: set(imported(x)) & set(MODULES) - {"napari_tv"} for x in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("package", OUTSIDE)
def test_only_the_top_knows_napari_and_qt(package):
    modules = [x for x in MODULES if x.startswith(f"napari_tv.{package}")]
    assert modules
    assert not {name.split(".")[0] for x in modules for name in imported(x)} & OUTSIDE[package]


def compared(modules):
    """The strings that some modules compare with, or look things up by."""
    for module in modules:
        for node in nodes(module):
            if isinstance(node, ast.Compare | ast.MatchValue | ast.Subscript):
                parts = ast.walk(node.slice if isinstance(node, ast.Subscript) else node)
                yield from ((module, x.value) for x in parts if isinstance(x, ast.Constant))


def calls(modules, *names):
    """The modules that call a function or a method of some name."""
    functions = ((x, n.func) for x in modules for n in nodes(x) if isinstance(n, ast.Call))
    return {x for x, f in functions if getattr(f, "attr", getattr(f, "id", "")) in names}


def test_nothing_tells_tasks_by_name():
    assert not [pair for pair in compared(MODULES) if pair[1] in TASKS]
    for module in within("core.tiling", "pipeline", "batch", "viewer", "cli", "widgets.parts"):
        strings = {node.value for node in nodes(module) if isinstance(node, ast.Constant)}
        assert not strings & TASKS.keys(), module


def test_the_core_tells_no_models_by_name():
    models = {name for task in TASKS.values() for name in task.models}
    assert not [pair for pair in compared(within("core")) if pair[1] in models]


def test_solvers_know_no_model_but_only_the_forms_of_a_penalty():
    known = {
        x for module in within("core.solvers") for x in imported(module) if "regularisers" in x
    }
    assert known == {"napari_tv.core.regularisers.penalties"}


def test_only_the_registry_hands_a_task_s_problem_to_a_solver():
    solvers = {method.__name__ for methods in SOLVERS.values() for method in methods}
    assert not calls(within("core.tasks", "core.tiling", "pipeline", "batch", "viewer"), *solvers)
    assert calls(MODULES, "drive") == {
        "napari_tv.core.tasks.running",
        "napari_tv.core.tasks.denoise.graph",  # `denoise_graph` and `solve` take no image
        "napari_tv.core.tasks.solve",
    }


def test_every_task_but_destriping_offers_every_listed_model():
    lacking = [name for name, task in TASKS.items() if MODELS.keys() - task.models.keys()]
    assert lacking == ["destripe"]


def test_one_loop_drives_the_solvers():
    # A solver may run its base class, and a probe repeats the count of the run beside it.
    others = {"napari_tv.core.solvers.splitting", "napari_tv.core.selection.graph"}
    assert calls(MODULES, "advance") - others == {"napari_tv.core.solvers.driver"}


def test_only_operators_transform_an_image_for_a_problem():
    posing = within("core.tasks", "core.solvers", "core.likelihoods", "core.tiling", "pipeline")
    transforms = ("fft", "fft2", "fftn", "rfft", "rfft2", "rfftn")
    blurs = ("convolve", "fftconvolve", "oaconvolve", "correlate", "gaussian_filter")
    assert not calls(posing, *transforms, *blurs)


def test_only_a_step_runs_a_task_for_a_layer_or_a_file():
    above = within("pipeline", "studies", "batch", "viewer", "widgets")
    assert calls(above, "run_channel", "minimise", "call", *TASKS) == {
        "napari_tv.pipeline.inspection"  # for the pictures of single coils
    }
    assert {x for x in above if "napari_tv.core.tasks.running" in imported(x)} == {
        "napari_tv.pipeline.step",
        "napari_tv.pipeline.scan_step",
        "napari_tv.viewer.jobs.survey",  # which times a step's solve by running it again
        "napari_tv.studies.contenders",  # which solves its own simulations
        "napari_tv.studies.study",  # which compiles their solvers first
        "napari_tv.widgets.parts.preview",  # for its warm start
        "napari_tv.widgets.parts.worker",  # for the warm-up
    }


def test_no_solver_state_travels_in_a_context_variable():
    assert calls(within("core", "pipeline"), "ContextVar") == {
        "napari_tv.core.errors",  # who collects the warnings
        "napari_tv.core.runtime.forecast",  # who watches the time left
        "napari_tv.core.runtime.threads",  # the Cancel button
    }


def test_settings_seldom_travel_as_dictionaries():
    lines = [line for path in MODULES.values() for line in path.read_text("utf-8").splitlines()]
    assert sum("dict[str, Any]" in line for line in lines) < 100


def test_the_files_that_the_page_names_exist():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
    named = re.findall(r"`([\w/]+\.py)`", page)
    paths = [x.as_posix() for x in (*MODULES.values(), *Path(__file__).parent.rglob("*.py"))]
    assert len(named) > 20
    assert not [name for name in named if not any(x.endswith(f"/{name}") for x in paths)]


def test_nothing_searches_a_result_s_sentences():
    for module in MODULES:
        for node in nodes(module):
            if isinstance(node, ast.Compare) and isinstance(node.left, ast.Constant):
                searched = (x for right in node.comparators for x in ast.walk(right))
                attributes = {x.attr for x in searched if isinstance(x, ast.Attribute)}
                assert "noise" not in attributes, module


def test_no_two_classes_have_one_name():
    names = Counter(n.name for x in MODULES for n in nodes(x) if isinstance(n, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]
