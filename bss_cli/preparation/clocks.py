"""Which channels run on another clock than the reference microphone, and how it differs."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bss_cli.dsp.blocks import Recording
from bss_cli.preparation.drift import has_drift, measure_drift
from bss_cli.preparation.links import Blocks, Clock, Link, read_blocks
from bss_cli.preparation.onsets import band_changes, guess_clock

_ROOM_SECONDS, _ARRAY_SECONDS = 0.03, 0.0065
"""Sound may take this long between two microphones: anywhere in a room, and in a small array."""
_LINKED = 9
"""Deviations of chance by which the peak of two channels that share sound stands out."""


@dataclass(frozen=True)
class Group:
    """Channels that share a clock, as indices into those that were examined."""

    members: list[int]
    clock: Clock | None  # None if they share no sound with the reference


def find_groups(recording: Recording, channels: list[int], blocks: Blocks) -> list[Group]:
    """The channels that are not in step with the first. `blocks` holds them as they are."""
    changes = cache(lambda: band_changes(recording, channels))
    waiting = [m for m, link in enumerate(blocks.links, start=1) if not _in_step(link)]
    # A far microphone may share too little with the reference, and enough with its neighbour.
    near = [m for m in range(1, len(channels)) if m not in waiting][:4]
    waiting = [m for m in waiting if not any(_in_step(blocks.link(m, k)) for k in near)]
    groups = []
    while waiting:
        first, *others = waiting
        members = [first, *(m for m in others if _in_step(blocks.link(m, first)))]
        waiting = [m for m in others if m not in members]
        pair = [channels[0], channels[first]]
        guess = Clock()
        # In a short recording, no drift can carry the sound out of a link's frames.
        if recording.length > 100 * recording.rate or not is_linked(blocks.links[first - 1]):
            guess = guess_clock(changes()[first], changes()[0], recording.rate)
        clock = _refined(recording, pair, guess)
        if clock != Clock():
            groups.append(Group(members, clock))
    return groups


def common_span(recording: Recording, pair: list[int], clock: Clock) -> tuple[float, float]:
    """The reference's time, in seconds, in which the second of a pair of channels has sound too."""
    ours, theirs = (recording.channel_length(channel) / recording.rate for channel in pair)
    first, last = (np.array([0, theirs]) - clock.delay) / (1 + clock.drift)
    return max(first, 0), min(last, ours)


def is_linked(link: Link) -> bool:
    """Whether two channels share sound, with no more delay than the air explains."""
    delay, significance = link.peak()
    return significance > _LINKED and _is_through_air(link, delay)


def _is_through_air(link: Link, delay: float) -> bool:
    return abs(delay) < _ARRAY_SECONDS or (abs(delay) < _ROOM_SECONDS and not link.is_compact)


def _in_step(link: Link) -> bool:
    return is_linked(link) and not has_drift(link)


def _refined(recording: Recording, pair: list[int], clock: Clock) -> Clock | None:
    """The clock to a fraction of a sample, from one that is right to some tens of milliseconds."""

    def link_by(clock: Clock) -> Link:
        span = common_span(recording, pair, clock)
        return read_blocks(recording, pair, [Clock(), clock], span).link(1, 0)

    link = link_by(clock)
    if has_drift(link) or clock.drift:
        for _ in range(2):  # a large drift blurs each block, so the second measure is finer
            drift = measure_drift(link)
            clock = Clock(clock.delay - drift * link.times.mean(), clock.drift + drift)
            link = link_by(clock)
    if abs(clock.drift) * recording.length / recording.rate < 1e-3 and not has_drift(
        link_by(replace(clock, drift=0))
    ):
        clock = replace(clock, drift=0)
    delay, significance = link.peak()
    if significance < _LINKED:
        return None
    delay = round((clock.delay + delay) * recording.rate) / recording.rate
    return Clock(0.0 if _is_through_air(link, delay) else delay, clock.drift)
