"""Random trials against the exact minimum. `benchmarks/trust.py` runs many more."""

import pytest

from napari_tv.core.solvers.solver import Solver
from tests.trials import KINDS, trial

CASES = [(kind, model) for kind, (_, models) in KINDS.items() for model in models]


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr(Solver, "max_iter", 6000)


@pytest.mark.parametrize(("kind", "model"), CASES)
def test_a_converged_result_is_near_the_minimum(kind, model):
    runs = [trial(kind, model, seed, (8, 10)).excess() for seed in range(4)]
    excesses = [excess for result, excess in runs if result.converged]
    assert len(excesses) >= 3  # the heaviest weight may need longer
    assert -0.1 < min(excesses) <= max(excesses) < 3


@pytest.mark.parametrize(
    "case",
    [
        ("inpaint", "tgv", 72),
        ("inpaint", "tgv", 21),
        ("inpaint, weight 0", "rof1", 1034),
        ("inpaint, weight 0", "rof1", 1266),
        ("deblur, photons", "rof2", 1008, (10, 14)),
        ("reconstruct", "tgv", 6),
        ("reconstruct, coils", "graph", 3),
    ],
)
def test_a_slow_drift_does_not_pass_for_convergence(case):
    assert trial(*case).excess()[1] < 3
