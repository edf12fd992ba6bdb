"""A result measured beside its input and a reference: in regions, along a line, over time."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core import findings
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.errors import InputError
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.selection.highlights import with_highlights
from napari_tv.core.selection.noise import ChannelNoise
from napari_tv.core.selection.uncertainty.regions import error_of_mean
from napari_tv.core.tasks.task import ImageTask
from napari_tv.pipeline.measurements import Samples, measurements_of
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.job import history_of
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.placement import displayed
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.regions import Pixels, Regions
from napari_tv.viewer.layers.selection import Selection

Plotted = Literal["line", "time"]
_NOISE_SAMPLES = 2**20  # the most of a slice in which its noise is measured


class Curves(NamedTuple):
    """The values of some images at the same `places`, which have a `unit`.

    Attributes
    ----------
    values
        By the images' names. "Uncertainty" is the result's.
    subject
        What was followed, such as "Label 3".
    now
        Over time: the place of the frame on screen.
    """

    places: Array
    unit: str
    values: dict[str, Array]
    subject: str
    now: float | None = None


class Measured(NamedTuple):
    """What was measured: a row of figures for each region, and the curves if there are any."""

    rows: dict[str, dict[str, float]]
    curves: Curves | None
    slices: str


def time_axis(viewer: ViewerModel, layer: Layer) -> int | None:
    """Return a layer's axis of time, if it has several frames and a slider."""
    image = images.known(layer).image
    axis = image.axes.find("T")
    has_slider = axis >= 0 and axis not in displayed(viewer.dims, layer.ndim)
    return axis if has_slider and image.data.shape[axis] > 1 else None


class MeasuringJob:
    """A snapshot of the slice on screen, which can be measured on any thread.

    Parameters
    ----------
    others
        The layers "Input", "Reference" and "Uncertainty", or those of them that there are.
    where
        A Shapes or Labels layer, or None.
    click
        A position in the world, whose pixel is followed over time if no region is.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        result: Layer,
        others: Mapping[str, Layer],
        where: Layer | None,
        plotted: Plotted,
        click: tuple[float, ...] = (),
    ) -> None:
        if viewer.dims.ndisplay != 2:
            raise InputError("Show the image in 2-D; regions are measured in the slice on screen.")
        one_slice = {"scope": "slice"}
        self._slice = Selection.of(viewer, result, one_slice, one_channel=True)
        self._time = time_axis(viewer, result) if plotted == "time" else None
        self._frames = self._slice
        if self._time is not None:
            entire = [self._time]
            self._frames = Selection.of(viewer, result, one_slice, one_channel=True, entire=entire)
        layers = {"Input": others.get("Input"), "Result": result, **others}
        self._images = {
            name: Aligned(name.lower(), layer, self._frames, may_be_larger=True)
            for name, layer in layers.items()
            if layer is not None
        }
        self._regions = Regions(where, self._slice)
        self._followed = Regions(
            where, self._frames, click if len(click) == viewer.dims.ndim else ()
        )
        self._history = history_of(result)
        self._channel = self._channel_on_screen()
        self._shares = self._shares_of(others.get("Uncertainty"))
        source = others.get("Input")
        self._has_own_input = source is not None and str(source.unique_id) == notes_of(result).get(
            "source"
        )

    def _channel_on_screen(self) -> int | None:
        """Return the channel that the slice is of, if the run that made it had several."""
        separation = self._history[-1].settings.separation if self._history else None
        return None if separation is None else self._slice.box[separation.axis].start

    def _shares_of(self, uncertainty: Layer | None) -> dict[str, float]:
        """Return how the result's errors average out in blocks; empty if that is not known."""
        found = () if uncertainty is None else notes_of(uncertainty).get("findings", ())
        of_channel = (x for x in found if x.channel == self._channel)
        return next((x.values for x in of_channel if findings.UNCERTAINTY.among([x])), {})

    def compute(self) -> Measured:
        """Read the pixels that are needed, and measure."""
        regions = self._regions.each()
        rows = {}
        if regions:
            noise = self._noise_of_an_unbiased_input()
            for name, samples in zip(regions, self._samples(list(regions.values())), strict=True):
                checkpoint()
                rows[name] = measurements_of(samples, noise, self._shares)
        curves = self._along_the_line() if self._time is None else self._over_time(self._time)
        return Measured(rows, curves, self._slice.slices)

    def _samples(self, regions: list[Pixels]) -> Iterator[Samples]:
        """Yield each image's values in each of some regions. Only a box around them is read."""
        box = _box_around(np.concatenate(regions, axis=1))
        starts = np.array([side.start for side in box])[:, None]
        read = {name: image[self._in_frames(box)] for name, image in self._images.items()}
        for pixels in regions:
            yield {name: values[tuple(pixels - starts)] for name, values in read.items()}

    def _in_frames(self, box: Box) -> Box:
        """Return a box of the slice as a box of all its frames."""
        shifts = (a.start - b.start for a, b in zip(self._slice.box, self._frames.box, strict=True))
        return tuple(
            slice(side.start + shift, side.stop + shift)
            for side, shift in zip(box, shifts, strict=True)
        )

    def _noise_of_an_unbiased_input(self) -> ChannelNoise | None:
        """Return the input's noise, if its mean is the true one but for that noise."""
        if not self._history or not self._has_own_input:
            return None
        job, settings, *_ = self._history[-1]
        used = settings.each[self._channel or 0]
        is_raw = not job.before  # an earlier step has left its bias, and no noise to judge by
        if not (is_raw and isinstance(job.task, ImageTask) and job.task.has_unbiased_input(used)):
            return None
        middle = scores.centre(self._slice.shape, _NOISE_SAMPLES)
        grey = np.array(self._images["Input"][self._in_frames(middle)]).squeeze()
        noise = None if self._slice.rgb else used.measured_noise
        if noise is None:
            with suppress(InputError):
                noise = appraise(Frames(grey, Axes.of(grey.shape, None, None, ()))).noise
        return None if noise is None else with_highlights(noise.strongest, grey)

    def _along_the_line(self) -> Curves | None:
        """Return the profiles along the selected or last line of the slice, if it has any."""
        if (line := self._regions.line()) is None:
            return None
        (samples,) = self._samples([line.pixels])
        return Curves(line.distances, self._slice.image.unit or "pixels", samples, line.name)

    def _over_time(self, time: int) -> Curves | None:
        """Return the mean in each frame of the selected regions, or of the clicked pixel."""
        if (followed := self._followed.followed(time)) is None:
            return None
        name, mask = followed
        box = list(_box_around(np.array(np.nonzero(mask.any(axis=time)))))
        box.insert(time, slice(0, self._frames.shape[time]))
        masks = np.moveaxis(mask[tuple(box)], time, 0)
        values = {}
        for image_name, image in self._images.items():
            is_error = image_name == "Uncertainty"
            summary = partial(error_of_mean, shares=self._shares) if is_error else np.mean
            frames = zip(np.moveaxis(image[tuple(box)], time, 0), masks, strict=True)
            values[image_name] = np.array(
                [summary(x[where].astype(float)) if where.any() else np.nan for x, where in frames]
            )
        seconds = self._frames.image.seconds
        places = np.arange(self._frames.shape[time]) * (seconds or 1)
        return Curves(
            places,
            "seconds" if seconds else "frame",
            values,
            name,
            float(places[self._slice.box[time].start]),
        )


def _box_around(pixels: Pixels) -> Box:
    """Return the smallest box that holds some pixels."""
    return tuple(slice(int(along.min()), int(along.max()) + 1) for along in pixels)
