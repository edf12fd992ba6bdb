"""A study in sentences, with its citations, for the methods section of a paper."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from napari_tv.core import findings
from napari_tv.core.findings import Finding
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.regularisers import MODELS
from napari_tv.core.version import __version__
from napari_tv.core.words import counted, listed, number
from napari_tv.messages import citations
from napari_tv.messages.citations import Citations
from napari_tv.pipeline import inspection

_BASELINES = {
    "zero_filled": "zero filling",
    "sense": "SENSE with Tikhonov's regularisation",
    "wavelets": "an ℓ1 penalty on wavelets alone",
}


class Design(NamedTuple):
    """How a study was set up.

    Attributes
    ----------
    scan
        One slice of the raw data; None if an image's k-space was simulated.
    methods, others
        The names of ours with their titles, and the titles of other programs' results.
    within
        The region that was scored, in words; empty for the whole image.
    keywords
        Those that were passed on to the reconstruction.
    """

    scan: KSpace | None
    methods: Mapping[str, str]
    others: Sequence[str]
    has_reference: bool
    is_tuned: bool
    within: str
    keywords: Mapping[str, Any]


def methods_text(
    design: Design, rows: Sequence[Mapping[str, Any]], found: Sequence[Finding]
) -> str:
    """Return a paragraph on a study that gave some rows and findings, and its references."""
    cite = Citations()
    sentences = [*_on_the_data(design, rows), *_on_the_methods(design, rows, cite)]
    sentences += _on_the_scores(design, found)
    return "\n\n".join(filter(None, [" ".join(sentences), cite.references()])) + "\n"


def _on_the_data(design: Design, rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    def each(column: str) -> list[Any]:
        return list(dict.fromkeys(row[column] for row in rows))

    yield f"Reconstructions were compared with napari-tv {__version__}."
    if design.scan is not None:
        yield f"The scan: {inspection.summary(design.scan)}"
    else:
        yield "K-space was simulated from an image by a Fourier transform."
        if noise := design.keywords.get("noise"):
            yield f"Noise with a standard deviation of {number(noise)} was added."
    patterns = listed(f'"{pattern}"' for pattern in each("Pattern"))
    rates = listed(number(rate, 3) for rate in sorted(each("Rate")))
    yield (
        f"For {counted(len(each('Slice')), 'slice')}, it was undersampled retrospectively as "
        f"{patterns}, at rates of {rates}, with {counted(len(each('Seed')), 'seed')}."
    )


def _on_the_methods(
    design: Design, rows: Sequence[Mapping[str, Any]], cite: Citations
) -> Iterator[str]:
    names = []
    for method, title in design.methods.items():
        if method in _BASELINES:
            names.append(_BASELINES[method] + cite(citations.SENSE if method == "sense" else ""))
            continue
        has_wavelets = any(row["Wavelets"] for row in rows if row["Model"] == title)
        model = MODELS[method]
        wavelets = "with" if has_wavelets else "without"
        names.append(f"{model.description or title}{cite(model.source)} {wavelets} wavelets")
    yield f"The methods were {listed(names)}."
    if any(row["Wavelets"] for row in rows):
        yield f"The wavelet was {design.keywords.get('wavelet', 'db2')}."
    if design.keywords.get("real"):
        yield "The image was constrained to be real."
    if design.scan is not None and design.scan.coils > 1 and "sensitivities" not in design.keywords:
        yield f"Coil sensitivities were estimated by ESPIRiT{cite(citations.ESPIRIT)}."
    if design.is_tuned:
        yield "The weight of each run was tuned for the highest SNR against the reference."
    elif design.keywords.get("weight", "auto") == "auto":
        yield "The weights were chosen by a rule on the noise and the sampling rate."
    else:
        yield f"The models' weight was set to {number(design.keywords['weight'])}."
    if design.others:
        others = listed(f'"{name}"' for name in design.others)
        yield f"The results {others} were made elsewhere, and scaled by least squares."


def _on_the_scores(design: Design, found: Sequence[Finding]) -> Iterator[str]:
    if findings.NOT_SCORED.among(found):
        yield "The scan was undersampled already, so nothing was scored."
        return
    reference = "the image itself" if design.scan is None else "the image of all samples"
    reference = "a given reference" if design.has_reference else reference
    where = f"within {design.within}" if design.within else "over the whole image"
    yield f"Magnitudes were scored against {reference}, {where}."
    yield from (str(finding) for finding in found if finding.kind.startswith("reference_"))
