"""Runs a study into a result file, from the start or from where it stopped."""

import logging
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from gridrisk.files.errors import input_error
from gridrisk.files.messages import first_few
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.tasks.code import CheckedJob, changed_on_disk
from gridrisk.workflow.dispatch import Backlog, Dispatcher
from gridrisk.workflow.engines.base import ATTEMPTS, Engine
from gridrisk.workflow.errors import RunError
from gridrisk.workflow.resume import continuation, is_interrupted_overwrite
from gridrisk.workflow.shards import WHOLE, Shard
from gridrisk.workflow.store import writer
from gridrisk.workflow.store.files import writing
from gridrisk.workflow.store.origin import own_origin
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.base import Study
from gridrisk.workflow.studies.kinds import reweigh_study

log = logging.getLogger(__name__)

_LOGGED_PROGRESS_S = 15


class Prelude(Protocol):
    """What a study does only when it starts a file, and not when it continues one."""

    def completed(self, engine: Callable[[], Engine]) -> Study[Any]:
        """The study with the data that needs the workers."""

    def known(self) -> Iterable[tuple[Ints, Records]]:
        """The first items, without a gap, and the records that they have in another result."""


def default_path(study: Study[Any], shard: Shard) -> Path:
    part = "" if shard == WHOLE else f".shard-{shard.number}-of-{shard.of}"
    return Path("results") / f"{study.name}{part}.h5"


def run_study(
    study: Study[Any],
    path: Path,
    start_engine: Callable[[], Engine],
    shard: Shard = WHOLE,
    overwrite: bool = False,
    progress: bool = False,
    prelude: Prelude | None = None,
) -> None:
    origin = own_origin(study)
    with writing(path), ExitStack() as stack:
        result, engine = None, cache(lambda: stack.enter_context(start_engine()))
        if path.exists() and (not overwrite or is_interrupted_overwrite(path, study, shard)):
            result = stack.enter_context(Result(path))
            if (continued := continuation(result, study, shard, origin)) is None:
                return
            study = continued
            if result.finished:
                writer.finish(result, path, study)
                return
        elif prelude:
            study = prelude.completed(engine)
        # Item 0 runs here: it decides whether to go on, and compiles the kernels once for all workers.
        with threadpool_limits(1):
            first = study.evaluate(np.zeros(1, np.int64))
        if changed := changed_on_disk(origin.code, origin.code):
            cause = f"gridrisk's code has changed since this process began, in {first_few(changed, 3)}"
            raise RunError(f"{path}: {cause}. Nothing was written; start again.")
        log.info("%s", study.judge_start(first))
        if result is None:
            result = stack.enter_context(writer.open_own(path, writer.create(path, study, shard, overwrite)))
            if prelude:
                _take_over(result, prelude.known())
        elif done := result.scenario_count(done=True):
            total = done + result.scenario_count(done=False)
            log.info("Continuing %s: %s of %s scenarios are done.", path, f"{done:,}", f"{total:,}")
        for _ in range(ATTEMPTS):  # More than once only if records do not read back as written.
            _fill(result, study, engine(), progress)
            if result.done_count == len(result.slots):
                break
        writer.finish(result, path, study, engine().call)


def reduce_again(path: Path, overrides: Mapping[str, Any], target: Path) -> None:
    """Write a finished result again with other settings for its reduction."""
    if target.resolve() == path.resolve():
        target = path
    with writing(target), Result(path) as result:
        if target != path and target.exists():
            raise input_error(target, "", "exists already and was left alone")
        writer.finish(result, target, reweigh_study(result.study, overrides))


def _take_over(result: Result, chunks: Iterable[tuple[Ints, Records]]) -> None:
    with writer.RecordWriter(result) as output:
        first = 0
        for items, records in chunks:
            own = (items == 0) | (result.slots.shard_numbers(items) == result.shard.number)
            output.write(first + np.arange(own.sum()), records[own])
            first += int(own.sum())


def _fill(result: Result, study: Study[Any], engine: Engine, progress: bool) -> None:
    job = CheckedJob(study.job, result.origin.code)
    with writer.RecordWriter(result) as records:
        if damage := result.damage():
            log.warning("%s", damage)
        done, missing = result.scenario_count(done=True), result.scenario_count(done=False)
        backlog = Backlog(result.slot_blocks(done=False), len(result.slots) - result.done_count)
        dispatcher = Dispatcher(engine, job, result.slots.items, study.settings.execution.batch_s)
        interval_s = 0.2 if sys.stderr.isatty() else _LOGGED_PROGRESS_S
        with tqdm(
            total=done + missing,
            initial=done,
            unit=" scenarios",
            smoothing=0.02,
            mininterval=interval_s,
            maxinterval=2 * _LOGGED_PROGRESS_S,
            disable=not progress,
        ) as bar:
            for slots, batch in dispatcher.run(backlog):
                records.write(slots, batch)
                bar.update(study.scenarios_in(result.slots.items(slots)))
