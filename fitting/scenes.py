"""Random scenes without noise. Each has shape (channel, z, y, x), and lies within about 0 to 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array


@dataclass(frozen=True)
class Stage:
    """Where a scene is set: the random numbers, the shape, and the pixels between two planes.

    `scene` takes the place of `any_scene`, if it is given.
    """

    random: np.random.Generator
    channels: int
    shape: tuple[int, int, int]
    depth: float = 1.0
    scene: "Callable[[Stage], Array] | None" = None

    def between(self, low: float, high: float) -> float:
        """Return a number whose logarithm is uniform."""
        return float(low * (high / low) ** self.random.random())

    def chance(self, share: float) -> bool:
        """Return true in some share of the calls."""
        return bool(self.random.random() < share)

    def grid(self) -> list[Array]:
        """Return z, y and x, in pixels from the middle."""
        sides = zip(self.shape, (self.depth, 1, 1), strict=True)
        return list(np.ix_(*((np.arange(n, dtype="f4") - n // 2) * step for n, step in sides)))

    def frequency(self, stretch: float = 1.0, depth: float = np.inf) -> Array:
        """Return the length of each frequency of a real FFT, stretched in a random direction."""
        planes, rows, columns = self.shape
        z, y, x = np.ix_(fft.fftfreq(planes, depth), fft.fftfreq(rows), fft.rfftfreq(columns))
        turn = (
            self.random.uniform(0, np.pi)
            if self.chance(0.5)
            else self.random.integers(2) * np.pi / 2
        )
        along, across = y * np.cos(turn) + x * np.sin(turn), x * np.cos(turn) - y * np.sin(turn)
        return np.sqrt(z**2 + along**2 * stretch + across**2 / stretch).astype("f4")

    def filtered(self, gain: Array, count: int = 1) -> Array:
        """Return some Gaussian fields with a spectrum, and with a standard deviation of 1."""
        white = self.random.standard_normal((count, *self.shape), "f4")
        fields = fft.irfftn(fft.rfftn(white, axes=(1, 2, 3)) * gain, self.shape, (1, 2, 3))
        return (fields / (fields.std() or 1)).astype("f4")

    def field(self, width: float, stretch: float = 1.0) -> Array:
        """Return a smooth field whose features have some width."""
        radius = self.frequency(stretch, self.depth)
        return self.filtered(np.exp(-20 * (width * radius) ** 2) * (radius > 0) + 1e-20)[0]

    def texture(self, slopes: tuple[float, float] = (0.6, 2.5)) -> Array:
        """Return a field with detail at many scales, which may be streaky, ridged or patchy."""
        radius = self.frequency(self.between(1, 12) if self.chance(0.4) else 1, self.depth)
        gain = (radius + self.between(0.005, 0.2)) ** -self.random.uniform(*slopes)
        if self.chance(0.15):  # a weave
            gain *= 1 + 8 * np.exp(-(((radius - self.between(0.05, 0.35)) / 0.015) ** 2))
        values = self.filtered(gain * (radius > 0))[0]
        bends = (np.positive, np.abs, lambda x: np.tanh(3 * x), lambda x: np.exp(0.8 * x))
        values = bends[self.random.integers(4)](values)
        values = values * np.exp(self.random.uniform(0, 0.9) * self.field(self.between(3, 20)))
        return (values - values.mean()) / (values.std() or 1)

    def tint(self, saturation: float) -> Array:
        """Return a factor for each channel."""
        return np.exp(saturation * self.random.normal(size=(self.channels, 1, 1, 1))).astype("f4")

    def blurred(self, scene: Array, width: float, axial: float = 1.0) -> Array:
        """Return a scene under a Gaussian blur."""
        return ndimage.gaussian_filter(
            scene, (0, axial * width / self.depth, width, width), truncate=3
        )


def _shape(stage: Stage, radius: float, *, hard: bool) -> tuple[tuple[slice, ...], Array, Array]:
    """Return the box of a random ellipsoid, block or bar, its cover there, and a ramp across it."""
    random, (z, y, x) = stage.random, stage.grid()
    middle = random.uniform(-0.5, 0.5, 2) * stage.shape[1:]
    low = (middle + np.array(stage.shape[1:]) // 2 - 1.5 * radius - 2).clip(0).astype(int)
    rows, columns = (slice(a, a + int(3 * radius) + 5) for a in low)
    y, x = y[:, rows] - np.float32(middle[0]), x[..., columns] - np.float32(middle[1])
    turn = float(random.uniform(0, np.pi)) if stage.chance(0.8) else 0.0
    thin = max(0.4, radius / stage.between(1, 30 if stage.chance(0.3) else 2))
    u = (y * np.cos(turn, dtype="f4") + x * np.sin(turn, dtype="f4")) / radius
    v = (
        x * np.cos(turn, dtype="f4")
        - y * np.sin(turn, dtype="f4")
        + float(random.normal(0, 0.3)) * z
    ) / thin
    w = (z - float(random.uniform(z.min() - radius / 2, z.max() + radius / 2))) / radius
    distance = (
        np.sqrt(u * u + v * v + w * w)
        if stage.chance(0.6)
        else np.maximum(np.maximum(abs(u), abs(v)), abs(w))
    )
    cover = (0.5 + (1 - distance) * thin).clip(0, 1)
    return (slice(None), slice(None), rows, columns), cover.round() if hard else cover, u


def leaves(stage: Stage, *, plain: bool = False) -> Array:
    """Return shapes of all sizes that hide each other, with shading and texture: a photograph."""
    random, saturation = stage.random, stage.between(0.03, 0.7)
    textures = [np.zeros(stage.shape, "f4")] if plain else [stage.texture() for _ in range(3)]
    grain, spread, hard = (
        stage.between(0.004, 0.25),
        stage.between(0.2, 1.2),
        plain and stage.chance(0.6),
    )
    scene = stage.tint(saturation) * (1 + grain * random.random() ** 2 * textures[0])
    count = int(stage.between(1, 12 if plain else 150))
    radii = stage.between(20, 120) * np.arange(1, count + 1) ** -random.uniform(0.3, 0.7)
    for radius in (radii * random.uniform(0.6, 1.4, count)).clip(1).tolist():
        box, cover, ramp = _shape(stage, radius, hard=hard)
        colour = stage.tint(saturation) * float(np.exp(spread * random.normal()))
        surface = textures[random.integers(len(textures))][box[1:]] * (
            grain * stage.between(0.1, 3)
        )
        shading = 0.0 if plain else float(random.normal(0, 0.15)) * ramp
        scene[box] += cover * (colour * np.exp((shading + surface).clip(-2, 2)) - scene[box])
    if not plain:
        scene *= np.exp(stage.between(0.01, 0.4) * stage.field(stage.between(10, 40)))
    if stage.chance(0.4 if plain else 0.85):
        scene = stage.blurred(scene, stage.between(0.35, 2.5))
    if not plain and stage.chance(0.3):  # a part is out of focus
        scene += (stage.blurred(scene, stage.between(2, 6)) - scene) * (0.5 + stage.field(25)).clip(
            0, 1
        )
    return scene / scene.max()


def landscape(stage: Stage) -> Array:
    """Return a crisp photograph: shapes and sky beside grass, fur or gravel, which is no noise."""
    random, scene = stage.random, abs(leaves(stage)) ** stage.between(0.4, 1)
    for _ in range(random.integers(1, 5)):
        border = stage.field(stage.between(5, 40)) + 0.1 * random.random() * stage.texture()
        cover = ((border - random.uniform(-0.5, 1)) * stage.between(2, 60)).clip(0, 1)
        surface = stage.between(0.03, 0.45) * stage.texture((0.2, 1.6)).clip(-4, 4)
        if stage.chance(0.3):  # sky
            surface = stage.between(0.005, 0.1) * stage.field(40)
        colour = random.uniform(0.05, 0.9) * stage.tint(stage.between(0.03, 0.4))
        scene += cover * (colour * (1 + surface).clip(0) - scene)
    scene = stage.blurred(scene, stage.between(0.2, 0.8))
    return scene / scene.max()


def drawing(stage: Stage) -> Array:
    """Return a few flat shapes, or a checkerboard, as test patterns and phantoms have."""
    if stage.chance(0.85):
        return leaves(stage, plain=True)
    _, y, x = stage.grid()
    board = (y // int(stage.between(6, 64)) + x // int(stage.between(6, 200))) % 2
    scene = stage.tint(0.3) * np.broadcast_to(board + stage.between(0.05, 2), stage.shape)
    return stage.blurred(scene, stage.between(0.1, 3)) / scene.max()


def stain(stage: Stage, among: tuple[int, ...] = (0, 1, 2, 3)) -> Array:
    """Return some of bodies (0), membranes, filaments and spots as (z, y, x), before any blur."""
    random, light = stage.random, np.zeros(stage.shape, "f4")
    kinds = random.permutation(among)[: random.choice([1, 1, 2, 3])]
    if 0 in kinds:  # nuclei and cell bodies
        bodies, radius = np.zeros((1, *stage.shape), "f4"), stage.between(4, 45)
        for _ in range(int(stage.between(1, 2 + 6000 / radius**2))):
            box, cover, _ = _shape(stage, radius * random.uniform(0.7, 1.3), hard=False)
            bodies[box] = np.maximum(bodies[box], cover * stage.between(0.3, 1))
        light += bodies[0] * np.exp(stage.between(0.03, 0.6) * stage.texture().clip(-3, 3))
    if 1 in kinds:  # membranes, and networks of tubes
        width = stage.between(2.5, 20)
        walls = np.exp(-((stage.field(width) * width / stage.between(0.4, 2)) ** 2))
        light += stage.between(0.2, 2) * walls * np.exp(0.6 * stage.field(stage.between(2, 15)))
    points = np.zeros((0, 3))
    if 2 in kinds:  # filaments
        count, length = int(stage.between(2, 150)), int(stage.between(20, 400))
        turns = random.normal(0, stage.between(0.005, 0.1), (count, length)).cumsum(1)
        turns += random.normal(random.uniform(0, 3), stage.between(0.2, 3), (count, 1))
        steps = np.stack([np.sin(3 * turns) * 0.2 / stage.depth, np.sin(turns), np.cos(turns)], -1)
        points = (0.5 * steps.cumsum(1) + random.random((count, 1, 3)) * stage.shape).reshape(-1, 3)
        np.add.at(light, tuple((points % stage.shape).astype(int).T), stage.between(0.2, 2))
    if 3 in kinds:  # spots
        count = int(stage.between(3, 400) * stage.shape[0] ** 0.7)
        places = tuple(random.integers(0, n, count) for n in stage.shape)
        np.add.at(
            light, places, stage.between(2, 40) * np.exp(random.normal(0, random.random(), count))
        )
    if stage.chance(0.4):  # the specimen covers a part of the field
        light *= (2 * stage.field(stage.between(12, 40)) + random.uniform(-1, 1.5)).clip(0, 1)
    return light


def cells(stage: Stage) -> Array:
    """Return fluorescent structures under a microscope's blur, with haze and a background."""
    stains = np.array([stain(stage) for _ in range(min(stage.channels, 2))])
    scene = sum(stage.tint(1.0) * one for one in stains)
    scene = stage.blurred(scene, stage.between(0.5, 3), stage.between(1, 3))
    if stage.chance(0.5):
        scene += stage.between(0.1, 2) * stage.blurred(scene, stage.between(3, 10))
    return scene / (scene.max() or 1) + stage.between(0.001, 0.3 if stage.chance(0.8) else 3)


def clouds(stage: Stage) -> Array:
    """Return a random field, smooth or rough, which may be cut into blobs."""
    values = stage.texture() if stage.chance(0.6) else stage.field(stage.between(2, 20))
    if stage.chance(0.4):
        edge = stage.field(stage.between(2, 15)) - stage.random.uniform(0, 1.5)
        inside = (0.5 + edge * stage.between(1, 1000)).clip(0, 1)
        values = inside * (3 + stage.between(0.001, 1) * values)
    values = stage.blurred((values - values.min())[None], stage.between(0.2, 1.5))
    return stage.tint(0.3) * (values / (values.max() or 1) + stage.between(0.005, 0.5))


def layers(stage: Stage) -> Array:
    """Return wavy strata, as depth scans of tissue show them."""
    random, (_, y, x) = stage.random, stage.grid()
    depth = (
        y + random.normal(0, 0.15) * x + stage.between(0.5, 8) * stage.field(stage.between(10, 40))
    )
    tops = np.sort(random.uniform(-100, 100, int(stage.between(2, 30))))
    profile = np.exp(random.normal(0, 0.7, len(tops) + 1))[
        np.searchsorted(tops, np.arange(-200, 200))
    ]
    profile = ndimage.gaussian_filter1d(profile, stage.between(0.5, 5))
    values = np.interp(depth, np.arange(-200, 200), profile).astype("f4")
    values *= np.exp(
        stage.between(0.01, 0.3) * stage.blurred(stage.texture()[None], 1)[0].clip(-4, 4)
    )
    return stage.tint(0.3) * values / values.max()


def bottle(stage: Stage) -> Array:
    """Return a round phantom in air, which the coils make brighter at its rim or in its middle."""
    random, (z, y, x) = stage.random, stage.grid()
    radius = stage.shape[1] * random.uniform(0.2, 0.48)
    distance = np.sqrt((y - random.normal(0, 3)) ** 2 + (x * random.uniform(0.9, 1.2)) ** 2 + z**2)
    shading = np.exp(
        random.normal(0, 0.5) * stage.chance(0.6) * (distance / radius).clip(0, 1) ** 2
    )
    return ((distance < radius) * shading)[None].astype("f4")


def anatomy(stage: Stage, bone: float = 1.0) -> Array:
    """Return a body in air: a rim of some density, folded tissues of little contrast, vessels."""
    random, (z, y, x) = stage.random, stage.grid()
    size = stage.between(0.35, 1.5) * stage.shape[1]
    middle = random.normal(0, max(0.2 * (size - 0.4 * stage.shape[1]), 1) * 2, 2)
    radius = np.sqrt(
        (y - middle[0]) ** 2 + ((x - middle[1]) * random.uniform(0.8, 1.25)) ** 2 + z**2 / 9
    )
    inward = size - radius + stage.between(0.1, 4) * stage.field(stage.between(4, 20))
    contrast = (
        0 if stage.chance(0.15) else stage.between(0.03, 0.4) / bone**2 / (8 if bone > 1 else 1)
    )
    folds = stage.field(stage.between(2, 12))
    tissue = np.tanh(folds * stage.between(1, 8)) - 2.5 * (folds > random.uniform(0.8, 3))
    tissue += stage.between(0.03, 0.6) * stage.texture() + 3 * (
        stage.field(1.2) > random.uniform(2.3, 5)
    )
    values = 1 + contrast * tissue
    if stage.chance(0.8):
        skin, thick = stage.between(1, 10), stage.between(2, 14)
        density = bone * stage.between(0.2 if bone == 1 else 0.8, 1.8)
        rim = density * np.exp(stage.between(0.02, 0.25) * stage.field(stage.between(1, 5)))
        values = np.where(abs(inward - skin - thick / 2) < thick / 2, rim, values)
    values = (values.clip(0) * (inward + 0.5).clip(0, 1)).astype("f4")
    return stage.blurred(values[None], stage.between(0.3, 1.5)) * np.ones(
        (stage.channels, 1, 1, 1), "f4"
    )


def brain(stage: Stage) -> Array:
    """Return folds of two tissues, with dark fluid between them and bright vessels."""
    random, folds = stage.random, stage.field(stage.between(2, 8))
    white = np.tanh(stage.between(1, 5) * (random.uniform(-0.5, 0.5) - folds))
    values = 1 + stage.between(0.05, 0.3) * white + stage.between(0.005, 0.04) * stage.texture()
    values *= 1 - 0.8 * (3 * (folds - random.uniform(0.7, 2))).clip(0, 1)
    values += stage.between(0.3, 2) * (2 * (stage.field(1.3) - random.uniform(2, 4))).clip(0, 1)
    return stage.blurred(values[None], stage.between(0.2, 0.8))


_SHARES: dict[Callable[[Stage], Array], float] = {
    leaves: 0.36, drawing: 0.12, cells: 0.3, clouds: 0.1, layers: 0.04, anatomy: 0.08
}  # fmt: skip


def any_scene(stage: Stage) -> Array:
    """Return a scene of a random kind."""
    if stage.scene:
        return stage.scene(stage)
    return list(_SHARES)[stage.random.choice(len(_SHARES), p=list(_SHARES.values()))](stage)
