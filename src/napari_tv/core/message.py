"""Errors, warnings and findings as data, which each interface puts into its own words.

A script knows an argument as ``max_iter``, the command line as ``--max-iter``, and a panel as the
row "Iterations". So a `Message` keeps its template apart from its facts, and marks what an
interface may name in its own way:

``{@max_iter}``
    The argument of that name.
``{name:keyword}``
    The argument whose name is the fact ``name``.
``{model:choice}``
    The fact ``model``, which is the name of a model or of a solver.

A fact may also be a `Phrase`, another message, an error or a finding. File and layer names go in
as facts, and never into a template, so that they stay as they are.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from pathlib import Path
from string import Formatter

from napari_tv.core.words import number


class Phrase(Enum):
    """Advice within a message, which a script, the command line and a widget word differently.

    Each member's value is its wording for a script.
    """

    CHOOSE_ANOTHER_OUTPUT = "choose another output, remove it, or give --overwrite"
    REMOVE_OR_OVERWRITE = "remove it, or give --overwrite"
    REDO_ALL_FILES = "give --overwrite"
    GIVE_AS_A_FILE = "save it, and give --{name} FILE"
    NOT_CONVERGED = (
        "Not converged (max_iter) after {iterations}: the error is {error} and {@tol} is {tol}."
    )
    STALLED = (
        "Not converged (stalled) after {iterations}: the error is {error} and {@tol} is {tol}."
    )
    CANCELLED = (
        "Not converged (cancelled) after {iterations}: the error is {error} and {@tol} is {tol}."
    )
    RAISE_THE_LIMITS = "Raise {@max_iter} or {@tol}."
    DEFAULT_SOLVER = "solver='auto'"
    OR_AUTOMATIC = "or 'auto'"
    SOLVE_IN_TILES = "Solve it in tiles (tv.tiled, or OME-Zarr output), or crop it."
    WIDEN_THE_HALO = "give halo={needed} or more"
    USE_PHOTON_NOISE = "give noise_model='poisson'"
    SPLIT_THE_COLOURS = "give {@separate_axis} as -1"
    TAKE_PLANES = "name the axis of the planes in {@batch_axes}"
    MARK_A_REGION = "give a mask of clear edges as {@psf_region}"
    CLEAN_THE_PSF = "'Clean the PSF', or tv.psf.clean, mends that"
    ENTER_THE_VOXEL_SIZE = "enter it in micrometres as {@spacing}"
    SHIFT_KSPACE = "shift it with numpy.fft.fftshift"
    GIVE_A_TRAJECTORY = (
        "Give its trajectory as a .cfl or .npy file beside it, with 'traj' in its name; or name "
        'one with --trajectory, or in the MRI tool with More > "Open samples with a trajectory".'
    )
    WHERE_TO_ANSWER = "as {argument:keyword}"
    SCALE_TO_FIT = "scale it with --scale-to-fit"


class Message:
    """A sentence that is not yet worded. ``str(message)`` words it for a script."""

    def __init__(self, template: str | Phrase, /, **facts: object) -> None:
        self.template = template
        self.facts: Mapping[str, object] = facts

    def __str__(self) -> str:
        return Wording().say(self)


class FileMessage(Message):
    """A file's path and then a `statement` on it. A list of files shows the statement alone."""

    def __init__(self, path: Path, statement: str | Message, separator: str = " ") -> None:
        super().__init__(
            "{path}{separator}{statement}", path=path, separator=separator, statement=statement
        )
        self.path = path
        self.statement = statement


def joined(parts: Iterable[object], separator: str = " ") -> Message:
    """Return one message made of several texts, messages, errors or findings."""
    facts = {f"part_{place}": part for place, part in enumerate(parts)}
    template = "{separator}".join(f"{{{slot}}}" for slot in facts)
    return Message(template, separator=separator, **facts)


class Wording(Formatter):
    """The words of a script. Another interface overrides `keyword`, `choice` and `phrase`."""

    def keyword(self, name: str) -> str:
        """Return what the user knows an argument as."""
        return name

    def choice(self, name: str) -> str:
        """Return what the user knows a model or a solver as."""
        return repr(name)

    def phrase(self, phrase: Phrase) -> str:
        """Return the template for a piece of advice."""
        return phrase.value

    def say(self, subject: object) -> str:
        """Word a message, or the error, warning or finding that holds one. Plain text stays."""
        while hasattr(subject, "message"):
            subject = subject.message
        if not isinstance(subject, Message):
            return str(subject)
        template = subject.template
        if isinstance(template, Phrase):
            template = self.phrase(template)
        return self.vformat(template, (), subject.facts)

    def get_value(
        self, key: int | str, args: Sequence[object], kwargs: Mapping[str, object]
    ) -> object:
        name = str(key)
        if name.startswith("@"):
            return self.keyword(name.removeprefix("@"))
        fact = kwargs[name]
        if isinstance(fact, Phrase):
            return self.say(Message(fact, **kwargs))
        if isinstance(fact, Message | BaseException) or hasattr(fact, "message"):
            return self.say(fact)
        return fact

    def format_field(self, value: object, format_spec: str) -> str:
        if format_spec == "keyword":
            return self.keyword(str(value))
        if format_spec == "choice":
            return self.choice(str(value))
        if format_spec.endswith("g"):  # as people write numbers, mostly without an exponent
            figures = int(format_spec.strip(".g") or 6)
            return number(float(value), figures)  # type: ignore[arg-type]
        return format(value, format_spec)
