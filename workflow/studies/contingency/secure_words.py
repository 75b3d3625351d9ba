"""A secure dispatch in words: its cost, the risk that it removes, and the outages that it leaves."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.files.messages import first_few
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.studies.contingency.flow_words import counted, violation_text
from gridrisk.workflow.studies.contingency.secure_tables import outage_rows
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import bullets

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy
    from gridrisk.workflow.studies.contingency.year import Year

REASONS = {
    "splits": "Cannot be secured: cuts off load",
    "infeasible": "Cannot be secured: even the OPF after it is infeasible",
    "conflict": "Can be secured alone, but was not together with the others",
    "not_found": "No dispatch was found, which proves nothing",
}
_NO_DISPATCH = "There is no secure dispatch, since the intact grid has no optimum or no power flow at it"
_NAMED = 12


def intact_name(study: "ContingencyStudy") -> str:
    return "secure dispatch" if study.system.secure and study.system.secure.dispatch else "optimum"


def assumptions(study: "ContingencyStudy") -> Iterator[str]:
    if study.system.secure:
        yield (
            f"The secure dispatch{' of each state' * bool(study.year)} is a local optimum over the units' "
            "outputs and voltage set points. It starts no unit, leaves taps, shunts and DC links where the "
            "OPF has them, and makes no allowance for an outage that it does not secure."
        )
        yield "It is for single outages only. After the first of a pair, the OPF's dispatch takes its place."


def at_the_start(study: "ContingencyStudy", when: str = "") -> Iterator[str]:
    """For a study of one state, ahead of any outage."""
    if (secure := study.system.secure) and secure.dispatch and secure.cheapest:
        outages = decoded(outage_rows(study, secure.outages, secure.findings))
        costs = _costs(secure.cheapest.cost_usd_h, secure.dispatch.cost_usd_h)
        lines = [*doubts(secure.at_rest, secure.tolerated), *_left(outages)]
        yield bullets(f"The secure dispatch{when} costs {costs}. {_secures(outages)}.", lines)
    elif secure:
        yield f"{_NO_DISPATCH}{when.rstrip(',')}."


def at_the_peak(study: "ContingencyStudy", year: "Year") -> Iterator[str]:
    if study.system.secure:
        place = int(np.argmax(year.load_mw))
        yield from at_the_start(study.at(place), f"{study.when(place)}, the peak load,")


def summary(study: "ContingencyStudy", tables: Mapping[str, Table], unit: str) -> Iterator[str]:
    if not study.system.secure:
        return
    (row,), outages = tables["secure_dispatch"].whole(), decoded(tables["secure_outages"].whole())
    lines = [*removed(study, tables, unit), *doubts(row["converged"], row["tolerated"]), *_left(outages)]
    if len(tight := just_secured(outages)):
        lines.append(f"Secured with nothing to spare ({len(tight):,}): {first_few(_names(tight), _NAMED)}.")
    yield bullets(headline(study, row, outages), lines)


def headline(study: "ContingencyStudy", row: Any, outages: Records) -> str:
    """For the row of `secure_dispatch`. Here and below, `outages` are decoded rows of `secure_outages`."""
    if np.isnan(row["secure_cost"]):
        return f"{_NO_DISPATCH}, or is not among these records."
    text = f"The secure dispatch costs {_costs(row['opf_cost'], row['secure_cost'])}"
    if not study.year:
        return f"{text}. {_secures(outages)}."
    text += f", on average over {row['hours']:,.6g} h."
    text += f" That is {row['extra_cost'] * row['hours']:,.0f} $ more in all."
    if (others_h := study.year.hours.sum() - row["hours"]) > 1e-6:
        text += f" The other {others_h:,.6g} h have none, or are not among these records."
    return f"{text} {_secures(outages)} in all of those hours."


def merged(outages: Records) -> Records:
    """One row for an outage and a status: that of its longest state, with the hours of all, most first."""
    if "hours" not in (outages.dtype.names or ()):
        return outages
    outages = outages[np.argsort(-outages["hours"], kind="stable")]
    _, first, group = np.unique(
        outages[["outage", "label", "status"]], return_index=True, return_inverse=True
    )
    rows = outages[first]
    rows["hours"] = np.bincount(group, outages["hours"])
    return rows[np.argsort(-rows["hours"], kind="stable")]


def just_secured(outages: Records) -> Records:
    return merged(outages[(outages["status"] == "secured") & (outages["limit"] != "")])


def removed(study: "ContingencyStudy", tables: Mapping[str, Table], unit: str) -> Iterator[str]:
    (row,), (system,) = tables["secure_dispatch"].whole(), tables["system"].whole()
    verb = "removes" if row["risk_removed"] >= 0 else "adds"
    yield (
        f"It {verb} {abs(row['risk_removed']):.4g} {unit}: the system risk is {system['risk_index']:.4g}, "
        f"and would be {row['opf_risk']:.4g} with contingencies.dispatch=opf. Severe single outages: "
        f"{tables['causes'].whole()['n1'][:-1].sum():,}, against {row['opf_severe_n1']:,}."
    )
    if "power_flow" not in study.criteria.names:
        yield (
            "The violations that it prevents are not in that figure. To count them, add power_flow to the "
            "stages and the criteria."
        )


def doubts(converged: int, tolerated: int) -> Iterator[str]:
    if converged == 0:
        yield "The search did not come to rest, so a cheaper dispatch may secure the same outages."
    if tolerated > 0:
        yield (
            f"The intact grid could not be brought within {counted(tolerated, 'limit')} of the power flow. "
            "An outage is secured if it does not make those worse."
        )


def of_outage(study: "ContingencyStudy", outage: Sequence[int]) -> Iterator[str]:
    secure = study.system.secure
    if secure and secure.dispatch and (place := secure.place_of(outage)) is not None:
        (row,) = decoded(outage_rows(study, [outage], secure.findings[[place]]))
        limit = violation_text(row) if row["limit"] else ""
        if row["status"] == "secured":
            yield "The secure dispatch covers it" + (
                f", with nothing to spare: {nearest(row)}." if limit else "."
            )
        else:
            yield (
                f"The secure dispatch does not cover it. {REASONS[row['status']]}."
                + f" Its worst: {limit}." * bool(limit)
            )


def nearest(row: Any) -> str:
    """A limit that is reached, without the name of its violation."""
    return violation_text(row).partition(" at ")[2]


def _costs(opf_usd_h: float, secure_usd_h: float) -> str:
    extra = secure_usd_h - opf_usd_h
    share = f" ({extra / opf_usd_h:.2%})" if opf_usd_h > 0 else ""
    return f"{secure_usd_h:,.2f} $/h, which is {extra:,.2f} $/h{share} above the optimum"


def _secures(outages: Records) -> str:
    count, left = (
        len(np.unique(rows[["outage", "label"]]))
        for rows in (outages, outages[outages["status"] != "secured"])
    )
    return f"It secures {count - left:,} of {counted(count, 'single outage')}"


def _names(outages: Records) -> list[str]:
    names = [f"{row['label']} ({row['outage']})" if row["label"] else str(row["outage"]) for row in outages]
    if "hours" in (outages.dtype.names or ()):
        return [f"{name} for {hours:,.4g} h" for name, hours in zip(names, outages["hours"], strict=True)]
    return names


def _left(outages: Records) -> Iterator[str]:
    for status, reason in REASONS.items():
        if len(some := merged(outages[outages["status"] == status])):
            yield f"{reason} ({len(some):,}): {first_few(_names(some), _NAMED)}."
