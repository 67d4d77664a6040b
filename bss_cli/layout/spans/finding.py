"""Runs the detectors of tones and glitches, and builds the cut that removes non-speech spans."""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.turns import merged, without
from bss_cli.layout.clocks.placing import Clocks
from bss_cli.layout.records import Layout, Span, times_of
from bss_cli.layout.spans.glitches import find_glitches
from bss_cli.layout.spans.tones import find_tones
from bss_cli.layout.survey import Survey, survey
from bss_cli.mend.cut import Cut, cut_out
from bss_cli.mend.filling import with_holes
from bss_cli.mend.glitches import without_glitches
from bss_cli.mend.repair import Repair, as_spans, of_kind

_FADE_SECONDS = 1
"""The margin that is muted around music. A fade outside the detected span would otherwise make two
unrelated channels correlate."""
_QUIET_SHARE = 0.03
"""A channel counts as quiet while its power is below this fraction of its 95th percentile."""


@dataclass(frozen=True)
class Muted:
    """A recording with its glitches turned down, and its test tones and mixed-in music muted."""

    recording: Recording
    survey: Survey  # without the glitches and the tones
    spans: list[Span]  # the muted tones and music, timed from the start of each channel's file
    glitches: list[Repair]

    def muted(self, clocks: Clocks) -> Array:
        """Return when any channel may be muted, as rows of (start, end) in seconds.

        The times are on the timeline that all channels share.
        """
        margins = np.array([-_FADE_SECONDS, _FADE_SECONDS])
        return merged(times_of(on_timeline(self.spans, clocks)) + margins)

    def muting(self, spans: list[Span], margin: float = _FADE_SECONDS) -> "Muted":
        """Return a copy in which these `spans` are muted too, with a `margin` in seconds."""
        rate = self.recording.rate
        holes = [
            (max(one.start - margin, 0) * rate, (one.end + margin) * rate, channel)
            for one in spans
            for channel in one.channels
        ]
        recording = with_holes(self.recording, np.array(holes, int))
        return replace(self, recording=recording, spans=[*self.spans, *spans])


def mute_disturbances(
    recording: Recording, surveyed: Survey, channels: list[int], repair: bool
) -> Muted:
    """Find and mute the test tones and, with `repair`, turn down the glitches.

    Both are detected from the levels in the survey.
    """
    tones = find_tones(recording, surveyed, channels)
    glitches = find_glitches(recording, surveyed, channels) if repair else []
    quiet = Muted(without_glitches(recording, glitches), surveyed, [], glitches).muting(tones, 0)
    return replace(quiet, survey=survey(quiet.recording)) if tones or glitches else quiet


def on_timeline(spans: list[Span], clocks: Clocks) -> list[Span]:
    """Convert spans from their channels' own time to the common timeline.

    Channels without a clock are dropped.
    """
    moved = []
    for span in spans:
        if channels := tuple(c for c in span.channels if c in clocks):
            start, end = np.maximum(clocks[channels[0]].common([span.start, span.end]), 0).tolist()
            moved.append(replace(span, start=start, end=end, channels=channels))
    return moved


def glitches_on_timeline(
    glitches: list[Repair], clocks: Clocks, faults: list[Repair], rate: int
) -> list[Repair]:
    """Convert glitches to the common timeline, except those that `faults` has as noise bursts."""
    repairs = []
    for one in (one for one in glitches if one.channel in clocks):
        spans = np.maximum(clocks[one.channel].common(np.divide(one.spans, rate)) * rate, 0).round()
        bursts = [
            a for x in of_kind(faults, "bursts") if x.channel == one.channel for a, _ in x.spans
        ]
        if left := [(a, b) for a, b in spans if not any(a <= start < b for start in bursts)]:
            repairs.append(replace(one, spans=as_spans(np.array(left))))
    return repairs


def joined_tones(tones: list[Span], room: list[int], surveyed: Survey, rate: int) -> list[Span]:
    """Merge the overlapping test tones of a room's channels into single spans.

    A span's `is_alone` is true if the room's other channels are quiet during the tone.
    """
    own, levels, spans = [one for one in tones if one.channels[0] in room], surveyed.levels, []
    for start, end in times_of(own).tolist():
        channels = sorted({one.channels[0] for one in own if start <= one.start < end})
        others = levels[:, [c for c in room if c not in channels]]
        during = others[slice(*(np.array([start, end]) * rate // surveyed.cell).astype(int))]
        is_quiet = (
            np.all(during.mean(axis=0) <= _QUIET_SHARE * np.quantile(others, 0.95, axis=0))
            if others.size
            else True
        )
        spans.append(Span("tone", start, end, tuple(channels), bool(is_quiet)))
    return spans


def sounds_left_out(layout: Layout, room: list[int]) -> list[Span]:
    """Return the tones and the music that are cut out before a room is separated.

    Music that continues under speech is not cut, so that the separator can learn its position.
    """
    return [
        one
        for one in layout.spans
        if (one.kind == "tone" and one.is_alone and one.channels[0] in room)
        or (one.kind == "music" and (one.is_alone or len(room) == 1) and {*room} <= {*one.channels})
    ]


def cut_for(layout: Layout, room: list[int], length: int, rate: int) -> Cut:
    """Return the cut that keeps only a room's conversation.

    It removes silences, tones, music, and any time in which none of the room's channels recorded.
    """
    live = np.concatenate([np.reshape(layout.channels[c].live, (-1, 2)) for c in room])
    silences = [one for one in layout.spans if one.kind == "silence" and one.channels[0] in room]
    sounds = sounds_left_out(layout, room)
    absent = without(np.array([[0, length / rate]]), merged(live))
    spans = np.r_[absent, times_of([*silences, *sounds])]
    return cut_out((spans * rate).round(), length, rate, bool(sounds))
