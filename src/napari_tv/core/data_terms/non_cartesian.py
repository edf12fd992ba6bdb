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
from napari_tv.core.terms import dot
from napari_tv.core.threads import spans, spread
from napari_tv.core.types import Array, Shape

_LANCZOS_STEPS = 12
_GROUP = 4  # coils that are transformed together


def _top_eigenvalue(normal: Callable[[Array], Array], start: Array) -> float:
    """Return it by Lanczos's method. Power iteration stays up to a third short for long."""
    vector, before = start / np.linalg.norm(start), np.zeros_like(start)
    diagonal, beside = list[float](), [0.0]
    while len(diagonal) < _LANCZOS_STEPS:
        mapped = normal(vector) - beside[-1] * before
        diagonal.append(dot(mapped, vector))
        mapped -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(mapped)))
        if beside[-1] < 1e-3 * diagonal[0]:
            break
        vector, before = mapped / beside[-1], vector
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])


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
        """About ‖D^½ F S‖², or a little more."""

        def largest(part: tuple[int, slice, slice, Nufft]) -> float:
            transform, density = self._nufft(part[0], 1), self._density[part[2]]
            start = np.random.default_rng(0).standard_normal((1, *self.space))
            return _top_eigenvalue(
                lambda x: transform.adjoint(density * transform.forward(x)), start
            )

        firsts = [part for part in self._parts if not part[1].start]
        return 1.03 * self.strongest * max(spread(largest, firsts, self._workers))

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
