"""The tool that removes stripes."""

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

from napari.layers import Layer

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.tasks.destripe import DESTRIPE
from napari_tv.core.tasks.parameters import GREY
from napari_tv.viewer.layers.queries import KEY
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.advice import Advice
from napari_tv.widgets.parts.fields import Button, Field
from napari_tv.widgets.parts.weighted import WeightedPanel

# The rows that each pattern has.
_ROWS = {
    "auto": {"flatten", "angle", "draw", "point", "length", "width"},
    "streaks": {"angle", "draw", "length", "width"},
    "lines": {"flatten", "angle", "draw"},
    "rings": {"centre", "point"},
    "ripple": {"angle", "draw", "period"},
}
_IN_VIEW = (
    *(findings.STRIPES, findings.CROSSING_STRIPES, findings.FAULTY_LINES, findings.RINGS),
    *(findings.RIPPLE, findings.BROKEN_LINES, findings.PATTERN_LEFT, findings.STREAKS_LEFT),
    *(findings.LEVELLED, findings.OTHER_STRIPES),
)


class Destripe(WeightedPanel):
    """The tool "Remove stripes". A drawn line gives their angle, and a click the rings' centre."""

    task = DESTRIPE
    purpose = "Removes streaks, faulty rows or columns, rings and ripple. The noise stays."
    advice: ClassVar = {
        findings.NO_STRIPES: Advice(
            "For rings, click their centre.", "Draw along a stripe", "draw"
        ),
        findings.COULD_BE_LEVELLED: Advice("", "Level the lines", "flatten", True),
        **dict.fromkeys(_IN_VIEW, Advice()),
    }

    def parameters(self) -> list[Field]:
        """Return the rows for the pattern, its place and its kind, and for the weight."""
        self._guide: Layer = None  # the layer on which the user draws a line or sets a point
        draw = partial(self._ask, self._offer_line)
        point = partial(self._ask, self._offer_point)
        return [
            *self.optional("pattern"),
            *self.declared("angle"),
            Button("draw", "Draw along a stripe", "A line gives the angle.", draw),
            *self.optional("centre"),
            Button("point", "Click the rings' centre", "A pixel or two off will do.", point),
            *self.optional("period", "flatten"),
            *self.declared("length", "kind"),
            *self.weight_rows(("gentler", "stronger")),
        ]

    def settings(self) -> list[Field]:
        return self.declared("width", "brightness")

    def update_rows(self) -> None:
        """Show the rows of the pattern. The automatic one also shows any that holds a value."""
        super().update_rows()
        pattern = self.fields["pattern"].value
        patterns = pattern if isinstance(pattern, list) else [pattern]
        shown = set().union(*(_ROWS[name] for name in patterns))
        if "auto" in patterns:
            shown |= {name for name in ("centre", "period") if not self.fields[name].is_blank}
        for name in set().union(*_ROWS.values()):
            self.show_rows(name in shown, name)
        may_be_streaks = "length" in shown and not self.fields["flatten"].value
        self.fields["weight"].set_unit(GREY if may_be_streaks else "")

    def follow_advice(self, advice: Advice) -> None:
        """Follow some advice. Lines are levelled for this input alone."""
        if advice.row == "flatten":
            self._adopted["flatten"] = True
        super().follow_advice(advice)

    def step_aside(self) -> None:
        """Remove this tool's preview and what was drawn from the canvas."""
        super().step_aside()
        self._remove_guide()

    def _remove_guide(self) -> None:
        """Remove the layer on which the user drew, if it is there."""
        guide, self._guide = self._guide, None
        if is_among(guide, self.viewer.layers):
            self.viewer.layers.remove(guide)

    def _ask(self, offer: Callable[[], None]) -> None:
        """Answer a button: offer a layer to draw on, and say why if that fails."""
        self.runner.attempt(offer)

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
        if not self._has_drawn:
            return
        start, stop = map(self._in_the_input, self._guide.data[-1][[0, -1]])
        down, right = stop - start
        # Anticlockwise from the horizontal, whichever way the line was drawn.
        angle = round(math.degrees(math.atan2(-down, right)) % 180, 2)
        self._adopt_values(angle=angle)
        self.runner.say("The angle is that of the line. Press Run.")

    def _offer_point(self) -> None:
        """Add a Points layer on which the user can click the rings' centre."""
        place = {"scale": self.input().scale[-2:], "units": self.input().units[-2:]}
        self.step_aside()
        self._guide = self.viewer.add_points(
            name="centre of the rings",
            ndim=2,
            symbol="cross",
            face_color="orange",
            metadata={KEY: {"transient": "point"}},
            **place,
        )
        self._guide.mode = "add"
        self._guide.events.data.connect(self._take_centre)
        self.runner.say("Click the centre of the rings.")

    def _take_centre(self, _: object = None) -> None:
        """Set the pattern to rings around the last point that was clicked."""
        if self._has_drawn:
            centre = self._in_the_input(self._guide.data[-1]).round(1).tolist()
            self._adopt_values(pattern="rings", centre=centre)
            self.runner.say("The centre is that of the point. Press Run.")

    @property
    def _has_drawn(self) -> bool:
        return (
            self._guide is not None and len(self._guide.data) > 0 and self.layer.value is not None
        )

    def _in_the_input(self, point: Array) -> Array:
        """Return a point that the user drew as a row and a column of the input."""
        in_world = (*self.viewer.dims.point[:-2], *self._guide.data_to_world(point))
        return self.layer.value.world_to_data(in_world)[-2:]

    def _adopt_values(self, **values: str | float | list[float]) -> None:
        """Type values into their rows, which are reset for another input."""
        for name, value in values.items():
            self.fields[name].value = value
        self._adopted |= values

    def begin(self) -> None:
        """Remove what was drawn, and run."""
        self._remove_guide()
        super().begin()
