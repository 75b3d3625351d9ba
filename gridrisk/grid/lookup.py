"""Finds elements and buses by what people call them, and selects elements by kind, area and voltage."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from gridrisk.files.errors import InputError, Problems, input_error
from gridrisk.files.messages import first_few
from gridrisk.files.names import clean_name
from gridrisk.grid.model import KINDS, NAMED_KINDS, NO_ELEMENT, Grid
from gridrisk.numerics.arrays import Ints

BRANCH_KINDS = ("line", "trafo")
KIND_WORDS = {
    "line": ("line",),
    "trafo": ("trafo",),
    "transformer": ("trafo",),
    "branch": BRANCH_KINDS,
    "gen": ("gen",),
    "generator": ("gen",),
    "unit": ("gen",),
}
_WHOLE_NUMBER = re.compile(r"0*(0|[1-9][0-9]*)(?:[.,]0{1,2})?")
_WITH_EXPONENT = re.compile(r"[1-9](?:\.[0-9]{1,14})?e\+0[0-9]")
_LONGEST_PLACE = 300
_RDF_PREFIX = re.compile(r"^(?:urn:uuid:|#?_)")
_ID = re.compile(r"(\w+) ?: ?(.+)")
_PLACE = re.compile(
    rf"(?:(?P<kind>{'|'.join(KIND_WORDS)})(?: ?@ ?| ))?(?P<buses>.+?)"
    r"(?:(?: ?# ?| (?:ckt|circuit) )(?P<circuit>\S+))?"
)
_NAME_AND_KV = [re.compile(rf"{name}([0-9]+(?:\.[0-9]*)?)") for name in ("(.+?) ", "(.{12})", "(.{8})")]
"""PSS/E puts no blank behind a name that fills its field."""
_AT_BUS = re.compile(
    r"(?:bus(?:bar)? ?[:@ ]|(?P<kind>load|shunt) ?@) ?(?P<bus>.+?)(?: ?# ?(?P<circuit>\S+))?"
)


def name_key(text: str) -> str:
    """What is compared of a name. Case and spacing do not count, and 007, 7.0 and 7e+00 are 7."""
    key = " ".join(unicodedata.normalize("NFKC", clean_name(text)).casefold().split())
    # A leading apostrophe keeps a name such as =A1 as text in a spreadsheet.
    key = key.removeprefix("'").removesuffix("'").strip()
    if _WITH_EXPONENT.fullmatch(key) and float(key).is_integer():
        return f"{float(key):.0f}"
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(key)) else key


def source_key(text: str) -> str:
    """CGMES files write one mRID in several ways."""
    return _RDF_PREFIX.sub("", name_key(text))


def index_of_source_ids(source_ids: Iterable[str]) -> dict[str, list[int]]:
    """The rows by `source_key`. A tie line is also found by either half."""
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(source_ids):
        for key in {source_key(part) for part in (text, *text.split(" + "))} - {""}:
            rows.setdefault(key, []).append(row)
    return rows


def not_found(cause: str) -> InputError:
    """A failed look-up. It names no file: a caller that reads one passes on `str(error)` with its place."""
    return input_error("", "", cause)


def element_buses(grid: Grid) -> Ints:
    """For each element the rows of its from, to and third bus; -1 where it has none.

    Only a branch has more than one. Of a branch, buses that a reader made, such as star points, are left out.
    """
    buses = np.full((len(grid.elements), 3), -1, np.int64)
    count = [0] * len(grid.elements)
    branches, units = grid.branches, grid.generators
    elements = np.concatenate([np.repeat(branches.element, 2), units.element])
    ends = np.concatenate([np.column_stack([branches.from_bus, branches.to_bus]).ravel(), units.bus])
    real = (elements != NO_ELEMENT) & ~grid.buses.is_internal[ends]
    real[2 * len(branches) :] = True
    for element, bus in zip(elements[real].tolist(), ends[real].tolist(), strict=True):
        buses[element, count[element]] = bus
        count[element] += 1
    named, first_step = np.unique(grid.steps.element, return_index=True)
    buses[named[named != NO_ELEMENT], 0] = grid.steps.bus[first_step[named != NO_ELEMENT]]
    return buses


def terminals(grid: Grid) -> list[frozenset[int]]:
    """`element_buses` as sets."""
    return [frozenset(row) - {-1} for row in element_buses(grid).tolist()]


class ElementFinder:
    """Look-ups in one grid. Each raises `InputError` when nothing, or more than one thing, fits."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.terminals = terminals(grid)
        buses = grid.buses
        self._source_ids = index_of_source_ids(grid.elements.source_id)
        # A busbar or a load often has the name of a unit, so it goes by its id or its place.
        names = np.where(np.isin(grid.elements.kind, KINDS), grid.elements.name, "")
        self._ids, self._names = _index(grid.elements.id.tolist()), _index(names.tolist())
        self._found: dict[tuple[str, ...], int] = {}
        self._bus_names, self._warned = _index(buses.name), False
        self._buses_by: dict[str, dict[str, list[int]]] = {}
        self._at: dict[frozenset[int], list[int]] = defaultdict(list)
        for element, ends in enumerate(self.terminals):
            self._at[ends].append(element)
            as_named = frozenset(
                bus if buses.split_from[bus] < 0 else int(buses.split_from[bus]) for bus in ends
            )
            if as_named != ends:
                self._at[as_named].append(element)
        far_ends: dict[int, frozenset[int]] = defaultdict(frozenset)
        for section in np.flatnonzero(grid.elements.first_section != NO_ELEMENT):
            far_ends[int(grid.elements.first_section[section])] ^= self.terminals[section]
        self._multi_section = {
            (ends, name_key(grid.elements.whole_circuit[row])): row for row, ends in far_ends.items()
        }

    def find(self, text: str, kinds: Sequence[str] = KINDS) -> int:
        """The row in `grid.elements` of `line:12`, a name, `101-102`, `101-102#2` or `gen@101#1`.

        Asked for all of `KINDS`, it also finds `bus:101` or `load@101#1` in a grid that has such elements.
        """
        if (asked := (text, *kinds)) not in self._found:
            self._found[asked] = self._find(text, (*KINDS, *NAMED_KINDS) if tuple(kinds) == KINDS else kinds)
        return self._found[asked]

    def _find(self, text: str, kinds: Sequence[str]) -> int:
        key = name_key(text)
        found = self._with_id(key) or self.named(text, kinds) or self.named(text)
        if not found and len(key) <= _LONGEST_PLACE:
            found = self._at_place(key) or self._at_bus(key)
        if not found:
            raise not_found(f"'{text}' matches no element{self._hint(key)}")
        element = self.only([row for row in found if self._kind(row) in kinds] or found, f"'{text}'")
        if self._kind(element) not in kinds:
            raise not_found(f"'{text}' is a {self._kind(element)}, not a {' or '.join(kinds)}")
        return element

    def named(self, name: str, kinds: Sequence[str] = KINDS) -> list[int]:
        """Every element of that source id, or else name. Where case alone tells them apart, it counts."""
        elements = self.grid.elements
        listed = self._source_ids.get(source_key(name)) or self._names.get(name_key(name), [])
        rows = [row for row in listed if self._kind(row) in kinds]
        return [row for row in rows if name in (elements.name[row], elements.source_id[row])] or rows

    def at(self, buses: Iterable[int], kinds: Sequence[str] = KINDS, circuit: str = "") -> list[int]:
        """Every element that connects just these buses, in either direction."""
        buses = list(buses)
        ends = frozenset(buses)
        if (first_section := self._multi_section.get((ends, name_key(circuit)))) is not None:
            return [first_section]
        return [
            row
            for row in self._at.get(ends, ())
            if len(ends) == len(buses)
            and self._kind(row) in kinds
            and (self._kind(row) in BRANCH_KINDS) == (len(buses) > 1)
            and (not circuit or name_key(circuit) == name_key(self.grid.elements.circuit[row]))
        ]

    def one_at(self, buses: Sequence[int], kinds: Sequence[str] = KINDS, circuit: str = "") -> int:
        place = self.describe(buses, kinds)
        if found := self.at(buses, kinds, circuit):
            return self.only(found, f"the {place}")
        if others := self.at(buses, kinds):
            there = ", ".join(self.grid.elements.circuit[others])
            raise not_found(f"no {place} has the identifier '{circuit}'; there is {there}")
        raise not_found(f"the grid has no {place}")

    def only(self, elements: Sequence[int], what: str) -> int:
        if len(elements) > 1:
            ids, circuits = self.grid.elements.id, self.grid.elements.circuit
            fits = first_few(
                [f"{ids[row]} (circuit {circuits[row]})" for row in elements[:8]], 8, len(elements)
            )
            raise not_found(f"{what} may be any of {fits}; give the id or the circuit")
        return elements[0]

    def describe(self, buses: Sequence[int], kinds: Sequence[str] = KINDS) -> str:
        ids = [str(self.grid.buses.id[bus]) for bus in buses]
        if len(ids) == 1:
            return f"{kinds[0] if kinds[0] in NAMED_KINDS else 'generator'} at bus {ids[0]}"
        return f"{kinds[0] if len(kinds) == 1 else 'branch'} between buses {' and '.join(ids)}"

    def bus(self, text: str) -> int:
        """Like `listed_bus`, but a bus that was merged into another gives the one that has its elements."""
        return self.unmerged(self.listed_bus(text))

    def unmerged(self, row: int) -> int:
        merged_into = int(self.grid.buses.merged_into[row])
        return row if merged_into < 0 else merged_into

    def listed_bus(self, text: str) -> int:
        """The row in `grid.buses` of an id, a name, or a name followed by the base voltage in kV."""
        rows = self.buses_with("id", text)
        if len(rows) > 1:
            raise not_found(
                f"'{text}' may be any of the buses {first_few(self.grid.buses.id[rows].tolist())}"
            )
        if not rows:
            raise not_found(f"the grid has no bus '{text}'")
        self._warn_of_index(text, rows[0])
        return rows[0]

    def _warn_of_index(self, text: str, row: int) -> None:
        """Outputs show the names of a pandapower net's buses, which are often other numbers."""
        buses = self.grid.buses
        if (
            not self._warned
            and row not in (named := self.buses_named(text))
            and named
            and buses.label[row] != buses.id[row]
        ):
            self._warned = True
            logging.getLogger(__name__).warning(
                "A bus number is read as pandapower's index: %s is the bus named %s. The one named %s is %s.",
                *(buses.id[row], buses.label[row], buses.label[named[0]], buses.id[named[0]]),
            )

    def buses_named(self, name: str) -> list[int]:
        return self._bus_names.get(name_key(name), [])

    def buses_with(self, column: str, text: str) -> list[int]:
        """The rows of the buses with this `area`, `zone`, `owner` or `id`. A name serves as an id."""
        buses, key = self.grid.buses, name_key(text)
        if column not in self._buses_by:
            self._buses_by[column] = _index(getattr(buses, column))
        rows = self._buses_by[column].get(key, [])
        if column != "id":
            return rows
        rows = rows or self._bus_names.get(key, [])
        rows = [row for row in rows if buses.id[row] == text] or rows
        for form in _NAME_AND_KV:
            if not rows and (extended := form.fullmatch(key)):
                named = self._bus_names.get(name_key(extended[1]), [])
                rows = [row for row in named if np.isclose(buses.base_kv[row], float(extended[2]))]
        return rows

    def _kind(self, element: int) -> str:
        return str(self.grid.elements.kind[element])

    def _with_id(self, key: str) -> list[int]:
        if key in self._ids or not (parts := _ID.fullmatch(key)):
            return self._ids.get(key, [])
        kinds = KIND_WORDS.get(parts[1], (parts[1],))
        return self._ids.get(f"{kinds[0]}:{name_key(parts[2])}", []) if len(kinds) == 1 else []

    def _at_place(self, key: str) -> list[int]:
        if not (place := _PLACE.fullmatch(key.replace("–", "-"))):
            return []
        kinds = KIND_WORDS.get(place["kind"], BRANCH_KINDS)
        names = (
            [place["buses"]] if kinds == ("gen",) else place["buses"].split(" - " if " - " in key else "-")
        )
        readings = [(names, place["circuit"] or "")]
        if len(names) > 2 and not place["circuit"]:  # 101-102-2: the last part may be the circuit.
            readings.append((names[:-1], names[-1]))
        found = []
        for buses, circuit in readings:
            try:
                found += self.at(map(self.bus, buses), kinds, circuit)
            except InputError:
                continue
        return found

    def _at_bus(self, key: str) -> list[int]:
        if not (place := _AT_BUS.fullmatch(key)) or len(self.buses_with("id", place["bus"])) != 1:
            return []
        return self.at([self.bus(place["bus"])], [place["kind"] or "bus"], place["circuit"] or "")

    @cached_property
    def _ids_by_table(self) -> dict[str, list[str]]:
        ids: dict[str, list[str]] = {}
        for each in self.grid.elements.id.tolist():
            ids.setdefault(each.partition(":")[0], []).append(each)
        return ids

    def _hint(self, key: str) -> str:
        if ":" in key and (ids := self._ids_by_table.get(key.partition(":")[0])):
            return f"; the ids go from {ids[0]} to {ids[-1]}"
        return "; give an id such as line:0, a name, or buses as in 101-102#1 or gen@101#1"


def select_elements(
    grid: Grid,
    kinds: Iterable[str] | None = None,
    areas: Iterable[str | int] | None = None,
    min_kv: float | None = None,
    max_kv: float | None = None,
) -> Ints:
    """The rows of the elements in service that pass every filter. None, or an empty list, is no filter.

    An element is in an area if any of its buses is, and its voltage is that of its highest bus.
    """
    problems = Problems(grid.name)
    kinds = list(kinds or KINDS)
    for kind in sorted(set(kinds) - {*KINDS, *NAMED_KINDS}):
        problems.add("filter", f"'{kind}' is no kind of element; the kinds are {', '.join(KINDS)}")
    by_area = _index(grid.buses.area)
    wanted: set[int] = set()
    for area in areas or ():
        wanted.update(by_area.get(name_key(str(area)), ()))
        if name_key(str(area)) not in by_area:
            known = first_few([str(grid.buses.area[rows[0]]) for rows in by_area.values()]) or "none"
            problems.add("filter", f"the grid has no area '{area}'; it has {known}")
    ends = terminals(grid)
    rows = [
        row
        for row in grid.elements_in_service.tolist()
        if grid.elements.kind[row] in kinds and (not wanted or ends[row] & wanted)
    ]
    low, high = min_kv or 0.0, np.inf if max_kv is None else max_kv
    if low > high:
        problems.add("filter", f"the lowest voltage, {low:g} kV, is above the highest, {high:g} kV")
    kv = np.array([grid.buses.base_kv[list(ends[row])].max(initial=0.0) for row in rows])
    unknown = [
        str(grid.elements.id[row]) for row, level in zip(rows, kv, strict=True) if ends[row] and not level
    ]
    if unknown and (low > 0 or high < np.inf):
        problems.add("filter", f"a voltage filter needs base voltages, which {first_few(unknown)} lack")
    problems.raise_if_any()
    return np.array(rows, np.int64)[(kv >= low) & (kv <= high)]


def _index(names: Iterable[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        if key := name_key(name):
            rows.setdefault(key, []).append(row)
    return rows
