"""Programs written for a release, and what users stored with it, keep working."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import napari_tv as tv
from napari_tv.batch.folder import Batch
from napari_tv.cli import main
from tests.helpers import blocks
from tests.released import cases

RELEASES = ("cc79dc6", "e2ffe05", "c767934")


def stored(release, name):
    return json.loads((cases.HERE / release / f"{name}.json").read_text("utf-8"))


@pytest.mark.parametrize("release", RELEASES)
def test_signatures_only_gain_optional_arguments(release):
    now = cases.surface()["signatures"]
    for name, parameters in stored(release, "surface")["signatures"].items():
        if name.endswith("deblur"):  # "auto" is "j" under the default noise, as the results show
            parameters = [[*p[:2], "'auto'"] if p[0] == "model" else p for p in parameters]
        if name == "Result":  # its `version` is by default that of the running release
            parameters = [
                [*p[:2], repr(tv.__version__)] if p[0] == "version" else p for p in parameters
            ]
        assert [p for p in now[name] if p in parameters] == parameters, name
        positional = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert all("empty" not in p[2] for p in now[name] if p not in parameters), name


@pytest.mark.parametrize("release", RELEASES)
def test_names_flags_widgets_samples_and_formats_stay(release):
    now, then = cases.surface(), stored(release, "surface")
    for command, flags in then["flags"].items():
        assert flags.items() <= now["flags"][command].items(), command
    for kind in then.keys() - {"signatures", "flags"}:
        assert set(then[kind]) <= set(now[kind]), kind


def test_results_at_given_weights_stay():
    arrays, parameters = cases.results()
    assert_as_in_cc79dc6(arrays)
    for release in RELEASES[1:]:
        assert_arrays_as_in(release, arrays)
        for name, then in stored(release, "parameters").items():
            for key, value in then.items():
                wanted = pytest.approx(value) if isinstance(value, float) else value
                assert parameters[name][key] == wanted, (release, name, key)


def assert_arrays_as_in(release, now):
    with np.load(cases.HERE / release / "results.npz") as then:
        for name, result in then.items():
            assert (now[name].shape, now[name].dtype) == (result.shape, result.dtype), name
            np.testing.assert_allclose(now[name], result, 1e-3, 1e-3, err_msg=f"{release} {name}")


def test_calls_that_leave_the_choices_open_keep_their_layers_names():
    assert cases.layer_names() == stored("c767934", "layer-names")


def assert_as_in_cc79dc6(now):
    """At the default `tol`, its pixels are themselves up to 0.06 from the minimiser's."""
    with np.load(cases.HERE / "cc79dc6" / "results.npz") as then:
        for name, result in then.items():
            if name == "inpaint rof1":  # the release stopped short, so this one must be nearer
                best = tv.inpaint(*cases.damaged(), 0.05, model="rof1", tol=1e-6).data
                assert np.abs(now[name] - best).max() < np.abs(result - best).max() / 2
                continue
            same_method = "reconstruct" not in name and not name.endswith(("tgv", "tvdis"))
            bound = 2e-3 if same_method else 1e-2
            np.testing.assert_allclose(now[name], result, atol=bound, err_msg=name)
            assert np.sqrt(np.mean(np.abs(now[name] - result) ** 2)) < 2e-3, name


def finished_then(source, target, settings):
    """Leave a result and its record as release 0.1.0 did. The record holds the input's path."""
    found = source.stat()
    stamps = [[(str(source), found.st_size, found.st_mtime_ns)]]
    facts = json.dumps(("denoise", settings, False, "auto", stamps), sort_keys=True)
    (target.parent / ".napari-tv").mkdir(parents=True)
    (target.parent / ".napari-tv" / target.name).write_text(
        hashlib.sha256(facts.encode()).hexdigest()
    )
    np.save(target, np.zeros(1))


@pytest.mark.parametrize("by", ["command line", "widget"])
def test_a_half_finished_folder_run_goes_on(tmp_path, by):
    raw, out = tmp_path / "raw", tmp_path / "out"
    raw.mkdir()
    for name in ("a.npy", "b.npy"):
        np.save(raw / name, blocks((5, 12, 12)))
    if by == "widget":
        form = {"model": "rof1", "scope": "all", "weight": 0.1}
        finished_then(raw / "a.npy", out / "a.npy", form | {"batch_axes": []})
        reports = Batch.of(tv.io.Recipe("denoise", form), [raw], out).run(lambda _: None)
        assert [report.state for report in reports] == ["kept", "done"]
    else:
        finished_then(raw / "a.npy", out / "a.npy", {"weight": 0.1})
        assert main(["denoise", str(raw), "-o", str(out), "--weight", "0.1"]) == 0
    assert np.load(out / "a.npy").shape == (1,)
    np.testing.assert_array_equal(np.load(Path(out, "b.npy")), tv.denoise(blocks((5, 12, 12)), 0.1))


@pytest.mark.parametrize("release", RELEASES[1:])
def test_every_released_field_of_a_recipe_is_taken(release):
    for task, fields in stored(release, "recipe-fields").items():
        assert tv.io.Recipe(task, fields).parameters == fields
