"""The data term of samples along a trajectory, ``½‖F S u − b‖²``.

Every sample counts alike. Density compensation only sets the length of each sample's dual step,
which changes the way to the minimiser and not the minimiser.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from napari_tv.core.data_terms.encoding import Encoding
from napari_tv.core.mri.nufft import Nufft
from napari_tv.core.mri.scan import Samples
from napari_tv.core.threads import spans, spread
from napari_tv.core.types import Array, Shape

_POWER_STEPS = 6
_GROUP = 4  # coils that are transformed together


class NonCartesian(Encoding):
    """The term. Its data are (coil, sample), with the frames' samples one after another."""

    share, reach = 0.65, 0.07

    def __init__(
        self, samples: Samples, space: Shape, maps: Array | None, *, real: bool, workers: int
    ) -> None:
        super().__init__(len(samples.measured), space, maps, real=real)
        self._measured, self._workers = samples.measured, workers
        self.data = np.ascontiguousarray(samples.listed)
        self._points, self._density = samples.points_by_frame, samples.density(space)
        ends = pairwise(accumulate(map(len, self._points), initial=0))
        groups = spans(len(self.data), -(-len(self.data) // _GROUP))
        self._parts = [
            (frame, slice(*coils), slice(*own), self._nufft(frame, coils[1] - coils[0]))
            for frame, own in enumerate(ends)
            for coils in groups
            if own[0] < own[1]
        ]

    def _nufft(self, frame: int, count: int) -> Nufft:
        return Nufft(self._points[frame], self.space, count, self.data.dtype)

    @cached_property
    def bound(self) -> float:  # type: ignore[override]
        """A little more than ‖D^½ F S‖², by power iteration."""

        def largest(part: tuple[int, slice, slice, Nufft]) -> float:
            transform, size = self._nufft(part[0], 1), 1.0
            image = 0.3 * np.random.default_rng(0).standard_normal((1, *self.space)) + 1
            for _ in range(_POWER_STEPS):
                image = image / np.linalg.norm(image)
                image = transform.adjoint(self._density[part[2]] * transform.forward(image))
                size = float(np.linalg.norm(image))
            return size

        firsts = [part for part in self._parts if not part[1].start]
        return 1.1 * self.strongest * max(spread(largest, firsts, self._workers))

    def _each(self, work: Callable[[int, slice, slice, Nufft], None]) -> None:
        spread(lambda part: work(*part), self._parts, self._workers)

    def sampled(self, coils: Array) -> Array:
        samples = np.empty_like(self.data)

        def work(frame: int, group: slice, own: slice, transform: Nufft) -> None:
            samples[group, own] = transform.forward(coils[frame, group])

        self._each(work)
        return samples

    def gridded(self, samples: Array) -> Array:
        coils = np.zeros((self.frames, len(samples), *self.space), self.data.dtype)

        def work(frame: int, group: slice, own: slice, transform: Nufft) -> None:
            coils[frame, group] = transform.adjoint(samples[group, own])

        self._each(work)
        return coils

    def ascend(self, mapped: Array, sigma: float) -> Array:
        return super().ascend(mapped, sigma * self._density)  # type: ignore[arg-type]

    def compensated(self) -> Array:
        return self.data * self._density

    def misfit(self, image: Array) -> Array:
        misfit = np.zeros(self._measured.shape, self._density.dtype)
        misfit[self._measured] = np.linalg.norm(self.forward(image) - self.data, axis=0)
        return misfit
