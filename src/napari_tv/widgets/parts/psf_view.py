"""Rows that show a form's PSF before the run. Making one from optics or beads takes a thread."""

from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QObject, QTimer

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.findings import ASSUMED_OPTICS, BEADS, NO_MODEL, Finding
from napari_tv.core.message import Message, joined
from napari_tv.core.psf import measured
from napari_tv.core.selection import blur
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.pipeline.image_step import ImageStep
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts.fields import Note
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.thumbnail import Thumbnail
from napari_tv.widgets.parts.worker import Worker

_TYPING_MS = 200
_ONE_VOXEL = 1.1  # no PSF measures less than 1, however narrow it is
_SAID_ELSEWHERE = BEADS, ASSUMED_OPTICS, NO_MODEL  # by the status, or by another row
_DENOISED = "This image looks denoised. Deconvolve the raw one: that removes the noise too."


class _Diagnosis(NamedTuple):
    """A PSF as it will be used, the sides of its voxels, and sentences on it."""

    psf: Array
    sides: list[float]
    lines: list[str | Finding]
    has_faults: bool


def _diagnose(work: ImageStep, is_denoised: bool) -> _Diagnosis:
    """Make a run's first PSF and describe it: its widths, its faults, and if the image is not raw.

    `is_denoised` says that the image is known to be denoised; otherwise its pixels are asked.
    """
    first, *others = work.psfs()
    psf = measured.clean(first.values, **first.sizes) if first.to_clean else first.values
    sides = [work.roles.sides[axis] for axis in work.roles.space[-psf.ndim :]]
    subject = "The first channel's PSF" if others else "The PSF"
    views = " in XY and XZ" if psf.ndim > 2 else ""
    widths = _widths_in_words(psf, sides, work.image.unit)
    lines: list[str | Finding] = [f"{subject}{views}. Its width at half maximum: {widths}."]
    for finding in first.findings:
        if not any(kind.among([finding]) for kind in _SAID_ELSEWHERE):
            lines.append(finding)
    is_measured = bool(first.sizes) and not BEADS.among(first.findings)  # nor from optics
    faults = measured.problems(first.values, **first.sizes) if is_measured else []
    if faults:
        verdict = "Cleaning mends this" if first.to_clean else "Check the PSF"
        lines.append(f"{verdict}: {'; '.join(faults)}.")
    if is_denoised or _looks_denoised(work, psf):
        lines.insert(0, _DENOISED)
    return _Diagnosis(psf, sides, lines, bool(faults))


def _widths_in_words(psf: Array, sides: list[float], unit: str) -> str:
    """Return a PSF's full widths at half maximum, such as "z at least 0.4, y 0.2, x 0.2 µm"."""
    unit = unit or ("µm" if set(sides) != {1} else "pixels")
    widths = []
    for axis, voxels in enumerate(measured.widths(psf)[-3:], start=-min(psf.ndim, 3)):
        bound = ""
        if voxels < _ONE_VOXEL:
            bound = "at most "
        elif psf.take([0, -1], axis).max() > psf.max() / 2:  # a small image has cut it off
            bound = "at least "
        widths.append(f"{'zyx'[axis]} {bound}{voxels * sides[axis]:.2g}")
    return f"{', '.join(widths)} {unit}"


def _looks_denoised(work: ImageStep, psf: Array) -> bool:
    """Whether a fit of the blur finds a run's image denoised. A lazy image is not read for this."""
    if not isinstance(work.image.data, np.ndarray):
        return False
    frames = work.priors()[0].frames
    kernel = psf.reshape((1,) * (len(frames.shape) - psf.ndim) + psf.shape)
    return blur.fit(frames, kernel, None, None).is_denoised


class PsfView(QObject):
    """A picture of the PSF and words on it, which follow the form a moment after it changes.

    Attributes
    ----------
    looked_at
        The id of the PSF's layer for which "Clean the PSF" has been decided.
    """

    def __init__(self, panel: TaskForm) -> None:
        super().__init__(panel)
        self._panel = panel
        self._last_key = ""  # the settings of the last diagnosis, as text
        self.looked_at: object = None
        self._is_fitted = False
        self.picture = Thumbnail("preview")
        self.words = Note("diagnosis")
        self._worker: Worker | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_TYPING_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        """Whether the picture and the words have yet to catch up with the form."""
        return self._timer.isActive()

    def request(self) -> None:
        """Update the picture and the words, once the user has paused in typing."""
        self._timer.start()

    def stop(self) -> None:
        """Give up the work in hand."""
        self._timer.stop()
        self._cancel()

    def _cancel(self) -> None:
        """Cancel the diagnosis, and forget its settings so that it can be asked for again."""
        if self._worker:
            self._worker.cancelled.set()
        self._worker = None
        self._last_key = ""

    def _poll(self) -> None:
        """Start a diagnosis if the form has changed, and show one that has ended."""
        self._timer.stop()
        try:
            self._start()
        except InputError as error:
            self._cancel()
            self._show(None, "" if self._panel.layer.value is None else error.message)
        if (worker := self._worker) and worker.done.is_set():
            self._worker = None
            self._show(worker.value, worker.failure or joined(worker.value.lines, "\n"))
        elif worker:
            self._timer.start()

    def _start(self) -> None:
        """Diagnose the form's PSF in the background, unless its input and settings are the last."""
        job = self._panel.job(reference=None)
        assert isinstance(job, ImageJob)
        names = ("psf", "beads", "clean_psf", "optics")
        psf_settings = {name: value for name, value in job.asked.items() if name in names}
        self._is_fitted = "optics" in psf_settings
        key = repr((job.origin["source"], job.step.roles, psf_settings))
        if key != self._last_key:
            self._cancel()
            is_denoised = notes_of(self._panel.input()).get("task") == DENOISE.name
            self._last_key = key
            self._worker = Worker(lambda _: _diagnose(job.step, is_denoised))

    def _show(self, diagnosis: _Diagnosis | None, message: str | Message) -> None:
        """Show a PSF and words on it. The first time it has faults, tick "Clean the PSF"."""
        fields = self._panel.fields
        words = self._panel.wording.say(message)
        if diagnosis:
            self.picture.draw(diagnosis.psf, diagnosis.sides)
            if fields["optics"].shown and fields["optics"].value and not self._is_fitted:
                words += "\nEnter the NA and the emission to fit the optics to the beads."
            if diagnosis.has_faults and (psf_id := fields["psf"].value.unique_id) != self.looked_at:
                self.looked_at = psf_id
                fields["clean_psf"].value = True
        self.picture.show(bool(diagnosis))
        self.words.value = words
        self.words.show(bool(words))
