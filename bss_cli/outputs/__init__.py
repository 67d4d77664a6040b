"""Everything that is read from or written to disk: audio, filters, reports, result folders."""

FORMAT_VERSION = 2
"""The highest that is read. Only a result that the first format cannot hold is written in it."""
FIXED_FORMAT_VERSION = 1
"""Of filters.wav, and of a report without repairs or moved sources beside one."""
