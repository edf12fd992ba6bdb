"""The papers that a methods text may cite, besides those of the models."""

# fmt: off
BLIND = 'Cho and Lee (2009), "Fast motion deblurring", ACM Transactions on Graphics 28'
ESPIRIT = ('Uecker et al. (2014), "ESPIRiT, an eigenvalue approach to autocalibrating parallel '
    'MRI: where SENSE meets GRAPPA", Magnetic Resonance in Medicine 71')
LUCY = ('Lucy (1974), "An iterative technique for the rectification of observed distributions", '
    'Astronomical Journal 79')
OPTICS = ('Gibson and Lanni (1992), "Experimental test of an analytical model of aberration in an '
    'oil-immersion objective lens used in three-dimensional light microscopy", Journal of the '
    'Optical Society of America A 9')
RICHARDSON = ('Richardson (1972), "Bayesian-based iterative method of image restoration", Journal '
    'of the Optical Society of America 62')
SENSE = ('Pruessmann, Weiger, Scheidegger and Boesiger (1999), "SENSE: sensitivity encoding for '
    'fast MRI", Magnetic Resonance in Medicine 42')
STRIPES = ('Fehrenbach, Weiss and Lorenzo (2012), "Variational algorithms to remove stationary '
    'noise: applications to microscopy imaging"')
SUBDOMAINS = ('Fornasier, Langer and Schönlieb (2009), "Domain decomposition methods for '
    'compressed sensing"')
SURE = ('Ramani, Blu and Unser (2008), "Monte-Carlo SURE: a black-box optimization of '
    'regularization parameters for general denoising algorithms", IEEE Transactions on Image '
    'Processing 17')
# fmt: on


class Citations:
    """The papers that a text has cited so far, numbered in that order."""

    def __init__(self) -> None:
        self._papers: list[str] = []

    def __call__(self, *papers: str) -> str:
        """Return the mark for some papers, such as " [1, 3]". An empty string is no paper."""
        numbers = []
        for paper in filter(None, papers):
            if paper not in self._papers:
                self._papers.append(paper)
            numbers.append(str(self._papers.index(paper) + 1))
        return f" [{', '.join(numbers)}]" if numbers else ""

    def references(self) -> str:
        """Return the numbered list of all that were cited."""
        return "\n".join(f"[{number}] {paper}." for number, paper in enumerate(self._papers, 1))
