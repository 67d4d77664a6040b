"""Places rooms on one timeline.

Different rooms share no sound, so their start times must come from the user's offsets, or from the
files' timecodes and lengths.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from bss_cli.core.dsp.blocks import Recording
from bss_cli.layout.clocks.onsets import MISLABELLED
from bss_cli.mend.clock import Clock

Clocks = dict[int, Clock]
"""Maps channels to their clocks. The first entry's clock defines the timeline."""

_LEAD_SECONDS = 1
"""The timeline starts when the first-listed file does, unless another file starts at least this
many seconds earlier."""


def following(room: Clocks, channel: int, clock: Clock | None = None) -> Clocks:
    """Move a room's clocks to a timeline on which `channel` has the delay and drift of `clock`.

    The default is no delay and no drift. `channel` becomes the first entry of the result.
    """
    own, wanted = room[channel], clock or Clock()
    offset, speed = (own.delay - wanted.delay) / (1 + wanted.drift), (1 + own.drift)
    return {c: room[c].rebased(offset, speed / (1 + wanted.drift)) for c in (channel, *room)}


def at_true_speed(room: Clocks, rate: int) -> Clocks:
    """Rebase the clocks on another channel if the first file's sample rate is mislabelled.

    This handles a 44.1 kHz file that is labelled 48 kHz, and the reverse.
    """
    wrong = {48_000: MISLABELLED, 44_100: 1 / MISLABELLED}.get(rate, np.inf)
    return next((following(room, c) for c in room if abs(1 + room[c].drift - wrong) < 1e-3), room)


def place_rooms(
    recording: Recording, rooms: list[Clocks], offsets: Mapping[int, float], copies: list[int]
) -> tuple[Clocks, bool]:
    """Return all clocks on one timeline, and whether any room's start had to be guessed.

    `offsets` maps channels to the start times of their files in seconds, as given by the user.
    `copies` lists the channels on which a call recorded a guest who also made a local recording.
    The call's channel determines where that local recording starts.
    """
    if not recording.lengths:  # the channels of one file start together
        return {c: clock for room in rooms for c, clock in room.items()}, False
    rate, placed, is_guessed = recording.rate, Clocks(), False
    for room in sorted(rooms, key=lambda room: not offsets.keys().isdisjoint(room)):
        if given := [c for c in room if c in offsets]:
            placed |= _starting(room, given[0], offsets[given[0]])
        elif not placed:
            placed |= room
        elif timed := _by_timecodes(recording, placed, room):
            placed |= timed
        else:
            placed |= _together(recording, placed, room, copies)
            is_guessed = True
    lead = -min(float(clock.common(0)) for clock in placed.values())
    if lead >= _LEAD_SECONDS or offsets:
        placed = {c: clock.rebased(round(lead * rate) / rate) for c, clock in placed.items()}
    return placed, is_guessed


def _starting(room: Clocks, channel: int, start: float) -> Clocks:
    """Shift a room so that the channel's file starts at this common time."""
    shift = start - float(room[channel].common(0))
    return {c: clock.rebased(shift) for c, clock in room.items()}


def _together(recording: Recording, placed: Clocks, room: Clocks, copies: list[int]) -> Clocks:
    """Shift a room's clocks so that one of its files starts together with a file in `placed`.

    Files in `copies` (a call's recordings of guests) are preferred. Otherwise the two files of the
    most similar length are used, since they were probably started together.
    """
    lengths = recording.lengths
    known, own = min(
        product(placed, room),
        key=lambda x: (-sum(c in copies for c in x), abs(lengths[x[0]] - lengths[x[1]])),
    )
    if lengths[known] == lengths[own]:  # equal lengths imply one recorder and one clock
        return following(room, own, placed[known])
    return _starting(room, own, float(placed[known].common(0)))


def _by_timecodes(recording: Recording, placed: Clocks, room: Clocks) -> Clocks | None:
    codes, rate = recording.timecodes or [0] * recording.channels, recording.rate
    for known, own in product(placed, room):
        later = codes[own] - codes[known]
        # Timecode clocks that were never synchronised would put the files hours apart.
        if codes[own] and codes[known] and -recording.lengths[own] < later < recording.length:
            return _starting(room, own, float(placed[known].common(later / rate)))
    return None
