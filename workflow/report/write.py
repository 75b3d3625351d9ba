"""Puts a report on disk, whole or not at all, and never over something else of the user's."""

import logging
from pathlib import Path

from threadpoolctl import threadpool_limits

from gridrisk.files.errors import InputError, input_error
from gridrisk.workflow.drafts import replacing
from gridrisk.workflow.report.frame import report_of
from gridrisk.workflow.report.page import SIGNATURE, render
from gridrisk.workflow.store.result import Result

log = logging.getLogger(__name__)


def write_report(result_path: Path, out: Path | None = None) -> Path:
    """By default beside the result, as NAME.html. Gives the path."""
    with Result(result_path) as result:
        target = out or result_path.with_suffix(".html")
        _check_target(target, result_path, named=out is not None)
        with threadpool_limits(1):
            page = render(report_of(result))
    with replacing(target) as draft:
        draft.write_bytes(page.encode(errors="replace"))
    return target


def try_report(result_path: Path) -> Path | None:
    """For the end of a run: a shard gets no report, and a failure is only a warning."""
    try:
        with Result(result_path) as result:
            if result.shard.of > 1:
                return None
        return write_report(result_path)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        log.warning("The result is stored, but its report was not written or brought up to date: %s", cause)
        return None


def _check_target(target: Path, result_path: Path, named: bool) -> None:
    if not target.exists():
        return
    if target.samefile(result_path):
        raise input_error(target, "", "is the result itself; name another file with `gridrisk report --out`")
    if not target.is_file():
        raise input_error(target, "", "is a folder or a device; the report needs a file name")
    if not named and not _is_report(target):
        cause = "is no gridrisk report and was left alone; name a file with `gridrisk report --out`"
        raise input_error(target, "", cause)


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return SIGNATURE.encode() in file.read(500)
