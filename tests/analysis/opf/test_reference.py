"""The OPF against published optima, stored Ipopt answers and pandapower."""

import csv
import re
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.readers.prepare import read_grid
from gridrisk.verify.ipopt import IpoptOpf
from tests.analysis.opf.grids import Study
from tests.data import matpower, pglib

CASES = ["14_ieee", "24_ieee_rts", "30_ieee", "39_epri", "57_ieee", "73_ieee_rts", "118_ieee", "300_ieee"]
CASES += ["500_goc", "1354_pegase", "118_ieee__api", "118_ieee__sad", "300_ieee__sad", "1888_rte"]


def read_case(case):
    path = pglib(f"case{case}")
    return read_grid(path.parent / case[-3:] / path.name if "__" in case else path)


def published_optima():
    """Name to (buses, $/h), from the table of results that comes with PGLib."""
    table = (pglib("case14_ieee").parent / "BASELINE.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| pglib_opf_case(\S+) \| (\d+) \| \d+ \| \S+ \| (\S+) ", table)
    return {case: (int(buses), float(cost)) for case, buses, cost in rows}


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_the_one_that_pglib_publishes(case):
    assert Study(read_case(case)).solve().cost_usd_h == pytest.approx(published_optima()[case][1], rel=1e-4)


@pytest.mark.slow
def test_every_pglib_optimum_up_to_3100_buses():
    cases = {case: cost for case, (buses, cost) in published_optima().items() if buses <= 3100}
    found = {case: Study(read_case(case)).solve().cost_usd_h for case in cases}
    assert len(cases) > 100
    assert found == pytest.approx(cases, rel=1e-4)


@pytest.mark.parametrize("case", ["14_ieee", "73_ieee_rts", "118_ieee"])
def test_every_row_of_the_reference(case):
    with (Path(__file__).with_name("reference") / f"pglib_opf_case{case}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    study = Study(read_case(case))
    element_of = {"b": study.grid.branches.element, "g": study.grid.generators.element}
    assert len(rows) > 200
    for row in rows:
        names = [name for name in (row["first"], row["second"]) if name]
        outage = sorted(int(element_of[name[0]][int(name[1:])]) for name in names)
        assert study.after(outage).island_count == int(row["islands"]), row
        if row["status"] == "islanded":
            continue
        result = study.solve(*outage)
        assert result.status == row["status"].removesuffix("_even_with_shedding"), row
        if row["status"] == "optimal":
            assert result.cost_usd_h == pytest.approx(float(row["cost"]), rel=1e-4), row
        else:
            shed_mw = float(row["shed_mw"] or "nan")
            assert result.shed_mw == pytest.approx(shed_mw, rel=0.01, abs=0.1, nan_ok=True), row


@pytest.mark.parametrize("case", ["case9", "case14"])
def test_the_optimum_is_the_one_that_pandapower_finds(case):
    import pandapower
    import pandapower.networks

    net = getattr(pandapower.networks, case)()
    ours = Study(read_grid(net)).solve()
    pandapower.runopp(net, numba=False)
    assert ours.cost_usd_h == pytest.approx(net.res_cost, rel=1e-4)


@pytest.mark.parametrize("case", ["30_as__sad", "39_epri", "57_ieee__api", "60_c", "89_pegase", "179_goc"])
def test_outages_of_stressed_grids_all_get_a_verdict(case):
    study = Study(read_case(case))
    for outage in study.random_pairs(40):
        if study.splits(outage):
            assert study.solver.least_shed_mw(study.after(outage)) >= 0, outage
        else:
            assert study.solve(*outage).status != "not_converged", outage


def test_a_local_minimum_of_the_shed_is_not_taken_for_the_least():
    """From the parents' optimum the solve ends at 35.98 MW."""
    study = Study(read_case("39_epri"))
    expected = IpoptOpf(study.grid, OpfOptions()).solve(study.after((28, 31)))
    assert study.solve(28, 31).shed_mw == pytest.approx(expected.shed_mw, abs=0.01)


def test_a_very_thin_feasible_region_is_found():
    """Without shedding, the iterations are drawn to a point that misses the balance by 5e-5 pu."""
    assert Study(read_case("57_ieee__api")).solve(1, 7).status == "optimal"


def test_a_pair_starts_close_to_its_optimum_and_an_infeasible_outage_gives_up_early():
    study = Study(read_case("118_ieee"))
    pairs = [study.solve(*pair) for pair in study.random_pairs(30) if not study.splits(pair)]
    assert np.median([result.iterations for result in pairs]) < 3
    result = study.solve(178)
    assert result.status == "infeasible"
    assert result.iterations < 70


def test_equal_costs_and_negative_reactive_prices_do_not_stall_the_solve():
    """Twin units make saddle points. With one damping for all buses, 2,500 iterations found no optimum."""
    result = Study(read_grid(matpower("case2848rte"))).solve()
    assert result.status == "optimal"
    assert result.iterations < 300


@pytest.mark.slow
def test_the_whole_118_bus_study_converges():
    study = Study(read_case("118_ieee"))
    verdicts = Counter()
    for outage in combinations(study.grid.elements_in_service.tolist(), 2):
        topology = study.after(outage)
        if topology.island_count > 1:
            verdicts["unknown" if np.isnan(study.solver.least_shed_mw(topology)) else "islanded"] += 1
        else:
            verdicts[study.solver.solve(topology, [study.solve(element) for element in outage]).status] += 1
    assert verdicts.keys() == {"optimal", "infeasible", "islanded"}
