"""The tool for fluorescence microscopes."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain, cycle
from typing import Any, cast

import numpy as np
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.findings import NO_MODEL_FOR
from napari_tv.core.message import Message
from napari_tv.core.psf.kinds import KINDS, UNMODELLED, WIDTHS, in_words
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.core.words import listed
from napari_tv.pipeline import psfs
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.optics import (
    OPTICS,
    as_list,
    for_channels,
    keywords_of,
    stated,
    unmodelled_in,
)
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job
from napari_tv.viewer.layers import images
from napari_tv.widgets.parts.fields import Dropdown, Field, Note, row_for
from napari_tv.widgets.parts.optics_rows import ChannelKinds, optics_rows
from napari_tv.widgets.parts.psf_view import PsfView
from napari_tv.widgets.parts.weighted import WeightedPanel

_MODELS = {name: f"{kind.words.capitalize()} optics" for name, kind in KINDS.items()}
_KINDS = _MODELS | {WIDTHS: "Typed widths"}
_EACH = "each"  # the choice that leaves the kinds to the row of the channels
_FOR_EACH = {_EACH: "Channel by channel"}
_WORDS = {
    "na": "NA",
    "wavelength": "emission",
    "excitation": "excitation",
    "immersion": "immersion",
    "pinhole": "pinhole",
    "first_plane": "the stack's direction",
}
_WHICH_WAY = "With a depth, the PSF leans along z. Choose {@first_plane}: where the stack begins."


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
        self._stated: dict[str, Any] = {}  # the optics in the input's file
        psf = row_for(replace(self.task.parameters["psf"], choices=_KINDS | _FOR_EACH))
        fit = self.task.parameters["optics"]
        self._channel_kinds = ChannelKinds("kinds", _KINDS)
        self.psf_view = view = PsfView(self)
        return [
            psf,
            *self.declared("beads", "clean_psf"),
            Dropdown(fit.name, fit.label, fit.sentence, _MODELS | _FOR_EACH | {"": "Nothing"}),
            self._channel_kinds,
            *optics_rows(),
            Note("origin"),
            view.picture,
            view.words,
        ]

    def parameters(self) -> list[Field]:
        weight, *others = self.weight_rows()
        weight.set_unit("")  # against a likelihood it has none
        return [*self.declared("background"), weight, *others]

    def settings(self) -> list[Field]:
        return self.declared("model", "psf_scale", "gain", "offset", "bad_pixels", "boundary")

    def keywords(self) -> dict[str, Any]:
        """Return the form's keywords, with the rows of the optics gathered into one description.

        That is the ``psf`` if it is to be computed. With a layer of beads it is the ``optics`` to
        fit to them; without an NA and a wavelength nothing is fitted, and the beads are averaged.
        """
        keywords = super().keywords()
        optics = {name: keywords.pop(name) for name in OPTICS if name in keywords}
        given = {name: value for name, value in optics.items() if value not in (None, "")}
        has_light = given.keys() & {"wavelength", "excitation"}
        if isinstance(keywords["psf"], str):
            keywords["psf"] = {"shape": self._shape(), **given}
        elif keywords.pop("optics", "") and "na" in given and has_light:
            keywords["optics"] = {"shape": self._shape(), **given}
        return keywords

    def job(self, layer: Layer | None = None, **changes: Any) -> Job:
        """Return the form's run, but ask for a stack's direction if its PSF depends on that."""
        job = super().job(layer, **changes)
        assert isinstance(job, ImageJob)
        if job.step.uses_optics and len(job.step.roles.space) > 2:
            channels = for_channels(job.asked.get("optics") or job.asked["psf"], job.step.image)
            if any(channel.lacks_direction for channel in channels):
                raise InputError(Message(_WHICH_WAY))
        return job

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        """Set the rows, splitting a description of optics among them. Refuse a simple shape."""
        # The keywords decide "Clean the PSF" for their layer, so the view must not tick it.
        self.psf_view.looked_at = getattr(keywords.get("psf"), "unique_id", None)
        if keywords.get("beads"):
            keywords = keywords | self._as_rows("optics", keywords.get("optics"))
        if is_optics(psf := keywords.get("psf")):
            keywords = keywords | self._as_rows("psf", psf)
        elif isinstance(psf, dict | str):
            raise InputError("This tool takes its PSF from the optics or from a layer.")
        return super().fill_in(keywords)

    def _as_rows(self, name: str, description: dict[str, Any] | None) -> dict[str, Any]:
        """Return the rows' values for a description of optics, with its kind in the row `name`.

        What it leaves out of the kind and the stack's direction is as the input's file says.
        """
        if not description:
            return {name: ""}
        rows = {key: value for key, value in description.items() if value is not None}
        if "shape" not in rows:
            image = self._image()
            kinds = [one.kind for one in for_channels(rows, image)] if image else ["widefield"]
            rows["shape"] = kinds
        rows.setdefault("first_plane", self._stated.get("first_plane", ""))
        kinds = as_list(rows.pop("shape"))
        return rows | ({name: kinds[0]} if len(set(kinds)) == 1 else {name: _EACH, "kinds": kinds})

    def _choice(self) -> str:
        """Return the choice of a kind, for the PSF or for the fit; "" if optics play no part."""
        kind_or_layer = self.fields["psf"].value
        if isinstance(kind_or_layer, str):
            return kind_or_layer
        return self.fields["optics"].value if self.fields["beads"].value else ""

    def _shape(self) -> str | list[str]:
        """Return the chosen kind, or those of the channels."""
        return self._channel_kinds.value if self._choice() == _EACH else self._choice()

    def _image(self) -> Image | None:
        """Return the input as an image, or None if there is no input."""
        return None if self.layer.value is None else images.known(self.layer.value).image

    def follow_input(self) -> None:
        """Put the optics of the new input's file in the place of the last file's.

        What the user has typed stays, unless the new file states it.
        """
        for name in self._still_stated() & OPTICS.keys():  # they were another file's
            self.fields[name].value = "" if name == "first_plane" else None
        image = self._image()
        self._stated = optics = {} if image is None else stated(image)
        if optics:
            self._choose_kinds(as_list(optics.get("shape", "widefield")))
        for name in optics.keys() & OPTICS:
            self.fields[name].value = optics[name]
        super().follow_input()

    def _choose_kinds(self, in_file: list[str]) -> None:
        """Choose a file's kinds of microscope. For one without a model, ask for the widths."""
        kinds = [WIDTHS if kind in UNMODELLED else kind for kind in in_file]
        choice = kinds[0] if len(set(kinds)) == 1 else _EACH
        if not self.fields["psf"].holds_layer:
            self.fields["psf"].value = choice
        if self.fields["optics"].value:  # "Nothing" stays
            self.fields["optics"].value = "" if WIDTHS in kinds else choice
        self._channel_kinds.value = kinds

    def update_rows(self) -> None:
        """Show the rows that the chosen kinds of PSF heed, and redraw the PSF."""
        super().update_rows()
        is_layer = not isinstance(self.fields["psf"].value, str)
        self.show_rows(is_layer, "beads", "clean_psf")
        self.show_rows(is_layer and self.fields["beads"].value, "optics")
        if self._choice() == _EACH:
            self._count_channels()
        self.show_rows(self._choice() == _EACH, "kinds")
        kinds = list(filter(None, as_list(self._shape())))
        heeded = {name for kind in kinds for name in keywords_of(kind)}
        if self.fields["sample"].is_blank:
            heeded -= {"depth", "first_plane"}
        if self.fields["depth"].widget.value.strip() in ("", "0"):
            heeded -= {"first_plane"}
        if getattr(self.layer.value, "ndim", 3) < 3:
            heeded -= {"first_plane", "axial_width"}
        for name in OPTICS:
            self.show_rows(name in heeded, name)
        self.fields["origin"].value = words = self._origin(kinds) if kinds else ""
        self.show_rows(bool(words), "origin")
        self.psf_view.request()

    def _count_channels(self) -> None:
        """Give the row of the channels' kinds a dropdown for each channel of the input."""
        count = len(self._channel_kinds.boxes) or 1
        with suppress(InputError):
            step = cast(ImageJob, super().job(psf=None, optics=None, reference=None)).step
            count = psfs.channel_count(step.image, step.roles)
        self._channel_kinds.resize(count)

    def _still_stated(self) -> set[str]:
        """Return the rows that hold what the input's file says."""
        names = set()
        for name in self._stated.keys() & OPTICS:
            with suppress(InputError):
                if np.array_equal(np.ravel(self.fields[name].value), np.ravel(self._stated[name])):
                    names.add(name)
        return names

    def _origin(self, kinds: list[str]) -> str:
        """Say which of the optics come from the file, which are guessed, and what has no model."""
        if (image := self._image()) is None:
            return ""
        pairs = zip(cycle(as_list(self._stated.get("shape"))), kinds, strict=False)
        from_file = list(
            dict.fromkeys(in_words(kind) for in_file, kind in pairs if in_file == kind)
        )
        unchanged = {name for name in self._still_stated() if self.fields[name].shown}
        from_file += [words for name, words in _WORDS.items() if name in unchanged]
        # The guesses depend only on which numbers are given, so 1 stands for whatever is typed.
        numbers = (name for name in OPTICS if OPTICS[name].kind == "number")
        typed: dict[str, Any] = {name: 1 for name in numbers if not self.fields[name].is_blank}
        # Widefield is the row's default, so it counts as assumed unless the file names a kind.
        if "shape" in self._stated or kinds != ["widefield"]:
            typed["shape"] = kinds
        guesses = (one.guesses(is_stack=False) for one in for_channels(typed, image))
        lines = {"From the file": from_file, "Assumed": list(dict.fromkeys(chain(*guesses)))}
        sentences = [f"{title}: {listed(items)}." for title, items in lines.items() if items]
        if unmodelled := unmodelled_in(image):
            sentences.insert(0, NO_MODEL_FOR.format(stated=listed(unmodelled)))
        return " ".join(sentences)

    def closing(self) -> None:
        super().closing()
        self.psf_view.stop()
