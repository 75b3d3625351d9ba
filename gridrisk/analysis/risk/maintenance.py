"""What a planned outage adds to the risk, from the pairs that begin with it. See docs/maintenance.md."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.analysis.risk.frequency import HOURS_PER_YEAR
from gridrisk.numerics.arrays import Bools, Floats

DAYS_PER_YEAR = HOURS_PER_YEAR / 24
_WHOLE_DAY_H = 23 - 1e-6


class Window(NamedTuple):
    first_day: int
    """From the first day of the series."""
    severe_h: float
    """For which the planned outage is severe by itself."""
    risk: float
    """The system's over the window. This and the next two leave out what the outage adds in those hours."""
    risk_added: float
    energy_added_mwh: float
    mean_load_mw: float


class Calendar(NamedTuple):
    hours: sparse.csr_array
    """For each day, the hours for which each studied state stands."""
    load_mwh: Floats
    """Of each day."""

    def windows(self, days: int, severe: Bools, intact: Floats, added: Floats) -> list[Window]:
        """The safest first, and none that overlaps a safer one or has a gap.

        `intact` and `added` have a row for the risk a year, one for the energy, and a column for each state.
        The order goes by the whole risk: at peak load an outage may add little, since all is severe anyway.
        """
        covered_h = self.hours.sum(axis=1)
        if days > len(covered_h):
            return []
        rates = np.vstack([intact + added * ~severe, added * ~severe]) / HOURS_PER_YEAR
        daily = [
            *(self.hours @ rates.T).T,
            self.hours @ severe,
            self.load_mwh,
            covered_h,
            covered_h < _WHOLE_DAY_H,
        ]
        sums = np.lib.stride_tricks.sliding_window_view(np.array(daily), days, axis=1).sum(axis=2)
        risk, energy_mwh, more, more_mwh, severe_h, load_mwh, hours, gaps = sums
        means = np.array([load_mwh, energy_mwh, risk]) / hours.clip(1)
        free, found = gaps == 0, []
        for day in np.lexsort([*means.astype(np.float32), severe_h.round(6)]).tolist():
            if free[day]:
                free[max(day - days + 1, 0) : day + days] = False
                found.append(
                    Window(day, *(float(each[day]) for each in (severe_h, risk, more, more_mwh, means[0])))
                )
        return found
