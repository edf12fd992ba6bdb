"""The core's messages name keywords and flags. On screen they name rows and buttons."""

import re
from collections.abc import Mapping

from napari_tv.core.tasks.registry import TASKS

_PHRASES = {
    r"output, remove it, or give --overwrite": "folder, or remove it",
    r"remove it, or give --overwrite": "remove it, or choose another folder",
    r"Not converged \(cancelled\) after (\d+) iterations: .*": r"Stopped after \1 iterations. "
    "Run again for the finished result.",
    r"Raise max_iter or tol": 'Raise "Iterations" or "Tolerance" under Solver settings',
    r"\(max_iter\) ": "",
    r" and tol is": " and the tolerance is",
    r"solver='auto'": 'the solver "Fastest"',
    r", or tv\.psf\.clean,": "",
    r"Solve it in tiles \(.*?\)": 'Process one slice, choose tiles under "Compute"',
    r"shift it with numpy\.fft\.fftshift": 'tick "Centre is at the corner" under Solver settings',
    r"( or)? as spacing(?=:)": "",
    r"as spacing in": 'as "Voxel size" in',
    r" with --scale-to-fit": "",
    r" with --trajectory, or": "",
    r"as (variable|trajectory_variable|kspace_axes)\.$": 'above, and press "Read it this way".',
    r", or 'auto'": ", or leave it empty",
    r"; give noise_model='poisson'": '; use "Microscope deconvolution"',
}
_DECLARED = [parameter for task in TASKS.values() for parameter in task.parameters.values()]
_TITLES = {
    value: title
    for parameter in _DECLARED
    if parameter.name in ("model", "solver")
    for value, title in parameter.choices.items()
    if value != "auto"
}
_LABELS = {parameter.name: parameter.label for parameter in _DECLARED} | {"kspace": "k-space"}
# A keyword is a word that a sentence is about, or one with an underscore; never a part of a path.
_KEYWORD = re.compile(
    r"(?:^|(?<=[.:] ))[a-z]+(?= (?:is|has|needs) )|(?<![^\s(])[a-z]+_[a-z]+(?=[\s=,;]|\.?$)",
    re.MULTILINE,
)


def on_screen(message: str, labels: Mapping[str, str]) -> str:
    """Return a message in a form's words, given the labels of its own rows."""
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    message = re.sub(r"(?<![Ll]ayer )'(\w+)'", lambda m: _TITLES.get(m[1], m[0]), message)
    known = _LABELS | dict(labels)
    return _KEYWORD.sub(lambda m: f'"{known[m[0]]}"' if m[0] in known else m[0], message)
