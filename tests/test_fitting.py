"""The simulator, and that the shipped numbers go with today's features."""

import numpy as np
import pytest

import napari_tv as tv
from fitting.examples import LADDER, example
from fitting.instruments import INSTRUMENTS
from fitting.lessons import lesson
from fitting.microscopes import exposure
from napari_tv.core.selection import learned


def test_an_example_follows_from_its_seed():
    for instrument in INSTRUMENTS:
        first, second = (example(instrument, 1) for _ in range(2))
        np.testing.assert_array_equal(first.image, second.image)
        assert np.isfinite(first.errors).all()


def test_the_shipped_network_chooses_well_on_examples_it_has_not_seen():
    lessons = [lesson(example(one, seed)) for one in INSTRUMENTS for seed in range(4)]
    losses = []
    for one in (x for x in lessons if x and not x.clean):
        layer = learned.network(learned.load_layers(), one.cells).mean(axis=0)
        weight = learned.Outputs.of(layer).weights[0] - one.level
        losses.append(np.interp(weight, LADDER, one.errors[0]) - one.errors[0].min())
    assert np.median(losses) == pytest.approx(0, abs=0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_shipped_photon_rules_choose_well_on_examples_they_have_not_seen():
    losses = []
    for one in map(exposure, range(0, 140, 7)):
        given = {"noise_model": "poisson", "spacing": one.steps, "max_iter": 60}
        results = (tv.deblur(one.image, one.psf(), smoothing=x, **given) for x in (1, 0.25, 4))
        scores = [tv.metrics.psnr(one.truth, result) for result in results]
        losses.append(max(scores) - scores[0])
    assert np.median(losses) < 0.1
