"""The inpainting tool."""

import time

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.events import EventEmitter

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.result import Progress
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.tasks.inpaint import INPAINT
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import MASK_LOOK, Transient
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.jobs.overlay import overlay
from napari_tv.viewer.layers.images import channel_layers
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import KEY, kind_of, levels_of
from napari_tv.viewer.layers.relations import by_id, identity, is_among
from napari_tv.widgets.parts.fields import Button, Field, Tick
from napari_tv.widgets.parts.panel import Panel

_GLIMPSE_SECONDS = 0.3
_GLIMPSE_PIXELS = 2**24  # copying a larger image that often would slow the run


class Inpaint(Panel):
    """The tool "Inpainting". It offers a mask to paint, and shows the result as it fills in."""

    task = INPAINT
    purpose = "Fills in damaged or missing pixels from their surroundings."

    def inputs(self) -> list[Field]:
        """Return the rows for choosing, painting and growing the mask."""
        return [
            *self.declared("mask"),
            Button(
                "paint",
                "Paint a new mask",
                "Adds an empty mask on the input, with the brush ready.",
                lambda: self.runner.attempt(self._new_mask),
            ),
            *self.declared("grow"),
        ]

    def parameters(self) -> list[Field]:
        """Return the rows of the model and the weight, and a tick to show the subdomains."""
        shown = Tick("overlay", "Show the subdomains", "How the work is cut up; see the settings.")
        shown.gives_keyword = False
        return [*self.declared("model", "weight"), shown]

    def settings(self) -> list[Field]:
        return self.declared("subdomains", "overlap")

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self._overlay = Transient(napari_viewer)  # the subdomains
        self._filling = Transient(napari_viewer)  # the result so far
        self._glimpse: Array | None = None  # a copy of the result so far that is not yet drawn
        self._glimpsed = 0.0  # when the last was taken
        self._strokes: list[EventEmitter] = []  # the events by which the mask tells of drawing
        super().__init__(napari_viewer)
        self.runner.ended.connect(self._forget_glimpse)
        for name in ("overlay", "layer", "scope", "solver", "subdomains", "overlap", "workers"):
            self.fields[name].on_change(lambda: self.runner.attempt(self._draw_overlay))

    def update_rows(self) -> None:
        """Show "Overlap" only for solvers with subdomains, and watch the chosen mask."""
        super().update_rows()
        self.show_rows(self.fields["solver"].value in SCHEMES, "overlap")
        self._watch(self._drawn_mask)

    @property
    def _drawn_mask(self) -> Layer | None:
        """The chosen mask if it is a Labels or Shapes layer, on which one can draw."""
        row = self.fields["mask"]
        return row.value if row.holds_layer and kind_of(row.value) != "Image" else None

    def _watch(self, mask: Layer | None) -> None:
        """Have a stroke on this mask, and on no other, bring it to the top. None watches none."""
        for event in self._strokes:
            event.disconnect(self._lift_mask)
        names = ("data",) if kind_of(mask) == "Shapes" else ("labels_update", "paint")
        self._strokes = [] if mask is None else [getattr(mask.events, name) for name in names]
        for event in self._strokes:
            event.connect(self._lift_mask)

    def _lift_mask(self, _: object) -> None:
        """Move the drawn mask above the images, so that the user sees the strokes."""
        if is_among(mask := self._drawn_mask, self.viewer.layers):
            stage.lift(self.viewer, mask)

    def report(self, job: Job, outcome: Outcome) -> None:
        """Leave the brush ready, with the mask under the result until it paints again.

        Any subdomains stay in view above the result.
        """
        super().report(job, outcome)
        layers = self.viewer.layers
        if is_among(self._overlay.layer, layers):
            stage.lift(self.viewer, self._overlay.layer)
        mask = self._drawn_mask
        if mask is not None and mask.visible:
            if is_among(before := job.layers["before"], layers):
                layers.move(layers.index(mask), layers.index(channel_layers(layers, before)[0]))
            layers.selection.active = mask

    def closing(self) -> None:
        """Stop all work, stop watching the mask, and remove the drawn subdomains."""
        super().closing()
        self._watch(None)
        self.fields["overlay"].value = False

    def _new_mask(self) -> None:
        """Add an empty mask on the input, choose it, and make the brush ready."""
        layer = self.input()
        shape = levels_of(layer)[0].shape[: layer.ndim]
        checks.memory("A mask of this layer", np.prod(shape, dtype=float), "Draw shapes instead.")
        mask = self.viewer.add_labels(
            np.zeros(shape, np.uint8),
            name=f"{layer.name} mask",
            metadata={KEY: {"role": "mask", "of": identity(layer)}},
            **Placement.of(layer).keywords | MASK_LOOK,
        )
        mask.mode = "paint"
        self.fields["mask"].value = mask
        self.runner.say("Paint over the damage, then press Run.")

    def _draw_overlay(self) -> None:
        """Draw the solver's subdomains over the input, if the tick asks for them."""
        self._overlay.remove()
        if self.fields["overlay"].value and self.layer.value is not None:
            job = self.job(mask="nan")  # the subdomains do not depend on the mask
            assert isinstance(job, ImageJob)
            self._overlay.show(overlay(job), self.input(), on_top=True)

    def observe(self, progress: Progress) -> None:
        """Now and then, on the solver's thread, keep a copy of the result so far."""
        assert isinstance(self._job, ImageJob)
        small = np.prod(self._job.selection.shape, dtype=float) <= _GLIMPSE_PIXELS
        if small and time.perf_counter() - self._glimpsed > _GLIMPSE_SECONDS:
            self._glimpse = progress.data
            self._glimpsed = time.perf_counter()

    def draw_progress(self) -> None:
        """Show the progress, and on the canvas the newest copy of the result so far."""
        super().draw_progress()
        glimpse, self._glimpse = self._glimpse, None
        running = self.runner.worker and not self.runner.worker.done.is_set()
        if glimpse is not None and running and isinstance(self._job, ImageJob):
            source = by_id(self.viewer.layers, self._job.origin["source"])
            self._filling.show(self._job.picture("so far", glimpse), source)

    def _forget_glimpse(self) -> None:
        """Remove the result so far from the canvas."""
        self._glimpse = None
        self._filling.remove()
