"""From a file, a case name or a pandapower net to a checked grid."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridrisk.files.errors import InputError, Problem, input_error
from gridrisk.files.text import check_file
from gridrisk.grid import defaults
from gridrisk.grid.loads import with_scaled_load
from gridrisk.grid.model import Grid
from gridrisk.grid.names import with_clean_names
from gridrisk.grid.validate import grid_faults, without_senseless_controls
from gridrisk.network.ratings import with_estimated_ratings
from gridrisk.readers.matpower.reader import read_matpower
from gridrisk.readers.options import GridOptions
from gridrisk.readers.pandapower.cases import read_pandapower_case
from gridrisk.readers.pandapower.reader import read_pandapower
from gridrisk.readers.planned_outages import with_planned_outages
from gridrisk.readers.powsybl.reader import read_powsybl
from gridrisk.readers.powsybl.source import SUFFIXES as POWSYBL_SUFFIXES
from gridrisk.readers.powsybl.source import is_powsybl
from gridrisk.readers.psse.raw import read_raw
from gridrisk.readers.pypsa.reader import is_pypsa, read_pypsa
from gridrisk.readers.side_tables import with_coordinates, with_generator_data, with_ratings

_READERS: dict[str, Any] = {
    ".m": read_matpower,
    ".mat": read_matpower,
    ".raw": read_raw,
    ".rawx": read_raw,
    ".json": read_pandapower,
    ".xlsx": read_pandapower,
    ".nc": read_pypsa,
}
GRID_SUFFIXES = (*_READERS, *POWSYBL_SUFFIXES)
_ASSUMED_FREQUENCY = "The frequency is taken as"


def read_grid(source: Any) -> Grid:
    """Read and check a file, a PyPSA folder, a case of `pandapower.networks` by name, or a pandapower net."""
    grid = _read(source, None, False)
    _raise_if_any([Problem(_label(source), *fault) for fault in grid_faults(grid)])
    return defaults.with_limit_notes(_completed(grid))


def prepare_grid(options: GridOptions, net: Any = None) -> Grid:
    """The grid as a study uses it. A pandapower `net` takes the place of `options.source`."""
    source = options.source if net is None else net
    grid = _completed(
        _with_side_tables(_read(source, options.snapshot, options.allow_unmodelled), _label(source), options)
    )
    if options.frequency_hz is not None:
        kept = tuple(text for text in grid.assumptions if not text.startswith(_ASSUMED_FREQUENCY))
        grid = grid.replace(frequency_hz=float(options.frequency_hz), assumptions=kept)
    if options.estimate_ratings:  # Before the load is scaled: more load does not buy thicker wires.
        grid = with_estimated_ratings(grid)
    if options.out_of_service:
        grid = without_senseless_controls(with_planned_outages(grid, options.out_of_service))
    if options.load_scale != 1:
        grid = with_scaled_load(grid, options.load_scale)
        grid = grid.assuming(f"Every load that is not dispatchable is multiplied by {options.load_scale:g}.")
    return defaults.with_default_objective(defaults.with_limit_notes(grid))


def _label(source: Any) -> str:
    return "pandapower net" if isinstance(source, Mapping) else str(source)


def _read(source: Any, snapshot: int | str | None, allow_unmodelled: bool) -> Grid:
    return with_clean_names(_read_format(source, snapshot, allow_unmodelled))


def _read_format(source: Any, snapshot: int | str | None, allow_unmodelled: bool) -> Grid:
    if not isinstance(source, str | os.PathLike | Mapping) or source == "":
        raise input_error("grid.source", "", "must be a path, a case name or a pandapower net")
    if not isinstance(source, Mapping) and is_pypsa(Path(source)):
        return read_pypsa(Path(source), snapshot, allow_unmodelled=allow_unmodelled)
    if snapshot is not None:
        raise input_error(_label(source), "grid.snapshot", "only a PyPSA folder or .nc file has snapshots")
    if isinstance(source, Mapping):
        return read_pandapower(source, allow_unmodelled=allow_unmodelled)
    path = Path(source)
    if is_powsybl(path):
        return read_powsybl(path, allow_unmodelled)
    if str(source).isidentifier() and not os.path.isfile(path):  # noqa: PTH113
        return read_pandapower_case(str(source))
    if os.path.isdir(path):  # noqa: PTH112
        raise input_error(path, "", "is a folder, but not PyPSA's: it has no buses.csv, and no CGMES files")
    check_file(path)
    if path.suffix.lower() not in _READERS:
        suffixes = ", ".join(GRID_SUFFIXES)
        raise input_error(path, "", f"a grid is a PyPSA or CGMES folder, or a file ending in {suffixes}")
    return _READERS[path.suffix.lower()](path, allow_unmodelled=allow_unmodelled)


def _with_side_tables(grid: Grid, source: str, options: GridOptions) -> Grid:
    """Checks the values afterwards, so that a table can mend those of the grid file."""
    tables = {
        with_ratings: options.ratings_file,
        with_generator_data: options.generators_file,
        with_coordinates: options.coordinates_file,
    }
    problems: list[Problem] = []
    blamed = dict.fromkeys(grid_faults(grid), source)
    for apply, path in tables.items():
        if path is None:
            continue
        try:
            grid = apply(grid, path)
        except InputError as error:
            problems += error.problems
        blamed = {fault: blamed.get(fault, str(path)) for fault in grid_faults(grid)}
    _raise_if_any([Problem(file, *fault) for fault, file in blamed.items()] + problems)
    return grid


def _raise_if_any(problems: list[Problem]) -> None:
    if problems:
        raise InputError(problems)


def _completed(grid: Grid) -> Grid:
    no_band = grid.buses.vm_max_pu == 0
    grid = defaults.without_dead_islands(defaults.with_default_band(grid, no_band, no_band))
    return defaults.with_plant_notes(without_senseless_controls(grid))
