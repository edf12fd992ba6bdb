"""Rows that show a form's PSF before the run. Making one from optics or beads takes a thread."""

from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QObject, QTimer

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.findings import ASSUMED_OPTICS, BEADS
from napari_tv.core.psf import measured
from napari_tv.core.selection import blur
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.pipeline.restoration import Restoration
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts.fields import Note
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.thumbnail import Thumbnail
from napari_tv.widgets.parts.worker import Worker

_TYPING_MS = 200
_SAID = BEADS, ASSUMED_OPTICS  # by the status, and by another row
_DENOISED = "This image looks denoised. Deconvolve the raw one: that removes the noise too."


class _Seen(NamedTuple):
    psf: Array
    sides: list[float]
    lines: list[str]
    has_faults: bool


def _looked_at(work: Restoration, is_denoised: bool) -> _Seen:
    first, *others = work.psfs()
    psf = measured.clean(first.values, **first.sizes) if first.to_clean else first.values
    sides = [work.roles.sides[axis] for axis in work.roles.space[-psf.ndim :]]
    unit = work.image.unit or ("µm" if set(sides) != {1} else "pixels")
    pairs = zip("zyx"[-psf.ndim :], measured.widths(psf, sides)[-3:], strict=True)
    widths = ", ".join(f"{axis} {width:.2g}" for axis, width in pairs)
    which = "The first channel's PSF" if others else "The PSF"
    views = " in XY and XZ" if psf.ndim > 2 else ""
    lines = [f"{which}{views}. Its width at half maximum: {widths} {unit}."]
    lines += [str(x) for x in first.findings if not any(k.among([x]) for k in _SAID)]
    is_measured = bool(first.sizes) and not BEADS.among(first.findings)  # nor from optics
    if faults := measured.problems(first.values, **first.sizes) if is_measured else []:
        verdict = "Cleaning mends this" if first.to_clean else "Check the PSF"
        lines.append(f"{verdict}: {'; '.join(faults)}.")
    if isinstance(work.image.data, np.ndarray) and not is_denoised:
        frames = work.prior().frames
        kernel = psf.reshape((1,) * (len(frames.shape) - psf.ndim) + psf.shape)
        is_denoised = blur.fit(frames, kernel, None, None).is_denoised
    return _Seen(psf, sides, [_DENOISED, *lines] if is_denoised else lines, bool(faults))


class PsfView(QObject):
    """The picture and the words, which follow the form a moment after it changes.

    Attributes
    ----------
    looked_at
        The id of the PSF's layer for which "Clean the PSF" has been decided.
    """

    def __init__(self, panel: TaskForm) -> None:
        super().__init__(panel)
        self._panel, self._asked = panel, ""
        self.looked_at: object = None
        self._is_fitted = False
        self.picture, self.words = Thumbnail("preview"), Note("diagnosis")
        self._worker: Worker | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_TYPING_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        """Whether the rows have yet to follow."""
        return self._timer.isActive()

    def request(self) -> None:
        """Have the rows follow."""
        self._timer.start()

    def stop(self) -> None:
        """Give up the work in hand."""
        self._timer.stop()
        self._cancel()

    def _cancel(self) -> None:
        if self._worker:
            self._worker.cancelled.set()
        self._worker, self._asked = None, ""

    def _poll(self) -> None:
        self._timer.stop()
        try:
            self._start()
        except InputError as error:
            self._cancel()
            self._show(None, "" if self._panel.layer.value is None else str(error))
        if (worker := self._worker) and worker.done.is_set():
            self._worker = None
            self._show(worker.value, worker.failure or "\n".join(worker.value.lines))
        elif worker:
            self._timer.start()

    def _start(self) -> None:
        job, layer = self._panel.job(reference=None), self._panel.input()
        assert isinstance(job, ImageJob)
        about = {k: x for k, x in job.asked.items() if k in ("psf", "beads", "clean_psf", "optics")}
        self._is_fitted = "optics" in about
        if (asked := repr((job.origin["source"], job.work.roles, about))) != self._asked:
            self._cancel()
            is_denoised = notes_of(layer).get("task") == DENOISE.name
            self._asked, self._worker = asked, Worker(lambda _: _looked_at(job.work, is_denoised))

    def _show(self, seen: _Seen | None, words: str) -> None:
        fields = self._panel.fields
        if seen:
            self.picture.draw(seen.psf, seen.sides)
            if fields["optics"].shown and fields["optics"].value and not self._is_fitted:
                words += "\nEnter the NA and the emission to fit the optics to the beads."
            if seen.has_faults and (psf := fields["psf"].value.unique_id) != self.looked_at:
                self.looked_at, fields["clean_psf"].value = psf, True
        self.picture.show(bool(seen))
        self.words.value = words
        self.words.show(bool(words))
