"""What outputs call the elements and the buses. Stored ids and columns stay as they are."""

import re
from collections.abc import Iterable

import numpy as np

from gridrisk.grid.lookup import element_buses
from gridrisk.grid.model import Grid

_WITHOUT_PLACE = ("change", "action")
_ID = re.compile(r"\b(\w+):([^\s,;()/]+)")


def bus_labels(grid: Grid) -> dict[str, str]:
    """By id."""
    return dict(zip(grid.buses.id.tolist(), grid.buses.label.tolist(), strict=True))


def element_labels(grid: Grid) -> list[str]:
    """For each element its id, its name if it has one, and its buses. A listed change has no one place."""
    elements, labels = grid.elements, []
    ends = np.append(grid.buses.label, "")[element_buses(grid)].tolist()
    for element, kind, name, buses in zip(elements.id, elements.kind, elements.name, ends, strict=True):
        place = "–".join(filter(None, buses)) if buses[1] else f"bus {buses[0]}"
        placed = bool(kind not in _WITHOUT_PLACE and element != f"bus:{buses[0]}")
        labels.append(f"{element}{f' {name}' * bool(name)}{f' ({place})' * placed}")
    return labels


class Labels:
    def __init__(self, grid: Grid) -> None:
        labelled = zip(grid.elements.id.tolist(), element_labels(grid), grid.elements.kind, strict=True)
        self._elements = {element: label for element, label, kind in labelled if kind not in _WITHOUT_PLACE}
        self._buses = bus_labels(grid)

    def buses(self, ids: Iterable[str]) -> list[str]:
        return [self._buses.get(bus, bus) for bus in ids]

    def within(self, text: str) -> str:
        """With the label of each id in the text. `bus:14/1` becomes `bus 15/1` if that is the bus's name."""
        return self._elements.get(text) or _ID.sub(self._label, text)

    def each(self, texts: Iterable[str]) -> list[str]:
        return [*map(self.within, texts)]

    def _label(self, found: re.Match[str]) -> str:
        kind, key = found.groups()
        if kind in ("bus", "plant") and self._buses.get(key, key) != key:
            return f"{kind} {self._buses[key]}"
        return self._elements.get(found[0], found[0])
