"""The simulator, and that the shipped numbers go with today's features."""

import numpy as np
import pytest

from fitting.blur import cameras, scenes
from fitting.examples import LADDER, example
from fitting.instruments import INSTRUMENTS
from fitting.lessons import lesson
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


def test_a_blurred_shot_follows_from_its_seed():
    def shots():
        random = np.random.default_rng(1)
        return [cameras.any_shot(scenes.any_scene(random), random) for _ in range(6)]

    for first, second in zip(shots(), shots(), strict=True):
        np.testing.assert_array_equal(first.picture, second.picture)
        assert np.isfinite(first.picture).all()
        assert first.psf.sum() == pytest.approx(1)
