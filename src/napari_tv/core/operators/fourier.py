"""The operator of Cartesian k-space, ``M·F·S``.

A shift of the image only turns the phase of its k-space, so the samples stay in the FFT's own
order, and nothing is shifted while a solver iterates. Nor is a readout that is measured whole
transformed: the data are transformed back along that once.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise, starmap

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import fourier
from napari_tv.core.mri.samples import Samples
from napari_tv.core.operators.coils import Encoding
from napari_tv.core.runtime.threads import spans, spread

_SHARED_FROM = 2**17  # samples; a smaller k-space stays on one thread
_GROUP_SAMPLES = 2**15  # in a group of coil images, roughly


class Cartesian(Encoding):
    """The operator for a slice's samples. Its values are one flat list of all coils and frames."""

    is_well_scaled = True

    def __init__(self, samples: Samples, maps: Array | None, *, real: bool, workers: int) -> None:
        super().__init__(samples, maps, real=real)
        kspace, mask = samples.values, samples.measured
        self.axes = tuple(range(-len(self.space), 0))
        self.mask = fft.ifftshift(mask, self.axes)
        self._shape = kspace.shape
        self._readouts = samples.readout_axes
        self._workers = workers if kspace.size > _SHARED_FROM else 1
        if self.frames > 1:  # TV along time needs its part of the step
            self.step_share = 0.4
            self.image_step = 0.3
        # A few coil images are transformed at a time, so that they stay in the cache.
        masks = np.broadcast_to(self.mask[:, None], kspace.shape).reshape(-1, *self.space)
        groups = [slice(*span) for span in spans(len(masks), kspace.size // _GROUP_SAMPLES)]
        places = [np.flatnonzero(masks[group]) for group in groups]
        ends = list(accumulate(map(len, places), initial=0))
        # For each group: its coil images, its measured places in them, and its part of the list.
        self._groups = list(zip(groups, places, starmap(slice, pairwise(ends)), strict=True))
        self._count = ends[-1]
        undersampled = [axis for axis in self.axes if axis not in self._readouts]
        threads = max(1, self._workers // len(groups))
        self._fft, self._inverse_fft = (
            partial(transform, axes=undersampled, norm="ortho", overwrite_x=True, workers=threads)
            for transform in (fft.fftn, fft.ifftn)
        )

    @property
    def bound(self) -> float:
        return self.strongest

    def listed(self, samples: Samples) -> Array:
        """Return the measured values, by way of their coil images.

        That gives them the FFT's order and phase, and transforms them back along the readouts.
        """
        return self.sampled(fourier.to_image(samples.values, self.axes))

    def listed_mask(self, mask: Array) -> Array:
        """Return a mask for the listed values. It must hold whole readouts or none of them."""
        in_all_coils = partial(np.broadcast_to, shape=self._shape)
        return in_all_coils(fft.ifftshift(mask, self.axes)[:, None])[
            in_all_coils(self.mask[:, None])
        ]

    def sampled(self, coils: Array) -> Array:
        images = coils.reshape(-1, *self.space)
        samples = np.empty(self._count, self.dtype)

        def work(group: slice, places: Array, listed: slice) -> None:
            samples[listed] = self._fft(images[group]).take(places)

        spread(lambda group: work(*group), self._groups, self._workers)
        return samples

    def _spread_out(self, samples: Array, transform: Callable[[Array], Array]) -> Array:
        """Put listed samples in their places in k-space, and return its `transform`."""
        coils = np.empty(self._shape, samples.dtype)

        def work(group: slice, places: Array, listed: slice) -> None:
            kspace = coils.reshape(-1, *self.space)[group]
            kspace[...] = 0
            kspace.ravel()[places] = samples[listed]
            # The FFT may work in place, but need not.
            if not np.may_share_memory(images := transform(kspace), kspace):
                kspace[...] = images

        spread(lambda group: work(*group), self._groups, self._workers)
        return coils

    def gridded(self, samples: Array) -> Array:
        return self._spread_out(samples, self._inverse_fft)

    def lengths(self, residual: Array) -> Array:
        """Return the length over coils in centred k-space, with the readouts transformed again."""
        readout = partial(fft.fftn, axes=self._readouts, norm="ortho", overwrite_x=True)
        return fft.fftshift(np.linalg.norm(self._spread_out(residual, readout), axis=1), self.axes)
