"""Compressed-sensing MRI: the task, and its public function."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array, DType
from napari_tv.core.mri import fourier
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.sampling import sampling_mask
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import running
from napari_tv.core.tasks.parameters import GREY, Parameter, Parameters
from napari_tv.core.tasks.parts import Parts
from napari_tv.core.tasks.reconstruct.choose import choose
from napari_tv.core.tasks.reconstruct.load import LoadedScan
from napari_tv.core.tasks.reconstruct.pose import Slices
from napari_tv.core.tasks.reconstruct.settings import ReconstructSettings
from napari_tv.core.tasks.settings import Choice
from napari_tv.core.tasks.task import Task, Title, Words, noisy_square


class ReconstructTask(Task[ReconstructSettings, LoadedScan]):
    """MRI."""

    name = "reconstruct"
    settings_type = ReconstructSettings
    takes_kspace = True
    # fmt: off
    words = Words("reconstruct MR images from k-space", "reconstructed",
        "k-space, not an image: how far each measured sample is from the result's. A good one is "
        "even, with no hot centre.")
    other_parameters = (
        Parameter("noise", "number", "Added noise",
            "For an image that is undersampled: its standard deviation, in the image's units.", 0,
            unit=GREY, use="input"),
        Parameter("shift", "tick", "Centre is at the corner",
            "For k-space that comes from a plain FFT.", False, use="input"),
        Parameter("spokes_per_frame", "whole", "Spokes a frame",
            "Bins the spokes into frames of this many, and smooths along time.", None,
            use="input"),
        Parameter("other", "input", "Other result",
            "Optional: another program's image of the same samples. It is scaled to the truth, and "
            "scored beside this one.", None, use="display"),
        Parameter("variable", "text", "Samples", "The variable of a .mat file that holds them.",
            None, use="reader"),
        Parameter("trajectory_variable", "text", "Trajectory",
            "The variable of a .mat file that holds the samples' places, or none.", None,
            use="reader"),
        Parameter("kspace_axes", "text", "Axes",
            "For .mat and .npy, a letter for each axis: K for samples, C for coils, Z for slices, "
            "T for time and Q for other separate images.", None, use="reader"),
    )
    # fmt: on

    def load(self, image: Any, settings: ReconstructSettings) -> LoadedScan:
        return LoadedScan(image, settings)

    def choose(
        self, data: LoadedScan, settings: ReconstructSettings
    ) -> Choice[ReconstructSettings]:
        return choose(data, settings)

    def pose(self, data: LoadedScan, settings: ReconstructSettings) -> Parts:
        return Slices(data, settings)

    def example(self, dtype: DType, real: bool) -> tuple[Array, dict[str, Any]]:
        image = noisy_square(dtype)
        coils = np.array([image] if real else [image, 0.5j * image])
        mask = sampling_mask(image.shape, 0.5, centre=16)
        return fourier.to_kspace(coils, (1, 2)), {"mask": mask, "coil_axis": 0}

    @cached_property
    def parameters(self) -> Parameters:
        """The description of each argument. Coils are no channels, so none may be a list."""
        described = super().parameters
        return {name: replace(one, per_channel=False) for name, one in described.items()}

    def title(self, arguments: Mapping[str, object]) -> Title:
        return Title(super().title(arguments).model, "reconstruction")


RECONSTRUCT = ReconstructTask()
_DEFAULTS: Any = ReconstructSettings()


def reconstruct(
    kspace: ArrayLike | KSpace,
    mask: ArrayLike | None = _DEFAULTS.mask,
    weight: float | str = _DEFAULTS.weight,
    *,
    model: str = _DEFAULTS.model,
    smoothing: float = _DEFAULTS.smoothing,
    noise_level: float | str = _DEFAULTS.noise_level,
    stencil: str = _DEFAULTS.stencil,
    wavelet_weight: float | str = _DEFAULTS.wavelet_weight,
    wavelet: str = _DEFAULTS.wavelet,
    wavelet_levels: int | None = _DEFAULTS.wavelet_levels,
    phase_weight: float | str = _DEFAULTS.phase_weight,
    real: bool = _DEFAULTS.real,
    coil_axis: int | str | None = _DEFAULTS.coil_axis,
    sensitivities: ArrayLike | None = _DEFAULTS.sensitivities,
    noise_covariance: ArrayLike | None = _DEFAULTS.noise_covariance,
    virtual_coils: int | str = _DEFAULTS.virtual_coils,
    map_sets: int | str = _DEFAULTS.map_sets,
    calibration: ArrayLike | None = _DEFAULTS.calibration,
    trajectory: ArrayLike | None = _DEFAULTS.trajectory,
    shape: Sequence[int] | None = _DEFAULTS.shape,
    gradient_delay: float | str | Sequence[float] = _DEFAULTS.gradient_delay,
    time_axis: int | str | None = _DEFAULTS.time_axis,
    time_weight: float | str = _DEFAULTS.time_weight,
    spacing: Sequence[float] | None = _DEFAULTS.spacing,
    batch_axes: Sequence[int | str] = _DEFAULTS.batch_axes,
    subdomains: int | str = _DEFAULTS.subdomains,
    overlap: int | str = _DEFAULTS.overlap,
    uncertainty: bool = _DEFAULTS.uncertainty,
    solver: str = _DEFAULTS.solver,
    tol: float = _DEFAULTS.tol,
    max_iter: int | None = _DEFAULTS.max_iter,
    callback: Callback | None = None,
    workers: int | None = _DEFAULTS.workers,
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
    gradient_delay
        Of a radial scan, in samples: along the image's two axes and between them, or one number
        for both axes. ``"auto"`` finds them from the spokes; with a given `weight` it is 0.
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
    smoothing, stencil, spacing, batch_axes, uncertainty, tol, max_iter, callback, workers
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
    arguments = dict(locals())
    return running.call(RECONSTRUCT, arguments.pop("kspace"), **arguments)
