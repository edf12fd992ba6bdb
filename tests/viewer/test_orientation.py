"""Medical images are head up in every plane, and their sides have the right letters."""

import nibabel
import numpy as np
import pytest
from napari.components import ViewerModel
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from napari_tv.io import images
from napari_tv.pipeline import anatomy
from napari_tv.viewer.canvas import orientation
from napari_tv.viewer.files.readers import image_layer
from napari_tv.viewer.jobs.planes import PlanesJob

STORED = ["RAS", "LPS", "LAI", "PSR", "SLA", "AIL"]
SIDES = {
    "Axial": {"top": "A", "bottom": "P", "left": "R", "right": "L"},
    "Coronal": {"top": "S", "bottom": "I", "left": "R", "right": "L"},
    "Sagittal": {"top": "S", "bottom": "I", "left": "A", "right": "P"},
}


def marked_volume(codes):
    """Return a volume with a marker to the left, in front and above, stored along some axes."""
    in_ras = np.zeros((10, 12, 14), np.uint16)
    in_ras[2, 9, 11] = 100
    turn = nibabel.orientations.ornt_transform(
        *map(nibabel.orientations.axcodes2ornt, ("RAS", codes))
    )
    return nibabel.Nifti1Image(in_ras, np.eye(4)).as_reoriented(turn)


def write_dicom(folder, volume, *, is_oriented=True):
    folder.mkdir()
    to_lps, series = np.diag([-1, -1, 1, 1]) @ volume.affine, generate_uid()
    for index, pixels in enumerate(np.asarray(volume.dataobj)):
        file = Dataset()
        file.file_meta = FileMetaDataset()
        file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        file.SOPClassUID, file.SeriesInstanceUID = MRImageStorage, series
        file.set_pixel_data(np.ascontiguousarray(pixels), "MONOCHROME2", 16)
        file.ImagePositionPatient = (to_lps @ [index, 0, 0, 1])[:3].tolist()
        if is_oriented:
            file.ImageOrientationPatient = [*to_lps[:3, 2], *to_lps[:3, 1]]
        file.save_as(folder / f"{index}.dcm", enforce_file_format=True)
    return folder


def opened(path):
    viewer = ViewerModel()
    orientation.watch(viewer)
    data, keywords, _ = image_layer(images.read_image(path), "a")
    return viewer, viewer.add_image(data, **keywords)


def letters_of(viewer):
    overlays = {x: viewer.canvas.overlays[orientation.OVERLAY.format(x)] for x in SIDES["Axial"]}
    return {side: overlay.text for side, overlay in overlays.items() if overlay.visible}


def assert_marked(picture, sides):
    """The marker lies towards those of the picture's sides that are L, A and S."""
    row, column = np.unravel_index(picture.argmax(), picture.shape)
    near = ["top" if 2 * row < len(picture) else "bottom"]
    near.append("left" if 2 * column < picture.shape[1] else "right")
    assert {sides[side] for side in near} < set("LAS")


@pytest.mark.parametrize("kind", ["nifti", "dicom"])
@pytest.mark.parametrize("codes", STORED)
def test_a_marker_lies_under_its_letters_in_all_three_planes(tmp_path, kind, codes):
    nibabel.save(volume := marked_volume(codes), path := tmp_path / "a.nii")
    viewer, layer = opened(path if kind == "nifti" else write_dicom(tmp_path / "a", volume))
    before, seen = layer.data.copy(), []
    for _ in range(3):
        view = orientation.view_on_screen(viewer)
        picture = layer.data.transpose(viewer.dims.order).max(axis=0)
        assert_marked(np.flip(picture, tuple(np.flatnonzero(view[2:]))), letters_of(viewer))
        seen.append(letters_of(viewer))
        viewer.dims.roll()
    assert all(sides in seen for sides in SIDES.values())
    np.testing.assert_array_equal(layer.data, before)

    viewer.dims.point = layer.data_to_world(np.argwhere(layer.data)[0])
    for name, plane in PlanesJob(viewer, layer, {"a": layer}).compute().items():
        assert plane.sides == SIDES[name]
        picture = plane.pictures["a"][..., 0]
        assert_marked(picture, plane.sides)
        assert picture[tuple((np.array(plane.crosshair) * picture.shape).astype(int))] == 255


def test_sides_are_never_guessed(tmp_path):
    volume = marked_volume("RAS")
    nibabel.save(nibabel.Nifti1Image(np.asarray(volume.dataobj), None), tmp_path / "a.nii")
    for path in (
        tmp_path / "a.nii",
        write_dicom(tmp_path / "b", marked_volume("SPL"), is_oriented=False),
    ):
        viewer, _ = opened(path)
        viewer.dims.roll()
        assert not letters_of(viewer)
        assert viewer.scene.camera.orientation2d == ("down", "right")


def test_the_letters_follow_the_user_and_leave_other_images_alone(tmp_path):
    nibabel.save(marked_volume("RAS"), tmp_path / "a.nii")
    viewer, layer = opened(tmp_path / "a.nii")
    viewer.dims.transpose()
    assert letters_of(viewer)["top"] == "R"
    viewer.dims.transpose()
    viewer.scene.camera.orientation2d = "down", "left"
    assert letters_of(viewer)["right"] == "R"
    viewer.dims.order = 1, 0, 2
    layer.scale = -1, 1, 1
    assert letters_of(viewer) == SIDES["Coronal"]
    assert viewer.scene.camera.orientation2d == ("down", "right")
    layer.scale = 1, 1, 1
    viewer.add_image(np.zeros((4, 4, 4)))
    assert not letters_of(viewer)
    assert viewer.scene.camera.orientation2d == ("down", "right")
    assert anatomy.letters(np.array([-0.8, -0.6, 0])) == "LP"
