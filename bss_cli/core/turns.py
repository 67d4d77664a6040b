"""Speaker turns, and operations on spans: arrays of (start, end) time intervals."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import runs

_LONGEST_PAUSE_SECONDS = 1.0
_GAP_SECONDS, _FADE_SECONDS = 0.5, 0.1
"""Used where speakers overlap. A pause longer than `_GAP_SECONDS` ends a turn. `_FADE_SECONDS` is
the margin kept around each word for its quiet onset and decay."""
_SHORTEST_SECONDS = 0.2
_FAINTEST, _CLEAR = 10 ** (-22 / 10), 10 ** (-14 / 10)
"""Power thresholds, relative to the loud speech in a separated track. Sound above `_FAINTEST` may
be a word. Sound above `_CLEAR` is too loud to be leakage from another source."""
_FAINTEST_OVER_NOISE, _CLEAR_OVER_NOISE = 3, 10
"""To count as a faint word, sound must also exceed the track's noise power by the factor
`_FAINTEST_OVER_NOISE`. To count as a clear word, it must do so by `_CLEAR_OVER_NOISE`."""
_OVERSHOOT_SECONDS = 0.25
"""Diarizers work in frames, so their last turn may end a little after the recording."""


class Turn(NamedTuple):
    """One speaker's stretch of speech, in seconds from the start of the recording."""

    speaker: str
    start: float
    end: float


class NumberedTurn(NamedTuple):
    """A speaker turn in a separation result. Its `id` is kept when the result is edited."""

    speaker: str  # source1, source2 and so on
    start: float
    end: float
    id: int

    @property
    def source(self) -> int:
        """The index of the turn's source, from 0."""
        return int(self.speaker.removeprefix("source")) - 1


def turn_fault(turn: Turn, seconds: float) -> str | None:
    """Why a turn is invalid in a recording of this many `seconds`; None if it is valid."""
    if not 0 <= turn.start <= turn.end:
        return "starts before 0 s" if turn.start < 0 else "does not end after its start"
    if turn.end > seconds + _OVERSHOOT_SECONDS:
        return f"ends at {turn.end:.2f} s, but the recording ends at {seconds:.2f} s"
    return None


def as_turns(spans: Sequence[Array]) -> list[NumberedTurn]:
    """Convert each source's (start, end) intervals to one list of turns, numbered in time order.

    The speakers are named source1, source2 and so on.
    """
    turns = (
        Turn(f"source{number}", round(start, 3), round(end, 3))
        for number, own in enumerate(spans, start=1)
        for start, end in own.tolist()
    )
    ordered = sorted(turns, key=lambda turn: turn.start)
    return [NumberedTurn(*turn, number) for number, turn in enumerate(ordered, start=1)]


def as_spans(turns: Sequence[Turn | NumberedTurn], sources: int) -> list[Array]:
    """Convert turns to an array of (start, end) intervals for each source, merging overlaps."""
    return [
        spans_of((x.start, x.end) for x in turns if x.speaker == f"source{n + 1}")
        for n in range(sources)
    ]


def spans_of(pairs: Iterable[Sequence[float]]) -> Array:
    """Convert (start, end) pairs, possibly none, to sorted and merged spans (span, 2)."""
    return merged(np.reshape(list(pairs), (-1, 2)))


def widened(spans: Array, seconds: float) -> Array:
    """Extend spans (span, 2) by `seconds` on both sides, clip them at 0, and merge overlaps."""
    return merged(np.maximum(spans + np.array([-seconds, seconds]), 0))


def spans_by_speaker(turns: Sequence[Turn], seconds: float) -> dict[str, Array]:
    """Map each speaker to the sorted (start, end) times of their turns, cut off at `seconds`."""
    spans: dict[str, list[tuple[float, float]]] = {}
    for speaker, start, end in sorted(turns):
        if start < min(end, seconds):
            spans.setdefault(speaker, []).append((start, min(end, seconds)))
    return {speaker: np.array(own, float) for speaker, own in spans.items()}


def active_seconds(spans: Array) -> float:
    """The total duration of one source's turns (turn, 2), rounded for the report."""
    return round(float(np.diff(merged(spans)).sum()), 2)


def loud_spans(envelope: Array, cell_seconds: float) -> Array:
    """Find a separated source's turns, as the (start, end) times at which it is loud.

    `envelope` holds the source's energy, with one value every `cell_seconds`.
    """
    loud = np.sort(envelope)[len(envelope) * 49 // 50]
    return as_spoken(runs(envelope > _FAINTEST * loud) * cell_seconds)


def as_in_tracks(turns: list[Array], envelopes: Array, cell_seconds: float) -> list[Array]:
    """Correct each speaker's turns where speakers overlap, using the separated tracks.

    Turns detected in the mixture miss short words spoken under someone else's speech. They also
    show a false overlap where one person speaks during another's pause. `envelopes` (source, time)
    holds each separated track's energy, with one value every `cell_seconds`.
    """
    times = (np.arange(envelopes.shape[1]) + 0.5) * cell_seconds
    in_turn, heard = seconds_from_turns(turns, times).T == 0, []
    for own, envelope in zip(in_turn, envelopes, strict=True):
        levels = envelope / (np.quantile(envelope[own], 0.9) + TINY) if own.any() else 0 * envelope
        noise = 0 if own.all() else np.median(levels[~own])
        is_audible = levels > max(_FAINTEST, _FAINTEST_OVER_NOISE * noise)
        is_clear = levels > max(_CLEAR, _CLEAR_OVER_NOISE * noise)
        spans = [slice(*span) for span in runs(is_audible & in_turn.any(axis=0))]
        words = [(x.start, x.stop) for x in spans if own[x].all() or is_clear[x].any()]
        heard.append(merged(np.reshape(words, (-1, 2)) * cell_seconds, _GAP_SECONDS))
    speaks = _FADE_SECONDS * in_turn >= seconds_from_turns(heard, times).T
    is_pause = ~speaks.any(axis=0) & (in_turn.sum(axis=0) == 1)
    kept = [runs(own) * cell_seconds for own in speaks | in_turn & is_pause]
    return [own[own[:, 1] - own[:, 0] > _SHORTEST_SECONDS - cell_seconds / 2] for own in kept]


def as_spoken(spans: Array) -> Array:
    """Convert intervals of activity to turns: bridge short pauses, and drop brief sounds."""
    turns = merged(spans, _LONGEST_PAUSE_SECONDS)
    return np.asarray(np.maximum(turns[turns[:, 1] - turns[:, 0] >= _SHORTEST_SECONDS], 0))


def merged(spans: Array, pause: float = 0) -> Array:
    """Sort spans (span, 2), and merge those that overlap or are at most `pause` apart."""
    joined: list[list[float]] = []
    for start, end in sorted(spans.tolist()):
        if joined and start - joined[-1][1] <= pause:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return np.reshape(joined, (-1, 2))


def union(lists: Iterable[Array]) -> Array:
    """The union of zero or more arrays of (start, end) intervals."""
    return merged(np.concatenate([np.empty((0, 2)), *lists]))


def without(spans: Array, others: Array) -> Array:
    """Subtract the intervals `others` from the intervals `spans`. Each row is (start, end)."""
    edges = np.unique(np.r_[spans, others])
    own, theirs = seconds_from_turns(
        [merged(spans), merged(others)], (edges[1:] + edges[:-1]) / 2
    ).T
    return merged(np.c_[edges[:-1], edges[1:]][(own == 0) & (theirs > 0)])


def intersection(spans: Array, others: Array) -> Array:
    """The intersection of two arrays of (start, end) intervals."""
    return without(spans, without(spans, others))


def shared_seconds(spans: Array, others: Array) -> float:
    """The total overlap of spans (span, 2) with `others`, which must be sorted and disjoint."""
    if not len(others):
        return 0.0
    # The cumulative duration of `others` at each of their start and end times.
    covered = np.r_[0, np.cumsum(np.diff(others))].repeat(2)[1:-1]
    return float(np.diff(np.interp(spans, others.ravel(), covered)).sum())


def seconds_from_turns(spans: Sequence[Array], times: Array) -> Array:
    """The distance in seconds from each of `times` to each talker's nearest turn.

    The distance is zero inside a turn. The result has shape (time, talker).
    """
    distances = np.empty((len(times), len(spans)))
    for talker, own in enumerate(spans):
        begun = np.searchsorted(own[:, 0], times, "right")
        since = times - np.r_[-np.inf, own[:, 1]][begun]
        until = np.r_[own[:, 0], np.inf][begun] - times
        distances[:, talker] = np.maximum(np.minimum(since, until), 0)
    return distances


def seconds_alone(spans: Sequence[Array]) -> Array:
    """For each talker, the total seconds during which only that talker speaks."""
    edges = np.sort(np.concatenate([np.empty((0, 2)), *spans]).ravel())
    active = seconds_from_turns(spans, (edges[1:] + edges[:-1]) / 2) == 0
    return np.asarray(np.diff(edges) @ (active & (active.sum(axis=1, keepdims=True) == 1)))
