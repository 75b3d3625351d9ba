"""Verdicts, details and options, on grids whose answers are known in closed form."""

import pickle

import numpy as np
import pytest

from gridrisk.analysis.opf import interior_point, search
from gridrisk.analysis.opf.check import PointCheck, Violation
from gridrisk.analysis.opf.interior_point import Stop
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.readers.prepare import read_grid
from gridrisk.verify.ipopt import IpoptOpf
from tests.analysis.opf.grids import NAN, Study, double_circuit, make_grid, meshed
from tests.data import pglib


def carried_mw(rate_mva, x_pu=0.1, vm_pu=1.1):
    """What a lossless line at its rating brings to a load of unity power factor."""
    rate = rate_mva / 100
    return 100 * np.sqrt(rate**2 - (x_pu * rate**2 / vm_pu**2) ** 2)


def test_one_bus_is_an_economic_dispatch():
    """Equal marginal costs: 10 + 0.2·P₀ = 20 + 0.1·P₁ with P₀ + P₁ = 200."""
    units = {"bus": [0, 0], "p_max_mw": 500, "cost": [[7, 10, 0.1], [3, 20, 0.05]]}
    study = Study(make_grid({"load_mw": [200]}, {"from_bus": [], "to_bus": [], "x_pu": []}, units))
    assert study.solve().point.p_mw == pytest.approx([100, 100], abs=1e-3)
    assert study.solve().cost_usd_h == pytest.approx(4510)
    assert study.solve(0).cost_usd_h == pytest.approx(3 + 4000 + 2000)


def test_a_rating_forces_shedding():
    result = Study(double_circuit(branches={"rate_mva": 60})).solve(0)
    assert (result.status, result.point) == ("infeasible", None)
    assert np.isnan(result.cost_usd_h)
    assert result.shed_mw == pytest.approx(100 - carried_mw(60), abs=1e-3)
    assert result.shed_by_bus_mw == pytest.approx([0, result.shed_mw])
    assert result.detail.startswith("line:1 rating 60 MVA")
    assert result.binding[0][:4] == ("line:1", "rating", 60, "MVA")


def test_a_shed_load_keeps_its_power_factor():
    """The unit's 10 Mvar serve a fifth of the load's 50."""
    grid = double_circuit({"load_mvar": [0, 50]}, {"x_pu": 1e-5}, {"q_max_mvar": 10})
    result = Study(grid).solve()
    assert result.shed_mw == pytest.approx(80, abs=1e-3)
    assert result.detail == "gen:0 Q max 10 Mvar"


def test_shedding_at_the_nose_of_the_voltage_curve():
    """A lossless line brings at most V²/2x to a load of unity power factor."""
    grid = double_circuit({"vm_min_pu": 0.3}, {"x_pu": 1.0}, {"fixes_voltage": True})
    result = Study(grid).solve(0)
    assert result.shed_mw == pytest.approx(50, abs=1e-3)
    assert result.detail == "bus 1 V fixed 1 pu"


def test_an_angle_limit_is_named():
    grid = double_circuit(branches={"from_bus": [1, 1], "to_bus": [0, 0], "angle_min_deg": -3})
    result = Study(grid).solve(0)
    assert result.shed_mw == pytest.approx(100 - 100 * 1.1**2 * np.sin(np.radians(6)) / 0.2, abs=1e-3)
    assert {str(limit) for limit in result.binding} == {"line:1 angle -3 deg", "bus 1 V max 1.1 pu"}


@pytest.mark.parametrize("p_max_mw", [99.9, 99.999, 100.0, 100.001])
def test_the_verdict_turns_at_the_limit(p_max_mw):
    result = Study(double_circuit(units={"p_max_mw": p_max_mw})).solve()
    assert result.status == ("optimal" if p_max_mw >= 100 else "infeasible")
    assert result.shed_mw == pytest.approx(max(100 - p_max_mw, 0), abs=1e-4)


@pytest.mark.parametrize(
    ("grid", "limit"),
    [
        (double_circuit(units={"p_min_mw": 150}), "gen:0 P min 150 MW"),
        (double_circuit(branches={"b_to_pu": 0.5, "rate_mva": 20}), "rating 20 MVA"),
        (double_circuit({"fixed_injection_mw": [0, -90]}, units={"p_max_mw": 80}), "gen:0 P max 80 MW"),
    ],
)
def test_even_shedding_does_not_help(grid, limit):
    result = Study(grid).solve()
    assert result.status == "infeasible"
    assert np.isnan(result.shed_mw)
    assert result.detail.startswith("even shedding load does not help; ")
    assert limit in result.detail


def test_a_long_list_of_limits_is_cut_in_the_detail_only():
    study = Study(read_grid(pglib("case118_ieee")))
    result = study.solve(study.grid.element_rows["gen:4"])
    weights = [limit.weight for limit in result.binding]
    assert weights == sorted(weights, reverse=True)
    assert len(result.detail) <= 120
    assert result.detail.endswith(f"; {len(weights) - result.detail.count(';')} more")


def test_a_long_solve_returns_to_python_so_that_signals_are_heeded(monkeypatch):
    iterate, reached = interior_point._iterate, [0]

    def watched(*arguments):
        answer = iterate(*arguments)
        reached.append(answer[-1].iteration)
        return answer

    expected = Study(meshed()).solve()
    monkeypatch.setattr(interior_point, "_iterate", watched)
    monkeypatch.setattr(search, "_COLD", search._DAMPED._replace(longest_move=1e-3))
    assert Study(meshed()).solve().cost_usd_h == pytest.approx(expected.cost_usd_h, rel=1e-5)
    assert reached[:3] == [0, 20, 40]


def failing(monkeypatch, fails):
    """Make the solves for which `fails(problem)` holds end at the iteration limit."""
    minimise = search.minimise

    def wrapped(problem, *rest):
        outcome = minimise(problem, *rest)
        return outcome._replace(stop=Stop.ITERATION_LIMIT) if fails(problem) else outcome

    monkeypatch.setattr(search, "minimise", wrapped)


@pytest.mark.parametrize("rate_mva", [60, 200])
def test_a_failed_solve_is_never_a_finding(monkeypatch, rate_mva):
    study = Study(double_circuit(branches={"rate_mva": rate_mva}))
    failing(monkeypatch, lambda problem: True)
    result = study.solve(0)
    assert result.status == "not_converged"
    assert np.isnan(result.shed_mw)
    assert "iteration limit" in result.detail
    assert np.isnan(study.solver.least_shed_mw(study.after((0,))))


def test_no_shed_without_an_optimum_is_not_converged(monkeypatch):
    study = Study(meshed())
    failing(monkeypatch, lambda problem: problem.cost[:, 2].any())
    assert study.solve().status == "not_converged"
    assert study.solve().detail.startswith("no load need be shed")


def test_no_shed_leads_back_to_the_cost(monkeypatch):
    expected, calls = Study(meshed()).solve().cost_usd_h, []
    failing(monkeypatch, lambda problem: calls.append(problem) or len(calls) == 1)
    assert Study(meshed()).solve().cost_usd_h == pytest.approx(expected, rel=1e-5)
    assert len(calls) == 3


def test_a_point_that_fails_the_check_is_not_optimal(monkeypatch):
    monkeypatch.setattr(PointCheck, "worst", lambda *_: Violation(0.01, "rating", 0))
    result = Study(meshed()).solve()
    assert result.status == "not_converged"
    assert "failed the check of the rating" in result.detail


def test_a_second_outage_can_cure_the_first():
    """With both units on, their minimum outputs exceed the load."""
    study = Study(double_circuit(units={"bus": [0, 0], "p_min_mw": 80, "cost": [[0, 10], [0, 20]]}))
    assert study.solve(0).status == "infeasible"
    assert study.solve(0, 2).cost_usd_h == pytest.approx(2000)


def test_the_reference_bus_keeps_angle_zero_without_its_unit():
    result = Study(meshed({"is_reference": [False] * 4 + [True, False]}, {"rate_mva": 0.0})).solve(10)
    assert (result.point.va_rad[4], result.point.p_mw[2], result.point.q_mvar[2]) == (0, 0, 0)
    assert result.point.va_rad[0] > 0


def test_an_island_without_a_unit_loses_its_load():
    study = Study(meshed(branches={"in_service": [True] * 7 + [False]}))
    assert study.solve().shed_by_bus_mw.tolist() == [0, 0, 0, 0, 0, 20]
    assert study.solve().detail == "no supply at bus 6"
    assert "bus 6" in study.solver.assumptions[0]


@pytest.mark.parametrize(("p_min_mw", "energised"), [(0, True), (30, False)])
def test_an_island_without_load(p_min_mw, energised):
    units = {"bus": [0, 2], "p_min_mw": [0, p_min_mw], "cost": [[0, 10], [500, 10]]}
    study = Study(double_circuit({"load_mw": [0, 100, 0]}, units=units))
    result = study.solve()
    assert result.cost_usd_h == pytest.approx(1000 + 500 * energised)
    assert (result.point.vm_pu[2] > 0) == energised
    assert len(study.solver.assumptions) == (not energised)


@pytest.mark.parametrize(
    ("p_min_mw", "p_max_mw", "lost_mw"), [(0, 500, 0), (0, 70, 30), (120, 500, 100), (0, 0, 100)]
)
def test_each_island_fends_for_itself(p_min_mw, p_max_mw, lost_mw):
    """The other island has 40 MW of load and a unit of 25 MW."""
    units = {"bus": [0, 1], "p_min_mw": [0, p_min_mw], "p_max_mw": [25, p_max_mw], "cost": 0.0}
    study = Study(double_circuit({"load_mw": [40, 100]}, units=units))
    assert study.solver.least_shed_mw(study.after((0, 1))) == pytest.approx(15 + lost_mw, abs=1e-3)


def test_emergency_ratings_hold_only_after_an_outage():
    grid = double_circuit(branches={"rate_mva": 45, "emergency_rate_mva": [0, 80]})
    options = OpfOptions(post_outage_limits="emergency")
    study = Study(grid, options)
    assert study.solve().shed_mw == pytest.approx(100 - 2 * carried_mw(45), abs=1e-3)
    assert study.solve(0).shed_mw == pytest.approx(100 - carried_mw(80), abs=1e-3)
    assert study.solve(0).detail.startswith("line:1 rating 80 MVA")
    assert study.solve(1).shed_mw == pytest.approx(100 - carried_mw(45), abs=1e-3)
    assert Study(grid).solve(0).shed_mw == pytest.approx(100 - carried_mw(45), abs=1e-3)
    assert IpoptOpf(grid, options).solve(study.after((0,))).shed_mw == pytest.approx(
        study.solve(0).shed_mw, abs=1e-3
    )
    assert (
        study.solver.assumptions[0]
        == "1 of 2 rated branches have no emergency rating and keep their normal one."
    )


@pytest.mark.parametrize(
    ("own", "setting", "lowest"),
    [(NAN, None, 0.98), (NAN, 0.95, 0.95), (NAN, 0.99, 0.98), (0.97, 0.95, 0.97)],
)
def test_the_emergency_voltage_band(own, setting, lowest):
    """A lossless line from 1 pu brings V·√(1 − V²)/x to a load of unity power factor at V."""
    grid = double_circuit({"vm_min_pu": 0.98, "vm_max_pu": 1.0, "emergency_vm_min_pu": own}, {"x_pu": 0.35})
    study = Study(grid, OpfOptions(post_outage_limits="emergency", emergency_vm_min_pu=setting))
    assert study.solve(0).shed_mw == pytest.approx(
        100 - 100 * lowest * np.sqrt(1 - lowest**2) / 0.35, abs=1e-3
    )
    assert any("no emergency minimum" in sentence for sentence in study.solver.assumptions) == np.isnan(own)


def test_an_emergency_band_that_is_not_used_is_reported():
    assert "not used" in Study(meshed(), OpfOptions(emergency_vm_min_pu=0.85)).solver.assumptions[0]


def fingerprint(study, outage):
    if study.splits(outage):
        return np.float64(study.solver.least_shed_mw(study.after(outage))).tobytes()
    result = study.solve(*outage)
    numbers = np.concatenate([[result.cost_usd_h, result.shed_mw], *(result.point or ())])
    return result.status, result.detail, numbers.tobytes()


@pytest.mark.parametrize("case", ["case24_ieee_rts", "case39_epri"])
def test_results_do_not_depend_on_the_order_of_solving(case):
    grid = read_grid(pglib(case))
    forwards, backwards = Study(grid), Study(pickle.loads(pickle.dumps(grid)))
    outages = forwards.random_pairs(120)
    expected = [fingerprint(forwards, outage) for outage in outages]
    assert [fingerprint(backwards, outage) for outage in reversed(outages)] == expected[::-1]
    assert [fingerprint(Study(grid), outage) for outage in outages[:10]] == expected[:10]


def test_parents_save_iterations_and_change_no_answer():
    study = Study(read_grid(pglib("case118_ieee")))
    outages = [outage for outage in study.random_pairs(40) if not study.splits(outage)]
    warm, cold = (
        [study.solve(*each) for each in outages],
        [study.solver.solve(study.after(each)) for each in outages],
    )
    assert [each.cost_usd_h for each in warm] == pytest.approx(
        [each.cost_usd_h for each in cold], rel=1e-5, nan_ok=True
    )
    assert 2 * np.median([each.iterations for each in warm]) < np.median([each.iterations for each in cold])
