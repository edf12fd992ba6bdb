"""A blur that was found in a picture."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.psf import shapes
from napari_tv.core.selection.blind import kernels


@dataclass(frozen=True, eq=False)
class Blur:
    """A PSF with its description.

    Attributes
    ----------
    psf
        It sums to 1, and its centre of mass is within half a pixel of its centre.
    shape
        "none", "free", or the name of a function of `napari_tv.psf`: "gaussian", "disc", "motion".
    size, angle
        The arguments of that function, in pixels and degrees.
    doubts
        Why it may be wrong, or may not suit the whole picture.
    least_ratio
        The noise over the scene's rms slope that deblurring should allow for, at least. What a PSF
        gets wrong acts as noise does, and rings under too small a weight.
    """

    psf: Array
    shape: str
    size: float = 0.0
    angle: float = 0.0
    doubts: tuple[Finding, ...] = ()
    least_ratio: float = 0.0

    @classmethod
    def none(cls) -> "Blur":
        """Return the blur of a sharp picture: a PSF of one pixel."""
        return cls(np.ones((1, 1)), "none")

    @classmethod
    def simple(cls, shape: str, size: float, angle: float = 0.0) -> "Blur":
        """Return a Gaussian, a disc or a line, with numbers that are short enough to type."""
        size, angle = float(f"{size:.3g}"), round(float(angle), 1) % 180
        psf = shapes.make({"shape": shape, "size": size, "angle": angle}, 2, None)
        return cls(psf, shape, size, angle)

    def doubted(self, *doubts: Finding) -> "Blur":
        """Return this blur with further doubts."""
        return replace(self, doubts=(*self.doubts, *doubts))

    def at_full_size(self, scale: float) -> "Blur":
        """Return a blur that was found in a copy at some scale, for the original picture."""
        if scale == 1 or self.shape == "none":
            return self
        ratio = self.least_ratio / scale
        if self.shape != "free":
            larger = Blur.simple(self.shape, self.size / scale, self.angle)
            return replace(larger, doubts=self.doubts, least_ratio=ratio)
        side = math.ceil((len(self.psf) + 2) / scale) | 1
        return replace(self, psf=kernels.enlarged(self.psf, 1 / scale, side), least_ratio=ratio)

    @property
    def may_be_better_elsewhere(self) -> bool:
        """Whether a search in another part of the picture could be worth trying."""
        kinds = findings.UNSURE_BLUR, findings.UNEVEN_BLUR
        return self.shape == "none" or any(kind.among(self.doubts) for kind in kinds)

    @property
    def description(self) -> Finding:
        """The finding that tells its shape and size."""
        kind = findings.FOUND_BLUR[self.shape]
        if self.shape == "free":
            height, width = kernels.extent(self.psf)
            return kind(width=width, height=height)
        if self.shape == "motion":
            return kind(size=self.size, angle=self.angle)
        return kind() if self.shape == "none" else kind(size=self.size)

    def findings(self) -> list[Finding]:
        """Return its description and its doubts. Doubts alone say more than "no blur" does."""
        is_described = self.shape != "none" or not self.doubts
        return [self.description, *self.doubts] if is_described else [*self.doubts]
