"""MRI quality, speed and memory."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

import napari_tv as tv
from benchmarks.harness import (
    MissingError,
    Page,
    fewest,
    in_turn,
    once,
    peak_bytes,
    peer,
    timed,
    tuned,
)
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.fourier import to_image, to_kspace

Method = Callable[[float, int], Array]  # from a weight and a number of iterations


def bart(command: str, *arrays: Array) -> Array:
    """Run a BART command on arrays, and return its output with all its dimensions."""
    if not shutil.which("bart"):
        raise MissingError("the peer BART")
    with tempfile.TemporaryDirectory() as folder:
        *inputs, output = (Path(folder, f"{k}") for k in range(len(arrays) + 1))
        for path, array in zip(inputs, arrays, strict=True):
            tv.io.write_cfl(path, array)
        subprocess.run(["bart", *command.split(), *inputs, output], check=True, capture_output=True)
        dims = output.with_suffix(".hdr").read_text().splitlines()[1].split()
        return np.fromfile(output.with_suffix(".cfl"), "<c8").reshape([*map(int, dims)], order="F")


def contest(
    page: Page,
    peers: dict[str, Method],
    ours: Callable[..., tv.Result],
    snr: Callable[[Array], float],
) -> None:
    """Tune each peer, and compare its time to its best SNR with that of our converged call."""
    result = ours()
    assert result.converged
    page.text(
        f"At default settings ours converges in {result.iterations} iterations, with "
        f"{snr(result.data):.2f} dB."
    )
    rows = []
    for name, method in peers.items():
        best, weight = tuned(lambda w, m=method: snr(m(w, 200)), 1e-4, 3e-2, 0.25)
        count = fewest(lambda n, m=method, w=weight, b=best: snr(m(w, n)) >= b - 0.05, most=200)
        (theirs, _), (mine, _) = in_turn(partial(method, weight, count), ours)
        margin = f"{snr(result.data) - best:+.2f}"
        rows.append([name, weight, f"{best:.2f}", margin, count, theirs, mine, theirs / mine])
    header = ["Peer", "Best weight", "SNR, dB", "Ours is above by", "Iterations", "Peer, s"]
    page.table([*header, "Ours, s", "Times faster"], rows)


def one_coil(page: Page) -> None:
    """One coil against BART.

    A T2 slice of 256² under the default mask at 10%, as a real image. Each peer's weight is tuned
    with the truth at 200 iterations. Its time is that to come within 0.05 dB of its best, with
    starting the program and its files. Our time is that of a whole call, at default settings, to
    convergence.
    """
    image = np.load(page.file("mri/t2_axial_256.npy"))
    mask = tv.sampling_mask(image.shape, 0.1)
    kspace = to_kspace(image, (0, 1)) * mask

    def pics(kind: str, weight: float, count: int) -> Array:
        found = bart(
            f"pics -S -c -i {count} -R {kind}:3:0:{weight:.6f}", kspace, np.ones(mask.shape)
        )
        return found.squeeze().real

    peers = {"BART, TV": partial(pics, "T"), "BART, wavelets": partial(pics, "W")}
    contest(
        page,
        peers,
        partial(tv.reconstruct, kspace, mask, real=True),
        partial(tv.metrics.snr, image),
    )


def eight_coils(page: Page) -> None:
    """Eight coils against BART and SigPy.

    A brain scan of 230×180 under a 6-fold Poisson-disc mask, by the same method. All times include
    ESPIRiT. The SNR is that of the magnitude, at its best scale, against the root of the sum of
    squares of the fully sampled coil images.
    """
    full = tv.io.read_kspace(page.file("mri/espirit_full.cfl")).data
    truth = np.linalg.norm(to_image(full, (0, 1)), axis=2)
    kspace = full * tv.sampling_mask(truth.shape, 1 / 6, pattern="poisson_disc")[..., None]
    kspace /= np.abs(to_image(kspace, (0, 1))).max()

    def snr(image: Array) -> float:
        magnitude = np.abs(image).squeeze()
        return tv.metrics.snr(truth, magnitude * np.sum(magnitude * truth) / np.sum(magnitude**2))

    def pics(kind: str, weight: float, count: int) -> Array:
        maps = bart("ecalib -m1", kspace[None])
        return bart(f"pics -S -i {count} -R {kind}:6:0:{weight:.6f}", kspace[None], maps)

    def sigpy(weight: float, count: int) -> Array:
        apps, coils = peer("sigpy.mri").app, np.moveaxis(kspace, 2, 0).copy()
        maps = apps.EspiritCalib(coils, show_pbar=False).run()
        return apps.L1WaveletRecon(coils, maps, weight, max_iter=count, show_pbar=False).run()

    peers = {
        "BART, TV": partial(pics, "T"),
        "BART, wavelets": partial(pics, "W"),
        "SigPy, wavelets": sigpy,
    }
    contest(page, peers, partial(tv.reconstruct, kspace, coil_axis=2), snr)
    (mine, _), (theirs, image) = in_turn(
        partial(tv.reconstruct, kspace, coil_axis=2),
        lambda: bart("pics -S -l1 -r 0.003", kspace[None], bart("ecalib -m1", kspace[None])),
    )
    page.text(
        f"`bart ecalib -m1` and `bart pics -l1 -r 0.003` at its default iterations give "
        f"{snr(image):.2f} dB in {theirs:.2f} s. Ours takes {mine:.2f} s, and so is "
        f"{theirs / mine:.1f} times faster."
    )


def _error(truth: Array, image: Array) -> float:
    """Return the NRMSE of a magnitude at its best scale."""
    size = np.abs(image).squeeze()
    return 10 ** (-tv.metrics.snr(truth, size * np.sum(size * truth) / np.sum(size**2)) / 20)


def _noisy(kspace: Array, level: float) -> Array:
    real, imaginary = np.random.default_rng(0).normal(0, level, (2, *kspace.shape))
    return (kspace + real + 1j * imaginary).astype(np.complex64)


def volume(page: Page) -> None:
    """A 3-D scan against BART.

    Eight coils under a 4-fold Poisson-disc mask, with noise as a share of the brightest voxel:
    BART's phantom at 48³, and 24 planes of a T1 scan with simulated coils. Ours runs at default
    settings, plane by plane. BART runs `pics -l1` at two weights, on the maps of `ecalib -m1`,
    which are found once. The figures are NRMSE.
    """
    head = np.asarray(peer("nibabel").load(page.file("processed/t1_interpolated.nii.gz")).dataobj).T
    head = to_image(to_kspace(head, (1, 2))[:, 54:134, 48:128], (1, 2)).real
    _, y, x = np.ogrid[-1:1:24j, -1:1:80j, -1:1:80j]
    towards = (x + 1j * y)[..., None] - 1.5 * np.exp(2j * np.pi * np.arange(8) / 8)
    maps = 1 / (towards * np.abs(towards))
    scans = {
        "Phantom": bart("phantom -3 -x 48 -s 8 -k").squeeze(),
        "T1": to_kspace(maps * head[..., None], (0, 1, 2)),
    }
    rows = []
    for name, full in scans.items():
        truth = np.linalg.norm(to_image(full, (0, 1, 2)), axis=3)
        mask = tv.sampling_mask(truth.shape[1:], 0.25, pattern="poisson_disc", centre=16)[..., None]
        both = {x: _noisy(full / truth.max(), x) * mask for x in (0.002, 0.01)}
        calibrating, found = once(partial(bart, "ecalib -m1", both[0.002]))
        for level, kspace in both.items():
            scan = tv.io.KSpace.where_nonzero(kspace, 3)
            seconds, result = timed(partial(tv.reconstruct, scan))
            theirs = [
                once(partial(bart, f"pics -S -l1 -r {r}", kspace, found)) for r in (2e-3, 8e-3)
            ]
            errors = [_error(truth, x) for x in (result.data, *(image for _, image in theirs))]
            rows.append(
                [name, level, *errors, seconds, min(theirs[0][0], theirs[1][0]), calibrating]
            )
    header = ["Scan", "Noise", "Ours", "BART, 0.002", "BART, 0.008"]
    page.table([*header, "Ours, s", "pics, s", "ecalib, s"], rows)


def partial_fourier(page: Page) -> None:
    """Partial Fourier against homodyne.

    Five eighths of the lines are kept. The figures are NRMSE against the magnitude from all lines,
    as they are and with noise of 3% of the brightest pixel added. A real scan's noise is in that
    reference, and counts against whoever removes it. The default phase weight and smoothing were
    chosen on these scans.
    """
    files = "mri/espirit_full.cfl", "mri/se_t1_sag_data.mat", "vendors/gre.dat"
    read = {Path(x).name: tv.io.read_kspace(page.file(x)).ordered().data for x in files}
    scans = {name: np.moveaxis(x.reshape(-1, *x.shape[-2:]), 0, -1) for name, x in read.items()}
    for coils in (1, 8):
        scans[f"Phantom, {coils}"] = bart(f"phantom -x 128 -s {coils} -k").reshape(128, 128, -1)
    rows = []
    for name, full in scans.items():
        truth, row = np.linalg.norm(to_image(full, (0, 1)), axis=2), []
        for level in (0, 0.03):
            kspace = _noisy(full, level * truth.max())
            kspace[:, kspace.shape[1] * 5 // 8 :] = 0
            theirs = bart("homodyne -C 1 0.625", kspace[:, :, None]).reshape(kspace.shape)
            images = tv.reconstruct(kspace, coil_axis=2).data, np.linalg.norm(theirs, axis=2)
            row += [_error(truth, image) for image in images]
        rows.append([name, *row])
    page.table(["Scan", "Ours", "`bart homodyne`", "Ours, with noise", "BART, with noise"], rows)


def many_slices(page: Page) -> None:
    """Many slices.

    Copies of the T2 slice at 10%. Working memory is the peak less the arrays that are returned.
    """
    image = np.load(page.file("mri/t2_axial_256.npy"))
    rows, mask = [], tv.sampling_mask(image.shape, 0.1)
    for count in (1, 4, 20):
        solve = partial(
            tv.reconstruct,
            to_kspace(np.array([image] * count), (1, 2)),
            mask,
            batch_axes=[0],
            real=True,
        )
        seconds, result = timed(solve)
        working = peak_bytes(solve) - result.data.nbytes - result.misfit.nbytes
        rows.append([count, seconds, seconds / count, working / 1e6])
    page.table(["Slices", "Seconds", "Per slice", "Working memory, MB"], rows)


def transforms(page: Page) -> None:
    """Other FFT libraries.

    The FFT of 8 coils of 230×180 on one core, with planning left out. These transforms are about
    a third of the call above, so even twice the speed would save only a sixth of it. SciPy's FFT
    stays, since both others would also bring the GPL with them.
    """
    coils, rows = np.ones((8, 230, 180), np.complex64), []
    planned = partial(peer("pyfftw").builders.fftn, coils.copy(), axes=(1, 2), threads=1)
    for name, transform in {
        "SciPy": partial(fft.fftn, coils, axes=(1, 2), norm="ortho", overwrite_x=True),
        "ducc0": partial(peer("ducc0").fft.c2c, coils, (1, 2), inorm=1, out=coils),
        "pyFFTW, estimated plan": planned(planner_effort="FFTW_ESTIMATE"),
    }.items():
        rows.append([name, 1000 * timed(transform)[0]])
    planning, transform = once(partial(planned, planner_effort="FFTW_MEASURE"))
    rows.append([f"pyFFTW, after {planning:.2f} s of planning", 1000 * timed(transform)[0]])
    page.table(["Library", "Milliseconds"], rows)


SECTIONS = (one_coil, eight_coils, volume, partial_fourier, transforms, many_slices)
