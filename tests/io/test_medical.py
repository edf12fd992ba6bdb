import itertools

import nibabel
import numpy as np
import pydicom
import pytest
from napari.components import ViewerModel
from pydicom import examples

import napari_tv as tv
from napari_tv.viewer import files
from tests.helpers import blocks


def opened(path):
    viewer = ViewerModel()
    for data, keywords, _ in files.medical_reader(str(path))(str(path)):
        viewer.add_image(data, **keywords)
    return viewer


def saved(layer, path):
    data, attributes, _ = layer.as_layer_data_tuple()
    files.save_nifti(str(path), data, attributes)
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
