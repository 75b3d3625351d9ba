"""Estimates what a remedy saves in the main study, from a sample of its scenarios."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.risk.causes import SECURE
from gridrisk.analysis.risk.frequency import scenario_frequency
from gridrisk.grid.edits import Edited
from gridrisk.grid.lookup import element_buses
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.studies.remedies.savings import Changes, Saving, places
from gridrisk.studies.remedies.sets import Members
from gridrisk.studies.remedies.strata import Sample
from gridrisk.workflow.studies.contingency.study import ContingencyStudy
from gridrisk.workflow.studies.remedies.appraiser import OnWorkers, Part
from gridrisk.workflow.studies.remedies.contingency import (
    ContingencyAppraiser,
    have_common_cause,
    item_keys,
    ledger,
    record_of,
)

_SAMPLED_SHARE, _FEWEST_SAMPLED = 1 / 40, 700
_FEW_SINGLES = 0.1
"""Up to this share of the items, all single outages are taken first, and guide the sample."""
_MOVED = 0.01


class _Screened(NamedTuple):
    part: Part
    sample: Sample
    sampled: Ints
    """The items of its rows. The others of `part` count once."""
    guides: Floats
    """For risk and for energy."""
    typical: list[float]
    """What a severe item weighs in each."""

    def weighed(self, record: Ints, changes: Changes) -> tuple[Floats, list[float]]:
        """The weight of each change, and the standard error, for risk and for energy."""
        at, count = np.searchsorted(self.part.items, self.sampled), len(record)
        weights, errors = np.ones((2, len(changes.keys))), []
        for figure, saved in enumerate((changes.risk, changes.eens_mwh)):
            of_items, values = np.ones(len(self.part.items)), np.bincount(record, saved[:count]).astype(float)
            of_items[at], error = self.sample.weighed(values[at], self.guides[figure], self.typical[figure])
            weights[figure, :count] = of_items[record]
            errors.append(error)
        return weights, errors


class Screen:
    def __init__(self, appraiser: ContingencyAppraiser, before: Part, on_workers: OnWorkers) -> None:
        self._appraiser, self._variants, self._base = appraiser, appraiser.variants, appraiser.base
        self._before, self._ledger, self._on_workers = before, ledger(appraiser.base, before), on_workers
        self._screened = lru_cache(64)(self._screen)

    def estimate(self, members: Members) -> Saving:
        """What other failure rates save is known for every scenario. Only the rest is estimated."""
        appraiser, study = self._appraiser, self._variants[members].study
        if not (run := self._variants.run_of(members)):
            return appraiser.saving(members, self._ledger, ledger(study, self._before))
        if not appraiser.screens_candidates:
            whole = self._on_workers(appraiser.job(run))(np.arange(study.item_count))
            return appraiser.saving(members, self._ledger, ledger(study, whole))
        rated, screened = self._variants.with_rates_of(members), self._screened(run)
        between = ledger(rated, self._before) if rated else self._ledger
        after = ledger(study, screened.part)
        changes = Changes(between, after, after.keys)
        weights, errors = screened.weighed(record_of(study, screened.part.items), changes)
        found = appraiser.summed(members, changes, weights)
        risk, eens = np.hypot(errors, [found.risk_stderr, found.eens_stderr]).tolist()
        return found.plus(appraiser.saving((), self._ledger, between))._replace(
            risk_stderr=risk, eens_stderr=eens
        )

    def _screen(self, run: Members) -> _Screened:
        """The strata go by what the result found, and by the elements that are out."""
        study, change = self._variants[run]
        items = np.arange(study.item_count)
        keys = item_keys(study, items)
        outages = keys[:, 1:]
        single = outages[:, 1] == NO_ELEMENT
        sure = (single & (single.mean() <= _FEW_SINGLES)) | have_common_cause(study, items) | (items == 0)
        evaluate = self._on_workers(self._appraiser.job(run))
        first = evaluate(items[sure])
        moved, severe = self._alone(study, first)

        earlier = places(keys[~sure], item_keys(self._base, self._before.items))
        risk, eens_mwh, was_severe = (self._by_item(name)[earlier] for name in ("risk", "eens_mwh", "cause"))
        outages = outages[~sure]
        frequency = scenario_frequency(outages, study.reliability) * study.shares[keys[~sure, 0]]
        touched = np.isin(outages, np.union1d(moved, change.new_in_service)).any(axis=1)
        doomed, known = np.isin(outages, severe).any(axis=1), earlier >= 0
        near = np.isin(outages, _neighbours(change)).any(axis=1) & ~(touched | doomed | known)
        stratum = np.column_stack([touched, doomed, known, was_severe > 0, near]) @ 2 ** np.arange(5)
        guides = np.where(was_severe > 0, [risk, eens_mwh], frequency)
        sums = np.array([np.bincount(stratum, each)[stratum] for each in guides])
        size = (guides / sums.clip(1e-300)).sum(axis=0)
        count = max(int(_SAMPLED_SHARE * len(items)), _FEWEST_SAMPLED)
        sample = Sample(stratum, size, count, np.random.default_rng(study.settings.seed))
        sampled = items[~sure][sample.rows]
        both = Part.joined([first, evaluate(sampled)])
        typical = [float(np.median(each[each > 0])) if each.any() else 0.0 for each in (risk, eens_mwh)]
        return _Screened(both.where(np.argsort(both.items)), sample, sampled, guides, typical)

    def _alone(self, study: ContingencyStudy, part: Part) -> tuple[Ints, Ints]:
        """The elements whose own outage the remedy changes, and those whose own outage is then severe."""
        after = ledger(study, part)
        changes, (first, second) = Changes(self._ledger, after, after.keys), after.keys[:, 1:3].T
        old, new, alone = changes.old, changes.new, (first != NO_ELEMENT) & (second == NO_ELEMENT)
        same_loss = np.isclose(old["lost_mw"], new["lost_mw"], _MOVED, equal_nan=True)
        moved = (old["cause"] != new["cause"]) | ~same_loss
        return first[alone & moved], first[alone & (new["cause"] != SECURE)]

    def _by_item(self, name: str) -> Floats:
        """Summed for each notable item of the result, and 0 at the end. `cause` counts the severe."""
        record = record_of(self._base, self._before.items)
        values = self._ledger.outcomes[name][: len(record)]
        values = values != SECURE if name == "cause" else values
        return np.bincount(record, values, len(self._before.items) + 1).astype(float)


def _neighbours(change: Edited) -> Ints:
    """The elements with an end at a bus where something is built."""
    return np.flatnonzero(np.isin(element_buses(change.grid), change.sites).any(axis=1))
