"""The tool for fluorescence microscopes."""

from dataclasses import replace

from napari_tv.core.errors import InputError
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.core.types import Keywords
from napari_tv.pipeline.optics import OPTICS, is_optics
from napari_tv.viewer import images
from napari_tv.widgets.parts.fields import Field, row_for
from napari_tv.widgets.parts.weighted import WeightedPanel

_KINDS = {"widefield": "Widefield optics", "confocal": "Confocal optics"}


class Deconvolve(WeightedPanel):
    """Microscope deconvolution."""

    task = DEBLUR
    purpose = "Removes haze and blur from a fluorescence image, given the objective or beads."

    @property
    def fixed(self) -> Keywords:
        return {"noise_model": "poisson"}

    def inputs(self) -> list[Field]:
        optics = {name: row_for(one) for name, one in OPTICS.items()}
        for name, example in (("na", "such as 1.4"), ("wavelength", "0.52, or 0.46 0.6")):
            optics[name].widget.native.setPlaceholderText(example)
        psf = row_for(replace(self.task.parameters["psf"], choices=_KINDS))
        return [psf, *optics.values(), *self.declared("beads", "clean_psf")]

    def parameters(self) -> list[Field]:
        return self.weight_rows()

    def settings(self) -> list[Field]:
        return self.declared("model", "background", "gain", "offset", "bad_pixels", "boundary")

    def keywords(self) -> Keywords:
        keywords = super().keywords()
        optics = {name: keywords.pop(name) for name in OPTICS if name in keywords}
        if isinstance(keywords["psf"], str):
            given = {name: value for name, value in optics.items() if value is not None}
            keywords["psf"] = {"shape": keywords["psf"], **given}
        return keywords

    def fill_in(self, keywords: Keywords) -> list[str]:
        if is_optics(psf := keywords.get("psf")):
            optics = dict(keywords["psf"])
            keywords = keywords | {"psf": optics.pop("shape")} | optics
        elif isinstance(psf, dict):
            raise InputError("This tool takes its PSF from the optics or from a layer.")
        return super().fill_in(keywords)

    def follow_input(self) -> None:
        layer = self.layer.value
        optics = {} if layer is None else dict(images.known(layer).image.own.get("optics", {}))
        if optics and isinstance(self.fields["psf"].value, str):
            self.fields["psf"].value = optics.pop("shape", "widefield")
        for name in optics.keys() & OPTICS:
            self.fields[name].value = optics[name]
        super().follow_input()

    def update_rows(self) -> None:
        super().update_rows()
        source = self.fields["psf"].value
        self.show_rows(isinstance(source, str), *OPTICS.keys() - {"pinhole", "depth"})
        self.show_rows(isinstance(source, str) and not self.fields["sample"].is_blank, "depth")
        self.show_rows(isinstance(source, str) and source == "confocal", "pinhole")
        self.show_rows(not isinstance(source, str), "beads", "clean_psf")
