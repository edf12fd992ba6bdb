"""Fit the rules of photon deblurring: the background, the weight, and the verdict on the PSF."""

import argparse
import math
import multiprocessing
import pickle
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import interpolate
from torch.nn import functional

from fitting.microscopes import Exposure, exposure
from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.poisson import Poisson
from napari_tv.core.operators.convolution import Convolution, lean_shape
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.good import roughness
from napari_tv.core.regularisers.penalties import RootPenalty
from napari_tv.core.selection import photons
from napari_tv.core.selection.specimen import Specimen
from napari_tv.core.solvers.coarse_to_fine import fine_domain, refined
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.lbfgs import Lbfgs

_SEEN, _SOLVED = 8400, 1540  # examples; every seventh is held out
_LADDER = np.linspace(-12, 3, 76)  # the logarithms of the weight over its unit
_FIRST, _RUNG = -4.5, 1.2
_STACKS = [k for k in range(70) if k % 10 < 3 and k % 7]  # that are not held out, in each 70
_TOL = 1e-3
_HIDDEN, _STEPS, _NETWORKS = 48, 4000, 4
_FALSE_ALARMS = 0.075, 0.01  # for too wide and too narrow
Layers = dict[str, Any]


class Look(NamedTuple):
    """What the product sees of an exposure."""

    seen: Specimen
    gain: float
    offset: float

    @classmethod
    def at(cls, one: Exposure, psf: Array) -> "Look":
        """Look, believing in some PSF."""
        sample = one.image[None, None].astype(float)
        gain, offset, _ = photons.calibrate(sample, psf, photons.GivenDetector())
        return cls(photons.specimen_of(sample, psf, one.steps, gain, offset), gain, offset)


def _looks(seed: int) -> tuple[Array, float, bool, float]:
    """Return the features under a right, a wide and a narrow PSF; the truth; and the gain found."""
    one, random = exposure(seed), np.random.default_rng(seed)
    wide, narrow = random.uniform(1.35, 1.7), random.uniform(0.55, 0.72)
    power = random.choice([1, 1, 2])  # a wrong NA changes the depth twice as much
    factors = (1, wide * 1.04, narrow * 1.04)
    looks = [Look.at(one, one.psf(x, x**power)) for x in factors]
    seen, gain, offset = looks[0]
    haze = seen.haze((one.floor - offset) / gain)
    return np.array([x.seen.features for x in looks]), haze, one.is_fine, gain


def _look_with_low_na(seed: int) -> Array:
    """Return the features of a stack under optics whose NA is a third too low."""
    one = exposure(70 * (seed // 18) + _STACKS[seed % 18])
    one = one._replace(optics=one.optics.with_aperture(one.optics.na / 1.5))
    return Look.at(one, one.psf()).seen.features


def _errors(layers: Layers, seed: int) -> Array:
    """Return the dB lost along the ladder. It is climbed both ways, until the error has risen."""
    one = exposure(seed)
    seen, gain, offset = Look.at(one, psf := one.psf())
    dark = photons.background_of(seen, layers, -offset / gain)
    counts = ((one.image[None] - offset) / gain).clip(0)
    likelihood, truth = (
        Poisson(counts / counts.max(), dark / counts.max()),
        (one.truth - offset) / gain,
    )
    whole, domain = lean_shape(truth.shape, psf.shape), fine_domain(truth.shape, psf, _TOL)

    def error(log: float) -> float:
        weight = seen.unit_weight(dark) * math.exp(log)
        blur = Convolution(psf, whole, likelihood.data.dtype, truth.shape)
        problem = Problem(blur, likelihood, RootPenalty(roughness, weight, one.steps))
        fine, start = refined(problem, domain, 150)
        solver = Lbfgs(fine, start=start)
        solve_quietly(solver, _TOL, 150)
        scene = solver.image()[solver.problem.operator.window][0] * counts.max() + dark
        return 10 * math.log10(np.mean((scene - truth) ** 2))

    found = {0: error(_FIRST)}
    for way in (1, -1):
        rung = 0
        while abs(rung) < 5 and found[rung] < min(found.values()) + 0.6:
            rung += way
            found[rung] = error(_FIRST + rung * _RUNG)
            if rung < -2 and abs(found[rung] - found[rung + 1]) < 0.02:
                break  # the iterations run out before the weight tells
    rungs, errors = np.array(sorted(found.items())).T
    logs = _FIRST + rungs * _RUNG
    within = _LADDER.clip(logs[0], logs[-1])
    curve = interpolate.CubicSpline(logs, errors)(within) + 0.7 * abs(_LADDER - within)
    return curve - curve.min()


def _lost(logs: torch.Tensor, curves: torch.Tensor) -> torch.Tensor:
    place = (logs - _LADDER[0]) / (_LADDER[1] - _LADDER[0])
    below = place.detach().floor().clamp(0, len(_LADDER) - 2)
    low, high = (curves.gather(1, below.long() + k) for k in (0, 1))
    return (low + (place - below) * (high - low)).clamp(0)


def _weight_loss(logs: torch.Tensor, curves: torch.Tensor) -> torch.Tensor:
    """Return the dB lost, and a pull to the largest weight that is nearly as good as the best."""
    smoothest = ((curves < 0.1) * torch.arange(len(_LADDER))).argmax(1, True)
    away = logs - torch.from_numpy(_LADDER).float()[smoothest]
    return 2 * torch.log1p(_lost(logs, curves) / 2) + 0.15 * torch.sqrt(away**2 + 0.1)


def _haze_loss(found: torch.Tensor, haze: torch.Tensor) -> torch.Tensor:
    """Return a quantile's loss: a background that is too high costs more than one too low."""
    return torch.maximum(0.7 * (haze - found), 0.3 * (found - haze))


def _trained(
    layers: Layers,
    name: str,
    features: Array,
    wanted: Array,
    loss: Callable[..., Any],
    start: list[float],
    seed: int = 0,
) -> Layers:
    """Return the layers of one rule, which at first gives its `start` for everything."""
    torch.manual_seed(seed)
    inputs, targets, ends = (
        torch.from_numpy(x).float() for x in (features, wanted, layers["range"])
    )
    first = 0.15 * torch.randn(inputs.shape[1] + 1, _HIDDEN)
    last = torch.cat([torch.tensor([start]), 0.02 * torch.randn(_HIDDEN, len(start))])
    own = {f"{name}_first": first.requires_grad_(), f"{name}_last": last.requires_grad_()}
    optimiser = torch.optim.AdamW(own.values(), weight_decay=0.03)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.02, _STEPS)
    for _ in range(_STEPS):
        chosen = torch.randint(len(inputs), (512,))
        shaken = inputs[chosen] + 0.01 * (ends[1] - ends[0]) * torch.randn(512, inputs.shape[1])
        optimiser.zero_grad()
        loss(
            photons.network(own | {"range": ends}, name, shaken), targets[chosen]
        ).mean().backward()
        optimiser.step()
        schedule.step()
    return {key: x.detach().numpy() for key, x in own.items()}


def _averaged(layers: Layers, name: str, *lesson: Any) -> Layers:
    """Return the mean of several networks, which is one with all their hidden units."""
    firsts, lasts = zip(
        *(_trained(layers, name, *lesson, k).values() for k in range(_NETWORKS)), strict=True
    )
    last = np.vstack([sum(x[0] for x in lasts), *(x[1:] for x in lasts)]) / _NETWORKS
    return {f"{name}_first": np.hstack(firsts), f"{name}_last": last}


def _verdicts(layers: Layers, features: Array, is_fine: Array, low_na: Array) -> Layers:
    """Return the rule on the PSF. Its limits are set on examples that it was not trained on.

    A PSF that is too narrow counts on fine structures alone: a dense body may just be smooth.
    """
    wanted, taught = np.zeros((len(features), 3, 2)), np.arange(len(features)) % 5 > 0
    wanted[:, 1, 0], wanted[:, 2, 1] = 1, is_fine
    lesson = (
        np.concatenate([*features[taught], low_na]),
        np.concatenate([*wanted[taught], [[1, 0]] * len(low_na)]),
    )
    own = _averaged(layers, "psf", *lesson, functional.binary_cross_entropy_with_logits, [0.0, 0.0])
    right = photons.network(layers | own, "psf", features[~taught, 0])
    own["psf_last"][0] -= [np.quantile(right[:, k], 1 - x) for k, x in enumerate(_FALSE_ALARMS)]
    return own


def _each(function: Callable[[int], Any], count: int, kept: Path | None) -> list[Any]:
    if kept and kept.exists():
        return pickle.loads(kept.read_bytes())
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        found = pool.map(function, range(count), 20)
    if kept:
        kept.write_bytes(pickle.dumps(found))
    return found


def main() -> None:
    """Run it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the examples, to reuse them")
    parser.add_argument("--output", type=Path, default=Path(photons.__file__).parent / photons.FILE)
    chosen = parser.parse_args()
    torch.set_num_threads(1)
    looks = _each(_looks, _SEEN, chosen.keep and chosen.keep / "looks.pk")
    features, haze, is_fine, gains = (np.array(x) for x in zip(*looks, strict=True))
    taught, right = np.arange(_SEEN) % 7 > 0, features[:, 0]
    layers = {"range": np.quantile(features, (0.002, 0.998), axis=(0, 1)).astype("f4")}
    layers |= _trained(layers, "haze", right[taught], haze[taught, None], _haze_loss, [1.0])
    low_na = _each(_look_with_low_na, _SEEN // 70 * 18, chosen.keep and chosen.keep / "na.pk")
    layers |= _verdicts(layers, features[taught], is_fine[taught], np.array(low_na))
    curves = np.array(
        _each(partial(_errors, layers), _SOLVED, chosen.keep and chosen.keep / "errors.pk")
    )
    solved, used = right[:_SOLVED], taught[:_SOLVED]
    layers |= _averaged(layers, "weight", solved[used], curves[used], _weight_loss, [_FIRST])
    np.savez_compressed(chosen.output, **layers)

    logs = photons.network(layers, "weight", solved[~used])
    lost = _lost(torch.from_numpy(logs), torch.from_numpy(curves[~used])).numpy()
    warned = (photons.network(layers, "psf", features[~taught]) > 0).any(axis=2).mean(axis=0)
    sys.stdout.write(
        f"Gain found, if 1 is right: from 5% to 95% {np.quantile(gains, (0.05, 0.95)).round(2)}\n"
        f"dB lost: mean {lost.mean():.2f}, median {np.median(lost):.2f}, worst {lost.max():.2f}\n"
        "Warned, if the PSF is right {:.2f}, too wide {:.2f}, too narrow {:.2f}\n".format(*warned)
    )


if __name__ == "__main__":
    main()
