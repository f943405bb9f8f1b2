"""Limits well above real use. Past one, a file is refused before it can exhaust time or memory."""

MOST_COLUMNS = 20_000
LONGEST_LINE = 1_000_000  # characters
LONGEST_NAME = 300  # characters, of a column or an id

# Packed text is streamed, so its size costs time alone. Measured telemetry unpacks 5 to 30 times.
LARGEST_UNPACKED_BYTES = 32 * 2**30
HIGHEST_PACKING_RATIO = 250
PACKING_RATIO_APPLIES_FROM_BYTES = 32 * 2**20
MOST_ZIP_MEMBERS = 50_000

# Workbooks, and the tables in a zip that cannot be streamed, are held in memory whole.
LARGEST_HELD_BYTES = 512 * 2**20
MOST_SHEET_CELLS = 12_000_000
