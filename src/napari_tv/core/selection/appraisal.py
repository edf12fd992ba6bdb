"""What is known of an input's noise: from the user, from its blocks, or from the learned choice."""

from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.selection import estimation, learned, region, repeats
from napari_tv.core.selection.learned import Guess
from napari_tv.core.selection.noise import Noise

_ROUGH = 3
_AGREE = 1.12  # two measures of the noise that differ by less confirm each other
_PURE = 0.7  # of a difference of frames; if the noise found in it is that large, nothing moves
UNSURE = 0.5  # dB; the fit reports how often this warns, and how often rightly


class Appraisal(NamedTuple):
    """The noise, and the learned choice with its share in the weight.

    The rest of the say goes to SURE, which is better wherever the noise is measured well. `excess`
    is a region's noise over what would have been found without one.
    """

    noise: Noise
    guess: Guess | None = None
    share: float = 0.0
    excess: float = 1.0

    def findings(self) -> list[Finding]:
        """Return those on the noise, and any doubt about the weight."""
        found = self.noise.findings()
        if self.guess and self.noise.level and (doubt := self.share * self.guess.doubt) > UNSURE:
            found = [x for x in found if not findings.UNSURE_NOISE.among([x])]
            found.append(findings.HIDDEN_NOISE(expected_loss=doubt))
        if self.excess > _ROUGH:
            found.append(findings.ROUGH_REGION(excess=self.excess))
        return found


def appraise(
    frames: Frames,
    level: float | None = None,
    even: Array | None = None,
    sample: Array | None = None,
    series: Frames | None = None,
) -> Appraisal:
    """Take a given `level`, or measure the noise where the scene is `even`, or else everywhere.

    `sample` is that of `estimation.sampled`, if it has been cut already. With the frames as a
    `series`, their differences count too.
    """
    if level is not None:
        return Appraisal(Noise.white(level, frames.channels))
    if even is not None:
        noise, usual = region.measure(frames, even), appraise(frames, sample=sample).noise.level
        return Appraisal(noise, excess=noise.level / usual if usual else 1.0)
    found = _of_single_frames(frames, sample)
    return _with_repeats(found, repeats.compare(series)) if series else found


def _with_repeats(found: Appraisal, seen: repeats.Repeats | None) -> Appraisal:
    """Let the differences of frames confirm the noise, or correct it if they hold nothing else."""
    if seen is None or seen.explained < 0.02:
        return found
    if seen.level / _AGREE < found.noise.level < seen.level * _AGREE:
        return found._replace(guess=found.guess and found.guess._replace(doubt=0.0))
    if seen.explained < 0.5:
        return found
    if seen.level > found.noise.level:
        if found.guess is None:  # white noise, measured well: the excess is the scene's own change
            return found
        rest = Frames(seen.rest, Axes.of(seen.rest.shape, None, 1, [0]))
        if _of_single_frames(rest, None).noise.level < _PURE * seen.level:
            return found
    return Appraisal(seen.noise())


def _of_single_frames(frames: Frames, sample: Array | None) -> Appraisal:
    white = estimation.estimate(estimation.sampled(frames)[1] if sample is None else sample)
    if (guess := learned.guess(frames, white)) is None:
        return Appraisal(white)
    if not guess.level:
        return Appraisal(Noise.white(0.0, frames.channels))
    # A ramp, so that similar images never get very different weights.
    share = float(np.interp(guess.white, (0.25, 0.55), (1, 0))) if white.level else 1.0
    if not share:
        return Appraisal(white)
    level = guess.level**share * white.level ** (1 - share)
    return Appraisal(white.corrected(level, guess.correlation.times(share)), guess, share)
