"""Simulate, solve, describe and train; then write the file that the package ships."""

import argparse
import multiprocessing
import sys
from functools import partial
from pathlib import Path

import numpy as np
import torch

from fitting import instruments, training
from fitting.lessons import Lesson, of_round
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection import learned
from napari_tv.core.selection.appraisal import UNSURE

_ROUNDS, _HELD_OUT = 28, 1
_NETWORKS, _EPOCHS = 2, 60


def _report(name: str, numbers: dict[str, Array], lessons: list[Lesson]) -> None:
    """Print what the network alone loses on examples that it has not seen."""
    truth = training.stacked([x for x in lessons if not x.clean])
    layers = {key: torch.from_numpy(x).float()[:, None] for key, x in numbers.items()}
    found = learned.Outputs.of(learned.network(layers, truth.cells).mean(0))
    least = truth.errors.amin(2)
    reached = (training.lost(found, truth) + least).gather(1, found.errors.argmin(1, True))
    lost, warned = (
        (reached[:, 0] - least.amin(1)).numpy(),
        np.expm1(found.doubt[:, 0].numpy()) > UNSURE,
    )
    figures = lost.mean(), np.median(lost), np.mean(lost > 2), warned.mean()
    figures += (np.sum(warned & (lost > 2)) / max(np.sum(lost > 2), 1),)
    sys.stdout.write(f"| {name} | " + " | ".join(f"{x:.2f}" for x in figures) + " |\n")


def main() -> None:
    """Run it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the solved examples, to reuse them")
    parser.add_argument("--output", type=Path, default=Path(learned.__file__).parent / learned.FILE)
    chosen = parser.parse_args()
    if chosen.keep:
        chosen.keep.mkdir(parents=True, exist_ok=True)
    rounds = [(one, index) for one in instruments.INSTRUMENTS for index in range(_ROUNDS)]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        made = dict(
            zip(rounds, pool.starmap(partial(of_round, chosen.keep), rounds, 1), strict=True)
        )
        taught = [x for (_, index), some in made.items() if index >= _HELD_OUT for x in some]
        each = pool.map(partial(training.train, taught, epochs=_EPOCHS), range(_NETWORKS))
    numbers = {name: np.array([x[name] for x in each], np.float16) for name in each[0]}
    np.savez_compressed(chosen.output, **numbers)

    sys.stdout.write(
        "| Instrument | Mean dB lost | Median | Over 2 dB | Unsure | Of those over 2 |\n"
    )
    unseen = {x: [y for k in range(_HELD_OUT) for y in made[x, k]] for x in instruments.INSTRUMENTS}
    for instrument, lessons in unseen.items():
        _report(instrument.__name__, numbers, lessons)
    _report("all", numbers, [x for lessons in unseen.values() for x in lessons])


if __name__ == "__main__":
    main()
