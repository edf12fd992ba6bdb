"""The deblurring tool."""

from dataclasses import replace
from typing import Any, ClassVar

from napari_tv.core import findings
from napari_tv.core.errors import InputError
from napari_tv.core.psf.measured import clean, problems
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.widgets.parts.advice import Advice
from napari_tv.widgets.parts.fields import Field, Note, Number, Numbers, Tick, row_for
from napari_tv.widgets.parts.thumbnail import Thumbnail
from napari_tv.widgets.parts.weighted import WeightedPanel

_SHAPES = {"gaussian": "Gaussian", "disc": "Disc (out of focus)", "motion": "Line (motion)"}
_SIZES = {"gaussian": "Sigma", "disc": "Radius", "motion": "Length"}
_DESCRIPTION = ("size", "angle", "physical")
_LARGEST_DRAWN = 2**21  # samples of a PSF; more would stall the panel. Set by hand


class Deblur(WeightedPanel):
    """J-variant deblurring."""

    task = DEBLUR
    purpose = "Sharpens an image whose blur, the point-spread function (PSF), is known."
    advice: ClassVar = WeightedPanel.advice | {
        findings.COUNTS_AS_GAUSSIAN: Advice("", "Open that tool", "Microscope deconvolution")
    }
    _inspected_layer_id: object = None

    def inputs(self) -> list[Field]:
        return [
            row_for(replace(self.task.parameters["psf"], choices=_SHAPES)),
            Numbers("size", "Sigma", "For a Gaussian, one number or one an axis: 3 1.5 1.5", 1.5),
            Number("angle", "Angle", "In degrees, anticlockwise from the horizontal.", 0, unit="°"),
            Tick(
                "physical", "In physical units", "The size is in the layer's unit, not in pixels."
            ),
            *self.declared("clean_psf"),
            Thumbnail("preview"),
            Note("diagnosis"),
        ]

    def parameters(self) -> list[Field]:
        """Return the rows of the model, among those with a stencil, and of the weight."""
        model = self.task.parameters["model"]
        titles = {name: option.title for name, option in self.task.models.items() if option.stencil}
        others = self.declared("nonnegative", "bad_pixels")
        region = self.optional("noise_region")
        return [row_for(replace(model, choices=titles)), *others, *self.weight_rows(), *region]

    def settings(self) -> list[Field]:
        return [*super().settings(), *self.declared("psf_scale", "damping", "boundary")]

    def keywords(self) -> dict[str, Any]:
        """Return the form's keywords, with the rows of a simple shape gathered into ``psf``."""
        keywords = super().keywords()
        described = {name: keywords.pop(name) for name in _DESCRIPTION if name in keywords}
        if isinstance(keywords["psf"], str):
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
        shape_or_layer = self.fields["psf"].value
        shape = shape_or_layer if isinstance(shape_or_layer, str) else ""
        self.show_rows(bool(shape), "size", "physical")
        self.show_rows(shape == "motion", "angle")
        self.show_rows(not shape, "clean_psf")
        models = self.task.candidates({"model": self.fields["model"].value})
        self.show_rows(any(model.free_curl for model in models), "damping")
        self.fields["size"].label.setText(_SIZES.get(shape, ""))
        self.fields["size"].set_unit("layer's unit" if self.fields["physical"].value else "pixels")
        try:
            note = "" if self.layer.value is None else self._inspect(shape_or_layer)
        except InputError as error:
            note = self.wording.say(error)
        self.fields["diagnosis"].value = note
        self.show_rows(bool(note), "diagnosis")
        self.show_rows(self.layer.value is not None, "preview")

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
