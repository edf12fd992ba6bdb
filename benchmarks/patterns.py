"""Faulty lines, rings and ripple."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile
from skimage import transform

import napari_tv as tv
from benchmarks.harness import Page, enlarged, noisy, timed
from napari_tv.core.arrays.types import Array
from napari_tv.core.result import Result
from tests import faulty

SIDE = 320
_SIZES_AND_NOISES = ((4, 1), (8, 8))
_MEDIANS, _SORTING = (None, 3, 5, 9, 15, 31, 61), (3, 5, 9, 21, 41)
_KINDS = {"white": "Each its own", "bands": "Soft bands", "lone": "Four lone ones"}
_HEADER = ["Faults", "Cases", "Left", "Medians", "Sorting", "Beats both", "Worst", "Said less true"]


class Errors(NamedTuple):
    """What is left of one case's faults, over their rms; and the share that the outcome states."""

    ours: float
    medians: float
    sorting: float
    said: float


def _scenes(page: Page) -> list[Array]:
    """Return photographs, micrographs, a CT slice, stars and a height map, of about 0 to 255."""
    names = ["photos/boat.png", "photos/bsd68_test001.png", "stripes/em_clean.tif"]
    names += ["pairs/membrane_truth.png", "pairs/w2s_061_1_truth.png"]
    images = [iio.imread(page.file(name)) for name in names]
    images.append(tifffile.imread(page.file("processed/ct_head.tif"))[1].clip(-100, 300))
    scenes = []
    for image in images:
        top, left = (np.array(image.shape) - SIDE) // 2
        middle = image[top : top + SIDE, left : left + SIDE].astype(float)
        low, high = np.percentile(middle, (0.1, 99.9))
        scenes.append((middle - low) * 255 / (high - low))
    return [*scenes, faulty.stars(SIDE, 1), 20 * faulty.particles(SIDE, 1)]


def _destriped(image: Array) -> Result:
    with warnings.catch_warnings(action="ignore"):
        return tv.destripe(image.astype(np.float32))


def _errors(clean: Array, image: Array, apply: Callable[..., Array]) -> Errors:
    """Score one case. `apply` runs a filter of rows on the image."""

    def left(result: Array) -> float:
        return float(np.std(result - clean) / np.std(image - clean))

    result = _destriped(image)
    return Errors(
        left(result.data),
        min(left(apply(partial(faulty.row_medians, size=size), image)) for size in _MEDIANS),
        min(left(apply(partial(faulty.sorting_filter, size=size), image)) for size in _SORTING),
        next((x.values["share"] for x in result.findings if x.kind == "stripes_left"), 1.0),
    )


def _table(page: Page, by_kind: dict[str, list[Errors]]) -> None:
    rows = []
    for kind, cases in (by_kind | {"All": [*itertools.chain(*by_kind.values())]}).items():
        ours, medians, sorting, said = np.transpose(cases)
        ratios = ours / np.minimum(medians, sorting)
        shares = (f"{x.mean():.0%}" for x in (ours, medians, sorting, ratios < 1))
        rows.append([kind, len(cases), *shares, ratios.max(), f"{np.mean(said - ours):+.0%}"])
    page.table(_HEADER, rows)


def lines(page: Page) -> None:
    """Whole lines.

    Two photographs, three micrographs, a CT slice, stars, a height map and a sinogram, of about 0
    to 255, get faulty rows of 4 under noise of 1, and of 8 under 8; wandering is four times that,
    and gains scatter by 5 and 10%. "Left" is the mean error over the input's, at default settings.
    The peers are row medians and the sorting filter of Vo, Atwood and Drakopoulos, "Superior
    techniques for eliminating ring artifacts in X-ray micro-tomography". Both are told the
    direction, and get the window that is best by the truth. "Worst" is our error over the better
    peer's. The last column is the share that the outcome states, less the true one. The constants
    were set on other images and seeds, and some of them changed after these cases were seen.
    """
    sinogram = faulty.sinogram_of(faulty.ellipses(225, 1), SIDE).T
    scenes = [*_scenes(page), sinogram * 255 / sinogram.max()]
    by_kind: dict[str, list[Errors]] = {}
    seeds = itertools.count(100)
    for kind, title in (_KINDS | {"wandering": "Wandering", "gain": "Gains"}).items():
        for scene, (size, noise) in itertools.product(scenes, _SIZES_AND_NOISES):
            seed = next(seeds)
            clean, faults = (
                noisy(scene, noise, seed),
                faulty.profile(kind, len(scene), seed)[:, None],
            )
            if kind == "gain":
                clean = (clean + 30).clip(1)
                image = clean * np.exp(size / 80 * faults)
            else:
                image = clean + size * (4 if kind == "wandering" else 1) * faults
            errors = _errors(clean, image, lambda filter_of_rows, rows: filter_of_rows(rows))
            by_kind.setdefault(title, []).append(errors)
    _table(page, by_kind)


def rings(page: Page) -> None:
    """Rings.

    The same scenes but the sinogram, with rings around a random point of their middle half. The
    peers work in polar coordinates, and are told the centre. Ours has to find it.
    """
    by_kind: dict[str, list[Errors]] = {}
    random = np.random.default_rng(1)
    for kind, title in _KINDS.items():
        for scene, (size, noise) in itertools.product(_scenes(page), _SIZES_AND_NOISES):
            seed, centre = int(random.integers(2**31)), random.uniform(0.25, 0.75, 2) * SIDE
            clean = noisy(scene, noise, seed)
            image = clean + size * faulty.rings(clean.shape, centre, kind, seed)
            errors = _errors(clean, image, partial(faulty.on_rings, centre=centre))
            by_kind.setdefault(title, []).append(errors)
    _table(page, by_kind)


def ripple(page: Page) -> None:
    """Ripple.

    The same scenes under noise of 8, and a sine wave at a random angle and phase.
    """
    random, rows = np.random.default_rng(2), []
    y, x = np.indices((SIDE, SIDE))
    for period, height in itertools.product((3, 8, 20), (4, 15)):
        lefts, found = [], 0
        for scene in _scenes(page):
            angle, phase = random.uniform(0, np.pi, 2)
            wave = height * np.sin(
                2 * np.pi / period * (y * np.cos(angle) + x * np.sin(angle)) + phase
            )
            clean = noisy(scene, 8)
            result = _destriped(clean + wave)
            found += result.parameters["pattern"] == "ripple"
            lefts.append(np.std(result.data - clean) / wave.std())
        rows.append([period, height, f"{found} of {len(lefts)}", f"{np.median(lefts):.0%}"])
    page.table(["Period", "Amplitude", "Found", "Median left"], rows)


def real_sinogram(page: Page) -> None:
    """A real sinogram.

    A neutron scan over 360° by Vo et al., back-projected before and after a default run.
    """
    sinogram = tifffile.imread(page.file("stripes/sinogram.tif"))
    result, slices = _destriped(sinogram), {}
    for name, counts in (("Before", sinogram), ("After", result.data)):
        absorbed = -np.log(counts[:, :491].clip(500) / 47000)  # the axis is at column 245
        section = transform.iradon(absorbed.T, np.linspace(0, 360, len(counts)))
        slices[name] = (section + 0.002) * 255 / 0.014
    page.pictures("rings-of-a-sinogram", slices, columns=2)
    page.text(" ".join(result.notes))


def speed(page: Page) -> None:
    """Time.

    Seconds for a whole default call, with the search, on a photograph that is mirrored out.
    """
    rows = []
    for side in (512, 2048):
        scene = noisy(enlarged(page.photo("boat"), (side, side)), 3)
        faults = {
            "None": 0 * scene,
            "Lines": faulty.profile("white", side),
            "Rings": faulty.rings(scene.shape, (0.4 * side, 0.55 * side)),
            "Ripple": np.sin(np.add.outer(0.3 * np.arange(side), 0.8 * np.arange(side))),
        }
        seconds = (timed(partial(_destriped, scene + 6 * x))[0] for x in faults.values())
        rows.append([f"{side}²", *seconds])
    page.table(["Size", *faults], rows)


SECTIONS = (lines, rings, ripple, real_sinogram, speed)
