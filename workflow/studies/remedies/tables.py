"""Derives the tables of a study of remedies from its records."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.risk.index import ranking
from gridrisk.numerics.arrays import Records
from gridrisk.studies.remedies.savings import Saving, Worse
from gridrisk.studies.remedies.sets import SAME_SHARE, Members
from gridrisk.workflow.studies.base import Evidence
from gridrisk.workflow.studies.remedies import wording
from gridrisk.workflow.studies.remedies.appraiser import Part
from gridrisk.workflow.tables import Table, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.remedies.study import RemedyStudy


class RemedyTables:
    def __init__(self, study: "RemedyStudy", evidence: Evidence) -> None:
        self._study, self._evidence, self._appraiser = study, evidence, study.appraiser

    def all(self) -> dict[str, Table]:
        risk = self._appraiser.risk_unit
        saved = dict.fromkeys(("risk_saved", "risk_stderr", "risk_unproven"), risk)
        saved |= dict.fromkeys(("eens_saved_mwh", "eens_stderr", "eens_unproven_mwh"), "MWh")
        worse = {"risk_added": risk, "eens_added_mwh": "MWh", "lost_before_mw": "MW", "lost_mw": "MW"}
        return {
            "remedies": Table(lambda: [self._remedies()], saved),
            "sets": Table(lambda: [self._sets()], saved),
            "worse": Table(lambda: [self._worse()], worse),
            "system": Table(lambda: [self._system()], {"risk": risk, "eens_mwh": "MWh"}),
        }

    def _parts(self) -> Iterator[tuple[Members, Part]]:
        """The notable records of each run that has all of its own."""
        study = self._study
        pieces = (
            (run, len(own), self._appraiser.notable(run, Part(own, records[places])))
            for items, records in self._evidence.chunks()
            for run, places, own in study.by_run(items)
        )
        for run, group in groupby(pieces, lambda piece: piece[0]):
            _, counts, parts = zip(*group, strict=True)
            if sum(counts) == study.variants[run].study.item_count:
                yield run, Part.joined(parts)

    @cached_property
    def _reduced(self) -> tuple[tuple[float, float], dict[Members, Saving]]:
        """The totals without a remedy, and the savings by whole studies."""
        study, appraiser, savings, before = self._study, self._appraiser, {}, None
        for run, part in self._parts():
            if not (before := before if run else appraiser.ledger((), part)):
                break
            for members in study.plan.whole:
                if study.variants.run_of(members) == run:
                    savings[members] = appraiser.saving(members, before, appraiser.ledger(members, part))
        return appraiser.totals(before) if before else (np.nan, np.nan), savings

    def _saving(self, members: Members) -> tuple[Saving, str]:
        plan, whole = self._study.plan, self._reduced[1]
        if members in whole:
            return whole[members], wording.WHOLE
        if members in plan.estimates:
            return plan.estimates[members], wording.ESTIMATE
        return Saving(), wording.REFUSED if members in plan.objections else wording.UNFINISHED

    @cached_property
    def _ranked(self) -> list[Members]:
        singles = [(each,) for each in range(len(self._study.candidates))]
        savings = [self._saving(each)[0] for each in singles]
        merit = np.array([*map(self._appraiser.merit, savings)])
        return [singles[row] for row in ranking(merit, np.array([each.proven_eens_mwh for each in savings]))]

    @cached_property
    def _ranked_sets(self) -> list[Members]:
        """Those that are worth building. Of equal ones the cheapest, and then the smallest, leads."""
        study, whole = self._study, self._reduced[1]
        if not (study.seeks_set and self._evidence.complete):
            return []
        worth = {each: study.worth(each, whole[each]) for each in whole if study.choice.allows(each)}
        worth = {each: value for each, value in worth.items() if value > 0}
        enough = (1 - SAME_SHARE) * max(worth.values(), default=0.0)
        return sorted(
            worth, key=lambda each: (-min(worth[each], enough), study.choice.cost_per_year(each), len(each))
        )

    def _figures(self, chosen: list[Members]) -> dict[str, Any]:
        study, savings = self._study, [self._saving(each)[0] for each in chosen]

        def column(name: str) -> Any:
            return np.array([getattr(each, name) for each in savings], float)

        return {
            "remedy": np.array([*map(study.name_of, chosen)], str),
            "risk_saved": column("risk"),
            "eens_saved_mwh": column("eens_mwh"),
            "cost_per_year": np.array([*map(study.choice.cost_per_year, chosen)], float),
            "net_benefit_per_year": np.array([*map(study.net_benefit, chosen, savings)], float),
            **{
                name: column(name)
                for name in ("risk_stderr", "eens_stderr", "risk_unproven", "eens_unproven_mwh")
            },
            "scenarios_worse": column("worse_count").astype(np.int64),
        }

    def _remedies(self) -> Records:
        study, ranked = self._study, self._ranked
        candidates, best = [study.candidates[each] for (each,) in ranked], [*self._ranked_sets, ()][0]
        return rows_of(
            **self._figures(ranked),
            basis=[self._saving(each)[1] for each in ranked],
            in_best_set=[int(each in best) if study.seeks_set else -1 for (each,) in ranked],
            suggested=[int(bool(each.reason)) for each in candidates],
            change=["; ".join(wording.change(study, edit) for edit in each.edits) for each in candidates],
            note=[
                study.plan.objections.get(members, each.reason)
                for members, each in zip(ranked, candidates, strict=True)
            ],
        )

    def _sets(self) -> Records:
        return rows_of(**self._figures(self._ranked_sets))

    def _worse(self) -> Records:
        chosen = dict.fromkeys([*self._ranked, *self._ranked_sets[:1]])
        rows = [
            (self._study.name_of(members), *each)
            for members in chosen
            for each in self._saving(members)[0].worse
        ]
        names, types = (
            ("remedy", *Worse._fields[:-1], "new_equipment"),
            (str, str, str, *[float] * 4, np.int8),
        )
        return rows_of(**{name: np.array([row[k] for row in rows], types[k]) for k, name in enumerate(names)})

    def _system(self) -> Records:
        risk, eens_mwh = self._reduced[0]
        return rows_of(risk=[risk], eens_mwh=eens_mwh, complete=np.int8(self._evidence.complete))
