"""An example as the network is taught it: its features, and the right answers."""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fitting.examples import Example, example
from fitting.instruments import INSTRUMENTS, Instrument
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection import estimation, learned

CELLS = 64
_EACH = 25  # examples in a round, for each share of an instrument


class Lesson(NamedTuple):
    """See `Example`. `level` is a logarithm over the features' unit."""

    cells: Array
    level: float
    white: float
    clean: float
    lags: Array
    errors: Array


def lesson(solved: Example) -> Lesson | None:
    """Describe an example as the product would; None if it is blank."""
    frames = Frames(solved.image, Axes.of(solved.image.shape, solved.steps, 0, ()))
    white = estimation.estimate(estimation.sampled(frames)[1])
    if (seen := learned.description(frames, white)) is None:
        return None
    order = np.resize(np.random.default_rng(0).permutation(len(seen.cells)), CELLS)
    level, is_white = 0.0, False
    if solved.level:
        level = np.log(solved.level / seen.unit)
        is_measured = solved.by_squares and abs(white.level / solved.level - 1) < 0.08
        is_white = is_measured and abs(solved.lags.cumsum(axis=1)[:, :3]).max() < 0.05
    return Lesson(
        seen.cells[order],
        level,
        is_white,
        not solved.level,
        solved.lags,
        solved.errors,
    )


def of_round(kept: Path | None, instrument: Instrument, index: int) -> list[Lesson]:
    """Return an instrument's lessons in one round. Solved examples may be `kept` in a folder."""
    file, count = f"{instrument.__name__}_{index}.pk", _EACH * INSTRUMENTS[instrument]
    if kept and (kept / file).exists():
        examples = pickle.loads((kept / file).read_bytes())
    else:
        examples = [example(instrument, seed) for seed in range(index * count, (index + 1) * count)]
        if kept:
            (kept / file).write_bytes(pickle.dumps(examples))
    return [found for one in examples if (found := lesson(one))]
