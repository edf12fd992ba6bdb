"""One learnt step towards a picture's kernel. `python -m fitting.blur` makes its numbers.

It has the three parts of the classic methods (Cho and Lee, "Fast motion deblurring"). A small
convolutional network predicts the sharp scene's edges from a trial deconvolution. Least squares
give the correction of the kernel that would blur those edges into the picture. A second network
then makes a clean kernel of that, and says how far it trusts it.

Training runs this code on torch's tensors, so it uses only what those share with arrays, and a
`Backend` for the rest. Channels come last.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime import threads
from napari_tv.core.selection.blind.trial import TrialDeconvolution

FILE = "network.npz"
SHAPES = ("none", "gaussian", "disc", "motion", "free")
EDGE_DILATIONS = (1, 2, 3, 1)
KERNEL_DILATIONS = (1, 2, 4, 1)
LEAK = 0.1
EDGE_MAPS = 2  # the first is taught the true gradient too; the second only serves the kernel
_FAINT, _SHARPNESS = 0.3, 12  # where a kernel's values are cut off at first, and how abruptly
_ROWS_AT_ONCE = 8  # of a convolution, so that their neighbourhoods stay in the cache


class Backend(NamedTuple):
    """NumPy or torch, with its Fourier transforms, its form of `convolve`, and its leaky ReLU."""

    library: Any
    fft: Any
    convolve: Callable[[Array, Array, Array, int], Array]
    relu: Callable[[Array], Array]


class Refinement(NamedTuple):
    """What the network makes of a `TrialDeconvolution`. Each array has the same first axis.

    Attributes
    ----------
    kernel
        The better kernel.
    edges
        (axis, y, x): the sharp scene's gradient, as it is predicted.
    shape_logits
        For each of `SHAPES`. Only training reads them: the spectrum tells shapes apart better.
    log_loss
        The logarithm of 1 plus the dB that deblurring is expected to lose against the true kernel.
    harm_logit
        That deblurring with this kernel ends farther from the scene than the picture is.
    log_widening
        If the blur is a Gaussian: the logarithm of its width over the kernel's. The kernel errs on
        the narrow side, which does less harm.
    """

    kernel: Array
    edges: Array
    shape_logits: Array
    log_loss: Array
    harm_logit: Array
    log_widening: Array


class Network:
    """The step. `numbers` has a matrix and a bias for each layer, as "name" and "name_bias"."""

    def __init__(self, numbers: Mapping[str, Array], backend: Backend) -> None:
        self._numbers = numbers
        self._library = backend.library
        self._fft = backend.fft
        self._convolve = backend.convolve
        self._relu = backend.relu

    def step(self, trial: TrialDeconvolution) -> Refinement:
        """Return a better kernel than that of the trial, and a verdict on it."""
        edges, of_the_scene = self._predict_edges(trial)
        corrections = self._fit_kernel(trial, edges)
        kernel, of_the_kernel = self._clean_kernel(trial, corrections, of_the_scene)
        features = [of_the_scene, of_the_kernel, trial.facts, self._unrest(trial, corrections)]
        summary = self._library.concatenate(features, -1)
        verdict = self._dense("verdict", self._relu(self._dense("summary", summary)))
        return Refinement(kernel, edges[:, 0], verdict[:, 3:], *verdict[:, :3].T)

    def _unrest(self, trial: TrialDeconvolution, corrections: Array) -> Array:
        """Return how large each correction is against the kernel, on a logarithmic scale."""
        steps = self._library.concatenate([corrections, trial.spectral_steps], -1)
        shares = (steps**2).sum((1, 2)) / (trial.kernel**2).sum((1, 2))[:, None]
        return self._library.log(20 * shares + 1e-3) / 2

    def _predict_edges(self, trial: TrialDeconvolution) -> tuple[Array, Array]:
        """Return gradients as (trial, map, axis, y, x), and features of the scene as a whole.

        The network works on cells of 2×2 pixels, which is quicker for the same quality.
        """
        count, rows, columns, _ = trial.looks.shape
        cells = trial.looks.reshape(count, rows // 2, 2, columns // 2, -1).swapaxes(2, 3)
        cells = cells.reshape(count, rows // 2, columns // 2, -1)
        context = self._dense("edges_facts", trial.facts)
        hidden = self._layer("edges_in", cells) + context[:, None, None]
        for index, dilation in enumerate(EDGE_DILATIONS):
            if index == len(EDGE_DILATIONS) // 2:
                pooled = self._normalised(self._relu(hidden).mean((1, 2)))
                of_the_scene = self._normalised(self._dense("scene", pooled))
                hidden = hidden + self._dense("edges_context", of_the_scene)[:, None, None]
            hidden = hidden + self._layer(f"edges_{index}", self._relu(hidden), dilation)

        outputs = self._dense("edges_out", self._relu(hidden))
        outputs = outputs.reshape(count, rows // 2, columns // 2, 2, -1).swapaxes(2, 3)
        outputs = self._library.moveaxis(outputs.reshape(count, rows, columns, -1), -1, 1)
        outputs = outputs.reshape(count, EDGE_MAPS, 3, rows, columns)
        gate, addition = outputs[:, :, :1], outputs[:, :, 1:]
        return (1 + gate) * self._bold_gradient(trial) + addition, of_the_scene

    def _bold_gradient(self, trial: TrialDeconvolution) -> Array:
        """Return the gradient of the bold deconvolution, as (trial, 1, axis, y, x)."""
        return self._library.moveaxis(trial.looks[..., :2], -1, 1)[:, None]

    def _fit_kernel(self, trial: TrialDeconvolution, edges: Array) -> Array:
        """Return, for each map of edges, a Newton step on the whitened misfit of the picture.

        The result is (trial, y, x, map).
        """
        fft, domain = self._fft, tuple(trial.lag_window.shape[1:])
        trust = trial.trust[:, None, None] / (edges.shape[-2] * edges.shape[-1]) ** 0.5
        predicted = fft.rfft2(edges * trust, domain)
        change = predicted - fft.rfft2(self._bold_gradient(trial) * trust, domain)
        misfit = trial.misfit[:, None] - trial.transfer[:, None, None] * change

        whitening = trial.whitening[:, None]
        pull = whitening * (predicted.conj() * misfit).sum(2)
        information = whitening * (predicted.real**2 + predicted.imag**2).sum(2)
        information = fft.rfft2(fft.irfft2(information, domain) * trial.lag_window[:, None]).real
        ridge = trial.ridge[:, None] + 0.02 * information.mean((2, 3))[..., None, None]
        steps = fft.irfft2(pull / (information + ridge), domain)

        side = trial.kernel.shape[-1]
        offsets = np.arange(side) - side // 2
        return self._library.moveaxis(steps[:, :, offsets][:, :, :, offsets], 1, -1)

    def _clean_kernel(
        self, trial: TrialDeconvolution, corrections: Array, of_the_scene: Array
    ) -> tuple[Array, Array]:
        """Return the next kernel, which is nowhere negative and sums to 1, and its features."""
        concatenate, kernel = self._library.concatenate, trial.kernel[..., None]
        unit = (kernel**2).sum((1, 2, 3))[:, None, None, None] / 2  # a typical value on its trail
        inputs = concatenate([kernel, 3 * corrections, 3 * trial.spectral_steps], -1) / unit
        context = self._dense("kernel_facts", concatenate([of_the_scene, trial.facts], -1))
        hidden = self._layer("kernel_in", inputs) + context[:, None, None]
        for index, dilation in enumerate(KERNEL_DILATIONS):
            if index == len(KERNEL_DILATIONS) // 2:
                pooled = self._normalised((self._relu(hidden) * kernel).sum((1, 2)))
                hidden = hidden + self._dense("kernel_context", pooled)[:, None, None]
            hidden = hidden + self._layer(f"kernel_{index}", self._relu(hidden), dilation)

        hidden = self._relu(hidden)
        corrected = (kernel + corrections[..., -1:]) / unit
        signed = _SHARPNESS * (corrected + self._dense("kernel_out", hidden) - _FAINT)
        light = self._library.logaddexp(0 * signed, signed) + 1e-4 * kernel  # softplus
        light = light / light.sum((1, 2, 3))[:, None, None, None]
        return light[..., 0], self._normalised((hidden * light).sum((1, 2)))

    def _normalised(self, features: Array) -> Array:
        """Return each trial's features with a mean of 0 and a variance of 1."""
        centred = features - features.mean(-1)[:, None]
        return centred / ((centred**2).mean(-1)[:, None] + 1e-5) ** 0.5

    def _dense(self, name: str, inputs: Array) -> Array:
        """Apply the layer of some name to the last axis."""
        return inputs @ self._numbers[name] + self._numbers[f"{name}_bias"]

    def _layer(self, name: str, inputs: Array, dilation: int = 1) -> Array:
        """Apply the convolutional layer of some name."""
        return self._convolve(inputs, self._numbers[name], self._numbers[f"{name}_bias"], dilation)


def convolve(images: Array, matrix: Array, bias: Array, dilation: int, workers: int = 1) -> Array:
    """Return each pixel's 3×3 neighbours, as (y, x, channel), times a matrix, plus a bias."""
    rim = (dilation, dilation)
    padded = np.pad(images, [(0, 0), rim, rim, (0, 0)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, (2 * dilation + 1,) * 2, (1, 2))
    neighbours = np.moveaxis(windows[..., ::dilation, ::dilation], 3, -1)
    out = np.empty((*images.shape[:3], matrix.shape[1]), images.dtype)

    def multiply(top: int) -> None:
        rows = np.s_[:, top : top + _ROWS_AT_ONCE]
        products = neighbours[rows].reshape(-1, len(matrix)) @ matrix + bias
        out[rows] = products.reshape(out[rows].shape)

    tops = range(0, images.shape[1], _ROWS_AT_ONCE)
    threads.spread(multiply, tops, threads.workers_for(out.size, workers))
    return out


def _leaky_relu(values: Array) -> Array:
    """Return the positive values as they are, and the others times `LEAK`."""
    return np.maximum(values, LEAK * values)


@cache
def trained(workers: int) -> Network:
    """Return the network with the numbers that the package ships, for so many threads."""
    with (resources.files(__package__) / FILE).open("rb") as file, np.load(file) as stored:
        numbers = {name: stored[name].astype(np.float32) for name in stored}
    return Network(numbers, Backend(np, scipy.fft, partial(convolve, workers=workers), _leaky_relu))
