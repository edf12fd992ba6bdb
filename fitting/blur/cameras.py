"""Random blurs, and what a camera makes of a blurred scene."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from fitting.scenes import Stage
from napari_tv.core.arrays.types import Array
from napari_tv.core.psf import shapes
from napari_tv.core.selection.blind import kernels
from napari_tv.core.selection.blind.network import SHAPES

SIDE = 256
LARGEST = 41  # the side of every PSF's array
_SHARES = {"none": 0.13, "gaussian": 0.12, "disc": 0.11, "motion": 0.1, "free": 0.54}


class Shot(NamedTuple):
    """A blurred picture, where it is not burnt out, and its sharp scene, PSF and kind of blur."""

    picture: Array
    is_usable: Array
    scene: Array
    psf: Array
    shape: str


def shake(stage: Stage) -> Array:
    """Return the trail of a hand-held camera, which turns, speeds up and lingers."""
    random, count = stage.random, 600
    time = np.linspace(0, 1, count)[:, None, None]
    harmonics = np.arange(1, 9)
    amplitudes = random.normal(size=(2, 8)) / harmonics ** random.uniform(0.9, 2.2)
    phases = np.pi * harmonics * time * random.uniform(0.6, 1.8) + random.uniform(0, 7, (2, 8))
    path = np.sum(amplitudes * np.sin(phases), axis=-1)
    path -= path.mean(axis=0)
    path *= min(random.uniform(4, 32) / np.ptp(path, axis=0).max(), 17 / np.abs(path).max())
    light = np.exp(
        random.uniform(0, 0.7) * np.sin(random.uniform(2, 12) * time.ravel() + random.uniform(0, 7))
    )

    width = stage.between(0.35, 0.95)
    offsets = np.arange(LARGEST) - LARGEST // 2
    rows, columns = np.exp(-0.5 * ((offsets - path.T[..., None]) / width) ** 2)
    psf = (rows.T * light) @ columns
    if stage.chance(0.1):
        psf = signal.convolve2d(psf, shapes.disc(random.uniform(1, 2.5)), "same")
    return psf / psf.sum()


def any_psf(stage: Stage, shape: str) -> Array:
    """Return a PSF of one of the network's `SHAPES`, of a random size."""
    match shape:
        case "none":
            psf = kernels.point()
        case "gaussian":
            psf = shapes.gaussian(stage.between(0.9, 4.5))
        case "disc":
            psf = shapes.disc(stage.between(1.8, 12))
        case "motion":
            angle = stage.random.uniform(0, 180) if stage.chance(0.75) else 0
            psf = shapes.motion(stage.between(4, 32), angle)
        case _:
            psf = shake(stage)
    psf = np.pad(psf, [((LARGEST - side) // 2,) * 2 for side in psf.shape])
    return psf.T if stage.chance(0.5) else psf


def any_shot(scene: Array, random: np.random.Generator) -> Shot:
    """Return a scene from 0 to 1 as some camera records it under some blur."""
    stage = Stage(random, 1, (1, SIDE, SIDE))
    shape = SHAPES[random.choice(len(SHAPES), p=[_SHARES[name] for name in SHAPES])]
    psf = any_psf(stage, shape)
    top, left = random.integers(len(scene) - SIDE - LARGEST + 2, size=2)
    scene = scene[top : top + SIDE + LARGEST - 1, left : left + SIDE + LARGEST - 1]
    scene = np.rot90(scene.T if stage.chance(0.5) else scene, random.integers(4))
    scene = (1 - scene if stage.chance(0.15) else scene) ** stage.between(0.7, 1.4)
    scene = scene * random.uniform(0.5, 1)

    is_overexposed = stage.chance(0.12)
    if is_overexposed:
        scene = scene * random.uniform(0.7, 1.2) / (np.quantile(scene, 0.98) + 0.05)
        lights = np.zeros_like(scene)
        lights[tuple(random.integers(len(scene), size=(2, random.integers(8))))] = 1
        scene = scene + stage.between(10, 1000) * ndimage.gaussian_filter(
            lights, stage.between(0.5, 2)
        )
    gamma = random.uniform(1.3, 2.2) if stage.chance(0.12) else 1
    picture = signal.fftconvolve(scene**gamma, psf, "valid").clip(0) ** (1 / gamma)
    picture = _with_noise(stage, picture)
    if stage.chance(0.08):  # the camera sharpens it
        picture += stage.between(0.3, 1) * (picture - ndimage.gaussian_filter(picture, 1))
    is_usable = picture < (1 if is_overexposed and stage.chance(0.7) else np.inf)
    picture = picture.clip(max=1) if is_overexposed else picture
    picture = picture.clip(0) if stage.chance(0.3) else picture
    if stage.chance(0.2):
        picture = as_jpeg(255 * picture, int(random.integers(55, 97))) / 255
    inside = slice(LARGEST // 2, -(LARGEST // 2))
    return Shot(picture, is_usable, scene[inside, inside].clip(max=1.2), psf, shape)


def _with_noise(stage: Stage, picture: Array) -> Array:
    """Return a picture with noise, which may be correlated or grow with the light."""
    noise = stage.random.normal(size=picture.shape)
    if stage.chance(0.12):
        noise = ndimage.gaussian_filter(noise, stage.between(0.4, 0.9))
    if stage.chance(0.15):
        noise *= np.sqrt(picture.clip(max=1) + 0.05)
    level = stage.between(0.003, 0.028) if stage.chance(0.88) else stage.between(0.0005, 0.05)
    return picture + level * noise / noise.std()


def as_jpeg(picture: Array, quality: int) -> Array:
    """Return a picture from 0 to 255 as a JPEG file holds it."""
    file = io.BytesIO()
    Image.fromarray(picture.round().clip(0, 255).astype("u1")).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file))
