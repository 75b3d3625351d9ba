"""The choice of representative states, against sums over all of them."""

import numpy as np
import pytest
from scipy import sparse

from gridrisk.analysis.commitment import Fleet
from gridrisk.analysis.conditions import Conditions
from gridrisk.analysis.representative import choose
from gridrisk.grid.states import States
from gridrisk.readers.prepare import read_grid
from tests.workflow.grids import feeder


def year(tmp_path, area_1, area_2, wind_mw, hours):
    """On the feeder, with gen:1 as the wind."""
    count, grid = len(hours), read_grid(feeder(tmp_path))
    grid = grid.replace(generators=grid.generators.replace(is_converter=np.array([False, True])))
    given = {
        "label": [*map(str, range(count))],
        "hours": hours,
        "month": [0] * count,
        "start_h": range(count),
    }
    given |= {"load_group": [0, 0, 1], "load_factor": np.column_stack([area_1, area_2]), "added_bus": []}
    given |= {
        "added_mw": [[]] * count,
        "added_mvar": [[]] * count,
        "unit": [1],
        "available_mw": np.c_[wind_mw],
    }
    states = States.from_lists(given)
    return states, Conditions(Fleet(grid, states))


@pytest.fixture
def long_year(tmp_path):
    random = np.random.default_rng(0)
    common, own = random.normal(0.6, 0.1, 3000), random.normal(0, 0.04, (2, 3000))
    return year(tmp_path, *(common + own), 50 * random.random(3000), random.choice([1.0, 3.0], 3000))


def test_transfers_and_extremes_by_hand(tmp_path):
    """The two circuits carry the load less the wind, and the spur the load of bus 3."""
    _, conditions = year(tmp_path, [1, 0.5, 0.2, 0.8], [1, 1, 1, 2], [50, 0, 30, 30], [1, 1, 1, 1])
    assert conditions.transfer_mw == pytest.approx([70 + 20, 70 + 20, 10 + 20, 90 + 40])
    assert conditions.extremes() == {
        0: "peak load",
        2: "least load, most converters",
        3: "peak net load, largest transfers",
    }


def test_the_sample_keeps_the_extremes_and_all_hours(long_year):
    states, conditions = long_year
    sample = choose(states, conditions, 41, 0)
    assert len(sample.studied) in (40, 41)
    assert (sample.stand_in[sample.studied] == np.arange(len(sample.studied))).all()
    for row in conditions.extremes():
        assert np.sum(sample.studied[sample.stand_in] == row) == 1
    assert sample.shares(states.hours).sum() == pytest.approx(1)


def test_a_risk_in_rare_hours_is_found_without_bias_and_within_its_stated_error(long_year):
    """The last threshold mixes load and wind in a way that the choice knows nothing of."""
    states, conditions = long_year
    (one, two), wind = states.load_factor.T, states.available_mw[:, 0] / 50
    risks = np.array([one > 0.8, two > 0.85, two - 0.1 * wind > 0.72], float)
    exact = np.average(risks, axis=1, weights=states.hours)
    assert exact.max() < 0.08
    errors, stated = [], []
    for seed in range(12):
        sample = choose(states, conditions, 100, seed)
        errors.append(risks[:, sample.studied] @ sample.shares(states.hours) - exact)
        stated.append(sample.stderr(sparse.csr_array(risks[:, sample.studied]), states.hours))
    rms = np.sqrt(np.mean(np.square(errors), axis=0))
    assert (rms < 0.5 * np.sqrt(exact * (1 - exact) / 100)).all()  # Half of what 100 random hours give.
    assert (np.abs(np.mean(errors, axis=0)) < rms).all()
    assert (rms < 1.5 * np.sqrt(np.mean(np.square(stated), axis=0))).all()


@pytest.mark.parametrize("count", [9, 10, 11, 14])
def test_hardly_more_states_than_are_asked_for(tmp_path, count):
    load = np.linspace(0.3, 1, count)
    states, conditions = year(tmp_path, load, load, np.zeros(count), np.ones(count))
    for most in (8, 9):
        sample = choose(states, conditions, most, 0)
        assert most - 1 <= len(sample.studied) <= most
        assert sample.shares(states.hours) @ load[sample.studied] == pytest.approx(load.mean(), rel=0.05)
