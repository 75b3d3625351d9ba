"""The main study's findings and assumptions, in words."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.cascade.model import cascade_assumptions
from gridrisk.analysis.opf.widening import widening_assumptions
from gridrisk.analysis.overload.swing import swing_assumptions
from gridrisk.analysis.risk.causes import Stage
from gridrisk.analysis.risk.index import ranking
from gridrisk.files.messages import first_few
from gridrisk.grid.labels import bus_labels
from gridrisk.grid.model import KINDS
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.studies.contingency.states import States
from gridrisk.workflow.studies.contingency import flow_words, listed_words, meaning, secure_words, year_words
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import bullets, columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_TOP = 20
_TOP_BY_ENERGY = 10
UNITS_IN_WORDS = {
    "events": "severe events a year",
    "lost_load": "MW of load lost a year",
    "energy": "MWh not served a year",
    "cascade": "MW of load lost in cascades a year",
}
_PAIR_FREQUENCY = {
    "product": "A pair occurs λi·λj times a year, as in the paper, which amounts to a repair time of a year.",
    "repair_time": "A pair occurs λi·ri·λj times a year, with the repair time ri of the first element.",
}


def assumptions(study: "ContingencyStudy") -> list[str]:
    system, outages = study.system, study.data["contingencies"]
    sentences = list(study.grid.assumptions)
    if study.year:
        sentences += year_words.assumptions(study, study.year)
        system = replace(system, opf=replace(system.opf, start_within_minutes=None))  # Those have the rule.
    states = States(system)
    if system.opf.widen_limits:
        sentences += widening_assumptions(study.grid, study.widening)
    if study.job.solves_opf:
        sentences += states.opf_solver.assumptions
    if study.job.solves_flows:
        sentences += flow_words.rule_assumptions(study)
    sentences += secure_words.assumptions(study)
    if study.has_flows or system.secure:
        sentences += [note for note in flow_words.limit_notes(study) if note not in sentences]
    elif system.monitored:
        sentences.append("contingencies.monitored is not used, since the stage power_flow does not run.")
    if system.dynamic_data is not None:
        sentences += system.dynamic_data.assumptions
    if Stage.overload in study.job.stages:
        sentences += swing_assumptions(system.overload, bool(system.dynamics.file))
        sentences += states.overload_model.assumptions
    if system.cascade is not None:
        sentences += cascade_assumptions(study.grid, system.cascade)
    sentences += _criteria_assumptions(study)
    if "listed" in outages:
        sentences.append("Risk is summed over the listed outages only.")
        if outages.get("together"):
            sentences.append("The elements of a block fail together, with no redispatch in between.")
        if sum(len(outage) > 1 for outage in outages["listed"]) > len(outages.get("together", ())):
            between = "a redispatch" if system.dispatch == "opf" else "no redispatch"
            which = "any other" if outages.get("together") else "an"
            sentences.append(
                f"The elements of {which} outage fail in their given order, with {between} in between."
            )
        if outages["filtered_out"]:
            sentences.append(f"The filters leave out {outages['filtered_out']:,} of the listed outages.")
    elif len(outages["elements"]) < len(study.grid.elements_in_service):
        sentences.append(f"Only the {len(outages['elements']):,} elements that pass the filters fail.")
    return (
        sentences
        + listed_words.assumptions(study)
        + _reliability_assumptions(study)
        + meaning.readings(study)
    )


def _criteria_assumptions(study: "ContingencyStudy") -> list[str]:
    criteria, sentences = study.criteria, []
    unchecked = "may pass" if study.grid.rules_of_format_1 else "is unproven where a criterion needs them"
    if criteria.only_islands_that_lose_load:
        sentences.append(
            "A split of the grid is severe only if it loses load. Each island is taken to survive the "
            "moment of the split, and units that are cut off without load stop."
        )
    if Stage.islanding not in criteria.stages and not study.system.solves_islands:
        sentences.append(f"Islanding is no criterion: an islanded scenario gets no modes, and {unchecked}.")
    at_optimum = study.system.dispatch == "opf"
    if at_optimum and Stage.opf not in criteria.stages and Stage.small_signal in criteria.stages:
        sentences.append(f"The OPF is no criterion: an infeasible scenario gets no modes, and {unchecked}.")
    return sentences


def _reliability_assumptions(study: "ContingencyStudy") -> list[str]:
    options, given = study.settings.reliability, study.data["reliability.file"]
    defaults = {
        "failure_rate": ("failure rates", options.line_rate, options.trafo_rate, options.gen_rate, "a year")
    }
    if options.pair_frequency == "repair_time" or "opf" in study.settings.stages:
        hours = (options.line_repair_h, options.trafo_repair_h, options.gen_repair_h)
        defaults["repair_h"] = ("repair times", *hours, "hours")
    sentences, present = [], study.grid.elements_in_service
    equipment = present[np.isin(study.grid.elements.kind[present], KINDS)]
    for key, (what, line, trafo, gen, unit) in defaults.items():
        if count := sum(given[key][row] is None for row in equipment):
            sentences.append(
                f"{count:,} elements have default {what}: {line:g} for a line, {trafo:g} for a transformer "
                f"and {gen:g} for a generator ({unit})."
            )
    sentences.append(_PAIR_FREQUENCY[options.pair_frequency])
    if "opf" in study.settings.stages:
        counted = "cascades" if study.criteria.cascade else "islanding and shedding"
        sentences.append(f"Lost load and energy count {counted} only. Energy always takes pairs as λi·ri·λj.")
    if study.criteria.cascade and options.restoration_h:
        sentences.append(
            f"Load that a cascade loses is back after {options.restoration_h:g} h, as far as the grid can "
            "then supply it (see reliability.restoration_h)."
        )
    factor = options.error_factor
    return [
        *sentences,
        f"Intervals take each rate as lognormal and independent, with error factor {factor:g}.",
    ]


def summary(study: "ContingencyStudy", tables: Mapping[str, Table]) -> str:
    counts = decoded(tables["causes"].whole())
    total, severe = int(counts["scenarios"].sum()), int(counts["scenarios"][:-1].sum())
    criteria = ", ".join(study.criteria.names)
    parts = [
        f"{study.name}: {total:,} scenarios, {severe:,} severe ({severe / max(total, 1):.2%}) by {criteria}",
        columns(
            ["cause", "scenarios", "N-1", "N-2"],
            counts[(counts["cause"] != "cascade") | study.criteria.cascade].tolist(),
        ),
    ]
    if counts["scenarios"][counts["cause"] == "unproven"].any():
        parts.append(
            f"Unproven scenarios count as severe because {meaning.UNPROVEN}. "
            "They are no finding about the grid."
        )
    unit = UNITS_IN_WORDS[study.settings.severity.measure]
    if warning := meaning.too_many_severe(study, tables):
        logging.getLogger(__name__).warning("%s", warning)
    if study.year:
        parts += year_words.summary(study.year, tables)
    if study.has_flows:
        parts += flow_words.flow_summary(study, tables)
    parts += [
        *listed_words.severe_outages(study, tables),
        _system_risk(tables, unit),
        *secure_words.summary(study, tables, unit),
        *_rankings(study, tables, unit),
    ]
    return "\n\n".join([*parts, bullets("What the figures mean:", meaning.readings(study))])


def element_buses_text(element: Any, labels: Mapping[str, str]) -> str:
    """From a decoded row of the table `elements`."""
    return " - ".join(labels[element[end]] for end in ("from_bus", "to_bus", "third_bus") if element[end])


def _system_risk(tables: Mapping[str, Table], unit: str) -> str:
    (system,) = tables["system"].whole()
    lines = [
        f"System risk, with each scenario counted once: {system['risk_index']:.4g} {unit} "
        f"(90 % interval {system['risk_low']:.3g} to {system['risk_high']:.3g})."
    ]
    lines += year_words.sampling_error(system)
    if hidden := len(tables["hidden_pairs"].whole()):
        lines.append(
            f"{hidden:,} ordered pairs are severe although both elements are secure alone. "
            f"Their independent failures carry {system['risk_hidden_pairs']:.4g} of it."
        )
    if system["risk_common_cause"]:
        lines.append(f"Common causes carry {system['risk_common_cause']:.4g}.")
    if np.isfinite(system["eens_mwh_per_year"]):
        lines.append(f"Expected energy not served: {system['eens_mwh_per_year']:,.1f} MWh a year.")
    if system["unknown_loss_per_year"] > 0:
        lines[-1] += (
            f" That leaves out {system['unknown_loss_per_year']:.3g} events a year whose loss is unknown."
        )
    return "\n".join(lines)


def by_energy(risk: Records) -> Ints:
    """The places in the table `risk` of the elements that cost energy, the costliest first."""
    order = ranking(risk["eens_mwh_per_year"])
    return order[risk["eens_mwh_per_year"][order] > 0]


def _rankings(study: "ContingencyStudy", tables: Mapping[str, Table], unit: str) -> Iterator[str]:
    elements = {row["element"]: row for row in decoded(tables["elements"].whole())}
    risk, total_mwh = decoded(tables["risk"].whole()), tables["system"].whole()["eens_mwh_per_year"][0]
    labels = bus_labels(study.grid)

    def named(row: Any) -> list[Any]:
        element = elements[row["element"]]
        return [row["element"], element["name"], element_buses_text(element, labels)]

    rows = []
    for rank, row in enumerate(risk[risk["risk_index"] > 0][:_TOP], 1):
        share, cause = max((row[f"share_{cause}"], cause) for cause in study.possible_causes)
        risks = [float(row[name]) for name in ("risk_index", "risk_n1", "risk_n2")]
        rows.append([rank, *named(row), *risks, f"{cause} {share:.0%}"])
    header = ["rank", "element", "name", "buses", "Risk Index", "N-1", "N-2", "main cause"]
    if rows:
        yield f"Highest Risk Index, in {unit}:\n{columns(header, rows)}"
    if zeros := np.count_nonzero((risk["risk_index"] == 0) & (risk["scenarios"] > 0)):
        yield f"{zeros:,} of the elements that were studied have a Risk Index of 0."
    if study.settings.severity.measure != "energy" and len(costly := by_energy(risk)[:_TOP_BY_ENERGY]):
        rows = [
            [rank, *named(risk[place]), float(mwh), f"{mwh / total_mwh:.1%}", int(place) + 1]
            for rank, (place, mwh) in enumerate(
                zip(costly, risk["eens_mwh_per_year"][costly], strict=True), 1
            )
        ]
        header = ["rank", "element", "name", "buses", "MWh a year", "of the system's", "rank by Risk Index"]
        yield f"Most energy not served (a pair counts for both of its elements):\n{columns(header, rows)}"
    if others := risk["element"][risk["scenarios"] == 0].tolist():
        yield f"Not studied, so their risk is unknown: {first_few(others)}."
