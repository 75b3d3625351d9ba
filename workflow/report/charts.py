"""Bars, lines, points and heat maps. Each stays bounded in size, and its caption says what was left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from gridrisk.workflow.report import palette
from gridrisk.workflow.report.blocks import Figure, Values
from gridrisk.workflow.report.markup import categories, hovers, label

MOST_BARS = 60
MOST_POINTS = 5_000
MOST_CELLS_A_SIDE = 400
_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "x", "triangle-down")
_DASHES = ("solid", "dash", "dot", "dashdot")


class Axis(NamedTuple):
    title: str
    log: bool = False
    percent: bool = False
    limits: tuple[float, float] | None = None


class Interval(NamedTuple):
    """Error bars, by the values at their ends."""

    low: Values
    high: Values
    name: str = ""


class Bars(NamedTuple):
    name: str
    values: Values
    colour: str = ""


@dataclass(frozen=True)
class Series:
    name: str
    x: Values
    """Numbers, or texts."""
    y: Values
    draw: Literal["markers", "lines", "lines+markers"] = "markers"
    interval: Interval | None = None
    """Of y."""
    colour: str = ""
    hover: Values = ()
    keys: Values = ()


class Guide(NamedTuple):
    """A line across the plot, such as a limit."""

    axis: Literal["x", "y"]
    at: float
    name: str = ""


def bars(
    title: str,
    labels: Values,
    series: Sequence[Bars],
    axis: Axis,
    *,
    stacked: bool = True,
    interval: Interval | None = None,
    keys: Values = (),
    most: int = MOST_BARS,
    caption: str = "",
) -> Figure:
    """Level bars, from the top down. `interval` is of the stacked total."""
    names = categories(labels[:most])
    shared = {"y": names, "customdata": keys[:most]}
    traces: list[dict[str, Any]] = [
        shared
        | {
            "type": "bar",
            "orientation": "h",
            "name": label(part.name),
            "x": part.values[:most],
            "marker": {"color": _colour(part.colour, place), "line": {"color": "white", "width": 0.5}},
            "hovertemplate": "%{y}<br>%{fullData.name}: %{x}<extra></extra>",
        }
        for place, part in enumerate(series)
    ]
    if interval is not None:
        total = np.sum([part.values[:most] for part in series], axis=0)
        traces.append(
            shared
            | {
                "mode": "markers",
                "name": label(interval.name),
                "showlegend": bool(interval.name),
                "x": total,
                "error_x": _error_bars(total, interval, slice(most), palette.BLACK),
                "marker": {"color": palette.BLACK, "size": 4},
                "hovertemplate": "%{y}<br>Total: %{x}<extra></extra>",
            }
        )
    layout = {
        "height": 170 + len(names) * (22 if stacked else 8 + 12 * len(series)),
        "barmode": "stack" if stacked else "group",
        "bargap": 0.25,
        "showlegend": len(traces) > 1,
        "xaxis": _axis(axis) | {"rangemode": "tozero"},
        "yaxis": {"type": "category", "range": [len(names) - 0.5, -0.5], "dtick": 1, "showgrid": False},
    }
    cut = f" The first {most:,} of {len(labels):,} are shown." * (len(labels) > most)
    return Figure(title, caption + cut, traces, layout)


def plot(
    title: str, series: Sequence[Series], x: Axis, y: Axis, *, guides: Sequence[Guide] = (), caption: str = ""
) -> Figure:
    """Lines or points. Series differ in symbol and dash as well as in colour."""
    traces = [_series_trace(one, place) for place, one in enumerate(series)]
    layout = {
        "height": 480,
        "showlegend": any(one.name for one in series),
        "xaxis": _axis(x)
        | ({"type": "category", "nticks": 50} if any(_is_text(one.x) for one in series) else {}),
        "yaxis": _axis(y),
        "shapes": [_guide(guide) for guide in guides],
        "annotations": [_guide_name(guide, x.log, y.log) for guide in guides if guide.name],
    }
    if any(len(one.y) > MOST_POINTS for one in series):
        caption += f" A series of over {MOST_POINTS:,} points is thinned evenly."
    return Figure(title, caption, traces, layout)


def heat_map(
    title: str,
    cells: Values,
    x_labels: Values,
    y_labels: Values,
    *,
    x_title: str,
    y_title: str,
    scale: str | Mapping[str, str],
    darkest_from: float | None = None,
    caption: str = "",
) -> Figure:
    """`cells[y, x]`, with the first row on top.

    `scale` is the title of a colour bar for numbers. Or it gives the colour of each class by its name;
    cells are then places in it, and -1 is blank. Large maps are binned, and a bin shows its highest cell.
    """
    values = np.asarray(cells)
    steps = [-(-size // MOST_CELLS_A_SIDE) for size in values.shape]
    for side, step in enumerate(steps):
        values = np.fmax.reduceat(values, np.arange(0, values.shape[side], step), axis=side)
    if max(steps) > 1:
        caption += f" Each cell shows the highest of {steps[0]} by {steps[1]}, and is named after the first."
    trace = {
        "type": "heatmap",
        "z": values,
        "x": categories(x_labels[:: steps[1]]),
        "y": categories(y_labels[:: steps[0]]),
        "hoverongaps": False,
        "xgap": int(max(values.shape) <= 60),
        "ygap": int(max(values.shape) <= 60),
    }
    if darkest_from is not None and darkest_from > (least := np.nanmin(values)):
        trace |= {"zmin": least, "zmax": darkest_from}
    where = f"{label(y_title)}: %{{y}}<br>{label(x_title)}: %{{x}}<br>"
    if isinstance(scale, str):
        traces = [trace | colour_bar(scale) | {"hovertemplate": where + "%{z:.4~g}<extra></extra>"}]
    else:
        traces = [trace | _classes(scale) | {"hovertemplate": where + "%{text}<extra></extra>"}]
        traces += [legend_entry(*entry) for place, entry in enumerate(scale.items()) if place in values]
    side_axis = {"type": "category", "showgrid": False, "nticks": 40, "tickfont": {"size": 11}}
    layout = {
        "height": int(np.clip(300 + 22 * len(values), 380, 880)),
        "showlegend": True,
        "legend": {"itemclick": False, "itemdoubleclick": False},
        "xaxis": side_axis | {"title": {"text": label(x_title)}, "range": [-0.5, values.shape[1] - 0.5]},
        "yaxis": side_axis | {"title": {"text": label(y_title)}, "range": [len(values) - 0.5, -0.5]},
    }
    return Figure(title, caption, traces, layout)


def colour_bar(title: str) -> dict[str, Any]:
    heading = {"text": label(title), "side": "right", "font": {"size": 13}}
    bar = {"title": heading, "thickness": 12, "len": 0.7, "outlinewidth": 0}
    return {"colorscale": palette.ramp_scale(), "colorbar": bar}


def legend_entry(name: str, colour: str, symbol: str = "square") -> dict[str, Any]:
    marker = {"color": colour, "symbol": symbol, "size": 11}
    return {"mode": "markers", "name": label(name), "x": [None], "y": [None], "marker": marker}


def _classes(colours: Mapping[str, str]) -> dict[str, Any]:
    count = len(colours)
    return {
        "classes": [label(name) for name in colours],  # The page's script makes each cell's text from these.
        "colorscale": [
            ((place + end) / count, colour) for place, colour in enumerate(colours.values()) for end in (0, 1)
        ],
        "zmin": -0.5,
        "zmax": count - 0.5,
        "showscale": False,
    }


def _series_trace(series: Series, place: int) -> dict[str, Any]:
    kept = slice(None, None, max(-(-len(series.y) // MOST_POINTS), 1))
    colour, y = _colour(series.colour, place), np.asarray(series.y, float)[kept]
    trace = {
        "mode": series.draw,
        "name": label(series.name),
        "x": [label(text) for text in series.x[kept]] if _is_text(series.x) else series.x[kept],
        "y": y,
        "customdata": series.keys[kept],
        "line": {"color": colour, "dash": _DASHES[place % len(_DASHES)]},
        "marker": {
            "color": colour,
            "symbol": _SYMBOLS[place % len(_SYMBOLS)],
            "size": 6 if len(y) > 300 else 9,
            "line": {"color": palette.BLACK, "width": 0.4},
        },
    }
    if series.interval is not None:
        trace["error_y"] = _error_bars(y, series.interval, kept, colour)
    if len(series.hover):
        trace |= {"hovertext": hovers(series.hover[kept]), "hoverinfo": "text"}
    return trace


def _is_text(values: Values) -> bool:
    return len(values) > 0 and isinstance(values[0], str)


def _colour(chosen: str, place: int) -> str:
    return chosen or palette.SERIES[place % len(palette.SERIES)]


def _error_bars(centre: Values, interval: Interval, kept: slice, colour: str) -> dict[str, Any]:
    above, below = np.asarray(interval.high[kept]) - centre, centre - np.asarray(interval.low[kept])
    return {"array": above, "arrayminus": below, "color": colour, "thickness": 1, "width": 3}


def _axis(axis: Axis) -> dict[str, Any]:
    layout: dict[str, Any] = {"title": {"text": label(axis.title)}, "hoverformat": ".4~g"}
    if axis.log:
        layout |= {"type": "log", "nticks": 5, "tickformat": ",.4~g", "minorloglabels": "complete"}
    if axis.percent:
        layout |= {"tickformat": ".3~p", "hoverformat": ".3~p"}
    if axis.limits:
        layout["range"] = np.log10(axis.limits) if axis.log else axis.limits
    return layout


def _guide(guide: Guide) -> dict[str, Any]:
    along, across = guide.axis, "y" if guide.axis == "x" else "x"
    return {
        "type": "line",
        f"{along}0": guide.at,
        f"{along}1": guide.at,
        f"{across}ref": "paper",
        f"{across}0": 0,
        f"{across}1": 1,
        "line": {"color": palette.BLACK, "width": 1, "dash": "dash"},
    }


def _guide_name(guide: Guide, log_x: bool, log_y: bool) -> dict[str, Any]:
    at = np.log10(guide.at) if (log_x if guide.axis == "x" else log_y) else guide.at
    if guide.axis == "x":
        place = {"x": at, "y": 1, "yref": "paper", "xanchor": "left", "yanchor": "top", "textangle": -90}
    else:
        place = {"y": at, "x": 1, "xref": "paper", "xanchor": "right", "yanchor": "bottom"}
    return place | {"text": label(guide.name), "showarrow": False, "font": {"size": 11}}
