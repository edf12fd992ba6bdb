"""A first look: restore a sample in napari, or into a picture where there is no display."""

import importlib.util
import os
import sys
from pathlib import Path

import napari_tv as tv
from napari_tv.viewer.files.samples import noisy_cells


def why_no_viewer() -> str | None:
    """Return what keeps napari from opening here, if anything."""
    if sys.platform.startswith("linux"):
        if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            return "There is no display"
    if not any(map(importlib.util.find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        return "No Qt binding is installed (the extra 'all' brings one)"
    return None


def in_viewer() -> None:
    """Open napari on noisy cells, and press Run."""
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-tv", "noisy_cells")
    _, panel = viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")
    panel.run()
    napari.run()


def into_picture(path: Path) -> str:
    """Write the sample before and after, and return a line on the result."""
    from matplotlib.figure import Figure

    (clean, *_), (noisy, look, _) = noisy_cells()
    result = tv.denoise(noisy, model="auto")
    figure = Figure(figsize=(10, 5.3), layout="constrained")
    scores = [tv.metrics.psnr(clean, image) for image in (noisy, result.data)]
    panels = {"Before": noisy, f"After {result.parameters['model'].upper()}": result.data}
    for place, (title, image) in enumerate(panels.items()):
        axes = figure.add_subplot(1, 2, place + 1, title=f"{title}: {scores[place]:.1f} dB")
        axes.imshow(image, cmap="gray", clim=look["contrast_limits"])
        axes.set_axis_off()
    figure.savefig(path)
    return f"PSNR rose from {scores[0]:.1f} to {scores[1]:.1f} dB"
