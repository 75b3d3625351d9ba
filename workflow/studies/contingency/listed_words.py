"""Listed outages in words: their labels, what they change, and what is assumed of them."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.files.messages import first_few
from gridrisk.grid.changes import steps_in
from gridrisk.grid.loads import load_mva
from gridrisk.grid.model import NO_ELEMENT, Grid
from gridrisk.numerics.arrays import Floats
from gridrisk.workflow.studies.contingency.flow_digest import first_of_each, when
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_SHOWN = 20
_NOTICED_MW = 0.05


def assumptions(study: "ContingencyStudy") -> list[str]:
    """Nothing for a study of branches and units alone, unless its list was not read in full."""
    grid, options = study.grid, study.settings.reliability
    kinds, actions = set(grid.elements.kind.tolist()), set(grid.steps.action.tolist())
    sentences = {
        "A busbar takes its branches and units with it. Its load is lost, and counts as an island. "
        f"By default it fails {options.bus_rate:g} times a year for {options.bus_repair_h:g} h, "
        "which is an assumption.": "bus" in kinds,
        "Loads, shunts and listed changes are switched without a fault, so they start no overload. Load that "
        "is switched off in this way does not count as lost.": actions - {"bus_off"},
        f"By default a load, a shunt or a change occurs {options.other_rate:g} times a year for "
        f"{options.other_repair_h:g} h, which is an assumption.": kinds & {"load", "shunt", "change"},
        "What a block does besides its failures follows from them, and does not make the block rarer.": (
            "action" in kinds
        ),
        "Generation that a block lowers stays at most at its new output. A redispatch may move generation "
        "that a block raises.": "generation" in actions,
    }
    return [*study.data["contingencies"].get("notes", ()), *filter(sentences.get, sentences)]


def severe_outages(study: "ContingencyStudy", tables: Mapping[str, Table]) -> Iterator[str]:
    """For a list with labels of its own: the severe ones, those that lose most load first."""
    if study.labels:
        rows = np.concatenate([rows[rows["severe"] > 0] for rows in tables["contingencies"].chunks()])
        rows = rows[rows["label"] != b""]
        rows = rows[np.argsort(-np.nan_to_num(rows["lost_load_mw"]), kind="stable")]
        rows = first_of_each(rows, "first", "second", "others") if study.year else rows
        worst = decoded(rows[:_SHOWN])
        lines = [
            [row["label"] + when(row), first_few(ids.split(), 4), row["cause"], float(row["lost_load_mw"])]
            for row in worst
            for ids in [f"{row['first']} {row['second']} {row['others']}"]
        ]
        if lines:
            cut = f", the first {_SHOWN} of {len(rows):,}" * (len(rows) > _SHOWN)
            table = columns(["label", "elements", "cause", "lost MW"], lines)
            yield f"Severe outages of the list{cut}:\n{table}"
    if count := len(study.data["contingencies"].get("notes", ())):
        places = "1 place of the list was" if count == 1 else f"{count:,} places of the list were"
        yield f"{places} skipped or not taken as written. The result's assumptions name each."


def changes(before: Grid, after: Grid, outage: list[int]) -> Iterator[str]:
    """What `changed` made of the grid."""
    buses, units = [f"bus {bus}" for bus in before.buses.label], before.elements.id[before.generators.element]
    load_change = load_mva(after) - load_mva(before)
    output_mw = [grid.generators.p_mw * grid.generators.in_service for grid in (before, after)]
    yield from _amounts("Load changes by", load_change.real, "MW at", buses)
    yield from _amounts("Reactive load changes by", load_change.imag, "Mvar at", buses)
    yield from _amounts(
        "Shunts change by", after.buses.shunt_mvar - before.buses.shunt_mvar, "Mvar at", buses
    )
    yield from _amounts("Schedules change by", output_mw[1] - output_mw[0], "MW for", units.tolist())
    for step in steps_in(before, np.isin(before.steps.element, outage)):
        if step.action == "link_off":
            yield f"{step.link} stops."
        elif step.action in ("branch_on", "branch_off"):
            element = before.branches.element[step.row]
            name = "A switch" if element == NO_ELEMENT else before.elements.id[element]
            yield f"{name} closes." if step.action == "branch_on" else f"{name} opens at {buses[step.bus]}."


def _amounts(opening: str, change: Floats, unit: str, names: list[str]) -> Iterator[str]:
    rows = [row for row in np.argsort(-abs(change), kind="stable") if abs(change[row]) >= _NOTICED_MW]
    if rows:
        yield f"{opening} {first_few([f'{change[row]:+,.1f} {unit} {names[row]}' for row in rows])}."
