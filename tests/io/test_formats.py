"""Files keep their pixels and their meaning, as readers that we did not write see them."""

import gzip
import pickle
import struct
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import ome_zarr_models
import pydicom
import pytest
import tifffile
import zarr
from PIL import Image, ImageOps
from pydicom import examples

from napari_tv.io import images, tiff

RNG = np.random.default_rng(0)
PLANE = RNG.integers(0, 256, (20, 24), np.uint8)
RGB = RNG.integers(0, 256, (20, 24, 3), np.uint8)
STACK = RNG.integers(0, 2**16, (6, 20, 24), np.uint16)
SERIES = RNG.integers(0, 4096, (3, 5, 2, 20, 24), np.uint16)


@pytest.mark.parametrize(("data", "compression"), [(STACK, "lzw"), (RGB, "jpeg")])
def test_compressed_tiff(copy, data, compression):
    tifffile.imwrite("a.tif", data, compression=compression)
    assert copy("a.tif", "b.tif")[0] == 0
    np.testing.assert_array_equal(tifffile.imread("b.tif"), tifffile.imread("a.tif"))


def test_planes_appended_one_by_one_are_a_stack(copy):
    for plane in STACK:
        tifffile.imwrite("a.tif", plane, append=True)
    copy("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), STACK)


def three_images():
    with tifffile.TiffWriter("a.ome.tif") as writer:
        for k in range(3):
            notes = {"axes": "ZYX", "Name": f"well {k}", "PhysicalSizeX": k + 1, "PhysicalSizeY": 1}
            writer.write(STACK[:, k:], metadata=notes)


def test_every_image_of_an_ome_tiff(copy):
    three_images()
    for target in ("b.ome.tif", "b.ome.zarr", "b.npy"):
        assert copy("a.ome.tif", target)[0] == 0
        assert "1 done before" in copy("a.ome.tif", target)[1]
    with tifffile.TiffFile("b.ome.tif") as file:
        assert [series.name for series in file.series] == ["well 0", "well 1", "well 2"]
        for k, series in enumerate(file.series):
            group = zarr.open_group(f"b.ome.zarr/{k}", mode="r")
            ome_zarr_models.open_ome_zarr(group)
            for found in (series.asarray(), group["0"], np.load(f"b-{k + 1}.npy")):
                np.testing.assert_array_equal(found, STACK[:, k:])


@pytest.mark.parametrize("shape", [(20, 24, 3), (20, 24, 2), (20, 24, 4), (20, 24)])
def test_png_keeps_all_16_bits(copy, shape):
    data = RNG.integers(0, 2**16, shape, np.uint16)
    Path("a.png").write_bytes(imagecodecs.png_encode(data))
    copy("a.png", "b.png")
    np.testing.assert_array_equal(imagecodecs.png_decode(Path("b.png").read_bytes()), data)
    assert np.array_equal(np.array(Image.open("b.png")), np.array(Image.open("a.png")))


@pytest.mark.parametrize("frames", [[PLANE, PLANE[::-1], 255 - PLANE], [RGB, RGB[::-1]]])
def test_an_animated_png(copy, frames):
    first, *rest = map(Image.fromarray, frames)
    first.save("a.png", save_all=True, append_images=rest, duration=250)
    copy("a.png", "b.png")
    with Image.open("b.png") as found:
        assert (found.n_frames, found.info["duration"]) == (len(frames), 250)
        for k, frame in enumerate(frames):
            found.seek(k)
            np.testing.assert_array_equal(np.array(found), frame)


def seen(path):
    with Image.open(path) as picture:
        return np.array(ImageOps.exif_transpose(picture).convert("RGB")).astype(int)


@pytest.mark.parametrize(
    ("mode", "ending"),
    [
        *((mode, "png") for mode in ("1", "P")),
        *((mode, "tif") for mode in ("1", "P", "CMYK")),
        *((mode, "jpg") for mode in ("L", "RGB", "CMYK")),
        *((mode, "bmp") for mode in ("1", "P", "RGB")),
    ],
)
def test_it_looks_the_same_afterwards(copy, mode, ending):
    Image.fromarray(RGB).convert(mode).save(f"a.{ending}")
    assert copy(f"a.{ending}", "b.png")[0] == 0
    assert np.abs(seen("b.png") - seen(f"a.{ending}")).max() <= 1
    with Image.open("b.png") as found:
        assert (found.mode == "1") == (mode == "1")


@pytest.mark.parametrize("ending", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_exif_rotation(copy, ending, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(RGB).save(f"a.{ending}", exif=exif)
    copy(f"a.{ending}", "b.png")
    np.testing.assert_array_equal(seen("b.png"), seen(f"a.{ending}"))


def test_min_is_white(copy):
    tifffile.imwrite("a.tif", PLANE, photometric="miniswhite")
    copy("a.tif", "b.tif", "--keep-type")
    np.testing.assert_array_equal(seen("b.tif"), seen("a.tif"))


def test_imagejs_lookup_table_is_no_palette(copy):
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite("a.tif", PLANE, imagej=True, colormap=green)
    copy("a.tif", "b.tif", "--keep-type")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), PLANE)
    np.testing.assert_array_equal(seen("b.tif"), seen("a.tif"))


def test_what_imagej_says_is_kept_and_crosses_formats(copy):
    tables = [np.outer(x, np.arange(256)).astype(np.uint8) for x in ([0, 1, 0], [1, 0, 1])]
    notes = {"finterval": 2.5, "spacing": 0.4, "unit": "um", "xorigin": -30.0, "mode": "composite"}
    notes |= {
        "Ranges": (10.0, 900.0, 0.0, 4000.0),
        "Labels": ["GFP", "DAPI"] * 15,
        "Info": "by hand",
    }
    metadata = {"axes": "TZCYX", "LUTs": tables, **notes}
    tifffile.imwrite("a.tif", SERIES, imagej=True, resolution=(10, 10), metadata=metadata)
    assert "left out" not in copy("a.tif", "b.tif")[1] + copy("a.tif", "b.ome.zarr")[1]
    with tifffile.TiffFile("b.tif") as file:
        assert {name: file.imagej_metadata[name] for name in notes} == notes
        np.testing.assert_array_equal(file.imagej_metadata["LUTs"], tables)
    found = ome_zarr_models.open_ome_zarr(zarr.open_group("b.ome.zarr", mode="r")).attributes
    channels = [(x.label, x.color, x.window.end) for x in found.omero.channels]
    assert channels == [("GFP", "00FF00", 900), ("DAPI", "FF00FF", 4000)]
    scale, shift = found.multiscales[0].datasets[0].coordinateTransformations
    assert (scale.scale, shift.translation[-1]) == ([2.5, 1, 0.4, 0.1, 0.1], 3)
    assert "cannot hold the display ranges" in copy("b.ome.zarr", "c.ome.tif")[1]
    with tifffile.TiffFile("c.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [(x["Name"], x["Color"]) for x in pixels["Channel"]] == [
        ("GFP", 0xFF00FF),
        ("DAPI", -0xFF0001),
    ]
    assert (pixels["TimeIncrement"], pixels["Plane"][0]["PositionX"]) == (2.5, 3)
    assert "cannot hold the channel names, colour tables" in copy("a.tif", "b.nii")[1]


def test_ome_xml_keeps_its_instrument_and_annotations(copy):
    notes = {
        "axes": "TZCYX",
        "PhysicalSizeX": 0.1,
        "PhysicalSizeY": 0.1,
        "Description": "Größe <1>",
    }
    notes["Channel"] = {"Name": ["a", "b"], "EmissionWavelength": [461, 510]}
    tifffile.imwrite("a.ome.tif", SERIES, metadata=notes)
    lens = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4"/></Instrument>'
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace("<Image ", f"{lens}<Image ").encode()
    )
    copy("a.ome.tif", "b.ome.tif")
    np.testing.assert_array_equal(tifffile.imread("b.ome.tif"), SERIES)
    before, after = (tifffile.xml2dict(tifffile.tiffcomment(f"{x}.ome.tif"))["OME"] for x in "ab")
    before["Image"]["Pixels"]["Type"], before["UUID"] = "float", after["UUID"]
    assert after == before


def test_a_nifti_header_is_kept(copy):
    source = nibabel.Nifti1Image(SERIES[:, :, 0].T.astype(np.int16), None)
    source.set_qform(np.diag([-2.0, 2, 3, 1]), 1)
    source.set_sform([[-2, 0.2, 0, 90], [0.1, 2, 0, -120], [0, 0, 3, -70], [0, 0, 0, 1]], 4)
    source.header.set_xyzt_units("mm", "sec")
    source.header["pixdim"][4], source.header["descrip"], source.header["slice_code"] = (
        3.2,
        b"bold",
        3,
    )
    nibabel.save(source, "a.nii.gz")
    copy("a.nii.gz", "b.nii.gz", "--keep-type")
    assert gzip.decompress(Path("b.nii.gz").read_bytes()) == gzip.decompress(
        Path("a.nii.gz").read_bytes()
    )


@pytest.mark.parametrize(
    ("axes", "data", "order"),
    [("TYX", STACK, "XY-T"), ("ZCYX", SERIES[0], "XYZ-C"), ("TZCYX", SERIES, "XYZTC")],
)
def test_nifti_takes_axes_by_name(copy, axes, data, order):
    tifffile.imwrite("a.tif", data, imagej=True, metadata={"axes": axes})
    copy("a.tif", "b.nii")
    found = nibabel.load("b.nii").get_fdata()
    assert found.shape == tuple(1 if x == "-" else data.shape[axes.index(x)] for x in order)
    np.testing.assert_array_equal(
        found.squeeze(), data.transpose([axes.index(x) for x in order if x != "-"])
    )


def test_mrc(copy):
    with mrcfile.new("a.mrc", STACK) as file:
        file.voxel_size, file.header.origin = (1.5, 1.5, 4), (10, 20, 30)
    copy("a.mrc", "b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1.5, 1.5, 4), (10, 20, 30))
        np.testing.assert_array_equal(file.data, STACK)


def test_a_dicom_folder_with_a_report_and_a_screenshot(copy):
    Path("scan").mkdir()
    for k in range(3):
        image = examples.ct
        image.ImagePositionPatient, image.PixelSpacing = [0, 0, 2 * k], [0, 0]
        image.save_as(f"scan/IM{k}")
    examples.rgb_color.save_as("scan/shot.dcm")
    examples.rt_plan.save_as("scan/plan.dcm")
    status, printed = copy("scan", "out")
    assert (status, "Skipped shot.dcm" in printed, "Skipped plan.dcm" in printed) == (0, True, True)
    found = nibabel.load("out/scan.nii.gz")
    assert (found.shape, found.header.get_zooms()) == ((128, 128, 3), (1, 1, 2))
    np.testing.assert_array_equal(found.get_fdata()[..., 0].T, examples.ct.pixel_array - 1024.0)


def test_dicom_negatives_tables_and_palettes(copy):
    image, stored = examples.mr, examples.mr.pixel_array
    image.PhotometricInterpretation = "MONOCHROME1"
    image.save_as("negative.dcm")
    image, table = examples.mr, pydicom.Dataset()
    table.add_new("LUTDescriptor", "US", [4096, 0, 16])
    table.add_new("LUTData", "OW", (np.arange(4096) ** 2 // 300).astype("<u2").tobytes())
    image.ModalityLUTSequence = [table]
    image.save_as("table.dcm")
    examples.palette_color.save_as("palette.dcm")
    for name in ("negative", "table", "palette"):
        assert copy(f"{name}.dcm", f"{name}.npy")[0] == 0
    assert np.ptp(np.load("negative.npy") + stored) == 0
    np.testing.assert_array_equal(np.load("table.npy")[0], stored.astype(int) ** 2 // 300)
    assert np.load("palette.npy").shape == (*examples.palette_color.pixel_array.shape, 3)


@pytest.mark.filterwarnings("ignore:The DICOM readers are highly experimental")
def test_a_siemens_mosaic_is_a_volume(copy):
    from nibabel.nicom import dicomwrappers

    packed = Path(nibabel.__file__).parent / "nicom/tests/data/siemens_dwi_1000.dcm.gz"
    Path("a.dcm").write_bytes(gzip.decompress(packed.read_bytes()))
    copy("a.dcm", "b.nii")
    theirs, found = dicomwrappers.wrapper_from_file("a.dcm"), nibabel.load("b.nii")
    np.testing.assert_array_equal(found.get_fdata().swapaxes(0, 1), theirs.get_data())
    expected = np.diag([-1, -1, 1, 1]) @ theirs.affine
    np.testing.assert_allclose(found.affine[:, [1, 0, 2, 3]], expected, atol=1e-3)


def test_a_plate_stays_a_plate_and_a_part_can_be_named(copy):
    np.save("a.npy", STACK)
    root = zarr.open_group("a.zarr", zarr_format=2)
    wells = [{"path": f"A/{k + 1}", "rowIndex": 0, "columnIndex": k} for k in range(2)]
    layout = {"rows": [{"name": "A"}], "columns": [{"name": "1"}, {"name": "2"}], "wells": wells}
    root.attrs["plate"] = layout | {"version": "0.4"}
    for well in wells:
        root.require_group(well["path"]).attrs["well"] = {
            "images": [{"path": "0"}],
            "version": "0.4",
        }
        copy("a.npy", "field.zarr")
        Path("field.zarr").rename(f"a.zarr/{well['path']}/0")
    assert copy("a.zarr", "b.zarr")[0] == 0
    plate = ome_zarr_models.open_ome_zarr(zarr.open_group("b.zarr", mode="r"))
    assert len(plate.attributes.plate.wells) == 2
    np.testing.assert_array_equal(zarr.open_array("b.zarr/A/2/0/0"), STACK)
    for part in ("a.zarr/A/1/0", "a.zarr/A/1/0/0"):
        assert images.read_image(Path(part)).axes == "ZYX"
        assert copy(part, "c.tif", "--overwrite")[0] == 0
    root["A/1/0"].attrs["multiscales"] = [{"version": "0.9"}]
    assert "OME-Zarr version 0.9" in copy("a.zarr", "d.zarr")[1]


def test_every_scene_of_a_czi(copy):
    czi = pytest.importorskip("pylibCZIrw.czi")
    Path("raw").mkdir()
    with czi.create_czi("raw/a.czi") as file:
        for scene, z, c in np.ndindex(2, 5, 2):
            where = {"plane": {"Z": z, "C": c}, "scene": scene, "location": (100 * scene, 0)}
            file.write(SERIES[scene, z, c, ..., None], **where)
        sizes = {"scale_x": 1e-7, "scale_y": 1e-7, "scale_z": 3e-7}
        file.write_metadata(channel_names={0: "GFP", 1: "DAPI"}, **sizes)
    assert copy("raw", "out")[0] == 0
    with tifffile.TiffFile("out/a.ome.tif") as file:
        np.testing.assert_array_equal([x.asarray() for x in file.series], SERIES[:2].swapaxes(1, 2))
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"][1]["Pixels"]
    assert [x["Name"] for x in pixels["Channel"]] == ["GFP", "DAPI"]
    assert pixels["PhysicalSizeZ"] == pytest.approx(0.3)
    Path("cut.czi").write_bytes(Path("raw/a.czi").read_bytes()[:9000])
    assert "cut short" in copy("cut.czi", "cut.tif")[1]


def test_a_large_compressed_tiff_travels_to_a_worker(copy, monkeypatch):
    tifffile.imwrite("a.tif", STACK, compression="zlib")
    monkeypatch.setattr(tiff, "READ_AT_ONCE", 0)
    sent = pickle.dumps(images.read_image(Path("a.tif").absolute()).data)
    assert len(sent) < 1000
    np.testing.assert_array_equal(pickle.loads(sent)[2:4], STACK[2:4])
    assert copy("a.tif", "b.zarr")[0] == 0
    np.testing.assert_array_equal(zarr.open_array("b.zarr/0"), STACK)


WRITERS = {
    "plain.tif": lambda path: tifffile.imwrite(path, STACK),
    "bare.tif": lambda path: tifffile.imwrite(path, STACK, metadata=None, compression="lzw"),
    "appended.tif": lambda path: [tifffile.imwrite(path, x, append=True) for x in STACK],
    "fiji.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "a.ome.tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib"),
    **{f"a.{x}": lambda path: Image.fromarray(RGB).save(path) for x in ("png", "jpg", "bmp")},
    **{
        f"a.{x}": lambda path: nibabel.save(nibabel.Nifti1Image(STACK, np.eye(4)), path)
        for x in ("nii", "nii.gz")
    },
    "a.mrc": lambda path: mrcfile.write(path, STACK),
    "a.npy": lambda path: np.save(path, STACK),
    "a.dcm": lambda path: examples.mr.save_as(path),
}


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_anywhere_fails_by_name(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content, whole = path.read_bytes(), np.array(images.read_image(path).data)
    for share in (0.55, *np.random.default_rng(1).random(40), 0.99, 0.999):
        (cut := tmp_path / f"cut {share} {name}").write_bytes(content[: int(share * len(content))])
        try:
            found = images.read_image(cut).data
        except ValueError as error:
            found = str(error)
        if isinstance(found, str):
            assert name in found
            assert "cut short" in found
        else:  # no pixel was lost
            assert share > 0.9
            np.testing.assert_array_equal(found, whole)


def test_a_header_that_claims_hundreds_of_gigabytes(copy):
    tifffile.imwrite("a.tif", PLANE, compression="zlib", metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(600_000)
    header = nibabel.Nifti1Header()
    header.set_data_shape((9000, 9000, 9000))
    header["vox_offset"] = 352
    Path("a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(99)))
    zarr.create_array("a.zarr", shape=(9000,) * 3, dtype="u1")
    mrcfile.write("a.mrc", STACK)
    Path("a.mrc").write_bytes(struct.pack("<3i", *[9000] * 3) + Path("a.mrc").read_bytes()[12:])
    for name in ("a.tif", "a.nii.gz", "a.zarr", "a.mrc"):
        status, printed = copy(name, "b.zarr")
        assert (status, "its header claims" in printed) == (1, True), printed
