"""The estimate of record: a whole-day fit of one string (docs/smoother.md)."""
