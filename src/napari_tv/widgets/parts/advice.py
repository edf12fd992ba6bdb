"""A run's findings as the remarks and the details of a status."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.findings import Finding, Kind
from napari_tv.core.message import Message, joined
from napari_tv.core.result import Result
from napari_tv.core.words import counted, duration, listed
from napari_tv.viewer.jobs.scores import weights_in_words
from napari_tv.widgets.parts.status import Remark

AS_FOUND = object()


class Advice(NamedTuple):
    """What to do about a finding. One that has any stays in view, even if it is only a note.

    Its `button` gives a `row` a `value` and runs again; or without a value, presses that row.
    A `row` that the form lacks is the name of a tool to open. The value `AS_FOUND` stands for the
    finding's own value of that name.
    """

    words: str = ""
    button: str = ""
    row: str = ""
    value: object = None


# fmt: off
GENERAL = {
    findings.NO_NOISE: Advice("So nothing was removed. If you see grain, type a weight."),
    findings.UNSURE_NOISE: Advice("Check the result, and move the slider if it is too smooth or "
        "too rough.", "Sweep the weight", "sweep"),
    findings.HIDDEN_NOISE: Advice('The row "Noise region" appears once there is a Shapes layer.',
        "Sweep the weight", "sweep"),
    findings.PSF_PROBLEMS: Advice("", "Clean the PSF", "clean_psf", True),
    findings.ASSUMED_OPTICS: Advice("If that is wrong, type it above."),
    findings.PSF_TOO_WIDE: Advice('To keep it as it is, type 1 as "PSF scale".'),
    **dict.fromkeys((findings.FOUND_BLUR["none"], findings.TRY_A_REGION), Advice()),
    **dict.fromkeys(findings.FAULTS, Advice("", "Sweep the weight", "sweep")),
    findings.SHAPE_FROM_READOUT: Advice('Type an "Image size" if you know it.'),
    **dict.fromkeys((findings.SPECKS, findings.FEW_PLANES, findings.ONLY_NOISE), Advice()),
    findings.RIPPLES: Advice("", "Damp them", "nonnegative", True),
    findings.LIGHTS_SPARED: Advice(),
    findings.LINES_OUTSIDE: Advice(),
    findings.BELOW_BACKGROUND: Advice("", "Find it for this image", "background", "auto"),
    findings.CENTRE_AT_CORNER: Advice("", "Shift it", "shift", True),
}
# fmt: on


def _weights(results: Iterable[Result]) -> list[float]:
    """Return the weight of each channel of some results."""
    return [weight for result in results for weight in np.atleast_1d(result.weight).tolist()]


def _of_each_channel(results: Iterable[Result], name: str) -> list[float]:
    """Return a parameter of each channel of those results that have it."""
    values = (result.parameters[name] for result in results if name in result.parameters)
    return [number for value in values for number in np.atleast_1d(value).tolist()]


def outcome_of(results: list[Result], seconds: float) -> str:
    """Return the status line for channel layers' results: weights, background, ending and time."""
    worst = max(results, key=lambda result: not result.converged)
    ending = "converged" if worst.converged else "not converged"
    if worst.stop_reason == "max_iter" and not worst.parameters["tol"]:
        ending = "as many iterations as were asked for"
    if any(result.stop_reason == "cancelled" for result in results):
        ending = "stopped early, not converged"
    if faults := findings.headlines(x for result in results for x in result.findings):
        ending += f", {'but' if worst.converged else 'and'} {listed(faults)}"
    weights = _weights(results)
    subject = weights_in_words(weights) if len(weights) < 4 else counted(len(weights), "channel")
    if (backgrounds := _of_each_channel(results, "background")) and len(weights) < 4:
        subject += f", background {listed(f'{level:.4g}' for level in backgrounds)}"
    return f"{subject}, {ending}, {duration(seconds)}."


def remarks_on(
    results: Mapping[str, Result], advice: Mapping[Kind, Advice], follow: Callable[[Advice], None]
) -> list[Remark]:
    """Return the warnings, and the notes that have advice. What channels share is said once.

    `results` go by the names of their layers. A remark's button calls `follow` with its advice.
    """
    channel_count = len(_weights(results.values()))
    by_layer = {name: result.findings for name, result in results.items()}
    remarks = []
    for finding in findings.once_each(by_layer, channel_count):
        remedy = _remedy_for(finding, advice)
        if remedy is None:
            continue
        if remedy.value is AS_FOUND:
            remedy = remedy._replace(value=finding.values[remedy.row])
        words = joined(part for part in (finding, remedy.words) if part)
        actions = {remedy.button: partial(follow, remedy)} if remedy.button else {}
        remarks.append(Remark(words, finding.gravity, actions))
    return remarks


def _remedy_for(finding: Finding, advice: Mapping[Kind, Advice]) -> Advice | None:
    """Return the advice on a finding, which may be empty; or None if it belongs in the details."""
    fallback = Advice() if finding.level == "warning" else None
    return next((advice[kind] for kind in advice if kind.among([finding])), fallback)


def details_of(results: Mapping[str, Result], advice: Mapping[Kind, Advice]) -> Message:
    """Return each result's weight, iterations and noise, and the notes that get no remark."""
    lines: list[str | Finding] = []
    for name, result in results.items():
        prefix = f"{name}: " if len(results) > 1 else ""
        iterations = counted(result.iterations, "iteration")
        lines.append(f"{prefix}{weights_in_words(result.weight)}, {iterations}.")
        if result.noise:
            lines.append(f"Found {result.noise}.")
        notes = findings.noted(result.findings)
        lines += [note for note in notes if _remedy_for(note, advice) is None]
    return joined(lines, "\n")
