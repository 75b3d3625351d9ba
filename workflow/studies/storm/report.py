"""The storm study's part of the report."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report import palette
from gridrisk.workflow.report.blocks import Block, Column, Figure, Listing, Section, Tabs, Text
from gridrisk.workflow.report.charts import Axis, Series, heat_map, plot
from gridrisk.workflow.report.grid_map import Shape, circle, network
from gridrisk.workflow.studies.storm import advice, wording
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.storm.study import StormStudy

_RADIUS = Axis("Uncertainty radius, km")
_LEAD = "Which action to take"
_MOST_LISTED = 50


def sections(study: "StormStudy", result: "Result") -> list[Section]:
    tables = {name: decoded(table.whole()) for name, table in result.tables.items()}
    exposure, actions = tables["exposure"], tables["actions"]
    colours = {
        name: palette.SERIES[k % len(palette.SERIES)] for k, name in enumerate(actions["action"].tolist())
    }
    warnings = wording.caveats(actions, tables["lookup"])
    if study.settings.storm.fragility_file is None:
        warnings += study.data["storm.fragility_file"]["notes"]
    opening: list[Block] = [Text(wording.storm(study)), *(Text(text, warning=True) for text in warnings)]
    conditional: list[Block] = [Text(wording.CONDITIONAL)]
    if len(decisions := tables["decisions"]):
        conditional += [_look_up_bars(study, decisions, colours), _losses(decisions, colours)]
    else:
        conditional.append(Text(wording.no_decision(study, exposure), warning=True))
    conditional.append(Text(wording.left_out(study, exposure), warning=wording.leaves_much_out(exposure)))
    if "expected_loss" in tables:
        findings = [Section(_LEAD, opening + _overall(study, tables["expected_loss"], colours))]
        if len(study.trip_factors) > 1:
            findings.append(
                Section(
                    "If protection trips at another level", _levels(study, tables["sensitivity"], colours)
                )
            )
        findings.append(Section("Given that lines fail", conditional))
    else:  # A result of format 1.
        findings = [Section(_LEAD, opening + conditional)]
    return [
        *findings,
        Section("The actions", [_actions(actions)]),
        Section("Lost load", [_maps(study, tables["lost_load"]), _worst(study, tables["lost_load"])]),
        Section("How many lines fail", [_orders(study, exposure)]),
    ]


def _overall(study: "StormStudy", expected: Records, colours: dict[str, str]) -> list[Block]:
    best = expected[expected["best"] == 1]
    columns = [
        Column("Radius, km", best["radius_km"]),
        Column("Best action", best["action"]),
        Column("Proven", np.where(best["proven"], "yes", "no")),
        Column("Any fault", best["fault_probability"], "percent"),
        Column("Sheds, MW", best["shed_mw"]),
        Column("Expected loss, MW", best["expected_loss_mw"], "bar"),
        Column("At least, MW", best["least_mw"]),
        Column("At most, MW", best["most_mw"]),
    ]
    caption = "Proven: no other action can be better, whatever the faults that were not simulated lose."
    return [
        *(Text(sentence, warning=True) for sentence in advice.unproven(study, expected)),
        _expected("Expected loss", expected, colours),
        Listing("The action with the lowest expected loss", columns, caption),
    ]


def _expected(title: str, rows: Records, colours: dict[str, str]) -> Figure:
    series = _by_action(rows[np.isfinite(rows["expected_loss_mw"])], "expected_loss_mw", colours)
    caption = f"{advice.EXPECTED} Both are weighted, and the lowest is best."
    return plot(title, series, _RADIUS, Axis("Expected loss, MW"), caption=caption)


def _by_action(rows: Records, column: str, colours: dict[str, str]) -> list[Series]:
    return [
        Series(name, mine["radius_km"], mine[column], "lines+markers", colour=colour)
        for name, colour in colours.items()
        if len(mine := rows[rows["action"] == name])
    ]


def _levels(study: "StormStudy", sensitivity: Records, colours: dict[str, str]) -> list[Block]:
    levels = advice.by_level(sensitivity)
    caption = "The actions stay as they were planned. Blank where missing cascades leave it open."
    figures: dict[str, Block] = {
        level: _expected(f"Expected loss if branches trip at {level}", rows, colours)
        for level, rows in levels.items()
        if level != advice.percent(study.trip_factors[0])
    }
    return [
        Text(advice.dependence(study, sensitivity)),
        _bars(study, "The best action at each trip level", "Trip level", levels, colours, caption),
        Tabs(figures),
    ]


def _look_up_bars(study: "StormStudy", decisions: Records, colours: dict[str, str]) -> Figure:
    orders = {f"N-{k}": decisions[decisions["order"] == k] for k in range(1, study.combinations.order + 1)}
    caption = "Blank where exactly so many lines cannot fail, or where missing cascades leave it open."
    return _bars(study, "The best action", "Contingency", orders, colours, caption)


def _bars(
    study: "StormStudy",
    title: str,
    y_title: str,
    groups: dict[str, Records],
    colours: dict[str, str],
    caption: str,
) -> Figure:
    """For each group of rows, a bar with the best action at each radius."""
    best = [rows[rows["best"] == 1] for rows in groups.values()]
    shown = {name: colour for name, colour in colours.items() if name in np.concatenate(best)["action"]}
    cells = np.full((len(groups), len(study.radii_km)), -1)
    for bar, rows in zip(cells, best, strict=True):
        bar[np.searchsorted(study.radii_km, rows["radius_km"])] = [
            list(shown).index(a) for a in rows["action"]
        ]
    figure = heat_map(
        title,
        cells,
        [f"{radius:g}" for radius in study.radii_km],
        list(groups),
        x_title=_RADIUS.title,
        y_title=y_title,
        scale=shown or {advice.UNDECIDED: palette.GREY},
        caption=caption,
    )
    return replace(figure, layout={**figure.layout, "height": 150 + 45 * len(groups)})


def _losses(decisions: Records, colours: dict[str, str]) -> Tabs:
    figures: dict[str, Block] = {}
    for order in np.unique(decisions["order"]):
        rows = decisions[(decisions["order"] == order) & (decisions["status"] == "optimal")]
        series = _by_action(rows, "performance_loss", colours)
        caption = (
            "The weighted share of the load that is shed beforehand or lost afterwards. The lowest is best."
        )
        title = f"Performance loss, given an N-{order} contingency"
        figures[f"N-{order}"] = plot(title, series, _RADIUS, Axis("Performance loss"), caption=caption)
    return Tabs(figures)


def _actions(actions: Records) -> Listing:
    columns = [
        Column("Action", actions["action"]),
        Column("Status", actions["status"]),
        Column("Utilisation", actions["utilisation"], "percent"),
        Column("Supplied, MW", actions["supplied_mw"]),
        Column("Branches opened", [len(opened.split()) for opened in actions["opened"]]),
        Column("What it does", actions["detail"]),
    ]
    return Listing("Network utilisation", columns, "The share of the load that is supplied before the storm.")


def _maps(study: "StormStudy", lost: Records) -> Tabs:
    grid, radius_km = study.grid, study.radii_km[len(study.radii_km) // 2]
    radius = radius_km if grid.geographic else radius_km / study.settings.storm.km_per_unit
    x, y = study.centre
    shapes: list[Shape] = [circle(grid, f"Storm, {radius_km:g} km", x, y, radius)]
    figures: dict[str, Block] = {}
    for action in study.simulated:
        rows = lost[(lost["action"] == action.name) & (lost["order"] == 1)]
        percent = np.full(len(grid.elements), np.nan)
        percent[[grid.element_rows[line] for line in rows["first"]]] = 100 * rows["lost_share"]
        percent[action.opened] = np.nan
        figures[action.name] = network(
            f"Load lost when one line fails, under {action.name}",
            grid,
            "Lost load, % of supplied",
            element_values=percent,
            shapes=shapes,
            caption="Grey: opened by the action, not a line, or not known.",
        )
    return Tabs(figures)


def _worst(study: "StormStudy", lost: Records) -> Listing:
    rows = np.concatenate(
        [
            lost[(lost["action"] == action.name) & (lost["order"] == order) & (lost["lost_mw"] > 0)][
                :_MOST_LISTED
            ]
            for order in range(1, study.combinations.order + 1)
            for action in study.simulated
        ]
    )
    faults = [
        " + ".join(study.names.each(filter(None, row))) for row in rows[["first", "second", "third"]].tolist()
    ]
    columns = [
        Column("Action", rows["action"]),
        Column("Lines", faults),
        Column("Lost load, MW", rows["lost_mw"], "bar"),
        Column("Of the supplied", rows["lost_share"], "percent"),
    ]
    return Listing("The worst faults", columns, f"Up to {_MOST_LISTED} for each action and number of lines.")


def _orders(study: "StormStudy", exposure: Records) -> Figure:
    highest = study.combinations.order
    names = {f"probability_{order}": f"N-{order}" if order else "No fault" for order in range(highest + 1)}
    names["left_out_probability"] = f"More than {highest}: not simulated"
    series = [
        Series(name, exposure["radius_km"], exposure[key], "lines+markers") for key, name in names.items()
    ]
    return plot(
        "The probability of each size of contingency", series, _RADIUS, Axis("Probability", percent=True)
    )
