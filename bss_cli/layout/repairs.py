"""Finds the timeline of a recording, and then the repairs that each of its rooms needs."""

from collections.abc import Callable
from dataclasses import replace

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import watched
from bss_cli.layout.cross_spectra import Blocks, read_blocks, shares_sound
from bss_cli.layout.faults import bursts, gaps, offset
from bss_cli.layout.faults.examine import find_breaks, find_gain_faults
from bss_cli.layout.spans.finding import Muted
from bss_cli.layout.survey import survey
from bss_cli.layout.timeline import Timeline
from bss_cli.mend.apply import repaired
from bss_cli.mend.repair import Repair, of_kind
from bss_cli.mend.retiming import recorded_spans, retimed
from bss_cli.mend.slips import without_slips

FindTimeline = Callable[[Recording, list[int], Blocks], Timeline]


def find_repairs(
    raw: Recording, quiet: Muted, channels: list[int], place: FindTimeline
) -> tuple[Timeline, list[Repair]]:
    """Return the channels' timeline, and the faults that remain once they are on it.

    The first of the `channels` is the reference microphone.
    """
    rate, audio, surveyed = raw.rate, watched(quiet.recording), quiet.survey
    blocks = read_blocks(audio, channels)
    timeline = place(audio, channels, blocks)
    timing = timeline.repairs(rate)

    def blocks_of(mended: Recording, group: list[int]) -> Blocks:
        is_same = mended is audio
        return blocks.of([*map(channels.index, group)]) if is_same else read_blocks(mended, group)

    groups, mended = [own for own in timeline.groups if len(own) > 1], retimed(audio, timing)
    each = [blocks_of(mended, group) for group in groups]
    breaks = [x for pair in zip(groups, each, strict=True) for x in find_breaks(mended, *pair)]
    if (slipped := of_kind(breaks, "slips")) and (timeline.faults or timeline.loopbacks):
        # Slips can bias the clocks, so those are estimated again without the slips.
        whole = without_slips(audio, [_on_own_clock(one, timeline, rate) for one in slipped])
        timeline = place(whole, channels, read_blocks(whole, channels))
        timing, groups = timeline.repairs(rate), [own for own in timeline.groups if len(own) > 1]
    faults = [*offset.find_offsets(surveyed, channels), *breaks]
    mended = repaired(audio, [*timing, *faults])
    if breaks:
        each = [blocks_of(mended, group) for group in groups]
    levels = survey(mended) if groups and (timing or of_kind(breaks, "swap")) else surveyed

    loud, recorded = repaired(raw, [*timing, *faults]), recorded_spans(raw, timing)[0]
    muted = quiet.muted(timeline.clocks) * rate
    for group, own in zip(groups, each, strict=True):
        rooms = [group] if timeline.are_apart else timeline.rooms
        holes = gaps.find_gaps(mended, levels, rooms, recorded, of_kind(timing, "dropout"), muted)
        gains = find_gain_faults(mended, group, own, holes)
        if left_out := of_kind(gains, "processed"):
            # The reference microphone may be among the channels that firmware has processed, so
            # repeat the whole search without them.
            spoiled = [one.channel for one in left_out]
            remaining = [c for c in channels if c not in spoiled]
            timeline, faults = find_repairs(raw, quiet, remaining, place)
            return timeline, left_out + faults
        # Electrical bursts can be told from real sounds only by another microphone in the room.
        if any(map(shares_sound, own.phats)):
            holes += bursts.find_bursts(loud, levels, group)
        others = tuple(group) if timeline.are_apart else ()
        faults += [*(replace(one, others=others) for one in holes), *gains]
    return timeline, faults


def _on_own_clock(slips: Repair, timeline: Timeline, rate: int) -> Repair:
    """Convert the positions of slips from the common timeline to the channel's own samples."""
    clock = timeline.clocks[slips.channel]
    steps = tuple((round(float(clock.at(at / rate)) * rate), lag) for at, lag in slips.steps)
    return replace(slips, steps=steps)
