"""The tool that removes stripes."""

import math
from typing import ClassVar

from napari.layers import Layer

from napari_tv.core import findings
from napari_tv.core.tasks.destripe import DESTRIPE
from napari_tv.viewer.layers.queries import KEY
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.advice import Advice
from napari_tv.widgets.parts.fields import Button, Field
from napari_tv.widgets.parts.weighted import WeightedPanel


class Destripe(WeightedPanel):
    """The tool "Remove stripes". A line drawn along a stripe can give its angle."""

    task = DESTRIPE
    purpose = "Removes shadows, curtains and scan lines, plane by plane. The noise stays."
    advice: ClassVar = {
        findings.NO_STRIPES: Advice("", "Draw along a stripe", "draw"),
        findings.STRIPES: Advice(),
        findings.CROSSING_STRIPES: Advice(),
    }

    def parameters(self) -> list[Field]:
        """Return the rows for the stripes' angle, length and kind, and for the weight."""
        self._guide: Layer = None  # the Shapes layer on which the user draws along a stripe
        angle, *others = self.declared("angle", "length", "kind")
        draw = Button("draw", "Draw along a stripe", "A line gives the angle.", self._draw)
        return [angle, draw, *others, *self.weight_rows(("gentler", "stronger"))]

    def settings(self) -> list[Field]:
        return self.declared("width", "brightness")

    def step_aside(self) -> None:
        """Remove this tool's preview and the drawn line from the canvas."""
        super().step_aside()
        self._remove_line()

    def _remove_line(self) -> None:
        """Remove the layer on which the user drew along a stripe, if it is there."""
        guide, self._guide = self._guide, None
        if is_among(guide, self.viewer.layers):
            self.viewer.layers.remove(guide)

    def _draw(self) -> None:
        """Answer the button: offer a line to draw, and say why if that fails."""
        self.runner.attempt(self._offer_line)

    def _offer_line(self) -> None:
        """Add a Shapes layer on which the user can drag a line along a stripe."""
        units = self.input().units[-2:]
        self.step_aside()
        self._guide = self.viewer.add_shapes(
            name="along a stripe",
            ndim=2,
            scale=self.input().scale[-2:],
            units=units,
            edge_color="orange",
            metadata={KEY: {"transient": "line"}},
        )
        self._guide.mode = "add_line"
        self._guide.events.data.connect(self._take_angle)
        self.runner.say("Drag a line along one stripe, the longer the better.")

    def _take_angle(self, _: object = None) -> None:
        """Set the angle to that of the last line drawn, as measured in the input's pixels."""
        layer = self.layer.value
        if self._guide is None or not len(self._guide.data) or layer is None:
            return
        sliders = self.viewer.dims.point[:-2]
        ends_in_world = (self._guide.data_to_world(end) for end in self._guide.data[-1][[0, -1]])
        start, stop = (layer.world_to_data((*sliders, *end))[-2:] for end in ends_in_world)
        down, right = stop - start
        # Anticlockwise from the horizontal, whichever way the line was drawn.
        angle = round(math.degrees(math.atan2(-down, right)) % 180, 2)
        self.fields["angle"].value = angle
        self._adopted["angle"] = angle  # so that it is reset for another input
        self.runner.say("The angle is that of the line. Press Run.")

    def begin(self) -> None:
        """Remove the drawn line, and run."""
        self._remove_line()
        super().begin()
