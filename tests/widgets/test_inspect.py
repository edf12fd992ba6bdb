"""The tool Inspect: regions, a line, and time."""

import csv

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt

import napari_tv as tv
from tests import movies
from tests.exact import centred_fft
from tests.helpers import rms

TRUTH = np.pad(np.full((3, 20, 24), 60.0), [(0, 0), (14, 14), (12, 12)]) + 100
PLACE = {"scale": (2, 0.5, 0.5), "units": ("um",) * 3, "axis_labels": tuple("zyx")}
RECTANGLE = [(7.75, 7.75), (12.75, 14.75)]  # in µm: rows 16 to 25, and columns 16 to 29
INSIDE = np.s_[16:26, 16:30]


@pytest.fixture
def measured(qtbot):
    """Wait until Inspect shows something that passes a test, and return it."""

    def wait(inspect, is_ready):
        qtbot.waitUntil(lambda: not inspect.runner.busy and bool(is_ready(inspect.measured)))
        return inspect.measured

    return wait


def read(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_regions_and_a_line_follow_the_slice_and_are_exported(
    viewer, tool, run, finish, measured, rng, tmp_path
):
    image = TRUTH + rng.normal(0, 8, TRUTH.shape)
    truth = viewer.add_image(TRUTH, **PLACE)
    layer = viewer.add_image(image, name="=stack", **PLACE)
    panel = tool("ROF1 denoising")
    run(panel, layer=layer, reference=truth, scope="all")
    panel.judging.uncertainty.click()
    finish(panel)
    panel.judging.inspect.click()
    inspect = viewer.window.dock_widgets["Inspect (Total Variation)"]
    shapes = [RECTANGLE, [(10, 1), (10, 21)]]
    viewer.add_shapes(shapes, shape_type=["rectangle", "line"], units=("um", "um"))

    result, uncertainty = panel.result.data, viewer.layers["=stack ROF1 uncertainty"].data
    for plane in (2, 0):
        viewer.dims.set_current_step(0, plane)
        rows, curves, _ = measured(inspect, lambda x, k=plane: x.rows and x.slices == f"slice {k}")
        (row,) = rows.values()
        before, after = image[plane][INSIDE], result[plane][INSIDE]
        assert row["Pixels"] == 140
        assert row["Change"] == pytest.approx(after.mean() - before.mean())
        assert row["Result SD"] == pytest.approx(after.std())
        assert row["Result error"] == pytest.approx(rms(after, 160))
        assert row["± (95%)"] == pytest.approx(1.96 * 8 / 140**0.5, rel=0.2)
        assert (row["True mean from"] + row["True mean to"]) / 2 == pytest.approx(before.mean())
        np.testing.assert_allclose(curves.places, np.arange(41) / 2)
        np.testing.assert_array_equal(curves.values["Input"], image[plane, 20, 2:43])
        np.testing.assert_array_equal(curves.values["Uncertainty"], uncertainty[plane, 20, 2:43])
    assert list(inspect.plot.curves) == ["Input", "Result", "Reference"]

    inspect.export(tmp_path / "regions.csv")
    (saved,) = read(tmp_path / "regions.csv")
    assert (saved["Layer"], float(saved["Input mean"])) == ("'=stack ROF1", row["Input mean"])
    inspect.export_plot(tmp_path / "plot.csv")
    assert list(read(tmp_path / "plot.csv")[0]) == [
        "µm",
        "Input",
        "Result",
        "Reference",
        "Uncertainty",
    ]


def test_labels_on_one_deblurred_slice(viewer, tool, run, finish, measured, rng):
    image = TRUTH + rng.normal(0, 2, TRUTH.shape)
    viewer.add_image(image)
    labels = np.zeros(TRUTH.shape, np.uint8)
    labels[1][INSIDE], labels[1, :5, :5], labels[2, :9] = 7, 2, 3
    viewer.add_labels(labels)
    viewer.dims.set_current_step(0, 1)
    panel = tool("J-variant deblurring")
    run(panel, scope="slice")
    inspect = tool("Inspect")
    rows = measured(inspect, lambda x: x.rows).rows
    assert list(rows) == ["Label 2", "Label 7"]
    assert rows["Label 7"]["Input mean"] == pytest.approx(image[1][INSIDE].mean())
    assert "press Uncertainty" in inspect.runner.status.text()

    panel.judging.uncertainty.click()
    finish(panel)
    row = measured(inspect, lambda x: "± (95%)" in x.rows["Label 7"]).rows["Label 7"]
    assert row["True mean to"] - row["Result mean"] == pytest.approx(row["± (95%)"])
    assert 0 < row["± (95%)"] < row["Expected error"]

    viewer.dims.set_current_step(0, 2)
    measured(inspect, lambda x: not x.rows)
    assert "outside" in inspect.runner.status.text()


def test_the_plot_over_time_follows_a_click_and_a_shape(viewer, tool, run, canvas, measured, qtbot):
    movie = movies.counted(movies.drifting(movies.specimen(48), 12, 0))
    viewer.add_image(movie, axis_labels=tuple("tyx"), scale=(0.5, 1, 1), units=("s", "um", "um"))
    panel = tool("Denoise")
    run(panel, scope="all", time_axis="auto")
    inspect = tool("Inspect")
    canvas()
    viewer.scene.camera.center = (20, 30)
    native = viewer.window._qt_viewer.canvas.native
    qtbot.mouseClick(native, Qt.MouseButton.LeftButton, pos=QPoint(native.rect().center()))
    measured(inspect, lambda x: x.curves)
    times, values = np.transpose(inspect.plot.curves["Input"])
    assert np.array_equal(times, 0.5 * np.arange(12))
    assert np.array_equal(values, movie[:, 20, 30])

    inspect.draw("add_rectangle")
    viewer.layers["regions"].add_rectangles([[(9.5, 9.5), (14.5, 19.5)]])
    curves = measured(inspect, lambda x: x.rows).curves
    wanted = panel.result.data[:, 10:15, 10:20].mean((1, 2))
    assert curves.values["Result"] == pytest.approx(wanted, rel=1e-5)

    labels = np.zeros(movie.shape, np.uint8)
    for frame in range(11):
        labels[frame, 20, 3 * frame] = 1
    viewer.add_labels(labels, scale=(0.5, 1, 1), units=("s", "um", "um"))
    followed = measured(inspect, lambda x: "Label 1" in x.rows).curves.values["Input"]
    np.testing.assert_array_equal(followed, [*movie[labels == 1], np.nan])
    viewer.add_image(movie[0], units=("um", "um"))
    assert inspect.layer.value == panel.made[0]
    callbacks = len(viewer.mouse_drag_callbacks)
    inspect.close()
    assert len(viewer.mouse_drag_callbacks) == callbacks - 1


@pytest.mark.parametrize("is_scan", [False, True])
def test_it_follows_a_reconstruction_that_is_made_while_it_is_open(
    viewer, tool, run, tmp_path, is_scan
):
    layer = truth = viewer.add_image(TRUTH[0])
    given = {}
    if is_scan:
        kspace = centred_fft(TRUTH[0]) * tv.sampling_mask(TRUTH[0].shape, 0.5, centre=16)
        np.save(tmp_path / "scan.npy", kspace.astype(np.complex64))
        (layer,) = viewer.open(tmp_path / "scan.npy", plugin="napari-tv")
        given = {"reference": truth}
    inspect = tool("Inspect")
    panel = tool("CS-MRI reconstruction")
    run(panel, layer=layer, **given)
    assert inspect.layer.value == panel.finished[0].job.layers["result"]
    assert "zero-filled" in inspect.fields["before"].value.name
    np.testing.assert_allclose(inspect.fields["reference"].value.data, truth.data, atol=1e-3)
