"""Compressed-sensing MRI."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, precision_of
from napari_tv.core.arrays.types import DType, Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.findings import PARTIAL_FOURIER
from napari_tv.core.mri import fourier, planes, trajectories
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.receivers import Receivers
from napari_tv.core.mri.sampling import sampling_mask
from napari_tv.core.regularisers import MODELS, wavelets
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.selection import mri
from napari_tv.core.solvers.driver import Callback, Control, Run
from napari_tv.core.solvers.papers.subdomains import SCHEMES, Layout
from napari_tv.core.tasks.parameters import (
    AUTOMATIC,
    GREY,
    STENCIL,
    SUBDOMAINS,
    Parameter,
    declare,
    model_among,
    solver_among,
)
from napari_tv.core.tasks.slices import Slices
from napari_tv.core.tasks.task import Task, Title, Words, example

ZERO_FILLED = Model("zero_filled", "Zero-filled", description="zero filling")
_MODELS = MODELS | {ZERO_FILLED.name: ZERO_FILLED}
# fmt: off
_DECLARED = (
    model_among(_MODELS, "tvdis", "Run several to compare them on the same samples."),
    solver_among("chambolle_pock", *SCHEMES),
    Parameter("mask", "input", "Mask", "Which samples to use: those where it is not 0.", None,
        layers=("Labels",), use="input", holds="sampling"),
    Parameter("noise", "number", "Added noise",
        "For an image that is undersampled: its standard deviation, in the image's units.", 0,
        unit=GREY, use="input"),
    Parameter("real", "tick", "The image is real",
        "True of a magnitude image; not of scanner data.", False),
    Parameter("shift", "tick", "Centre is at the corner",
        "For k-space that comes from a plain FFT.", False, use="input"),
    Parameter("wavelet_weight", "number", "Wavelet weight",
        "By default in proportion to the weight; 0 for no wavelets.", unit=GREY, pinned=True),
    Parameter("wavelet", "text", "Wavelet", "An orthogonal wavelet. The paper uses db2.", "db2",
        {name: name for name in ("db2", "haar", "db4", "sym4", "coif2")}),
    Parameter("wavelet_levels", "whole", "Wavelet levels", "The transform's depth.", None),
    Parameter("phase_weight", "number", "Phase weight",
        "Holds the image to a smooth phase, which fills in a partial Fourier scan; 0 does not.",
        pinned=True),
    Parameter("variable", "text", "Samples", "The variable of a .mat file that holds them.", None,
        use="reader"),
    Parameter("trajectory_variable", "text", "Trajectory",
        "The variable of a .mat file that holds the samples' places, or none.", None, use="reader"),
    Parameter("kspace_axes", "text", "Axes",
        "For .mat and .npy, a letter for each axis: K for samples, C for coils, Z for slices, T "
        "for time and Q for other separate images.", None, use="reader"),
    Parameter("coil_axis", "axis", "Coil axis", "The axis of receiver coils.", None, use="axes"),
    Parameter("virtual_coils", "whole", "Virtual coils",
        "Compress the coils to this many. Fewer are faster."),
    Parameter("map_sets", "whole", "Sets of maps",
        "1 or 2. By default 2 where the object is wider than the field of view."),
    Parameter("sensitivities", "input", "Sensitivities",
        "The coils' maps, such as those of bart ecalib. By default ESPIRiT finds them.", None,
        use="input", holds="kspace"),
    Parameter("calibration", "input", "Calibration",
        "A separate reference scan, in which to find the coils' maps.", None,
        use="input", holds="kspace"),
    Parameter("trajectory", "input", "Trajectory",
        "Where the samples lie, if not on a grid: a .cfl or .npy file.", None,
        use="input", holds="trajectory"),
    Parameter("shape", "axes", "Image size", "That of the image, for a trajectory.", None,
        unit="pixels", use="input"),
    Parameter("spokes_per_frame", "whole", "Spokes a frame",
        "Bins the spokes into frames of this many, and smooths along time.", None, use="input"),
    Parameter("time_axis", "time", "Time",
        "The axis of frames to smooth along; auto is the one that the file calls time.", None,
        use="input"),
    Parameter("time_weight", "number", "Time weight",
        "Larger is steadier from frame to frame. By default in proportion to the weight.",
        unit=GREY, pinned=True),
    *AUTOMATIC, STENCIL, *SUBDOMAINS,
)
_WORDS = Words("reconstruct MR images from k-space", "reconstructed",
    "k-space, not an image: how far each measured sample is from the result's. A good one is even, "
    "with no hot centre.")
# fmt: on


class ReconstructTask(Task):
    """MRI. Its coils are no channels, so no parameter is a list."""

    name, words, models, takes_kspace = "reconstruct", _WORDS, _MODELS, True
    parameters = declare(*(replace(one, per_channel=False) for one in _DECLARED))

    def solvers(self, keywords: Mapping[str, object]) -> list[str]:
        return list(dict.fromkeys(["chambolle_pock", *super().solvers(keywords)]))

    def copies(self, prior: Prior) -> float:
        return 8 + (prior.stencil.copies if prior.model.stencil else 0)

    def scan_memory(self, scan: KSpace, prior: Prior, control: Control) -> float:
        """Return `memory` for a scan, whose coils and samples take more than its images."""
        pixels, samples = scan.frames * math.prod(scan.grid), scan.data.size / scan.slices
        working = pixels * (self.copies(prior) + 3 * min(scan.coils, 12)) + 5 * samples
        if scan.trajectory is not None:  # the finer grids of the transform, and of the density
            working += pixels * 2 ** len(scan.grid) * (1 + min(scan.coils, control.workers))
        at_once = control.at_once(scan.slices, pixels)
        return scan.dtype.itemsize * (2 * pixels * scan.slices + at_once * working)

    def memory_for(self, scan: KSpace, keywords: Keywords) -> float:
        """Return about how many bytes a scan takes."""
        model = self.candidates(keywords)[-1]
        plane = Prior(
            model, np.broadcast_to(np.float32(0), (2, 2)), Axes.of((2, 2), None, None, ())
        )
        return self.scan_memory(scan, plane, Control.of([], "auto", 0, None, None, None))

    def warm_up(self, dtype: DType, keywords: Keywords) -> None:
        image = example(dtype)
        coils = np.array([image, 0.5j * image])[: 1 if keywords.get("real") else 2]
        mask = sampling_mask(image.shape, 0.5, centre=16)
        self.run(fourier.to_kspace(coils, (1, 2)), mask, coil_axis=0, **keywords)

    def title(self, keywords: Keywords) -> Title:
        return Title(super().title(keywords).model, "reconstruction")


RECONSTRUCT = ReconstructTask()


@RECONSTRUCT.function
def reconstruct(
    kspace: ArrayLike | KSpace,
    mask: ArrayLike | None = None,
    weight: float | str = "auto",
    *,
    model: str = "tvdis",
    smoothing: float = 1.0,
    noise_level: float | str = "auto",
    stencil: str = "centred",
    wavelet_weight: float | str = "auto",
    wavelet: str = "db2",
    wavelet_levels: int | None = None,
    phase_weight: float | str = "auto",
    real: bool = False,
    coil_axis: int | None = None,
    sensitivities: ArrayLike | None = None,
    noise_covariance: ArrayLike | None = None,
    virtual_coils: int | str = "auto",
    map_sets: int | str = "auto",
    calibration: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    time_axis: int | None = None,
    time_weight: float | str = "auto",
    spacing: Sequence[float] | None = None,
    batch_axes: Sequence[int] = (),
    subdomains: int | str = "auto",
    overlap: int | str = "auto",
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int | None = None,
    callback: Callback | None = None,
    workers: int | None = None,
) -> Result:
    """Reconstruct an MR image: ``½‖M F S u − kspace‖² + weight · R(u) + wavelet_weight · ‖Ψu‖₁``.

    Parameters
    ----------
    kspace
        Cartesian, with its centre at index ``n // 2``, or samples along a `trajectory`. F is the
        orthonormal Fourier transform. A `napari_tv.io.KSpace` brings its own mask, axes, spacing,
        trajectory, noise and calibration, and with ``"tvdis"`` a 3-D one is taken plane by plane.
    mask
        True where measured; it may broadcast. By default, wherever any coil is not 0.
    weight, wavelet_weight
        In the image's units. The automatic weight follows the noise and the sampling rate. The
        automatic wavelet weight is in proportion to the weight, and 0 for ``"tgv"`` and with time.
    model
        Any model of `denoise`, or ``"zero_filled"``, which grids a trajectory. ``"tvdis"`` needs
        two spatial axes, or a stack of stars, which it takes plane by plane.
    wavelet, wavelet_levels
        An orthogonal wavelet of PyWavelets, and its depth: by default 4.
    phase_weight
        Adds half this times the squared part of the image that is out of phase with its own blurred
        copy. ``"auto"`` is 0.2 for a partial Fourier scan with an automatic `weight`, and else 0.
    real
        Look for a real image instead of a complex one.
    coil_axis
        The axis of receiver coils. The result has none.
    sensitivities
        Shaped like `kspace`, with or without its batch axes, and without its time axis. With a
        trajectory, `shape` stands for the samples' axes. Several sets go along one more axis in
        front. By default they are found from the fully sampled centre, by ESPIRiT.
    map_sets
        1 or 2 sets of ESPIRiT maps. ``"auto"`` takes a second one in slices where the object is
        wider than the field of view. The result then has the root of the sum of squares of the
        two images as its magnitude, and the first one's phase.
    calibration
        A separate reference scan to find the sensitivities in: centred Cartesian k-space of the
        same field of view, with the axes of `kspace`. It may have fewer samples and no batch axes.
    trajectory
        Where each sample lies: the shape of `kspace` without coils, and then a coordinate for each
        image axis. The edge of k-space is at ±n/2; ±0.5, ±1 and ±π are recognised too. The result
        has the batch and time axes first, and then `shape`.
    shape
        That of the image, with a trajectory. By default it is what the trajectory reaches.
    time_axis, time_weight
        An axis of frames, which are solved together with ``time_weight · Σ |u(t + 1) − u(t)|``
        added. They share their sensitivities. The automatic one is in proportion to the weight.
    noise_covariance
        Between the coils, from a noise scan. The coils are whitened with it.
    virtual_coils
        Compress the coils to this many; ``"auto"`` is at most 12.
    solver
        ``"auto"``, or ``"chambolle_pock"`` for the paper's Algorithm 2. With ``"rof1"`` and no
        wavelets, also the ``"sequential"`` and ``"parallel"`` schemes of `inpaint`.
    subdomains, overlap
        For those schemes: by default 4, without overlap.
    noise_level
        The standard deviation of a sample's real or imaginary part, for the automatic weight.
    smoothing, stencil, spacing, batch_axes, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np
    >>> image = np.pad(np.ones((24, 24)), 20)
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    >>> result = tv.reconstruct(kspace, tv.sampling_mask(image.shape, 0.25), real=True)
    >>> tv.metrics.snr(image, result) > 30
    True
    """
    weighting = checks.weighting(weight, smoothing, noise_level)
    sparse = checks.number_or_auto("wavelet_weight", wavelet_weight)
    steady = checks.number_or_auto("time_weight", time_weight)
    in_phase = checks.number_or_auto("phase_weight", phase_weight)
    (chosen,) = RECONSTRUCT.candidates({"model": model})
    solvers = RECONSTRUCT.solvers({"model": model})
    control = Control.of(solvers, solver, tol, max_iter, callback, workers)
    layout = Layout.of(subdomains, overlap, 0)
    if isinstance(kspace, KSpace):
        as_given = _amended(kspace, mask, coil_axis, batch_axes, time_axis)
    else:
        as_given = KSpace.of(kspace, mask, coil_axis, batch_axes, time_axis)
    known = {"sensitivities": sensitivities, "calibration": calibration}
    as_given = _placed(
        as_given, trajectory, shape, spacing, **known, noise_covariance=noise_covariance
    )
    if solver in SCHEMES:
        if sparse or weighting.weight == 0:
            raise InputError(f"solver {solver!r} needs wavelet_weight=0 and a weight above 0.")
        if as_given.trajectory is not None or as_given.time_axis is not None:
            raise InputError(f"solver {solver!r} is for still, Cartesian scans; use solver='auto'.")
        sparse = 0.0
    if steady and as_given.time_axis is None:
        raise InputError("time_weight is given, but no time_axis; say which axis is time.")

    # An array's third axis is more often coils or slices that were not named as such.
    scan = planes.of_grid(as_given) if chosen.planar and isinstance(kspace, KSpace) else as_given
    scan, depth = _in_planes_if_stacked(scan, chosen)
    receivers = Receivers(scan, virtual_coils, map_sets)
    prior = _prior(scan, chosen, stencil)
    needed = RECONSTRUCT.scan_memory(scan, prior, control)
    checks.memory("kspace", needed, "Take fewer slices or coils, or a smaller shape.")
    levels = wavelets.levels_for(wavelet, wavelet_levels, scan.grid)
    halves = []
    if not chosen.regularises or real or scan.trajectory is not None or solver in SCHEMES:
        in_phase = 0.0
    elif weighting.weight is None and in_phase != 0 and mri.is_partial_fourier(scan):
        weighting = weighting._replace(smoothing=mri.PARTIAL_SMOOTHING * weighting.smoothing)
        in_phase, halves = in_phase or mri.IN_PHASE, [PARTIAL_FOURIER()]
    in_phase = in_phase or 0.0
    weights, noise = mri.weights(scan, chosen, weighting, sparse, steady)

    out = np.zeros(as_given.image_shape, precision_of(scan.dtype) if real else scan.dtype)
    view = out if depth is None else np.moveaxis(out, depth - 3, scan.letters.index("Z"))
    run = Run(control, out, scan.slices)
    transform = partial(wavelets.Wavelets, wavelet, levels, ndim=len(scan.grid))
    slices = Slices(
        run, view, scan, receivers, prior, weights, transform, layout, bool(real), in_phase
    )
    found = slices.solve()
    if not slices.has_samples and (mask is not None or not np.isfinite(scan.data).any()):
        raise InputError("kspace has no finite sample where mask is true; true means measured.")

    parameters = prior.parameters | layout._asdict()
    del parameters["channel_axis"]
    parameters |= {
        "coil_axis": as_given.coil_axis,
        "batch_axes": list(as_given.slice_axes),
        "spacing": None if as_given.spacing is None else list(as_given.spacing),
        "wavelet": wavelet,
        "wavelet_levels": levels,
        "wavelet_weight": weights.wavelet,
        "real": bool(real),
        "virtual_coils": receivers.virtual_coils,
        "map_sets": receivers.sets or "auto",
    }
    if in_phase or phase_weight != "auto":
        parameters["phase_weight"] = in_phase
    if scan.time_axis is not None:
        parameters |= {"time_axis": scan.time_axis, "time_weight": weights.time}
    if scan.trajectory is not None:
        parameters["shape"] = list(as_given.grid)
    result = run.result(
        weights.space, parameters, [*noise, *halves, *scan.findings, *prior.findings, *found]
    )
    return replace(result, misfit=slices.misfit)


def _amended(
    scan: KSpace,
    mask: object,
    coil_axis: int | None,
    batch_axes: Sequence[int],
    time_axis: int | None,
) -> KSpace:
    """Return checked k-space, with fewer samples or a time axis if those are given."""
    time = scan.time_axis if time_axis is None else time_axis
    own = KSpace.of(scan.data, scan.mask, scan.coil_axis, scan.batch_axes, time)
    coil, batch = (checks.axes("axis", x, own.data.ndim) for x in (coil_axis, batch_axes))
    if not {*coil} <= {own.coil_axis} or not {*batch} <= {*own.batch_axes}:
        raise InputError(
            f"This KSpace has the axes {own.axes}; leave out coil_axis and batch_axes."
        )
    if mask is not None:
        own.mask[...] &= KSpace.of(scan.data, mask, scan.coil_axis, scan.batch_axes, time).mask
    axes = {name: getattr(own, name) for name in ("coil_axis", "batch_axes", "time_axis")}
    return replace(scan, data=own.data, mask=own.mask, **axes)


def _placed(
    scan: KSpace,
    trajectory: object,
    shape: Sequence[int] | None,
    spacing: Sequence[float] | None,
    **arrays: object,
) -> KSpace:
    """Return k-space on its checked trajectory, with the spacing and arrays that are given."""
    given: Keywords = {
        name: np.asarray(checks.lazy_array(name, x)) for name, x in arrays.items() if x is not None
    }
    if spacing is not None:
        given["spacing"] = Axes.of((1,) * np.size(spacing), spacing, None, ()).spacing
    scan = replace(scan, **given)
    points = scan.trajectory if trajectory is None else trajectory
    if points is None:
        if shape is not None and tuple(np.ravel(shape)) != scan.grid:
            raise InputError("shape is given, but the trajectory is missing; give it too.")
        return scan
    found = trajectories.checked(points, scan.shape if shape is None else shape, scan.mask.shape)
    return replace(scan, trajectory=found.points, shape=found.shape).noting(*found.findings)


def _in_planes_if_stacked(scan: KSpace, model: Model) -> tuple[KSpace, int | None]:
    """Return `planes.of_stack` where the model needs that. Gridding is quicker that way too."""
    if scan.trajectory is not None and len(scan.grid) == 3:
        if model.planar:
            return planes.of_stack(scan)
        if not model.regularises and scan.calibration is None:
            with suppress(InputError):
                return planes.of_stack(scan)
    return scan, None


def _prior(scan: KSpace, model: Model, stencil: str) -> Prior:
    """Return the model on one frame's grid, if the scan suits it."""
    if model.planar and len(scan.grid) > 2:
        raise InputError(
            f"kspace has shape {scan.data.shape}, but model {model.name!r} needs two spatial axes. "
            "Name coils in coil_axis and slices in batch_axes; for a 3-D scan use 'rof1' or 'tgv'."
        )
    frame = np.broadcast_to(scan.dtype.type(0), scan.grid)
    axes = Axes.of(scan.grid, scan.spacing, None, ())
    return Prior(model, frame, axes, squeeze=False, stencil=stencil)
