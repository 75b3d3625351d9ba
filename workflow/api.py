"""The Python interface."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridrisk.files.errors import input_error
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.engines.local import LocalEngine, available_cores
from gridrisk.workflow.interface import called_from_python
from gridrisk.workflow.paths import user_path
from gridrisk.workflow.report.write import try_report
from gridrisk.workflow.runner import run_study
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.kinds import load_study
from gridrisk.workflow.tables import decoded


@called_from_python()
def run(
    study: Any,
    out: str | os.PathLike[str],
    *,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Path:
    """Run a study on this machine, or continue it, as `gridrisk run` does. Returns the result's path.

    `study` is a YAML file, the name of a ready study, a grid file, a pandapower case name or a
    pandapower net. `settings` overrides its settings, by dotted names or nested. Bad input raises
    `InputError`. The report is written beside the result.
    """
    if workers is not None and workers < 1:
        raise input_error("workers", "", f"expected at least 1, got {workers}")
    loaded = load_study(study, settings or {})
    timeout_s = loaded.settings.execution.timeout_s
    path = user_path(out)
    run_study(loaded, path, lambda: LocalEngine(workers or available_cores(), timeout_s), overwrite=overwrite)
    try_report(path)
    return path


@called_from_python()
def read_table(path: str | os.PathLike[str], table: str) -> Records:
    """A table of a result as a numpy structured array, which `pandas.DataFrame` accepts.

    A value that was not computed is NaN, -1 in a column of integers, or empty text. An incomplete
    result gives a warning.
    """
    with Result(user_path(path)) as result:
        rows = decoded(result.table(table).whole())
        if warning := result.incompleteness():
            warnings.warn(warning, stacklevel=3)
    return rows
