"""Where the user keeps what can be made again."""

import os
from pathlib import Path


def user_cache() -> Path:
    """Our folder there. It raises RuntimeError for a user without a home."""
    own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(own or Path.home() / ".cache", "bss")
