"""A run in sentences, with its citations, for the methods section of a paper."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_tv import __version__
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy
from napari_tv.core.solvers.subdomains import SCHEMES
from napari_tv.pipeline import inspection, optics
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job
from napari_tv.viewer.jobs.reconstruct import ReconstructJob

# fmt: off
_PAPERS = {
    "rof1": 'Rudin, Osher and Fatemi (1992), "Nonlinear total variation based noise removal '
        'algorithms", Physica D 60',
    "rof2": 'El Mourabit, El Rhabi and Hakim (2015), "Orthogonal projection algorithm for first '
        'and second order total variation denoising", Annals of the University of Craiova 42',
    "tgv": 'Bredies, Kunisch and Pock (2010), "Total generalized variation", SIAM Journal on '
        'Imaging Sciences 3',
    "tvdis": 'Hosseini and Esfahani (2020), "A four directions variational method for solving '
        'image processing problems"',
    "graph": 'Niyobuhungiro, Setterqvist, Åström and Baravdish (2019), "Iterative TV minimization '
        'on the graph"',
    "j": 'Jalalzai and Chambolle (2009), "Enhancement of blurred & noisy images based on an '
        'original variant of the total variation"',
    "good": 'Good and Gaskins (1971), "Nonparametric roughness penalties for probability '
        'densities", Biometrika 58',
    "optics": 'Gibson and Lanni (1992), "Experimental test of an analytical model of aberration in '
        'an oil-immersion objective lens used in three-dimensional light microscopy", Journal of '
        'the Optical Society of America A 9',
    "sure": 'Ramani, Blu and Unser (2008), "Monte-Carlo SURE: a black-box optimization of '
        'regularization parameters for general denoising algorithms", IEEE Transactions on Image '
        'Processing 17',
    "espirit": 'Uecker et al. (2014), "ESPIRiT, an eigenvalue approach to autocalibrating parallel '
        'MRI: where SENSE meets GRAPPA", Magnetic Resonance in Medicine 71',
    "subdomains": 'Fornasier, Langer and Schönlieb (2009), "Domain decomposition methods for '
        'compressed sensing"',
    "richardson": 'Richardson (1972), "Bayesian-based iterative method of image restoration", '
        'Journal of the Optical Society of America 62',
    "lucy": 'Lucy (1974), "An iterative technique for the rectification of observed '
        'distributions", Astronomical Journal 79',
}
# fmt: on
_MODELS = {
    "rof1": "total variation (ROF1)",
    "rof2": "second-order total variation (ROF2)",
    "tgv": "total generalised variation (TGV)",
    "tvdis": "four-direction total variation (TV_dis)",
    "graph": "total variation on a graph",
    "j": "the J variant of total variation",
    "good": "Good's roughness penalty",
    "zero_filled": "zero filling",
}
_VERBS = {
    "denoise": "denoised",
    "deblur": "deconvolved",
    "inpaint": "inpainted",
    "reconstruct": "reconstructed",
}
_SHAPES = {
    "gaussian": "a Gaussian with a standard deviation",
    "disc": "a disc with a radius",
    "motion": "a line with a length",
}
_MASKS = {"nan": "those without a value", "saturated": "the saturated ones"}
_OPTICS = {
    "na": "NA {}",
    "wavelength": "emission at {} µm",
    "immersion": "immersion index {}",
    "sample": "sample index {}",
    "depth": "depth {} µm",
    "pinhole": "pinhole {} Airy units",
}


class Finished(NamedTuple):
    """A job that has ended, with the keywords that reproduce it. Tiles have no `converged`."""

    job: Job
    used: dict[str, Any]
    converged: bool | None


class _Citations(list[str]):
    """The papers cited so far, in the order of their numbers."""

    def __call__(self, *keys: str) -> str:
        known = [key for key in keys if key in _PAPERS]
        self.extend([key for key in known if key not in self])
        return f" [{', '.join(str(self.index(key) + 1) for key in known)}]" if known else ""


def methods_text(runs: Sequence[Finished]) -> str:
    """Return a paragraph and a line of settings for each channel layer, and then the references."""
    cite = _Citations()
    paragraphs = [" ".join(_sentences(run, cite)) for run in runs]
    settings = [f'All settings for "{run.job.name}": {_settings(run)}.' for run in runs]
    references = [f"[{number}] {_PAPERS[key]}." for number, key in enumerate(cite, 1)]
    return "\n\n".join(filter(None, [*paragraphs, *settings, "\n".join(references)])) + "\n"


def _sentences(run: Finished, cite: _Citations) -> Iterator[str]:
    job, used = run.job, run.used
    plain = used.get("solver") == "richardson_lucy"
    if plain:
        steps = used["max_iter"] or RichardsonLucy.max_iter
        method = f"{steps} Richardson-Lucy iterations{cite('richardson', 'lucy')}"
    else:
        models = np.atleast_1d(used.get("model", "graph")).tolist()
        method = _listed(_MODELS.get(name, name) + cite(name) for name in models)
        method += " for the channels in turn" * (len(models) > 1)
    yield f'"{job.name}" was {_VERBS[job.task]} with napari-tv {__version__}, using {method}.'
    if isinstance(job, ImageJob):
        yield from _image(job, used, cite)
    elif isinstance(job, ReconstructJob):
        if job.scan:
            yield f"The scan: {inspection.summary(job.scan)}"
        yield from _scan(job.asked, used, cite)
    if plain or used.get("model") == "zero_filled":
        return
    yield from _weight(job, used, cite)
    if used.get("solver") in SCHEMES:
        yield f"It was solved by {used['solver']} domain decomposition{cite('subdomains')}."
    if run.converged is None:
        yield "It was solved in overlapping tiles."
    elif not run.converged:
        yield "The solver stopped before it had converged."


def _weight(job: Job, used: dict[str, Any], cite: _Citations) -> Iterator[str]:
    weights = _numbers(used["weight"])
    if job.task == "inpaint" and not np.any(used["weight"]):
        yield "The other pixels were left unchanged."
    elif job.asked.get("weight", "auto") != "auto":
        yield f"The regularisation weight was set to {weights}."
    else:
        how = f" by Monte-Carlo SURE{cite('sure')}" if job.task == "denoise" else ""
        factor = job.asked.get("smoothing", 1)
        times = f"{_numbers(factor)} times the value " * bool(np.any(np.not_equal(factor, 1)))
        yield f"The regularisation weight was {weights}, {times}chosen automatically{how}."
    if job.task == "denoise" and job.asked.get("model") == "auto":
        yield "The model was chosen automatically, as the one with the least expected error."


def _image(job: ImageJob, used: dict[str, Any], cite: _Citations) -> Iterator[str]:
    image, roles = job.work.image, job.work.roles
    sides = [roles.sides[axis] for axis in roles.space]
    typed = job.asked.get("spacing") is not None
    unit = ("µm" if optics.is_optics(job.asked.get("psf")) else "") if typed else image.unit
    size = f"{' × '.join(map(_numbers, sides))} {unit}".strip()
    spacing = f", with a {'voxel' if len(sides) > 2 else 'pixel'} size of {size}"
    yield f"It was processed in {len(sides)}-D{spacing * (typed or image.is_sized)}."
    if roles.separate is not None:
        yield "Each channel was processed separately, and values are listed in the channels' order."
    if job.task == "deblur":
        yield f"The point-spread function was {_psf(job, cite)}."
    if used.get("noise_model") == "poisson":
        gain, background = _numbers(used["gain"]), _numbers(used["background"])
        yield (
            f"Noise was modelled as Poisson, with a gain of {gain} grey values per photon and a "
            f"background of {background} grey values."
        )
    if job.task == "inpaint":
        mask = job.asked.get("mask", "nan")
        marked = _MASKS[mask] if isinstance(mask, str) else f'those in "{mask["layer"]}"'
        grown = f", and {job.asked['grow']} more around them" if job.asked.get("grow") else ""
        yield f"The pixels filled in were {marked}{grown}."
    if kinds := used.get("bad_pixels"):
        yield f"Any {_listed(kinds)} pixels that were found were left out of the fit."


def _psf(job: ImageJob, cite: _Citations) -> str:
    psf, image = job.asked["psf"], job.work.image
    if "layer" in psf:
        how = "averaged from the beads in" if job.asked.get("beads") else "taken from"
        return f'{how} "{psf["layer"]}"' + ", and cleaned" * bool(job.asked.get("clean_psf"))
    if not optics.is_optics(psf):
        unit = (image.unit or "units of the image") if psf.get("physical") else "pixels"
        angle = f", at {_numbers(psf['angle'])}°" if "angle" in psf else ""
        return f"{_SHAPES[psf['shape']]} of {_numbers(psf['size'])} {unit}{angle}"
    each = optics.for_channels(psf, image)
    if len(each) > 1 and image.channel and job.work.roles.separate is None:
        each = [each[image.channel[0]]]
    known = each[0] | {"wavelength": [one["wavelength"] for one in each]}
    facts = [words.format(_numbers(known[k])) for k, words in _OPTICS.items() if k in known]
    return f"computed for a {psf['shape']} microscope{cite('optics')} ({', '.join(facts)})"


def _scan(asked: dict[str, Any], used: dict[str, Any], cite: _Citations) -> Iterator[str]:
    mask = asked.get("mask") or {}
    if "layer" in mask:
        yield f'It was undersampled retrospectively with the mask "{mask["layer"]}".'
    elif "pattern" in mask:
        pattern, rate = (PATTERNS | TRAJECTORIES)[mask["pattern"]], _numbers(mask["rate"])
        yield f'It was undersampled retrospectively at a rate of {rate}, as "{pattern}".'
    if asked.get("noise"):
        yield f"Noise with a standard deviation of {_numbers(asked['noise'])} was added."
    if used["model"] == "zero_filled":
        return
    if used["coil_axis"] is not None:
        yield f"Coil sensitivities were estimated by ESPIRiT{cite('espirit')}."
    if used["wavelet_weight"]:
        yield f"A {used['wavelet']} wavelet penalty had weight {_numbers(used['wavelet_weight'])}."
    if used.get("time_weight"):
        yield f"Total variation along time had weight {_numbers(used['time_weight'])}."


def _settings(run: Finished) -> str:
    """Return the keywords that were used, and the form's others, as a script would name them."""
    asked = {k: v for k, v in run.job.asked.items() if k not in ("reference", "smoothing")}
    every = asked | run.job.extent() | run.used
    return ", ".join(f"{k}={v!r}" for k, v in every.items() if v not in (None, [], "auto"))


def _numbers(values: Any) -> str:
    return _listed(f"{value:.4g}" for value in np.atleast_1d(values))


def _listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
