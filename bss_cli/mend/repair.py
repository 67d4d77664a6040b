"""Describes a repair as data, so that a report can store it and a later run can repeat it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.records import Channel

Kind: TypeAlias = Literal[
    "offset",
    "delay",
    "drift",
    "dropout",
    "gap",
    "bursts",
    "glitch",
    "processed",
    "loopback",
    "swap",
    "slips",
    "gain",
]
ROOM_SECONDS = 0.03
"""The longest acoustic delay that is expected between two microphones in one room."""
_MOST_LISTED = 3


@dataclass(frozen=True)
class Repair:
    """One correction to one channel. The manual gives the unit of `amount` for each kind."""

    channel: Channel
    kind: Kind
    amount: float
    spans: tuple[tuple[int, int], ...] = ()
    """(start, stop) in samples, on the timeline of the separated tracks."""
    steps: tuple[tuple[int, float], ...] = ()  # (sample, size of the fault from there on)
    others: tuple[Channel, ...] = ()
    """For a loopback (a channel played over a loudspeaker), the microphones that pick up its echo.
    For a gap or a noise burst, the channels from which it may be filled in; empty means all."""
    given_back: bool = False
    """Whether the fault is corrected only inside the separator, so that the tracks keep it."""


def of_kind(repairs: Iterable[Repair], *kinds: Kind) -> list[Repair]:
    """Return the repairs of the given kinds."""
    return [one for one in repairs if one.kind in kinds]


def amounts(repairs: Iterable[Repair], kind: Kind, channels: int) -> Array:
    """Return each channel's amount (channel,) for one kind of repair, or zero if it has none."""
    found = {one.channel: one.amount for one in of_kind(repairs, kind)}
    return np.array([found.get(channel, 0.0) for channel in range(channels)])


def as_spans(spans: Array) -> tuple[tuple[int, int], ...]:
    """Convert an array (span, 2) to the tuples that `Repair.spans` stores."""
    return tuple((int(start), int(stop)) for start, stop in spans)


def spans_in_words(repair: Repair, rate: int) -> str:
    """Describe a repair's spans, for example as "from 1.00 to 2.50 s"."""
    return first_few([f"from {a / rate:.2f} to {b / rate:.2f} s" for a, b in repair.spans])


def steps_in_words(repair: Repair, rate: int, size: str, scale: float = 1) -> str:
    """Describe a repair's steps, as in "by +6 dB at about 7.0 s". `size` is a format string."""
    changes = np.diff([0, *(value for _, value in repair.steps)]) * scale
    pairs = zip(repair.steps, changes, strict=True)
    return first_few([f"by {size.format(by)} at about {at / rate:.1f} s" for (at, _), by in pairs])


def first_few(phrases: Sequence[str]) -> str:
    """Join phrases into an English list, which is truncated if it is long."""
    more = len(phrases) - _MOST_LISTED
    *others, last = [*phrases[:_MOST_LISTED], f"{more} more times"] if more > 1 else phrases
    return f"{', '.join(others)} and {last}" if others else last
