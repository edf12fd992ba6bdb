"""Where the user clicks on the canvas."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel

_CLICK = 4  # pixels on screen; a longer drag pans


class Clicks:
    """Calls back at each release of the mouse: with a click's place in the world, or with ()."""

    def __init__(self, viewer: ViewerModel, released: Callable[[tuple[float, ...]], None]) -> None:
        self._callbacks = viewer.mouse_drag_callbacks
        self._released = released
        self._callbacks.append(self._follow)

    def stop(self) -> None:
        """Let go of the viewer."""
        if self._follow in self._callbacks:
            self._callbacks.remove(self._follow)

    def _follow(self, _: ViewerModel, event: Any) -> Iterator[None]:
        """Follow one press of the mouse to its release."""
        pressed = np.array(event.pos)  # on screen
        position = tuple(event.position)  # in the world
        yield
        while event.type == "mouse_move":
            yield
        self._released(position if np.abs(event.pos - pressed).max() < _CLICK else ())
