"""Results, recipes and unfinished runs, in the form in which each release stored them.

The recipes and the results in `stored.npz` were made by the releases themselves, from `INPUTS`.
So were the files in `unfinished.npz`, which the commands of `UNFINISHED` left when they were
stopped. Only the hash of the input's path and time is cut out of those, and is put back here.
"""

import csv
import hashlib
import json
import os
from pathlib import Path

import numpy as np
import pytest
import zarr
from napari.components import ViewerModel
from scipy import ndimage

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.io import images
from tests.helpers import blocks, rms
from tests.released.cases import HERE

RELEASES = ("cc79dc6", "e2ffe05")
WAVES = 60 + 40 * np.outer(np.sin(np.arange(64) / 7), np.cos(np.arange(64) / 9))
INPUTS = {
    "smooth": np.random.default_rng(0).poisson(WAVES).astype("f4"),  # for which ROF2 wins
    "stack": blocks((3, 20, 20)).astype("f4"),
    "saturated": (480 * ndimage.gaussian_filter(blocks((32, 32), 0), 1.2) + blocks((32, 32), 2))
    .clip(0, 255)
    .astype("u1"),
}
COMMANDS = {
    "volume": "denoise stack --spacing 2 1 1",
    "guessed": "denoise stack",
    "deblurred": "deblur saturated --gaussian 1.2",
    "chosen": "denoise smooth",
    "photons": "deblur smooth --microscope widefield --na 1.2 --wavelength 0.5 --spacing 0.1 0.1",
}
OPTICS = {"psf": {"shape": "widefield", "na": 1.2, "wavelength": 0.5}, "spacing": [0.1, 0.1]}
# The steps of recipes that c767934 saved, none of which names a model or a noise model.
SAVED = {
    "plain": [("denoise", {})],
    "automatic": [("denoise", {"weight": "auto", "solver": "auto"})],
    "optics": [("deblur", OPTICS)],
    "chain": [("denoise", {}), ("deblur", OPTICS)],
}
# Each run's command, the steps that it asked for, and its tile.
UNFINISHED = {
    "command": ("denoise raw -o out", SAVED["plain"], "auto"),
    "recipe": ("run plain.json raw -o out", SAVED["plain"], "auto"),
    "chain": ("run chain.json raw -o out", SAVED["chain"], "auto"),
    "command in tiles": ("denoise raw/a.npy -o out/a.ome.zarr --tile 32", SAVED["plain"], 32),
    "recipe in tiles": ("run plain.json raw/a.npy -o out/a.ome.zarr --tile 32", SAVED["plain"], 32),
}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("release", [*RELEASES, "c767934"])
def test_a_recipe_gives_the_result_that_it_stands_beside(release):
    with np.load(HERE / release / "stored.npz") as stored:
        for name in COMMANDS.keys() & stored.keys():
            Path(recipe := f"{name}.npy.recipe.json").write_text(str(stored[f"{name} recipe"]))
            np.save("in.npy", image := INPUTS[COMMANDS[name].split()[1]])
            assert main(["run", recipe, "in.npy", "-o", "again.npy", "--overwrite"]) == 0
            assert rms(np.load("again.npy") - stored[name]) < 2e-3 * np.ptp(image), name
            read, viewer = tv.io.read_recipe(recipe), ViewerModel()
            result = tv.apply(
                viewer, viewer.add_image(image, rgb=False), read.task, **read.parameters
            )
            np.testing.assert_array_equal(result, np.load("again.npy"))


def test_three_sizes_make_three_planes_a_volume():
    np.save("in.npy", INPUTS["stack"])
    assert main(["denoise", "in.npy", "-o", "a.npy", "--weight", "0.1", "--spacing", *"211"]) == 0
    np.testing.assert_array_equal(
        np.load("a.npy"), tv.denoise(INPUTS["stack"], 0.1, spacing=(2, 1, 1))
    )


def record(release, source, target, settings, tile="auto", *, is_finished=True):
    source, found = Path(source).absolute(), Path(source).stat()
    facts = "denoise", settings, False, tile, [[(str(source), found.st_size, found.st_mtime_ns)]]
    text = identity = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    if release == "e2ffe05":
        own = target.stat() if is_finished else None
        text += "\n" + json.dumps({target.name: [own.st_size, own.st_mtime_ns]} if own else {})
    (target.parent / ".napari-tv").mkdir(exist_ok=True)
    (target.parent / ".napari-tv" / target.name).write_text(text)
    return identity


@pytest.mark.parametrize("release", RELEASES)
def test_a_folder_is_finished_as_it_was_begun(release, capsys):
    for folder in ("raw", "out"):
        Path(folder).mkdir()
    smooth = np.sin(np.arange(48) / 7) + blocks((3, 48, 48), 0.1) - blocks((3, 48, 48), 0)
    for name in ("raw/a", "raw/b", "out/a"):
        np.save(name, smooth)
    record(release, "raw/a.npy", Path("out/a.npy"), {})
    assert main(["denoise", "raw", "-o", "out"]) == 0
    assert "Release 0.1.0 began this run" in capsys.readouterr().err
    expected = tv.denoise(smooth, separate_axis=0 if release == "e2ffe05" else None)
    np.testing.assert_array_equal(np.load("out/b.npy"), expected)  # ROF1, where today's is ROF2
    np.testing.assert_array_equal(np.load("out/a.npy"), smooth)


@pytest.mark.parametrize("release", RELEASES)
def test_tiles_are_finished_with_the_values_that_they_began_with(release):
    np.save("in.npy", image := blocks((64, 64)).astype("f4"))
    identity = record(release, "in.npy", Path("out.ome.zarr"), {}, 32, is_finished=False)
    if release == "cc79dc6":
        recipe = {"format": "napari-tv recipe", "version": 1, "task": "denoise"}
        Path("out.ome.zarr.recipe.json").write_text(
            json.dumps(recipe | {"parameters": {"weight": 0.31}})
        )
    else:
        identity += repr({"weight": 0.31, "model": "rof1"})
    keys = {"name": "v2", "separator": "/"}
    draft = zarr.open_group("out.ome.zarr.partial", mode="a", zarr_format=2)
    draft.create_array("0", shape=(64, 64), chunks=(32, 32), dtype="f4", chunk_key_encoding=keys)[
        :32, :32
    ] = 7
    (marks := Path("out.ome.zarr.partial/.tiles")).mkdir()
    (marks / "0-0").touch()
    (marks / "run").write_text(json.dumps([identity, [64, 64], [32, 32], "float32"]))
    assert main(["denoise", "in.npy", "-o", "out.ome.zarr", "--tile", "32"]) == 0
    found = images.read_image(Path("out.ome.zarr")).data[:]
    assert (found[:32, :32] == 7).all()
    np.testing.assert_allclose(
        found[32:], tv.tiled("denoise", image, weight=0.31, tile=32)[32:], atol=1e-6
    )


def stored_by_c767934(name):
    with np.load(HERE / "c767934" / "stored.npz") as stored:
        return stored[name]


def assert_close(found, expected):
    assert rms(found, expected) < 2e-3 * np.ptp(expected)


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_recipe_keeps_its_model_and_noise_model(name):
    Path("saved.json").write_text(str(stored_by_c767934(f"{name} recipe")))
    np.save("in.npy", INPUTS["smooth"])
    assert main(["run", "saved.json", "in.npy", "-o", "out.npy"]) == 0
    assert_close(np.load("out.npy"), stored_by_c767934(name))
    viewer = ViewerModel()
    result = tv.apply(viewer, viewer.add_image(INPUTS["smooth"]), tv.io.read_recipe("saved.json"))
    np.testing.assert_array_equal(result, np.load("out.npy"))


def identity_in_c767934(source, steps, tile):
    source, found = Path(source).absolute(), Path(source).stat()
    *before, (task, parameters) = steps
    facts = [task, parameters, False, tile, [[(str(source), found.st_size, found.st_mtime_ns)]]]
    if before:
        facts += [before, False]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def write_inputs():
    Path("raw").mkdir()
    for name in ("a", "b"):
        np.save(f"raw/{name}.npy", INPUTS["smooth"])
    for name in SAVED:
        Path(f"{name}.json").write_text(str(stored_by_c767934(f"{name} recipe")))


def leave_unfinished(run):
    """Put the files of a stopped run in place, and return its command."""
    command, steps, tile = UNFINISHED[run]
    write_inputs()
    with np.load(HERE / "c767934" / "unfinished.npz") as stored:
        files = {x.split(":")[1]: stored[x].tobytes() for x in stored if x.startswith(f"{run}:")}
    for name, content in files.items():
        for source in ("raw/a.npy", "raw/b.npy"):
            identity = identity_in_c767934(source, steps, tile)
            content = content.replace(f"<hash of {source}>".encode(), identity.encode())
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
    for record in Path("out/.napari-tv").glob("*.npy"):
        for name, (_, time) in json.loads(record.read_text().split("\n")[1]).items():
            os.utime(Path("out", name), ns=(time, time))
    return command.split()


def table_rows():
    text = Path("out/napari-tv-table.csv").read_text("utf-8-sig")
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize("run", ["command", "recipe", "chain"])
def test_a_folder_of_c767934_is_finished_as_it_was_begun(run, capsys):
    command = leave_unfinished(run)
    (row,) = table_rows()
    assert main(command) == 0
    assert "1 done, 1 done before" in capsys.readouterr().out
    assert_close(np.load("out/b.npy"), np.load("out/a.npy"))
    kept, added = table_rows()
    assert kept == dict.fromkeys(added, "") | row  # a later parameter's column is empty there
    assert all(added[column] == row[column] for column in row if column.endswith("model"))
    assert main(command) == 0
    assert "0 done, 2 done before" in capsys.readouterr().out


def test_another_model_does_not_go_on_from_a_run_that_chose_its_own(capsys):
    assert main([*leave_unfinished("command"), "--model", "rof1"]) == 1
    assert "a.npy exists" in capsys.readouterr().err


@pytest.mark.parametrize("run", ["command in tiles", "recipe in tiles"])
def test_tiles_of_c767934_are_finished_as_they_were_begun(run, capsys):
    assert main(leave_unfinished(run)) == 0
    assert "going on from an earlier run" in capsys.readouterr().err
    found = images.read_image(Path("out/a.ome.zarr")).data[:]
    np.testing.assert_allclose(found, stored_by_c767934(run), atol=0.05)
