"""Repairs as data, so that a report can hold them, and the recording that they give."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording, in_step, silence, span
from bss_cli.dsp.resampling import resampled
from bss_cli.preparation.filling import filled

Kind: TypeAlias = Literal["offset", "delay", "drift", "gap", "bursts", "processed", "loopback"]

LONGEST_FILL_SECONDS = 2


@dataclass(frozen=True)
class Repair:
    """One thing that was mended in one channel. The manual has each kind's unit."""

    channel: int  # counted from 1
    kind: Kind
    amount: float
    spans: tuple[tuple[int, int], ...] = ()  # samples on the reference microphone's timeline


def repaired(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """The recording without its offsets, on one clock, and with its holes filled."""
    offsets = _amounts(repairs, "offset", recording.channels).astype(np.float32)
    if offsets.any():
        recording = _without(recording, offsets)
    recording = retimed(recording, repairs)
    holes = np.array([(*span, one.channel - 1) for one in repairs for span in one.spans], int)
    return (
        filled(recording, holes, LONGEST_FILL_SECONDS * recording.rate) if len(holes) else recording
    )


def retimed(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """The recording with every channel on the reference microphone's timeline."""
    rate, count = recording.rate, recording.channels
    clocks = np.c_[_amounts(repairs, "delay", count), _amounts(repairs, "drift", count)]
    if not clocks.any():
        return recording
    distinct, groups = np.unique(clocks, axis=0, return_inverse=True)
    kept = np.flatnonzero(~clocks.any(axis=1)).tolist()
    length = max(map(recording.channel_length, kept), default=recording.length)

    def group_blocks(group: int) -> Iterator[Array]:
        (delay, ppm), members = distinct[group], np.flatnonzero(groups == group)
        late = round(delay * rate)
        own: Iterable[Array] = (block[:, members] for block in recording.blocks())
        own = chain(silence(-late, len(members)), span(own, max(late, 0), recording.length))
        if ppm:
            own = resampled(own, rate * (1 + ppm * 1e-6), rate, len(members))
        return span(chain(own, silence(length, len(members))), 0, length)

    def blocks() -> Iterator[Array]:
        places = np.argsort(np.argsort(groups, kind="stable"))
        streams = map(group_blocks, range(len(distinct)))
        return (np.hstack(parts)[:, places] for parts in in_step(streams))

    return Recording(rate, count, length, blocks)


def like_mixture(image: Recording, channels: int, repairs: Sequence[Repair]) -> Recording:
    """A source's image, retimed as the mixture with these channels was; a mono one as it is."""
    return retimed(image, repairs) if image.channels == channels else image


def _amounts(repairs: Sequence[Repair], kind: Kind, channels: int) -> Array:
    amounts = {one.channel - 1: one.amount for one in repairs if one.kind == kind}
    return np.array([amounts.get(channel, 0.0) for channel in range(channels)])


def _without(recording: Recording, offsets: Array) -> Recording:
    ends = np.array([recording.channel_length(m) for m in range(recording.channels)])

    def blocks() -> Iterator[Array]:
        position = 0
        for block in recording.blocks():
            # The silence after a shorter file has no offset.
            yield block - offsets * (position + np.arange(len(block))[:, None] < ends)
            position += len(block)

    rate, channels, length = recording.rate, recording.channels, recording.length
    return Recording(rate, channels, length, blocks, lengths=recording.lengths)
