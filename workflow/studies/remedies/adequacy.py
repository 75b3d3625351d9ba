"""Remedies for an adequacy study. Every variant is solved in the samples that the study itself drew."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.adequacy.judge import Judge
from gridrisk.analysis.adequacy.pilot import COUNTED
from gridrisk.analysis.adequacy.sampling import DRAWS, SOLVED_SHARE, Sampler
from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.analysis.risk.frequency import HOURS_PER_YEAR
from gridrisk.numerics.arrays import Bools, Floats, Ints
from gridrisk.numerics.sampling.cross_entropy import summarise_sums
from gridrisk.studies.remedies.losses import LossJob, likelihood_ratio
from gridrisk.studies.remedies.savings import Changes, Ledger, Saving, secure
from gridrisk.studies.remedies.sets import Members
from gridrisk.workflow.studies.remedies.appraiser import Appraiser, OnWorkers, Part

_SCREENED_SHARE, _FEWEST_BATCHES = 1 / 8, 8


class _Samples(NamedTuple):
    batch: Ints
    draw: Ints
    state: Ints
    down: Bools
    hours: Floats


class AdequacyAppraiser(Appraiser):
    risk_unit, risk_in_words = "h", "hours with loss of load"
    ranks_by_energy = True

    @property
    def years(self) -> float:
        hours = float(self.variants[()].study.job.fleet.states.hours.sum())
        return 1.0 if abs(hours - HOURS_PER_YEAR) <= 24 else hours / HOURS_PER_YEAR

    @property
    def solves(self) -> int:
        return int(self.variants.base.scenario_count * SOLVED_SHARE)

    def job(self, run: Members) -> LossJob:
        old, new = self.variants[()].study.job, self.variants[run].study.job
        return LossJob(
            old.fleet,
            old.components,
            old.design,
            new.fleet,
            new.components,
            new.opf,
            new.switch_shunts,
            new.seed,
        )

    def ledger(self, members: Members, part: Part) -> Ledger:
        """Its figures are sums over the draws, and not yet their mean."""
        samples = self._samples
        rows = np.flatnonzero(np.isin(samples.batch, part.items[part.records["failed"] == 0]))
        at = np.searchsorted(part.items, samples.batch[rows]), samples.draw[rows]
        drawn, changed = (self.variants[each].study.job.components for each in ((), members))
        hours = samples.hours[rows] * likelihood_ratio(drawn, changed, samples.down[rows])
        outcomes, loss_mw = secure(len(rows)), part.records["loss_mw"][at]
        outcomes["cause"] = np.where(loss_mw > 0, CAUSES.index("opf"), SECURE)
        outcomes["risk"], outcomes["eens_mwh"] = hours * (loss_mw > 0), hours * loss_mw
        outcomes["lost_mw"], outcomes["unproven"] = loss_mw, part.records["doubt"][at]
        return Ledger(rows[:, None], outcomes)

    def totals(self, before: Ledger) -> tuple[float, float]:
        draws = self._draws(before.keys) or np.nan
        return before.outcomes["risk"].sum() / draws, before.outcomes["eens_mwh"].sum() / draws

    def saving(self, members: Members, before: Ledger, after: Ledger) -> Saving:
        """Over the batches that failed in neither."""
        keys = np.intersect1d(before.keys, after.keys)[:, None]
        if not (draws := self._draws(keys)):
            return Saving()
        changes = Changes(before, after, keys)
        risk, eens = (
            summarise_sums(each.sum(), each @ each, draws)[1] for each in (changes.risk, changes.eens_mwh)
        )
        found = changes.saving(self._describe, np.zeros(len(keys), bool), by_loss=False, weights=1 / draws)
        return found._replace(risk_stderr=float(risk), eens_stderr=float(eens))

    def estimator(self, before: Callable[[], Part], on_workers: OnWorkers) -> Callable[[Members], Saving]:
        batches = self.variants.base.item_count
        items = np.arange(min(max(int(_SCREENED_SHARE * batches), _FEWEST_BATCHES), batches))
        part_of = cache(lambda run: on_workers(self.job(run))(items))
        plain, run_of = self.ledger((), part_of(())), self.variants.run_of
        return lambda members: self.saving(members, plain, self.ledger(members, part_of(run_of(members))))

    def _draws(self, keys: Ints) -> int:
        return DRAWS * len(np.unique(self._samples.batch[keys]))

    @cached_property
    def _samples(self) -> _Samples:
        job = self.variants[()].study.job
        sampler = Sampler(job.fleet, job.components, job.design, Judge(job.fleet, job.opf))
        rows = [
            (batch, draw, state, down, hours)
            for batch in range(self.variants.base.item_count)
            for draw, (state, down, hours, _) in sampler.chosen((job.seed, COUNTED, batch)).items()
        ]
        return _Samples(*map(np.array, zip(*rows, strict=True)))

    def _describe(self, key: Ints) -> str:
        job, samples = self.variants[()].study.job, self._samples
        out = " and ".join(job.components.id[samples.down[key[0]]]) or "nothing"
        return f"{out} out at {job.fleet.states.label[samples.state[key[0]]]}"
