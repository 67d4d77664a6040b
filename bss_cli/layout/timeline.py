"""Puts all channels on one timeline, and decides which rooms are separated by themselves."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bss_cli.core.dsp.blocks import Recording
from bss_cli.errors import Notice
from bss_cli.layout.clocks.placing import Clocks, at_true_speed, following, place_rooms
from bss_cli.layout.cross_spectra import Blocks
from bss_cli.layout.doubles import find_copy
from bss_cli.layout.records import Link
from bss_cli.layout.rooms import find_rooms
from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair

_SOUNDING_SHARE, _AT_ONCE_SHARE = 0.01, 0.5
"""A room is active while its power exceeds `_SOUNDING_SHARE` of its 95th percentile. If two rooms
are active together for more than `_AT_ONCE_SHARE` of their active time, they are probably
misaligned, because the two ends of a call overlap far less."""


@dataclass(frozen=True)
class Timeline:
    """The rooms of a recording, and the clocks of their channels."""

    clocks: Clocks
    rooms: list[list[int]]
    """Each room's channels, except music feeds and duplicates of a guest's own file."""
    are_apart: bool  # whether source separation runs on each room independently
    music: list[int]
    doubles: list[Link]
    loopbacks: list[Repair]
    faults: list[Repair]  # the clock corrections within each room, which get a warning
    is_guessed: bool  # whether some room's start time had to be guessed

    @property
    def groups(self) -> list[list[int]]:
        """The groups of channels to separate independently: one for each room, or one in all."""
        return self.rooms if self.are_apart else [[c for room in self.rooms for c in room]]

    def repairs(self, rate: int) -> list[Repair]:
        """The repairs that put every channel on the timeline."""
        return _as_repairs([self.clocks], rate)


def find_timeline(
    recording: Recording,
    channels: list[int],
    blocks: Blocks,
    repair: bool,
    offsets: Mapping[int, float],
    has_speech: Callable[[list[int]], bool] | None,
) -> Timeline:
    """Group the channels into rooms, and put the rooms on one timeline.

    `has_speech` tests whether a room has a talker. If it is None, all rooms are separated together.
    """
    found, rate = find_rooms(recording, channels, blocks, repair), recording.rate
    rooms = [at_true_speed(room, rate) for room in found.clocks]
    # A room without a talker is taken to be a music feed. But if no room has a talker, the channels
    # are a band's instruments, and all are kept.
    speaks = [has_speech(list(room)) for room in rooms] if has_speech and len(rooms) > 1 else []
    are_apart = bool(speaks)
    music = [c for k, room in enumerate(rooms) if any(speaks) and not speaks[k] for c in room]

    doubles, microphones, faulty = [], [], []
    for k, room in enumerate(rooms):
        others = [c for c in channels if are_apart and c not in room and c not in music]
        own = [c for c in channels if c in room and c not in music]
        is_incoherent = not found.incoherent.isdisjoint(room)
        if own and (copy := find_copy(recording, room, others, is_incoherent)) is not None:
            own.remove(copy)
            doubles.append(Link("double", own[0], (copy,)))
            rooms[k] = following(room, copy)
        else:
            faulty.append(room)
        microphones += [own] if own else []
    copies = [link.channels[0] for link in doubles]
    clocks, is_guessed = place_rooms(recording, rooms, offsets, copies)
    faults = _as_repairs(faulty, rate)
    return Timeline(
        clocks, microphones, are_apart, sorted(music), doubles, found.loopbacks, faults, is_guessed
    )


def timeline_notices(timeline: Timeline, survey: Survey) -> list[Notice]:
    """Warn of channels that duplicate a guest's own file, and of doubtful start times.

    A guessed start time is doubtful if it makes two rooms active mostly at the same time.
    """
    notices = [
        Notice(
            "duplicate-channel",
            f"channel {link.channels[0] + 1} is a call's copy of channel {link.source + 1}. It "
            "was only used to align that channel in time, and is left out.",
        )
        for link in timeline.doubles
    ]
    levels = [survey.levels[:, room[0]] for room in timeline.rooms if timeline.is_guessed]
    sounds = [own > _SOUNDING_SHARE * np.sort(own)[len(own) * 19 // 20] for own in levels]
    sounds = [
        own & (x > 10 * np.sort(x)[len(x) // 20]) for own, x in zip(sounds, levels, strict=True)
    ]
    for (a, first), (b, second) in combinations(enumerate(sounds), 2):
        if np.sum(first & second) > _AT_ONCE_SHARE * max(first.sum(), second.sum()):
            message = (
                f"channels {timeline.rooms[a][0] + 1} and {timeline.rooms[b][0] + 1} share no "
                "sound, and were assumed to start together, but then their sounds mostly overlap. "
                "Give each file's start with --offset, or use --join for consecutive parts."
            )
            return [*notices, Notice("no-common-time", message)]
    return notices


def _as_repairs(rooms: Iterable[Clocks], rate: int) -> list[Repair]:
    return [one for room in rooms for c in sorted(room) for one in room[c].as_repairs(c, rate)]
