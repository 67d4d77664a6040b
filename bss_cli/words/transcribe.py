"""Transcribes separated tracks, given their turns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, islice

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.levels import CELL_SECONDS, measure_levels
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.threads import allowed_threads
from bss_cli.core.progress import advance, stage
from bss_cli.core.spool import spooled
from bss_cli.core.turns import NumberedTurn, as_spans, intersection, union, widened
from bss_cli.methods.speech import for_detector, speech_probability
from bss_cli.words import Wording
from bss_cli.words.checks import Loudness, borne_out, relative_loudness
from bss_cli.words.coverage import LEAST_SECONDS, outside_turns, with_speech, wordless
from bss_cli.words.languages import follow_language
from bss_cli.words.transcript import GAP, Transcript, Word, by_turn
from bss_cli.words.whisper import Decoded, Whisper, load_whisper
from bss_cli.words.windows import RATE, WINDOW_SECONDS, Window, pack, window_signals

_BATCH = 4
_EDGE_SECONDS = 0.2
"""A turn's first and last sounds may lie this far outside it."""
_RETRIED_PIECES = 6, 1
"""The maximum number of audio excerpts in one Whisper input, on the first and the second retry of
untranscribed speech. Whisper tends to skip short, similar replies when it gets many at once."""
_SURE_LANGUAGE = 0.6
_DIVIDED_SECONDS = 5
"""A window with repetitive text is split and decoded again, unless it is shorter than this. In that
case the repetitions are assumed to be real."""


@dataclass
class _Progress:
    """The state of a transcription in progress. `latest`, `words` and `spoken` are per source."""

    whisper: Whisper
    tracks: Recording
    loudness: Loudness
    terms: Sequence[str]
    language: str | None  # the language of all speakers, if it is known
    latest: list[str | None]  # the language that each source spoke last
    words: list[list[Word]]
    spoken: list[Counter[str]]  # each source's word count per language
    # (source, start, end) of speech that could not be transcribed.
    gaps: list[tuple[int, float, float]] = field(default_factory=list)


@stage("transcribe")
def transcribe_tracks(
    tracks: Recording,
    turns: Sequence[NumberedTurn],
    wording: Wording,
    *,
    only: Sequence[Array] | None = None,
    languages: Sequence[str | None] = (),
    adds_turns: bool = False,
) -> Transcript:
    """Transcribe each turn from its speaker's track.

    If `only` is given, just those time spans are transcribed: one array (span, 2) per track.
    `languages` has each source's language, where it is already known. With `adds_turns`, speech
    outside all turns is transcribed too, and gets new turns.
    """
    tracks, spans = spooled(at_rate(tracks, RATE)), as_spans(turns, count := tracks.channels)
    envelopes = measure_levels(tracks, count).envelopes
    loudness = relative_loudness(envelopes, spans, CELL_SECONDS)
    whisper = load_whisper(wording.model, allowed_threads())
    known = _Progress(
        whisper,
        tracks,
        loudness,
        wording.vocabulary,
        whisper.language_code(wording.language),
        list(languages) or [None] * count,
        [[] for _ in range(count)],
        [Counter() for _ in range(count)],
    )

    def packed(source: int, own: Array) -> list[Window]:
        own = np.minimum(widened(own, _EDGE_SECONDS), tracks.length / RATE)
        return pack(source, own, envelopes[source], CELL_SECONDS)

    wanted = [x[[loudness.is_heard(k, *span) for span in x]] for k, x in enumerate(only or spans)]
    outside = [outside_turns(k, spans, loudness) if adds_turns else union([]) for k in range(count)]
    candidates = [one for k, own in enumerate(outside) for one in packed(k, own)]
    more = [window for window, _ in with_speech(whisper, tracks, candidates)]
    outside = [
        intersection(own, union(x.spans for x in more if x.source == k))
        for k, own in enumerate(outside)
    ]
    _transcribe(known, [x for k in range(count) for x in packed(k, union([wanted[k], outside[k]]))])

    words = borne_out(
        [sorted(x, key=lambda word: word.start) for x in known.words], loudness, tracks
    )
    turns = _with_new_turns(turns, outside, words)
    for source, start, end in known.gaps:
        if not len(intersection(outside[source], np.array([[start, end]]))):
            words[source].append(Word(GAP, round(start, 3), round(end, 3), 0))
    words = [sorted(own, key=lambda word: word.start) for own in words]
    usual = [
        x.most_common(1)[0][0] if own and x else None
        for x, own in zip(known.spoken, words, strict=True)
    ]
    return Transcript(wording.model, turns, by_turn(words, turns), usual)


def _transcribe(known: _Progress, windows: list[Window]) -> None:
    """Decode the windows, then retry in further rounds any speech that is still untranscribed."""
    share = 1 / max(len(windows), 1)
    while windows:
        again: list[Window] = []
        missed: list[Window] = []
        for window, decoded in _decoded(known, windows, again):
            words, rest = _accepted(window, decoded, again)
            known.words[window.source] += words
            known.spoken[window.source][str(window.language)] += len(words)
            if len(spans := wordless(rest, words, known.loudness)):
                missed.append(replace(rest, spans=spans, tries=window.tries + 1))
            advance(share)
        windows, share = [*again, *_retries(known, missed)], 0


def _decoded(
    known: _Progress, windows: list[Window], again: list[Window]
) -> Iterator[tuple[Window, Decoded]]:
    """Decode each window with speech. Mixed-language windows are split and queued in `again`."""
    whisper = known.whisper
    signals = (
        (window, signal)
        for window, signal in window_signals(known.tracks, windows)
        if speech_probability(for_detector(signal, RATE)).max() > 0.5
        or len(whisper.speech_in(signal))
    )
    while batch := list(islice(signals, _BATCH)):
        encoded, ready = whisper.encode([signal for _, signal in batch]), {}
        for k, (window, _) in enumerate(batch):
            if len(parts := _by_language(known, window, encoded[k])) == 1:
                ready[k] = parts[0]
            else:
                again += parts
        if ready:
            languages, lengths = (
                [str(x.language) for x in ready.values()],
                [len(batch[k][1]) for k in ready],
            )
            decoded = whisper.words(encoded[list(ready)], languages, lengths, known.terms)
            yield from zip(ready.values(), decoded, strict=True)


def _by_language(known: _Progress, window: Window, encoded: Array) -> list[Window]:
    """Return the window with its language set, or split it into one window per language."""
    if language := window.language or known.language:
        return [replace(window, language=language)]
    detect, pieces = partial(known.whisper.languages, encoded), np.diff(window.spans)[:, 0].tolist()
    shares = [detect(a, a + length) for a, length in zip(window.starts, pieces, strict=False)]
    # A person who has not spoken yet probably uses the same language as the others.
    before = next(filter(None, [known.latest[window.source], *known.latest]), None)
    codes = np.array(follow_language(shares, pieces, before))
    if len(parts := dict.fromkeys(codes.tolist())) > 1:
        return [
            replace(window, spans=window.spans[codes == x], language=x if x == before else None)
            for x in parts
        ]
    if (language := str(codes[0])) != before:  # the language seems to have changed: check again
        whole = detect(0, WINDOW_SECONDS)
        language = max(whole, key=whole.__getitem__)
        language = before if before and whole[language] < _SURE_LANGUAGE else language
    known.latest[window.source] = language
    return [replace(window, language=language)]


def _accepted(window: Window, decoded: Decoded, again: list[Window]) -> tuple[list[Word], Window]:
    """Return the words to keep, and the part of the window that they cover.

    Any part that must be decoded again is appended to `again`.
    """
    words = window.placed(decoded.words)
    if decoded.is_cut_off and not decoded.is_repetitive and len(words) > 1:
        # The last word may be incomplete, so the next window starts before it.
        done, left = window.divided(words[-2].end)
        if done.seconds > LEAST_SECONDS:
            again += [left] if left.seconds else []
            return words[:-1], done
    if not (decoded.is_cut_off or decoded.is_repetitive):
        return words, window
    if window.seconds > _DIVIDED_SECONDS:
        again += window.halves()
        return [], window.only(window.spans[:0])
    return [] if decoded.is_cut_off else words, window


def _retries(known: _Progress, missed: list[Window]) -> Iterator[Window]:
    """Yield windows in which to retry untranscribed speech.

    Speech that has used up its retries is recorded in `known.gaps`.
    """

    def kind(window: Window) -> tuple[int, str, int]:
        return window.source, str(window.language), window.tries

    found = []
    for window, seconds in with_speech(known.whisper, known.tracks, missed):
        if window.tries <= len(_RETRIED_PIECES):
            found.append(window)
        else:
            spans = window.spans[seconds > LEAST_SECONDS].tolist()
            known.gaps += [(window.source, start, end) for start, end in spans]
    for (source, language, tries), own in groupby(sorted(found, key=kind), kind):
        spans = union(window.spans for window in own)
        for window in pack(source, spans, known.loudness.levels[source], known.loudness.cell):
            size = _RETRIED_PIECES[tries - 1]
            for first in range(0, len(window.spans), size):
                yield Window(source, window.spans[first : first + size], language, tries)


def _with_new_turns(
    turns: Sequence[NumberedTurn], outside: Sequence[Array], words: Sequence[Sequence[Word]]
) -> list[NumberedTurn]:
    """Return the turns, plus new turns for the words that were found outside them.

    `outside` has each source's candidate time spans. A span becomes a turn if it contains a word.
    """
    every, last = list(turns), max((turn.id for turn in turns), default=0)
    for source, spans in enumerate(outside):
        for start, end in spans.round(3).tolist():
            if any(start < word.middle < end for word in words[source]):
                every.append(NumberedTurn(f"source{source + 1}", start, end, last := last + 1))
    return sorted(every, key=lambda turn: turn.start)
