"""Builds a study of the kind that its settings name."""

import importlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridrisk.files.errors import InputError, Problem, input_error
from gridrisk.grid.model import Grid
from gridrisk.readers.prepare import prepare_grid
from gridrisk.workflow.settings.base import Settings
from gridrisk.workflow.settings.resolve import (
    Layer,
    given_keys,
    nearest,
    override_layer,
    resolve,
    study_layer,
)
from gridrisk.workflow.studies.base import Data, Study, WithGrid, belongs_to

MAX_SCENARIOS = 500_000_000
DEFAULT_KIND = "contingency"
# Imported on demand, so that a study does not wait for the others' imports.
KINDS = {
    "contingency": "gridrisk.workflow.studies.contingency.study:ContingencyStudy",
    "faults": "gridrisk.workflow.studies.faults.study:FaultStudy",
    "storm": "gridrisk.workflow.studies.storm.study:StormStudy",
    "voltage_margin": "gridrisk.workflow.studies.voltage_margin.study:MarginStudy",
    "threats": "gridrisk.workflow.studies.threats.study:ThreatStudy",
    "adequacy": "gridrisk.workflow.studies.adequacy.study:AdequacyStudy",
}
STORED_KINDS = KINDS | {"remedies": "gridrisk.workflow.studies.remedies.study:RemedyStudy"}
"""With those that start from a result, and not from settings."""


def study_type(kind: object, source: str, kinds: Mapping[str, str] = KINDS) -> type[Study[Any]]:
    if not isinstance(kind, str) or kind not in kinds:
        cause = (
            f"expected one of {', '.join(KINDS)}, got {kind!r}; the nearest is {nearest(str(kind), [*KINDS])}"
        )
        raise input_error(source, "kind", cause)
    module, name = kinds[kind].split(":")
    return getattr(importlib.import_module(module), name)


def load_study(study: Any, overrides: Mapping[str, Any]) -> Study[Any]:
    """From a YAML file, a ready study, a grid file, a case name or a pandapower net."""
    net = None if isinstance(study, str | Path) else study
    if net is None:
        name, first = study_layer(str(study))
    else:
        name, first = "net", Layer("the pandapower net", {"grid": "net"}, Path.cwd())
    layers = [first, override_layer(overrides)]
    naming = next((layer for layer in reversed(layers) if "kind" in layer.values), first)
    kind = study_type(naming.values.get("kind", DEFAULT_KIND), naming.source)
    settings = resolve(kind.settings_type, layers)
    grid = prepare_grid(settings.grid, net)
    loaded = kind(name, settings, *_read_data(kind, settings, grid, kind.readers, {}))
    loaded.given_keys = frozenset(key for layer in layers for key in given_keys(kind.settings_type, layer))
    if loaded.scenario_count > MAX_SCENARIOS:
        cause = f"{loaded.scenario_count:,} scenarios are more than the limit of {MAX_SCENARIOS:,}"
        raise input_error(first.source, "", f"{cause}; narrow the study")
    return loaded


def reweigh_study(study: Study[Any], overrides: Mapping[str, Any]) -> Study[Any]:
    """The same study with other settings for its reduction. Only data that they name is read again."""
    kind, layer = type(study), override_layer(overrides)
    settings = resolve(
        kind.settings_type, [Layer("the result's settings", study.settings.flat(), Path()), layer]
    )
    keys, before, after = given_keys(kind.settings_type, layer), study.settings.flat(), settings.flat()
    free = ", ".join(kind.reduce_only) or "nothing"
    cause = f"changing this needs a new run; without one you can change {free}"
    fixed = [key for key in keys if not belongs_to(key, kind.reduce_only)]
    if problems := [Problem(layer.source, key, cause) for key in fixed if before[key] != after[key]]:
        raise InputError(problems)
    stale = [group for group in kind.readers if any(belongs_to(key, (group,)) for key in {*keys} - {*fixed})]
    return kind(study.name, settings, *_read_data(kind, settings, study.grid, stale, study.data))


def _read_data(
    kind: type[Study[Any]], settings: Settings, grid: Grid, keys: Iterable[str], kept: Data
) -> tuple[Grid, Data]:
    data = dict(kept)
    problems: list[Problem] = []
    for key in keys:
        try:
            found = kind.readers[key](settings, grid, data)
            grid, data[key] = found if isinstance(found, WithGrid) else (grid, found)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return grid, data
