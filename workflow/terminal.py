"""Plain text for people to read."""

import re
from collections.abc import Iterable, Sequence

from gridrisk.files.names import CONTROLS, INVISIBLE

_CONTROL = re.compile(rf"(?!\n)[{CONTROLS}{INVISIBLE}]")


def printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return _CONTROL.sub("?", text)


def columns(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """An aligned table: text to the left, numbers to the right."""
    body = list(rows)
    numeric = [not isinstance(cell, str) for cell in (body[0] if body else header)]
    cells = [list(header), *([_cell(value) for value in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    )


def bullets(heading: str, lines: Iterable[str]) -> str:
    return "\n".join([heading, *(f"  - {line}" for line in lines)])


def counted_heading(title: str, count: int, shown: int, which: str = "first") -> str:
    return f"{title}: {count:,}" + f", of which the {which} {shown} are" * (count > shown)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:#.4g}".rstrip(".") if value else "0"
    return f"{value:,}" if isinstance(value, int) else " ".join(str(value).split())
