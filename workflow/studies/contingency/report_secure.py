"""The main study's report: the secure dispatch."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.risk.index import ranking
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report import charts
from gridrisk.workflow.report.blocks import (
    Block,
    Column,
    KeyFigure,
    KeyFigures,
    Listing,
    Section,
    Tabs,
    Text,
    number,
)
from gridrisk.workflow.report.charts import Axis, Bars
from gridrisk.workflow.studies.contingency import secure_words
from gridrisk.workflow.studies.contingency.flow_words import violation_text
from gridrisk.workflow.studies.contingency.report_words import Words
from gridrisk.workflow.tables import Table, decoded

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_NOTICED_MW = 0.05
_BARS = 20


def secure_sections(
    study: "ContingencyStudy", tables: Mapping[str, Table], words: Words
) -> Iterator[Section]:
    if not study.system.secure:
        return
    (row,), outages = tables["secure_dispatch"].whole(), decoded(tables["secure_outages"].whole())
    figures = [
        KeyFigure("Extra cost", number(row["extra_cost"]), f"$/h, on {number(row['opf_cost'])}"),
        KeyFigure("Risk removed", number(row["risk_removed"]), f"{words.unit}, of {number(row['opf_risk'])}"),
        KeyFigure(
            "Outages secured",
            f"{row['secured']:,}",
            f"of {len(study.system.secure.outages):,}" + ", in all states" * bool(study.year),
        ),
        KeyFigure(
            "No dispatch secures",
            f"{row['splits'] + row['infeasible']:,}",
            f"{row['conflict']:,} more conflict, and {row['not_found']:,} are unproven",
        ),
    ]
    notes = [
        *secure_words.removed(study, tables, words.unit),
        *secure_words.doubts(row["converged"], row["tolerated"]),
    ]
    lead = Text(secure_words.headline(study, row, outages), notes)
    views = {
        **_outage_views(study, words, outages),
        **(_state_views(tables) if study.year else _unit_views(study, words, tables)),
    }
    yield Section("Secure dispatch", [KeyFigures(figures), lead, *[Tabs(views)] * bool(views)])


def _outage_views(study: "ContingencyStudy", words: Words, outages: Records) -> dict[str, Block]:
    def named(rows: Records) -> list[Column]:
        own, elements = rows["label"].tolist(), [study.grid.element_rows[name] for name in rows["outage"]]
        names = [
            f"{label}: " * bool(label) + words.labels[row] for label, row in zip(own, elements, strict=True)
        ]
        when = [Column("Hours", rows["hours"]), Column("Such as", rows["state"])] if study.year else []
        return [Column("Outage", names), *when]

    views: dict[str, Block] = {}
    if len(left := secure_words.merged(outages[outages["status"] != "secured"])):
        left = left[
            np.argsort([[*secure_words.REASONS].index(each) for each in left["status"]], kind="stable")
        ]
        columns = [
            *named(left),
            Column("Why", [secure_words.REASONS[status] for status in left["status"].tolist()]),
            Column("Worst violation", [violation_text(each) if each["limit"] else "" for each in left]),
        ]
        caption = (
            "At the secure dispatch. An outage that loses load or leaves no solution has no violation here."
        )
        views["Not secured"] = Listing("Outages that are not secured", columns, caption)
    if len(tight := secure_words.just_secured(outages)):
        columns = [*named(tight), Column("Limit reached", [*map(secure_words.nearest, tight)])]
        caption = "Each takes a quantity to its limit. The extra cost is spent on these."
        views["Nothing to spare"] = Listing("Outages that are just secured", columns, caption)
    return views


def _state_views(tables: Mapping[str, Table]) -> dict[str, Block]:
    states = decoded(tables["secure_states"].whole())
    states = states[ranking(states["extra_cost"] * states["hours"])]
    columns = [
        Column("State", states["state"]),
        Column("Hours", states["hours"]),
        Column("Optimum, $/h", states["opf_cost"]),
        Column("Extra cost, $/h", states["extra_cost"], "bar"),
        Column("Secured", states["secured"]),
        Column("Not secured", sum(states[status] for status in secure_words.REASONS)),
    ]
    return {"By state": Listing("The studied states, those that add most to the cost first", columns)}


def _unit_views(study: "ContingencyStudy", words: Words, tables: Mapping[str, Table]) -> dict[str, Block]:
    units = decoded(tables["secure_units"].whole())
    units = units[np.argsort(-np.abs(units["secure_mw"] - units["opf_mw"]), kind="stable")]
    change_mw = units["secure_mw"] - units["opf_mw"]
    labels = [words.labels[study.grid.element_rows[element]] for element in units["element"].tolist()]
    views: dict[str, Block] = {}
    if moved := int(np.sum(np.abs(change_mw) >= _NOTICED_MW)):
        bars, axis = [Bars("Change", change_mw[:moved])], Axis("Secure dispatch less the optimum (MW)")
        views["Redispatch"] = charts.bars("The units that move most", labels[:moved], bars, axis, most=_BARS)
    if len(units):
        columns = [
            Column("Unit", labels),
            Column("Optimum, MW", units["opf_mw"].round(2)),
            Column("Secure, MW", units["secure_mw"].round(2)),
            Column("Optimum, pu", units["opf_vm_pu"]),
            Column("Secure, pu", units["secure_vm_pu"]),
        ]
        views["Units"] = Listing("Outputs and terminal voltages", columns)
    return views
