"""The operator of samples along a trajectory, ``F·S``.

Every sample counts alike in the likelihood. Density compensation is only the preconditioner.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.nufft import Nufft
from napari_tv.core.mri.samples import Samples
from napari_tv.core.operators.coils import Encoding
from napari_tv.core.operators.operator import top_eigenvalue
from napari_tv.core.runtime.threads import spans, spread

_GROUP = 4  # coils that are transformed together
_MARGIN = 1.03  # on the squared norm, which Lanczos's method approaches from below


class NonCartesian(Encoding):
    """The operator. Its values are (coil, sample), with the frames' samples one after another."""

    step_share = 0.65
    image_step = 0.07

    def __init__(self, samples: Samples, maps: Array | None, *, real: bool, workers: int) -> None:
        super().__init__(samples, maps, real=real)
        self._measured = samples.measured
        self._workers = workers
        self._coils = samples.values.shape[1]
        self._points = samples.points_by_frame
        self._density = samples.density
        ends = pairwise(accumulate(map(len, self._points), initial=0))
        groups = spans(self._coils, -(-self._coils // _GROUP))
        # For each frame that has points, and each group of coils: the frame, the coils, the frame's
        # part of the list of samples, and a transform of their own.
        self._parts = [
            (frame, slice(*coils), slice(*listed), self._nufft(frame, coils[1] - coils[0]))
            for frame, listed in enumerate(ends)
            for coils in groups
            if listed[0] < listed[1]
        ]

    def _nufft(self, frame: int, count: int) -> Nufft:
        """Return the transform of `count` coil images to one frame's points."""
        return Nufft(self._points[frame], self.space, count, self.dtype)

    @property
    def preconditioner(self) -> Array:
        return self._density

    @cached_property
    def bound(self) -> float:
        """The bound on ‖S‖², times the largest ‖D^½ F‖² of any frame, with a margin."""

        def largest(part: tuple[int, slice, slice, Nufft]) -> float:
            frame, _, listed, _ = part
            transform = self._nufft(frame, 1)
            density = self._density[listed]
            start = np.random.default_rng(0).standard_normal((1, *self.space))
            return top_eigenvalue(
                lambda image: transform.adjoint(density * transform.forward(image)), start
            )

        # F is the same for all coils, so the group that begins with coil 0 stands for its frame.
        one_per_frame = [part for part in self._parts if not part[1].start]
        return _MARGIN * self.strongest * max(spread(largest, one_per_frame, self._workers))

    def _each(self, work: Callable[[int, slice, slice, Nufft], None]) -> None:
        """Call `work` with each frame, group of coils, part of the list, and transform."""
        spread(lambda part: work(*part), self._parts, self._workers)

    def sampled(self, coils: Array) -> Array:
        samples = np.empty((self._coils, len(self._density)), self.dtype)

        def work(frame: int, group: slice, listed: slice, transform: Nufft) -> None:
            samples[group, listed] = transform.forward(coils[frame, group])

        self._each(work)
        return samples

    def gridded(self, samples: Array) -> Array:
        coils = np.zeros((self.frames, len(samples), *self.space), self.dtype)

        def work(frame: int, group: slice, listed: slice, transform: Nufft) -> None:
            coils[frame, group] = transform.adjoint(samples[group, listed])

        self._each(work)
        return coils

    def listed(self, samples: Samples) -> Array:
        return np.ascontiguousarray(samples.listed)

    def listed_mask(self, mask: Array) -> Array:
        return np.broadcast_to(mask[self._measured], (self._coils, len(self._density)))

    def lengths(self, residual: Array) -> Array:
        lengths = np.zeros(self._measured.shape, self._density.dtype)
        lengths[self._measured] = np.linalg.norm(residual, axis=0)
        return lengths
