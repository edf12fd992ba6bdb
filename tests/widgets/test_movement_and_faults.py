"""Following motion, and the patterns of Remove stripes, in the tools and in folders."""

import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.core import findings
from tests import faulty, movies, striped
from tests.helpers import noisy, rms

SHAKE = movies.shake(12)
MOVIE = movies.counted(movies.filmed(movies.specimen(96), SHAKE, 64))
SLICE = noisy(255 * faulty.ellipses(96), 2)
RINGS = 6 * faulty.rings(SLICE.shape, (40, 55))


def test_the_panel_plots_the_shifts_that_the_channel_layers_share(viewer, tool, run):
    channels = np.stack([MOVIE, movies.counted(np.full(MOVIE.shape, 15))])
    first, _ = viewer.add_image(channels, channel_axis=0, axis_labels=("t", "y", "x"))
    panel = tool("Denoise")
    assert "was followed" in run(panel, layer=first, time_axis="auto", stabilise=True)
    np.testing.assert_array_equal(*(result.shifts for result in panel.results))
    assert not panel.shifts.isHidden()
    assert rms(np.array(panel.shifts.curves["x"])[:, 1], SHAKE[:, 1]) < 0.3
    run(panel, stabilise=False, follow_motion=False)
    assert panel.shifts.isHidden()


def test_a_click_gives_the_centre_of_the_rings(viewer, tool, run):
    viewer.add_image(SLICE + RINGS, scale=(2, 2), translate=(10, 0))
    panel = tool("Remove stripes")
    assert not panel.fields["centre"].shown
    panel.fields["point"].widget.native.click()
    guide = viewer.layers[-1]
    guide.add(guide.world_to_data((92, 108)))
    assert (panel.fields["pattern"].value, panel.fields["centre"].value) == ("rings", [41, 54])
    assert not panel.fields["angle"].shown
    assert "amplitude is left" in run(panel)
    assert panel.result.parameters["centre"] == pytest.approx((40, 55), abs=0.2)
    assert guide not in viewer.layers
    panel.layer.value = viewer.add_image(SLICE)
    assert panel.fields["pattern"].value == "auto"
    assert panel.fields["centre"].is_blank


def test_the_lines_are_levelled_on_request_for_one_input(viewer, tool, run, finish):
    clean, rows = noisy(faulty.particles(192), 0.05), np.arange(192)[:, None]
    viewer.add_image(clean + 20 * np.exp(-rows / 80) + 0.3 * faulty.profile("white", 192)[:, None])
    panel = tool("Remove stripes")
    assert "Level the lines" in run(panel)
    panel.follow_advice(panel.advice[findings.COULD_BE_LEVELLED])
    assert "one background" in finish(panel)
    panel.layer.value = viewer.add_image(SLICE)
    assert not panel.fields["flatten"].value


@pytest.mark.parametrize(
    "faults",
    [RINGS, 6 * faulty.profile("white", 96), 9 * np.sin(np.add.outer(*[np.arange(96)] * 2))],
)
def test_freeze_repeats_each_pattern_and_the_methods_name_it(viewer, tool, run, clipboard, faults):
    viewer.add_image(SLICE + faults)
    panel = tool("Remove stripes")
    run(panel)
    first = panel.result
    panel.replay.copy_methods()
    assert "The pattern was modelled" in clipboard.text()
    panel.replay.freeze()
    run(panel)
    np.testing.assert_array_equal(panel.result, first)


def written(folder, **images):
    folder.mkdir()
    for name, image in images.items():
        axes = "TYX"[-image.ndim :]
        tifffile.imwrite(
            folder / f"{name}.tif", image.astype("f4"), imagej=True, metadata={"axes": axes}
        )
    return str(folder)


def test_files_that_do_not_fit_the_frozen_stripes_get_a_warning(tmp_path, capsys, photo):
    at = {angle: photo + 12 * striped.stripes(photo.shape, angle, 60) for angle in (30, 120)}
    folder = written(tmp_path / "in", a=at[30], b=at[30][::-1, ::-1], c=at[120], d=photo)
    assert main(["destripe", folder, "-o", str(tmp_path / "out"), "--freeze"]) == 0
    printed = capsys.readouterr()
    assert (printed.out + printed.err).count("does not clearly show the stripes") == 2


@pytest.mark.parametrize(
    ("task", "image", "flags", "keywords"),
    [
        ("destripe", SLICE + RINGS, ["--pattern", "rings", "--centre", "41", "54"], {}),
        ("destripe", SLICE + RINGS, ["--freeze"], {}),
        ("denoise", MOVIE, ["--time-axis", "auto", "--freeze"], {"follow_motion": True}),
        ("denoise", MOVIE, ["--time-axis", "auto", "--stabilise"], {"stabilise": True}),
        ("denoise", MOVIE, ["--time-axis", "auto", "--no-follow-motion"], {"follow_motion": False}),
    ],
)
def test_the_flags_and_the_recipe_beside_a_result(tmp_path, task, image, flags, keywords):
    folder, out, again = written(tmp_path / "in", a=image), tmp_path / "out", tmp_path / "again.tif"
    assert main([task, folder, "-o", str(out), *flags]) == 0
    if task == "denoise":
        keywords = keywords | {"time_axis": 0, "model": "auto"}
    assert rms(tifffile.imread(out / "a.tif"), getattr(tv, task)(image, **keywords)) < 0.3
    assert main(["run", str(out / "a.tif.recipe.json"), f"{folder}/a.tif", "-o", str(again)]) == 0
    assert rms(tifffile.imread(again), tifffile.imread(out / "a.tif")) < 1e-3
