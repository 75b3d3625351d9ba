"""Results that earlier releases wrote still open whole. The files in tests/stored never change."""

import shutil

import h5py
import pytest

from gridrisk.workflow.store.result import FORMAT_VERSION, Result
from gridrisk.workflow.studies.kinds import STORED_KINDS
from tests.data import ROOT
from tests.workflow.commands import exported, gridrisk

STORED = sorted((ROOT / "tests" / "stored").glob("v*/*.h5"))


def test_every_kind_has_a_file_in_the_current_format():
    assert {path.stem for path in STORED if path.parent.name == f"v{FORMAT_VERSION}"} >= {*STORED_KINDS}


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_result_exports_reduces_and_reports(path, tmp_path):
    with h5py.File(path) as file:
        stored = {name: table[()] for name, table in file["tables"].items()}
    assert all(len(exported(path, name)) == len(rows) for name, rows in stored.items())
    with Result(path) as result:
        derived = {name: table.whole() for name, table in result.study.tables(result).items()}
    for name, rows in stored.items():
        for column in rows.dtype.names:
            expected = rows[column].tolist()
            assert derived[name][column].tolist() == pytest.approx(expected, nan_ok=True), (name, column)
    gridrisk("report", path, "--out", tmp_path / "report.html")
    assert "Assumed" in (tmp_path / "report.html").read_text()


def test_a_later_format_is_refused(tmp_path):
    path = shutil.copy(STORED[0], tmp_path / "later.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert "needs a newer gridrisk" in gridrisk("export", path, "risk", status=2).err
