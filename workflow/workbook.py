"""Writes the tables of a result as one Excel workbook."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice
from pathlib import Path
from textwrap import wrap
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from gridrisk.files.names import clean_name
from gridrisk.workflow.export import headings_and_rows
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.tables import Table

MOST_ROWS = 1_048_575
"""Of a sheet, below its headings."""
_LINE = 250
_WIDEST, _ROWS_MEASURED = 60, 200
_NOT_IN_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")
_READ_AS_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(result: Result, tables: Mapping[str, Table], path: Path) -> None:
    book, units = Workbook(write_only=True), []
    _add_sheets(book, "about", ["about", result.study.name], _about(result))
    for name, table in tables.items():
        headings, rows = headings_and_rows(table, clean_name)
        units += [[name, heading, table.units[heading]] for heading in headings if heading in table.units]
        _add_sheets(book, name, headings, rows)
    _add_sheets(book, "units", ["table", "column", "unit"], units)
    settings = result.study.settings.as_texts().items()
    _add_sheets(
        book, "settings", ["setting", "value"], chain.from_iterable(_wrapped(*each) for each in settings)
    )
    book.save(path)


def _about(result: Result) -> Iterator[list[str]]:
    yield ["kind", result.study.settings.kind]
    yield ["grid", result.study.grid.name]
    yield ["result", result.path.name]
    yield ["computed by", f"gridrisk {result.origin.release}"]
    yield ["empty cells", "were not computed"]
    yield from _wrapped("warning", result.incompleteness() or "")[: not result.complete]
    for sentence in result.assumptions:
        yield from _wrapped("assumed", sentence)


def _wrapped(label: str, text: str) -> list[list[str]]:
    """A cell has a limit, and a list of widened limits has none."""
    lines = wrap(clean_name(text), _LINE, break_on_hyphens=False) or [""]
    return [[label * (place == 0), line] for place, line in enumerate(lines)]


def _add_sheets(book: Workbook, name: str, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """What one sheet cannot hold goes on in the next."""
    left = iter(rows)
    for number in count(1):
        first = list(islice(left, min(_ROWS_MEASURED, MOST_ROWS)))
        if number > 1 and not first:
            return
        sheet = book.create_sheet(name + f" {number}" * (number > 1))
        sheet.freeze_panes = "A2"
        for place, cells in enumerate(zip(headings, *first, strict=True), 1):
            width = max(len(cell) if isinstance(cell, str) else 10 for cell in cells)
            sheet.column_dimensions[get_column_letter(place)].width = min(width, _WIDEST) + 2
        bold = [_cell(sheet, heading) for heading in headings]
        for cell in bold:
            cell.font = Font(bold=True)
        sheet.append(bold)
        for row in islice(chain(first, left), MOST_ROWS):
            sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: str | float) -> Any:
    """Text is marked as text, so that it is no formula, also after someone has edited it."""
    if not isinstance(value, str) and math.isfinite(value):
        return value
    if not (text := _NOT_IN_XML.sub("?", str(value))):
        return None
    cell = WriteOnlyCell(sheet, _READ_AS_AN_ESCAPE.sub("_x005F_", text))
    cell.data_type = "s"
    if not text[0].isalpha():
        cell.quotePrefix = True
    return cell
