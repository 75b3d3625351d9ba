"""The settings of `gridrisk remedies`. All others are those of the result that it starts from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from annotated_types import Ge, Gt, Le

from gridrisk.workflow.settings.base import Settings


@dataclass(frozen=True)
class RemedyOptions:
    candidates: Path | None = None
    """A table of candidates. Without it, some are suggested."""
    budget_per_year: Annotated[float, Ge(0)] | None = None
    """The most that the best set may cost."""
    lost_load_usd_mwh: Annotated[float, Gt(0), Le(1e9)] | None = None
    """The value of lost load, in the currency of the costs."""
    leaders: Annotated[int, Ge(1)] = 2
    """Where candidates or sets are screened, how many of the best then get a whole study."""


class RemedySettings(Settings):
    kind: str = "remedies"
    remedies: RemedyOptions = RemedyOptions()
