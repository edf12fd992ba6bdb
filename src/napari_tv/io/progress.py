"""A progress bar with the time left, for a terminal or a notebook."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from napari_tv.core.runtime import forecast, threads


@contextmanager
def progress_bar(
    describe: Callable[[], str] = str, is_finished: Callable[[], bool] = lambda: True
) -> Iterator[None]:
    """Show on standard error which share of the time for the work in a block has passed.

    What `describe` returns stands before the time left. The bar ends full if the block raises
    nothing and the work `is_finished`.
    """
    from tqdm import tqdm

    gauge = forecast.Gauge()
    ended = threading.Event()
    bar = tqdm(total=1, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}")

    def draw(share: float | None, left: str) -> None:
        bar.n = max(bar.n, share or 0)
        bar.set_description_str(f"{describe()} {left}".strip())

    def tick() -> None:
        while not ended.wait(0.5 if sys.stderr.isatty() else 2):
            draw(gauge.share, str(gauge))

    ticking = threads.start(tick)
    has_ended_well = False
    try:
        with gauge.watching():
            yield
        has_ended_well = is_finished()
    finally:
        ended.set()
        ticking.join()
        draw(float(has_ended_well), "")
        bar.close()
