"""Planned outages: by hand, and against whole studies with the element out of service."""

from datetime import datetime, timedelta

import pytest

from gridrisk import read_table
from tests.invariance import random_case, write_matpower
from tests.workflow.commands import exported, gridrisk, run_inline
from tests.workflow.grids import feeder

OPF = "[islanding, opf]"


def test_hand_worked_figures(feeder_result):
    """Without line:0, the failure of line:1 loses 70 MW for its ten hours of repair."""
    rows = {row["element"]: row for row in exported(feeder_result, "maintenance")}
    assert float(rows["line:0"]["risk_added_per_day"]) == pytest.approx(0.05 / 365)
    assert float(rows["line:0"]["eens_added_mwh_per_day"]) == pytest.approx(0.05 * 10 * 70 / 365, rel=1e-4)
    assert (rows["line:0"]["must_not_fail"], rows["line:0"]["above_all"]) == ("1", "line:1")
    assert (rows["line:2"]["cause"], rows["line:2"]["risk_added_per_day"]) == ("islanding", "")
    assert [*rows][:2] == ["line:2", "gen:0"]
    critical = [row for row in exported(feeder_result, "must_not_fail") if row["out"] == "gen:1"]
    assert [(row["element"], row["severe_alone"], round(float(row["lost_load_mw"]))) for row in critical] == [
        ("gen:0", "1", 120)
    ]
    assert "is severe by opf, and loses up to 70.0 MW" in gridrisk("maintenance", feeder_result).out
    assert "What must then not fail: 1" in gridrisk("maintenance", feeder_result, "1-2#1").out
    assert "Planned outages" in feeder_result.with_suffix(".html").read_text()


@pytest.mark.parametrize("measure", ["events", pytest.param("lost_load", marks=pytest.mark.slow)])
def test_an_outage_adds_what_two_studies_of_single_outages_differ_by(tmp_path, measure):
    grid, settings = write_matpower(random_case(3), tmp_path), {"stages": OPF, "severity__measure": measure}
    (tmp_path / "hours.csv").write_text("load_scale,weight\n0.7,3\n1,1\n")
    settings["states__file"] = tmp_path / "hours.csv"
    run_inline(grid, "--out", tmp_path / "pairs.h5", **settings)
    settings["contingencies__order"] = 1
    run_inline(grid, "--out", tmp_path / "intact.h5", **settings)
    (intact,) = read_table(tmp_path / "intact.h5", "system")
    possible = [
        row for row in exported(tmp_path / "pairs.h5", "maintenance") if not float(row["severe_share"])
    ]
    assert float(possible[0]["risk_added_per_day"]) > 0
    for row in [*possible[:2], possible[-1]]:
        run_inline(
            grid, "--out", tmp_path / "out.h5", "--overwrite", grid__out_of_service=row["element"], **settings
        )
        (out,) = read_table(tmp_path / "out.h5", "system")
        for daily, yearly in (
            ("risk_added_per_day", "risk_index"),
            ("eens_added_mwh_per_day", "eens_mwh_per_year"),
        ):
            assert 365 * float(row[daily]) == pytest.approx(out[yearly] - intact[yearly], rel=1e-3, abs=1e-4)


def test_the_safest_days_are_those_of_light_load_and_have_no_gap(tmp_path):
    """Up to 50 MW gen:1 stands in for both lines and for gen:0. Day 4 lacks some hours."""
    scales, start = [1, 0.3, 0.3, 0.3, 0.35, 0.4, 1, 0.2, 0.2, 0.25, 1, 1], datetime(2021, 5, 1)
    rows = [
        f"{start + timedelta(hours=h)},{scales[h // 24]}\n"
        for h in range(24 * len(scales))
        if not 75 < h < 80
    ]
    (tmp_path / "hours.csv").write_text("time,load_scale\n" + "".join(rows))
    path = tmp_path / "year.h5"
    run_inline(
        feeder(tmp_path),
        "--out",
        path,
        stages=OPF,
        states__file=tmp_path / "hours.csv",
        severity__islanding="load_lost",
    )
    lines = gridrisk("maintenance", path, "line:0", "--days", 2).out.splitlines()
    windows = [line.split() for line in lines if line.startswith("2021")]
    assert [each[0] for each in windows] == ["2021-05-08", "2021-05-02", "2021-05-05", "2021-05-10"]
    assert [float(each[4]) for each in windows] == pytest.approx([0, 0, 0, 0.05 / 365], rel=1e-3)
    assert "2021-05-08" in gridrisk("maintenance", path, "--days", 3).out
    weeks = {row["element"]: row for row in exported(path, "maintenance")}
    assert (weeks["line:0"]["safest_week"], weeks["gen:0"]["safest_week"]) == ("2021-05-05", "")
    assert float(weeks["line:0"]["risk_added_in_week"]) == pytest.approx(2 * 0.05 / 365)
    assert "has no 20 whole days" in gridrisk("maintenance", path, "line:0", "--days", 20).out


def test_results_that_cannot_answer_are_refused(feeder_result, tmp_path):
    assert "states.file" in gridrisk("maintenance", feeder_result, "--days", 3, status=2).err
    run_inline(feeder(tmp_path), "--out", tmp_path / "one.h5", stages=OPF, contingencies__order=1)
    assert "holds no pairs" in gridrisk("maintenance", tmp_path / "one.h5", status=2).err
    run_inline(feeder(tmp_path), "--out", tmp_path / "half.h5", "--shard", "1/2", stages=OPF)
    assert "INCOMPLETE" in gridrisk("maintenance", tmp_path / "half.h5", status=2).err


def test_elements_out_of_service_are_named_and_drop_no_load(tmp_path):
    checked = gridrisk("check", feeder(tmp_path), stages=OPF, grid__out_of_service="[line:0, gen@2]")
    assert "Out of service for the whole study: line:0, gen:1." in checked.out
    cut = gridrisk("check", feeder(tmp_path), stages=OPF, grid__out_of_service="2-3", status=2)
    assert "That splits the grid into 2 islands." in cut.out
    assert "20.0 MW" in cut.err
    unknown = gridrisk("check", feeder(tmp_path), grid__out_of_service="[line:9, 1-2]", status=2).err
    assert unknown.count("grid.out_of_service") == 2
