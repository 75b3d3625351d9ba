"""The settings of the main study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Le, Lt, MinLen
from pydantic import ValidationInfo, field_validator

from gridrisk.analysis.cascade.options import CascadeOptions
from gridrisk.analysis.dynamics.options import DynamicsOptions
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.overload.options import OverloadOptions, with_model_defaults
from gridrisk.analysis.risk.events import Measure
from gridrisk.analysis.risk.frequency import ReliabilityOptions
from gridrisk.analysis.violations.options import FlowOptions
from gridrisk.readers.states.reader import StateOptions
from gridrisk.workflow.settings.base import Settings

Stages = Annotated[
    tuple[Literal["islanding", "opf", "small_signal", "overload", "power_flow"], ...], MinLen(1)
]
Kinds = Annotated[tuple[Literal["line", "trafo", "gen", "bus", "load", "shunt"], ...], MinLen(1)]


@dataclass(frozen=True)
class ContingencyOptions:
    order: Annotated[int, Ge(1), Le(2)] = 2
    """1 for single outages, 2 for every ordered pair as well. It does not apply to a list."""
    list: Path | None = None
    """A table or a PSS/E .con file of the outages to take in place of all."""
    pair_singles: bool = False
    """With a list: also take each ordered pair of its single outages, as N-1-1."""
    subsystems: Path | None = None
    """A PSS/E .sub file with the subsystems that the .con and .mon files name. With neither of those,
    only elements with an end in one of its subsystems fail."""
    monitored: Path | None = None
    """A PSS/E .mon file of the branches, interfaces and voltages that the stage `power_flow` checks."""
    dispatch: Literal["opf", "file", "secure"] = "opf"
    """The state that outages start from: the OPF's optimum, found again after the first of a pair, or the
    power flow at the grid file's dispatch, which nobody changes. `secure` is as `opf`, but the intact grid
    has the cheapest dispatch at which single outages violate no limit of the power flow."""
    kinds: Kinds = ("line", "trafo", "gen")
    """Only elements of these kinds fail. While it has the usual three, a list may name any other too."""
    areas: tuple[str, ...] = ()
    """Only elements with an end in one of these areas fail. Empty means all areas."""
    min_kv: Annotated[float, Ge(0)] | None = None
    """Only elements of at least this base voltage fail."""
    max_kv: Annotated[float, Ge(0)] | None = None
    """Only elements of at most this base voltage fail."""


@dataclass(frozen=True)
class SeverityOptions:
    criteria: Stages | None = None
    """The stages whose findings make a scenario severe. By default, all that run."""
    measure: Measure = "events"
    """What a severe scenario weighs in the Risk Index: 1, the MW of load that it loses, the MWh, or
    the MW that its cascade loses. Cascades are run only if the study starts with `cascade`."""
    islanding: Literal["any", "load_lost"] = "any"
    """Whether every split of the grid is severe, or only one that loses load. With `load_lost` the other
    stages judge a split that loses none, which needs a run that starts with this setting."""
    min_damping: Annotated[float, Ge(0), Lt(1)] | None = None
    """A damping ratio below this, such as 0.03, is severe as well as an unstable mode."""
    allow_severe_intact: bool = False
    """Go on although the intact grid is severe."""


@dataclass(frozen=True)
class YearOptions(StateOptions):
    representative: Annotated[int, Ge(8)] | Literal["all"] = 200
    """How many of the states are studied, to stand for the others; or `all`."""


class ContingencySettings(Settings):
    kind: str = "contingency"
    stages: Stages = ("islanding", "opf", "small_signal", "overload")
    """The checks to run. Unless `contingencies.dispatch` is `file`, the last three solve the OPF for their
    operating point even if `opf` is left out."""
    contingencies: ContingencyOptions = ContingencyOptions()
    states: YearOptions = YearOptions()
    opf: OpfOptions = OpfOptions()
    power_flow: FlowOptions = FlowOptions()
    dynamics: DynamicsOptions = DynamicsOptions()
    overload: OverloadOptions = OverloadOptions()
    cascade: CascadeOptions = CascadeOptions()
    severity: SeverityOptions = SeverityOptions()
    reliability: ReliabilityOptions = ReliabilityOptions()

    _overload_defaults = field_validator("overload", mode="before")(with_model_defaults)

    @field_validator("severity")
    @classmethod
    def _needs_its_stages(cls, severity: SeverityOptions, info: ValidationInfo) -> SeverityOptions:
        if "stages" not in info.data:
            return severity
        if absent := [name for name in severity.criteria or () if name not in info.data["stages"]]:
            raise ValueError(
                f"severity.criteria has {', '.join(absent)}, which is not among the stages that run"
            )
        if severity.measure != "events" and "opf" not in info.data["stages"]:
            raise ValueError(f"severity.measure {severity.measure} needs the stage opf")
        if severity.islanding == "load_lost" and not {"opf", "power_flow"} & {*info.data["stages"]}:
            raise ValueError("severity.islanding load_lost needs the stage opf or power_flow")
        if severity.min_damping is not None and "small_signal" not in info.data["stages"]:
            raise ValueError("severity.min_damping needs the stage small_signal")
        return severity
