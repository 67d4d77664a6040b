"""Runs the fault detectors in order, because each fault would hide or mimic the later ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.grouping import connected
from bss_cli.errors import Notice
from bss_cli.layout import loopback
from bss_cli.layout.clocks import alignment as clocks
from bss_cli.layout.clocks.placing import from_earliest, place_unrelated
from bss_cli.layout.cross_spectra import Blocks, Clock, read_blocks, shares_sound
from bss_cli.layout.faults import (
    bursts,
    gain_steps,
    gaps,
    offset,
    processed,
    slips,
    swaps,
)
from bss_cli.layout.survey import Survey, survey
from bss_cli.mend.apply import repaired
from bss_cli.mend.repair import Repair, amounts, of_kind
from bss_cli.mend.retiming import recorded_spans, retimed
from bss_cli.mend.slips import without_slips
from bss_cli.mend.swaps import swapped_back

_WARNINGS = {
    "offset": ("dc-offset", offset.describe),
    "delay": ("repaired-delay", clocks.describe),
    "drift": ("repaired-drift", clocks.describe),
    "loopback": ("repaired-loopback", loopback.describe),
    "swap": ("channels-swapped", swaps.describe),
    "gap": ("repaired-gap", gaps.describe),
    "slips": ("dropped-samples", slips.describe),
    "gain": ("gain-change", gain_steps.describe),
    "processed": ("repaired-processed", processed.describe),
    "bursts": ("repaired-bursts", bursts.describe),
}


@dataclass(frozen=True)
class Findings:
    """The repairs to apply, and warnings about them and about faults that cannot be repaired."""

    repairs: list[Repair]
    notices: list[Notice]
    rooms: list[list[int]]  # groups of channels that share acoustic sound once synchronised


def examine(recording: Recording, surveyed: Survey, channels: list[int]) -> Findings:
    """Check the channels, counted from 0, against the first, which is the reference microphone."""
    blocks = read_blocks(recording, channels)
    timing, notices = _find_clocks(recording, channels, blocks)
    mended = retimed(recording, timing)
    if timing:
        blocks = read_blocks(mended, channels)
    if swap := swaps.find_swap(mended, channels, blocks):
        mended = swapped_back(mended, swap)
        blocks = read_blocks(mended, channels)
    if (slipped := slips.find_slips(mended, channels, blocks)) and timing:
        # Slips can bias the clock estimates, so estimate the clocks again without the slips.
        whole_again = without_slips(recording, _on_own_clocks(slipped, timing, recording))
        timing, notices = _find_clocks(whole_again, channels, read_blocks(whole_again, channels))
    repairs = [*offset.find_offsets(surveyed, channels), *timing, *swap, *slipped]
    mended = repaired(recording, repairs)
    if slipped:
        blocks = read_blocks(mended, channels)
    levels = survey(mended) if timing or swap else surveyed
    holes = gaps.find_gaps(mended, levels, channels, recorded_spans(recording, timing)[0])
    repairs, whole = repairs + holes, blocks.only(_complete_blocks(blocks, holes, recording.rate))
    if len(whole.times):
        repairs += gain_steps.find_gain_steps(mended, channels, whole)
        notices += slips.large_slips(whole, channels[1:])
        is_plain = not of_kind(repairs, "gain")
        if left_out := is_plain and processed.find_processed(whole, channels, recording.rate):
            # The reference may be a processed channel, so examine the remaining channels afresh.
            spoiled = [one.channel for one in left_out]
            rest = examine(recording, surveyed, [one for one in channels if one not in spoiled])
            warned = [*repair_notices(left_out, recording.rate), *rest.notices]
            return replace(rest, repairs=left_out + rest.repairs, notices=warned)
    # An electrical burst can be told from a sound only if channels share a room.
    if any(map(shares_sound, blocks.phats)):
        repairs += bursts.find_bursts(mended, levels, channels)
    return Findings(
        repairs, [*repair_notices(repairs, recording.rate), *notices], _rooms(blocks, channels)
    )


def _find_clocks(
    recording: Recording, channels: list[int], blocks: Blocks
) -> tuple[list[Repair], list[Notice]]:
    """Find delays, drifts and loopbacks, and warn if stacked files share no sound."""
    groups = clocks.find_groups(recording, channels, blocks)
    unrelated = [channels[m] for group in groups if not group.clock for m in group.members]
    repairs, notices = place_unrelated(recording, channels[0], unrelated)
    for group in groups:
        if not (clock := group.clock):
            continue
        members = [channels[m] for m in group.members]
        if clock.drift:
            repairs += [Repair(c, "drift", round(clock.drift * 1e6, 4)) for c in members]
        if clock.delay:
            own = [clock if m in group.members else Clock() for m in range(len(channels))]
            # The silence that pads a short file would pass for a line without room noise.
            common = clocks.common_span(recording, [channels[0], members[0]], clock)
            in_step = read_blocks(recording, channels, own, common)
            echoes = loopback.find_loopback(in_step, channels, group.members, clock.delay)
            delays = [Repair(c, "delay", clock.delay) for c in members]
            repairs += delays if echoes is None else echoes
    return from_earliest(recording, channels, repairs), notices


def _rooms(blocks: Blocks, channels: list[int]) -> list[list[int]]:
    """Group the channels that share sound."""
    strangers = [m for m, phat in enumerate(blocks.phats, start=1) if not shares_sound(phat)]
    known = [m for m in range(len(channels)) if m not in strangers]
    links = [
        [m, k]
        for m in strangers
        for k in range(1, len(channels))
        if k == m or shares_sound(blocks.phat(m, k))
    ]
    return [sorted(channels[m] for m in room) for room in connected([known, *links])]


def _complete_blocks(blocks: Blocks, holes: list[Repair], rate: int) -> Array:
    """Return a mask (block,) of the blocks that have sound and no gap in every channel."""
    spans = np.reshape([span for one in holes for span in one.spans], (-1, 2))
    reach, middles = blocks.audio.shape[2] / 2, blocks.times[:, None] * rate
    in_gap = (spans[:, 0] < middles + reach) & (middles - reach < spans[:, 1])
    return np.asarray(blocks.sounding & ~in_gap.any(axis=1))


def _on_own_clocks(
    slipped: list[Repair], timing: list[Repair], recording: Recording
) -> list[Repair]:
    """Convert the positions of slips from the common timeline to each channel's own samples."""
    delays = (amounts(timing, "delay", recording.channels) * recording.rate).astype(int)
    return [
        replace(one, steps=tuple((at + delays[one.channel], lag) for at, lag in one.steps))
        for one in slipped
    ]


def repair_notices(repairs: list[Repair], rate: int) -> Iterator[Notice]:
    """Yield a warning for each repair, grouping the channels that had the same repair."""
    channels: dict[tuple[str, str], list[str]] = {}
    for repair in repairs:
        code, describe = _WARNINGS[repair.kind]
        channels.setdefault((code, describe(repair, rate)), []).append(str(repair.channel + 1))
    for (code, words), numbers in channels.items():
        yield Notice(code, f"channel {', '.join(numbers)} {words}.")
