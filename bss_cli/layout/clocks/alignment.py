"""Estimates one channel's clock against an anchor, a channel whose clock is known.

Changes in level give the clock to about a frame. The phase of the cross-spectrum then refines it to
a fraction of a sample.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.stft import short_framing
from bss_cli.layout.clocks.drift import has_drift, measure_drift
from bss_cli.layout.clocks.onsets import at_frames, guess_lines
from bss_cli.layout.clocks.tracking import Track, track_lag
from bss_cli.layout.cross_spectra import (
    MOST_BLOCKS,
    MOST_DRIFT,
    SHARED_Z,
    Blocks,
    block_times,
    is_through_air,
    read_blocks,
)
from bss_cli.layout.loopback import LONGEST_LATENCY_SECONDS, echo_of
from bss_cli.layout.moments import exact_moments
from bss_cli.mend.clock import Clock
from bss_cli.mend.repair import ROOM_SECONDS, Repair, first_few

_LEAST_TOTAL, _LEAST_PER_SECOND = 2.5, 0.25
"""Two channels may hold the same sound if the match score of their level changes, `Track.total`,
exceeds `_LEAST_TOTAL`. For a short recording, the threshold is lowered to `_LEAST_PER_SECOND` times
its length in seconds."""
_SAME_SOUND_COSINE, _SAME_SOUND_TOTAL = 0.4, 4
"""Two channels hold the same sound, even if their phases disagree, if `Track.cosine` exceeds
`_SAME_SOUND_COSINE` and `Track.total` exceeds `_SAME_SOUND_TOTAL`. Both measure how well the
channels' level changes match."""


@dataclass(frozen=True)
class Match:
    """The result of aligning a channel with its anchor, a channel whose clock is known."""

    clock: Clock
    pauses: tuple[tuple[float, float], ...] = ()  # (start, length) of the anchor's new dropouts
    is_coherent: bool = True
    """False if the channels match in level changes but not in phase, as after a call's codec."""
    is_echo: bool = False  # true if the delay is playback latency, not a clock error
    is_audible: bool = True  # false for an echo that is too faint to be worth cancelling


def align(
    recording: Recording, pair: list[int], known: Clock, changes: list[Array], is_near: bool
) -> Match | None:
    """Estimate the clock of `pair[1]` against `pair[0]`, whose clock is `known`.

    `changes` holds each channel's `band_changes`. `is_near` says that the two channels correlate
    even before alignment. The result is None if no match is found.
    """
    step = short_framing(recording.rate).hop / recording.rate
    first, last = known.common([0, changes[0].shape[1] * step])
    anchor = at_frames(changes[0], known.at(np.arange(first, last, step)) / step)
    lines = guess_lines(anchor, changes[1]) or [(float(known.at(first)) / step, 1.0)] * is_near
    tracks = [track_lag(anchor, changes[1], *line) for line in lines]
    track = max(tracks, key=lambda one: one.total, default=None)
    least = min(_LEAST_TOTAL, _LEAST_PER_SECOND * min(x.shape[1] for x in changes) * step)
    if not track or not (is_near or track.total > least):
        return None

    # Refine the clock in the dropout-free segment in which the two channels match best.
    breaks, k = first + track.breaks * step, track.clearest
    span, drift = (breaks[k], breaks[k + 1]), track.slope - 1
    line = Clock(float(track.offsets[k] * step - track.slope * first), float(drift))
    # A small drift is measured much better from the phase than from the levels. So start from a
    # clock without drift, and let `_refined` measure the drift.
    roughs = [Clock(float(line.at(np.mean(span)) - np.mean(span)))]
    if abs(drift) > MOST_DRIFT or abs(drift) * (span[1] - span[0]) > step:
        # Many small losses of samples can look like a drift. So try both the drifting clock,
        # `line`, and a clock with a constant lag, taken from the start of the span.
        roughs = [line, Clock(float(line.at(span[0]) - span[0]))]
    # If the lag always exceeds any acoustic delay, either one channel holds an echo of the other,
    # or they come from different recorders.
    lags = (track.offsets + drift * track.breaks[:-1]) * step - known.at(first)
    is_apart = bool(np.abs(lags).min() > ROOM_SECONDS)
    refined = (_refined(recording, pair, known, rough, span, is_apart) for rough in roughs)
    clock, blocks, significance = max(refined, key=lambda one: one[2])
    if significance < SHARED_Z:
        is_same = track.cosine > _SAME_SOUND_COSINE and track.total > _SAME_SOUND_TOTAL
        return Match(roughs[0], is_coherent=False) if is_same and not is_near else None
    latency = clock.delay - known.delay
    if is_apart and latency and (is_audible := echo_of(blocks, latency)) is not None:
        return Match(clock, is_echo=True, is_audible=is_audible)
    if is_apart and _is_echo_both_ways(lags):
        return Match(clock, is_echo=True)
    if len(track.offsets) == 1:
        return Match(clock)
    return _with_dropouts(recording, pair, known, clock, _segments(track, breaks, step))


def _is_echo_both_ways(lags: Array) -> bool:
    """Return whether the lag changes sign, as when both ends of a call use loudspeakers."""
    return bool(lags.min() < 0 < lags.max() and np.abs(lags).max() < LONGEST_LATENCY_SECONDS)


def _refined(
    recording: Recording,
    pair: list[int],
    known: Clock,
    clock: Clock,
    span: tuple[float, float],
    is_apart: bool,
) -> tuple[Clock, Blocks, float]:
    """Refine the second channel's `clock` from the cross-spectrum, within the time `span`.

    Return the new clock, the blocks of audio that were compared, and their PHAT peak's z-score.
    """
    ends = [
        one.common([0, recording.channel_length(c) / recording.rate])
        for c, one in zip(pair, (known, clock), strict=True)
    ]
    # Read only where both files have audio. The zeros that pad the shorter file would make it look
    # like a playback channel, which has no room noise.
    starts, stops = np.transpose([span, *ends])
    times = block_times(starts.max(), stops.min())

    def blocks_by(clock: Clock) -> Blocks:
        return read_blocks(recording, pair, [known, clock], times)

    blocks = blocks_by(clock)
    if clock.drift or has_drift(blocks.phats[0], is_apart):
        for _ in range(2):  # a large drift blurs each block, so the second estimate is better
            drift = measure_drift(blocks.phats[0])
            clock = Clock(clock.delay - drift * times.mean(), clock.drift + drift)
            blocks = blocks_by(clock)
        if abs(clock.drift) * np.ptp(times) < 1e-3:
            steady = Clock(clock.delay + clock.drift * times.mean())
            if not has_drift((again := blocks_by(steady)).phats[0], is_apart):
                clock, blocks = steady, again
    delay, significance = blocks.phats[0].peak
    delay = round((clock.delay + delay) * recording.rate) / recording.rate
    is_acoustic = is_through_air(blocks.phats[0], delay - known.delay)
    return Clock(known.delay if is_acoustic else delay, clock.drift), blocks, significance


def _segments(track: Track, breaks: Array, step: float) -> Array:
    """Return each segment of the lag `track` as a row of (start, end, lag) in seconds.

    The lags are relative to the lag of the best-matching segment.
    """
    lags = (track.offsets - track.offsets[track.clearest]) * step / track.slope
    return np.asarray(np.c_[breaks[:-1], breaks[1:], lags])


def _with_dropouts(
    recording: Recording, pair: list[int], known: Clock, clock: Clock, segments: Array
) -> Match:
    """Explain each jump in the lag as a dropout (missing audio) in one of the two channels.

    `segments` has rows of (start, end, lag). No audio is ever removed: if one recorder repeated
    some audio, the other channel is given a dropout instead.
    """
    rate = recording.rate
    if len(segments := _with_exact_lags(recording, pair, known, clock, segments)) < 2:
        return Match(clock)
    times, lags = segments[:-1, 1], segments[:, 2]
    jumps = np.diff(lags)
    ours, theirs = known.at(times), clock.at(times + lags[:-1])
    pauses, added = list[tuple[float, float]](), 0.0
    delay = float(clock.delay + lags[0] * (1 + clock.drift))
    clock = Clock(known.delay if abs(delay - known.delay) < ROOM_SECONDS else delay, clock.drift)
    for time, jump, places in zip(times, jumps, np.c_[ours, theirs] * rate, strict=True):
        # Order the pair so that the channel with the dropout comes first, and locate the dropout in
        # that channel's samples.
        order = slice(None, None, 1 if jump > 0 else -1)
        place, other = places[order].round().astype(int)
        shifts = np.array([[0, round(abs(jump) * rate)]]) + other - place
        (exact,) = exact_moments(recording, pair[order], place[None], shifts, np.ones((1, 2)))
        dropout = float(time + added + (exact - place) / rate), float(abs(jump))
        if jump > 0:
            pauses.append(dropout)
            added += jump
        else:
            clock = clock.paused(*dropout)
    return Match(clock, tuple(pauses))


def _with_exact_lags(
    recording: Recording, pair: list[int], known: Clock, clock: Clock, segments: Array
) -> Array:
    """Refine the lags in `segments`, which has rows of (start, end, lag) in seconds.

    The lags are measured from the room reflections in the cross-spectrum. Segments without a
    significant PHAT peak are removed.
    """
    most = max(3 * MOST_BLOCKS // len(segments), 12)
    each = [block_times(start, end, min(most, MOST_BLOCKS)) for start, end, _ in segments]
    times, sizes = np.concatenate(each), list(map(len, each))
    lags = np.repeat(segments[:, 2], sizes)
    phat = read_blocks(recording, pair, [known, clock], np.c_[times, times + lags]).phats[0]
    parts = np.split(np.arange(len(times)), np.cumsum(sizes)[:-1])
    spectra = phat.room if phat.room.any() else phat.cross
    sums = np.array([spectra[own].sum(axis=0) for own in parts])
    grid, matches = phat.over_lags(sums * sums[np.abs(segments[:, 2]).argmin()].conj())
    exact = segments[:, 2] + grid[matches.argmax(axis=1)] / (1 + clock.drift)
    kept = np.c_[segments[:, :2], exact][[phat.only(own).peak[1] > SHARED_Z for own in parts]]
    # Merge adjacent segments with nearly equal lags, as left by removing a false one between them.
    return np.asarray(kept[np.abs(np.diff(kept[:, 2], append=np.inf)) > 0.05])


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    if repair.kind == "drift":
        size = (
            f"{repair.amount:+.1f} ppm"
            if abs(repair.amount) < 1000
            else f"{repair.amount / 1e6:+.2%}"
        )
        return f"runs on another clock ({size}), and was resampled"
    if repair.kind == "dropout":
        when = first_few([f"{(b - a) / rate:.2f} s at {a / rate:.1f} s" for a, b in repair.spans])
        return f"dropped {when}, and was put back in step"
    return (
        f"is {abs(repair.amount):.3f} s {'late' if repair.amount > 0 else 'early'}, and was moved"
    )
