"""The report of a study of remedies."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.grid.edits import Edit, Edited
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report import palette
from gridrisk.workflow.report.blocks import Block, Column, Details, Listing, Section, Text, number
from gridrisk.workflow.report.charts import Axis, Bars, Guide, Interval, Series, bars, plot
from gridrisk.workflow.report.grid_map import network
from gridrisk.workflow.report.markup import label
from gridrisk.workflow.studies.remedies import wording
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.remedies.study import RemedyStudy

_BARS, _NAMED = 30, 10


def sections(study: "RemedyStudy", result: "Result") -> list[Section]:
    remedies, sets, worse, (system,) = (
        decoded(result.table(name).whole()) for name in ("remedies", "sets", "worse", "system")
    )
    if np.isnan(remedies["risk_saved"]).all() and not system["complete"]:
        return [Section("Findings", [Text("No candidate has been studied to the end yet.")])]
    findings: list[Block] = [Text(wording.without_remedy(study, system))]
    findings += [Text(wording.best_set(study, sets))] * bool(study.seeks_set and system["complete"])
    if cautions := wording.cautions(study, remedies):
        findings.append(Text("Read with care:", cautions, warning=True))
    found = [
        Section("Findings", [*findings, *_against_cost(study, remedies, sets), _bars(study, remedies)]),
        Section("Candidates", [_map(study, remedies), _candidates(remedies, worse)]),
    ]
    caption = "Each was studied as a whole, since remedies overlap. Sets that gain nothing are left out."
    return found + [Section("Sets", [Listing("The sets, best first", _columns(sets), caption)])] * (
        len(sets) > 1
    )


def _saved(
    study: "RemedyStudy", rows: Records, energy: bool = False
) -> tuple[str, np.ndarray, Interval | None]:
    """What the candidates are ranked by, which is without any unproven gain."""
    title, figure, unit = study.appraiser.risk_in_words, "risk", ""
    if energy or study.appraiser.ranks_by_energy:
        title, figure, unit = "MWh not served", "eens", "_mwh"
    saved, reach = (
        rows[f"{figure}_saved{unit}"] - rows[f"{figure}_unproven{unit}"].clip(0),
        1.96 * rows[f"{figure}_stderr"],
    )
    return f"Saved: {title}", saved, Interval(saved - reach, saved + reach) if (reach > 0).any() else None


def _against_cost(study: "RemedyStudy", remedies: Records, sets: Records) -> list[Block]:
    priced = remedies[np.isfinite(remedies["cost_per_year"] + remedies["risk_saved"])]
    if not len(priced):
        return []
    value, budget = study.settings.remedies.lost_load_usd_mwh, study.settings.remedies.budget_per_year
    groups = {
        "Candidate": (priced[priced["basis"] == wording.WHOLE], palette.SERIES[0]),
        "Candidate, estimated": (priced[priced["basis"] == wording.ESTIMATE], palette.GREY),
        "Best set": (sets[:1], palette.SERIES[1]),
    }
    series = []
    for name, (rows, colour) in groups.items():
        title, saved, interval = _saved(study, rows, bool(value))
        hover = [
            f"{row['remedy']}\n{title}: {number(y)}\nCost: {number(row['cost_per_year'])}"
            for row, y in zip(rows, saved, strict=True)
        ]
        series += [
            Series(name, rows["cost_per_year"], saved, "markers", interval, colour, hover, rows["remedy"])
        ] * bool(len(rows))
    if value:
        costs = np.array([0.0, max(each.x.max() for each in series)])
        series.append(
            Series("Break-even", costs, costs / value * study.appraiser.years, "lines", colour=palette.BLACK)
        )
    guides = [] if budget is None else [Guide("x", budget, "Budget")]
    caption = "Up and to the left is better." + " Above the line a remedy saves more than it costs." * bool(
        value
    )
    figure = plot(
        "Saving against cost", series, Axis("Cost a year"), Axis(title), guides=guides, caption=caption
    )
    named = priced[:_NAMED]
    names = [
        {"x": cost, "y": y, "text": label(name), "showarrow": False, "xanchor": "left", "xshift": 6}
        for name, cost, y in zip(
            named["remedy"], named["cost_per_year"], _saved(study, named, bool(value))[1], strict=True
        )
    ]
    layout = {
        "annotations": [*figure.layout["annotations"], *names],
        "xaxis": figure.layout["xaxis"] | {"tickformat": ",~r"},
    }
    return [replace(figure, layout={**figure.layout, **layout})]


def _bars(study: "RemedyStudy", remedies: Records) -> Block:
    rows = remedies[np.isfinite(remedies["risk_saved"])]
    title, saved, interval = _saved(study, rows)
    whole = rows["basis"] == wording.WHOLE
    parts = [
        Bars("Whole study", saved * whole),
        *[Bars("Estimate", saved * ~whole, palette.GREY)] * (not whole.all()),
    ]
    caption = "Remedies overlap, so their savings do not add up." + " Lines are 95 % intervals." * bool(
        interval
    )
    return bars(
        "What each saves alone",
        rows["remedy"],
        parts,
        Axis(title),
        interval=interval,
        keys=rows["remedy"],
        most=_BARS,
        caption=caption,
    )


def _map(study: "RemedyStudy", remedies: Records) -> Block:
    """A place with several candidates shows the best."""
    title, saved, _ = _saved(study, remedies)
    by_name = {each.name: each for each in study.candidates}
    drawn: list[tuple[Edit, int]] = [
        (edit, row) for row, name in enumerate(remedies["remedy"].tolist()) for edit in by_name[name].edits
    ]
    built = Edited(study.grid, [edit for edit, _ in drawn])
    of_elements, of_buses = np.full(len(built.grid.elements), np.nan), np.full(len(built.grid.buses), np.nan)
    names = built.grid.elements.name.tolist()
    for (edit, row), element in reversed(list(zip(drawn, built.elements, strict=True))):
        if element == NO_ELEMENT:
            of_buses[edit.values["bus"]] = saved[row]
        else:
            of_elements[element], names[element] = saved[row], remedies["remedy"][row]
    grid = built.grid.replace(elements=built.grid.elements.replace(name=names))
    caption = "All candidates are drawn in, and the rest of the grid is grey. A coloured bus gets a shunt."
    return network(
        "Where the candidates are",
        grid,
        title,
        element_values=of_elements,
        bus_values=of_buses,
        caption=caption,
    )


def _columns(rows: Records) -> list[Column]:
    titles = {
        "risk_saved": "Risk saved",
        "risk_stderr": "± risk",
        "eens_saved_mwh": "MWh saved",
        "eens_stderr": "± MWh",
        "cost_per_year": "Cost a year",
        "net_benefit_per_year": "Net benefit",
        "risk_unproven": "Unproven risk",
        "eens_unproven_mwh": "Unproven MWh",
    }
    figures = [
        Column(title, rows[name])
        for name, title in titles.items()
        if name == "risk_saved" or np.nan_to_num(rows[name]).any()
    ]
    counts = np.where(rows["scenarios_worse"] < 0, np.nan, rows["scenarios_worse"])
    return [Column("Remedy", rows["remedy"]), *figures, Column("Made worse", counts)]


def _candidates(remedies: Records, worse: Records) -> Block:
    names = remedies["remedy"].tolist()
    worse = worse[np.isin(worse["remedy"], names)]
    own = np.where(worse["new_equipment"] == 1, " (new equipment)", "")
    details = Details(
        names,
        [
            [
                f"Change: {row['change']}.",
                *[f"{row['note'][:1].upper()}{row['note'][1:]}."] * bool(row["note"]),
            ]
            for row in remedies
        ],
        [
            Column("Scenario made worse", np.char.add(worse["scenario"], own)),
            Column("Cause", worse["cause"]),
            Column("Risk added", worse["risk_added"]),
        ],
        [names.index(name) for name in worse["remedy"].tolist()],
    )
    caption = "Choose a row for its change, and for the scenarios that it makes worse."
    return Listing(
        "The candidates, best first",
        [*_columns(remedies), Column("Basis", remedies["basis"])],
        caption,
        names,
        details,
    )
