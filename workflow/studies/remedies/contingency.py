"""Remedies for the main study."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from gridrisk.analysis.overload.zones import RED_ABOVE
from gridrisk.analysis.risk.causes import CAUSES, SECURE, Stage
from gridrisk.analysis.risk.events import MEASURE_UNITS, Events
from gridrisk.analysis.scenarios import state_and_item
from gridrisk.files.errors import InputError
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Bools, Floats, Ints, Records
from gridrisk.studies.contingency.records import scenario_rows
from gridrisk.studies.contingency.severity import causes
from gridrisk.studies.remedies.savings import Changes, Ledger, Saving, places, secure
from gridrisk.studies.remedies.sets import Members
from gridrisk.tasks.evaluate import Job
from gridrisk.workflow.studies.base import call_here
from gridrisk.workflow.studies.contingency.reduction import Reduction
from gridrisk.workflow.studies.contingency.study import ContingencyStudy
from gridrisk.workflow.studies.contingency.wording import UNITS_IN_WORDS
from gridrisk.workflow.studies.remedies.appraiser import Appraiser, OnWorkers, Part
from gridrisk.workflow.studies.remedies.data import Variants

MOST_UNSCREENED = 5000
"""Items of a study."""
COMMON_CAUSE = -1
"""A scenario's key is its state, or this, followed by its outage."""
_CLOSE_STDERRS = 2.5


class ContingencyAppraiser(Appraiser):
    takes_over_records = True

    def __init__(self, variants: Variants) -> None:
        super().__init__(variants)
        self.base: ContingencyStudy = variants[()].study
        self._measure = self.base.settings.severity.measure
        self.risk_unit, self.risk_in_words = MEASURE_UNITS[self._measure], UNITS_IN_WORDS[self._measure]
        self.has_energy = "opf" in self.base.settings.stages
        self.screens_candidates = self.solves > MOST_UNSCREENED

    @property
    def solves(self) -> int:
        return self.base.item_count

    def job(self, run: Members) -> Job:
        loss_is_severe = Stage.islanding | Stage.opf in self.base.criteria.stages
        return replace(self.variants[run].study.job, stops_at_loss=loss_is_severe)

    def objection(self, run: Members) -> str:
        study = self.variants[run].study
        try:
            with threadpool_limits(1):
                study.judge_start(study.job.evaluator()(np.zeros(1, np.int64)))
        except InputError as error:
            return re.split(r"\. (?=To |opf\.)", error.problems[0].cause)[0]
        return ""

    def notable(self, run: Members, part: Part) -> Part:
        study, items = self.variants[run].study, part.items
        rows = scenario_rows(study.scenarios, *part)
        marked = (causes(rows, study.criteria) != SECURE) | (rows["overload_probability"] > 0)
        return part.where(
            (np.bincount(record_of(study, items), marked, len(items)) > 0) | have_common_cause(study, items)
        )

    def ledger(self, members: Members, part: Part) -> Ledger:
        return ledger(self.variants[members].study, part)

    def totals(self, before: Ledger) -> tuple[float, float]:
        return before.outcomes["risk"].sum(), before.outcomes["eens_mwh"].sum() if self.has_energy else np.nan

    def saving(self, members: Members, before: Ledger, after: Ledger) -> Saving:
        return self.summed(members, Changes(before, after))

    def estimator(self, before: Callable[[], Part], on_workers: OnWorkers) -> Callable[[Members], Saving]:
        from gridrisk.workflow.studies.remedies.screen import Screen

        return Screen(self, before(), on_workers).estimate

    def summed(self, members: Members, changes: Changes, weights: Floats | float = 1.0) -> Saving:
        study, change = self.variants[members]
        own = np.isin(changes.keys[:, 1:], change.new_in_service).sum(axis=1) > 0

        def describe(key: Ints) -> str:
            if key[0] == COMMON_CAUSE:
                return " and ".join(study.grid.elements.id[key[1:3]]) + " by a common cause"
            return str(study.describe(key[1:]) + study.when(key[0]))

        found = changes.saving(describe, own, self._measure != "events", weights)
        if year := self.base.year:
            saved, state = weights * np.array([changes.risk, changes.eens_mwh]), changes.keys[:, 0]
            by_state = [np.bincount(state[state >= 0], each[state >= 0], len(year.shares)) for each in saved]
            risk, eens = year.stderr(sparse.csr_array(by_state / year.shares)).tolist()
            found = found._replace(risk_stderr=risk, eens_stderr=eens)
        if self.has_energy:
            return found
        worse = tuple(
            each._replace(eens_added_mwh=np.nan, lost_before_mw=np.nan, lost_mw=np.nan)
            for each in found.worse
        )
        return found._replace(eens_mwh=np.nan, eens_unproven_mwh=np.nan, eens_stderr=np.nan, worse=worse)


def record_of(study: ContingencyStudy, items: Ints) -> Ints:
    """For each scenario row of these items, its place among them."""
    return np.repeat(np.arange(len(items)), 1 + study.scenarios.both_orders(items))


def item_keys(study: ContingencyStudy, items: Ints) -> Ints:
    return np.column_stack([state_and_item(study.scenarios, items)[0], study.scenarios.outages(items)])


def have_common_cause(study: ContingencyStudy, items: Ints) -> Bools:
    outages = study.scenarios.outages(items)
    return (places(np.sort(outages[:, :2]), _pairs(study)) >= 0) & (outages[:, 2:] == NO_ELEMENT).all(axis=1)


def ledger(study: ContingencyStudy, part: Part) -> Ledger:
    """A row for each scenario of the part, and then one for each pair that has a common cause."""
    rows, criteria = scenario_rows(study.scenarios, *part), study.criteria
    cause, outcomes = causes(rows, criteria), secure(len(rows))
    severe = (cause != SECURE) & (rows["outage"][:, 0] != NO_ELEMENT)
    _enter(outcomes, np.flatnonzero(severe), study, study.events(rows[severe], cause[severe]))
    near = np.abs(rows["overload_probability"] - RED_ABOVE) < _CLOSE_STDERRS * rows["overload_stderr"]
    outcomes["close"] = (
        near & np.isin(cause, (SECURE, CAUSES.index("overload"))) & (Stage.overload in criteria.stages)
    )
    keys = np.column_stack([rows["state"], rows["outage"]])
    if not len(pairs := _pairs(study)):
        return Ledger(keys, outcomes)
    held = _Held(part.where(have_common_cause(study, part.items)))
    events = Reduction(study, held, call_here).common_events
    joint, joint_keys = secure(len(pairs)), np.full((len(pairs), keys.shape[1]), NO_ELEMENT)
    joint_keys[:, 0], joint_keys[:, 1:3] = COMMON_CAUSE, pairs
    _enter(joint, places(np.sort(events.outages[:, :2]), pairs), study, events)
    return Ledger(np.vstack([keys, joint_keys]), np.append(outcomes, joint))


def _pairs(study: ContingencyStudy) -> Ints:
    return np.unique(
        np.sort(np.array([pair[:2] for pair in study.common_causes], np.int64).reshape(-1, 2)), axis=0
    )


def _enter(outcomes: Records, rows: Ints, study: ContingencyStudy, events: Events) -> None:
    outcomes["cause"][rows] = events.cause
    np.add.at(outcomes["risk"], rows, events.risk(study.settings.severity.measure))
    np.add.at(outcomes["eens_mwh"], rows, events.risk("energy"))
    with np.errstate(invalid="ignore"):
        np.maximum.at(outcomes["lost_mw"], rows, events.lost_load_mw)
    outcomes["unproven"][rows[events.cause == CAUSES.index("unproven")]] = True
    outcomes["unknown_loss"] = np.isnan(outcomes["lost_mw"])


class _Held(NamedTuple):
    part: Part
    complete: bool = False

    def chunks(self) -> Iterator[tuple[Ints, Records]]:
        yield self.part
