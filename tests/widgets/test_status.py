"""What a panel says, and its long runs."""

import threading
from types import SimpleNamespace

import npe2
import numpy as np
import pytest
from qtpy.QtWidgets import QLabel, QPushButton

import napari_tv as tv
from napari_tv.core.runtime import forecast
from napari_tv.core.words import duration, number
from napari_tv.widgets.parts import runner
from napari_tv.widgets.parts.status import Remark
from tests.helpers import blocks


def button(panel, text):
    found = panel.runner.status.findChildren(QPushButton)
    return next(x for x in found if x.text() == text and not x.parent().isHidden())


def test_a_warning_is_said_once_and_its_button_mends_it(viewer, tool, run, finish):
    image = np.array([blocks((64, 64), 0.02)] * 2)
    image[:, 10::17, 9::13] = 40
    viewer.add_image(image, axis_labels=("c", "y", "x"))
    run(panel := tool("Denoise"))
    status = panel.runner.status
    assert "\n" not in status.outcome.text()
    assert not status.outcome.styleSheet()
    assert [str(x.words)[:18] for x in status.remarks if x.is_warning] == ["Left in the image:"]
    assert not status.details.isVisibleTo(panel)
    button(panel, "Do that").click()
    finish(panel)
    assert panel.result.data.max() < 2
    assert not any(x.is_warning for x in status.remarks)


def test_the_outcome_says_what_is_wrong_with_a_result(viewer, tool, run):
    image = blocks((64, 64), 0.02)
    viewer.add_image(np.array([image, 2 * image]), axis_labels=("c", "y", "x"))
    run(panel := tool("ROF1 denoising"), weight=500, max_iter=5000)
    status = panel.runner.status
    assert "converged, but the result is blank" in status.outcome.text()
    assert status.outcome.styleSheet()
    assert status.text().count("The result is blank") == 1


def test_a_phase_is_noticed_and_its_button_sets_the_period(viewer, tool, run, finish, rng):
    ramp = np.add.outer(np.arange(64), np.arange(64)) * 10.0
    viewer.add_image(rng.normal(ramp, 10) % 360)
    panel = tool("Denoise")
    assert 'set "Period" to 360' in run(panel)
    button(panel, "Do that").click()
    assert "wrap around" not in finish(panel)
    assert np.std((panel.result.data - ramp + 180) % 360) < 4
    panel.layer.value = viewer.add_image(blocks((32, 32)))
    assert panel.fields["period"].value is None


def test_a_clean_image_gets_no_alarm_and_no_plot(viewer, tool, run):
    viewer.add_image(np.pad(np.ones((32, 32)), 16))
    assert "Next to nothing was removed" in run(panel := tool("Denoise"))
    assert not any(x.is_warning for x in panel.runner.status.remarks)
    assert not panel.plot.isVisibleTo(panel)


def test_stop_and_keep(viewer, tool, run, finish, qtbot, monkeypatch):
    monkeypatch.setattr(runner, "_STOPPABLE_MS", 0)
    viewer.add_image(blocks((64, 64)), name="a")
    panel, pressed = tool("ROF2 denoising"), threading.Event()
    panel.observe = lambda _: panel.runner.wants_to_stop() or pressed.wait(20)
    panel.fields["tol"].value = 1e-9
    panel.run()
    qtbot.waitUntil(lambda: not panel.runner.stop.isHidden(), timeout=60_000)
    panel.runner.stop.click()
    pressed.set()
    assert "stopped early, not converged" in finish(panel)
    first = panel.wording.say(panel.runner.status.remarks[0].words)
    assert first.endswith("Run again for the finished result.")
    assert (panel.made[0].name, panel.result.converged) == ("a ROF2 (not converged)", False)
    assert np.std(panel.result.data - blocks((64, 64), 0)) < np.std(
        blocks((64, 64)) - blocks((64, 64), 0)
    )
    run(panel, tol=1e-3)
    assert panel.made[0].name == "a ROF2"


def test_a_large_run_is_announced(viewer, tool):
    viewer.add_image(np.zeros((40, 1024, 1024), np.uint8))
    assert "GB of memory" in tool("TGV denoising").fields["estimate"].value


def test_rows(viewer, tool):
    viewer.add_image(blocks((5, 32, 32)))
    panel = tool("Microscope deconvolution")
    colours = panel.fields["wavelength"]
    colours.widget.value = "460 600"
    assert colours.value == [0.46, 0.6]
    colours.value = 0.52
    assert (colours.widget.value, colours.widget.native.findChild(QLabel).text()) == ("520", "nm")
    assert panel.fields["spacing"].widget.native.isVisibleTo(panel)
    assert tool("Remove stripes").fields["solver"].widget.native.isHidden()


def test_the_weight_of_a_likelihood_has_no_unit(tool):
    def unit(name):
        return tool(name).fields["weight"].widget.native.findChild(QLabel).text()

    assert (unit("Denoise"), unit("Microscope deconvolution")) == ("grey values", "")


def test_the_preview_shows_that_it_works(viewer, tool, settled, qtbot):
    viewer.add_image(blocks((64, 64)))
    panel, seen = tool("ROF1 denoising"), []
    panel.runner.pulse = seen.append
    panel.fields["live"].value = True
    settled(panel)
    assert (seen[0], seen[-1]) == (True, False)


def test_run_outcome_and_warning_are_in_view_on_a_laptop(viewer, tool, canvas, qtbot):
    viewer.add_image(np.zeros((3, 5, 32, 32), np.float32))
    for widget in npe2.PluginManager.instance().get_manifest("napari-tv").contributions.widgets:
        panel = tool(widget.display_name)
        if hasattr(panel, "runner"):
            panel.fold.heading.setChecked(True)
            warning = Remark("A warning of four lines. " * 7, actions={"Mend it": print})
            panel.runner.report("An outcome.", [warning, warning])
            qtbot.wait(30)
            status = panel.runner.status
            for part in (panel.runner.button, status.outcome, button(panel, "Mend it")):
                assert part.visibleRegion().boundingRect() == part.rect(), widget.display_name
            assert viewer.window._qt_window.height() == 768
        viewer.window.remove_dock_widget(panel)


def test_wrapped_notes_are_whole(viewer, tool, canvas, qtbot):
    viewer.add_image(np.ones((24, 32, 32), np.float32), scale=(0.2, 0.1, 0.1), units="um")
    panel = tool("Microscope deconvolution")
    panel.fields["na"].value, panel.fields["wavelength"].value = 1.4, 0.52
    qtbot.waitUntil(
        lambda: panel.fields["preview"].shown and not panel.psf_view.busy, timeout=60_000
    )
    qtbot.wait(50)
    for label in panel.findChildren(QLabel):
        if label.isVisible() and label.wordWrap() and label.width():
            assert label.height() >= label.heightForWidth(label.width()), label.text()


def test_every_tool_is_in_one_of_naparis_own_menus(viewer):
    offered = npe2.PluginManager.instance().get_manifest("napari-tv").contributions
    placed = {entry.command for menu in offered.menus.values() for entry in menu}
    assert placed == {widget.command for widget in offered.widgets}


def test_portions_add_up():
    gauge, seen = forecast.Gauge(), []
    with gauge.watching():
        for _ in range(2):
            with forecast.portion(0.5):
                with forecast.portion(0.4):
                    forecast.report(0.5)
                    seen.append(gauge.fraction)
                with forecast.portion(0):
                    forecast.report(0.9)
                forecast.report(0.5)
                seen.append(gauge.fraction)
    assert [*seen, gauge.fraction] == pytest.approx([0.1, 0.35, 0.6, 0.85, 1])


def test_the_time_left_outlasts_a_slow_start_and_a_silence(monkeypatch):
    clock = SimpleNamespace(perf_counter=lambda: clock.now, now=0.0)
    monkeypatch.setattr(forecast, "time", clock)
    gauge = forecast.Gauge()
    with gauge.watching():
        for clock.now, done, sets_pace in (0, 0, True), (1, 0.1, True), (7, 0.2, False):
            forecast.report(done, sets_pace=sets_pace)
    assert gauge.left == pytest.approx(8)
    clock.now = 20
    assert gauge.left == pytest.approx(4)


def test_numbers_are_written_as_people_do():
    assert list(map(number, (18070.4, 0.00025, 2.6e-6, 3.0, 0))) == [
        "18070",
        "0.00025",
        "2.6e-6",
        "3",
        "0",
    ]
    assert [duration(x).split() for x in (0.084, 200)] == [["0.084", "s"], ["3.3", "min"]]


def test_deconvolution_can_be_stopped_on_its_coarse_grids():
    image, gauge, asked = (
        np.random.default_rng(0).poisson(99 * blocks((96, 96), 0) + 9),
        forecast.Gauge(),
        [],
    )
    gauge.wants_to_stop = lambda: asked.append(True) or True
    with gauge.watching():
        tv.deblur(image, tv.psf.gaussian(2), noise_model="poisson")
    assert len(asked) == 2  # at the first check on each of the two coarser grids
