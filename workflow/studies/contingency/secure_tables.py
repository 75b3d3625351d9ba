"""What a secure dispatch adds to the main study's tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridrisk.analysis.risk.causes import SECURE
from gridrisk.analysis.risk.events import MEASURE_UNITS
from gridrisk.analysis.secure.findings import Status
from gridrisk.grid.model import live_units
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.studies.contingency.secure import single_outages, without_secure
from gridrisk.workflow.studies.base import Call, Evidence
from gridrisk.workflow.tables import Table, encoded, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_COSTS = ("opf_cost", "secure_cost", "extra_cost")


class _WithoutSecure(NamedTuple):
    evidence: Evidence

    @property
    def complete(self) -> bool:
        return self.evidence.complete

    def chunks(self) -> Iterator[tuple[Ints, Records]]:
        return ((items, without_secure(records)) for items, records in self.evidence.chunks())


class SecureTables:
    def __init__(
        self,
        study: "ContingencyStudy",
        evidence: Evidence,
        call: Call,
        system: Callable[[], Iterable[Records]],
    ) -> None:
        self._study, self._evidence, self._call, self._system = study, evidence, call, system

    def all(self) -> dict[str, Table]:
        risks = dict.fromkeys(
            ("opf_risk", "risk_removed"), MEASURE_UNITS[self._study.settings.severity.measure]
        )
        units = dict.fromkeys(_COSTS, "$/h") | risks | {"eens_removed_mwh": "MWh/year"}
        of_units = {"opf_mw": "MW", "secure_mw": "MW", "opf_vm_pu": "pu", "secure_vm_pu": "pu"}
        return {
            "secure_dispatch": Table(self._dispatch, units),
            "secure_outages": Table(lambda: [self._outages], {"excess_percent": "%"}),
            "secure_units": Table(lambda: [unit_rows(self._study)], of_units),
        }

    @cached_property
    def _parts(self) -> tuple[Ints, Records]:
        """The items that have a finding or a summary, with the secure part of their records."""
        found = []
        for items, records in self._evidence.chunks():
            part = records["secure"]
            kept = (part["finding"]["status"] >= 0) | (part["summary"]["converged"] >= 0)
            found.append((items[kept], part[kept]))
        items, parts = map(np.concatenate, zip(*found, strict=True))
        return items, parts

    @cached_property
    def _outages(self) -> Records:
        items, parts = self._parts
        singles, named = single_outages(self._study.grid, self._study.scenarios), items > 0
        return outage_rows(self._study, [singles[item] for item in items[named]], parts["finding"][named])

    def _dispatch(self) -> Iterator[Records]:
        study, settings, (items, parts) = self._study, self._study.settings, self._parts
        changes = {
            "contingencies": replace(settings.contingencies, dispatch="opf"),
            "severity": replace(settings.severity, allow_severe_intact=True),
        }
        data = {**study.data, "contingencies.dispatch": None}
        plain = type(study)(study.name, settings.model_copy(update=changes), study.grid, data)
        tables = plain.tables(_WithoutSecure(self._evidence), self._call)
        before, (after,) = tables["system"].whole(), self._system()
        summary: Any = parts["summary"][items == 0]
        opf, secure = (summary[name][0] if len(summary) else np.nan for name in _COSTS[:2])
        yield rows_of(
            opf_risk=before["risk_index"],
            risk_removed=before["risk_index"] - after["risk_index"],
            eens_removed_mwh=before["eens_mwh_per_year"] - after["eens_mwh_per_year"],
            opf_severe_n1=tables["causes"].whole()["n1"][:SECURE].sum(),
            **dict(zip(_COSTS, (opf, secure, secure - opf), strict=True)),
            **{name: summary[name][0] if len(summary) else -1 for name in ("converged", "tolerated")},
            **{name: np.sum(self._outages["status"] == name.encode()) for name in Status.__members__},
        )


def outage_rows(study: "ContingencyStudy", outages: Sequence[Sequence[int]], findings: Records) -> Records:
    ids = study.grid.elements.id
    return rows_of(
        outage=encoded([ids[outage[0]] for outage in outages]),
        label=encoded([*map(study.label, outages)]),
        status=encoded([*Status.__members__])[findings["status"]],
        **study.limit_names.columns(findings["limit"]),
    )


def unit_rows(study: "ContingencyStudy") -> Records:
    grid, secure = study.grid, study.system.secure
    optima = {"opf": secure and secure.cheapest, "secure": secure and secure.dispatch}
    points = {name: optimum.point for name, optimum in optima.items() if optimum and optimum.point}
    units = np.flatnonzero(live_units(grid) & bool(points))
    bus, none = grid.generators.bus[units], np.zeros(0)
    return rows_of(
        element=grid.elements.id[grid.generators.element[units]],
        bus=grid.buses.id[bus],
        **{f"{name}_mw": points[name].p_mw[units] if points else none for name in optima},
        **{f"{name}_vm_pu": points[name].vm_pu[bus] if points else none for name in optima},
    )
