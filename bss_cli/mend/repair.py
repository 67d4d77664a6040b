"""A repair as data, so that a report can hold it and a later run can repeat it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.core.dsp import Array

Kind: TypeAlias = Literal[
    "offset", "delay", "drift", "gap", "bursts", "processed", "loopback", "swap", "slips", "gain"
]
ROOM_SECONDS = 0.03
"""Sound may take this long between two microphones anywhere in a room."""
_NAMED = 3


@dataclass(frozen=True)
class Repair:
    """One thing that was mended in one channel. The manual has each kind's unit."""

    channel: int  # counted from 1
    kind: Kind
    amount: float
    spans: tuple[tuple[int, int], ...] = ()  # samples on the sources' timeline
    steps: tuple[tuple[int, float], ...] = ()  # a sample, and the fault's size from there on
    given_back: bool = False
    """Whether it is mended within the separator only, so that the channel's tracks keep it."""


def of_kind(repairs: Iterable[Repair], *kinds: Kind) -> list[Repair]:
    """The repairs of some kinds."""
    return [one for one in repairs if one.kind in kinds]


def amounts(repairs: Iterable[Repair], kind: Kind, channels: int) -> Array:
    """Each channel's amount (channel,) of one kind; zero where it has none."""
    found = {one.channel - 1: one.amount for one in of_kind(repairs, kind)}
    return np.array([found.get(channel, 0.0) for channel in range(channels)])


def as_spans(spans: Array) -> tuple[tuple[int, int], ...]:
    """An array (span, 2) as a repair holds it."""
    return tuple((int(start), int(stop)) for start, stop in spans)


def spans_in_words(repair: Repair, rate: int) -> str:
    """Such as "from 1.00 to 2.50 s"."""
    return first_few([f"from {a / rate:.2f} to {b / rate:.2f} s" for a, b in repair.spans])


def steps_in_words(repair: Repair, rate: int, size: str, scale: float = 1) -> str:
    """Such as "by +6 dB at about 7.0 s", with each step's `size` as a format."""
    changes = np.diff([0, *(value for _, value in repair.steps)]) * scale
    pairs = zip(repair.steps, changes, strict=True)
    return first_few([f"by {size.format(by)} at about {at / rate:.1f} s" for (at, _), by in pairs])


def first_few(phrases: Sequence[str]) -> str:
    """A list in words, cut short if it is long."""
    more = len(phrases) - _NAMED
    *others, last = [*phrases[:_NAMED], f"{more} more times"] if more > 1 else phrases
    return f"{', '.join(others)} and {last}" if others else last
