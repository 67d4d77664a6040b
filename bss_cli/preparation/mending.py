"""Examining a recording for what a recorder did to it, and deciding on the repairs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bss_cli import limits
from bss_cli.dsp import TINY, Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import power
from bss_cli.errors import InputError, Notice
from bss_cli.preparation.breaks import find_breaks
from bss_cli.preparation.bursts import find_bursts
from bss_cli.preparation.clocks import Group, common_span, find_groups
from bss_cli.preparation.links import Blocks, Clock, read_blocks
from bss_cli.preparation.loopback import LONGEST_LATENCY_SECONDS, is_one_way
from bss_cli.preparation.processed import find_processed
from bss_cli.preparation.repairs import LONGEST_FILL_SECONDS, Repair, repaired
from bss_cli.preparation.survey import Survey

_LARGE_OFFSET = 0.15
"""Against the channel's deviation. The filters block a smaller one at next to no cost."""
_SAMPLED_BLOCKS = 24
_SAME_LEVELS = 0.15
"""If no channel's log power strays further from the others', none has a gain of its own."""


@dataclass(frozen=True)
class Findings:
    """The repairs to make, and warnings of them and of what cannot be mended."""

    repairs: list[Repair]
    notices: list[Notice]


def examine(recording: Recording, found: Survey, channels: list[int]) -> Findings:
    """Check channels, counted from 0, against the first: the reference microphone."""
    blocks = read_blocks(recording, channels, [Clock()] * len(channels))
    groups = find_groups(recording, channels, blocks)
    clocks = [Clock()] * len(channels)
    for group in groups:
        clocks = [group.clock or one if m in group.members else one for m, one in enumerate(clocks)]
    if any(group.clock for group in groups):
        pairs = zip(channels, clocks, strict=True)
        firsts, lasts = np.transpose(
            [common_span(recording, [channels[0], c], own) for c, own in pairs]
        )
        if lasts.min() - firsts.max() < limits.SHORTEST_SECONDS:
            raise InputError(
                "its channels have no common time. Pick those that do with --channels."
            )
        blocks = read_blocks(recording, channels, clocks, (firsts.max(), lasts.min()))

    breaks = find_breaks(blocks, [channel + 1 for channel in channels])
    is_gain_step = any(notice.code == "gain-change" for notice in breaks)
    if not is_gain_step and (
        processed := [channels[m] for m in _processed(blocks, recording.rate)]
    ):
        # The reference may be among them, and then the clocks must be measured anew.
        rest = examine(recording, found, [one for one in channels if one not in processed])
        left_out = [Repair(channel + 1, "processed", 0) for channel in processed]
        return Findings(left_out + rest.repairs, [*_told(left_out, recording.rate), *rest.notices])

    large = found.offset_over(_LARGE_OFFSET)
    repairs = [Repair(c + 1, "offset", float(found.means[c])) for c in channels if large[c]]
    unrelated = [channels[m] for group in groups if not group.clock for m in group.members]
    notices = _check_unrelated(recording, channels, unrelated)
    for group in groups:
        repairs += _clock_repairs(recording, channels, group, blocks)
    mended = repaired(recording, repairs)
    repairs += _gaps(recording, channels, repairs, mended.length)
    # The level of the channel's own talker, even one who speaks little, and not that of its bursts.
    middle, high, peak = np.quantile(found.levels[:, channels], [0.5, 0.85, 0.97], axis=0)
    usual = np.clip(10 * middle, high, peak)
    for channel, spans in find_bursts(mended, channels, usual).items():
        repairs.append(Repair(channel + 1, "bursts", len(spans), tuple(map(tuple, spans.tolist()))))
    return Findings(repairs, [*_told(repairs, recording.rate), *notices, *breaks])


def _sample(blocks: Blocks) -> Array:
    """Some of the blocks' audio end to end, (sample, channel)."""
    audio = blocks.audio[blocks.sounding]
    return np.concatenate([*audio[:: len(audio) // _SAMPLED_BLOCKS + 1], blocks.audio[0]], axis=1).T


def _processed(blocks: Blocks, rate: int) -> list[int]:
    if blocks.audio.shape[1] < 3:
        return []
    levels = np.log(np.concatenate(power(blocks.spectra).sum(axis=3), axis=1) + TINY)
    if (levels - np.median(levels, axis=0)).std(axis=1).max() < _SAME_LEVELS:
        return []
    # Processing takes some milliseconds, which would hide how well the others predict it.
    lags = np.array([0, *(link.peak()[0] for link in blocks.links)]) * rate
    audio = _sample(blocks)
    for m, lag in enumerate(lags - np.median(lags)):
        audio[:, m] = np.roll(audio[:, m], -round(lag))
    return find_processed(audio, rate)


def _clock_repairs(
    recording: Recording, channels: list[int], group: Group, blocks: Blocks
) -> Iterator[Repair]:
    if not (clock := group.clock):
        return
    members = [channels[m] for m in group.members]
    if clock.drift:
        yield from (Repair(c + 1, "drift", round(clock.drift * 1e6, 4)) for c in members)
    if not clock.delay:
        return
    ours, theirs = (np.concatenate(blocks.spectra[:, m]) for m in (0, group.members[0]))
    is_early = clock.delay < 0
    microphone, track = (ours, theirs) if is_early else (theirs, ours)
    if abs(clock.delay) < LONGEST_LATENCY_SECONDS and is_one_way(microphone, track):
        tracks = members if is_early else [c for c in channels if c not in members]
        yield from (Repair(c + 1, "loopback", abs(clock.delay)) for c in tracks)
    else:
        yield from (Repair(c + 1, "delay", clock.delay) for c in members)


def _gaps(
    recording: Recording, channels: list[int], repairs: list[Repair], length: int
) -> Iterator[Repair]:
    """Where each channel has no sound, once all are on the reference microphone's timeline."""
    amounts = {(one.channel - 1, one.kind): one.amount for one in repairs}
    for channel in channels:
        clock = Clock(amounts.get((channel, "delay"), 0), amounts.get((channel, "drift"), 0) / 1e6)
        missing = length - recording.channel_length(channel)
        if clock == Clock() and missing <= _allowed_shortfall(recording):
            continue
        ends = np.array([0, recording.channel_length(channel)]) - clock.delay * recording.rate
        first, last = np.clip(ends / (1 + clock.drift), 0, length).round().astype(int).tolist()
        spans = tuple(span for span in ((0, first), (last, length)) if span[1] > span[0])
        if spans:
            yield Repair(
                channel + 1, "gap", round((first + length - last) / recording.rate, 6), spans
            )


def _allowed_shortfall(recording: Recording) -> float:
    """Stacked files that differ by this many samples may well be tracks of one recorder."""
    return max(recording.rate, recording.length / 100)


def _check_unrelated(
    recording: Recording, channels: list[int], unrelated: list[int]
) -> list[Notice]:
    """Separate files must share sound, or else be as long as each other, like a call's tracks."""
    if not (recording.lengths and unrelated):
        return []
    cause = f"no sound was found in both channel {channels[0] + 1} and channel {unrelated[0] + 1}"
    lengths = [recording.lengths[channel] for channel in (channels[0], *unrelated)]
    if np.ptp(lengths) > _allowed_shortfall(recording):
        raise InputError(
            f"the files have no common time: their lengths differ, and {cause}. "
            "--stack needs recordings of one event."
        )
    return [Notice("no-common-time", f"{cause}, so they are taken to start together.")]


def _told(repairs: list[Repair], rate: int) -> Iterator[Notice]:
    """The repairs in words, with the channels that had the same one together."""
    channels: dict[tuple[str, str], list[str]] = {}
    for repair in repairs:
        channels.setdefault((repair.kind, _words(repair, rate)), []).append(str(repair.channel))
    for (kind, words), numbers in channels.items():
        code = "dc-offset" if kind == "offset" else f"repaired-{kind}"
        yield Notice(code, f"channel {', '.join(numbers)} {words}.")


def _words(repair: Repair, rate: int) -> str:
    amount, times = repair.amount, np.array(repair.spans, float).reshape(-1, 2) / rate
    where = " and ".join(f"from {start:.2f} to {stop:.2f} s" for start, stop in times[:2])
    is_long = np.diff(times).max(initial=0) > LONGEST_FILL_SECONDS
    remedy = "the sources are silent there" if is_long else "they are less well separated there"
    return {
        "offset": "has a DC offset, which was subtracted",
        "delay": f"is {abs(amount):.3f} s {'late' if amount > 0 else 'early'}, and was moved",
        "drift": f"runs on another clock ({amount:+.1f} ppm), and was resampled",
        "gap": f"has no sound {where}, outside the common time; {remedy}",
        "bursts": f"has bursts of noise ({amount:.0f}, first {where}), which were filled in",
        "processed": "seems to be the array's processed output, and is left out",
        "loopback": f"is a loudspeaker's track, heard {amount:.3f} s later; its echo was cancelled",
    }[repair.kind]
