"""From the setting `states.file` to the operating states of a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gridrisk.files.errors import Problems, input_error
from gridrisk.grid.model import Grid
from gridrisk.grid.states import States
from gridrisk.readers.pypsa.reader import is_pypsa
from gridrisk.readers.states.series import states_of
from gridrisk.readers.states.snapshots import read_snapshots
from gridrisk.readers.states.tables import read_series

_SUFFIXES = (".csv", ".xlsx")


@dataclass(frozen=True)
class StateOptions:
    file: Path | tuple[Path, ...] | None = None
    """A table with a row for each hour, a list or a folder of such tables, or a PyPSA network with its
    snapshots. Without one the grid file's state lasts all year, except that `adequacy` takes a PyPSA grid's
    own snapshots."""
    start_units: bool = True
    """Whether machines that the grid file has switched off can be started. Say false if they are retired."""


def read_states(grid: Grid, path: Path | Sequence[Path], load_scale: float = 1.0) -> tuple[States, list[str]]:
    """With a sentence for each thing that was passed over or assumed. `load_scale` is that of the grid."""
    paths = [path] if isinstance(path, Path) else list(path)
    if not paths:
        raise input_error("states.file", "", "the list is empty")
    problems = Problems(paths[0] if len(paths) == 1 else "states.file")
    network = paths[0].parent if paths[0].name == "snapshots.csv" else paths[0]
    if len(paths) == 1 and is_pypsa(network):
        return states_of(grid, read_snapshots(grid, network, problems), load_scale, problems)
    files = [file for each in paths for file in (_tables_in(each) if each.is_dir() else [each])]
    return states_of(grid, read_series(grid, files, problems), load_scale, problems)


def _tables_in(folder: Path) -> list[Path]:
    files = sorted(
        file for file in folder.iterdir() if file.suffix.lower() in _SUFFIXES and file.name[0] not in ".~"
    )
    if not files:
        raise input_error(folder, "", "is a folder with no .csv or .xlsx file")
    return files
