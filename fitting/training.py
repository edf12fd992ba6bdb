"""Teaching the network. What it minimises is, above all, the dB that its weights lose."""

import itertools

import numpy as np
import torch
from torch.nn import functional

from fitting.examples import LADDER
from fitting.lessons import CELLS, Lesson
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.features import ORIENTED
from napari_tv.core.selection.learned import ENDS, HEADS, Outputs, network

_WIDTH, _WHOLE, _POOLED = 64, 128, 18
_BATCH, _SHOWN = 128, 40  # lessons, and cells of each


def _shapes(features: int) -> dict[str, tuple[int, int]]:
    pooling, pooled = (_WIDTH, HEADS + _POOLED), HEADS * _POOLED
    return {
        "first": (features, _WIDTH), "second": (_WIDTH, _WIDTH), "survey": pooling,
        "context": (pooled, _WIDTH), "third": (_WIDTH, _WIDTH), "recall": (_WIDTH, _WIDTH),
        "verdict": pooling, "whole": (pooled, _WHOLE), "carry": (_WIDTH, _WHOLE),
        "think": (_WHOLE, _WHOLE), "last": (_WHOLE, ENDS[-1]),
    }  # fmt: skip


def stacked(lessons: list[Lesson]) -> Lesson:
    """Return lessons as one, whose fields are tensors."""
    return Lesson(*(torch.from_numpy(np.array(x, "f4")) for x in zip(*lessons, strict=True)))


def lost(found: Outputs, truth: Lesson) -> torch.Tensor:
    """Return the dB that the weight of each model loses against its best."""
    place = (found.weights - truth.level[:, None] - LADDER[0]) / (LADDER[1] - LADDER[0])
    below = place.detach().floor().clamp(0, len(LADDER) - 2)
    low, high = (truth.errors.gather(2, below.long()[..., None] + k)[..., 0] for k in (0, 1))
    return (low + (place - below) * (high - low) - truth.errors.amin(2)).clamp(0)


def _loss(found: Outputs, truth: Lesson) -> torch.Tensor:
    def off(values: torch.Tensor, wanted: torch.Tensor, within: float) -> torch.Tensor:
        return functional.smooth_l1_loss(values, wanted, reduction="none", beta=within).mean(-1)

    def surprise(logits: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
        return functional.binary_cross_entropy_with_logits(logits[:, 0], wanted)

    least, level = truth.errors.amin(2), truth.level[:, None]
    near_best = torch.softmax((least[..., None] - truth.errors) / 0.03, 2)
    best = (near_best * torch.from_numpy(LADDER.astype("f4"))).sum(2).clamp(-3.5) + level
    losses = lost(found, truth)
    lead = (least[:, 1] - least[:, 0]).clamp(-2, 2)
    noisy = (
        (2 * torch.log1p(losses / 2)).mean(1)
        + 0.3 * off(found.weights, best, 0.3)
        + 1.0 * off(found.errors, least / 10, 0.05)
        + 0.5 * off(10 * found.errors.diff().clamp(-0.3, 0.3), lead[:, None], 0.3)
        + 0.5 * off(found.level, level, 0.1)
        + 1.5 * off(found.lags, truth.lags.flatten(1), 0.05)
        + 0.3 * (found.doubt[:, 0] - torch.log1p(losses.detach().mean(1))) ** 2
    )
    chances = 0.3 * surprise(found.white, truth.white) + 0.5 * surprise(found.clean, truth.clean)
    return (noisy * (1 - truth.clean)).mean() + chances


def _varied(batch: Lesson) -> Lesson:
    """Turn half of the images."""
    is_turned = (torch.rand(len(batch.cells)) < 0.5)[:, None, None]
    batch.cells[..., -ORIENTED:] *= 1 - 2.0 * is_turned
    return batch._replace(lags=torch.where(is_turned, batch.lags.flip(1), batch.lags))


def train(taught: list[Lesson], seed: int, epochs: int) -> dict[str, Array]:
    """Return the layers of one network."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    lessons = stacked(taught)
    count, _, features = lessons.cells.shape
    mean, scale = lessons.cells[::8].mean((0, 1)), lessons.cells[::8].std((0, 1)) + 0.1
    mean[-ORIENTED:] = 0
    layers = {
        name: (
            torch.randn(rows + 1, columns) * (0.1 if name == "last" else 0.8) / rows**0.5
        ).requires_grad_()
        for name, (rows, columns) in _shapes(features).items()
    }

    def numbers() -> dict[str, torch.Tensor]:
        """Return the layers, with the features' standardisation as a part of the first."""
        slopes = layers["first"][1:] / scale[:, None]
        return layers | {"first": torch.cat([layers["first"][:1] - mean @ slopes, slopes])}

    optimiser = torch.optim.AdamW(layers.values(), weight_decay=0.08, betas=(0.9, 0.98), fused=True)
    steps = epochs * (count // _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 4e-3, steps, pct_start=0.1, cycle_momentum=False
    )
    rounds = (
        torch.randperm(count)[: count // _BATCH * _BATCH].split(_BATCH) for _ in range(epochs)
    )
    for chosen in itertools.chain.from_iterable(rounds):
        cells = lessons.cells[chosen[:, None], torch.randperm(CELLS)[:_SHOWN]]
        batch = _varied(Lesson(cells, *(x[chosen] for x in lessons[1:])))
        optimiser.zero_grad()
        _loss(Outputs.of(network(numbers(), batch.cells)), batch).backward()
        torch.nn.utils.clip_grad_norm_(layers.values(), 1.0)
        optimiser.step()
        schedule.step()
    return {name: layer.detach().numpy() for name, layer in numbers().items()}
