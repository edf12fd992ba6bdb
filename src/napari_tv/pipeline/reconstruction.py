"""Reconstructing raw k-space, or an image that is undersampled first."""

from dataclasses import replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError, collected
from napari_tv.core.mri import fourier, planes, simulation
from napari_tv.core.mri.kspace import BART_SETS, KSpace
from napari_tv.core.result import Result
from napari_tv.core.tasks.reconstruct import ZERO_FILLED
from napari_tv.core.tasks.task import Task
from napari_tv.pipeline import kspace, kspace_axes, trajectories
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles

_USUAL_MASK = {"rate": 0.2}  # for an image, if none is given


class Reconstruction:
    """The samples that a recipe takes of a scan or an image, and what models make of them.

    A `KSpace` stands for a file of sensitivities or a calibration scan. Arrays come back with
    their axes in the source's order, or after a trajectory's own samples as (*batch, *space).

    Attributes
    ----------
    scan
        All the k-space that there is.
    used
        The samples to use.
    chosen
        The mask that the recipe gives or describes, if it does.
    is_described
        Whether the samples were drawn here, from a pattern and a rate.
    """

    def __init__(
        self, source: Image | KSpace, task: Task, parameters: Keywords, decided: Roles | None = None
    ) -> None:
        self._task, self._source, self._keywords = task, source, task.used_by("task", parameters)
        self._planar = task.candidates(parameters)[-1].planar
        self._companions = {name: parameters.get(name) for name in task.holding("kspace")}
        mask, noise = parameters.get("mask"), parameters.get("noise", 0)
        self._resampled = simulation.is_trajectory(mask)
        if isinstance(source, KSpace):
            self.scan = _prepared(source, parameters)
        elif "S" in source.axes:
            raise InputError("it is a colour image; give k-space, or a grey image to undersample.")
        else:
            decided = decided or Roles.of(
                source, {**parameters, "scope": "slice", "time_axis": None}
            )
            self.scan = _simulated(source, decided, 0 if self._resampled else noise)
            if mask is None:
                mask, self.scan = (
                    _USUAL_MASK,
                    self.scan.noting(findings.UNDERSAMPLED(**_USUAL_MASK)),
                )
        binned = parameters.get("spokes_per_frame") is not None
        time = _time_axis(self.scan, 0 if binned else parameters.get("time_axis"))
        self.scan = self.used = replace(self.scan, time_axis=time)
        self._order = self.scan.in_mask(self.scan.order)
        self.chosen: Array | None = None
        self.is_described = isinstance(mask, dict)
        if mask is not None:
            self._choose(mask.grey().data if isinstance(mask, Image) else mask, noise)

    def _choose(self, mask: Keywords, noise: float) -> None:
        scan, count = self.scan, len(self.scan.batch_axes)
        if scan.trajectory is not None:
            raise InputError("mask is for Cartesian k-space; this scan follows a trajectory.")
        axis = _time_axis(scan, "auto") if scan.time_axis is None else scan.time_axis
        time = None if axis is None else scan.batch_axes.index(axis)
        if not self._resampled:
            along = None if time is None else self._order[time]
            self.chosen = simulation.mask_for(
                mask, scan.mask.shape, self._order[count:][-2:], along
            )
            self.used = replace(scan, mask=scan.mask & self.chosen)
            return
        scan = scan.ordered()
        if scan.mask.ndim != count + 2:
            raise InputError("Spokes and spirals are made for planes, but this scan is 3-D.")
        points, self._rate = simulation.trajectory_for(mask, scan.mask.shape, time), mask["rate"]
        data = simulation.along(fourier.to_image(scan.data, (-2, -1)), points, noise)
        whole = np.ones(points.shape[:-1], bool)
        self.used = replace(
            scan, data=data, mask=whole, trajectory=points, shape=scan.mask.shape[-2:]
        )

    def remember_maps(self) -> None:
        """Have the runs that follow find the coils' maps only once, at the cost of keeping them."""
        is_whole = self.used is self.scan
        self.scan = replace(self.scan, found_maps={})
        self.used = self.scan if is_whole else replace(self.used, found_maps=self.scan.found_maps)

    def complete(self, scan: KSpace) -> KSpace:
        """Return some of the samples with the sensitivities and the calibration that were given."""
        given: Keywords = {
            name: _like(scan, x, name)
            if isinstance(x, KSpace)
            else np.asarray(checks.lazy_array(name, x))
            for name, x in self._companions.items()
            if x is not None
        }
        return replace(scan, **given)

    def run(self, scan: KSpace | None = None, **changes: object) -> Result:
        """Reconstruct from the samples to use, or from others."""
        given = self.complete(scan or self.used)
        if self._planar and "model" in changes:  # so that both models find the same maps
            given = planes.of_grid(given)
        result = self._task.run(given, **self._keywords | changes)
        return replace(result, data=self.placed(result.data, scan))

    def placed(self, image: Array, scan: KSpace | None = None) -> Array:
        """Return an image of the core's in the source's order, and cropped as its header asks."""
        if self._resampled and (scan or self.used) is self.used:
            image = image.transpose(np.argsort(self._order))
        return self.cropped(image)

    def cropped(self, image: Array) -> Array:
        """Return the middle that the header asks for. Such scans have their space last."""
        crop = self.scan.header.crop or image.shape
        return image[fourier.middle(image.shape, image.shape[: -len(crop)] + crop)]

    def rate(self) -> float:
        """Return the share of k-space that is used: as it was asked for, or of the grid's cells."""
        return float(self._rate) if self._resampled else kspace.rate_of(self.used)

    def fingerprint(self) -> bytes:
        """Return what tells one choice of samples from another."""
        points = self.used.trajectory
        return self.used.mask.tobytes() if points is None else points.ravel()[::97].tobytes()

    def on_grid(self, values: Array) -> Array:
        """Return a value for each used sample as a picture of k-space."""
        picture = kspace.on_grid(self.used, values)
        return picture.transpose(np.argsort(self._order)) if self._resampled else picture

    def zero_filled(self, scan: KSpace | None = None) -> Array:
        """Return the complex image that some samples give without a model."""
        with collected():  # the main run gives the same warnings
            return self.run(scan, model=ZERO_FILLED.name, stencil="centred", solver="auto").data

    def truth(self) -> Array | None:
        """Return the image that was undersampled, if it was."""
        if isinstance(self._source, Image):
            return np.asanyarray(self._source.data[...])
        return None if self.used is self.scan else np.abs(self.zero_filled(self.scan))

    def image_of(self, data: Array, *, as_it_is: bool = False) -> Image:
        """Return a result as an image: as it is, or its magnitude with the planes last."""
        data = data if as_it_is else magnitude(data)
        if isinstance(self._source, Image):
            return replace(self._source, data=data, levels=())
        order = self._order if self.scan.trajectory is None else list(range(data.ndim))
        image = kspace.image_of(self.scan, data.transpose(order))
        if not as_it_is:
            return image
        back, dims = np.argsort(order).tolist(), self.scan.header.dims
        return replace(image.transposed(back), own={"bart": dims and tuple(dims[a] for a in back)})


def _prepared(scan: KSpace, parameters: Keywords) -> KSpace:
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


def _simulated(image: Image, decided: Roles, noise: float) -> KSpace:
    batch = tuple(axis for axis in range(len(image.axes)) if axis not in decided.space)
    data = simulation.of_image(np.asanyarray(image.data[...]), decided.space, noise)
    letters = "".join(image.axes[axis].replace("C", "Z") for axis in batch)
    spacing = tuple(decided.keywords["spacing"])
    return KSpace(data, np.ones(data.shape, bool), None, batch, spacing, letters=letters)


def _time_axis(scan: KSpace, given: object) -> int | None:
    """Return the batch axis that is time. "auto" is that so named, or the only unnamed one."""
    if given == "auto":
        return min((scan.batch_axes[k] for k in kspace_axes.time_among(scan.letters)), default=None)
    if not (axes := checks.axes("time_axis", given, scan.data.ndim)):
        return None
    if axes[0] not in scan.batch_axes:
        raise InputError(
            f"time_axis is {given}, but the data of shape {scan.data.shape} have separate images "
            f"only along the axes {list(scan.batch_axes)}; give one of those, or 'auto'."
        )
    return axes[0]


def _like(scan: KSpace, other: KSpace, name: str) -> Array:
    """Return a file of sensitivities or of calibration data with its axes as a scan has them."""
    if scan.trajectory is None and other.data.shape == scan.data.shape:
        return other.data
    given, other = other.data.shape, other.ordered()
    data, count = other.data, len(other.batch_axes)
    theirs, ours = (list(x.header.dims[: len(x.batch_axes)]) for x in (other, scan))
    has_sets = BART_SETS in theirs
    if not ((theirs and ours) or has_sets):  # without BART's dimensions, they go by order
        theirs, ours = list(range(count)), list(range(len(scan.batch_axes)))
    adds_sets = has_sets and BART_SETS not in ours and name == "sensitivities"
    wanted = [BART_SETS, *ours] if adds_sets else ours
    order = scan.order if scan.trajectory is None else range(len(ours) + data.ndim - count)
    if not set(theirs) <= set(wanted) or len(order) != len(ours) + data.ndim - count:
        raise InputError(
            f"{name} has shape {given}, which does not fit k-space of {scan.data.shape}."
        )
    data = data.transpose(
        *(theirs.index(d) for d in wanted if d in theirs), *range(count, data.ndim)
    )
    data = np.expand_dims(data, [k for k, dim in enumerate(wanted) if dim not in theirs])
    sets = len(wanted) - len(ours)
    return data.transpose(*range(sets), *(sets + np.argsort(order)))


def magnitude(image: Array) -> Array:
    """Return the magnitude of a complex image, and a real one as it is."""
    return np.abs(image) if np.iscomplexobj(image) else image
