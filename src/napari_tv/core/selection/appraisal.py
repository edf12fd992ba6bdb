"""What is known of an input's noise: from the user, from its blocks, or from the learned choice."""

from typing import Any, NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.selection import estimation, learned, region, repeats
from napari_tv.core.selection.learned import Guess
from napari_tv.core.selection.noise import Noise
from napari_tv.core.selection.overruling import Ruling

UNSURE = 0.5  # dB of expected loss; `python -m fitting` reports how often a guess is so unsure

# These limits are set by hand.
_WORTH_A_WARNING = 1.0  # dB of expected loss
_ROUGH_REGION = 3  # a region with so many times the usual noise probably holds texture
_AGREEMENT = 1.12  # two noise levels within this factor confirm each other
_EXPLAINED_TO_CONFIRM = 0.02  # the share of a frame's variance that the other frames must explain
_EXPLAINED_TO_CORRECT = 0.5
_NOISE_ALONE = 0.7  # of a residual's rms; if the noise found in it is that large, nothing moves
# Between these probabilities that the noise is white, the network's share falls from 1 to 0.
# It is a ramp, so that similar images never get very different weights.
_WHITE_PROBABILITIES = (0.25, 0.55)


class Appraisal(NamedTuple):
    """An input's noise, and how far the trained network is to decide its weight.

    Attributes
    ----------
    guess
        The network's prediction; None if it has no part in the weight.
    share
        The network's share in the weight, from 0 to 1. The rest goes to Stein's unbiased risk
        estimate (SURE), which is better wherever the noise is measured well.
    excess
        The noise level in the user's region, over the level that is found without a region.
    ruling
        What held-out measurements say of the weight. It can settle a doubt, or raise one.
    """

    noise: Noise
    guess: Guess | None = None
    share: float = 0.0
    excess: float = 1.0
    ruling: Ruling[Any] = Ruling()

    @property
    def expected_loss(self) -> float:
        """The dB that the network expects its weight to lose, as far as it has a say in that."""
        return self.share * self.guess.doubt if self.guess and self.noise.level else 0.0

    @property
    def is_sure(self) -> bool:
        """Whether neither the network nor the measurement of the noise has a doubt."""
        return self.expected_loss <= UNSURE and not findings.UNSURE_NOISE.among(
            self.noise.findings()
        )

    def after(self, ruling: Ruling[Any]) -> "Appraisal":
        """Return what is known once held-out measurements have been heard.

        Where they overrule the weight, they correct the noise's level too.
        """
        noise = self.noise
        if ruling.better is not None and ruling.noise_level > _AGREEMENT * noise.level:
            noise = noise.at_level(ruling.noise_level)
        return self._replace(noise=noise, ruling=ruling)

    def findings(self) -> list[Finding]:
        """Return the findings on the noise, and any doubt about the weight or the region."""
        reported = self.noise.findings()
        is_hidden = self.expected_loss > _WORTH_A_WARNING or self.ruling.is_doubtful
        if is_hidden or self.ruling.is_conclusive:
            reported = [
                finding for finding in reported if not findings.UNSURE_NOISE.among([finding])
            ]
        if is_hidden and not self.ruling.is_conclusive:
            reported.append(findings.HIDDEN_NOISE(expected_loss=self.expected_loss))
        if self.excess > _ROUGH_REGION:
            reported.append(findings.ROUGH_REGION(excess=self.excess))
        return reported


def appraise(
    frames: Frames,
    level: float | None = None,
    noise_mask: Array | None = None,
    sample: Array | None = None,
    series: Frames | None = None,
) -> Appraisal:
    """Find an input's noise from the best source at hand: a level, a region, or the whole input.

    Parameters
    ----------
    level
        The noise's standard deviation, if the user gave it.
    noise_mask
        The mask ``noise_region``, which marks an area without structure.
    sample
        The patches of `estimation.sampled`, if they have been cut already.
    series
        The frames as a series, if they repeat one scene. Their differences then count too.
    """
    if level is not None:
        return Appraisal(Noise.white(level, frames.channels))
    if noise_mask is not None:
        noise = region.measure(frames, noise_mask)
        usual_level = appraise(frames, sample=sample).noise.level
        return Appraisal(noise, excess=noise.level / usual_level if usual_level else 1.0)
    appraisal = _from_single_frames(frames, sample)
    if not series:
        return appraisal
    return _checked_against_repeats(appraisal, repeats.compare(series))


def _checked_against_repeats(appraisal: Appraisal, repeated: repeats.Repeats | None) -> Appraisal:
    """Let the differences of frames confirm the noise, or correct it if they hold nothing else."""
    if repeated is None or repeated.explained < _EXPLAINED_TO_CONFIRM:
        return appraisal
    if repeated.level / _AGREEMENT < appraisal.noise.level < repeated.level * _AGREEMENT:
        if appraisal.guess is None:
            return appraisal
        return appraisal._replace(guess=appraisal.guess._replace(doubt=0.0))
    if repeated.explained < _EXPLAINED_TO_CORRECT:
        return appraisal
    if repeated.level > appraisal.noise.level:
        if appraisal.guess is None:  # white noise, measured well: the excess is the scene's change
            return appraisal
        if _holds_motion(repeated):
            return appraisal
    return Appraisal(repeated.noise())


def _holds_motion(repeated: repeats.Repeats) -> bool:
    """Whether the residual between frames, seen as an image, is clearly more than its noise."""
    axes = Axes.of(repeated.residual.shape, None, 1, [0])
    noise = _from_single_frames(Frames(repeated.residual, axes), None).noise
    return noise.level < _NOISE_ALONE * repeated.level


def _from_single_frames(frames: Frames, sample: Array | None) -> Appraisal:
    """Blend the noise of DCT blocks with the network's, by how likely it is to be white."""
    if sample is None:
        _, sample = estimation.sampled(frames)
    block_noise = estimation.estimate(sample)
    guess = learned.guess(frames, block_noise)
    if guess is None:
        return Appraisal(block_noise)
    if not guess.level:
        return Appraisal(Noise.white(0.0, frames.channels))
    share = 1.0
    if block_noise.level:
        share = float(np.interp(guess.white_probability, _WHITE_PROBABILITIES, (1, 0)))
    if not share:
        return Appraisal(block_noise)
    level = guess.level**share * block_noise.level ** (1 - share)
    noise = block_noise.corrected(level, guess.correlation.diluted(share))
    return Appraisal(noise, guess, share)
