"""A study on a layer: its arguments, the layers that show one of its rows, and its script."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.studies.record import Study
from napari_tv.studies.slices import SourceSlices
from napari_tv.studies.study import study
from napari_tv.viewer.canvas import orientation, stage, windows
from napari_tv.viewer.canvas.outputs import MASK_LOOK, Output, error_look, publish
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.viewer.layers.queries import is_layer, kind_of, levels_of, notes_of
from napari_tv.viewer.layers.references import images_of
from napari_tv.viewer.layers.selection import Selection
from napari_tv.viewer.layers.shapes import Drawn
from napari_tv.viewer.repeating import script


class StudyJob:
    """A snapshot of a layer and of the keywords of `tv.study`, in which images may be layers.

    An image is studied in the plane on screen, and by default so is the slice. ``other`` is the one
    layer of another program's result.
    """

    def __init__(self, viewer: ViewerModel, layer: Layer, keywords: dict[str, Any]) -> None:
        if layer.rgb:
            raise InputError(f"Layer {layer.name!r} is a colour image; MRI needs a grey one.")
        self._viewer, self._layer = viewer, layer
        self._scan = notes_of(layer).get("kspace")
        self._source = self._scan or levels_of(layer)[0]
        self._shape = tuple(levels_of(layer)[0].shape)
        on_screen = displayed(viewer.dims, layer.ndim)[-2:]
        self._plane = list(range(layer.ndim))[-2:] if self._scan else sorted(on_screen)
        self._placement = Placement.of(layer)
        self._slices = SourceSlices(self._source, self._plane)
        self._keywords = {name: value for name, value in keywords.items() if value is not None}
        self._keywords.setdefault("slices", self._slice_on_screen())
        if not self._scan:
            self._keywords["plane"] = self._plane
            height, width = (images.known(layer).image.spacing[axis] for axis in self._plane)
            self._keywords |= {"spacing": [height, width]} if height != width else {}
        if is_layer(within := self._keywords.get("within")):
            self._keywords["within"] = self._mask_of(within)

    def _slice_on_screen(self) -> int:
        """Return the number of the slice on screen, counted through all separate images."""
        indices = self._placement.on_screen(self._viewer.dims)
        axes = self._scan.batch_axes if self._scan else range(len(self._shape))
        number = 0
        for axis in (axis for axis in axes if self._scan or axis not in self._plane):
            index = min(max(indices.get(axis, 0), 0), self._shape[axis] - 1)
            number = number * self._shape[axis] + index
        return number

    def _mask_of(self, marks: Layer) -> Array:
        """Return what a Shapes or Labels layer marks in the first slice."""
        first = int(np.ravel(self._keywords["slices"])[0])
        box = self._slices.box(self._slices.numbers([first])[0])
        region = [side.indices(n)[:2] for side, n in zip(box, self._shape, strict=True)]
        part = Selection.of(self._viewer, self._layer, {}, region=region)
        is_drawn = kind_of(marks) == "Shapes"
        return np.squeeze(
            (Drawn(marks, part) if is_drawn else Aligned("mask", marks, part))[...] != 0
        )

    def compute(self, progress: Callable[[int, int], object]) -> Study:
        """Run the study. This does not touch the viewer."""
        keywords = dict(self._keywords)
        if "reference" in keywords:
            keywords["reference"] = images_of(keywords["reference"])[0]
        if (other := keywords.pop("other", None)) is not None:
            keywords["others"] = {other.name: images_of(other)[0]}
        return study(self._source, progress=progress, **keywords)

    def script(self, figure_keywords: dict[str, Any]) -> tuple[str, list[str]]:
        """Return Python that repeats the study, and the names of any layers that it cannot open."""
        keywords = dict(self._keywords)
        needed = [self._layer, *filter(is_layer, keywords.values())]
        arguments = {name: script.image_code(value) for name, value in keywords.items()}
        if "other" in arguments:
            arguments["others"] = f"{{{str(keywords['other'].name)!r}: {arguments.pop('other')}}}"
        source = script.scan_code(self._layer) if self._scan else script.image_code(self._layer)
        settings = (f"    {name}={code}," for name, code in arguments.items())
        call = ["found = tv.study(", f"    {source},", *settings, ")"]
        call.append(f"# found.write_figure('study.pdf', **{figure_keywords!r})")
        imports = ["import numpy"] if isinstance(keywords.get("within"), np.ndarray) else []
        return script.after_opening(self._viewer, needed, [*imports, *call])

    def figure_keywords(self, found: Study, detail: Layer | None) -> dict[str, Any]:
        """Return the keywords that draw the figure as the viewer shows its plane, with a detail."""
        view = orientation.view_on_screen(self._viewer)
        shown = list(displayed(self._viewer.dims, len(self._shape))[-2:])
        keywords: dict[str, Any] = {}
        if sorted(shown) == self._plane:
            height, width = np.take(self._placement.pixel_size, shown).tolist()
            keywords = {
                "transposed": shown != self._plane,
                "flipped": view[2:],
                "aspect": height / width,
            }
        if detail is not None:
            marked = np.argwhere(self._mask_of(detail))[:, -2:] - self._cropped(found.reference)
            if not len(marked):
                raise InputError("Draw a rectangle around the detail, in the study's first slice.")
            keywords["detail"] = np.c_[marked.min(axis=0), marked.max(axis=0) + 1].tolist()
        return keywords

    def _cropped(self, plane: Array) -> Array:
        """Return how many of the layer's pixels lie before a plane that its header has cropped."""
        return np.take(self._shape, self._plane) // 2 - np.array(plane.shape) // 2

    def show_row(self, found: Study, number: int) -> Layer:
        """Show a row's mask, truth, error and result as layers, and go to its slice."""
        row, (truth, image, mask, _) = found.rows[number], found.pictures[number]
        viewer, source = self._viewer, str(self._layer.unique_id)
        window = windows.of(viewer, source) or {
            "contrast_limits": (min(float(truth.min()), 0), float(np.percentile(truth, 99.8)) or 1)
        }
        run = f"{row['Model']} {100 * row['Rate']:.3g}%"
        first = found.pictures[0]  # whose error gives all rows one scale
        planes = {
            "mask": ("mask", mask.astype(np.uint8), MASK_LOOK | {"visible": False}),
            "truth": ("truth", truth, window | {"visible": False}),
            "error": (
                f"{run} error",
                image - truth,
                error_look((first.image - first.reference) / 2),
            ),
            "result": (run, image, window),
        }
        layers = {}
        for role, (name, plane, look) in planes.items():
            place = self._place(row["Slice"], plane)
            data = np.expand_dims(
                plane, [x for x in range(len(self._shape)) if x not in self._plane]
            )
            kind = "Labels" if role == "mask" else "Image"
            output = Output(role, f"study {name}", data, place.keywords | look, kind)
            layers[role] = publish(viewer, output, {"source": source, "tool": "study"})
            layers[role].name = output.name
        windows.share(viewer, [layers["truth"], layers["result"]], source)
        stage.reveal(viewer, layers["result"])
        for axis in (x for x in range(len(self._shape)) if x not in self._plane):
            viewer.dims.set_point(axis - len(self._shape), place.matrix[axis, -1])
        return layers["result"]

    def _place(self, index: int, plane: Array) -> Placement:
        """Return where a plane of some slice lies. That of a 3-D scan is its middle one."""
        sides = zip(self._slices.box(index), self._shape, strict=True)
        start = np.array([n // 2 if side.start is None else side.start for side, n in sides])
        start[self._plane] = self._cropped(plane)
        return self._placement.window(start.tolist())
