import itertools

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from napari.components import ViewerModel
from pydicom import examples

import napari_tv as tv
from napari_tv.viewer.files import readers as files
from tests.helpers import blocks


def opened(path):
    viewer = ViewerModel()
    for data, keywords, _ in files.medical_reader(str(path))(str(path)):
        viewer.add_image(data, **keywords)
    return viewer


def saved(layer, path):
    data, attributes, _ = layer.as_layer_data_tuple()
    files.save_layers(str(path), [(data, attributes, "image")])
    return nibabel.load(path)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, -1)])
def test_nifti_shows_one_way_and_saves_as_it_came(tmp_path, order, signs):
    ras = nibabel.Nifti1Image(blocks((6, 7, 5, 2)).astype("f4"), np.diag([1, 1.2, 3, 1]))
    source = ras.as_reoriented(np.transpose([order, signs]))
    tilt = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(0.1, 0.05), (4, -9, 2))
    source = nibabel.Nifti1Image(source.dataobj, tilt @ source.affine)
    nibabel.save(source, tmp_path / "a.nii.gz")
    viewer = opened(tmp_path / "a.nii.gz")
    np.testing.assert_array_equal(viewer.layers["a"].data, ras.get_fdata().T[..., ::-1, ::-1])
    np.testing.assert_allclose(viewer.layers["a"].scale, (1, 3, 1.2, 1), rtol=1e-5)
    tv.apply(viewer, viewer.layers["a"], "denoise", weight=0)
    result = saved(viewer.layers["a ROF1"], tmp_path / "b.nii")
    np.testing.assert_allclose(result.affine, source.affine, atol=1e-5)
    np.testing.assert_array_equal(result.get_fdata(), source.get_fdata())


def test_a_dicom_series_goes_by_position_and_tells_nothing_of_the_patient(tmp_path):
    for name, place in zip("abcd", (2, 0, 3, 1), strict=True):
        image = pydicom.dcmread(examples.get_path("mr"))
        image.ImageOrientationPatient, image.PixelSpacing = [0, 1, 0, 0, 0, -1], [0.5, 0.8]
        image.ImagePositionPatient = [10 - 4 * place, 20, 30]
        image.PixelData = np.full((64, 64), place, "<i2").tobytes()
        image.RescaleSlope, image.RescaleIntercept, image.PatientName = 2, -1, "Private"
        image.save_as(tmp_path / name)
    (tmp_path / "notes.txt").write_text("not an image")
    (layer,) = opened(tmp_path).layers
    np.testing.assert_array_equal(layer.data[:, 0, 0], [-1, 1, 3, 5])
    np.testing.assert_allclose(layer.scale, (4, 0.5, 0.8))
    assert "Private" not in repr(layer.metadata)
    corner = saved(layer, tmp_path / "out.nii").affine @ (1, 2, 3, 1)  # column, row, slice
    np.testing.assert_allclose(corner[:3], (2, -20.8, 29), atol=1e-4)
    (tmp_path / "d").unlink()
    with pytest.warns(tv.InputWarning, match="missing"):
        opened(tmp_path)


def test_one_dicom_file_and_a_folder_without_any(tmp_path):
    assert opened(examples.get_path("ct")).layers[0].data.shape == (1, 128, 128)
    assert files.medical_reader(str(tmp_path)) is None


def a_slice(value, place=0, **attributes):
    image = pydicom.dcmread(examples.get_path("mr"))
    image.ImagePositionPatient, image.PixelData = (
        [0, 0, place],
        np.full(64**2, value, "<i2").tobytes(),
    )
    image.update(attributes)
    return image


@pytest.mark.parametrize(
    "differences",
    [
        {"EchoTime": (5, 10)},
        {"TriggerTime": (0, 300)},
        {"DiffusionBValue": (0.0, 1000.0)},
        {"TemporalPositionIdentifier": (1, 2)},
        {"AcquisitionTime": ("095959", "100001")},
        {"ImageType": (["ORIGINAL", "M"], ["ORIGINAL", "P"])},
    ],
    ids=lambda x: next(iter(x)),
)
def test_volumes_with_the_same_instance_numbers_are_not_mixed(tmp_path, differences):
    for name, (volume, place) in zip("adcbfe", np.ndindex(2, 3), strict=True):
        own = {key: values[volume] for key, values in differences.items()}
        a_slice(volume, place, InstanceNumber=place, **own).save_as(tmp_path / name)
    assert opened(tmp_path).layers[0].data[..., 0, 0].tolist() == [[0, 0, 0], [1, 1, 1]]


def test_a_private_object_with_rows_is_skipped(tmp_path):
    a_slice(1).save_as(tmp_path / "image")
    del (private := a_slice(0)).PixelData
    private.SOPClassUID = private.file_meta.MediaStorageSOPClassUID = "1.3.12.2.1107.5.9.1"
    private.save_as(tmp_path / "private")
    with pytest.warns(tv.InputWarning, match="Skipped private"):
        assert len(opened(tmp_path).layers) == 1


@pytest.mark.parametrize("syntax", ["JPEGLosslessSV1", "JPEGLSLossless", "double"])
def test_lossless_jpeg_and_double_precision(tmp_path, syntax):
    image, values = a_slice(0), (blocks((64, 64)) * 3000).astype("i2")
    if syntax == "double":
        del image.PixelData
        image.DoubleFloatPixelData, image.BitsAllocated = (values := values / 7).tobytes(), 64
    else:
        encode = imagecodecs.jpegls_encode if "LS" in syntax else imagecodecs.ljpeg_encode
        image.PixelData = pydicom.encaps.encapsulate([bytes(encode(values.view("u2")))])
        image.file_meta.TransferSyntaxUID = getattr(pydicom.uid, syntax)
    image.save_as(tmp_path / "a.dcm")
    np.testing.assert_array_equal(opened(tmp_path / "a.dcm").layers[0].data[0], values)


def test_slices_opened_as_a_stack_are_one_layer_with_their_window(tmp_path):
    paths = [str(tmp_path / f"{k}.dcm") for k in range(5)]
    for place, path in enumerate(paths):
        a_slice(place, place, WindowCenter=40, WindowWidth=80).save_as(path)
    ((data, keywords, _),) = files.medical_reader(paths)(paths)
    assert (data[:, 0, 0].tolist(), keywords["contrast_limits"]) == ([0, 1, 2, 3, 4], (0, 80))


def test_a_complex_nifti_opens_as_its_magnitude(tmp_path):
    nibabel.save(
        nibabel.Nifti1Image(np.full((4, 5, 6), 3 + 4j, "c8"), np.eye(4)), tmp_path / "a.nii"
    )
    (layer,) = opened(tmp_path / "a.nii").layers
    assert np.all(layer.data == 5)
    assert np.all(layer.metadata["napari_tv"]["complex"] == 3 + 4j)
