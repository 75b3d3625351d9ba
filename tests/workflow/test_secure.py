"""`contingencies.dispatch=secure`, from the settings to the words."""

import json

import h5py
import numpy as np
import pytest

from gridrisk import read_table
from gridrisk.workflow.studies.kinds import load_study
from tests.data import pglib
from tests.workflow.commands import all_tables, gridrisk, run_inline
from tests.workflow.grids import FEEDER
from tests.workflow.report.studies import Contents, stored

SECURE = {"contingencies__dispatch": "secure", "stages": "[opf, power_flow]"}
TABLES = ("contingencies", "risk", "secure_dispatch", "secure_outages", "secure_units")


@pytest.fixture(autouse=True)
def _without_the_page(monkeypatch):
    monkeypatch.setattr("gridrisk.workflow.report.write.try_report", lambda _: None)


@pytest.fixture
def grid(tmp_path):
    """The feeder with twin lines of 100 MVA, so that the dear unit must give 20 MW."""
    (tmp_path / "feeder.m").write_text(FEEDER.replace("1 2 0 0.05 0 300", "1 2 0 0.05 0 100"))
    return tmp_path / "feeder.m"


def statuses(path):
    return {row["outage"]: row["status"] for row in read_table(path, "secure_outages")}


def test_every_command_tells_of_it(grid):
    path = grid.with_suffix(".h5")
    said = run_inline(grid, "--out", path, **SECURE).out
    assert statuses(path) == {
        **dict.fromkeys(("line:0", "line:1", "gen:1"), "secured"),
        **{"line:2": "splits", "gen:0": "infeasible"},
    }
    (row,) = read_table(path, "secure_dispatch")
    assert row["extra_cost"] == pytest.approx(20 * (30 - 10), abs=1)
    assert row["secure_cost"] == read_table(path, "contingencies")["opf_cost"][0]
    assert read_table(path, "secure_units")["secure_mw"] == pytest.approx([100, 20], abs=0.05)
    assert "It removes 0.1 severe events a year" in said
    for text in (said, gridrisk("check", grid, **SECURE).out):
        assert "It secures 3 of 5 single outages" in text
        assert "cuts off load (1): line:2" in text
    assert "nothing to spare: line:1 (1 - 2): 100.0 % of 100.0 MVA" in gridrisk("explain", path, "line:0").out
    assert "even the OPF after it is infeasible" in gridrisk("explain", path, "gen:0").out
    assert "Secure dispatch" in Contents(path).sections
    checked = next(
        line for line in gridrisk("verify", path, "--samples", 26).out.splitlines() if "secure d" in line
    )
    assert checked.split()[-3:] == ["4", "0", "0"]
    gridrisk("risk", path, reliability__line_rate=1)
    assert read_table(path, "secure_dispatch")["risk_removed"] == pytest.approx([2])


@pytest.mark.slow
def test_it_needs_no_stage_power_flow_and_moves_the_other_stages(grid):
    path, settings = grid.with_suffix(".h5"), {"contingencies__dispatch": "secure", "contingencies__order": 1}
    said = run_inline(grid, "--out", path, stages="[islanding, small_signal]", **settings).out
    assert statuses(path)["line:0"] == "secured"
    assert "add power_flow to the stages" in said
    modes = gridrisk("modes", grid, **settings).out
    assert modes != gridrisk("modes", grid).out
    least = float(modes.splitlines()[1].split(",")[3])
    assert least == pytest.approx(read_table(path, "contingencies")["min_damping"][0], abs=1e-5)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("study", "settings"),
    [
        (pglib("case5_pjm"), {"stages": "[power_flow]"}),
        slow(pglib("case5_pjm"), {"stages": "[opf, power_flow]", "opf__redispatch_minutes": 10}),
        slow(pglib("case5_pjm"), {"stages": "[opf]", "severity__measure": "cascade"}),
        slow(pglib("case5_pjm"), {"overload__rating_factor": 1.02}),
        slow(pglib("case14_ieee"), {"stages": "[islanding, opf, power_flow]"}),
        slow("riverside", {}),
    ],
)
def test_the_risk_that_it_removes_is_the_difference_of_two_studies(tmp_path, study, settings):
    if study != "riverside":
        (tmp_path / "towers.csv").write_text("first,second,rate\nline:0,line:3,0.01\nline:1,line:2,0.02\n")
        settings = settings | {"reliability__common_cause_file": tmp_path / "towers.csv"}
    for dispatch in ("opf", "secure"):
        run_inline(study, "--out", tmp_path / f"{dispatch}.h5", contingencies__dispatch=dispatch, **settings)
    (before,), (after,) = (read_table(tmp_path / f"{name}.h5", "system") for name in ("opf", "secure"))
    (row,) = read_table(tmp_path / "secure.h5", "secure_dispatch")
    assert row["risk_removed"] != 0
    for ours, theirs in (("risk_removed", "risk_index"), ("eens_removed_mwh", "eens_mwh_per_year")):
        assert row[ours] == pytest.approx(before[theirs] - after[theirs], rel=1e-9, abs=1e-9, nan_ok=True)


@pytest.mark.slow
def test_each_operating_state_has_its_own(grid):
    """The dear unit gives 20 MW at full load, 8 MW at 0.9 of it, and nothing at a half. Twice is too much."""
    (series := grid.with_name("states.csv")).write_text("load_scale,hours\n1,10\n0.9,30\n0.5,60\n2.1,5\n")
    settings, paths = SECURE | {"states__file": series}, [grid.with_name(name) for name in ("a.h5", "b.h5")]
    outcome = run_inline(grid, "--out", paths[0], **settings)
    run_inline(grid, "--out", paths[1], **settings | {"contingencies__dispatch": "opf"})
    extra = read_table(paths[0], "secure_states")["extra_cost"]
    assert extra == pytest.approx([400, 160, 0, np.nan], abs=1, nan_ok=True)
    (row,), (after, before) = (
        read_table(paths[0], "secure_dispatch"),
        (read_table(path, "system") for path in paths),
    )
    assert (row["hours"], row["extra_cost"]) == pytest.approx((100, (400 * 10 + 160 * 30) / 100), abs=1)
    assert row["risk_removed"] == pytest.approx((before["risk_index"] - after["risk_index"])[0], rel=1e-9)
    assert "The other 5 h have none" in outcome.out
    assert "line:2 for 100 h" in outcome.out
    assert "Secure dispatch" in Contents(paths[0]).sections
    assert "covers it" in gridrisk("explain", paths[0], "line:0", "--state", 1).out
    gridrisk("verify", paths[0], "--samples", 8)


@pytest.mark.slow
def test_shards_merge_into_the_whole(grid):
    whole, merged, *shards = (grid.with_name(f"{name}.h5") for name in ("whole", "merged", "1", "2"))
    run_inline(grid, "--out", whole, **SECURE)
    for number, path in enumerate(shards, 1):
        run_inline(grid, "--out", path, "--shard", f"{number}/2", **SECURE)
        assert "Secure dispatch" in Contents(path).sections
    gridrisk("merge", merged, *shards)
    assert all_tables(merged, TABLES) == all_tables(whole, TABLES)


@pytest.mark.slow
def test_a_run_that_continues_keeps_the_stored_dispatch(grid):
    settings = {"contingencies.dispatch": "secure", "stages": ["opf", "power_flow"]}
    study = load_study(str(grid), settings)
    study.data["contingencies.dispatch"]["dispatch"]["point"][2] = [90.0, 30.0]
    path = stored(grid.parent, study, items=[0])
    run_inline(grid, "--out", path, **SECURE)
    with h5py.File(path) as file:
        assert json.loads(file["data/contingencies.dispatch"][()])["dispatch"]["point"][2] == [90, 30]
    assert read_table(path, "contingencies")["max_loading_percent"][1] == pytest.approx(90, abs=0.1)


@pytest.mark.slow
def test_a_list_has_its_singles_and_the_first_of_each_sequence_secured(grid):
    listed, path = grid.with_name("list.csv"), grid.with_suffix(".h5")
    listed.write_text("first,second\nline:0,gen:1\nline:0,line:2\ngen:1,\n")
    run_inline(grid, "--out", path, contingencies__list=listed, **SECURE)
    assert statuses(path) == {"line:0": "secured", "gen:1": "secured"}
    assert np.sum(read_table(path, "contingencies")["second"] == "") == 2


def test_a_list_of_blocks_alone_is_refused(grid):
    listed = grid.with_name("list.con")
    lines = [f"OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT {circuit}" for circuit in (1, 2)]
    listed.write_text("\n".join(["CONTINGENCY 'BOTH'", *lines, "END", "END"]))
    assert "no single outage" in gridrisk("check", grid, status=2, contingencies__list=listed, **SECURE).err


@pytest.mark.slow
def test_without_an_optimum_there_is_none(grid):
    settings = SECURE | {"grid__load_scale": 2.1, "contingencies__order": 1}
    assert "intact grid is severe" in gridrisk("check", grid, status=2, **settings).err
    path = grid.with_suffix(".h5")
    outcome = run_inline(grid, "--out", path, severity__allow_severe_intact=True, **settings)
    assert "There is no secure dispatch" in outcome.err
    assert statuses(path) == {}
    assert "Secure dispatch" in Contents(path).sections


def test_another_kind_of_study_refuses_it():
    said = gridrisk("check", "margin5", status=2, contingencies__dispatch="secure").err
    assert "contingencies.dispatch" in said
    assert "has no secure dispatch" in said
