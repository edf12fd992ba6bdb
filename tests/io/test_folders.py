"""What a folder run reports, and what it never loses."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import napari_tv as tv
from napari_tv.batch.folder import Batch
from napari_tv.cli import main
from napari_tv.core.message import Phrase
from napari_tv.io import npy
from napari_tv.io.safety import exclusive
from tests.exact import centred_fft
from tests.helpers import blocks

PLANE = blocks((20, 24))


def test_each_skipped_file_is_named(copy):
    Path("raw/more").mkdir(parents=True)
    np.save("raw/a.npy", PLANE)
    Path("raw/notes.txt").write_text("not for us")
    status, printed = copy("raw", "raw/out")
    assert status == 0
    assert "1 done, 0 done before, 0 failed, 2 skipped" in printed
    assert "notes.txt: skipped" in printed
    assert "0 done, 1 done before, 0 failed, 2 skipped" in copy("raw", "raw/out")[1]


@pytest.mark.parametrize("target", ["b.npy", "b.zarr"])
def test_one_output_has_one_writer(copy, target):
    np.save("a.npy", PLANE)
    with exclusive(Path(target)):
        assert "another run is writing" in copy("a.npy", target)[1]
    assert copy("a.npy", target)[0] == 0


def test_a_result_that_was_emptied_or_replaced(copy):
    np.save("a.npy", PLANE)
    copy("a.npy", "b.npy")
    Path("b.npy").write_bytes(b"")
    assert "1 done, 0 done before" in copy("a.npy", "b.npy")[1]
    np.save("b.npy", PLANE[:5])
    assert "has changed since its run" in copy("a.npy", "b.npy")[1]
    assert np.load("b.npy").shape == (5, 24)


def test_a_full_disk_leaves_image_and_recipe_together(copy, monkeypatch):
    def full(path, _):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    np.save("a.npy", PLANE)
    copy("a.npy", "b.npy")
    monkeypatch.setattr(npy, "write", full)
    assert "the disk is full" in copy("a.npy", "b.npy", "--overwrite", "--weight", "5")[1]
    assert tv.io.read_recipe("b.npy.recipe.json").parameters["weight"] == 0
    assert "1 done before" in copy("a.npy", "b.npy")[1]
    assert not list(Path().glob(".partial*"))


@pytest.mark.parametrize("name", ["b.npy", "b.zarr"])
def test_an_output_that_is_a_link_stays_one(copy, name):
    np.save("a.npy", PLANE)
    Path("disk").mkdir()
    Path(name).symlink_to(Path("disk", name).absolute())
    assert copy("a.npy", name)[0] == copy("a.npy", name, "--overwrite")[0] == 0
    assert Path(name).is_symlink()
    assert [x.name for x in Path("disk").iterdir() if x.name[0] != "."] == [name]


@pytest.mark.usefixtures("copy")
@pytest.mark.parametrize("kind", ["opaque", "black on transparent", "grey and alpha"])
def test_a_mask_with_alpha_is_the_pixels_drawn(kind):
    drawn = (PLANE > 0.8) * np.uint8(255)
    planes = {"opaque": [drawn] * 3 + [drawn | 255], "grey and alpha": [drawn | 255, drawn]}
    Image.fromarray(np.dstack(planes.get(kind, [0 * drawn] * 3 + [drawn]))).save("mask.png")
    np.save("a.npy", PLANE)
    assert main(["inpaint", "a.npy", "-o", "b.npy", "--mask", "mask.png"]) == 0
    np.testing.assert_array_equal(np.load("b.npy"), tv.inpaint(PLANE, drawn))


@pytest.mark.usefixtures("copy")
def test_a_bart_pair_in_capitals():
    tv.io.write_cfl("k.cfl", centred_fft(PLANE))
    Path("k.cfl").rename("K2.CFL")
    Path("k.hdr").rename("K2.HDR")
    assert main(["reconstruct", "K2.CFL", "-o", "b.npy", "--model", "zero_filled"]) == 0
    np.testing.assert_allclose(np.load("b.npy"), PLANE, atol=1e-5)


@pytest.mark.parametrize(
    ("parameters", "field"),
    [
        ({"psf": {"shape": "disc", "size": 1, "physical": "false"}}, "psf.physical"),
        ({"region": []}, "region"),
    ],
)
def test_a_recipe_names_its_wrong_field(parameters, field):
    with pytest.raises(tv.InputError, match=field):
        tv.io.Recipe("deblur", parameters)


@pytest.mark.usefixtures("copy")
def test_a_field_for_the_viewer_is_named(capsys):
    np.save("a.npy", PLANE)
    tv.io.write_recipe("r.json", tv.io.Recipe("denoise", {"model": "graph", "neighbours": 4}))
    assert main(["run", "r.json", "a.npy", "-o", "b.npy"]) == 1
    assert "neighbours is for layers in the viewer" in capsys.readouterr().err


def test_a_report_keeps_its_error_as_data(tmp_path):
    for name in ("a.npy", "b.npy"):
        np.save(tmp_path / name, np.eye(8))
    batch = Batch.of(tv.io.Recipe("denoise", {}), [tmp_path / "a.npy"], tmp_path / "b.npy")
    (report,) = batch.run(lambda _: None)
    (error,) = report.notes
    assert error.message.facts["advice"] is Phrase.CHOOSE_ANOTHER_OUTPUT
    assert error.__traceback__ is None  # it would hold the pixels
