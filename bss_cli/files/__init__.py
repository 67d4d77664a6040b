"""Everything that is read from or written to disk: audio, filters, reports, result folders."""

FORMAT_VERSION = 2
"""The highest that is read. Only a result without fixed filters is written in it."""
FIXED_FORMAT_VERSION = 1
"""Of filters.wav, and of the report.json beside one."""
