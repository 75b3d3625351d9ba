"""The settings `grid.*`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from annotated_types import Gt, Le


@dataclass(frozen=True)
class GridOptions:
    source: str
    """A grid file (MATPOWER .m or .mat, PSS/E .raw or .rawx, pandapower .json or .xlsx, PyPSA .nc,
    UCTE-DEF .uct, XIIDM), a CGMES zip or folder, a PyPSA CSV folder, or the name of a case in
    `pandapower.networks`, such as `case118`."""

    snapshot: int | str | None = None
    """For a PyPSA network: the snapshot's name, or its position from 0. The default is the first."""

    frequency_hz: Annotated[float, Gt(0), Le(1000)] | None = None
    """The nominal frequency, for the dynamic models. The default is the file's; where the format has
    none, 60 Hz for MATPOWER and 50 Hz for PyPSA."""

    allow_unmodelled: bool = False
    """Read a file with equipment that is not modelled, such as series FACTS devices, multi-terminal DC
    lines and induction machines. Each becomes a fixed injection from the stored solution, and is named."""

    estimate_ratings: bool = False
    """Estimate a rating for each branch that has none, or only a placeholder such as 9900 MVA."""

    ratings_file: Path | None = None
    """A CSV or Excel table of branch ratings, which replace those of the grid file."""

    generators_file: Path | None = None
    """A CSV or Excel table of generator limits and costs, which replace those of the grid file."""

    coordinates_file: Path | None = None
    """A CSV or Excel table of bus coordinates, for the map."""

    out_of_service: tuple[str, ...] = ()
    """Lines, transformers and generators that are out for the whole study, as for maintenance: by id, by name
    or by their buses. Such a unit is never started."""

    load_scale: Annotated[float, Gt(0), Le(100)] = 1.0
    """Multiplies the active and reactive power of every load that is not dispatchable."""
