"""The words of a panel, which names rows and buttons where a script names keywords and flags."""

from collections.abc import Mapping

from napari_tv.core.message import Phrase, Wording
from napari_tv.core.tasks.registry import TASKS

_PHRASES = {
    Phrase.CHOOSE_ANOTHER_OUTPUT: "choose another folder, or remove it",
    Phrase.REMOVE_OR_OVERWRITE: "remove it, or choose another folder",
    Phrase.REDO_ALL_FILES: "choose another folder for the results",
    Phrase.GIVE_AS_A_FILE: "save it, open that file, and choose its layer",
    Phrase.NOT_CONVERGED: (
        "Not converged after {iterations}: the error is {error} and the tolerance is {tol}."
    ),
    Phrase.STALLED: (
        "Not converged (stalled) after {iterations}: the error is {error} and the tolerance is "
        "{tol}."
    ),
    Phrase.CANCELLED: "Stopped after {iterations}. Run again for the finished result.",
    Phrase.RAISE_THE_LIMITS: "Raise {@max_iter} or {@tol} under Solver settings.",
    Phrase.DEFAULT_SOLVER: 'the solver "Fastest"',
    Phrase.OR_AUTOMATIC: "or leave it empty",
    Phrase.SOLVE_IN_TILES: 'Process one slice, choose tiles under "Compute", or crop it.',
    Phrase.WIDEN_THE_HALO: 'choose "In memory" under "Compute"',
    Phrase.USE_PHOTON_NOISE: 'use "Microscope deconvolution"',
    Phrase.SPLIT_THE_COLOURS: 'right-click the layer, choose "Split RGB", and run on each',
    Phrase.TAKE_PLANES: 'process "This slice"',
    Phrase.MARK_A_REGION: "draw over clear edges in a Shapes layer; {@psf_region} then offers it",
    Phrase.CLEAN_THE_PSF: "{@clean_psf} mends that",
    Phrase.ENTER_THE_VOXEL_SIZE: "enter it in micrometres, as {@spacing}",
    Phrase.SHIFT_KSPACE: "tick {@shift} under Solver settings",
    Phrase.GIVE_A_TRAJECTORY: (
        "Give its trajectory as a .cfl or .npy file beside it, with 'traj' in its name; or name "
        'one in the MRI tool with More > "Open samples with a trajectory".'
    ),
    Phrase.WHERE_TO_ANSWER: 'above, and press "Read it this way"',
    Phrase.SCALE_TO_FIT: "scale it",
}
_PARAMETERS = [parameter for task in TASKS.values() for parameter in task.parameters.values()]
_LABELS = {parameter.name: parameter.label for parameter in _PARAMETERS} | {"kspace": "k-space"}
_TITLES = {
    name: title
    for parameter in _PARAMETERS
    if parameter.name in ("model", "solver")
    for name, title in parameter.choices.items()
    if name != "auto"
}


class PanelWording(Wording):
    """Words messages with the labels of rows, and the titles of models and solvers.

    Parameters
    ----------
    labels
        The labels of a form's own rows, by their keywords. Any other keyword gets the label that
        a task declares for it.
    """

    def __init__(self, labels: Mapping[str, str] | None = None) -> None:
        self._labels = _LABELS | dict(labels or {})

    def keyword(self, name: str) -> str:
        """Return the label of an argument's row in quotes, or plain words if it has no row."""
        if name in self._labels:
            return f'"{self._labels[name]}"'
        is_keyword = name.isidentifier()  # and not a field of a recipe, such as parameters.max_iter
        return name.replace("_", " ") if is_keyword else name

    def choice(self, name: str) -> str:
        return _TITLES.get(name) or super().choice(name)

    def phrase(self, phrase: Phrase) -> str:
        return _PHRASES[phrase]
