"""What corrections make of a report, as far as that is known before any audio is written."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.turns import active_seconds, as_turns, seconds_from_turns, union
from bss_cli.errors import REVISE, Notice
from bss_cli.result.describe import for_folder
from bss_cli.result.records import Source
from bss_cli.result.report import Result
from bss_cli.revisions.corrections import Corrections

_SETTLED_SECONDS = 3
"""An edit this near to a time that a warning names is taken as the user's answer to it."""


def revised_report(old: Result, corrections: Corrections, folder: Path) -> Result:
    """The report of the corrected copy in `folder`."""
    new, groups = old.model_copy(deep=True), corrections.groups
    new.mixdown = new.batch = None
    new.scores = new.scores if corrections.only_rename else None
    new.sources = [
        _merged_source([new.sources[n] for n in group], name)
        for group, name in zip(groups, corrections.names, strict=True)
    ]
    if old.turns is not None:
        spans = corrections.spans or corrections.joined(old)
        new.turns = as_turns(spans)
        for source, own in zip(new.sources, spans, strict=True):
            source.active_seconds = active_seconds(own)
    if directions := old.directions_deg:
        new.directions_deg = [directions[group[0]] if group else None for group in groups]
    changed = union(corrections.gained(old))
    notices = (_still_true(warning, corrections, changed) for warning in old.warnings)
    new.warnings = for_folder(list(filter(None, notices)), folder)
    return new


def _merged_source(parts: list[Source], name: str) -> Source:
    """A new source from the old ones that it is made of. Writing it sets its file and level."""
    source = parts[0] if parts else Source(file="new", level_db=0)
    source.label = name
    if len(parts) > 1:
        # These figures were measured for one part only. Setting an absent one would add its key.
        if source.removed_db is not None:
            source.removed_db = None
        if source.overlap_db is not None:
            source.overlap_db = None
    if source.positions is not None:
        positions = (position for part in parts for position in part.positions or ())
        source.positions = sorted(positions, key=lambda position: position.start)
    return source


def _still_true(warning: Notice, corrections: Corrections, changed: Array) -> Notice | None:
    """A warning with the new numbers; None if the corrections or the `changed` turns settle it."""
    code, message = warning.code, warning.message
    numbers = {n + 1: k for k, group in enumerate(corrections.groups, start=1) for n in group}
    now = tuple(numbers.get(number, 0) for number in warning.sources)
    names = [corrections.names[number - 1] for number in now]
    away = seconds_from_turns([changed], np.array(warning.times, float))
    if (
        0 in now
        or (code.startswith("unsure-") and (away <= _SETTLED_SECONDS).any())
        or code in ("kept-edit", "edited-turns")
        or len(set(now)) < len(now)
        or (code == "no-owners" and any(corrections.names))
        or (code == "shared-microphone" and not any(re.search(r" \(\d+\)$", n) for n in names))
    ):
        return None

    def renumbered(text: str) -> str:
        return re.sub(r"\d+", lambda found: str(numbers.get(int(found[0]), found[0])), text)

    if now:
        message = re.sub(r"\bsource\d+\b", lambda found: renumbered(found[0]), message)
    if command := re.search(r": bss revise .* (--(merge|name) \S+)$", message, re.S):
        option = renumbered(command[1]) if now else command[1]
        message = f"{message[: command.start()]}: {REVISE} {option}"
    return replace(warning, message=message, sources=now)
