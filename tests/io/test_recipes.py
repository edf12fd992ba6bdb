import csv
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from napari.components import ViewerModel

import napari_tv as tv
from napari_tv.core.tasks.registry import TASKS
from napari_tv.io.tables import write_csv
from tests.helpers import blocks

STORED = Path(__file__).with_name("recipes") / "version-1.json"
TEXT = STORED.read_text("utf-8")


def test_a_stored_recipe_of_version_1_still_means_the_same():
    recipe, viewer, image = tv.io.read_recipe(STORED), ViewerModel(), blocks((30, 30))
    result = tv.apply(viewer, viewer.add_image(image), recipe.task, **recipe.parameters)
    expected = tv.deblur(image, tv.psf.gaussian((1.5, 1)), smoothing=1.189, damping=0.005)
    np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_as_people_save_it(tmp_path, encoding):
    (tmp_path / "a.json").write_text(TEXT, encoding, newline="\r\n")
    assert tv.io.read_recipe(tmp_path / "a.json") == tv.io.read_recipe(STORED)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"weight"', '"wieght"', "'wieght'.*Did you mean 'weight'"),
        ('"auto"', "\"__import__('os')\"", "parameters.weight"),
        ("0.005", "NaN", "parameters.damping"),
        ("0.005", "0,005", "line 11.*damping"),
        ('"j"', '"k"', "parameters.model"),
        ('"tol"', '"damping"', "damping is there twice"),
        ('"version": 1', '"version": 3', "upgrade"),
        ('"deblur"', '"sharpen"', "task"),
        ('"Größe"', "3", "parameters.reference.layer"),
        ("napari-tv recipe", "other", "format"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, old, new, message):
    (tmp_path / "a.json").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(tv.InputError, match=message):
        tv.io.read_recipe(tmp_path / "a.json")


@pytest.mark.parametrize("task", TASKS)
def test_every_keyword_that_is_data_has_a_field(task):
    keywords = set(list(inspect.signature(getattr(tv, task)).parameters)[1:])
    assert keywords - set(TASKS[task].parameters) <= {
        "callback",
        "sensitivities",
        "noise_covariance",
    }
    for name, parameter in inspect.signature(getattr(tv, task)).parameters.items():
        if name in TASKS[task].parameters and parameter.default not in (parameter.empty, ()):
            assert TASKS[task].parameters[name].default == parameter.default, name


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "table.csv"
    write_csv(path, [{"Layer": "=1+1", "SNR": -3.5}])
    with pytest.raises(AttributeError):
        write_csv(path, [{"Layer": "b"}, ["Layer"]])
    with path.open(encoding="utf-8-sig") as file:
        assert list(csv.DictReader(file)) == [{"Layer": "'=1+1", "SNR": "-3.5"}]
    assert list(tmp_path.iterdir()) == [path]


OPTICS = {"psf": {"shape": "widefield", "na": 1.2, "wavelength": 0.5}}


@pytest.mark.parametrize(
    ("task", "parameters", "name", "default"),
    [
        ("denoise", {}, "model", "auto"),
        ("denoise", {"weight": "auto", "solver": "auto"}, "model", "auto"),
        ("denoise", {"weight": 3}, "model", "rof1"),
        ("deblur", OPTICS, "noise_model", "poisson"),
        ("deblur", OPTICS | {"model": "auto"}, "noise_model", "poisson"),
        ("deblur", OPTICS | {"noise_region": {"layer": "a"}}, "noise_model", "gaussian"),
        ("deblur", {"psf": {"shape": "disc", "size": 2}}, "noise_model", "gaussian"),
    ],
)
def test_a_recipe_records_the_default_in_force(tmp_path, task, parameters, name, default):
    recipe = tv.io.Recipe.chain([tv.io.Recipe(task, parameters)] * 2)
    tv.io.write_recipe(path := tmp_path / "a.json", recipe)
    content = json.loads(path.read_text("utf-8"))
    assert content["defaults"][name] == content["before"][0]["defaults"][name] == default
    assert tv.io.read_recipe(path) == recipe


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("task", "parameters", "kept"),
    [("denoise", {}, {"model": "rof1"}), ("deblur", OPTICS, {"noise_model": "gaussian"})],
)
def test_a_recipe_that_names_no_release_keeps_its_model(tmp_path, version, task, parameters, kept):
    content = {"format": "napari-tv recipe", "version": version}
    path = tmp_path / "a.json"
    path.write_text(json.dumps(content | {"task": task, "parameters": parameters}))
    recipe = tv.io.read_recipe(path)
    assert recipe.parameters == parameters | kept
    tv.io.write_recipe(path, recipe)
    assert tv.io.read_recipe(path) == recipe
