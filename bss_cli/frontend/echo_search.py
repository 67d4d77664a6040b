"""When one room's microphones hear another's track from a loudspeaker, and after what latency.

Blocks of 2 s propose latencies by GCC-PHAT, and each latency gets a filter. Every 50 ms is then
given to the filter that leaves the least, or to none. All this runs at 4 kHz.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.blocks import (
    Recording,
    pick_channels,
    resized,
    runs,
    side_by_side,
    split_at_jumps,
    with_margins,
)
from bss_cli.core.dsp.correlation import over_lags, unit_phasors
from bss_cli.core.dsp.fft import rfft
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.grouping import best_path
from bss_cli.core.spool import spooled
from bss_cli.core.turns import merged
from bss_cli.frontend.echo import Echoes, EchoPath, fitted_path
from bss_cli.frontend.repairs.cross_spectra import ROOM_SECONDS

_RATE, _BLOCK_SECONDS, _CELL = 4000, 2, 200
_LATENCY_SECONDS = (ROOM_SECONDS, 2)
_LEAST_Z, _LEAST_BLOCKS, _MOST_LATENCIES = 8, 2, 12
"""Unrelated voices reach a z-score of about 6 in a block, and seldom at one lag twice."""
_SAME_SECONDS = 0.001
_SWITCH_DB = 30
"""A change of path must lower the cells' levels by this much in sum."""
_LEAST_GAIN_DB = 200
"""A path that removes less in sum over its cells is chance, or too faint to matter."""
_PIECE_CELLS, _MOST_PIECES = 100, 8
_ROUNDS = 4


def find_echoes(recording: Recording, rooms: list[list[int]]) -> Echoes | None:
    """The echoes between `rooms`, each of which is channels that share sound through the air."""
    low = spooled(at_rate(recording, _RATE))
    proposed = [paths for pair in permutations(rooms, 2) if (paths := _proposals(low, *pair))]
    if not (found := [one for paths in proposed for one in _followed(low, low, paths)]):
        return None
    echoes, played = Echoes([path for path, _ in found]), recording
    if any(a.tracks == b.microphones for a, b in permutations(echoes.paths, 2)):
        # Each track holds the other's echo, which its loudspeaker may or may not have played.
        dry = spooled(echoes.before(low))
        again = [one for paths in proposed for one in _followed(low, dry, paths)]
        looped = Echoes([path for path, _ in again], _ROUNDS)
        if again and _level_db(looped, low) < _level_db(echoes, low):
            rough = [fitted_path(path, recording, recording, best) for path, best in again]
            echoes, found = Echoes(rough, _ROUNDS), again
            played = spooled(echoes.before(recording))
    return replace(
        echoes, paths=[fitted_path(path, recording, played, best) for path, best in found]
    )


def _proposals(low: Recording, microphones: list[int], tracks: list[int]) -> list[EchoPath]:
    """A path for each latency that several blocks show, fitted to those blocks."""
    size, margin, votes = _BLOCK_SECONDS * _RATE, _LATENCY_SECONDS[1] * _RATE, []
    for first, audio in with_margins(pick_channels(low, [microphones[0], tracks[0]]), margin, size):
        heard, sent = audio[margin:-margin, 0], audio[:-margin, 1]
        heard, sent = (
            np.pad(heard * fir.tukey(len(heard)), (margin, 0)),
            sent * fir.tukey(len(sent)),
        )
        spectra = rfft(np.array([heard, sent]), 2 * (size + margin))
        lags, matches = over_lags(unit_phasors(spectra[0] * spectra[1].conj()), most=margin)
        lags, matches = (one[lags > _LATENCY_SECONDS[0] * _RATE] for one in (lags, np.abs(matches)))
        if matches.max() > _LEAST_Z * np.sqrt(np.mean(matches**2)):
            votes.append((lags[matches.argmax()] / _RATE, (first + margin) / _RATE))
    latencies, starts = np.reshape(sorted(votes), (-1, 2)).T
    clusters = split_at_jumps(np.arange(len(votes)), latencies, _SAME_SECONDS)
    paths = []
    for own in sorted(clusters, key=len, reverse=True)[:_MOST_LATENCIES]:
        if len(own) >= _LEAST_BLOCKS:
            spans = merged(np.sort(starts[own])[:30, None] + np.array([0, _BLOCK_SECONDS]))
            path = EchoPath(
                microphones, tracks, float(np.median(latencies[own])), spans, np.empty(0)
            )
            paths.append(fitted_path(path, low, low, spans))
    return paths


def _followed(
    low: Recording, played: Recording, paths: list[EchoPath]
) -> list[tuple[EchoPath, Array]]:
    """The paths that hold at some time, each with those spans and the best ones to learn from."""
    margin, cells = max(path.reach(_RATE) for path in paths), []
    both = side_by_side([played, pick_channels(low, paths[0].microphones[:1])])
    for _, audio in with_margins(both, margin, 1000 * _CELL):
        heard = audio[:, -1]
        left = np.array([heard, *(heard - path.echo(audio, _RATE)[:, 0] for path in paths)])
        cells.append(_cell_powers(left[:, margin:-margin]))
    powers = np.hstack(cells)
    levels = 10 * np.log10(powers + 1e-4 * powers[0].mean() + TINY)
    gains = (levels[0] - levels).T
    states, followed = best_path(gains, _SWITCH_DB), []
    for state, path in enumerate(paths, start=1):
        if gains[states == state, state].sum() < _LEAST_GAIN_DB:
            continue
        # The pieces with the most echo against all else give the best filter.
        pieces = np.add.reduceat(
            gains[:, state] * (states == state), range(0, len(gains), _PIECE_CELLS)
        )
        is_best = np.isin(np.arange(len(gains)) // _PIECE_CELLS, np.argsort(-pieces)[:_MOST_PIECES])
        spans, best = (runs((states == state) & one) * _CELL / _RATE for one in (True, is_best))
        followed.append((fitted_path(replace(path, spans=spans), low, played, best), best))
    return followed


def _cell_powers(signals: Array) -> Array:
    """Signals (signal, sample) -> their powers (signal, cell)."""
    return np.add.reduceat(signals**2, range(0, signals.shape[1], _CELL), axis=1) / _CELL


def _level_db(echoes: Echoes, low: Recording) -> float:
    """The mean level of the cells that are left. Echo in the pauses raises it most."""
    powers = np.hstack(
        [_cell_powers(x.T) for x in resized(echoes.before(low).blocks(), 1000 * _CELL)]
    )
    return float(10 * np.log10(powers + 1e-5 * powers.mean() + TINY).mean())
