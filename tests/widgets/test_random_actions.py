"""A seeded user who clicks at random."""

import logging
import random

import numpy as np
import pytest

from napari_tv.viewer.canvas import stage
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import by_id
from tests.helpers import blocks

TOOLS = ("ROF1 denoising", "Inpainting", "Compare models", "J-variant deblurring", "Sampling mask")


class User:
    def __init__(self, viewer, tool, seed):
        self.viewer, self.tool, self.random = viewer, tool, random.Random(seed)
        self.panels = {}

    def open_image(self, _):
        shape = self.random.choice([(24, 24), (5, 24, 24), (2, 24, 24)])
        self.viewer.add_image(blocks(shape), channel_axis=0 if shape[0] == 2 else None)

    def open_tool(self, _):
        name = self.random.choice(TOOLS)
        self.panels[name] = panel = self.tool(name)
        for slow in panel.fields.keys() & {"tgv", "tvdis", "graph"}:
            panel.fields[slow].value = False

    def close(self, panel):
        self.panels = {name: x for name, x in self.panels.items() if x is not panel}
        self.viewer.window.remove_dock_widget(panel)
        panel.deleteLater()

    def switch_input(self, panel):
        panel.layer.value = self.random.choice(list(panel.layer.options))

    def run(self, panel):
        panel.run()

    def cancel(self, panel):
        panel.runner.cancel()

    def preview(self, panel):
        for name in panel.fields.keys() & {"live", "overlay"}:
            panel.fields[name].value = not panel.fields[name].value

    def sweep(self, panel):
        if "sweep" in panel.fields:
            panel.fields["sweep"].widget.native.click()

    def judge(self, panel):
        if (row := getattr(panel, "judging", None)) and not row.isHidden():
            self.random.choice([row.divider, row.flip, row.error]).click()

    def delete(self, _):
        self.viewer.layers.remove(self.random.choice(list(self.viewer.layers)))

    def rename(self, _):
        self.random.choice(list(self.viewer.layers)).name = "other"

    def step(self):
        actions = [self.open_tool, self.open_image]
        if self.panels and self.viewer.layers:
            actions += [self.close, self.cancel, self.preview, self.sweep, self.rename]
            actions += [self.run, self.judge, self.delete] * 3
        panel = self.random.choice(list(self.panels.values()) or [None])
        actions += [self.switch_input] * bool(panel and panel.layer.options)
        self.random.choice(actions)(panel)


@pytest.mark.parametrize("seed", range(2))
def test_nothing_is_raised_and_nothing_stale_is_left(viewer, canvas, tool, qtbot, caplog, seed):
    user = User(viewer, tool, seed)
    for _ in range(45):
        user.step()
        if user.random.random() < 0.3:
            qtbot.wait(20)
        else:
            qtbot.waitUntil(
                lambda: not any(x.runner.busy for x in user.panels.values()), timeout=120_000
            )
        for layer in viewer.layers:
            source = by_id(viewer.layers, notes_of(layer).get("source"))
            assert source is not None or "transient" not in notes_of(layer), layer.name
            if notes_of(layer).get("stands_in") and stage.is_on_screen(viewer, layer):
                assert source is None or not source.visible, layer.name
    for panel in list(user.panels.values()):
        user.close(panel)
    assert not [layer.name for layer in viewer.layers if "transient" in notes_of(layer)]
    assert not viewer.canvas.grid.enabled
    assert not [x.exc_text for x in caplog.records if x.levelno >= logging.ERROR]
    viewer.layers.clear()
    assert np.ndim(canvas()) == 3
