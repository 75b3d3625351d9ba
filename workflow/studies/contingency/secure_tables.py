"""What a secure dispatch adds to the main study's tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridrisk.analysis.risk.causes import SECURE
from gridrisk.analysis.risk.events import MEASURE_UNITS
from gridrisk.analysis.scenarios import state_and_item
from gridrisk.analysis.secure.findings import Status
from gridrisk.grid.model import live_units
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.studies.contingency.secure import single_outages, without_secure
from gridrisk.workflow.studies.base import Call, Evidence
from gridrisk.workflow.studies.contingency.year_tables import state_columns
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
        units = dict.fromkeys(_COSTS, "$/h") | risks | {"eens_removed_mwh": "MWh/year", "hours": "h"}
        of_units = {"opf_mw": "MW", "secure_mw": "MW", "opf_vm_pu": "pu", "secure_vm_pu": "pu"}
        return {
            "secure_dispatch": Table(self._dispatch, units),
            "secure_outages": Table(lambda: [self._outages], {"excess_percent": "%", "hours": "h"}),
            **(
                {"secure_states": Table(lambda: [self._states], units)}
                if self._study.year
                else {"secure_units": Table(lambda: [unit_rows(self._study)], of_units)}
            ),
        }

    @cached_property
    def _parts(self) -> tuple[Ints, Ints, Records]:
        """The state, the item and the secure part of each record that has a finding or a summary."""
        found = []
        for items, records in self._evidence.chunks():
            part = records["secure"]
            kept = (part["finding"]["status"] >= 0) | (part["summary"]["converged"] >= 0)
            found.append((*state_and_item(self._study.scenarios, items[kept]), part[kept]))
        places, items, parts = map(np.concatenate, zip(*found, strict=True))
        return places, items, parts

    @cached_property
    def _outages(self) -> Records:
        study, (places, items, parts) = self._study, self._parts
        singles, named = single_outages(study.grid, study.scenarios), items > 0
        outages = [singles[item] for item in items[named]]
        return outage_rows(study, outages, parts["finding"][named], **state_columns(study, places[named]))

    @cached_property
    def _states(self) -> Records:
        places, items, parts = self._parts
        summary, count = parts["summary"][items == 0], len(self._study.shares)
        by_status = [
            np.bincount(places[parts["finding"]["status"] == each], minlength=count) for each in Status
        ]
        return rows_of(
            **state_columns(self._study, places := places[items == 0]),
            **{name: summary[name] for name in summary.dtype.names or ()},
            extra_cost=summary["secure_cost"] - summary["opf_cost"],
            **{each.name: by_status[each][places] for each in Status},
        )

    def _dispatch(self) -> Iterator[Records]:
        """Costs are means over the states that have a secure dispatch. `secured` counts what is so in all."""
        states, outages, tables = self._states, self._outages, self._tables_without()
        states = states[np.isfinite(states["secure_cost"])]
        hours = states["hours"] if self._study.year else np.ones(len(states))
        before, (after,) = tables["system"].whole(), self._system()
        names = {
            name: {*outages[["outage", "label"]][outages["status"] == name.encode()].tolist()}
            for name in Status.__members__
        }
        names["secured"] = names["secured"].difference(*(names[each.name] for each in Status if each))
        yield rows_of(
            opf_risk=before["risk_index"],
            risk_removed=before["risk_index"] - after["risk_index"],
            eens_removed_mwh=before["eens_mwh_per_year"] - after["eens_mwh_per_year"],
            opf_severe_n1=tables["causes"].whole()["n1"][:SECURE].sum(),
            **{name: np.average(states[name], weights=hours) if len(states) else np.nan for name in _COSTS},
            **({"hours": hours.sum()} if self._study.year else {}),
            converged=np.int8(states["converged"].all() if len(states) else -1),
            tolerated=states["tolerated"].max(initial=0),
            **{name: len(each) for name, each in names.items()},
        )

    def _tables_without(self) -> dict[str, Table]:
        study, settings = self._study, self._study.settings
        changes = {
            "contingencies": replace(settings.contingencies, dispatch="opf"),
            "severity": replace(settings.severity, allow_severe_intact=True),
        }
        data = {**study.data, "contingencies.dispatch": None}
        plain = type(study)(study.name, settings.model_copy(update=changes), study.grid, data)
        return plain.tables(_WithoutSecure(self._evidence), self._call)


def outage_rows(
    study: "ContingencyStudy", outages: Sequence[Sequence[int]], findings: Records, **more: Any
) -> Records:
    ids = study.grid.elements.id
    return rows_of(
        outage=encoded([ids[outage[0]] for outage in outages]),
        label=encoded([*map(study.label, outages)]),
        **more,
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
