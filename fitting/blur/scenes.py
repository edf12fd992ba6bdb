"""Sharp grey scenes: scikit-image's photographs, simulated ones, printed text, and micrographs."""

import string
from functools import cache
from pathlib import Path

import matplotlib as mpl
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from fitting import scenes
from fitting.scenes import Stage
from napari_tv.core.arrays.types import Array

SIDE = 320
_PHOTOGRAPHS = (
    "astronaut", "astronaut", "camera", "camera", "chelsea", "coffee", "coffee", "coins", "rocket",
    "brick", "grass", "gravel", "immunohistochemistry", "hubble_deep_field", "text",
)  # fmt: skip
_FONTS = (
    "DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique", "DejaVuSansMono", "STIXGeneral",
    "STIXGeneralBol", "STIXGeneralItalic", "cmr10", "cmss10", "cmtt10",
)  # fmt: skip
_LETTERS = list(string.ascii_letters + string.digits + ".," + "etaoinshr" * 14 + " " * 34)


class _InFocus(Stage):
    """A stage whose scenes have no more blur of their own than a sharp photograph has."""

    def blurred(self, scene: Array, width: float, axial: float = 1.0) -> Array:
        return super().blurred(scene, min(width, self.random.uniform(0.2, 0.7)), axial)


@cache
def _photographs() -> list[Array]:
    """Return those that come with scikit-image and matplotlib, as (y, x, colour)."""
    left, right, _ = data.stereo_motorcycle()
    portrait = np.array(Image.open(Path(mpl.get_data_path(), "sample_data/grace_hopper.jpg")))
    images = [left, right, portrait, *(getattr(data, name)() for name in _PHOTOGRAPHS)]
    return [np.atleast_3d(image).astype("f4") / 255 for image in images]


def _resized(image: Array, scale: float, method: Image.Resampling) -> Array:
    """Return a plane at a smaller scale."""
    size = [round(side * scale) for side in image.shape[::-1]]
    return np.array(Image.fromarray(image).resize(size, method))


def photograph(stage: Stage) -> Array:
    """Return a part of a photograph, in some mixture of its colours and perhaps made smaller."""
    random = stage.random
    image = _photographs()[random.integers(len(_photographs()))]
    grey = image @ random.dirichlet(np.full(image.shape[-1], 2)).astype("f4")
    if stage.chance(0.6):
        method = Image.Resampling.LANCZOS if stage.chance(0.5) else Image.Resampling.BICUBIC
        grey = _resized(grey, random.uniform(0.45, 1), method)
    elif stage.chance(0.4):
        grey = ndimage.rotate(grey, random.uniform(0, 90), reshape=False, mode="reflect")
    grey = np.pad(grey, [(0, max(SIDE - side, 0)) for side in grey.shape], "symmetric")
    top, left = (random.integers(side - SIDE + 1) for side in grey.shape)
    return grey[top : top + SIDE, left : left + SIDE]


def collage(stage: Stage) -> Array:
    """Return pieces of photographs that hide each other."""
    scene = photograph(stage)
    for _ in range(stage.random.integers(1, 5)):
        width = stage.between(8, 40)
        border = stage.field(width)[0] - stage.random.uniform(0, 1)
        cover = (border * width * stage.between(0.7, 2)).clip(0, 1)
        piece = np.rot90(photograph(stage), stage.random.integers(4))
        scene = scene + cover * (piece - scene)
    return scene


def simulated(stage: Stage) -> Array:
    """Return shapes with textures, or a drawing."""
    kinds = (scenes.leaves, scenes.landscape, scenes.landscape, scenes.drawing)
    scene = kinds[stage.random.integers(len(kinds))](_InFocus(stage.random, 1, stage.shape))[0, 0]
    return np.abs(scene) ** stage.between(0.45, 1)


def text(stage: Stage) -> Array:
    """Return lines of print, which may be askew and unevenly lit."""
    random, height = stage.random, stage.between(10, 50)
    name = _FONTS[random.integers(len(_FONTS))]
    font = ImageFont.truetype(Path(mpl.get_data_path(), "fonts/ttf", f"{name}.ttf"), 2 * height)
    sheet = Image.new("F", (2 * SIDE, 2 * SIDE))
    for top in np.arange(-height * random.random(), SIDE, height * random.uniform(1.05, 1.8)):
        length = int(3 * SIDE / height * (1 if stage.chance(0.8) else random.random()))
        line = "".join(random.choice(_LETTERS, length))
        ImageDraw.Draw(sheet).text((0, 2 * top), line, 1.0, font)
    if stage.chance(0.5):
        sheet = sheet.rotate(random.normal(0, 4), Image.Resampling.BILINEAR)
    ink = _resized(np.array(sheet), 0.5, Image.Resampling.BOX)
    ink = ndimage.gaussian_filter(ink / ink.max(), random.uniform(0, 0.7))
    paper = np.exp(stage.between(0.003, 0.2) * stage.field(50)[0])
    if stage.chance(0.15):
        paper = paper * (0.5 + photograph(stage))
    return paper * (1 - random.uniform(0.5, 1) * ink)


def _drawn_out(stage: Stage, specimen: Array) -> Array:
    """Return a specimen as it is, or else stretched in some direction, as fibres and cells are."""
    if stage.chance(0.65):
        return specimen
    angle = stage.random.uniform(0, np.pi)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    matrix = np.diag([1 / stage.between(1.5, 10), 1]) @ turn
    return ndimage.affine_transform(specimen, matrix, order=1, mode="mirror")


def micrograph(stage: Stage) -> Array:
    """Return fluorescent or absorbing structures under the blur of a well focused microscope."""
    specimen = scenes.stain(stage)[0]
    if stage.chance(0.4):  # cytoplasm
        texture = np.exp(stage.between(0.2, 0.8) * stage.texture((0.8, 2))[0].clip(-4, 4))
        body = (stage.field(stage.between(10, 40))[0] + stage.random.random()).clip(0, 1)
        specimen = specimen + stage.between(0.5, 5) * (specimen.std() or 1) * texture * body
    light = ndimage.gaussian_filter(_drawn_out(stage, specimen), stage.between(0.55, 1.8))
    if stage.chance(0.6):
        light += stage.between(0.1, 2) * ndimage.gaussian_filter(light, stage.between(3, 10))
    light = light / (np.quantile(light, 0.999) or 1) + 0.02
    grain = ndimage.gaussian_filter(stage.random.normal(size=light.shape), stage.between(0.2, 1))
    light = light + stage.between(0.002, 0.08) * np.sqrt(light) * grain / grain.std()
    return np.exp(-light) if stage.chance(0.2) else light


def tissue(stage: Stage) -> Array:
    """Return a texture with few edges, as electron micrographs and stained sections have."""
    scene = stage.texture((0.8, 2))[0].clip(-5, 5)
    stain = scenes.stain(stage)[0]
    scene = scene + stage.between(0.3, 3) * stain / (stain.std() or 1)
    return ndimage.gaussian_filter(_drawn_out(stage, scene), stage.between(0.3, 1.2))


_SHARES = {
    photograph: 0.3,
    collage: 0.17,
    simulated: 0.13,
    text: 0.16,
    micrograph: 0.17,
    tissue: 0.07,
}


def any_scene(random: np.random.Generator) -> Array:
    """Return a scene of a random kind, from 0 to 1. A part of it may be out of focus."""
    stage = Stage(random, 1, (1, SIDE, SIDE))
    kind = list(_SHARES)[random.choice(len(_SHARES), p=list(_SHARES.values()))]
    scene = kind(stage)
    if kind in (photograph, collage, simulated) and stage.chance(0.25):
        background = ndimage.gaussian_filter(scene, stage.between(1, 5))
        scene = scene + (background - scene) * (0.3 + 2 * stage.field(30)[0]).clip(0, 1)
    scene = scene - scene.min()
    return (scene / (scene.max() or 1)).astype("f4")
