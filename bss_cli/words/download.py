"""Downloads a model from Hugging Face. This is the only code that uses the network."""

import logging
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from bss_cli.errors import UsageError

_LOG = logging.getLogger(__name__)
_TIMEOUT_SECONDS = 15


def cached_folder(name: str) -> Path | None:
    """The folder in Hugging Face's cache that has a model's files, or some of them."""
    from huggingface_hub import try_to_load_from_cache

    with suppress(OSError, ValueError):
        if isinstance(path := try_to_load_from_cache(name, "config.json"), str):
            return Path(path).parent
    return None


def download(name: str, needed: Callable[[Collection[str]], list[str]]) -> Path:
    """Download a model and return its folder.

    `needed` is called with the names of all the model's files, and returns the names to download.
    """
    from huggingface_hub import (
        get_hf_file_metadata,
        hf_hub_download,
        hf_hub_url,
        model_info,
        utils,
    )

    if not _LOG.isEnabledFor(logging.INFO):
        utils.disable_progress_bars()
    try:
        # Unlike `snapshot_download`, these calls can time out.
        info = model_info(name, timeout=_TIMEOUT_SECONDS, files_metadata=True)
        sizes = {one.rfilename: one.size for one in info.siblings or ()}
        files = needed(sizes)
        total = sum(
            sizes[one]
            or get_hf_file_metadata(hf_hub_url(name, one), timeout=_TIMEOUT_SECONDS).size
            or 0
            for one in files
        )
        _LOG.warning(
            f"downloading {name} ({total / 1e6:.0f} MB) from Hugging Face (first use only). "
            "No audio leaves this computer."
        )
        paths = [hf_hub_download(name, one, etag_timeout=_TIMEOUT_SECONDS) for one in files]
    except UsageError:
        raise
    except Exception as error:  # the errors of the hub's HTTP library share no narrower base
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise UsageError(
            f"--model {name}: it cannot be downloaded ({cause}). Check the name, the network and "
            "the free space, or give a folder that holds the model."
        ) from None
    return Path(paths[0]).parent
