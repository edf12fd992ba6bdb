"""Frozen values, the table, and chains that are interrupted."""

import csv
import errno
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_tv as tv
from napari_tv.batch import folder, freezing
from napari_tv.cli import main
from napari_tv.core.tiling import sampling, tiled
from napari_tv.io import images, npy, older_releases, zarr_writer
from napari_tv.io.safety import exclusive
from tests import vendors
from tests.helpers import blocks

STEPS = [tv.io.Recipe("destripe", {"angle": 90}), tv.io.Recipe("denoise", {})]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    for name, brightness in zip("abc", (1, 1.5, 8), strict=True):
        np.save(f"raw/{name}.npy", brightness * blocks((48, 48)))
    tv.io.write_recipe("chain.json", tv.io.Recipe.chain(STEPS))


def table(name="out"):
    text = Path(name, "napari-tv-table.csv").read_text("utf-8-sig")
    return {row["File"]: row for row in csv.DictReader(text.splitlines())}


@pytest.mark.parametrize("command", [["denoise"], ["run", "chain.json"]])
def test_frozen_values_treat_all_alike_also_files_that_come_later(command, capsys):
    assert main([*command, "raw", "-o", "out", "--freeze"]) == 0
    assert "c.npy: its noise is far from the rest" in capsys.readouterr().err
    np.save("raw/d.npy", 30 * blocks((48, 48)))
    assert main([*command, "raw", "-o", "out", "--freeze"]) == 0
    recipes = [tv.io.read_recipe(f"out/{name}.npy.recipe.json") for name in "abcd"]
    assert recipes == [recipes[0]] * 4
    assert main(["run", "out/a.npy.recipe.json", "raw/c.npy", "-o", "alone.npy"]) == 0
    np.testing.assert_array_equal(np.load("alone.npy"), np.load("out/c.npy"))
    assert [bool(row["Unusual"]) for row in table().values()][::3] == [True, True]


def test_the_table_has_every_file_and_is_never_another_s():
    Path("raw/=bad.npy").write_text("no")
    assert main(["denoise", "raw", "-o", "out"]) == 1
    rows = table()
    assert [row["Outcome"] for row in rows.values()] == ["failed", "done", "done", "done"]
    assert float(rows["a.npy"]["weight"]) == tv.denoise(blocks((48, 48)), model="auto").weight
    assert "'=bad.npy" in rows
    assert main(["denoise", "raw/b.npy", "-o", "out"]) == 0
    assert table() == rows
    Path("out/napari-tv-table.csv").write_text("mine\n1\n")
    main(["denoise", "raw", "-o", "out"])
    assert Path("out/napari-tv-table.csv").read_text() == "mine\n1\n"


def test_a_finished_folder_is_only_read(monkeypatch, capsys):
    main(["denoise", "raw", "-o", "out"])
    times = {x: x.stat().st_mtime_ns for x in Path("out").rglob("*")}
    monkeypatch.setattr(folder, "exclusive", None)  # taking the lock would write
    assert main(["denoise", "raw", "-o", "out"]) == 0
    assert "3 done before" in capsys.readouterr().out
    assert times == {x: x.stat().st_mtime_ns for x in Path("out").rglob("*")}


def test_a_chain_survives_a_full_disk_and_a_kill(monkeypatch):
    def full(path, _):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(npy, "write", full)
        assert main(["run", "chain.json", "raw", "-o", "out"]) == 1
    assert sorted(x.name for x in Path("out").iterdir()) == [".napari-tv", "napari-tv-table.csv"]
    code = "import os; from napari_tv.io import npy; from napari_tv.cli import main; "
    code += "npy.write = lambda path, _: (path.touch(), os._exit(9)); main()"
    assert (
        subprocess.run(
            [sys.executable, "-c", code, "run", "chain.json", "raw", "-o", "out"]
        ).returncode
        == 9
    )
    assert list(Path("out").glob(".partial*"))
    assert main(["run", "chain.json", "raw", "-o", "out"]) == 0
    assert not list(Path("out").rglob("*partial*"))
    expected = tv.denoise(tv.destripe(blocks((48, 48)), angle=90).data)
    np.testing.assert_array_equal(np.load("out/a.npy"), expected)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signal")
def test_ctrl_c_leaves_a_tiled_chain_that_goes_on():
    np.save("big.npy", blocks((512, 512)))
    command = ["run", "chain.json", "big.npy", "-o", "big.ome.zarr", "--tile", "64"]
    code = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
    code += "from napari_tv.cli import main; sys.exit(main())"
    with subprocess.Popen([sys.executable, "-c", code, *command], stderr=subprocess.DEVNULL) as run:
        while not list(Path().glob("*.partial/.tiles/*-*")) and run.poll() is None:
            time.sleep(0.002)
        run.send_signal(signal.SIGINT)
    assert run.returncode == 130
    assert main(command) == 0
    expected = tv.denoise(tv.destripe(blocks((512, 512)), angle=90).data).data
    assert np.abs(images.read_image(Path("big.ome.zarr")).data[:] - expected).mean() < 2e-3
    assert not list(Path().glob("*.partial"))


def test_a_recipe_keeps_the_defaults_of_its_release():
    content = json.loads(Path("chain.json").read_text())
    assert (content["version"], content["release"]) == (2, tv.__version__)
    assert content["defaults"]["tol"] == content["before"][0]["defaults"]["tol"] == 1e-3
    content["defaults"]["model"] = "tgv"  # as if that had been the default then
    Path("then.json").write_text(json.dumps(content), "utf-16", newline="\r\n")
    assert tv.io.read_recipe("then.json").steps == [
        STEPS[0],
        tv.io.Recipe("denoise", {"model": "tgv"}),
    ]
    Path("then.json").write_text(json.dumps(content).replace("before", "Before"))
    with pytest.raises(tv.InputError, match="Did you mean 'before'"):
        tv.io.read_recipe("then.json")


def test_all_tiles_of_a_large_image_get_one_guide_scale(monkeypatch):
    monkeypatch.setattr(sampling, "_READ_WHOLE", 100)
    image = blocks((96, 96))
    given = {"model": "graph", "weight": 0.1, "guide": image * np.linspace(1, 30, 96)}
    task = tiled.TASKS["denoise"]
    plan = tiled.plan_for(task, image, task.settings_for(image.shape, given), tiled.TileRequest(32))
    whole = tv.denoise(image, **given, guide_scale=plan.settings.each[0].guide_scale)
    np.testing.assert_allclose(plan.graph(), whole, atol=0.02)


def test_what_cannot_fit_is_refused_with_the_estimate(monkeypatch):
    with pytest.raises(tv.InputError, match="GB"):
        tv.psf.motion(1e6)
    monkeypatch.setattr("napari_tv.core.arrays.checks.free_memory", lambda: 3e9)
    points = tv.sampling_trajectory((32, 32), 0.3)
    for model in ("tvdis", "zero_filled"):
        with pytest.raises(tv.InputError, match="GB of memory"):
            tv.reconstruct(
                np.ones(points.shape[:2], "c8"), trajectory=points, shape=(6000, 6000), model=model
            )


def test_a_warning_is_marked_and_says_what_to_do(tmp_path, capsys):
    image = blocks((64, 64), 0.02)
    image[10::17, 9::13] = 40
    np.save(tmp_path / "a.npy", image)
    assert main(["denoise", str(tmp_path / "a.npy"), "-o", str(tmp_path / "b.npy")]) == 0
    (line,) = (x for x in capsys.readouterr().err.splitlines() if "warning: " in x)
    assert line.endswith("20 hot or dead pixels. Give --bad-pixels hot to fill them in.")


def test_a_frozen_background_cuts_nothing_off_and_a_typed_one_warns(tmp_path, capsys):
    (raw := tmp_path / "wells").mkdir()
    for level in (100, 140, 150):
        light = level + 200 * ndimage.gaussian_filter(np.pad(np.ones((8, 8)), 28), 2)
        np.save(raw / f"{level}.npy", np.random.default_rng(0).poisson(light).astype("u2"))
    command = ["deblur", str(raw), "--gaussian", "2", "--noise-model", "poisson", "-o"]
    assert main([*command, str(tmp_path / "a"), "--freeze"]) == 0
    assert "darker than" not in capsys.readouterr().err
    assert np.median(np.load(tmp_path / "a/100.npy")) < 103
    assert main([*command, str(tmp_path / "b"), "--background", "140"]) == 0
    (line,) = (x for x in capsys.readouterr().err.splitlines() if "darker than" in x)
    assert "100.npy: warning" in line


def test_a_file_that_another_run_holds_keeps_that_run_s_row(tmp_path):
    (raw := tmp_path / "wells").mkdir()
    np.save(raw / "a.npy", blocks((24, 24)))
    command = ["denoise", str(raw), "-o", str(tmp_path / "out"), "--overwrite"]
    assert main(command) == 0
    with exclusive(tmp_path / "out/a.npy"):
        assert main(command) == 1
    assert "a.npy,done" in (tmp_path / "out/napari-tv-table.csv").read_text("utf-8-sig")


EDITS = {
    "a line": lambda text: (text + "mean,,,,,,,,,,,,,,1,2\r\n").encode(),
    "text for a number": lambda text: re.sub(r",0\.\d+,", ",n/a,", text).encode(),
    "semicolons": lambda text: re.sub(",(?! )", ";", text).encode("cp1252"),
    "UTF-16": lambda text: re.sub(",(?! )", "\t", text).encode("utf-16"),
}


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_table_is_set_aside_and_written_whole(edit, has_record):
    Path("raw/b.npy").rename("raw/é.npy")
    Path("raw/bad.npy").write_text("no")
    main(["denoise", "raw", "-o", "out", "--format", "tif"])
    rows = table()
    path = Path("out/napari-tv-table.csv")
    path.write_bytes(edited := EDITS[edit](path.read_text("utf-8-sig")))
    if not has_record:  # as earlier releases left it
        Path("out/.napari-tv/table.json").unlink()
    np.save("d.npy", 1.2 * blocks((48, 48)))
    assert main(["denoise", "d.npy", "-o", "out"]) == 0
    assert {name: row for name, row in table().items() if name != "d.npy"} == rows
    assert list(table()) == [*rows, "d.npy"]
    assert Path("out/napari-tv-table.edited-1.csv").read_bytes() == edited


@pytest.mark.parametrize("has_record", [True, False])
def test_a_second_run_keeps_negative_numbers_and_sets_nothing_aside(has_record):
    flags = ["-o", "out", "--angle", "-30", "--weight", "0.1"]
    main(["destripe", "raw/a.npy", *flags])
    first = table()["a.npy"]
    if not has_record:
        Path("out/.napari-tv/table.json").unlink()
    main(["destripe", "raw/b.npy", *flags])
    assert table()["a.npy"] == first
    assert len(list(Path("out").glob("*.csv"))) == 1


def test_a_pattern_is_expanded(capsys):
    assert main(["denoise", "raw/[ab].*", "-o", "out", "--weight", "1"]) == 0
    assert list(table()) == ["a.npy", "b.npy"]
    assert main(["denoise", "raw/*.tif", "-o", "out"]) == 2
    assert "No file matches" in capsys.readouterr().err


def test_a_file_that_fails_while_values_are_frozen_does_not_stop_the_rest(monkeypatch):
    chosen_on = freezing._chosen_on
    monkeypatch.setattr(
        freezing,
        "_chosen_on",
        lambda x, *rest: chosen_on(x, *rest) if "b" in x.source.stem else 1 / 0,
    )
    Path("raw/a.npy").write_text("no")
    assert main(["denoise", "raw", "-o", "out", "--freeze"]) == 1
    assert [row["Outcome"] for row in table().values()] == ["failed", "done", "done"]


def test_still_images_among_frozen_movies_are_denoised_alone():
    movie = blocks((40, 40), 0) + np.random.default_rng(0).normal(0, 0.2, (8, 40, 40))
    tifffile.imwrite("raw/movie.tif", movie.astype("f4"), imagej=True, metadata={"axes": "TYX"})
    assert main(["denoise", "raw", "-o", "out", "--time-axis", "auto", "--freeze"]) == 0
    np.testing.assert_array_equal(np.load("out/c.npy"), tv.restore("raw/c.npy", "denoise"))
    assert float(table()["movie.tif"]["time_weight"]) > 0


def test_a_deltavision_result_of_an_earlier_release_is_said_to_be_mirrored(capsys):
    vendors.deltavision(Path("a.dv"))
    command = ["denoise", "a.dv", "-o", "out", "--weight", "0"]
    assert main(command) == main(command) == 0
    assert "upside down" not in capsys.readouterr().err
    record = Path("out/.napari-tv/a.ome.tif")
    record.write_text(record.read_text().replace(tv.__version__, "0.2.0"))
    assert main(command) == 0
    assert "upside down" in capsys.readouterr().err


def test_a_refused_run_leaves_the_values_of_the_results_in_the_table():
    main(["denoise", "raw", "-o", "out", "--weight", "1"])
    assert main(["denoise", "raw", "-o", "out", "--weight", "3"]) == 1
    assert {(row["Outcome"], row["weight"]) for row in table().values()} == {("failed", "1.0")}


@pytest.mark.parametrize("mark", ["", " top row first"])
def test_deltavision_tiles_go_on_unless_they_were_begun_upside_down(monkeypatch, mark):
    vendors.deltavision(Path("a.dv"))
    command = ["denoise", "a.dv", "-o", "a.ome.zarr", "--weight", "1"]
    with monkeypatch.context() as patch:
        patch.setattr(older_releases, "tiles_mark", lambda _: mark)
        patch.setattr(zarr_writer, "_write_metadata", lambda *_: 1 / 0)
        assert main(command) == 1
    stored = []
    monkeypatch.setattr(zarr_writer._Draft, "put", lambda *block: stored.append(block))
    assert main(command) == 0
    assert bool(stored) == (not mark)
