"""The main study, in the shape that the engines and the store expect."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gridrisk.analysis.dynamics.data import DynamicData
from gridrisk.analysis.opf.widening import WIDENING_ADVICE, Widening, count_in_words, widened
from gridrisk.analysis.risk.causes import CAUSES, SECURE, Stage, stage_flags
from gridrisk.analysis.risk.common_cause import CommonCause
from gridrisk.analysis.risk.events import Events, independent_events
from gridrisk.analysis.risk.frequency import Reliability, reliability_of
from gridrisk.analysis.scenarios import AllOutages, EachOrder, InStates, Scenarios, state_and_item
from gridrisk.analysis.secure.findings import Secured
from gridrisk.files.errors import InputError, input_error
from gridrisk.files.messages import first_few
from gridrisk.grid.lookup import ElementFinder, name_key
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.grid.topology import Connectivity
from gridrisk.numerics.arrays import Floats, Ints, Records
from gridrisk.studies.contingency.assess import Assessor, ContingencyJob
from gridrisk.studies.contingency.records import SOLVED, has_flows, scenario_rows
from gridrisk.studies.contingency.severity import Criteria, causes
from gridrisk.studies.contingency.states import StudiedGrid
from gridrisk.studies.contingency.year import YearJob
from gridrisk.workflow.studies.base import Call, Evidence, Study, call_here
from gridrisk.workflow.studies.contingency import data, flow_words, secure_words, wording, year_words
from gridrisk.workflow.studies.contingency.findings import findings as row_findings
from gridrisk.workflow.studies.contingency.flow_tables import LimitNames
from gridrisk.workflow.studies.contingency.settings import ContingencySettings
from gridrisk.workflow.studies.contingency.tables import ContingencyTables
from gridrisk.workflow.studies.contingency.year import Year
from gridrisk.workflow.tables import Table

if TYPE_CHECKING:
    from gridrisk.workflow.report.blocks import Section
    from gridrisk.workflow.store.result import Result


class ContingencyStudy(Study[ContingencySettings]):
    settings_type = ContingencySettings
    readers = MappingProxyType(
        {
            "states": data.state_data,
            "states.representative": data.sample_data,
            "contingencies": data.outage_data,
            "contingencies.monitored": data.monitored_data,
            "opf": data.widening_data,
            "dynamics": data.dynamic_data,
            "cascade": data.cascade_data,
            "islands": data.island_data,
            "reliability.file": data.reliability_data,
            "reliability.common_cause_file": data.common_cause_data,
            "contingencies.dispatch": data.secure_data,
        }
    )
    reduce_only = ("severity", "reliability")
    solved = ("opf", "states.representative", "contingencies.dispatch")
    extras = MappingProxyType({"cascade": "the cascades that severity.measure=cascade needs"})
    earlier_settings = MappingProxyType(
        {
            "overload.model": "buses",
            "cascade.imbalance_without_split": True,
            "reliability.restoration_h": None,
            "overload.noise_sqrt_s": 0.03,
            "cascade.imbalance_tolerance": 0.1,
        }
    )

    @cached_property
    def scenarios(self) -> Scenarios:
        found = data.scenarios_of(self.data["contingencies"], self.settings.contingencies.order)
        if isinstance(found, AllOutages) and self.settings.opf.redispatch_minutes:
            found = EachOrder(found)
        return InStates(found, len(self.shares)) if self.year else found

    @cached_property
    def year(self) -> Year | None:
        return Year(self) if self.data.get("states") else None

    def year_for(self, label: str | None) -> Year | None:
        """For a command that may be given a state."""
        if label is not None and not self.year:
            raise input_error(self.name, label, "the study has no operating states (see states.file)")
        return self.year

    @property
    def shares(self) -> Floats:
        """Of the time, for each operating state that is studied."""
        return self.year.shares if self.year else np.ones(1)

    def at(self, place: int) -> "ContingencyStudy":
        """The study of one of those. Whatever solves a scenario again goes through this."""
        return self.in_state(self.year.sample.studied[place]) if self.year else self

    @cached_property
    def in_state(self) -> Callable[[int], "ContingencyStudy"]:
        """The same for any row of the operating states."""

        @lru_cache(2)
        def study_of(row: int) -> ContingencyStudy:
            job = cast(YearJob, self.job).in_state(row)
            study = ContingencyStudy(self.name, self.settings, job.system.grid, {**self.data, "states": None})
            study.system, study.job = job.system, job
            return study

        return study_of

    @property
    def widening(self) -> Widening:
        return Widening(**self.data.get("opf") or {})

    @cached_property
    def system(self) -> StudiedGrid:
        settings, stored = self.settings, self.data["dynamics"]
        dynamic_data = None if stored is None else DynamicData.from_json(json.dumps(stored))
        cascade = settings.cascade if self.data["cascade"] else None
        return StudiedGrid(
            widened(self.grid, self.widening),
            settings.opf,
            settings.dynamics,
            dynamic_data,
            settings.overload,
            cascade,
            bool(self.data.get("islands")),
            "file" if settings.contingencies.dispatch == "file" else "opf",
            settings.power_flow,
            data.monitored_of(self.data.get("contingencies.monitored")),
            (secure := self.data.get("contingencies.dispatch")) and Secured.of(secure),
        )

    @cached_property
    def job(self) -> ContingencyJob:
        stages, seed = stage_flags(self.settings.stages), self.settings.seed
        if self.year and isinstance(self.scenarios, InStates):
            return YearJob(
                self.system, self.scenarios, stages, seed, self.year.fleet, self.year.sample.studied
            )
        return ContingencyJob(self.system, self.scenarios, stages, seed)

    @cached_property
    def assessor(self) -> Assessor:
        return Assessor(self.job)

    @cached_property
    def evaluate(self) -> Callable[[Ints], Records]:
        return self.job.evaluator() if self.year else self.assessor.evaluate

    @property
    def has_flows(self) -> bool:
        return Stage.power_flow in self.job.stages

    @cached_property
    def possible_causes(self) -> list[str]:
        """Those that the tables have a row or a column for."""
        return [cause for cause in CAUSES if cause != "power_flow" or self.has_flows]

    @cached_property
    def limit_names(self) -> LimitNames:
        return LimitNames(self)

    def all_violations(self, outage: list[int]) -> Records:
        """Solves the scenario again."""
        redispatch = Stage.opf in self.job.stages
        return self.assessor.flow_stage.all_violations(outage, self.fails_together(outage), redispatch)

    @cached_property
    def criteria(self) -> Criteria:
        severity = self.settings.severity
        if severity.measure == "cascade" and not self.data["cascade"]:
            raise input_error(self.name, "severity.measure", "no cascades were run; that needs a new run")
        stages = stage_flags(severity.criteria or self.settings.stages)
        needs_islands = self.grid.rules_of_format_1 or stages & (Stage.small_signal | Stage.overload)
        if severity.islanding == "load_lost" and needs_islands and not self.data.get("islands"):
            cause = "splits that lose no load were not taken through the other stages; that needs a new run"
            raise input_error(self.name, "severity.islanding", cause)
        return Criteria(
            stages=stages,
            intact_islands=Connectivity(self.grid).after().island_count,
            min_damping=severity.min_damping,
            cascade=severity.measure == "cascade",
            only_islands_that_lose_load=severity.islanding == "load_lost",
            opf_judges_islands=not self.grid.rules_of_format_1,
            loss_field="flow_lost_mw"
            if self.has_flows and Stage.opf not in self.job.stages
            else "lost_load_mw",
        )

    @cached_property
    def reliability(self) -> Reliability:
        given = self.data["reliability.file"]
        rate, repair_h = np.array(given["failure_rate"], float), np.array(given["repair_h"], float)
        filled = reliability_of(self.grid.elements.kind, self.settings.reliability, rate, repair_h)
        return filled._replace(trips_with=self.grid.trips_with)

    @property
    def common_causes(self) -> list[CommonCause]:
        return [CommonCause(*pair) for pair in self.data["reliability.common_cause_file"]]

    def events(self, rows: Records, cause: Ints) -> Events:
        return self.events_in_state(rows, cause).weighted(self.shares)

    def events_in_state(self, rows: Records, cause: Ints) -> Events:
        """As if the operating state of each lasted all year."""
        return independent_events(
            self.failures(rows), cause, self.reliability, self.settings.severity.measure
        )

    def failures(self, rows: Records) -> Records:
        """These scenario rows without their actions, which are no failures."""
        if len(actions := np.flatnonzero(self.grid.elements.kind == "action")):
            rows = rows.copy()
            rows["outage"][np.isin(rows["outage"], actions)] = NO_ELEMENT
        return rows

    @property
    def item_count(self) -> int:
        return self.scenarios.item_count

    @property
    def scenario_count(self) -> int:
        return self.scenarios.scenario_count

    @property
    def run_length(self) -> int:
        return self.item_count // len(self.shares) if self.year else super().run_length

    def scenarios_in(self, items: Ints) -> int:
        return len(items) + int(self.scenarios.both_orders(items).sum())

    def describe_item(self, item: int) -> str:
        items = np.array([item])
        return self.describe(self.scenarios.outages(items)[0]) + self.when(
            state_and_item(self.scenarios, items)[0][0]
        )

    def when(self, place: int) -> str:
        """To follow the name of a scenario."""
        return f" at {self.year.labels[place]}" if self.year else ""

    def describe(self, outage: Ints) -> str:
        joint = " and " if self.fails_together(outage) else " then "
        ids, label = joint.join(self.grid.elements.id[outage[outage != NO_ELEMENT]]), self.label(outage)
        return f"{label} ({ids})" if label else ids or "the intact grid"

    def label(self, outage: Iterable[int]) -> str:
        return self.labels.get(tuple(element for element in outage if element != NO_ELEMENT), "")

    @cached_property
    def labels(self) -> dict[tuple[int, ...], str]:
        """Of the listed outages that have one of their own."""
        outages, ids = self.data["contingencies"], self.grid.elements.id.tolist()
        return {
            tuple(outage): label
            for outage, label in zip(outages.get("listed", ()), outages.get("labels", ()), strict=True)
            if label.replace(" then ", " + ") != " + ".join([ids[row] for row in outage])
        }

    def fails_together(self, outage: Iterable[int]) -> bool:
        return tuple(element for element in outage if element != NO_ELEMENT) in self._together

    @cached_property
    def _together(self) -> set[tuple[int, ...]]:
        outages = self.data["contingencies"]
        return {tuple(outages["listed"][place]) for place in outages.get("together", ())}

    def find_outage(self, names: Sequence[str]) -> list[int]:
        """The elements that a user named, by id, by name or by buses and circuit; or those of one label."""
        finder = ElementFinder(self.grid)
        try:
            outage = [finder.find(name) for name in names]
        except InputError:
            if labelled := self._labelled(" ".join(names)):
                return labelled
            raise
        for place, (name, element) in enumerate(zip(names, outage, strict=True)):
            if element in outage[:place]:
                raise input_error(self.grid.name, name, "is named twice")
            if self.grid.elements.kind[element] == "action":
                if len(names) == 1:
                    return next(list(each) for each in self._together if element in each)
            elif element not in self.grid.elements_in_service:
                raise input_error(self.grid.name, name, "is already out of service")
        return outage

    def _labelled(self, text: str) -> list[int]:
        found = [outage for outage, label in self.labels.items() if name_key(label) == name_key(text)]
        found = [outage for outage in found if self.labels[outage] == text] or found
        if not found:
            return []
        if len(found) > 1:
            fits = first_few([self.describe(np.array(outage)) for outage in found])
            raise input_error(self.name, text, f"is the label of {fits}; give the elements")
        return list(found[0])

    def assumptions(self) -> list[str]:
        return wording.assumptions(self)

    def judge_start(self, record: Records) -> str:
        if self.year:
            verdict = year_words.judge_extremes(self, self.year)
            return "\n\n".join([verdict, *secure_words.at_the_peak(self, self.year)])
        verdict = self.judge_intact(scenario_rows(self.scenarios, np.zeros(1, np.int64), record))
        verdict = " ".join([verdict, *flow_words.start_notes(self)])
        return "\n\n".join([verdict, *secure_words.at_the_start(self)])

    def judge_severe_start(self, rows: Records, place: int = 0) -> str:
        """For the intact grid's row in one operating state, if it is secure in none."""
        return self.at(place).judge_intact(rows, f" in every state, as{self.when(place)}" * bool(self.year))

    def judge_intact(self, rows: Records, when: str = "") -> str:
        findings, (cause,) = (
            row_findings(rows[0], secure_words.intact_name(self)),
            causes(rows, self.criteria),
        )
        if has_flows(rows) and self.system.monitored and rows["flow_status"][0] == SOLVED:
            findings += ". Only what is monitored counts"
        if cause == SECURE and has_flows(rows) and rows["violations"][0] > 0:
            return f"In the intact grid {findings}. {flow_words.intact_note(self, rows[0])}"
        if cause == SECURE and self.widening.limits:
            return f"The intact grid is secure once {count_in_words(self.widening)} widened: {findings}."
        if cause == SECURE:
            return f"The intact grid is secure: {findings}."
        verdict = "could not be shown to be secure" if CAUSES[cause] == "unproven" else "is severe"
        verdict += when
        if self.settings.severity.allow_severe_intact:
            return f"The intact grid {verdict}, and the study goes on as allowed: {findings}."
        advice = "To go on all the same, set severity.allow_severe_intact=true"
        if self.has_flows and rows["flow_status"][0] != SOLVED:
            advice = f"{flow_words.way_to_a_start(self, rows[0])} {advice}"
        if self.settings.opf.widen_limits and not self.widening.limits:
            advice = f"opf.widen_limits widens nothing: {self.widening.state}. {advice}"
        elif self.job.solves_opf and not rows["error"][0] and not self.assessor.states.intact.optimum:
            advice = f"{WIDENING_ADVICE}. {advice}"
        raise input_error(self.grid.name, "", f"the intact grid {verdict}: {findings}. {advice}.")

    def tables(self, evidence: Evidence, call: Call = call_here) -> dict[str, Table]:
        return ContingencyTables(self, evidence, call).all()

    def summary(self, tables: Mapping[str, Table]) -> str:
        return wording.summary(self, tables)

    def report(self, result: "Result") -> list["Section"]:
        from gridrisk.workflow.studies.contingency.report import ContingencyReport

        return ContingencyReport(self, result).sections()


def main_study(study: Study[Any], command: str) -> ContingencyStudy:
    """For commands that only the main study has."""
    if not isinstance(study, ContingencyStudy):
        cause = f"`{command}` is for studies of kind contingency, and this is of kind {study.settings.kind}"
        raise input_error(study.name, "", cause)
    return study
