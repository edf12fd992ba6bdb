"""The shared panel, in a real viewer."""

import threading

import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_tv as tv
from napari_tv.core.runtime import threads
from napari_tv.widgets.parts import worker as workers
from tests.helpers import blocks


@pytest.fixture
def panel(viewer, tool):
    viewer.add_image(blocks((64, 64)), name="a")
    return tool("ROF1 denoising")


@pytest.fixture
def endless(panel, qtbot):
    """The panel, in a run that would not end by itself."""
    panel.fields["tol"].value, panel.fields["max_iter"].value = 0, 10**9
    panel.runner.button.click()
    qtbot.waitUntil(lambda: "Iteration" in panel.runner.status.text(), timeout=120_000)
    return panel


@pytest.mark.parametrize(
    ("sample", "name", "title"),
    [
        ("noisy_photograph", "ROF1 denoising", "ROF1"),
        ("noisy_colour", "ROF1 denoising", "ROF1"),
        ("noisy_mr_slice", "ROF2 denoising", "ROF2"),
        ("noisy_stack", "ROF1 denoising", "ROF1"),
    ],
)
def test_a_sample_is_restored_with_one_press(viewer, tool, run, sample, name, title):
    panel = tool(name)
    viewer.open_sample("napari-tv", sample)
    source = panel.layer.value.name
    assert ", converged" in run(panel)
    assert panel.table.rows[title]["PSNR"] > panel.table.rows["Input"]["PSNR"] + 2
    assert {f"{source} {title}", f"{source} {title} error"} <= {x.name for x in viewer.layers}
    assert any(panel.plot.curves.values())
    assert panel.layer.value.name == source


def test_without_an_image_it_says_what_to_do(tool, run):
    assert "Open Sample" in run(tool("ROF1 denoising"))


@pytest.mark.parametrize(("typed", "meant"), [("1e-6", 1e-6), ("25000", 25000), ("0,05", 0.05)])
def test_a_typed_weight_reaches_the_solver(panel, run, typed, meant):
    panel.fields["weight"].widget.value = typed
    run(panel)
    assert panel.result.weight == meant


@pytest.mark.parametrize(
    ("typed", "message"), [("much", "not a number"), ("25,000", "could mean"), ("-1", "0 or more")]
)
def test_a_wrong_weight_is_explained(panel, run, typed, message):
    panel.fields["weight"].widget.value = typed
    assert message in run(panel)
    assert ", converged" in run(panel, weight=0.1)


def test_errors_and_warnings_leave_the_widget_usable(panel, run, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("<b>out of order</b>")

    with monkeypatch.context() as patch:
        patch.setattr(panel.task, "pose", broken)
        assert "RuntimeError: <b>out of order</b>" in run(panel)
    assert panel.runner.status.outcome.textFormat() == Qt.TextFormat.PlainText
    assert 'Raise "Iterations"' in run(panel, max_iter=2)


def test_a_double_click_is_one_run(viewer, panel, finish):
    panel.runner.button.click()
    worker = panel.runner.worker
    panel.runner.button.click()
    panel.run()
    assert ", converged" in finish(panel)
    assert panel.runner.worker is worker
    assert len(viewer.layers) == 3


@pytest.mark.parametrize("how", ["button", "layer removed", "dock closed"])
def test_ending_a_run_leaves_no_layer_and_no_thread(viewer, endless, qtbot, how):
    if how == "button":
        qtbot.wait(600)
        assert endless.runner.button.text() == "Cancel"
        endless.runner.button.click()
    elif how == "layer removed":
        viewer.layers.remove("a")
    else:
        viewer.window.remove_dock_widget(endless)
        endless.deleteLater()
    assert not endless.runner.busy
    assert endless.runner.worker.done.wait(30)
    qtbot.wait(50)
    assert not any("ROF1" in layer.name for layer in viewer.layers)


def test_the_first_run_says_that_it_compiles(endless, qtbot, monkeypatch):
    monkeypatch.setattr(threads, "compiling", [None])
    qtbot.waitUntil(lambda: "Compiling" in endless.runner.status.text())
    endless.runner.cancel()
    assert endless.runner.status.text() == "Cancelled."


def test_renaming_during_a_run_does_no_harm(viewer, panel, finish, monkeypatch):
    go, load = threading.Event(), panel.task.load
    monkeypatch.setattr(panel.task, "load", lambda *a: go.wait() and load(*a))
    panel.run()
    viewer.layers["a"].name = "b"
    go.set()
    assert ", converged" in finish(panel)
    assert panel.layer.widget.current_choice == "b"
    assert len(viewer.layers) == 3


def test_what_to_process(viewer, tool, run):
    series = blocks((6, 5, 16, 17))
    viewer.add_image(series)
    panel = tool("ROF1 denoising")
    run(panel, weight=0.1)
    assert panel.result.data.shape == (1, 5, 16, 17)
    run(panel, scope="slice")
    assert panel.result.data.shape == (1, 1, 16, 17)
    run(panel, scope="all", axes="TTYX")
    np.testing.assert_array_equal(panel.result, tv.denoise(series, 0.1, batch_axes=(0, 1)))
    assert len(viewer.layers) == 3


def test_the_plot_follows_the_theme(viewer, panel):
    viewer.theme = "dark"
    dark = panel.plot.backgroundBrush().color().lightness()
    viewer.theme = "light"
    assert panel.plot.backgroundBrush().color().lightness() > dark


def test_opening_a_tool_warms_its_task_up(viewer, tool, qtbot, monkeypatch):
    warmed = []
    monkeypatch.setattr(workers, "_warmed_up", set())
    monkeypatch.setattr(workers, "warm_up", lambda task, *_: warmed.append(task))
    viewer.add_image(blocks((16, 16)))
    panel = tool("Inpainting")
    qtbot.waitUntil(lambda: panel.task in warmed)


def test_the_plot_compares_the_solvers_of_one_problem(viewer, tool, run):
    viewer.add_image(blocks((40, 40)))
    panel = tool("ROF1 denoising")
    for solver in ("chambolle", "projection"):
        run(panel, weight=0.1, solver=solver)
    titles = panel.task.parameters["solver"].choices
    assert list(panel.plot.curves) == [titles["chambolle"], titles["projection"]]
    panel.convergence.upwards.setCurrentText("Energy")
    panel.convergence.across.setCurrentText("seconds")
    last = panel.result.history[-1]
    assert panel.plot.curves[titles["projection"]][-1] == (last.seconds, last.objective)
    run(panel, weight=0.2)
    assert list(panel.plot.curves) == [titles["projection"]]
