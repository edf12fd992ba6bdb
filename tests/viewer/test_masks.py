"""Exactly the pixels drawn are filled in."""

import numpy as np
import pytest

import napari_tv as tv
from tests.helpers import blocks


def filled(viewer, layer, mask, **options):
    result = tv.apply(viewer, layer, "inpaint", mask=mask, **options).data
    return np.argwhere(result != layer.data).tolist()


def box(*sides):
    return np.mgrid[tuple(slice(*side) for side in sides)].reshape(len(sides), -1).T.tolist()


def test_any_label_counts(viewer):
    layer, labels = viewer.add_image(blocks((12, 12)), scale=(3, 2)), np.zeros((12, 12), int)
    labels[2, 3], labels[8, 9] = 1, 7
    assert filled(viewer, layer, viewer.add_labels(labels)) == [[2, 3], [8, 9]]
    assert filled(viewer, layer, labels == 1, grow=1) == box((1, 4), (2, 5))
    with pytest.raises(tv.InputError, match=r"\(11, 12\).*\(12, 12\)"):
        filled(viewer, layer, viewer.add_labels(labels[1:]))


def test_a_small_mask_with_its_own_place(viewer):
    layer = viewer.add_image(blocks((12, 12)), scale=(2, 2))
    mask = viewer.add_labels(np.ones((2, 1), int), scale=(4, 4), translate=(5, 9))
    assert filled(viewer, layer, mask) == box((2, 6), (4, 6))


def test_shapes_with_their_own_scale(viewer):
    layer = viewer.add_image(blocks((20, 20)), translate=(100, 0))
    shapes = viewer.add_shapes([[(204, 6), (210, 13)]], shape_type="rectangle", scale=(0.5, 0.5))
    assert filled(viewer, layer, shapes) == box((2, 6), (3, 7))
    line = viewer.add_shapes([[(110, -5), (110, 30)]], shape_type="line", edge_width=3)
    assert filled(viewer, layer, line) == box((9, 12), (0, 20))
    ellipse = viewer.add_shapes([[(110, 10), (1.2, 1.2)]], shape_type="ellipse")
    assert filled(viewer, layer, ellipse) == [[9, 10], [10, 9], [10, 10], [10, 11], [11, 10]]


def test_a_shape_in_one_slice(viewer):
    layer = viewer.add_image(blocks((4, 10, 10)), scale=(5, 1, 1))
    shapes = viewer.add_shapes(
        [[(10, 2, 2), (10, 2, 4), (10, 3, 4), (10, 3, 2)]], shape_type="polygon"
    )
    assert filled(viewer, layer, shapes) == box((2, 3), (2, 4), (2, 5))


def test_saturated_and_nan_pixels(viewer):
    image = (1000 * blocks((10, 10)).clip(0)).astype(np.uint16)
    with pytest.warns(tv.InputWarning, match="empty"):
        assert not filled(viewer, viewer.add_image(image.copy()), "saturated")
    image[4, 5] = 4095
    assert filled(viewer, viewer.add_image(image), "saturated") == [[4, 5]]
    assert filled(viewer, viewer.add_image(np.where(image == 4095, np.nan, image)), "nan") == [
        [4, 5]
    ]
