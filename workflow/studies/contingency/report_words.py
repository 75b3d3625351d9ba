"""Outages and the reasons why they are severe, as the report words them."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.risk.causes import CAUSES, Stage
from gridrisk.grid.labels import element_labels
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.studies.contingency.assess import SHED_AT
from gridrisk.studies.contingency.records import OPF_STATUSES, SOLVED
from gridrisk.workflow.report.blocks import Column
from gridrisk.workflow.studies.contingency.flow_words import no_state_text, worst_texts
from gridrisk.workflow.studies.contingency.wording import UNITS_IN_WORDS

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

CHECK_NAMES = {cause: cause.replace("_", " ") for cause in CAUSES} | {"opf": "OPF"}
CAUSE_NAMES = {cause: name.capitalize() for cause, name in CHECK_NAMES.items()} | {"opf": "OPF infeasible"}


class Words:
    def __init__(self, study: "ContingencyStudy") -> None:
        self.labels = element_labels(study.grid)
        self.unit = UNITS_IN_WORDS[study.settings.severity.measure]
        self.risk_title = f"Risk Index ({self.unit})"
        self._study, self.when = study, study.when
        self._fails_together, self._label = study.fails_together, study.label
        self._knows_loss = "opf" in study.settings.stages or study.criteria.cascade

    def outage(self, elements: Ints, joint: str = ", then ") -> str:
        label = self._label(elements)
        return f"{label}: " * bool(label) + self.elements(elements, joint)

    def elements(self, elements: Ints, joint: str = ", then ") -> str:
        joint = " and " if self._fails_together(elements) else joint
        return joint.join(self.labels[row] for row in elements if row != NO_ELEMENT) or "The intact grid"

    def outages(self, rows: Records, joint: str = ", then ") -> list[str]:
        return [self.outage(elements, joint) for elements in rows["outage"].tolist()]

    def finding_columns(self, severe: Records) -> list[Column]:
        names = list(CAUSE_NAMES.values())
        return [
            Column("Cause", [names[cause] for cause in severe["cause"].tolist()]),
            Column("Reason", self.reasons(severe)),
            *self.loss_column(severe["loss_mw"]),
            Column("Risk", severe["risk"]),
        ]

    def loss_column(self, loss_mw: Any) -> list[Column]:
        return [Column("Lost MW", np.round(loss_mw, 3))] if self._knows_loss else []

    def reasons(self, severe: Records) -> list[str]:
        names = severe.dtype.names or ()
        rows = [dict(zip(names, row, strict=True)) for row in severe.tolist()]
        if self._study.has_flows and len(severe):
            violated = np.flatnonzero(
                (severe["cause"] == CAUSES.index("power_flow")) & (severe["violations"] > 0)
            )
            for place, text in zip(violated, worst_texts(self._study, severe[violated]), strict=True):
                rows[place]["worst"] = text
        return [self._reason(row) + self._when(row) for row in rows]

    def _when(self, row: dict[str, Any]) -> str:
        if not self._study.year:
            return ""
        return f" (at worst,{self.when(row['state'])}; severe for {row['share']:.1%} of the time)"

    def _reason(self, row: dict[str, Any]) -> str:
        detail = row["detail"].decode(errors="replace")
        match CAUSES[row["cause"]]:
            case "islanding":
                lost = f"{row['lost_load_mw']:,.1f} MW is lost, as the" if row["lost_load_mw"] > 0 else "The"
                return f"{lost} grid splits into {row['islands']} islands"
            case "opf" if row["opf_status"] == OPF_STATUSES.index("skipped"):
                return (
                    f"{row['lost_load_mw']:,.1f} MW is lost, as the grid splits into {row['islands']} islands"
                )
            case "opf" if row["shed_mw"] == 0:
                return f"No load need be shed, but {detail}"
            case "opf" if math.isnan(row["shed_mw"]):
                return "No feasible state was found" + f": {detail}" * bool(detail)
            case "opf":
                limits, _, where = detail.partition(SHED_AT)
                return f"{row['shed_mw']:,.1f} MW must be shed{f' at {where}' * bool(where)}: {limits}"
            case "small_signal":
                return _mode_reason(row)
            case "overload":
                return self._overload_reason(row)
            case "power_flow":
                return _flow_reason(row)
            case "cascade":
                return f"A cascade loses {row['cascade_mw']:,.1f} MW"
        return _unproven_reason(row, detail)

    def _overload_reason(self, row: dict[str, Any]) -> str:
        text = f"Overload in {row['overload_probability']:.1%} of faults"
        if row["overload_element"] != NO_ELEMENT:
            text += f"; most at risk is {self.labels[row['overload_element']]}"
        return text + "; the flow runs away during the fault" * (row["overload_diverged"] == 1)


def _mode_reason(row: dict[str, Any]) -> str:
    mode = f"The mode at {row['mode_imag'] / (2 * math.pi):.2f} Hz" if row["mode_imag"] else "A real mode"
    if row["max_real"] >= 0:
        return f"{mode} is unstable, with real part {row['mode_real']:.3g} 1/s"
    return f"{mode} has only {row['min_damping']:.1%} damping"


def _flow_reason(row: dict[str, Any]) -> str:
    if row["flow_status"] != SOLVED:
        text = no_state_text(row)
    elif row["flow_lost_mw"] > 0:
        text = f"{row['flow_lost_mw']:,.1f} MW of load is lost in an island"
    else:
        text = row["worst"] + f", and {row['violations'] - 1:,} more" * (row["violations"] > 1)
    return text[0].upper() + text[1:] + "; a redispatch clears it" * (row["cleared"] == 1)


def _unproven_reason(row: dict[str, Any], detail: str) -> str:
    if not row["error"] and row.get("flow_status", SOLVED) != SOLVED and row["unanswered"] & Stage.power_flow:
        return _flow_reason(row)
    if not row["unanswered"] and row.get("flow_status", SOLVED) != SOLVED:
        return f"The loss is not known. {_flow_reason(row)}"
    if not row["unanswered"]:
        return "No verdict on the cascade" + (f": {detail}" if row["error"] else "")
    stages = ", ".join(CHECK_NAMES[str(stage.name)] for stage in Stage(row["unanswered"]))
    if (
        row["error"]
        or row["unanswered"] != Stage.overload
        or OPF_STATUSES[row["opf_status"]] == "not_converged"
    ):
        return f"No verdict on {stages}: {detail or 'the grid is split'}"
    return "No verdict on overload: the grid has no operating point to start from before the fault"
