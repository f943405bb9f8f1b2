"""The unscented Kalman filter with a first-order low-pass on its SOC (Yao et al., eq. 12)."""

from lfpcore.estimators.common.circuit_filter import Method, run_filter
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.state import State

SMOOTHING_S = 0.04 / 0.002  # the paper's step over its α


def estimate(day: Day, state: State) -> Estimate:
    return run_filter(day, state, Method(unscented=True, smoothing_s=SMOOTHING_S))
