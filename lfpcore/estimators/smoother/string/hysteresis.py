"""Which branch of the OCV curve the cell is on: -1 for discharge to +1 for charge.

Each of three play operators moves with net charge and stops at the branches, so a brief reversal undoes itself.
"""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.kernels import step

SPANS = np.array([0.15, 0.5, 1.3])  # in units of the model's span
UNKNOWN_BRANCH = np.array([[-1.0] * 3, [1.0] * 3])  # the lowest and the highest that each operator can be


@step
def move_branches(branches: Floats, moved_soc: float, spans: Floats) -> None:
    """`branches` is [lowest or highest, span]."""
    for bound in range(2):
        for span in range(len(spans)):
            branches[bound, span] = min(max(branches[bound, span] + 2.0 * moved_soc / spans[span], -1.0), 1.0)


def after_gap(start: Floats, gap_std: float, spans: Floats) -> Floats:
    return (start + UNKNOWN_BRANCH * (2.0 * gap_std / spans)).clip(-1.0, 1.0)
