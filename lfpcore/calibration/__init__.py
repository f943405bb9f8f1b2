"""From lab tests or field logs to a cell model."""
