"""What the main study's figures do and do not say. Every output that prints one takes its words from here."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.dynamics.models.typical import MACHINE
from gridrisk.analysis.opf.widening import count_in_words
from gridrisk.analysis.risk.causes import SECURE
from gridrisk.grid.model import live_units
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.tables import Table, decoded

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

UNPROVEN = "a check could not run or a solve failed"
SECURE_MEANS = (
    "Secure means that a redispatch of any size meets the limits. It does not mean that the grid stays "
    "within them before the operator acts."
)
_SECURE_AT_ONCE = (
    "Secure means that straight after the outage, before the operator acts, the grid serves its load and has "
    "no violation that is new or worse."
)
_TYPICAL_MEANS = (
    "No unstable mode under typical machine data is no evidence of stability: Kundur's two-area grid is "
    "stable with these values and unstable with its own. Give yours in dynamics.file."
)
_SUSPECT_SHARE = 1 / 3


def secure_means(study: "ContingencyStudy") -> str:
    widened = f" {count_in_words(study.widening)} widened, to admit the intact grid."
    return _passes(study) + widened * bool(study.widening.limits)


def _passes(study: "ContingencyStudy") -> str:
    if "power_flow" in study.criteria.names:
        others = ", ".join(name for name in study.criteria.names if name != "power_flow")
        return _SECURE_AT_ONCE + f" It also passes these checks: {others}." * bool(others)
    if "opf" in study.criteria.names:
        minutes = study.settings.opf.redispatch_minutes
        return SECURE_MEANS.replace("of any size", f"within {minutes:g} minutes") if minutes else SECURE_MEANS
    return f"Secure means only that these checks pass: {', '.join(study.criteria.names)}."


def shows_energy(study: "ContingencyStudy") -> bool:
    """Whether energy is known, and is not the Risk Index itself."""
    return "opf" in study.settings.stages and study.settings.severity.measure != "energy"


def energy_means(study: "ContingencyStudy") -> str:
    outages = study.data["contingencies"]
    counted = "at most two outages" if study.settings.contingencies.order == 2 else "single outages only"
    counted = "the listed outages only" if "listed" in outages else counted
    if study.year:
        return (
            f"Energy a year is weighted over the operating states, and counts {counted}. It serves to "
            "compare elements. A study of kind adequacy counts outages of every order."
        )
    return (
        f"Energy a year assumes this one load all year, and counts {counted}. It serves to "
        "compare elements, and can be a hundred times a real year's figure, or far below it."
    )


def stability_means(study: "ContingencyStudy") -> list[str]:
    """Nothing, unless modes were computed with some typical machine."""
    data = study.system.dynamic_data
    if data is None or "small_signal" not in study.settings.stages:
        return []
    typical = [MACHINE in unit.parts for unit in data.units]
    return [_TYPICAL_MEANS] * bool((live_units(study.grid) & typical).any())


def readings(study: "ContingencyStudy") -> list[str]:
    return [
        secure_means(study),
        *[energy_means(study)] * ("opf" in study.settings.stages),
        *stability_means(study),
    ]


def too_many_severe(study: "ContingencyStudy", tables: Mapping[str, Table]) -> str | None:
    """A grid that is in use survives most single outages. If this one does not, look at the data first."""
    singles = tables["causes"].whole()["n1"]
    severe = singles[:SECURE]
    if severe.sum() <= _SUSPECT_SHARE * singles.sum():
        return None
    cause = study.possible_causes[severe.argmax()]
    return (
        f"{severe.sum():,} of {singles.sum():,} single outages are severe, which is over a third, so the "
        f"ranking tells little. The likely cause is {cause}, with {severe.max():,} of them. "
        + _advice(study, cause, _single_outages(study, tables["contingencies"], cause))
    )


def _single_outages(study: "ContingencyStudy", contingencies: Table, cause: str) -> Records:
    found = []
    for rows in contingencies.chunks():
        found.append(
            rows[(rows["second"] == b"") & (rows["first"] != b"") & (rows["cause"] == cause.encode())]
        )
        if (rows["second"] != b"").any() and "listed" not in study.data["contingencies"] and not study.year:
            break  # Only pairs follow.
    return decoded(np.concatenate(found))


def _advice(study: "ContingencyStudy", cause: str, rows: Records) -> str:
    match cause:
        case "islanding" if harmless := np.sum(rows[study.criteria.loss_field] == 0):
            return (
                f"{harmless:,} of those lose no load, as behind a step-up transformer: "
                "severity.islanding=load_lost leaves them to the other checks."
            )
        case "islanding":
            return "Much of the grid is radial. Check for open ties, or narrow it with contingencies.min_kv."
        case "opf":
            limit = _commonest(
                [detail.split(";")[0] for detail in rows["detail"].tolist()], "The first limit"
            )
            return f"{limit}Check the load and the limits, or try opf.post_outage_limits=emergency."
        case "small_signal":
            return "The intact grid may be close to instability. Check its data with gridrisk modes."
        case "overload" if study.settings.overload.model == "buses":
            return "The model `buses` invents inertia, and with it overloads. Use overload.model=machines."
        case "overload":
            branch = _commonest(rows["overload_element"].tolist(), "The branch at risk")
            return f"{branch}Check the short-term ratings, overload.rating_factor and the machines' data."
        case "power_flow":
            limit = _commonest(rows["worst_element"].tolist(), "The worst violation")
            held = " The OPF's dispatch has no margin for outages; see contingencies.dispatch=secure." * (
                study.settings.contingencies.dispatch == "opf"
            )
            return f"{limit}Check the limits, or try power_flow.limits=emergency.{held}"
        case "cascade":
            return "Branches trip before any redispatch. Check the ratings, and cascade.trip_factor."
    where = "columns `flow_status` and `detail`" if study.has_flows else "column `detail`"
    return f"For these {UNPROVEN}. See the {where} of the table `contingencies`."


def _commonest(texts: list[str], subject: str) -> str:
    top = Counter(filter(None, texts)).most_common(1)
    return "".join(f"{subject} is {text} in {count:,}. " for text, count in top)
