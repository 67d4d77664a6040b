"""A report's `request`: all that decides a result, so that a rerun can tell whether it is done."""

import hashlib
import json
from collections.abc import Collection

from bss_cli.core.filters import Filters
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import Request
from bss_cli.result.report import Report


def request_fields(
    source: Report,
    asked: Request | Filters,
    truth: str | None,
    audio_format: str,
    extras: Collection[str],
) -> Report:
    """`source` has the keys that tell the input; `truth` is the references' digest."""
    if isinstance(asked, Filters):
        own: Report = {"filters": _digest(asked.taps.tobytes()), "sources": None, "channels": None}
    else:
        own = _of_request(asked, truth)
    own |= {} if isinstance(asked, Filters) else mixdown_request(asked.recipe)
    extras = sorted([*extras, *[f"references {truth}"] * bool(truth)])
    return source | own | {"format": audio_format, "extras": extras}


def mixdown_request(recipe: Recipe) -> Report:
    """Its settings stand apart from the recipe, since they do not touch the tracks."""
    settings = recipe.mixdown and recipe.mixdown.model_dump(exclude_defaults=True)
    return {"mixdown": settings} if settings else {}


def of_tracks(request: Report) -> Report:
    """All that decides the sources. Exports and pages may be added to a result later."""
    return {key: value for key, value in request.items() if key not in ("extras", "mixdown")}


def _of_request(asked: Request, truth: str | None) -> Report:
    recipe = asked.recipe
    # Defaults are left out, so that a release with a new key still knows an old result.
    chosen = [
        recipe.model_dump(mode="json", exclude_defaults=True, exclude={"mixdown"}),
        recipe.method_names,
    ]
    text = json.dumps([chosen, truth if recipe.needs_images else None], sort_keys=True)
    return {
        "recipe": _digest(text.encode()),
        **({"turns": _digest(json.dumps(sorted(asked.turns)).encode())} if asked.turns else {}),
        # The first microphone is the default too, but only an unset one lets a lost source move.
        **({"pinned": True} if recipe.microphone_rule == 1 else {}),
        **({"names": list(asked.names)} if asked.names else {}),
        "sources": asked.sources,
        "channels": asked.channels and list(asked.channels),
    }


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
