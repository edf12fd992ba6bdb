"""Sample data, degraded from images that install with other packages, so all work offline.

All sizes, brightnesses and seeds here are set by hand, to look like real data.
"""

import sys
import uuid
from collections.abc import Callable, Sequence
from functools import wraps

import numpy as np
from napari.components import ViewerModel
from napari.utils.events import Event
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from scipy.spatial import ConvexHull
from skimage import data

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.phantom import beating
from napari_tv.core.mri.sampling import sampling_mask
from napari_tv.core.psf.optics import microscope
from napari_tv.core.psf.shapes import gaussian
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import MASK_LOOK
from napari_tv.viewer.files import sample_scenes
from napari_tv.viewer.files.readers import kspace_layer
from napari_tv.viewer.layers.queries import KEY, LayerData, kind_of, notes_of


def _sample(make: Callable[[], list[LayerData]]) -> Callable[[], list[LayerData]]:
    """Decorate a sample, to tie its companion layers to its main one and bring that into view.

    The main layer has a random token as "sample" in its notes, and each companion has it as "of".
    """

    @wraps(make)
    def tied() -> list[LayerData]:
        """Make the sample's layers, and mark them with one token."""
        layers = make()
        token = uuid.uuid4().hex
        for _, keywords, _ in layers:
            notes = keywords.setdefault("metadata", {KEY: {}})[KEY]
            notes["of" if "role" in notes else "sample"] = token
        if "napari" in sys.modules and (viewer := sys.modules["napari"].current_viewer()):
            _fit_when_added(viewer, token)
        return layers

    return tied


def _fit_when_added(viewer: ViewerModel, token: str) -> None:
    """Fit the view to the layer with a sample's token, as soon as it is added.

    napari fits its camera to the first layer only, even if that is a hidden PSF.
    """

    def fit(event: Event) -> None:
        """Once a sample's main layer is added, show all of its middle slice."""
        layer = event.value
        notes = notes_of(layer)
        if "sample" not in notes:
            return
        viewer.layers.events.inserted.disconnect(fit)
        if notes["sample"] == token:
            viewer.dims.ndisplay = 3 if kind_of(layer) == "Surface" else 2
            viewer.dims.set_point(range(-layer.ndim, 0), layer.extent.world.mean(axis=0).tolist())
            if layer.ndim == viewer.dims.ndim:
                viewer.reset_view(layers=[layer])
            else:
                stage.fill_canvas(viewer, [layer])

    stage.guard_removals(viewer)
    viewer.layers.events.inserted.connect(fit, position="last")


def _noisy(clean: Array, sigma: float) -> Array:
    """Return an image plus Gaussian noise, which is the same at every call."""
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def _companion(
    role: str, of: str, values: object, kind: str = "image", /, **keywords: object
) -> LayerData:
    """Return a layer that the widgets pick as the `role` of the layer named `of`."""
    metadata = {KEY: {"role": role}}
    return (
        values,
        {"name": f"{of} {role}", "metadata": metadata, "visible": False, **keywords},
        kind,
    )


def _pair(name: str, degraded: Array, clean: Array, **keywords: object) -> list[LayerData]:
    """Return a hidden reference and the degraded layer, with the same contrast limits."""
    top = 255 if clean.dtype == np.uint8 else float(clean.max())
    keywords.setdefault("contrast_limits", (0, top))
    return [
        _companion("reference", name, clean, **keywords),
        (degraded, {"name": name, **keywords}, "image"),
    ]


_VOXEL = (0.2, 0.1, 0.1)
_STACK = {"scale": _VOXEL, "units": ("µm",) * 3, "axis_labels": ("z", "y", "x")}


@_sample
def noisy_cells() -> list[LayerData]:
    """Return fluorescent cells at a few photons a pixel."""
    noisy, clean = sample_scenes.photographed_cells()
    return _pair("cells", noisy, clean, contrast_limits=sample_scenes.CELLS_RANGE)


@_sample
def calcium_movie() -> list[LayerData]:
    """Return neurons that flash and fade, at about ten photons a pixel, with some bleaching."""
    rng = np.random.default_rng(7)
    y, x = np.ogrid[:192, :192]
    centres = np.mgrid[20:192:30, 20:192:30].reshape(2, -1).T + rng.uniform(-8, 8, (36, 2))
    radii = np.array([np.hypot(y - row, x - column) / rng.uniform(5, 8) for row, column in centres])
    cells = ndimage.gaussian_filter((radii < 1) - 0.6 * (radii < 0.5), (0, 1, 1))
    spikes = (rng.random((80, 36)) < 0.025) * rng.uniform(10, 30, (80, 36))
    activity = signal.lfilter([1], [1, -0.8], spikes, axis=0)  # each spike decays exponentially
    neuropil = 6 + ndimage.gaussian_filter(rng.normal(0, 12, (192, 192)), 2.5).clip(-4)
    bleaching = np.linspace(1, 0.8, 80)[:, None, None]
    light = (bleaching * (neuropil + np.tensordot(6 + activity, cells, 1))).astype(np.float32)
    place = {"scale": (0.1, 1, 1), "units": ("s", "µm", "µm"), "axis_labels": ("t", "y", "x")}
    counts = rng.poisson(light).astype(np.uint16)
    return _pair("calcium", counts, light, contrast_limits=(0, 35), **place)


@_sample
def noisy_photograph() -> list[LayerData]:
    """Return a photograph with noise of 20 in 255."""
    return _pair("camera", _noisy(data.camera(), 20), data.camera())


@_sample
def noisy_colour() -> list[LayerData]:
    """Return a colour photograph with noise of 28 in 255."""
    degraded = _noisy(data.astronaut(), 28).round().clip(0, 255).astype(np.uint8)
    return _pair("astronaut", degraded, data.astronaut(), rgb=True)


@_sample
def noisy_mr_slice() -> list[LayerData]:
    """Return a real MR slice with noise of 12."""
    return _pair("head", _noisy(sample_scenes.head(), 12), sample_scenes.head())


@_sample
def striped_micrograph() -> list[LayerData]:
    """Return stained tissue under slanted shadows."""
    clean = 255 - data.immunohistochemistry()[..., 2].astype(np.float32)
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(700, 700)), (60, 0.8))
    shadows = ndimage.rotate(field / field.std(), -12, reshape=False, order=1)[94:606, 94:606]
    striped = _noisy(clean * np.exp(0.15 * shadows), 2)
    return [_companion("reference", "tissue", clean), (striped, {"name": "tissue"}, "image")]


@_sample
def shaking_movie() -> list[LayerData]:
    """Return fluorescent cells at a few photons a pixel, on a stage that drifts and shakes."""
    rng = np.random.default_rng(8)
    scene = sample_scenes.fluorescence()[:300, :300]
    shifts = np.outer(np.arange(40), (0.3, 0.6)) + rng.normal(0, 1.5, (40, 2))
    light = np.array([ndimage.shift(scene, shift)[40:264, 40:264] for shift in shifts]).clip(0)
    counts = rng.poisson(light).astype(np.uint16)
    return _pair("shaking", counts, light, contrast_limits=(0, 25), axis_labels=("t", "y", "x"))


@_sample
def height_map() -> list[LayerData]:
    """Return grains on a substrate, in rows that wander and jump as an AFM's do."""
    rng = np.random.default_rng(9)
    grains = 900 * ndimage.gaussian_filter((rng.random((384, 384)) < 4e-4) * 1.0, 4)
    steps = rng.normal(0, 0.15, 384) + rng.normal(0, 2.5, 384) * (rng.random(384) < 0.02)
    rows = np.cumsum(steps)[:, None]
    return _pair(
        "heights", _noisy(grains + rows - rows.mean(), 0.05), grains, contrast_limits=(-6, 10)
    )


@_sample
def ringed_slice() -> list[LayerData]:
    """Return a phantom's slice with the rings of an uneven detector, around a point off centre."""
    clean = 255 * ndimage.gaussian_filter(data.shepp_logan_phantom(), 0.7).astype(np.float32)
    y, x = np.indices(clean.shape)
    offsets = np.random.default_rng(10).normal(0, 5, 400)
    rings = np.interp(np.hypot(y - 214.3, x - 187.6), np.arange(400), offsets)
    return _pair("phantom", _noisy(clean + rings, 2), clean, contrast_limits=(-10, 110))


@_sample
def mr_slice() -> list[LayerData]:
    """Return a real MR slice, to undersample."""
    return [(sample_scenes.head(), {"name": "head"}, "image")]


@_sample
def undersampled_scan() -> list[LayerData]:
    """Return a quarter of the real MR slice's k-space lines, as eight simulated coils see them."""
    head = sample_scenes.head()
    rng = np.random.default_rng(6)
    y, x = np.ogrid[-1:1:256j, -1:1:256j]
    # The coils lie on a ring. Each one's sensitivity falls with the square of the distance.
    from_coil = (x + 1j * y) - 1.5 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]
    maps = 1 / (from_coil * np.abs(from_coil))
    maps *= np.exp(1j * (x + y**2)) / np.linalg.norm(maps, axis=0)
    real, imaginary = rng.normal(0, 2, (2, *maps.shape))
    mask = sampling_mask(head.shape, 1 / 4, pattern="equispaced_lines")
    samples = (to_kspace(maps * head, (1, 2)) + real + 1j * imaginary) * mask
    return [kspace_layer(KSpace(samples.astype(np.complex64), mask, coil_axis=0), "scan")]


@_sample
def beating_phantom() -> list[LayerData]:
    """Return a synthetic chest whose heart beats, to undersample."""
    keywords = {"name": "heart", "axis_labels": ("t", "y", "x"), "contrast_limits": (0, 1)}
    return [(beating(), keywords, "image")]


@_sample
def noisy_stack() -> list[LayerData]:
    """Return a synthetic stack with noise of 30 in 255."""
    return _pair("nuclei", _noisy(sample_scenes.nuclei(), 30), sample_scenes.nuclei(), **_STACK)


def _cytoskeleton(shape: tuple[int, int, int], filaments: int, vesicles: int) -> Array:
    """Return synthetic filaments and vesicles that lie around the middle of a stack."""
    rng = np.random.default_rng(7)
    scene = np.zeros(shape)
    middle = np.array(shape) / 2
    spread = np.array([1.5, shape[1] / 4, shape[2] / 4])
    paths = []
    for start in rng.normal(middle, spread, (filaments, 3)):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.03, 300))
        steps = np.array([np.full(300, rng.normal(0, 0.03)), np.cos(heading), np.sin(heading)])
        path = 0.5 * np.cumsum(steps.T, 0)
        paths.append(start + path - path[150])
    spots = rng.normal(middle, spread, (vesicles, 3))
    for points, light in ((np.concatenate(paths), 1), (spots, 16)):
        inside = points[((points >= 0) & (points < shape)).all(axis=1)]
        np.add.at(scene, tuple(inside.astype(int).T), light)
    return ndimage.gaussian_filter(scene, (0.6, 1, 1))


def _exposed(light: Array, peak: float) -> Array:
    """Return what a camera with a gain of 4 and an offset of 100 makes of `peak` photons."""
    photons = np.random.default_rng(8).poisson(light.clip(0) * (peak / light.max()) + 2)
    return _noisy(4 * photons + 100, 2).round().astype(np.uint16)


@_sample
def two_channel_stack() -> list[LayerData]:
    """Return a dim synthetic stack of nuclei and of filaments, as the layers of a composite."""
    nuclei = ndimage.gaussian_filter(sample_scenes.nuclei() - 20.0, 1)
    tubulin = ndimage.gaussian_filter(_cytoskeleton(nuclei.shape, 14, 30), (1.5, 0.7, 0.7))
    channels = (("DNA", nuclei, 14, "magenta", 180), ("tubulin", tubulin, 50, "green", 240))
    return [
        (
            _exposed(light, peak),
            {"name": name, "colormap": colour, "contrast_limits": (100, top), **_STACK}
            | {"blending": "additive", "metadata": {KEY: {"stain": name}}},
            "image",
        )
        for name, light, peak, colour, top in channels
    ]


@_sample
def widefield_stack() -> list[LayerData]:
    """Return synthetic filaments under a widefield oil objective of NA 1.4, glowing at 0.52 µm."""
    psf = microscope((23, 95, 95), spacing=_VOXEL, na=1.4, wavelength=0.52)
    light = signal.fftconvolve(_cytoskeleton((24, 96, 96), 12, 30), psf, "same")
    return [(_exposed(light, 300), {"name": "filaments", **_STACK}, "image")]


def _blurred(
    name: str, scene: Array, sigma: float | Sequence[float], noise: float, **place: object
) -> list[LayerData]:
    """Return a crop of a larger blurred scene, as a camera sees one, with its PSF."""
    psf = gaussian(sigma)
    inner = tuple(slice(k // 2, n - k // 2) for n, k in zip(scene.shape, psf.shape, strict=True))
    blurred = _noisy(signal.fftconvolve(scene.astype(float), psf, "valid"), noise)
    return [_companion("psf", name, psf, **place), *_pair(name, blurred, scene[inner], **place)]


@_sample
def blurred_photograph() -> list[LayerData]:
    """Return a photograph under a Gaussian blur of 1.5 pixels, with noise of 4 in 255."""
    return _blurred("camera", data.camera(), 1.5, 4)


@_sample
def blurred_text() -> list[LayerData]:
    """Return a page under a Gaussian blur of 1 pixel, with noise of 4 in 255."""
    return _blurred("page", data.page(), 1.0, 4)


@_sample
def shaken_photograph() -> list[LayerData]:
    """Return a photograph under camera shake, with noise of 2 in 255. It comes without its PSF."""
    time = np.linspace(0, 1, 400)
    trail = np.stack([8 * np.sin(5 * time) + 4 * time, 18 * time**2 + 3 * np.sin(9 * time)])
    edges = np.arange(-15.5, 16)
    down, across = trail - trail.mean(axis=1, keepdims=True)
    psf, *_ = np.histogram2d(down, across, edges)
    psf = ndimage.gaussian_filter(psf / psf.sum(), 0.6)
    scene, reach = data.chelsea(), len(psf) // 2
    shaken = signal.fftconvolve(scene.astype(float), psf[..., None], "valid", (0, 1))
    shaken = _noisy(shaken, 2).round().clip(0, 255).astype(np.uint8)
    return _pair("shaken cat", shaken, scene[reach:-reach, reach:-reach], rgb=True)


@_sample
def blurred_stack() -> list[LayerData]:
    """Return a synthetic stack under a blur that is twice as long as wide."""
    return _blurred("nuclei", np.pad(sample_scenes.nuclei(), 8, "edge"), (2, 2, 2), 4, **_STACK)


def _damaged(
    name: str, clean: Array, draw: Callable[[ImageDraw.ImageDraw], None]
) -> list[LayerData]:
    """Return the layers for inpainting: a mask that `draw` paints, a reference, the damage."""
    canvas = Image.new("L", clean.shape[::-1])
    draw(ImageDraw.Draw(canvas))
    mask = np.array(canvas) > 0
    damaged = np.where(mask, np.uint8(255), clean)
    return [
        _companion("mask", name, mask.astype(np.uint8), "labels", **MASK_LOOK),
        *_pair(name, damaged, clean),
    ]


def text_over(pen: ImageDraw.ImageDraw) -> None:
    """Cover a picture of up to 512 pixels with lines of text."""
    words = "Total variation fills in what the letters hide. " * 2
    for line in range(12):
        pen.text((8, 8 + 42 * line), words[3 * line :], 1, ImageFont.load_default(26))


@_sample
def photograph_under_text() -> list[LayerData]:
    """Return a photograph with white text over it, and the mask of the text."""
    return _damaged("camera", data.camera(), text_over)


@_sample
def scratched_micrograph() -> list[LayerData]:
    """Return a stained section with scratches, and their mask."""

    def scratch(pen: ImageDraw.ImageDraw) -> None:
        """Draw six wandering lines of different widths."""
        rng = np.random.default_rng(3)
        for width in (2, 3, 3, 4, 5, 6):
            heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.08, 30))
            path = (
                rng.uniform(100, 400, 2) + 10 * np.cumsum([np.cos(heading), np.sin(heading)], 1).T
            )
            pen.line(path.ravel().tolist(), 1, width, "curve")

    return _damaged("tissue", data.immunohistochemistry()[..., 2].copy(), scratch)


@_sample
def noisy_sphere() -> list[LayerData]:
    """Return a map of three levels on a sphere, with noise."""
    count = 10_000
    # A Fibonacci lattice: equal steps in height, and a turn by the golden angle at each.
    height = np.linspace(-1, 1, count + 2)[1:-1]
    turn = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - height**2)
    z, y, x = vertices = np.array([radius * np.cos(turn), height, radius * np.sin(turn)])
    faces = ConvexHull(vertices.T).simplices
    inward = np.linalg.det(vertices.T[faces]) > 0
    faces[inward] = faces[inward, ::-1]
    clean = np.digitize(np.sin(4 * x + 1) * np.cos(3 * y) + 0.5 * np.sin(5 * z), (-0.3, 0.4)) / 2
    look = {"colormap": "viridis", "contrast_limits": (-0.2, 1.2), "shading": "none"}
    mesh = 100 * vertices.T, faces
    return [
        _companion("reference", "sphere", (*mesh, clean), "surface", **look),
        ((*mesh, _noisy(clean, 0.2)), {"name": "sphere", **look}, "surface"),
    ]
