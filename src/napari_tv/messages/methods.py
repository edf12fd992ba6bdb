"""A run in sentences, with its citations, for the methods section of a paper.

Each sentence is made from the settings as they were used, so that it is true of that run.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.findings import Finding, headlines
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.settings import Chooser, Settings, chosen
from napari_tv.core.tasks.task import AnyTask
from napari_tv.core.version import __version__
from napari_tv.core.words import listed, numbers
from napari_tv.messages import citations
from napari_tv.messages.citations import Citations
from napari_tv.messages.inputs import ImageInput, ScanInput
from napari_tv.messages.settings import chosen_by, sentences_on


class Account(NamedTuple):
    """One finished run of a task on the input of some `name`.

    Attributes
    ----------
    slices
        Which were taken of it, such as "slice 3"; empty for all.
    converged
        None if it was solved in tiles.
    keywords
        All that a script would need to repeat it.
    has_edited_input
        Whether its input was changed by hand after the run before it.
    """

    name: str
    slices: str
    task: AnyTask
    source: ImageInput | ScanInput | None
    settings: ChannelSettings[Any]
    findings: Sequence[Finding]
    converged: bool | None
    keywords: Mapping[str, object]
    has_edited_input: bool = False


def on_editing(name: str) -> str:
    """Return the sentence that a chain cannot be repeated, since a layer in it was edited."""
    return (
        f'"{name}" was edited by hand between two steps. That edit is not recorded, so these '
        "settings cannot repeat the result."
    )


def methods_text(runs: Sequence[Account]) -> str:
    """Return a paragraph and a line of keywords for each run, and then the references."""
    cite = Citations()
    paragraphs = [" ".join(_sentences(run, cite)) for run in runs]
    keywords = [f'All settings for "{run.name}": {_as_arguments(run.keywords)}.' for run in runs]
    return "\n\n".join(filter(None, [*paragraphs, *keywords, cite.references()])) + "\n"


def _sentences(run: Account, cite: Citations) -> Iterator[str]:
    """Yield one run's paragraph: the method, the input, the weight, the rest, and the solver."""
    channels = run.settings.each
    first = channels[0]
    method = _method(channels, cite)
    participle = run.task.words.participle
    if run.has_edited_input:
        yield on_editing(run.name)
    yield f'"{run.name}" was {participle} with napari-tv {__version__}, using {method}.'
    if run.slices:
        yield f"The run was limited to {run.slices}."
    if run.source is not None:
        yield from run.source.sentences(run.task, cite)
    # Zero filling and Richardson-Lucy have no weight to report, and no minimum to reach.
    is_minimised = first.candidates[0].regularises and not first.control.stops_early
    if is_minimised:
        yield from _on_the_weight(channels, cite)
    yield from sentences_on(first, channels, run.findings, cite)
    if is_minimised and first.solver in SCHEMES:
        yield f"It was solved by {first.solver} domain decomposition{cite(citations.SUBDOMAINS)}."
    if run.converged is None:
        yield "It was solved in overlapping tiles."
    elif is_minimised and not run.converged:
        yield "The solver stopped before it had converged."
    if faults := headlines(run.findings):
        yield f"A check against the input found that {listed(faults)}."


def _method(channels: Sequence[Settings], cite: Citations) -> str:
    """Return the model, or that of each channel; or the count of Richardson-Lucy iterations."""
    first = channels[0]
    if first.control.stops_early:
        count = first.max_iter or RichardsonLucy.max_iter
        return f"{count} Richardson-Lucy iterations{cite(citations.RICHARDSON, citations.LUCY)}"
    models = [channel.candidates[0] for channel in channels]
    if len(set(models)) == 1:
        models = models[:1]
    names = listed((model.description or model.title) + cite(model.source) for model in models)
    return names if len(models) == 1 else f"{names} for the channels in turn"


def _on_the_weight(channels: Sequence[Settings], cite: Citations) -> Iterator[str]:
    """Yield the weight of each channel, and how it came about, unless nothing was regularised."""
    weights = [chosen(channel.weight) for channel in channels]
    choosers = [channel.weight_chooser or Chooser.USER for channel in channels]
    if set(choosers) == {Chooser.USER}:
        if any(weights):
            yield f"The regularisation weight was set to {numbers(weights)}."
        return
    factors = [getattr(channel, "smoothing", 1) for channel in channels]  # not every task has it
    times = ""
    if set(factors) != {1}:
        times = f"{numbers(factors if len(set(factors)) > 1 else factors[0])} times the value "
    way = chosen_by(choosers, cite)
    yield f"The regularisation weight was {numbers(weights)}, {times}chosen automatically by {way}."


def _as_arguments(keywords: Mapping[str, object]) -> str:
    """Return the keywords that have a value, as a script would write them."""
    plain = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in keywords.items()
    }
    given = {name: value for name, value in plain.items() if value not in (None, [], "auto")}
    return ", ".join(f"{name}={value!r}" for name, value in given.items())
