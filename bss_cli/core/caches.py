"""The location of the user's cache folder."""

import os
from pathlib import Path


def user_cache() -> Path:
    """The cache folder of bss. Raises RuntimeError if the user has no home folder."""
    own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(own or Path.home() / ".cache", "bss")
