"""What Fiji's text, OME's time stamps and FITS say."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from napari_tv.io import formats, images
from tests.vendors import PIXELS

ZEISS = """ SizeC = 2
Experiment|Block|Objective|LensNA = 0.3
Information|Image|Channel|AcquisitionMode #1 = LaserScanningConfocalMicroscopy
Information|Image|Channel|AcquisitionMode #2 = LaserScanningConfocalMicroscopy
Information|Image|Channel|EmissionWavelength #2 = 660
Information|Image|Channel|EmissionWavelength #1 = 520
Information|Image|Channel|PinholeSizeAiry #1 = 1.0
Information|Image|Channel|PinholeSizeAiry #2 = 0.8
Information|Image|ObjectiveRef|Id #1 = Objective:1
Information|Instrument|Objective|Id #1 = Objective:0
Information|Instrument|Objective|Id #2 = Objective:1
Information|Instrument|Objective|Immersion #1 = Air
Information|Instrument|Objective|Immersion #2 = Oil
Information|Instrument|Objective|LensNA #1 = 0.45
Information|Instrument|Objective|LensNA #2 = 1.4
"""
LEICA = "".join(
    f"Series{k} Image|ATLConfocalSettingDefinition|{key} = {value}\n"
    for k, na in enumerate((1.3, 0.7))
    for key, value in (("NumericalAperture", na), ("PinholeAiry", 1.5))
)
LENS = {"shape": "confocal", "na": 1.4, "immersion": 1.515}


@pytest.mark.parametrize(
    ("info", "labels", "axes", "optics"),
    [
        (ZEISS, [], "CYX", LENS | {"wavelength": [0.52, 0.66], "pinhole": 0.9}),
        (ZEISS, ["c:2/2 z:1/2", "c:2/2 z:2/2"], "ZYX",
            LENS | {"wavelength": [0.66], "pinhole": 0.8}),
        (ZEISS, [], "ZYX", LENS | {"pinhole": 0.9}),  # which channel it is, is not known
        (LEICA, [], "ZYX", {"shape": "confocal", "pinhole": 1.5}),  # nor which series
        ("Numerical Aperture = 0,95\nModality = Widefield Fluorescence", [], "ZYX",
            {"shape": "widefield", "na": 0.95}),
        ("my own notes = on it\nEmission wavelength = green", [], "ZYX", None),
    ],
)  # fmt: skip
def test_the_optics_in_fiji_s_text(tmp_path, info, labels, axes, optics):
    notes = {"axes": axes, "Info": info} | ({"Labels": labels} if labels else {})
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[0, 0, 0], imagej=True, metadata=notes)
    assert images.read_image(tmp_path / "a.tif").format_metadata.get("optics") == optics


def test_an_interval_from_the_planes_time_stamps(tmp_path):
    stamps = [1000 * t + 30 * z for t in (0, 2, 4) for z in range(4)]
    planes = {"DeltaT": stamps, "DeltaTUnit": ["ms"] * 12}
    notes = {"axes": "TZYX", "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", PIXELS[0, :, :, 0], metadata=notes)
    assert images.read_image(tmp_path / "a.ome.tif").seconds == 2


def test_each_image_of_a_fits_file_keeps_its_values_and_its_header(copy):
    science = fits.ImageHDU(PIXELS[0, 0, 0, 0] + np.uint16(40000), name="SCI")
    science.header["CRVAL1"] = 83.8
    fits.HDUList([fits.PrimaryHDU(), science, fits.CompImageHDU(PIXELS[0, 0, 0])]).writeto("a.fits")
    assert copy("a.fits", "b.fits")[0] == 0
    np.testing.assert_array_equal(fits.getdata("b-1.fits"), PIXELS[0, 0, 0, 0] + 40000.0)
    np.testing.assert_array_equal(fits.getdata("b-2.fits"), PIXELS[0, 0, 0])
    assert fits.getheader("b-1.fits")["CRVAL1"] == 83.8


def test_fits_without_astropy_says_so_and_is_skipped_in_a_folder(copy, monkeypatch):
    monkeypatch.setattr(formats, "find_spec", lambda _: None)
    Path("raw").mkdir()
    fits.writeto("raw/a.fits", PIXELS[0, 0, 0, 0])
    np.save("raw/b.npy", PIXELS[0, 0, 0, 0])
    for source, target, expected in (("raw/a.fits", "a.tif", 1), ("raw", "out", 0)):
        status, printed = copy(source, target)
        assert (status, "pip install astropy" in printed) == (expected, True)
