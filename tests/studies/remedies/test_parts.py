"""Edits of equipment that a MATPOWER case lacks, and the screen's sample."""

import numpy as np
import pytest

from gridrisk.grid.edits import Edit, Edited
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.grid.validate import grid_faults
from gridrisk.readers.candidates import Candidate
from gridrisk.readers.prepare import read_grid
from gridrisk.studies.remedies.strata import Sample
from gridrisk.workflow.studies.kinds import load_study
from gridrisk.workflow.studies.remedies.data import Variants
from tests.data import ROOT


def test_the_twin_of_a_three_winding_transformer_has_a_star_point_of_its_own():
    grid = read_grid(ROOT / "tests" / "studies" / "contingency" / "cases" / "idle-tertiary.raw")
    element = np.bincount(grid.branches.element).argmax()
    after = Edited(grid, [Edit("duplicate", element)]).grid
    old, new = (after.branches.element == each for each in (element, len(grid.elements)))
    ends = np.array([after.branches.from_bus, after.branches.to_bus])
    (star,) = np.flatnonzero(grid.buses.is_internal)
    assert ends[:, new].tolist() == np.where(ends[:, old] == star, len(grid.buses), ends[:, old]).tolist()
    assert after.branches.x_pu[new].tolist() == after.branches.x_pu[old].tolist()
    assert after.elements.id[:-1].tolist() == grid.elements.id.tolist()
    assert not grid_faults(after)


def test_a_twin_joins_its_model_s_interface_and_tap_changer_and_a_shunt_is_listed():
    study = load_study("riverside", {})
    grid, (interface, *_) = study.grid, study.system.monitored.interfaces
    metered, tapped = grid.branches.element[[interface.branches[0], grid.tap_changers.branch[0]]].tolist()
    shunt = Edit("add_shunt", NO_ELEMENT, {"bus": 3, "shunt_mvar": 7.0})
    edits = [Edit("duplicate", metered), Edit("duplicate", tapped), shunt]
    after = Variants(study, [Candidate("all", edits)], {})[0,].study
    joined, first_new = after.system.monitored.interfaces[0], len(grid.branches)
    assert dict(zip(joined.branches, joined.directions, strict=True))[first_new] == interface.directions[0]
    assert after.grid.branches.element[after.grid.tap_changers.branch[-1]] == len(grid.elements) + 1
    assert after.grid.shunts.shunt_mvar.sum() - grid.shunts.shunt_mvar.sum() == pytest.approx(7)
    assert after.grid.buses.shunt_mvar.sum() - grid.buses.shunt_mvar.sum() == pytest.approx(7)


def test_the_sample_s_estimate_is_unbiased_and_its_error_is_the_true_spread():
    rng = np.random.default_rng(0)
    stratum, guide = np.repeat([0, 1, 2], [20, 400, 3000]), rng.lognormal(0, 1, 3420)
    values = guide * (rng.random(3420) < np.array([0.5, 0.8, 0.2])[stratum])
    found = []
    for _ in range(200):
        sample = Sample(stratum, guide, 300, rng)
        weight, stderr = sample.weighed(values[sample.rows], guide, 1.0)
        found.append((weight @ values[sample.rows], stderr))
    sums, errors = np.array(found).T
    assert len(sample.rows) == 300
    assert abs(sums.mean() - values.sum()) < 3 * sums.std() / np.sqrt(200)
    assert errors.mean() == pytest.approx(sums.std(), rel=0.15)
