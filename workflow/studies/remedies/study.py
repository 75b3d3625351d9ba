"""`gridrisk remedies`, in the shape that the engines and the store expect.

Its items are those of several whole studies in turn, the first of which has no remedy.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridrisk.numerics.arrays import Ints, Records
from gridrisk.readers.candidates import Candidate
from gridrisk.studies.remedies.job import JoinedJob
from gridrisk.studies.remedies.savings import Saving
from gridrisk.studies.remedies.sets import Choice, Members
from gridrisk.workflow.store.inputs import stored_settings
from gridrisk.workflow.studies.base import Call, Evidence, Study, call_here
from gridrisk.workflow.studies.kinds import study_type
from gridrisk.workflow.studies.remedies import wording
from gridrisk.workflow.studies.remedies.adequacy import AdequacyAppraiser
from gridrisk.workflow.studies.remedies.appraiser import Appraiser
from gridrisk.workflow.studies.remedies.contingency import ContingencyAppraiser
from gridrisk.workflow.studies.remedies.data import Variants
from gridrisk.workflow.studies.remedies.settings import RemedySettings
from gridrisk.workflow.studies.remedies.tables import RemedyTables
from gridrisk.workflow.tables import Table

if TYPE_CHECKING:
    from gridrisk.workflow.report.blocks import Section
    from gridrisk.workflow.store.result import Result

APPRAISERS: dict[str, type[Appraiser]] = {"contingency": ContingencyAppraiser, "adequacy": AdequacyAppraiser}


class Plan(NamedTuple):
    """What gets a whole study, and what is known of the rest."""

    whole: list[Members]
    solved: dict[Members, Any]
    """The solvers' answers for each grid that is simulated."""
    estimates: dict[Members, Saving]
    objections: dict[Members, str]
    every_set: bool

    def lists(self) -> dict[str, Any]:
        return {
            name: [*part.items()] if isinstance(part, dict) else part for name, part in self._asdict().items()
        }

    @classmethod
    def from_lists(cls, stored: dict[str, Any]) -> "Plan":
        solved, estimates, objections = (
            {tuple(members): value for members, value in stored[name]} for name in cls._fields[1:4]
        )
        estimates = {members: Saving.from_lists(value) for members, value in estimates.items()}
        return cls([*map(tuple, stored["whole"])], solved, estimates, objections, stored["every_set"])


class RemedyStudy(Study[RemedySettings]):
    """Its data is the `study` that it starts from, the `candidates` and the `plan`."""

    settings_type = RemedySettings
    solved = ("plan",)

    @cached_property
    def base(self) -> Study[Any]:
        stored = self.data["study"]
        kind = study_type(stored["settings"]["kind"], self.name)
        return kind(stored["name"], stored_settings(kind, stored["settings"]), self.grid, stored["data"])

    @cached_property
    def candidates(self) -> list[Candidate]:
        return [Candidate.from_lists(each) for each in self.data["candidates"]["listed"]]

    @cached_property
    def plan(self) -> Plan:
        return Plan.from_lists(self.data["plan"])

    @cached_property
    def variants(self) -> Variants:
        return Variants(self.base, self.candidates, dict(self.plan.solved) if "plan" in self.data else {})

    @cached_property
    def appraiser(self) -> Appraiser:
        return APPRAISERS[self.base.settings.kind](self.variants)

    @cached_property
    def choice(self) -> Choice:
        return Choice(self.candidates, self.settings.remedies.budget_per_year)

    @property
    def seeks_set(self) -> bool:
        options, has_costs = (
            self.settings.remedies,
            any(each.cost_per_year is not None for each in self.candidates),
        )
        return has_costs and (options.budget_per_year is not None or options.lost_load_usd_mwh is not None)

    def net_benefit(self, members: Members, saving: Saving) -> float:
        value = self.settings.remedies.lost_load_usd_mwh or np.nan
        return value * saving.proven_eens_mwh / self.appraiser.years - self.choice.cost_per_year(members)

    def worth(self, members: Members, saving: Saving) -> float:
        """What the best set has most of."""
        valued = self.settings.remedies.lost_load_usd_mwh
        return self.net_benefit(members, saving) if valued else self.appraiser.merit(saving)

    def name_of(self, members: Members) -> str:
        return " + ".join(self.candidates[each].name for each in members) or "no remedy"

    @cached_property
    def runs(self) -> list[Members]:
        return list(dict.fromkeys([(), *map(self.variants.run_of, self.plan.whole)]))

    @cached_property
    def starts(self) -> Ints:
        """The first item of each run, and the number of all."""
        return np.cumsum([0, *(self.variants[run].study.item_count for run in self.runs)])

    def by_run(self, items: Ints) -> list[tuple[Members, slice, Ints]]:
        """For rising items: each run that has some, their places, and their numbers in that run."""
        edges = np.searchsorted(items, self.starts).tolist()
        return [
            (run, slice(first, last), items[first:last] - start)
            for run, start, first, last in zip(self.runs, self.starts, edges, edges[1:], strict=False)
            if last > first
        ]

    @cached_property
    def job(self) -> JoinedJob:
        return JoinedJob(zip(map(self.appraiser.job, self.runs), np.diff(self.starts).tolist(), strict=True))

    @property
    def modules(self) -> tuple[str, ...]:
        return (__name__, type(self.appraiser).__module__, *self.base.modules)

    @property
    def item_count(self) -> int:
        return int(self.starts[-1])

    @property
    def scenario_count(self) -> int:
        return sum(self.variants[run].study.scenario_count for run in self.runs)

    def scenarios_in(self, items: Ints) -> int:
        return sum(self.variants[run].study.scenarios_in(own) for run, _, own in self.by_run(items))

    def describe_item(self, item: int) -> str:
        ((run, _, own),) = self.by_run(np.array([item]))
        return f"{self.variants[run].study.describe_item(int(own[0]))}, with {self.name_of(run)}"

    def assumptions(self) -> list[str]:
        return [*wording.assumptions(self), *self.base.assumptions()]

    def judge_start(self, record: Records) -> str:
        return wording.outlook(self)

    def tables(self, evidence: Evidence, call: Call = call_here) -> dict[str, Table]:
        return RemedyTables(self, evidence).all()

    def summary(self, tables: Mapping[str, Table]) -> str:
        return wording.summary(self, tables)

    def report(self, result: "Result") -> list["Section"]:
        from gridrisk.workflow.studies.remedies.report import sections

        return sections(self, result)
