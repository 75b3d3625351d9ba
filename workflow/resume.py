"""Decides what a run or a merge does with a result that is there already."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridrisk.files.errors import InputError, Problem
from gridrisk.workflow.interface import option
from gridrisk.workflow.shards import Shard
from gridrisk.workflow.signals import Stopped
from gridrisk.workflow.store.identity import Differences, compared, continued
from gridrisk.workflow.store.origin import Origin, own_origin
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.base import Study

log = logging.getLogger(__name__)


def continuation(result: Result, given: Study[Any], shard: Shard, origin: Origin) -> Study[Any] | None:
    """The study to go on with, or None if nothing is left to do. Raises if the records do not serve."""
    path, found = result.path, _compared(result, given, shard, origin)
    other_code = result.origin.difference(origin)
    ways_on = f"choose another file, or give {option('--overwrite')}"
    if found.records or (other_code and not result.finished):
        if found.records:
            advice = f"holds another study and was left alone; {ways_on}"
        else:
            advice = f"was left alone, since the records would mix; finish it with that code, {ways_on}"
        causes = [*found.records, *filter(None, [other_code]), advice]
        raise InputError(Problem(str(path), "", cause) for cause in causes)
    if found.reduction:
        log.info("The records of %s serve, and are reduced anew: %s.", path, "; ".join(found.reduction))
    elif result.finished:
        log.info("%s is already finished.", path)
    if other_code:
        rules = "".join(f"; {clause}" for clause in found.rules.values())
        advice = f"{option('--overwrite')} computes them again"
        log.warning("%s keeps its records, but it %s%s. %s.", path, other_code, rules, advice)
    return None if result.finished and not found.reduction else continued(result.study, given, found)


def is_interrupted_overwrite(path: Path, given: Study[Any], shard: Shard) -> bool:
    """Whether this very command began the file. What it was to replace is then gone already."""
    try:
        with Result(path) as result:
            if not result.file.attrs.get("overwrite") or result.origin.difference(own_origin(given)):
                return False
            # A longer time limit may be meant for the scenarios that have failed.
            same_limit = result.study.settings.execution.timeout_s == given.settings.execution.timeout_s
            return same_limit and not _compared(result, given, shard, own_origin(given)).records
    except InputError:
        return False


@contextmanager
def warning_off_overwrite(path: Path) -> Iterator[None]:
    """For a stop that comes after the new result is finished, which the same command would discard."""
    before = _finished_id(path)
    try:
        yield
    except Stopped as stop:
        if _finished_id(path) not in (None, before):
            stop.advice = f"{path} is finished. For its report, give the command again without --overwrite."
        raise


def _finished_id(path: Path) -> str | None:
    with suppress(InputError), Result(path) as result:
        return result.id if result.finished else None
    return None


def _compared(result: Result, given: Study[Any], shard: Shard, origin: Origin) -> Differences:
    earlier = (result.origin.release, result.origin.code) != (origin.release, origin.code)
    found = compared(result.study, given, earlier)
    if result.shard != shard:
        found.records.append(f"the file is shard {result.shard}, not {shard}")
    return found
