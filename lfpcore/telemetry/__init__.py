"""From an operator's files to one string's clean arrays."""
