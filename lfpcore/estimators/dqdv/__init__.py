"""A one-state unscented Kalman filter on the differential voltage of constant-current pulses (Gao and Onori).

dQ/dV is unbounded on the plateau, so the filter works on the logarithm of dV/dSOC, which is -log dQ/dV but for a
constant. Between pulses it counts charge.
"""

from lfpcore.estimators.dqdv.fuse import estimate

__all__ = ["estimate"]
