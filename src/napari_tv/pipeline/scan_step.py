"""The step of MRI: reconstructing raw k-space, or an image that is undersampled first."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import precision_of
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, collected
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri import fourier, planes, simulation
from napari_tv.core.mri.kspace import BART_COILS, BART_SETS, BART_SLICES, KSpace
from napari_tv.core.mri.sampling import USUAL_PATTERN
from napari_tv.core.result import Result
from napari_tv.core.selection import mri
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import running
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.reconstruct.load import memory_for
from napari_tv.core.tasks.reconstruct.settings import ZERO_FILLED
from napari_tv.core.tasks.settings import Choice
from napari_tv.core.tasks.task import AnyTask
from napari_tv.core.tasks.uncertainty import Uncertainty
from napari_tv.pipeline import kspace, kspace_axes, scoring, trajectories
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles
from napari_tv.pipeline.step import Restored, Step, StepOutput

_USUAL_RATE = 0.2  # for an image, if no mask is given
_MOST_NEGATIVE = 0.1  # of an image's energy may be below 0, as noise leaves it; set by hand
_FINGERPRINT_STRIDE = 97  # odd and no multiple of 3, so that it meets every coordinate in turn


class Undersampling(NamedTuple):
    """How samples were taken away after the scan, for the record.

    Attributes
    ----------
    pattern
        A key of `PATTERNS` or `TRAJECTORIES`; None if the mask was given as an array.
    rate
        The share of k-space that is left.
    added_noise
        The standard deviation of the noise that was added to the samples.
    """

    pattern: str | None
    rate: float
    added_noise: float


class ScanStep(Step):
    """The samples that a recipe takes of a scan or an image, and what models make of them.

    Among the parameters, a `KSpace` stands for a file of sensitivities or a calibration scan.
    Arrays come back with their axes in the source's order, or after a trajectory's own samples as
    (*batch, *space).

    Attributes
    ----------
    scan
        All the k-space that there is.
    used
        The samples to use.
    mask
        The Cartesian mask that the recipe gives or describes, if it does.
    undersampling
        How `used` was made of `scan`, unless the two are the same.
    offset
        What is taken off an image with negative values, such as a CT, so that it is a magnitude.
    """

    def __init__(
        self,
        source: Image | KSpace,
        task: AnyTask,
        parameters: dict[str, Any],
        roles: Roles | None = None,
    ) -> None:
        """Take the scan, or simulate an image's; then keep the samples of the mask, if any."""
        super().__init__(task)
        self._source = source
        self._settings = task.settings_for((), task.used_by("task", parameters))
        self._maps_and_calibration = {
            name: parameters.get(name) for name in task.inputs_of_kind("kspace")
        }
        mask = parameters.get("mask")
        noise = parameters.get("noise", 0)
        self._mask_is_trajectory = simulation.is_trajectory(mask)
        self.offset = 0.0
        if isinstance(source, KSpace):
            scan = _with_options(source, parameters)
        else:
            roles = roles or Roles.of(source, parameters | {"scope": "slice", "time_axis": None})
            # Noise belongs on the samples, and those of a trajectory are made in `_undersample`.
            scan, self.offset = _simulated(source, roles, 0 if self._mask_is_trajectory else noise)
            if mask is None:  # an image's full k-space would leave nothing to reconstruct
                mask = {"rate": _USUAL_RATE}
                scan = scan.noting(findings.UNDERSAMPLED(rate=_USUAL_RATE))
        if parameters.get("spokes_per_frame") is None:
            time_axis = _time_axis(scan, parameters.get("time_axis"))
        else:
            time_axis = _time_axis(scan, 0)  # binning has put the frames along a new first axis
        self.scan = self.used = replace(scan, time_axis=time_axis)
        # The axes of the scan's mask, listed as (*batch, *samples).
        self._mask_axis_order = self.scan.in_mask(self.scan.order)
        self.mask: Array | None = None
        self.undersampling: Undersampling | None = None
        if mask is not None:
            self._undersample(mask.grey().data if isinstance(mask, Image) else mask, noise)

    def _undersample(self, mask: Any, noise: float) -> None:
        """Set `used`, `mask` and `undersampling` for a mask, or for a pattern's description.

        Spokes and spirals are sampled anew, with `noise`; a Cartesian mask only leaves samples out.
        """
        scan = self.scan
        if scan.trajectory is not None:
            template = "{@mask} is for Cartesian k-space; this scan follows a trajectory."
            raise InputError(Message(template))
        # A pattern may vary from frame to frame, even if the frames are solved apart.
        time_axis = _time_axis(scan, "auto") if scan.time_axis is None else scan.time_axis
        time_in_batch = None if time_axis is None else scan.batch_axes.index(time_axis)
        if self._mask_is_trajectory:
            self.used = _resampled(scan.ordered(), mask, time_in_batch, noise)
            rate = float(mask["rate"])
        else:
            plane = self._mask_axis_order[len(scan.batch_axes) :][-2:]
            time_in_mask = None if time_in_batch is None else self._mask_axis_order[time_in_batch]
            self.mask = simulation.mask_for(mask, scan.mask.shape, plane, time_in_mask)
            self.used = replace(scan, mask=scan.mask & self.mask)
            rate = kspace.rate_of(self.used)
        pattern = mask.get("pattern", USUAL_PATTERN) if isinstance(mask, Mapping) else None
        noise_was_added = self._mask_is_trajectory or isinstance(self._source, Image)
        self.undersampling = Undersampling(pattern, rate, noise if noise_was_added else 0)

    def remember_maps(self) -> None:
        """Have the runs that follow find the coils' maps only once, at the cost of keeping them."""
        is_whole = self.used is self.scan
        self.scan = replace(self.scan, found_maps={})
        self.used = self.scan if is_whole else replace(self.used, found_maps=self.scan.found_maps)

    def complete(self, scan: KSpace) -> KSpace:
        """Return a scan with the recipe's sensitivities and calibration attached, if it has any."""
        for name, given in self._maps_and_calibration.items():
            if isinstance(given, KSpace):
                array: Any = _with_axes_of(scan, given, name)
            elif given is not None:
                array = np.asarray(checks.lazy_array(name, given))
            else:
                continue
            scan = replace(scan, **{name: array})
        return scan

    def read(self) -> tuple[KSpace, ChannelSettings[Any]]:
        return self.complete(self.used), self._settings

    def choose(self) -> Choice[ChannelSettings[Any]]:
        scan, settings = self.read()
        (asked,) = settings.each
        choice = self.task.choose(self.task.load(scan, asked), asked)
        return Choice(settings.with_each([choice.settings]), choice.findings)

    def memory(self, *, in_tiles: bool = False) -> float:
        return memory_for(self.used, self._settings.each[0])

    def output(
        self,
        *,
        tile: int | str | None = None,
        keeps_phase: bool = False,
        callback: Callback | None = None,
    ) -> StepOutput:
        _, settings, result = self.run(callback)
        image = self.image_of(result.data, keeps_phase=keeps_phase)

        def uncertainty() -> Image:
            return self.image_of(self.uncertainty(settings).data, keeps_phase=keeps_phase)

        return StepOutput(image, image, settings, result, uncertainty)

    def uncertainty(self, used: ChannelSettings[Any]) -> Uncertainty:
        expected = super().uncertainty(used)
        return expected._replace(data=self.placed(expected.data))

    def noise_of_misfit(self, restored: Restored) -> float:
        """Return the rms that noise alone gives `Result.misfit`, which is a length over coils."""
        (settings,) = restored.settings.each
        level = settings.noise_level or mri.assess(self.used).noise
        return float(level * np.sqrt(2 * settings.virtual_coils))

    def _for_the_caller(self, result: Result) -> Result:
        """Return the result with its image cropped, and in the source's order of axes."""
        return replace(result, data=self.image_from(result.data))

    def image_from(self, solved: Array) -> Array:
        """Return the task's image `placed`, and with the `offset` that the source had."""
        image = self.placed(solved)
        return image + image.real.dtype.type(self.offset) if self.offset else image

    def shown(self, image: Array, *, always_magnitude: bool = False) -> Array:
        """Return a complex image's magnitude, counted from the `offset`; a real one as it is."""
        if not (always_magnitude or np.iscomplexobj(image)):
            return image
        return np.abs(image - self.offset) + self.offset if self.offset else np.abs(image)

    def placed(self, image: Array) -> Array:
        """Return the task's image of the used samples in the source's order of axes, cropped."""
        if self._mask_is_trajectory:  # resampling has `ordered` the axes
            image = image.transpose(np.argsort(self._mask_axis_order))
        return self.cropped(image)

    def in_planes(self, scan: KSpace) -> KSpace:
        """Return a 3-D scan as this step's model takes it, so that others find the same maps."""
        (model,) = self._settings.each[0].candidates
        return planes.of_grid(scan) if model.planar else scan

    def cropped(self, image: Array) -> Array:
        """Return the middle of an image that the header asks for. Its space comes last."""
        crop = self.scan.header.crop or image.shape
        return image[fourier.middle(image.shape, image.shape[: -len(crop)] + crop)]

    def rate(self) -> float:
        """Return the share of k-space that is used: as it was asked for, or of the grid's cells."""
        return self.undersampling.rate if self.undersampling else kspace.rate_of(self.used)

    def fingerprint(self) -> bytes:
        """Return bytes that tell one choice of samples from another."""
        points = self.used.trajectory
        if points is None:
            return self.used.mask.tobytes()
        return points.ravel()[::_FINGERPRINT_STRIDE].tobytes()

    def on_grid(self, values: Array) -> Array:
        """Return a picture of k-space, given a value for each used sample."""
        picture = kspace.on_grid(self.used, values)
        if self._mask_is_trajectory:  # resampling has `ordered` the axes
            return picture.transpose(np.argsort(self._mask_axis_order))
        return picture

    def zero_filled(self) -> Array:
        """Return the complex image that the used samples give without a model."""
        return self.image_from(self._zero_filled(self.used))

    def _zero_filled(self, scan: KSpace) -> Array:
        """Reconstruct a scan with this step's settings but no model, and do not crop it."""
        settings = self._settings.changed(model=ZERO_FILLED.name, stencil="centred", solver="auto")
        with collected():  # the main run gives the same warnings
            return running.run(self.task, self.in_planes(self.complete(scan)), settings).result.data

    def truth(self) -> Array | None:
        """Return the image that was undersampled; None unless that was an image or a full scan.

        Of raw k-space, it is the magnitude which all its samples give without a model.
        """
        if isinstance(self._source, Image):
            return np.asanyarray(self._source.data[...])
        if not (self.undersampling and scoring.is_fully_sampled(self.scan)):
            return None
        return np.abs(self.cropped(self._zero_filled(self.scan)))

    def on_the_truth(self, truth: Array | None, best_snr: float) -> list[Finding]:
        """Return what to say of the `truth` of a scan that was undersampled further."""
        if isinstance(self._source, Image) or not self.undersampling:
            return []
        if truth is None:
            return [findings.NOT_SCORED()]
        return scoring.on_its_noise(truth, mri.assess(self.scan).noise, best_snr)

    def for_bart(self) -> Array:
        """Return the Cartesian samples in use, in BART's dimensions and with 0 for the others."""
        scan = self.used.ordered()
        if scan.trajectory is not None:
            raise InputError("Only Cartesian samples can be saved; choose a mask.")
        batch_ndim = len(scan.batch_axes)
        coils = scan.data if scan.coil_axis is not None else np.expand_dims(scan.data, batch_ndim)
        images = coils * np.expand_dims(scan.mask, batch_ndim)
        images = images.reshape(-1, scan.coils, *(*scan.grid, 1)[:3])
        in_space = images.transpose(2, 3, 4, 1, 0)
        return np.expand_dims(in_space, tuple(range(BART_COILS + 1, BART_SLICES)))

    def image_of(self, data: Array, *, keeps_phase: bool = False) -> Image:
        """Return a result's magnitude as an image; that of a scan has its spatial axes last.

        With `keeps_phase`, the values stay complex, and the axes stay in their order.
        """
        data = data if keeps_phase else self.shown(data)
        if isinstance(self._source, Image):
            return replace(self._source, data=data, levels=())
        order = self._mask_axis_order if self.scan.trajectory is None else list(range(data.ndim))
        image = kspace.image_of(self.scan, data.transpose(order))
        if not keeps_phase:
            return image
        source_order = np.argsort(order).tolist()
        dims = self.scan.header.dims
        bart_dims = tuple(dims[axis] for axis in source_order) if dims else ()
        return replace(image.transposed(source_order), format_metadata={"bart": bart_dims})


def _with_options(scan: KSpace, parameters: dict[str, Any]) -> KSpace:
    """Return raw k-space with the trajectory, shape, shift, frames and spacing of a recipe."""
    if parameters.get("trajectory") is not None:
        scan = trajectories.with_trajectory(scan, parameters["trajectory"], parameters.get("shape"))
    elif parameters.get("shape") is not None and scan.trajectory is not None:
        scan = trajectories.resized(scan, parameters["shape"])
    if parameters.get("shift") and scan.trajectory is None:
        scan = simulation.shifted(scan)
    if parameters.get("spokes_per_frame") is not None:
        scan = trajectories.binned(scan, parameters["spokes_per_frame"])
    spacing = parameters.get("spacing")
    return replace(scan, spacing=tuple(spacing)) if spacing else scan


def _simulated(image: Image, roles: Roles, noise: float) -> tuple[KSpace, float]:
    """Return the full k-space of an image's planes with some noise added, and their offset."""
    if "S" in image.axes:
        raise InputError("it is a colour image; give k-space, or a grey image to undersample.")
    batch = tuple(axis for axis in range(len(image.axes)) if axis not in roles.space)
    pixels = np.asanyarray(image.data[...])
    if offset := _offset_of(pixels):
        pixels = pixels.astype(precision_of(pixels.dtype)) - offset
    data = simulation.of_image(pixels, roles.space, noise)
    # In k-space C means coils, so an image's channels count as slices.
    letters = "".join(image.axes[axis].replace("C", "Z") for axis in batch)
    spacing = tuple(roles.keywords["spacing"])
    return KSpace(data, np.ones(data.shape, bool), None, batch, spacing, letters=letters), offset


def _offset_of(pixels: Array) -> float:
    """Return the least value of an image of which much is negative, as of a CT; otherwise 0."""
    if pixels.dtype.kind not in "if" or not np.any(pixels < 0):
        return 0.0
    known = np.ma.masked_invalid(pixels).compressed().astype(float)
    negative = known[known < 0]
    return float(known.min()) if negative @ negative > _MOST_NEGATIVE * (known @ known) else 0.0


def _resampled(scan: KSpace, pattern: object, time: int | None, noise: float) -> KSpace:
    """Return the `ordered` planes of a Cartesian scan, sampled anew along spokes or spirals."""
    if scan.mask.ndim != len(scan.batch_axes) + 2:
        raise InputError("Spokes and spirals are made for planes, but this scan is 3-D.")
    points = simulation.trajectory_for(pattern, scan.mask.shape, time)
    data = simulation.along(fourier.to_image(scan.data, (-2, -1)), points, noise)
    measured = np.ones(points.shape[:-1], bool)
    return replace(scan, data=data, mask=measured, trajectory=points, shape=scan.mask.shape[-2:])


def _time_axis(scan: KSpace, given: object) -> int | None:
    """Return the batch axis that is time, or None. "auto" is that so named, or the only unnamed."""
    if given == "auto":
        places = kspace_axes.time_among(scan.letters)
        return scan.batch_axes[places[0]] if places else None
    if not (axes := checks.axes("time_axis", given, scan.data.ndim)):
        return None
    if axes[0] not in scan.batch_axes:
        template = (
            "{@time_axis} is {given}, but the data of shape {shape} have separate images only "
            "along the axes {batch}; give one of those, {automatic}."
        )
        facts = {"given": given, "shape": scan.data.shape, "batch": list(scan.batch_axes)}
        raise InputError(Message(template, **facts, automatic=Phrase.OR_AUTOMATIC))
    return axes[0]


def _with_axes_of(scan: KSpace, other: KSpace, name: str) -> Array:
    """Return a file of sensitivities or of calibration data with its axes as a scan has them.

    Batch axes are matched by BART's dimensions if both files have those, and else by their order.
    Several sets of sensitivities go in front.
    """
    if scan.trajectory is None and other.data.shape == scan.data.shape:
        return other.data
    data = other.ordered().data
    batch_count = len(other.batch_axes)
    other_dims = list(other.header.dims[:batch_count])
    scan_dims = list(scan.header.dims[: len(scan.batch_axes)])
    has_sets = BART_SETS in other_dims
    if not ((other_dims and scan_dims) or has_sets):
        other_dims = list(range(batch_count))
        scan_dims = list(range(len(scan.batch_axes)))
    adds_sets = has_sets and BART_SETS not in scan_dims and name == "sensitivities"
    wanted = [BART_SETS, *scan_dims] if adds_sets else scan_dims
    ndim = len(scan_dims) + data.ndim - batch_count
    order = scan.order if scan.trajectory is None else range(ndim)
    if not set(other_dims) <= set(wanted) or len(order) != ndim:
        template = "{name:keyword} has shape {shape}, which does not fit k-space of {scan}."
        raise InputError(Message(template, name=name, shape=other.data.shape, scan=scan.data.shape))
    # Sort its batch axes as wanted, give those that it lacks a length of 1, and undo `ordered`.
    batch_order = [other_dims.index(dim) for dim in wanted if dim in other_dims]
    data = data.transpose(*batch_order, *range(batch_count, data.ndim))
    data = np.expand_dims(
        data, [place for place, dim in enumerate(wanted) if dim not in other_dims]
    )
    leading = 1 if adds_sets else 0
    return data.transpose(*range(leading), *(leading + np.argsort(order)))
