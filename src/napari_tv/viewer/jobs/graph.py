"""Graph TV on layers that are not images: surfaces, points and regions."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from napari.components import ViewerModel
from napari.layers import Layer
from scipy import sparse

import napari_tv as tv
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import precision_of
from napari_tv.core.arrays.types import Array, Keywords, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.regularisers.graph import GRAPH
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.task import Task, Title
from napari_tv.viewer.canvas.outputs import Output, error_look
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.viewer.layers.selection import Selection, read


class LayerGraph(NamedTuple):
    """A layer's values, their adjacency matrix, and the true values if there is a reference.

    `twins` gives for each vertex the one that stands for it, if several may lie in one place.
    """

    values: Array
    edges: sparse.csr_array
    truth: Array | None
    twins: Array | None = None


class GraphJob(Job):
    """`tv.denoise_graph` on a layer. A kind of layer gives the graph, and draws values on it."""

    def __init__(
        self, layer: Layer, task: Task, model: str = GRAPH.name, **parameters: Any
    ) -> None:
        if model != GRAPH.name:
            raise InputError(f"model is {model!r}, but a {kind_of(layer)} layer needs 'graph'.")
        super().__init__(layer, task, Title(GRAPH.title))
        self.parameters = parameters
        self.placement = Placement.of(layer)

    @abstractmethod
    def graph(self) -> LayerGraph:
        """Read it."""

    @abstractmethod
    def drawn(self, role: str, values: Array, look: Keywords | None) -> Output:
        """Return a layer that shows values; without a `look`, as the input does."""

    def compute(self, callback: Callback | None = None) -> Outcome:
        values, edges, truth, twins = self.graph()
        if truth is not None and truth.shape != values.shape:
            raise InputError(f"The reference has {truth.size} values, but the input {values.size}.")
        assert self.task.on_graphs is not None
        welded = values if twins is None else _welded(values, twins)
        result = self.task.on_graphs(welded, edges, **self.parameters, callback=callback)
        result = result if twins is None else replace(result, data=result.data[twins])
        error = values - result.data if truth is None else result.data - truth
        rows = {self.title: scores.of_residual(error)}
        if truth is not None:
            rows = {
                name: {"PSNR": tv.metrics.psnr(truth, data), "SNR": tv.metrics.snr(truth, data)}
                for name, data in (("Input", values), (self.title, result.data))
            }
        outputs = [
            self.drawn("result", result.data, None),
            self.drawn("error", error, error_look(error)),
        ]
        legend = self.task.words.legend if truth is None else scores.AGAINST_REFERENCE
        return Outcome(result, outputs, rows, legend)


def _welded(values: Array, twins: Array) -> Array:
    """Return for each vertex the mean of the known values in its place."""
    known = np.isfinite(values)
    sums, counts = (np.bincount(twins, x)[twins] for x in (np.where(known, values, 0), known))
    return (sums / np.where(counts, counts, np.nan)).astype(precision_of(values.dtype))


def _adjacency(first: Array, second: Array, count: int) -> sparse.csr_array:
    """Return a symmetric matrix that counts how often each pair is listed."""
    matrix = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    return matrix + matrix.T


class SurfaceJob(GraphJob):
    """Vertex values on the edges of a mesh. Their leading axes, such as time, stay apart."""

    def __init__(
        self,
        viewer: ViewerModel,
        layer: Layer,
        *,
        reference: Layer | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(layer, **parameters)
        self._mesh, self._values = (layer.vertices, layer.faces), np.array(layer.vertex_values)
        self._truth = (
            None if reference is None else np.ravel(getattr(reference, "vertex_values", reference))
        )
        self._look = {name: getattr(layer, name) for name in ("contrast_limits", "shading")}
        self._look["colormap"] = layer.colormap.name

    def graph(self) -> LayerGraph:
        vertices, faces = self._mesh
        # In files such as STL, each triangle has its own three vertices.
        _, first, place = np.unique(vertices + 0.0, axis=0, return_index=True, return_inverse=True)
        faces, starts = first[place][faces], np.arange(0, self._values.size, len(vertices))
        twins = np.add.outer(starts, first[place]).ravel() if len(first) < len(vertices) else None
        mesh = _adjacency(faces.ravel(), np.roll(faces, 1, axis=1).ravel(), len(vertices)) > 0
        edges = sparse.kron(sparse.eye(len(starts)), mesh, "csr")
        return LayerGraph(self._values.ravel(), edges, self._truth, twins)

    def drawn(self, role: str, values: Array, look: Keywords | None) -> Output:
        keywords = self.placement.keywords | self._look | (look or {})
        return self.output(
            role, (*self._mesh, values.reshape(self._values.shape)), keywords, "Surface"
        )


class PointsJob(GraphJob):
    """A feature of points, each joined to its nearest neighbours in the world."""

    def __init__(
        self,
        viewer: ViewerModel,
        layer: Layer,
        *,
        feature: str | None = None,
        neighbours: int = 6,
        reference: Layer | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(layer, **parameters)
        if not (names := numeric_features(layer)) or not len(layer.data):
            raise InputError(f"Layer {layer.name!r} has no numeric feature to denoise; add one.")
        self._feature = checks.choice("feature", feature or names[0], names)
        self._neighbours = checks.whole("neighbours", neighbours)
        self._points, self._features = np.array(layer.data), layer.features.copy()
        self._size, self._colormap = np.array(layer.size), layer.face_colormap.name
        self._truth = None
        if reference is not None:
            column = checks.choice(
                "The reference's feature", self._feature, numeric_features(reference)
            )
            self._truth = reference.features[column].to_numpy(float)

    def graph(self) -> LayerGraph:
        values = self._features[self._feature].to_numpy(float)
        world = self._points @ self.placement.matrix[:-1, :-1].T
        nearest = min(self._neighbours + 1, len(world))
        _, others = scipy.spatial.KDTree(world).query(world, range(1, nearest + 1))
        own = np.repeat(np.arange(len(world)), nearest)
        return LayerGraph(values, _adjacency(own, others.ravel(), len(world)) > 0, self._truth)

    def drawn(self, role: str, values: Array, look: Keywords | None) -> Output:
        given = self._features[self._feature]
        look = look or {"colormap": self._colormap, "contrast_limits": (given.min(), given.max())}
        keywords = self.placement.keywords | {
            "features": self._features.assign(**{self._feature: values}),
            "size": self._size,
            "face_colormap": look["colormap"],
            "face_contrast_limits": look["contrast_limits"],
            "face_color": self._feature,
            "visible": look.get("visible", True),
        }
        return self.output(role, self._points, keywords, "Points")


class RegionsJob(GraphJob):
    """An image's mean in each label but 0, on the graph of labels that touch."""

    def __init__(
        self,
        viewer: ViewerModel,
        layer: Layer,
        *,
        image: Layer | None = None,
        reference: Layer | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(layer, **parameters)
        if image is None:
            raise InputError("A Labels layer needs an image whose region means are denoised.")
        self._selection = selection = Selection.of(viewer, image, {})
        self._image = selection.matching("image", image)
        self._labels = Aligned("Labels layer", layer, selection)
        self._reference = None if reference is None else selection.matching("reference", reference)

    def graph(self) -> LayerGraph:
        labels = self._labels[...]
        names, index = np.unique(labels, return_inverse=True)
        self._index, self._background = index.reshape(labels.shape), names == 0
        if self._background.all():
            raise InputError(f"Layer {self.name!r} has no label on the image; paint some first.")

        def means(data: Sliceable) -> Array:
            image = read(data)
            image = (image.mean(axis=-1) if self._selection.rgb else image).ravel()
            known = np.isfinite(image)
            sums, counts = (
                np.bincount(index.ravel()[known], w, len(names)) for w in (image[known], None)
            )
            return np.where(self._background | (counts == 0), np.nan, sums / np.maximum(counts, 1))

        pairs = []
        for axis in self._selection.roles.space:
            along = np.moveaxis(self._index, axis, 0)
            border = along[1:] != along[:-1]
            pairs.append([along[1:][border], along[:-1][border]])
        first, second = np.concatenate(pairs, axis=1)
        truth = None if self._reference is None else means(self._reference)
        return LayerGraph(means(self._image), _adjacency(first, second, len(names)) > 0, truth)

    def drawn(self, role: str, values: Array, look: Keywords | None) -> Output:
        keywords = self._selection.placement.keywords | (look or self._selection.look)
        return self.output(role, values.astype(np.float32)[self._index], keywords | {"rgb": False})


def numeric_features(layer: Layer) -> list[str]:
    """Return the names of a Points layer's features that hold numbers."""
    kinds = layer.features.dtypes.items() if kind_of(layer) == "Points" else ()
    return [name for name, dtype in kinds if dtype.kind in "iuf"]


GRAPH_JOBS: dict[str, Callable[..., GraphJob]] = {
    "Surface": SurfaceJob,
    "Points": PointsJob,
    "Labels": RegionsJob,
}
