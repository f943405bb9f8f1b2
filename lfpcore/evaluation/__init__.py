"""Scoring an estimator against a reference SOC."""
