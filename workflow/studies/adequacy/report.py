"""The report of an adequacy study."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report.blocks import (
    Block,
    Column,
    KeyFigure,
    KeyFigures,
    Listing,
    Section,
    Text,
    number,
)
from gridrisk.workflow.report.charts import Axis, Bars, Interval, Series, bars, plot
from gridrisk.workflow.report.grid_map import network
from gridrisk.workflow.studies.adequacy import wording
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.adequacy.study import AdequacyStudy

_MONTHS = np.array(["-", "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"])
_BARS = 15
_CURVE_POINTS = 400


def sections(study: "AdequacyStudy", result: "Result") -> list[Section]:
    system, buses, months, components, states = (
        decoded(result.table(name).whole())
        for name in ("adequacy", "buses", "months", "components", "states")
    )
    if not system["samples"][0]:
        return [Section("Findings", [Text("No state has been sampled yet.")])]
    found = [Section("Findings", _findings(study, system[0]))]
    if system["samples_losing"][0]:
        found += [Section("Components", _components(study, components))] * bool(len(components))
        found.append(Section("Buses", _buses(study, buses)))
        if (months["month"] > 0).all():
            found.append(Section("Months", _months(months)))
    if len(states) > 1:
        found.append(Section("Operating states", [_duration_curves(states)]))
    return found


def _findings(study: "AdequacyStudy", system: Any) -> list[Block]:
    figures = [
        KeyFigure(title, number(system[value]), f"Standard error {number(system[error], 2)}")
        for title, value, error in wording.FIGURES
    ]
    if np.isfinite(system["cost_usd"]):
        figures.append(KeyFigure("Cost of lost load, $", number(system["cost_usd"])))
    basis = (
        f"The figures are sums over {system['hours']:,.6g} hours and outages of any order. "
        f"Of {system['samples']:,} sampled states, {system['samples_solved']:,} were solved for the least "
        "load shed. Storage has no chronology here."
    )
    cautions = wording.cautions(study, system)
    return [
        KeyFigures(figures),
        Text(basis),
        *[Text("Read with care:", cautions, warning=True)] * bool(cautions),
    ]


def _figure_columns(rows: Records, saved: str = "") -> list[Column]:
    return [
        Column("Energy, MWh", rows[f"eens{saved}_mwh"], "plain" if saved else "bar"),
        Column("± MWh", rows[f"eens{saved}_stderr"]),
        Column("Hours", rows[f"lole{saved}_h"]),
        Column("± h", rows[f"lole{saved}_stderr"]),
        Column("Events", rows[f"lolf{saved}"]),
        Column("± events", rows[f"lolf{saved}_stderr"]),
    ]


def _interval(value: Any, stderr: Any) -> Interval:
    return Interval(np.maximum(value - 1.96 * stderr, np.minimum(value, 0)), value + 1.96 * stderr)


def _components(study: "AdequacyStudy", rows: Records) -> list[Block]:
    labels = np.array(study.names.each(rows["element"].tolist()))
    title, saved_mwh = "What is saved if one component never fails", rows["eens_saved_mwh"]
    chart = bars(
        title,
        labels,
        [Bars("Energy saved", saved_mwh)],
        Axis("Energy not served, MWh"),
        interval=_interval(saved_mwh, rows["eens_saved_stderr"]),
        keys=rows["element"],
        most=_BARS,
        caption="Lines are 95 % intervals. A loss often needs several outages, so the savings do not add up.",
    )
    listing = Listing(
        "The fall in each figure",
        [
            Column("Component", labels),
            *_figure_columns(rows, "_saved"),
            Column("Time out", rows["unavailability"], "percent"),
        ],
        "± is a standard error. A saving within two of them may be chance, and so may its sign.",
        rows["element"],
    )
    return [chart, listing]


def _buses(study: "AdequacyStudy", rows: Records) -> list[Block]:
    lost = dict(zip(rows["bus"].tolist(), rows["eens_mwh"].tolist(), strict=True))
    by_bus = np.array([lost.get(bus, np.nan) for bus in study.grid.buses.id.tolist()])
    listing = Listing(
        "Loss of load at each bus",
        [Column("Bus", study.names.buses(rows["bus"])), Column("Name", rows["name"]), *_figure_columns(rows)],
        "± is a standard error. When generation is short, load is shed where that saves the most losses. "
        "An operator may well choose other buses.",
        np.char.add("bus:", rows["bus"]),
    )
    return [network("Energy not served at each bus", study.grid, "MWh", bus_values=by_bus), listing]


def _months(rows: Records) -> list[Block]:
    names = _MONTHS[rows["month"]]
    chart = bars(
        "Energy not served in each month",
        names,
        [Bars("Energy not served", rows["eens_mwh"])],
        Axis("MWh"),
        interval=_interval(rows["eens_mwh"], rows["eens_stderr"]),
        caption="Lines are 95 % intervals.",
    )
    columns = [Column("Month", names), *_figure_columns(rows), Column("Peak load, MW", rows["peak_load_mw"])]
    return [chart, Listing("Loss of load in each month", columns, "± is a standard error.")]


def _duration_curves(states: Records) -> Block:
    curves = {"Load": states["load_mw"]}
    if np.isfinite(states["available_mw"]).all():
        curves["Margin with nothing out"] = states["available_mw"] - states["load_mw"]
    shown = np.unique(np.linspace(0, len(states) - 1, _CURVE_POINTS).astype(int))
    series = []
    for name, mw in curves.items():
        order = np.argsort(-mw, kind="stable")
        series.append(Series(name, np.cumsum(states["hours"][order])[shown], mw[order][shown], "lines"))
    caption = "The margin is the power that the units can give, less the load. It leaves out the network."
    return plot("Duration curves", series, Axis("Hours at or above this value"), Axis("MW"), caption=caption)
