"""Images and scans whose truth is known, for judging the uncertainty."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import ndimage

import napari_tv as tv
from benchmarks import deblurring, scans, specimens, weights
from benchmarks.harness import Page, noisy, peer
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import simulation
from napari_tv.core.mri.fourier import to_kspace
from napari_tv.core.selection.appraisal import appraise
from tests import movies, processed

_SEEDS = (101, 102, 103)  # which fitting/uncertainty.py does not use


class Known(NamedTuple):
    """A run, and what it should give.

    Attributes
    ----------
    run
        Takes further keywords.
    truth_variance
        That of the truth's own noise, at each pixel.
    psf
        If the image is blurred.
    """

    task: str
    kind: str
    run: Callable[..., tv.Result]
    truth: Array
    image: Array | None = None
    truth_variance: Array | float = 0.0
    psf: Array | None = None


def denoised(kind: str, image: Array, truth: Array, **keywords: Any) -> Known:
    """Return a case of denoising, with the model left open."""
    image = image.astype(np.float32)
    run = partial(tv.denoise, image, model="auto", **keywords)
    return Known("Denoising", kind, run, truth, image)


def _middle(image: Array, side: int = 256) -> Array:
    return image[tuple(slice((n - side) // 2, (n + side) // 2) for n in image.shape[:2])]


def denoising(page: Page) -> Iterator[Known]:
    """Yield photographs, micrographs, movies and MR images under simulated noise."""
    random = np.random.default_rng(_SEEDS[0])
    for photo in map(_middle, page.photos().values()):
        for sigma in (10, 30):
            yield denoised("Photographs, white noise", noisy(photo, sigma), photo)
        blotches = ndimage.gaussian_filter(random.normal(size=photo.shape), 0.7)
        image = photo + 15 * blotches / blotches.std()
        yield denoised("Photographs, correlated noise", image, photo)
    for kind in specimens.KINDS:
        for seed, is_stack in zip(_SEEDS, (False, False, True), strict=True):
            trial = specimens.trial(kind, seed, is_stack=is_stack)
            light = ndimage.convolve(
                trial.truth + trial.subtracted, tv.psf.gaussian([1] * trial.truth.ndim)
            )
            yield denoised(f"{kind}, photon noise", random.poisson(light), light)
    for movie in (movies.calcium(96, 40)[0], movies.drifting(movies.specimen(96), 20, 0.2)):
        yield denoised("Time lapses, photon noise", movies.counted(movie), movie, time_axis=0)
    anatomy = np.load(page.file("mri/t2_axial_256.npy"))
    for share in (0.04, 0.1):
        image = processed.magnitude(random, anatomy, share * anatomy.max())
        yield denoised("MR magnitudes, Rician noise", image, anatomy, noise_model="rician")


def _real_pair(kind: str, image: Array, truth: Array) -> Known:
    """Return a short exposure and a long one, whose gain and offset are fitted to the first."""
    channel_axis = 2 if image.ndim == 3 else None
    planes = zip(np.atleast_3d(truth).T.astype(float), np.atleast_3d(image).T, strict=True)
    fitted = [np.polyval(np.polyfit(x.ravel(), y.ravel(), 1), x) for x, y in planes]
    truth = np.transpose(fitted).reshape(image.shape)
    noise = appraise(Frames(truth, Axes.of(truth.shape, None, channel_axis, ()))).noise
    variances = [x.variance(plane) for x, plane in zip(noise.channels, fitted, strict=True)]
    known = denoised(kind, image, truth, channel_axis=channel_axis)
    return known._replace(truth_variance=np.transpose(variances).reshape(image.shape))


def real_pairs(page: Page) -> Iterator[Known]:
    """Yield real images, each with a mean of many exposures."""
    for image, truth, _ in weights.pairs(page).values():
        yield _real_pair("Real: microscope frames", image, truth)
    for name in ("w2s_010_0", "widefield_bpae_rgb"):
        files = (page.file(f"microscopy/{name}_{which}.png") for which in ("noisy", "gt"))
        yield _real_pair("Real: microscope frames", *map(iio.imread, files))
    titles = {"camera": "high-ISO photographs", "jpeg": "camera JPEGs", "oct": "retinal OCT"}
    for prefix, title in titles.items():
        for file in sorted(page.file("processed").glob(f"{prefix}*_noisy.*")):
            truth = iio.imread(file.with_name(file.name.replace("noisy", "truth")))
            yield _real_pair(f"Real: {title}", iio.imread(file), truth)


def deblurred(task: str, kind: str, image: Array, truth: Array, psf: Array) -> Known:
    """Return a case of "Deblurring", or of "Deconvolution", which counts photons."""
    noise_model = "poisson" if task == "Deconvolution" else "gaussian"
    run = partial(tv.deblur, image, psf, noise_model=noise_model)
    return Known(task, kind, run, truth, image, psf=psf)


def blurs(page: Page) -> Iterator[Known]:
    """Yield blurred photographs and fluorescence images."""
    with peer("h5py").File(page.file("photos/Levin09.mat")) as file:
        shakes = [file[reference][()].T for reference in file["kernels"][()].ravel()]
    for scene, shake in zip(page.photos().values(), shakes, strict=False):
        psfs = {"Gaussian": tv.psf.gaussian(1.5), "defocus": tv.psf.disc(3), "shake": shake}
        for (name, psf), noise in zip(psfs.items(), (4, 2, 2.55), strict=True):
            truth, image = deblurring.photographed(scene, psf, noise)
            yield deblurred("Deblurring", f"Photographs, {name}", image, truth, psf / psf.sum())
    for kind in specimens.KINDS:
        for seed, is_stack in zip((*_SEEDS, 104), (False, False, True, True), strict=True):
            trial = specimens.trial(kind, seed, is_stack=is_stack)
            yield deblurred("Deconvolution", kind, trial.image, trial.truth, trial.psf)
    image, psf, truth = (
        tifffile.imread(page.file(f"microscopy/bars_{name}.tif"))
        for name in ("blurred", "psf", "truth")
    )
    psf = psf / psf.sum()
    blurred = specimens.blurred(np.pad(truth, [(n // 2, (n - 1) // 2) for n in psf.shape]), psf)
    truth = np.polyval(np.polyfit(blurred.ravel(), image.ravel(), 1), truth)
    yield deblurred("Deconvolution", "EPFL's hollow bars", image, truth, psf)


def _scanned(kind: str, kspace: Array, truth: Array, **keywords: Any) -> Known:
    return Known("MRI", kind, partial(tv.reconstruct, kspace, **keywords), truth)


def _raw_scan(kind: str, kspace: Array, mask: Array, **keywords: Any) -> Known:
    """Return a real scan that is undersampled, against the noisy image of all its samples."""
    truth = tv.reconstruct(kspace, model="zero_filled", **keywords).data
    level = tv.reconstruct(kspace, max_iter=1, callback=lambda _: True, **keywords).noise_level
    variance = 2 * np.square(level) * (truth != 0)
    return _scanned(kind, kspace, truth, mask=mask, **keywords)._replace(truth_variance=variance)


def mri(page: Page) -> Iterator[Known]:
    """Yield scans of a real image that are simulated, and real scans that are undersampled."""
    image = np.load(page.file("mri/t2_axial_256.npy"))
    sigma, shape = 0.01 * float(image.max()), image.shape
    kspace = scans.with_noise(to_kspace(image, (0, 1)), sigma)
    for rate, pattern in ((0.15, "variable_density"), (0.3, "poisson_disc"), (0.3, "random_lines")):
        mask = tv.sampling_mask(shape, rate, pattern=pattern)
        yield _scanned("One coil", kspace, image, mask=mask)
    yield _scanned("One coil", scans.with_noise(kspace, 4 * sigma), image)

    maps = scans.coil_maps(len(image), 8)
    random = np.random.default_rng(_SEEDS[0])
    mixing = np.eye(8) + 0.2 * random.normal(size=(8, 8))

    def with_shared_noise(samples: Array) -> Array:
        noise = scans.with_noise(np.zeros_like(samples), 2 * sigma)
        return (samples + np.tensordot(mixing, noise, 1)).astype(np.complex64)

    coils = {"coil_axis": 0, "sensitivities": maps}
    kspace = with_shared_noise(to_kspace(maps * image, (1, 2)))
    for rate, pattern in ((0.15, "poisson_disc"), (0.3, "equispaced_lines")):
        mask = tv.sampling_mask(shape, rate, pattern=pattern)
        yield _scanned("Eight coils that share noise", kspace, image, mask=mask, **coils)
    for pattern in ("golden_angle", "spiral"):
        points = tv.sampling_trajectory(shape, 0.12, pattern=pattern)
        samples = with_shared_noise(simulation.along(maps * image, points, 0))
        yield _scanned(
            "Spokes and spirals", samples, image, trajectory=points, shape=shape, **coils
        )

    head = tv.io.read_kspace(page.file("mri/se_t1_sag_data.mat")).data.astype(np.complex64)
    brain = tv.io.read_kspace(page.file("mri/espirit_full.cfl")).data
    for rate in (0.15, 0.3):
        yield _raw_scan("Real: one coil", head, tv.sampling_mask(head.shape, rate))
        mask = tv.sampling_mask(brain.shape[:2], rate, pattern="poisson_disc", centre=24)
        yield _raw_scan("Real: eight coils", brain, mask[..., None], coil_axis=2)
