"""What several estimators share: their clock, curves, starting point and fusion filter."""
