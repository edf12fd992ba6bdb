"""What instruments and files make of a scene.

Each instrument returns an exposure and its truth: what the mean of many exposures would show. So
blur, ringing and sharpening belong to the truth, and are not noise.
"""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft, ndimage, special

from fitting import scenes
from fitting.scenes import Stage
from napari_tv.core.arrays.types import Array

_QUANTILES = (np.arange(12) + 0.5) / 12
_NORMAL = (special.ndtri(_QUANTILES) / special.ndtri(_QUANTILES).std()).tolist()


class Exposure(NamedTuple):
    """Two arrays of (channel, z, y, x)."""

    image: Array
    truth: Array


Instrument = Callable[[Stage], Exposure]


def _level(stage: Stage, scene: Array) -> float:
    """Return a noise level, from invisible to far above the scene's contrast."""
    low, high = (0.02, 1.5) if stage.chance(0.8) else (0.002, 8)
    return max(float(scene.std()), 0.02) * stage.between(low, high)


def _unevenly(stage: Stage, scene: Array) -> Array:
    """Return a factor on the noise: none, or one that follows the brightness or the place."""
    factor = np.ones_like(scene)
    if stage.chance(0.5):
        factor = (
            scene.clip(0) / (scene.mean() or 1) + stage.between(0.01, 2)
        ) ** stage.random.uniform(-0.3, 0.7)
    if stage.chance(0.2):
        factor = factor * np.exp(stage.random.uniform(0, 0.4) * stage.field(30))
    return factor / np.sqrt(np.mean(factor**2))


def _clipped(stage: Stage, exposure: Exposure, sigma: Array | float) -> Exposure:
    """Cut off the darkest or the brightest values, at times."""
    if stage.chance(0.75):
        return exposure
    low = (
        np.quantile(exposure.truth, stage.random.uniform(0, 0.3)) if stage.chance(0.6) else -np.inf
    )
    high = (
        np.quantile(exposure.truth, stage.random.uniform(0.9, 1)) if stage.chance(0.6) else np.inf
    )
    if not high > low:
        return exposure
    truth = np.mean([(exposure.truth + k * sigma).clip(low, high) for k in _NORMAL], axis=0)
    return Exposure(exposure.image.clip(low, high), truth)


def sensor(stage: Stage) -> Exposure:
    """Return raw frames: photon noise, read noise, or both."""
    random, scene = stage.random, scenes.any_scene(stage)
    level = _level(stage, scene)
    if stage.chance(0.35):
        level = level * (stage.tint(0.3) if stage.chance(0.3) else 1)
        return _clipped(
            stage, Exposure(scene + level * random.normal(size=scene.shape), scene), level
        )
    scene = scene.clip(0)
    gain = level**2 / (float(scene.mean()) or 1)
    photons = random.poisson(np.minimum(scene / gain, 1e9))
    read = level * stage.between(0.02, 1.5) if stage.chance(0.75) else 0.0
    excess = (
        np.sqrt(photons) * random.uniform(0, 0.7) if stage.chance(0.25) else 0.0
    )  # a multiplier
    noise = np.hypot(read, gain * excess) * random.normal(size=scene.shape)
    exposure = Exposure(gain * photons + noise, scene)
    return _clipped(stage, exposure, np.sqrt(gain * scene + read**2))


def smeared(stage: Stage) -> Exposure:
    """Return raw frames after a slow amplifier, crosstalk, or a filter that smooths or sharpens."""
    exposure, width = sensor(stage), stage.between(0.35, 1.3)
    widths = [(0, width), (width, 0), (width, width), (width, width)][stage.random.integers(4)]
    axial = width if stage.chance(0.3) else 0
    share = 1.0 if stage.chance(0.6) else stage.random.uniform(-0.7, 1)
    return Exposure(
        *(x + share * (ndimage.gaussian_filter(x, (0, axial, *widths)) - x) for x in exposure)
    )


def enlarged(stage: Stage) -> Exposure:
    """Return raw frames that were resampled: enlarged, doubled, shifted or turned."""
    random, order = stage.random, int(stage.random.choice([0, 0, 1, 1, 3]))
    zoom = float(random.choice([2, 2, 3, 4])) if stage.chance(0.5) else stage.between(1, 3.5)
    turn = random.uniform(0, 0.2) if order and stage.chance(0.3) else 0.0
    planes, rows, columns = stage.shape
    small = replace(
        stage,
        shape=(planes, int(rows / zoom * (1 + turn)) + 2, int(columns / zoom * (1 + turn)) + 2),
    )
    matrix = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) / zoom
    offset = random.random(2) + np.array([0, turn * rows / zoom])

    def resampled(x: Array) -> Array:
        each = [
            ndimage.affine_transform(
                plane, matrix, offset, (rows, columns), order=order, mode="mirror"
            )
            for plane in x.reshape(-1, *x.shape[2:])
        ]
        return np.reshape(each, (len(x), *stage.shape))

    return Exposure(*map(resampled, sensor(small)))


def _noise_gain(stage: Stage, *, ramp: bool) -> Array:
    """Return the spectrum of noise behind a low-pass filter, and with a `ramp` a high-pass one."""
    radius = stage.frequency(stage.between(1, 4) if stage.chance(0.3) else 1)
    gain = np.exp(
        -((radius / stage.between(0.1 if ramp else 0.07, 0.5)) ** stage.random.choice([2, 2, 4]))
    )
    gain = gain * (radius + 0.01) ** 0.5 if ramp else gain
    gain = gain / gain.max() + (stage.between(0.005, 0.4) if stage.chance(0.3) else 0)
    axial = stage.between(0.3, 1.5) if stage.chance(0.5) else 0
    return gain * np.exp(-20 * (axial * fft.fftfreq(stage.shape[0])[:, None, None]) ** 2)


def filtered(stage: Stage) -> Exposure:
    """Return any scene with added noise of any spectrum."""
    scene = scenes.any_scene(stage)
    noise = stage.filtered(_noise_gain(stage, ramp=stage.chance(0.25)), stage.channels)
    noise += stage.random.uniform(-1, 2) * noise.mean(axis=0) if stage.channels > 1 else 0
    sigma = _level(stage, scene) * 0.6 * _unevenly(stage, scene)
    return _clipped(stage, Exposure(scene + sigma * noise, scene), sigma)


def mixed(stage: Stage) -> Exposure:
    """Return noise that is mostly fine, with a weaker part in blotches or along the lines."""
    image, truth = speckled(stage, widest=0.6) if stage.chance(0.45) else sensor(stage)
    weaker = stage.filtered(_noise_gain(stage, ramp=False), stage.channels)
    if stage.chance(0.3):
        widths = np.roll([stage.between(1, 30), 0], stage.random.integers(2))
        weaker = ndimage.gaussian_filter(stage.random.normal(size=image.shape), (0, 0, *widths))
    size = stage.between(0.12, 0.7) * np.std(image - truth) * _unevenly(stage, truth - truth.min())
    return Exposure(image + size * weaker / weaker.std(), truth)


def spotted(stage: Stage) -> Exposure:
    """Return faint, round spots on an even background, in photons: what people count."""
    random, light = stage.random, np.zeros((1, *stage.shape))
    count = 2 + int(stage.between(2e-4, 8e-3) * light[0, 0].size * stage.shape[0] ** 0.5)
    places = tuple(random.integers(0, n, count) for n in stage.shape)
    np.add.at(light[0], places, np.exp(random.normal(0, random.uniform(0, 0.4), count)))
    light = stage.blurred(light, stage.between(1, 2.5), stage.between(1, 3))
    dark, read = stage.between(2, 200), stage.between(0.1, 2) * stage.chance(0.5)
    peaks = stage.between(1.2, 8) * np.hypot(dark**0.5, read) * light / np.median(light[0][places])
    truth = (peaks + dark * np.exp(random.uniform(0, 0.2) ** 2 * stage.field(30))) * stage.tint(0.3)
    return Exposure(random.poisson(truth) + read * random.normal(size=truth.shape), truth)


def shaken(stage: Stage) -> Exposure:
    """Return what people deblur: a scene under motion or defocus, with little noise or none."""
    random, scene = stage.random, scenes.any_scene(stage)
    if stage.chance(0.5):
        turn = random.uniform(0, np.pi) if stage.chance(0.6) else random.integers(4) * np.pi / 4
        path = np.outer([np.sin(turn), np.cos(turn)], np.linspace(0, stage.between(3, 20), 30))
        scene = np.mean([np.roll(scene, at, (2, 3)) for at in path.round().astype(int).T], axis=0)
    else:
        scene = stage.blurred(scene, stage.between(1, 4))
    scene = (scene - scene.min()) / (np.ptp(scene) or 1) * stage.between(80, 255)
    image = scene + stage.between(0.1, 6) * stage.chance(0.8) * random.normal(size=scene.shape)
    if stage.channels != 2 and stage.chance(0.4):
        return Exposure(_jpeg(image, int(random.integers(50, 99)), random), scene)
    return Exposure(image.round() if stage.chance(0.6) else image, scene)


def tomograph(stage: Stage) -> Exposure:
    """Return a CT slice: faint grain under high edges, and other noise in the air."""
    scene = scenes.anatomy(stage, bone=stage.between(1.3, 2.2))
    if stage.chance(0.2):  # a phantom: water, with a few inserts
        inserts = stage.between(0.002, 0.1) * scenes.drawing(stage)
        body = (stage.field(stage.between(15, 50)) * 100 + stage.random.uniform(-50, 80)).clip(0, 1)
        scene = stage.blurred(body * (1 + inserts), stage.between(0.4, 2))
    inside, outside = (stage.filtered(_noise_gain(stage, ramp=stage.chance(0.7))) for _ in range(2))
    outside = stage.between(0.1, 1) * (inside if stage.chance(0.5) else outside)
    body = stage.blurred(scene, 1).clip(0, 1)
    noise = body * inside + (1 - body) * outside
    noise *= np.exp(stage.random.uniform(0, 0.25) * stage.field(25))
    image = scene + stage.between(0.002, 0.05) * noise
    return Exposure(image.round(3) if stage.chance(0.8) else image, scene)


def in_the_window(truth: Array) -> Array:
    """Return how much each pixel of a CT slice counts. It is read in a window on soft tissue."""
    return np.where(ndimage.minimum_filter(abs(truth - 1) < 0.12, 7, axes=(2, 3)), 1, 0.02)


def _k_space(stage: Stage, *, detailed: bool) -> Array:
    """Return the spectrum of an object with finer detail than the pixels, so that it rings."""
    planes, rows, columns = stage.shape
    finer = 2 if stage.chance(0.5) or detailed else 1
    fine = replace(stage, shape=(planes, finer * rows, finer * columns), depth=finer * stage.depth)
    kind = stage.random.choice([0, 1, 3, 3] if detailed else [0] * 6 + [1] * 3 + [2])
    scene = (scenes.anatomy, scenes.drawing, scenes.any_scene, scenes.bottle)[kind](fine)
    scene = scene - scene.min() * stage.chance(0.7)
    scene = scene * np.exp(stage.random.uniform(0, 0.4) * fine.field(stage.between(15, 50) * finer))
    if detailed and stage.chance(0.6):  # grain and bubbles that belong to the object
        bubbles = stage.between(0.01, 0.5) * (fine.field(0.8) > stage.random.uniform(2.5, 4))
        scene = scene * (1 + stage.between(0.004, 0.08) * fine.texture((0, 1.2)) - bubbles)
    if stage.chance(0.5 if detailed else 0.2):  # a ghost
        scene = scene + stage.between(0.005, 0.05) * np.roll(scene, finer * rows // 2, 2)
    kept = fft.fftfreq(rows, 1 / rows).round().astype(int)
    return fft.rfftn(scene, axes=(1, 2, 3))[:, :, kept, : columns // 2 + 1] / finer**2


def scanner(stage: Stage, *, quiet: bool = False) -> Exposure:
    """Return an MR image, which may ring, be interpolated and have several coils."""
    random = stage.random
    z, y, x = np.ix_(*map(fft.fftfreq, stage.shape[:2]), fft.rfftfreq(stage.shape[2]))
    edges = [0.5 if stage.chance(0.4) else random.uniform(0.1, 0.5)] * 2
    edges[1] = edges[1] if stage.chance(0.6) else random.uniform(0.2, 0.5)
    window = (abs(y) <= edges[0]) & (abs(x) <= edges[1])
    window = window & (abs(z) <= random.choice([0.5, 0.5, 0.3]))
    taper = random.choice([0, 0, 0, 0.5, 2])
    window = window * np.exp(-taper * np.hypot(y / edges[0], x / edges[1]) ** 4)
    signal = fft.irfftn(_k_space(stage, detailed=quiet) * window, stage.shape, (1, 2, 3))
    sigma = (float(signal.max()) or 1) * stage.between(0.001, 0.01 if quiet else 0.15)
    sigma = sigma * np.exp(random.uniform(0, 0.3) * stage.field(30))
    parts = int(random.choice([1, 1, 1, 2, 2, 8, 32, 32] if quiet else [1, 1, 2, 2, 2, 2, 8, 32]))
    noise = sigma * stage.filtered(window if stage.chance(0.65) else np.ones_like(window), parts)
    if parts == 1:
        signal = abs(signal) if stage.chance(0.3) else signal
        return Exposure(signal + noise, signal)
    image = np.sqrt((signal + noise[0]) ** 2 + np.sum(noise[1:] ** 2, axis=0))
    floor = 2 * np.exp(2 * (special.gammaln((parts + 1) / 2) - special.gammaln(parts / 2)))
    bias = parts - 1 + (floor - parts + 1) * np.exp(-((signal / sigma) ** 2) / (1.6 * parts))
    truth = np.sqrt(signal**2 + bias * sigma**2)
    kept = stage.blurred(signal, 1) > 0.05 * signal.max() if stage.chance(0.25) else True  # a mask
    return Exposure(image * kept, truth * kept)


def quiet_scanner(stage: Stage) -> Exposure:
    """Return an MR image that is nearly clean, so that most of its fine detail is true."""
    return scanner(stage, quiet=True)


def resliced(stage: Stage) -> Exposure:
    """Return a brain as it is shared: interpolated to thin slices, and cut out of its head."""
    random, (planes, rows, columns) = stage.random, stage.shape
    deeper = replace(stage, shape=(4 * planes - 3, rows, columns))  # so that its folds are round
    tissue = scenes.brain(deeper)[:, :planes]
    widths = [stage.between(0.4, 1.4), *[stage.between(0.2, 0.8)] * 2]
    widths = np.roll(widths, random.integers(3) * stage.chance(0.4))
    noise = ndimage.gaussian_filter(random.normal(size=tissue.shape), (0, *widths), mode="wrap")
    truth = ndimage.gaussian_filter(tissue, (0, *widths))
    image = truth + stage.between(0.01, 0.15) * _unevenly(stage, truth) * noise / noise.std()
    kept = stage.field(stage.between(6, 25)) > random.uniform(-2.5, 0) if stage.chance(0.8) else 1
    return Exposure(image * kept, truth * kept)


def speckled(stage: Stage, widest: float = 1.6) -> Exposure:
    """Return an ultrasound, OCT or radar picture: fully or partly developed speckle, compressed."""
    random = stage.random
    scene = (scenes.layers if stage.chance(0.4) else scenes.any_scene)(stage).clip(
        0
    ) + stage.between(0.002, 0.2)
    widths = [stage.between(0.25, widest)] * 2
    widths[random.integers(2)] *= stage.between(1, 3.5)
    fields = random.standard_normal(
        (2 * int(random.choice([1, 1, 1, 2, 4, 8])), *stage.shape), "f4"
    )
    power = np.mean(ndimage.gaussian_filter(fields, (0, 0, *widths)) ** 2, axis=0)
    speckle = power ** random.choice([0.5, 0.5, 1])
    speckle /= speckle.mean()
    if stage.chance(0.4):
        return Exposure(scene * speckle, scene)
    floor, exponent = (
        np.quantile(scene, 0.1) * stage.between(0.02, 0.8),
        random.choice([0.01, 0.25, 0.5]),
    )

    def shown(values: Array) -> Array:
        return (np.maximum(values, floor) ** exponent - 1) / exponent

    typical = np.sort(speckle, axis=None)[: speckle.size // 12 * 12].reshape(12, -1).mean(axis=1)
    return Exposure(shown(scene * speckle), np.mean([shown(scene * k) for k in typical], axis=0))


def sonograph(stage: Stage) -> Exposure:
    """Return an ultrasound screen: speckle in streaks, under lettering and marks of flow."""
    image, truth = speckled(stage)
    _, y, x = stage.grid()
    flow = stage.field(stage.between(1, 3)) * stage.field(15).clip(0) > stage.between(1, 4)
    marks = flow | (y == stage.random.integers(-60, 60)) | (x == stage.random.integers(-60, 60))
    white = image.max() + stage.between(0.01, 1) * np.ptp(image)
    return Exposure(np.where(marks, white, image), np.where(marks, white, truth))


def beside_the_marks(truth: Array) -> Array:
    """Return how much each pixel of an ultrasound screen counts. Lettering need not stay exact."""
    return np.where(ndimage.maximum_filter(truth == truth.max(), 3, axes=(2, 3)), 0.02, 1)


def camera(stage: Stage, *, soft: bool = False) -> Exposure:
    """Return a photograph through a colour mosaic, a tone curve, noise reduction and sharpening."""
    random, colour = stage.random, replace(stage, channels=3)
    scene = (scenes.leaves if stage.chance(0.9) else scenes.any_scene)(colour).clip(0)
    light = colour.blurred(
        scene, stage.between(*(1, 5) if soft else (0.5, 1.5))
    ) ** 2.2 * stage.between(0.05, 1.3)
    balance = np.array([random.uniform(1.3, 2.6), 1, random.uniform(1.2, 2.4)], "f4").reshape(
        3, 1, 1, 1
    )
    gain = stage.between(2e-5, 6e-3)
    sigma = np.sqrt(gain * light * balance + (gain * stage.between(0.5, 5) * balance) ** 2)
    _, y, x = stage.grid()
    sites = np.array([(y % 2 + x % 2 == k) for k in range(3)])
    luma_width, chroma_width = stage.between(0.6, 2.5), stage.between(0.5, 6)
    strength, kept = stage.between(0.2, 4) * gain**0.5, stage.between(0.08, 1)
    sharpening, radius, saturation = (
        stage.between(0.05, 1.5),
        stage.between(0.7, 1.8),
        random.uniform(1, 1.9),
    )

    def spread(values: Array, where: Array) -> Array:
        total, count = (
            ndimage.gaussian_filter(v.astype("f4"), (0, 0.6, 0.6), truncate=2)
            for v in (values * where, where)
        )
        return np.where(where, values, total / count)

    def developed(raw: Array) -> Array:
        green = spread(raw[1], sites[1])
        rgb = np.array(
            [
                green + spread(raw[0] - green, sites[0]),
                green,
                green + spread(raw[2] - green, sites[2]),
            ]
        )
        rgb = 1.055 * ((green + saturation * (rgb - green)).clip(0) + 0.003) ** (1 / 2.2) - 0.075
        luma = rgb.mean(axis=0, keepdims=True)
        detail = luma - stage.blurred(luma, luma_width)
        activity = stage.blurred(detail**2, 1.5)
        smooth = luma - (1 - kept) * detail * strength**2 / (strength**2 + activity)
        smooth += sharpening * (smooth - stage.blurred(smooth, radius))
        return 255 * (smooth + stage.blurred(rgb - luma, chroma_width)).clip(0, 1)

    image, truth = (
        developed(light + sigma * random.standard_normal(light.shape, "f4")),
        developed(light),
    )
    image = (
        _jpeg(image, int(random.integers(70, 100)), random) if stage.chance(0.7) else image.round()
    )
    if stage.channels == 3:
        return Exposure(image, truth)
    image, truth = (v.mean(axis=0, keepdims=True) for v in (image, truth))
    return Exposure(image.round() if stage.chance(0.5) else image, truth)


def soft_camera(stage: Stage) -> Exposure:
    """Return a part of a large photograph, whose pixels are finer than its lens."""
    return camera(stage, soft=True)


def outdoors(stage: Stage) -> Exposure:
    """Return a `scenes.landscape` from one of the instruments that take any scene."""
    instrument = [sensor, sensor, sensor, filtered, filtered, smeared, enlarged][
        stage.random.integers(7)
    ]
    return instrument(replace(stage, scene=scenes.landscape))


def rough(stage: Stage) -> Exposure:
    """Return white noise on a scene with no even area at all, such as rock, bark or foliage."""
    scene = (scenes.landscape if stage.chance(0.5) else scenes.leaves)(stage) + stage.between(
        0.05, 1
    )
    surface = stage.between(0.03, 0.3) * stage.texture((0.4, 1.5)).clip(-4, 4)
    scene = scene * np.exp(stage.blurred(surface[None], stage.between(0.2, 0.6)))
    sigma = stage.between(0.12, 1.5) * np.diff(scene).std()
    sigma = sigma * np.sqrt(scene / scene.mean()) if stage.chance(0.3) else sigma
    return Exposure(scene + sigma * stage.random.normal(size=scene.shape), scene)


def grainy(stage: Stage) -> Exposure:
    """Return white noise and fine grain on a photograph. Unlike `rough`, it is even in the dark."""
    random, scene = stage.random, (scenes.landscape if stage.chance(0.6) else scenes.leaves)(stage)
    grain = stage.blurred(random.normal(size=scene.shape), stage.between(0.5, 1.1))
    share = random.random()
    noise = share**0.5 * grain / grain.std() + (1 - share) ** 0.5 * random.normal(size=scene.shape)
    return Exposure(scene + stage.between(0.06, 0.6) * scene.std() * noise, scene)


def flawless(stage: Stage) -> Exposure:
    """Return a scene without any noise, such as a drawing or the result of a computation."""
    scene = (scenes.drawing if stage.chance(0.6) else scenes.any_scene)(stage)
    return Exposure(scene, scene)


def _jpeg(image: Array, quality: int, random: np.random.Generator) -> Array:
    """Return values from 0 to 255 after compression, on blocks that start anywhere."""
    top, left = random.integers(0, 16, 2)
    planes = np.pad(image.round().clip(0, 255), [(0, 0), (0, 0), (top, 0), (left, 0)], "reflect")
    subsampling, found = int(random.choice([0, 2, 2])), []
    for plane in planes.astype("u1").transpose(1, 2, 3, 0):
        Image.fromarray(plane.squeeze()).save(
            file := io.BytesIO(), "JPEG", quality=quality, subsampling=subsampling
        )
        found.append(np.reshape(Image.open(file), plane.shape)[top:, left:])
    return np.array(found, "f4").transpose(3, 0, 1, 2)


def stored(stage: Stage, exposure: Exposure) -> Exposure:
    """Return an exposure as a file may hold it: in few levels, compressed, padded or inverted."""
    random, (image, truth) = stage.random, exposure
    if stage.chance(0.45) and (span := np.ptp(image)):
        levels, low = stage.between(40, 255) / span, image.min()
        compress = stage.channels in (1, 3) and stage.chance(0.35)
        levels *= 1 if compress or stage.chance(0.6) else stage.between(0.3, 16)
        image, truth = (image - low) * levels, (truth - low) * levels
        image = _jpeg(image, int(random.integers(40, 99)), random) if compress else image.round()
    if stage.chance(0.12):  # padding, and the lines of an overlay
        _, y, x = stage.grid()
        turn = random.uniform(0, 7)
        blank = y * np.sin(turn) + x * np.cos(turn) > random.uniform(0, 0.5) * stage.shape[1]
        lines = (abs(y - random.normal(0, 30)) < 1) & stage.chance(0.4)
        dark, bright = image.min() - np.ptp(image) * random.choice([0, 0, 0.3]), image.max()
        image, truth = (np.where(lines, bright, np.where(blank, dark, v)) for v in (image, truth))
    sign = -1 if stage.chance(0.1) else 1
    return Exposure(sign * image, sign * truth)


INSTRUMENTS: dict[Instrument, int] = {  # with their shares
    sensor: 12, camera: 9, scanner: 7, smeared: 5, filtered: 5, enlarged: 4, speckled: 4, mixed: 4,
    tomograph: 4, shaken: 3, spotted: 2, flawless: 1, outdoors: 10, quiet_scanner: 4,
    soft_camera: 2, rough: 5, resliced: 3, sonograph: 2, grainy: 5,
}  # fmt: skip
