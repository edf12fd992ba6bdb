"""Denoising, deblurring or inpainting an image."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use, so that a widget opens without them

import napari_tv as tv
from napari_tv.core import checks
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.frames import is_known
from napari_tv.core.holes import masks
from napari_tv.core.lazy import window
from napari_tv.core.psf import measured
from napari_tv.core.regularisers import DEBLURRING_MODELS
from napari_tv.core.result import Result
from napari_tv.core.separate import COMPANIONS
from napari_tv.core.tiling import sampling
from napari_tv.core.types import Array
from napari_tv.pipeline import psfs, roles
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.parameters import PARAMETERS
from napari_tv.pipeline.roles import Roles


class Restored(NamedTuple):
    """The pixels that went into the core, its keywords, and what came out."""

    pixels: Array
    keywords: dict[str, Any]
    result: Result


def is_planar(task: str, parameters: Mapping[str, Any]) -> bool:
    """Check the model, and return whether it works on planes."""
    declared = PARAMETERS[task]["model"]
    names = parameters.get("model", declared.default)
    names = names if isinstance(names, list | tuple) else [names]
    checked = [checks.choice("model", name, sorted(declared.choices)) for name in names]
    return any(name != "auto" and DEBLURRING_MODELS[name].planar for name in checked)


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
        self, image: Image, task: str, parameters: Mapping[str, Any], decided: Roles | None = None
    ) -> None:
        self.image, self.task = image, task
        decided = decided or Roles.of(image, parameters, planar=is_planar(task, parameters))
        self.roles = decided.within(image.data.shape)
        self._asked_to_separate = None not in (parameters.get("separate_axis"), self.roles.separate)
        self._psf, self._clean = parameters.get("psf"), parameters.get("clean_psf", False)
        self._beads, self._notes = parameters.get("beads", False), list[str]()
        taken = (*roles.KEYWORDS, *(("psf", "clean_psf", "beads") if task == "deblur" else ()))
        self.parameters = self.roles.keywords | {
            name: self._own(name, value) for name, value in parameters.items() if name not in taken
        }
        has_alpha = image.axes[-1] == "S" and image.data.shape[-1] in (2, 4)
        others = [slice(None)] * (len(image.axes) - 1)
        self._colours = window(image.data, [*others, slice(-1 if has_alpha else None)])
        self._alpha = window(image.data, [*others, slice(-1, None)]) if has_alpha else None

    def _own(self, name: str, value: Any) -> Any:
        """Return a value; of a list for all channels, the part for those of this image."""
        declared = PARAMETERS[self.task].get(name)
        if isinstance(value, Image):
            return value.grey().data
        if not (declared and declared.per_channel and isinstance(value, list | tuple)):
            return value
        axis = self.roles.separate
        count = 1 if axis is None else self.image.data.shape[axis]
        first, total = self.image.channel or (0, count)
        if len(value) != total:
            raise InputError(
                f"{name} has {len(value)} entries, but the image has {total} "
                f"channel{'s' * (total > 1)}; give one for each, or one for all."
            )
        return value[first] if axis is None else list(value[first : first + count])

    def psfs(self) -> list[psfs.Psf]:
        """Return the PSF as it was given: one for all channels, or one for each."""
        found = psfs.for_channels(self._psf, self.image, self.roles, beads=self._beads)
        own = found if len(found) == 1 else self._own("psf", found)
        return own if isinstance(own, list) else [own]

    def keywords(self) -> dict[str, Any]:
        """Return the keywords for `tv.tiled`. Masks and the like are still unread."""
        if self.task != "deblur":
            return dict(self.parameters)
        clean = self._clean and not isinstance(self._psf, Mapping)
        found = self.psfs()
        self._notes = [note for psf in found for note in psf.notes]
        each = [measured.prepared(x.values, x.sizes, clean_it=clean or self._beads) for x in found]
        return self.parameters | {"psf": each if len(each) > 1 else each[0]}

    def read(self) -> tuple[Array, dict[str, Any]]:
        """Return the pixels without alpha, and the keywords for the core."""
        keywords, colours = self.keywords(), self._colours
        if not isinstance(colours, np.ndarray):
            size = np.prod(colours.shape, dtype=float) * colours.dtype.itemsize
            checks.memory("The image", size, "Choose one slice or a coarser level, or tiles.")
        pixels = np.asanyarray(colours[...])
        for name in keywords.keys() & COMPANIONS:
            if hasattr(keywords[name], "shape"):
                keywords[name] = np.asarray(keywords[name][...])
        if self.task == "inpaint":
            keywords["mask"] = self._mask(pixels, keywords.get("mask"), keywords.pop("grow", 0))
        return pixels, keywords

    def _mask(self, pixels: Array, given: Any, grow: int) -> Array:
        given = "nan" if given is None else given
        mask = masks.found_in(pixels, given) if isinstance(given, str) else np.asarray(given)
        if not mask.any() and is_known(pixels).all():
            warn(InputWarning("The mask is empty here, so nothing was filled in."))
        if mask.shape != pixels.shape:  # it may leave out colour, channels, or all but space
            letters, axes = self.roles.letters, range(pixels.ndim)
            options = [[a for a in axes if letters[a] not in out] for out in ("S", "C", "SC")]
            options += [list(self.roles.volume), list(self.roles.space)]
            shapes = [tuple(pixels.shape[axis] for axis in kept) for kept in options]
            kept = options[shapes.index(checks.shape("mask", mask.shape, shapes, "image"))]
            mask = np.expand_dims(mask, [axis for axis in axes if axis not in kept])
        return np.broadcast_to(masks.grown(mask, grow, self.roles.space), pixels.shape)

    def run(self, callback: Any = None) -> Restored:
        """Solve it whole."""
        pixels, keywords = self.read()
        result = getattr(tv, self.task)(pixels, **keywords, callback=callback)
        one_weight = (
            np.ndim(weight := keywords.get("weight", 0 if self.task == "inpaint" else "auto")) == 0
        )
        if (
            one_weight
            and weight != "auto"
            and np.all(np.equal(result.weight, weight))
            and not self._asked_to_separate
        ):
            result = replace(result, weight=float(weight))
        return Restored(pixels, keywords, replace(result, notes=(*self._notes, *result.notes)))

    def trial(self) -> Result:
        """Return a result that holds the automatic parameters, at little cost."""
        keywords = self.keywords()
        for name in keywords.keys() & COMPANIONS:
            keywords[name] = None if keywords[name] is None else keywords[name][...]
        return sampling.trial(self.task, self._colours, keywords)

    def tiled(self, tile: Any = "auto", **budget: float) -> tuple[Image, dict[str, Any]]:
        """Return the result as a lazy image, and the parameters that every tile will use."""
        from napari_tv.core.tiling.tiled import plan_for

        plan = plan_for(self.task, self._colours, self.keywords(), tile, **budget)
        used = {k: v for k, v in plan.parameters.items() if k != "psf"}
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
        return replace(self.image, data=restored, axes=axes, levels=())

    def error(self, restored: Restored, reference: Array | None = None) -> Array:
        """Return the result minus a reference, or else what it does not explain of the input."""
        pixels, keywords, result = restored
        if reference is not None:
            error = result.data - reference
        elif result.misfit is not None:
            error = result.misfit
        elif self.task != "deblur":
            error = pixels - result.data
        elif isinstance(keywords["psf"], list):
            axis = keywords["separate_axis"]
            channels = np.split(result.data, len(keywords["psf"]), axis)
            pairs = zip(channels, keywords["psf"], strict=True)
            error = pixels - np.concatenate([self._blurred(*pair) for pair in pairs], axis)
        else:
            error = pixels - self._blurred(result.data, keywords["psf"])
        return np.ma.filled(error, np.nan).astype(result.data.dtype, copy=False)

    def _blurred(self, sharp: Array, psf: Array) -> Array:
        axes, known = self.roles.space[-psf.ndim :], np.isfinite(sharp)
        psf = np.expand_dims(psf / psf.sum(), [a for a in range(sharp.ndim) if a not in axes])
        sharp = np.where(known, sharp, np.mean(sharp, where=known) if known.any() else 0)
        mode: Any = "wrap" if self.parameters.get("boundary") == "periodic" else "edge"
        sharp = np.pad(sharp, [(k - 1 - k // 2, k // 2) for k in psf.shape], mode)
        blurred = scipy.signal.fftconvolve(sharp, psf.astype(sharp.dtype), "valid", axes)
        return np.where(known, blurred, np.nan)
