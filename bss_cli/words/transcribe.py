"""From tracks and their turns to a transcript."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, runs, within
from bss_cli.core.dsp.levels import CELL_SECONDS, measure_levels
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.threads import allowed_threads
from bss_cli.core.progress import advance, stage
from bss_cli.core.spool import spooled
from bss_cli.core.turns import NumberedTurn, as_spans, seconds_from_turns, widened
from bss_cli.methods.speech import for_detector, speech_probability
from bss_cli.words.checks import Loudness, borne_out, relative_loudness
from bss_cli.words.transcript import Transcript, Word, by_turn
from bss_cli.words.whisper import Whisper, load_whisper
from bss_cli.words.windows import RATE, Window, pack

_BATCH = 4
_EDGE_SECONDS = 0.2
"""A turn's first and last sounds may lie this far outside it."""
_SKIPPED_SECONDS, _SPOKEN_DB = 1.0, -20
"""Whisper may stop early or jump. Where this much sound has no word, it is heard again alone."""


@stage("transcribe")
def transcribe_tracks(
    tracks: Recording,
    turns: Sequence[NumberedTurn],
    model: str,
    language: str | None,
    only: Sequence[Array] | None = None,
    known_languages: Sequence[str | None] = (),
) -> Transcript:
    """Transcribe the turns from their tracks, or `only` some spans (span, 2) of each track."""
    tracks, spoken = spooled(at_rate(tracks, RATE)), as_spans(turns, tracks.channels)
    envelopes, seconds = measure_levels(tracks, len(spoken)).envelopes, tracks.length / RATE
    loudness = relative_loudness(envelopes, spoken, CELL_SECONDS)
    words: list[list[Word]] = [[] for _ in spoken]
    languages = list(known_languages) or [None] * len(spoken)
    windows = []
    for k, own in enumerate(only or spoken):
        own = own[[loudness.is_heard(k, *span) for span in own]]
        spans = np.minimum(widened(own, _EDGE_SECONDS), seconds)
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
    languages = [x if own else None for x, own in zip(languages, words, strict=True)]
    return Transcript(model, list(turns), by_turn(words, turns), languages)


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
