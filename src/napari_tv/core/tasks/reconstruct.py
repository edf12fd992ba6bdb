"""Compressed-sensing MRI."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import checks
from napari_tv.core.automatic import mri
from napari_tv.core.driver import Callback, Control
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes
from napari_tv.core.mri.placing import in_planes_if_stacked, placed
from napari_tv.core.mri.receivers import Receivers
from napari_tv.core.mri.scan import Scan
from napari_tv.core.prior import Prior
from napari_tv.core.regularisers import RECONSTRUCTION_MODELS, wavelets
from napari_tv.core.regularisers.model import Model
from napari_tv.core.result import Result
from napari_tv.core.solvers.subdomains import SCHEMES, Layout
from napari_tv.core.tasks.slices import Slices


def reconstruct(
    kspace: ArrayLike,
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
        orthonormal Fourier transform.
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
    given, factor, level = checks.weight(weight, smoothing, noise_level)
    sparse = checks.number_or_auto("wavelet_weight", wavelet_weight)
    steady = checks.number_or_auto("time_weight", time_weight)
    chosen = RECONSTRUCTION_MODELS[checks.choice("model", model, RECONSTRUCTION_MODELS)]
    solvers = ("chambolle_pock", *(SCHEMES if model == "rof1" else ()))
    control = Control.of(solvers, solver, tol, max_iter, callback, workers)
    layout = Layout.of(subdomains, overlap, 0)
    if solver in SCHEMES:
        if sparse or given == 0:
            raise InputError(f"solver {solver!r} needs wavelet_weight=0 and a weight above 0.")
        if trajectory is not None or time_axis is not None:
            raise InputError(f"solver {solver!r} is for still, Cartesian scans; use solver='auto'.")
        sparse = 0.0
    if steady and time_axis is None:
        raise InputError("time_weight is given, but no time_axis; say which axis is time.")
    as_given = Scan(kspace, mask, coil_axis, batch_axes, time_axis)
    if chosen.name == "zero_filled" and calibration is None:
        scan, notes, stack = in_planes_if_stacked(as_given, trajectory, shape)
    else:
        scan, notes, stack = placed(as_given, trajectory, shape, planar=chosen.planar)
    receivers = Receivers(
        scan, stack.maps(sensitivities), calibration, noise_covariance, virtual_coils, map_sets
    )
    prior = _prior(scan, chosen, stack.spacing(spacing), stencil, control)
    transform = wavelet, wavelets.levels_for(wavelet, wavelet_levels, scan.space)

    weights, noise = mri.weights(scan, chosen, (given, sparse, steady), factor, level)
    slices = Slices(scan, receivers, prior, weights, transform, control, layout, real=bool(real))
    notes += slices.solve()
    parameters = prior.parameters | layout._asdict() | as_given.parameters
    parameters |= {
        "spacing": None if spacing is None else [float(side) for side in spacing],
        "wavelet": wavelet,
        "wavelet_levels": transform[1],
        "wavelet_weight": weights.wavelet,
        "real": bool(real),
        "virtual_coils": receivers.virtual_coils,
        "map_sets": receivers.sets or "auto",
    }
    parameters |= {"time_weight": weights.time} if scan.time else {}
    parameters |= {} if scan.is_cartesian else {"shape": stack.shape}
    del parameters["channel_axis"]
    result = slices.run.result(weights.space, parameters, noise, notes)
    return replace(result, data=stack.volume(result.data), misfit=slices.misfit)


def _prior(
    scan: Scan, model: Model, spacing: Sequence[float] | None, stencil: str, control: Control
) -> Prior:
    """Return the model on one frame's grid, if the scan suits it and fits in memory."""
    if model.planar and len(scan.space) > 2:
        raise InputError(
            f"kspace has shape {scan.axes.shape}, but model {model.name!r} needs two spatial axes. "
            "Name coils in coil_axis and slices in batch_axes; for a 3-D scan use 'rof1' or 'tgv'."
        )
    frame = np.broadcast_to(scan.dtype.type(0), scan.space)
    prior = Prior(
        model, frame, Axes.of(scan.space, spacing, None, ()), squeeze=False, stencil=stencil
    )
    pixels, samples = scan.frames * frame.size, np.prod(scan.axes.shape, dtype=float) / scan.count
    working = pixels * (prior.stencil.copies + 8 + 3 * min(scan.coils, 12)) + 5 * samples
    at_once = control.at_once(scan.count, pixels)
    checks.memory("kspace", scan.dtype.itemsize * (2 * pixels * scan.count + at_once * working))
    return prior
