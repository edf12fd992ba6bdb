"""What files say of their microscope, and the PSFs and findings that follow from it."""

from xml.etree import ElementTree

import numpy as np
import pytest

import napari_tv as tv
from napari_tv.cli import main, options
from napari_tv.core.psf.measured import widths
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.io import czi, images, lsm, older_releases
from napari_tv.io.immersion import index_of
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.image_step import ImageStep
from napari_tv.pipeline.recipe import first_choice
from tests import vendors

pytestmark = pytest.mark.filterwarnings("ignore:.*sampled too coarsely")
LENS = {"spacing": (0.3, 0.1, 0.1), "na": 1.2, "immersion": 1.33, "wavelength": 0.52}
CONFOCAL = "LaserScanningConfocalMicroscopy"


def channel(mode, excitation=None, **more):
    laser = {"ExcitationWavelength": excitation} if excitation else {}
    return {"AcquisitionMode": mode, "EmissionWavelength": 520, **laser, **more}


def stated(path):
    return images.read_image(path).format_metadata["optics"]


def psfs(image, psf=None):
    return ImageStep(image, DEBLUR, {"psf": psf}).psfs()


def kinds_of(psf):
    return [finding.kind for finding in psf.findings]


def assert_is(psf, **optics):
    wanted = tv.psf.microscope(psf.values.shape, **LENS | optics)
    np.testing.assert_allclose(psf.values, wanted, atol=0.01 * wanted.max())


@pytest.mark.parametrize(
    ("objective", "index", "na", "wanted"),
    [
        ("Achroplan 40x/0.80 W", 1.0, 0.8, 1.33),
        ("Air 40x/0.80W", 1.0, 0.8, 1.33),
        ("Plan Apo VC 60x WI DIC N2", 1.515, 1.2, 1.33),
        ("XLPLN25XWMP2", 0, 1.05, 1.33),
        ("WaterDipping", 1.34, 1.0, 1.34),
        ("HC PL APO CS2 63x/1.30 GLYC", 1.46, 1.3, 1.46),
        ("63x/1.3 Gly", 1.0, 1.3, 1.47),
        ("UPLSAPO60XS2", 1.515, 1.3, 1.406),
        ("Silicone oil", 0, 1.3, 1.406),
        ("Oil", 1.406, 1.3, 1.406),
        ("UPLSAPO100XO", 1.0, 1.4, 1.515),
        ("63x/1.4 Oel", 1.33, 1.4, 1.515),
        ("DRY 20x", 1.515, 0.75, 1.0),
        ("Dry 63x", 1.518, 1.4, 1.518),
        ("LCI 25x/0.8 Imm Korr Oil/Glyc/W", 1.47, 0.8, 1.47),
        ("LCI 25x/0.8 Imm Korr", 1.0, 0.8, 0),
        ("S Plan Fluor ELWD 40x WD 3", 1.0, 0.6, 1.0),
        ("100x", 1.0, 1.4, 0),
    ],
)
def test_the_immersion_from_the_name_the_index_and_the_na(objective, index, na, wanted):
    assert index_of(objective, index, na) == wanted


@pytest.mark.parametrize(
    ("attributes", "optics", "found"),
    [
        (channel(CONFOCAL, 405), {"kind": "confocal", "excitation": 0.405}, "1 Airy unit"),
        (channel("SpinningDiskConfocal"), {"kind": "spinning_disc"}, "1 Airy unit"),
        (channel("MultiPhotonMicroscopy", 800), {"kind": "two_photon", "excitation": 0.8}, ""),
        (channel(CONFOCAL, 800), {"kind": "two_photon", "excitation": 0.8}, ""),
        (
            channel(CONFOCAL, 488, IlluminationType="NonLinear"),
            {"kind": "two_photon", "excitation": 0.91},
            "assumed: an excitation at 910 nm",
        ),
        (channel("SPIM"), {}, "assumed: a light sheet so thick"),
        (channel("STED"), {"kind": "confocal"}, "says STED. There is no model for this"),
        (channel("TotalInternalReflection"), {}, "says TIRF. There is no model for this"),
        (channel("StructuredIllumination"), {}, "(SIM). There is no model for this"),
    ],
)
def test_each_channel_gets_the_psf_of_its_kind_or_a_warning(tmp_path, attributes, optics, found):
    vendors.ome(path := tmp_path / "a.ome.tif", [channel("WideField"), attributes])
    widefield, other = psfs(image := images.read_image(path))
    assert_is(widefield)
    assert_is(other, **optics)
    assert (widefield.findings, bool(other.findings)) == ((), bool(found))
    assert found in " ".join(map(str, other.findings))
    del image.format_metadata["ome"]  # so that the modes are written anew
    images.write_image(tmp_path / "b.ome.tif", image)
    assert stated(tmp_path / "b.ome.tif") == stated(path)


@pytest.mark.parametrize(
    ("flags", "kind"),
    [(0x10201, "two_photon"), (0x401, "spinning_disc"), (0x20101, "tirf"), (0x4101, "sim")],
)
def test_nikon_s_flags(tmp_path, flags, kind):
    vendors.nd2(tmp_path / "a.nd2", flags)
    assert stated(tmp_path / "a.nd2")["shape"] == kind


def test_leica_s_scans_each_have_their_kind_and_laser(tmp_path):
    def scan(is_sted, band, *lines):
        lasers = "".join(f'<LaserLineSetting LaserLine="{x}" IntensityDev="5"/>' for x in lines)
        return (
            f'<ATLConfocalSettingDefinition IsSTEDActive="{is_sted}">{lasers}'
            '<LaserLineSetting LaserLine="633" IntensityDev="0"/>'
            f'<MultiBand Channel="1" LeftWorld="{band - 20}" RightWorld="{band + 20}"/>'
            '<DetectorList><Detector Channel="1" IsActive="1"/></DetectorList>'
            "</ATLConfocalSettingDefinition>"
        )

    scans = scan(1, 650, 590, 775) + scan(0, 520, 920)
    more = f"<LDM_Block_Sequential_List>{scans}</LDM_Block_Sequential_List>"
    vendors.lif(tmp_path / "a.lif", vendors.PIXELS[0, 0, 0], [None, (2, 1e-7), (1, 1e-7)], more)
    optics = stated(tmp_path / "a.lif")
    assert (optics["shape"], optics["excitation"]) == (["sted", "two_photon"], [0.59, 0.92])


def test_an_lsm_s_infrared_laser_and_a_deltavision_s_title(tmp_path):
    lasers = [{"Wavelength": 488, "Aquire": 0}, {"Wavelength": 860, "Aquire": -1}]
    scan = {"Tracks": [{"Acquire": -1, "IlluminationChannels": lasers}]}
    optics = lsm._optics(scan, [[5e-7, 5.4e-7]])
    assert optics == {"shape": "two_photon", "wavelength": [0.52], "excitation": [0.86]}
    vendors.deltavision(tmp_path / "a.dv", b"3D-SIM")
    assert stated(tmp_path / "a.dv")["shape"] == "sim"


@pytest.mark.parametrize(
    ("direction", "positions", "first_plane"),
    [
        ("FromObjectiveToSpecimen", "<Interval><Increment>0.3</Increment></Interval>", "coverslip"),
        ("FromObjectiveToSpecimen", "<List><Offsets>0 -0.3 -0.6</Offsets></List>", "deepest"),
        ("FromSpecimenToObjective", "<Interval><Increment>0.3</Increment></Interval>", "deepest"),
        ("undefined", "<Interval><Increment>0.3</Increment></Interval>", None),
    ],
)
def test_a_czi_s_direction_and_its_processed_airyscan(direction, positions, first_plane):
    z = f"<Z><ZAxisDirection>{direction}</ZAxisDirection><Positions>{positions}</Positions></Z>"
    xml = f"<a><Information><Image><Dimensions>{z}</Dimensions></Image></Information></a>"
    assert czi._optics(root := ElementTree.fromstring(xml), []).get("first_plane") == first_plane
    assert not czi._is_deconvolved(root, xml)
    xml = xml.replace("</Image>", "</Image><Processing><Airyscan/></Processing>")
    assert czi._is_deconvolved(ElementTree.fromstring(xml), xml)


def stack(**optics):
    image = Image.of(np.zeros((15, 21, 21)), "ZYX", {"Z": 0.3, "X": 0.1}, "µm")
    image.format_metadata["optics"] = {"na": 1.2, "immersion": 1.515, "wavelength": [0.52]} | optics
    return image


def test_the_direction_is_typed_or_the_file_s_or_else_assumed_with_a_warning():
    deep = {"shape": "widefield", "sample": 1.33, "depth": 10}
    (assumed,) = psfs(stack(), deep)
    assert "assumed: a stack that begins at the coverslip" in str(assumed.findings[0])
    (typed,) = psfs(stack(first_plane="deepest"), deep | {"first_plane": "coverslip"})
    (of_file,) = psfs(stack(first_plane="deepest"), deep)
    assert (
        typed.findings == of_file.findings == psfs(stack(), deep | {"depth": 0})[0].findings == ()
    )
    np.testing.assert_array_equal(typed.values, assumed.values)
    np.testing.assert_allclose(of_file.values, assumed.values[::-1], atol=1e-12)


def test_typed_optics_keep_their_psf_whatever_laser_the_file_states():
    typed = {"shape": "confocal", "wavelength": 0.52, "immersion": 1.33, "pinhole": 1}
    for kind, laser, found in (("confocal", 0.405, []), ("two_photon", 0.9, ["other_microscope"])):
        (psf,) = psfs(stack(shape=kind, excitation=[laser]), typed)
        assert_is(psf, kind="confocal")
        assert kinds_of(psf) == found
    assert kinds_of(psfs(stack(), typed | {"excitation": 0.9})[0]) == ["odd_excitation"]


def recipe_of(flags):
    return options.recipe_of(options.parser().parse_args(["deblur", "a", "-o", "b", *flags]))


def test_typed_widths_go_to_the_channel_that_has_no_model(tmp_path):
    vendors.ome(path := tmp_path / "a.ome.tif", [channel("STED"), channel("WideField")])
    flags = ["--lateral-width", "0.3", "--axial-width", "0.6"]
    for more in ([], ["--microscope", "widths widefield"]):
        parameters = recipe_of(flags + more).parameters
        assert first_choice(DEBLUR, parameters) == {"noise_model": "poisson"}
        sted, widefield = psfs(images.read_image(path), parameters["psf"])
        assert widths(sted.values, LENS["spacing"]) == pytest.approx([0.6, 0.3, 0.3], rel=0.03)
        assert_is(widefield)
        assert sted.findings == ()
    with pytest.raises(tv.InputError, match="lateral_width is 60 µm; enter it in micrometres"):
        psfs(stack(), {"shape": "widths", "lateral_width": 60, "axial_width": 0.6})


def test_a_run_whose_flags_named_no_kind_is_still_recognised():
    former = older_releases.former_requests(recipe_of(["--na", "1.2"]), None)
    assert recipe_of(["--na", "1.2", "--microscope", "widefield"]) in former


@pytest.mark.filterwarnings("ignore:.*cannot hold")
@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif", "b.ome.zarr"])
def test_a_result_s_file_says_that_it_is_deconvolved(tmp_path, name):
    raw = stack(shape="widefield")
    images.write_image(tmp_path / name, ImageStep(raw, DEBLUR, {}).image_of(raw.data))
    assert kinds_of(psfs(images.read_image(tmp_path / name), np.ones((1, 1)))[0]) == [
        "deconvolved_input"
    ]
    assert not raw.is_deconvolved


def test_the_recipe_beside_a_result_says_so_too(tmp_path, capsys):
    np.save(tmp_path / "a.npy", vendors.PIXELS[0, 0, 0, 0])
    flags = ["--gaussian", "1", "--noise-model", "poisson", "--solver", "richardson_lucy"]
    for source, target in ("ab", "bc"):
        paths = [str(tmp_path / f"{source}.npy"), "-o", str(tmp_path / f"{target}.npy")]
        assert main(["deblur", *paths, *flags]) == 0
        assert ("deconvolved already" in capsys.readouterr().err) == (source == "b")
