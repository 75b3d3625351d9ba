"""From a result to the study of its remedies: the candidates, and which of them get a whole study."""

import json
import logging
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.files.errors import InputError, Problem, input_error
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.readers.candidates import read_candidates
from gridrisk.studies.remedies.savings import Saving
from gridrisk.studies.remedies.sets import Members
from gridrisk.tasks.code import CheckedJob
from gridrisk.tasks.evaluate import Job
from gridrisk.workflow.dispatch import Backlog, Dispatcher
from gridrisk.workflow.engines.base import Engine
from gridrisk.workflow.settings.resolve import Layer, given_keys, nest, override_layer, resolve
from gridrisk.workflow.store.origin import own_origin
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.base import belongs_to
from gridrisk.workflow.studies.remedies.appraiser import Part
from gridrisk.workflow.studies.remedies.data import Variants
from gridrisk.workflow.studies.remedies.settings import RemedySettings
from gridrisk.workflow.studies.remedies.study import APPRAISERS, Plan, RemedyStudy
from gridrisk.workflow.studies.remedies.suggestions import suggestions

log = logging.getLogger(__name__)

MOST_SETS, MOST_SOLVES = 1024, 100_000
"""Up to these, every set gets a whole study."""


class Planning:
    """The `Prelude` of a study of remedies. Its `draft` lacks only the plan."""

    def __init__(self, source: Result, overrides: Mapping[str, Any], out: Path | None) -> None:
        _check_source(source, out)
        self._source, base = source, source.study
        self._plain = APPRAISERS[base.settings.kind](Variants(base, [], {}))
        self._other_code = source.origin.difference(own_origin(base))
        settings = _settings(source, overrides)
        options = settings.remedies
        if options.lost_load_usd_mwh and not self._plain.has_energy:
            raise input_error(
                source.path, "", "has no energy to put a value on, since the stage opf did not run"
            )
        if options.candidates:
            listed, notes = read_candidates(base.grid, options.candidates)
        elif not (listed := suggestions(self._plain, source, lambda: self._before)):
            raise input_error(
                source.path, "", "shows nothing that a suggestion could mend; give --candidates"
            )
        else:
            notes = []
        if options.budget_per_year is not None and all(each.cost_per_year is None for each in listed):
            raise input_error(
                options.candidates or source.path, "", "a budget needs candidates with a cost_per_year"
            )
        data = {
            "study": {"name": base.name, "settings": nest(base.settings.flat()), "data": base.data},
            "candidates": json.loads(json.dumps({"listed": listed, "notes": notes})),
        }
        self.draft = RemedyStudy(f"{base.name}-remedies", settings, base.grid, data)

    def known(self) -> Iterable[tuple[Ints, Records]]:
        if self._other_code and self._plain.takes_over_records:
            log.info("%s %s, so its study runs again.", self._source.path, self._other_code)
        return self._source.chunks() if self._plain.takes_over_records and not self._other_code else ()

    def completed(self, engine: Callable[[], Engine]) -> RemedyStudy:
        draft, leaders = self.draft, self.draft.settings.remedies.leaders
        appraiser, run_of = draft.appraiser, draft.variants.run_of
        objection = cache(lambda run: appraiser.objection(run) if run else "")
        estimator = cache(lambda: appraiser.estimator(self._same_code, partial(self._on_workers, engine)))

        @cache
        def estimate(members: Members) -> Saving:
            log.info("Screening %s.", draft.name_of(members))
            return Saving() if objection(run_of(members)) else estimator()(members)

        singles: list[Members] = [(each,) for each in range(len(draft.candidates))]
        whole = [each for each in singles if not objection(run_of(each))]
        estimates = {}
        if appraiser.screens_candidates and len(simulated := [*filter(run_of, whole)]) > leaders:
            estimates = {each: estimate(each) for each in simulated}
            behind = sorted(simulated, key=lambda each: -appraiser.merit(estimates[each]))[leaders:]
            whole = [each for each in whole if each not in behind]
        sets = list(islice(draft.choice.every_set(), MOST_SETS + 1)) if draft.seeks_set else []
        further_runs = {*map(run_of, sets)} - {(), *map(run_of, whole)}
        if not (every_set := len(sets) <= MOST_SETS and len(further_runs) * appraiser.solves <= MOST_SOLVES):
            sets = draft.choice.searched(lambda members: draft.worth(members, estimate(members)))[:leaders]
        whole = [each for each in dict.fromkeys(whole + sets) if not objection(run_of(each))]
        solved = {run: draft.variants.solved(run) for run in map(run_of, whole) if run}
        objections = {each: objection(run_of(each)) for each in singles if objection(run_of(each))}
        plan = json.loads(json.dumps(Plan(whole, solved, estimates, objections, every_set).lists()))
        return RemedyStudy(draft.name, draft.settings, draft.grid, {**draft.data, "plan": plan})

    @cached_property
    def _before(self) -> Part:
        return Part.joined(self._plain.notable((), Part(*chunk)) for chunk in self._source.chunks())

    def _same_code(self) -> Part:
        if self._other_code:
            cause = (
                f"{self._other_code}. A screen would take the difference for a saving, so run the study again"
            )
            raise input_error(self._source.path, "", cause)
        return self._before

    def _on_workers(self, engine: Callable[[], Engine], job: Job) -> Callable[[Ints], Part]:
        checked, batch_s = CheckedJob(job, own_origin(self.draft).code), self.draft.settings.execution.batch_s
        dispatcher = Dispatcher(engine(), checked, np.asarray, batch_s)

        def evaluate(items: Ints) -> Part:
            part = Part.joined(dispatcher.run(Backlog(iter([items]), len(items))))
            return part.where(np.argsort(part.items))

        return evaluate


def _check_source(source: Result, out: Path | None) -> None:
    if (kind := source.study.settings.kind) not in APPRAISERS:
        cause = f"`remedies` is for studies of kind {' or '.join(APPRAISERS)}, and this is of kind {kind}"
        raise input_error(source.path, "", cause)
    if not source.complete:
        raise input_error(
            source.path, "", "holds only part of its study; finish the run, or merge the shards"
        )
    if out and out.exists() and out.samefile(source.path):
        raise input_error(out, "", "is the result that the remedies start from; name another file with --out")


def _settings(source: Result, overrides: Mapping[str, Any]) -> Any:
    theirs, layer = source.study.settings.flat(), override_layer(overrides)
    inherited = {
        key: value for key, value in theirs.items() if belongs_to(key, ("seed", "grid", "execution"))
    }
    inherited["remedies.lost_load_usd_mwh"] = theirs.get("adequacy.lost_load_usd_mwh")
    cause = f"only remedies.* and execution.* can be set; all else is as in {source.path}"
    keys = given_keys(RemedySettings, layer)
    if problems := [
        Problem(layer.source, key, cause) for key in keys if not belongs_to(key, ("remedies", "execution"))
    ]:
        raise InputError(problems)
    return resolve(RemedySettings, [Layer(str(source.path), inherited, Path()), layer])
