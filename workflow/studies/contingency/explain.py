"""Why an element ranks where it does, and why a scenario is severe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.analysis.risk.events import Events
from gridrisk.analysis.risk.index import ranking
from gridrisk.files.errors import input_error
from gridrisk.grid.labels import bus_labels
from gridrisk.grid.lookup import BRANCH_KINDS
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.contingency import flow_words, meaning, year_words
from gridrisk.workflow.studies.contingency.reduction import judged_rows, worst_first
from gridrisk.workflow.studies.contingency.scenario_text import describe_scenario
from gridrisk.workflow.studies.contingency.study import ContingencyStudy, main_study
from gridrisk.workflow.studies.contingency.wording import UNITS_IN_WORDS, by_energy, element_buses_text
from gridrisk.workflow.tables import decoded
from gridrisk.workflow.terminal import bullets, columns

_PARTNERS = 15


def explain(result: Result, names: Sequence[str], label: str | None = None) -> str:
    study = main_study(result.study, "explain")
    outage = study.find_outage(names)
    elements = decoded(result.table("elements").whole())
    parts = ["\n".join(_identity(study, elements[element]) for element in outage)]
    year, (rows, causes, events) = study.year_for(label), _search(study, result, outage)
    if len(outage) == 1:
        parts.append(_rank(result, study, elements[outage[0]]))
    elif not len(rows):
        raise input_error(result.path, study.describe(np.array(outage)), "the result has no such scenario")
    if year and len(outage) == 1:
        parts.append(year_words.element_conditions(year, result.tables, elements[outage[0]]["element"]))
    if year and len(rows):
        parts.append(year_words.scenario_states(year, rows, causes))
    shown = worst_first(study, rows, causes)
    if year and label is not None:
        shown = np.flatnonzero(rows["state"] == year.studied_place(label))
    parts += [_scenario(study, rows[place], int(causes[place])) for place in shown[:1]]
    if len(outage) == 1 and (len(rows) or len(events.cause)):
        parts.append(_partners(study, events))
    if len(outage) == 1 and "common_causes" in result.tables:
        parts.append(_common_causes(result, study, elements[outage[0]]["element"]))
    if len(outage) == 1 and study.has_flows:
        parts.append(_own_limits(result, study, elements[outage[0]]["element"]))
    parts += [bullets("Assumed:", result.assumptions), result.incompleteness() or ""]
    return "\n\n".join(part for part in parts if part)


def _scenario(study: ContingencyStudy, row: Any, cause: int) -> str:
    verdict = "secure" if cause == SECURE else f"severe, by {CAUSES[cause]}"
    if cause == CAUSES.index("unproven"):
        verdict = f"unproven: it counts as severe because {meaning.UNPROVEN}"
    with threadpool_limits(1):
        lines = [*describe_scenario(study.at(row["state"]), row)]
    heading = f"The outage of {study.describe(row['outage'])}{study.when(row['state'])} is {verdict}."
    return bullets(heading, lines + [meaning.secure_means(study)] * (cause == SECURE))


def _search(study: ContingencyStudy, result: Result, outage: list[int]) -> tuple[Records, Ints, Events]:
    """The scenario's row in each operating state with its cause, and the severe multiple outages that its
    first element is in."""
    found, found_causes, events = [], [], []
    for rows, cause in judged_rows(study, result):
        outages = rows["outage"]
        wanted = outage + [NO_ELEMENT] * (outages.shape[1] - len(outage))
        same = (
            np.flatnonzero((np.sort(outages) == sorted(wanted)).all(axis=1))
            if len(wanted) == outages.shape[1]
            else ()
        )
        chosen = [
            row for row in same if outages[row].tolist() == wanted or study.fails_together(outages[row])
        ]
        found.append(rows[chosen])
        found_causes.append(cause[chosen])
        shared = (outages == outage[0]).any(axis=1) & (study.failures(rows)["outage"][:, 1] != NO_ELEMENT)
        events.append(study.events(rows[shared], cause[shared]))
    rows, cause = np.concatenate(found), np.concatenate(found_causes)
    in_order = np.array([each == wanted for each in rows["outage"].tolist()], bool)
    kept = in_order | ~in_order.any()
    return rows[kept], cause[kept], Events.over_states(events)


def _identity(study: ContingencyStudy, element: Any) -> str:
    name = f" ({element['name']})" if element["name"] else ""
    place = "between buses" if element["kind"] in BRANCH_KINDS else "at bus"
    rate = (
        f"{'occurs' if element['kind'] == 'change' else 'fails'} {element['failure_rate']:.3g} times a year"
    )
    rate = "follows from the failures" if element["kind"] == "action" else rate
    buses = element_buses_text(element, bus_labels(study.grid))
    return f"{element['element']}{name}, {place} {buses}, {rate}."


def _rank(result: Result, study: ContingencyStudy, element: Any) -> str:
    table = decoded(result.table("risk").whole())
    (place,) = np.flatnonzero(table["element"] == element["element"])
    row, unit = table[place], UNITS_IN_WORDS[study.settings.severity.measure]
    if not row["scenarios"]:
        return "It was not studied: it is in no scenario of this result, so its risk is unknown."
    level = int(np.isclose(table["risk_index"], row["risk_index"], rtol=1e-9, atol=0).sum()) - 1
    common = f", of which {row['risk_common_cause']:.4g} from common causes" * bool(row["risk_common_cause"])
    shares = [
        f"{cause} {row[f'share_{cause}']:.0%}" for cause in study.possible_causes if row[f"share_{cause}"]
    ]
    lines = [
        f"{row['risk_n1']:.4g} from its own outage, and {row['risk_n2']:.4g} with others{common}",
        f"by cause: {', '.join(shares) or 'none'}; it is in {row['scenarios']:,} of the scenarios",
        f"with uncertain rates: {row['risk_low']:.3g} to {row['risk_high']:.3g} (90 %), "
        f"and a {row['top_ten_probability']:.0%} chance of being in the top ten",
    ]
    if study.year and study.year.is_sampled:
        lines.append(f"its standard error from the choice of hours is {row['risk_stderr']:.2g}")
    if place in (costly := by_energy(table).tolist()):
        lines.append(
            f"{row['eens_mwh_per_year']:,.4g} MWh a year not served, which is rank {costly.index(place) + 1} "
            f"by energy. {meaning.energy_means(study)}"
        )
    heading = (
        f"Rank {place + 1} of {np.count_nonzero(table['scenarios'])}"
        + f", level with {level} more" * bool(level)
    )
    return bullets(f"{heading}. Risk Index {row['risk_index']:.4g} {unit}:", lines)


def _own_limits(result: Result, study: ContingencyStudy, element: str) -> str:
    limits = decoded(result.table("violated_limits").whole())
    own = limits[limits["element"] == element]
    return f"Its own limits that outages violate:\n{flow_words.limit_table(study, own)}" if len(own) else ""


def _common_causes(result: Result, study: ContingencyStudy, element: str) -> str:
    pairs = decoded(result.table("common_causes").whole())
    pairs = pairs[(pairs["first"] == element) | (pairs["second"] == element)]
    energy = "eens_mwh_per_year" in (pairs.dtype.names or ())
    rows = [
        [
            *(
                study.names.within(f"{row['first']} and {row['second']}"),
                row["cause"],
                float(row["risk"]),
                float(row["lost_load_mw"]),
            ),
            float(row["eens_mwh_per_year"]) if energy else np.nan,
        ]
        for row in pairs[ranking(pairs["risk"], pairs["lost_load_mw"])]
    ]
    return f"Severe common causes that it is in:\n{columns(_outage_header(study), rows)}" if rows else ""


def _outage_header(study: ContingencyStudy) -> list[str]:
    return ["outage", "cause", "risk", "mean lost MW" if study.year else "lost MW", "MWh a year"]


def _partners(study: ContingencyStudy, events: Events) -> str:
    if not len(events.cause):
        return "It is in no severe multiple outage of independent failures."
    risk, energy_mwh = events.risk(study.settings.severity.measure), events.energy_mwh
    rows = [
        [
            study.names.within(study.describe(events.outages[k])),
            CAUSES[events.cause[k]],
            float(risk[k]),
            float(events.lost_load_mw[k]),
            float(energy_mwh[k]),
        ]
        for k in ranking(risk, events.lost_load_mw)[:_PARTNERS]
    ]
    heading = f"It is in {len(risk):,} severe multiple outages" + (
        ". The heaviest:" if len(risk) > _PARTNERS else ":"
    )
    return f"{heading}\n{columns(_outage_header(study), rows)}"
