"""The record that holds what the stages found for one item, and its rows, one a scenario."""

from typing import Any

import numpy as np

from gridrisk.analysis.scenarios import Scenarios, state_and_item
from gridrisk.analysis.violations.counting import NO_VIOLATION, VIOLATION
from gridrisk.files.messages import MESSAGE
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.network.outage_flow.rules import FLOW_STATUSES
from gridrisk.numerics.arrays import Bools, Ints, Records

OPF_STATUSES = ("skipped", "optimal", "infeasible", "not_converged", "error")
STORED_STATUSES = ("skipped", *FLOW_STATUSES, "error")
"""Of the power flow."""
SOLVED = STORED_STATUSES.index("solved")
FLOW_STARTS = ("", "intact", "opf", "power_flow", "none")
"""What the last failure meets: the intact grid; the others out and the OPF's answer to that; the others out
and only what acts by itself; no steady state at all."""

# Name, type, and the value where nothing was computed.
_OF_THE_SET = [
    ("islands", "i4", -1),
    ("opf_status", "u1", OPF_STATUSES.index("skipped")),
    ("opf_cost", "f8", np.nan),
    ("shed_mw", "f8", np.nan),
    ("lost_load_mw", "f8", np.nan),
    ("max_real", "f8", np.nan),
    ("min_damping", "f8", np.nan),
    ("mode_real", "f8", np.nan),
    ("mode_imag", "f8", np.nan),
    ("detail", MESSAGE, b""),
]
_OF_EACH_ORDER = [
    ("overload_probability", "f8", np.nan),
    ("overload_stderr", "f8", np.nan),
    ("overload_upper_bound", "f8", np.nan),
    ("overload_element", "i4", NO_ELEMENT),
    ("overload_diverged", "i1", -1),
    ("cascade_mw", "f8", np.nan),
    ("unanswered", "u1", 0),  # The stages that should have given a verdict and did not.
    ("error", "u1", 0),
]
_OF_A_FLOW = [
    ("flow_status", "u1", STORED_STATUSES.index("skipped")),
    ("flow_start", "u1", FLOW_STARTS.index("")),
    ("flow_reached", "f8", np.nan),
    ("flow_lacking_mw", "f8", np.nan),
    ("flow_lost_mw", "f8", np.nan),
    ("controls_locked", "i1", -1),
    ("max_loading_percent", "f8", np.nan),
    ("min_vm_pu", "f8", np.nan),
    ("max_vm_pu", "f8", np.nan),
    ("violations", "i4", -1),
]
_SUMMED_UP = [("cleared", "i1"), ("worst", VIOLATION)]
FLOW_FIELDS = (*(name for name, _, _ in _OF_A_FLOW), *(name for name, _ in _SUMMED_UP))
SET_FIELDS = tuple(name for name, _, _ in _OF_THE_SET)
ORDER_FIELDS = tuple(name for name, _, _ in _OF_EACH_ORDER)
RECORD = np.dtype(
    [(name, kind) for name, kind, _ in _OF_THE_SET] + [(name, kind, 2) for name, kind, _ in _OF_EACH_ORDER]
)


def blank_flows(shape: int | tuple[int, int], most_violations: int) -> Records:
    fields = [(name, kind) for name, kind, _ in _OF_A_FLOW]
    flow = np.empty((), [*fields, ("kept", VIOLATION, (most_violations,))])
    flow["kept"] = NO_VIOLATION
    for name, _, nothing in _OF_A_FLOW:
        flow[name] = nothing
    return np.full(shape, flow)


def blank_records(count: int, flow_orders: int = 0, most_violations: int = 0) -> Records:
    """Only a study with the stage `power_flow` has the field `flow`, for one order or for both."""
    if flow_orders:
        flows = blank_flows((count, flow_orders), most_violations)
        records = np.empty(count, [*RECORD.descr, ("flow", flows.dtype, (flow_orders,))])
        records["flow"] = flows
    else:
        records = np.empty(count, RECORD)
    for name, _, nothing in _OF_THE_SET + _OF_EACH_ORDER:
        records[name] = nothing
    return records


def scenario_rows(scenarios: Scenarios, items: Ints, records: Records) -> Records:
    """One row a scenario, with its `state`, its `item` in that, and its `outage`.

    A reversed pair follows its twin.
    """
    source, order = _places(scenarios, items)
    reverse = order == 1
    outages = scenarios.outages(items)[source]
    outages[reverse, :2] = outages[reverse, 1::-1]
    columns: list[Any] = [(name, kind) for name, kind, _ in _OF_THE_SET + _OF_EACH_ORDER]
    if with_flows := "flow" in (records.dtype.names or ()):
        columns += [(name, kind) for name, kind, _ in _OF_A_FLOW] + _SUMMED_UP
    keys = [("state", "i8"), ("item", "i8"), ("outage", "i8", outages.shape[1:])]
    rows = np.empty(len(source), keys + columns)
    (rows["state"], rows["item"]), rows["outage"] = state_and_item(scenarios, items[source]), outages
    for name, _, _ in _OF_THE_SET:
        rows[name] = records[name][source]
    for name, _, _ in _OF_EACH_ORDER:
        rows[name] = records[name][source, order]
    if with_flows:
        flows = records["flow"]
        for name, _, _ in _OF_A_FLOW:
            rows[name] = flows[name][source, order]
        rows["worst"] = flows["kept"][source, order, 0]
        rows["cleared"] = _cleared(rows, (flows["kept"]["cleared"] == 0).any(axis=2)[source, order])
    return rows


def has_flows(rows: Records) -> bool:
    return "flow_status" in (rows.dtype.names or ())


def flow_fails(rows: Records) -> Bools:
    """Whether the grid is proven to be in trouble straight after the outage."""
    no_state = np.isin(
        rows["flow_status"], [STORED_STATUSES.index(name) for name in ("collapse", "unbalanced")]
    )
    after_outage = rows["outage"][..., 0] != NO_ELEMENT
    return no_state | (rows["flow_lost_mw"] > 0) | ((rows["violations"] > 0) & after_outage)


def kept_violations(scenarios: Scenarios, items: Ints, records: Records) -> tuple[Ints, Records]:
    """The stored violations, each with its place among the `scenario_rows`."""
    source, order = _places(scenarios, items)
    kept = records["flow"]["kept"]
    owner, slot = np.nonzero(kept["kind"][source, order] >= 0)
    return owner, kept[source[owner], order[owner], slot]


def _places(scenarios: Scenarios, items: Ints) -> tuple[Ints, Ints]:
    """For each scenario: its record, and 1 if it is the reversed pair."""
    source = np.repeat(np.arange(len(items)), 1 + scenarios.both_orders(items))
    return source, (np.diff(source, prepend=-1) == 0).astype(np.int64)


def _cleared(rows: Records, some_left: Bools) -> Ints:
    """Whether a redispatch mends all that the power flow found. -1 if it found nothing, or nobody knows."""
    optimal = rows["opf_status"] == OPF_STATUSES.index("optimal")
    hopeless = (rows["opf_status"] == OPF_STATUSES.index("infeasible")) | (rows["lost_load_mw"] > 0)
    found = flow_fails(rows) | (rows["violations"] > 0)
    return np.select([~found, hopeless | some_left, optimal], [-1, 0, 1], -1)
