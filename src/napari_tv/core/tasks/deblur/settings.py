"""The settings of deblurring. The docstring of `deblur` says what each means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.good import GOOD
from napari_tv.core.regularisers.j import J
from napari_tv.core.regularisers.model import Model
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.solvers.solver import Control
from napari_tv.core.tasks.parameters import GREY
from napari_tv.core.tasks.settings import (
    Auto,
    ImageSettings,
    given,
    model_setting,
    noise_level_setting,
    noise_region_setting,
    setting,
    smoothing_setting,
    solver_setting,
    uncertainty_setting,
)

_MODELS = {model.name: model for model in (J, *MODELS.values(), GOOD)}
_LEAST_SCALE, _MOST_SCALE = 0.1, 4  # of the PSF; beyond these it is another PSF


@dataclass(frozen=True, kw_only=True, eq=False)
class DeblurSettings(ImageSettings):
    """The settings for one channel.

    Attributes
    ----------
    found_blur
        If `psf` is "auto", which it stays: what `Task.choose` has found in the picture.
    """

    models: ClassVar[Mapping[str, Model]] = _MODELS

    # fmt: off
    model: str = model_setting(_MODELS, "auto",
        "J looks the most natural; ROF1 has crisper edges. On photon counts Good's roughness does "
        "best. The automatic choice is that there, and else J.", offers_auto=True)
    solver: str = solver_setting("fista", "nesterov", "richardson_lucy")
    psf: ArrayLike | Auto | None = setting(None, "input", "PSF",
        "The point-spread function. One with channels gives each channel its own.",
        choices={"auto": "Find it from the picture"}, per_channel=True, holds="psf")
    psf_size: int | Auto | None = setting("auto", "whole", "Largest blur",
        "For a PSF that is found from the picture: how long or wide it is at most.",
        unit="pixels", least=3)
    psf_region: ArrayLike | None = setting(None, "input", "Find it in",
        "Optional: a shape or paint over blurred edges. The PSF is then found there.",
        layers=("Shapes", "Labels"), holds="overlay")
    psf_scale: float | Auto | None = setting("auto", "number", "PSF scale",
        "A factor on the PSF's widths. The automatic one is 1, unless the image has finer detail "
        "than the PSF lets through.", per_channel=True, pinned=True)
    noise_model: str = setting("gaussian", "choice", "Noise", "Photon noise grows with the signal.",
        choices={"gaussian": "The same everywhere", "poisson": "Photon counts"})
    background: float | Auto | None = setting("auto", "signed", "Background",
        "For photon counts: the pixel value where nothing shines.",
        unit=GREY, per_channel=True, pinned=True)
    gain: float | Auto | None = setting("auto", "number", "Gain",
        "For photon counts: the pixel value of one photon.",
        unit="a photon", per_channel=True, pinned=True)
    offset: float | Auto | None = setting("auto", "signed", "Offset",
        "For photon counts: the camera's offset, less its read noise squared over the gain.",
        unit=GREY, per_channel=True, pinned=True)
    smoothing: float = smoothing_setting()
    noise_level: float | Auto | None = noise_level_setting()
    noise_region: ArrayLike | None = noise_region_setting()
    damping: float | Auto = setting("auto", "number", "Damping",
        "For J: keeps beads from forming on edges. The paper has 0.",
        per_channel=True, pinned=True)
    boundary: str = setting("unknown", "choice", "Borders", "Real images do not wrap around.",
        choices={"unknown": "The scene goes on", "periodic": "Wrap around"})
    nonnegative: bool = setting(False, "tick", "No negative values",
        "Helps where the background is near zero.")
    bad_pixels: Sequence[str] | Auto = setting("auto", "bad_pixels", "Leave out bad pixels",
        "Hot and dead pixels, saturation and constant padding would all make rings.")
    spare_lights: bool | Auto = setting("auto", "yes_no", "Spare lights",
        "Leaves burnt-out lights as they are, if they would ring. Automatic does so under a PSF "
        "that is found.", pinned=True)
    uncertainty: bool = uncertainty_setting()
    # fmt: on
    found_blur: Blur | None = None

    def __post_init__(self) -> None:
        if isinstance(self.psf, str) and not self.finds_its_psf:
            template = "{@psf} is {value!r:.60}; give an array, or 'auto' to have it found."
            raise InputError(Message(template, value=self.psf))
        scale = given(self.psf_scale)
        if scale is not None and not _LEAST_SCALE <= scale <= _MOST_SCALE:
            template = "{@psf_scale} is {scale:g}; give a factor from {least:g} to {most:g}."
            raise InputError(Message(template, scale=scale, least=_LEAST_SCALE, most=_MOST_SCALE))
        if self.counts_photons:
            self._check_for_photon_noise()
        else:
            self._check_for_gaussian_noise()
        (model,) = self.candidates
        if given(self.damping) and not model.free_curl:
            template = "{@damping} is for model {j:choice}, but {@model} is {model:choice}."
            raise InputError(Message(template, j=J.name, model=model.name))
        if self.nonnegative and self.solver == "fista":
            template = (
                "{@solver} {solver:choice} cannot keep the result nonnegative; use {default}."
            )
            raise InputError(Message(template, solver=self.solver, default=Phrase.DEFAULT_SOLVER))
        super().__post_init__()

    def _check_for_photon_noise(self) -> None:
        if given(self.gain) is not None:
            checks.number("gain", self.gain, positive=True)
        if self.spare_lights is True:
            raise InputError(Message("{@spare_lights} is for Gaussian noise; leave it out."))
        if self.noise_region is not None:
            template = "{@noise_region} is for Gaussian noise; for photons, give {@gain} and "
            raise InputError(Message(template + "{@offset}."))

    def _check_for_gaussian_noise(self) -> None:
        if any(given(value) is not None for value in (self.gain, self.offset, self.background)):
            template = "{@gain}, {@offset} and {@background} are for photon counts; {remedy}."
            raise InputError(Message(template, remedy=Phrase.USE_PHOTON_NOISE))
        (model,) = self.candidates
        if model.gradient or self.solver == "richardson_lucy":
            name, value = ("model", model.name) if model.gradient else ("solver", self.solver)
            template = "{name:keyword} {value:choice} is for photon counts; {remedy}."
            raise InputError(
                Message(template, name=name, value=value, remedy=Phrase.USE_PHOTON_NOISE)
            )

    @classmethod
    def models_for(cls, model: str, noise_model: object) -> list[Model]:
        if model != "auto":
            return [cls.models[model]]
        return [GOOD if noise_model == "poisson" else J]

    @classmethod
    def solvers_for(cls, models: Sequence[Model], noise_model: object) -> list[str]:
        if noise_model == "poisson" and not models[-1].gradient:
            return []
        return super().solvers_for(models, noise_model)

    @property
    def finds_its_psf(self) -> bool:
        """Whether the PSF is to be found from the picture."""
        return isinstance(self.psf, str) and self.psf == "auto"

    @property
    def unscaled_psf(self) -> ArrayLike | None:
        """The PSF as it was found, or else as it was given."""
        return self.found_blur.psf if self.found_blur else self.psf

    def found_inputs(self) -> dict[str, Array]:
        return {"psf": self.found_blur.psf} if self.found_blur else {}

    @property
    def counts_photons(self) -> bool:
        """Whether the likelihood is Poisson's."""
        return self.noise_model == "poisson"

    @property
    def control(self) -> Control:
        if self.solver == "richardson_lucy":
            return replace(super().control, tol=0.0, stops_early=True)
        return super().control

    def _recorded_names(self) -> list[str]:
        names = [*super()._recorded_names(), "damping", "nonnegative", "boundary", "bad_pixels"]
        names.append("psf_scale")
        if self.found_blur and self.psf_size:
            names.append("psf_size")
        if self.spare_lights or self.found_blur:
            names.append("spare_lights")
        if self.counts_photons:
            names += ["noise_model", "gain", "offset", "background"]
        return names
