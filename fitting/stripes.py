"""Fits the network that tells stripes from a scene, and chooses how to remove them."""

import argparse
import io
import multiprocessing
import pickle
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

from fitting import scenes
from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.scene import SceneVariation
from napari_tv.core.operators.stripes import Stripe, Stripes
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers import stencil_of
from napari_tv.core.regularisers.penalties import RidgePenalty
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.selection import stripes
from napari_tv.core.selection.ridges import Directions, angle_between
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.linearised_admm import LinearisedAdmm
from tests import striped

# fmt: off
_PHOTOGRAPHS = ("astronaut", "brick", "camera", "cat", "cell", "clock", "coffee", "coins", "grass",
    "gravel", "hubble_deep_field", "immunohistochemistry", "moon", "page", "retina", "rocket",
    "text")
# fmt: on
_SOLVED, _EXAMPLES = 2400, 12000  # the others only teach what is a stripe
_HIDDEN, _NETWORKS, _STEPS = 96, 3, 5000
_MOST = 4.0  # dB lost; more counts as this


class Lesson(NamedTuple):
    """A ridge's features, whether it is stripes, and the dB that each setting loses, or NaN."""

    features: Array
    is_stripes: bool
    losses: Array


def _built(stage: scenes.Stage) -> Array:
    """Return a scene of straight things: a wall, a grid, or fibres that lie about one way."""
    (_, y, x), random = stage.grid(), stage.random
    turn = random.choice([0, np.pi / 2, random.uniform(0, np.pi)])
    y, x = (y * np.cos(turn) + x * np.sin(turn))[0], (x * np.cos(turn) - y * np.sin(turn))[0]
    if stage.chance(0.5):
        height, joint = stage.between(6, 50), stage.between(1, 4)
        rows, width = y // height, height * random.uniform(1, 4)
        x = x + rows % 2 * width * random.choice([0, 0.5])
        bricks = 0.6 + 0.1 * np.sin(99 * rows + 71 * (x // width)) * random.random()
        return np.where((y % height < joint) | (x % width < joint), random.integers(2), bricks)
    scene, spread = np.zeros(y.shape), stage.between(0.03, 2)
    for _ in range(round(stage.between(5, 60))):
        off = y - random.uniform(y.min(), y.max()) + x * random.normal(0, spread)
        off += x**2 * random.normal(0, 5e-4)
        scene += random.random() * np.exp(-np.minimum((off / stage.between(0.8, 3)) ** 2, 30))
    return scene


def _scene(stage: scenes.Stage) -> Array:
    random, shape = stage.random, stage.shape[1:]
    if stage.chance(0.12):
        return _built(stage)
    if stage.chance(0.45):
        return scenes.any_scene(stage)[0, 0]
    photo = np.atleast_3d(getattr(data, random.choice(_PHOTOGRAPHS))())
    grey = Image.fromarray(photo[..., random.integers(photo.shape[2])].astype(np.float32))
    zoom = max(stage.between(0.5, 1.6), *np.divide(shape, photo.shape[:2]))
    size = np.divide(shape[::-1], zoom)
    corner = random.random(2) * (grey.size - size).clip(0)
    box = (*corner, *np.minimum(corner + size, grey.size))
    scene = np.asarray(grey.resize(shape[::-1], Image.Resampling.BICUBIC, box))
    return scene[:: random.choice([-1, 1])]


def _picture(stage: scenes.Stage) -> Array:
    """Return a scene from 0 to 1, as some camera gives it."""
    scene = _scene(stage).astype(float)
    if stage.chance(0.3):
        scene = ndimage.gaussian_filter(scene, stage.between(0.4, 2))
    scene = (scene - scene.min()) / (np.ptp(scene) or 1)
    light = ndimage.zoom(stage.random.random((5, 5)), np.divide(scene.shape, 5), order=3)
    scene += stage.between(0.03, 0.5) * (light - light.min())  # no real scene is flat
    scene /= scene.max()
    noise = stage.between(0.001, 0.08)
    scene = scene + noise * stage.random.normal(size=scene.shape) * (
        scene + 0.05
    ) ** stage.random.choice([0, 0.5])
    if stage.chance(0.12):
        file = io.BytesIO()
        grey = Image.fromarray((255 * scene.clip(0, 1)).astype(np.uint8))
        grey.save(file, "JPEG", quality=int(stage.random.integers(50, 96)))
        scene = np.asarray(Image.open(file)) / 255
    return scene.T if stage.chance(0.5) else scene


def lessons(seed: int) -> list[Lesson]:
    """Return what one example teaches."""
    random = np.random.default_rng([30, seed])
    side = random.choice([96, 160, 256, 384, 512], p=[0.12, 0.28, 0.35, 0.17, 0.08])
    stage = scenes.Stage(random, 1, (1, side, int(side * random.uniform(0.7, 1))))
    truth = image = _picture(stage)
    angles, is_shadow, length = list[float](), stage.chance(0.25), None
    if seed < _SOLVED or stage.chance(0.45):
        length = None if stage.chance(0.3) else round(stage.between(16, 250))
        width = stage.between(0.4, 2.5) * stage.chance(0.65)
        for _ in range(1 + stage.chance(0.08)):
            angles.append(random.choice([0, 90, *random.uniform(0, 180, 2)]))
            added = striped.stripes(
                truth.shape, angles[-1], length, width, random.integers(2**31), stage.chance(0.5)
            )
            if stage.chance(0.3):  # a few strong ones
                added = added * np.abs(added) ** random.uniform(0.5, 2)
            if stage.chance(0.3):  # in patches
                patches = ndimage.zoom(
                    random.normal(0, 0.7, (4, 4)), np.divide(added.shape, 4), order=1
                )
                added = added * np.exp(patches)
            added *= stage.between(0.006, 0.12) / added.std()
            image = (image + 0.05) * np.exp(2 * added) - 0.05 if is_shadow else image + added
    seen, found, taught = Directions(image[None]), [], False
    for angle in seen.angles():
        off = min((angle_between(angle, x) for x in angles), default=90)
        ridge, is_near = seen.ridge(angle), off < 0.3 + 45 / (length or side)
        losses = np.full(len(stripes.GRID), np.nan)
        if is_near and seed < _SOLVED and not taught and len(angles) == 1:
            own, taught = seen.refined(ridge), True
            if is_shadow:
                logs = [np.log(np.maximum(x + 0.05, 0.01)) for x in (image, truth)]
                found.append(_solved(logs[0], logs[1], own))
            else:
                found.append(_solved(image, truth, own))
        if is_near or off > 8:
            found.append(Lesson(ridge.features, is_near, losses))
    return found


def _solved(image: Array, truth: Array, angle: float) -> Lesson:
    seen, errors = Directions(image[None]), []
    ridge, plane = seen.ridge(angle), image[None].astype(np.float32)
    for width, length, weight in stripes.settings(seen, ridge):
        basis = Stripes(Stripe(angle, length, width), image.shape, np.float32)
        scene = SceneVariation(plane, stencil_of(ROF1, (1.0, 1.0)), float(weight))
        solver = LinearisedAdmm(Problem(basis, scene, RidgePenalty()))
        solve_quietly(solver, 2e-3, 14)
        errors.append(np.var(image - basis.forward(solver.image())[0] - truth))
    return Lesson(ridge.features, True, np.minimum(10 * np.log10(errors / np.min(errors)), _MOST))


def _trained(features: Array, is_stripes: Array, losses: Array, seed: int) -> dict[str, Array]:
    import torch
    from torch.nn import functional

    torch.manual_seed(seed)
    mean, spread = features.mean(axis=0), features.std(axis=0)
    x, labels, wanted = (
        torch.tensor(x).float() for x in ((features - mean) / spread, is_stripes, losses)
    )
    solved = torch.nonzero(wanted[:, 0].isfinite())[:, 0]
    sizes = {
        "first": (x.shape[1], _HIDDEN),
        "second": (_HIDDEN,) * 2,
        "last": (_HIDDEN, 1 + wanted.shape[1]),
    }
    layers = {k: (torch.randn(n + 1, m) / n**0.5).requires_grad_() for k, (n, m) in sizes.items()}
    optimiser = torch.optim.AdamW(layers.values(), weight_decay=0.3)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.004, _STEPS)
    for _ in range(_STEPS):
        some, known = torch.randint(len(x), (256,)), solved[torch.randint(len(solved), (128,))]
        batch = x[torch.cat([some, known])]
        out = stripes.network(layers, batch + 0.1 * torch.randn(batch.shape))
        loss = functional.binary_cross_entropy_with_logits(out[:256, 0], labels[some])
        optimiser.zero_grad()
        (loss + functional.mse_loss(out[256:, 1:], wanted[known])).backward()
        optimiser.step()
        schedule.step()
    found = {name: layer.detach().numpy() for name, layer in layers.items()}
    found["first"][1:] /= spread[:, None]
    found["first"][0] -= mean @ found["first"][1:]
    return found


def main() -> None:
    """Run it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a file for the solved examples, to reuse them")
    kept = parser.parse_args().keep
    if kept and kept.exists():
        each = pickle.loads(kept.read_bytes())
    else:
        with multiprocessing.get_context("spawn").Pool(2) as pool:
            each = [list(map(tuple, x)) for x in pool.map(lessons, range(_EXAMPLES), 20)]
        if kept:
            kept.write_bytes(pickle.dumps(each))
    taught, unseen = (
        [
            np.array(part)
            for part in zip(
                *(x for k, own in enumerate(each) for x in own if (k % 10 > 0) == is_taught),
                strict=True,
            )
        ]
        for is_taught in (True, False)
    )
    trained = [_trained(*taught, seed) for seed in range(_NETWORKS)]
    layers = {name: np.array([x[name] for x in trained], np.float16) for name in trained[0]}
    np.savez_compressed(Path(stripes.__file__).with_name(stripes.FILE), **layers)

    features, is_stripes, losses = unseen
    out, solved = stripes.network(layers, features).mean(axis=0), np.isfinite(losses[:, 0])
    lost = np.take_along_axis(losses, out[:, 1:].argmin(axis=1)[:, None], 1)[solved]
    sys.stdout.write(
        f"Found {np.mean(out[is_stripes, 0] > 0):.1%} of the ridges of stripes, and took "
        f"{np.mean(out[~is_stripes, 0] > 0):.1%} of the others for stripes. The settings lose "
        f"{lost.mean():.2f} dB on average, and over 1 dB in {np.mean(lost > 1):.1%}.\n"
    )


if __name__ == "__main__":
    main()
