"""Timing, inputs and pages, shared by all benchmarks."""

import importlib
import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from matplotlib.figure import Figure
from scipy import optimize

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import cores

# Prints a process's peak resident size in MB. getrusage would count its parent's too.
PEAK = "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1.024e-3)"

Curves = dict[str, Sequence[tuple[float, float]]]


class MissingError(Exception):
    """A peer or a data file is not here. The page names it, and shows no figure."""


@dataclass
class Page:
    """A page of the docs, written section by section."""

    path: Path
    data: Path | None
    quick: bool = False
    lines: list[str] = field(default_factory=list)

    def text(self, text: str) -> None:
        """Add a paragraph."""
        print(text, end="\n\n", flush=True)
        self.lines += [text, ""]

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table; numbers get three digits."""
        cells = [header, ["---"] * len(header), *([_cell(x) for x in row] for row in rows)]
        self.text("\n".join(f"| {' | '.join(row)} |" for row in cells))

    def plot(self, name: str, panels: dict[str, Curves], x: str, y: str, log: str = "xy") -> None:
        """Add a row of plots."""
        figure = Figure(figsize=(max(5.5, 4.2 * len(panels)), 3.2), layout="constrained")
        for k, (title, curves) in enumerate(panels.items()):
            axes = figure.add_subplot(1, len(panels), k + 1, title=title, xlabel=x, ylabel=y)
            for label, points in curves.items():
                axes.plot(*zip(*points, strict=True), ".-", label=label)
            axes.set(**{f"{axis}scale": "log" for axis in log})
            axes.legend(fontsize="small")
        self._add(figure, f"{name}.png")

    def pictures(
        self, name: str, images: dict[str, Array], columns: int = 4, top: float = 255
    ) -> None:
        """Add images side by side, from black at 0 to white at `top`."""
        rows, shape = -(-len(images) // columns), next(iter(images.values())).shape
        height = rows * (2.6 * shape[0] / shape[1] + 0.3)
        figure = Figure(figsize=(2.6 * columns, height), layout="constrained")
        for k, (title, image) in enumerate(images.items()):
            axes = figure.add_subplot(rows, columns, k + 1)
            axes.imshow(np.clip(image / top, 0, 1), cmap="gray", vmin=0, vmax=1)
            axes.set_title(title, fontsize=10)
            axes.set_axis_off()
        self._add(figure, f"{name}.jpg", pil_kwargs={"quality": 90})

    def _add(self, figure: Figure, name: str, **options: Any) -> None:
        figure.savefig(self.path.with_name(name), dpi=100, **options)
        self.text(f"![{Path(name).stem.replace('-', ' ')}]({name})")

    def file(self, name: str) -> Path:
        """Return a file of the data folder."""
        if self.data is None or not (self.data / name).exists():
            raise MissingError(f"the data file {name}")
        return self.data / name

    def photo(self, name: str) -> Array:
        """Return a photograph of the data folder, from 0 to 255."""
        return iio.imread(self.file(f"photos/{name}.png")).astype(np.float32)

    def photos(self) -> dict[str, Array]:
        """Return all of them."""
        return {p.stem: self.photo(p.stem) for p in sorted(self.file("photos").glob("*.png"))}


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def peer(name: str) -> Any:
    """Import a peer."""
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as error:
        raise MissingError(f"the peer {name}") from error


def once(function: Callable[[], Any]) -> tuple[float, Any]:
    """Return the time of one call, and its value."""
    began = time.perf_counter()
    value = function()
    return time.perf_counter() - began, value


def timed(function: Callable[[], Any], budget: float = 2.0) -> tuple[float, Any]:
    """Return the best time of as many calls as fit the budget in seconds, and the value."""
    times: list[float] = []
    # A first call may compile, so only a long one is left to stand alone.
    while not times or (len(times) < 40 and sum(times) < (budget if times[1:] else 10 * budget)):
        began = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - began)
    return min(times), value


def in_turn(*functions: Callable[[], Any], rounds: int = 5) -> list[tuple[float, Any]]:
    """Return `timed` of each function. They take turns, so that a busy machine slows all alike."""
    runs = [[timed(function, 0.3) for function in functions] for _ in range(rounds)]
    return [min(own, key=lambda run: run[0]) for own in zip(*runs, strict=True)]


def peak_bytes(function: Callable[[], Any]) -> int:
    """Return the most that Python and numpy hold at once during a call, above what they held."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_new_python(code: str, **environment: str) -> tuple[float, str]:
    """Return the time that a new interpreter takes for `code`, and what it printed."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - began, done.stdout.strip()


def fewest(enough: Callable[[int], bool], first: int = 8, most: int = 20_000) -> int:
    """Return the smallest iteration count that is enough, to within 3%."""
    low, high = 0, first
    while not enough(high):
        if high >= most:
            return high
        low, high = high, min(2 * high, most)
    while high - low > max(1, high // 32):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def tuned(
    score: Callable[[float], float], low: float, high: float, within: float = 0.04
) -> tuple[float, float]:
    """Return the best score between two values of a parameter, and that value."""
    found = optimize.minimize_scalar(
        lambda x: -score(float(np.exp(x))), bounds=np.log([low, high]), options={"xatol": within}
    )
    return float(-found.fun), float(np.exp(found.x))


def noisy(clean: Array, sigma: float, seed: int = 0) -> Array:
    """Return an image with white noise, unclipped, in single precision."""
    noise = np.random.default_rng(seed).standard_normal(clean.shape, dtype=np.float32)
    return clean.astype(np.float32) + np.float32(sigma) * noise


def enlarged(image: Array, shape: tuple[int, ...]) -> Array:
    """Return an image mirrored out to a shape; in a volume it drifts by a pixel a plane."""
    if len(shape) == 3:
        wide = enlarged(image, (shape[1] + shape[0], shape[2]))
        return np.stack([wide[k : k + shape[1]] for k in range(shape[0])])
    more = [(0, max(0, n - have)) for n, have in zip(shape, image.shape, strict=True)]
    return np.pad(image, more, "symmetric")[: shape[0], : shape[1]]


def machine() -> str:
    """Return the hardware and the versions in a line."""
    info = Path("/proc/cpuinfo")
    facts = info.read_text() if info.exists() else ""
    names = [x for x in facts.splitlines() if "model name" in x]
    processor = names[0].split(":")[1].strip() if names else platform.processor()
    if "avx2" in facts:  # our loops gain from wide vectors, and most peers' do not
        processor += " with AVX-512" if "avx512f" in facts else " with AVX2"
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "numba", "scipy", "scikit-image"))
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{cores()} cores of {processor}, {system}, {packages}"
