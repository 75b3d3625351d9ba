"""Planned outages, for the terminal and for the report."""

from typing import Any

import numpy as np

from gridrisk.analysis.risk.maintenance import Window
from gridrisk.files.errors import input_error
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report.blocks import Column, Details, Listing, Section
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.contingency.maintenance import WEEK, Maintenance, has_pairs_in_turn
from gridrisk.workflow.studies.contingency.study import ContingencyStudy, main_study
from gridrisk.workflow.studies.contingency.wording import UNITS_IN_WORDS
from gridrisk.workflow.tables import decoded
from gridrisk.workflow.terminal import bullets, columns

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


def _heading(title: str, count: int) -> str:
    return f"{title}: {count:,}" + f", of which the first {_SHOWN} are" * (count > _SHOWN)


def _overview(study: ContingencyStudy, planned: Maintenance, table: Records, days: int) -> list[str]:
    label, year = study.names.within, study.year
    severe, possible = table[table["severe_share"] > 0], table[table["partners"] > 0]
    possible = possible[np.argsort(-possible["risk_added_per_day"].astype(np.float32), kind="stable")]
    rows = []
    for row in possible[:_SHOWN]:
        element = study.grid.element_rows[row["element"]]
        figures = (
            float(row["risk_added_per_day"]),
            float(row["eens_added_mwh_per_day"]),
            int(row["must_not_fail"]),
        )
        rows.append([label(row["element"]), *figures, row["above_all"]])
        if year and year.has_calendar:
            safe = [each for each in planned.windows(element, days) if not each.severe_h]
            rows[-1].append(year.day_name(safe[0].first_day) if safe else "none")
    header = ["planned outage", "adds a day", "MWh a day", "must not fail", "above all"]
    header += [f"safest {days} days from"] * bool(year and year.has_calendar)
    lines = [f"{label(row['element'])} {_why_severe(row)}" for row in severe[:_SHOWN]]
    return [
        *[f"{_heading('Planned outages, by the risk that they add', len(possible))}\n{columns(header, rows)}"]
        * bool(rows),
        *[bullets(_heading("Outages that the grid does not withstand even if planned", len(severe)), lines)]
        * bool(lines),
    ]


def _verdict(row: Any) -> list[str]:
    lines = [f"Even if planned, the outage {_why_severe(row)}."] if row["severe_share"] else []
    if row["partners"]:
        energy = f" and {row['eens_added_mwh_per_day']:.4g} MWh" * bool(
            np.isfinite(row["eens_added_mwh_per_day"])
        )
        each_day, risk = "Otherwise each day" if lines else "Each day", row["risk_added_per_day"]
        lines.append(
            f"{each_day} adds a risk of {risk:.4g}{energy}, from {row['partners']:,} further failures."
        )
    return lines


def _one(study: ContingencyStudy, planned: Maintenance, row: Any, days: int) -> list[str]:
    element, critical = study.grid.element_rows[row["element"]], decoded(planned.must_not_fail())
    parts = [bullets(f"With {study.names.within(row['element'])} out:", _verdict(row))]
    if len(critical := critical[critical["out"] == row["element"]]):
        header = [
            "element",
            "cause",
            "severe alone",
            "mean lost MW" if study.year else "lost MW",
            "risk a day",
            *["worst at"] * bool(study.year),
        ]
        rows = [
            [
                *(
                    study.names.within(each["element"]),
                    each["cause"],
                    "yes" if each["severe_alone"] else "no",
                ),
                *(float(each["lost_load_mw"]), float(each["risk_per_day"])),
                *([each["worst_state"]] if study.year else []),
            ]
            for each in critical[:_SHOWN]
        ]
        parts.append(f"{_heading('What must then not fail', len(critical))}\n{columns(header, rows)}")
    elif row["partners"]:
        parts.append("No further failure is worse than in the intact grid.")
    if study.year and study.year.has_calendar and row["partners"]:
        parts.append(_windows(study, planned.windows(element, days), days))
    return parts


def _windows(study: Any, windows: list[Window], days: int) -> str:
    if not windows:
        return f"The series has no {days} whole days in a row."

    def line(each: Window) -> list[Any]:
        span = (study.year.day_name(each.first_day + day) for day in (0, days - 1))
        energy_mwh = each.energy_added_mwh if "opf" in study.settings.stages else np.nan
        return [*span, each.severe_h, each.risk, each.risk_added, energy_mwh, round(each.mean_load_mw)]

    header = [
        "from",
        "to",
        "hours severe by itself",
        "system risk",
        "of it added",
        "MWh added",
        "mean load MW",
    ]
    shown = windows[:_WINDOWS] + windows[_WINDOWS:][-1:]
    title = f"The safest times for {days} days" + ", and last the worst of those left" * (
        len(windows) > _WINDOWS
    )
    return f"{title}:\n{columns(header, map(line, shown))}"


def report_sections(study: ContingencyStudy, result: Result) -> list[Section]:
    if "maintenance" not in result.tables or not len(table := decoded(result.table("maintenance").whole())):
        return []
    table = table[np.argsort(-np.nan_to_num(table["risk_added_per_day"], nan=-np.inf), kind="stable")]
    critical, most = result.table("must_not_fail").whole(), max(_MOST_IN_A_PAGE // len(table), 1)
    _, first, group = np.unique(critical["out"], return_index=True, return_inverse=True)
    critical = decoded(critical[np.arange(len(critical)) - first[group] < most])
    place = {element: row for row, element in enumerate(table["element"].tolist())}
    details = Details(
        [f"With {study.names.within(element)} out" for element in place],
        [
            _verdict(row) + [f"The page holds the first {most:,}."] * bool(row["must_not_fail"] > most)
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
        *[Column("MWh a day", table["eens_added_mwh_per_day"])] * ("opf" in study.settings.stages),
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
