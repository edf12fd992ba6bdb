"""Redraws the manual's screenshots and pictures, from the samples.

Name some of the functions at the end of this file as arguments to run only those.
"""

import sys
import warnings
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, ImageDraw, ImageFont

import napari_tv as tv
from benchmarks.harness import Page
from benchmarks.screen import new_viewer, open_sample, open_tool, press_run, spin
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.simulation import picture_of
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.regularisers import MODELS
from napari_tv.viewer.files import samples

FOLDER = Path(__file__).with_name("images")
SCREENS = {
    "denoising": ("Fluorescent cells with photon noise", "Denoise"),
    "graph": ("Noisy values on a sphere", "Graph TV"),
    "compare": ("Noisy MR slice", "Compare models"),
    "deblurring": ("Shaken photograph", "J-variant deblurring"),
    "inpainting": ("Scratched micrograph", "Inpainting"),
    "stripes": ("Micrograph with shadows", "Remove stripes"),
    "mri": ("MR slice to undersample", "CS-MRI reconstruction"),
}


def save(name: str, pixels: Array) -> None:
    """Write a picture of the manual."""
    Image.fromarray(pixels[..., :3]).save(FOLDER / f"{name}.jpg", quality=75, optimize=True)


def opened(sample: str, tool: str) -> tuple[Any, Any]:
    """Open a sample and a tool from the menus of a new viewer."""
    viewer = new_viewer()
    open_sample(viewer, sample)
    panel = open_tool(viewer, tool)
    spin(4)
    return viewer, panel


def window(viewer: Any) -> Array:
    """Return the whole window, once it has been drawn."""
    spin(0.6)
    return np.asarray(viewer.screenshot(canvas_only=False, flash=False))


def canvas(viewer: Any) -> Array:
    """Return the square in the middle of the canvas."""
    spin(0.6)
    pixels = np.asarray(viewer.screenshot(flash=False))[..., :3]
    side = min(pixels.shape[:2])
    top, left = ((n - side) // 2 for n in pixels.shape[:2])
    return pixels[top : top + side, left : left + side]


def strip(name: str, views: dict[str, Array], height: int = 320) -> None:
    """Write some views side by side, each under its title."""
    tiles, font = [], ImageFont.load_default(17)
    for title, view in views.items():
        width = height * view.shape[1] // view.shape[0]
        tile = Image.new("RGB", (width + 6, height + 28), "white")
        tile.paste(Image.fromarray(view).resize((width, height), Image.Resampling.LANCZOS), (3, 28))
        ImageDraw.Draw(tile).text((tile.width / 2, 14), title, "black", font, "mm")
        tiles.append(np.asarray(tile))
    save(name, np.hstack(tiles))


def screenshots() -> None:
    """Open each tool and its sample, and press Run and Divider."""
    for name, (sample, tool) in SCREENS.items():
        viewer, panel = opened(sample, tool)
        press_run(panel)
        if name != "compare":
            panel.judging.divider.click()
        save(name, window(viewer))
        viewer.close()


def stack() -> None:
    """Follow the walk-through of a stack with two channels."""
    viewer, panel = opened("Two-channel stack", "Denoise")
    press_run(panel)
    panel.judging.divider.click()
    save("walk-stack", window(viewer))
    viewer.close()


def movie() -> None:
    """Follow the walk-through of a calcium movie."""
    viewer, panel = opened("Calcium movie", "Denoise")
    panel.fields["time_axis"].value, panel.fields["reference"].value = "auto", None
    press_run(panel)
    result = panel.result.data
    frame, y, x = np.unravel_index(result.argmax(), result.shape)
    viewer.dims.set_current_step(0, frame)
    viewer.add_shapes(
        [[(y, x), (5, 5)]],
        shape_type="ellipse",
        face_color="transparent",
        edge_color="orange",
        units=("µm", "µm"),
    )
    panel.judging.inspect.click()
    spin(1)
    save("walk-movie", window(viewer))
    viewer.close()


def deconvolution() -> None:
    """Follow the walk-through of deconvolution."""
    viewer, panel = opened("Widefield stack", "Microscope deconvolution")
    panel.fields["na"].value, panel.fields["wavelength"].value = 1.4, 0.52
    panel.fields["immersion"].value = 1.515
    press_run(panel)
    save("walk-deconvolution", window(viewer))
    views = {"The result": canvas(viewer)}
    for button in (panel.judging.flip, panel.judging.error):
        button.click()
        views[button.text()] = canvas(viewer)
    strip("walk-deconvolution-views", views)
    viewer.close()


def scan() -> None:
    """Follow the walk-through of an undersampled scan."""
    viewer, panel = opened("Undersampled eight-coil scan", "CS-MRI reconstruction")
    views = {"As opened": canvas(viewer)}
    for name, value in (("part", "magnitude"), ("coils", "coils"), ("coils", "maps")):
        (row := panel.fields[name]).value = value
        spin()
        spin(until=lambda: not panel.inspector.busy)
        views[row.options[value]] = canvas(viewer)
    strip("walk-scan-views", views, 260)
    press_run(panel)
    panel.judging.divider.click()
    save("walk-scan", window(viewer))
    viewer.close()


def real() -> None:
    """Denoise the real nuclei that come with StarDist: `pip install --no-deps stardist`."""
    try:
        path = distribution("stardist").locate_file("stardist/data/images/img2d.tif")
    except PackageNotFoundError:
        warnings.warn("nuclei.jpg is not redrawn, since StarDist is missing.", stacklevel=1)
        return
    raw = tifffile.imread(str(path))
    images = {"As recorded": raw, "Denoise, at its defaults": tv.denoise(raw, model="auto").data}
    grey = {title: (x[140:270, 135:375] - 5.0) * 2.2 for title, x in images.items()}
    strip("nuclei", {title: x.clip(0, 255).astype(np.uint8) for title, x in grey.items()}, 260)


def pictures() -> None:
    """Draw the problems, the models and the masks."""
    page, face = Page(FOLDER / "unwritten", None), np.s_[70:250, 130:310]
    noisy = samples.noisy_photograph()[-1][0]
    psf, _, blurred = (layer[0] for layer in samples.blurred_text())
    mask, _, scratched = (layer[0] for layer in samples.scratched_micrograph())
    head = samples.mr_slice()[0][0]
    few = to_kspace(head, (0, 1)), tv.sampling_mask(head.shape, 0.25, pattern="random_lines")
    page.pictures(
        "problems",
        {
            "Noisy": noisy[face],
            "Blurred": blurred[:180, :180],
            "Scratched": scratched[100:400, 100:400],
            "Undersampled": tv.reconstruct(*few, model="zero_filled", real=True).data,
            "Denoised": tv.denoise(noisy).data[face],
            "Deblurred": tv.deblur(blurred, psf).data[:180, :180],
            "Inpainted": tv.inpaint(scratched, mask, model="rof2").data[100:400, 100:400],
            "Reconstructed": tv.reconstruct(*few, real=True).data,
        },
    )
    results = {m.title: tv.denoise(noisy, model=name).data[face] for name, m in MODELS.items()}
    page.pictures("models", {"Noisy": noisy[face], **results}, 3)
    masks = {
        title: picture_of({"rate": 0.2, "pattern": name}, (192, 192), (0, 1), None)
        for name, title in (PATTERNS | TRAJECTORIES).items()
    }
    page.pictures("masks", masks, 4, top=1)


if __name__ == "__main__":
    for draw in (pictures, real, screenshots, stack, movie, deconvolution, scan):
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            draw()
