"""Counts simultaneous sources from the time differences of arrival (TDOA) at onsets.

At an onset one source's direct sound has arrived, and its reflections have not. Each frame with
many onsets gives a candidate set of delays by GCC-PHAT. The candidate that most frames support
becomes an "arrival". The time-frequency points that it explains are removed, and the search is
repeated on the remaining ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import Framing, fast_length, frame_quantiles, power, stft

_LONGEST_DELAY_SECONDS = 0.006
"""The longest delay that is searched: that of microphones two metres apart."""
_UPSAMPLING = 8
_BAND_HZ = (200, 7000)
_MOST_MICROPHONES = 6
MOST_SECONDS = 30
_FRAMES, _PROPOSALS = 900, 100
_MOST_SOURCES = 8
_EXPLAINED_COSINE = 0.8
"""A time-frequency point belongs to a source if its phase differences match the source's delays
with a mean cosine above this."""
_LEAST_SUPPORT = 0.035
"""An arrival (a candidate set of delays) counts as a source if its `support` exceeds this. Support
is how well the onsets match the delays, relative to the strongest arrival. Reflections and noise
have less support."""
_SURE_AND_POSSIBLE_SUPPORTS = (0.065, 0.015)
"""Two thresholds on the `support` of an arrival (a candidate set of delays). Above the higher
threshold it is certainly a source, and above the lower threshold it is possibly a source."""
_REFLECTION_CORRELATION = 0.35
"""Two arrivals whose per-frame votes correlate above this are a source and its reflection. Two
separate sources would dominate different frames."""
_NEARBY_COSINE, _MOVED_OVERLAP = 0.35, 0.65
"""Two arrivals (candidate sets of delays) are one source that moved if their steering vectors have
a cosine similarity above `_NEARBY_COSINE`, and the times at which they are active overlap by less
than `_MOVED_OVERLAP`."""


@dataclass(frozen=True)
class Arrival:
    """A candidate source: a set of delays between the microphones that many onsets agree on."""

    delays: Array  # (M,), in seconds after the first microphone; NaN where it was not measured
    support: float  # how well the onsets match these delays, relative to the strongest arrival
    times: Array  # (cell,), its support in each half second


@dataclass(frozen=True)
class _Peak:
    lags: Array  # (pair,), in seconds
    steering: Array  # (pair, bin)
    votes: Array  # (frame,), how strongly each frame supports these lags


def find_arrivals(audio: Array, rate: int, wanted: int = 1) -> list[Arrival]:
    """Find the candidate sources in audio (sample, M), the strongest first.

    The search ends when the candidates become weak, but not before it has tried `wanted` of them.
    """
    audio = audio[: MOST_SECONDS * rate]
    # Short frames hold less reverberation, but only a small array's delays fit into them.
    short = _arrivals(audio, rate, wanted, frame_seconds=0.016)
    if _are_near(short[: count_range(short)[1]]):
        return short
    long = _arrivals(audio, rate, wanted, frame_seconds=0.032)
    return short if _are_near(long[: count_sources(long)]) else long


def _are_near(arrivals: list[Arrival]) -> bool:
    return bool(arrivals) and all(np.nanmax(np.abs(one.delays)) < 0.001 for one in arrivals)


def count_sources(arrivals: list[Arrival]) -> int:
    """How many of the arrivals are sources. Sound without any onsets counts as one."""
    return max(1, sum(arrival.support > _LEAST_SUPPORT for arrival in arrivals))


def count_range(arrivals: list[Arrival]) -> tuple[int, int]:
    """How many of the arrivals surely are sources, and how many may be."""
    sure, possible = (
        sum(one.support > least for one in arrivals) for least in _SURE_AND_POSSIBLE_SUPPORTS
    )
    return sure, possible


def simultaneity(sources: Sequence[Sequence[Arrival]]) -> float:
    """How much the first source is active in the same half-seconds as the other sources.

    The result is a cosine similarity of onset activity. It is about 0.15 for talkers who take
    turns, and 0.6 for talkers who never stop.
    """
    if len(sources) < 2:
        return 0.0
    times = np.array([np.sum([one.times for one in own], axis=0) for own in sources])
    first, others = unit_rows(np.sqrt([times[0], times[1:].sum(axis=0)]))
    return float(first @ others)


def _arrivals(audio: Array, rate: int, wanted: int, frame_seconds: float) -> list[Arrival]:
    spread = np.linspace(0, audio.shape[1] - 1, min(audio.shape[1], _MOST_MICROPHONES))
    channels = spread.round().astype(int)
    frame = fast_length(frame_seconds * rate)
    frequencies = np.fft.rfftfreq(frame, 1 / rate)
    frequencies = frequencies[frequencies < min(_BAND_HZ[1], 0.47 * rate)]
    spectrogram = stft(audio[:, channels], Framing(frame, frame // 4))[: len(frequencies)]
    weights = _onsets(power(spectrogram).mean(axis=1)) * (frequencies > _BAND_HZ[0])[:, None]
    richest = np.argsort(-weights.sum(axis=0), kind="stable")[:_FRAMES]
    weights, spectra = weights.T[richest], spectrogram.T[richest]

    first, second = np.triu_indices(len(channels), 1)
    spectra *= (weights[:, None] / (np.abs(spectra) + TINY)).astype(np.float32)
    phasors = np.ascontiguousarray(spectra[:, first] * spectra[:, second].conj())
    step = 1 / (2 * _UPSAMPLING * frequencies[-1])
    reach = round(_LONGEST_DELAY_SECONDS / step)
    lags = np.arange(-reach, reach + 1) * step
    steering = np.exp(2j * np.pi * lags[:, None] * frequencies).astype(np.complex64)

    peaks = []
    for _ in range(_MOST_SOURCES):
        best, votes = _best_delays(phasors, weights.sum(axis=1), steering)
        parts = np.einsum("tpf,pf->tf", phasors.view("f"), steering[best].conj().view("f"))
        frames, bins = np.nonzero(parts[:, ::2] + parts[:, 1::2] >= _EXPLAINED_COSINE * len(first))
        weights[frames, bins] = phasors[frames, :, bins] = 0
        peaks.append(_Peak(lags[best], steering[best], votes))
        if votes.sum() < _LEAST_SUPPORT / 4 * peaks[0].votes.sum() and len(peaks) > wanted:
            break
    peaks.sort(key=lambda peak: -peak.votes.sum())
    eighths = 8 * richest // spectrogram.shape[2]
    distinct = [
        peak
        for rank, peak in enumerate(peaks)
        if not any(_is_same_source(peak, clearer, eighths) for clearer in peaks[:rank])
    ]
    delays = np.full((len(distinct), audio.shape[1]), np.nan)
    # `peak.lags` has one lag per microphone pair, and starts with the pairs (0, 1), (0, 2), ...
    delays[:, channels] = [np.r_[0, -peak.lags[: len(channels) - 1]] for peak in distinct]
    supports = [float(peak.votes.sum() / (distinct[0].votes.sum() + TINY)) for peak in distinct]
    cells = richest * (frame // 4) // (rate // 2)
    times = [np.bincount(cells, peak.votes) for peak in distinct]
    return list(map(Arrival, delays, supports, times))


def _is_same_source(one: _Peak, other: _Peak, periods: Array) -> bool:
    """Whether two sets of delays come from one source, through a reflection or a movement.

    `periods` gives the eighth of the recording in which each frame lies, with shape (frame,).
    """
    centred = unit_rows(np.array([peak.votes - peak.votes.mean() for peak in (one, other)]))
    spreads = unit_rows(np.sqrt([np.bincount(periods, peak.votes) for peak in (one, other)]))
    is_nearby = (one.steering * other.steering.conj()).real.mean() > _NEARBY_COSINE
    has_moved = is_nearby and spreads[0] @ spreads[1] < _MOVED_OVERLAP
    return bool(has_moved or centred[0] @ centred[1] > _REFLECTION_CORRELATION)


def _onsets(powers: Array) -> Array:
    """An onset mask (bin, frame): 1 where the power far exceeds its recent mean and the noise."""
    past = np.zeros_like(powers)
    for shift in range(2, 8):
        past[:, shift:] += powers[:, :-shift] / 6
    floor = np.maximum(4 * frame_quantiles(powers, 0.1)[:, None], 1e-6 * powers.mean())
    onsets = powers > np.maximum(3 * past, floor)
    onsets[:, :10] = False  # the first frames have no past, so every bin would seem to be an onset
    return np.asarray(onsets, np.float32)


def _best_delays(phasors: Array, points: Array, steering: Array) -> tuple[Array, Array]:
    """Find the delays between microphone pairs that match the onsets of the most frames.

    `phasors` holds the phase differences at onsets and zero elsewhere, with shape
    (frame, pair, bin). `points` is the number of onsets in each frame. `steering` has the shape
    (lag, bin).

    Returns each pair's delay as a row index of `steering`, and how strongly each frame matches.
    """
    # With real and imaginary parts interleaved, a real matrix product gives the real part of the
    # complex product at half the cost.
    phasors, waves = phasors.view(np.float32), steering.conj().view(np.float32)
    flat = phasors.reshape(len(phasors), -1)

    def peaks(sums: Array) -> Array:
        fits = sums.reshape(-1, waves.shape[1]) @ waves.T
        return np.asarray(fits.argmax(axis=1).reshape(sums.shape[:-1]))

    def agreement(proposals: Array) -> Array:
        """How well each frame matches each proposed set of delays, with shape (frame, proposal).

        The match is cubed, so that only frames with one dominant source count.
        """
        cosines = flat @ waves[proposals].reshape(len(proposals), -1).T
        # Adding 20 discounts frames with few onsets, which can match any delays by chance.
        means = cosines / (phasors.shape[1] * (points[:, None] + 20))
        return np.asarray(np.maximum(means, 0) ** 3)

    proposing = np.argsort(-points, kind="stable")[:_PROPOSALS]
    votes = agreement(peaks(phasors[proposing]))
    # A frame must not vote for the delays that were estimated from that same frame.
    votes[proposing, np.arange(len(proposing))] = 0
    frames = votes[:, (np.sqrt(points) @ votes).argmax()]
    for _ in range(2):
        best = peaks(np.tensordot(frames.astype(np.float32), phasors, 1))
        frames = agreement(best[None])[:, 0]
    return best, frames * points
