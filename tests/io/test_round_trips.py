"""For any axes, type, spacing and unit, a run at weight 0 changes nothing."""

import itertools
import tempfile
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import ome_zarr_models
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

import napari_tv as tv
from napari_tv.batch.folder import Batch

METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "Å": 1e-10, "um": 1e-6, "micron": 1e-6}
METRES |= {"nanometer": 1e-9, "micrometer": 1e-6, "millimeter": 1e-3, "angstrom": 1e-10}
METRES["\\u00C5"] = 1e-10
SIZES = {"T": 2, "Z": 3, "C": 5, "Y": 6, "X": 7}


def from_tiff(path):
    with tifffile.TiffFile(path) as file:
        data, axes = file.asarray(), file.series[0].axes
        if file.is_ome:
            pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
            size = "PhysicalSize{}".format
            sides = {
                a: pixels[size(a)] * METRES[pixels[size(a + "Unit")]]
                for a in set(axes) & set("ZYX")
            }
            return data, axes, sides | {"T": pixels.get("TimeIncrement")}
        notes, (x, y) = file.imagej_metadata, file.pages.first.resolution
    sides = {"Z": notes.get("spacing", 1), "Y": 1 / y, "X": 1 / x}
    return (
        data,
        axes,
        {a: n * METRES[notes["unit"]] for a, n in sides.items()} | {"T": notes.get("finterval")},
    )


def from_zarr(path):
    group = zarr.open_group(path, mode="r")
    found = ome_zarr_models.open_ome_zarr(group).attributes.multiscales[0]
    pairs = list(zip(found.axes, found.datasets[0].coordinateTransformations[0].scale, strict=True))
    sides = {axis.name.upper(): size * METRES.get(axis.unit, 1) for axis, size in pairs}
    return group["0"][...], "".join(sides), sides


def from_nifti(path):
    file = nibabel.load(path)
    unit, zooms = METRES[file.header.get_xyzt_units()[0]], file.header.get_zooms()
    sides = {a: n * (unit if a in "XYZ" else 1) for a, n in zip("XYZTC", zooms, strict=False)}
    data = np.asarray(file.dataobj)
    return (
        data.squeeze(),
        "".join(a for a, n in zip(sides, data.shape, strict=True) if n > 1),
        sides,
    )


def from_mrc(path):
    with mrcfile.open(path) as file:
        axes = "TYX" if file.is_image_stack() else "TZYX"[-file.data.ndim :]
        return file.data.copy(), axes, {a: 1e-10 * file.voxel_size[a.lower()] for a in "ZYX"}


READERS = {
    ".tif": from_tiff,
    ".ome.tif": from_tiff,
    ".ome.zarr": from_zarr,
    ".nii": from_nifti,
    ".mrc": from_mrc,
}


@pytest.mark.parametrize("ending", READERS)
@given(
    leading=st.permutations("TZC").flatmap(lambda x: st.integers(0, 3).map(lambda n: x[:n])),
    dtype=st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"]),
    sides=st.tuples(*[st.floats(0.05, 50)] * 4),
    unit=st.sampled_from(["nm", "µm", "mm", "Å"]),
)
def test_pixels_and_metadata_come_back(ending, leading, dtype, sides, unit):
    axes, given = "".join(leading) + "YX", dict(zip("TZYX", sides, strict=True))
    top = min(np.iinfo(dtype).max if dtype[0] != "f" else 1e3, 2**24)
    data = (np.random.default_rng(0).random([SIZES[x] for x in axes]) * top).astype(dtype)
    notes = {"axes": axes, "TimeIncrement": given["T"]}
    for axis in "ZYX":
        notes |= {f"PhysicalSize{axis}": given[axis], f"PhysicalSize{axis}Unit": unit}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("a.ome.tif", f"b{ending}", f"c{ending}")]
        tifffile.imwrite(paths[0], data, metadata=notes, photometric="minisblack")
        for source, target in itertools.pairwise(paths):
            batch = Batch.of(
                tv.io.Recipe("denoise", {"weight": 0}), [source], target, keep_type=True
            )
            (report,) = batch.run(lambda _: None)
            if ending == ".mrc" and axes not in ("YX", "ZYX", "TYX", "TZYX"):
                assert "cannot hold" in str(report.notes[0])
                return
            assert report.state == "done", report
            found, order, sizes = READERS[ending](target)
            exact = not (ending == ".mrc" and dtype == "f8")
            expected = data.transpose([axes.index(x) for x in order])
            np.testing.assert_array_equal(found, expected if exact else expected.astype("f4"))
            assert found.dtype == dtype or ending == ".mrc"
            for axis in set(axes) - set("C" + "T" * (ending == ".mrc")):
                metres = given[axis] * (1 if axis == "T" else METRES[unit])
                assert sizes[axis] == pytest.approx(metres, rel=1e-5, abs=0)
            if source == paths[0]:
                assert ("frame interval" in "".join(map(str, report.notes))) == (
                    ending == ".mrc" and "T" in axes
                )
