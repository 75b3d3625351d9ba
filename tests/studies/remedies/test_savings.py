"""A remedy saves what two whole studies differ by, of which one is of a file that was edited by hand."""

from itertools import combinations

import numpy as np
import pytest

from gridrisk.workflow.studies.remedies import contingency, planning, screen
from gridrisk.workflow.tables import decoded
from tests.data import ROOT, pglib
from tests.studies.remedies.cases import CANDIDATES, QUICK, TOWN, Bench, saved

slow = pytest.mark.slow
PHYSICAL = {"reliability.pair_frequency": "repair_time"}
COSTS = {"planned line": 30, "twin line": 50, "uprating": 20, "new line": 45, "spare": 10}


def close(expected, scale):
    return pytest.approx(expected, abs=1e-5 * np.nanmax(scale), nan_ok=True)


@pytest.mark.parametrize(
    "settings",
    [
        QUICK | PHYSICAL,
        pytest.param({}, marks=slow),
        pytest.param(QUICK | {"states.file": "hours.csv"}, marks=slow),
        pytest.param({"stages": ["power_flow", "opf"], "contingencies.dispatch": "secure"}, marks=slow),
        pytest.param(QUICK | {"severity.measure": "energy", "severity.islanding": "load_lost"}, marks=slow),
        pytest.param(QUICK | {"severity.measure": "cascade"}, marks=slow),
        pytest.param(
            QUICK | {"opf.redispatch_minutes": 10, "opf.post_outage_limits": "emergency"}, marks=slow
        ),
        pytest.param(QUICK | {"opf.widen_limits": True, "grid.load_scale": 1.35}, marks=slow),
        pytest.param(
            QUICK | {"contingencies.min_kv": 200, "contingencies.kinds": ["line", "bus"]}, marks=slow
        ),
        pytest.param({"stages": ["power_flow"], "contingencies.dispatch": "file"}, marks=slow),
    ],
    ids=str,
)
def test_each_kind_of_candidate(tmp_path, monkeypatch, settings):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hours.csv").write_text("load_scale,weight\n0.7,5\n1.05,2\n")
    (tmp_path / "towers.csv").write_text("first,second,failure_rate\nline:1,line:2,0.02\n")
    bench = Bench(tmp_path, settings | {"reliability.common_cause_file": tmp_path / "towers.csv"})
    candidates = dict(CANDIDATES)
    if "states.file" in settings:  # The unit that is off is then started as it is needed.
        del candidates["planned unit"]
    found, before = bench.remedies(candidates), bench.totals()
    assert bench.table("system")[["risk", "eens_mwh"]].tolist()[0] == close(before, before)
    for name, rows in candidates.items():
        for ours, theirs, scale in zip(saved(found[name]), before - bench.totals(rows), before, strict=True):
            assert ours == close(theirs, np.nan_to_num(scale)), name
        assert found[name]["basis"] == "whole study"
    if settings == QUICK | PHYSICAL:
        assert all(np.abs(saved(row)).max() > 1e-3 for row in found.values())
        assert (
            np.diff([row["risk_saved"] - max(row["risk_unproven"], 0) for row in found.values()]) < 1e-9
        ).all()


@slow
@pytest.mark.parametrize("value", [None, 0.4])
def test_the_best_set_is_that_of_trying_all(town, monkeypatch, value):
    candidates, before = {name: CANDIDATES[name] for name in COSTS}, town.totals()
    worth = {}
    for names in (each for count in range(1, 6) for each in combinations(COSTS, count)):
        if (cost := sum(map(COSTS.get, names))) <= 85:
            risk, eens_mwh = before - town.totals([row for name in names for row in CANDIDATES[name]])
            worth[names] = (round(value * eens_mwh - cost if value else risk, 6), -cost)
    best, options = max(worth, key=worth.get), ["--budget", 85, *["--lost-load-value", value] * bool(value)]
    for most_sets, claim in ((1024, "of all sets"), (0, "that a search")):
        monkeypatch.setattr(planning, "MOST_SETS", most_sets)
        found = town.remedies(candidates, *options, costs=COSTS, out=f"{most_sets}.h5")
        first = town.table("sets")[0]
        assert len(best) > 1
        assert first["remedy"] == " + ".join(best)
        assert claim in town.said.out
        assert first["net_benefit_per_year" if value else "risk_saved"] == pytest.approx(
            worth[best][0], abs=1e-3
        )
        assert {name for name, row in found.items() if row["in_best_set"]} == {*best}


@slow
def test_two_upratings_of_one_line_are_in_no_set_together(town):
    sizes = {f"{mva} MVA": [{"action": "uprate", "element": "line:2", "rate_mva": mva}] for mva in (150, 200)}
    town.remedies(sizes, "--lost-load-value", 1e4, costs={"150 MVA": 1, "200 MVA": 2})
    assert town.table("sets")["remedy"].tolist() == ["150 MVA", "200 MVA"]


def test_it_names_what_gets_worse_and_refuses_to_value_a_severe_intact_grid(town):
    shunts = {f"{mvar}": [{"action": "add_shunt", "bus": 3, "shunt_mvar": mvar}] for mvar in (-25, -900)}
    found = town.remedies(shunts | {"twin": CANDIDATES["twin line"]})

    def severe(rows):
        table = decoded(town.by_hand(rows)["contingencies"].whole())
        names = (" then ".join(filter(None, pair)) for pair in table[["first", "second"]].tolist())
        return {
            name: mw
            for name, mw, severe in zip(names, table["lost_load_mw"], table["severe"], strict=True)
            if severe
        }

    before, after, worse = severe([]), severe(shunts["-25"]), town.table("worse")
    expected = {name for name, mw in after.items() if name not in before or mw > 1.01 * before[name] + 0.1}
    assert expected
    assert {*worse["scenario"][worse["remedy"] == "-25"]} == expected
    assert found["-25"]["scenarios_worse"] == len(expected)
    assert "Made worse" in town.said.out
    own = worse[worse["remedy"] == "twin"]
    assert len(own)
    assert own["new_equipment"].all()
    assert all("line:5" in each for each in own["scenario"])
    assert found["-900"]["basis"] == "not studied"
    assert np.isnan(found["-900"]["risk_saved"])
    assert "-900 was not studied: with it the intact grid is severe" in town.said.out


def test_a_scenario_without_a_verdict_is_shown_apart_and_earns_no_rank(tmp_path):
    """The stage opf is no criterion here, so an outage that sheds load has no modes to judge."""
    settings = {
        "stages": ["opf", "small_signal"],
        "severity.criteria": ["small_signal"],
        "contingencies.order": 1,
    }
    bench = Bench(tmp_path, settings)
    row = bench.remedies({"twin": CANDIDATES["twin unit"]}, "--budget", 5, costs={"twin": 1})["twin"]
    assert row["risk_saved"] == row["risk_unproven"] == 2.0
    assert "without a sure verdict" in bench.said.out
    assert "to build nothing" in bench.said.out


@slow
def test_a_list_gains_the_outages_of_new_equipment(tmp_path):
    (tmp_path / "list.csv").write_text("first,second\nline:3,\ntrafo:0,\nline:3,trafo:0\n")
    bench = Bench(tmp_path, QUICK | {"contingencies.list": tmp_path / "list.csv"})
    twin, before = [{"action": "duplicate", "element": "line:3"}], bench.totals()
    found = bench.remedies({"twin": twin})["twin"]
    with (tmp_path / "list.csv").open("a") as file:
        file.write("line:5,\nline:5,trafo:0\n")
    assert saved(found) == close(before - bench.totals(twin), before)


@slow
def test_a_screen_marks_its_estimates_and_gives_the_leaders_a_whole_study(tmp_path, monkeypatch):
    bench = Bench(tmp_path, QUICK | {"contingencies.kinds": ["line", "trafo"]}, pglib("case24_ieee_rts"))
    candidates = {f"{k}": [{"action": "duplicate", "element": f"line:{k}"}] for k in (4, 7, 9, 10)}
    candidates["mixed"] = [
        *candidates["9"],
        {"action": "set_rate", "element": "line:9", "failure_rate": 0.02},
    ]
    candidates["rate"] = [{"action": "set_rate", "element": "line:4", "failure_rate": 0.04}]
    whole = bench.remedies(candidates, out="whole.h5")
    monkeypatch.setattr(contingency, "MOST_UNSCREENED", 0)
    monkeypatch.setattr(screen, "_FEWEST_SAMPLED", 150)
    found = bench.remedies(candidates)
    assert sorted(row["basis"] for row in found.values()) == ["estimate"] * 3 + ["whole study"] * 3
    assert next(iter(found)) == next(iter(whole))
    assert "An estimate comes from a sample" in bench.said.out
    totals = np.array(bench.table("system")[["risk", "eens_mwh"]].tolist()[0])
    for name, row in found.items():
        allowed = (3 * np.array([row["risk_stderr"], row["eens_stderr"]]) + 0.002 * totals) * (
            row["basis"] == "estimate"
        )
        assert (np.abs(saved(row) - saved(whole[name])) <= allowed + 1e-9).all(), name


@slow
def test_suggestions_for_the_tutorial_s_grid(tmp_path):
    bench = Bench(tmp_path, QUICK, ROOT / "docs" / "tutorial" / "valley.yaml")
    found = bench.remedies(None)
    assert {"Switch in line:11 Market-Harbour (7–9)", "Duplicate line:10 Quarry spur (8–10)"} <= {*found}
    assert all(row["suggested"] and row["note"] and row["risk_saved"] > 0 for row in found.values())


def test_suggestions_name_a_bridge_a_limit_and_a_weak_bus(tmp_path):
    (grid := tmp_path / "weak.m").write_text(TOWN.replace("5 1 12  6", "5 1 12 19").replace("70 25", "80 25"))
    bench = Bench(tmp_path, QUICK | {"contingencies.order": 1}, grid)
    found = bench.remedies(None)
    for start in ("Duplicate line:3", "Uprate line:2", "Capacitor of"):
        assert next(row for name, row in found.items() if name.startswith(start))["eens_saved_mwh"] > 0
    assert "no one has checked for routes or cost" in bench.said.out


def test_a_suggested_shunt_is_at_the_weak_bus_where_names_differ_from_ids(tmp_path):
    """In pandapower's case9 the loads, and so the lowest voltages, are at the buses named 5, 7 and 9."""
    found = Bench(tmp_path, QUICK, "case9").remedies(None)
    buses = {name.split()[-1] for name in found if name.startswith("Capacitor")}
    assert buses
    assert buses <= {"5", "7", "9"}
