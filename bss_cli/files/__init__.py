"""Everything that is read from or written to disk: audio, filters, reports, result folders."""

FORMAT_VERSION = 1
"""Of filters.wav and report.json."""
