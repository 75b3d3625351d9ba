"""Derives the main study's tables from its records."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.analysis.risk.events import MEASURE_UNITS, Events
from gridrisk.analysis.risk.index import SYSTEM, ranking
from gridrisk.numerics.arrays import Records
from gridrisk.studies.contingency.records import OPF_STATUSES
from gridrisk.workflow.studies.base import Call, Evidence
from gridrisk.workflow.studies.contingency.data import listed_columns
from gridrisk.workflow.studies.contingency.flow_tables import FLOW_UNITS, FlowTables, flow_columns
from gridrisk.workflow.studies.contingency.maintenance import Maintenance, has_pairs_in_turn
from gridrisk.workflow.studies.contingency.reduction import Reduction, judged_rows
from gridrisk.workflow.studies.contingency.secure_tables import SecureTables
from gridrisk.workflow.studies.contingency.year_tables import YearTables, sampling_units, state_columns
from gridrisk.workflow.studies.elements import element_columns
from gridrisk.workflow.tables import Table, encoded, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_PER_YEAR = "1/year"
_RISK_COLUMNS = ("risk_index", "risk_n1", "risk_n2", "risk_common_cause", "risk_low", "risk_high")
_LOSS_UNITS = {
    "lost_mw_per_year": "MW/year",
    "eens_mwh_per_year": "MWh/year",
    "unknown_loss_per_year": _PER_YEAR,
}
_COPIED = (
    "opf_cost",
    "shed_mw",
    "lost_load_mw",
    "cascade_mw",
    "max_real",
    "min_damping",
    "mode_real",
    "mode_imag",
    "overload_probability",
    "overload_stderr",
    "overload_upper_bound",
    "overload_diverged",
)
_SCENARIO_UNITS = {
    "opf_cost": "$/h",
    "shed_mw": "MW",
    "lost_load_mw": "MW",
    "cascade_mw": "MW",
    "max_real": "1/s",
    "mode_real": "1/s",
    "mode_imag": "rad/s",
}


class ContingencyTables:
    def __init__(self, study: "ContingencyStudy", evidence: Evidence, call: Call) -> None:
        self._study = study
        self._evidence = evidence
        self._call = call
        self._year = study.year and YearTables(study, study.year, lambda: self._reduction)

    def all(self) -> dict[str, Table]:
        unit = MEASURE_UNITS[self._study.settings.severity.measure]
        risk_units = dict.fromkeys(_RISK_COLUMNS, unit) | _LOSS_UNITS | sampling_units(unit)
        hidden_units = {"risk": unit, "frequency": _PER_YEAR, "lost_load_mw": "MW"} | _LOSS_UNITS
        secure = self._study.system.secure
        return {
            "elements": Table(self._elements, {"failure_rate": _PER_YEAR, "repair_h": "h"}),
            "contingencies": Table(self._contingencies, _SCENARIO_UNITS | FLOW_UNITS),
            "risk": Table(self._risk, risk_units),
            "system": Table(self._system, risk_units | {"risk_hidden_pairs": unit}),
            "hidden_pairs": Table(lambda: [self._hidden_pairs], hidden_units),
            "causes": Table(self._causes, {}),
            "common_causes": Table(lambda: [self._pair_rows(self._reduction.common_events)], hidden_units),
            **(FlowTables(self._study, self._evidence).all() if self._study.has_flows else {}),
            **(SecureTables(self._study, self._evidence, self._call, self._system).all() if secure else {}),
            **(self._year.all(unit) if self._year else {}),
            **(self._planned_outages(unit) if has_pairs_in_turn(self._study) else {}),
        }

    def _planned_outages(self, unit: str) -> dict[str, Table]:
        planned = cache(lambda: Maintenance(self._study, self._evidence))
        units = {"lost_load_mw": "MW", "risk_added_in_week": unit.replace("year", "week")}
        units |= dict.fromkeys(("risk_per_day", "risk_added_per_day"), unit.replace("year", "day"))
        units |= dict.fromkeys(("eens_mwh_per_day", "eens_added_mwh_per_day"), "MWh/day")
        return {
            "maintenance": Table(lambda: [planned().table()], units),
            "must_not_fail": Table(lambda: [planned().must_not_fail()], units),
        }

    def _elements(self) -> Iterator[Records]:
        grid, reliability = self._study.grid, self._study.reliability
        yield rows_of(
            **element_columns(grid),
            in_service=np.isin(np.arange(len(grid.elements)), grid.elements_in_service).astype(np.int8),
            failure_rate=reliability.failure_rate,
            repair_h=reliability.repair_h,
        )

    def _contingencies(self) -> Iterator[Records]:
        # Index -1 stands for "none" throughout, and finds the empty text at the end.
        ids, cause_names = encoded([*self._study.grid.elements.id, ""]), encoded([*CAUSES, ""])
        statuses = encoded(OPF_STATUSES)
        listed = listed_columns(self._study.data["contingencies"], self._study.grid)
        for rows, cause in judged_rows(self._study, self._evidence):
            yield rows_of(
                first=ids[rows["outage"][:, 0]],
                second=ids[rows["outage"][:, 1]],
                **{name: texts[rows["item"]] for name, texts in listed.items()},
                **state_columns(self._study, rows["state"]),
                severe=(cause != SECURE).astype(np.int8),
                cause=cause_names[cause],
                islands=rows["islands"],
                opf_status=statuses[np.where(rows["error"], OPF_STATUSES.index("error"), rows["opf_status"])],
                **{name: rows[name] for name in _COPIED},
                overload_element=ids[rows["overload_element"]],
                detail=rows["detail"],
                **flow_columns(self._study, rows),
            )

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self._study, self._evidence, self._call)

    def _risk_columns(self, rows: Any) -> dict[str, Any]:
        """For these rows of the sums: elements, or the system."""
        reduction, settings = self._reduction, self._study.settings
        sums = reduction.sums
        by_order, by_cause = sums.risk[rows].sum(axis=2), sums.risk[rows].sum(axis=1)
        total = by_order.sum(axis=1)
        shares = by_cause / np.where(total > 0, total, 1.0)[:, None]
        risks = (
            total,
            *by_order.T,
            reduction.common_cause.risk[rows].sum(axis=(1, 2)),
            *reduction.draws.interval()[:, rows],
        )
        return {
            **dict(zip(_RISK_COLUMNS, risks, strict=True)),
            **{f"share_{cause}": shares[:, CAUSES.index(cause)] for cause in self._study.possible_causes},
            **{
                name: getattr(sums, name)[rows] if "opf" in settings.stages else np.nan
                for name in _LOSS_UNITS
            },
            **(self._year.sampling_errors(rows) if self._year else {}),
            "measure": settings.severity.measure,
            "pair_frequency": settings.reliability.pair_frequency,
            "complete": np.int8(self._evidence.complete),
        }

    def _risk(self) -> Iterator[Records]:
        grid, reduction = self._study.grid, self._reduction
        present = grid.elements_in_service
        rows = rows_of(
            element=grid.elements.id[present],
            **self._risk_columns(present),
            top_ten_probability=reduction.draws.top_ten_probability()[present],
            scenarios=reduction.scenarios[present],
        )
        if self._study.grid.rules_of_format_1:
            yield rows[ranking(rows["risk_index"])]
            return
        for name in rows.dtype.names or ():
            if rows[name].dtype.kind == "f":
                rows[name][rows["scenarios"] == 0] = np.nan
        yield rows[ranking(rows["risk_index"], rows["eens_mwh_per_year"])]

    def _system(self) -> Iterator[Records]:
        yield rows_of(
            **self._risk_columns([SYSTEM]),
            risk_hidden_pairs=self._hidden_pairs["risk"].sum(),
            **(self._year.severe_intact() if self._year else {}),
        )

    @cached_property
    def _hidden_pairs(self) -> Records:
        events = (self._study.events(*chunk) for chunk in judged_rows(self._study, self._evidence))
        hidden = map(self._reduction.hidden_pairs, events)
        found = np.concatenate(
            [*map(self._pair_rows, [Events.over_states(hidden)] if self._year else hidden)]
        )
        found = found[ranking(np.nan_to_num(found["lost_load_mw"]).round(3))]
        return found[ranking(found["risk"])]

    def _pair_rows(self, pairs: Events) -> Records:
        study, ids = self._study, encoded(self._study.grid.elements.id)
        return rows_of(
            first=ids[pairs.outages[:, 0]],
            second=ids[pairs.outages[:, 1]],
            **({"label": encoded(list(map(study.label, pairs.outages.tolist())))} if study.labels else {}),
            **({"worst_state": study.year.labels[pairs.state]} if study.year else {}),
            cause=encoded(CAUSES)[pairs.cause],
            risk=pairs.risk(self._study.settings.severity.measure),
            frequency=pairs.frequency,
            lost_load_mw=pairs.lost_load_mw,
            eens_mwh_per_year=pairs.energy_mwh,
        )

    def _causes(self) -> Iterator[Records]:
        names = self._study.possible_causes
        counts = self._reduction.counts[[*map(CAUSES.index, names), SECURE]]
        yield rows_of(
            cause=[*names, "secure"], scenarios=counts.sum(axis=1), n1=counts[:, 1], n2=counts[:, 2]
        )
