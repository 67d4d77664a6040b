"""Groups the channels into rooms, and finds each channel's clock within its room.

Channels are compared in pairs, so no channel needs to share sound with the reference microphone.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.stft import short_framing
from bss_cli.layout.clocks.alignment import Match, align
from bss_cli.layout.clocks.drift import has_drift
from bss_cli.layout.clocks.onsets import band_changes
from bss_cli.layout.clocks.placing import Clocks
from bss_cli.layout.cross_spectra import BLOCK_Z, SHARED_Z, Blocks, Phat, shares_sound
from bss_cli.mend.clock import Clock
from bss_cli.mend.repair import Repair

_MOST_COMPARED = 4
"""To test whether a channel shares a clock with a group of channels, it is compared with at most
this many of them. This limits the run time for large arrays."""
_COHERENT = 0.15
"""Two channels with a higher coherence are in the same room. The two ends of a call have about
0.01, and microphones in one room mostly over 0.2."""
_LOST_BLOCKS = 3
_ISOLATION_DB = 35
"""Channels with more isolation share only the crosstalk of a codec or a cable. Close microphones in
one room have up to 25 dB, and the two ends of a call have 45 dB or more."""


@dataclass(frozen=True)
class Rooms:
    """Channels that hear each other through the air, and how their clocks relate."""

    clocks: list[Clocks]  # for each room, on that room's own timeline
    loopbacks: list[Repair]  # the channels that are played over a loudspeaker in another room
    incoherent: set[int]
    """Channels that match the rest of their room in level changes, but not in phase."""


def find_rooms(recording: Recording, channels: list[int], blocks: Blocks, repair: bool) -> Rooms:
    """Group the channels into rooms. `blocks` holds samples of their audio.

    Without `repair`, no alignment is tried, so channels share a room only if they are already in
    sync.
    """
    phat = cache(lambda a, b: blocks.phat(channels.index(b), channels.index(a)))

    @cache
    def is_near(a: int, b: int) -> bool:
        if phat(a, b).peak[1] > SHARED_Z:
            return shares_sound(phat(a, b))
        # There is no clear PHAT peak, perhaps because the sound is too sparse or too short. Fall
        # back on the coherence.
        return blocks.coherence(channels.index(a), channels.index(b)) > _COHERENT

    medians = np.sort(blocks.levels, axis=0)[len(blocks.times) // 2]
    is_loud = dict(zip(channels, (blocks.levels >= medians).T, strict=True))

    def share_a_clock(a: int, b: int) -> bool:
        if not is_near(a, b) or _is_crosstalk(phat(a, b)):
            return False
        return not (
            repair and (_loses_step(phat(a, b), is_loud[a] | is_loud[b]) or has_drift(phat(a, b)))
        )

    waiting: list[list[int]] = []
    for c in channels:
        for group in waiting:
            if any(share_a_clock(k, c) for k in group[:_MOST_COMPARED]):
                group.append(c)
                break
        else:
            waiting.append([c])
    all_changes = cache(lambda: band_changes(recording, channels))

    def changes(c: int) -> Array:
        frames = recording.channel_length(c) // short_framing(recording.rate).hop
        return np.asarray(all_changes()[channels.index(c), :, :frames])

    def match_of(anchor: int, clock: Clock, c: int) -> Match | None:
        is_shared = is_near(anchor, c)
        if not repair or (is_shared and _is_crosstalk(phat(anchor, c))):
            return None
        found = align(recording, [anchor, c], clock, [changes(anchor), changes(c)], is_shared)
        return found or (Match(clock) if is_shared else None)

    rooms = Rooms([], [], set())
    while waiting:
        groups = [waiting.pop(0)]
        room = dict.fromkeys(groups[0], Clock())
        for anchors in groups:  # `groups` grows as more of them join the room
            for group in list(waiting):
                anchor, own = (max(x, key=recording.channel_length) for x in (anchors, group))
                if not (match := match_of(anchor, room[anchor], own)):
                    continue
                if match.is_echo:
                    latency = match.clock.delay - room[anchor].delay
                    tracks, heard = (group, anchors) if latency < 0 else (anchors, group)
                    echoes = (Repair(c, "loopback", abs(latency), others=(*heard,)) for c in tracks)
                    rooms.loopbacks.extend(echoes if match.is_audible else ())
                    continue
                for pause in match.pauses:
                    room = {c: clock.paused(*pause) for c, clock in room.items()}
                room |= dict.fromkeys(group, match.clock)
                rooms.incoherent.update(() if match.is_coherent else group)
                groups.append(group)
                waiting.remove(group)
        rooms.clocks.append(room)
    return rooms


def _is_crosstalk(phat: Phat) -> bool:
    # Use only blocks in which both channels hold the same sound. Otherwise a muted microphone would
    # look like a well-isolated channel.
    balances = np.sort(phat.balance[phat.block_z_scores > BLOCK_Z])
    if len(balances) < 4:
        return False
    return bool(balances[len(balances) * 4 // 5] - balances[len(balances) // 5] > 2 * _ISOLATION_DB)


def _loses_step(phat: Phat, is_loud: Array) -> bool:
    """Return whether two channels lose sync at some point.

    They do if several loud blocks in a row are uncorrelated, or peak far from the usual lag.
    """
    is_heard = is_loud & phat.cross.any(axis=1)
    lags, correlations = phat.over_lags(phat.cross[is_heard], 1)
    is_shared = phat.block_z_scores[is_heard] > BLOCK_Z
    is_shared &= np.abs(lags[np.abs(correlations).argmax(axis=1)] - phat.peak[0]) < 0.05
    return bool(np.diff(np.flatnonzero(np.r_[True, is_shared, True])).max() > _LOST_BLOCKS)
