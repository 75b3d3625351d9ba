"""What an adequacy study says in words: its assumptions, its cautions and its summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.opf.limits import limit_assumptions, link_assumptions
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.adequacy.study import AdequacyStudy

FIGURES = (
    ("Loss-of-load expectation, h", "lole_h", "lole_stderr"),
    ("Energy not served, MWh", "eens_mwh", "eens_stderr"),
    ("Losses of load, events", "lolf", "lolf_stderr"),
)
_SHOWN = 5
_MISSED_AIM = 1.25


def assumptions(study: "AdequacyStudy") -> list[str]:
    fleet, settings = study.job.fleet, study.settings
    states, load_mw = fleet.states, fleet.states.total_load_mw(study.grid)
    return [
        *study.grid.assumptions,
        f"The figures are sums over {states.hours.sum():,.6g} hours in {len(states):,} "
        f"state{'s' * (len(states) > 1)}, with a load from {load_mw.min():,.1f} to {load_mw.max():,.1f} MW.",
        *study.data["states"]["notes"],
        *fleet.assumptions(),
        *_default_rates(study),
        "Components fail independently of each other and of the hour, but for the common causes given. "
        "There is no planned maintenance, and no error in the series.",
        "Any available unit starts or stops at once if that saves load. The loss is the least shed of the "
        "AC network, with its losses, ratings and voltage bands. Taps stay as they stand.",
        "Where no shedding meets the limits, shunts at the ends of the branches that are out are "
        "switched off."
        if settings.adequacy.switch_shunts
        else "Shunts stay as they stand.",
        "For the frequency of loss, each state is followed by the next, and the last by the first.",
        "Storage has no chronology here: a store that runs can give its full power in any hour, and never "
        "runs empty. Nor does water.",
        *limit_assumptions(study.grid, settings.opf),
        *link_assumptions(study.grid, settings.opf),
    ]


def _default_rates(study: "AdequacyStudy") -> list[str]:
    live, options, sentences = study.job.fleet.grid.elements_in_service, study.settings.reliability, []
    for key, what, ending, unit in (
        ("failure_rate", "failure rates", "rate", "failures a year"),
        ("repair_h", "repair times", "repair_h", "hours"),
    ):
        if count := np.isnan(np.array(study.data["reliability.file"][key], float)[live]).sum():
            line, trafo, gen = (getattr(options, f"{kind}_{ending}") for kind in ("line", "trafo", "gen"))
            sentences.append(
                f"{count:,} elements have default {what}, in {unit}: "
                f"line {line:g}, transformer {trafo:g}, generator {gen:g}. Give your own in reliability.file."
            )
    return sentences


def intact_findings(study: "AdequacyStudy") -> list[str]:
    labels = study.job.fleet.states.label
    return [
        f"With nothing out, {doubt or f'the grid sheds {loss_mw:,.1f} MW'} at {labels[state]}."
        for state, loss_mw, doubt in study.data["pilot"]["intact"]
        if loss_mw or doubt
    ]


def cautions(study: "AdequacyStudy", system: Any) -> list[str]:
    """For the decoded row of the table `adequacy`."""
    found, aim = intact_findings(study), study.settings.adequacy.relative_error
    if system["batches_failed"]:
        found.append(
            f"{system['batches_failed']:,} batches failed, so the figures have no upper bound: "
            f"{system['detail']}"
        )
    elif system["samples_unproven"]:
        found.append(
            f"For {system['unproven_h']:,.3g} hours ({system['samples_unproven']:,} of the samples) the loss "
            f"is only bounded. At worst the figures are {system['lole_upper_h']:,.4g} h and "
            f"{system['eens_upper_mwh']:,.5g} ± {system['eens_upper_stderr']:,.3g} MWh. "
            f"For example, {system['detail']}."
        )
    if not system["samples_losing"]:
        found.append(
            f"None of the {system['samples_solved']:,} states that were solved loses load. "
            "That does not prove that none can."
        )
    elif (share := system["eens_stderr"] / system["eens_mwh"]) > _MISSED_AIM * aim:
        found.append(
            f"The energy's standard error is {share:.1%} of it, where the aim was {aim:.1%}. A lower "
            "adequacy.relative_error, or a higher adequacy.most_solved or adequacy.most_probes, may help."
        )
    return found


def _labelled(study: "AdequacyStudy", rows: Records, names: list[str]) -> list[tuple[Any, ...]]:
    first = (study.names.buses if names[0] == "bus" else study.names.each)(rows[names[0]].tolist())
    return [*zip(first, *(rows[name].tolist() for name in names[1:]), strict=True)]


def summary(study: "AdequacyStudy", tables: Mapping[str, Table]) -> str:
    system, buses, components = (
        decoded(tables[name].whole()) for name in ("adequacy", "buses", "components")
    )
    row = system[0]
    figures = [(title, float(row[value]), float(row[error])) for title, value, error in FIGURES]
    if price := study.settings.adequacy.lost_load_usd_mwh:
        figures.append(("Its cost, $", round(row["cost_usd"]), round(price * row["eens_stderr"])))
    parts = [
        f"The adequacy of {study.name} over {row['hours']:,.6g} hours, with outages of any order:",
        columns(("figure", "value", "stderr"), figures),
    ]
    for title, rows, shown in (
        (
            "The buses that lose most:",
            buses[buses["eens_mwh"] > 0],
            {"bus": "bus", "MWh": "eens_mwh", "stderr": "eens_stderr", "hours": "lole_h"},
        ),
        (
            "What would be saved if one component never failed:",
            components[components["eens_saved_mwh"] > 0],
            {"element": "element", "MWh": "eens_saved_mwh", "stderr": "eens_saved_stderr"},
        ),
    ):
        if len(rows):
            parts += ["", title, columns(tuple(shown), _labelled(study, rows[:_SHOWN], [*shown.values()]))]
    return "\n".join([*parts, *cautions(study, row)])
