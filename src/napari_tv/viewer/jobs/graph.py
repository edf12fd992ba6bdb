"""Graph TV on layers that are not images: surfaces, points and regions."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy
from napari.components import ViewerModel
from napari.layers import Layer
from scipy import sparse

import napari_tv as tv
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import precision_of
from napari_tv.core.arrays.types import Array, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.regularisers.graph import GRAPH
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.task import AnyTask, Title
from napari_tv.viewer.canvas.outputs import IN_NOISE_UNITS, Output, error_look
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.viewer.layers.references import matching
from napari_tv.viewer.layers.selection import Selection, read

Role = Literal["result", "error"]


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
        self, layer: Layer, task: AnyTask, model: str = GRAPH.name, **parameters: Any
    ) -> None:
        """Keep the task's parameters and the layer's place. Refuse any model but graph TV."""
        if model != GRAPH.name:
            raise InputError(
                Message(
                    "{@model} is {model:choice}, but a {kind} layer needs {needed:choice}.",
                    model=model,
                    kind=kind_of(layer),
                    needed=GRAPH.name,
                )
            )
        super().__init__(layer, task, Title(GRAPH.title))
        parameters.pop("uncertainty", None)  # which `prepare` refuses if it is on
        self.parameters = parameters
        self.placement = Placement.of(layer)

    @abstractmethod
    def graph(self) -> LayerGraph:
        """Read the layer's values, and find the edges between them."""

    @abstractmethod
    def drawn(self, role: Role, values: Array) -> Output:
        """Return a layer of values on the vertices, in the input's look or an error map's."""

    def compute(self, callback: Callback | None = None) -> Outcome:
        """Denoise the values on their graph, and score them against any reference."""
        values, edges, truth, twins = self.graph()
        if truth is not None and truth.shape != values.shape:
            raise InputError(f"The reference has {truth.size} values, but the input {values.size}.")
        assert self.task.on_graphs is not None
        # Only one vertex in each place has edges. It gets their mean, and they all get its result.
        welded = values if twins is None else _welded(values, twins)
        result, settings = self.task.on_graphs(welded, edges, **self.parameters, callback=callback)
        result = result if twins is None else replace(result, data=result.data[twins])
        error = values - result.data if truth is None else result.data - truth
        rows = {self.title: scores.of_residual(error)}
        if truth is not None:
            rows = {
                name: {"PSNR": tv.metrics.psnr(truth, data), "SNR": tv.metrics.snr(truth, data)}
                for name, data in (("Input", values), (self.title, result.data))
            }
        is_relative = truth is None and self.error_units == "noise" and bool(result.noise_level)
        error_map = self.drawn("error", error / result.noise_level if is_relative else error)
        outputs = [
            self.drawn("result", result.data),
            error_map.captioned(IN_NOISE_UNITS) if is_relative else error_map,
        ]
        legend = scores.legend(self.task.words, is_relative=is_relative)
        return Outcome(
            result, settings, outputs, rows, legend if truth is None else scores.AGAINST_REFERENCE
        )


def _welded(values: Array, twins: Array) -> Array:
    """Return for each vertex the mean of the known values in its place."""
    known = np.isfinite(values)
    sums = np.bincount(twins, np.where(known, values, 0))[twins]
    counts = np.bincount(twins, known)[twins]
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
        self._mesh = layer.vertices, layer.faces
        self._values = np.array(layer.vertex_values)
        self._truth = (
            None if reference is None else np.ravel(getattr(reference, "vertex_values", reference))
        )
        self._look = {name: getattr(layer, name) for name in ("contrast_limits", "shading")}
        self._look["colormap"] = layer.colormap.name

    def graph(self) -> LayerGraph:
        """Join vertices along the triangles' sides, with a copy of the mesh for each frame."""
        vertices, faces = self._mesh
        # In files such as STL, each triangle has its own three vertices. So the first vertex in
        # each place stands for all there. Adding 0.0 turns -0.0 into 0.0.
        _, first, place = np.unique(vertices + 0.0, axis=0, return_index=True, return_inverse=True)
        twin_of = first[place]
        faces = twin_of[faces]
        frame_starts = np.arange(0, self._values.size, len(vertices))
        twins = np.add.outer(frame_starts, twin_of).ravel() if len(first) < len(vertices) else None
        mesh = _adjacency(faces.ravel(), np.roll(faces, 1, axis=1).ravel(), len(vertices)) > 0
        edges = sparse.kron(sparse.eye(len(frame_starts)), mesh, "csr")
        return LayerGraph(self._values.ravel(), edges, self._truth, twins)

    def drawn(self, role: Role, values: Array) -> Output:
        """Return the input's mesh with other values."""
        keywords = self.placement.keywords | self._look
        if role == "error":
            keywords |= error_look(values)
        surface = (*self._mesh, values.reshape(self._values.shape))
        return self.output(role, surface, keywords, "Surface")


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
        # Without a `feature`, the first numeric one is denoised.
        if not (names := numeric_features(layer)) or not len(layer.data):
            raise InputError(f"Layer {layer.name!r} has no numeric feature to denoise; add one.")
        self._feature = checks.choice("feature", feature or names[0], names)
        self._neighbours = checks.whole("neighbours", neighbours)
        self._points = np.array(layer.data)
        self._features = layer.features.copy()
        self._size = np.array(layer.size)
        self._colormap = layer.face_colormap.name
        self._truth = None
        if reference is not None:
            column = checks.choice(
                "The reference's feature", self._feature, numeric_features(reference)
            )
            self._truth = reference.features[column].to_numpy(float)

    def graph(self) -> LayerGraph:
        """Join each point to its nearest neighbours, by their distance in the world."""
        values = self._features[self._feature].to_numpy(float)
        world = self._points @ self.placement.matrix[:-1, :-1].T
        count = min(self._neighbours + 1, len(world))  # the nearest of all is the point itself
        _, neighbours = scipy.spatial.KDTree(world).query(world, range(1, count + 1))
        points = np.repeat(np.arange(len(world)), count)
        return LayerGraph(
            values, _adjacency(points, neighbours.ravel(), len(world)) > 0, self._truth
        )

    def drawn(self, role: Role, values: Array) -> Output:
        """Return the input's points with other values of the feature, which colours them."""
        if role == "error":
            look = error_look(values)
        else:
            given = self._features[self._feature]
            look = {"colormap": self._colormap, "contrast_limits": (given.min(), given.max())}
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
        self._image = matching("image", image, selection)
        self._labels = Aligned("Labels layer", layer, selection)
        self._reference = None if reference is None else matching("reference", reference, selection)

    def graph(self) -> LayerGraph:
        """Make each label a vertex with the image's mean there, and join the labels that touch."""
        labels = self._labels[...]
        label_values, vertex_of = np.unique(labels, return_inverse=True)
        self._vertex_of = vertex_of.reshape(labels.shape)  # for each pixel
        self._background = label_values == 0  # for each vertex
        if self._background.all():
            raise InputError(f"Layer {self.name!r} has no label on the image; paint some first.")
        pairs = []
        for axis in self._selection.roles.space:
            along = np.moveaxis(self._vertex_of, axis, 0)
            border = along[1:] != along[:-1]
            pairs.append([along[1:][border], along[:-1][border]])
        first, second = np.concatenate(pairs, axis=1)
        edges = _adjacency(first, second, len(label_values)) > 0
        truth = None if self._reference is None else self._region_means(self._reference)
        return LayerGraph(self._region_means(self._image), edges, truth)

    def _region_means(self, data: Sliceable) -> Array:
        """Return an image's mean in each region; NaN for the background or no known pixel."""
        image = read(data)
        grey = (image.mean(axis=-1) if self._selection.rgb else image).ravel()
        known = np.isfinite(grey)
        vertices = self._vertex_of.ravel()[known]
        sums = np.bincount(vertices, grey[known], minlength=len(self._background))
        counts = np.bincount(vertices, minlength=len(self._background))
        return np.where(self._background | (counts == 0), np.nan, sums / np.maximum(counts, 1))

    def drawn(self, role: Role, values: Array) -> Output:
        """Return an image in which each region is filled with its value."""
        look = error_look(values) if role == "error" else self._selection.look
        keywords = {**self._selection.placement.keywords, **look, "rgb": False}
        return self.output(role, values.astype(np.float32)[self._vertex_of], keywords)


def numeric_features(layer: Layer) -> list[str]:
    """Return the names of a Points layer's features that hold numbers."""
    kinds = layer.features.dtypes.items() if kind_of(layer) == "Points" else ()
    return [name for name, dtype in kinds if dtype.kind in "iuf"]


GRAPH_JOBS: dict[str, Callable[..., GraphJob]] = {
    "Surface": SurfaceJob,
    "Points": PointsJob,
    "Labels": RegionsJob,
}
