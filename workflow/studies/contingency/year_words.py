"""The operating states of the main study, in words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.numerics.arrays import Floats, Ints, Records
from gridrisk.studies.contingency.records import scenario_rows
from gridrisk.studies.contingency.severity import causes
from gridrisk.studies.contingency.year import starts_at_once
from gridrisk.workflow.studies.contingency.findings import findings
from gridrisk.workflow.tables import Table, decoded, encoded
from gridrisk.workflow.terminal import bullets, columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy
    from gridrisk.workflow.studies.contingency.year import Year

_SHOWN = 5


def assumptions(study: "ContingencyStudy", year: "Year") -> list[str]:
    states, system = year.states, study.system
    studied = (
        f"{len(year.labels):,} representative ones are studied (states.representative)"
        if year.is_sampled
        else "all are studied" + ", and those that are alike only once" * (len(year.labels) < len(states))
    )
    starts = "at once" if starts_at_once(system.opf) else "only as opf.start_within_minutes allows"
    sentences = [
        *study.data["states"]["notes"],
        f"The {len(states):,} operating states last {states.hours.sum():,.6g} h, and {studied}. "
        "Figures a year are means over that time. Failure rates are the same in every hour, and an outage "
        "lasts in the state in which it began.",
        "Units are committed for each state by merit order, within their minimum outputs. After an outage, "
        f"one that is off starts {starts} if that avoids shedding.",
        *year.fleet.assumptions(),
    ]
    if system.dispatch == "file":
        sentences.append(
            "The file's dispatch is carried over to each state: units with a series give what they have, and "
            "the others make up the difference in proportion to their room."
        )
    return sentences


def judge_extremes(study: "ContingencyStudy", year: "Year") -> str:
    """Raises only if the intact grid is severe in every state that is studied."""
    item, lines, secure = np.zeros(1, np.int64), [], False
    extremes = year.extremes or {0: "the first state"}
    for place in dict.fromkeys([*extremes, *range(len(year.labels))]):
        if secure and place not in extremes:
            break
        there = study.at(place)
        rows = scenario_rows(there.scenarios, item, there.evaluate(item))
        (cause,) = causes(rows, study.criteria)
        secure |= cause == SECURE
        if place in extremes:
            verdict = "secure" if cause == SECURE else f"NOT secure: {findings(rows[0])}"
            lines.append(
                f"{year.labels[place]} ({extremes[place]}), {year.load_mw[place]:,.0f} MW: {verdict}"
            )
    text = bullets("The intact grid in the extreme states:", lines)
    return text if secure else f"{text}\n{study.judge_severe_start(rows, place)}"


def severe_intact(system: Any) -> list[str]:
    """For the row of the table `system`."""
    if not system["severe_intact_h"]:
        return []
    share = system["risk_severe_intact"] / (system["risk_index"] or 1)
    return [
        f"The intact grid is not secure for {system['severe_intact_h']:,.6g} h. Nearly every outage is "
        f"severe then, whatever the element, and those hours carry {share:.1%} of the risk. The table "
        "`studied_states` names them."
    ]


def sampling_error(system: Any) -> list[str]:
    """Likewise."""
    if "risk_stderr" not in system.dtype.names or not system["risk_stderr"]:
        return []
    energy = system["eens_stderr"] / system["eens_mwh_per_year"] if system["eens_mwh_per_year"] > 0 else 0
    return [
        f"The choice of hours gives it a standard error of {system['risk_stderr'] / system['risk_index']:.1%}"
        + f", and the energy one of {energy:.1%}" * bool(energy)
        + ". A higher states.representative lowers that."
    ]


def summary(year: "Year", tables: Mapping[str, Table]) -> Iterator[str]:
    studied, (system,) = decoded(tables["studied_states"].whole()), tables["system"].whole()
    part = np.nan_to_num(studied["risk_index"]) * year.shares / (system["risk_index"] or 1)
    riskiest = np.argsort(-np.nan_to_num(studied["risk_index"]), kind="stable")[:_SHOWN]
    rows = [
        [
            *(
                row["state"],
                row["extreme"],
                *(round(float(row[name])) for name in ("load_mw", "converter_mw")),
            ),
            *(float(row["hours"]), row["intact"], float(row["risk_index"]), f"{part[place]:.1%}"),
        ]
        for place in dict.fromkeys([*riskiest.tolist(), *year.extremes])
        for row in [studied[place]]
    ]
    header = ["state", "extreme", "load MW", "converter MW", "hours", "intact", "risk", "of the year's"]
    yield (
        f"The riskiest and the extreme ones of the {len(studied):,} studied states, each with the system "
        f"risk while it lasts:\n{columns(header, rows)}"
    )
    yield from severe_intact(system)


def risk_in_states(year: "Year", by_state: Records, element: str) -> Floats:
    """The part of an element's Risk Index in each of all states, from the table `risk_by_state`."""
    own, labels = by_state[by_state["element"] == element.encode()], encoded(year.labels)
    order, risk = np.argsort(labels), np.zeros(len(labels))
    risk[order[np.searchsorted(labels[order], own["state"])]] = own["risk_index"]
    return (risk / year.hours)[year.sample.stand_in] * year.states.hours


def element_conditions(year: "Year", tables: Mapping[str, Table], element: str) -> str:
    risk, hours = risk_in_states(year, tables["risk_by_state"].whole(), element), year.states.hours
    if not risk.any():
        return ""
    lines = [f"It carries risk for {hours[risk > 0].sum() / hours.sum():.1%} of the time."]
    for title, bands in year.bands.items():
        shares = [
            (risk[inside].sum() / risk.sum(), hours[inside].sum() / hours.sum()) for inside in bands.values()
        ]
        parts = [
            f"{own:.0%} at {name} ({time:.0%} of the time)"
            for name, (own, time) in zip(bands, shares, strict=True)
            if own >= 0.005
        ]
        lines += [f"By {title}: {'; '.join(parts)}."] * (title != "month")
    return bullets("When its risk arises:", lines)


def scenario_states(year: "Year", rows: Records, cause: Ints) -> str:
    """For the rows of one outage in several states."""
    hours = np.bincount(cause % (len(CAUSES) + 1), year.hours[rows["state"]], len(CAUSES) + 1)
    names = [*(f"severe by {name}" if name != "unproven" else name for name in CAUSES), "secure"]
    parts = [f"{name} for {each:,.6g} h" for name, each in zip(names, hours, strict=True) if each]
    return f"This outage is {', '.join(parts)}. Its worst state follows, unless --state names another."
