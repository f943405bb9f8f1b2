"""Nightly state-of-charge recalculation and health flags for fleets of LFP batteries."""
