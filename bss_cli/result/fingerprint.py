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
    """Summarise a job's inputs and settings, so that a rerun can recognise the same job.

    `asked` holds either the separation settings or the stored filters to apply. `recording` and
    `references` are hashes of the audio files, not paths.
    """
    extras = sorted([*extras, f"references {references}"] if references else extras)
    own = Fingerprint(
        input=recording, sources=None, channels=None, format=audio_format, extras=extras
    )
    if isinstance(asked, Filters):
        own.filters = _digest(asked.taps.tobytes())
        return own
    recipe = asked.recipe
    # Hash only the non-default settings, so that the hash stays the same when a later release adds
    # a setting.
    chosen = recipe.model_dump(mode="json", exclude_defaults=True, exclude={"mixdown"})
    truth = references if recipe.needs_images else None
    own.recipe = _digest(
        json.dumps([[chosen, recipe.method_names], truth], sort_keys=True).encode()
    )
    own.turns = _digest(json.dumps(sorted(asked.turns)).encode()) if asked.turns else None
    # The recipe's hash omits defaults, so record separately whether the user explicitly chose the
    # default reference, microphone 1. If not, a source that is faint at microphone 1 may be scaled
    # to another microphone, which changes the output.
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
