"""Finds speech that has not been transcribed yet, inside and outside the turns."""

from collections.abc import Iterator, Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, runs
from bss_cli.core.turns import merged, spans_of, union, widened, without
from bss_cli.words.checks import SILENT_DB, Loudness
from bss_cli.words.transcript import Word
from bss_cli.words.whisper import Whisper
from bss_cli.words.windows import Window, window_signals

LEAST_SECONDS = 1.0
"""In a partly transcribed turn, untranscribed sound shorter than this is taken for a breath or a
hesitation."""
_SPOKEN_DB, _FAINT_DB = -20, -24
"""Level thresholds, relative to a person's loud speech. Sound above `_SPOKEN_DB` may be ordinary
speech. Sound that peaks above `_FAINT_DB` may be a whisper."""
_WORD_SECONDS, _PAUSE_SECONDS, _TAIL_SECONDS = 0.15, 1.0, 0.4


def wordless(window: Window, words: Sequence[Word], loudness: Loudness) -> Array:
    """Return the spans (span, 2) of a window that have sound but are not covered by `words`."""
    gaps = without(window.spans, spans_of((word.start, word.end) for word in words))
    is_whole = np.isin(gaps, window.spans).all(axis=1)
    cells = (gaps / loudness.cell).astype(int)
    levels = loudness.levels[window.source]
    seconds = np.array([np.sum(levels[a:b] > _SPOKEN_DB) for a, b in cells]) * loudness.cell
    return np.asarray(gaps[seconds > np.where(is_whole, _WORD_SECONDS, LEAST_SECONDS)])


def outside_turns(source: int, turns: Sequence[Array], loudness: Loudness) -> Array:
    """Return the spans (span, 2) in which a track has sound while nobody has a turn.

    These include whispered speech, which has no turns because turn detection relies on pitch.
    """
    sound = runs(loudness.levels[source] > SILENT_DB) * loudness.cell
    spans = merged(without(sound, widened(union(turns), _TAIL_SECONDS)), _PAUSE_SECONDS)
    spans = without(spans, union(turns))
    is_loud = [loudness.peak(source, *span) > _FAINT_DB for span in spans]
    return np.asarray(spans[(spans[:, 1] - spans[:, 0] > LEAST_SECONDS) & np.array(is_loud, bool)])


def with_speech(
    whisper: Whisper, tracks: Recording, windows: Sequence[Window]
) -> Iterator[tuple[Window, Array]]:
    """Run voice activity detection on each window, and drop the time spans that hold no speech.

    Yields (the reduced window, the seconds of speech in each remaining span). Windows with no
    speech are skipped.
    """
    for window, signal in window_signals(tracks, windows):
        speech, starts = whisper.speech_in(signal), window.starts
        seconds = np.diff(np.clip(speech[:, None], starts[:-1, None], starts[1:, None])).sum(
            axis=0
        )[:, 0]
        if (keeps := seconds > _WORD_SECONDS).any():
            yield window.only(window.spans[keeps]), seconds[keeps]
