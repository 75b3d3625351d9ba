"""Works out the preventive actions. Done once for a study, before any worker starts."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridrisk.analysis.cascade.model import CascadeModel
from gridrisk.analysis.hazard.geometry import line_branches
from gridrisk.files.errors import input_error
from gridrisk.grid.model import real_buses
from gridrisk.grid.topology import Connectivity
from gridrisk.network.dc_flow import radial_branches
from gridrisk.numerics.arrays import Floats
from gridrisk.studies.storm.action import Action
from gridrisk.studies.storm.clustering import FlowGraph
from gridrisk.studies.storm.corridors import Corridors
from gridrisk.studies.storm.options import ActionOptions
from gridrisk.studies.storm.utilisation import Aims, Dispatch, best_dispatch, full_demand, supplied_mw

_AT_THE_LIMIT = 0.999


class Planner:
    """Every action starts from the dispatch with nothing done, and moves as little from it as it can."""

    def __init__(self, model: CascadeModel, options: ActionOptions) -> None:
        self._model, self._grid, self._options = model, model.grid, options
        self._branches = line_branches(model.grid)
        self._lines = model.grid.branches.element[self._branches]
        stored_mw = full_demand(model)
        self.load_mw = supplied_mw(model, stored_mw)
        if self.load_mw <= 0:
            raise input_error(self._grid.name, "", "the grid has no load to lose")
        self._corridors = corridors = Corridors(model.grid)
        limit_mw = min(1.0, (1 - options.margin) * model.options.trip_factor) * model.rating_mw
        planned = Aims(limit_mw, stored_mw, options.preferred_loading * model.rating_mw, corridors)
        self._usual_mw = self._usual_dispatch(planned)
        self.moved_mw = float((self._usual_mw - stored_mw)[model.units].clip(0).sum())
        """How much output had to be added to the stored dispatch, or moved within it."""
        self._state = model.start(self._usual_mw)
        preferred_mw = np.maximum(planned.preferred_mw, abs(self._state.flow_mw))
        self._aims = planned._replace(near_mw=self._usual_mw, preferred_mw=preferred_mw)
        self._graph = FlowGraph(model.grid, self._state.flow_mw, corridors)

    def _usual_dispatch(self, planned: Aims) -> Floats:
        """The stored one, mended if need be. Mending leaves a branch at its rating only to save load."""
        model, rating_mw = self._model, self._model.rating_mw
        mended = best_dispatch(model, planned._replace(limit_mw=rating_mw, preferred_mw=rating_mw))
        if (power_mw := mended.power_mw) is None:
            raise input_error(self._grid.name, "the intact grid", f"{mended.status}: {mended.detail}")
        moved = abs(power_mw - planned.near_mw).max() > model.system.negligible_mw
        if moved and (abs(model.start(power_mw).flow_mw) > _AT_THE_LIMIT * rating_mw).any():
            least_mw = supplied_mw(model, power_mw) - model.system.negligible_mw
            for aims in (planned, planned._replace(limit_mw=rating_mw)):
                eased_mw = best_dispatch(model, aims).power_mw
                if eased_mw is not None and supplied_mw(model, eased_mw) >= least_mw:
                    return eased_mw
        return power_mw

    def worst_line(self) -> int:
        """The one whose fault loses the most load; of equal ones, the one with the largest flow."""
        lost_mw = np.nan_to_num(self._state.lost_load_after(self._lines[:, None])).round(3)
        flow_mw = abs(self._state.flow_mw[self._branches]).round(3)
        rank = self._corridors.canonical.element_rank[self._lines]
        return int(self._lines[np.lexsort((rank, -flow_mw, -lost_mw))[0]])

    def actions(self, lines: Sequence[int], area: Sequence[int]) -> Iterator[Action]:
        """`lines` and `area` are the rows of those that the options name."""
        options = self._options
        if "none" in options.kinds:
            yield self._action("none", "the usual dispatch", Dispatch("optimal", self._usual_mw))
        if "n-1" in options.kinds:
            yield self._securing("n-1", self._lines.tolist(), "every line")
        if "1-1" in options.kinds:
            yield self._securing("1-1", lines, ", ".join(self._grid.elements.id[list(lines)]))
        if "isolate" in options.kinds:
            yield self._isolating(lines, area)
        if "islands" in options.kinds:
            yield from map(self._splitting, sorted(set(options.islands)))

    def _securing(self, name: str, lines: Sequence[int], which: str) -> Action:
        rows = self._branches[np.isin(self._lines, lines)]
        radial = radial_branches(self._model.system.network, self._state.branch_on, rows).sum()
        detail = f"secures {which}" + f"; {radial} radial, and so without flow" * bool(radial)
        return self._action(name, detail, best_dispatch(self._model, self._aims, secured=lines))

    def _isolating(self, lines: Sequence[int], buses: Sequence[int]) -> Action:
        graph = FlowGraph(self._grid, self._state.flow_mw) if buses else self._graph
        if buses:
            area = np.isin(np.arange(graph.size), graph.node[list(buses)])
        else:
            area = graph.area_around(graph.nodes_at(self._branches[np.isin(self._lines, lines)]))
        if not (opened := graph.cut(area)):
            return Action("isolate", "infeasible", "no branch joins the area to any other bus", [])
        inside = self._grid.buses.label[area[graph.node] & (graph.node >= 0) & ~self._grid.buses.is_internal]
        return self._opening("isolate", f"cuts off the buses {', '.join(inside)}", opened)

    def _splitting(self, count: int) -> Action:
        name, graph = f"islands-{count}", self._graph
        if count > graph.size:
            return Action(name, "infeasible", f"the grid has only {graph.size} buses that can be parted", [])
        if count < graph.island_count:
            return Action(name, "infeasible", f"the grid has {graph.island_count} islands already", [])
        label = graph.clusters(count)
        buses = np.bincount(label[graph.node[real_buses(self._grid)]])
        sizes = ", ".join(map(str, sorted(buses.tolist(), reverse=True)))
        return self._opening(name, f"splits into islands of {sizes} buses", graph.cut(label))

    def _opening(self, name: str, detail: str, opened: list[int]) -> Action:
        return self._action(name, detail, best_dispatch(self._model, self._aims, opened), opened)

    def _action(self, name: str, detail: str, dispatch: Dispatch, opened: Sequence[int] = ()) -> Action:
        if dispatch.power_mw is None:
            return Action(name, dispatch.status, f"{dispatch.detail} ({detail})", list(opened))
        supplied = supplied_mw(self._model, dispatch.power_mw)
        if supplied > self.load_mw - self._model.system.negligible_mw:
            supplied = self.load_mw
        islands = Connectivity(self._grid).after(opened).island_count
        return Action(name, "optimal", detail, list(opened), supplied, dispatch.power_mw.tolist(), islands)
