"""The smoother's second stage: how each cell differs from the string's median cell (docs/health.md)."""
