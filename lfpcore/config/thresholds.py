"""`[thresholds]`: the limits that the flag rules in sql/ apply."""

from lfpcore.config.section import Section


class Thresholds(Section):
    pass
