import csv

import numpy as np
import pytest

import napari_tv as tv
from napari_tv.core.mri import simulation
from napari_tv.core.mri.phantom import beating
from napari_tv.io import cfl
from napari_tv.pipeline.scan_step import ScanStep
from tests.exact import centred_fft
from tests.helpers import blocks, coil_maps, head, rms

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
    assert [x.name for x in viewer.layers][1:3] == [
        "head zero-filled",
        "head TV_dis reconstruction",
    ]
    first, second = (x for x in viewer.layers if x.name.endswith("error"))
    assert first.contrast_limits == second.contrast_limits
    run(panel, rate=0.5)
    assert list(panel.table.rows)[3:] == ["Zero-filled (2)", "ROF1 (2)"]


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
    assert [x.visible for x in viewer.layers[1:]] == [False, True, False]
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
    run(panel, mask=painted, scope="all", real=True)
    expected = tv.reconstruct(centred_fft(IMAGE), drawn[0], panel.result.weight, real=True)
    np.testing.assert_allclose(panel.result.data[2], expected, atol=1e-6)


def test_a_mask_without_an_image(viewer, tool, run):
    run(tool("Sampling mask"), size=[30, 50], pattern="random_lines")
    assert viewer.layers["sampling mask"].data.shape == (30, 50)


@pytest.fixture
def scan(viewer, tmp_path):
    """Three slices of four coils, at 2-fold acceleration."""
    slices = np.array([coil_maps(IMAGE.shape) * IMAGE * k for k in (1, 2, 3)])
    kspace = centred_fft(slices) * tv.sampling_mask(IMAGE.shape, 0.5, centre=16)
    np.save(tmp_path / "scan.npy", kspace.astype(np.complex64))
    return viewer.open(tmp_path / "scan.npy", plugin="napari-tv")[0]


def test_inspecting_a_scan(viewer, scan, tool, run, clipboard, qtbot):
    panel = tool(NAME)
    qtbot.waitUntil(lambda: bool(panel.fields["scan"].value))
    assert panel.fields["scan"].value.startswith("4 coils, 32 × 40, 2.0-fold acceleration, noise")

    def shown(**choices):
        for name, value in choices.items():
            panel.fields[name].value = value
        qtbot.waitUntil(lambda: not panel.inspector.busy, timeout=60_000)
        return [layer for layer in viewer.layers if layer.visible][-1].data

    run(panel)
    panel.replay.copy()
    assert "plugin='napari-tv'" in clipboard.text()
    assert viewer.layers[-1].name.endswith(("k-space misfit", "k-space misfit TV_dis"))
    for part, function in {"phase": np.angle, "imaginary": np.imag}.items():
        np.testing.assert_array_equal(shown(part=part), function(panel.result.data))
        assert not any(layer.name.endswith("]") for layer in viewer.layers)  # no names clash
    maps = shown(part="magnitude", coils="maps")[:, 0]
    assert np.abs(maps - abs(coil_maps(IMAGE.shape)))[:, IMAGE > 0].mean() < 0.02
    middle = shown(coils="coils")
    viewer.dims.set_current_step(1, 2)
    np.testing.assert_allclose(shown(), 1.5 * middle, atol=1e-4)
    np.testing.assert_array_equal(shown(part="", coils=""), abs(panel.result.data))


def test_preview_and_sweep_follow_the_slice(viewer, scan, tool, settled, finish, qtbot):
    panel = tool(NAME)
    panel.fields["live"].value = True
    for index in (0, 2):
        viewer.dims.set_current_step(0, index)
        settled(panel)
        preview = viewer.layers["scan preview"]
        assert preview.translate[0] == index
        assert tv.metrics.snr(IMAGE * (index + 1), preview.data[0]) > 22
    panel.fields["sweep"].widget.native.click()
    finish(panel)
    assert viewer.layers[-1].data.shape == (9, 1, 32, 40)
    viewer.dims.set_current_step(1, 1)
    qtbot.waitUntil(lambda: viewer.layers[-1].translate[1] == 1, timeout=60_000)
    finish(panel)
    panel.fields["adopt"].widget.native.click()
    assert panel.fields["weight"].value > 0


def test_the_table_keeps_every_run(viewer, tool, run, tmp_path):
    viewer.add_image(IMAGE)
    panel = tool(NAME)
    run(panel, acceleration=4, weight=0.01, real=True)
    run(panel, weight=0.1)
    panel.export(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(encoding="utf-8-sig") as file:
        _, *runs = csv.DictReader(file)
    assert [(x["Run"], x["Weight"], x["Rate"]) for x in runs] == [
        ("TV_dis", "0.01", "0.25"),
        ("TV_dis (2)", "0.1", "0.25"),
    ]
    assert float(runs[1]["NRMSE"]) == pytest.approx(rms(panel.result, IMAGE) / rms(IMAGE))


def test_a_time_series_on_drawn_spokes(viewer, tool, run, tmp_path):
    layer = viewer.add_image(beating(32, 6), name="a", axis_labels=list("tyx"))
    panel, masks = tool(NAME), tool("Sampling mask")
    assert "4.00-fold" in run(masks, pattern="golden_angle", acceleration=4)
    drawn = masks.made[0].data
    assert (drawn[0] != drawn[1]).any()
    assert ", converged" in run(panel)
    assert panel.result.parameters["time_weight"] > 0
    assert panel.table.rows["TV_dis"]["SNR"] > panel.table.rows["Zero-filled"]["SNR"] + 6
    panel.replay.save(tmp_path / "recipe.json")
    recipe = tv.io.read_recipe(tmp_path / "recipe.json")
    np.testing.assert_array_equal(
        tv.apply(viewer, layer, "reconstruct", **recipe.parameters), panel.result
    )


def test_frames_that_are_solved_apart_do_not_show_an_earlier_curve(viewer, tool, run):
    viewer.add_image(beating(32, 3), axis_labels=list("tyx"))
    panel = tool(NAME)
    run(panel, model="rof1")
    assert list(panel.plot.curves) == ["ROF1"]
    run(panel, time_axis=None)
    assert list(panel.plot.curves) == ["Fastest"]


def test_interleaved_frames_share_their_centre_when_solved_apart(viewer, tool, run, tmp_path):
    lines = (np.arange(40) + np.arange(2)[:, None, None, None]) % 2
    kspace = centred_fft(coil_maps(IMAGE.shape) * IMAGE) * lines
    tv.io.write_cfl(tmp_path / "a.cfl", cfl.in_dimensions(kspace, (10, 3, 0, 1)))
    viewer.open(tmp_path / "a.cfl", plugin="napari-tv")
    panel = tool(NAME)
    assert "mean over time" in run(panel, time_axis=None, model="rof1")
    assert tv.metrics.snr(IMAGE, panel.made[0].data[0]) > 20


def test_a_wrong_trajectory_is_reported_once(viewer, tool, run, finish, tmp_path):
    points = tv.sampling_trajectory((32, 32), 1)
    np.save(tmp_path / "t.npy", np.random.default_rng(0).permutation(points))
    np.save(tmp_path / "k.npy", simulation.along(head(32).astype("c8"), points, 0.002))
    panel = tool(NAME)
    panel.open_with(tmp_path / "k.npy", tmp_path / "t.npy")
    finish(panel)
    assert run(panel, model="rof1").count("does not explain the data") == 1


def test_spokes_from_files_are_binned(viewer, tool, run, finish, tmp_path):
    points = tv.sampling_trajectory((32, 32), 1)
    np.save(tmp_path / "t.npy", points / 32)
    np.save(tmp_path / "k.npy", simulation.along(head(32).astype("c8"), points, 0.002))
    panel = tool(NAME)
    panel.open_with(tmp_path / "k.npy", tmp_path / "t.npy")
    finish(panel)
    assert "±0.5" in run(panel, spokes_per_frame=25)
    whole = tv.io.read_kspace(tmp_path / "k.npy", trajectory=tmp_path / "t.npy")
    assert f"{1 / ScanStep(whole, panel.task, {}).rate():.1f}-fold" in panel.fields["scan"].value
    assert tv.metrics.snr(2 * np.pad(head(32), 16), panel.made[0].data[1]) > 15
    panel.judging.error.click()
    assert "No shape" not in run(panel, shape=[32, 32], model="rof1")
    assert tv.metrics.snr(head(32), abs(panel.result.data[1])) > 15
    assert not any(
        layer.visible
        for layer in viewer.layers
        if "TV_dis" in layer.name and "misfit" in layer.name
    )


def test_a_stack_of_stars_faces_the_user_and_takes_a_size(viewer, tool, run, finish, tmp_path):
    spokes = tv.sampling_trajectory((32, 32), 0.5)
    samples = simulation.along(head(32).astype("c8"), spokes, 0.002)
    np.save(tmp_path / "k.npy", np.array([0.1 * samples, samples]))
    np.save(tmp_path / "t.npy", [np.insert(spokes, 2, z, axis=-1) for z in (-1, 0)])
    panel = tool(NAME)
    panel.open_with(tmp_path / "k.npy", tmp_path / "t.npy")
    finish(panel)
    assert ", converged" in run(panel, shape=[36, 36, 2])
    assert [panel.made[0].data.shape[axis] for axis in viewer.dims.displayed] == [36, 36]
