"""The panel of the tools with an automatic weight: a slider around it, a preview and a sweep."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np
from magicgui import widgets
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QSlider

from napari_tv.core.errors import InputError
from napari_tv.core.words import number
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import Transient
from napari_tv.viewer.jobs import survey
from napari_tv.viewer.jobs.job import Job, Outcome, StepJob
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import kind_of, notes_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.fields import Button, Field, Tick
from napari_tv.widgets.parts.panel import Panel
from napari_tv.widgets.parts.preview import Preview
from napari_tv.widgets.parts.worker import Worker

_STEPS = 4  # of the slider, for each doubling
_DOUBLINGS = 5  # to either side
_BROWSING_MS = 400  # a slice that stays this long on screen is swept too


class Smoothing(Field):
    """A factor from 1/32 to 32, between the words for its two ends."""

    def __init__(self, ends: tuple[str, str]) -> None:
        row = widgets.Container(layout="horizontal", labels=False)
        row.margins = (0, 0, 0, 0)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(-_DOUBLINGS * _STEPS, _DOUBLINGS * _STEPS)
        self.slider.setPageStep(1)
        row.extend([widgets.Label(value=word) for word in ends])
        row.native.layout().insertWidget(1, self.slider, 1)
        super().__init__("smoothing", "× 1", "Scales the automatic weight. The middle is 1.", row)
        self._factor = 1.0
        self.slider.valueChanged.connect(lambda step: self._set(round(2 ** (step / _STEPS), 3)))

    def _set(self, factor: float) -> None:
        """Keep a factor, show it as the row's label, and tell those who follow the row."""
        self._factor = factor
        self.label.setText(f"× {factor:.2g}")
        self.widget.changed.emit(factor)

    @property
    def value(self) -> float:
        return self._factor

    @value.setter
    def value(self, factor: float) -> None:
        self.slider.setValue(round(_STEPS * math.log2(max(factor, 2**-_DOUBLINGS))))
        self._set(factor)  # a recipe's may lie between the steps


class WeightedPanel(Panel):
    """A `Panel` that puts `weight_rows` among its parameters."""

    def weight_rows(self, ends: tuple[str, str] = ("sharper", "smoother")) -> list[Field]:
        """Return the weight, its slider, and the two ways to try weights out."""
        preview = Tick(
            "live", "Live preview", "Restores what is on screen as you adjust and browse."
        )
        preview.gives_keyword = False
        return [
            *self.declared("weight"),
            Smoothing(ends),
            preview,
            Button(
                "sweep",
                "Sweep the weight",
                "Makes a stack of this slice, to pick by eye.",
                self._sweep,
            ),
            Button("adopt", "Use this weight", "Takes the one that the sweep shows.", self._adopt),
        ]

    def settings(self) -> list[Field]:
        return self.declared("noise_level")

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self._stack = Transient(napari_viewer)  # the sweep's layer
        self._swept_a_channel = False  # whether that is of one channel among several
        # By their rows, the values that were picked for this input alone, as from a sweep.
        self._adopted: dict[str, str | float | list[float]] = {}
        super().__init__(napari_viewer)
        self._browsed = QTimer(self)
        self._browsed.setSingleShot(True)
        self._browsed.setInterval(_BROWSING_MS)
        self._browsed.timeout.connect(self._sweep_again)
        self.preview = Preview(self)
        self.preview.showing.connect(self.judging.release)
        self.judging.pressed.connect(self.preview.give_way)
        self.layer.on_change(self.preview.clear)
        for field in self.fields.values():
            if field.gives_keyword or field is self.layer:
                field.on_change(self.preview.request)
        self.fields["live"].on_change(lambda: self.preview.switch(self.fields["live"].value))
        self.viewer.dims.events.point.connect(self._follow_sweep)
        self.viewer.layers.events.removed.connect(self._follow_sweep)

    def update_rows(self) -> None:
        """Show the rows that steer an automatic weight only while no weight is typed.

        The preview, the sweep and the rows on the kind and region of noise are for images only.
        """
        super().update_rows()
        automatic = self.fields.keys() & {"smoothing", "noise_level", "noise_region"}
        self.show_rows(self.fields["weight"].is_blank, *automatic)
        layer = self.layer.value
        is_image = layer is None or kind_of(layer) == "Image"
        self.show_rows(is_image, "live", "sweep")
        if not is_image:
            self.show_rows(False, *self.fields.keys() & {"noise_region", "noise_model"})
        self._follow_sweep()

    def follow_input(self) -> None:
        """Remove any sweep, and reset rows that still hold a value picked for the last input."""
        self._stack.remove()
        for name, value in self._adopted.items():
            with suppress(InputError):  # the user has since typed something unreadable
                if self.fields[name].value == value:
                    self.reset([name])
        self._adopted = {}
        super().follow_input()

    def step_aside(self) -> None:
        super().step_aside()
        self.fields["live"].value = False
        self._stack.remove()

    def report(self, job: Job, outcome: Outcome) -> None:
        super().report(job, outcome)
        self.preview.give_way()
        self._stack.remove()

    def _sweep(self) -> None:
        """Start a sweep of the weight on the slice on screen."""

        def show(layer: Layer, worker: Worker) -> Iterator[None]:
            """Show the sweep of `layer`, with the viewer's slider at the middle weight."""
            if not is_among(self.layer.value, [layer]):
                raise InputError("The input was changed during the sweep; sweep again.")
            self.step_aside()
            self._stack.show(worker.value, layer)
            weight_axis = self.viewer.dims.ndim - self._stack.layer.ndim  # the sweep's first
            self.viewer.dims.set_point(weight_axis, len(worker.value.data) // 2)
            self._follow_sweep()
            self.runner.say(
                "Move the weight's slider under the image, then press the button above."
            )
            yield

        def start() -> None:
            job = cast(StepJob, self.job(scope="slice", reference=None, one_channel=True))
            channel = job.selection.image.channel if job.is_local else None
            _, channel_count = channel or (0, 1)
            self._swept_a_channel = channel_count > 1
            self.start([self.input()], lambda _: survey.sweep(job), partial(show, self.input()))

        if not self.runner.busy:
            self.runner.attempt(start)

    def _swept_weight(self) -> float | None:
        """Return the weight of the sweep's image on screen, if there is a sweep."""
        if (layer := self._stack.layer) is None or layer not in self.viewer.layers:
            return None
        weights = notes_of(layer)["weights"]
        index = Placement.of(layer).on_screen(self.viewer.dims).get(0, 0)  # along its first axis
        return weights[min(max(index, 0), len(weights) - 1)]

    def _follow_sweep(self, _: object = None) -> None:
        """Offer the weight on screen, and sweep again soon if the user has left the slice."""
        weight = self._swept_weight()
        self.show_rows(weight is not None, "adopt")
        self.fields["adopt"].widget.text = f"Use weight {number(weight or 0)}"
        if weight is not None and not stage.has_slice(self.viewer, self._stack.layer):
            self._browsed.start()

    def _sweep_again(self) -> None:
        """Sweep the slice at which the user has stopped browsing."""
        if self._swept_weight() is not None and not stage.has_slice(self.viewer, self._stack.layer):
            self._sweep()

    def _adopt(self) -> None:
        """Type the swept weight into the form, and remove the sweep.

        If one of several channels was swept, all are scaled by its factor instead: through the
        slider if the weights are automatic, and else in the typed ones.
        """
        if (weight := self._swept_weight()) is not None:
            row = self.fields["weight"]
            notes = notes_of(self._stack.layer)
            factor = round(notes["factors"][notes["weights"].index(weight)], 3)
            if self._swept_a_channel:
                if row.is_blank:
                    row = self.fields["smoothing"]
                row.value = np.multiply(row.value, factor).tolist()
                words = f"Each channel's own weight is scaled by {factor:.2g}."
            else:
                row.value = weight
                words = f"The weight is now {number(weight)}."
            self._adopted[row.name] = row.value
            self._stack.remove()
            self.runner.say(f"{words} Press Run.")
