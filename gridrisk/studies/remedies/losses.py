"""The loss of a changed grid in the very states that an adequacy study drew for the grid as it was."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridrisk.analysis.adequacy.components import Components
from gridrisk.analysis.adequacy.judge import Judge
from gridrisk.analysis.adequacy.laws import stream
from gridrisk.analysis.adequacy.pilot import COUNTED
from gridrisk.analysis.adequacy.sampling import DRAWS, Design, Sampler
from gridrisk.analysis.commitment import Fleet
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.files.messages import MESSAGE, describe_exception, to_message
from gridrisk.numerics.arrays import Bools, Floats, Ints, Records

LOSSES = np.dtype([("loss_mw", "f8", DRAWS), ("doubt", "u1", DRAWS), ("failed", "u1"), ("detail", MESSAGE)])
"""Of one batch, by draw."""


@dataclass(frozen=True)
class LossJob:
    before: Fleet
    drawn: Components
    design: Design
    fleet: Fleet
    components: Components
    """Of the changed grid. Those that were not `drawn` fail by their own law."""
    opf: OpfOptions
    switch_shunts: bool
    seed: int

    def evaluator(self) -> Callable[[Ints], Records]:
        judge = Judge(self.fleet, self.opf, self.switch_shunts)
        sampler, new = Sampler(self.before, self.drawn, self.design, judge), self.components
        further = np.flatnonzero(~np.isin(new.id, self.drawn.id))

        def solve(batch: int) -> Records:
            key, record = (self.seed, COUNTED, batch), np.zeros(1, LOSSES)
            down = np.zeros((DRAWS, len(new)), bool)
            for each in further:
                down[:, each] = stream(key, str(new.id[each])).random(DRAWS) < new.unavailability[each]
            out = new.elements_out(down)
            try:
                for draw, (state, old, _, _) in sampler.chosen(key).items():
                    out[draw, : self.drawn.element_count] |= self.drawn.elements_out(old[None])[0]
                    loss = judge.loss(state, out[draw])
                    record["loss_mw"][0, draw], record["doubt"][0, draw] = loss.mw, bool(loss.doubt)
            except Exception as error:
                return self.failed(describe_exception(error))
            return record

        return lambda items: np.concatenate([*map(solve, items.tolist())])

    def failed(self, message: str) -> Records:
        record = np.zeros(1, LOSSES)
        record["failed"], record["detail"] = 1, to_message(message)
        return record


def likelihood_ratio(drawn: Components, changed: Components, down: Bools) -> Floats:
    """How much likelier each row of `down` is with the changed failure rates and repair times."""
    chance = dict(zip(changed.id.tolist(), changed.unavailability.tolist(), strict=True))
    old, new = drawn.unavailability, np.array([chance.get(each, 0.0) for each in drawn.id.tolist()])
    return np.asarray(np.where(down, new / old, (1 - new) / (1 - old)).prod(axis=1))
