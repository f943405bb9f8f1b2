"""Coulomb counting and OCV inversion, fused by Fisher information (Shi et al. 2026)."""

from lfpcore.estimators.fisher.fuse import estimate

__all__ = ["estimate"]
