"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import napari_tv

ROOT = Path(napari_tv.__file__).parent
QT = {"qtpy", "magicgui", "pyqtgraph", "PyQt5", "PyQt6", "PySide6", "superqt"}
FORBIDDEN = {
    "core": {"io", "batch", "viewer", "widgets", "cli", "napari", *QT},
    "io": {"batch", "viewer", "widgets", "cli", "napari", *QT},
    "batch": {"viewer", "widgets", "cli", "napari", *QT},
    "viewer": {"batch", "widgets", "cli", *QT},
    "widgets": {"cli", "PyQt5", "PyQt6", "PySide6"},
    "cli": {"widgets", *QT},
}


def imported(path):
    """The other packages, and the parts of ours, that a file imports anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if hasattr(node, "module") else alias.name
                yield name.removeprefix("napari_tv.").split(".")[0]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_a_package_imports_only_what_lies_below_it(package):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    assert not [(x.name, name) for x in files for name in imported(x) if name in FORBIDDEN[package]]
