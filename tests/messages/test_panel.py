"""Messages in a panel's words."""

import re
from pathlib import Path
from string import Formatter

import numpy as np
import pytest

import napari_tv as tv
from napari_tv.batch.folder import Batch
from napari_tv.core import findings
from napari_tv.core.message import FileMessage, Message, Phrase, joined
from napari_tv.core.tasks.registry import TASKS
from napari_tv.messages.panel import PanelWording
from tests.helpers import blocks

say = PanelWording().say


def facts_of(template):
    names = (name for _, name, _, _ in Formatter().parse(template) if name)
    return {name: "7" for name in names if not name.startswith("@")}


@pytest.mark.parametrize("phrase", Phrase, ids=lambda phrase: phrase.name)
def test_every_phrase_has_words_for_a_panel(phrase):
    words = say(Message(phrase, **facts_of(phrase.value)))  # it needs no more facts than a script
    assert words
    assert not re.search(r"--\w|\b(tv|numpy)\.|\w_\w|\w=", words)


def test_no_phrase_is_another_s_alias():
    assert len(Phrase) == len(Phrase.__members__)


def test_the_default_solver_goes_by_its_title():
    title = TASKS["denoise"].parameters["solver"].choices["auto"]
    assert f'"{title}"' in say(Message(Phrase.DEFAULT_SOLVER))


@pytest.mark.parametrize("name", ["max_iter", "{x}", "'rof1'", "{@tol}", "psf is --overwrite"])
def test_names_of_layers_and_files_stay_as_they_are(name):
    error = tv.InputError(Message("Layer {layer} needs {@max_iter}.", layer=name))
    expected = f'Layer {name} needs "Iterations".'
    assert say(error) == expected
    assert say(FileMessage(Path(name), error.message, ": ")) == f"{name}: {expected}"
    assert say(joined([name, error], name)) == f"{name}{name}{expected}"
    assert say(tv.InputError(f"{name} is empty.")) == f"{name} is empty."
    assert say(findings.TRAJECTORY_FILE(file=name)) == f"The trajectory is that of {name}."


def test_a_keyword_goes_by_its_row():
    message = Message("{@max_iter}, {@weight}, {@edge_weights}")
    assert PanelWording({"weight": "Fit"}).say(message) == '"Iterations", "Fit", edge weights'
    assert str(message) == "max_iter, weight, edge_weights"


@pytest.mark.parametrize(
    ("image", "keywords", "shown"),
    [
        (np.eye(8), {"max_iter": 0}, '"Iterations" is 0; give a whole number'),
        (np.eye(8), {"weight": "x"}, "or leave it empty."),
        (np.ones(8), {"model": "tvdis"}, "TV_dis needs two spatial axes, but found one; use ROF1."),
        (np.full((8, 8), np.nan), {}, '"Image" has no finite value'),
    ],
)
def test_an_error_names_what_is_on_screen(image, keywords, shown):
    with pytest.raises(tv.InputError) as caught:
        tv.denoise(image, **keywords)
    assert shown in say(caught.value)


def test_a_warning_has_words_for_each_interface():
    with pytest.warns(tv.ConvergenceWarning) as caught:
        tv.denoise(blocks((32, 32)), weight=0.2, max_iter=1)
    warning = caught[0].message
    assert str(warning).startswith("Not converged (max_iter) after 1 iteration: ")
    assert say(warning).startswith("Not converged after 1 iteration: ")
    assert say(warning).endswith('Raise "Iterations" or "Tolerance" under Solver settings.')


def test_a_finding_within_a_message_is_worded_too():
    words = say(joined(["First.", findings.CENTRE_AT_CORNER()]))
    assert words.endswith('tick "Centre is at the corner" under Solver settings.')


def test_a_failed_file_s_reason_lacks_its_path(tmp_path):
    source = tmp_path / "{max_iter}.npy"
    source.write_bytes(b"no array")
    batch = Batch.of(tv.io.Recipe("denoise", {}), [source], tmp_path / "results")
    (report,) = batch.run(lambda _: None)
    assert report.state == "failed"
    assert source.name not in say(joined(report.notes))
