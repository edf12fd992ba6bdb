"""The kinds of microscope: those whose PSF has a model, and those that a file can only name."""

from typing import NamedTuple


class Modality(NamedTuple):
    """A kind of microscope that has a model.

    Attributes
    ----------
    words
        Its name, as it stands before "microscope".
    keywords
        The arguments of `optics.microscope` that it heeds, besides the objective and the sample.
    has_haze
        Whether planes far from the focus still hold light, so that its PSF must reach far.
    """

    words: str
    keywords: tuple[str, ...]
    has_haze: bool


class Unmodelled(NamedTuple):
    """A kind of microscope that has no model, and the key of the nearest kind that has one."""

    words: str
    nearest: str


KINDS = {
    "widefield": Modality("widefield", ("wavelength",), has_haze=True),
    "confocal": Modality("confocal", ("wavelength", "excitation", "pinhole"), has_haze=False),
    "spinning_disc": Modality(
        "spinning-disc", ("wavelength", "excitation", "pinhole"), has_haze=True
    ),
    "two_photon": Modality("two-photon", ("excitation",), has_haze=False),
    "light_sheet": Modality("light-sheet", ("wavelength", "sheet"), has_haze=True),
}
UNMODELLED = {
    "sted": Unmodelled("STED", "confocal"),
    "tirf": Unmodelled("TIRF", "widefield"),
    "sim": Unmodelled("structured illumination (SIM)", "widefield"),
    "localisation": Unmodelled("single-molecule localisation", "widefield"),
}
SHORTEST_INFRARED = 0.68  # µm; the lasers for two photons are tuned from here up
WIDTHS = "widths"  # in the place of a kind: a Gaussian with typed widths at half height


def in_words(kind: str) -> str:
    """Return the name of a kind of microscope, with or without a model, for a sentence."""
    return KINDS[kind].words if kind in KINDS else UNMODELLED[kind].words
