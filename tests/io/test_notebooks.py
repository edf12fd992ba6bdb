"""Files and labelled arrays in a script: `read_image`, `restore`, `write_image` and `Result`."""

import pickle
import re
from pathlib import Path

import dask.array as da
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import xarray
from astropy.io import fits
from napari.components import ViewerModel
from PIL import Image as Picture
from pydicom.data import get_testdata_file

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.io import blocks as block_writer
from napari_tv.io import images, xarrays
from napari_tv.viewer.files.readers import image_layer
from tests import vendors
from tests.exact import centred_fft
from tests.helpers import blocks
from tests.vendors import PIXELS

pytestmark = pytest.mark.filterwarnings("ignore::napari_tv.InputWarning")
STACK = PIXELS[0, 0, :, 0].copy()
AFFINE = np.array([[0, -2, 0, 5], [1.5, 0, 0, -7], [0, 0, 3, 1], [0, 0, 0, 1]])


def hyperstack(path):
    notes = {
        "axes": "TZCYX",
        "spacing": 0.5,
        "unit": "um",
        "finterval": 2,
        "Labels": ["a", "b"] * 12,
    }
    tifffile.imwrite(path, PIXELS[0], imagej=True, resolution=(5, 5), metadata=notes)


def as_zarr(path):
    vendors.nd2(Path("a.nd2"))
    images.write_image(path, images.read_image(Path("a.nd2")))


FILES = {
    "a.tif": (hyperstack, ".tif"),
    "a.ome.tif": (lambda x: vendors.ome(x, [{"EmissionWavelength": 520}] * 2), ".ome.tif"),
    "a.png": (lambda x: Picture.fromarray(STACK.T.astype("u1").copy()).save(x), ".png"),
    "a.nii.gz": (lambda x: nibabel.save(nibabel.Nifti1Image(STACK.T, AFFINE), x), ".nii.gz"),
    "a.dcm": (
        lambda x: x.write_bytes(Path(get_testdata_file("MR_small.dcm")).read_bytes()),
        ".nii.gz",
    ),
    "a.mrc": (lambda x: mrcfile.write(x, STACK, voxel_size=(1, 2, 3)), ".mrc"),
    "a.npy": (lambda x: np.save(x, PIXELS[0, 0, 0]), ".ome.tif"),
    "a.fits": (lambda x: fits.writeto(x, STACK), ".fits"),
    "a.ome.zarr": (as_zarr, ".ome.tif"),
    "a.czi": (vendors.czi_stack, ".ome.tif"),
    "a.nd2": (vendors.nd2, ".tif"),
    "a.dv": (vendors.deltavision, ".ome.tif"),
    "a.lsm": (vendors.lsm, ".ome.tif"),
    "a.lif": (lambda x: vendors.lif(x, STACK, [(3, 5e-7), (2, 2e-7), (1, 2e-7)]), ".ome.tif"),
}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def described(path):
    image = images.read_image(Path(path))
    channels = [(channel.name, channel.rgb) for channel in image.channels]
    placing = image.axes, image.spacing, image.origin, image.units, repr(image.geometry)
    return image.data.dtype, placing, channels, image.format_metadata.get("optics")


def assert_same_files(first, second):
    np.testing.assert_array_equal(*(images.read_image(Path(x)).data[...] for x in (first, second)))
    assert described(first) == described(second)


@pytest.mark.parametrize("name", FILES)
def test_a_script_gives_the_command_s_file(name):
    write, ending = FILES[name]
    write(Path(name))
    assert main(["denoise", name, "-o", f"command{ending}", "--weight", "3"]) == 0
    for source in (tv.io.read_image(name), name):
        tv.io.write_image(f"script{ending}", tv.restore(source, "denoise", weight=3).to_xarray())
        assert_same_files(f"script{ending}", f"command{ending}")


def test_automatic_values_and_the_file_s_optics_are_the_viewer_s():
    vendors.nd2(Path("a.nd2"))
    viewer = ViewerModel()
    data, keywords, _ = image_layer(images.read_image(Path("a.nd2")), "a")
    for task, more in (("denoise", {}), ("deblur", {"tol": 0.1})):
        layer = viewer.add_image(data, **keywords)
        expected = tv.apply(viewer, layer, task, **more)
        np.testing.assert_array_equal(tv.restore(tv.io.read_image("a.nd2"), task, **more), expected)


@pytest.mark.parametrize("ending", [".cfl", ".npy", ".nii.gz", ".tif"])
def test_a_scan_gives_the_command_s_file(ending):
    tv.io.write_cfl("scan.cfl", centred_fft(blocks((24, 32))) * tv.sampling_mask((24, 32), 0.6))
    assert main(["reconstruct", "scan.cfl", "-o", f"command{ending}", "--weight", "0.01"]) == 0
    tv.io.write_image(f"script{ending}", tv.restore("scan.cfl", "reconstruct", weight=0.01))
    if ending == ".cfl":
        assert Path("script.cfl").read_bytes() == Path("command.cfl").read_bytes()
    else:
        assert_same_files(f"script{ending}", f"command{ending}")


def test_a_recipe_s_file_with_its_own_mask_and_a_changed_last_step():
    Path("recipes").mkdir()
    np.save("recipes/mask.npy", mask := np.eye(32, dtype=bool))
    steps = [tv.io.Recipe("inpaint", {"mask": {"file": "mask.npy"}}), tv.io.Recipe("denoise", {})]
    tv.io.write_recipe("recipes/chain.json", tv.io.Recipe.chain(steps))
    image = blocks((32, 32))
    expected = tv.denoise(tv.inpaint(image, mask), 0.2)
    np.testing.assert_array_equal(tv.restore(image, "recipes/chain.json", weight=0.2), expected)
    by_path = tv.restore(image, "inpaint", mask="recipes/mask.npy")
    np.testing.assert_array_equal(by_path, tv.inpaint(image, mask))


def test_names_coordinates_and_optics():
    vendors.czi_stack(Path("a.czi"))
    image = tv.io.read_image("a.czi")
    assert image.dims == ("t", "c", "z", "y", "x")
    assert (image.c.values.tolist(), image.z.attrs["units"]) == (["GFP", "RFP"], "µm")
    np.testing.assert_allclose(image.z, 0.5 * np.arange(4))
    assert image.attrs["optics"]["wavelength"] == [0.52, 0.62]


def test_a_part_keeps_its_own_place_voxel_size_and_light():
    vendors.czi_stack(Path("a.czi"))
    part = tv.io.read_image("a.czi").sel(c="RFP").isel(t=0, x=slice(4, None, 2))
    result = tv.restore(part.transpose("y", "x", "z"), "denoise", weight=2).to_xarray()
    assert result.dims == ("y", "x", "z")
    expected = tv.denoise(part.values, 2, spacing=(0.5, 0.2, 0.4), tol=1e-6)
    np.testing.assert_allclose(result.transpose(*part.dims), expected, atol=0.5)
    tv.io.write_image("b.ome.tif", result)
    again = tv.io.read_image("b.ome.tif")
    xarray.testing.assert_allclose(again, result.transpose(*part.dims))
    assert again.attrs["optics"]["wavelength"] == [0.62]


def test_another_program_s_array():
    times = np.datetime64("2020-01-01") + np.arange(3) * np.timedelta64(90, "s")
    x = xarray.DataArray(np.arange(16) * 110.0, dims="X", attrs={"units": "nanometer"})
    coords = {"Time": times, "channel": ["DAPI", "GFP"], "X": x}
    array = xarray.DataArray(PIXELS[0, :, 0], coords, ("Time", "channel", "Y", "X"), "cells")
    result = tv.restore(
        array, "denoise", weight=[1, 2], time_axis="Time", time_weight=1
    ).to_xarray()
    xarray.testing.assert_identical(result.coords.to_dataset(), array.coords.to_dataset())
    tv.io.write_image("a.ome.tif", result)
    again = images.read_image(Path("a.ome.tif"))
    assert (again.axes, again.seconds, again.spacing[-1], again.unit) == ("TCYX", 90, 110, "nm")
    assert [channel.name for channel in again.channels] == ["DAPI", "GFP"]


def test_a_scene_by_its_number_or_its_name():
    vendors.tile_scan(Path("a.lif"))
    names = tv.io.read_image("a.lif").attrs["scenes"]
    for scene in (1, names[1]):
        np.testing.assert_array_equal(tv.io.read_image("a.lif", scene), PIXELS[1].swapaxes(1, 2))
    with pytest.raises(tv.InputError, match="scene is"):
        tv.io.read_image("a.lif", 2)
    with pytest.warns(tv.InputWarning, match="holds 2 images"):
        tv.restore("a.lif", "denoise", weight=0)


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".ome.zarr", ".npy", ".mrc"])
def test_a_large_file_stays_lazy_from_reading_to_writing(monkeypatch, ending):
    monkeypatch.setattr(xarrays, "_LARGE", 0)
    monkeypatch.setattr(block_writer, "_MAPPED_AT_ONCE", 1)
    np.save("a.npy", volume := blocks((6, 40, 50)).astype("f4"))
    image = tv.io.read_image("a.npy")
    result = tv.restore(image, "denoise", weight=0.1, tile=32)
    assert all(isinstance(x.data, da.Array) for x in (image, result, result.to_xarray()))
    assert "to be solved in tiles" in repr(result)
    with monkeypatch.context() as patch:
        patch.setattr(da.Array, "__array__", lambda *_, **__: pytest.fail("It was read whole."))
        tv.io.write_image(f"b{ending}", result.to_xarray())
    expected = tv.tiled("denoise", volume, weight=0.1, tile=32).compute()
    np.testing.assert_array_equal(images.read_image(Path(f"b{ending}")).data[...], expected)
    whole = tv.restore(image[:, 8:], "denoise", weight=0.1, tile=None)
    np.testing.assert_array_equal(whole, tv.denoise(volume[:, 8:], 0.1))


def test_a_lazy_image_that_fails_leaves_the_earlier_file():
    tv.io.write_image("a.tif", STACK)
    with pytest.raises(ZeroDivisionError):
        tv.io.write_image("a.tif", da.from_array(STACK).map_blocks(lambda _: 1 / 0, dtype="u2"))
    assert [path.name for path in Path().iterdir()] == ["a.tif"]
    np.testing.assert_array_equal(tifffile.imread("a.tif"), STACK)


@pytest.mark.filterwarnings("error::napari_tv.InputWarning")
def test_the_plain_functions_take_axes_by_name_and_warn_of_those_left_out():
    array = xarray.DataArray(PIXELS[0, :, 0], dims=("t", "c", "y", "x"), attrs={"a": 1})
    by_name = tv.denoise(array, 3, separate_axis="c", batch_axes=["t"])
    np.testing.assert_array_equal(
        by_name, tv.denoise(array.values, 3, separate_axis=1, batch_axes=[0])
    )
    assert (by_name.to_xarray().dims, by_name.to_xarray().attrs) == (array.dims, {"a": 1})
    with pytest.warns(tv.InputWarning, match="separate_axis='c'"):
        as_before = tv.denoise(array[0], 3)
    np.testing.assert_array_equal(as_before, tv.denoise(array.values[0], 3))
    with pytest.warns(tv.InputWarning, match="time_axis='t'"):
        tv.tiled("denoise", array, weight=3, channel_axis="c")
    with pytest.warns(tv.InputWarning, match=re.escape("batch_axes=['t']")):
        tv.inpaint(array[:, 0], np.zeros((3, 12, 16), bool))
    with pytest.raises(tv.InputError, match="axes are 't', 'c', 'y', 'x'"):
        tv.denoise(array, time_axis="time")


@pytest.mark.parametrize(
    ("shape", "roles", "pictures"),
    [
        ((300, 40), {}, 2),
        ((20, 2, 24), {"separate_axis": 1}, 4),
        ((3, 20, 24), {"channel_axis": 0}, 2),
        ((50,), {}, 0),
    ],
)
def test_a_result_shows_its_outcome_and_pictures(shape, roles, pictures):
    result = pickle.loads(pickle.dumps(tv.denoise(blocks(shape), 0.1, **roles)))
    assert re.fullmatch(
        r"<Result: .* float64, model 'rof1', weight 0.1.*, converged in .*>", repr(result)
    )
    assert result._repr_html_().count("<img") == pictures


def test_a_result_shows_its_warnings_as_text():
    result = tv.denoise(xarray.DataArray(blocks((2, 20, 20)), dims=("c", "y", "x")), 0.1)
    assert repr(result).endswith("1 warning>")
    assert "Warning: The axis &#x27;c&#x27;" in result._repr_html_()


def test_a_progress_bar_only_on_request(capsys):
    for progress in (False, True):
        tv.io.write_image(
            "a.tif", tv.restore(blocks((20, 20)), "denoise", progress=progress), progress=progress
        )
        assert ("100%" in capsys.readouterr().err) == progress


@pytest.fixture
def stack():
    vendors.czi_stack(Path("a.czi"))
    return tv.io.read_image("a.czi").isel(t=0)


def written(array, **how):
    tv.io.write_image("b.ome.tif", array, **how)
    return tv.io.read_image("b.ome.tif")


def test_optics_refuse_a_stack_whose_depth_is_not_first(stack):
    for part in (stack.transpose("c", "y", "x", "z"), stack.isel(y=3)):
        with pytest.raises(tv.InputError, match="with z first"):
            tv.restore(part, "deblur")
    assert written(stack.isel(y=3)).sizes == {"c": 2, "z": 4, "y": 1, "x": 16}


def test_channels_keep_their_light_when_reordered_and_renamed(stack):
    swapped = stack.isel(c=[1, 0]).assign_coords(c=["red", "green"])
    assert written(tv.restore(swapped, "denoise", weight=1)).optics["wavelength"] == [0.62, 0.52]
    assert written(swapped.sel(c="green")).optics["wavelength"] == [0.52]
    assert "wavelength" not in written(stack.sel(c="GFP", drop=True)).optics
    typed = stack.assign_attrs(optics={"na": 1.1, "wavelength": 0.5})
    assert written(typed).optics == {"na": 1.1, "wavelength": [0.5, 0.5]}


def test_a_corrected_step_keeps_the_unit_and_a_converted_array_its_type(stack):
    corrected = stack.assign_coords(z=0.28 * np.arange(4)) / 100
    again = written(tv.restore(corrected, "denoise", weight=0), keep_type=True)
    np.testing.assert_allclose(again.z, 0.28 * np.arange(4))
    np.testing.assert_allclose(again, corrected)
    assert written(tv.restore(stack, "denoise", weight=1), keep_type=True).dtype == "u2"


def test_a_mask_is_laid_on_the_image_by_its_names(stack):
    mask = np.eye(12, 16, 2, dtype=bool)
    result = tv.restore(stack, "inpaint", mask=xarray.DataArray(mask.T, dims=("x", "y")))
    assert ((result.data != stack.values).any(axis=(0, 1)) == mask).all()


def test_an_input_is_never_written_over(stack):
    result = tv.restore(written(stack), "denoise", weight=1)
    with pytest.raises(tv.InputError, match="came from"):
        tv.io.write_image("b.ome.tif", result.to_xarray())


def test_every_warning_reaches_both_the_script_and_the_result():
    vendors.deltavision(Path("a.dv"), b"DECON3D")
    with pytest.warns(tv.InputWarning) as said:
        result = tv.restore(tv.io.read_image("a.dv")[0, 0], "deblur", tol=0.1)
    issued = {x.message.message.kind for x in said}
    assert {"deconvolved_input", "coarse_sampling"} <= issued <= {x.kind for x in result.findings}
    assert "deconvolved already" in result._repr_html_()
    with pytest.warns(tv.InputWarning, match="batch_axes"):
        tv.restore(xarray.DataArray(blocks((6, 20, 20)), dims=("well", "y", "x")), "denoise")
