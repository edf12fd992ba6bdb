import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_tv.core.likelihoods.likelihood import PointwiseLikelihood
from napari_tv.core.likelihoods.poisson import Poisson
from napari_tv.core.likelihoods.squares import Squares

KINDS = {"squares": Squares, "poisson": lambda data, *masks: Poisson(data, 0.3, *masks, factor=2)}


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 99), tau=st.floats(0.01, 10))
def test_value_gradient_and_proximal_maps_agree(kind, seed, tau):
    data, point, way, *chances = 0.1 + np.random.default_rng(seed).random((5, 1, 30))
    likelihood = KINDS[kind](data, chances[0] > 0.3, chances[1] > 0.8)
    best = likelihood.prox(point, tau)
    value, gradient = likelihood.value_and_gradient(best.copy())
    np.testing.assert_allclose(gradient, (point - best) / tau, atol=1e-9)
    slope = (likelihood.value(best + 1e-7 * way) - value) / 1e-7
    assert slope == pytest.approx(np.sum(gradient * way), abs=1e-3)
    assert likelihood.fenchel_gap(best, gradient) == pytest.approx((value, 0), abs=1e-9)
    by_moreau = PointwiseLikelihood.prox_conjugate(likelihood, point, way, tau)
    np.testing.assert_allclose(likelihood.prox_conjugate(point, way, tau), by_moreau, atol=1e-9)
