"""CZI: its planes, mosaics and compressions."""

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_tv as tv
from napari_tv.io import images, microscopes
from tests import vendors

PLANES = vendors.PIXELS.reshape(-1, 12, 16)
COLOURS = np.random.default_rng(0).integers(0, 255, (12, 16, 3), "u1")


def low_bytes_first(pixels):
    return b"\3\1\1" + imagecodecs.zstd_encode(pixels.view("u1").reshape(-1, 2).T.tobytes())


def jpeg_xr(pixels):
    red_first = np.ascontiguousarray(pixels[..., ::-1]) if pixels.ndim == 3 else pixels
    # Zeiss marks colours as BGR, in the last byte of the format's GUID. The coding is the same.
    return imagecodecs.jpegxr_encode(red_first).replace(b"\x8d\xc9\x0d", b"\x8d\xc9\x0c", 1)


COMPRESSIONS = {
    "none": (PLANES[0], None),
    "zstd": (PLANES[0], (5, lambda pixels: imagecodecs.zstd_encode(pixels.tobytes()))),
    "zstd with a header": (COLOURS, (6, lambda x: b"\1" + imagecodecs.zstd_encode(x.tobytes()))),
    "low bytes first": (PLANES[0], (6, low_bytes_first)),
    "JPEG XR": (PLANES[0], (4, jpeg_xr)),
    "JPEG XR in colour": (COLOURS, (4, jpeg_xr)),
}


@pytest.fixture
def scenes(tmp_path):
    def write_and_read(tiles, **how):
        vendors.czi(tmp_path / "a.czi", tiles, **how)
        return [load() for load in images.read_scenes(tmp_path / "a.czi").values()]

    return write_and_read


@pytest.mark.parametrize("name", COMPRESSIONS)
def test_each_compression(scenes, name):
    pixels, compress = COMPRESSIONS[name]
    (image,) = scenes([(pixels, {})], compress=compress)
    np.testing.assert_array_equal(image.data, pixels[..., ::-1] if pixels.ndim == 3 else pixels)


@pytest.mark.filterwarnings("ignore:.*outside the mosaic")
@pytest.mark.parametrize("name", COMPRESSIONS)
def test_a_mosaic_is_as_zeiss_s_library_reads_it(scenes, tmp_path, name):
    czi = pytest.importorskip("pylibCZIrw.czi")
    pixels, compress = COMPRESSIONS[name]
    places = [{"X": -9, "Y": 3, "M": 2}, {"X": 0, "Y": 0, "M": 0}, {"X": 5, "Y": 7, "M": 1}]
    (image,) = scenes([(pixels + k, at) for k, at in enumerate(places)], compress=compress)
    with czi.open_czi(str(tmp_path / "a.czi")) as file:
        np.testing.assert_array_equal(image.data, file.read()[..., ::-1].squeeze())


def test_scenes_have_their_own_depths_and_indices_need_not_start_at_0(scenes):
    deep = [(PLANES[z], {"S": 1, "Z": 5 + z, "T": 3, "C": 1}) for z in range(4)]
    shallow = [(PLANES[9 + z], {"S": 2, "Z": 6 + z, "T": 3, "C": 1, "X": 40}) for z in range(2)]
    first, second = scenes(deep + shallow)
    assert (first.axes, first.data.dtype) == ("ZYX", "u2")
    np.testing.assert_array_equal(first.data, PLANES[:4])
    np.testing.assert_array_equal(second.data, PLANES[9:11])


def test_a_skipped_frame_is_nan_and_named_and_stays_so(scenes, tmp_path):
    with pytest.warns(tv.InputWarning, match="lacks 1 plane of this image, left as NaN"):
        (image,) = scenes([(PLANES[t], {"T": t}) for t in (0, 1, 3)])
    np.testing.assert_array_equal(image.data, [*PLANES[:2], PLANES[2] * np.nan, PLANES[3]])
    with pytest.warns(tv.InputWarning):
        result = tv.restore(tmp_path / "a.czi", "denoise", weight=2)
    assert np.isnan(result.data).all(axis=(1, 2)).tolist() == [False, False, True, False]


def test_a_scene_keeps_the_names_and_light_of_the_channels_that_it_has(scenes):
    channels = "".join(
        f'<Channel Name="{name}"><EmissionWavelength>{colour}</EmissionWavelength></Channel>'
        for name, colour in zip("abc", (450, 520, 620), strict=True)
    )
    xml = f"<a><Information><Image><Dimensions><Channels>{channels}</Channels></Dimensions></Image>"
    (image,) = scenes([(PLANES[c], {"C": c}) for c in (0, 2)], xml=xml + "</Information></a>")
    np.testing.assert_array_equal(image.data, PLANES[[0, 2]])
    assert [channel.name for channel in image.channels] == ["a", "c"]
    assert image.format_metadata["optics"]["wavelength"] == [0.45, 0.62]


def test_a_gap_in_a_mosaic_is_named_and_a_pyramid_is_left_out(scenes):
    coarse = (PLANES[5], {"Y": range(24), "X": range(32), "M": 9})
    with pytest.warns(tv.InputWarning, match="50% of a plane lies outside"):
        (image,) = scenes([(PLANES[0], {}), (PLANES[1], {"Y": 12, "X": 16, "M": 1}), coarse])
    np.testing.assert_array_equal(
        image.data, np.block([[PLANES[0], 0 * PLANES[0]], [0 * PLANES[0], PLANES[1]]])
    )


def test_a_subblock_of_several_frames(scenes):
    (image,) = scenes([(PLANES[:3], {"T": range(3)}), (PLANES[3:5], {"T": range(3, 5)})])
    np.testing.assert_array_equal(image.data, PLANES[:5])


@pytest.mark.filterwarnings("ignore::napari_tv.InputWarning")
@given(st.sets(st.tuples(*[st.integers(0, 2)] * 3), min_size=1), st.slices(12), st.slices(16))
def test_any_part_of_a_file_with_gaps_is_that_of_the_whole(tmp_path_factory, planes, rows, columns):
    path = tmp_path_factory.mktemp("czi") / "a.czi"
    expected = np.full((3, 3, 3, 12, 16), np.nan)
    for place, plane in zip(planes, PLANES, strict=False):
        expected[place] = plane
    vendors.czi(
        path, [(expected[at].astype("u2"), dict(zip("TCZ", at, strict=True))) for at in planes]
    )
    t, c, z = np.transpose(list(planes))
    expected = expected[t.min() : t.max() + 1, np.unique(c), z.min() : z.max() + 1].squeeze()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(microscopes, "_READ_AT_ONCE", 0)
        lazy = images.read_image(path).data
    if expected[..., rows, columns].size:
        np.testing.assert_array_equal(lazy[..., rows, columns], expected[..., rows, columns])
