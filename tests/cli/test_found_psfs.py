"""The command line with a PSF that is found from each picture."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv.cli import main
from tests.shaken import photographed, scene


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, radius in {"a": 3, "b": 4, "c": 5}.items():
        write(name, tv.psf.disc(radius))


def write(name, psf):
    _, image = photographed(scene("shapes")[:140, :140], psf)
    tifffile.imwrite(f"in/{name}.tif", image.astype("f4"))


def stored_psf(result):
    return np.array(tv.io.read_recipe(f"{result}.recipe.json").parameters["psf"]["values"])


def test_each_file_gets_its_own_psf_and_its_recipe_repeats_it(capsys):
    assert main(["deblur", "in", "-o", "out", "--psf", "auto"]) == 0
    assert "The blur is a disc" in capsys.readouterr().err
    assert [len(stored_psf(f"out/{name}.tif")) for name in "abc"] == [7, 9, 11]
    result = tifffile.imread("out/b.tif")
    np.testing.assert_array_equal(result, tv.deblur(tifffile.imread("in/b.tif"), "auto").data)
    assert main(["run", "out/b.tif.recipe.json", "in/b.tif", "-o", "again.tif"]) == 0
    np.testing.assert_allclose(tifffile.imread("again.tif"), result, atol=1e-3)


def test_freeze_gives_all_files_the_most_typical_psf_and_names_the_odd_one(capsys):
    write("a", tv.psf.disc(4.2))
    write("c", tv.psf.motion(11))
    assert main(["deblur", "in", "-o", "out", "--psf", "auto", "--freeze"]) == 0
    assert [stored_psf(f"out/{name}.tif").shape for name in "abc"] == [(9, 9)] * 3
    assert "The blur of c.tif is not that of" in capsys.readouterr().err


def test_freeze_is_refused_if_the_blurs_differ(capsys):
    write("a", tv.psf.motion(11, 90))
    write("c", tv.psf.motion(11))
    assert main(["deblur", "in", "-o", "out", "--psf", "auto", "--freeze"]) != 0
    assert "no one PSF suits all" in capsys.readouterr().err
    assert not list(Path().glob("out/*.tif"))
