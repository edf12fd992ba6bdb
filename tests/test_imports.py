"""What docs/architecture.md claims of the source."""

import ast
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import napari_tv
from napari_tv.core.tasks.registry import TASKS
from napari_tv.io import formats, kspace

ROOT = Path(napari_tv.__file__).parent
QT = {"qtpy", "magicgui", "pyqtgraph", "PyQt5", "PyQt6", "PySide6", "superqt"}
# From the bottom up. A part may import only itself and those on lower lines.
PACKAGES = ["core", "metrics psf", "pipeline", "io", "batch viewer", "widgets cli"]
CORE = [
    "arrays runtime errors words message findings result version",
    "stencils psf mri bad_pixels",
    "operators graphs",
    "regularisers likelihoods",
    "problem",
    "solvers",
    "series",
    "holes selection",
    "tasks",
    "tiling",
]
OUTSIDE = {
    **{name: {"napari", *QT} for name in ("core", "pipeline", "io", "batch")},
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


def test_the_core_tells_no_models_by_name_or_class():
    models = {name for task in TASKS.values() for name in task.models}
    assert not [pair for pair in compared(within("core")) if pair[1] in models]
    assert calls(within("core.solvers"), "isinstance") <= {
        "napari_tv.core.solvers.warm",
        "napari_tv.core.solvers.driver",
    }


def test_solvers_know_the_regularisers_interface_alone():
    known = {
        x for module in within("core.solvers") for x in imported(module) if "regularisers" in x
    }
    assert known == {"napari_tv.core.regularisers.model"}


def test_one_loop_drives_the_solvers():
    # A solver may run its base class, and a probe repeats the count of the run beside it.
    others = {"napari_tv.core.solvers.splitting", "napari_tv.core.selection.graph"}
    assert calls(MODULES, "advance") - others == {"napari_tv.core.solvers.driver"}


def test_there_is_one_convolution():
    blurring = within(
        "core.tasks", "core.solvers", "core.likelihoods", "core.operators", "pipeline"
    )
    found = calls(blurring, "rfft", "rfftn", "fftconvolve", "convolve")
    assert found == {"napari_tv.core.operators.convolution", "napari_tv.core.operators.stripes"}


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
