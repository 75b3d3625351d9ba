"""What operating states add to the main study's tables."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.analysis.risk.index import SYSTEM
from gridrisk.grid.states import NO_MONTH
from gridrisk.numerics.arrays import Floats, Ints, Records
from gridrisk.studies.contingency.severity import causes
from gridrisk.workflow.tables import Table, encoded, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.reduction import Reduction
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy
    from gridrisk.workflow.studies.contingency.year import Year

_ENERGY = "MWh/year"


def state_columns(study: "ContingencyStudy", places: Ints) -> dict[str, Any]:
    """For a table of scenarios."""
    year = study.year
    return {"state": encoded(year.labels)[places], "hours": year.hours[places]} if year else {}


def sampling_units(unit: str) -> dict[str, str]:
    return {"risk_stderr": unit, "eens_stderr": _ENERGY, "risk_severe_intact": unit, "severe_intact_h": "h"}


class YearTables:
    def __init__(self, study: "ContingencyStudy", year: "Year", reduction: Callable[[], "Reduction"]) -> None:
        self._study, self._year, self._reduction = study, year, reduction
        self._energy_factor = 1.0 if "opf" in study.settings.stages else np.nan

    def all(self, unit: str) -> dict[str, Table]:
        units = {"hours": "h", "risk_index": unit, "eens_mwh_per_year": _ENERGY}
        of_states = units | {"load_mw": "MW", "converter_mw": "MW"}
        return {
            "states": Table(lambda: [self._states()], of_states),
            "studied_states": Table(lambda: [self._studied()], of_states | {"intact_shed_mw": "MW"}),
            "risk_by_state": Table(lambda: [self._by_state()], units),
        }

    def sampling_errors(self, rows: Any) -> dict[str, Floats]:
        """For these rows of the sums."""
        reduction, stderr = self._reduction(), self._year.stderr
        return {
            "risk_stderr": stderr(reduction.risk_by_state)[rows],
            "eens_stderr": stderr(reduction.energy_by_state)[rows] * self._energy_factor,
        }

    def severe_intact(self) -> dict[str, float]:
        intact, year = self._reduction().intact, self._year
        places = intact["state"][causes(intact, self._study.criteria) != SECURE]
        return {
            "severe_intact_h": float(year.hours[places].sum()),
            "risk_severe_intact": float(year.shares[places] @ self._of_system(places)["risk_index"]),
        }

    def _of_system(self, places: Ints) -> dict[str, Floats]:
        """While each of these studied states lasts. Not known for one that the result has nothing of."""
        reduction = self._reduction()
        known = np.where(reduction.states_seen[places], 1.0, np.nan)
        risk, energy = (
            each[[SYSTEM]].toarray()[0, places] * known
            for each in (reduction.risk_by_state, reduction.energy_by_state)
        )
        return {"risk_index": risk, "eens_mwh_per_year": energy * self._energy_factor}

    def _described(self, rows: Ints, hours: Floats) -> dict[str, Any]:
        states, conditions = self._year.states, self._year.conditions
        return {
            "state": states.label[rows],
            "hours": hours,
            "month": np.where(states.month == NO_MONTH, -1, states.month)[rows],
            "load_mw": conditions.load_mw[rows],
            "converter_mw": conditions.converter_mw[rows],
        }

    def _states(self) -> Records:
        year, places = self._year, self._year.sample.stand_in
        described = self._described(np.arange(len(places)), year.states.hours)
        return rows_of(**described, studied_as=year.labels[places], **self._of_system(places))

    def _studied(self) -> Records:
        year, intact = self._year, self._reduction().intact
        places = np.arange(len(year.labels))
        verdict, shed_mw = np.full(len(places), "", object), np.full(len(places), np.nan)
        verdict[intact["state"]] = np.array([*CAUSES, "secure"])[causes(intact, self._study.criteria)]
        shed_mw[intact["state"]] = intact["lost_load_mw"]
        return rows_of(
            **self._described(year.sample.studied, year.hours),
            extreme=[year.extremes.get(place, "") for place in places.tolist()],
            intact=verdict.tolist(),
            intact_shed_mw=shed_mw,
            **self._of_system(places),
        )

    def _by_state(self) -> Records:
        reduction, year = self._reduction(), self._year
        risk, energy = reduction.risk_by_state[:SYSTEM], reduction.energy_by_state[:SYSTEM]
        elements, places = (risk + energy).sorted_indices().nonzero()

        def parts(matrix: Any) -> Floats:
            return matrix[elements, places] * year.shares[places] if len(places) else np.zeros(0)

        return rows_of(
            element=encoded(self._study.grid.elements.id)[elements],
            **state_columns(self._study, places),
            risk_index=parts(risk),
            eens_mwh_per_year=parts(energy) * self._energy_factor,
        )
