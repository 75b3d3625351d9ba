"""Cleans every text of a grid, whatever its format."""

from dataclasses import fields

from gridrisk.files.messages import LONGEST_SENTENCE, note_naming, shortened
from gridrisk.files.names import clean_name
from gridrisk.grid.columns import Columns
from gridrisk.grid.model import Grid


def with_clean_names(grid: Grid) -> Grid:
    changed: list[str] = []
    tables = {}
    for part in fields(grid):
        if not isinstance(table := getattr(grid, part.name), Columns):
            continue
        columns = {}
        for column, values in table.arrays().items():
            given = values.tolist() if values.dtype.kind == "U" else []
            if (cleaned := list(map(clean_name, given))) != given:
                changed += [f"'{new}'" for old, new in zip(given, cleaned, strict=True) if new != old]
                columns[column] = cleaned
        if columns:
            tables[part.name] = table.replace(**columns)
    notes = [clean_name(shortened(sentence, LONGEST_SENTENCE)) for sentence in grid.assumptions]
    notes += note_naming(changed, "Control characters were taken out of some names, which now read")
    return grid.replace(name=clean_name(grid.name), assumptions=tuple(notes), **tables)
