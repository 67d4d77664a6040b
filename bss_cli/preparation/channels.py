"""Which channels can be used, and for how many sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli import limits
from bss_cli.dsp import Array
from bss_cli.errors import InputError, Notice
from bss_cli.preparation.survey import Survey

_COPY = 1e-7
"""A channel is a copy when the others explain all but this share of its power (-70 dB)."""
_CLIPPED = 1e-4
_LARGE_OFFSET = 0.5
"""Against the channel's deviation."""


@dataclass(frozen=True)
class Channels:
    """The channels to learn from, counted from 0."""

    used: list[int]
    reference: int  # an index into `used`
    notices: list[Notice]
    faults: list[str]  # why each of the others is left out


def pick(count: int, wanted: Sequence[int] | None) -> list[int]:
    """The channels asked for (from 1), or all, counted from 0. Needs only a file's header."""
    picked = list(range(count)) if wanted is None else [number - 1 for number in wanted]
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


def choose(
    found: Survey, picked: list[int], reference: int, spoiled: Sequence[int] = ()
) -> Channels:
    """Leave out dead and copied channels, and the `spoiled` ones; `reference` counts from 0."""
    if reference not in picked and reference != 0:
        raise InputError(
            f"reference_microphone is {reference + 1}, but the channels in use are "
            f"{_listed(picked)}. Set it to one of them."
        )
    reference = reference if reference in picked else picked[0]
    if found.covariance.diagonal()[picked].max() < 1e-30:
        raise InputError("it is silent. Check that this is the right file and channels.")

    faults = _faults(found, sorted(picked, key=lambda channel: channel != reference))
    used = [channel for channel in picked if channel not in (*faults, *spoiled)]
    notices = [Notice(fault.code, f"{fault.message}; it is left out.") for fault in faults.values()]
    if used and reference not in used:
        reference = used[0]
        notices.append(
            Notice("reference-moved", f"channel {reference + 1} is the reference microphone now.")
        )
    notices += _level_notices(found, used)
    causes = [fault.message for fault in faults.values()]
    return Channels(used, used.index(reference) if used else 0, notices, causes)


def require_channels(channels: Channels, sources: int) -> None:
    """Refuse fewer usable channels than fixed filters need for this many sources."""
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


def _level_notices(found: Survey, used: list[int]) -> Iterator[Notice]:
    if clipped := [channel for channel in used if found.clipped[channel] > _CLIPPED]:
        message = (
            f"clipping in channel {_listed(clipped)} ({found.clipped[clipped].max():.2%} of the "
            "samples) limits the separation. Record with less gain."
        )
        yield Notice("clipping", message)
    offsets = found.offset_over(_LARGE_OFFSET)
    if shifted := [channel for channel in used if offsets[channel]]:
        message = (
            f"channel {_listed(shifted)} has a large DC offset. The filters block it, at some cost "
            "to the lowest frequencies; --set repair=true does better."
        )
        yield Notice("dc-offset", message)


def _faults(found: Survey, channels: list[int]) -> dict[int, Notice]:
    """What is wrong with each unusable channel. Of two copies, the earlier one stays."""
    variances = found.covariance.diagonal()
    deviations = np.sqrt(variances) + 1e-30
    correlation = found.covariance / np.outer(deviations, deviations)
    faults: dict[int, Notice] = {}
    kept: list[int] = []
    for channel in channels:
        others = [other for other in channels if other != channel]
        level = variances[channel] / variances[channels].max()
        links = correlation[channel, kept]
        if _is_dead(level, found.levels[:, channel], correlation[channel, others]):
            faults[channel] = Notice("dead-channel", f"channel {channel + 1} is dead (silent)")
        elif 1 - links @ np.linalg.solve(correlation[np.ix_(kept, kept)], links) < _COPY:
            twin = kept[np.abs(links).argmax()]
            copy = 1 - correlation[channel, twin] ** 2 < _COPY
            what = f"identical to channel {twin + 1}" if copy else "a mix of other channels"
            message = f"channel {channel + 1} is a duplicate, {what}"
            faults[channel] = Notice("duplicate-channel", message)
        else:
            kept.append(channel)
    return faults


def _is_dead(level: float, over_time: Array, correlations: Array) -> bool:
    """Nothing at all, or an unplugged input: faint, steady hiss that no other channel shares."""
    steady = over_time.max() < 4 * over_time.mean()
    return bool(level < 1e-14 or (level < 1e-3 and steady and np.abs(correlations).max() < 0.1))


def _listed(channels: list[int]) -> str:
    return ", ".join(str(channel + 1) for channel in channels)
