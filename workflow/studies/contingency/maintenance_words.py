"""Planned outages, for the terminal and for the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk.analysis.risk.index import ranking
from gridrisk.analysis.risk.maintenance import Window
from gridrisk.files.errors import input_error
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report.blocks import Column, Details, Listing, Section
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.contingency import meaning
from gridrisk.workflow.studies.contingency.maintenance import WEEK, Maintenance, has_pairs_in_turn
from gridrisk.workflow.studies.contingency.study import ContingencyStudy, main_study
from gridrisk.workflow.studies.contingency.wording import UNITS_IN_WORDS
from gridrisk.workflow.studies.contingency.year import Year
from gridrisk.workflow.tables import decoded
from gridrisk.workflow.terminal import bullets, columns, counted_heading

_SHOWN = 20
_WINDOWS = 5
_MOST_IN_A_PAGE = 10_000


def maintenance(result: Result, name: str | None, days: int | None) -> str:
    study = main_study(result.study, "maintenance")
    if not has_pairs_in_turn(study):
        cause = "holds no pairs of outages; run it with contingencies.order=2, or a list with pair_singles"
        raise input_error(result.path, "", cause)
    if warning := result.incompleteness():
        raise input_error("", "", f"{warning} Finish it before planning outages.")
    if days and not (study.year and study.year.has_calendar):
        raise input_error(
            result.path, "--days", "needs a study whose states.file has hours that follow each other"
        )
    planned = Maintenance(study, result)
    table = decoded(planned.table())
    if name is None:
        parts = _overview(study, planned, table, days or WEEK)
    else:
        element, *others = study.find_outage([name])
        if others or not len(rows := table[table["element"] == study.grid.elements.id[element]]):
            raise input_error(result.path, name, "no pair of outages in this result begins with it")
        parts = _one(study, planned, rows[0], days or WEEK)
    return "\n\n".join([*parts, _meaning(study)])


def _unit(study: ContingencyStudy) -> str:
    return UNITS_IN_WORDS[study.settings.severity.measure].removesuffix(" a year")


def _meaning(study: ContingencyStudy) -> str:
    return (
        f"Risk is in {_unit(study)}. What an outage adds is the risk of one further failure while it is out, "
        "less that risk in the intact grid. Common causes are not counted."
    )


def _why_severe(row: Any) -> str:
    cause = "has no verdict" if row["cause"] == "unproven" else f"is severe by {row['cause']}"
    share = f" for {row['severe_share']:.2%} of the time" * bool(row["severe_share"] < 1)
    return f"{cause}{share}" + f", and loses up to {row['lost_load_mw']:,.1f} MW" * bool(
        row["lost_load_mw"] > 0
    )


def _table(named: dict[str, Any]) -> str:
    """From columns by their headings. None leaves one out."""
    shown = {name: np.asarray(values).tolist() for name, values in named.items() if values is not None}
    return columns([*shown], zip(*shown.values(), strict=True))


def _overview(study: ContingencyStudy, planned: Maintenance, table: Records, days: int) -> Iterator[str]:
    if len(possible := _by_added_risk(table[table["partners"] > 0])):
        rows = possible[:_SHOWN]
        named = {
            "planned outage": study.names.each(rows["element"]),
            "adds a day": rows["risk_added_per_day"],
            "MWh a day": rows["eens_added_mwh_per_day"] if meaning.shows_energy(study) else None,
            "must not fail": rows["must_not_fail"],
            "above all": rows["above_all"],
        }
        if (year := study.year) and year.has_calendar:
            best = (planned.safest(study.grid.element_rows[element], days) for element in rows["element"])
            named[f"safest {days} days from"] = [
                year.day_name(each.first_day) if each else "none" for each in best
            ]
        heading = counted_heading("Planned outages, by the risk that they add", len(possible), _SHOWN)
        yield f"{heading}\n{_table(named)}"
    if len(severe := table[table["severe_share"] > 0]):
        heading = counted_heading("Outages that are severe even if planned", len(severe), _SHOWN)
        yield bullets(
            heading, (f"{study.names.within(row['element'])} {_why_severe(row)}" for row in severe[:_SHOWN])
        )


def _by_added_risk(table: Records) -> Records:
    return table[ranking(table["risk_added_per_day"])]


def _verdict(study: ContingencyStudy, row: Any) -> list[str]:
    lines = [f"Even if planned, the outage {_why_severe(row)}."] if row["severe_share"] else []
    if row["partners"]:
        added = f"{row['risk_added_per_day']:.4g} {_unit(study)}"
        added += f" and {row['eens_added_mwh_per_day']:.4g} MWh" * meaning.shows_energy(study)
        each_day = "Otherwise each day" if lines else "Each day"
        lines.append(f"{each_day} adds {added}, from {row['partners']:,} further failures.")
    return lines


def _one(study: ContingencyStudy, planned: Maintenance, row: Any, days: int) -> Iterator[str]:
    yield bullets(f"With {study.names.within(row['element'])} out:", _verdict(study, row))
    critical, year = decoded(planned.must_not_fail()), study.year
    if len(critical := critical[critical["out"] == row["element"]]):
        rows = critical[:_SHOWN]
        named = {
            "element": study.names.each(rows["element"]),
            "cause": rows["cause"],
            "severe alone": np.where(rows["severe_alone"], "yes", "no"),
            "mean lost MW" if year else "lost MW": rows["lost_load_mw"],
            "risk a day": rows["risk_per_day"],
            "worst at": rows["worst_state"] if year else None,
        }
        yield f"{counted_heading('What must then not fail', len(critical), _SHOWN)}\n{_table(named)}"
    elif row["partners"]:
        yield "No further failure is worse than in the intact grid."
    if year and year.has_calendar and row["partners"]:
        yield _windows(study, year, planned.windows(study.grid.element_rows[row["element"]], days), days)


def _windows(study: ContingencyStudy, year: Year, windows: list[Window], days: int) -> str:
    if not windows:
        return f"The series has no {days} whole days in a row."
    shown = windows[:_WINDOWS] + windows[_WINDOWS:][-1:]
    named = {
        "from": [year.day_name(each.first_day) for each in shown],
        "to": [year.day_name(each.first_day + days - 1) for each in shown],
        "hours severe by itself": [each.severe_h for each in shown],
        "system risk": [each.risk for each in shown],
        "of it added": [each.risk_added for each in shown],
        "MWh added": [each.energy_added_mwh for each in shown] if meaning.shows_energy(study) else None,
        "mean load MW": [round(each.mean_load_mw) for each in shown],
    }
    last = ", and last the worst of those left" * (len(windows) > _WINDOWS)
    return f"The safest times for {days} days{last}:\n{_table(named)}"


def report_sections(study: ContingencyStudy, result: Result) -> list[Section]:
    if "maintenance" not in result.tables or not len(table := decoded(result.table("maintenance").whole())):
        return []
    table = _by_added_risk(table)
    critical, most = result.table("must_not_fail").whole(), max(_MOST_IN_A_PAGE // len(table), 1)
    _, first, group = np.unique(critical["out"], return_index=True, return_inverse=True)
    critical = decoded(critical[np.arange(len(critical)) - first[group] < most])
    place = {element: row for row, element in enumerate(table["element"].tolist())}
    details = Details(
        [f"With {study.names.within(element)} out" for element in place],
        [
            _verdict(study, row) + [f"The page holds the first {most:,}."] * bool(row["must_not_fail"] > most)
            for row in table
        ],
        [
            Column("Must not fail", study.names.each(critical["element"])),
            Column("Cause", critical["cause"]),
            Column("Severe alone", np.where(critical["severe_alone"], "yes", "no")),
            Column("Mean lost MW" if study.year else "Lost MW", critical["lost_load_mw"].round(3)),
            Column("Risk a day", critical["risk_per_day"]),
        ],
        [place[element] for element in critical["out"].tolist()],
    )
    listed = [
        Column("Planned outage", study.names.each(place)),
        Column("Adds a day", table["risk_added_per_day"], "bar"),
        *[Column("MWh a day", table["eens_added_mwh_per_day"])] * meaning.shows_energy(study),
        Column("Must not fail", table["must_not_fail"]),
        Column("Severe by itself", table["severe_share"], "percent"),
        *(
            [Column("Safest week from", table["safest_week"])]
            if "safest_week" in (table.dtype.names or ())
            else []
        ),
    ]
    caption = f"Choose a row for what must then not fail. {_meaning(study)}"
    return [Section("Maintenance", [Listing("Planned outages", listed, caption, details=details)])]
