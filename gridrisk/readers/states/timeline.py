"""When each row of a series is, how long it lasts, and where the series has gaps."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from gridrisk.files.messages import first_few
from gridrisk.grid.states import NO_MONTH
from gridrisk.numerics.arrays import Floats
from gridrisk.readers.states.dates import DAY_MINUTES, Stamp

_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


class When(NamedTuple):
    """Sorts by time. The two passes through the hour at which clocks go back differ in `repeat`."""

    hour: int
    repeat: int
    minute: int
    """Since the start of the year 1, or of an undated series."""


class Moment(NamedTuple):
    when: When
    label: str
    month: int
    may_repeat: bool = False
    """Clocks may change at this time."""
    offset_minutes: int = 0
    """How far the clock is ahead of `when`."""


def dated(stamp: Stamp) -> Moment:
    of_day, month = stamp.minute or 0, stamp.day.month
    minute = stamp.day.toordinal() * DAY_MINUTES + of_day - stamp.offset_minutes
    label = f"{stamp.day} {of_day // 60:02}:{of_day % 60:02}"
    may_repeat = month in _CLOCK_CHANGE_MONTHS and of_day < 240
    return Moment(When(minute // 60, 0, minute), label, month, may_repeat, stamp.offset_minutes)


def numbered(hours: Sequence[float], first: float, in_a_year: bool) -> list[Moment]:
    """With `in_a_year`, the hour `first` starts on 1 January."""
    year = 2000 if 8760 <= max(hours) - first < 8784 else 2001
    months = [(date(year, 1, 1) + timedelta(day)).month for day in range(365 + (year == 2000))]
    minutes = [round(60 * (hour - first)) for hour in hours]
    return [
        Moment(
            When(minute // 60, 0, minute),
            f"hour {hour:g}",
            months[minute // DAY_MINUTES % len(months)] if in_a_year else NO_MONTH,
        )
        for hour, minute in zip(hours, minutes, strict=True)
    ]


def with_repeats(moments: Sequence[Moment]) -> list[Moment]:
    """Tells apart the two passes of the hour at which clocks go back. Other twins stay as they are."""
    seen, told = set(), []
    for moment in moments:
        told.append(repeated(moment) if moment.may_repeat and moment.when in seen else moment)
        seen.add(moment.when)
    return told


def repeated(moment: Moment) -> Moment:
    return moment._replace(when=moment.when._replace(repeat=1), label=f"{moment.label} again")


def durations_h(moments: Sequence[Moment], is_dated: bool) -> Floats:
    """For moments in order. A row lasts until the next one, unless a gap follows."""
    steps = np.diff([moment.when.minute for moment in moments]) / 60
    longest = 24 if is_dated else 1
    counts = Counter(steps[(steps > 0) & (steps <= longest)].tolist())
    usual = min(counts, key=lambda step: (-counts[step], step), default=1.0)
    if usual > 1 and 2 * counts[usual] <= max(len(steps), 2):  # Chosen hours, and no series with a step.
        usual = 1.0
    hours = np.full(len(moments), usual)
    for row, step in enumerate(steps.tolist()):
        is_a_run = 0 < step <= longest and steps[row : row + 4].tolist() == [step] * 4
        usual = step if is_a_run else usual
        hours[row] = step if 0 < step < usual else usual
    hours[-1] = usual
    return hours


def time_notes(moments: Sequence[Moment], hours: Floats) -> list[str]:
    """On gaps and on daylight saving, for moments in order that last these hours."""
    minutes = np.array([moment.when.minute for moment in moments])
    missing_h = np.diff(minutes) / 60 - hours[:-1]
    after = np.flatnonzero(missing_h > 1e-6).tolist()
    changes = [
        row
        for row in after
        if missing_h[row] == 1
        and moments[row + 1].month in _CLOCK_CHANGE_MONTHS
        and date.fromordinal(max(minutes[row] // DAY_MINUTES, 1)).weekday() == 6
        and minutes[row] > 1000 * 365 * DAY_MINUTES
    ]
    gaps = sorted(set(after) - set(changes))
    statements = {
        "One hour is skipped, as when clocks go forward, after": [moments[row].label for row in changes],
        "Times that occur twice, as when clocks go back, count twice": [
            moment.label.removesuffix(" again") for moment in moments if moment.when.repeat
        ],
        f"The series has gaps of {missing_h[gaps].sum():,.6g} hours in all, which are not filled, after": [
            moments[row].label for row in gaps
        ],
    }
    return [f"{statement}: {first_few(labels, 5)}." for statement, labels in statements.items() if labels]
