"""Which positions are one source, where sources are never alone and so show no voice.

Masks from the arrivals' delays give a rough signal for each. A reflection has its source's pitch at
every moment. So have a walker's positions where they hand over, and they seldom sound together.
"""

from itertools import combinations

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.stft import moving_sum, power, stft
from bss_cli.methods.spatial.crowd import rough_sources
from bss_cli.scene.arrivals import MOST_SECONDS, Arrival, count_sources
from bss_cli.scene.points import CELL, FIRST_BIN, FRAMING, RATE
from bss_cli.scene.voices import PITCH_BINS, find_pitch

_SAME_PITCH = 0.04
"""In octaves: half a semitone."""
_ECHO, _WALK = 0.85, 0.35
"""An echo has its source's pitch this often. A walker's positions have it this often, and more by
twice their overlap in time; two talkers who leak into each other stay below 0.3."""
_APART, _WALK_SECONDS = 0.08, 8
"""Positions whose activities have a smaller cosine similarity never sound together. In a shorter
recording that may be chance."""


def join_arrivals(audio: Array, rate: int, arrivals: list[Arrival]) -> list[list[Arrival]]:
    """The clear arrivals in audio (sample, M) by source, the clearest first; less echoes."""
    clear = arrivals[: count_sources(arrivals)]
    if len(clear) < 2:
        return [clear] if clear else []
    rough = rough_sources(audio[: MOST_SECONDS * rate], rate, np.array([a.delays for a in clear]))
    spectra = power(stft(gather(at_rate(in_memory(rough, rate), RATE)), FRAMING))[:PITCH_BINS].T
    pitches = find_pitch(spectra + 1e-3 * spectra.mean(axis=2, keepdims=True))
    energies = spectra[..., FIRST_BIN:].sum(axis=2)  # (frame, arrival), as the pitches

    gaps = np.abs(pitches[:, :, None] - pitches[:, None])
    weights = np.sqrt(np.minimum(energies[:, :, None], energies[:, None])) * np.isfinite(gaps)
    agreement = (weights * (gaps < _SAME_PITCH)).sum(axis=0) / (weights.sum(axis=0) + TINY)
    shares = energies / (energies.sum(axis=1, keepdims=True) + 0.03 * energies.mean() + TINY)
    activity = unit_rows(moving_sum(shares**3, CELL // 2).T)
    together = activity @ activity.T
    walks = agreement - 2 * together
    if len(rough) > _WALK_SECONDS * rate:  # the ends of a path have no pitch to compare
        walks = np.maximum(walks, _WALK + _APART - together)

    groups = [[k] for k in range(len(clear))]
    while pairs := [
        (walks[np.ix_(one, other)].max(), one, other)
        for one, other in combinations(groups, 2)
        if together[np.ix_(one, other)].mean() < _WALK
    ]:
        score, one, other = max(pairs)
        if score < _WALK:
            break
        one += other
        groups.remove(other)
    sources: list[list[int]] = []
    for own in groups:
        if all(agreement[np.ix_(own, clearer)].mean() < _ECHO for clearer in sources):
            sources.append(own)
    return [[clear[k] for k in own] for own in sources]
