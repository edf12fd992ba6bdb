import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

from napari_tv.core.arrays.lazy import window
from napari_tv.io import images
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles

STACK = np.zeros((5, 8, 8), np.uint8)


def spacing_of(path):
    image = images.read_image(path)
    return pytest.approx(Roles.of(image, {}).keywords["spacing"]), image.unit


@pytest.mark.parametrize(
    ("notes", "spacing", "unit"),
    [
        ({"unit": "micron"}, [1, 0.1, 0.1], "µm"),
        ({"unit": "nm", "zunit": "um", "spacing": 0.002}, [2, 0.1, 0.1], "nm"),
        ({"unit": "\\u00C5", "zunit": "nm", "spacing": 0.5}, [5, 0.1, 0.1], "Å"),
        ({"unit": "inch", "zunit": "mm", "spacing": 25.4}, [1, 0.1, 0.1], "inch"),
    ],
)
def test_imagejs_units(tmp_path, notes, spacing, unit):
    path = tmp_path / "a.tif"
    tifffile.imwrite(
        path, STACK, imagej=True, resolution=(10, 10), metadata={"axes": "ZYX", **notes}
    )
    assert spacing_of(path) == (spacing, unit)
    images.write_image(tmp_path / "b.ome.tif", images.read_image(path))
    assert spacing_of(tmp_path / "b.ome.tif") == (spacing, unit)


def test_the_type_of_an_ome_zarr_axis_decides(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=2)
    group.create_array("0", data=np.zeros((6, 3, 8, 8)))
    space = {"depth": "micrometer", "row": "nanometer", "col": "nanometer"}
    axes = [{"name": "stain", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": unit} for name, unit in space.items()]
    scale = [{"type": "scale", "scale": [1, 0.3, 100, 100]}]
    datasets = [{"path": "0", "coordinateTransformations": scale}]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    assert images.read_image(tmp_path / "a.zarr").axes == "CZYX"
    assert spacing_of(tmp_path / "a.zarr") == ([300, 100, 100], "nm")


@pytest.mark.parametrize(
    ("shape", "given", "letters"),
    [
        ((3, 4), {}, "YX"),
        ((9, 32, 32), {}, "ZYX"),
        ((3, 32, 32), {}, "CYX"),
        ((32, 32, 4), {}, "YXC"),
        ((20, 2, 32, 32), {}, "ZCYX"),
        ((20, 1, 32, 32), {}, "ZTYX"),
        ((7, 20, 32, 32), {}, "TZYX"),
        ((3, 20, 2, 32, 32), {}, "TZCYX"),
        ((3, 32, 32), {"batch_axes": []}, "ZYX"),
        ((9, 32, 32), {"separate_axis": 0}, "CYX"),
        ((9, 32, 32, 8), {"channel_axis": -1}, "ZYXS"),
        ((9, 32, 32), {"axes": "tyx"}, "TYX"),
    ],
)
def test_the_guess_is_cautious_and_can_be_overruled(shape, given, letters):
    assert Roles.of(Image.of(np.zeros(shape)), given).letters == letters


SIDE = st.one_of(st.integers(0, 4), st.builds(slice, st.integers(0, 2), st.integers(3, 5)))


@given(st.tuples(SIDE, SIDE))
def test_a_window_reads_what_slicing_would(index):
    values = np.arange(150).reshape(5, 5, 6)
    part = window(zarr.array(values), index)
    assert part.shape == values[index].shape
    np.testing.assert_array_equal(part[...], values[index])
    np.testing.assert_array_equal(part[1:], values[index][1:])
