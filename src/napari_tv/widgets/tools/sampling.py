"""The sampling mask tool, and the rows that it shares with the reconstruction."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.core.mri import simulation
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.viewer import stage
from napari_tv.viewer.outputs import MASK_LOOK, Output, publish
from napari_tv.viewer.relations import identity
from napari_tv.viewer.selection import Selection
from napari_tv.widgets.parts.fields import Choice, Field, LayerChoice, Number, Numbers
from napari_tv.widgets.parts.shell import Shell
from napari_tv.widgets.parts.worker import Worker

_ON_SCREEN = {"scope": "slice", "one_channel": True}
DRAWN = "sampling mask"  # the role of its layer
MASK_ROWS = ("pattern", "rate", "axis", "centre", "seed")


def mask_rows() -> list[Field]:
    """Return the rows for the keywords of `tv.sampling_mask`."""
    return [
        Choice("pattern", "Pattern", "2-D scans can only skip whole lines.", PATTERNS),
        Number("rate", "Rate", "The share of k-space that is measured, up to 1.", 0.2),
        Choice(
            "axis", "Lines", "The direction of the readout.", {-2: "Horizontal", -1: "Vertical"}
        ),
        Number("centre", "Centre", "The side of the fully sampled centre.", whole=True),
        Number("seed", "Seed", "Another number gives another random mask.", 0, whole=True),
    ]


class SamplingMask(Shell):
    """Sampling mask."""

    purpose = "Draws which samples of k-space are measured. Paint on the mask to change it."

    def rows(self) -> tuple[list[Field], list[Field]]:
        self.layer = LayerChoice(
            "layer", "For", "The image or k-space that gives the size and place."
        )
        self.layer.gives_keyword = False
        size = Numbers("size", "Size", "Height and width, or one number for both.", 256, whole=True)
        return [self.layer, size, *mask_rows()], []

    def __init__(self, napari_viewer: Any) -> None:
        self._mask: Any = None
        super().__init__(napari_viewer)
        self.runner.rename("Draw")
        for field in self.fields.values():
            if field is not self.layer:  # that one also changes when layers come and go
                field.on_change(self.run)

    def update_rows(self) -> None:
        self.show_rows(self.layer.value is None, "size")
        self.show_rows(self.fields["pattern"].value.endswith("lines"), "axis")

    def run(self) -> None:
        """Draw the mask anew, instead of any that is being drawn."""
        self.runner.cancel()
        self.runner.attempt(self._start)

    def _start(self) -> None:
        settings, layer = self.keywords(), self.layer.value
        plane: tuple[int, ...]
        if layer is None:
            shape = tuple(np.atleast_1d(settings.pop("size")).tolist() * 2)[:2]
            if not all(isinstance(side, int) and side > 0 for side in shape):
                raise InputError("Size: give one or two whole numbers, such as 256 192.")
            name, source, plane, place = "sampling mask", "", (0, 1), {"scale": (1, 1)}
        else:
            selection = Selection.of(self.viewer, layer, _ON_SCREEN, planar=True)
            name, source = f"{layer.name} mask", str(layer.unique_id)
            shape, plane, place = (
                selection.shape,
                selection.roles.space,
                selection.placement.keywords,
            )

        def show(worker: Worker) -> Iterator[None]:
            mask = worker.value.astype(np.uint8)
            notes = {"of": layer and identity(layer)}
            output = Output(DRAWN, name, mask, place | MASK_LOOK, "Labels", notes, True)
            if self._mask is not None:
                self._mask.events.paint.disconnect(self._say_rate)
            self._mask = publish(self.viewer, output, {"source": source})
            self.made, self._mask.visible = [self._mask], True
            stage.lift(self.viewer, self._mask)
            self._mask.events.paint.connect(self._say_rate)
            self._say_rate()
            yield

        self.start(
            [layer] * (layer is not None),
            lambda _: simulation.mask_for(settings, shape, plane),
            show,
        )

    def _say_rate(self, _: object = None) -> None:
        rate = np.count_nonzero(self._mask.data) / self._mask.data.size
        self.runner.say(
            f"{rate:.1%} is measured" + (f": {1 / rate:.2f}-fold acceleration." if rate else ".")
        )
