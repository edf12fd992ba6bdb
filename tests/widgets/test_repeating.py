"""Frozen values, and chains of steps."""

import csv
import json

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QMessageBox
from skimage import data

import napari_tv as tv
from napari_tv.batch.folder import Batch
from napari_tv.cli import main
from napari_tv.widgets.parts import dialogs
from tests import striped
from tests.helpers import blocks


def write_stack(path, brightness=1):
    """Write two planes of two channels, with stripes and noise."""
    scenes = np.array([data.camera()[100:228, 150:278], data.cell()[300:428, 350:478]], float)
    stack = np.array([scenes + 12 * striped.stripes((128, 128), 90, seed=k) for k in range(2)])
    stack += np.random.default_rng(0).normal(0, 1, stack.shape) * np.reshape([4, 9], (2, 1, 1))
    tifffile.imwrite(
        path, (brightness * stack).astype("f4"), imagej=True, metadata={"axes": "ZCYX"}
    )
    return path


def choose(panel, text):
    next(x for x in panel.runner.more.menu().actions() if x.text().startswith(text)).trigger()


@pytest.mark.parametrize("as_layers", [False, True])
def test_a_chain_gives_the_same_pixels_in_every_way(
    viewer, tool, run, finish, clipboard, tmp_path, as_layers
):
    (raw := tmp_path / "raw").mkdir()
    source = write_stack(raw / "a.tif")

    def opened():
        viewer.layers.clear()
        return viewer.open(source, plugin="napari", **{"channel_axis": 1} if as_layers else {})[0]

    def pixels(tool="denoise"):
        notes = ((x.data, x.metadata.get("napari_tv", {})) for x in viewer.layers)
        found = [x for x, own in notes if (own.get("task"), own.get("role")) == (tool, "result")]
        return np.stack(found, 1) if as_layers else found[0]

    opened()
    first, second = tool("Remove stripes"), tool("Denoise")
    assert "90.0°" in run(first)
    run(second, layer=first.made[0])
    expected = pixels()
    second.replay.copy_methods()
    assert clipboard.text().index("was destriped") < clipboard.text().index("was denoised")
    second.replay.save(recipe := tmp_path / "chain.json")
    second.replay.save(frozen := tmp_path / "frozen.json", frozen=True)
    second.folder.apply(raw, tmp_path / "folder")
    assert "1 done" in finish(second)
    second.replay.copy()
    viewer.layers.clear()
    exec(clipboard.text(), {})
    np.testing.assert_array_equal(pixels(), expected)
    tv.apply(viewer, opened(), tv.io.read_recipe(recipe))
    np.testing.assert_array_equal(pixels(), expected)
    second.layer.value = opened()
    second.replay.load(recipe)
    run(second)
    np.testing.assert_array_equal(pixels(), expected)
    run(second, layer=opened())  # the next image gets all steps too
    np.testing.assert_array_equal(pixels(), expected)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "folder/a.tif"), expected)
    for k, one in enumerate((recipe, frozen, tmp_path / "folder/a.tif.recipe.json")):
        assert main(["run", str(one), str(source), "-o", f"{tmp_path}/{k}.tif"]) == 0
        np.testing.assert_array_equal(tifffile.imread(tmp_path / f"{k}.tif"), expected)
    assert "auto" not in repr([x.parameters["weight"] for x in tv.io.read_recipe(frozen).steps])


def test_freeze_types_in_each_channel_s_values(viewer, tool, run):
    noise = np.random.default_rng(0).normal(0, 0.1, (64, 64))
    smooth = np.outer(*[np.sin(np.arange(64) / 9)] * 2)
    viewer.add_image(
        np.array([blocks((64, 64), 0) + noise, smooth + noise]), axis_labels=("c", "y", "x")
    )
    run(panel := tool("Denoise"))
    found = panel.result
    panel.judging.freeze.click()
    assert panel.keywords()["model"] == found.parameters["model"] == ["rof1", "rof2"]
    assert len(panel.fields["weight"].widget.value) < 18
    run(panel)
    np.testing.assert_array_equal(panel.result, found)
    run(panel, layer=viewer.add_image(5 * viewer.layers[0].data, axis_labels=("c", "y", "x")))
    assert panel.result.weight == found.weight
    panel.replay.thaw()
    assert (panel.keywords()["model"], panel.keywords()["weight"]) == ("auto", "auto")


@pytest.mark.parametrize("answer", ["Yes", "No"])
def test_a_folder_run_asks_and_shows_its_table(
    viewer, tool, run, finish, tmp_path, monkeypatch, answer
):
    (raw := tmp_path / "raw" / "treated").mkdir(parents=True)
    for name, brightness in (("../a", 1), ("../b", 1.2), ("c", 6)):
        np.save(raw / f"{name}.npy", brightness * blocks((48, 48)))
    viewer.add_image(blocks((48, 48)))
    run(panel := tool("Denoise"))
    folders, answers = [raw.parent, tmp_path / "out"], ["Yes", answer]
    monkeypatch.setattr(dialogs, "folder", lambda *_: folders.pop(0))
    monkeypatch.setattr(
        QMessageBox, "question", lambda *_: QMessageBox.StandardButton[answers.pop(0)]
    )
    choose(panel, "Apply these")
    assert "treated/c.npy: its noise is far from the rest" in finish(panel)
    rows = list(
        csv.DictReader((tmp_path / "out/napari-tv-table.csv").read_text("utf-8-sig").splitlines())
    )
    assert (
        list(panel.table.rows)
        == [row["File"] for row in rows]
        == ["a.npy", "b.npy", "treated/c.npy"]
    )
    assert len({row["weight"] for row in rows}) == (1 if answer == "Yes" else 3)
    assert (tmp_path / "out/treated/c.npy").exists()


def test_a_line_along_a_stripe_gives_the_angle(viewer, tool, run):
    viewer.add_image(blocks((3, 40, 40)), scale=(1, 1, 2))
    panel = tool("Remove stripes")
    assert "No stripes were found" in run(panel)
    panel.fields["draw"].widget.native.click()
    viewer.layers[-1].add_lines(np.array([[(30, 10), (10, 20)]]))
    assert panel.fields["angle"].value == pytest.approx(63.43)
    assert "63.4°" in run(panel)
    assert "along a stripe" not in viewer.layers
    assert tool("Denoise").layer.value is panel.made[0]
    panel.layer.value = viewer.add_image(blocks((40, 40)))
    assert panel.fields["angle"].is_blank


def test_freeze_holds_for_the_earlier_steps_of_a_loaded_chain(viewer, tool, run, tmp_path):
    steps = [tv.io.Recipe("destripe", {}), tv.io.Recipe("denoise", {})]
    tv.io.write_recipe(tmp_path / "chain.json", tv.io.Recipe.chain(steps))
    viewer.add_image(blocks((96, 96)) + 0.3 * striped.stripes((96, 96), 90))
    panel = tool("Denoise")
    panel.replay.load(tmp_path / "chain.json")
    run(panel)
    panel.replay.freeze()
    assert panel.loaded_steps[0].parameters["angle"] == pytest.approx(90, abs=0.5)
    panel.replay.thaw()
    assert panel.loaded_steps == steps[:1]


@pytest.mark.parametrize("task", ["denoise", "deblur"])
def test_all_ways_choose_alike(viewer, tool, run, clipboard, tmp_path, task):
    waves = 60 + 40 * np.outer(np.sin(np.arange(64) / 7), np.cos(np.arange(64) / 9))
    image = np.random.default_rng(0).poisson(waves).astype("f4")
    np.save(source := tmp_path / "a.npy", image)
    layer = viewer.add_image(image, name="a")
    if task == "denoise":
        parameters, flags = {}, []
        run(panel := tool("Denoise"))
    else:
        optics = {"na": 1.2, "wavelength": 0.5}
        parameters = {"psf": {"shape": "widefield", **optics}, "spacing": [0.1, 0.1]}
        flags = ["--na", "1.2", "--wavelength", "0.5", "--spacing", "0.1", "0.1"]
        run(panel := tool("Microscope deconvolution"), **optics, spacing=[0.1, 0.1])
    expected = panel.result.data
    assert panel.result.parameters["model"] == {"denoise": "rof2", "deblur": "good"}[task]
    panel.replay.copy()
    exec(clipboard.text(), names := {})
    np.testing.assert_array_equal(names["result"], expected)

    recipe = tv.io.Recipe(task, parameters)
    tv.io.write_recipe(saved := tmp_path / "recipe.json", recipe)
    for left_open in ({}, {"weight": "auto", "solver": "auto"}):
        result = tv.apply(viewer, layer, task, **parameters, **left_open)
        np.testing.assert_array_equal(result, expected)
    np.testing.assert_array_equal(tv.apply(viewer, layer, recipe), expected)
    panel.layer.value = layer
    panel.replay.load(saved)
    run(panel)
    np.testing.assert_array_equal(panel.result, expected)
    assert main([task, str(source), "-o", f"{tmp_path}/command.npy", *flags]) == 0
    assert main(["run", str(saved), str(source), "-o", f"{tmp_path}/recipe.npy"]) == 0
    for name in ("command", "recipe"):
        np.testing.assert_array_equal(np.load(tmp_path / f"{name}.npy"), expected)

    chain = tv.io.Recipe.chain([recipe, tv.io.Recipe("denoise", {"weight": 0})])
    np.testing.assert_array_equal(tv.apply(viewer, layer, chain), expected)
    list(Batch.of(chain, [source], tmp_path / "chain.npy").run(lambda _: None))
    np.testing.assert_array_equal(np.load(tmp_path / "chain.npy"), expected)


@pytest.mark.parametrize(
    ("task", "name"), [("reconstruct", "CS-MRI reconstruction"), ("destripe", "Remove stripes")]
)
def test_the_other_tools_start_as_scripts_and_commands_do(viewer, tool, run, tmp_path, task, name):
    image = (blocks((64, 64)) + 0.3 * striped.stripes((64, 64), 90)).astype("f4")
    np.save(source := tmp_path / "a.npy", image)
    layer = viewer.add_image(image, name="a")
    run(panel := tool(name))
    expected = panel.result.data
    np.testing.assert_array_equal(tv.apply(viewer, layer, task), expected)
    tv.io.write_recipe(saved := tmp_path / "recipe.json", tv.io.Recipe(task, {}))
    assert main([task, str(source), "-o", f"{tmp_path}/command.npy"]) == 0
    assert main(["run", str(saved), str(source), "-o", f"{tmp_path}/recipe.npy"]) == 0
    for way in ("command", "recipe"):
        np.testing.assert_array_equal(np.load(tmp_path / f"{way}.npy"), expected)


@pytest.fixture
def tried_on_a_slice(viewer, tool, run, tmp_path):
    """Run two steps on plane 2 of the stack in the folder "raw", and return the second panel."""
    (tmp_path / "raw").mkdir()
    np.save(tmp_path / "raw/a.npy", stack := blocks((6, 24, 24)))
    viewer.add_image(stack)
    viewer.dims.set_current_step(0, 2)
    first, second = tool("ROF2 denoising"), tool("ROF1 denoising")
    run(first, scope="slice", weight=0.02)
    run(second, layer=first.made[0], weight=0.05)
    return second


def test_a_chain_that_was_tried_on_a_slice_takes_each_plane_alone(
    viewer, tried_on_a_slice, finish, tmp_path
):
    panel = tried_on_a_slice
    panel.replay.save(saved := tmp_path / "chain.json")
    recipe = tv.io.read_recipe(saved)
    assert [step.parameters["scope"] for step in recipe.steps] == ["slice", "slice"]
    panel.folder.apply(tmp_path / "raw", tmp_path / "out")
    assert "1 done" in finish(panel)
    np.testing.assert_allclose(np.load(tmp_path / "out/a.npy")[2:3], panel.result, atol=2e-3)
    np.testing.assert_array_equal(tv.apply(viewer, viewer.layers[0], recipe), panel.result)


def test_such_a_chain_goes_on_as_release_0_2_0_began_it(tried_on_a_slice, finish, tmp_path):
    panel, raw, out = tried_on_a_slice, tmp_path / "raw", tmp_path / "out"
    panel.replay.save(saved := tmp_path / "chain.json")
    former = tv.io.read_recipe(saved).map_steps(lambda step: step.without("reference"))
    list(Batch.of(former.with_values(scope="all"), [raw], out).run(lambda _: None))
    record = out / ".napari-tv/a.npy"
    record.write_text(record.read_text().replace(json.dumps(tv.__version__), '"0.2.0"'))
    np.save(raw / "b.npy", np.load(raw / "a.npy"))
    for outcome in ("1 done, 1 done before", "0 done, 2 done before"):
        panel.folder.apply(raw, out)
        assert outcome in finish(panel)
    np.testing.assert_array_equal(np.load(out / "b.npy"), np.load(out / "a.npy"))


@pytest.mark.parametrize("edit", ["none", "in place", "replaced"])
def test_an_edited_middle_layer_is_owned_up_to(viewer, tool, run, clipboard, tmp_path, edit):
    viewer.add_image(blocks((40, 40)))
    run(panel := tool("Denoise"))
    middle = panel.made[0]
    if edit == "in place":
        middle.data[5, 5] += 1
    elif edit == "replaced":
        middle.data = middle.data[::-1]
    run(panel, layer=middle)
    texts = []
    for copy in (panel.replay.copy, panel.replay.copy_methods):
        copy()
        texts.append(clipboard.text())
    panel.replay.save(tmp_path / "chain.json")
    texts.append(tv.io.read_recipe(tmp_path / "chain.json").note)
    assert ["cannot repeat" in text for text in texts] == [edit != "none"] * 3
    compile(texts[0], "script", "exec")


@pytest.mark.parametrize(
    ("frozen", "order", "said"),
    [(True, (0, 1, 2), ""), (False, (0, 1, 2), "all its planes"), (True, (1, 0, 2), "the side")],
)
def test_a_slice_comes_out_the_same_on_files_or_that_is_said_first(
    viewer, tool, run, finish, tmp_path, monkeypatch, frozen, order, said
):
    (raw := tmp_path / "raw").mkdir()
    stack = blocks((64, 64), 0) + 0.3 * striped.stripes((64, 64), 90)
    stack = stack + np.random.default_rng(0).normal(
        0, np.arange(1, 13)[:, None, None] / 50, (12, 64, 64)
    )
    np.save(raw / "a.npy", stack)
    viewer.add_image(stack)
    viewer.dims.order = order
    viewer.dims.set_current_step(order[0], 2)
    run(first := tool("Remove stripes"), scope="slice")
    run(second := tool("Denoise"), layer=first.made[0])
    folders, asked = [raw, tmp_path / "out"], []
    monkeypatch.setattr(dialogs, "folder", lambda *_: folders.pop(0))
    monkeypatch.setattr(
        dialogs, "question", lambda _, text: asked.append(text) or asked[1:] or frozen
    )
    choose(second, "Apply these")
    assert "1 done" in finish(second)
    assert len(asked) == 1 + bool(said)
    assert said in asked[-1]
    if not said:
        np.testing.assert_allclose(
            np.load(tmp_path / "out/a.npy")[2], second.result.data[0], atol=2e-3
        )
