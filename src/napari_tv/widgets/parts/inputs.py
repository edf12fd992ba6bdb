"""Which layers a form's rows choose by themselves."""

from collections.abc import Mapping

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.jobs.job import history_of
from napari_tv.viewer.layers.images import siblings
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import ancestor, is_among, looks_like_psf, made_for
from napari_tv.widgets.parts.fields import LayerChoice


class Inputs:
    """The row of the input, and those of the layers that go with it: reference, mask, PSF.

    Parameters
    ----------
    others
        The latter rows, by the role that a layer made for them has.
    """

    def __init__(
        self, viewer: ViewerModel, row: LayerChoice, others: Mapping[str, LayerChoice]
    ) -> None:
        self._viewer, self._row, self._others = viewer, row, dict(others)
        self._known: set[str] = set()
        self._chosen: dict[str, dict[str, str]] = {}  # by input, and then by role
        self._followed = ""

    def refresh(self) -> None:
        """Follow the layer list. A new sample, scene, k-space or first image becomes the input."""
        layers, first = list(self._viewer.layers), not self._known
        new = [layer for layer in layers if str(layer.unique_id) not in self._known]
        self._known = {str(layer.unique_id) for layer in layers}
        before, active = self._row.value, self._viewer.layers.selection.active
        for row in (*self._others.values(), self._row):  # the input last, as the others follow it
            row.refresh(layers)
        opened = [layer for layer in new if self._is_raw(layer)]
        psfs = [layer for layer in opened if looks_like_psf(layer)]
        if images := [layer for layer in opened if not is_among(layer, psfs)]:
            last = active if first and is_among(active, images) else images[-1]
            psfs = [] if first and len(images) > 1 else psfs  # whose would it be?
            meant = notes_of(last).keys() & {"kspace", "sample", "scene"}
            if meant or not is_among(before, layers) or not self._is_raw(before):
                self._row.value = last
            elif looks_like_psf(before):
                self._row.value, psfs = last, [before]
        elif before is not None and not is_among(before, layers):
            self._fall_back(layers)
        if first and active is not None and _is_half_done(active):
            self._row.value = active
        if (layer := self._row.value) is not None:
            self._pick([x for x in made_for(layers, layer) if is_among(x, new)])
            if psfs and "psf" in self._others and not is_among(layer, psfs):
                self._others["psf"].value = psfs[-1]

    def follow(self) -> None:
        """Give a new input the layers that were chosen or made for it, and never another's."""
        layers, layer = list(self._viewer.layers), self._row.value
        key = "" if layer is None else ancestor(layers, siblings(layers, layer)[0])
        if "reference" in self._others:  # even the channels of one image differ in this
            self._others["reference"].value = None
        if key != self._followed:
            self._chosen[self._followed] = {k: x.widget.value for k, x in self._others.items()}
            self._followed, remembered = key, self._chosen.get(key, {})
            for role, row in self._others.items():
                if row.holds_layer:
                    row.value = next(iter(row.options))
                if role != "reference" and remembered.get(role) in row.options:
                    row.value = remembered[role]
        if layer is not None:
            free = [x for x in made_for(layers, layer) if not self._is_taken(x)]
            self._pick(free)

    def _is_taken(self, layer: Layer) -> bool:
        row = self._others.get(notes_of(layer).get("role", ""))
        return row is not None and row.holds_layer

    def _pick(self, layers: list[Layer]) -> None:
        for layer in layers:
            row = self._others.get(notes_of(layer).get("role", ""))
            if row is not None and str(layer.unique_id) in row.options:
                row.value = layer

    def _fall_back(self, layers: list[Layer]) -> None:
        """After the input was removed, prefer an image to a PSF, a reference or a result."""
        if images := [x for x in layers if self._is_raw(x) and not looks_like_psf(x)]:
            self._row.value = images[-1]

    def _is_raw(self, layer: Layer) -> bool:
        return str(layer.unique_id) in self._row.options and "role" not in notes_of(layer)


def _is_half_done(layer: Layer) -> bool:
    """Whether it is a result that another tool should go on from."""
    return any(run.job.task.leaves_noise for run in history_of(layer)[-1:])
