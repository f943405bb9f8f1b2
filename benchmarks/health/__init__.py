"""The figures of docs/health.md."""
