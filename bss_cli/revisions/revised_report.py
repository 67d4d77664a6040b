"""The report of a revision, as far as it is known before any audio is written."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.text import clock, with_times
from bss_cli.core.turns import (
    NumberedTurn,
    seconds_from_turns,
    spans_of,
    union,
    without,
)
from bss_cli.errors import REVISE, Notice, command_line
from bss_cli.mend.passages import after_cuts, before_cuts
from bss_cli.result.describe import for_folder
from bss_cli.result.records import Removal, Source
from bss_cli.result.report import Result
from bss_cli.revisions.edits.edited import EditedResult
from bss_cli.revisions.removal import Passages
from bss_cli.revisions.transfers import Routing

_SETTLED_SECONDS = 3
"""A warning counts as resolved if the user edited within this many seconds of a time it names."""
_OF_ONE_RUN = ("kept-edit", "edited-turns", "similar-names", "untranscribed")
_NAMES_OPTION = re.compile(r"""--names (?:'[^']*'|"[^"]*"|[^\s'"])+""")


def revised_report(
    old: Result,
    edited: EditedResult,
    routing: Routing,
    passages: Passages,
    turns: list[NumberedTurn],
    folder: Path,
) -> Result:
    """Build the report of the revised result, which has `turns` and will be written to `folder`."""
    new, groups, cuts = old.model_copy(deep=True), routing.groups, passages.cuts
    new.mixdown = new.batch = None
    new.sources = [
        _source(old, edited, person, group, cuts)
        for person, group in zip(edited.people, groups, strict=True)
    ]
    is_regrouped = groups != [[k] for k in range(len(old.sources))]
    if is_regrouped or routing.transfers or len(routing.unclear) or len(passages.all):
        new.scores = None
    if old.turns is not None:
        new.set_turns(turns)
    if directions := old.directions_deg:
        new.directions_deg = [directions[group[0]] if group else None for group in groups]
    if new.separator and new.separator.played_in:
        played_in = passages.placed(spans_of(new.separator.played_in))
        new.separator.played_in = [(start, end) for start, end in played_in.tolist()]
    if new.layout:
        spans = (
            replace(one, start=start, end=end)
            for one in new.layout.spans
            for start, end in after_cuts(np.array([[one.start, one.end]]), cuts).round(3).tolist()
            if start < end
        )
        new.layout = replace(new.layout, spans=tuple(spans))
    new.removed += _removals(old, routing, passages)
    _rename_owners(old, new, groups)

    changed = union([routing.unclear, *(transfer.spans for transfer in routing.transfers)])
    notices = (_still_true(one, groups, new.labels, changed) for one in old.warnings)
    notices = (_without_passages(one, passages) for one in notices if one)
    option = command_line(["--names", ",".join(new.request.names)])
    new.warnings = [
        replace(one, message=_NAMES_OPTION.sub(lambda _: option, one.message))
        for one in for_folder(list(filter(None, notices)), folder)
    ]
    return new


def dropped_spans(old: Result, routing: Routing) -> Array:
    """The times at which the dropped sources spoke, shaped (span, 2).

    This covers the sources that were dropped by this revision or by an earlier one.
    """
    earlier = after_cuts(old.removed_spans("dropped"), old.removed_spans("cut"))
    return union([earlier, _dropped_now(old, routing)])


def _dropped_now(old: Result, routing: Routing) -> Array:
    moved = (one.spans for one in routing.transfers if one.track in routing.dropped)
    return without(union(old.spans[track] for track in routing.dropped), union(moved))


def _removals(old: Result, routing: Routing, passages: Passages) -> list[Removal]:
    kinds = {"cut": passages.cuts, "muted": passages.mutes, "deleted": routing.deleted}
    return [
        Removal.model_validate({"kind": kind, "start": start, "end": end})
        for kind, spans in (kinds | {"dropped": _dropped_now(old, routing)}).items()
        for start, end in before_cuts(spans, old.removed_spans("cut")).round(6).tolist()
    ]


def _source(
    old: Result, edited: EditedResult, person: int, group: list[int], cuts: Array
) -> Source:
    """The report entry of a new source, made from the old sources in `group`.

    Its file name and level are set later, when the audio is written.
    """
    parts = [old.sources[track] for track in group]
    if parts:
        source = parts[0].model_copy()
    else:
        turns = (turn for turn in edited.turns.values() if turn.person == person)
        sounds = [sound for turn in turns for sound in turn.sounds]
        track = max(sounds, key=lambda sound: sound.end - sound.start).track if sounds else 0
        microphone = old.sources[track].microphone
        source = Source(
            file="new", level_db=0, microphone=microphone, overlap_db=None, positions=[]
        )
    source.label = edited.names[person]
    if len(parts) > 1:
        # These figures were measured on one old source, and do not hold for the merged one. Clear
        # them only if they are set, since assigning to an absent field would add it to the report.
        if source.removed_db is not None:
            source.removed_db = None
        if source.overlap_db is not None:
            source.overlap_db = None
    if source.positions is not None:
        positions = sorted(
            (x for part in parts for x in part.positions or ()), key=lambda x: x.start
        )
        times = after_cuts(np.reshape([(x.start, x.end) for x in positions], (-1, 2)), cuts)
        pairs = zip(positions, times.round(3).tolist(), strict=True)
        source.positions = [replace(one, start=start, end=end) for one, (start, end) in pairs]
    return source


def _rename_owners(old: Result, new: Result, groups: list[list[int]]) -> None:
    """Update the speaker names stored for the microphones, so that the report keeps no old name."""
    names = dict.fromkeys(old.labels, "")
    names |= {old.labels[n]: new.labels[k] for k, group in enumerate(groups) for n in group}
    names[""] = ""

    def renamed(owners: list[str]) -> list[str]:
        return [names.get(name, name) for name in owners]

    new.request.names = renamed(old.request.names)
    if new.recipe.get("names"):
        new.recipe["names"] = renamed(new.recipe["names"])
    if new.layout:
        new.layout = new.layout.owned_by(renamed([one.owner for one in new.layout.channels]))


def _still_true(
    warning: Notice, groups: list[list[int]], labels: list[str], changed: Array
) -> Notice | None:
    """The warning with its sources renumbered, or None if the revision makes it obsolete.

    That can be because sources were merged, dropped or named, or because the warning is about a
    time near the `changed` spans.
    """
    code, message = warning.code, warning.message
    numbers = {n + 1: k for k, group in enumerate(groups, start=1) for n in group}
    now = tuple(numbers.get(number, 0) for number in warning.sources)
    names = [labels[number - 1] for number in now]
    away = seconds_from_turns([changed], np.array(warning.times, float))
    if (
        0 in now
        or (code.startswith("unsure-") and (away <= _SETTLED_SECONDS).any())
        or code in _OF_ONE_RUN
        or len(set(now)) < len(now)
        or (code == "no-owners" and any(labels))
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


def _without_passages(warning: Notice, passages: Passages) -> Notice | None:
    """Shift the times that a warning mentions, to allow for the passages that were cut out.

    Returns None if all of those times lie in cut or muted passages.
    """
    times = np.array(warning.times, float)
    if len(times) and not seconds_from_turns([passages.all], times).any():
        return None
    if not len(cuts := passages.cuts):
        return warning

    def moved(text: str, time: float) -> str:
        new = float(after_cuts(time, cuts))
        return clock(new) if ":" in text else f"{new:.{len(text.partition('.')[2])}f}"

    parts = (x if time is None else moved(x, time) for x, time in with_times(warning.message))
    new_times = tuple(after_cuts(times, cuts).round(2).tolist())
    return replace(warning, message="".join(parts), times=new_times)
