"""Faults of the scanner: gradient delays, and noise as MRI has it."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

import napari_tv as tv
from benchmarks import known_errors, scans
from benchmarks.harness import Page
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import simulation

_PUBLISHED_DELAYS = (-0.614, -0.652, -0.001)


def delayed(points: Array, delays: tuple[float, ...]) -> Array:
    """Return spokes of (…, sample, 2) through a square image, as some delays shift them."""
    first, second, between = delays
    steps = points[..., 1:2, :] - points[..., :1, :]
    return points + steps @ np.array([[first, between], [between, second]])


def _brain(page: Page) -> Array:
    """Return a T2 image with a maximum of 255."""
    image = np.load(page.file("mri/t2_axial_256.npy"))
    return image * (255 / image.max())


def real_delays(page: Page) -> None:
    """Gradient delays of a real scan.

    It has 69 spokes through a phantom, with 16 coils. The reference is its reconstruction on the
    nominal trajectory, shifted by the delays that were published with it. Agreement is the SNR of
    the magnitude against that. All other settings are the defaults.
    """
    scan = tv.io.read_kspace(page.file("mri/radial.cfl"))
    with warnings.catch_warnings(action="ignore"):
        results = {
            "Published": tv.reconstruct(scan, gradient_delay=_PUBLISHED_DELAYS),
            "Found": tv.reconstruct(scan),
            "None": tv.reconstruct(scan, gradient_delay=0),
        }
    images = {name: np.abs(result.data).squeeze() for name, result in results.items()}
    rows = (
        [
            name,
            ", ".join(f"{x:.3f}" for x in result.parameters["gradient_delay"]),
            "–" if name == "Published" else tv.metrics.snr(images["Published"], images[name]),
        ]
        for name, result in results.items()
    )
    page.table(["Delays", "In samples", "Agreement, dB"], rows)
    page.pictures("delays", images, 3, top=float(np.quantile(images["Published"], 0.995)))


def simulated_delays(page: Page) -> None:
    """Simulated gradient delays.

    A brain image of 128² is sampled on golden-angle spokes, with noise of 1% of its maximum. Each
    row has 20 trials, with delays of up to one sample along each axis and up to 0.2 between them,
    and 20 with none. The error is the largest of the three delays'. A scan in which none are found
    gives exactly the result that it would without the search.
    """
    image, random = ndimage.zoom(_brain(page), 0.5, order=1), np.random.default_rng(0)
    rows = []
    for coils, spokes, every in ((8, 60, 1), (8, 60, 2), (8, 13, 1), (1, 60, 1), (1, 21, 2)):
        maps = scans.coil_maps(len(image), coils) if coils > 1 else np.ones((1, 1, 1))
        points = tv.sampling_trajectory(image.shape, 1)[:spokes, ::every]
        errors = []
        for size in [1] * 20 + [0] * 20:
            delays = size * random.uniform(-1, 1, 3) * (1, 1, 0.2)
            samples = simulation.along((maps * image).astype("F"), delayed(points, delays), 0)
            noise = random.normal(0, 0.01 * image.max(), (2, *samples.shape))
            found = tv.reconstruct(
                samples + noise[0] + 1j * noise[1],
                model="zero_filled",
                trajectory=points,
                shape=image.shape,
                coil_axis=0,
            ).parameters["gradient_delay"]
            errors.append(np.abs(found - delays).max())
        false_alarms = np.count_nonzero(errors[20:])
        rows.append(
            [coils, spokes, 2 // every, np.median(errors[:20]), max(errors[:20]), false_alarms]
        )
    header = [
        "Coils",
        "Spokes",
        "Samples a cell",
        "Median error",
        "Largest",
        "Found where none are",
    ]
    page.table(header, rows)


def _anatomies(page: Page) -> Iterator[tuple[str, Array]]:
    """Yield clean images with a maximum of about 255."""
    yield "Brain, T2", _brain(page)
    head = tv.reconstruct(tv.io.read_kspace(page.file("mri/espirit_full.cfl"))).data
    yield "Brain, T1", np.abs(head).squeeze() * (255 / np.abs(head).max())
    for name in ("cameraman", "boat"):
        yield f"Photograph, {name}", page.photo(name)


def bump(shape: tuple[int, ...], height: float, width: float) -> Array:
    """Return 1 at the borders, rising to a `height` in the middle, over a share of the side."""
    axes = np.ix_(*(np.linspace(-0.5, 0.5, side) for side in shape))
    return 1 + (height - 1) * np.exp(-sum(axis**2 for axis in axes) / (2 * width**2))


def uneven_noise(page: Page) -> None:
    """Noise that varies from place to place.

    White noise of 3 or 8 grey levels rises to four times that in the middle, as a Gaussian whose
    deviation is 0.12 or 0.2 of the side. The table gives by how much the rms error at default
    settings is below that with `noise_map="even"`, in percent. The last column counts in how many
    of the two images with even noise a map was used; where it is not, the result is the same.
    """
    random, rows = np.random.default_rng(0), []
    denoise = partial(tv.denoise, model="auto")
    for name, clean in _anatomies(page):
        noise = random.standard_normal(clean.shape)
        gains = []
        for level, width in itertools.product((3, 8), (0.12, 0.2)):
            image = clean + level * bump(clean.shape, 4, width) * noise
            followed, even = (denoise(image, noise_map=x).data - clean for x in ("auto", "even"))
            gains.append(f"{100 * (1 - np.linalg.norm(followed) / np.linalg.norm(even)):.0f}")
        used = sum("noise_map" in denoise(clean + level * noise).parameters for level in (3, 8))
        rows.append([name, *gains, used])
    page.table(["Image", "3, narrow", "3, wide", "8, narrow", "8, wide", "Even noise"], rows)
    others = [*known_errors.denoising(page), *known_errors.real_pairs(page)]
    used = sum("noise_map" in known.run().parameters for known in others)
    page.text(
        f"Of the {len(others)} noisy images of [the uncertainty's table](uncertainty.md), whose "
        f"noise is even or follows the brightness, {used} got a map."
    )


def sum_of_squares(image: Array, coils: int, level: float, random: np.random.Generator) -> Array:
    """Return the root sum of squares of some equally bright coils, each with noise of a level."""
    real, imaginary = random.normal(0, level, (2, coils, *image.shape))
    return np.sqrt(np.sum((image / coils**0.5 + real) ** 2 + imaginary**2, axis=0))


def several_coils(page: Page) -> None:
    """The floor of several coils.

    The T2 image, with a maximum of 255 and its air set to 0, is combined as a root sum of squares.
    Each coil has noise of 5. It is denoised with `noise_model="rician"`, and nothing else typed.
    """
    clean = _brain(page)
    air = ndimage.maximum_filter(clean, 9) < 20
    rows = []
    for coils in (1, 2, 4, 16, 32):
        image = sum_of_squares(clean * ~air, coils, 5, np.random.default_rng(0))
        result = tv.denoise(image, model="auto", noise_model="rician")
        found = result.parameters
        rows.append(
            [
                coils,
                found["coils"],
                found["noise_level"],
                image[air].mean(),
                result.data[air].mean(),
            ]
        )
    page.table(["Coils", "Found", "Noise found", "Air before", "Air after"], rows)


SECTIONS = (real_delays, simulated_delays, uneven_noise, several_coils)
