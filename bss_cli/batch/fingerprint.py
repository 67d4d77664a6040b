"""A job's request: all that decides its result, so that a rerun can tell whether it is done."""

import hashlib
import json
from collections.abc import Sequence

from bss_cli.audio.grid import Grid
from bss_cli.audio.reading import AudioFile, digest
from bss_cli.batch.job import Job
from bss_cli.core.filters import Filters
from bss_cli.core.turns import Turn
from bss_cli.outputs.report import Report
from bss_cli.recipe.model import Recipe


def describe_request(
    job: Job,
    method: Recipe | Filters,
    references: Sequence[AudioFile],
    turns: Sequence[Turn] | None,
    tracks: Grid,
) -> Report:
    """The report's `request`, for a job that learns by a recipe or applies filters."""
    options = job.options
    truth = digest([file.path for file in references]) if references else None
    extras = [*options.extras, *[f"references {truth}"] * bool(truth)]
    if isinstance(method, Filters):
        key, data = "filters", method.taps.tobytes()
    else:
        # Defaults are left out, so that a release with a new key still knows an old result.
        chosen = [method.model_dump(mode="json", exclude_defaults=True), method.method_names]
        text = json.dumps([chosen, truth if method.needs_images else None], sort_keys=True)
        key, data = "recipe", text.encode()
    # The first microphone is the default too, but only an unset one lets a lost source move.
    is_pinned = isinstance(method, Recipe) and method.microphone_rule == 1
    given = json.dumps(sorted(turns or ())).encode()
    joined = [[index + 1 for index in track] for track in tracks]
    return {
        "input": digest(job.files),
        key: hashlib.sha256(data).hexdigest(),
        **({"turns": hashlib.sha256(given).hexdigest()} if turns else {}),
        **({"pinned": True} if is_pinned else {}),
        **({"raw": options.raw} if options.raw else {}),
        **({"join": joined} if len(tracks) < len(job.inputs) else {}),
        **({"names": list(options.names)} if options.names else {}),
        "sources": options.sources,
        "channels": options.channels and list(options.channels),
        "format": options.encoding,
        "extras": sorted(extras),
    }
