"""Finds loudspeaker echo between rooms: when it occurs, and with what latency.

A track is a channel that is played over a loudspeaker in another room. GCC-PHAT on blocks of 2 s
proposes latencies, and a filter is fitted for each. Every cell of 50 ms is then assigned to the
filter with the smallest residual, or to none. The search runs at 4 kHz.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.blocks import (
    Recording,
    edited,
    pick_channels,
    resized,
    runs,
    side_by_side,
    split_at_jumps,
    with_margins,
)
from bss_cli.core.dsp.correlation import unit_phasors
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.grouping import best_path
from bss_cli.core.spool import spooled
from bss_cli.core.turns import merged
from bss_cli.layout.excerpt import read_spans
from bss_cli.layout.loopback import LONGEST_LATENCY_SECONDS, echo_filters
from bss_cli.mend.echo import Echoes, EchoPath
from bss_cli.mend.repair import ROOM_SECONDS, Repair, as_spans

Vote = tuple[float, float]
"""A latency, and the start of the block that shows it, in seconds."""

_RATE, _BLOCK_SECONDS, _CELL = 4000, 2, 200
_LATENCY_SECONDS = (ROOM_SECONDS, LONGEST_LATENCY_SECONDS)
_LEAST_Z, _LEAST_BLOCKS, _MOST_LATENCIES = 8, 2, 12
"""A latency is a candidate if its GCC-PHAT peak exceeds `_LEAST_Z` in `_LEAST_BLOCKS` blocks.
Unrelated voices reach a z-score of about 6, and rarely do so twice at the same lag."""
_SOUNDING_SHARE = 0.03
"""A played track is searched for echoes only in blocks where it has at least this fraction of its
mean power. Quieter blocks cause no audible echo."""
_SAME_SECONDS = 0.001
_SWITCH_DB = 30
"""The penalty for switching between echo paths. A switch must lower the residual by this much,
summed over the 50 ms cells."""
_HARM_DB = 6
_LEAST_GAIN_DB, _LEAST_SHARE = 200, 1e-3
"""An echo path must lower the microphone's level by `_LEAST_GAIN_DB`, summed over the 50 ms cells
in which the path is active. It must also remove the fraction `_LEAST_SHARE` of the power in those
cells. Otherwise it is rejected, as due to chance or as too faint."""
_PIECE_CELLS, _MOST_PIECES = 100, 8
_RESIDUE = 0.25
"""Subtracting an echo leaves less than this fraction of the echo's power."""
_ROUNDS = 10
"""The number of cancellation passes for echo that runs in both directions of a call. Each pass
leaves only the echo that went through a loudspeaker once more, and so is at least 5 dB fainter."""


def find_echoes(recording: Recording, rooms: list[list[int]]) -> Echoes | None:
    """Find the echoes between `rooms`. A room is a list of channels that share acoustic sound."""
    low = spooled(at_rate(recording, _RATE))
    votes = _latency_votes(low, [room[0] for room in rooms])
    each = (_candidate_paths(low, rooms[a], rooms[b], own) for (a, b), own in sorted(votes.items()))
    proposed = list(filter(None, each))
    if not (found := [one for paths in proposed for one in _active_paths(low, paths)]):
        return None
    echoes = Echoes([path for path, _ in found])
    if any(a.tracks == b.microphones for a, b in permutations(echoes.paths, 2)):
        # Both ends of the call use loudspeakers, so each end's recording contains an echo of the
        # other end. If the call removed that echo before playback, an echo path seems to pause
        # wherever its source channel holds only echo. Try keeping the paths active through those
        # pauses, and accept that if repeated cancellation then leaves less than a single pass.
        whole = [(replace(path, spans=_bridged(path, echoes)), best) for path, best in found]
        once, often = (_residual_db(_refitted(whole, low, n), low) for n in (1, _ROUNDS))
        if often < once:
            return _refitted(whole, recording, _ROUNDS)
    return _refitted(found, recording, 1)


def loopbacks_of(echoes: Echoes, recording: Recording) -> list[Repair]:
    """Describe the echoes as "loopback" repairs, one for each played channel of each echo path."""
    loopbacks = []
    for path in echoes.paths:
        spans = np.clip(path.spans * recording.rate, 0, recording.length)
        when = () if np.diff(spans).sum() > 0.9 * recording.length else as_spans(spans)
        heard = tuple(path.microphones)
        loopbacks += [Repair(c, "loopback", path.latency, when, others=heard) for c in path.tracks]
    return loopbacks


def _bridged(path: EchoPath, echoes: Echoes) -> Array:
    """Return the spans in which an echo path is active, extended into adjacent pauses.

    A pause is a time in which no path to the same microphones was detected. Only those parts of a
    pause are added in which the echo in the opposite direction is active.
    """
    opposite = [one.spans for one in echoes.paths if one.microphones == path.tracks]
    rivals = [one.spans for one in echoes.paths if one.microphones == path.microphones]
    pauses = np.reshape([0, *merged(np.concatenate(rivals)).ravel(), np.inf], (-1, 2))
    is_beside = np.isin(pauses[:, 0], path.spans) | (pauses[:, 1] == path.spans[0, 0])
    echoed = merged(np.concatenate(opposite or [np.empty((0, 2))]) + np.array([-1, 1]))
    parts = np.clip(echoed[:, None], pauses[is_beside, :1], pauses[is_beside, 1:]).reshape(-1, 2)
    return merged(np.r_[path.spans, parts[parts[:, 1] > parts[:, 0]]])


def _refitted(found: list[tuple[EchoPath, Array]], recording: Recording, rounds: int) -> Echoes:
    """Refit the echo filters to `recording`. `found` pairs each path with the spans to fit on."""

    def learned(played: Recording) -> Echoes:
        return Echoes([fitted_path(one, recording, played, best) for one, best in found], rounds)

    echoes = learned(recording)
    for _ in range(2 if rounds > 1 else 0):
        echoes = learned(spooled(_gated(echoes.before(recording), recording)))
    return echoes


def _gated(cleaned: Recording, recording: Recording) -> Recording:
    """Mute the echo-cancelled audio, `cleaned`, wherever `recording` held almost only echo.

    What remains there is cancellation error, which must not be treated as a loudspeaker's signal.
    """
    reach = recording.rate * _CELL // _RATE // 2

    def gate(_: int, both: Array) -> Array:
        left, heard = np.hsplit(both, 2)
        kept, removed = (moving_sum(x.astype(float) ** 2, reach) for x in (left, heard - left))
        return np.asarray(both * np.tile(kept > _RESIDUE * removed, 2))[reach:-reach]

    both = edited(side_by_side([cleaned, recording]), gate, reach)
    return pick_channels(both, range(recording.channels))


def fitted_path(path: EchoPath, recording: Recording, played: Recording, spans: Array) -> EchoPath:
    """Fit the path's taps to this recording, using `spans` (span, 2) in seconds."""
    rate = recording.rate
    samples = (spans * rate).round().astype(int)
    heard = read_spans(recording, samples, path.microphones)
    sent = read_spans(played, samples - round(path.latency * rate), path.tracks)
    scales = heard.std() + TINY, sent.std() + TINY
    taps = echo_filters(heard / scales[0], sent / scales[1], rate) * (scales[0] / scales[1])
    return replace(path, taps=taps.astype(np.float32))


def _latency_votes(low: Recording, channels: list[int]) -> dict[tuple[int, int], list[Vote]]:
    """For each pair (microphone, played channel), list the echo latencies found in 2 s blocks."""
    size, margin = _BLOCK_SECONDS * _RATE, _LATENCY_SECONDS[1] * _RATE
    lags = np.arange(round(_LATENCY_SECONDS[0] * _RATE) + 1, margin + 1)
    usual = np.mean([x[:, channels].var(axis=0) for x in low.blocks()], axis=0)
    votes: dict[tuple[int, int], list[Vote]] = {}
    for first, audio in with_margins(pick_channels(low, channels), margin, size):
        heard, sent = audio[margin:-margin].T, audio[:-margin].T
        heard = np.pad(heard * fir.tukey(heard.shape[1]), ((0, 0), (margin, 0)))
        spectra = rfft(heard.astype(np.float32), 2 * (size + margin))
        # Skip silent tracks. Few are active at once, so the work is linear in the number of rooms.
        for track in np.flatnonzero(sent.var(axis=1) > _SOUNDING_SHARE * usual).tolist():
            others = np.delete(np.arange(len(channels)), track)
            played = rfft(sent[track] * fir.tukey(sent.shape[1]), 2 * (size + margin))
            cross = unit_phasors(spectra[others] * played.conj().astype(np.complex64))
            matches = np.abs(irfft(cross, 2 * (size + margin))[:, lags])
            for microphone, own in zip(others.tolist(), matches, strict=True):
                if own.max() > _LEAST_Z * np.sqrt(np.mean(own**2)):
                    vote = lags[own.argmax()] / _RATE, (first + margin) / _RATE
                    votes.setdefault((microphone, track), []).append(vote)
    return votes


def _candidate_paths(
    low: Recording, microphones: list[int], tracks: list[int], votes: list[Vote]
) -> list[EchoPath]:
    """Propose a path for each latency that several blocks agree on, and fit it to those blocks."""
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


def _active_paths(low: Recording, paths: list[EchoPath]) -> list[tuple[EchoPath, Array]]:
    """Find when each candidate echo path is active, and drop the paths that remove too little.

    Each remaining path is returned with the time spans that are best for fitting its filter.
    """
    margin, cells = max(path.reach(_RATE) for path in paths), []
    for _, audio in with_margins(low, margin, 1000 * _CELL):
        heard = audio[:, paths[0].microphones[0]]
        left = np.array([heard, *(heard - path.echo(audio, _RATE)[:, 0] for path in paths)])
        cells.append(_cell_powers(left[:, margin:-margin]))
    powers = np.hstack(cells)
    levels = 10 * np.log10(powers + 1e-4 * powers[0].mean() + TINY)
    gains = (levels[0] - levels).T
    states, followed = best_path(gains, _SWITCH_DB), []
    for state, path in enumerate(paths, start=1):
        removed = 1 - powers[state] @ (states == state) / (powers[0] @ (states == state) + TINY)
        if gains[states == state, state].sum() < _LEAST_GAIN_DB or removed < _LEAST_SHARE:
            continue
        # Fit the filter to the 5 s pieces in which subtracting the echo lowers the level most.
        pieces = np.add.reduceat(
            gains[:, state] * (states == state), range(0, len(gains), _PIECE_CELLS)
        )
        is_best = np.isin(np.arange(len(gains)) // _PIECE_CELLS, np.argsort(-pieces)[:_MOST_PIECES])
        # Skip the times at which subtracting the predicted echo raises the level. There the
        # recorded playback channel holds sound that the loudspeaker never played, which would pull
        # the filter towards zero.
        is_best &= moving_sum((gains[:, state] < -_HARM_DB) * 1, 2) == 0
        spans, best = (runs((states == state) & one) * _CELL / _RATE for one in (True, is_best))
        followed.append((fitted_path(replace(path, spans=spans), low, low, best), best))
    return followed


def _cell_powers(signals: Array) -> Array:
    """Return the power (signal, cell) in each cell of `signals` (signal, sample)."""
    return np.add.reduceat(signals**2, range(0, signals.shape[1], _CELL), axis=1) / _CELL


def _residual_db(echoes: Echoes, low: Recording) -> float:
    """Return the level in dB that remains after echo cancellation, averaged over 50 ms cells.

    Averaging decibels instead of powers makes the result sensitive to faint echo in pauses.
    """
    powers = np.hstack(
        [_cell_powers(x.T) for x in resized(echoes.before(low).blocks(), 1000 * _CELL)]
    )
    return float(10 * np.log10(powers + 1e-5 * powers.mean() + TINY).mean())
