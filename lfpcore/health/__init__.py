"""Measurements on one string: deviations, capacity, resistance, leakage."""
