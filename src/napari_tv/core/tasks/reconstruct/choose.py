"""Choosing the weights of MRI reconstruction, from the noise and the sampling."""

from napari_tv.core import findings
from napari_tv.core.mri import delays
from napari_tv.core.regularisers import wavelets
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.selection import mri
from napari_tv.core.solvers.papers.subdomains import SCHEMES, USUAL_COUNT
from napari_tv.core.tasks.reconstruct.load import LoadedScan
from napari_tv.core.tasks.reconstruct.settings import ReconstructSettings
from napari_tv.core.tasks.settings import Choice, Chooser, given


def choose(data: LoadedScan, settings: ReconstructSettings) -> Choice[ReconstructSettings]:
    """Return the settings with nothing left automatic, and what was found in the scan."""
    scan, as_given = data.scan, data.as_given
    levels = wavelets.levels_for(settings.wavelet, settings.wavelet_levels, scan.grid)
    phase_weight, is_partial_fourier = _phase_weight(data, settings)
    smoothing = settings.smoothing
    if is_partial_fourier:
        smoothing = mri.PARTIAL_SMOOTHING * smoothing
    wavelet_weight = 0.0 if settings.solver in SCHEMES else given(settings.wavelet_weight)
    weights, found = mri.weights(
        scan,
        data.prior.model,
        weight=given(settings.weight),
        wavelet=wavelet_weight,
        time=given(settings.time_weight),
        smoothing=smoothing,
        noise_level=given(settings.noise_level),
    )
    level = findings.noise_level(found)
    if is_partial_fourier:
        found.append(findings.PARTIAL_FOURIER())
    gradient_delay = _gradient_delay(data, settings)
    if gradient_delay and any(gradient_delay):
        facts = zip(("first", "second", "between"), gradient_delay, strict=True)
        found.append(findings.GRADIENT_DELAYS(**dict(facts)))
    resolved = settings.resolved(
        Chooser.SAMPLING,
        gradient_delay=gradient_delay,
        weight=weights.space,
        wavelet_weight=weights.wavelet,
        time_weight=weights.time,
        phase_weight=phase_weight,
        wavelet_levels=levels,
        noise_level=given(settings.noise_level) if level is None else level,
        virtual_coils=data.receivers.virtual_coils,
        coils=data.receivers.handling,
        subdomains=given(settings.subdomains) or USUAL_COUNT,
        overlap=given(settings.overlap) or 0,
        coil_axis=as_given.coil_axis,
        batch_axes=as_given.slice_axes,
        time_axis=scan.time_axis,
        spacing=as_given.spacing,
        shape=None if scan.trajectory is None else as_given.grid,
    )
    return Choice(resolved, [*found, *scan.findings, *data.prior.findings])


def _gradient_delay(data: LoadedScan, settings: ReconstructSettings) -> delays.Delays | None:
    """Return the delays as they were typed or are found; None if nothing is to be said of them."""
    if (typed := given(settings.gradient_delay)) is not None:
        return delays.checked(typed)
    if settings.weight != "auto" or settings.gradient_delay is None:
        return None
    with serial_blas():
        return delays.estimate(data.scan)


def _phase_weight(data: LoadedScan, settings: ReconstructSettings) -> tuple[float | None, bool]:
    """Return the weight that holds the image to a smooth phase, or None if that is not asked for.

    Also return whether the scan is treated as partial Fourier, which only an automatic weight does.
    """
    asked = given(settings.phase_weight)
    has_free_phase = (
        data.prior.model.regularises
        and not settings.real
        and data.scan.trajectory is None
        and settings.solver not in SCHEMES
    )
    if not has_free_phase:
        return None if asked is None else 0.0, False
    if settings.weight == "auto" and asked != 0 and mri.is_partial_fourier(data.scan):
        return asked or mri.IN_PHASE, True
    return asked, False
