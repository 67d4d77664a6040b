"""Separates each room of a recording by itself, and joins the results into one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bss_cli.core.dsp.blocks import side_by_side
from bss_cli.core.turns import union
from bss_cli.engines.fit import Fit, PerSource
from bss_cli.engines.model import Engine, Model, Varying, Wiring
from bss_cli.engines.rooms import RoomEngine, RoomModel, RoomsModel
from bss_cli.engines.spatial import count_notices
from bss_cli.layout.prepare import prepare_room
from bss_cli.layout.prepared import Prepared
from bss_cli.plan.plan import Choice
from bss_cli.plan.sharing import request_for, share_request
from bss_cli.plan.trials import Trials
from bss_cli.recipe.request import Request
from bss_cli.tracks.room import SeparatedRoom, separate_room

Place = tuple[int, int]
"""The index of a room, and the index of a source within that room."""


def separate_rooms(prepared: Prepared, request: Request) -> tuple[Fit, list[Choice]]:
    """Separate each room. Return one fit for the whole recording, and each room's plan."""
    # The largest room comes first, because the report's single values describe the first room.
    groups = sorted(prepared.channels.groups, key=len, reverse=True)
    blind = [Trials(prepare_room(prepared, x, request), request_for(request, x)) for x in groups]
    asked = share_request(request, blind)
    is_wanted, waiting = list(map(bool, asked)), [x or y for x, y in zip(asked, blind, strict=True)]
    del blind, asked  # drop these references, so that each room's audio is freed after use
    rooms = [separate_room(waiting.pop(0)) for _ in groups]

    # If the user's turns name the same speaker in two rooms, that speaker becomes a single source.
    # The sound of a room without any requested source goes to the residual track.
    people: dict[str | Place, list[Place]] = {}
    for r in np.flatnonzero(is_wanted).tolist():
        sources = rooms[r].fit.sources
        for k in range(len(sources.channels)):
            people.setdefault(sources.labels[k] if sources.labels else (r, k), []).append((r, k))
    places = list(people.values())
    fit = _joined_fit(prepared, rooms, places)
    if request.count:
        found = sum(
            room.choice.facts["talk"].people for room in rooms if "talk" in room.choice.facts
        )
        others = [x for x in fit.notices if x.code not in ("more-sources", "fewer-sources")]
        if len(others) < len(fit.notices) or not all(is_wanted):
            fit = replace(fit, notices=[*others, *count_notices(found, request.count)])
    return fit, [room.choice for room in rooms]


def _joined_fit(prepared: Prepared, rooms: list[SeparatedRoom], places: list[list[Place]]) -> Fit:
    fits = [room.fit for room in rooms]
    numbers = {place: n for n, own in enumerate(places) for place in own}
    learning, diagnosis = fits[0].learning, fits[0].learning.diagnosis
    if diagnosis.directions:
        known = dict(np.ndenumerate(np.array([diagnosis.directions], object)))
        diagnosis = replace(diagnosis, directions=[known.get(own[0]) for own in places])
    return Fit(
        fits[0].kind,
        _joined_separator(prepared, rooms, places),
        _joined_sources(rooms, places),
        replace(learning, diagnosis=diagnosis),
        [notice for fit in fits for notice in fit.notices],
        fits[0].evidence | rooms[0].rendered.history.evidence,
        [
            replace(doubt, people=tuple(numbers[r, k] for k in doubt.people))
            for r, fit in enumerate(fits)
            for doubt in fit.doubts
            if (r, 0) in numbers
        ],
        [numbers[r, k] for r, fit in enumerate(fits) for k in fit.poor if (r, k) in numbers],
        played_in=union(fit.played_in for fit in fits),
    )


def _joined_sources(rooms: list[SeparatedRoom], places: list[list[Place]]) -> PerSource:
    each = [room.fit.sources for room in rooms]

    def column(lists: Sequence[list[Any] | None], blank: object = None) -> list[Any] | None:
        """Merge per-room lists into one list with a value for each source.

        A source that appears in several rooms takes its value from the first of those rooms.
        """
        values = [own[k] if (own := lists[r]) else blank for (r, k), *_ in places]
        return values if any(lists) else None

    turns = [np.concatenate([(each[r].turns or [])[k] for r, k in own]) for own in places]
    return PerSource(
        [rooms[r].choice.channels[each[r].channels[k]] for (r, k), *_ in places],
        [own[np.argsort(own[:, 0], kind="stable")] for own in turns],
        column([one.labels for one in each], ""),
        column([one.positions for one in each], []),
        column([one.removed_db for one in each]),
        column([one.overlap_db for one in each]),
        column([one.is_at_own_microphone for one in each]),
    )


def _joined_separator(
    prepared: Prepared, rooms: list[SeparatedRoom], places: list[list[Place]]
) -> Varying:
    models, channels, outputs = [], list[int](), dict[Place, int]()
    for r, room in enumerate(rooms):
        model = replace(room.fit, separator=room.rendered.separator).model
        own = room.fit.sources.channels
        assert isinstance(model.fitted, RoomEngine)
        remainder = own[0] if room.rendered.has_remainder else None
        models.append(RoomModel(room.choice.channels, model.fitted, model.wiring, remainder))
        for k, channel in enumerate([*own, own[0]][: models[-1].outputs]):
            outputs[r, k] = len(channels)
            channels.append(room.choice.channels[channel])
    sources = [[outputs.pop(place) for place in own] for own in places]
    wiring = Wiring(list(prepared.history.steps), channels, sources, list(outputs.values()))
    fitted, known = RoomsModel(models), side_by_side([room.rendered.audio for room in rooms])
    engine = Engine(fitted, prepared.recording, len(channels), known)
    return Varying(Model(fitted, wiring), prepared.history.mended, engine)
