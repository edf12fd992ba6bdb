"""Every parameter, declared once. Recipes' fields, flags and widgets' rows follow from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.holes.masks import KINDS
from napari_tv.core.regularisers import (
    DEBLURRING_MODELS,
    DEBLURRING_SOLVERS,
    MODELS,
    RECONSTRUCTION_MODELS,
)
from napari_tv.core.regularisers.model import Model
from napari_tv.core.solvers.subdomains import SCHEMES

_SOLVER_TITLES = {"auto": "Fastest", "chambolle_pock": "Chambolle-Pock", "fista": "FISTA"}
_SOLVER_TITLES["richardson_lucy"] = "Richardson-Lucy"
_TYPES = {
    "tick": (bool, "true or false"),
    "text": (str, "text"),
    "axis": (int | None, "an axis or null"),
    "time": (int, "an axis, 'auto' or null"),
    "axes": (list | None, "a list of whole numbers"),
    "numbers": (list | None, "a list of numbers"),
}


@dataclass(frozen=True)
class Parameter:
    """One keyword of a task.

    Attributes
    ----------
    kind
        "number", "signed", "whole", "choice", "input" (a layer or a file), "letters",
        "bad_pixels", or a key of `_TYPES`.
    label, sentence
        What a widget calls it, and what it means in an analyst's words.
    default
        A number whose default is ``"auto"`` or None may be given as that.
    choices
        The values of a choice with their titles; for an input, the words that may stand for one.
    per_channel
        It may be a list, with an entry for each channel.
    viewer_only
        It means nothing for a file, and has no flag.
    """

    name: str
    kind: str
    label: str
    sentence: str
    default: Any = "auto"
    choices: Mapping[Any, str] = field(default_factory=dict)
    least: int = 1
    layers: tuple[str, ...] = ("Image",)
    per_channel: bool = False
    viewer_only: bool = False

    def check(self, name: str, value: Any) -> None:
        """Refuse a value of a recipe that is not of this kind."""
        for one in value if self.per_channel and isinstance(value, list) else [value]:
            self._check_one(name, one)

    def _check_one(self, name: str, value: Any) -> None:
        if self.default in ("auto", None) and value == self.default and self.kind != "choice":
            return
        if (self.kind, value) == ("time", "auto"):
            return
        if self.kind == "number":
            (checks.number_or_auto if self.default == "auto" else checks.number)(name, value)
        elif self.kind == "signed":
            checks.signed_or_auto(name, value)
        elif self.kind == "whole":
            checks.whole(name, value, self.least)
        elif self.kind == "choice":
            checks.choice(name, value, self.choices)
        elif self.kind in ("letters", "bad_pixels"):
            getattr(checks, self.kind)(name, value)
        elif self.kind != "input":
            _require(name, value, *_TYPES[self.kind])
            for entry in value or () if self.kind in ("axes", "numbers") else ():
                _require(name, entry, int if self.kind == "axes" else int | float, "numbers")
        elif not (isinstance(value, str) and value in self.choices):
            words = "".join(f'"{word}", ' for word in self.choices)
            _require(name, value, dict, f'{words}{{"layer": name}} or {{"file": path}}')
            for key in value.keys() & {"layer", "file"}:
                _require(f"{name}.{key}", value[key], *_TYPES["text"])
            for key in value.keys() & {"physical"}:
                _require(f"{name}.{key}", value[key], *_TYPES["tick"])


def _require(name: str, value: Any, types: Any, words: str) -> None:
    if not isinstance(value, types):
        raise InputError(f"{name} is {value!r:.60}; give {words}.")


def _model(models: Mapping[str, Model], default: str, sentence: str, **more: str) -> Parameter:
    titles = more | {name: models[name].title for name in (default, *models) if name in models}
    return Parameter("model", "choice", "Model", sentence, default, titles, per_channel=True)


def _solver(*names: str) -> Parameter:
    titles = {name: _SOLVER_TITLES.get(name, name.title()) for name in ("auto", *names)}
    sentence = "The others are the papers' methods, for comparison."
    return Parameter("solver", "choice", "Solver", sentence, "auto", titles)


# fmt: off
_WEIGHT = Parameter("weight", "number", "Weight",
    "Larger is smoother, in the image's units. Several numbers go to the channels in turn.",
    per_channel=True)
_COMMON = (
    Parameter("scope", "choice", "Process",
        "The slice on screen, the volume around it, or everything. On files, a slice is every "
        "plane by itself.", "all",
        {"slice": "This slice", "volume": "This volume", "all": "Everything"}),
    Parameter("axes", "letters", "Axes",
        "A letter for each axis, such as TZCYX. Only Z, Y and X are smoothed along.", None),
    Parameter("spacing", "numbers", "Voxel size",
        "Its size along each spatial axis, in any one unit: 0.3 0.1 0.1", None),
    Parameter("batch_axes", "axes", "Batch axes",
        "The axes of separate images; all others are then space.", None),
    Parameter("level", "whole", "Resolution", "The level of a multiscale layer.", 0, least=0,
        viewer_only=True),
    Parameter("reference", "input", "Reference",
        "Optional: the true image, to measure the result against. It never changes it.", None,
        viewer_only=True),
    Parameter("tol", "number", "Tolerance", "How close to the exact optimum to get, relatively.",
        1e-3),
    Parameter("max_iter", "whole", "Iterations", "Stop after this many at most.", None),
    Parameter("workers", "whole", "Threads", "How many cores to use; by default all.", None),
)
_CHANNELS = (
    Parameter("channel_axis", "axis", "Colour axis",
        "The axis of colours, which share their edges.", None),
    Parameter("separate_axis", "axis", "Channel axis",
        "The axis of stains or detectors, which each get their own settings.", None),
)
_AUTOMATIC = (
    _WEIGHT,
    Parameter("smoothing", "number", "Smoothing", "A factor on the automatic weight.", 1.0,
        per_channel=True),
    Parameter("noise_level", "number", "Noise level",
        "The noise's standard deviation, if you know it. It steers the automatic weight.",
        per_channel=True),
)
_SUBDOMAINS = (
    Parameter("subdomains", "whole", "Subdomains", "Into how many pieces the image is cut."),
    Parameter("overlap", "whole", "Overlap", "The pixels that neighbouring subdomains share.",
        least=0),
)
_STENCIL = Parameter("stencil", "choice", "Stencil",
    "For TV_dis. The paper's stencil gives another result when the image is rotated.", "centred",
    {"centred": "Centred", "printed": "As printed in the paper"})
_DENOISE = (
    _model(MODELS, "rof1", "ROF1 suits sharp edges, and ROF2 smooth shapes. The automatic choice "
        "is the one of the two with the least expected error.", auto="Automatic"),
    _solver(*(name for model in MODELS.values() for name in model.solvers)),
    Parameter("bad_pixels", "bad_pixels", "Remove hot pixels",
        "Fills in single pixels that are far too bright or too dark.", None),
    Parameter("diagonal", "tick", "Diagonal neighbours",
        "For graph TV: rounder shapes, at twice the time.", False),
    Parameter("guide", "input", "Guide",
        "For graph TV: smooth less across the edges of this image.", None),
    Parameter("guide_scale", "number", "Guide scale",
        "The step in the guide at which an edge starts to count.", per_channel=True),
    Parameter("regions", "input", "Regions",
        "For graph TV: labels whose borders are never smoothed across.", None, layers=("Labels",)),
    Parameter("image", "input", "Image", "Its mean in each label is the value to denoise.", None,
        viewer_only=True),
    Parameter("feature", "text", "Feature", "The values to denoise.", None, viewer_only=True),
    Parameter("neighbours", "whole", "Neighbours", "How many points each is joined to.", 6,
        viewer_only=True),
)
_DEBLUR = (
    _model(DEBLURRING_MODELS, "auto", "J looks the most natural; ROF1 has crisper edges. On photon "
        "counts Good's roughness does best. The automatic choice is that there, and else J.",
        auto="Automatic"),
    Parameter("noise_model", "choice", "Noise", "Photon noise grows with the signal.", "gaussian",
        {"gaussian": "The same everywhere", "poisson": "Photon counts"}),
    Parameter("background", "number", "Background",
        "For photon counts: the pixel value where nothing shines.", per_channel=True),
    Parameter("gain", "number", "Gain", "For photon counts: the pixel value of one photon.",
        per_channel=True),
    Parameter("offset", "signed", "Offset",
        "For photon counts: the camera's offset, less its read noise squared over the gain.",
        per_channel=True),
    Parameter("beads", "tick", "It is an image of beads",
        "The PSF is the mean of the isolated beads in it.", False),
    _solver(*(name for names in DEBLURRING_SOLVERS.values() for name in names)),
    Parameter("psf", "input", "PSF",
        "The point-spread function. One with channels gives each channel its own.", None,
        per_channel=True),
    Parameter("clean_psf", "tick", "Clean the PSF",
        "Remove its background, recentre, resample and crop it.", False),
    Parameter("nonnegative", "tick", "No negative values",
        "Helps where the background is near zero.", False),
    Parameter("bad_pixels", "bad_pixels", "Leave out bad pixels",
        "Hot and dead pixels, saturation and constant padding would all make rings."),
    Parameter("damping", "number", "Damping",
        "For J: keeps beads from forming on edges. The paper has 0.", per_channel=True),
    Parameter("boundary", "choice", "Borders", "Real images do not wrap around.", "unknown",
        {"unknown": "The scene goes on", "periodic": "Wrap around"}),
)
_INPAINT = (
    _model(MODELS, "rof1", "ROF1 continues sharp edges. ROF2 is best on photographs."),
    _solver(*SCHEMES),
    replace(_WEIGHT, sentence="0 keeps the known pixels exactly. More denoises them too.",
        default=0),
    Parameter("mask", "input", "Mask", "The pixels to fill: any label, shape or value but 0.",
        "nan", KINDS, layers=("Labels", "Shapes", "Image")),
    Parameter("grow", "whole", "Grow by", "Pixels to add around the mask, to cover a fringe.", 0,
        least=0),
)
_RECONSTRUCT = (
    _model(RECONSTRUCTION_MODELS, "tvdis", "Run several to compare them on the same samples."),
    _solver("chambolle_pock", *SCHEMES),
    Parameter("mask", "input", "Mask", "Which samples to use: those where it is not 0.", None,
        layers=("Labels",)),
    Parameter("noise", "number", "Added noise",
        "For an image that is undersampled: its standard deviation, in the image's units.", 0),
    Parameter("real", "tick", "The image is real",
        "True of a magnitude image; not of scanner data.", False),
    Parameter("shift", "tick", "Centre is at the corner",
        "For k-space that comes from a plain FFT.", False),
    Parameter("wavelet_weight", "number", "Wavelet weight",
        "By default in proportion to the weight; 0 for no wavelets."),
    Parameter("wavelet", "text", "Wavelet", "An orthogonal wavelet. The paper uses db2.", "db2",
        {name: name for name in ("db2", "haar", "db4", "sym4", "coif2")}),
    Parameter("wavelet_levels", "whole", "Wavelet levels", "The transform's depth.", None),
    Parameter("coil_axis", "axis", "Coil axis", "The axis of receiver coils.", None),
    Parameter("virtual_coils", "whole", "Virtual coils",
        "Compress the coils to this many. Fewer are faster."),
    Parameter("map_sets", "whole", "Sets of maps",
        "1 or 2. By default 2 where the object is wider than the field of view."),
    Parameter("sensitivities", "input", "Sensitivities",
        "The coils' maps, such as those of bart ecalib. By default ESPIRiT finds them.", None),
    Parameter("calibration", "input", "Calibration",
        "A separate reference scan, in which to find the coils' maps.", None),
    Parameter("trajectory", "input", "Trajectory",
        "Where the samples lie, if not on a grid: a .cfl or .npy file.", None),
    Parameter("shape", "axes", "Image size", "That of the image, for a trajectory.", None),
    Parameter("spokes_per_frame", "whole", "Spokes a frame",
        "Bins the spokes into frames of this many, and smooths along time.", None),
    Parameter("time_axis", "time", "Time",
        "The axis of frames to smooth along; auto is the one that the file calls time.", None),
    Parameter("time_weight", "number", "Time weight",
        "Larger is steadier from frame to frame. By default in proportion to the weight."),
)
# fmt: on
PARAMETERS = {
    task: {parameter.name: parameter for parameter in (*own, *_COMMON)}
    for task, own in {
        "denoise": (*_DENOISE, *_AUTOMATIC, _STENCIL, *_CHANNELS),
        "deblur": (*_DEBLUR, *_AUTOMATIC, *_CHANNELS),
        "inpaint": (*_INPAINT, *_SUBDOMAINS, *_CHANNELS),
        "reconstruct": tuple(
            replace(one, per_channel=False)
            for one in (*_RECONSTRUCT, *_AUTOMATIC, _STENCIL, *_SUBDOMAINS)
        ),
    }.items()
}
