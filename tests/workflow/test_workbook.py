"""`export --out`, read back with openpyxl and as the XML that Excel gets."""

import zipfile

import openpyxl
import pytest

from gridrisk.workflow import workbook
from tests.workflow.commands import exported, gridrisk, run_inline
from tests.workflow.grids import FEEDER


def sheets(path):
    return {sheet.title: [*sheet.values] for sheet in openpyxl.load_workbook(path)}


def test_every_table_is_as_in_csv_with_units_and_assumptions(feeder_result, tmp_path):
    gridrisk("export", feeder_result, "--out", tmp_path / "all.xlsx")
    book = sheets(tmp_path / "all.xlsx")
    for name in ("risk", "contingencies", "common_causes"):
        headings, *rows = book[name]
        for row, cells in zip(rows, exported(feeder_result, name), strict=True):
            for value, text in zip(row, (cells[heading] for heading in headings), strict=True):
                assert (
                    (value or "") == text
                    if value is None or isinstance(value, str)
                    else value == pytest.approx(float(text))
                )
    assert ("contingencies", "shed_mw", "MW") in book["units"]
    assert any(label == "assumed" and "default failure rates" in text for label, text in book["about"])
    assert ("contingencies.order", "2") in book["settings"]


def test_names_stay_text(tmp_path):
    names = ["=1+1", "#N/A", "007", "a_x0041_b", "-2"]
    lists = [
        f"mpc.{table}_name = {{{'; '.join(map(repr, part))}}};\n"
        for table, part in (("branch", names[:3]), ("gen", names[3:]))
    ]
    (tmp_path / "grid.m").write_text(FEEDER + "".join(lists))
    run_inline(tmp_path / "grid.m", "--out", tmp_path / "r.h5", "--shard", "1/2", stages="[islanding]")
    gridrisk("export", tmp_path / "r.h5", "elements", "--out", tmp_path / "one.xlsx")
    book = openpyxl.load_workbook(tmp_path / "one.xlsx")
    assert book.sheetnames == ["about", "elements", "units", "settings"]
    assert [(cell.value, cell.data_type) for cell in book["elements"]["C"][1:] if "_x" not in cell.value] == [
        (name, "s") for name in names if "_x" not in name
    ]
    with zipfile.ZipFile(tmp_path / "one.xlsx") as archive:
        xml = "".join(archive.read(name).decode() for name in archive.namelist())
    assert "<f>" not in xml
    assert "a_x005F_x0041_b" in xml
    assert any("INCOMPLETE" in text for _, text in book["about"].values)


def test_a_long_table_goes_on_in_further_sheets(feeder_result, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 13)
    gridrisk("export", feeder_result, "contingencies", "--out", tmp_path / "long.xlsx")
    book = sheets(tmp_path / "long.xlsx")
    assert [len(rows) for name, rows in book.items() if name.startswith("contingencies")] == [14, 14]


def test_what_is_refused(feeder_result, tmp_path):
    assert "name one of its tables" in gridrisk("export", feeder_result, status=2).err
    assert ".xlsx" in gridrisk("export", feeder_result, "--out", tmp_path / "a.csv", status=2).err
    (tmp_path / "folder.xlsx").mkdir()
    assert "is a folder" in gridrisk("export", feeder_result, "--out", tmp_path / "folder.xlsx", status=2).err
