"""What a planned outage adds to the risk, from the pairs that begin with it. See docs/maintenance.md."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.analysis.risk.frequency import HOURS_PER_YEAR
from gridrisk.numerics.arrays import Bools, Floats, Ints

DAYS_PER_YEAR = HOURS_PER_YEAR / 24
_WHOLE_DAY_H = 23 - 1e-6


class Window(NamedTuple):
    first_day: int
    """From the first day of the series."""
    severe_h: float
    """For which the planned outage is severe by itself."""
    risk_added: float
    """Over the other hours of the window."""
    energy_added_mwh: float
    mean_load_mw: float


class Calendar(NamedTuple):
    hours: sparse.csr_array
    """For each day, the hours for which each studied state stands."""
    load_mwh: Floats
    """Of each day."""

    def windows(self, days: int, severe: Bools, risk: Floats, energy_mwh: Floats) -> list[Window]:
        """The safest first, and none overlapping a safer one. The arrays go by state, and are for a year.

        Windows that the series does not cover are left out. Of equal ones, that of less load comes first.
        """
        covered_h = self.hours.sum(axis=1)
        daily = [self.hours @ each for each in (severe, risk * ~severe, energy_mwh * ~severe)]
        if days > len(covered_h):
            return []
        sums = np.lib.stride_tricks.sliding_window_view(
            np.array([*daily, self.load_mwh, covered_h, covered_h < _WHOLE_DAY_H]), days, axis=1
        )
        severe_h, added, added_mwh, load_mwh, hours, gaps = sums.sum(axis=2)
        keys = [
            each.astype(np.float32)
            for each in (load_mwh, added_mwh / hours.clip(1), added / hours.clip(1), severe_h)
        ]
        order: Ints = np.lexsort(keys)
        free, found = gaps == 0, []
        for day in order.tolist():
            if free[day]:
                free[max(day - days + 1, 0) : day + days] = False
                figures = (
                    added[day] / HOURS_PER_YEAR,
                    added_mwh[day] / HOURS_PER_YEAR,
                    load_mwh[day] / hours[day],
                )
                found.append(Window(day, float(severe_h[day]), *map(float, figures)))
        return found
