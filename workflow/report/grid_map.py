"""The network, coloured by a value for each element or for each bus."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridrisk.grid.labels import element_labels
from gridrisk.grid.lookup import BRANCH_KINDS
from gridrisk.grid.model import KINDS, NO_ELEMENT, Grid, real_buses
from gridrisk.numerics.arrays import Complexes, Floats, Ints
from gridrisk.workflow.report import palette
from gridrisk.workflow.report.blocks import Figure, Values, number
from gridrisk.workflow.report.charts import colour_bar, legend_entry
from gridrisk.workflow.report.layout import bus_places
from gridrisk.workflow.report.markup import hovers, label

MOST_MARKS = 4_000
_SHADES = 12
_MOST_ON_ONE_SCALE = 2.0
_MOST_NAMED_BUSES = 40
_KM_A_DEGREE = 111.2
_NO_VALUE = "#c3cad2"
_SYMBOLS = {"line": "circle", "trafo": "diamond", "gen": "triangle-up"}
_NOT_DRAWN = complex(np.nan, np.nan)


class Shape(NamedTuple):
    """A track or an area, in the grid's own coordinates."""

    name: str
    x: Values
    y: Values
    filled: bool = False
    colour: str = palette.BLUE


def circle(grid: Grid, name: str, x: float, y: float, radius: float) -> Shape:
    """The radius is in km on a geographic grid, and in the coordinates' unit on any other."""
    rim = radius * np.exp(2j * np.pi * np.linspace(0, 1, 73))
    if grid.geographic:
        rim = (rim.real / np.cos(np.radians(y)) + 1j * rim.imag) / _KM_A_DEGREE
    return Shape(name, x + rim.real, y + rim.imag, filled=True)


def network(
    title: str,
    grid: Grid,
    scale: str,
    *,
    element_values: Values = None,
    bus_values: Values = None,
    shapes: Sequence[Shape] = (),
    low_is_bad: bool = False,
    caption: str = "",
) -> Figure:
    """Values go by row of `grid.elements` or `grid.buses`, and NaN is grey. `scale` names them.

    The worst are the darkest and the widest. A mark's key is the element's id, or `bus:` and the bus's.
    """
    places = bus_places(grid)
    geographic = places.given and grid.geographic
    stretch = 1 / max(np.cos(np.radians(np.nanmean(places.at.imag))), 0.05) if geographic else 1.0
    of_elements, of_buses = _filled(element_values, len(grid.elements)), _filled(bus_values, len(grid.buses))
    busbars = grid.elements.kind == "bus"
    if bus_values is None:
        of_buses[grid.elements.source_row[busbars]] = of_elements[busbars]
    is_unit = grid.elements.kind == "gen"
    of_others = np.where(is_unit, np.nan, of_elements)
    whole, of_network = (_Scale.of(scale, each, of_buses, low_is_bad) for each in (of_elements, of_others))
    apart = not low_is_bad and (of_others > 0).any() and whole.high > _MOST_ON_ONE_SCALE * of_network.high
    drawing = _Drawing(grid, places.at, stretch, of_network if apart else whole)
    traces = [
        *(_shape_trace(shape) for shape in shapes if places.given),
        *drawing.lines(of_elements),
        drawing.buses(of_buses),
        *(drawing.units_apart(of_elements) if apart else [drawing.elements(of_elements, KINDS)]),
        legend_entry("Transformer", palette.GREY, _SYMBOLS["trafo"]),
        legend_entry("Generator", palette.GREY, _SYMBOLS["gen"]),
    ]
    axis = {"visible": geographic, "zeroline": False, "ticksuffix": "°"}
    layout = {
        "height": 560 if len(grid.buses) <= _MOST_NAMED_BUSES else 740,
        "showlegend": True,
        "legend": {"itemclick": False, "itemdoubleclick": False},
        "xaxis": axis,
        "yaxis": axis | {"scaleanchor": "x", "scaleratio": stretch},
        "coloraxis": drawing.scale.colour_axis(),
    }
    notes = [caption, places.note]
    if apart:
        for key, each, what, y in (("", of_network, "Branches", 0.76), ("2", whole, "Generators", 0.26)):
            layout[f"coloraxis{key}"] = axis_of = each._replace(name=what).colour_axis()
            axis_of["colorbar"] |= {"y": y, "len": 0.45}
        notes.append(f"Generators have a scale of their own. Both show the {scale}.")
    if shapes and not places.given:
        notes.append("Shapes need coordinates, and are left out.")
    if max(len(grid.elements_in_service), grid.buses.in_service.sum()) > MOST_MARKS:
        notes.append(
            f"Every branch is drawn, but only the {MOST_MARKS:,} worst elements and buses have a mark."
        )
    return Figure(title, " ".join(filter(None, notes)), traces, layout)


class _Scale(NamedTuple):
    name: str
    low: float
    high: float
    low_is_bad: bool

    @classmethod
    def of(cls, name: str, of_elements: Floats, of_buses: Floats, low_is_bad: bool) -> "_Scale":
        values = np.concatenate([of_elements, of_buses])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
        low = low if low_is_bad else min(low, 0.0)
        return cls(name, low, high if high > low else low + 1, low_is_bad)

    def badness(self, values: Floats) -> Floats:
        """From 0 to 1, and -1 where there is no value."""
        share = (values - self.low) / (self.high - self.low)
        return np.where(np.isfinite(values), 1 - share if self.low_is_bad else share, -1)

    def colour_axis(self) -> dict[str, Any]:
        return colour_bar(self.name) | {"cmin": self.low, "cmax": self.high, "reversescale": self.low_is_bad}


class _Drawing:
    def __init__(self, grid: Grid, at: Complexes, stretch: float, scale: _Scale) -> None:
        self.grid, self.scale, self._stretch = grid, scale, stretch
        self._at = at.real + 1j * at.imag * stretch  # As on the screen, so that offsets look square.
        self._size = float(np.clip(90 / np.sqrt(len(grid.buses)), 3.5, 11))
        spread = np.hypot(*(np.nanmax(part) - np.nanmin(part) for part in (self._at.real, self._at.imag)))
        self._step = (spread or 1.0) * self._size / 480
        self._branches = self._branch_paths()
        self._units = self._unit_paths()

    def _branch_paths(self) -> Complexes:
        """Start, middle and end of each branch. Parallel circuits bow apart."""
        branches = self.grid.branches
        ends = np.sort([branches.from_bus, branches.to_bus], axis=0)
        start, end = np.where(branches.in_service, self._at[ends], _NOT_DRAWN)
        turn, count = _turns(np.where(branches.in_service, ends[0] * len(self._at) + ends[1], -1))
        sideways = 1j * np.exp(1j * np.angle(end - start)) * self._step * (turn - (count - 1) / 2)
        return np.column_stack([start, (start + end) / 2 + sideways, end])

    def _unit_paths(self) -> Complexes:
        """Units fan out from their bus, on the side away from its branches."""
        units, branches = self.grid.generators, self.grid.branches
        along = np.nan_to_num(np.exp(1j * np.angle(self._at[branches.to_bus] - self._at[branches.from_bus])))
        away = np.zeros(len(self._at), complex)
        np.add.at(away, branches.from_bus, -along)
        np.add.at(away, branches.to_bus, along)
        turn, count = _turns(np.where(units.in_service, units.bus, -1))
        angle = np.angle(away[units.bus] + 1e-3j) + (turn - (count - 1) / 2) * np.minimum(0.9, 6.28 / count)
        start = np.where(units.in_service, self._at[units.bus], _NOT_DRAWN)
        tip = start + 1.3 * self._step * np.exp(1j * angle)
        return np.column_stack([start, tip, tip])

    def lines(self, values: Floats) -> list[dict[str, Any]]:
        """A plotly line has one colour, so there is a trace for each shade, with the worst on top."""
        badness = self.scale.badness(np.append(values, np.nan)[self.grid.branches.element])
        shades = np.where(badness < 0, -1, np.rint(badness * _SHADES))
        traces = [self._line_trace(self._units, _NO_VALUE, 1)]
        for shade in np.unique(shades):
            share = shade / _SHADES
            colour = _NO_VALUE if shade < 0 else palette.ramp_colour(share)
            width = self._size * (0.25 + 0.4 * max(share, 0))
            traces.append(self._line_trace(self._branches[shades == shade], colour, width))
        return traces

    def _line_trace(self, paths: Complexes, colour: str, width: float) -> dict[str, Any]:
        drawn = paths[np.isfinite(paths).all(axis=1)]
        points = np.column_stack([drawn, np.full(len(drawn), _NOT_DRAWN)]).ravel()
        line = {"color": colour, "width": width}
        return self._xy(points) | {"mode": "lines", "line": line, "hoverinfo": "skip", "showlegend": False}

    def units_apart(self, values: Floats) -> list[dict[str, Any]]:
        """On a second scale, where theirs would leave all branches one colour."""
        units = self.elements(values, ("gen",))
        units["marker"]["coloraxis"] = "coloraxis2"
        return [self.elements(values, BRANCH_KINDS), units]

    def elements(self, values: Floats, shown: Sequence[str]) -> dict[str, Any]:
        grid = self.grid
        at = np.full(len(grid.elements), _NOT_DRAWN)
        drawn = (grid.branches.element != NO_ELEMENT) & np.isfinite(self._branches[:, 1])
        at[grid.branches.element[drawn]] = self._branches[drawn, 1]
        at[grid.generators.element] = self._units[:, 1]
        present = grid.elements_in_service
        rows = self._worst_last(present[np.isin(grid.elements.kind[present], shown)], values)
        kinds = grid.elements.kind[rows]
        trace = self._marks(at[rows], values[rows], np.array(element_labels(grid))[rows], _NO_VALUE)
        trace["marker"] |= {
            "symbol": [_SYMBOLS[kind] for kind in kinds],
            "size": self._size * np.where(kinds == "line", 0.45, 1.25),
            "line": {"color": "white", "width": np.where(kinds == "line", 0, 0.6)},
        }
        return trace | {"customdata": grid.elements.id[rows]}

    def buses(self, values: Floats) -> dict[str, Any]:
        buses = self.grid.buses
        rows = self._worst_last(np.flatnonzero(real_buses(self.grid)), values)
        names = [
            " ".join(filter(None, dict.fromkeys(["Bus", buses.label[row], buses.name[row]]))) for row in rows
        ]
        trace = self._marks(self._at[rows], values[rows], names, "#4a5563")
        trace["marker"]["size"] = self._size * np.where(np.isfinite(values[rows]), 1.4, 0.6)
        if len(rows) <= _MOST_NAMED_BUSES:
            texts = [label(buses.name[row] or buses.id[row]) for row in rows]
            trace |= {"mode": "markers+text", "text": texts, "textposition": "bottom right"}
        return trace | {"customdata": [f"bus:{bus}" for bus in buses.id[rows]], "textfont": {"size": 11}}

    def _worst_last(self, rows: Ints, values: Floats) -> Ints:
        return rows[np.argsort(self.scale.badness(values[rows]), kind="stable")][-MOST_MARKS:]

    def _marks(self, at: Complexes, values: Floats, names: Values, plain: str) -> dict[str, Any]:
        valued = np.isfinite(values)
        texts = [
            f"{name}\n{self.scale.name}: {number(value)}" if known else name
            for name, value, known in zip(names, values, valued, strict=True)
        ]
        colours = [value if known else plain for value, known in zip(values, valued, strict=True)]
        marker = {"color": colours, "coloraxis": "coloraxis"} if valued.any() else {"color": plain}
        return self._xy(at) | {
            "mode": "markers",
            "marker": marker | {"opacity": 1, "line": {"width": 0}},
            "hovertext": hovers(texts),
            "hoverinfo": "text",
            "showlegend": False,
        }

    def _xy(self, points: Complexes) -> dict[str, Any]:
        return {"x": points.real, "y": points.imag / self._stretch}


def _filled(values: Values, count: int) -> Floats:
    return np.full(count, np.nan) if values is None else np.asarray(values, float)


def _turns(groups: Ints) -> tuple[Ints, Ints]:
    """For each member, how many of its group came before it, and the size of the group."""
    seen: Counter[int] = Counter()
    turns = []
    for group in groups.tolist():
        turns.append(seen[group])
        seen[group] += 1
    return np.array(turns, np.int64), np.array([seen[group] for group in groups.tolist()], np.int64)


def _shape_trace(shape: Shape) -> dict[str, Any]:
    return {
        "mode": "lines",
        "name": label(shape.name),
        "showlegend": bool(shape.name),
        "x": shape.x,
        "y": shape.y,
        "line": {"color": shape.colour, "width": 1.5, "dash": "dash"},
        "fill": "toself" if shape.filled else "none",
        "fillcolor": f"{shape.colour}1f",
        "hoverinfo": "skip",
    }
