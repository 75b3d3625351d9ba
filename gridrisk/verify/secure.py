"""Holds a secure dispatch against the intact grid's limits, and its claims against the textbook flow."""

from collections.abc import Sequence

import numpy as np

from gridrisk.analysis.opf.check import PointCheck
from gridrisk.analysis.opf.controls import generation_cost_usd_h
from gridrisk.analysis.opf.limits import normal_limits
from gridrisk.studies.contingency.flows import FlowStage
from gridrisk.studies.contingency.records import SOLVED
from gridrisk.studies.contingency.states import States
from gridrisk.verify.outage_flow import FlowCheck

_WITHIN_PU = 1e-4
"""The search meets a rating to a share of it, and a rating may be a hundred per unit."""


def check_dispatch(states: States, cost_usd_h: float) -> tuple[bool, str]:
    """Whether the intact state has this cost, and meets the power balance and every limit."""
    state = states.intact
    if state.optimum is None or (point := state.optimum.point) is None:
        return False, "solved again, the intact grid has no optimum"
    worst = PointCheck(state.grid, normal_limits(state.grid)).worst(state.running, point)
    running = state.running.gen_on & (point.vm_pu[state.grid.generators.bus] > 0)
    cost = generation_cost_usd_h(state.grid.generators, running, point.p_mw, point.q_mvar)
    same = worst.size_pu <= _WITHIN_PU and bool(np.isclose(cost, cost_usd_h, rtol=1e-6))
    return (
        same,
        f"{cost_usd_h:.2f} against {cost:.2f} $/h, and {worst.size_pu:.1g} pu off in {worst.constraint}",
    )


def check_claim(states: States, peer: FlowCheck, outage: Sequence[int]) -> tuple[bool | None, str]:
    """Whether the outage is secured, also where the stage `power_flow` did not run."""
    (flow,), _ = FlowStage(states).assess(np.array([outage]), np.ones(1, bool))
    if flow["flow_status"] != SOLVED or flow["violations"] or flow["flow_lost_mw"]:
        return False, "secured against a power flow that fails"
    return peer.check(
        dict(zip(flow.dtype.names, flow, strict=True)) | {"worst": flow["kept"][0]}, [], [*outage]
    )
