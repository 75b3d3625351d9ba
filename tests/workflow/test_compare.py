import shutil

from tests.workflow.commands import gridrisk, run_inline
from tests.workflow.grids import feeder


def changed_result(folder, old, new):
    run_inline(feeder(folder, old, new), "--out", folder / "new.h5", stages="[islanding, opf]")
    return folder / "new.h5"


def test_no_change_is_no_alert(feeder_result):
    assert gridrisk("compare", feeder_result, feeder_result).out.startswith(
        "No verdict changed in 26 scenarios"
    )


def test_what_became_severe_or_secure(feeder_result, tmp_path):
    stronger = changed_result(tmp_path, "100 1  50 0", "100 1 150 0")
    out = gridrisk("compare", feeder_result, stronger, status=1).out
    assert out.startswith("Became secure: 5\n  - ")
    assert "  - gen:0 (bus 1)\n" in out
    assert "generators.p_max_mw differs at gen:1" in out
    assert gridrisk("compare", stronger, feeder_result, status=1).out.startswith("Became severe: 5")


def test_risk_moves_only_beyond_the_threshold(feeder_result, tmp_path):
    path = shutil.copy(feeder_result, tmp_path / "new.h5")
    gridrisk("risk", path, reliability__gen_rate=0.102)
    gridrisk("compare", feeder_result, path)
    assert (
        "Risk Index moved: 2\n" in gridrisk("compare", feeder_result, path, "--threshold", 0.02, status=1).out
    )


def test_elements_are_matched_by_their_buses_when_ids_shift(feeder_result, tmp_path):
    shifted = changed_result(
        tmp_path, "mpc.branch = [", "mpc.branch = [\n1 3 0 0.05 0 300 0 0 0 0 0 -360 360;"
    )
    assert gridrisk("compare", feeder_result, shifted).out.startswith("No verdict changed in 26 scenarios")
