"""A recipe on one file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import napari_tv as tv
from napari_tv.core import checks
from napari_tv.core.blur import measured, shapes
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes
from napari_tv.core.holes import masks
from napari_tv.core.mri import simulation
from napari_tv.core.regularisers import RECONSTRUCTION_MODELS
from napari_tv.core.tiling.settle import numbers_of
from napari_tv.core.types import Array
from napari_tv.io import images, kspace
from napari_tv.io.recipes import Recipe, is_input, write_recipe
from napari_tv.io.records import Image, KSpace

_VIEWER_ONLY = ("scope", "level", "reference")


@dataclass(frozen=True)
class Item:
    """One file's work.

    Attributes
    ----------
    keep_type
        Write the input's own type, instead of floats. PNG always does.
    identity
        The same for the same input and settings, so that a run can go on where it stopped.
    """

    recipe: Recipe
    source: Path
    target: Path
    keep_type: bool = False
    tile: int | str = "auto"
    identity: str = ""

    @property
    def recipe_path(self) -> Path:
        """Where the settings that were used are written."""
        return self.target.with_name(f"{self.target.name}.recipe.json")

    @property
    def is_tiled(self) -> bool:
        """Whether it goes to OME-Zarr, and so tile by tile."""
        return images.FORMATS.get(images.ending_of(self.target)) == "omezarr"


def process(
    item: Item, progress: Callable[[int, int], None] = lambda *_: None, client: Any = None
) -> None:
    """Read, solve, and write the result with its recipe."""
    given = {
        k: v for k, v in item.recipe.parameters.items() if k not in _VIEWER_ONLY and v is not None
    }
    solve = _reconstructed if item.recipe.task == "reconstruct" else _restored
    image, numbers = solve(item, given)
    write_recipe(item.recipe_path, Recipe(item.recipe.task, item.recipe.parameters | numbers))
    if item.is_tiled:
        from napari_tv.io import omezarr

        omezarr.write(item.target, image, item.identity, progress, client)
    elif item.target.suffix.lower() == ".cfl":
        tv.io.write_cfl(item.target, image.data)
    else:
        images.write_image(item.target, image)


def _input(name: str, value: Any) -> Any:
    """Return the array that a recipe's entry stands for; other values stay as they are."""
    if not is_input(value):
        return value
    if "values" in value:
        return value["values"]
    if "file" not in value:
        raise InputError(
            f"{name} is the layer {value['layer']!r}; save it, and give --{name} FILE."
        )
    image = images.read_image(Path(value["file"]))
    return image.data[..., :3].max(axis=-1) if "S" in image.axes else image.data


def _restored(item: Item, given: dict[str, Any]) -> tuple[Image, dict[str, Any]]:
    task, image = item.recipe.task, images.read_image(item.source)
    data, alpha = image.data, None
    if "S" in image.axes and data.shape[-1] in (2, 4):
        data, alpha = data[..., :-1], data[..., -1:]
    axes = _axes(image, given, planes=item.recipe.parameters.get("scope") == "slice")
    keywords = axes.parameters | {name: _input(name, value) for name, value in given.items()}
    if task == "deblur":
        keywords["psf"] = _psf(
            keywords, given.get("psf"), [data.shape[a] for a in axes.space], image
        )

    restored: Any
    if item.is_tiled:
        from napari_tv.core.tiling.tiled import plan_for

        plan = plan_for(task, data, keywords, item.tile)
        restored, used = plan.graph(), plan.parameters
    else:
        if task == "inpaint":
            keywords["mask"] = _mask(
                data, axes, keywords.get("mask", "nan"), keywords.pop("grow", 0)
            )
        result = getattr(tv, task)(data, **keywords)
        restored, used = result.data, result.parameters
    if alpha is not None:
        restored = np.concatenate([restored, alpha.astype(restored.dtype)], axis=-1)
        restored = restored.rechunk({-1: -1}) if item.is_tiled else restored
    out = replace(image, data=restored, levels=())
    integers = item.keep_type or item.target.suffix.lower() == ".png"
    return images.as_type(out, data.dtype) if integers else out, numbers_of(used)


def _axes(image: Image, given: dict[str, Any], *, planes: bool) -> Axes:
    """Return the axes' roles: as given, else with time and channels apart."""
    shape = image.data.shape
    channel = given.get("channel_axis", -1 if "S" in image.axes else None)
    others = [
        a for a in range(len(shape)) if a not in checks.axes("channel_axis", channel, len(shape))
    ]
    space = [axis for axis in others if image.axes[axis] in "ZYXQ"][-2 if planes else -3 :]
    batch = given.get("batch_axes", [axis for axis in others if axis not in space])
    axes = Axes.of(shape, None, channel, batch)
    return replace(axes, spacing=tuple((*image.spacing, 1.0)[axis] for axis in axes.space))


def _mask(data: Any, axes: Axes, mask: Any, grow: int) -> Array:
    mask = masks.found_in(np.asarray(data), mask) if isinstance(mask, str) else np.asarray(mask)
    kept = (
        axes.of_companion("mask", mask.shape, "image")
        if mask.shape != data.shape
        else range(mask.ndim)
    )
    return masks.grown(mask, grow, [kept.index(axis) for axis in axes.space])


def _psf(keywords: dict[str, Any], entry: Any, shape: list[int], image: Image) -> Any:
    psf, clean = keywords.get("psf"), keywords.pop("clean_psf", False)
    if psf is None:
        raise InputError("psf is missing; give --psf FILE, or --gaussian, --disc or --motion.")
    if isinstance(psf, dict):
        return shapes.make(psf, len(shape), keywords["spacing"])
    psf = measured.normalised(psf)
    while psf.ndim > len(shape):  # the plane through its peak
        psf = psf[np.unravel_index(psf.argmax(), psf.shape)[0]]
    sizes: dict[str, Any] = {"image_shape": shape[-psf.ndim :]}
    if (
        "file" in entry
        and (own := images.read_image(Path(entry["file"]))).units[-1] == image.units[-1] != ""
    ):
        sizes |= {
            "spacing": own.spacing[-psf.ndim :],
            "image_spacing": keywords["spacing"][-psf.ndim :],
        }
    return measured.prepared(psf, sizes, clean_it=clean)


def _reconstructed(item: Item, given: dict[str, Any]) -> tuple[Image, dict[str, Any]]:
    roles = {name: given.pop(name) for name in ("coil_axis", "batch_axes") if name in given}
    noise, source = given.pop("noise", 0), _input("mask", given.pop("mask", None))
    like = None
    if images.ending_of(item.source) in images.FORMATS and not kspace.is_kspace(item.source):
        like = images.read_image(item.source)
        if source is None or "S" in like.axes:
            raise InputError(
                "it is not k-space. To undersample a grey image, give --rate or --mask."
            )
        scan = KSpace(
            *simulation.of_image(np.asarray(like.data), (-2, -1), noise),
            None,
            tuple(range(len(like.axes) - 2)),
            like.spacing[-2:],
        )
    else:
        scan = kspace.read_kspace(item.source, **roles)
    scan = simulation.shifted(scan) if given.pop("shift", False) else scan
    coils = scan.data.ndim if scan.coil_axis is None else scan.coil_axis
    batch = [axis - (axis > coils) for axis in scan.batch_axes]
    space = [axis for axis in range(scan.mask.ndim) if axis not in batch]
    mask = (
        scan.mask
        if source is None
        else scan.mask & simulation.mask_for(source, scan.mask.shape, space[-2:])
    )
    planar = RECONSTRUCTION_MODELS[given.get("model", "tvdis")].planar
    result = tv.reconstruct(**simulation.arguments(scan, mask, planar=planar) | given)
    data = result.data
    if item.target.suffix.lower() not in (
        ".cfl",
        ".npy",
    ):  # the others hold real images, planes last
        data = (np.abs(data) if np.iscomplexobj(data) else data).transpose(*batch, *space)
    sizes = dict(zip("XYZ", reversed(scan.spacing or ()), strict=False))
    image = (
        replace(like, data=data, levels=())
        if like
        else Image.of(data, "", sizes, "mm" if sizes else "")
    )
    return image, numbers_of(result.parameters)
