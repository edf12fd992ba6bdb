"""The centre of a plane's rings. The constants here are set by hand."""

import numpy as np
from scipy import fft, ndimage, optimize, special

from napari_tv.core.arrays import boxes
from napari_tv.core.arrays.types import Array
from napari_tv.core.patterns.rings import Rings
from napari_tv.core.patterns.steps import local_scale
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection.patches import block_means

_SEARCHED, _TRIED = 768, 384  # the sides of the middle that is searched, and pixel by pixel
_SMALLEST, _RADIUS_STEP, _LEVELS = 20, 1.5, 8192  # of the circles there; of their spectra's table
_SYMMETRIC = 5.5  # standard deviations, from which a plane counts as symmetric about a point
_COARSE = 1.2  # pixels; the blur under which broad rings show best
_BROAD = 1.8  # and that under which their direction does
_ROUGH, _NEAR = 3.0, 0.4  # pixels by which a centre may be off
_BLOCK = 16  # pixels over which the rings' direction is measured
_ALIGNED, _LEAST_ALIGNED = 0.05, 0.3  # radians off the way to the centre; the share within that
_WORTH_REFINING = 0.55  # clarity
_PIXELS = 2**17  # that are used to refine a centre


def clearest_rings(plane: Array) -> tuple[Rings, float]:
    """Return the rings that a plane shows most clearly, and their `Pattern.clarity`.

    Their centre may be the plane's middle, a point of symmetry, or where its directions meet. If
    none of those shows rings, every pixel near the middle is tried.
    """
    part, corner = _middle_of(plane, _SEARCHED)
    fine, coarse, broad = (_detail(part, blur) for blur in (0, _COARSE, _BROAD))
    guesses = [*_point_of_symmetry(fine), *_point_of_symmetry(coarse)]
    for rough in _meeting_point(broad):
        guesses.append(_refined(coarse, _refined(broad, rough, 2 * _ROUGH), _ROUGH / 2))
    middle = (np.array(plane.shape) - 1) / 2
    centres = dict.fromkeys(
        map(_rounded, [middle, np.ceil(middle), *(corner + x for x in guesses)])
    )
    # Half circles show no symmetry, but a slice is mostly reconstructed around its axis.
    halves = [Rings(_rounded(np.ceil(middle)), halved_along) for halved_along in (0, 1)]
    best, clarity = _clearest(plane, [*map(Rings, centres), *halves])
    if clarity < _WORTH_REFINING:
        tried = (corner + _refined(coarse, x, 1) for x in _roundest_points(coarse))
        best, clarity = _clearest(plane, [best, *(Rings(_rounded(x)) for x in tried)])
    if clarity < _WORTH_REFINING or best.halved_along is not None:
        return best, clarity
    exact = _rounded(corner + _refined(fine, best.centre - corner, _NEAR))
    return _clearest(plane, [Rings(exact, halved_along) for halved_along in (None, 0, 1)])


def _middle_of(plane: Array, side: int) -> tuple[Array, Array]:
    """Return the middle of a plane, of at most some side, and the pixel at which that begins."""
    box = boxes.middle(plane.shape, side)
    return plane[box], np.array([span.start for span in box])


def _clearest(plane: Array, candidates: list[Rings]) -> tuple[Rings, float]:
    return max(((rings, rings.clarity(plane)) for rings in candidates), key=lambda pair: pair[1])


def _roundest_points(detail: Array) -> list[Array]:
    """Return the pixel whose circles hold the most detail on the whole, and that with the clearest.

    Each circle is summed around every pixel at once, as a convolution.
    """
    part, corner = _middle_of(detail, _TRIED)
    radii = np.arange(_SMALLEST, min(part.shape) // 2, _RADIUS_STEP)
    shape = [fft.next_fast_len(side + min(part.shape) // 2, real=True) for side in part.shape]
    spectrum = fft.rfft2(part, shape)
    cycles = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    levels = np.rint(cycles * _LEVELS).astype(np.intp)
    squares, fourth_powers = np.zeros((2, *part.shape), np.float32)
    for radius in radii:
        checkpoint()
        circle = radius**0.5 * special.j0(2 * np.pi * radius * np.arange(_LEVELS) / _LEVELS)
        sums = fft.irfft2(spectrum * circle.astype(np.float32)[levels], shape)
        power = sums[: part.shape[0], : part.shape[1]] ** 2
        squares += power
        fourth_powers += power**2
    best = {np.unravel_index(scores.argmax(), part.shape) for scores in (squares, fourth_powers)}
    return [corner + np.array(pixel, float) for pixel in sorted(best)]


def refined(plane: Array, centre: Array) -> tuple[float, float]:
    """Return the centre of a plane's rings that lies within a few pixels of a rough one."""
    nearer = _refined(_detail(plane, _COARSE), centre, _ROUGH)
    return _rounded(_refined(_detail(plane, 0), nearer, _NEAR))


def _rounded(centre: Array) -> tuple[float, float]:
    row, column = centre.round(2).tolist()
    return row, column


def _detail(plane: Array, blur: float) -> Array:
    """Return a blurred plane's finest detail over its local size, so that even areas count most."""
    blurred = ndimage.gaussian_filter(plane, blur, truncate=3)
    detail = ndimage.laplace(blurred)
    sizes = local_scale(np.abs(detail), np.isfinite(detail), (7, 7))
    return np.nan_to_num(detail / sizes).clip(-2, 2).astype(np.float32)


def _point_of_symmetry(detail: Array) -> list[Array]:
    """Return the point about which half a turn leaves the detail most alike, if that is clear."""
    shape = [fft.next_fast_len(2 * side - 1, real=True) for side in detail.shape]
    likeness = fft.irfft2(fft.rfft2(detail, shape) ** 2, shape)
    # At index 2·c it sums the products of pixels on opposite sides of c.
    pairs = (
        side - np.abs(np.arange(size) - side + 1)
        for side, size in zip(detail.shape, shape, strict=True)
    )
    likeness /= np.sqrt(np.outer(*(x.clip(64) for x in pairs)), dtype=np.float32)
    best = np.unravel_index(likeness.argmax(), likeness.shape)
    return [np.array(best) / 2] if likeness[best] > _SYMMETRIC * likeness.std() else []


def _meeting_point(detail: Array) -> list[Array]:
    """Return where most blocks' gradients point, if anywhere. It may be outside the plane."""
    down, across = (ndimage.prewitt(detail, axis) for axis in (0, 1))
    doubled = block_means((down + 1j * across) ** 2, [_BLOCK, _BLOCK])
    places = (np.indices(doubled.shape).reshape(2, -1).T + 0.5) * _BLOCK
    if len(places) < 16:
        return []
    angles = np.angle(doubled).ravel() / 2
    along = np.transpose([-np.sin(angles), np.cos(angles)])  # the rings
    weights, point = np.abs(doubled).ravel(), places.mean(axis=0)
    for tolerance in np.geomspace(1, _ALIGNED, 10):
        distances = np.linalg.norm(places - point, axis=1) + _BLOCK
        off = np.sum(along * (places - point), axis=1) / distances
        rows = along * (np.sqrt(weights) / (1 + (off / tolerance) ** 2) / distances)[:, None]
        point = np.linalg.lstsq(rows, np.sum(rows * places, axis=1))[0]
    is_near = np.linalg.norm(point - places.mean(axis=0)) < 2 * max(detail.shape)
    is_clear = weights @ (np.abs(off) < 2 * _ALIGNED) > _LEAST_ALIGNED * weights.sum()
    return [point] if is_near and is_clear else []


def _refined(detail: Array, centre: Array, reach: float) -> Array:
    """Return the centre, near a given one, whose circles hold most of the detail's power."""
    flat = np.arange(0, detail.size, detail.size // _PIXELS | 1)
    rows, columns = np.array(np.unravel_index(flat, detail.shape), np.float32)
    values, per_pixel = detail.ravel()[flat], max(2 / reach, 2)

    def minus_power(point: Array) -> float:
        row, column = point.astype(np.float32)
        knots = per_pixel * np.sqrt((rows - row) ** 2 + (columns - column) ** 2)
        below = knots.astype(np.intp)
        passed_on = np.bincount(below, values * (knots - below))
        sums = np.bincount(below, values) - passed_on + np.roll(passed_on, 1)
        return -float(sums**2 @ (1 / (np.bincount(below) + 8)))

    simplex = centre + reach * np.array([[0, 0], [1, 0], [0, 1]])
    options = {"initial_simplex": simplex, "xatol": reach / 30, "fatol": np.inf, "maxfev": 120}
    return optimize.minimize(minus_power, centre, method="Nelder-Mead", options=options).x
