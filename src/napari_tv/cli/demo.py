"""A first look: restore a sample in napari, or into a picture where there is no display."""

import importlib.util
import itertools
import os
import sys
import tempfile
from pathlib import Path

import napari_tv as tv
from napari_tv.viewer.files import sample_scenes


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


def new_picture() -> Path:
    """Create an empty file for the picture: in this folder if it can, else in a temporary one."""
    for count in itertools.count():
        path = Path(f"napari-tv-demo{f'-{count}' if count else ''}.png").resolve()
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError:
            break
        return path
    return Path(tempfile.mkdtemp(), "napari-tv-demo.png")


def into_picture(path: Path) -> str:
    """Write the sample before and after, and return a line on the result.

    It does not import napari, which needs a home folder that it can write to.
    """
    from matplotlib.figure import Figure

    noisy, clean = sample_scenes.photographed_cells()
    result = tv.denoise(noisy, model="auto")
    figure = Figure(figsize=(10, 5.3), layout="constrained")
    scores = [tv.metrics.psnr(clean, image) for image in (noisy, result.data)]
    panels = {"Before": noisy, f"After {result.parameters['model'].upper()}": result.data}
    for place, (title, image) in enumerate(panels.items()):
        axes = figure.add_subplot(1, 2, place + 1, title=f"{title}: {scores[place]:.1f} dB")
        axes.imshow(image, cmap="gray", clim=sample_scenes.CELLS_RANGE)
        axes.set_axis_off()
    figure.savefig(path)
    return f"PSNR rose from {scores[0]:.1f} to {scores[1]:.1f} dB"
