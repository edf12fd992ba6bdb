"""The deblurring tool."""

from dataclasses import replace
from typing import Any, ClassVar

from napari.layers import Layer

from napari_tv.core import findings
from napari_tv.core.errors import InputError
from napari_tv.core.psf.measured import clean, problems
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.viewer.canvas import psf_layers, stage
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts.advice import Advice
from napari_tv.widgets.parts.fields import Buttons, Field, Note, Number, Numbers, Tick, row_for
from napari_tv.widgets.parts.thumbnail import Thumbnail
from napari_tv.widgets.parts.weighted import WeightedPanel

_SHAPES = {"gaussian": "Gaussian", "disc": "Disc (out of focus)", "motion": "Line (motion)"}
_SIZES = {"gaussian": "Sigma", "disc": "Radius", "motion": "Length"}
_DESCRIPTION = ("size", "angle", "physical")
_LARGEST_DRAWN = 2**21  # samples of a PSF; more would stall the panel. Set by hand


class Deblur(WeightedPanel):
    """J-variant deblurring."""

    task = DEBLUR
    purpose = (
        "Sharpens a blurred picture. Its blur, the point-spread function (PSF), may be unknown."
    )
    advice: ClassVar = WeightedPanel.advice | {
        findings.COUNTS_AS_GAUSSIAN: Advice("", "Open that tool", "Microscope deconvolution")
    }
    _inspected_layer_id: object = None
    _is_zoomed_on_psf = False

    def inputs(self) -> list[Field]:
        """Return the rows for the PSF: its source, its size or region, and its picture."""
        psf = self.task.parameters["psf"]
        actions = {"Add as a layer": self._add_found_psf, "Edit": self._edit_found_psf}
        return [
            row_for(replace(psf, choices={**psf.choices, **_SHAPES}, layers=("Image", "Labels"))),
            *self.optional("psf_size", "psf_region"),
            Numbers("size", "Sigma", "For a Gaussian, one number or one an axis: 3 1.5 1.5", 1.5),
            Number("angle", "Angle", "In degrees, anticlockwise from the horizontal.", 0, unit="°"),
            Tick(
                "physical", "In physical units", "The size is in the layer's unit, not in pixels."
            ),
            *self.declared("clean_psf"),
            Thumbnail("preview"),
            Note("diagnosis"),
            Buttons("found", actions),
        ]

    def parameters(self) -> list[Field]:
        """Return the rows of the model, among those with a stencil, and of the weight."""
        model = self.task.parameters["model"]
        titles = {name: option.title for name, option in self.task.models.items() if option.stencil}
        others = self.declared("nonnegative", "bad_pixels")
        region = self.optional("noise_region")
        return [row_for(replace(model, choices=titles)), *others, *self.weight_rows(), *region]

    def settings(self) -> list[Field]:
        own = self.declared("psf_scale", "damping", "boundary") + self.optional("spare_lights")
        return [*super().settings(), *own]

    def keywords(self) -> dict[str, Any]:
        """Return the form's keywords, with the rows of a simple shape gathered into ``psf``."""
        keywords = super().keywords()
        described = {name: keywords.pop(name) for name in _DESCRIPTION if name in keywords}
        if self._shape():
            keywords["psf"] = {"shape": keywords["psf"], **described}
        return keywords

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        """Set the rows, splitting a described PSF among them. Refuse a microscope's settings."""
        if keywords.get("noise_model") == "poisson" or is_optics(keywords.get("psf")):
            raise InputError('These settings are for the tool "Microscope deconvolution".')
        if keywords.get("model") == "auto":  # the row has no such entry
            keywords = keywords | {"model": self.task.candidates(keywords)[0].name}
        if isinstance(psf := keywords.get("psf"), dict):
            described = dict(psf)
            keywords = keywords | {"psf": described.pop("shape", "gaussian")} | described
        return super().fill_in(keywords)

    def update_rows(self) -> None:
        """Show the rows that the PSF and the model have, draw the PSF, and say what is wrong."""
        super().update_rows()
        shape, is_found = self._shape(), self.fields["psf"].value == "auto"
        self.show_rows(is_found, "psf_size", "psf_region")
        self.show_rows(bool(shape), "size", "physical")
        self.show_rows(shape == "motion", "angle")
        self.show_rows(self.fields["psf"].holds_layer, "clean_psf")
        models = self.task.candidates({"model": self.fields["model"].value})
        self.show_rows(any(model.free_curl for model in models), "damping")
        self.fields["size"].label.setText(_SIZES.get(shape, ""))
        self.fields["size"].set_unit("layer's unit" if self.fields["physical"].value else "pixels")
        self._show_psf()

    def _shape(self) -> str:
        """Return the name of the simple shape that is chosen as the PSF, or ""."""
        chosen = self.fields["psf"].value
        return chosen if isinstance(chosen, str) and chosen in _SHAPES else ""

    def _show_psf(self) -> None:
        """Draw the PSF with words on it: the chosen one, or that which the last run has found."""
        note, has_picture, blurs = "", False, []
        if self.fields["psf"].value == "auto":
            blurs = self._found_blurs()
            has_picture = any(blur.shape != "none" for blur in blurs)
            if has_picture:
                self.fields["preview"].draw(blurs[0].psf)
                note = "In the first channel: " * (len(blurs) > 1) + str(blurs[0].description)
        elif self.layer.value is not None:
            has_picture = True
            try:
                note = self._inspect(self.fields["psf"].value)
            except InputError as error:
                note = self.wording.say(error)
        self.fields["diagnosis"].value = note
        self.show_rows(bool(note), "diagnosis")
        self.show_rows(has_picture, "preview")
        self.show_rows(has_picture and bool(blurs), "found")

    def _found_blurs(self) -> list[Blur]:
        """Return the blur of each channel, if the last run was on the input and has found them."""
        layer = self.layer.value
        sources = [run.job.origin["source"] for run in self.finished]
        if layer is None or str(layer.unique_id) not in sources:
            return []
        channels = (settings for run in self.finished for settings in run.settings.each)
        return [settings.found_blur for settings in channels if settings.found_blur]

    def report(self, job: Job, outcome: Outcome) -> None:
        """Also draw a PSF that was found, and zoom out again from one that was painted on."""
        super().report(job, outcome)
        self._show_psf()
        if self._is_zoomed_on_psf and (row := self.fields["psf"]).holds_layer:
            stage.fill_canvas(self.viewer, [row.value, *self.made])
        self._is_zoomed_on_psf = False

    def _add_found_psf(self) -> None:
        """Add the PSF that was found as a layer, which can be saved, or chosen for any picture."""
        psfs = [blur.psf for blur in self._found_blurs()]
        psf_layers.add_image(self.viewer, self.input(), psfs, frozen=False)

    def _edit_found_psf(self) -> None:
        """Type a simple shape that was found into the rows, or offer a free one for painting."""
        first, *others = blurs = self._found_blurs()
        if self.fields["spare_lights"].value == "auto":  # which would now mean no
            self.fields["spare_lights"].value = True
        if first.shape in _SHAPES and not others:
            values = {"psf": first.shape, "size": first.size, "angle": first.angle}
            for name, value in (values | {"physical": False}).items():
                self.fields[name].value = value
            self.runner.say("Change its size above, then press Run.")
            return
        psfs = [blur.psf for blur in blurs]
        self.step_aside()
        self._is_zoomed_on_psf = True
        self._choose_as_it_is(psf_layers.add_for_painting(self.viewer, self.input(), psfs))
        self.runner.say("Erase stray light or paint what is missing, then press Run.")

    def freeze_inputs(self) -> None:
        if self.fields["psf"].value == "auto" and (blurs := self._found_blurs()):
            psfs = [blur.psf for blur in blurs]
            layer = psf_layers.add_image(self.viewer, self.input(), psfs, frozen=True)
            self._choose_as_it_is(layer)

    def thaw_inputs(self) -> None:
        row = self.fields["psf"]
        if row.holds_layer and notes_of(row.value).get("frozen"):
            row.value = "auto"

    def _choose_as_it_is(self, layer: Layer) -> None:
        """Make a layer the PSF, without cleaning it."""
        self._inspected_layer_id = layer.unique_id
        self.fields["clean_psf"].value = False
        self.fields["psf"].value = layer

    def _inspect(self, psf_layer: Any) -> str:
        """Draw the first channel's PSF, and return what is wrong with any channel's, or "".

        When a layer is first chosen as the PSF, "Clean the PSF" is ticked if it has faults.
        """
        job = self.job()
        assert isinstance(job, ImageJob)
        channels = job.step.psfs()
        psf = channels[0].values
        sizes = channels[0].sizes
        if psf.size > _LARGEST_DRAWN:
            return f"This PSF is very large: {psf.shape}."
        all_faults = (
            fault for channel in channels for fault in problems(channel.values, **channel.sizes)
        )
        faults = list(dict.fromkeys(all_faults))
        clean_box = self.fields["clean_psf"]
        if clean_box.shown and psf_layer.unique_id != self._inspected_layer_id:
            self._inspected_layer_id = psf_layer.unique_id
            clean_box.value = bool(faults)
            return self._inspect(psf_layer)  # again, since the job depends on the tick
        used = clean(psf, **sizes) if clean_box.shown and clean_box.value else psf
        self.fields["preview"].draw(used)
        verdict = "Cleaning mends this" if clean_box.shown and clean_box.value else "Check the PSF"
        return f"{verdict}: {'; '.join(faults)}." if faults else ""
