"""The sampling mask tool, and the rows that it shares with the reconstruction."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.mri import simulation
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.viewer.canvas import stage, units
from napari_tv.viewer.canvas.outputs import MASK_LOOK, Output, publish
from napari_tv.viewer.jobs.scan_inputs import time_axes
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import identity
from napari_tv.viewer.layers.selection import Selection
from napari_tv.widgets.parts.fields import Dropdown, Field, LayerChoice, Number, Numbers, Tick
from napari_tv.widgets.parts.shell import Shell
from napari_tv.widgets.parts.worker import Worker

DRAWN = "sampling mask"  # the role of its layer


def mask_rows() -> list[Field]:
    """Return the rows that describe a mask or a trajectory. The last two are seldom needed."""
    rate = Number("rate", "Rate", "The share of k-space that is measured, up to 1.", 0.2)
    rate.set_unit("of k-space")
    acceleration = Number("acceleration", "Acceleration", "One over the rate.", 5, unit="-fold")
    acceleration.gives_keyword = False
    for typed, other in ((rate, acceleration), (acceleration, rate)):
        typed.on_change(partial(_invert, typed, other))
    return [
        Dropdown(
            "pattern", "Pattern", "2-D scans can only skip whole lines.", PATTERNS | TRAJECTORIES
        ),
        rate,
        acceleration,
        Dropdown(
            "axis", "Lines", "The direction of the readout.", {-2: "Horizontal", -1: "Vertical"}
        ),
        Tick("vary", "Other samples in each frame", "Smoothing along time needs this."),
        Number(
            "centre", "Centre", "The side of the fully sampled centre.", whole=True, unit="samples"
        ),
        Number("seed", "Seed", "Another number gives another random mask.", 0, whole=True),
    ]


def _invert(typed: Number, other: Number) -> None:
    """Set a row to one over the number typed in another, unless it is about that already."""
    with suppress(InputError, ZeroDivisionError):
        reciprocal = float(f"{1 / typed.value:.4g}")
        with suppress(InputError):
            if abs(other.value * typed.value - 1) < 1e-3:  # or each would go on setting the other
                return
        other.value = reciprocal


def is_timed(layer: Layer) -> bool:
    """Whether a layer has an axis that is named as time."""
    return layer is not None and "T" in images.known(layer).image.axes


def show_mask_rows(shell: Shell, *, shown: bool) -> None:
    """Show those of the `mask_rows` that apply to the pattern and to the input."""
    pattern = shell.fields["pattern"].value
    layer = shell.layer.value
    shell.show_rows(shown, "pattern", "rate", "acceleration")
    shell.show_rows(shown and pattern.endswith("lines"), "axis")
    shell.show_rows(shown and pattern in PATTERNS, "centre", "seed")
    shell.show_rows(shown and layer is not None and bool(time_axes(layer)), "vary")


class _Grid(NamedTuple):
    """The shape of a mask, the axes of its plane, and the one along which it varies, if any."""

    shape: tuple[int, ...]
    plane: tuple[int, ...]
    time_axis: int | None


def _grid_of_size(size: float | list[float]) -> _Grid:
    """Return the grid for a typed height and width, or for one number that is both."""
    shape = tuple(np.atleast_1d(size).tolist() * 2)[:2]
    if not all(isinstance(side, int) and side > 0 for side in shape):
        raise InputError("Size: give one or two whole numbers, such as 256 192.")
    return _Grid(shape, (0, 1), None)


class SamplingMask(Shell):
    """The tool "Sampling mask", which redraws its layer whenever a row changes."""

    purpose = "Draws which samples of k-space are measured. Paint on the mask to change it."

    def rows(self) -> tuple[list[Field], list[Field]]:
        """Return the rows for a layer or a size, and for the pattern. None is folded."""
        self.layer = LayerChoice(
            "layer", "For", "The image or k-space that gives the size and place."
        )
        self.layer.gives_keyword = False
        size = Numbers("size", "Size", "Height and width, or one number for both.", 256, whole=True)
        size.set_unit("pixels")
        return [self.layer, size, *mask_rows()], []

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self._mask: Layer = None
        super().__init__(napari_viewer)
        self.runner.rename("Draw")
        for field in self.fields.values():
            if field is not self.layer:  # that one also changes when layers come and go
                field.on_change(self.run)

    def follow_input(self) -> None:
        """Vary the mask from frame to frame if the new input has time, without drawing."""
        super().follow_input()
        with self.fields["vary"].widget.changed.blocked():
            self.fields["vary"].value = is_timed(self.layer.value)

    def update_rows(self) -> None:
        """Ask for a size only without a layer, and show the rows that the pattern has."""
        self.show_rows(self.layer.value is None, "size")
        show_mask_rows(self, shown=True)

    def run(self) -> None:
        """Draw the mask anew, instead of any that is being drawn."""
        self.runner.cancel()
        self.runner.attempt(self.begin)

    def begin(self) -> None:
        """Draw the mask in the background, on the input's slice or else at the typed size."""
        settings = self.keywords()
        layer = self.layer.value
        if layer is None:
            grid = _grid_of_size(settings.pop("size"))
            name = "sampling mask"
            source_id = ""
            place = {"scale": (1, 1), "units": units.for_new_layer(self.viewer, ["pixel"] * 2)}
        else:
            varying = time_axes(layer) if settings.get("vary") else []
            selection = Selection.of(
                self.viewer,
                layer,
                {"scope": "slice"},
                planar=True,
                one_channel=True,
                entire=varying,
            )
            grid = _Grid(selection.shape, selection.roles.space, next(iter(varying), None))
            name = f"{layer.name} mask"
            source_id = str(layer.unique_id)
            place = selection.placement.keywords
        notes = {
            "of": None if layer is None else identity(layer),
            "trajectory": settings if simulation.is_trajectory(settings) else None,
        }

        def show(worker: Worker) -> Iterator[None]:
            """Show the mask that the worker has drawn as a Labels layer."""
            mask = worker.value.astype(np.uint8)
            output = Output(DRAWN, name, mask, place | MASK_LOOK, "Labels", notes, shared=True)
            self._show_mask(output, source_id)
            yield

        layers = [] if layer is None else [layer]
        self.start(layers, lambda _: simulation.picture_of(settings, *grid), show)

    def _show_mask(self, output: Output, source_id: str) -> None:
        """Add or update the mask's layer, and follow painting on it. A trajectory takes none."""
        if self._mask is not None:
            self._mask.events.paint.disconnect(self._painted)
        self._mask = publish(self.viewer, output, {"source": source_id})
        self.made = [self._mask]
        self._mask.visible = True
        self._mask.editable = output.notes["trajectory"] is None
        self._mask.events.paint.connect(self._painted)
        self._painted()

    def _painted(self, _: object = None) -> None:
        """Bring the mask to the top, and say how much of k-space it measures."""
        stage.lift(self.viewer, self._mask)
        if described := notes_of(self._mask)["trajectory"]:
            self.runner.say(
                f"{1 / described['rate']:.2f}-fold acceleration. The samples lie between the "
                "pixels; the layer shows the nearest ones."
            )
            return
        rate = np.count_nonzero(self._mask.data) / self._mask.data.size
        self.runner.say(
            f"{rate:.1%} is measured" + (f": {1 / rate:.2f}-fold acceleration." if rate else ".")
        )
