"""Shows the package's log, which explains waits such as compiling and downloading."""

import logging
import sys

_LOG = logging.getLogger("bss_cli")


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Look up `sys.stderr` on every call, because the progress bar replaces it.
        sys.stderr.write(f"{record.getMessage()}\n")


def show_log(is_shown: bool) -> None:
    """Turn the printing of the log to stderr on or off."""
    _LOG.handlers = [_ToStderr()] if is_shown else []
    _LOG.setLevel(logging.INFO if is_shown else logging.WARNING)


def is_log_shown() -> bool:
    """Whether the log is being printed, so that worker processes can use the same setting."""
    return bool(_LOG.handlers)
