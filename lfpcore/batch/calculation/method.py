"""The version of the method, which each pack-day records."""

# Raise it when the same telemetry and settings give other results. It recalculates nothing by itself.
METHOD_VERSION = 2

# The daily tables rest on these two, so they run whether or not their histories are kept.
ALWAYS_RUN = ("smoother", "coulomb")
