"""Asking the user. Each function returns None if the user thinks better of it."""

import html
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget


def save_as(parent: QWidget, name: str, kinds: str) -> Path | None:
    """Ask where to save; the dialog itself asks before it replaces a file."""
    chosen, _ = QFileDialog.getSaveFileName(parent, "Save", name, kinds)
    return Path(chosen) if chosen else None


def file(parent: QWidget, kinds: str, title: str = "Open") -> Path | None:
    """Ask for a file to open."""
    chosen, _ = QFileDialog.getOpenFileName(parent, title, "", kinds)
    return Path(chosen) if chosen else None


def folder(parent: QWidget, title: str) -> Path | None:
    """Ask for a folder."""
    chosen = QFileDialog.getExistingDirectory(parent, title)
    return Path(chosen) if chosen else None


def question(parent: QWidget, text: str) -> bool | None:
    """Ask for yes or no."""
    buttons = QMessageBox.StandardButton
    plain = text
    if "<" in text:  # Qt would take a layer's name for markup
        plain = "<p>" + html.escape(text).replace("\n", "<br>") + "</p>"
    answer = QMessageBox.question(
        parent, "napari-tv", plain, buttons.Yes | buttons.No | buttons.Cancel
    )
    return None if answer == buttons.Cancel else bool(answer == buttons.Yes)
