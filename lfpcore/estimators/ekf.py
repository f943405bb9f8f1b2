"""The extended Kalman filter on a 2-RC circuit: the baseline of Shi et al. 2023."""

from lfpcore.estimators.common.circuit_filter import Method, run_filter
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.state import State


def estimate(day: Day, state: State) -> Estimate:
    return run_filter(day, state, Method(unscented=False))
