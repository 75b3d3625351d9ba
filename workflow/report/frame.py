"""What every report says, whatever its kind of study: what was studied, assumed and set."""

import json
from typing import NamedTuple

import numpy as np

from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import KINDS, Grid, real_buses
from gridrisk.workflow.report.blocks import Column, KeyFigure, KeyFigures, Listing, Section, Text, number
from gridrisk.workflow.store.result import Result

KIND_NAMES = dict(zip(KINDS, ("Lines", "Transformers", "Generators"), strict=True))


class Report(NamedTuple):
    title: str
    subtitle: str
    banner: str | None
    sections: list[Section]


def report_of(result: Result) -> Report:
    study, attributes = result.study, result.file.attrs
    version = json.loads(attributes["versions"]).get("gridrisk", "")
    when = "finished" if result.finished else "started"
    facts = [
        f"{study.settings.kind.replace('_', ' ').capitalize()} study of {study.grid.name}",
        f"{when} {str(attributes[when])[:10]}",
        result.path.name,
        f"gridrisk {version}",
    ]
    sections = [*study.report(result), _studied(result), _assumed(result), _settings(result)]
    warning = result.incompleteness()
    banner = warning and warning.replace(str(result.path), result.path.name)
    return Report(study.name, " · ".join(facts), banner, sections)


def _studied(result: Result) -> Section:
    grid, total = result.study.grid, result.study.scenario_count
    done = total if result.complete else result.scenario_count(done=True)
    shard = f", as shard {result.shard}" * (result.shard.of > 1)
    figures = [
        KeyFigure(
            "Scenarios", f"{done:,}", "all of the study" if result.complete else f"of {total:,}{shard}"
        ),
        *_grid_figures(grid),
    ]
    return Section("Studied", [KeyFigures(figures)])


def _grid_figures(grid: Grid) -> list[KeyFigure]:
    kinds = grid.elements.kind
    on = real_buses(grid)
    figures = [KeyFigure("Buses", f"{on.sum():,}", f"{grid.frequency_hz:g} Hz, {grid.base_mva:g} MVA base")]
    for kind, name in KIND_NAMES.items():
        present = np.sum(kinds[grid.elements_in_service] == kind)
        absent = np.sum(kinds == kind) - present
        figures.append(KeyFigure(name, f"{present:,}", f"and {absent:,} out of service" if absent else ""))
    load_mw = live_load_mw(grid).sum()
    return [*figures, KeyFigure("Load", f"{number(load_mw)} MW", "at nominal voltage")]


def _assumed(result: Result) -> Section:
    sentences = result.assumptions
    lead = "The figures rest on these, which the input did not give." if sentences else "Nothing."
    return Section("Assumed", [Text(lead, sentences)])


def _settings(result: Result) -> Section:
    settings = result.study.settings.as_texts()
    columns = [Column("Setting", list(settings)), Column("Value", list(settings.values()))]
    return Section("Settings", [Listing("As resolved, with the defaults", columns)])
