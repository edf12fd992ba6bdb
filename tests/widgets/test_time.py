"""Time lapses in the viewer."""

import numpy as np

from tests import movies
from tests.helpers import rms

TRUTH = movies.drifting(movies.specimen(64), 12, 0)


def test_a_stack_without_names_is_asked_about_and_advised(viewer, tool, run, clipboard):
    layer = viewer.add_image(movies.counted(TRUTH))
    panel = tool("Denoise")
    assert "depth or time?" in panel.fields["source"].value
    assert panel.fields["time_axis"].value is None
    assert 'tick "Use neighbouring frames"' in run(panel, axes="TYX")
    alone = panel.result

    status = run(panel, axes=None, time_axis="auto")
    assert panel.fields["axes"].value == "TYX"
    assert "A flash in one frame keeps" in status
    assert rms(panel.result, TRUTH) < 0.6 * rms(alone, TRUTH)

    panel.replay.copy_methods()
    assert "solved together" in clipboard.text()
    panel.replay.copy()
    exec(clipboard.text(), names := {})
    assert np.array_equal(names["result"], panel.result)

    viewer.add_image(layer.data, axis_labels=("z", "y", "x"))
    panel.layer.value = viewer.layers[-1]
    assert "time_axis" not in panel.keywords()


def test_a_slice_a_preview_and_a_recipe_take_all_frames(viewer, tool, run, settled, tmp_path):
    viewer.add_image(movies.counted(np.stack([TRUTH] * 5, 1)), axis_labels=tuple("tzyx"))
    panel = tool("Denoise")
    run(panel, scope="slice", time_axis="auto")
    assert panel.result.data.shape == (12, 1, 64, 64)
    panel.replay.save(tmp_path / "recipe.json")
    panel.fields["time_axis"].value = None
    panel.replay.load(tmp_path / "recipe.json")
    assert panel.keywords()["time_axis"] == "auto"
    panel.fields["live"].value = True
    settled(panel)
    preview = next(x for x in viewer.layers if x.name.endswith("preview"))
    assert rms(preview.data[0, 0], panel.result.data[viewer.dims.current_step[0], 0]) < 0.1


def test_a_guess_of_depth_is_said_and_one_click_overrules_it(viewer, tool, run, finish):
    viewer.add_image(movies.counted(TRUTH))
    panel = tool("Denoise")
    assert "taken for depth" in run(panel)
    panel.runner.status.remarks[-1].actions["It is time"]()
    assert "taken for depth" not in finish(panel)
    assert panel.result.parameters["time_weight"] > 0
