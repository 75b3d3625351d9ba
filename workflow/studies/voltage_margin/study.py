"""The voltage margin study, in the shape that the engines and the store expect."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.collapse.margin import Case
from gridrisk.analysis.scenarios import Scenarios
from gridrisk.files.errors import input_error
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Records
from gridrisk.studies.voltage_margin.assess import COLLAPSES, STATUSES, MarginJob, blank_records
from gridrisk.studies.voltage_margin.uncertainty import Correlation, Uncertainty
from gridrisk.workflow.studies.base import Call, Evidence, Study, call_here
from gridrisk.workflow.studies.contingency.data import equipment_outage_data, scenarios_of
from gridrisk.workflow.studies.voltage_margin import data, wording
from gridrisk.workflow.studies.voltage_margin.settings import MarginSettings
from gridrisk.workflow.studies.voltage_margin.tables import MarginTables
from gridrisk.workflow.tables import Table

if TYPE_CHECKING:
    from gridrisk.workflow.report.blocks import Section
    from gridrisk.workflow.store.result import Result


class MarginStudy(Study[MarginSettings]):
    settings_type = MarginSettings
    readers = MappingProxyType(
        {
            "contingencies": equipment_outage_data,
            "wind": data.wind_data,
            "loads": data.area_data,
            "margin.shares": data.share_data,
            "margin.correlation_file": data.correlation_data,
            "margin.dispatch": data.dispatch_data,
        }
    )
    solved = ("margin.dispatch",)
    earlier_settings = MappingProxyType({"margin.model": "paper", "margin.rank_unsolvable": False})

    @cached_property
    def scenarios(self) -> Scenarios:
        return scenarios_of(self.data["contingencies"], self.settings.contingencies.order)

    @cached_property
    def case(self) -> Case:
        return data.case_of(self.settings, self.grid, self.data)

    @cached_property
    def job(self) -> MarginJob:
        settings, stored = self.settings, self.data["margin.correlation_file"]
        uncertainty = Uncertainty(
            correlation=Correlation(np.array(stored["group"]), np.array(stored["coefficients"], float)),
            growth_std=settings.loads.growth_std,
            wind_mean_mw=self.case.wind_mean_mw,
            wind_std_mw=np.array([farm.std_mw for farm in settings.wind.farms], float),
            wind_capacity_mw=np.array([farm.capacity_mw or np.inf for farm in settings.wind.farms], float),
        )
        return MarginJob(self.case, uncertainty, settings.margin, self.scenarios, settings.seed)

    @property
    def item_count(self) -> int:
        return self.scenarios.item_count

    def describe_item(self, item: int) -> str:
        outage = self.scenarios.outages(np.array([item]))[0]
        return " and ".join(self.grid.elements.id[outage[outage != NO_ELEMENT]]) or "the intact grid"

    def assumptions(self) -> list[str]:
        return wording.assumptions(self)

    def judge_start(self, record: Records) -> str:
        status, margin = STATUSES[record["status"][0]], float(record["margin_percent"][0])
        ran_out = COLLAPSES[record["collapse"][0]] == "generation_limit"
        if status in ("no_solution", "not_converged", "error"):
            cause = wording.no_start(self, status, margin, ran_out, record["detail"][0])
            raise input_error(self.grid.name, "", cause)
        if status == "no_collapse":
            return "The intact grid does not collapse at any load that was tried."
        needed = self.settings.margin.intact_percent
        cause = " Its generation runs out there, before its voltage does." * ran_out
        verdict = f"The intact grid has a load margin of {margin:.2f} %, and needs {needed:g} %.{cause}"
        return " ".join([verdict, *wording.intact_outside_band(self)])

    def upgraded(self, records: Records) -> Records:
        if records.dtype == self.record_dtype:
            return records
        whole = blank_records(len(records))
        for name in records.dtype.names or ():
            whole[name] = records[name]
        return whole

    def tables(self, evidence: Evidence, call: Call = call_here) -> dict[str, Table]:
        return MarginTables(self, evidence).all()

    def summary(self, tables: Mapping[str, Table]) -> str:
        return wording.summary(self, tables["margins"].whole())

    def report(self, result: "Result") -> list["Section"]:
        from gridrisk.workflow.studies.voltage_margin.report import MarginReport

        return MarginReport(self, result).sections()
