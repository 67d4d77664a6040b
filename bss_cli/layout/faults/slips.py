"""Finds slips, where a radio link or a driver drops or repeats a few milliseconds of a channel.

Each source has its own pattern of reflections (fine structure) in a pair's cross-spectrum, and a
slip shifts all these patterns by the same lag. Each block is matched, at any lag, against the
sources seen so far. The lags of all sources are then referred to a common origin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, pairwise

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels, split_at_jumps, with_margins
from bss_cli.core.dsp.correlation import peaks
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.layout.cross_spectra import (
    SAME_SOURCE_COSINE,
    Blocks,
    Phat,
    read_blocks,
    short_blocks,
)
from bss_cli.layout.moments import exact_moments
from bss_cli.mend.repair import Repair, steps_in_words
from bss_cli.mend.slips import without_slips

_LEAST_SECONDS = 0.0009
"""Smaller slips are ignored, because a talker who leans by 30 cm changes the delay as much."""
_MOST_SECONDS = 10
"""The slips of one channel may add up to at most this."""
_MOST_SOURCES = 16
"""The tracker remembers this many recently active sources."""
_USUAL_FIT_SHARE, _FORGETTING = 0.6, 0.97
"""A block matches a source only if their similarity exceeds `_USUAL_FIT_SHARE` times that of the
source's best recent match. `_FORGETTING` is the factor by which older matches decay."""
_LEAST_MATCHES = 4
_RATE, _WINDOW_SECONDS = 8000, 4.096


@dataclass
class _Source:
    """One source's pattern of reflections in the cross-spectrum of a pair of channels."""

    number: int
    spectrum: Array  # (bin,), a decaying sum of its blocks, aligned with the first block
    matches: int = 0
    usual: float = 0.0  # the highest recent cosine similarity of a block to this source


@dataclass
class _Tracker:
    """Remembers the recently active sources, and logs each block of audio that matches one."""

    sources: list[_Source] = field(default_factory=list)
    matches: list[tuple[float, int, float]] = field(default_factory=list)  # time, source, lag
    numbers: Iterator[int] = field(default_factory=count)

    def hear(self, phat: Phat, late: float = 0) -> None:
        """Assign each block of `phat` to a known source by its reflections, or start a new source.

        `late` is the lag in seconds that was already removed from the second channel.
        """
        turns = 2j * np.pi * phat.bin_hz * np.arange(phat.room.shape[1])
        for time, own in zip(phat.times, phat.room, strict=True):
            known = np.array([one.spectrum for one in self.sources] or [0 * own])
            lags, cosines = peaks(*phat.over_lags(own * unit_rows(known).conj(), 2))
            best = int(cosines.argmax())
            lag, cosine = lags[best], cosines[best] * (len(own) - 1)
            if cosine > SAME_SOURCE_COSINE and cosine > _USUAL_FIT_SHARE * self.sources[best].usual:
                self.sources.append(source := self.sources.pop(best))
                moved = own * np.exp(turns * lag).astype(np.complex64)
                source.spectrum = _FORGETTING * source.spectrum + moved
                source.usual = max(cosine, _FORGETTING * source.usual)
                source.matches += 1
                self.matches.append((time, source.number, late + lag))
            elif own.any():
                self.sources.append(_Source(next(self.numbers), own))
            if len(self.sources) > _MOST_SOURCES:
                older = range(_MOST_SOURCES * 3 // 4)
                del self.sources[min(older, key=lambda k: self.sources[k].matches)]


def find_slips(recording: Recording, channels: list[int], blocks: Blocks) -> list[Repair]:
    """Find the slips of the channels, counted from 0, relative to the first channel."""
    repairs = []
    for channel, phat in zip(channels[1:], blocks.phats, strict=True):
        sample = _Tracker()
        sample.hear(phat)
        if sum(abs(lag) > _LEAST_SECONDS for _, _, lag in sample.matches) < 2:
            continue
        pair = pick_channels(recording, [channels[0], channel])
        steps = tuple(_steps(*_with_common_origin(_all_matches(pair)), recording.rate))
        if steps and _improves_matches(pair, phat, Repair(1, "slips", len(steps), steps=steps)):
            repairs.append(
                Repair(channel, "slips", len(steps), steps=_refine_positions(pair, steps))
            )
    return repairs


def _refine_positions(
    pair: Recording, steps: Sequence[tuple[int, float]]
) -> tuple[tuple[int, float], ...]:
    samples, seconds = np.transpose(steps)
    late = np.r_[0, seconds * pair.rate].round().astype(int)
    lags = np.c_[late[:-1], late[1:]]
    moments = exact_moments(pair, [0, 1], samples.astype(int), lags, np.ones(lags.shape))
    return tuple(zip(sorted(moments), seconds.tolist(), strict=True))


def _improves_matches(pair: Recording, phat: Phat, repair: Repair) -> bool:
    """Return whether the repair makes more pairs of blocks match closely.

    This rejects false slips: talkers in two seats can resemble a slip, but they match only loosely.
    """
    mended = read_blocks(without_slips(pair, [repair]), [0, 1]).phats[0]
    best = phat.similarities.max(axis=1).clip(SAME_SOURCE_COSINE)
    before, after = (
        np.sum(one.similarities > 0.7 * np.sqrt(np.outer(best, best))) for one in (phat, mended)
    )
    return bool(after > 1.02 * before)


def _all_matches(pair: Recording) -> list[tuple[float, int, float]]:
    """Return (time, source, lag) for each block of the recording that matches a known source.

    The second channel is shifted by the latest lag estimate before each comparison. This keeps the
    remaining lag within one frame, even after many slips.
    """
    tracker, late = _Tracker(), 0
    margin, size = (_MOST_SECONDS + 1) * _RATE, round(_WINDOW_SECONDS * _RATE)
    for first, audio in with_margins(at_rate(pair, _RATE), margin, size):
        shifted = np.c_[audio[:, 0], np.roll(audio[:, 1], -late)]
        window = short_blocks(shifted[margin:], _RATE, min(size, len(audio) - 2 * margin))
        phat = window.phats[0]
        tracker.hear(replace(phat, times=phat.times + (first + margin) / _RATE), late / _RATE)
        if recent := [lag for _, _, lag in tracker.matches[-5:]]:
            late = round(np.clip(np.median(recent), -_MOST_SECONDS, _MOST_SECONDS) * _RATE)
    return tracker.matches


def _with_common_origin(matches: list[tuple[float, int, float]]) -> tuple[Array, Array]:
    """Return the times and lags of the (time, source, lag) matches, with one zero for all lags.

    Each source's lags are measured from its first appearance, which may come after a slip. So a
    constant is added to each source's lags, to minimise the jumps when the source changes.
    """
    times, sources, lags = np.reshape(matches, (-1, 3)).T
    _, sources, counts = np.unique(sources, return_inverse=True, return_counts=True)
    is_known = counts[sources] >= _LEAST_MATCHES
    times, sources, lags = times[is_known], sources[is_known], lags[is_known]
    while len(changes := np.flatnonzero(np.diff(sources))):
        before, after = sources[changes], sources[changes + 1]
        pairs = np.minimum(before, after) * len(counts) + np.maximum(before, after)
        jumps = np.diff(lags)[changes] * np.sign(after - before)
        agrees = (pairs == pairs[:, None]) & (np.abs(jumps - jumps[:, None]) < _LEAST_SECONDS / 2)
        # Take the most frequent jump in lag between two sources as their offset. Break ties by the
        # smallest jump, which is the least likely to include a slip.
        best = np.argmax(agrees.sum(axis=1) - np.abs(jumps) / (4 * _MOST_SECONDS))
        lower, higher = divmod(pairs[best], len(counts))
        jump = np.median(jumps[agrees[best]])
        lags[sources == higher] -= jump if abs(jump) > _LEAST_SECONDS / 2 else 0
        sources[sources == higher] = lower
    return times, lags


def _steps(times: Array, lags: Array, rate: int) -> Iterator[tuple[int, float]]:
    """Yield each slip as (position in samples, total delay in seconds after the slip)."""
    runs = split_at_jumps(np.arange(len(lags)), lags, _LEAST_SECONDS)
    lasting = np.concatenate([np.empty(0, int), *(x for x in runs if len(x) >= _LEAST_MATCHES)])
    runs = split_at_jumps(lasting, lags[lasting], _LEAST_SECONDS)
    for before, after in pairwise(runs):
        late = round(float(np.median(lags[after]) - np.median(lags[runs[0]])) * rate) / rate
        yield round((times[before[-1]] + times[after[0]]) / 2 * rate), late


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    when = steps_in_words(repair, rate, "{:+.1f} ms", 1000)
    return f"slips against the reference microphone {when}, which was corrected"
