"""The operating states of the main study: what the result file stores of them, and what follows from that."""

from calendar import month_abbr
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from gridrisk.analysis.commitment import Fleet
from gridrisk.analysis.conditions import Conditions
from gridrisk.analysis.representative import Sample
from gridrisk.analysis.risk.maintenance import Calendar
from gridrisk.files.errors import input_error
from gridrisk.files.messages import first_few
from gridrisk.grid.lookup import name_key
from gridrisk.grid.states import NO_MONTH
from gridrisk.numerics.arrays import Bools, Floats
from gridrisk.workflow.studies.contingency.data import fleet_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_BAND_TOPS = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1.0)
_LONGEST_H = 50 * 366 * 24


class Year:
    """A place counts among the studied states, and a row among all."""

    def __init__(self, study: "ContingencyStudy") -> None:
        self._name = study.name
        self.fleet: Fleet = fleet_of(study.settings, study.system.grid, study.data)
        self.states = self.fleet.states
        self.sample = Sample.from_lists(study.data["states.representative"])
        self.shares = self.sample.shares(self.states.hours)
        self.hours = self.shares * self.states.hours.sum()
        """That each studied state stands for."""
        self.labels = self.states.label[self.sample.studied]

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(self.fleet)

    @cached_property
    def extremes(self) -> dict[int, str]:
        """By place, what each is extreme in."""
        found: dict[int, list[str]] = {}
        for row, reason in self.conditions.extremes().items():
            found.setdefault(int(self.sample.stand_in[row]), []).append(reason)
        return {place: ", ".join(reasons) for place, reasons in found.items()}

    @cached_property
    def load_mw(self) -> Floats:
        """Of each studied state."""
        return self.conditions.load_mw[self.sample.studied]

    @property
    def is_sampled(self) -> bool:
        return len(self.sample.pairs) > 0

    @property
    def has_calendar(self) -> bool:
        """Whether the states follow each other in time, as against being types of hour with weights."""
        return bool((self.states.month != NO_MONTH).all() and np.ptp(self.states.start_h) < _LONGEST_H)

    def day_name(self, day: int) -> str:
        """From the first day of the series."""
        day += int(self.states.start_h.min() // 24)
        return str(date.fromordinal(day)) if self.states.is_dated else f"day {day + 1}"

    @cached_property
    def by_the_clock(self) -> tuple[Floats, Floats]:
        """When each state starts, in hours from the first midnight, and how long it lasts until the next."""
        start_h = self.states.start_h - self.states.start_h.min() // 24 * 24
        steps_h = np.diff(start_h, append=start_h[-1] + 24)
        return start_h, np.minimum(self.states.hours, np.where(steps_h > 0, steps_h, 1.0))

    @cached_property
    def calendar(self) -> Calendar:
        start_h, lasts_h = self.by_the_clock
        day, lasts_h = (start_h // 24).astype(np.int64), lasts_h.clip(max=24)
        hours = sparse.csr_array((lasts_h, (day, self.sample.stand_in)))
        return Calendar(hours, np.bincount(day, lasts_h * self.conditions.load_mw).astype(float))

    @cached_property
    def bands(self) -> dict[str, dict[str, Bools]]:
        """For each way to sort all states that tells some apart: the states in each band, by its name."""
        conditions, month = self.conditions, self.states.month
        found = {
            "load": self._bands(conditions.load_mw, "MW"),
            "power of converters": self._bands(100 * conditions.converter_share, "% of the load"),
            "month": {
                month_abbr[each]: month == each for each in np.unique(month[month != NO_MONTH]).tolist()
            },
        }
        if not self.fleet.grid.generators.is_converter[self.states.unit].any():
            del found["power of converters"]
        return {title: bands for title, bands in found.items() if len(bands) > 1}

    def _bands(self, values: Floats, unit: str) -> dict[str, Bools]:
        values = values.round()
        tops = np.unique(np.quantile(values, _BAND_TOPS, weights=self.states.hours, method="inverted_cdf"))
        inside = [np.searchsorted(tops, values) == band for band in range(len(tops))]
        ends = [
            dict.fromkeys(f"{end:,.0f}" for end in (values[each].min(), values[each].max()))
            for each in inside
        ]
        return {f"{' to '.join(names)} {unit}": each for names, each in zip(ends, inside, strict=True)}

    def stderr(self, by_state: Any) -> Floats:
        return self.sample.stderr(by_state, self.states.hours)

    def row(self, label: str) -> int:
        """Of the state that a user named."""
        wanted = {name_key(text.replace("T", " ")) for text in (label, f"hour {label}")}
        for row, own in enumerate(self.states.label.tolist()):
            if name_key(own.replace("T", " ")) in wanted:
                return row
        examples = first_few(self.labels.tolist(), 3)
        raise input_error(self._name, label, f"is none of the study's operating states, such as {examples}")

    def studied_place(self, label: str) -> int:
        row = self.row(label)
        place, alike = int(self.sample.stand_in[row]), self.states.first_alike()
        if alike[row] != self.sample.studied[place]:
            raise input_error(self._name, label, f"was not studied; {self.labels[place]} stands for it")
        return place

    @property
    def peak_row(self) -> int:
        return int(np.argmax(self.conditions.load_mw))
