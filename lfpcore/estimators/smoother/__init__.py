"""The estimate of record: a whole-day fit of one string (docs/smoother.md)."""

from lfpcore.estimators.smoother.combine import estimate

__all__ = ["estimate"]
