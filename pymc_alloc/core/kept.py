"""Parameters that cannot be integrated out, and so are kept among a component's statistics.

Such a block's share of the marginal is its rows' density given those parameters, so any move of
rows is exact as it stands. A new component gets them from a proposal q that is fitted to its rows,
and counts with the weight prior / q. The product estimates the marginal without bias.
"""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints

# The tasks of `Family.update_kept`, which is given the component's rows.
#: Draw the parameters from q; return log(prior / q) at them; set them to suit new rows.
PROPOSE, WEIGH, START = range(3)
#: Leave their conditional invariant: with the help of q, or for the reference sampler without.
UPDATE, UPDATE_BY_AXIS = range(3, 5)
#: Predict further rows from these, until the next proposal: afresh, from the last such fit, or
#: from that and only the rows that have come since.
STEER_AFRESH, STEER_AGAIN, STEER_ON = range(5, 8)


class Kept(NamedTuple):
    """Where such parameters lie, and what every component starts with."""

    first_stats: Floats
    #: Marks the statistics that stay when a component is emptied.
    stays: np.ndarray
    #: The parameters' places among the statistics, and in `theta`.
    in_stats: Ints
    in_theta: Ints

    def new_stats(self, slots: int, size: int) -> Floats:
        """Return the statistics of so many components, before any is cleared."""
        stats = np.zeros((slots, size))
        stats[:, : self.first_stats.size] = self.first_stats
        return stats


NONE_KEPT = Kept(np.zeros(0), np.zeros(0, bool), np.zeros(0, np.int64), np.zeros(0, np.int64))
