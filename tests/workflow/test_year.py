"""The main study over operating states, by hand and against separate studies of each state."""

import shutil

import numpy as np
import pytest

from gridrisk import read_table
from tests.data import shared
from tests.invariance import random_case, write_matpower
from tests.workflow.commands import all_tables, exported, gridrisk, run_inline
from tests.workflow.grids import FEEDER, feeder

OPF = "[islanding, opf]"
YEAR_TABLES = ("contingencies", "risk", "system", "hidden_pairs", "states", "studied_states", "risk_by_state")
SCALES, HOURS = (0.6, 0.85, 1.05), (5, 3, 2)


def series(folder, text):
    (folder / "hours.csv").write_text(text)
    return folder / "hours.csv"


def by(path, table, *keys):
    return {tuple(row[key] for key in keys): row for row in exported(path, table)}


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    """A year of three loads with all stages and a common cause, and a study of each load by itself."""
    folder = tmp_path_factory.mktemp("weighted")
    grid = write_matpower(random_case(3), folder)
    (folder / "towers.csv").write_text("first,second,failure_rate\nline:0,line:1,0.02\ngen:0,gen:1,0.01\n")
    settings = {
        "stages": "[islanding, opf, small_signal, overload, power_flow]",
        "reliability__common_cause_file": folder / "towers.csv",
        "power_flow__most_violations": 50,
    }
    rows = "".join(f"{scale},{hours}\n" for scale, hours in zip(SCALES, HOURS, strict=True))
    settings_of_year = settings | {"states__file": series(folder, f"load_scale,weight\n{rows}")}
    run_inline(grid, "--out", folder / "year.h5", **settings_of_year)
    for scale in SCALES:
        run_inline(grid, "--out", folder / f"{scale}.h5", grid__load_scale=scale, **settings)
    return folder / "year.h5", [folder / f"{scale}.h5" for scale in SCALES], grid, settings_of_year


@pytest.mark.parametrize(
    ("table", "keys", "columns"),
    [
        ("risk", ["element"], ["risk_index", "risk_n1", "risk_common_cause", "eens_mwh_per_year"]),
        ("system", [], ["risk_index", "lost_mw_per_year", "eens_mwh_per_year", "risk_hidden_pairs"]),
        ("hidden_pairs", ["first", "second"], ["risk", "frequency"]),
        ("common_causes", ["first", "second"], ["risk"]),
    ],
)
def test_figures_are_the_weighted_mean_of_separate_studies(weighted, table, keys, columns):
    year, parts = by(weighted[0], table, *keys), [by(path, table, *keys) for path in weighted[1]]
    assert year
    assert {*year} == {key for part in parts for key in part}
    for column in columns:
        means = [
            np.average([float(part.get(key, {column: 0})[column]) for part in parts], weights=HOURS)
            for key in year
        ]
        assert [float(row[column]) for row in year.values()] == pytest.approx(means, rel=1e-4, abs=1e-9)


def test_each_state_has_the_verdicts_and_violations_of_its_own_study(weighted):
    for table, names in (("contingencies", ["cause", "flow_status"]), ("violations", ["limit", "element"])):
        rows = exported(weighted[0], table)
        for number, path in enumerate(weighted[1], 1):
            own = [row for row in rows if row["state"] == f"hour {number}"]
            found, expected = (
                [[row[name] for name in ("first", "second", *names)] for row in each]
                for each in (own, exported(path, table))
            )
            assert found == expected
    risks = [read_table(path, "system")["risk_index"][0] for path in weighted[1]]
    assert risks[0] < risks[-1]
    assert read_table(weighted[0], "states")["risk_index"] == pytest.approx(risks)


def test_the_parts_by_state_add_up_and_all_states_leave_no_error(weighted):
    parts, risk = read_table(weighted[0], "risk_by_state"), read_table(weighted[0], "risk")
    sums = [parts["risk_index"][parts["element"] == element].sum() for element in risk["element"]]
    assert sums == pytest.approx(risk["risk_index"])
    assert not risk["risk_stderr"].any()


def test_shards_merge_to_the_same_tables(tmp_path):
    settings = {
        "stages": OPF,
        "states__file": series(tmp_path, "load_scale\n" + "".join(f"{k / 20}\n" for k in range(2, 22))),
    }
    settings["states__representative"] = 8
    run_inline(feeder(tmp_path), "--out", tmp_path / "whole.h5", **settings)
    for shard in (1, 2):
        run_inline(feeder(tmp_path), "--out", tmp_path / f"{shard}.h5", "--shard", f"{shard}/2", **settings)
    gridrisk("merge", tmp_path / "merged.h5", tmp_path / "1.h5", status=75)
    assert "INCOMPLETE" in gridrisk("risk", tmp_path / "merged.h5").out
    gridrisk("report", tmp_path / "merged.h5")
    run_inline(feeder(tmp_path), "--out", tmp_path / "merged.h5", **settings)
    gridrisk("merge", tmp_path / "both.h5", tmp_path / "1.h5", tmp_path / "2.h5")
    expected = all_tables(tmp_path / "whole.h5", YEAR_TABLES)
    assert all_tables(tmp_path / "merged.h5", YEAR_TABLES) == expected
    assert all_tables(tmp_path / "both.h5", YEAR_TABLES) == expected
    studied = exported(tmp_path / "whole.h5", "studied_states")
    assert [row["extreme"] for row in (studied[0], studied[-1])] == [
        "least load",
        "peak load, largest transfers",
    ]
    assert (len(studied), sum(float(row["hours"]) for row in studied)) == (8, pytest.approx(20))
    other = run_inline(
        feeder(tmp_path),
        "--out",
        tmp_path / "whole.h5",
        status=2,
        **settings | {"states__representative": "all"},
    )
    assert "states.representative was 8" in other.err


@pytest.fixture(scope="module")
def two_loads(tmp_path_factory):
    """gen:1 alone can serve the 36 MW of three hours, and not the 120 MW of the fourth."""
    folder = tmp_path_factory.mktemp("two_loads")
    hours = series(
        folder,
        "time,load_scale\n" + "".join(f"2021-03-01 0{h}:00,{1 if h == 2 else 0.3}\n" for h in range(4)),
    )
    outcome = run_inline(
        feeder(folder), "--out", folder / "year.h5", stages=OPF, states__file=hours, contingencies__order=1
    )
    return folder / "year.h5", outcome


def test_hand_worked_risk_and_energy(two_loads):
    risk = by(two_loads[0], "risk", "element")
    assert float(risk["gen:0",]["risk_index"]) == pytest.approx(0.1 / 4)
    assert float(risk["gen:0",]["eens_mwh_per_year"]) == pytest.approx(0.1 * 50 * 70 / 4, rel=1e-4)
    assert float(risk["line:2",]["eens_mwh_per_year"]) == pytest.approx(
        0.05 * 10 * (20 + 3 * 6) / 4, rel=1e-4
    )
    assert "those that are alike only once" in two_loads[1].out
    assert "this one load" not in two_loads[1].out


def test_explain_tells_when_and_takes_a_state(two_loads, feeder_result):
    text = gridrisk("explain", two_loads[0], "gen:0").out
    assert "severe by opf for 1 h, secure for 3 h" in text
    assert "100% at 120 MW (25% of the time)" in text
    assert "gen:0 at 2021-03-01 02:00 is severe" in text
    assert "unless 70.0 MW is shed" in text
    assert "is secure" in gridrisk("explain", two_loads[0], "gen:0", "--state", "2021-03-01T03:00").out
    assert (
        "none of the study's" in gridrisk("explain", two_loads[0], "gen:0", "--state", "noon", status=2).err
    )
    assert "no operating states" in gridrisk("explain", feeder_result, "gen:0", "--state", "1", status=2).err


def test_reducing_again_and_comparing(two_loads, tmp_path):
    path = shutil.copy(two_loads[0], tmp_path / "again.h5")
    gridrisk("risk", path, severity__measure="lost_load")
    assert float(by(path, "risk", "element")["gen:0",]["risk_index"]) == pytest.approx(0.1 * 70 / 4, rel=1e-4)
    assert "needs a new run" in gridrisk("risk", path, states__representative=9, status=2).err
    assert "No verdict changed" in gridrisk("compare", two_loads[0], two_loads[0]).out
    hours = series(tmp_path, "load_scale\n0.3\n1\n")
    run_inline(
        feeder(tmp_path),
        "--out",
        tmp_path / "more.h5",
        stages=OPF,
        states__file=hours,
        contingencies__order=1,
    )
    assert (
        "gen:0 (bus 1): from 25.00% to 50.00%"
        in gridrisk("compare", two_loads[0], tmp_path / "more.h5", status=1).out
    )


def test_the_report_modes_and_verify_take_states(weighted, two_loads):
    assert "A calendar of risk" in two_loads[0].with_suffix(".html").read_text()
    page = weighted[0].with_suffix(".html").read_text()
    assert "In which conditions each element matters" in page
    assert "A calendar of risk" not in page
    _, _, grid, settings = weighted
    year, alone = (
        gridrisk("modes", grid, "--state", "1", **settings),
        gridrisk("modes", grid, grid__load_scale=SCALES[0]),
    )
    first = [[float(text) for text in each.out.splitlines()[1].split(",")[:2]] for each in (year, alone)]
    assert first[0] == pytest.approx(first[1], rel=1e-4)
    gridrisk("verify", two_loads[0], "--samples", 4)


def with_spare(folder, spare):
    """The feeder with a third unit at bus 3, which is off."""
    text = FEEDER.replace(" 50 0;\n", f" 50 0;\n    3 0 0 50 -50 1 100 0 {spare};\n").replace(
        "30 0;\n", "30 0;\n 2 0 0 2 90 0;\n"
    )
    (folder / "spare.m").write_text(text)
    return folder / "spare.m"


def test_a_unit_that_is_off_starts_unless_it_has_failed_or_is_retired(tmp_path):
    settings = {"stages": OPF, "states__file": series(tmp_path, "load_scale\n1\n")}
    run_inline(with_spare(tmp_path, "80 10"), "--out", tmp_path / "a.h5", **settings)
    rows = by(tmp_path / "a.h5", "contingencies", "first", "second")
    assert [rows[outage]["severe"] for outage in (("gen:0", ""), ("gen:2", ""), ("gen:2", "gen:0"))] == [
        *"001"
    ]
    assert float(rows["gen:0", "gen:2"]["shed_mw"]) == pytest.approx(70, abs=0.01)
    for name, more in {"b": {"states__start_units": "false"}, "c": {"grid__out_of_service": "gen:2"}}.items():
        run_inline(with_spare(tmp_path, "80 10"), "--out", tmp_path / f"{name}.h5", **settings, **more)
        assert by(tmp_path / f"{name}.h5", "contingencies", "first", "second")["gen:0", ""]["severe"] == "1"


def test_a_unit_starts_where_the_intact_network_needs_it(tmp_path):
    grid = with_spare(tmp_path, "80 10")
    grid.write_text(grid.read_text().replace("2 3 0 0.05 0 300", "2 3 0 0.05 0 15"))
    run_inline(
        grid, "--out", tmp_path / "a.h5", stages=OPF, states__file=series(tmp_path, "load_scale\n0.5\n1\n")
    )
    rows = by(tmp_path / "a.h5", "contingencies", "first", "second", "state")
    assert [rows["", "", f"hour {hour}"]["severe"] for hour in (1, 2)] == ["0", "0"]
    assert [rows["gen:2", "", f"hour {hour}"]["severe"] for hour in (1, 2)] == ["0", "1"]


def test_a_unit_with_a_series_runs_when_it_has_power_and_has_no_fault_otherwise(tmp_path):
    hours = series(tmp_path, "load_scale,gen:2\n1,0\n1,75\n")
    run_inline(
        with_spare(tmp_path, "80 0"), "--out", tmp_path / "a.h5", states__file=hours, contingencies__order=1
    )
    rows = by(tmp_path / "a.h5", "contingencies", "first", "state")
    assert [rows["gen:0", f"hour {hour}"]["severe"] for hour in (1, 2)] == ["1", "0"]
    assert [bool(rows["gen:2", f"hour {hour}"]["overload_probability"]) for hour in (1, 2)] == [False, True]
    assert rows["gen:2", "hour 1"]["cause"] == ""


def test_minimum_outputs_do_not_make_a_light_hour_infeasible(tmp_path):
    hours = series(tmp_path, "load_scale\n0.2\n1\n")
    run_inline(
        feeder(tmp_path, "200 0", "200 80"), "--out", tmp_path / "a.h5", stages=OPF, states__file=hours
    )
    assert [row["intact"] for row in exported(tmp_path / "a.h5", "studied_states")] == ["secure", "secure"]


def test_a_severe_intact_grid_is_named_and_stops_only_a_year_of_nothing_else(tmp_path):
    settings = {"stages": OPF, "contingencies__order": 1}
    hours = series(tmp_path, "load_scale\n2.5\n1\n1\n1\n")
    outcome = run_inline(feeder(tmp_path), "--out", tmp_path / "a.h5", states__file=hours, **settings)
    assert "hour 1 (peak load, largest transfers), 300 MW: NOT secure" in outcome.err
    assert "The intact grid is not secure for 1 h" in outcome.out
    assert read_table(tmp_path / "a.h5", "system")["risk_severe_intact"] == pytest.approx(0.35 / 4)
    assert read_table(tmp_path / "a.h5", "studied_states")["intact_shed_mw"] == pytest.approx(
        [50, 0], abs=0.01
    )
    hours = series(tmp_path, "load_scale\n2.5\n2.6\n")
    refused = run_inline(
        feeder(tmp_path), "--out", tmp_path / "b.h5", states__file=hours, status=2, **settings
    )
    assert "is severe in every state" in refused.err


def test_the_files_dispatch_follows_the_load(tmp_path):
    """At 60 MW gen:0 gives all. At 240 MW it and gen:1 fill their rooms of 80 and 50 MW alike."""
    settings = {"stages": "[power_flow]", "contingencies__dispatch": "file", "contingencies__order": 1}
    hours = series(tmp_path, "load_scale\n0.5\n2\n")
    run_inline(feeder(tmp_path), "--out", tmp_path / "a.h5", states__file=hours, **settings)
    rows = by(tmp_path / "a.h5", "contingencies", "first", "state")
    loading = [float(rows["line:0", f"hour {hour}"]["max_loading_percent"]) for hour in (1, 2)]
    assert loading == pytest.approx([60 / 3, (120 + 80 * 120 / 130) / 3], rel=0.005)


def test_limits_are_widened_for_the_extreme_states(tmp_path):
    grid, hours = (
        feeder(tmp_path, "2 3 0 0.05 0 300", "2 3 0 0.05 0 25"),
        series(tmp_path, "load_scale\n1\n1.5\n"),
    )
    outcome = run_inline(
        grid, "--out", tmp_path / "a.h5", stages=OPF, states__file=hours, opf__widen_limits="true"
    )
    assert "from 25 to 30.3" in outcome.out
    assert not read_table(tmp_path / "a.h5", "system")["severe_intact_h"][0]


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["rts-gmlc/RTS_GMLC.m", "scigrid-de"])
def test_public_series_have_a_secure_start_and_no_unproven_single(tmp_path, grid):
    hours = shared("rts-gmlc/series") if "gmlc" in grid else shared(grid)
    settings = {
        "stages": OPF,
        "contingencies__order": 1,
        "states__representative": 8,
        "contingencies__kinds": "[trafo]",
    }
    run_inline(shared(grid), "--out", tmp_path / "a.h5", states__file=hours, **settings)
    assert {row["intact"] for row in exported(tmp_path / "a.h5", "studied_states")} == {"secure"}
    assert not read_table(tmp_path / "a.h5", "system")["share_unproven"][0]
