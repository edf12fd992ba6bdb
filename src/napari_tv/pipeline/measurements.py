"""The figures of one region: its means, an interval for the true mean, and its errors."""

from collections.abc import Mapping

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.noise import ChannelNoise
from napari_tv.core.selection.uncertainty.regions import error_of_mean

# The values of the same pixels in "Result", and in any of "Input", "Reference" and "Uncertainty".
Samples = dict[str, Array]
_STANDARD_ERRORS = 1.96  # on either side, for an interval of 95%


def measurements_of(
    samples: Samples, input_noise: ChannelNoise | None, shares: Mapping[str, float]
) -> dict[str, float]:
    """Return a region's figures by name. Pixels that any image lacks are left out.

    Parameters
    ----------
    input_noise
        Given if the input is the truth plus this noise. Its mean then gives the interval, which is
        free of the result's bias. Otherwise the interval lies around the result's mean.
    shares
        How the result's errors average out, as in its finding on the uncertainty.
    """
    known = np.all([np.isfinite(values) for values in samples.values()], axis=0)
    images = {name: values[known].astype(float) for name, values in samples.items()}
    figures: dict[str, float] = {"Pixels": int(known.sum())}
    if not known.any():
        return figures
    uncertainty = images.pop("Uncertainty", None)
    means = {name: float(values.mean()) for name, values in images.items()}
    figures |= {f"{name} mean": mean for name, mean in means.items()}
    if "Input" in means:
        figures["Change"] = means["Result"] - means["Input"]

    centre, error = means["Result"], None
    if input_noise is not None:
        centre, error = means["Input"], input_noise.error_of_mean(images["Result"])
    elif uncertainty is not None and shares:
        error = error_of_mean(uncertainty, shares)
    if error is not None:
        figures["± (95%)"] = margin = _STANDARD_ERRORS * error
        figures |= {"True mean from": centre - margin, "True mean to": centre + margin}

    figures |= {f"{name} SD": float(values.std()) for name, values in images.items()}
    if uncertainty is not None:
        figures["Expected error"] = _rms(uncertainty)
    if (reference := images.pop("Reference", None)) is not None:
        figures |= {f"{name} error": _rms(values - reference) for name, values in images.items()}
    return figures


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
