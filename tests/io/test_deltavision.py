"""DeltaVision's rows, orders of planes, panels and stage points."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_tv.io import images
from tests import vendors
from tests.vendors import PIXELS

# By their codes, with the fastest axis first as the format's description has them. W is C.
# fmt: off
ORDERS = ("ZTWP", "WZTP", "ZWTP", "ZPWT", "ZWPT", "WZPT", "WPTZ", "PWTZ", "PTWZ", "PZWT", "PWZT",
    "WPZT", "WTPZ", "TWPZ", "TPWZ")
# fmt: on


@pytest.fixture
def scenes(tmp_path):
    def write_and_read(**how):
        vendors.deltavision(tmp_path / "a.dv", **how)
        return [load() for load in images.read_scenes(tmp_path / "a.dv").values()]

    return write_and_read


def test_the_file_s_last_row_is_saved_on_top(copy):
    vendors.deltavision(Path("a.dv"))
    copy("a.dv", "b.ome.tif")
    last_row = np.frombuffer(Path("a.dv").read_bytes()[-32:], "<u2")
    np.testing.assert_array_equal(tifffile.imread("b.ome.tif")[-1, -1, -1, 0], last_row)


@pytest.mark.parametrize("code", range(len(ORDERS)))
def test_panels_in_every_order(scenes, code):
    planes = PIXELS.transpose(*map("PTZW".index, reversed(ORDERS[code])), 4, 5)
    found = scenes(planes=planes, changes=[(160, "h", 100), (880, "i", 2), (182, "h", code)])
    np.testing.assert_array_equal([image.data for image in found], PIXELS.swapaxes(2, 3))


def test_no_frames_are_one(scenes):
    (image,) = scenes(planes=PIXELS[0, 0], changes=[(180, "h", 0)])
    np.testing.assert_array_equal(image.data, PIXELS[0, 0].swapaxes(0, 1))


@pytest.mark.parametrize(
    ("stage", "points"),
    [([10, 50] * 3, 2), ([10, 50, 90] * 2, 3), (np.arange(6) * 40, 6), (np.arange(6) * 0.1, 1)],
)
def test_visits_of_stage_points_are_scenes_but_tracking_is_not(scenes, stage, points):
    visits = PIXELS.reshape(6, *PIXELS.shape[2:])
    stamps = np.transpose([np.arange(6), stage, np.full(6, 7)]).repeat(8, axis=0)
    found = scenes(planes=visits, changes=[(180, "h", 6)], stamps=stamps)
    assert len(found) == points
    for point, image in enumerate(found):
        np.testing.assert_array_equal(image.data, visits[point::points].swapaxes(1, 2).squeeze())
        assert image.seconds == (points if points < 6 else None)
        assert image.origin[-1] == (stage[point] if points > 1 else 0)
