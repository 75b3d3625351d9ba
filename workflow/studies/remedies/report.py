"""The report of a study of remedies."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridrisk.files.messages import note_naming
from gridrisk.grid.edits import Edited
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Floats, Records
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
        Section("Candidates", [_map(study, remedies), _candidates(study, remedies, worse)]),
    ]
    caption = "Each was studied as a whole, since remedies overlap. Sets that gain nothing are left out."
    return found + [Section("Sets", [Listing("The sets, best first", _columns(study, sets), caption)])] * (
        len(sets) > 1
    )


class _Saved(NamedTuple):
    """What the candidates are ranked by, which is without any unproven gain."""

    title: str
    values: Floats
    interval: Interval | None

    @classmethod
    def of(cls, study: "RemedyStudy", rows: Records, energy: bool = False) -> "_Saved":
        title, figure, unit = study.appraiser.risk_in_words, "risk", ""
        if energy or study.appraiser.ranks_by_energy:
            title, figure, unit = "MWh not served", "eens", "_mwh"
        saved = rows[f"{figure}_saved{unit}"] - rows[f"{figure}_unproven{unit}"].clip(0)
        reach = 1.96 * rows[f"{figure}_stderr"]
        return cls(f"Fall in {title}", saved, Interval(saved - reach, saved + reach) if reach.any() else None)


def _charted(study: "RemedyStudy", rows: Records, energy: bool = False) -> tuple[Records, str]:
    """Without those whose harm would dwarf every saving, and a note that names them."""
    saved = _Saved.of(study, rows, energy).values
    dwarfs = (saved < -np.nanmax(saved, initial=0.0)) & (saved > 0).any()
    note = note_naming(rows["remedy"][dwarfs], " Left out, since they do more harm than any does good")
    return rows[np.isfinite(saved) & ~dwarfs], "".join(note)


def _against_cost(study: "RemedyStudy", remedies: Records, sets: Records) -> list[Block]:
    value, budget = study.settings.remedies.lost_load_usd_mwh, study.settings.remedies.budget_per_year
    priced, note = _charted(study, remedies[np.isfinite(remedies["cost_per_year"])], bool(value))
    if not len(priced):
        return []
    groups = {
        "Candidate": (priced[priced["basis"] == wording.WHOLE], palette.SERIES[0]),
        "Candidate, estimated": (priced[priced["basis"] == wording.ESTIMATE], palette.GREY),
        "Best set": (sets[:1], palette.SERIES[1]),
    }
    series, caption = [], "Up and to the left is better."
    for name, (rows, colour) in groups.items():
        (_, saved, interval), cost, keys = (
            _Saved.of(study, rows, bool(value)),
            rows["cost_per_year"],
            rows["remedy"],
        )
        hover = [
            f"{key}\nSaves {number(y)} for {number(x)}" for key, x, y in zip(keys, cost, saved, strict=True)
        ]
        series += [Series(name, cost, saved, "markers", interval, colour, hover, keys)] * bool(len(rows))
    if value:
        cost = np.array([0.0, max(each.x.max() for each in series)])
        series.append(
            Series("Break-even", cost, cost / value * study.appraiser.years, "lines", None, palette.BLACK)
        )
        caption += " Above the line a remedy saves more than it costs."
    guides = [] if budget is None else [Guide("x", budget, "Budget")]
    title, saved, _ = _Saved.of(study, priced, bool(value))
    axes = Axis("Cost a year"), Axis(title)
    figure = plot("Saving against cost", series, *axes, guides=guides, caption=caption + note)
    beside = {"showarrow": False, "xanchor": "left", "xshift": 6}
    names = [
        beside | {"x": row["cost_per_year"], "y": y, "text": label(row["remedy"])}
        for row, y in zip(priced[:_NAMED], saved, strict=False)
    ]
    layout = {
        "annotations": [*figure.layout["annotations"], *names],
        "xaxis": figure.layout["xaxis"] | {"tickformat": ",~r"},
    }
    return [replace(figure, layout={**figure.layout, **layout})]


def _bars(study: "RemedyStudy", remedies: Records) -> Block:
    rows, note = _charted(study, remedies)
    (title, saved, interval), names = _Saved.of(study, rows), rows["remedy"]
    whole = rows["basis"] == wording.WHOLE
    parts = [Bars("Whole study", saved * whole), Bars("Estimate", saved * ~whole, palette.GREY)]
    caption = "Remedies overlap, so their savings do not add up."
    caption += " Lines are 95 % intervals." * bool(interval) + note
    drawn = names, parts[: 2 - whole.all()], Axis(title)
    return bars("What each saves alone", *drawn, interval=interval, keys=names, most=_BARS, caption=caption)


def _map(study: "RemedyStudy", remedies: Records) -> Block:
    """A place with several candidates shows the best."""
    title, saved, _ = _Saved.of(study, remedies)
    edits = {each.name: each.edits for each in study.candidates}
    drawn = [(edit, row) for row, name in enumerate(remedies["remedy"].tolist()) for edit in edits[name]]
    built = Edited(study.grid, [edit for edit, _ in drawn])
    of_elements, of_buses = np.full(len(built.grid.elements), np.nan), np.full(len(built.grid.buses), np.nan)
    names, saved = built.grid.elements.name.tolist(), saved.clip(0)
    for (edit, row), element in reversed(list(zip(drawn, built.elements, strict=True))):
        if element == NO_ELEMENT:
            of_buses[edit.values["bus"]] = saved[row]
        else:
            of_elements[element], names[element] = saved[row], remedies["remedy"][row]
    grid = built.grid.replace(elements=built.grid.elements.replace(name=names))
    caption = "The candidates are drawn in colour, and a harm as 0. A coloured bus gets a shunt."
    heading = "Where the candidates are"
    return network(heading, grid, title, element_values=of_elements, bus_values=of_buses, caption=caption)


def _columns(study: "RemedyStudy", rows: Records) -> list[Column]:
    risk, worse = "hours" if study.appraiser.ranks_by_energy else "risk", rows["scenarios_worse"]
    titles = {
        "risk_stderr": f"± {risk}",
        "eens_saved_mwh": "MWh saved",
        "eens_stderr": "± MWh",
        "cost_per_year": "Cost a year",
        "net_benefit_per_year": "Net benefit",
        "risk_unproven": f"Unproven {risk}",
        "eens_unproven_mwh": "Unproven MWh",
    }
    return [
        Column("Remedy", rows["remedy"]),
        Column(f"{risk.capitalize()} saved", rows["risk_saved"]),
        *(Column(title, rows[name]) for name, title in titles.items() if np.nan_to_num(rows[name]).any()),
        Column("Made worse", worse if (worse >= 0).all() else np.where(worse < 0, np.nan, worse)),
    ]


def _candidates(study: "RemedyStudy", remedies: Records, worse: Records) -> Block:
    names = remedies["remedy"].tolist()
    worse = worse[np.isin(worse["remedy"], names)]
    own = np.where(worse["new_equipment"] == 1, " (new equipment)", "")
    lines = [
        [f"{text[0].upper()}{text[1:]}." for text in (row["change"], row["note"]) if text] for row in remedies
    ]
    harms = [
        Column("Scenario made worse", np.char.add(worse["scenario"], own)),
        Column("Cause", worse["cause"]),
        Column("Risk added", worse["risk_added"]),
        Column("MWh added", worse["eens_added_mwh"]),
    ]
    details = Details(names, lines, harms, [names.index(name) for name in worse["remedy"].tolist()])
    columns = [*_columns(study, remedies), Column("Basis", remedies["basis"])]
    caption = "Choose a row for its change, and for the scenarios that it makes worse."
    return Listing("The candidates, best first", columns, caption, names, details)
