"""Files as ``xarray.DataArray``, for scripts and notebooks."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.labels import is_labelled
from napari_tv.core.arrays.lazy import is_in_memory, portable
from napari_tv.core.errors import InputError
from napari_tv.core.result import Result
from napari_tv.io import cfl, formats, images, rounding
from napari_tv.io.ondisk import OnDisk
from napari_tv.io.progress import progress_bar
from napari_tv.io.safety import PathLike, reading
from napari_tv.pipeline import xarrays
from napari_tv.pipeline.image import Image, Scenes

if TYPE_CHECKING:
    import xarray

_LARGE = 2**28  # bytes; a larger image stays on disk, if its format allows
_CHUNK = 2**25  # bytes, about, in a chunk of its dask array


def read_image(path: PathLike, scene: int | str = 0) -> "xarray.DataArray":
    """Read an image with its axes, voxel size and optics.

    Parameters
    ----------
    path
        A file in any format that the command reads, or a folder of DICOM or OME-Zarr.
    scene
        Which of several images: its number from 0, or its name.

    Returns
    -------
    xarray.DataArray
        Its axes are among ``t``, ``c``, ``z``, ``y``, ``x`` and ``rgb``; one that the file does
        not name is ``axis_0`` or the like. Coordinates are positions and times with their
        ``units``, and the channels' names. ``attrs["optics"]`` is what the file says of the
        microscope, and ``attrs["scenes"]`` lists its images if it has several. A large file is not
        read yet, and gives a dask array.
    """
    path = Path(path).expanduser().absolute()
    scenes = images.read_scenes(path)
    image = scene_of(path, scenes, scene)
    data, on_disk = image.data, None
    if is_large(image):
        direct = portable(image.data)
        data = _in_chunks(direct)
        on_disk = (data.name, direct)
    array = xarrays.labels_of(image, image.data.dtype, on_disk=on_disk).on(data)
    array.name = array.name or path.name
    if len(scenes) > 1:
        array.attrs["scenes"] = titles_of(scenes)
    return array


def _in_chunks(pixels: Any) -> Any:
    """Return lazy pixels as a dask array, whose chunks hold whole ones of a zarr array's."""
    import dask.array as da

    if isinstance(pixels, da.Array):
        return pixels
    shape, dtype = pixels.shape, pixels.dtype
    by_planes = (1,) * (len(shape) - 2) + shape[-2:]
    stored_chunks = getattr(pixels, "chunks", by_planes)
    chunks = da.core.normalize_chunks("auto", shape, _CHUNK, dtype, stored_chunks)
    on_disk = OnDisk(shape, dtype, pixels.__getitem__)
    empty = np.empty((0,) * len(shape), dtype)
    return da.from_array(on_disk, chunks, name=False, fancy=False, meta=empty)


def titles_of(scenes: Scenes) -> list[str]:
    """Return the name of each of a file's images, or else its number."""
    return [getattr(scene, "title", "") or key for key, scene in scenes.items()]


def scene_of(path: Path, scenes: Scenes, scene: int | str) -> Image:
    """Read one of a file's images, by its number or its name. A large one stays on disk."""
    titles = titles_of(scenes)
    if isinstance(scene, str):
        number = titles.index(checks.choice("scene", scene, titles))
    else:
        number = int(checks.choice("scene", str(scene), list(map(str, range(len(titles))))))
    image = list(scenes.values())[number]()
    image = replace(image, format_metadata=image.format_metadata | {"read from": path})
    if is_large(image) or is_in_memory(image.data):
        return image
    with reading(path):
        return replace(image, data=np.array(image.data[...]), levels=())


def is_large(image: Image) -> bool:
    """Whether an image is lazy, and so large that it should stay so."""
    data = image.data
    return (
        not is_in_memory(data) and np.prod(data.shape, dtype=float) * data.dtype.itemsize > _LARGE
    )


def write_image(
    path: PathLike, image: Any, *, keep_type: bool = False, progress: bool = False
) -> None:
    """Write an image with its axes, voxel size, channels and optics, as the command would.

    An existing file is replaced only when the new one is whole, and never if the image came from
    it. A lazy image is computed and written block by block if the format is TIFF, OME-Zarr, MRC or
    ``.npy``. What the format cannot hold is named in an `InputWarning`.

    Parameters
    ----------
    path
        Its ending chooses the format, such as ``.ome.tif``, ``.ome.zarr`` or ``.nii.gz``.
    image
        A DataArray, such as `Result.to_xarray` gives; or a `Result`, or a plain array. Of an MRI
        reconstruction, ``.npy`` and ``.cfl`` take the complex values, and others the magnitude.
    keep_type
        Write the type that the input had, rounded and clipped, in the place of floats.
    progress
        Show a progress bar.
    """
    path = Path(path).expanduser()
    array = image.to_xarray() if isinstance(image, Result) else image
    described = xarrays.image_of(array)
    input_type = described.data.dtype
    if is_labelled(array):
        input_type = xarrays.input_type_of(array)
        described = replace(described, data=array.data)  # of a large file, its dask array
    origin = described.format_metadata.get("read from")
    if origin and origin.exists() and path.exists() and path.samefile(origin):
        raise InputError(f"{path} is the file that the image came from; choose another name.")
    described = formats.without_trifles(described, path)
    if input_type is not None:
        described = rounding.as_stored(described, path, input_type, keep_type=keep_type)
    elif described.data.dtype.kind == "c" and not formats.keeps_phase(path):
        described = replace(described, data=np.abs(described.data))
    with progress_bar() if progress else nullcontext():
        if formats.ending_of(path) == ".cfl":
            cfl.write_image(path, described)
        else:
            images.write_image(path, described)
