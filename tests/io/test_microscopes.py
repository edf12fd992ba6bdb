"""The microscope makers' formats, MRC's dialects, and whose fault a failure is."""

import os
import pickle
import struct
import subprocess
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.io import images, microscopes, tiff
from napari_tv.io.ondisk import OnDisk
from tests import vendors
from tests.vendors import PIXELS

WRITERS = {
    "a.lif": vendors.tile_scan,
    "a.dv": vendors.deltavision,
    "a.nd2": vendors.nd2,
    "a.lsm": vendors.lsm,
    "a.czi": vendors.czi_stack,
}
OPTICS = {
    "a.lif": {"shape": "confocal", "na": 1.2, "immersion": 1.33, "pinhole": 1.5},
    "a.dv": {"shape": "widefield", "na": 1.35, "immersion": 1.515},
    "a.czi": {"shape": "widefield", "na": 1.2, "immersion": 1.33},
    "a.nd2": {"shape": "confocal", "na": 0.95, "immersion": 1.0, "pinhole": 0.92},
    "a.lsm": {"shape": "confocal"},
}


def scenes(path):
    return [load() for load in images.read_scenes(path).values()]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_pixels_axes_voxels_and_optics(tmp_path, monkeypatch, name, lazy):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(microscopes, "_READ_AT_ONCE", 0 if lazy else 2**20)
    image = scenes(tmp_path / name)[0]
    assert image.axes.removeprefix("T") == "CZYX"
    assert isinstance(image.data, OnDisk) == lazy
    wanted = (PIXELS[0] if "T" in image.axes else PIXELS[0, 0]).swapaxes(-3, -4)
    np.testing.assert_array_equal(image.data, wanted)
    part = np.s_[..., 1, 1:3, 2:9, 5:]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.data))[part], wanted[part])
    assert (*image.spacing[-3:], image.unit) == (0.5, 0.2, 0.2, "µm")
    colours = {} if name == "a.lsm" else {"wavelength": [0.52, 0.62]}
    assert image.format_metadata["optics"] == OPTICS[name] | colours


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_says_so(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(tv.InputError, match="cut short"):
        scenes(path)


def test_tiles_stay_apart_at_their_places(tmp_path):
    vendors.tile_scan(tmp_path / "a.lif")
    first, second = scenes(tmp_path / "a.lif")
    np.testing.assert_array_equal(second.data, PIXELS[1].swapaxes(1, 2))
    assert (first.origin[-1], second.origin[-1]) == pytest.approx((10, 12))
    assert ([x.name for x in first.channels], first.seconds) == (["FITC", "TRITC"], 2.5)


def test_an_xz_scan_and_a_wavelength_sweep(tmp_path):
    vendors.lif(tmp_path / "xz.lif", PIXELS[0, 0, 0], [None, (3, 3e-7), (1, 1e-7)])
    (image,) = scenes(tmp_path / "xz.lif")
    assert (image.axes, image.data.shape, image.spacing[1]) == ("CZYX", (2, 12, 1, 16), 0.3)
    vendors.lif(tmp_path / "sweep.lif", PIXELS[0, 0, 0], [(5, 1e-8), (2, 1e-7), (1, 1e-7)])
    assert scenes(tmp_path / "sweep.lif")[0].axes == "CYX"


@pytest.mark.parametrize(("name", "assumed"), [("a.nd2", False), ("a.dv", True)])
def test_deconvolution_takes_the_file_s_optics_and_names_what_it_assumes(
    tmp_path, capsys, name, assumed
):
    WRITERS[name](source := tmp_path / name)
    flags = ["-o", str(tmp_path / "b.ome.tif"), "--tol", "0.1"]
    if assumed:  # the file names no lens, and so no immersion
        vendors.deltavision(source, changes=[(162, "h", 0)])
        flags += ["--na", "1.35"]
    assert main(["deblur", str(source), *flags]) == 0
    said = capsys.readouterr().err
    assert ("assumed: oil immersion" in said) == assumed
    assert "deconvolved already" not in said
    (recipe,) = tmp_path.glob("b*.json")
    assert tv.io.read_recipe(recipe).parameters["noise_model"] == "poisson"


def test_a_deconvolved_file_is_pointed_out(tmp_path, capsys):
    vendors.deltavision(source := tmp_path / "a.dv", b"DECON3D: 4 0.1010")
    flags = ["-o", str(tmp_path / "b.ome.tif"), "--tol", "0.1", "--spacing", "0.5 0.2 0.2"]
    assert main(["deblur", str(source), *flags]) == 0
    assert "warning: The file says that it has been deconvolved" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mode", "shape", "pinhole"),
    [("Confocal", "spinning_disc", 1.15), ("Bypass", "widefield", None)],
)
def test_a_spinning_disc_shows_among_the_devices(tmp_path, mode, shape, pinhole):
    settings = f"CSU-W1, Observation Mode: {mode}\r\nCSU-W1, Disk Position: 50 µm"
    vendors.nd2(tmp_path / "a.nd2", 1, 0.0, settings)
    optics = scenes(tmp_path / "a.nd2")[0].format_metadata["optics"]
    assert (optics["shape"], optics.get("pinhole")) == (shape, pinhole)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.tuples(*[st.slices(4) | st.integers(-4, 3)] * 3))
def test_an_array_on_disk_is_sliced_as_any_other(key):
    whole = np.arange(64).reshape(4, 4, 4)
    key = tuple(x if isinstance(x, int) or len(range(4)[x]) else slice(1, 3) for x in key)
    np.testing.assert_array_equal(OnDisk(whole.shape, int, whole.__getitem__)[key], whole[key])


def patched_mrc(path, data, *changes):
    mrcfile.write(path, data)
    content = bytearray(path.read_bytes())
    for offset, layout, *values in changes:
        struct.pack_into(layout, content, offset, *values)
    path.write_bytes(content)
    return images.read_image(path)


@pytest.mark.parametrize(("flags", "brightest"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, brightest):
    data = np.full((3, 5, 5), 200, np.uint8).view(np.int8)
    assert (
        patched_mrc(tmp_path / "a.mrc", data, (152, "<2i", 1146047817, flags)).data.max()
        == brightest
    )


def test_a_tomogram_with_the_space_group_of_a_stack_and_an_odd_stamp(tmp_path):
    image = patched_mrc(tmp_path / "a.map", PIXELS[0, 0, :, 0], (88, "<i", 0), (212, "4s", b"odd!"))
    assert image.axes == "ZYX"
    np.testing.assert_array_equal(image.data, PIXELS[0, 0, :, 0])
    assert type(image.data) is np.ndarray  # Windows could not replace a mapped file


@pytest.mark.parametrize(
    "how", [{"imagej": True, "metadata": {"unit": "inch"}}, {"resolutionunit": 3}]
)
@pytest.mark.parametrize("dots", [72, 300])
def test_a_printer_s_resolution_is_no_calibration(tmp_path, how, dots):
    dots /= 1 if "imagej" in how else 2.54
    tifffile.imwrite(tmp_path / "a.tif", PIXELS.reshape(-1, 12, 16), resolution=(dots, dots), **how)
    assert not images.read_image(tmp_path / "a.tif").is_sized


def test_clipping_is_counted_and_can_be_avoided(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    spot = 60000 * np.exp(-(np.hypot(*np.ogrid[-16:16, -16:16]) ** 2) / 12) + 100
    tifffile.imwrite("a.tif", np.random.default_rng(0).poisson(spot).astype("u2"))
    for name, *flags in (["float"], ["clipped", "--keep-type"], ["scaled", "--scale-to-fit"]):
        main(["deblur", "a.tif", "-o", f"{name}.tif", "--gaussian", "2", "--weight", "5", *flags])
    exact, scaled = tifffile.imread("float.tif"), tifffile.imread("scaled.tif")
    count = np.count_nonzero((exact > 65535.5) | (exact < -0.5))
    assert f"Clipped {count} values" in capsys.readouterr().err
    assert (scaled.dtype, scaled.max()) == (np.uint16, 65535)
    assert np.corrcoef(scaled.ravel(), exact.ravel())[0, 1] > 0.999999


def test_a_chinese_name_under_cp1252(tmp_path):
    tifffile.imwrite(source := tmp_path / "细胞.tif", PIXELS[0, 0, 0, 0])
    arguments = ["denoise", str(source), "-o", str(tmp_path / "结果.tif"), "--weight", "0"]
    script = f"from napari_tv.cli import main; raise SystemExit(main({arguments!a}))"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert (done.returncode, b"1 done" in done.stdout) == (0, True)


@pytest.mark.parametrize("name", ["a.dm4", "a.ims", "other.map", "a.czi", "a.dv", "a.tif"])
def test_other_formats_and_our_own_faults_are_no_damage(copy, monkeypatch, name):
    Path(name).write_bytes(b"some other program's file " * 80)
    monkeypatch.setattr(tiff, "read", lambda _: [][0])
    status, printed = copy(name, "b.tif")
    assert (status, "damaged" in printed) == (1, False)
    assert "Open it with a napari reader, then use the widget" in printed
    assert ("a fault in napari-tv" in printed) == (name == "a.tif")


def test_micro_manager_s_positions_are_separate_time_lapses(tmp_path):
    data = np.random.default_rng(0).integers(0, 999, (5, 2, 12, 16)).astype("u2")
    vendors.micro_manager(path := tmp_path / "a_MMStack.ome.tif", data)
    assert main(["denoise", str(path), "-o", str(tmp_path / "b.ome.tif"), "--weight", "0"]) == 0
    for place, image in enumerate(scenes(tmp_path / "b.ome.tif")):
        assert (image.axes, image.spacing, image.units) == ("TYX", (5, 5.2, 5.2), ("s", "µm", "µm"))
        np.testing.assert_array_equal(image.data, data[:, place])
    assert (place, tiff.header(path).axes) == (1, "TTYX")


def test_dots_a_centimetre_under_the_name_of_micrometres(tmp_path):
    how = {"resolution": (2000, 2000), "resolutionunit": "centimeter", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[0, 0, 0, 0], description="ImageJ=1\nunit=um", **how)
    assert scenes(tmp_path / "a.tif")[0].spacing == pytest.approx((5, 5))


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_a_result_keeps_the_optics(tmp_path, name):
    vendors.nd2(path := tmp_path / "a.nd2")
    assert main(["denoise", str(path), "-o", str(tmp_path / name), "--weight", "0"]) == 0
    before, after = (scenes(x)[0].format_metadata["optics"] for x in (path, tmp_path / name))
    assert after == before
    assert "pinhole" in after


@pytest.mark.parametrize(("stamped", "seconds"), [(True, 2.0), (False, 1.5)])
def test_an_nd2_s_interval_is_as_stamped_or_else_as_set(tmp_path, stamped, seconds):
    vendors.nd2(tmp_path / "a.nd2", frames=3, stamped=stamped)
    (image,) = scenes(tmp_path / "a.nd2")
    np.testing.assert_array_equal(image.data, PIXELS[0].swapaxes(1, 2))
    assert image.seconds == seconds


@pytest.mark.parametrize("taken", [6, 8])
def test_an_nd2_that_was_stopped_early_has_the_frames_that_were_taken(tmp_path, taken):
    vendors.nd2(tmp_path / "a.nd2", frames=3, taken=taken)
    with pytest.warns(tv.InputWarning) as said:
        (image,) = scenes(tmp_path / "a.nd2")
    expected = PIXELS[0, :2].astype("f4")
    expected.reshape(8, -1)[taken:] = np.nan
    np.testing.assert_array_equal(image.data, expected.swapaxes(1, 2))
    assert f"stopped after {taken} of its 12" in str(said[0].message)
    assert (len(said), image.data.dtype) == ((2, "f4") if taken == 6 else (1, "u2"))


def test_a_lif_whose_channels_take_turns_line_by_line(tmp_path):
    by_line = PIXELS[0, 0].transpose(0, 2, 1, 3).copy()
    vendors.lif(tmp_path / "a.lif", by_line, [(3, 5e-7), (2, 2e-7), None, (1, 2e-7)])
    (image,) = scenes(tmp_path / "a.lif")
    np.testing.assert_array_equal(image.data, PIXELS[0, 0].swapaxes(0, 1))
