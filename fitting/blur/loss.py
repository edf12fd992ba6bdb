"""What training minimises: above all, the dB that Wiener's filter loses with the found kernel."""

from typing import NamedTuple

import torch
from torch.nn import functional

from fitting.blur.lessons import GRID, Lesson, Truth
from napari_tv.core.selection.blind.network import SHAPES, Refinement
from napari_tv.core.selection.blind.trial import laplacian

_SUBPIXELS = 8  # shifts are found to this share of a pixel
_LEAST_RATIO = 0.04  # of noise to slope; a small copy has hardly any noise


class Verdict(NamedTuple):
    """The loss of a batch, and for each of its kernels the dB lost against the true one."""

    loss: torch.Tensor
    decibels: torch.Tensor


def judge(step: Refinement, lesson: Lesson) -> Verdict:
    """Compare a step's kernels, edges and verdicts with the truth, at the best shift."""
    truth, side = lesson.truth, step.kernel.shape[-1]
    roughness = torch.from_numpy(laplacian((GRID, GRID)))
    padded = functional.pad(step.kernel, (0, GRID - side, 0, GRID - side))
    found = torch.fft.rfft2(padded.roll((-(side // 2),) * 2, (1, 2)))
    squared_slope = (truth.scene_power * roughness).mean((1, 2), keepdim=True)
    noise = truth.noise_power + _LEAST_RATIO**2 * squared_slope
    penalty = 2 * noise / squared_slope * roughness + 1e-6

    def wiener(transfer: torch.Tensor) -> torch.Tensor:
        return transfer.conj() / (_squared(transfer) + penalty)

    def error(restoring: torch.Tensor) -> torch.Tensor:
        lost = truth.scene_power * _squared(1 - restoring * truth.transfer)
        return (lost + noise * _squared(restoring)).mean((1, 2))

    shift = _best_shift(wiener(found.detach()) * truth.transfer * truth.scene_power)
    found = found * _ramp(-shift, (GRID, GRID))
    decibels = 10 * torch.log10(error(wiener(found)) / error(wiener(truth.transfer)))
    weights = 1 / (roughness + 0.1)
    distance = (weights * _squared(found - truth.transfer)).sum((1, 2))
    distance = distance / (weights * _squared(truth.transfer)).sum((1, 2))

    loss = 2 * torch.log1p(decibels.clamp(0) / 4) + 3 * (distance + 3e-4).sqrt()
    loss = loss + 2 * _edge_error(step, lesson, truth, shift)
    if lesson.is_finest:
        lost = decibels.detach().clamp(0)
        plain_shift = _best_shift(truth.transfer * truth.scene_power)
        untouched = error(_ramp(plain_shift, (GRID, GRID)))
        does_harm = error(wiener(found.detach())) > untouched
        loss = 1.5 * loss + 0.4 * (
            functional.cross_entropy(step.shape_logits, truth.shape, reduction="none")
            + 15 * _widening_error(step, found.detach(), truth)
            + 2 * (step.log_loss - torch.log1p(lost)) ** 2
            + functional.binary_cross_entropy_with_logits(
                step.harm_logit, does_harm.float(), reduction="none"
            )
        )
    return Verdict(loss.mean(), decibels.detach())


def _widening_error(step: Refinement, found: torch.Tensor, truth: Truth) -> torch.Tensor:
    """Return how far off the width of each Gaussian is, by ratio; 0 for other blurs.

    A Gaussian's width goes as 1 over the root of the sum of its squares.
    """
    kernels = torch.fft.irfft2(torch.stack([found, truth.transfer]))
    of_found, of_true = (kernels**2).sum((2, 3)).log() / -2
    error = (step.log_widening - (of_true - of_found)).abs()
    return error * (truth.shape == SHAPES.index("gaussian"))


def _squared(spectrum: torch.Tensor) -> torch.Tensor:
    """Return the squared magnitudes of complex values."""
    return spectrum.real**2 + spectrum.imag**2


def _ramp(shift: torch.Tensor, domain: tuple[int, ...]) -> torch.Tensor:
    """Return the factors on real FFTs that move each image back by its `shift`."""
    down = torch.fft.fftfreq(domain[0])[:, None] * shift[:, 0, None, None]
    across = torch.fft.rfftfreq(domain[1]) * shift[:, 1, None, None]
    return torch.exp(2j * torch.pi * down) * torch.exp(2j * torch.pi * across)


def _best_shift(cross_spectrum: torch.Tensor) -> torch.Tensor:
    """Return where each cross-correlation peaks, as (y, x) in pixels."""
    peak = torch.fft.irfft2(cross_spectrum).flatten(1).argmax(1)
    whole = (torch.stack([peak // GRID, peak % GRID], 1) + GRID // 2) % GRID - GRID // 2
    fractions = torch.linspace(-0.5, 0.5, _SUBPIXELS + 1)
    down = torch.exp(2j * torch.pi * torch.outer(fractions, torch.fft.fftfreq(GRID)))
    across = torch.exp(2j * torch.pi * torch.outer(torch.fft.rfftfreq(GRID), fractions))
    across[0] /= 2  # the other columns of a real FFT each stand for two
    near = (down @ (cross_spectrum * _ramp(whole, (GRID, GRID))) @ across).real
    best = near.flatten(1).argmax(1)
    return whole + fractions[torch.stack([best // len(fractions), best % len(fractions)], 1)]


def _edge_error(
    step: Refinement, lesson: Lesson, truth: Truth, shift: torch.Tensor
) -> torch.Tensor:
    """Return 1 less the correlation of the predicted gradient with the true one."""
    domain = tuple(truth.scene.shape[-2:])
    moved = torch.fft.irfft2(torch.fft.rfft2(truth.scene) * _ramp(-shift, domain)[:, None], domain)
    trust = lesson.trial.trust[:, None]
    return 1 - functional.cosine_similarity(
        (step.edges * trust).flatten(1), (moved * trust).flatten(1)
    )
