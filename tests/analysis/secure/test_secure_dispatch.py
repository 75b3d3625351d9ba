"""The search for a secure dispatch, against differences, closed forms, Ipopt and pypowsybl."""

import json

import numpy as np
import pytest

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.analysis.secure import step
from gridrisk.analysis.secure.dispatch import secure_dispatch
from gridrisk.analysis.secure.findings import Secured, Status
from gridrisk.analysis.secure.slopes import Slopes
from gridrisk.analysis.secure.trials import Trials
from gridrisk.analysis.violations.limits import Kind, Watch, everything
from gridrisk.analysis.violations.options import FlowOptions
from gridrisk.grid.topology import Connectivity
from gridrisk.readers.prepare import read_grid
from gridrisk.readers.psse.mon import read_monitored
from tests.analysis.secure.peer import WholeProblem
from tests.data import ROOT, pglib, shared
from tests.grid.cases import branch, bus, gen, write_case

LOSSLESS = {"BR_R": 0, "BR_B": 0, "BR_X": 0.01}
COSTS = "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];"


def secured(grid, names=None, opf=OpfOptions(), monitored=None, **rules):  # noqa: B008 (immutable)
    rows = grid.elements_in_service.tolist() if names is None else [grid.element_rows[name] for name in names]
    options, optimum = FlowOptions(**rules), OpfSolver(grid, opf).solve(Connectivity(grid).after())
    watch = Watch(grid, options, opf, monitored or everything(grid), options.limits or "normal")
    found = secure_dispatch(grid, optimum, [[row] for row in rows], opf, options, watch)
    statuses = [Status(status).name for status in found.findings["status"]]
    return found, dict(zip(grid.elements.id[rows].tolist(), statuses, strict=True))


def between_two_plants(folder, west_mva, east_mva, **line):
    """120 MW of load, with twin lines to a cheap unit in the west and to a dear one in the east."""
    lines = [branch(end, 2, RATE_A=mva, **LOSSLESS | line) for end, mva in ((1, west_mva), (3, east_mva))]
    buses = [bus(1, BUS_TYPE=3), bus(2, PD=120), bus(3, BUS_TYPE=2)]
    twins = [lines[0], lines[0], lines[1], lines[1]]
    return read_grid(write_case(folder, COSTS, bus=buses, gen=[gen(1), gen(3)], branch=twins))


@pytest.mark.parametrize("balance", ["governors", "slack"])
def test_slopes_equal_differences(balance):
    """With every kind of limit, and two plants that share a remote bus."""
    grid = read_grid(ROOT / "configs/riverside.raw")
    units, remote = grid.generators, np.full(len(grid.generators), -1)
    remote[:2] = grid.buses.id.tolist().index("101")
    grid = grid.replace(generators=units.replace(regulated_bus=remote, remote_vm_set_pu=1.02))
    monitored = read_monitored(grid, *(ROOT / f"configs/riverside.{end}" for end in ("mon", "sub")))
    rules, topology = FlowOptions(balance=balance, max_angle_deg=30), Connectivity(grid).after()
    watch = Watch(grid, rules, OpfOptions(), monitored, "normal")
    outages = [[grid.element_rows[name]] for name in ("line:3", "gen:1", "gen:3", "trafo:0")]
    trials = Trials(grid, topology, rules, watch, outages)
    point, count = trials.solver.start(topology).point, len(watch.places)
    assert {*watch.limits.kind.tolist()} == {*Kind}
    random = np.random.default_rng(0)
    moved = trials.balanced(step.stepped(grid, point, 1e-6 * random.normal(size=sum(map(len, point)))))
    change = np.concatenate([moved.va_rad - point.va_rad, np.log(moved.vm_pu / point.vm_pu)])
    change = np.append(change, (np.array(moved[2:]) - point[2:]) / grid.base_mva)

    def cuts(at):
        trial = trials.at(at, np.arange(len(outages)))
        assert not len(trial.fallen)
        return trials.cuts(trial, Slopes(trial.flow), range(len(outages) * count))

    here, there = cuts(point), cuts(moved)
    smooth = ~here.is_rating | (here.excess > -0.99)
    difference = (there.excess - here.excess)[smooth]
    assert (here.slopes @ change)[smooth] == pytest.approx(difference, abs=0.01 * np.abs(difference).max())


def test_the_dear_unit_takes_what_one_line_cannot(tmp_path):
    found, status = secured(between_two_plants(tmp_path, 80, 200))
    assert {*status.values()} == {"secured"}
    assert found.cheapest.cost_usd_h == pytest.approx(1200, rel=1e-5)
    assert found.dispatch.cost_usd_h == pytest.approx(80 * 10 + 40 * 30, rel=2e-4)
    assert found.at_rest
    assert found.findings["limit"]["row"].tolist() == [1, 0, -1, -1, -1, -1]
    again = Secured.of(json.loads(json.dumps(found.plain(), allow_nan=False)))
    assert again.plain() == found.plain()


def test_an_optimum_that_is_secure_stays(tmp_path):
    found, status = secured(between_two_plants(tmp_path, 200, 200))
    assert {*status.values()} == {"secured"}
    assert found.dispatch.cost_usd_h == found.cheapest.cost_usd_h


def test_outages_that_conflict_or_are_hopeless_leave_no_trace(tmp_path):
    """Each unit must stay under 55 MW, and together they give 120."""
    grid = between_two_plants(tmp_path, 50, 55)
    found, status = secured(grid)
    assert [status[f"gen:{unit}"] for unit in (0, 1)] == ["infeasible"] * 2
    assert sorted(status[f"line:{line}"] for line in range(4)) == ["conflict"] * 2 + ["secured"] * 2
    alone, _ = secured(grid, [name for name in status if status[name] == "secured"])
    assert found.dispatch.cost_usd_h == alone.dispatch.cost_usd_h


def test_what_is_not_watched_proves_nothing(tmp_path):
    """The OPF is infeasible without the dear unit, but only on lines that the power flow does not check."""
    grid = between_two_plants(tmp_path, 50, 200)
    east = everything(grid)._replace(branches=np.array([False, False, True, True]))
    assert secured(grid, ["gen:1"])[1] == {"gen:1": "infeasible"}
    assert secured(grid, ["gen:1"], monitored=east)[1] == {"gen:1": "secured"}


def test_a_failed_program_is_no_finding(tmp_path, monkeypatch):
    monkeypatch.setattr("gridrisk.analysis.secure.search.best_step", lambda *_: None)
    found, status = secured(between_two_plants(tmp_path, 80, 200))
    assert [status[f"line:{line}"] for line in range(4)] == ["not_found"] * 2 + ["secured"] * 2
    assert found.dispatch.cost_usd_h == found.cheapest.cost_usd_h


def test_a_collapse_is_led_out_of(tmp_path):
    """One line of 1.1 pu carries at most 1.1² / 1.1 pu between two plants, and less at their Q limits."""
    buses, line = [bus(1, BUS_TYPE=3), bus(2, BUS_TYPE=2, PD=100)], branch(1, 2, **LOSSLESS | {"BR_X": 0.9})
    grid = read_grid(write_case(tmp_path, COSTS, bus=buses, gen=[gen(1), gen(2, QMAX=20)], branch=[line] * 2))
    found, status = secured(grid, ["line:0"])
    assert status == {"line:0": "secured"}
    assert found.dispatch.cost_usd_h == pytest.approx(WholeProblem(grid, [0]).least_cost_usd_h(), rel=0.005)


def test_a_limit_that_the_intact_grid_cannot_meet_only_must_not_get_worse(tmp_path):
    grid = between_two_plants(tmp_path, 80, 200)
    too_high = everything(grid)._replace(vm_min_pu=np.array([np.nan, 1.15, np.nan]))
    found, status = secured(grid, monitored=too_high._replace(vm_max_pu=np.full(3, 1.2)))
    assert found.tolerated == 1
    assert {*status.values()} == {"secured"}
    assert found.dispatch.cost_usd_h == pytest.approx(2000, rel=2e-4)


@pytest.mark.parametrize(
    "case",
    ["case5_pjm", *(pytest.param(name, marks=pytest.mark.slow) for name in ("case14_ieee", "case30_ieee"))],
)
def test_it_costs_what_ipopt_finds_for_the_whole_problem(case):
    grid = read_grid(pglib(case))
    after = Connectivity(grid).after
    whole = [row for row in grid.elements_in_service if (after([row]).island == 0).all()]
    found, status = secured(grid, grid.elements.id[whole].tolist())
    claimed = [grid.element_rows[name] for name in status if status[name] == "secured"]
    peer_usd_h = WholeProblem(grid, claimed).least_cost_usd_h()
    print(case, len(claimed), found.cheapest.cost_usd_h, found.dispatch.cost_usd_h, peer_usd_h)
    assert peer_usd_h > 1.04 * found.cheapest.cost_usd_h
    assert found.dispatch.cost_usd_h == pytest.approx(peer_usd_h, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("configs/riverside.raw", 20), ("rts-gmlc/RTS-GMLC.RAW", 150)])
def test_it_passes_the_security_analysis_of_pypowsybl(name, least):
    from benchmarks.flow_agreement import Comparison

    comparison = Comparison(ROOT / name if name.startswith("configs") else shared(name), controls=False)
    comparison.take_secure_dispatch()
    outcomes = list(comparison.outcomes())
    print(name, len(outcomes), max(one.vm_difference_pu for one in outcomes))
    assert len(outcomes) >= least
    assert [one for one in outcomes if one.verdict != "agree" or one.shared or one.only_theirs] == []
