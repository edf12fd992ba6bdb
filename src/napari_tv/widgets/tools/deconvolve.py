"""The tool for fluorescence microscopes."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.core.words import listed
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.optics import OPTICS, guesses, stated
from napari_tv.viewer.layers import images
from napari_tv.widgets.parts.fields import Dropdown, Field, Note, Numbers, row_for
from napari_tv.widgets.parts.psf_view import PsfView
from napari_tv.widgets.parts.weighted import WeightedPanel

_KINDS = {"widefield": "Widefield optics", "confocal": "Confocal optics"}
_EXAMPLES = {
    "na": "such as 1.4",
    "wavelength": "520, or 460 600",
    "immersion": "1.515 for oil",
    "pinhole": "1",
}
_EMISSION_TOOLTIP = "The wavelength of the emitted light. Several go to the channels in turn."
_SHORTEST = 20  # nm; no light is shorter, so a smaller number is in micrometres
_WORDS = {"na": "NA", "wavelength": "emission", "immersion": "immersion", "pinhole": "pinhole"}


class Wavelengths(Numbers):
    """Nanometres on screen, and micrometres as its value."""

    def _read(self, text: str) -> float:
        typed = super()._read(text)
        return typed if typed < _SHORTEST else round(typed / 1000, 12)

    def _written(self, number: float) -> str:
        return super()._written(round(1000 * number, 9) if number < _SHORTEST else number)


class Deconvolve(WeightedPanel):
    """Microscope deconvolution."""

    task = DEBLUR
    needs_voxel_size = True
    purpose = "Removes haze and blur from a fluorescence image, given the objective or beads."

    @property
    def fixed(self) -> dict[str, str]:
        return {"noise_model": "poisson"}

    def inputs(self) -> list[Field]:
        """Return the rows for the PSF: its source, the optics, their origin, and its picture."""
        self._stated: dict[str, str | float | list[float]] = {}  # the optics in the input's file
        optics = {name: row_for(parameter) for name, parameter in OPTICS.items()}
        optics["wavelength"] = Wavelengths(
            "wavelength", "Emission", _EMISSION_TOOLTIP, empty=None, unit="nm"
        )
        for name, example in _EXAMPLES.items():
            optics[name].widget.native.setPlaceholderText(example)
        psf = row_for(replace(self.task.parameters["psf"], choices=_KINDS))
        fit = self.task.parameters["optics"]
        self.psf_view = view = PsfView(self)
        return [
            psf,
            *self.declared("beads", "clean_psf"),
            Dropdown(fit.name, fit.label, fit.sentence, _KINDS | {"": "Nothing"}),
            *optics.values(),
            Note("origin"),
            view.picture,
            view.words,
        ]

    def parameters(self) -> list[Field]:
        weight, *others = self.weight_rows()
        weight.set_unit("")  # against a likelihood it has none
        return [weight, *others]

    def settings(self) -> list[Field]:
        return self.declared("model", "background", "gain", "offset", "bad_pixels", "boundary")

    def keywords(self) -> dict[str, Any]:
        """Return the form's keywords, with the rows of the optics gathered into one description.

        That is the ``psf`` if it is to be computed. With a layer of beads it is the ``optics`` to
        fit to them; without an NA and a wavelength nothing is fitted, and the beads are averaged.
        """
        keywords = super().keywords()
        optics = {name: keywords.pop(name) for name in OPTICS if name in keywords}
        given = {name: value for name, value in optics.items() if value is not None}
        if isinstance(keywords["psf"], str):
            keywords["psf"] = {"shape": keywords["psf"], **given}
        elif (kind := keywords.pop("optics", "")) and given.keys() >= {"na", "wavelength"}:
            keywords["optics"] = {"shape": kind, **given}
        return keywords

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        """Set the rows, splitting a description of optics among them. Refuse a simple shape."""
        # The keywords decide "Clean the PSF" for their layer, so the view must not tick it.
        self.psf_view.looked_at = getattr(keywords.get("psf"), "unique_id", None)
        if keywords.get("beads"):
            fitted = dict(keywords.get("optics") or {})
            keywords = keywords | {"optics": fitted.pop("shape", "")} | fitted
        if is_optics(psf := keywords.get("psf")):
            optics = dict(keywords["psf"])
            keywords = keywords | {"psf": optics.pop("shape")} | optics
        elif isinstance(psf, dict):
            raise InputError("This tool takes its PSF from the optics or from a layer.")
        return super().fill_in(keywords)

    def _image(self) -> Image | None:
        """Return the input as an image, or None if there is no input."""
        return None if self.layer.value is None else images.known(self.layer.value).image

    def follow_input(self) -> None:
        """Put the optics of the new input's file in the place of the last file's.

        What the user has typed stays, unless the new file states it.
        """
        for name in self._still_stated() & OPTICS.keys():  # they were another file's
            self.fields[name].value = None
        image = self._image()
        self._stated = optics = {} if image is None else stated(image)
        for row in (self.fields["psf"], self.fields["optics"]):
            if optics and isinstance(row.value, str) and row.value:  # not a layer, nor "Nothing"
                row.value = optics.get("shape", "widefield")
        for name in optics.keys() & OPTICS:
            self.fields[name].value = optics[name]
        super().follow_input()

    def update_rows(self) -> None:
        """Show the optics if a PSF is computed from them or fitted to beads, and redraw the PSF."""
        super().update_rows()
        kind_or_layer = self.fields["psf"].value
        is_layer = not isinstance(kind_or_layer, str)
        has_beads = is_layer and self.fields["beads"].value
        kind = "" if is_layer else kind_or_layer  # of microscope; "" if optics play no part
        if has_beads:
            kind = self.fields["optics"].value
        self.show_rows(bool(kind), *OPTICS.keys() - {"pinhole", "depth"})
        self.show_rows(bool(kind) and not self.fields["sample"].is_blank, "depth")
        self.show_rows(kind == "confocal", "pinhole")
        self.show_rows(is_layer, "beads", "clean_psf")
        self.show_rows(has_beads, "optics")
        self.fields["origin"].value = words = self._origin(kind) if kind else ""
        self.show_rows(bool(words), "origin")
        self.psf_view.request()

    def _still_stated(self) -> set[str]:
        """Return the rows that hold what the input's file says."""
        names = set()
        for name in self._stated.keys() & OPTICS:
            with suppress(InputError):
                if np.array_equal(np.ravel(self.fields[name].value), np.ravel(self._stated[name])):
                    names.add(name)
        return names

    def _origin(self, kind: str) -> str:
        """Say which of the optics come from the file, and which are guessed."""
        if (image := self._image()) is None:
            return ""
        unchanged = self._still_stated()
        from_file = [kind] if self._stated.get("shape") == kind else []
        from_file += [words for name, words in _WORDS.items() if name in unchanged]
        # `guesses` asks only which numbers are given, so 1 stands for whatever is typed.
        typed: dict[str, str | float | list[float]] = {
            name: 1 for name in OPTICS if not self.fields[name].is_blank
        }
        # Widefield is the row's default, so it counts as assumed unless the file names a kind.
        if "shape" in self._stated or kind != "widefield":
            typed |= {"shape": kind}
        lines = {"From the file": from_file, "Assumed": guesses(typed, image)}
        return " ".join(f"{title}: {listed(items)}." for title, items in lines.items() if items)

    def closing(self) -> None:
        super().closing()
        self.psf_view.stop()
