"""The package's log, which tells of waits that the progress cannot: compiling, downloads."""

import logging
import sys

_LOG = logging.getLogger("bss_cli")


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        sys.stderr.write(f"{record.getMessage()}\n")  # looked up now: a progress bar replaces it


def show_log(is_shown: bool) -> None:
    """Send it to stderr, or stop that."""
    _LOG.handlers = [_ToStderr()] if is_shown else []
    _LOG.setLevel(logging.INFO if is_shown else logging.WARNING)


def is_log_shown() -> bool:
    """For a worker process to do the same."""
    return bool(_LOG.handlers)
