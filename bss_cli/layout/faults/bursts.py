"""Finds noise bursts from a loose cable or a driver, which are brief, loud and in one channel.

Acoustic sound never ends so abruptly, and it also reaches the other microphones.
"""

from collections.abc import Iterator

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, runs, with_margins
from bss_cli.core.dsp.correlation import unit_phasors
from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair, as_spans, spans_in_words

_CELL_SECONDS = 0.002
_LONGEST_CELLS, _SIBILANT_CELLS, _FLANK_CELLS = 1000, (12, 150), 3
_LOUD_RATIO = 2
"""During a burst, the sample-to-sample difference of the signal has at least this many times the
channel's usual power. White noise at the usual power would just reach this ratio."""
_ABRUPT_RATIO = 16
"""A burst's median power is at least this many times the power just before and after it. The ratio
must be four times higher if the burst is about as long as a spoken "s"."""
_LEAST_ENERGY = 60
"""The minimum energy of a burst, in multiples of the channel's usual energy in 2 ms. A click-like
burst needs five times more, so that mouth clicks are not taken for faults."""
_HEARD_SHARE = 0.05
"""If another channel's power jumps to this fraction of a suspected burst's power, the burst is a
real sound in the room and not an electrical fault."""
_AIR_CELLS, _CHANCE_CELLS, _ECHO_Z = 8, 16, 5
"""A sound is acoustic, and not an electrical burst, if it correlates with another channel at a lag
within 16 ms and a z-score of at least 5. The correlation uses 32 ms of context on each side."""


def find_bursts(recording: Recording, surveyed: Survey, channels: list[int]) -> list[Repair]:
    """Find the bursts in the given channels, which are counted from 0."""
    # Estimate each channel's usual speech level from quantiles, which ignore the bursts and also
    # work for a talker who speaks little.
    middle, high, peak = np.quantile(surveyed.levels[:, channels], [0.5, 0.75, 0.97], axis=0)
    usual = np.clip(10 * middle, high, np.minimum(peak, 3 * high))
    cell = max(4, round(_CELL_SECONDS * recording.rate))
    margin = _LONGEST_CELLS + _FLANK_CELLS + 2
    bursts: dict[int, list[tuple[int, int]]] = {}
    for first, audio in with_margins(recording, margin * cell, cell * 8192):
        cells = (len(audio) - 1) // cell
        signals = np.ascontiguousarray(audio.T[channels])
        changes = np.diff(signals)[:, : cells * cell].reshape(len(channels), cells, cell)
        levels = np.vecdot(changes, changes) / (cell * usual[:, None] + TINY)
        for m, channel in enumerate(channels):
            for start, stop in _peaks(levels[m]):
                is_ours = margin <= start <= cells - margin and stop - start <= _LONGEST_CELLS
                if not (is_ours and _is_burst(levels, m, start, stop)):
                    continue
                if not _is_in_other_channel(changes, m, start, stop):
                    span = first + (start - 1) * cell, first + (stop + 1) * cell + 1
                    bursts.setdefault(channel, []).append(span)
    return [
        Repair(channel, "bursts", len(spans), as_spans(np.clip(spans, 0, recording.length)))
        for channel, spans in bursts.items()
    ]


def _peaks(levels: Array) -> Iterator[tuple[int, int]]:
    """Yield (start, stop) for the loudest part of each loud stretch, excluding adjacent speech."""
    for start, stop in runs(levels > _LOUD_RATIO):
        own = levels[start:stop]
        yield from start + runs(own > own.max() / _ABRUPT_RATIO)


def _is_burst(levels: Array, channel: int, start: int, stop: int) -> bool:
    before = levels[:, start - 1 - _FLANK_CELLS : start - 1].max(axis=1)
    after = levels[:, stop + 1 : stop + 1 + _FLANK_CELLS].max(axis=1)
    own = levels[channel, start:stop]
    is_click = len(own) < 3 or own.max() > 2.5 * np.median(own)
    is_sibilant = _SIBILANT_CELLS[0] < len(own) < _SIBILANT_CELLS[1]
    if own.sum() < _LEAST_ENERGY * (5 if is_click else 1):
        return False
    if np.median(own) < _ABRUPT_RATIO * (4 if is_sibilant else 1) * max(
        before[channel], after[channel]
    ):
        return False
    # Only the onset counts, because others may well start to speak during a long burst.
    onset = levels[:, start - 1 : min(stop, start + _SIBILANT_CELLS[0]) + 2 + _FLANK_CELLS].max(
        axis=1
    )
    others = np.delete([onset, before], channel, axis=1)
    return not np.any((others[0] > _HEARD_SHARE * onset[channel]) & (others[0] > 4 * others[1]))


def _is_in_other_channel(changes: Array, channel: int, start: int, stop: int) -> bool:
    """Return whether another channel contains the same waveform, even if speech covers it.

    `changes` (channel, cell, sample) holds the first differences of the signals.
    """
    own, cell = changes[channel, start:stop].ravel(), changes.shape[2]
    around = changes[:, start - _CHANCE_CELLS : stop + _CHANCE_CELLS].reshape(len(changes), -1)
    # PHAT weighting keeps a loud vowel from masking the waveform.
    cross = np.fft.rfft(around) * np.fft.rfft(own, around.shape[1]).conj()
    matches = np.abs(np.fft.irfft(unit_phasors(np.delete(cross, channel, axis=0))))
    near = matches[:, (_CHANCE_CELLS - _AIR_CELLS) * cell : (_CHANCE_CELLS + _AIR_CELLS) * cell]
    chance = np.sqrt((near**2).mean(axis=1))
    return bool((near.max(axis=1) > _ECHO_Z * chance).any())


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    return f"has bursts of noise {spans_in_words(repair, rate)}, which were filled in"
