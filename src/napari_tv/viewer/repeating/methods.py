"""A run in sentences, with its citations, for the methods section of a paper."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from napari_tv.core.arrays.types import Keywords
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.regularisers.graph import GRAPH
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy
from napari_tv.core.version import __version__
from napari_tv.core.words import listed, numbers
from napari_tv.pipeline import inspection, optics
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Finished, Job
from napari_tv.viewer.jobs.reconstruct import ReconstructJob

# fmt: off
_PAPERS = {
    "optics": 'Gibson and Lanni (1992), "Experimental test of an analytical model of aberration in '
        'an oil-immersion objective lens used in three-dimensional light microscopy", Journal of '
        'the Optical Society of America A 9',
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
_SHAPES = {
    "gaussian": "a Gaussian with a standard deviation",
    "disc": "a disc with a radius",
    "motion": "a line with a length",
}
_OPTICS = {
    "na": "NA {}",
    "wavelength": "emission at {} µm",
    "immersion": "immersion index {}",
    "sample": "sample index {}",
    "depth": "depth {} µm",
    "pinhole": "pinhole {} Airy units",
}


class _Citations(list[str]):
    """The papers cited so far, in the order of their numbers."""

    def __call__(self, *sources: str) -> str:
        known = [_PAPERS.get(source, source) for source in sources if source]
        self.extend([source for source in known if source not in self])
        return f" [{', '.join(str(self.index(x) + 1) for x in known)}]" if known else ""


def methods_text(runs: Sequence[Finished]) -> str:
    """Return a paragraph and a line of settings for each step and channel, then the references."""
    chains = [(*run.job.before, run) for run in runs]
    runs = [run for step in zip_longest(*chains) for run in step if run]
    cite = _Citations()
    paragraphs = [" ".join(_sentences(run, cite)) for run in runs]
    settings = [f'All settings for "{run.job.name}": {_settings(run)}.' for run in runs]
    references = [f"[{number}] {source}." for number, source in enumerate(cite, 1)]
    return "\n\n".join(filter(None, [*paragraphs, *settings, "\n".join(references)])) + "\n"


def _sentences(run: Finished, cite: _Citations) -> Iterator[str]:
    job, used = run.job, run.used
    models = job.task.candidates(used) if "model" in used else [GRAPH]
    plain = used.get("solver") == "richardson_lucy"
    if plain:
        steps = used["max_iter"] or RichardsonLucy.max_iter
        method = f"{steps} Richardson-Lucy iterations{cite('richardson', 'lucy')}"
    else:
        method = listed((one.description or one.title) + cite(one.source) for one in models)
        if len(models) > 1:
            method += " for the channels in turn"
    deed = job.task.words.participle
    yield f'"{job.name}" was {deed} with napari-tv {__version__}, using {method}.'
    if isinstance(job, ImageJob):
        yield from _image(job, used, cite)
    elif isinstance(job, ReconstructJob):
        if job.scan:
            yield f"The scan: {inspection.summary(job.scan)}"
        yield from _scan(job, used, cite)
    if plain or not models[0].regularises:
        return
    yield from _weight(job, used, cite)
    if used.get("solver") in SCHEMES:
        yield f"It was solved by {used['solver']} domain decomposition{cite('subdomains')}."
    if run.converged is None:
        yield "It was solved in overlapping tiles."
    elif not run.converged:
        yield "The solver stopped before it had converged."


def _weight(job: Job, used: Keywords, cite: _Citations) -> Iterator[str]:
    weights, words = numbers(used["weight"]), job.task.words
    if words.weightless and not np.any(used["weight"]):
        yield words.weightless
    elif job.asked.get("weight", "auto") != "auto":
        yield f"The regularisation weight was set to {weights}."
    else:
        how = f" by {words.chooser}{cite(words.source)}" if words.chooser else ""
        factor = job.asked.get("smoothing", 1)
        times = f"{numbers(factor)} times the value " if np.any(np.not_equal(factor, 1)) else ""
        yield f"The regularisation weight was {weights}, {times}chosen automatically{how}."
    if words.chooser and job.asked.get("model") == "auto":
        yield "The model was chosen automatically, as the one with the least expected error."


def _image(job: ImageJob, used: Keywords, cite: _Citations) -> Iterator[str]:
    image, roles = job.work.image, job.work.roles
    sides = [roles.sides[axis] for axis in roles.space if image.data.shape[axis] > 1]
    typed = job.asked.get("spacing") is not None
    unit = ("µm" if is_optics(job.asked.get("psf")) else "") if typed else image.unit
    size = f"{' × '.join(map(numbers, sides))} {unit}".strip()
    spacing = f", with a {'voxel' if len(sides) > 2 else 'pixel'} size of {size}"
    yield f"It was processed in {len(sides)}-D{spacing if typed or image.is_sized else ''}."
    if roles.separate is not None:
        yield "Each channel was processed separately, and values are listed in the channels' order."
    if job.task.holding("psf"):
        yield f"The point-spread function was {_psf(job, cite)}."
    yield from job.task.methods(job.asked, used)
    if kinds := used.get("bad_pixels"):
        yield f"Any {listed(kinds)} pixels that were found were left out of the fit."


def _psf(job: ImageJob, cite: _Citations) -> str:
    psf, image = job.asked["psf"], job.work.image
    if fit := job.asked.get("beads") and job.asked.get("optics"):
        model = f"the model of a {fit['shape']} microscope{cite('optics')}"
        return f'{model}, fitted to the beads in "{psf["layer"]}"'
    if "layer" in psf:
        how = "averaged from the beads in" if job.asked.get("beads") else "taken from"
        return f'{how} "{psf["layer"]}"' + (", and cleaned" if job.asked.get("clean_psf") else "")
    if not is_optics(psf):
        unit = (image.unit or "units of the image") if psf.get("physical") else "pixels"
        angle = f", at {numbers(psf['angle'])}°" if "angle" in psf else ""
        return f"{_SHAPES[psf['shape']]} of {numbers(psf['size'])} {unit}{angle}"
    each = optics.for_channels(psf, image)
    if len(each) > 1 and image.channel and job.work.roles.separate is None:
        each = [each[image.channel[0]]]
    known: Keywords = {"immersion": 1.515} | ({"pinhole": 1} if psf["shape"] == "confocal" else {})
    known |= each[0] | {"wavelength": [one["wavelength"] for one in each]}
    facts = [words.format(numbers(known[k])) for k, words in _OPTICS.items() if k in known]
    return f"computed for a {psf['shape']} microscope{cite('optics')} ({', '.join(facts)})"


def _scan(job: ReconstructJob, used: Keywords, cite: _Citations) -> Iterator[str]:
    asked, mask = job.asked, job.asked.get("mask") or {}
    if "layer" in mask:
        yield f'It was undersampled retrospectively with the mask "{mask["layer"]}".'
    elif "pattern" in mask:
        pattern, rate = (PATTERNS | TRAJECTORIES)[mask["pattern"]], numbers(mask["rate"])
        yield f'It was undersampled retrospectively at a rate of {rate}, as "{pattern}".'
    if asked.get("noise"):
        yield f"Noise with a standard deviation of {numbers(asked['noise'])} was added."
    if not job.model.regularises:
        return
    if used["coil_axis"] is not None:
        yield f"Coil sensitivities were estimated by ESPIRiT{cite('espirit')}."
    if used["wavelet_weight"]:
        yield f"A {used['wavelet']} wavelet penalty had weight {numbers(used['wavelet_weight'])}."
    if used.get("time_weight"):
        yield f"Total variation along time had weight {numbers(used['time_weight'])}."


def _settings(run: Finished) -> str:
    """Return the keywords that were used, and the form's others, as a script would name them."""
    asked = {k: v for k, v in run.job.asked.items() if k not in ("reference", "smoothing")}
    every = asked | run.job.extent() | run.used
    return ", ".join(f"{k}={v!r}" for k, v in every.items() if v not in (None, [], "auto"))
