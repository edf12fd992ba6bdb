import numpy as np

import napari_tv as tv
from tests.exact import centred_fft
from tests.helpers import blocks, coil_maps

NAME = "CS-MRI reconstruction"
IMAGE = np.pad(blocks((24, 32), 0), 4)


def test_the_papers_experiment_on_the_sample(viewer, tool, run):
    panel = tool(NAME)
    viewer.open_sample("napari-tv", "mr_slice")
    assert ", converged" in run(panel)
    run(panel, model="rof1")
    rows = panel.table.rows
    assert list(rows) == ["Zero-filled", "TV_dis", "ROF1"]
    assert rows["TV_dis"]["SNR"] > rows["Zero-filled"]["SNR"] + 3
    assert list(panel.plot.curves) == ["TV_dis", "ROF1"]
    assert [x.name for x in viewer.layers][1:4] == ["head mask", "head k-space", "head zero-filled"]
    first, second = (x for x in viewer.layers if x.name.endswith("error"))
    assert first.contrast_limits == second.contrast_limits
    run(panel, rate=0.5)
    assert list(panel.table.rows) == ["Zero-filled", "ROF1"]


def test_domain_decomposition_is_among_the_solvers(viewer, tool, run):
    viewer.add_image(IMAGE)
    panel = tool(NAME)
    run(panel, model="rof1", weight=0.01, solver="parallel", subdomains=4, max_iter=20)
    assert panel.result.parameters["solver"] == "parallel"
    assert panel.table.rows["ROF1"]["SNR"] > panel.table.rows["Zero-filled"]["SNR"]


def test_raw_kspace_from_a_file_to_a_file(viewer, tool, run, tmp_path):
    mask = tv.sampling_mask(IMAGE.shape, 0.4, centre=14)
    tv.io.write_cfl(
        tmp_path / "scan.cfl",
        np.moveaxis(centred_fft(coil_maps(IMAGE.shape) * IMAGE) * mask, 0, -1)[None],
    )
    panel = tool(NAME)
    viewer.open(tmp_path / "scan.cfl", plugin="napari-tv")
    assert ", converged" in run(panel)
    result = viewer.layers["scan TV_dis reconstruction"]
    assert tv.metrics.snr(IMAGE, result.data) > 25
    assert [x.visible for x in viewer.layers[1:]] == [True, False, False]
    result.save(str(tmp_path / "image.cfl"), plugin="napari-tv")
    np.testing.assert_array_equal(tv.io.read_kspace(tmp_path / "image.cfl").data, panel.result)


def test_a_three_dimensional_scan_goes_plane_by_plane(viewer, tmp_path):
    image = np.array([IMAGE, 2 * IMAGE, 0.5 * IMAGE])
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))
    tv.io.write_cfl(tmp_path / "scan.cfl", kspace * tv.sampling_mask(image.shape, 0.5))
    (layer,) = viewer.open(tmp_path / "scan.cfl", plugin="napari-tv")
    assert tv.metrics.snr(image, tv.apply(viewer, layer, "reconstruct")) > 25


def test_a_mask_follows_its_settings_and_keeps_what_is_painted(viewer, tool, finish, run):
    viewer.add_image(np.array([IMAGE] * 3), name="a")
    masks = tool("Sampling mask")
    masks.fields["rate"].value = 0.25
    assert "25.0% is measured: 4.00-fold" in finish(masks)
    painted = viewer.layers["a mask"]
    painted.paint((0, 3, 3), 1)
    drawn = painted.data.copy()
    assert drawn.mean() > 0.25
    masks.fields["pattern"].value = "radial"
    finish(masks)
    np.testing.assert_array_equal(painted.data, drawn)
    panel = tool(NAME)
    run(panel, mask=painted, scope="all")
    expected = tv.reconstruct(centred_fft(IMAGE), drawn[0], panel.result.weight, real=True)
    np.testing.assert_allclose(panel.result.data[2], expected, atol=1e-6)


def test_a_mask_without_an_image(viewer, tool, run):
    run(tool("Sampling mask"), size=[30, 50], pattern="random_lines")
    assert viewer.layers["sampling mask"].data.shape == (30, 50)
