"""Writes a study file for a grid, and the tables that a planner fills in for it."""

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.files.errors import InputError, Problem, input_error
from gridrisk.grid.model import KINDS, NO_ELEMENT, RATINGS, Grid
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.readers.prepare import prepare_grid
from gridrisk.workflow.drafts import replacing
from gridrisk.workflow.export import write_csv
from gridrisk.workflow.settings.resolve import given_keys, override_layer, resolve, study_layer
from gridrisk.workflow.studies.contingency.settings import ContingencySettings
from gridrisk.workflow.studies.elements import element_columns
from gridrisk.workflow.tables import Table, rows_of

_STUDY = """\
# The main study of one grid. Check it with `gridrisk check`, and start it with `gridrisk run`, on this file.
# To use a setting, remove the # before it. Paths start from this file's folder.
# In the tables, an empty cell keeps the grid file's value or the default, and rows may be deleted.

grid:
  source: {source}
  # ratings_file: {ratings}
  # generators_file: {generators}
  # coordinates_file: {places}
  # load_scale: 1.1                # multiplies every load
  # out_of_service: [{first}]      # out for the whole study, as for maintenance

# The checks that each outage must pass. Add power_flow for the violations straight after it.
# stages: [islanding, opf, small_signal, overload]

contingencies:
  # order: 1                       # single outages only; by default every ordered pair as well
  # min_kv: 200                    # only elements of at least this voltage fail
  # list: my-outages.con           # these outages in place of all; or a table with the columns first, second

reliability:
  # Without your own rates, the ranking rests on round figures for each kind of element.
  # file: {rates}
  # common_cause_file: {common}
  # pair_frequency: repair_time    # a second failure must come before the first is repaired

severity:
  # measure: energy                # rank by the energy not served, and not by the number of severe events
  # islanding: load_lost           # a split that loses no load is not severe for that alone

dynamics:
  # Without your own models the machines get typical ones, and a stable verdict is no evidence.
  # file: my-models.dyr

states:
  # A row for each hour of a year, in its simplest form with the one column load_scale.
  # file: my-hours.csv
"""
_KEYS = ("element", "name", "from_bus", "to_bus", "third_bus", "circuit")


def write_starter(source: str, overrides: Mapping[str, Any], folder: Path) -> list[Path]:
    """Gives the files, the study first. Nothing is written if one of them exists."""
    name, first = study_layer(source)
    if first.values != {"grid.source": source}:
        raise input_error(source, "", "is a study already; name a grid file or a pandapower case")
    layer = override_layer(overrides)
    settings = resolve(ContingencySettings, [first, layer])
    grid, flat = prepare_grid(settings.grid), settings.flat()
    tables = {
        "rates": _rates(grid),
        "ratings": _ratings(grid),
        "generators": _generators(grid),
        "places": _places(grid),
        "common": _common_causes(grid),
    }
    files = {key: f"{name}-{key.replace('common', 'common-causes')}.csv" for key in tables}
    place = (
        os.path.relpath(flat["grid.source"], folder) if Path(flat["grid.source"]).is_absolute() else source
    )
    words = files | {"source": place, "first": str(grid.elements.id[0])}
    study = _STUDY.format(**{key: _quoted(text) for key, text in words.items()})
    study += "".join(f"\n{key}: {_quoted(flat[key])}\n" for key in given_keys(ContingencySettings, layer))
    texts = {folder / f"{name}.yaml": study} | {
        folder / files[key]: _csv(rows) for key, rows in tables.items()
    }
    if taken := [
        Problem(str(path), "", "exists already; nothing was written")
        for path in texts
        if os.path.lexists(path)
    ]:
        raise InputError(taken)
    for path, text in texts.items():
        with replacing(path) as draft:
            draft.write_text(text, "utf-8" if path.suffix == ".yaml" or text.isascii() else "utf-8-sig")
    return list(texts)


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _csv(rows: Records) -> str:
    stream = io.StringIO()
    write_csv(Table(lambda: [rows], {}), stream)
    return stream.getvalue()


def _keys(grid: Grid, elements: Ints) -> dict[str, Any]:
    columns = {key: values[elements] for key, values in element_columns(grid).items() if key in _KEYS}
    return {key: values for key, values in columns.items() if key == "element" or (values != "").any()}


def _rates(grid: Grid) -> Records:
    elements = np.flatnonzero(np.isin(grid.elements.kind, KINDS))
    return rows_of(**_keys(grid, elements), failure_rate=np.nan, repair_h=np.nan)


def _ratings(grid: Grid) -> Records:
    """With the grid file's own, where it has some."""
    branches = grid.branches
    rows = np.flatnonzero(branches.element != NO_ELEMENT)
    rows = rows[np.argsort(branches.element[rows], kind="stable")]
    elements = branches.element[rows]
    winding = 1 + np.arange(len(rows)) - np.searchsorted(elements, elements)
    several = np.bincount(elements)[elements] > 1
    ratings = {name: getattr(branches, name)[rows] for name in RATINGS}
    return rows_of(
        **_keys(grid, elements),
        **({"winding": np.where(several, winding, -1)} if several.any() else {}),
        **{name: np.where(values > 0, values, np.nan) for name, values in ratings.items()},
    )


def _generators(grid: Grid) -> Records:
    """With the grid file's finite limits. A cost stays empty, since a cell replaces the whole curve."""
    units = grid.generators
    names = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "ramp_mw_min", "start_minutes")
    given = {
        name: np.where(np.isfinite(getattr(units, name)), getattr(units, name), np.nan) for name in names
    }
    given["p_max_mw"] = np.where(units.p_max_mw >= 0, given["p_max_mw"], np.nan)
    keys = {key.replace("from_", ""): values for key, values in _keys(grid, units.element).items()}
    return rows_of(**keys, **given, cost_usd_mwh=np.nan)


def _places(grid: Grid) -> Records:
    buses, rows = grid.buses, np.flatnonzero(~grid.buses.is_internal)
    on_a_map = grid.geographic or np.isnan(buses.x).all()
    axes = {"latitude": buses.y, "longitude": buses.x} if on_a_map else {"x": buses.x, "y": buses.y}
    names = {"bus_name": buses.name[rows]} if (buses.name != "").any() else {}
    return rows_of(bus=buses.id[rows], **names, **{axis: values[rows] for axis, values in axes.items()})


def _common_causes(grid: Grid) -> Records:
    """Parallel lines, which often share their towers, with a rate of 0 to be replaced."""
    branches, ids = grid.branches, grid.elements.id
    lines = np.intersect1d(grid.elements_in_service, np.flatnonzero(grid.elements.kind == "line"))
    parallel: dict[frozenset[int], list[int]] = {}
    for row in np.flatnonzero(np.isin(branches.element, lines)).tolist():
        ends = frozenset((int(branches.from_bus[row]), int(branches.to_bus[row])))
        parallel.setdefault(ends, []).append(int(branches.element[row]))
    pairs = np.array(
        [pair for each in parallel.values() for pair in zip(each[::2], each[1::2], strict=False)], np.int64
    )
    first, second = ids[pairs.reshape(-1, 2).T]
    return rows_of(first=first, second=second, failure_rate=0.0, repair_h=np.nan)
