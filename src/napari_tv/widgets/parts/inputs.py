"""Which layers a form's rows choose by themselves."""

from collections.abc import Mapping

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.jobs.job import history_of
from napari_tv.viewer.layers.images import channel_layers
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
        self,
        viewer: ViewerModel,
        row: LayerChoice,
        others: Mapping[str, LayerChoice],
        takes_new_images: bool,
    ) -> None:
        self._takes_new_images = takes_new_images
        self._viewer = viewer
        self._row = row
        self._others = dict(others)
        self._known: set[str] = set()  # the ids of the layers at the last refresh
        self._chosen: dict[str, dict[str, str]] = {}  # by input, and then by role
        self._followed = ""  # the id of the input that the other rows are set for

    def refresh(self) -> None:
        """Follow the layer list. A new sample, scene, k-space or first image becomes the input."""
        layers = list(self._viewer.layers)
        is_first = not self._known
        new = [layer for layer in layers if str(layer.unique_id) not in self._known]
        self._known = {str(layer.unique_id) for layer in layers}
        previous = self._row.value
        active = self._viewer.layers.selection.active
        for row in (*self._others.values(), self._row):  # the input last, as the others follow it
            row.refresh(layers)

        opened = [layer for layer in new if self._is_raw(layer)]
        psfs = [layer for layer in opened if looks_like_psf(layer)]
        images = [layer for layer in opened if not is_among(layer, psfs)]
        if images and (self._takes_new_images or not is_among(previous, layers)):
            candidate = active if is_first and is_among(active, images) else images[-1]
            if is_first and len(images) > 1:
                psfs = []  # it is not known which image they belong to
            is_meant = notes_of(candidate).keys() & {"kspace", "sample", "scene"}
            if is_meant or not is_among(previous, layers) or not self._is_raw(previous):
                self._row.value = candidate
            elif looks_like_psf(previous):  # the PSF was opened before its image
                self._row.value = candidate
                psfs = [previous]
        elif previous is not None and not is_among(previous, layers):
            self._fall_back(layers)
        if is_first and active is not None and _is_half_done(active):
            self._row.value = active
        self._pick_new_companions(layers, new, psfs)

    def _pick_new_companions(
        self, layers: list[Layer], new: list[Layer], psfs: list[Layer]
    ) -> None:
        """Choose the `new` layers that were made for the input, and the last of `psfs`."""
        source = self._row.value
        if source is None:
            return
        self._pick([layer for layer in made_for(layers, source) if is_among(layer, new)])
        if psfs and "psf" in self._others and not is_among(source, psfs):
            self._others["psf"].value = psfs[-1]

    def follow(self) -> None:
        """Give a new input the layers that were chosen or made for it, and never another's."""
        layers = list(self._viewer.layers)
        source = self._row.value
        # An image's channels and results share their choices.
        image_id = "" if source is None else ancestor(layers, channel_layers(layers, source)[0])
        if "reference" in self._others:  # even the channels of one image differ in this
            self._others["reference"].value = None
        if image_id != self._followed:
            self._switch_choices(image_id)
        if source is not None:
            self._pick([layer for layer in made_for(layers, source) if not self._is_taken(layer)])

    def _switch_choices(self, image_id: str) -> None:
        """Remember the rows' layers for the last input, and restore those of another."""
        self._chosen[self._followed] = {
            role: row.widget.value for role, row in self._others.items()
        }
        self._followed = image_id
        remembered = self._chosen.get(image_id, {})
        for role, row in self._others.items():
            if row.holds_layer and notes_of(row.value).get("frozen"):
                continue  # it is meant for every image
            if row.holds_layer:
                row.value = next(iter(row.options))
            if role != "reference" and remembered.get(role) in row.options:
                row.value = remembered[role]

    def _is_taken(self, layer: Layer) -> bool:
        """Whether the row for a layer's role already holds a layer."""
        row = self._others.get(notes_of(layer).get("role", ""))
        return row is not None and row.holds_layer

    def _pick(self, layers: list[Layer]) -> None:
        """Choose each layer in the row for its role, if there is one that offers it."""
        for layer in layers:
            row = self._others.get(notes_of(layer).get("role", ""))
            if row is not None and str(layer.unique_id) in row.options:
                row.value = layer

    def _fall_back(self, layers: list[Layer]) -> None:
        """After the input was removed, prefer an image to a PSF, a reference or a result."""
        if images := [x for x in layers if self._is_raw(x) and not looks_like_psf(x)]:
            self._row.value = images[-1]

    def _is_raw(self, layer: Layer) -> bool:
        """Whether a layer can be the input, and is no result, reference, mask or the like."""
        return str(layer.unique_id) in self._row.options and "role" not in notes_of(layer)


def _is_half_done(layer: Layer) -> bool:
    """Whether a layer is the result of a task that leaves the noise for another tool."""
    return any(run.job.task.leaves_noise for run in history_of(layer)[-1:])
