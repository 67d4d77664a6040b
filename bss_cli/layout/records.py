"""Defines the layout of a recording: its channels, rooms, links and non-conversation spans.

The report stores the layout, and docs/recording.md explains it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.records import Channel
from bss_cli.core.turns import merged

SpanKind: TypeAlias = Literal["silence", "tone", "music", "glitch"]
Role: TypeAlias = Literal[
    "microphone", "music", "copy", "mix", "timecode", "empty", "processed", "unused"
]


@dataclass(frozen=True)
class Span:
    """A stretch, in seconds, that is not part of the conversation."""

    kind: SpanKind
    start: float
    end: float
    channels: tuple[Channel, ...]  # the channels that contain it, the loudest first
    is_alone: bool = True  # false if people speak over a tone, or music goes on under their speech


@dataclass(frozen=True)
class ChannelLayout:
    """The role, owner and timing of one input channel."""

    role: Role
    owner: str
    live: tuple[tuple[float, float], ...]  # the spans in which it recorded, in seconds
    clock: tuple[tuple[float, float], ...]  # piecewise linear map, as (own time, common time)


@dataclass(frozen=True)
class Link:
    """A connection between rooms or files: a loudspeaker's echo, or a guest recorded twice."""

    kind: Literal["echo", "double"]
    source: Channel  # the channel that the loudspeaker plays, or the guest's local recording
    channels: tuple[Channel, ...]
    """The microphones that pick up the echo, or the channel on which the call recorded the
    guest."""


@dataclass(frozen=True)
class Layout:
    """Channels, rooms, links and spans. All times are on the common timeline."""

    channels: tuple[ChannelLayout, ...]
    rooms: tuple[tuple[Channel, ...], ...]  # microphones that hear each other through the air
    links: tuple[Link, ...]
    spans: tuple[Span, ...]

    def owned_by(self, owners: Sequence[str]) -> "Layout":
        """The same layout with each channel's owner, if the `owners` are known."""
        pairs = zip(self.channels, owners or [""] * len(self.channels), strict=True)
        return replace(self, channels=tuple(replace(one, owner=name) for one, name in pairs))

    def with_role(self, role: Role) -> list[int]:
        """The channels that have this role."""
        return [c for c, channel in enumerate(self.channels) if channel.role == role]


def times_of(spans: list[Span]) -> Array:
    """Return the spans as sorted rows of (start, end), with overlapping spans merged."""
    return merged(np.reshape([(one.start, one.end) for one in spans], (-1, 2)))
