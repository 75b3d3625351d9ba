"""The threat study's findings and assumptions, in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.cascade.model import cascade_assumptions
from gridrisk.analysis.cascade.tree import time_left_s
from gridrisk.analysis.hazard.geometry import line_routes, route_assumptions
from gridrisk.files.messages import first_few, note_naming
from gridrisk.grid.model import live_units
from gridrisk.numerics.arrays import Records
from gridrisk.studies.threats.exposure import fullest_bus
from gridrisk.studies.threats.layout import FEWEST_BAYS_TO_SPLIT
from gridrisk.studies.threats.transient import FAULT_PLACE
from gridrisk.workflow.studies.threats.tables import NOT_COMPUTED
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.threats.study import ThreatStudy

_NOTABLE_SHARE = 0.1
_MOST_SHOWN = 10


def illustrative(study: "ThreatStudy") -> list[str]:
    return [
        "These threats are ILLUSTRATIVE and describe no real place or equipment, so neither do their "
        f"probabilities and risks (see threats.file): {', '.join(study.illustrative)}."
    ] * bool(study.illustrative)


def assumptions(study: "ThreatStudy") -> list[str]:
    grid, settings, threats = study.grid, study.settings, study.data["threats"]
    tree = settings.cascade
    sentences = [
        *illustrative(study),
        *grid.assumptions,
        *route_assumptions(grid, line_routes(grid, settings.threats.km_per_unit)),
        *(note for threat in threats.values() for note in threat["notes"]),
        *(state["note"] for state in study.data["states"]),
        *_layout(study),
        *cascade_assumptions(grid, tree),
        *_operator(study),
        f"Relay settings vary by ±{100 * tree.trip_spread:g}%, and {100 * tree.hidden_failure:g}% of the "
        "lines have a hidden failure. The defaults of cascade.* and protection.* are illustrative.",
        "The failures of one interval happen at once, and are independent given the threat, but for double "
        "circuits. A threat adds no ordinary failures.",
        *note_naming(
            grid.elements.id[grid.generators.element[study.data["forecast"]]],
            "Units taken as renewable hold no reserve in a cascade (see forecast.renewables)",
        ),
    ]
    unplaced = any(one["centre"] and one["given"]["field"]["centre"] is None for one in threats.values())
    if unplaced and settings.threats.centre is None:
        bus = grid.buses.label[fullest_bus(study.substations)]
        sentences.append(f"Threats are centred on bus {bus}, which has the most load (see threats.centre).")
    if study.data["dynamics"]:
        sentences += study.data["dynamics"]["assumptions"]
        sentences.append(
            f"Simulated faults are solid and three-phase; on a line, at {FAULT_PLACE:.0%} of its length."
        )
    return list(dict.fromkeys(sentences))


def _layout(study: "ThreatStudy") -> list[str]:
    stored = study.data.get("layout")
    given, notes = (set(stored["given"]), stored["notes"]) if stored else (set(), [])
    assumed, buses = study.substations.at_bus.keys() - given, len(study.substations.at_bus)
    order = "of the power that they bring" if stored else "of the file's rows"
    sentence = (
        f"The layout of {len(assumed):,} of {buses:,} substations is assumed, and can change the loss from a "
        "busbar fault many times over (see threats.layout_file). Each branch end and each unit has one "
        f"breaker. A bus with at least {FEWEST_BAYS_TO_SPLIT} such bays, two of them branches, has two "
        f"coupled half-busbars, which take half of the load each, and the bays in turn in the order {order}; "
        "any other has one busbar."
    )
    idle = np.intersect1d(
        np.flatnonzero(study.substations.canonical.idle_element), study.grid.elements_in_service
    )
    stubs = [element for element in idle.tolist() if not study.substations.busbars_of(element)]
    return [
        *notes,
        *[sentence] * bool(assumed),
        *note_naming(
            study.grid.elements.id[stubs],
            "Branches that lead only to empty buses have no bay, and are in no contingency",
        ),
        "Parallel lines share towers in pairs, and the units on one bus are a plant.",
    ]


def _operator(study: "ThreatStudy") -> list[str]:
    tree, grid = study.settings.cascade, study.grid
    if tree.operator_delay_s is None:
        return []
    if tree.operator_action != "redispatch":
        does = "only sheds load" if tree.operator_action == "shed" else "redispatches any amount at once"
        return [f"Against an overload the operator {does} (see cascade.operator_action)."]
    units = grid.generators
    unknown = live_units(grid) & (units.p_max_mw > 0) & np.isnan(units.ramp_mw_min)
    return [
        f"Against an overload the operator raises units at their ramp rates for the "
        f"{time_left_s(tree):.0f} s that are left on average, runs others back at once, and sheds load for "
        "the rest.",
        *note_naming(
            grid.elements.id[units.element[unknown]],
            f"Units without a ramp rate rise by {100 * tree.ramp_per_min:g}% of their capacity a minute "
            "(see grid.generators_file)",
        ),
    ]


def screened(study: "ThreatStudy") -> str:
    job = study.job
    return (
        f"Screening kept {len(job.outages) - 1:,} contingencies, and {len(job.faults):,} faults to simulate "
        "in time, for each operating state."
    )


def caveats(study: "ThreatStudy", tables: Mapping[str, Records]) -> list[str]:
    """From decoded tables."""
    system, risks, dynamic, states = (
        tables[key] for key in ("system_risk", "threat_risk", "dynamic", "states")
    )
    sentences = illustrative(study)
    left_out = system["left_out_probability"]
    if thin := sorted(set(system["threat"][left_out > _NOTABLE_SHARE * (left_out + system["probability"])])):
        sentences.append(
            f"Screening left out over {_NOTABLE_SHARE:.0%} of the probability of failure under "
            f"{first_few(thin)}, so that risk is understated (see screening.most and screening.explained)."
        )
    for what, rows, column in (
        ("event trees", risks, "lost_load_mw"),
        ("AC power flows", risks, "low_voltage_severity"),
        ("simulations", dynamic, "under_voltage_pu_s"),
    ):
        if count := np.sum(np.isnan(rows[column]) & (rows["detail"] != NOT_COMPUTED)):
            sentences.append(
                f"{count:,} of {len(rows):,} {what} gave no answer. That is no finding about the grid: their "
                "figures are empty and missing from the sums, and the column detail says why."
            )
    if short := states["state"][states["lost_load_mw"] > 0].tolist():
        sentences.append(
            f"Load is lost even without an outage, and counts in every one, in: {first_few(short)}."
        )
    return sentences


def summary(study: "ThreatStudy", tables: Mapping[str, Table]) -> str:
    rows = {
        name: decoded(tables[name].whole()) for name in ("system_risk", "threat_risk", "dynamic", "states")
    }
    system = rows["system_risk"][
        ["threat", "state", "risk_mw", "risk_db", "probability", "left_out_probability"]
    ]
    top = rows["threat_risk"][["threat", "state", "contingency", "probability", "lost_load_mw", "risk_mw"]]
    parts = [
        f"{study.name}: expected lost load in the next {study.settings.threats.interval_min:g} minutes",
        columns(["threat", "state", "risk, MW", "dB", "probability", "left out"], system.tolist()),
    ]
    if len(top):
        header = ["threat", "state", "contingency", "probability", "lost, MW", "risk, MW"]
        parts.append(
            columns(
                header,
                [(*row[:2], study.names.within(row[2]), *row[3:]) for row in top[:_MOST_SHOWN].tolist()],
            )
        )
    return "\n\n".join([*parts, *caveats(study, rows)])
