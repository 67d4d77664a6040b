"""Decides which channels can be used, and checks that there are enough for the sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from bss_cli.core import limits
from bss_cli.errors import InputError, Notice
from bss_cli.layout.records import Role
from bss_cli.layout.survey import Survey
from bss_cli.layout.unused import Unused, find_unused

_CLIPPED_FRACTION = 1e-4
"""A channel counts as clipped if more than this fraction of its samples stay at the peak value."""
_LARGE_OFFSET = 0.5
"""A DC offset above this fraction of the channel's standard deviation gets a warning."""


@dataclass(frozen=True)
class Channels:
    """The channels that are used for separation, counted from 0."""

    used: list[int]
    wanted: int  # the reference microphone that the recipe asks for
    notices: list[Notice]
    faults: list[str]  # the reasons why the other channels are left out
    left_out: dict[int, Role] = field(default_factory=dict)
    groups: list[list[int]] = field(default_factory=list)  # each group is separated by itself
    owners: Sequence[str] = ()  # each channel's owner, or ""
    origins: Sequence[int] = ()
    """If one room was extracted from the input, each channel's original index."""

    @property
    def reference(self) -> int:
        """The index of the reference microphone in `used`."""
        return self.used.index(self.wanted) if self.wanted in self.used else 0

    @property
    def music(self) -> list[int]:
        """The channels that hold only music or other playback."""
        return sorted(c for c, role in self.left_out.items() if role == "music")

    @property
    def in_input(self) -> list[int]:
        """The indices of the used channels in the original input, before any split into rooms."""
        return list(self.origins or self.used)

    def number(self, channel: int) -> int:
        """Return the channel's number as the user sees it: in the original input, counted from
        1."""
        return (self.origins[channel] if self.origins else channel) + 1


def pick(count: int, wanted: Sequence[int] | None) -> list[int]:
    """Validate the `wanted` channels. The default is all of them."""
    picked = list(range(count) if wanted is None else wanted)
    if count == 1:
        raise InputError(
            "it is mono, and separation needs at least 2 channels. "
            "For one file per microphone, use --stack."
        )
    if count > limits.CHANNELS:
        raise InputError(
            f"{count} channels are more than the limit of {limits.CHANNELS}. "
            "Save the channels that you need as a file of their own."
        )
    if len(set(picked)) < max(2, len(picked)) or not set(picked) <= set(range(count)):
        raise InputError(
            f"channels {_listed(picked)} were asked for, but it has {count} channels. "
            f"Pick two or more different ones from 1 to {count}."
        )
    return picked


def reference_among(picked: list[int], number: int) -> int:
    """Convert the reference microphone's `number`, counted from 1, to a channel index.

    The default number, 1, selects the first picked channel if channel 1 was not picked.
    """
    if number - 1 not in picked and number != 1:
        raise InputError(
            f"reference_microphone is {number}, but the channels in use are "
            f"{_listed(picked)}. Set it to one of them."
        )
    return number - 1 if number - 1 in picked else picked[0]


def usable_channels(survey: Survey, picked: list[int], reference: int, rate: int) -> Channels:
    """Leave out the channels that are not microphones. `reference` is counted from 0."""
    if survey.covariance.diagonal()[picked].max() < 1e-30:
        raise InputError("it is silent. Check that this is the right file and channels.")

    unused = find_unused(survey, sorted(picked, key=lambda channel: channel != reference), rate)
    causes, notices = _causes(unused), []
    if unused:
        code = min(one.code for one in unused.values())
        who = "it is" if len(unused) < 2 else "all are"
        notices.append(Notice(code, f"{'; '.join(causes)}; {who} left out."))
    used = [channel for channel in picked if channel not in unused]
    return Channels(used, reference, notices, causes, {c: one.role for c, one in unused.items()})


def with_music(channels: Channels, music: list[int]) -> Channels:
    """Set the `music` channels aside, so that they are written out unchanged."""
    message = f"channel {_listed(music)} holds only music or playback, which is kept as music.wav."
    notices = [*channels.notices, Notice("music-channel", message)] if music else channels.notices
    return replace(without(channels, music, "music"), notices=notices)


def without(channels: Channels, others: Sequence[int], role: Role) -> Channels:
    """Remove channels from those in use, because they have another `role`."""
    used = [channel for channel in channels.used if channel not in others]
    return replace(channels, used=used, left_out=channels.left_out | dict.fromkeys(others, role))


def require_channels(channels: Channels, sources: int) -> None:
    """Raise an error if fixed filters cannot separate this many sources from the channels."""
    count, causes = len(channels.used), "; ".join(channels.faults)
    if sources > count:
        remedy = "Ask for fewer with -n, or use -c adaptive"
        raise InputError(
            f"{sources} sources need {sources} usable channels, but it has {count}"
            f"{f' ({causes})' if causes else ''}. "
            f"{remedy if count > 1 else 'Record with separate microphones'}."
        )
    if sources > limits.SOURCES:
        raise InputError(
            f"{sources} sources are more than the limit of {limits.SOURCES}. "
            "Say with -n how many there are."
        )


def channel_notices(survey: Survey, channels: Channels) -> Iterator[Notice]:
    """Yield warnings about the used channels."""
    if (used := channels.used) and channels.wanted not in used and len(channels.groups) == 1:
        number = used[channels.reference] + 1
        yield Notice("reference-moved", f"channel {number} is the reference microphone now.")
    if clipped := [channel for channel in used if survey.clipped[channel] > _CLIPPED_FRACTION]:
        message = (
            f"clipping in channel {_listed(clipped)} ({survey.clipped[clipped].max():.2%} of the "
            "samples) limits the separation. Record with less gain."
        )
        yield Notice("clipping", message)
    offsets = survey.offset_over(_LARGE_OFFSET)
    if shifted := [channel for channel in used if offsets[channel]]:
        message = (
            f"channel {_listed(shifted)} has a large DC offset. The filters block it, at some cost "
            "to the lowest frequencies; --set repair=true does better."
        )
        yield Notice("dc-offset", message)


def owners_of(
    names: Sequence[str], count: int, channels: Channels, wanted: Sequence[int] | None
) -> list[str]:
    """Return, for each of `count` channels, the name of the person whose microphone it is.

    `names` may cover all channels, only the `wanted` ones, or only those in use.
    """
    if not names:
        return []
    for named in (range(count), wanted or (), sorted(channels.used)):
        if len(named) == len(names):
            owners = dict(zip(named, names, strict=True))
            return [owners.get(channel, "") for channel in range(count)]
    in_use = f", of which {len(channels.used)} are in use" if len(channels.used) < count else ""
    raise InputError(
        f"it has {count} channels{in_use}, but there are {len(names)} names. Give one name for "
        "each channel in order, and none for a microphone without an owner, like Anna,,Ben."
    )


def _causes(unused: dict[int, Unused]) -> list[str]:
    """Describe why channels are left out, grouping the channels that have the same cause."""
    channels: dict[str, list[int]] = {}
    for channel in sorted(unused):
        channels.setdefault(unused[channel].cause, []).append(channel)
    return [f"channel {_listed(own)} is {cause}" for cause, own in channels.items()]


def _listed(channels: list[int]) -> str:
    return ", ".join(str(channel + 1) for channel in channels)
