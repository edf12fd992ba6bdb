"""`tv.apply` on the layers that users have."""

import dask.array as da
import numpy as np
import pytest

import napari_tv as tv
from tests.helpers import blocks

OBLIQUE = np.array([[1, 0.2, 0, 3], [-0.2, 1, 0, 1], [0, 0, 1, -2], [0, 0, 0, 1]])


def test_result_and_error_lie_on_the_input_and_look_like_it(viewer):
    layer = viewer.add_image(
        blocks((20, 24)),
        name="<b>cells</b>",
        scale=(2, 1),
        translate=(5, -3),
        rotate=30,
        shear=[0.2],
        affine=OBLIQUE[1:, 1:],
        units=("µm", "µm"),
        axis_labels=("row", "column"),
        colormap="magma",
        contrast_limits=(0.1, 0.7),
    )
    result = tv.apply(viewer, layer, "denoise", weight=0.1)
    restored, error = viewer.layers["<b>cells</b> ROF1"], viewer.layers["<b>cells</b> ROF1 error"]
    for added in (restored, error):
        np.testing.assert_allclose(added.data_to_world((7, 9)), layer.data_to_world((7, 9)))
        assert (added.units, added.axis_labels) == (layer.units, layer.axis_labels)
        assert added.metadata["napari_tv"]["parameters"] == result.parameters
    assert (restored.colormap.name, restored.contrast_limits) == ("magma", [0.1, 0.7])
    np.testing.assert_array_equal(error.data, layer.data - result.data)
    assert not error.visible
    assert sum(error.contrast_limits) == 0


def test_running_again_updates_unless_kept(viewer):
    layer = viewer.add_image(blocks((20, 24)), name="a")
    clean = viewer.add_image(blocks((20, 24), 0), name="clean")
    tv.apply(viewer, layer, "denoise", weight=0.1)
    layer.name, viewer.layers["a ROF1"].name = "b", "mine"
    result = tv.apply(viewer, layer, "denoise", weight=0.2, reference=clean)
    assert len(viewer.layers) == 4
    np.testing.assert_array_equal(viewer.layers["mine"].data, result)
    np.testing.assert_array_equal(viewer.layers["a ROF1 error"].data, result.data - clean.data)
    tv.apply(viewer, layer, "denoise", weight=0.3, keep=True)
    assert len(viewer.layers) == 6
    np.testing.assert_array_equal(viewer.layers["mine"].data, result)


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0), (0, 2, 1)])
@pytest.mark.parametrize(
    "place",
    [
        {},
        {"scale": (3, 0.5, 0.5), "translate": (10, -4, 2)},
        {"scale": (-2, 1, 1), "rotate": 25},
        {"affine": OBLIQUE},
        {"scale": (300, 100, 100), "units": ("nm",) * 3},
    ],
)
def test_this_slice_is_the_slice_on_screen(viewer, place, order):
    if "units" in place:
        viewer.add_image(np.zeros((2, 2, 2)), units=("µm",) * 3, scale=(0.1,) * 3)
    layer = viewer.add_image(blocks((9, 12, 14)), name="a", **place)
    viewer.dims.order = order
    viewer.dims.set_current_step(order[0], viewer.dims.nsteps[order[0]] // 2 + 1)
    tv.apply(viewer, layer, "denoise", weight=0, scope="slice")
    restored = viewer.layers["a ROF1"]
    assert restored.data.shape[order[0]] == 1
    np.testing.assert_array_equal(restored._slice.image.raw, layer._slice.image.raw)
    start = np.argwhere(layer.data == restored.data[0, 0, 0])[0]
    np.testing.assert_allclose(
        restored.data_to_world((0, 0, 0)), layer.data_to_world(start), atol=1e-9
    )


def test_a_slice_outside_the_layer(viewer):
    layer = viewer.add_image(blocks((3, 8, 8)))
    viewer.add_image(np.zeros((30, 8, 8)))
    viewer.dims.set_point(0, 20)
    with pytest.raises(tv.InputError, match="outside"):
        tv.apply(viewer, layer, "denoise", scope="slice")


def test_time_and_spacing_come_from_the_layer(viewer):
    series = blocks((3, 5, 8, 9))
    layer = viewer.add_image(series, scale=(1, 0.4, 100, 100), units=("s", "µm", "nm", "nm"))
    expected = tv.denoise(series, 0.1, batch_axes=[0], spacing=(4, 1, 1)).data
    np.testing.assert_array_equal(tv.apply(viewer, layer, "denoise", weight=0.1), expected)
    viewer.dims.set_current_step(0, 2)
    volume = tv.apply(viewer, layer, "denoise", weight=0.1, scope="volume")
    np.testing.assert_array_equal(volume, expected[2:])
    movie = viewer.add_image(series[0], axis_labels=("t", "y", "x"))
    assert tv.apply(viewer, movie, "denoise", weight=0.1).parameters["batch_axes"] == [0]


def test_the_rgb_flag_decides_and_alpha_is_untouched(viewer):
    rgba = (blocks((32, 32, 4)).clip(0, 1) * 255).astype(np.uint8)
    tv.apply(viewer, viewer.add_image(rgba, rgb=True, name="a"), "denoise", weight=20)
    restored = viewer.layers["a ROF1"]
    assert restored.rgb
    np.testing.assert_array_equal(restored.data[..., 3], rgba[..., 3])
    np.testing.assert_array_equal(
        restored.data[..., :3], tv.denoise(rgba[..., :3], 20, channel_axis=2)
    )
    grey = tv.apply(
        viewer, viewer.add_image(rgba[..., :3], rgb=False, name="b"), "denoise", weight=20
    )
    np.testing.assert_array_equal(grey, tv.denoise(rgba[..., :3], 20, separate_axis=2))
    assert not viewer.layers["b ROF1"].rgb


def test_multiscale_is_full_resolution_unless_asked(viewer):
    image = blocks((32, 32))
    layer = viewer.add_image([image, image[::2, ::2]], multiscale=True, name="a", scale=(3, 3))
    assert tv.apply(viewer, layer, "denoise", weight=0.1).data.shape == (32, 32)
    assert tv.apply(viewer, layer, "denoise", weight=0.1, level=1).data.shape == (16, 16)
    corner = viewer.layers["a ROF1"].data_to_world((-0.5, -0.5))
    np.testing.assert_allclose(corner, layer.data_to_world((-0.5, -0.5)))


def test_only_the_needed_part_of_a_lazy_layer_is_read(viewer):
    read = set()

    def note(block, block_id=None):
        read.add(block_id[0])
        return block

    lazy = da.from_array(blocks((9, 16, 16)), (1, 16, 16)).map_blocks(note, meta=np.zeros((0,) * 3))
    layer = viewer.add_image(lazy, contrast_limits=(0, 1), cache=False)
    viewer.dims.set_current_step(0, 6)
    read.clear()
    tv.apply(viewer, layer, "denoise", scope="slice")
    assert read == {6}


def test_wrong_layers_are_named(viewer):
    layer = viewer.add_image(blocks((8, 8)))
    with pytest.raises(tv.InputError, match=r"\(9, 8\).*\(8, 8\)"):
        tv.apply(viewer, layer, "denoise", reference=viewer.add_image(blocks((9, 8))))
    with pytest.raises(tv.InputError, match="Shapes layer"):
        tv.apply(viewer, viewer.add_shapes(), "denoise")
    with pytest.raises(tv.InputError, match="choose from"):
        tv.apply(viewer, layer, "sharpen")
    with pytest.raises(tv.InputError, match="napari layer"):
        tv.apply(viewer, layer.data, "denoise")


@pytest.mark.parametrize("shape", [(1, 40), (2, 2), (3, 40), (24, 24, 3)])
def test_the_model_is_chosen_for_any_image_that_rof1_takes(viewer, shape):
    layer = viewer.add_image(np.random.default_rng(0).random(shape), name="a", rgb=len(shape) > 2)
    assert tv.apply(viewer, layer, "denoise").data.shape == shape
    tv.apply(viewer, layer, "denoise", weight=0.1)
    assert [layer.name for layer in viewer.layers] == ["a", "a ROF1", "a ROF1 error"]


@pytest.mark.filterwarnings("ignore::napari_tv.InputWarning")
@pytest.mark.parametrize("case", ["noise region", "negative", "colour", "nonnegative", "periodic"])
def test_optics_still_go_with_all_that_gaussian_noise_takes(viewer, case):
    image = np.random.default_rng(0).normal(-5 if case == "negative" else 50, 1, (32, 32, 3))
    keywords = {
        "noise region": {"noise_region": np.ones((32, 32), bool)},
        "nonnegative": {"nonnegative": True},
        "periodic": {"boundary": "periodic"},
    }.get(case, {})
    layer = viewer.add_image(image if case == "colour" else image[..., 0], rgb=case == "colour")
    psf = {"shape": "widefield", "na": 1.2, "wavelength": 0.5}
    result = tv.apply(viewer, layer, "deblur", psf=psf, spacing=[0.1, 0.1], **keywords)
    assert (result.parameters["model"] == "j") == (case == "noise region")
    assert np.isfinite(result.data).all()


def test_an_older_recipe_without_a_model_runs_on_a_surface(viewer, tmp_path):
    path = tmp_path / "a.json"
    path.write_text('{"format": "napari-tv recipe", "version": 1, "task": "denoise"}')
    vertices = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    layer = viewer.add_surface((vertices, np.array([(0, 1, 2), (1, 2, 3)]), np.arange(4.0)))
    expected = tv.apply(viewer, layer, "denoise")
    np.testing.assert_array_equal(tv.apply(viewer, layer, tv.io.read_recipe(path)), expected)
