"""The command, its candidates file and its result."""

import shutil

import numpy as np
import pytest

from gridrisk import read_table
from gridrisk.files.errors import InputError
from gridrisk.readers.candidates import read_candidates
from gridrisk.readers.prepare import read_grid
from gridrisk.workflow.signals import Stopped
from gridrisk.workflow.studies.remedies import contingency, planning, screen
from tests.data import ROOT
from tests.studies.remedies.cases import CANDIDATES, TOWN, Bench
from tests.workflow.commands import InlineEngine, all_tables, exported, gridrisk, run_inline

TABLES = ("remedies", "sets", "worse", "system")
SOME = {name: CANDIDATES[name] for name in ("planned line", "twin line", "uprating", "spare")}
OPTIONS, COSTS = ("--budget", 2), dict.fromkeys(SOME, 1)


@pytest.mark.slow
@pytest.mark.parametrize("screened", [False, True])
def test_shards_and_a_stopped_run_give_the_same_tables_without_any_input_file(town, monkeypatch, screened):
    if screened:
        monkeypatch.setattr(contingency, "MOST_UNSCREENED", 0)
        monkeypatch.setattr(planning, "MOST_SETS", 0)
        monkeypatch.setattr(screen, "_FEWEST_SAMPLED", 20)
    town.grid.unlink()
    (town.folder / "rates.csv").unlink()
    town.remedies(SOME, *OPTIONS, costs=COSTS, out="whole.h5")
    expected = all_tables(town.out, TABLES)
    assert ("estimate" in expected["remedies"]) == screened
    for number in (1, 2):
        town.remedies(SOME, *OPTIONS, "--shard", f"{number}/2", costs=COSTS, out=f"{number}.h5")
    assert "INCOMPLETE" in town.said.out
    assert "unfinished" in town.said.out
    gridrisk("merge", merged := town.folder / "merged.h5", town.folder / "1.h5", town.folder / "2.h5")

    def stop_once_begun(engine, collect=InlineEngine.collect):
        if town.out.exists() and engine.waiting[2][1].max() > 60:
            raise Stopped("SIGTERM")
        return collect(engine)

    with monkeypatch.context() as stopping:
        stopping.setattr(InlineEngine, "collect", stop_once_begun)
        town.remedies(SOME, *OPTIONS, costs=COSTS, status=75, execution__batch_s=1e-9)
    assert "stopped" in gridrisk("status", town.out, status=75).out
    gridrisk("report", town.out)
    town.remedies(SOME, *OPTIONS, costs=COSTS)
    assert "Continuing" in town.said.err
    assert "Screening" not in town.said.err
    town.result.unlink()
    assert all_tables(merged, TABLES) == all_tables(town.out, TABLES) == expected
    gridrisk("report", merged)
    page = merged.with_suffix(".html").read_text()
    assert "Saving against cost" in page
    assert "Where the candidates are" in page


def test_a_change_of_rate_is_not_simulated(town, monkeypatch):
    monkeypatch.setattr(InlineEngine, "submit", None)
    assert town.remedies({"spare": CANDIDATES["spare"]})["spare"]["eens_saved_mwh"] == pytest.approx(
        0.04 * 252 * 37, 0.05
    )


@pytest.mark.slow
def test_what_the_command_refuses(town):
    def refusal(*options, source=town.result, out=town.folder / "x.h5"):
        return run_inline(source, "--out", out, *options, command="remedies", status=2).err

    spare = {"spare": CANDIDATES["spare"]}
    town.remedies(spare)
    assert "the remedies start from" in refusal("--overwrite", out=town.result)
    assert "of kind remedies" in refusal(source=town.out)
    assert "needs candidates with a cost" in refusal("--budget", 5)
    assert "greater than 0" in refusal("--lost-load-value", -5)
    assert "only remedies.* and execution.*" in refusal("--set", "seed=3")
    town.remedies({"spare": CANDIDATES["fewer failures"]}, status=2)
    assert "holds another study" in town.said.err
    run_inline(town.grid, "--out", part := town.folder / "part.h5", "--shard", "1/2", stages="[islanding]")
    assert "only part of its study" in refusal(source=part)


@pytest.mark.slow
def test_a_result_of_format_1_is_studied_again_for_the_comparison(tmp_path):
    old = shutil.copy(ROOT / "tests" / "stored" / "v1" / "contingency.h5", tmp_path)
    rate = read_table(old, "elements")[0]
    (tmp_path / "c.csv").write_text(
        f"name,action,element,failure_rate\nsame,set_rate,{rate['element']},{rate['failure_rate']}\n"
        f"twin,duplicate,{rate['element']},\n"
    )
    said = run_inline(old, "--candidates", tmp_path / "c.csv", "--out", tmp_path / "r.h5", command="remedies")
    found = {row["remedy"]: float(row["risk_saved"]) for row in exported(tmp_path / "r.h5", "remedies")}
    assert "runs again" in said.err
    assert found["same"] == 0
    assert np.isfinite(found["twin"])


@pytest.mark.slow
def test_on_a_worker_from_psse_files(tmp_path):
    bench = Bench(tmp_path, {}, "riverside")
    gridrisk("remedies", bench.result, "--out", tmp_path / "r.h5", "--workers", 1)
    rows = read_table(tmp_path / "r.h5", "remedies")
    assert rows["risk_saved"][0] > 0
    assert np.isfinite(rows["risk_saved"]).all()


@pytest.fixture
def read(tmp_path):
    (tmp_path / "town.m").write_text(TOWN)

    def read(text):
        (tmp_path / "c.csv").write_text(text)
        return read_candidates(read_grid(tmp_path / "town.m"), tmp_path / "c.csv")

    return read


def test_a_file_as_a_planner_saves_it(read):
    (first, second), notes = read(
        "Remedy;Action;From bus;To bus;Rating (MVA);MTTR days;Annual cost;Owner\n"
        "Ring;Uprate;3;2;150,5;;1200,5;N\nSpare;Set rate;3;4;;2;;S\nring;DUPLICATE;1;3;;;800;N\n"
    )
    assert first == ("Ring", [("uprate", 2, {"rate_mva": 150.5}), ("duplicate", 1, {})], 2000.5, "")
    assert second == ("Spare", [("set_rate", 5, {"repair_h": 48.0})], None, "")
    assert "add up: Ring" in notes[0]
    assert "ignored: Owner" in notes[1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",duplicate,line:0,,,,,", "has no name"),
        ("a,bury,line:0,,,,,", "must be one of switch_in, duplicate"),
        ("a,duplicate,line:9,,,,,", "matches no element"),
        ("a,duplicate,,4,5,,,", "may be any of line:3"),
        ("a,duplicate,line:0,,,0.1,,", "no use for 'x_pu'"),
        ("a,switch_in,line:0,,,,,", "in service already"),
        ("a,uprate,line:0,,,,,", "needs rate_mva"),
        ("a,uprate,line:0,,,,150,", "has 200 MVA"),
        ("a,uprate,line:0,,,,much,", "rate_mva"),
        ("a,uprate,gen:0,,,,150,", "not a line or trafo"),
        ("a,uprate,line:4,,,,150,", "out of service"),
        ("a,add_line,,1,1,0.1,100,", "same bus"),
        ("a,add_line,,1,7,0.1,100,", "no bus '7'"),
        ("a,add_line,,1,2,0,100,", "x_pu must be above 0"),
        ("a,set_rate,line:0,,,,,", "needs failure_rate or repair_h"),
        ("a,duplicate,line:0,,,,,-5", "at least 0"),
        ("ok,uprate,line:1,,,,400,", "sets the same for line:1"),
    ],
)
def test_a_faulty_row_is_named(read, row, cause):
    with pytest.raises(InputError, match=rf"c\.csv: line 3: .*{cause}"):
        read(
            f"name,action,element,from_bus,to_bus,x_pu,rate_mva,cost_per_year\nok,uprate,line:1,,,,300,\n{row}\n"
        )
