"""Draws states, picks those to solve, and sums what each adds to the figures. Every sum is unbiased."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridrisk.analysis.adequacy.components import Components
from gridrisk.analysis.adequacy.judge import LEAST_LOSS_MW, Judge, Loss
from gridrisk.analysis.adequacy.laws import Law, Mixture, is_unit, stream
from gridrisk.analysis.adequacy.screen import Screen, Shortage
from gridrisk.analysis.commitment import Fleet
from gridrisk.analysis.risk.frequency import HOURS_PER_YEAR
from gridrisk.numerics.arrays import Bools, Floats, Ints

DRAWS = 512
"""In a batch."""
SOLVED_SHARE = 1 / 8
BROAD_LAWS = 3
FIGURES = ("lole", "eens", "lolf")
BOUNDS = ("lole_upper", "eens_upper", "unproven")
_BY_GUESS, _BY_BROAD_LAWS, _EVENLY = 0.5, 0.25, 0.25
"""How the solves are shared out."""
_CHECK_REPAIR, _CHECK_NEXT_STATE, _CHECK_FAILURE, _CHECK_SOUND = 0.08, 0.2, 0.1, 0.02
"""The chance that the guess for a neighbour is checked, where it is not in doubt."""
_TRUSTED = 0.25
_BUS_SHARE = 1e-3
"""A bus with less than this share of a loss has only what the solver's barrier leaves there."""


class Design(NamedTuple):
    """How to sample. It is fixed before the first draw that counts."""

    shortages: list[Shortage]
    laws: list[Law]
    """The `BROAD_LAWS` come first."""
    shares: list[float]
    typical_mw: float
    """The mean loss of a state that has one, by the screen."""
    mean_worth_mw: float

    @classmethod
    def from_lists(cls, stored: Sequence[Any]) -> "Design":
        return cls([Shortage(*each) for each in stored[0]], [Law(*each) for each in stored[1]], *stored[2:])


class Sample(NamedTuple):
    state: int
    down: Bools
    hours: float
    """Its weight: the mean of hours · loss over all draws is the energy not served."""
    guess_mw: float
    loss: Loss


class Terms(NamedTuple):
    """What one sample adds to the `FIGURES`, before its weight."""

    system: Floats
    """Followed by the `BOUNDS`."""
    bus: Floats
    component: Floats


def worth_mw(guess_mw: Floats, typical_mw: float) -> Floats:
    """Energy calls for solves in proportion to the loss, and its duration for equally many."""
    return np.asarray((guess_mw > LEAST_LOSS_MW) * np.hypot(guess_mw.clip(0), typical_mw))


class Sampler:
    def __init__(self, fleet: Fleet, components: Components, design: Design, judge: Judge) -> None:
        self._states, self._components, self._design, self._judge = fleet.states, components, design, judge
        self._screen = Screen(fleet, components, design.shortages)
        self._mixture = Mixture(self._screen, design.laws, design.shares)
        self._is_unit, self._unavailability = is_unit(self._screen), components.unavailability

    def samples(self, key: Sequence[int]) -> Iterator[Sample]:
        """Those of one batch that are solved. The others count as zero, which the weights make up for."""
        for state, down, hours, guess_mw in self.chosen(key).values():
            yield Sample(state, down, hours, guess_mw, self._loss(state, down))

    def chosen(self, key: Sequence[int]) -> dict[int, tuple[int, Bools, float, float]]:
        """The same by their place among the draws, and without their loss."""
        design, draws = self._design, self._mixture.draw(key, DRAWS)
        guess_mw = self._screen.guess_mw(draws.state, draws.down)
        broad = draws.source[:, :BROAD_LAWS].sum(axis=1) / sum(design.shares[:BROAD_LAWS])
        promise: Floats | float = 1.0
        if design.mean_worth_mw:
            promise = draws.weight * worth_mw(guess_mw, design.typical_mw) / design.mean_worth_mw
        chance = np.minimum(SOLVED_SHARE * (_BY_GUESS * promise + _BY_BROAD_LAWS * broad + _EVENLY), 1.0)
        hours = self._states.hours.sum() * draws.weight / chance
        return {
            row: (int(draws.state[row]), draws.down[row], float(hours[row]), float(guess_mw[row]))
            for row in np.flatnonzero(stream(key, "solve").random(DRAWS) < chance).tolist()
        }

    def terms(self, sample: Sample, rng: np.random.Generator) -> Terms:
        """Frequency and attribution need the loss after each repair, and in the next state."""
        state, down, loss = sample.state, sample.down, sample.loss
        lost, failed = _losing(loss), np.flatnonzero(down)
        states = np.append(np.full(len(failed), state), (state + 1) % len(self._states))
        downs = np.tile(down, (len(states), 1))
        downs[np.arange(len(failed)), failed] = False
        guess_mw, chance = self._neighbours(sample, states, downs)

        # A guess is corrected by its error over the chance of the check, which leaves no bias.
        after_mw, losing_after = guess_mw.copy(), np.outer(guess_mw > 0, lost).astype(float)
        losing_after[:, 0] = guess_mw > 0
        for row in np.flatnonzero(rng.random(len(states)) < chance):
            solved = self._loss(int(states[row]), downs[row])
            after_mw[row] += (solved.mw - after_mw[row]) / chance[row]
            losing_after[row] += (_losing(solved) - losing_after[row]) / chance[row]
        rates = 1 / np.append(self._components.repair_h[failed], self._states.hours[state])
        ending = lost * (rates @ (1 - losing_after))

        component = np.zeros((len(down), len(FIGURES)))
        if lost[0] and not down.all() and rng.random() < _CHECK_FAILURE:
            further, by_failure = self._ending_by_failure(sample, rng)
            ending += by_failure
            component[further, 2] = by_failure[0] / (1 - self._unavailability[further])
        component[failed, 0], component[failed, 1] = lost[0] - losing_after[:-1, 0], loss.mw - after_mw[:-1]
        component[:, 2] += ending[0] * (down - self._unavailability) / (1 - self._unavailability)
        system = [lost[0], loss.mw, ending[0], loss.upper_mw > 0, loss.upper_mw, bool(loss.doubt)]
        return Terms(
            np.array(system, float), np.column_stack([lost[1:], loss.by_bus_mw, ending[1:]]), component
        )

    def _neighbours(self, sample: Sample, states: Ints, downs: Bools) -> tuple[Floats, Floats]:
        """The guessed loss of each, and the chance to check it. The next state is the last."""
        loss_mw, count = sample.loss.mw, len(states)
        if not loss_mw:  # A repair can cause a loss, though it seldom does.
            return np.zeros(count), np.append(np.full(count - 1, _CHECK_SOUND), 0.0)
        if abs(sample.guess_mw - loss_mw) > _TRUSTED * max(loss_mw, sample.guess_mw) or sample.guess_mw <= 0:
            return np.zeros(count), np.ones(count)
        change_mw = self._screen.guess_mw(states, downs) - sample.guess_mw
        guess_mw = loss_mw + change_mw
        usual = np.append(np.where(self._is_unit[sample.down], _CHECK_REPAIR, 1.0), _CHECK_NEXT_STATE)
        is_close = np.abs(guess_mw) < 0.1 * np.abs(change_mw) + abs(sample.guess_mw - loss_mw)
        return guess_mw * (guess_mw >= LEAST_LOSS_MW), np.where(is_close, 1.0, usual)

    def _ending_by_failure(self, sample: Sample, rng: np.random.Generator) -> tuple[int, Floats]:
        """A further failure can end a loss, as that of a weak line in a loop does. One stands for all."""
        rates = ~sample.down * self._components.failure_rate / HOURS_PER_YEAR
        further, down = int(rng.choice(len(rates), p=rates / rates.sum())), sample.down.copy()
        down[further] = True
        ends = _losing(sample.loss) & ~_losing(self._loss(sample.state, down))
        return further, ends * rates.sum() / _CHECK_FAILURE

    def _loss(self, state: int, down: Bools) -> Loss:
        return self._judge.loss(state, self._components.elements_out(down[None])[0])


def _losing(loss: Loss) -> Bools:
    """Whether the system loses load, and then whether each bus does."""
    return np.append(loss.mw > 0, loss.by_bus_mw > _BUS_SHARE * loss.mw)
