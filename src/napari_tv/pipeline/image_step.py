"""The step of a task whose result lies on its image's own pixels."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.lazy import window
from napari_tv.core.arrays.types import Array, Shape, Sliceable
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.psf import measured
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.runtime import forecast, threads
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.core.tasks.settings import Choice
from napari_tv.core.tasks.task import AnyImageTask
from napari_tv.core.tasks.windows import Window
from napari_tv.core.tiling import sampling
from napari_tv.core.tiling.layout import Tile
from napari_tv.core.words import counted
from napari_tv.pipeline import psfs
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.local_noise import LocalNoise
from napari_tv.pipeline.optics import is_of_a_microscope
from napari_tv.pipeline.roles import Roles
from napari_tv.pipeline.step import Restored, Step, StepOutput

_TILE_MEMORY = 1e9  # bytes that one core takes at most while it solves tiles
_FOR_MOVIES = ("time_weight", "time_model", "follow_motion", "stabilise")


class ImageStep(Step):
    """One task on one image. Making it reads no pixels.

    Parameters
    ----------
    parameters
        A recipe's, with an array or an `Image` for each of its inputs.
    roles
        Those of the axes, if they were decided for a larger image of which this is a part.

    Attributes
    ----------
    pixels
        The image's, without an alpha channel. They may be lazy.
    fellows
        If its image is one channel of several that are restored apart: the pixels of them all.
    """

    task: AnyImageTask

    def __init__(
        self,
        image: Image,
        task: AnyImageTask,
        parameters: dict[str, Any],
        roles: Roles | None = None,
    ) -> None:
        """Decide the axes' roles, sort the parameters by their use, and set any alpha aside."""
        super().__init__(task)
        self.image = image
        self.fellows: tuple[Sliceable, ...] = ()
        planar = any(model.planar for model in task.candidates(parameters))
        roles = roles or Roles.of(image, parameters, planar=planar)
        self.lacks_time = parameters.get("time_axis") == "auto" and roles.time is None
        if self.lacks_time:
            parameters = {name: x for name, x in parameters.items() if name not in _FOR_MOVIES}
        self._letters = roles.letters  # before `within`, which renames a C of length 1
        self.roles = roles.within(image.data.shape)
        self._asked_to_separate = (
            parameters.get("separate_axis") is not None and self.roles.separate is not None
        )
        self._given_psfs = {name: parameters.get(name) for name in task.inputs_of_kind("psf")}
        self._psf_options = task.used_by("psf", parameters)
        self._psf_findings: list[Finding] = []
        # The arguments of the task's function, but for its PSF.
        self._arguments = self.roles.keywords
        for use in ("task", "input"):
            for name, value in task.used_by(use, parameters).items():
                if name not in self._given_psfs:
                    self._arguments[name] = self._for_this_image(name, value)
        # Alpha follows grey or RGB. It is not restored, and `image_of` puts it back.
        has_alpha = image.axes[-1] == "S" and image.data.shape[-1] in (2, 4)
        all_pixels = [slice(None)] * (len(image.axes) - 1)
        self.pixels = window(image.data, [*all_pixels, slice(-1 if has_alpha else None)])
        self._alpha = window(image.data, [*all_pixels, slice(-1, None)]) if has_alpha else None

    def _for_this_image(self, name: str, value: Any) -> Any:
        """Return a parameter's value as the task takes it for this image.

        An `Image` becomes its grey pixels. A list with an entry for each channel of the source is
        cut to this image's channels: to one bare entry, if it has no axis of channels.
        """
        if isinstance(value, Image):
            return value.grey().data
        parameter = self.task.parameters.get(name)
        if not (parameter and parameter.per_channel and isinstance(value, list | tuple)):
            return value
        axis = self.roles.separate
        count = 1 if axis is None else self.image.data.shape[axis]
        first, total = self.image.channel or (0, count)
        if len(value) != total:
            template = (
                "{name:keyword} has {entries} entries, but the image has {channels}; give one for "
                "each, or one for all."
            )
            channels = counted(total, "channel")
            raise InputError(Message(template, name=name, entries=len(value), channels=channels))
        return value[first] if axis is None else list(value[first : first + count])

    # Its settings and inputs

    @property
    def uses_optics(self) -> bool:
        """Whether its PSF is a microscope's, for which a typed voxel size is in µm."""
        return any(map(is_optics, [*self._given_psfs.values(), self._psf_options.get("optics")]))

    @property
    def findings(self) -> list[Finding]:
        return self._psf_findings

    def psfs(self, name: str = "psf") -> list[psfs.Psf]:
        """Return the PSF as it was given: one for all channels, or one for each."""
        given = self._given_psfs[name]
        of_source = psfs.for_channels(given, self.image, self.roles, **self._psf_options)
        if len(of_source) == 1:
            return of_source
        of_image = self._for_this_image(name, of_source)  # it may have only some of the channels
        return of_image if isinstance(of_image, list) else [of_image]

    def plain_settings(self) -> ChannelSettings[Any]:
        """Return the settings without the PSF and the masks, which take time to make."""
        overlays = self.task.inputs_of_kind("overlay")
        arguments = {name: value for name, value in self._arguments.items() if name not in overlays}
        return self.task.settings_for(self.pixels.shape, arguments)

    def settings(self, **overlays: Array) -> ChannelSettings[Any]:
        """Return the settings with their PSFs made, and keep what that finds as `findings`.

        Masks, guides and regions stay unread. Any `overlays` take the place of those so named.
        """
        arguments = self._arguments | overlays
        for name, asked in self._given_psfs.items():
            if isinstance(asked, str):  # the task finds it
                arguments[name] = asked
                continue
            given = self.psfs(name)
            distinct = {str(finding): finding for psf in given for finding in psf.findings}
            self._psf_findings = list(distinct.values())
            kernels = [
                measured.prepared(psf.values, psf.sizes, clean_it=psf.to_clean) for psf in given
            ]
            arguments[name] = kernels if len(kernels) > 1 else kernels[0]
        return self.task.settings_for(self.pixels.shape, arguments).changed(fellows=self.fellows)

    def read(self) -> tuple[Array, ChannelSettings[Any]]:
        """Read the pixels and masks, and make the PSFs. Refuse a lazy image that will not fit."""
        if not isinstance(self.pixels, np.ndarray):
            size = np.prod(self.pixels.shape, dtype=float) * self.pixels.dtype.itemsize
            checks.memory("The image", size, "Choose one slice or a coarser level, or tiles.")
        settings = self.settings(**self._read_overlays())
        pixels = np.asanyarray(self.pixels[...])
        return pixels, self.task.prepared(pixels, settings, Window())

    def _read_overlays(self) -> dict[str, Array]:
        """Return the masks, guides and regions that are given as arrays, in the image's shape."""
        overlays = {}
        for name in self.task.inputs_of_kind("overlay"):
            if not isinstance(self._arguments.get(name), str | None):
                overlay = np.asarray(checks.lazy_array(name, self._arguments[name])[...])
                overlays[name] = self._broadcast(name, overlay, self.pixels.shape)
        return overlays

    def _broadcast(self, name: str, overlay: Array, shape: Shape) -> Array:
        """Return an overlay in the image's shape. It may lack colour, channels or batch axes."""
        letters = self.roles.letters
        axes = range(len(shape))
        # Each layout lists the image's axes that an overlay may have. The first that fits is taken.
        layouts = [
            [axis for axis in axes if letters[axis] not in lacking]
            for lacking in ("", "S", "C", "SC")
        ]
        layouts += [list(self.roles.volume), list(self.roles.space)]
        shapes = [tuple(shape[axis] for axis in layout) for layout in layouts]
        present = layouts[shapes.index(checks.shape(name, overlay.shape, shapes, "image"))]
        absent = [axis for axis in axes if axis not in present]
        return np.broadcast_to(np.expand_dims(overlay, absent), shape)

    # Running it

    def choose(self) -> Choice[ChannelSettings[Any]]:
        return sampling.choose(self.task, self.pixels, self.settings())

    def _for_the_caller(self, result: Result) -> Result:
        """Add what was found of the PSF, and drop what the file rules out.

        One typed weight stays one number for all channels.
        """
        weight = self._arguments.get("weight", self.task.parameters["weight"].default)
        typed_once = np.ndim(weight) == 0 and weight != "auto" and not self._asked_to_separate
        if typed_once and np.all(np.equal(result.weight, weight)):
            result = replace(result, weight=float(weight))
        found = [*self.findings, *result.findings]
        if is_of_a_microscope(self.image):
            found = [x for x in found if not findings.RICIAN_BACKGROUND.among([x])]
        return result.with_findings(found)

    def tiled(self, tile: Tile = "auto", budget: float | None = None) -> StepOutput:
        """Return the result as a lazy image, with the settings that every tile will use.

        An automatic tile takes about `budget` bytes to solve. Warnings on the PSF are issued here,
        as there is no `Result` to carry them.
        """
        from napari_tv.core.tiling.tiled import TileRequest, plan_for

        request = TileRequest(tile, keeps_tol="tol" in self._arguments, budget=budget)
        with forecast.portion(0):  # planning does not count towards the time left
            plans = plan_for(self.task, self.pixels, self.settings(), request)
        for finding in self.findings:
            if finding.level == "warning":
                warn(InputWarning(finding))
        image = self.image_of(plans.graph())

        def uncertainty() -> Image:
            return self.image_of_uncertainty(plans.for_uncertainty().graph())

        return StepOutput(image, self._passed_on(image), plans.settings, None, uncertainty)

    def output(
        self,
        *,
        tile: int | str | None = None,
        keeps_phase: bool = False,
        callback: Callback | None = None,
    ) -> StepOutput:
        """Solve the image now, or with a `tile` return it lazily. `keeps_phase` plays no part."""
        if self.image.axes.find("C") in self.roles.space:
            warn(InputWarning("Its header says channels, but the settings smooth across them."))
        if tile is not None:
            return self.tiled(tile)
        _, settings, result = self.run(callback)
        image = self.image_of(result.data)

        def uncertainty() -> Image:
            return self.image_of_uncertainty(self.uncertainty(settings).data)

        return StepOutput(image, self._passed_on(image), settings, result, uncertainty)

    def _passed_on(self, result: Image) -> Image:
        """Return a result as the next step of a chain takes it: with its axes as decided.

        A typed pixel size is passed on too. If any axis is unnamed, the letters stay as they are.
        """
        letters = result.axes if "Q" in result.axes else self._letters
        # With optics, `image_of` has already put the typed size in.
        has_its_spacing = self.uses_optics or not self.roles.is_resized(self.image)
        sides = result.spacing if has_its_spacing else self.roles.sides[: len(result.spacing)]
        return replace(result, axes=letters, spacing=sides)

    # Memory

    def priors(self) -> list[Prior]:
        """Return each channel's frames with their most demanding model."""
        settings = self.plain_settings()
        return list(map(self.task.prior, settings.channels_of(self.pixels), settings.each))

    def output_bytes(self) -> float:
        """Return the size of the result."""
        return sum(prior.frames.output_bytes for prior in self.priors())

    def memory(self, *, in_tiles: bool = False) -> float:
        """Return about how many bytes a run takes: for results, the solver, and the error map.

        All channels' results are held at once, but only the most demanding solve counts.
        """
        priors = self.priors()
        held = [prior.memory(copies=0) for prior in priors]
        solving = max(
            prior.memory(self.task.copies(prior)) - bytes_held
            for prior, bytes_held in zip(priors, held, strict=True)
        )
        error_map = 2 * sum(prior.frames.output_bytes for prior in priors)
        whole = sum(held) + solving + error_map
        return min(whole, _TILE_MEMORY * threads.cores()) if in_tiles else whole

    # What goes with a result

    def image_of(self, data: Any) -> Image:
        """Return restored pixels with all that the input says of itself, and with its alpha."""
        axes = self.image.axes
        if self.roles.letters.count("C") == 1:  # what was taken for channels must not become z
            pairs = zip(axes, self.roles.letters, strict=True)
            axes = "".join(
                "C" if (stated, role) == ("Q", "C") else stated for stated, role in pairs
            )
        image = self.roles.in_microns(self.image) if self.uses_optics else self.image
        return self.marked(replace(image, data=self._with_alpha(data), axes=axes, levels=()))

    def image_of_uncertainty(self, data: Any) -> Image:
        """Return a result's uncertainty as an image like it, but for alpha and display ranges."""
        like = self.image_of(data)
        channels = tuple(channel._replace(limits=None) for channel in like.channels)
        return replace(like, data=data, channels=channels)

    def marked(self, result: Image) -> Image:
        """Return a result marked as deconvolved, if the task undoes a PSF."""
        return result.as_deconvolved("The image's history") if self._given_psfs else result

    def _with_alpha(self, data: Any) -> Any:
        """Return restored pixels with the input's alpha channel, if it has one; lazy stays lazy."""
        if self._alpha is None:
            return data
        if isinstance(data, np.ndarray):
            return np.concatenate([data, np.asarray(self._alpha[...], data.dtype)], axis=-1)
        import dask.array as da

        alpha = da.asarray(self._alpha).astype(data.dtype).rechunk((*data.chunks[:-1], 1))
        return da.concatenate([data, alpha], axis=-1).rechunk({-1: -1})

    def error(self, restored: Restored, reference: Array | None = None) -> Array:
        """Return the result minus a reference, or else what it does not explain of the input.

        Masked pixels are NaN.
        """
        pixels, settings, result = restored
        if reference is not None:
            error = self.comparable(result.data, reference, settings) - reference
        elif result.misfit is not None:
            error = result.misfit
        else:
            inputs = settings.channels_of(pixels)
            outputs = settings.channels_of(result.data)
            residuals = list(map(self.task.residual, inputs, settings.each, outputs))
            separation = settings.separation
            error = residuals[0] if separation is None else np.ma.stack(residuals, separation.axis)
        return np.ma.filled(error, np.nan).astype(result.data.dtype, copy=False)

    def comparable(self, values: Array, reference: Array, settings: ChannelSettings[Any]) -> Array:
        """Return an input or a result in the form in which it is scored against a reference."""
        return self.task.comparable(values, reference, settings.each[0])

    def local_noise(self, restored: Restored) -> LocalNoise:
        """Return the noise of each channel: as the run measured it, or else measured now."""
        marked = self._read_overlays().get("noise_region")
        return LocalNoise.of(restored.source, restored.settings, marked)

    def noise_levels(self, result: Result | None) -> list[float]:
        """Return the noise of each channel. If the run had no need of it, measure a sample."""
        if levels := super().noise_levels(result):
            return levels
        # Whatever the task is, the sample is cut as for denoising each frame by itself.
        settings = DENOISE.settings_for(self.pixels.shape, self.roles.keywords | {"time_weight": 0})
        for pixels, channel in zip(settings.channels_of(self.pixels), settings.each, strict=True):
            sample = sampling.Sample.of(DENOISE, pixels, channel)
            frames = DENOISE.prior(sample.image, sample.adapted(channel)).frames
            levels.append(appraise(frames).noise.level)
        return levels
