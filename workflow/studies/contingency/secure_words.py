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

REASONS = {
    "splits": "No dispatch secures it, since it cuts off load",
    "infeasible": "No dispatch secures it, not even one made for the grid after it",
    "conflict": "It can be secured alone, but no dispatch was found that secures the others too",
    "not_found": "The search found no dispatch that secures it, which proves nothing",
}
_NO_DISPATCH = "There is no secure dispatch: the intact grid has no optimum, or no power flow at it."


def assumptions(study: "ContingencyStudy") -> Iterator[str]:
    if not study.system.secure:
        return
    yield (
        "The secure dispatch moves the units' outputs and voltage set points, and is a local optimum. It "
        "starts no unit, and leaves taps, shunts and DC links where the OPF has them. It makes no allowance "
        "for an outage that it cannot secure."
    )
    if study.data["contingencies"].get("together") or study.scenarios.item_count < study.scenario_count:
        yield "It secures single outages only. After the first of a pair, the OPF's dispatch takes its place."


def at_the_start(study: "ContingencyStudy") -> Iterator[str]:
    """Ahead of any outage."""
    if not (secure := study.system.secure):
        return
    if secure.dispatch is None or secure.cheapest is None:
        yield _NO_DISPATCH
        return
    outages = decoded(outage_rows(study, secure.outages, secure.findings))
    lines = [*doubts(secure.at_rest, secure.tolerated), *_left(outages)]
    yield bullets(headline(secure.cheapest.cost_usd_h, secure.dispatch.cost_usd_h, outages), lines)


def summary(study: "ContingencyStudy", tables: Mapping[str, Table], unit: str) -> Iterator[str]:
    if not study.system.secure:
        return
    (row,), outages = tables["secure_dispatch"].whole(), decoded(tables["secure_outages"].whole())
    lines = [*removed(study, tables, unit), *doubts(row["converged"], row["tolerated"]), *_left(outages)]
    if len(tight := outages[(outages["status"] == "secured") & (outages["limit"] != "")]):
        lines.append(f"These are secured with nothing to spare: {first_few(names(tight), 12)}.")
    yield bullets(headline(row["opf_cost"], row["secure_cost"], outages), lines)


def headline(opf_usd_h: float, secure_usd_h: float, outages: Records) -> str:
    """Here and below, `outages` are decoded rows of the table `secure_outages`."""
    if np.isnan(secure_usd_h):
        return "The secure dispatch is not known: the intact grid is not among the records, or has none."
    extra = secure_usd_h - opf_usd_h
    share = f" ({extra / opf_usd_h:.2%})" if opf_usd_h > 0 else ""
    cost = (
        f"{extra:,.2f} $/h{share} more than the optimum's {opf_usd_h:,.2f}"
        if extra
        else "as the optimum does"
    )
    return (
        f"The secure dispatch costs {secure_usd_h:,.2f} $/h, {cost}. It secures "
        f"{np.sum(outages['status'] == 'secured'):,} of {counted(len(outages), 'single outage')}."
    )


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
            yield f"{REASONS[row['status']]}." + f" At the secure dispatch its worst is {limit}." * bool(
                limit
            )


def nearest(row: Any) -> str:
    """A limit that is reached, without the name of its violation."""
    return violation_text(row).partition(" at ")[2]


def names(outages: Records) -> list[str]:
    return [f"{row['label']} ({row['outage']})" if row["label"] else str(row["outage"]) for row in outages]


def _left(outages: Records) -> Iterator[str]:
    for status, heading in (
        ("splits", "No dispatch secures those that cut off load"),
        ("infeasible", "No dispatch secures those after which even the OPF is infeasible"),
        ("conflict", "These can be secured alone, but were not together with the others"),
        ("not_found", "For these the search found no dispatch, which proves nothing"),
    ):
        if len(some := outages[outages["status"] == status]):
            yield f"{heading} ({len(some):,}): {first_few(names(some), 12)}."
