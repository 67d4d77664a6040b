"""Finds channels that start at another time than the reference microphone, or drift from it."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bss_cli.core.dsp.blocks import Recording
from bss_cli.layout.clocks.drift import has_drift, measure_drift
from bss_cli.layout.clocks.onsets import band_changes, guess_clock
from bss_cli.layout.cross_spectra import (
    SHARED_Z,
    Blocks,
    Clock,
    Phat,
    is_through_air,
    read_blocks,
    shares_sound,
)
from bss_cli.mend.repair import Repair


@dataclass(frozen=True)
class Group:
    """Channels that share a clock, as indices into the list of examined channels."""

    members: list[int]
    clock: Clock | None  # None if they share no sound with the others


def find_groups(recording: Recording, channels: list[int], blocks: Blocks) -> list[Group]:
    """Group the channels that are out of sync with the first. `blocks` holds the raw audio."""
    changes = cache(lambda: band_changes(recording, channels))
    waiting = [m for m, phat in enumerate(blocks.phats, start=1) if not _is_synchronous(phat)]
    # A distant microphone may share too little sound with the reference, but enough with a
    # neighbour.
    near = [m for m in range(1, len(channels)) if m not in waiting][:4]
    waiting = [m for m in waiting if not any(_is_synchronous(blocks.phat(m, k)) for k in near)]

    def clock_of(m: int, anchor: int) -> Clock | None:
        guess = Clock()
        # In a short recording, drift cannot shift the sound by more than a block's frames.
        if recording.length > 100 * recording.rate or not shares_sound(blocks.phat(m, anchor)):
            guess = guess_clock(changes()[m], changes()[anchor], recording.rate)
        return _refined(recording, [channels[anchor], channels[m]], guess)

    groups = []
    while waiting:
        first, *others = waiting
        members = [first, *(m for m in others if _is_synchronous(blocks.phat(m, first)))]
        waiting = [m for m in others if m not in members]
        groups.append(Group(members, clock_of(first, 0)))

    # A file that starts after the first has ended may still overlap a longer file.
    placed = dict.fromkeys([0, *near], Clock()) | {g.members[0]: g.clock for g in groups if g.clock}
    longest = max(placed, key=lambda m: recording.channel_length(channels[m]))
    for k, group in enumerate(groups):
        if longest and not group.clock and (clock := clock_of(group.members[0], longest)):
            drift = (1 + clock.drift) * (1 + placed[longest].drift) - 1
            delay = clock.delay + placed[longest].delay * (1 + clock.drift)
            groups[k] = Group(group.members, Clock(delay, drift))
    return [group for group in groups if group.clock != Clock()]


def common_span(recording: Recording, pair: list[int], clock: Clock) -> tuple[float, float]:
    """Return the span, in the first channel's seconds, that both channels of a pair recorded."""
    ours, theirs = (recording.channel_length(channel) / recording.rate for channel in pair)
    first, last = (np.array([0, theirs]) - clock.delay) / (1 + clock.drift)
    return max(first, 0), min(last, ours)


def _is_synchronous(phat: Phat) -> bool:
    return shares_sound(phat) and not has_drift(phat)


def _refined(recording: Recording, pair: list[int], clock: Clock) -> Clock | None:
    """Refine a clock that is accurate to tens of milliseconds. Return None if it does not fit."""

    def link_by(clock: Clock) -> Phat:
        common = common_span(recording, pair, clock)
        return read_blocks(recording, pair, [Clock(), clock], common).phat(1, 0)

    phat = link_by(clock)
    if has_drift(phat) or clock.drift:
        for _ in range(2):  # a large drift blurs each block, so the second estimate is better
            drift = measure_drift(phat)
            clock = Clock(clock.delay - drift * phat.times.mean(), clock.drift + drift)
            phat = link_by(clock)
    if abs(clock.drift) * recording.length / recording.rate < 1e-3 and not has_drift(
        link_by(replace(clock, drift=0))
    ):
        clock = replace(clock, drift=0)
    delay, significance = phat.peak()
    if significance < SHARED_Z:
        return None
    delay = round((clock.delay + delay) * recording.rate) / recording.rate
    return Clock(0.0 if is_through_air(phat, delay) else delay, clock.drift)


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    if repair.kind == "drift":
        return f"runs on another clock ({repair.amount:+.1f} ppm), and was resampled"
    return (
        f"is {abs(repair.amount):.3f} s {'late' if repair.amount > 0 else 'early'}, and was moved"
    )
