"""The part of a result file that says what was studied: settings, grid and data."""

import json
from dataclasses import fields
from typing import Any

import h5py
import numpy as np

from gridrisk.grid.columns import Columns
from gridrisk.grid.equipment import Loads, Shunts, Steps, TapChangers
from gridrisk.grid.model import Branches, Buses, Elements, Generators, Grid, Links
from gridrisk.workflow.settings.base import Settings
from gridrisk.workflow.settings.resolve import nest
from gridrisk.workflow.studies.base import Study
from gridrisk.workflow.studies.kinds import STORED_KINDS, study_type

GRID_TABLES: dict[str, type[Columns]] = {
    "buses": Buses,
    "branches": Branches,
    "generators": Generators,
    "elements": Elements,
    "links": Links,
    "loads": Loads,
    "shunts": Shunts,
    "tap_changers": TapChangers,
    "steps": Steps,
}
NOT_IN_FORMAT_1 = frozenset(
    {
        *("links", "loads", "shunts", "tap_changers", "steps", "buses.zone", "buses.owner"),
        *(f"generators.{name}" for name in ("regulated_bus", "remote_vm_set_pu", "reactive_share")),
        *("generators.start_minutes", "generators.installed_mw"),
        *(f"generators.step_up_{name}" for name in ("r_pu", "x_pu", "tap")),
        *("buses.split_from", "elements.first_section", "elements.whole_circuit"),
        "elements.source_id",
    }
)
"""The tables and columns that it lacks. Links, loads and shunts are there only in the sums of the buses."""
GRID_SCALARS = {"base_mva": float, "frequency_hz": float, "geographic": bool, "rules_of_format_1": bool}


def write_study(file: h5py.File, study: Study[Any]) -> None:
    file.attrs.update(name=study.name, kind=study.settings.kind)
    file["settings"] = json.dumps(nest(study.settings.flat()), indent=1)
    write_texts(file, "assumptions", study.assumptions())
    data = file.create_group("data")
    for key, value in study.data.items():
        data[key] = json.dumps(value)
    _write_grid(file.create_group("grid"), study.grid)


def read_study(file: h5py.File, source: str) -> Study[Any]:
    kind = study_type(file.attrs["kind"], source, STORED_KINDS)
    data = {key: json.loads(value[()]) for key, value in file["data"].items()}
    settings = stored_settings(kind, json.loads(file["settings"][()]))
    return kind(file.attrs["name"], settings, _read_grid(file["grid"]), data)


def stored_settings(kind: type[Study[Any]], nested: dict[str, Any]) -> Settings:
    return kind.settings_type.model_validate_json(json.dumps(_filled(nested, nest(kind.earlier_settings))))


def _filled(stored: Any, earlier: Any) -> Any:
    if not (isinstance(stored, dict) and isinstance(earlier, dict)):
        return stored
    return earlier | {name: _filled(value, earlier.get(name)) for name, value in stored.items()}


def write_texts(group: h5py.Group, name: str, texts: Any) -> None:
    group.create_dataset(
        name, data=np.array([str(text) for text in texts], object), dtype=h5py.string_dtype()
    )


def read_texts(dataset: h5py.Dataset) -> list[str]:
    return list(dataset.asstr()[()])


def _write_grid(group: h5py.Group, grid: Grid) -> None:
    group.attrs.update({name: getattr(grid, name) for name in ("name", *GRID_SCALARS)})
    write_texts(group, "assumptions", grid.assumptions)
    for name, table_type in GRID_TABLES.items():
        table = group.create_group(name)
        for column, values in getattr(grid, name).arrays().items():
            if values.dtype.kind == "U":
                write_texts(table, column, values)
            else:
                table.create_dataset(column, data=values).attrs["unit"] = table_type.units()[column]


def _read_grid(group: h5py.Group) -> Grid:
    scalars = {"rules_of_format_1": True, **group.attrs}
    parts: dict[str, Any] = {name: cast(scalars[name]) for name, cast in GRID_SCALARS.items()}
    for name, table_type in GRID_TABLES.items():
        if name in NOT_IN_FORMAT_1 and name not in group:
            continue
        stored = {
            spec.name: group[name][spec.name] for spec in fields(table_type) if spec.name in group[name]
        }
        parts[name] = table_type(
            **{key: read_texts(data) if data.dtype.kind == "O" else data[()] for key, data in stored.items()}
        )
    return Grid(name=group.attrs["name"], assumptions=tuple(read_texts(group["assumptions"])), **parts)
