"""Savings in an adequacy study, against the sum over every state of a small grid."""

import itertools

import numpy as np
import pytest

from gridrisk import read_table
from gridrisk.analysis.adequacy.judge import Judge
from tests.invariance import write_matpower
from tests.studies.adequacy.cases import small_case, small_settings, study_of
from tests.studies.remedies.cases import Bench

CANDIDATES = {
    "nothing": [{"action": "uprate", "element": "L3", "rate_mva": 60}],
    "uprating": [{"action": "uprate", "element": "L2", "rate_mva": 150}],
    "twin": [{"action": "duplicate", "element": "G2"}],
    "repair": [{"action": "set_rate", "element": "G0", "repair_h": 15}],
}


def exact(folder, case, series="", rates="", old="", new=""):
    """Hours and energy. States with over three components out have a chance below 1e-4."""
    folder.mkdir()
    settings = small_settings(folder, case) | {"adequacy.most_probes": 0, "adequacy.relative_error": 1}
    write_matpower(case, folder)
    table = settings["reliability.file"]
    table.write_text(table.read_text().replace(old, new) + rates)
    if series:
        lines = settings["states.file"].read_text().splitlines()
        copies = [series, *(line.rpartition(",")[2] for line in lines[1:])]
        settings["states.file"].write_text("".join(map("{},{}\n".format, lines, copies)))
    job, sums = study_of(settings).job, np.zeros(2)
    judge, chance = Judge(job.fleet, job.opf), job.components.unavailability
    for down in map(np.array, itertools.product((False, True), repeat=len(chance))):
        for state in range(3) if down.sum() <= 3 else ():
            mw = judge.loss(state, job.components.elements_out(down[None])[0]).mw
            sums += np.where(down, chance, 1 - chance).prod() * np.array([mw > 0, mw])
    return sums


@pytest.mark.slow
def test_savings_are_those_of_all_states_and_a_useless_remedy_has_no_noise(tmp_path):
    settings = small_settings(tmp_path) | {"adequacy.relative_error": 0.03}
    bench = Bench(tmp_path, settings, settings["grid.source"])
    found, (own,) = bench.remedies(CANDIDATES), read_table(bench.result, "adequacy")
    assert bench.table("system")[["risk", "eens_mwh"]].tolist()[0] == pytest.approx(
        (own["lole_h"], own["eens_mwh"])
    )
    assert (
        abs(found["nothing"]["eens_saved_mwh"]) + found["nothing"]["eens_stderr"] < 1e-3 * own["eens_stderr"]
    )

    stronger, larger = small_case(), small_case()
    stronger.branch[2]["RATE_A"] = 150
    larger.gen.append(larger.gen[2] | {"name": "G3"})
    before = exact(tmp_path / "before", small_case())
    after = {
        "uprating": exact(tmp_path / "uprating", stronger),
        "twin": exact(tmp_path / "twin", larger, "G3", "G3,30,20\n"),
        "repair": exact(tmp_path / "repair", small_case(), old="G0,10,40", new="G0,10,15"),
    }
    for name, figures in after.items():
        row, (hours, energy) = found[name], before - figures
        assert abs(row["risk_saved"] - hours) < 3.5 * row["risk_stderr"], name
        assert abs(row["eens_saved_mwh"] - energy) < 3.5 * row["eens_stderr"] < energy / 2, name
    assert (np.diff([row["eens_saved_mwh"] for row in found.values()]) < 0).all()
    assert all(row["eens_saved_mwh"] > 0 for row in [*bench.remedies(None, out="suggested.h5").values()][:3])
