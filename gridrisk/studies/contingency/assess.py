"""Takes outages through the stages."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridrisk.analysis.risk.causes import Stage
from gridrisk.analysis.scenarios import Scenarios
from gridrisk.files.messages import describe_exception, first_few, to_message
from gridrisk.grid.changes import faulted_elements
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Bools, Ints, Records
from gridrisk.studies.contingency.flows import FlowStage
from gridrisk.studies.contingency.records import OPF_STATUSES, STORED_STATUSES, blank_records
from gridrisk.studies.contingency.secure import SecurePart, as_without_secure, with_secure_part
from gridrisk.studies.contingency.states import State, States, StudiedGrid, last_step

SHED_AT = "; shed at "
_NAMED_SHARE = 0.01
_BOTH = slice(None)
_NO_VERDICT = [STORED_STATUSES.index(name) for name in ("skipped", "not_converged", "error")]


@dataclass(frozen=True)
class ContingencyJob:
    """All that a worker needs to evaluate any item of the study."""

    system: StudiedGrid
    scenarios: Scenarios
    stages: Stage
    seed: int
    stops_at_loss: bool = field(default=False, kw_only=True)
    """An outage that must shed load is severe already, so it gets no overload estimate."""

    def evaluator(self) -> Callable[[Ints], Records]:
        return Assessor(self).evaluate

    def failed(self, message: str) -> Records:
        """The record of an item that no worker survived."""
        records = self.blank(1)
        records["error"], records["unanswered"], records["detail"] = 1, self.stages, to_message(message)
        if Stage.power_flow in self.stages:
            records["flow"]["flow_status"] = STORED_STATUSES.index("error")
        if self.system.secure:
            as_without_secure(records)
        return records

    def blank(self, count: int) -> Records:
        orders = 1 + (self.scenarios.scenario_count > self.scenarios.item_count)
        records = blank_records(
            count, orders * (Stage.power_flow in self.stages), self.system.power_flow.most_violations
        )
        return with_secure_part(records) if self.system.secure else records

    @property
    def solves_opf(self) -> bool:
        from_optimum = self.system.dispatch == "opf" and bool(
            self.stages & ~Stage.islanding or self.system.secure
        )
        return from_optimum or Stage.opf in self.stages

    @property
    def solves_flows(self) -> bool:
        starts = bool(self.stages & (Stage.small_signal | Stage.overload)) or self.system.cascade is not None
        checks = Stage.power_flow in self.stages or self.system.secure is not None
        return checks or (starts and self.system.dispatch == "file")


class Assessor:
    def __init__(self, job: ContingencyJob) -> None:
        self._job = job
        self.states = States(job.system)

    @cached_property
    def flow_stage(self) -> FlowStage:
        return FlowStage(self.states)

    @cached_property
    def _secure_part(self) -> SecurePart:
        return SecurePart(self._job, self.states)

    def evaluate(self, items: Ints) -> Records:
        scenarios, stages = self._job.scenarios, self._job.stages
        records, outages = self._job.blank(len(items)), scenarios.outages(items)
        both, together = scenarios.both_orders(items), scenarios.together(items)
        if Stage.power_flow in stages:
            self._assess_flows(records, outages, both, together)
        more = bool(stages & ~(Stage.islanding | Stage.power_flow)) or self._job.system.cascade is not None
        for row in np.flatnonzero(more | (records["islands"] < 0)):
            outage = [element for element in outages[row].tolist() if element != NO_ELEMENT]
            self._assess_item(records[row], outage, both[row], together[row])
        if self._job.system.secure:
            self._secure_part.fill(items, records)
        return records

    def _assess_item(self, record: Any, outage: list[int], both: bool, together: bool) -> None:
        stages, state = self._job.stages, self.states.after(outage, together)
        self._assess_set(record, state)
        clears = Stage.power_flow in stages and Stage.opf in stages and not record["error"].any()
        for order, ordered in enumerate([outage, outage[::-1]] if both else [outage]):
            steps = last_step(ordered, together)
            if clears:
                with _recording_errors(record, Stage(0), order):
                    self.flow_stage.mark_cleared(record["flow"][order]["kept"], state, steps[0])
            if Stage.overload in stages and not (self._job.stops_at_loss and record["lost_load_mw"] > 0):
                with _recording_errors(record, Stage.overload, order):
                    self._assess_overload(record, order, *steps)
            if self._job.system.cascade is not None:
                with _recording_errors(record, Stage(0), order):
                    self._assess_cascade(record, order, *steps)

    def _assess_flows(self, records: Records, outages: Ints, both: Bools, together: Bools) -> None:
        rows = np.concatenate([np.arange(len(records)), np.flatnonzero(both)])
        orders = (np.arange(len(rows)) >= len(records)).astype(np.int64)
        ordered = np.concatenate([outages, outages[both, ::-1]])

        def assess(part: slice) -> None:
            flows, islands = self.flow_stage.assess(ordered[part], together[rows[part]])
            records["flow"][rows[part], orders[part]] = flows
            np.maximum.at(records["islands"], rows[part], islands)

        try:
            assess(slice(None))
        except MemoryError:
            raise
        except Exception:  # One by one, to find whose it is.
            for place, (row, order) in enumerate(zip(rows, orders, strict=True)):
                records["flow"]["flow_status"][row, order] = STORED_STATUSES.index("error")
                with _recording_errors(records[row], Stage.power_flow, order):
                    assess(slice(place, place + 1))
        open_ = np.isin(records["flow"]["flow_status"][rows, orders], _NO_VERDICT)
        records["unanswered"][rows[open_], orders[open_]] |= int(Stage.power_flow)

    def _assess_set(self, record: Any, state: State) -> None:
        """The stages that do not care about the order of failure. One that cannot run is unanswered."""
        record["islands"] = state.topology.island_count
        stages = self._job.stages & (Stage.opf | Stage.small_signal)
        if state.islanded and Stage.opf in stages:
            with _recording_errors(record, stages, _BOTH):
                record["lost_load_mw"] = state.islanded_loss_mw
            if np.isnan(record["lost_load_mw"]):
                record["unanswered"] |= int(stages)
                return
        if Stage.opf in stages:
            with _recording_errors(record, stages, _BOTH):
                self._assess_opf(record, state)
        if Stage.small_signal in stages and record["error"][0]:
            record["unanswered"] |= int(Stage.small_signal)
        elif Stage.small_signal in stages:
            with _recording_errors(record, Stage.small_signal, _BOTH):
                self._assess_stability(record, state)

    @staticmethod
    def _assess_opf(record: Any, state: State) -> None:
        opf = state.opf
        if opf is None:
            return
        if opf.status == "not_converged":
            record["unanswered"] |= int(Stage.opf)
        record["opf_status"] = OPF_STATUSES.index(opf.status)
        record["opf_cost"] = opf.cost_usd_h
        record["shed_mw"] = record["lost_load_mw"] = 0.0 if opf.status == "optimal" else opf.shed_mw
        record["detail"] = to_message(opf.detail + _where_shed(state))

    @staticmethod
    def _assess_stability(record: Any, state: State) -> None:
        stability = state.stability
        if stability is None:
            record["unanswered"] |= int(Stage.small_signal)
            if not record["detail"] and not state.islanded:
                record["detail"] = _no_operating_point(state)
            return
        record["max_real"], record["min_damping"] = stability.max_real, stability.min_damping
        record["mode_real"], record["mode_imag"] = stability.mode.real, stability.mode.imag
        record["detail"] = record["detail"] or to_message(stability.detail)

    def _assess_overload(self, record: Any, order: int, out: list[int], faulted: list[int]) -> None:
        """The fault starts from the steady state with `out` out. The intact grid only needs to have one."""
        before = self.states.after(out)
        if before.steady is None:
            record["unanswered"][order] |= Stage.overload
            if not out and not record["detail"]:
                record["detail"] = _no_operating_point(before)
        faulted = faulted_elements(self._job.system.grid, before.without_idle_units(faulted))
        if not faulted or (start := self.states.swing_start(before)) is None:
            return
        estimate = before.overload_model.of_scenario(start, out, faulted, self._job.seed)
        record["overload_probability"][order] = estimate.probability
        record["overload_stderr"][order] = estimate.stderr
        record["overload_upper_bound"][order] = estimate.upper_bound
        record["overload_element"][order] = estimate.element_at_risk
        record["overload_diverged"][order] = estimate.diverged

    def _assess_cascade(self, record: Any, order: int, out: list[int], tripped: list[int]) -> None:
        """From the steady state with `out` out; if there is none, all trip in the intact grid."""
        before = self.states.after(out)
        if before.unsolved:
            return
        if (start := before.cascade_start or self.states.intact.cascade_start) is not None:
            record["cascade_mw"][order] = start.lost_load_of(out + tripped)


def _where_shed(state: State) -> str:
    """The buses that lose most, to follow the limits that bind."""
    shed_mw = state.opf.shed_by_bus_mw if state.opf else None
    if shed_mw is None or not shed_mw.any():
        return ""
    rows = np.flatnonzero(shed_mw >= _NAMED_SHARE * shed_mw.max())
    names = state.given.buses.label[rows[np.argsort(-shed_mw[rows].round(2), kind="stable")]].tolist()
    return f"{SHED_AT}bus{'es' * (len(names) > 1)} {first_few(names, 2)}"


def _no_operating_point(state: State) -> bytes:
    return to_message(f"no operating point to linearise at: {state.why_unsteady}")


@contextmanager
def _recording_errors(record: Any, stages: Stage, orders: int | slice) -> Iterator[None]:
    """Store an exception in the record, so that the study goes on."""
    try:
        yield
    except MemoryError:
        raise  # The machine's fault, not the scenario's: the master retries.
    except Exception as error:
        if not record["error"].any():
            record["detail"] = to_message(describe_exception(error))
        record["error"][orders] = 1
        record["unanswered"][orders] |= int(stages)
