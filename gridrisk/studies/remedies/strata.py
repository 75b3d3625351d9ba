"""A stratified sample of a study's items, and the sums that it estimates."""

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints

_EVENLY = 0.2
"""The share of a stratum's sample that takes no notice of size."""


def shared_out(total: float, size: Floats, most: Floats) -> Floats:
    """`total` in proportion to `size`, with none above its `most`."""
    full = np.zeros(len(size), bool)
    while not full.all():
        shares = np.where(full, most, size * (total - most[full].sum()) / size[~full].sum())
        if not (over := shares > most).any():
            return shares
        full |= over
    return most


class Sample:
    """Every stratum gets as many items as any other, or all of its own. Within it they go by size."""

    def __init__(self, stratum: Ints, size: Floats, count: int, rng: np.random.Generator) -> None:
        _, self._stratum, members = np.unique(stratum, return_inverse=True, return_counts=True)
        chance, taken = np.ones(len(stratum)), np.ones(len(stratum), bool)
        for each, share in enumerate(shared_out(count, np.ones(len(members)), members.astype(float))):
            if share < members[each]:
                rows = np.flatnonzero(self._stratum == each)
                sizes = _EVENLY / len(rows) + (1 - _EVENLY) * size[rows] / (size[rows].sum() or 1.0)
                chance[rows] = shared_out(share, sizes, np.ones(len(rows)))
                rows = rng.permutation(rows)
                taken[rows] = np.diff(np.floor(np.append(0, chance[rows].cumsum()) + rng.random())) > 0
        self.rows = np.flatnonzero(taken | (chance == 1))
        self._chance = chance

    def weighed(self, values: Floats, guide: Floats, typical: float) -> tuple[Floats, float]:
        """The weight of each of the `rows`, and the standard error of the weighted sum of their values.

        `guide` is known for every item, and the weights give its exact sum in each stratum. The more nearly
        the values are in proportion to it, the smaller the error. A sample that shows no spread proves none,
        so the error allows for one more value of the `typical` size.
        """
        uncertain = self._chance < 1
        stratum, chance, seen = self._stratum[self.rows], self._chance[self.rows], guide[self.rows]
        whole = np.bincount(self._stratum, guide * uncertain)
        guided, valued = (
            np.bincount(stratum, (chance < 1) * each / chance, len(whole)) for each in (seen, values)
        )
        scale = np.divide(whole, guided, out=np.ones(len(whole)), where=guided > 0)
        slope = np.divide(valued, guided, out=np.zeros(len(whole)), where=guided > 0)
        weight = np.where(chance < 1, scale[stratum] / chance, 1.0)
        variance = (1 - chance) @ (weight * (values - slope[stratum] * seen)) ** 2
        unseen = typical * np.median(weight[chance < 1]) if (chance < 1).any() else 0.0
        return weight, float(np.sqrt(variance + unseen**2))
