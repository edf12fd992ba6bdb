"""Deblurring with a PSF that is found from the picture."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import matplotlib as mpl
import numpy as np
import tifffile
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import napari_tv as tv
from benchmarks.deblurring import levin_kernels, photographed
from benchmarks.harness import Page, enlarged, noisy, once, timed
from fitting.blur.cameras import as_jpeg
from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime import threads
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.core.tasks.deblur.choose import find_blur
from tests.shaken import psnr_at_best_shift

SIDE = 384
NOISES = (0.005 * 255, 0.01 * 255, 0.02 * 255)
MICROGRAPHS = ("confocal_zebrafish", "mito_confocal", "bacteria_dim", "actin_60x")
SHAPES = {
    "Gaussian": [(size, tv.psf.gaussian(size)) for size in (1.3, 2, 3)],
    "disc": [(size, tv.psf.disc(size)) for size in (2.5, 4.5, 7)],
    "line": [(size, tv.psf.motion(size, angle)) for size, angle in ((7, 0), (13, 40), (24, 115))],
}


class Case(NamedTuple):
    """A sharp scene of some kind, its blurred picture, and the PSF with any size that it has."""

    kind: str
    truth: Array
    image: Array
    psf: Array
    size: float = np.nan
    white: float = np.inf  # where the picture is cut off


class Score(NamedTuple):
    """The dB lost against the true PSF and gained over the input, and what the run has said."""

    case: Case
    lost: float
    gained: float
    is_warned: bool
    blur: tv.Finding | None


def grey(image: Array) -> Array:
    """Return the luma of a colour picture, or a grey one as it is."""
    return image[..., :3] @ [0.299, 0.587, 0.114] if image.ndim == 3 else image.astype(float)


def kodak(page: Page, numbers: Iterable[int]) -> list[Array]:
    """Return some of Kodak's 24 photographs, in grey."""
    return [grey(iio.imread(page.file(f"kodak/{number:02}.png"))) for number in numbers]


def printed(height: int, font: str = "DejaVuSerif") -> Array:
    """Return a page of text, in a font that the network was not trained on."""
    face = ImageFont.truetype(Path(mpl.get_data_path(), "fonts/ttf", f"{font}.ttf"), height)
    sheet, words = Image.new("L", (512, 512), 235), " ".join(np.linalg.svd.__doc__.split())
    for line, top in enumerate(range(0, 512, round(1.4 * height))):
        ImageDraw.Draw(sheet).text((0, top), words[70 * line : 70 * line + 90], 20, face)
    return np.array(sheet, float)


def scenes(page: Page) -> dict[str, list[Array]]:
    """Return sharp scenes from 0 to 255, by their kinds."""
    micrographs = [grey(iio.imread(page.file(f"pairs/{name}_truth.png"))) for name in MICROGRAPHS]
    micrographs.append(grey(tifffile.imread(page.file("stripes/em_clean.tif"))))
    photographs = [page.photo(name) for name in ("man", "boat", "bsd68_test011")]
    return {
        "Photographs": photographs + kodak(page, (2, 6, 10, 16, 20)),
        "Text": [data.page().astype(float), printed(15), printed(26)],
        "Micrographs": [255 * (x - x.min()) / np.ptp(x) for x in micrographs],
    }


def cases(page: Page, psfs: Sequence[tuple[float, Array]]) -> list[Case]:
    """Return each scene under each PSF, given with its size. The three noises take turns."""
    each = [(kind, scene) for kind, some in scenes(page).items() for scene in some]
    return [
        Case(kind, *photographed(scene, psf, NOISES[(row + column) % 3], SIDE), psf, size)
        for row, (kind, scene) in enumerate(each[:: 4 if page.quick else 1])
        for column, (size, psf) in enumerate(psfs)
    ]


def scored(some: Sequence[Case]) -> list[Score]:
    """Deblur some cases at default settings, with the PSF that is found and with the true one."""

    def score(case: Case) -> Score:
        result, given = (tv.deblur(case.image, psf, workers=1) for psf in ("auto", case.psf))
        found, true, before = (
            psnr_at_best_shift(case.truth, np.minimum(image, case.white), rim=20)
            for image in (result, given, case.image)
        )
        is_warned = any(finding.level == "warning" for finding in result.findings)
        blur = next((finding for finding in result.findings if finding.kind == "found_blur"), None)
        return Score(case, true - found, found - before, is_warned, blur)

    with warnings.catch_warnings(action="ignore"), threads.serial_blas():
        return threads.spread(score, some, threads.cores())


SUMMARY = ["Cases", "dB gained", "dB lost", "Worst", "Within 5 dB", "Warned", "Harmed unwarned"]


def summary(scores: Sequence[Score]) -> list[object]:
    """Return the cells under `SUMMARY`."""
    lost = np.array([score.lost for score in scores])
    return [
        len(scores),
        f"{np.mean([score.gained for score in scores]):.1f}",
        f"{lost.mean():.2f}",
        f"{lost.max():.1f}",
        f"{np.mean(lost < 5):.0%}",
        sum(score.is_warned for score in scores),
        sum(score.gained < -0.5 and not score.is_warned for score in scores),
    ]


def by_kind(scores: Sequence[Score]) -> dict[str, list[Score]]:
    """Return some scores by the kind of their scene, and then all of them."""
    kinds = dict.fromkeys(score.case.kind for score in scores)
    return {kind: [x for x in scores if x.case.kind == kind] for kind in kinds} | {"All": [*scores]}


def shake(page: Page) -> None:
    """Camera shake.

    The middle 384² of eight photographs, three texts and five micrographs, under the eight measured
    kernels of Levin et al., with noise of 0.5, 1 and 2% in turn. The network was trained on none of
    these scenes and kernels; the search's limits were set with nine of the scenes in view. Each
    result is scored at its best shift, to a quarter of a pixel. "Gained" is against the input, and
    "lost" against the same deblurring with the true PSF. "Harmed" is over 0.5 dB below the input.
    """
    scores = scored(cases(page, [(np.nan, psf) for psf in levin_kernels(page)]))
    page.table(["Scenes", *SUMMARY], ([kind, *summary(x)] for kind, x in by_kind(scores).items()))


def shapes(page: Page) -> None:
    """Gaussians, discs and lines.

    The same scenes and noises, under Gaussians of 1.3, 2 and 3 pixels, discs of 2.5, 4.5 and 7, and
    lines of 7, 13 and 24. "Right" is the share whose shape is named rightly, and whose size is
    within 10%. A scene's own blur cannot be told from an added Gaussian.
    """
    rows, everything = [], []
    for shape, psfs in SHAPES.items():
        scores = scored(cases(page, psfs))
        everything += scores
        for kind, some in by_kind(scores).items():
            sizes = [x.blur.values["size"] / x.case.size for x in some if shape in str(x.blur)]
            right = np.sum(np.abs(np.subtract(sizes, 1)) <= 0.1) / len(some)
            if kind != "All":
                rows.append([shape.capitalize(), kind, *summary(some), f"{right:.0%}"])
    page.table(
        ["Blur", "Scenes", *SUMMARY, "Right"], [*rows, ["All", "", *summary(everything), ""]]
    )


def sharp(page: Page) -> None:
    """Sharp pictures.

    The middle 384² of all 24 of Kodak's photographs, five others, six texts and the five
    micrographs, with the same noises. A picture in which no blur is found comes back unchanged.
    Over half of these were in view when the limits were set.
    """
    fonts = ("DejaVuSerif-Bold", "DejaVuSerif-Italic", "DejaVuSansMono-Bold")
    pictures = scenes(page)
    pictures["Photographs"] = [*kodak(page, range(1, 25)), *page.photos().values()]
    pictures["Text"] += [printed(18, font) for font in fonts]
    point = np.ones((1, 1))
    each = [(kind, scene) for kind, some in pictures.items() for scene in some]
    scores = scored(
        [
            Case(kind, *photographed(scene, point, NOISES[index % 3], SIDE), point)
            for index, (kind, scene) in enumerate(each)
        ]
    )
    rows = (
        [kind, len(some), sum(bool(x.blur and x.blur.values) for x in some), *summary(some)[-2:]]
        for kind, some in by_kind(scores).items()
    )
    page.table(["Scenes", "Cases", "Said to be blurred", *SUMMARY[-2:]], rows)


def awkward(page: Page) -> None:
    """Awkward pictures.

    Eight photographs, each under one of Levin's kernels with noise of 1%. The lights are ten points
    at 30 times the white level, where all is cut off before scoring.
    Where the blur changes, the kernel of the left half counts as true, so the loss can be negative.
    """
    psfs = levin_kernels(page)

    def plain(scene: Array, index: int) -> tuple[Array, Array]:
        return photographed(scene, psfs[index], NOISES[1], SIDE)

    def compressed(scene: Array, index: int) -> tuple[Array, Array]:
        truth, image = plain(scene, index)
        return truth, as_jpeg(image, 75)

    def burnt_out(scene: Array, index: int) -> tuple[Array, Array]:
        lights = np.zeros(scene.shape)
        lights[tuple(np.random.default_rng(index).integers(scene.shape, size=(10, 2)).T)] = 30 * 255
        truth, image = plain(scene + ndimage.maximum_filter(lights, 3), index)
        return truth.clip(max=255), image.clip(max=255)

    def with_right_half(other: Array, scene: Array, index: int) -> tuple[Array, Array]:
        truth, image = plain(scene, index)
        right = photographed(scene, other, NOISES[1], SIDE)[1]
        middle = image.shape[1] // 2
        image[:, middle:] = right[:, middle:]
        return truth, image

    makers: dict[str, Callable[[Array, int], tuple[Array, Array]]] = {
        "As they are": plain,
        "JPEG of quality 75": compressed,
        "Burnt-out lights": burnt_out,
        "The right half is sharp": partial(with_right_half, np.ones((1, 1))),
        "The right half has a disc of 4": partial(with_right_half, tv.psf.disc(4)),
    }
    photographs = kodak(page, (1, 3, 7, 8, 12, 14, 22, 24))
    rows = []
    for name, make in makers.items():
        some = [
            Case(name, *make(x, index), psfs[index], white=255)
            for index, x in enumerate(photographs)
        ]
        rows.append([name, *summary(scored(some))])
    page.table(["Pictures", *SUMMARY], rows)


def speed(page: Page) -> None:
    """Speed.

    Man, mirrored out to size, with noise of 1%, in float32. "Finding" is the search alone, and
    "deblurring" a whole call with the PSF that it found. At 4096² that is timed once.
    """
    rows = []
    for name, psf in (("Shake", levin_kernels(page)[6]), ("Disc of 4", tv.psf.disc(4))):
        for side in (512,) if page.quick else (512, 4096):
            scene = enlarged(page.photo("man"), (side, side))
            image = noisy(ndimage.convolve(scene, psf), NOISES[1])
            settings = DEBLUR.settings_type(psf="auto")
            finding, blur = timed(partial(find_blur, DEBLUR.load(image, settings), settings), 5)
            deblurring, _ = (timed if side == 512 else once)(partial(tv.deblur, image, blur.psf))
            rows.append([name, f"{side}²", finding, deblurring, finding / deblurring])
    page.table(["Blur", "Size", "Finding, s", "Deblurring, s", "Ratio"], rows)


SECTIONS = (shake, shapes, sharp, awkward, speed)
