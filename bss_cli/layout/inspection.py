"""Finds a recording's layout and the repairs that it needs. Later steps only read these results.

Test tones and music are found first, so that they do not affect any later statistic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.core.turns import without as spans_without
from bss_cli.errors import Notice
from bss_cli.layout.channels import Channels, channel_notices, with_music, without
from bss_cli.layout.cross_spectra import read_blocks
from bss_cli.layout.echo_search import find_echoes, loopbacks_of
from bss_cli.layout.faults.examine import repair_notices
from bss_cli.layout.records import ChannelLayout, Layout, Link, Role, Span, times_of
from bss_cli.layout.repairs import find_repairs
from bss_cli.layout.spans import music
from bss_cli.layout.spans.finding import Muted, glitches_on_timeline, joined_tones, on_timeline
from bss_cli.layout.spans.silence import find_silences
from bss_cli.layout.survey import Survey, survey
from bss_cli.layout.timeline import Timeline, find_timeline, timeline_notices
from bss_cli.mend.apply import repaired
from bss_cli.mend.clock import clock_of
from bss_cli.mend.echo import Echoes
from bss_cli.mend.repair import Repair, of_kind
from bss_cli.mend.retiming import recorded_spans
from bss_cli.recipe.request import Request


@dataclass(frozen=True)
class Inspection:
    """The results of `inspect`: the layout, the repairs, and the repaired recording."""

    layout: Layout
    channels: Channels
    repairs: list[Repair]
    echoes: Echoes | None
    mended: Recording
    survey: Survey


@stage("repair")
def inspect(
    raw: Recording, surveyed: Survey, quiet: Muted, channels: Channels, request: Request
) -> Inspection:
    """Inspect the usable `channels` of a recording. `surveyed` is the survey of `raw`."""
    recipe, rate, frames = request.recipe, raw.rate, None
    if recipe.is_adaptive:
        frames = music.measure_frames(watched(quiet.recording), channels.used)
        quiet = quiet.muting(music.find_played_in(frames))
    timeline, faults = _examine(raw, quiet, channels, frames, request)
    faults += glitches_on_timeline(quiet.glitches, timeline.clocks, faults, rate)
    timing, mended = timeline.repairs(rate), raw
    if timing or faults:
        mended = spooled(repaired(raw, [*timing, *faults]))
        gaps = tuple((*span, one.channel) for one in of_kind(faults, "gap") for span in one.spans)
        surveyed = replace(survey(mended), gaps=gaps)

    echoes, loopbacks = None, timeline.loopbacks
    if recipe.is_adaptive and recipe.repair and len(timeline.rooms) > 1:
        echoes = find_echoes(mended, timeline.rooms)
        loopbacks = loopbacks_of(echoes, mended) if echoes else loopbacks
    loopbacks = [one for one in loopbacks if not {one.channel, *one.others} & {*timeline.music}]
    repairs = [*timing, *loopbacks, *faults]
    notices = [
        *repair_notices([*timeline.faults, *loopbacks, *faults], rate),
        *timeline_notices(timeline, surveyed),
    ]
    channels = _with_roles(channels, timeline, faults, surveyed, notices)

    spans = on_timeline(quiet.spans, timeline.clocks)
    if frames and timing:
        frames = music.measure_frames(mended, channels.used)
    recorded = recorded_spans(raw, timing)[0]
    tones, spans = ([one for one in spans if one.kind == kind] for kind in ("tone", "music"))
    for group in channels.groups:
        spans += joined_tones(tones, group, surveyed, rate)
        if frames:
            known = times_of(
                [one for one in spans if {*group} <= {*one.channels} or one.kind == "tone"]
            )
            spans += music.find_performances(frames, group, known)
        ends = np.array([recorded[group, 0].min(), recorded[group, 1].max()])
        spans += find_silences(surveyed, group, ends, rate)
    layout = _layout(raw, channels, timeline, repairs, spans)
    return Inspection(layout, channels, repairs, echoes, mended, surveyed)


def _examine(
    raw: Recording, quiet: Muted, channels: Channels, frames: music.Frames | None, request: Request
) -> tuple[Timeline, list[Repair]]:
    def has_speech(room: list[int]) -> bool:
        assert frames
        known = times_of([one for one in quiet.spans if {*room} & {*one.channels}])
        return music.has_speech(frames, room, known)

    recipe, first = request.recipe, channels.used[channels.reference]
    ordered = sorted(channels.used, key=lambda c: c != first)
    # Keep all channels in one group in two cases: if the recipe uses the true source images, which
    # are compared with all sources at once, or if every channel holds only steady noise.
    is_whole = recipe.needs_images or quiet.survey.is_steady[ordered].all()
    test = has_speech if frames and not is_whole else None
    place = partial(find_timeline, repair=recipe.repair, offsets=request.offsets, has_speech=test)
    if recipe.repair and len(ordered) > 1:
        return find_repairs(raw, quiet, ordered, place)
    return place(quiet.recording, ordered, read_blocks(quiet.recording, ordered)), []


def _with_roles(
    channels: Channels,
    timeline: Timeline,
    faults: list[Repair],
    surveyed: Survey,
    notices: Sequence[Notice],
) -> Channels:
    """Leave out the channels that turned out not to be microphones, and add all warnings."""
    channels = without(channels, [one.channel for one in of_kind(faults, "processed")], "processed")
    channels = without(channels, [link.channels[0] for link in timeline.doubles], "copy")
    channels = with_music(channels, timeline.music)
    groups = [[c for c in channels.used if c in group] for group in timeline.groups]
    channels = replace(channels, groups=groups)
    return replace(
        channels, notices=[*notices, *channels.notices, *channel_notices(surveyed, channels)]
    )


def _layout(
    raw: Recording, channels: Channels, timeline: Timeline, repairs: list[Repair], spans: list[Span]
) -> Layout:
    rate, (recorded, _) = raw.rate, recorded_spans(raw, repairs)
    roles: dict[int, Role] = dict.fromkeys(channels.used, "microphone")
    roles |= channels.left_out

    def described(c: int) -> ChannelLayout:
        clock = clock_of(repairs, c, rate)
        gaps = [span for one in of_kind(repairs, "gap") if one.channel == c for span in one.spans]
        live = spans_without(recorded[c, None], np.reshape(gaps, (-1, 2))) / rate
        first, last = clock.common([0, raw.channel_length(c) / rate])
        times = np.r_[first, np.reshape(clock.dropouts, (-1, 2)).cumsum(axis=1).ravel(), last]
        knots = np.c_[clock.at(times), times]
        return ChannelLayout(roles.get(c, "unused"), "", _rounded(live), _rounded(knots))

    glitches = [
        Span("glitch", start / rate, stop / rate, (one.channel,))
        for one in of_kind(repairs, "glitch")
        for start, stop in one.spans
    ]
    echoes = (Link("echo", one.channel, one.others) for one in of_kind(repairs, "loopback"))
    return Layout(
        tuple(map(described, range(raw.channels))),
        tuple(tuple(sorted(room)) for room in timeline.rooms),
        (*timeline.doubles, *dict.fromkeys(echoes)),
        tuple(
            replace(one, start=round(one.start, 6), end=round(one.end, 6))
            for one in sorted([*spans, *glitches], key=lambda one: one.start)
        ),
    )


def _rounded(pairs: Array) -> tuple[tuple[float, float], ...]:
    """Round seconds to a microsecond, which is less than a sample."""
    return tuple((a, b) for a, b in (pairs.round(6) + 0.0).tolist())
