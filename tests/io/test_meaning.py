"""What rarer files say of their pixels is kept, or named as left out."""

from pathlib import Path

import mrcfile
import numpy as np
import PIL.Image
import pytest
import tifffile

from tests import vendors

PLANE = np.random.default_rng(0).integers(0, 256, (20, 24), np.uint8)


def test_a_colour_czi(copy):
    vendors.czi(Path("a.czi"), [(np.full((24, 32, 3), (10, 100, 200), np.uint8), {})])
    copy("a.czi", "b.ome.tif")
    assert tifffile.imread("b.ome.tif")[0, 0].tolist() == [200, 100, 10]


def test_lab_colours(copy):
    red = np.full((20, 24, 3), (136, 80, 67), np.uint8)
    tifffile.imwrite("a.tif", red, photometric="cielab")
    copy("a.tif", "b.tif")
    np.testing.assert_allclose(tifffile.imread("b.tif")[0, 0], (255, 0, 0), atol=5)


def test_an_mrc_stack_keeps_its_extended_header(copy):
    with mrcfile.new("a.mrc", np.float32([PLANE] * 3)) as file:
        file.set_image_stack()
        file.set_extended_header(np.arange(64, dtype=np.uint8))
        file.header.exttyp, file.voxel_size, file.header.origin = b"SERI", (1, 2, 3), (5, 6, 7)
    copy("a.mrc", "b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert (file.header.exttyp, file.extended_header.tobytes()) == (b"SERI", bytes(range(64)))
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1, 2, 3), (5, 6, 7))


def test_imagej_s_calibration(copy):
    notes = {"cf": 0, "c0": -100, "c1": 2, "vunit": "HU"}
    tifffile.imwrite("a.tif", PLANE, imagej=True, metadata=notes)
    copy("a.tif", "b.tif", "--keep-type")
    with tifffile.TiffFile("b.tif") as file:
        assert notes.items() <= file.imagej_metadata.items()
    assert "intensity calibration" in copy("a.tif", "c.tif")[1]


@pytest.mark.parametrize(("count", "alpha"), [(2, 2), (4, 1), (4, 2)])
def test_the_kind_of_alpha(copy, count, alpha):
    kind = {"photometric": "rgb" if count > 2 else "minisblack", "planarconfig": "contig"}
    tifffile.imwrite("a.tif", np.dstack([PLANE] * count), extrasamples=[alpha], **kind)
    copy("a.tif", "b.tif", "--keep-type")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages.first.extrasamples == (alpha,)


@pytest.mark.parametrize("dtype", [np.uint32, np.int64])
def test_wide_integers(copy, dtype):
    tifffile.imwrite("a.tif", wide := PLANE.astype(dtype) + 2**31)
    copy("a.tif", "b.tif", "--keep-type")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), wide)


def test_what_a_png_loses_is_named(copy):
    first, *rest = (PIL.Image.fromarray(PLANE + k) for k in range(3))
    first.save("a.png", append_images=rest, save_all=True, duration=[100, 500, 40], loop=2)
    printed = copy("a.png", "b.png")[1]
    assert "number of loops, durations of single frames" in printed
    assert "voxel size" not in printed
