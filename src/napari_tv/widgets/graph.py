"""The graph TV tool."""

from napari_tv.viewer.jobs.graph import numeric_features
from napari_tv.viewer.layers import kind_of
from napari_tv.widgets.denoise import DenoisePanel
from napari_tv.widgets.fields import Choice, Field, LayerChoice, Number, Tick

_ROWS = {
    "Image": ("diagonal", "guide", "regions"),
    "Points": ("feature", "neighbours"),
    "Labels": ("image",),
}


class GraphTv(DenoisePanel):
    """Graph TV."""

    model = "graph"
    purpose = (
        "Removes noise along the edges of a graph: pixels, a mesh, points or touching regions."
    )
    kinds = ("Image", "Surface", "Points", "Labels")

    def inputs(self) -> list[Field]:
        self._feature = Choice("feature", "Feature", "The values to denoise.", {})
        return [
            self._feature,
            LayerChoice("image", "Image", "Its mean in each label is the value to denoise."),
            LayerChoice("guide", "Guide", "Optional: smooth less across the edges of this image."),
            LayerChoice(
                "regions", "Regions", "Optional: never smooth across their borders.", ("Labels",)
            ),
        ]

    def parameters(self) -> list[Field]:
        return [
            Number("neighbours", "Neighbours", "How many points each is joined to.", 6, whole=True),
            Tick("diagonal", "Diagonal neighbours", "Rounder shapes, at twice the time."),
            *self.weight_rows(),
        ]

    def update_rows(self) -> None:
        super().update_rows()
        layer = self.layer.value
        kind = "Image" if layer is None else kind_of(layer)
        for owner, names in _ROWS.items():
            self.show_rows(owner == kind, *names)
        self._feature.offer({name: name for name in numeric_features(layer)})
