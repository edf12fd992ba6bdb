"""Redraws the manual's screenshots and pictures, from the samples."""

from pathlib import Path

import numpy as np
from PIL import Image

import napari_tv as tv
from benchmarks.harness import Page
from benchmarks.screen import new_viewer, open_sample, open_tool, press_run, spin
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.simulation import picture_of
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.regularisers import MODELS
from napari_tv.viewer import samples

FOLDER = Path(__file__).with_name("images")
SCREENS = {
    "denoising": ("Fluorescent cells with photon noise", "Denoise"),
    "graph": ("Noisy values on a sphere", "Graph TV"),
    "compare": ("Noisy MR slice", "Compare models"),
    "deblurring": ("Blurred page of text", "J-variant deblurring"),
    "inpainting": ("Scratched micrograph", "Inpainting"),
    "mri": ("MR slice to undersample", "CS-MRI reconstruction"),
}


def screenshots() -> None:
    """Open each tool and its sample from the menus, and press Run and Divider."""
    for name, (sample, tool) in SCREENS.items():
        viewer = new_viewer()
        open_sample(viewer, sample)
        panel = open_tool(viewer, tool)
        spin(4)
        press_run(panel)
        if name != "compare":
            panel.judging.divider.click()
        spin(0.6)
        pixels = viewer.screenshot(canvas_only=False, flash=False)
        Image.fromarray(pixels[..., :3]).save(FOLDER / f"{name}.jpg", quality=88)
        viewer.close()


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
    pictures()
    screenshots()
