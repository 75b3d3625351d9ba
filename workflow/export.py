"""Writes a table as CSV."""

import csv
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, TextIO

from gridrisk.files.names import clean_name
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.tables import Table

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_csv(table: Table, stream: TextIO) -> None:
    writer, (headings, rows) = csv.writer(stream, lineterminator="\n"), headings_and_rows(table, as_text)
    writer.writerow(headings)
    writer.writerows(rows)


def headings_and_rows(
    table: Table, text: Callable[[str], str]
) -> tuple[Sequence[str], Iterator[Sequence[Any]]]:
    """Text goes through `text`, and a value that was not computed is empty."""
    chunks = iter(table.chunks())
    first = next(chunks)
    names = first.dtype.names or ()
    parts = (
        zip(*(_cells(chunk[name], text) for name in names), strict=True) for chunk in chain([first], chunks)
    )
    return names, chain.from_iterable(parts)


def as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from taking the cell for a formula.

    Names are cleaned on reading, but a result of format 1 holds them as they were.
    """
    cell = clean_name(cell)
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell


def _cells(column: Records, text: Callable[[str], str]) -> list[Any]:
    if column.dtype.kind == "S":
        cells = column.tolist()
        texts = {cell: text(cell.decode()) for cell in set(cells)}
        return [texts[cell] for cell in cells]
    if column.dtype.kind == "f":
        return [value if value == value else "" for value in column.tolist()]
    return [int(value) if value >= 0 else "" for value in column.tolist()]
