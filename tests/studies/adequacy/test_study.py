"""The rules of the judge, and the study through the command line."""

import numpy as np
import pytest

from gridrisk.analysis.adequacy.judge import Judge
from gridrisk.analysis.adequacy.laws import Mixture, broad_laws
from gridrisk.analysis.adequacy.screen import Screen
from gridrisk.analysis.commitment import Fleet
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.search import Search
from gridrisk.grid.states import States
from gridrisk.readers.prepare import read_grid
from gridrisk.readers.states.reader import read_states
from gridrisk.workflow.studies.kinds import load_study
from tests.data import shared
from tests.invariance import write_matpower
from tests.studies.adequacy import cases
from tests.workflow.commands import exported, gridrisk, run_inline

TABLES = ("adequacy", "buses", "months", "components", "states", "elements")


def fleet_of(folder, case, text, **options):
    grid = read_grid(write_matpower(case, folder))
    return Fleet(grid, read_states(grid, *cases.written(folder, states=text))[0], **options)


def loss_of(fleet, state, *ids, **options):
    return Judge(fleet, OpfOptions(), **options).loss(state, np.isin(fleet.grid.elements.id, ids))


def running(fleet, state):
    return np.flatnonzero(fleet.state_grid(state).grid.generators.in_service).tolist()


def test_the_dearest_units_stop_in_a_light_hour(tmp_path):
    fleet = fleet_of(tmp_path, cases.small_case(p_min_mw=35), "load_scale\n1\n0.6\n0.3\n")
    assert [running(fleet, state) for state in range(3)] == [[0, 1, 2], [0, 1], [0]]
    assert fleet.state_grid(2).standby.tolist() == [1, 2]
    assert fleet.state_grid(1).grid.buses.load_mw.sum() == pytest.approx(84)
    assert [loss_of(fleet, state).upper_mw for state in (1, 2)] == [0, 0]
    assert loss_of(fleet, 2, "gen:0").upper_mw == 0


def test_a_stopped_unit_starts_where_the_network_needs_it(tmp_path):
    fleet = fleet_of(tmp_path, cases.small_case(p_min_mw=35), "load_scale\n0.6\n")
    assert 2 not in running(fleet, 0)
    assert loss_of(fleet, 0, "line:0").upper_mw == 0


def test_a_load_below_every_minimum_output_is_only_bounded(tmp_path):
    loss = loss_of(fleet_of(tmp_path, cases.small_case(p_min_mw=35), "load_scale\n0.1\n"), 0)
    assert (loss.mw, loss.upper_mw) == pytest.approx((0, 14))
    assert "minimum outputs" in loss.doubt


def test_units_that_the_file_has_off(tmp_path):
    case = cases.small_case()
    case.gen[2]["GEN_STATUS"] = case.gen[1]["GEN_STATUS"] = 0
    text = "load_scale,G2\n0.3,0\n0.3,20\n0.8,0\n"
    fleet, retired = (fleet_of(tmp_path, case, text, start_units=start) for start in (True, False))
    assert [running(fleet, state) for state in range(3)] == [[0], [0, 2], [0, 1]]
    assert loss_of(fleet, 0, "gen:0").mw == 0
    assert loss_of(retired, 0, "gen:0").mw == pytest.approx(42)
    assert loss_of(retired, 1, "gen:0").mw == pytest.approx(22, abs=0.1)


def test_a_bus_without_load_in_the_file_can_shed_that_of_its_series(tmp_path):
    fleet = fleet_of(tmp_path, cases.small_case(), "load_scale,bus 1\n0,250\n0,-0\n")
    assert loss_of(fleet, 0, "gen:2").by_bus_mw == pytest.approx([90, 0, 0, 0], abs=0.01)
    assert loss_of(fleet, 1).upper_mw == 0


def test_the_reactor_of_a_cable_goes_off_with_it_or_the_loss_is_only_bounded():
    grid = read_grid(cases.CONFIGS / "rts79.m")
    fleet = Fleet(grid, States.constant(grid, 1))
    eased, held = (loss_of(fleet, 0, "line:8", switch_shunts=switch) for switch in (True, False))
    assert 0 < eased.mw == pytest.approx(eased.upper_mw)
    assert eased.by_bus_mw[5] == pytest.approx(eased.mw, abs=0.01)
    assert (held.mw, held.upper_mw, held.doubt) == (0, 2850, "no shedding meets the limits")


def test_a_reactor_goes_off_also_where_shedding_would_do():
    grid = read_grid(cases.CONFIGS / "rts79.m")
    parallel = np.where((grid.branches.from_bus == 1) & (grid.branches.to_bus == 5), 2.0, 1.0)
    branches = grid.branches.replace(r_pu=grid.branches.r_pu / parallel, x_pu=grid.branches.x_pu / parallel)
    stronger = grid.replace(branches=branches)
    bare = stronger.replace(buses=grid.buses.replace(shunt_mvar=0.0))
    chosen, held, without = (
        loss_of(Fleet(each, States.constant(each, 1)), 0, "line:8", switch_shunts=switch)
        for each, switch in ((stronger, True), (stronger, False), (bare, False))
    )
    assert not held.doubt
    assert held.mw > without.mw + 10
    assert (chosen.mw, chosen.upper_mw) == pytest.approx((without.mw, without.mw), abs=0.01)


@pytest.mark.slow
def test_a_failed_solve_is_shown_as_a_bound(tmp_path, monkeypatch):
    settings = cases.small_settings(tmp_path) | {"adequacy.relative_error": 0.1}
    study, solve = cases.study_of(settings), Search.least_shed
    monkeypatch.setattr(
        Search, "least_shed", lambda self, start: solve(self, start) if self._topology.gen_on[0] else None
    )
    loss = Judge(study.job.fleet, OpfOptions()).loss(2, study.grid.elements.id == "gen:0")
    assert (loss.mw, loss.upper_mw) == pytest.approx((140 - 70 - 30, 140))
    (system,) = cases.tables_of(study)["adequacy"]
    assert system["unproven_h"] == pytest.approx(3 * 400 / 9160, abs=3 * system["unproven_stderr"])
    assert system["eens_upper_mwh"] > system["eens_mwh"] + 10
    assert "the solver gave no answer" in system["detail"]


@pytest.mark.slow
def test_a_component_keeps_its_random_numbers_when_another_is_left_out(tmp_path):
    settings = cases.small_settings(tmp_path) | {"adequacy.most_probes": 0}
    draws = []
    for more in ({}, {"reliability.common_cause_file": None}):
        job = cases.study_of(settings | more).job
        screen = Screen(job.fleet, job.components, job.design.shortages[:1])
        draws.append(Mixture(screen, broad_laws(screen)[:1], [1.0]).draw((0, 1, 2), 500))
    assert draws[0].down[:, :7].any()
    assert (draws[0].down[:, :7] == draws[1].down).all()
    assert (draws[0].state == draws[1].state).all()


def run(settings, *arguments, **more):
    words = {key.replace(".", "__"): value for key, value in settings.items() if key != "grid.source"}
    return run_inline(settings["grid.source"], *arguments, **words, **more)


@pytest.mark.slow
def test_shards_merge_into_the_same_tables_and_risk_prices_the_energy(tmp_path):
    settings = cases.small_settings(tmp_path) | {"adequacy.most_solved": 200}
    whole, merged, *shards = (tmp_path / f"{name}.h5" for name in ("whole", "merged", "first", "second"))
    printed = run(settings, "--out", whole)
    assert "Energy not served, MWh" in printed.out
    assert "where the aim was 2.0%" in printed.out
    assert "Storage has no chronology" in printed.out + printed.err
    for number, shard in enumerate(shards, 1):
        run(settings, "--out", shard, "--shard", f"{number}/2")
    gridrisk("merge", merged, *shards)
    assert all(exported(merged, table) == exported(whole, table) for table in TABLES)
    gridrisk("risk", whole, adequacy__lost_load_usd_mwh=1000)
    (row,) = exported(whole, "adequacy")
    assert float(row["cost_usd"]) == pytest.approx(1000 * float(row["eens_mwh"]))
    assert "needs a new run" in gridrisk("risk", whole, reliability__gen_rate=1, status=2).err


@pytest.mark.slow
def test_a_grid_in_which_nothing_fails_says_that_it_saw_no_loss(tmp_path):
    settings = {
        "kind": "adequacy",
        "grid.source": write_matpower(cases.small_case(), tmp_path),
        "grid.load_scale": 0.5,
    }
    printed = run(settings, "--out", tmp_path / "sound.h5", reliability__line_rate=0, reliability__gen_rate=0)
    assert "does not prove" in printed.out
    (row,) = exported(tmp_path / "sound.h5", "adequacy")
    assert (float(row["eens_mwh"]), float(row["hours"])) == (0, 8760)


@pytest.mark.slow
def test_a_pypsa_grid_brings_its_own_snapshots(tmp_path):
    """Without the gas unit or the line, 20 MW are missing in both snapshots."""
    files = {
        "buses": "name,v_nom\na,220\nb,220\n",
        "lines": "name,bus0,bus1,x,s_nom\nl,a,b,10,100\n",
        "generators": "name,bus,p_nom,carrier\ngas,a,100,gas\nsun,b,50,solar\n",
        "generators-p_max_pu": ",sun\n0,0\n1,0.8\n",
        "loads": "name,bus\ntown,b\n",
        "loads-p_set": ",town\n0,20\n1,60\n",
        "snapshots": ",snapshot,generators\n0,2020-01-01 00:00:00,5000\n1,2020-07-01 12:00:00,1000\n",
    }
    cases.written(tmp_path, **files)
    (row,) = cases.tables_of(load_study(tmp_path, {"kind": "adequacy"}))["adequacy"]
    assert row["eens_mwh"] == pytest.approx((5 / 8765 + 0.5 / 8760.5) * 6000 * 20, abs=3 * row["eens_stderr"])


def test_what_the_study_cannot_use_is_refused(tmp_path):
    case = cases.small_case()
    settings = cases.small_settings(tmp_path)
    assert "cannot use opf.redispatch_minutes" in run(settings, status=2, opf__redispatch_minutes=10).err
    assert "states.file: unknown setting" in run(settings | {"kind": "faults"}, status=2).err
    case.bus[3].update(VMIN=1.3, VMAX=1.4)
    assert "no shedding meets the limits" in run(cases.small_settings(tmp_path, case), status=2).err


@pytest.mark.slow
def test_the_ready_study_has_the_published_grid_and_passes_its_check():
    ours, theirs = (
        load_study("rts79", {"adequacy.most_probes": 0}).grid,
        read_grid(shared("rts-79/case24_ieee_rts.m")),
    )
    for table in ("buses", "branches", "generators"):
        for name, values in getattr(theirs, table).arrays().items():
            if "cost" not in name:
                np.testing.assert_array_equal(getattr(getattr(ours, table), name), values, name)
    assert "8,736 hours" in gridrisk("check", "rts79").out
