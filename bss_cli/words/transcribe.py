"""From tracks and their turns to a transcript."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, runs, within
from bss_cli.core.dsp.levels import CELL_SECONDS, measure_levels
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.threads import allowed_threads
from bss_cli.core.progress import advance, stage
from bss_cli.core.spool import spooled
from bss_cli.core.turns import merged, seconds_from_turns
from bss_cli.methods.speech import for_detector, speech_probability
from bss_cli.words.checks import Loudness, borne_out, relative_loudness
from bss_cli.words.transcript import Transcript, Word
from bss_cli.words.whisper import Whisper, load_whisper
from bss_cli.words.windows import RATE, Window, pack

_BATCH = 4
_EDGE_SECONDS = 0.2
"""A turn's first and last sounds may lie this far outside it."""
_SKIPPED_SECONDS, _SPOKEN_DB = 1.0, -20
"""Whisper may stop early or jump. Where this much sound has no word, it is heard again alone."""


@dataclass(frozen=True)
class Earlier:
    """A transcript of the same sources, and each one's spans (span, 2) that it covers."""

    transcript: Transcript
    turns: Sequence[Array]


@stage("transcribe")
def transcribe_tracks(
    tracks: Recording,
    turns: Sequence[Array],
    model: str,
    language: str | None,
    earlier: Earlier | None = None,
) -> Transcript:
    """Transcribe each source's turns (turn, 2) from its track, unless that was done `earlier`."""
    tracks, turns = spooled(at_rate(tracks, RATE)), list(map(merged, turns))
    envelopes, seconds = measure_levels(tracks, len(turns)).envelopes, tracks.length / RATE
    loudness = relative_loudness(envelopes, turns, CELL_SECONDS)
    words: list[list[Word]] = [[] for _ in turns]
    languages = list(earlier.transcript.languages) if earlier else [None] * len(turns)
    windows = []
    for k, own in enumerate(turns):
        if earlier:
            words[k], own = _kept(earlier.transcript.words[k], earlier.turns[k], own)
        own = own[[loudness.is_heard(k, *span) for span in own]]
        spans = merged(np.clip(own + np.array([-_EDGE_SECONDS, _EDGE_SECONDS]), 0, seconds))
        windows += pack(k, spans, envelopes[k], CELL_SECONDS)

    for is_retry in (False, True) if windows else ():
        whisper = load_whisper(model, allowed_threads())
        languages = [whisper.language_code(language) or own for own in languages]
        missed: list[Window] = []
        for window, found in _heard(whisper, tracks, windows, languages):
            words[window.source] += found or []
            advance(0 if is_retry else 1 / len(windows))
            missed += _skipped(window, found, loudness)
        windows = missed
    words = borne_out([sorted(own, key=lambda word: word.start) for own in words], loudness)
    return Transcript(
        model, words, [x if own else None for x, own in zip(languages, words, strict=True)]
    )


def _kept(words: list[Word], before: Array, turns: Array) -> tuple[list[Word], Array]:
    """The words of those `turns` that lie within the ones `before`, and the other turns."""
    before = merged(before, 2 * _EDGE_SECONDS)
    is_inside = (before[:, 0] - 0.05 <= turns[:, :1]) & (turns[:, 1:] <= before[:, 1] + 0.05)
    is_known, times = is_inside.any(axis=1), np.array([word.middle for word in words])
    to_known, to_any, to_old = seconds_from_turns([turns[is_known], turns, before], times).T
    # A word may lie a little outside its turn, but no further than it did.
    stays = (to_known == to_any) & (to_known <= to_old + 0.05)
    return [word for word, does in zip(words, stays, strict=True) if does], turns[~is_known]


def _heard(
    whisper: Whisper, tracks: Recording, windows: list[Window], languages: list[str | None]
) -> Iterator[tuple[Window, list[Word] | None]]:
    """Each window's words. A source's missing language is set from its first batch."""
    for batch in _batches(tracks, windows):
        own, signals = zip(*batch, strict=True)
        encoded, lengths = whisper.encode(signals), list(map(len, signals))
        if unknown := {one.source for one in own if not languages[one.source]}:
            votes = {source: Counter[str]() for source in unknown}
            for window, length, shares in zip(
                own, lengths, whisper.languages(encoded), strict=True
            ):
                if window.source in unknown:
                    votes[window.source].update({x: round(p * length) for x, p in shares.items()})
            for source, counts in votes.items():
                languages[source] = counts.most_common(1)[0][0]
        found = whisper.words(encoded, [str(languages[one.source]) for one in own], lengths)
        yield from ((one, x and one.placed(x)) for one, x in zip(own, found, strict=True))


def _batches(tracks: Recording, windows: list[Window]) -> Iterator[list[tuple[Window, Array]]]:
    """The windows that hold a voice, with their audio, from one pass over the tracks."""
    owners = [(n, k) for n, window in enumerate(windows) for k in range(len(window.spans))]
    spans = np.concatenate([np.empty((0, 2)), *(one.spans for one in windows)])
    samples = np.minimum((spans * RATE).round().astype(int), tracks.length)
    parts: dict[int, dict[int, list[Array]]] = {}
    left, batch = np.bincount([n for n, _ in owners], np.diff(samples)[:, 0]), []
    for piece, _, part in within(tracks.blocks(), samples):
        n, k = owners[piece]
        parts.setdefault(n, {}).setdefault(k, []).append(part[:, windows[n].source].copy())
        left[n] -= len(part)
        if not left[n]:
            signal = windows[n].audio([np.concatenate(x) for _, x in sorted(parts.pop(n).items())])
            if speech_probability(for_detector(signal, RATE)).max() > 0.5:
                batch.append((windows[n], signal))
        if len(batch) == _BATCH:
            yield batch
            batch = []
    if batch:
        yield batch


def _skipped(window: Window, words: list[Word] | None, loudness: Loudness) -> list[Window]:
    """What to hear again: a window that failed, in halves, or its sound that got no words."""
    if words is None:
        halves = np.array_split(window.spans, 2)
        if len(window.spans) == 1:
            (start, end), middle = window.spans[0], window.spans.mean()
            halves = [np.array([[start, middle]]), np.array([[middle, end]])]
        return [Window(window.source, half) for half in halves]
    first, last = (window.spans[[0, -1], [0, 1]] / loudness.cell).astype(int)
    is_loud = loudness.levels[window.source, first : last + 1] > _SPOKEN_DB
    times = (first + np.arange(len(is_loud)) + 0.5) * loudness.cell
    said = np.reshape([(word.start, word.end) for word in words], (-1, 2))
    to_window, to_word = seconds_from_turns([window.spans, said], times).T
    is_open = (to_window == 0) & (to_word > 0)
    gaps = [x for x in runs(is_open) if is_loud[slice(*x)].sum() * loudness.cell > _SKIPPED_SECONDS]
    return [Window(window.source, (first + np.array(gaps)) * loudness.cell)] if gaps else []
