"""What a voltage margin study tells its user in words."""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.collapse.margin import MarginModel, MarginSolver
from gridrisk.analysis.collapse.sharing import holds_remote_bus
from gridrisk.files.messages import first_few, note_naming
from gridrisk.grid.model import live_units, real_buses
from gridrisk.grid.topology import Connectivity
from gridrisk.network.power_flow.roles import external_grids, slack_buses
from gridrisk.numerics.arrays import Floats, Records
from gridrisk.studies.voltage_margin.violation import ABSOLUTE_ERROR
from gridrisk.workflow.tables import decoded
from gridrisk.workflow.terminal import columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.voltage_margin.study import MarginStudy

_SHOWN = 10
_FEW_EFFECTIVE_SAMPLES = 30
_DISPATCH = {
    "file": "the file's dispatch, and the slack makes up the balance, also for added load and wind",
    "shared": "the file's dispatch with the imbalance shared among the units, and the losses at the slack",
    "opf": "the outputs and voltages of the intact grid's OPF",
}
_PHYSICAL_DISPATCH = _DISPATCH | {
    "file": "the file's dispatch, with its imbalance at an external grid or else shared among the units",
    "shared": "the file's dispatch with the imbalance shared among the units",
}
_NOTABLE_MOVE_MW, _NOTABLE_PU = 0.05, 0.001
_STATUSES = {
    "no_solution": "No power flow solution at base load",
    "islanding": "Split the grid, so they have no margin and no probability",
    "no_collapse": "No collapse up to 101 times the base load, so no margin and no probability",
    "unresolved": "Too many samples failed to give a probability",
    "not_converged": "The solve failed, which says nothing about the grid",
    "error": "The program failed, which says nothing about the grid",
}


def assumptions(study: "MarginStudy") -> list[str]:
    settings, grid, data = study.settings, study.grid, study.data
    sentences = [
        f"The margin starts from {_start(study)}.",
        "Loads grow in proportion to their size on average, as constant power at their own power factor; "
        f"each rate has a standard deviation of {100 * settings.loads.growth_std:g} % of its mean.",
        *(_physical_rules(study) if settings.margin.model == "physical" else _paper_rules(study)),
    ]
    remote = grid.elements.id[grid.generators.element[holds_remote_bus(grid)]]
    sentences += note_naming(remote, "Units with remote control hold their own bus at its starting voltage")
    if left_out := data["contingencies"].get("filtered_out"):
        sentences.append(f"The filters leave out {left_out:,} of the listed outages.")
    sentences += data["contingencies"].get("notes", ())
    return [*grid.assumptions, *sentences, *data["loads"]["notes"], *data["margin.correlation_file"]["notes"]]


def _start(study: "MarginStudy") -> str:
    options = study.settings.margin
    return (_PHYSICAL_DISPATCH if options.model == "physical" else _DISPATCH)[options.dispatch]


def _sharing(study: "MarginStudy") -> str:
    return "by margin.shares" if study.settings.margin.shares else "by the headroom of the synchronous units"


def _reactive_rule(study: "MarginStudy", where: str) -> str:
    if study.settings.margin.reactive_limits:
        return f"Reactive limits hold{where}."
    return "Reactive limits are ignored, which overstates the margins."


def _paper_rules(study: "MarginStudy") -> list[str]:
    grid = study.grid
    slack = grid.buses.label[slack_buses(grid, Connectivity(grid).after())].tolist()
    return [
        f"Growth, changes of wind and the output of a lost unit are shared within each island "
        f"{_sharing(study)}. Further losses fall to the slack, at bus {first_few(slack)}.",
        _reactive_rule(study, ", except at the file's reference bus"),
        "Active limits, ratings and voltage bands do not end the growth. Taps and shunts stay fixed.",
    ]


def _physical_rules(study: "MarginStudy") -> list[str]:
    grid, units, on = study.grid, study.grid.generators, live_units(study.grid)
    start_mw = study.case.grid.generators.p_mw
    moved_mw = (start_mw - units.p_mw)[on & ~external_grids(grid)]
    up_mw, down_mw = moved_mw.clip(0).sum(), (-moved_mw).clip(0).sum()
    moves = f"To reach that start, the file's outputs rise by {up_mw:,.1f} MW and fall by {down_mw:,.1f} MW."
    beyond = on & (units.p_mw > units.p_max_mw + _NOTABLE_MOVE_MW)
    below = on & (start_mw < np.minimum(units.p_min_mw, units.p_mw) - _NOTABLE_MOVE_MW)
    return [
        *[moves] * bool(up_mw + down_mw > _NOTABLE_MOVE_MW),
        *note_naming(
            grid.elements.id[units.element[beyond]],
            "Units that the file runs above their limit are held to it",
        ),
        *note_naming(
            grid.elements.id[units.element[below]], "A surplus takes these units below their least output"
        ),
        "Growth, losses, changes of wind and the output of a lost unit are shared within each island "
        f"{_sharing(study)}. No unit passes its upper limit: the margin ends where the generation runs out.",
        _reactive_rule(study, " at every unit, the reference bus's too"),
        "Where an outage splits the grid, the part with the most load that can be supplied is assessed. "
        "Its margin is a share of its own load.",
        "Ratings and voltage bands do not end the growth. Taps and shunts stay fixed.",
    ]


def no_start(study: "MarginStudy", status: str, margin_percent: float, ran_out: bool, detail: bytes) -> str:
    options = study.settings.margin
    if ran_out:
        return (
            f"the intact grid's generation runs out {-margin_percent:.2f} % below its base load. Check the "
            "units' upper limits, or lower grid.load_scale. With margin.model=paper they do not count."
        )
    finding = "no power flow solution of the intact grid was found, which does not prove that there is none"
    if status == "no_solution":
        finding = "the intact grid has no power flow solution at base load"
    if margin_percent < 0:
        finding += f": it collapses {-margin_percent:.2f} % below it"
    elif detail:
        finding += f": {detail.decode()}"
    others = " or ".join(rule for rule in _DISPATCH if rule != options.dispatch)
    return (
        f"{finding}. It starts from {_start(study)}. "
        f"Try margin.dispatch={others}, or a lower grid.load_scale with margin.dispatch=shared."
        + " margin.reactive_limits=false shows whether the units' limits are the cause."
        * options.reactive_limits
        + " margin.model=paper lifts those of the reference bus alone."
        * (options.reactive_limits and options.model == "physical")
    )


def intact_outside_band(study: "MarginStudy") -> list[str]:
    """No band ends the growth, so a margin says nothing of the voltages that it starts from."""
    model = MarginModel(study.case)
    solver, buses = MarginSolver(model, model.intact), model.grid.buses
    vm_pu = np.exp(solver.base.z.imag)
    beyond = np.maximum(buses.vm_min_pu - vm_pu, vm_pu - buses.vm_max_pu) * (
        real_buses(model.grid) & model.intact.bus_on
    )
    rows = [
        row for row in np.argsort(-beyond, kind="stable") if beyond[row] > _NOTABLE_PU and solver.solvable
    ]
    names = [f"bus {buses.label[row]} at {vm_pu[row]:.3f} pu" for row in rows]
    return note_naming(names, "Even at base load the intact grid has voltages outside their bands")


def outage_names(margins: Records) -> list[str]:
    """For decoded rows of the table `margins`."""
    parts = [
        margins[name].tolist()
        for name in ("first", "second", "others")
        if name in (margins.dtype.names or ())
    ]
    return [" + ".join(" ".join(row).split()) or "intact" for row in zip(*parts, strict=True)]


def labelled(margins: Records, names: list[str]) -> list[str]:
    """These names of the rows' outages, each behind the label that the user's list gives it."""
    if "label" not in (margins.dtype.names or ()):
        return names
    return [
        name if label in ("", ids) else f"{label} ({name})"
        for label, ids, name in zip(margins["label"].tolist(), outage_names(margins), names, strict=True)
    ]


def cut_off_mw(margins: Records) -> Floats:
    """Older results lack the column."""
    return (
        margins["cut_off_mw"]
        if "cut_off_mw" in (margins.dtype.names or ())
        else np.full(len(margins), np.nan)
    )


def cautions(study: "MarginStudy", margins: Records) -> list[str]:
    """For decoded rows: the scenarios whose figures are missing or need care."""
    names = np.array(labelled(margins, outage_names(margins)))
    groups = {text: margins["status"] == status for status, text in _STATUSES.items()}
    failed = f"In all {margins['samples_failed'].sum():,} samples failed even by continuation"
    groups[f"{failed}; they count in the upper bound only"] = margins["samples_failed"] > 0
    few = (margins["violation_probability"] > ABSOLUTE_ERROR) & (
        margins["effective_size"] < _FEW_EFFECTIVE_SAMPLES
    )
    groups[f"Fewer than {_FEW_EFFECTIVE_SAMPLES} effective samples, so trust the upper bound only"] = few
    short = margins["headroom_percent"] < np.minimum(margins["threshold_percent"], margins["margin_percent"])
    if study.settings.margin.model == "paper":
        groups["The units would pass their active limits before the load grows by the threshold"] = short
    groups["The generation runs out before the voltage does, so the margin measures the reserve"] = (
        margins["collapse"] == "generation_limit"
    )
    named = {text: names[rows].tolist() for text, rows in groups.items()}
    lost_mw = cut_off_mw(margins)
    named["Load is cut off, and the figures hold only for what remains"] = [
        f"{names[row]} ({lost_mw[row]:,.1f} MW)"
        for row in np.argsort(-lost_mw, kind="stable")
        if lost_mw[row] > 0
    ]
    found = [f"{text} ({len(rows):,}): {first_few(rows)}." for text, rows in named.items() if rows]
    return [*intact_outside_band(study), *found]


def summary(study: "MarginStudy", table: Records) -> str:
    margins = decoded(table)
    top = margins[~np.isnan(margins["violation_probability"])][:_SHOWN]
    shown = {
        "outage": np.array(labelled(top, study.names.each(outage_names(top)))),
        "margin %": top["margin_percent"],
        **({"cut off MW": cut_off_mw(top)} if (cut_off_mw(top) > 0).any() else {}),
        "needed %": top["threshold_percent"],
        "P[violation]": top["violation_probability"],
        "stderr": top["violation_stderr"],
        "weakest bus": np.where(
            top["collapse"] == "generation_limit",
            "(generation)",
            np.array(study.names.buses(top["weakest_bus"]), str),
        ),
    }
    rows = zip(*(values.tolist() for values in shown.values()), strict=True)
    title = f"The likeliest violations of the voltage security margin in {study.name}:"
    return "\n".join([title, columns(tuple(shown), rows), *cautions(study, margins)])
