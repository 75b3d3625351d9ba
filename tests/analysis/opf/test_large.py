"""Single outages of real transmission models, against Ipopt."""

import numpy as np
import pytest

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.readers.prepare import read_grid
from gridrisk.verify.ipopt import IpoptOpf
from tests.analysis.opf.grids import Study
from tests.data import matpower

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("case", "outages"),
    [
        ("case1888rte", ["line:191", "line:1036", "gen:217", "line:853"]),
        ("case_ACTIVSg2000", ["line:508", "gen:24"]),
        ("case9241pegase", ["line:533", "trafo:1908"]),
        ("case_ACTIVSg10k", ["line:5365", "gen:301"]),
    ],
)
def test_ipopt_gives_the_same_answers(case, outages):
    study = Study(read_grid(matpower(case)))
    ipopt = IpoptOpf(study.grid, OpfOptions(), tolerance=1e-6)
    for name in outages:
        element = study.grid.element_rows[name]
        ours, theirs = study.solve(element), ipopt.solve(study.after((element,)), study.solve().point)
        assert ours.status == theirs.status, name
        assert ours.cost_usd_h == pytest.approx(theirs.cost_usd_h, rel=1e-4, nan_ok=True), name
        assert ours.shed_mw == pytest.approx(theirs.shed_mw, rel=0.01, abs=0.1), name


def test_outages_of_the_french_grid_all_get_a_verdict_in_few_iterations():
    study = Study(read_grid(matpower("case1888rte")))
    elements = np.random.default_rng(0).choice(study.grid.elements_in_service, 300, replace=False).tolist()
    results = [study.solve(element) for element in elements if not study.splits((element,))]
    assert "not_converged" not in {result.status for result in results}
    assert np.mean([result.iterations for result in results]) < 15
