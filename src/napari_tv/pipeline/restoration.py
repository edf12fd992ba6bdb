"""A task whose result lies on its image's own pixels."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.lazy import window
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.findings import Finding
from napari_tv.core.psf import measured
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.runtime import forecast
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.core.tasks.task import Task
from napari_tv.core.tasks.windows import Window
from napari_tv.core.tiling import sampling
from napari_tv.core.tiling.layout import Tile
from napari_tv.core.words import counted
from napari_tv.pipeline import psfs
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles


class Restored(NamedTuple):
    """The pixels that went into the core, its keywords, and what came out."""

    pixels: Array
    keywords: Keywords
    result: Result


class Restoration:
    """One task on one image. Making it reads no pixels.

    Parameters
    ----------
    parameters
        A recipe's, with an array or an `Image` for each of its inputs.
    decided
        The roles, if they were decided for a larger image of which this is a part.
    """

    def __init__(
        self, image: Image, task: Task, parameters: Keywords, decided: Roles | None = None
    ) -> None:
        self.image, self.task = image, task
        planar = any(model.planar for model in task.candidates(parameters))
        decided = decided or Roles.of(image, parameters, planar=planar)
        self._letters = decided.letters
        self.roles = decided.within(image.data.shape)
        self._asked_to_separate = None not in (parameters.get("separate_axis"), self.roles.separate)
        self._psfs = {name: parameters.get(name) for name in task.holding("psf")}
        self._psf_options, self._found = task.used_by("psf", parameters), list[Finding]()
        own = task.used_by("task", parameters) | task.used_by("input", parameters)
        self.parameters = self.roles.keywords | {
            name: self._own(name, x) for name, x in own.items() if name not in self._psfs
        }
        has_alpha = image.axes[-1] == "S" and image.data.shape[-1] in (2, 4)
        others = [slice(None)] * (len(image.axes) - 1)
        self._colours = window(image.data, [*others, slice(-1 if has_alpha else None)])
        self._alpha = window(image.data, [*others, slice(-1, None)]) if has_alpha else None

    def _own(self, name: str, value: Any) -> Any:
        """Return a value; of a list for all channels, the part for those of this image."""
        declared = self.task.parameters.get(name)
        if isinstance(value, Image):
            return value.grey().data
        if not (declared and declared.per_channel and isinstance(value, list | tuple)):
            return value
        axis = self.roles.separate
        count = 1 if axis is None else self.image.data.shape[axis]
        first, total = self.image.channel or (0, count)
        if len(value) != total:
            raise InputError(
                f"{name} has {len(value)} entries, but the image has {counted(total, 'channel')}; "
                "give one for each, or one for all."
            )
        return value[first] if axis is None else list(value[first : first + count])

    @property
    def uses_optics(self) -> bool:
        """Whether its PSF is a microscope's, for which a typed voxel size is in µm."""
        return any(map(is_optics, [*self._psfs.values(), self._psf_options.get("optics")]))

    def psfs(self, name: str = "psf") -> list[psfs.Psf]:
        """Return the PSF as it was given: one for all channels, or one for each."""
        found = psfs.for_channels(self._psfs[name], self.image, self.roles, **self._psf_options)
        own = found if len(found) == 1 else self._own(name, found)
        return own if isinstance(own, list) else [own]

    def keywords(self) -> Keywords:
        """Return the keywords for `tv.tiled`. Masks and the like are still unread."""
        keywords = dict(self.parameters)
        for name in self._psfs:
            found = self.psfs(name)
            self._found = list({str(x): x for psf in found for x in psf.findings}.values())
            each = [measured.prepared(x.values, x.sizes, clean_it=x.to_clean) for x in found]
            keywords[name] = each if len(each) > 1 else each[0]
        return keywords

    def read(self) -> tuple[Array, Keywords]:
        """Return the pixels without alpha, and the keywords for the task's function."""
        keywords, colours = self.keywords(), self._colours
        if not isinstance(colours, np.ndarray):
            size = np.prod(colours.shape, dtype=float) * colours.dtype.itemsize
            checks.memory("The image", size, "Choose one slice or a coarser level, or tiles.")
        pixels = np.asanyarray(colours[...])
        for name in self.task.holding("overlay"):
            if not isinstance(keywords.get(name), str | None):
                overlay = np.asarray(checks.lazy_array(name, keywords[name])[...])
                keywords[name] = self._spread(name, overlay, pixels.shape)
        return pixels, self.task.prepared(pixels, keywords, Window(self.roles.space))

    def _spread(self, name: str, overlay: Array, shape: tuple[int, ...]) -> Array:
        """Return an overlay in the image's shape. It may lack colour, channels or batch axes."""
        letters, axes = self.roles.letters, range(len(shape))
        options = [[a for a in axes if letters[a] not in out] for out in ("", "S", "C", "SC")]
        options += [list(self.roles.volume), list(self.roles.space)]
        shapes = [tuple(shape[axis] for axis in kept) for kept in options]
        kept = options[shapes.index(checks.shape(name, overlay.shape, shapes, "image"))]
        return np.broadcast_to(np.expand_dims(overlay, [a for a in axes if a not in kept]), shape)

    def run(self, callback: Callback | None = None) -> Restored:
        """Solve it whole."""
        pixels, keywords = self.read()
        result = self.task.run(pixels, **keywords, callback=callback)
        weight = keywords.get("weight", self.task.parameters["weight"].default)
        typed_once = np.ndim(weight) == 0 and weight != "auto" and not self._asked_to_separate
        if typed_once and np.all(np.equal(result.weight, weight)):
            result = replace(result, weight=float(weight))
        if self._found:
            result = result.with_findings([*self._found, *result.findings])
        return Restored(pixels, keywords, result)

    def trial(self) -> Result:
        """Return a result that holds the automatic parameters, at little cost."""
        return sampling.trial(self.task, self._colours, self.keywords())

    def noise_level(self) -> list[float]:
        """Return that of each channel, for runs that had no need to measure it."""
        return sampling.noise_level(
            DENOISE, self._colours, self.roles.keywords | {"time_weight": 0}
        )

    def passed_on(self, result: Image) -> Image:
        """Return a result as the next step of a chain takes it: with its axes as decided."""
        letters = result.axes if "Q" in result.axes else self._letters
        is_own = self.uses_optics or not self.roles.is_resized(self.image)
        sides = result.spacing if is_own else self.roles.sides[: len(result.spacing)]
        return replace(result, axes=letters, spacing=sides)

    def prior(self) -> Prior:
        """Return the frames of the result, and their model."""
        return self.task.prior(self._colours, self.parameters)

    def memory(self) -> float:
        """Return about how many bytes it takes to solve it whole, and to make its error map."""
        return self.task.memory(prior := self.prior()) + 2 * prior.frames.output_bytes

    def tiled(self, tile: Tile = "auto", **budget: float) -> tuple[Image, Keywords]:
        """Return the result as a lazy image, and the parameters that every tile will use."""
        from napari_tv.core.tiling.tiled import plan_for

        with forecast.portion(0):
            plan = plan_for(self.task, self._colours, self.keywords(), tile, "auto", **budget)
        for finding in (x for x in self._found if x.level == "warning"):
            warn(InputWarning(finding))
        used = {k: v for k, v in plan.parameters.items() if k not in self._psfs}
        return self.image_of(plan.graph()), used

    def image_of(self, restored: Any) -> Image:
        """Return restored pixels with all that the input says of itself, and with its alpha."""
        if self._alpha is not None and isinstance(restored, np.ndarray):
            alpha = np.asarray(self._alpha[...], restored.dtype)
            restored = np.concatenate([restored, alpha], axis=-1)
        elif self._alpha is not None:
            import dask.array as da

            alpha = (
                da.asarray(self._alpha).astype(restored.dtype).rechunk((*restored.chunks[:-1], 1))
            )
            restored = da.concatenate([restored, alpha], axis=-1).rechunk({-1: -1})
        # An axis that was taken for channels must not come back as z.
        guessed = "Q" in self.image.axes and self.roles.letters.count("C") == 1
        pairs = zip(self.image.axes, self.roles.letters, strict=True)
        axes = "".join("C" if guessed and (own, role) == ("Q", "C") else own for own, role in pairs)
        image = self.roles.in_microns(self.image) if self.uses_optics else self.image
        return replace(image, data=restored, axes=axes, levels=())

    def error(self, restored: Restored, reference: Array | None = None) -> Array:
        """Return the result minus a reference, or else what it does not explain of the input."""
        pixels, keywords, result = restored
        if reference is None:
            error = self.task.residual(pixels, keywords, result)
        else:
            error = result.data - reference
        return np.ma.filled(error, np.nan).astype(result.data.dtype, copy=False)
