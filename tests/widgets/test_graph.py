import numpy as np
import pytest

import napari_tv as tv
from tests.helpers import blocks, noisy, rms


def test_a_surface(viewer, tool, run):
    panel = tool("Graph TV")
    viewer.open_sample("napari-tv", "noisy_sphere")
    for _ in range(2):
        assert ", converged" in run(panel)
    assert panel.table.rows["Graph TV"]["PSNR"] > panel.table.rows["Input"]["PSNR"] + 5
    error = viewer.layers["sphere Graph TV"].vertex_values - viewer.layers[0].vertex_values
    np.testing.assert_allclose(viewer.layers["sphere Graph TV error"].vertex_values, error)
    assert len(viewer.layers) == 4


def test_a_feature_of_points(viewer, tool, run):
    points = np.random.default_rng(0).random((600, 2)) * 100
    clean = (points[:, 0] > 50).astype(float)
    features = {"kind": ["a"] * 600, "size": np.ones(600), "signal": noisy(clean, 0.3)}
    viewer.add_points(points, features=features, name="p", scale=(2, 2))
    run(tool("Graph TV"), feature="signal")
    restored = viewer.layers["p Graph TV"]
    assert rms(restored.features["signal"], clean) < 0.15
    assert list(restored.features) == list(features)
    assert tuple(restored.scale) == (2, 2)
    assert not viewer.layers["p Graph TV error"].visible


def test_region_means(viewer, tool, run):
    labels = viewer.add_labels(np.tile(np.repeat([0, 1, 7, 0, 3], 2), (4, 1)), name="cells")
    image = viewer.add_image(np.tile(np.repeat([9.0, 0, 1, 9, 5], 2), (4, 1)))
    panel = tool("Graph TV")
    assert "needs an image" in run(panel, layer=labels)
    run(panel, image=image, weight=0.2, tol=1e-9)
    row = viewer.layers["cells Graph TV"].data[0, ::2]
    np.testing.assert_allclose(row, [np.nan, 0.2, 0.8, np.nan, 5], atol=1e-3)


def test_regions_with_their_own_scale(viewer, tool, run):
    image = viewer.add_image(blocks((16, 16)))
    coarse = np.array([[1, 2], [3, 3]])
    regions = viewer.add_labels(coarse, scale=(8, 8), translate=(3.5, 3.5))
    panel = tool("Graph TV")
    run(panel, layer=image, regions=regions, weight=5)
    expected = tv.denoise(image.data, 5, model="graph", regions=np.kron(coarse, np.ones((8, 8))))
    np.testing.assert_array_equal(panel.result, expected)


@pytest.mark.parametrize(
    ("name", "model"), [("TV_dis denoising", "tvdis"), ("TGV denoising", "tgv")]
)
def test_a_rolled_volume(viewer, tool, run, name, model):
    volume = blocks((10, 11, 5))
    viewer.add_image(volume)
    viewer.dims.order = (2, 0, 1)
    panel = tool(name)
    run(panel, weight=0.05)
    batch = [2] if model == "tvdis" else []
    np.testing.assert_array_equal(
        panel.result, tv.denoise(volume, 0.05, model=model, batch_axes=batch)
    )
