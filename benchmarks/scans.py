"""Real scans, trajectories and time in MRI."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import napari_tv as tv
from benchmarks.harness import (
    PEAK,
    MissingError,
    Page,
    in_new_python,
    once,
    peak_bytes,
    timed,
    tuned,
)
from benchmarks.mri import bart
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import simulation
from napari_tv.core.mri.fourier import to_image, to_kspace
from napari_tv.core.mri.phantom import VESSEL, beating
from napari_tv.io.cfl import in_dimensions


def snr(truth: Array, image: Any) -> float:
    """Return that of an image's magnitude, at its best scale."""
    found = np.abs(np.asarray(image)).squeeze()
    return tv.metrics.snr(truth, found * np.sum(found * truth) / np.sum(found**2))


def with_noise(samples: Array, sigma: float) -> Array:
    """Add complex noise."""
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *samples.shape))
    return (samples + real + 1j * imaginary).astype(np.complex64)


def brain(page: Page) -> Array:
    """Return the eight coil images of the brain scan, with the coils last."""
    return to_image(tv.io.read_kspace(page.file("mri/espirit_full.cfl")).data, (0, 1))


def coil_maps(side: int, count: int) -> Array:
    """Return smooth sensitivities of unit length, as (coil, y, x)."""
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    turns = 2 * np.pi * np.arange(count)[:, None, None] / count
    along = y * np.sin(turns) + x * np.cos(turns)
    maps = np.exp(along + 1j * (along + turns))
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def folded(page: Page) -> None:
    """A head wider than the field of view.

    The 8-coil brain scan of 230×180, folded to 140 columns, under equispaced lines with a centre of
    24 or 16. The SNR in dB is that of the magnitude, at its best scale, against the root of the sum
    of squares of the fully sampled coil images. BART has `ecalib -m2` and `pics` at 100 iterations,
    with its weight tuned with the truth. The last rows are the scan as it is, which needs one set.
    """
    warnings.simplefilter("ignore", tv.InputWarning)
    whole, rows, shown = brain(page), [], {}
    narrow = np.zeros((230, 140, 8), whole.dtype)
    np.add.at(narrow, (slice(None), (np.arange(180) - 20) % 140), whole)
    for name, images in (("Folded", narrow), ("As it is", whole)):
        for factor, centre in ((2, 24), (4, 16)):
            truth, lines = np.linalg.norm(images, axis=2), {"centre": centre, "axis": -1}
            mask = tv.sampling_mask(truth.shape, 1 / factor, pattern="equispaced_lines", **lines)
            kspace = to_kspace(images, (0, 1)) * mask[..., None]
            solve = partial(tv.reconstruct, kspace, coil_axis=2)
            (ours, auto), (plain, one) = (timed(partial(solve, map_sets=x)) for x in ("auto", 1))
            peers: list[Any] = ["", ""]
            if images is narrow:
                maps = bart("ecalib -m2", kspace[None])

                def score(kind: str, weight: float, given: Any = (kspace, maps, truth)) -> float:
                    sets = bart(
                        f"pics -S -i 100 -R {kind}:6:0:{weight:.6f}", given[0][None], given[1]
                    )
                    return snr(given[2], np.linalg.norm(sets.squeeze(), axis=-1))

                peers = [f"{tuned(partial(score, x), 3e-4, 3e-2, 0.4)[0]:.2f}" for x in "TW"]
                shown = {"Fully sampled": truth, "One set, 4-fold": one, "Default, 4-fold": auto}
            scores = [f"{snr(truth, x):.2f}" for x in (auto, one)]
            rows.append([name, factor, *scores, *peers, ours / plain])
    header = ["Scan", "Acceleration", "Default", "One set", "BART, TV", "BART, wavelets"]
    page.table([*header, "Time over one set's"], rows)
    top = float(np.percentile(shown["Fully sampled"], 99.5))
    page.pictures("folded", {k: np.abs(np.asarray(x)) for k, x in shown.items()}, 3, top)


def generated(page: Page) -> None:
    """ISMRMRD's own generator.

    Files of `ismrmrd_generate_cartesian_shepp_logan -m 128` at default settings. The SNR in dB is
    that of the last repetition, against the root of the sum of squares of the file's own coil
    images.
    """
    rows = []
    for options in ("", "-a 2", "-a 4 -w 24", "-a 2 -w 16 -C -k", "-a 3 -r 2 -C"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "a.h5")
            command = ["ismrmrd_generate_cartesian_shepp_logan", "-m", "128", "-o", str(path)]
            try:
                subprocess.run(command + options.split(), check=True, capture_output=True)
            except FileNotFoundError as error:
                raise MissingError("Debian's ismrmrd-tools") from error
            with h5py.File(path) as file:
                coils = file["dataset/coil_images"][0].view(np.complex64)[..., 64:192]
            result = tv.reconstruct(tv.io.read_kspace(path))
        found = snr(np.linalg.norm(coils, axis=0), result.data.reshape(-1, 128, 128)[-1])
        rows.append(
            [
                f"`{options}`" if options else "None",
                result.data.shape,
                f"{found:.1f}",
                result.converged,
            ]
        )
    page.table(["Options", "Result", "SNR", "Converged"], rows)


def fastmri(page: Page) -> None:
    """A file of fastMRI's size in the viewer.

    16 synthetic slices of 15 coils and 640×368 (452 MB) at 4-fold acceleration, under the knee
    scans' header, in a new process. A preview counts from a step of the slice slider until its
    layer is there. Memory is the process's peak after a run on all slices, napari included.
    """
    image = np.pad(beating(320, 16), [(0, 0), (160, 160), (24, 24)])
    maps = coil_maps(640, 15)[..., 136:504]
    mask = tv.sampling_mask((368,), 0.25, pattern="random_lines", centre=30)
    spaces = "".join(
        f"<{name}><matrixSize><x>{x}</x><y>{y}</y><z>1</z></matrixSize><fieldOfView_mm><x>{w}</x>"
        f"<y>{h}</y><z>3</z></fieldOfView_mm></{name}>"
        for name, x, y, w, h in (
            ("encodedSpace", 640, 368, 280, 161.42),
            ("reconSpace", 320, 320, 140, 140),
        )
    )
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder, "knee.h5"), "w") as file:
            file["ismrmrd_header"] = f"<ismrmrdHeader><encoding>{spaces}</encoding></ismrmrdHeader>"
            file["kspace"] = [with_noise(to_kspace(maps * x, (1, 2)), 0.02) * mask for x in image]
        code = f"""
from benchmarks.screen import *
v = new_viewer(); v.open({str(path)!r}, plugin="napari-tv")
p = open_tool(v, "CS-MRI reconstruction"); p.fields["live"].value = True; waits = []
for k in range(4):
    spin(until=lambda: not p.preview.busy); spin(0.5); began = time.perf_counter()
    v.dims.set_current_step(0, k); spin(until=lambda: not p.preview.busy)
    waits.append(time.perf_counter() - began)
p.fields["live"].value, p.fields["scope"].value = False, "all"; press_run(p)
assert p.result.converged and p.result.data.shape == (16, 320, 320)
print(max(waits), p.runner.worker.seconds); {PEAK}; v.close()"""
        figures = map(float, in_new_python(code)[1].split()[-3:])
    page.table(["Slowest of 4 previews, s", "All slices, s", "Peak memory, MB"], [list(figures)])


def _spokes(page: Page, name: str, factor: int) -> tuple[Array, Array, Array]:
    """Return (sample, spoke, coil), BART's trajectory and the truth."""
    side = 128 if name == "Phantom" else 230
    points = (
        bart(f"traj -r -G -x {2 * side} -y {round(side * np.pi / 2 / factor)}").squeeze().real / 2
    )
    if name == "Phantom":
        truth = np.linalg.norm(to_image(bart("phantom -k -s8").squeeze(), (0, 1)), axis=2)
        return (
            with_noise(bart("phantom -k -s8 -t", points).squeeze(), 0.02 * truth.mean()),
            points,
            truth,
        )
    images = np.pad(brain(page), [(0, 0), (25, 25), (0, 0)])
    samples = simulation.along(np.moveaxis(images, 2, 0), np.moveaxis(points[:2], 0, -1), 0)
    return np.moveaxis(samples, 0, -1), points, np.linalg.norm(images, axis=2)


def radial(page: Page) -> None:
    """Golden-angle spokes against BART.

    BART's analytic 8-coil phantom of 128² with noise, and the brain scan resampled at 230², with a
    twice oversampled readout. BART calibrates with `nufft -i` on the samples within 48², `fft` and
    `ecalib -m1`; farther samples would fold into that grid and spoil its maps. It runs `pics` with
    TV: at its default of 100 iterations with its weight tuned with the truth, and at 300 with that
    weight. Times are of one whole call each, with calibration. Ours is at default settings.
    """
    rows = []
    for name, factor in ((name, factor) for name in ("Phantom", "Brain") for factor in (4, 8)):
        samples, points, truth = _spokes(page, name, factor)
        along = {"trajectory": np.moveaxis(points, 0, -1), "shape": truth.shape, "coil_axis": -1}
        gridded = tv.reconstruct(samples, **along, model="zero_filled")
        ours, result = once(partial(tv.reconstruct, samples, **along))

        def calibrate(given: Any = (points, samples[None]), side: int = len(truth)) -> Array:
            near = (x[:, side - 48 : side + 48] for x in given)
            centre = bart("fft -u 3", bart("nufft -i -d48:48:1 -t", *near))
            return bart("ecalib -m1", bart(f"resize -c 0 {side} 1 {side}", centre))

        before, maps = once(calibrate)

        def pics(
            weight: float, count: int, given: Any = (points, samples[None], maps, truth)
        ) -> Array:
            seconds, image = once(
                partial(bart, f"pics -S -i {count} -R T:3:0:{weight:f} -t", *given[:3])
            )
            return np.array([snr(given[3], image), seconds])

        weight = tuned(lambda weight: pics(weight, 100)[0], 3e-5, 3e-2, 0.5)[1]
        short, long = pics(weight, 100), pics(weight, 300)
        scores = snr(truth, gridded), snr(truth, result), short[0], long[0]
        times = ours, before + short[1], before + long[1]
        rows.append([name, factor, *(f"{x:.2f}" for x in scores), weight, *times, result.converged])
    header = ["Gridded, dB", "Ours, dB", "BART at 100, dB", "At 300, dB", "Its weight"]
    page.table(
        ["Scan", "Acceleration", *header, "Ours, s", "BART at 100, s", "At 300, s", "Converged"],
        rows,
    )


def dynamic(page: Page) -> None:
    """A beating phantom.

    16 frames of 96² and 4 coils at 8-fold undersampling, with noise of 0.02 where the blood is 0.9.
    BART has the true sensitivities, TV in space and in time, 200 iterations, and the best of six
    pairs of weights. Ours is at default settings. The peak is that of the mean in a vessel 4 pixels
    wide, over the true peak.
    """
    series, maps, rows = beating(96, 16), coil_maps(96, 4), []
    y, x = (round(47.5 * (1 + place)) for place in VESSEL)
    vessel, images = np.s_[:, y - 1 : y + 2, x - 1 : x + 2], series[:, None] * maps
    mask = tv.sampling_mask(series.shape, 1 / 8, pattern="random_lines", time_axis=0)
    points = tv.sampling_trajectory((96, 96), 1 / 8, frames=16)
    for name in ("Random lines", "Golden-angle spokes"):
        if name == "Random lines":
            samples = with_noise(to_kspace(images, (2, 3)), 0.02) * mask[:, None]
            along, flag, files = {}, "", [in_dimensions(samples, (10, 3, 0, 1))]
        else:
            samples, along, flag = (
                simulation.along(images, points, 0.02),
                {"trajectory": points},
                "-t",
            )
            wide = np.pad(points, [(0, 0)] * 3 + [(0, 1)])
            files = [in_dimensions(*x) for x in ((wide, (10, 2, 1, 0)), (samples, (10, 3, 2, 1)))]
        files.append(np.moveaxis(maps, 0, -1)[:, :, None])
        ours = np.abs(tv.reconstruct(samples, coil_axis=1, time_axis=0, **along).data)
        apart = tv.reconstruct(samples, coil_axis=1, time_axis=0, time_weight=0, **along)
        peer = max(
            snr(
                series,
                np.moveaxis(
                    bart(
                        f"pics -S -i 200 -R T:3:0:{a} -R T:1024:0:{k * a} {flag}", *files
                    ).squeeze(),
                    -1,
                    0,
                ),
            )
            for a in (0.0003, 0.002, 0.01)
            for k in (2, 6)
        )
        peak = ours[vessel].mean(axis=(1, 2)).max() / series[vessel].mean(axis=(1, 2)).max()
        rows.append(
            [name, *(f"{x:.2f}" for x in (snr(series, ours), snr(series, apart), peer)), peak]
        )
    page.table(["Sampling", "TV in time, dB", "Frame by frame, dB", "BART, dB", "Peak"], rows)


def growth(page: Page) -> None:
    """Ten times as much.

    From 2 frames of 64², 2 coils and 25 spokes a frame, one of the three is made ten times larger.
    Each is a whole call of 60 iterations, with all its coils kept. Linear growth would be 10.
    """
    warnings.simplefilter("ignore", tv.ConvergenceWarning)

    def cost(spokes: int = 1, coils: int = 1, frames: int = 1) -> Array:
        points = tv.sampling_trajectory((64, 64), 0.25, frames=2 * frames * spokes)
        points = points.reshape(2 * frames, -1, *points.shape[2:])
        samples = simulation.along(
            beating(64, 2 * frames)[:, None] * coil_maps(64, 2 * coils), points, 0.02
        )
        how = {"coil_axis": 1, "time_axis": 0, "virtual_coils": 2 * coils, "max_iter": 60, "tol": 0}
        solve = partial(tv.reconstruct, samples, trajectory=points, **how)
        return np.array([timed(solve, 1)[0], peak_bytes(solve)])

    usual = cost()
    rows = [[name.title(), *cost(**{name: 10}) / usual] for name in ("spokes", "coils", "frames")]
    page.table(["Ten times the", "Time", "Memory"], rows)


SECTIONS = (folded, generated, fastmri, radial, dynamic, growth)
