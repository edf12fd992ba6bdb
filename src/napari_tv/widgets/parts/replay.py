"""A panel's menu for repeating a run: as a script, in words for a paper, or from a recipe."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QApplication

from napari_tv.core.errors import InputError
from napari_tv.core.findings import Gravity
from napari_tv.core.message import Message, joined
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.words import listed
from napari_tv.io.recipes import read_recipe, write_recipe
from napari_tv.messages.methods import methods_text, on_editing
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import (
    InputEntry,
    Recipe,
    found_entries,
    with_first_choice,
    with_inputs,
)
from napari_tv.viewer.apply import prepare
from napari_tv.viewer.files.readers import image_layer
from napari_tv.viewer.jobs.channels import ChannelJobs
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Finished, Job, history_of, is_edited
from napari_tv.viewer.layers.queries import KEY, is_layer, notes_of
from napari_tv.viewer.layers.relations import by_id, is_among
from napari_tv.viewer.repeating import replay
from napari_tv.viewer.repeating.script import script
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.worker import Worker

_KINDS = "Recipe (*.json)"
_ALIKE = (
    "Give every image the values that the last run found?\n\nYes: all images are treated alike, as "
    "you need to compare them.\nNo: each image gets its own automatic values."
)
_OTHER_VALUES = (
    "You tried a part of the image. On a file, the automatic values are chosen over all its "
    "planes, so that part will come out differently."
)
_SIDE_VIEW = (
    "You tried a slice seen from the side. On a file, a slice is each plane of rows and columns, "
    "so that one will come out differently."
)


def _earlier_steps(panel: TaskForm) -> list[tuple[Finished, ...]]:
    """Return the steps that made the input, each with its run on every channel layer.

    A channel that has been through another number of steps than the input is left out.
    """
    if panel.layer.value is None:
        return []
    count = len(history_of(panel.layer.value))
    histories = [history_of(layer) for layer in panel.layers()]
    return list(zip(*(history for history in histories if len(history) == count), strict=True))


def recipe_of(panel: TaskForm, *, frozen: bool = False, for_files: bool = False) -> Recipe:
    """Return a chain: the steps that made the input, any that are waiting, and the form's own.

    If `frozen`, the values that their runs found take the place of automatic ones. A recipe
    `for_files` is to run on a folder, so it refuses layers that no file holds, but for a small PSF.
    """
    steps = []
    is_one_slice = False

    def add(step: Recipe) -> None:
        # A scope is relative to a step's own input, and all of one slice is still one slice.
        steps.append(step.with_values(scope="slice") if is_one_slice else step)

    for runs in _earlier_steps(panel):
        job = runs[0].job
        step = replay.recipe(panel.viewer, job.task, for_files=for_files, **job.keywords)
        add(_with_found_values(step, runs) if frozen else step)
        is_one_slice |= bool(job.slices) and job.keywords.get("scope") == "slice"
    for step in panel.waiting:
        add(step)
    step = replay.recipe(panel.viewer, panel.task, for_files=for_files, **panel.keywords())
    add(_with_found_values(step, panel.finished) if frozen and panel.finished else step)
    return Recipe.chain(steps, note=" ".join(map(on_editing, _edited_layers(panel))))


def _edited_layers(panel: TaskForm) -> list[str]:
    """Return the names of the layers, up to the input, that were edited after a run made them."""
    jobs = (run.job for runs in _earlier_steps(panel) for run in runs)
    inputs = [] if panel.layer.value is None else panel.layers()
    return [
        *(job.name for job in jobs if job.has_edited_input),
        *(layer.name for layer in inputs if is_edited(layer.data, history_of(layer))),
    ]


def differences_on_files(panel: TaskForm, *, frozen: bool) -> list[str]:
    """Return a sentence for each reason why a folder run will not repeat what the viewer shows."""
    sentences = list(map(on_editing, _edited_layers(panel)))
    jobs = [runs[0].job for runs in _earlier_steps(panel)] + [run.job for run in panel.finished[:1]]
    on_a_slice = [job for job in jobs if isinstance(job, ImageJob) and job.slices]
    if any(job.is_side_view for job in on_a_slice):
        sentences.append(_SIDE_VIEW)
    elif on_a_slice and not frozen and _has_automatic_values(panel):
        sentences.append(_OTHER_VALUES)
    return sentences


def _with_found_values(step: Recipe, runs: Sequence[Finished]) -> Recipe:
    """Return a step with the values that its runs found, where the user has typed none."""
    found = replay.frozen(runs) | found_entries([run.settings for run in runs])
    values = {
        name: value for name, value in found.items() if step.parameters.get(name, "auto") == "auto"
    }
    if "weight" not in values:  # the noise level only steers an automatic one
        values.pop("noise_level", None)
    return step.with_values(**values)


def wants_frozen(panel: TaskForm) -> bool | None:
    """Ask whether to use the values that runs have found, and return None for Cancel.

    If no run had an automatic weight or PSF, return False without asking.
    """
    return _has_automatic_values(panel) and dialogs.question(panel, _ALIKE)


def _has_automatic_values(panel: TaskForm) -> bool:
    """Whether any run of the chain has chosen its own weight or PSF."""
    steps = [runs[0].job.keywords for runs in _earlier_steps(panel)]
    if panel.finished:
        steps.append(panel.keywords())
    values = (value for step in steps for value in (step.get("weight", "auto"), step.get("psf")))
    return any(isinstance(value, str) and value == "auto" for value in values)


class Replay:
    """Adds its entries to the panel's menu.

    Attributes
    ----------
    last
        The layers of the last run, and its job on the input.
    """

    def __init__(self, panel: TaskForm) -> None:
        self._panel = panel
        self._last_remark = Remark("")
        self.last: tuple[list[Layer], Job] | None = None
        self._loaded: dict[str, Any] = {}  # the rows' values from the loaded recipe's last step
        self._steps: list[Recipe] = []  # the earlier ones of the loaded recipe, before any Freeze
        panel.runner.offer("Copy as Python", self.copy)
        panel.runner.offer("Copy the methods text", self.copy_methods)
        panel.runner.offer("Freeze the last run's values", self.freeze)
        panel.runner.offer("Choose them automatically again", self.thaw)
        panel.runner.offer("Save the settings as a recipe…", self._ask_where)
        panel.runner.offer("Load a recipe…", lambda: self.load(dialogs.file(panel, _KINDS)))

    def copy(self) -> None:
        """Put a script for the last run on the clipboard."""
        if self.last is None:
            raise InputError("Press Run first; the script repeats the last run.")
        panel = self._panel
        layers, last = self.last
        chain = [
            (run.job.task.name, run.job.keywords | run.job.extent() | {"reference": None})
            for run in last.before
        ]
        chain.append((last.task.name, last.keywords | last.extent()))
        if last.before:  # the script begins at the layers that the first step took
            histories = (history_of(layer) for layer in layers)
            source_ids = (history[0].job.origin["source"] for history in histories if history)
            layers = [by_id(panel.viewer.layers, source_id) for source_id in source_ids]
        other_inputs = (
            value for _, keywords in chain for value in keywords.values() if is_layer(value)
        )
        if not all(is_among(layer, panel.viewer.layers) for layer in (*layers, *other_inputs)):
            raise InputError("A layer that the last run needs has been removed; run it again.")
        text, lacking = script(panel.viewer, layers, chain)
        words = ", or into a file."
        if lacking:
            words = f". As a file it cannot run, since {lacking[0]!r} was not opened from a file."
        jobs = [*(run.job for run in last.before), last]
        edits = [on_editing(job.name) for job in jobs if job.has_edited_input]
        comments = "".join(f"# {line}\n" for edit in edits for line in edit.splitlines())
        self._to_clipboard(comments + text, f"Paste it into napari's console{words}", edits)

    def copy_methods(self) -> None:
        """Put the last run's settings and citations on the clipboard, in sentences."""
        if not self._panel.finished:
            raise InputError("Press Run first; the methods text describes the last run.")
        chains = [(*run.job.before, run) for run in self._panel.finished]
        # Step by step, and within each step channel by channel.
        runs = [run for step in zip_longest(*chains) for run in step if run]
        text = methods_text([run.account() for run in runs])
        self._to_clipboard(text, "Paste it into your manuscript.")

    def _to_clipboard(self, text: str, advice: str, doubts: Sequence[str] = ()) -> None:
        """Copy a text, and say so below the run's own report, with any doubts on it."""
        QApplication.clipboard().setText(text)
        gravity = Gravity.DOUBT if doubts else Gravity.NOTE
        self._remark(Remark(" ".join([*doubts, "Copied.", advice]), gravity))

    def _remark(self, remark: Remark) -> None:
        """Add to the run's own report, in the place of what was last added here."""
        status = self._panel.runner.status
        kept = [other for other in status.remarks if other != self._last_remark]
        self._last_remark = remark
        status.report(status.outcome.text(), [remark, *kept], status.details.text())

    def freeze(self) -> None:
        """Type all that the last run found into the rows, and freeze any loaded earlier steps."""
        panel = self._panel
        if not panel.finished:
            raise InputError("Press Run first; Freeze takes the values of the last run.")
        if panel.loaded_steps and panel.first.value:
            earlier = recipe_of(panel, frozen=True).before  # the loaded ones are the last of these
            panel.begin_with(list(earlier[-len(panel.loaded_steps) :]))
        for name, value in replay.frozen(panel.finished).items():
            if name in panel.fields:
                panel.fields[name].value = value
        panel.freeze_inputs()
        back = {"Choose automatically again": self.thaw}
        self._remark(Remark("Frozen: every image now gets this run's values.", Gravity.NOTE, back))

    def thaw(self) -> None:
        """Undo Freeze: reset the rows that it fills in, and put the loaded earlier steps back."""
        self._panel.reset([*self._panel.task.pinned(self._panel.fields), "noise_level"])
        self._panel.thaw_inputs()
        self._panel.loaded_steps = self._steps
        self._remark(Remark("Each image now gets its own values.", Gravity.NOTE))

    def _ask_where(self) -> None:
        """Ask whether to freeze the found values and where to save the recipe, and save it."""
        if (frozen := wants_frozen(self._panel)) is not None:
            self.save(dialogs.save_as(self._panel, "recipe.json", _KINDS), frozen=frozen)

    def save(self, path: Path | None, *, frozen: bool = False) -> None:
        """Write the form's settings, after the steps that made its input. No `path` is Cancel."""
        if path:
            write_recipe(path, recipe := recipe_of(self._panel, frozen=frozen))
            steps = f", with {len(recipe.steps)} steps" if recipe.before else ""
            self._panel.runner.report(f"Saved {path}{steps}.", [recipe.note] if recipe.note else [])

    def run_earlier_step(self) -> bool:
        """Start the next of a loaded recipe's earlier steps, and return whether there was one.

        When it ends, its result becomes the panel's input, and the panel runs again.
        """
        panel = self._panel
        if not panel.waiting:
            return False
        step = panel.waiting[0]
        layers = panel.layers()
        task = task_named(step.task)
        jobs = [prepare(panel.viewer, layer, task, **step.parameters) for layer in layers]
        channels = ChannelJobs(jobs)
        place = [layer.unique_id for layer in layers].index(panel.input().unique_id)

        def show(worker: Worker) -> Iterator[None]:
            yield from channels.show(panel.viewer, worker.value)
            # A new input may reset rows, so their values are read first and then put back.
            keywords = panel.keywords()
            panel.layer.value = channels.result_layers[place]
            panel.fill_in(self._loaded | keywords)
            panel.runner.then = panel.run

        panel.start(layers, lambda _: channels.compute(), show)
        panel.runner.activity = f"First, {step.task}…"
        return True

    def load(self, path: Path | None) -> None:
        """Fill in the form from a recipe's last step, and have Run begin with its earlier ones.

        What the recipe does not mention goes back to its default. No `path` is Cancel.
        """
        if not path:
            return
        panel = self._panel
        recipe = with_first_choice(read_recipe(path))
        self._check_tool(recipe, path.name)
        given = {}
        notes = [Message("Its note: {note}", note=recipe.note)] if recipe.note else []
        for name, value in recipe.without(*panel.fixed).parameters.items():
            try:
                given[name] = self._value_for_row(name, value)
            except InputError as error:
                notes.append(Message("The {cause}", cause=error.message))
        unused = panel.fill_in(given)
        self._loaded = given
        self._steps = list(recipe.before)
        panel.begin_with(self._steps)
        earlier = listed(step.task for step in recipe.before) if recipe.before else ""
        first = [f"Run will first {earlier} the input."] if earlier else []
        if unused:
            rows = (Message("{name:keyword}", name=name) for name in unused)
            notes.append(Message("Not set here: {rows}.", rows=joined(rows, ", ")))
        panel.runner.report(" ".join([f"Loaded {path.name}.", *first]), notes)

    def _check_tool(self, recipe: Recipe, file_name: str) -> None:
        """Refuse a recipe for another task, or with other values than this tool has fixed."""
        panel = self._panel
        tool: str | Message = recipe.task
        if task_named(recipe.task) is panel.task:
            declared = panel.task.parameters
            wanted = {
                name: recipe.parameters.get(name, declared[name].default) for name in panel.fixed
            }
            if wanted == panel.fixed:
                return
            tool = joined(
                (
                    Message("its {name:keyword} is {value:choice}", name=name, value=value)
                    for name, value in wanted.items()
                ),
                " and ",
            )
        raise InputError(Message("{file} is for another tool: {tool}.", file=file_name, tool=tool))

    def _value_for_row(self, name: str, value: object) -> object:
        """Return a recipe's value with a layer for an input. Of several, a row takes the first."""
        value = with_inputs({name: value}, self._as_layer)[name]
        return value[0] if self._panel.task.holds(name) and isinstance(value, list) else value

    def _as_layer(self, name: str, entry: InputEntry) -> Any:
        """Return the layer that an input stands for, and add it if the recipe holds its values."""
        viewer = self._panel.viewer
        source = replay.resolved(viewer, self._panel.task, name, entry)
        if "values" not in entry or is_layer(source):
            return source
        image = source if isinstance(source, Image) else Image.of(source)
        data, keywords, _ = image_layer(image, entry.get("layer", name))
        look = {"visible": False, "blending": "additive", "colormap": _next_colour(viewer, name)}
        return viewer.add_image(data, **keywords | look | {"metadata": {KEY: {"role": name}}})


def _next_colour(viewer: ViewerModel, role: str) -> str:
    """Return another colour for each layer of a role, so that they count as its channels."""
    colours = ("magenta", "green", "cyan", "yellow", "red", "blue")
    taken = sum(notes_of(layer).get("role") == role for layer in viewer.layers)
    return colours[taken % len(colours)]
