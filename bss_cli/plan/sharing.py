"""Divides the user's source count or turns among rooms (channel groups separated on their own)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.turns import Turn, shared_seconds, union, without
from bss_cli.plan.choose import count_blindly
from bss_cli.plan.trials import Trials
from bss_cli.recipe.request import Request
from bss_cli.scene.given import checked_turns
from bss_cli.scene.people import FEWER_LOG_ODDS

_ELSEWHERE_SHARE = 0.5
"""A turn is moved out of its speaker's usual room if another room has unassigned speech during more
than this fraction of the turn. That must also be over twice the speech in the usual room."""


def request_for(request: Request, room: list[int]) -> Request:
    """Copy the user's request for one room, leaving out the source count and the turns.

    `share_request` divides those among the rooms later. `room` lists the room's channels.
    """
    recipe = request.recipe
    if isinstance(number := recipe.microphone_rule, int) and number - 1 not in room:
        recipe = recipe.model_copy(update={"reference_microphone": "auto"})
    return Request(recipe)


def share_request(request: Request, rooms: list[Trials]) -> list[Trials | None]:
    """Divide the user's source count or turns among the rooms.

    Returns a `Trials` for each room with its part of them, or None for a room that gets no source.
    """
    if request.turns is not None:
        shares = _share_turns(request.turns, request.count, rooms)
        return [
            room.asked(replace(room.request, turns=own)) if own else None
            for room, own in zip(rooms, shares, strict=True)
        ]
    if request.count is None:
        return list(rooms)
    return [
        room.asked(replace(room.request, sources=own)) if own else None
        for room, own in zip(rooms, _share_count(request.count, rooms), strict=True)
    ]


def _share_count(wanted: int, rooms: list[Trials]) -> list[int]:
    """Divide the `wanted` number of sources among the rooms, starting from their blind counts.

    The least certain merges or splits of talkers are reversed first. If there are still too many
    sources, the people who speak least are dropped. If too few, the largest room gets the extra.
    """
    counts = [count_blindly(room.scene) for room in rooms]
    odds = [[one.odds for one in room.scene.people.decisions] for room in rooms]
    joins = sorted((x, r) for r, own in enumerate(odds) for x in own if x >= 0)
    splits = sorted((-x, r) for r, own in enumerate(odds) for x in own if -FEWER_LOG_ODDS < x < 0)
    largest = int(np.argmax([room.scene.channels for room in rooms]))
    for r in [*(r for _, r in joins), *[largest] * wanted]:
        counts[r] += sum(counts) < wanted
    for _, r in splits:
        counts[r] -= sum(counts) > wanted and counts[r] > 1
    while sum(counts) > wanted:
        seconds = [
            [*room.scene.talk.alone_seconds, *[0.0] * n]
            for room, n in zip(rooms, counts, strict=True)
        ]
        counts[min((seconds[r][n - 1], r) for r, n in enumerate(counts) if n)[1]] -= 1
    return counts


def _share_turns(turns: Sequence[Turn], count: int | None, rooms: list[Trials]) -> list[list[Turn]]:
    """Give each turn to the room where its speaker speaks most, unless it was spoken elsewhere."""
    cut = rooms[0].prepared.cut
    spans = checked_turns(turns, count, cut.length / cut.rate)
    heard = [_speech_in(room) for room in rooms]
    homes = {}
    for who, own in spans.items():
        # Overlapped speech may match any room, so the times in which a speaker is alone count most.
        others = np.concatenate([own[:0], *(x for other, x in spans.items() if other != who)])
        homes[who] = int(
            np.argmax(_seconds_in(without(own, others), heard) + 0.1 * _seconds_in(own, heard))
        )
    unclaimed = [
        without(own, np.concatenate([own[:0], *(spans[who] for who in spans if homes[who] == r)]))
        for r, own in enumerate(heard)
    ]
    shares: list[list[Turn]] = [[] for _ in rooms]
    for turn in (turn for turn in turns if turn.speaker in homes):
        span, home = np.array([[turn.start, turn.end]]), homes[turn.speaker]
        there, here = _seconds_in(span, unclaimed), _seconds_in(span, heard)[home]
        is_elsewhere = there.max() > max(_ELSEWHERE_SHARE * (turn.end - turn.start), 2 * here)
        shares[int(there.argmax()) if is_elsewhere else home].append(turn)
    return shares


def _speech_in(room: Trials) -> Array:
    """The spans (span, 2) in which anyone in a room speaks, in the recording's seconds."""
    return room.prepared.cut.restored_spans(union(room.scene.people.turns))


def _seconds_in(spans: Array, lists: list[Array]) -> Array:
    """For each array of time spans in `lists`, the seconds by which it overlaps `spans`."""
    return np.array([shared_seconds(spans, own) for own in lists])
