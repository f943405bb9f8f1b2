"""What sets a cell apart from its string's median cell, and what is believed about it."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats

# A cell's SOC is the median cell's plus OFFSET + STRETCH * (SOC - PIVOT_SOC).
OFFSET = 0
STRETCH = 1  # the median cell's capacity over this cell's, less one
CHANNEL_V = 2  # constant error of its voltage channel
RESISTANCE = 3  # its overpotential over the median cell's, less one
POLARISATION = 4  # the same, in addition, for the slow part alone
REACH = 5  # how much sooner than the model says it meets a knee that the median cell never reached
TRAITS = 6
PIVOT_SOC = 0.5
PROVING_SOC = 0.15  # a day that spans less cannot tell one cause of a voltage difference from another

# By trait: how cells differ before anything is known of them, and how much that may change in a day.
FRESH_STD = np.array([0.025, 0.03, 0.0015, 0.15, 0.1, 0.35])
DAILY_STD = np.array([0.003, 0.0015, 0.0001, 0.02, 0.04, 0.05])


class Belief(NamedTuple):
    traits: Floats  # [cell, trait]
    covariance: Floats  # [cell, trait, trait]

    def offset_at(self, soc: Floats | float) -> tuple[Floats, Floats]:
        """Each cell's SOC offset when the median cell is at `soc`, and its variance as fitted."""
        lever, traits, covariance = soc - PIVOT_SOC, self.traits, self.covariance
        return (
            traits[:, OFFSET] + lever * traits[:, STRETCH],
            covariance[:, OFFSET, OFFSET]
            + lever * (2.0 * covariance[:, OFFSET, STRETCH] + lever * covariance[:, STRETCH, STRETCH]),
        )
