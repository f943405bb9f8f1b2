"""`[[sources]]`: where telemetry is and how to read it."""

from lfpcore.config.section import Section


class Source(Section):
    path: str
    """A file, folder, glob or URL."""
