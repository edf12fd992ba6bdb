"""The graph TV tool."""

from napari_tv.viewer.jobs.graph import numeric_features
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.widgets.parts.fields import Field
from napari_tv.widgets.tools.denoise import DenoisePanel

_ROWS = {
    "Image": ("diagonal", "guide", "regions", "bad_pixels", "period"),
    "Points": ("feature", "neighbours"),
    "Labels": ("image",),
}


class GraphTv(DenoisePanel):
    """The tool "Graph TV", which denoises images, surfaces, points and labelled regions."""

    model = "graph"
    purpose = (
        "Removes noise along the edges of a graph: pixels, a mesh, points or touching regions."
    )
    kinds = ("Image", "Surface", "Points", "Labels")

    def inputs(self) -> list[Field]:
        return self.declared("feature", "image", "guide", "regions")

    def parameters(self) -> list[Field]:
        return [*self.declared("neighbours", "diagonal"), *super().parameters()]

    def update_rows(self) -> None:
        """Show the rows for the input's kind of layer, and offer the features of points."""
        super().update_rows()
        layer = self.layer.value
        kind = "Image" if layer is None else kind_of(layer)
        for owner, names in _ROWS.items():
            self.show_rows(owner == kind, *names)
        self.fields["feature"].offer({name: name for name in numeric_features(layer)})
