"""Building a request's fingerprint, which lets a rerun see that its result already exists."""

import hashlib
import json
from collections.abc import Collection
from typing import Any

from bss_cli.core.filters import Filters
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import Request
from bss_cli.result.records import AudioFormat, Fingerprint


def fingerprint(
    recording: str,
    asked: Request | Filters,
    references: str | None,
    audio_format: AudioFormat,
    extras: Collection[str],
) -> Fingerprint:
    """The fingerprint of a separation request, or of a request to apply stored filters.

    `recording` and `references` are hashes of those files, not paths.
    """
    extras = sorted([*extras, f"references {references}"] if references else extras)
    own = Fingerprint(
        input=recording, sources=None, channels=None, format=audio_format, extras=extras
    )
    if isinstance(asked, Filters):
        own.filters = _digest(asked.taps.tobytes())
        return own
    recipe = asked.recipe
    # Defaults are left out, so that a release with a new key still recognises an old result.
    chosen = recipe.model_dump(mode="json", exclude_defaults=True, exclude={"mixdown"})
    truth = references if recipe.needs_images else None
    own.recipe = _digest(
        json.dumps([[chosen, recipe.method_names], truth], sort_keys=True).encode()
    )
    own.turns = _digest(json.dumps(sorted(asked.turns)).encode()) if asked.turns else None
    # Microphone 1 is the default, so the hash above cannot show that the user chose it. It matters,
    # because only without that choice may a faint source be scaled to another one.
    own.pinned = recipe.microphone_rule == 1
    own.names, own.sources = list(asked.names), asked.sources
    own.offsets = sorted(asked.offsets.items())
    own.channels = None if asked.channels is None else list(asked.channels)
    own.mixdown = mixdown_settings(recipe)
    return own


def mixdown_settings(recipe: Recipe) -> dict[str, Any]:
    """The non-default mixdown settings.

    They are kept out of the recipe's hash, because they do not change the separated tracks.
    """
    return recipe.mixdown.model_dump(exclude_defaults=True) if recipe.mixdown else {}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
