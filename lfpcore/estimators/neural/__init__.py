"""A parameter filter, a small network from its parameters to SOC, and a fusion filter (Shi et al. 2023)."""

from lfpcore.estimators.neural.fuse import estimate

__all__ = ["estimate"]
