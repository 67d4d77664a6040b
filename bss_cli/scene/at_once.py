"""Groups arrivals (sets of delays) into sources, when the sources always overlap.

Voices cannot be compared then, so masks from the delays give a rough signal for each arrival. A
reflection has the same pitch as its source at every moment. Two positions of a walking talker have
the same pitch while the talker passes between them, and are seldom active together.
"""

import operator
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.stft import moving_sum, power, stft
from bss_cli.core.grouping import agglomerate
from bss_cli.core.progress import stage
from bss_cli.layout.excerpt import Excerpt
from bss_cli.methods.spatial.crowd import rough_sources
from bss_cli.scene.arrivals import (
    MOST_SECONDS,
    Arrival,
    count_range,
    count_sources,
    find_arrivals,
    simultaneity,
)
from bss_cli.scene.facts import Onsets
from bss_cli.scene.microphones import separate_channels
from bss_cli.scene.points import CELL, FIRST_BIN, FRAMING, HOP_SECONDS, RATE
from bss_cli.scene.voices import PITCH_BINS, find_pitch

_SAME_PITCH_OCTAVES = 0.04
"""Two pitches count as equal if they differ by less than this, about half a semitone."""
_ECHO_AGREEMENT, _WALK_AGREEMENT = 0.85, 0.35
"""Thresholds on the fraction of frames in which two arrivals have the same pitch. An echo and its
source exceed `_ECHO_AGREEMENT`. Two positions of a walking talker exceed `_WALK_AGREEMENT` plus
twice their overlap in time. Two different talkers stay below 0.3, even with leakage."""
_APART_COSINE, _WALK_SECONDS = 0.08, 8
"""Two positions count as never active together if their activities over time have a cosine
similarity below `_APART_COSINE`. The test is skipped for recordings shorter than `_WALK_SECONDS`,
in which that could happen by chance."""


@dataclass(frozen=True)
class Crowd:
    """Simultaneous sources, found from the delays between the microphones at onsets."""

    arrivals: list[Arrival]  # all candidates, including the weak ones
    groups: list[list[Arrival]]  # the candidates strong enough to count, grouped by source
    separate: int  # the number of channels whose source the other channels barely pick up

    @property
    def facts(self) -> Onsets:
        """The counts and other summary measurements that a plan is chosen by."""
        (sure, possible), clear = count_range(self.arrivals), count_sources(self.arrivals)
        supports, positions = [one.support for one in self.arrivals], list(map(len, self.groups))
        return Onsets(
            supports, sure, clear, possible, positions, self.separate, simultaneity(self.groups)
        )

    def positions(self, count: int, excerpt: Excerpt) -> list[list[Arrival]]:
        """For each of up to `count` sources, the sets of delays at which it was found."""
        # Channels without crosstalk were left out when `self.arrivals` was measured, so search
        # again with all channels.
        if self.separate:
            return [[one] for one in find_arrivals(excerpt.audio, excerpt.rate, count)][:count]
        return (self.groups if count <= len(self.groups) else [[a] for a in self.arrivals])[:count]


@stage("count")
def find_crowd(audio: Array, rate: int, wanted: int) -> Crowd:
    """Find the sources in audio (sample, M), searching for at least `wanted` arrivals."""
    separate = separate_channels(audio, rate)
    shared = np.delete(audio, separate, axis=1)
    arrivals = find_arrivals(shared, rate, wanted) if shared.shape[1] > 1 else []
    groups = join_arrivals(shared, rate, arrivals) or ([[]] if shared.shape[1] else [])
    return Crowd(arrivals, groups, len(separate))


def without_clatter(excerpt: Excerpt, has_other_sound: Array) -> Array:
    """The excerpt's audio without the frames marked in `has_other_sound`, if those are few."""
    frames = np.concatenate([np.arange(*span, dtype=np.int64) for span in excerpt.spans])
    # After downsampling, the spans are rounded and may not add up to the length of the audio.
    frames = np.resize(frames, len(excerpt.audio))
    frames = (frames / (excerpt.rate * HOP_SECONDS)).astype(int)
    is_calm = ~has_other_sound[np.minimum(frames, len(has_other_sound) - 1)]
    is_brief = is_calm.mean() > 0.5 and is_calm.sum() > 15 * excerpt.rate
    return excerpt.audio[is_calm] if is_brief else excerpt.audio


def join_arrivals(audio: Array, rate: int, arrivals: list[Arrival]) -> list[list[Arrival]]:
    """Group the strong arrivals by source, and drop those that are echoes.

    The strongest source comes first. `audio` has the shape (sample, M).
    """
    clear = arrivals[: count_sources(arrivals)]
    if len(clear) < 2:
        return [clear] if clear else []
    rough = rough_sources(audio[: MOST_SECONDS * rate], rate, np.array([a.delays for a in clear]))
    spectra = power(stft(gather(at_rate(in_memory(rough, rate), RATE)), FRAMING))[:PITCH_BINS].T
    pitches = find_pitch(spectra + 1e-3 * spectra.mean(axis=2, keepdims=True))
    energies = spectra[..., FIRST_BIN:].sum(axis=2)  # (frame, arrival), like `pitches`

    gaps = np.abs(pitches[:, :, None] - pitches[:, None])
    weights = np.sqrt(np.minimum(energies[:, :, None], energies[:, None])) * np.isfinite(gaps)
    agreement = (weights * (gaps < _SAME_PITCH_OCTAVES)).sum(axis=0) / (weights.sum(axis=0) + TINY)
    shares = energies / (energies.sum(axis=1, keepdims=True) + 0.03 * energies.mean() + TINY)
    activity = unit_rows(moving_sum(shares**3, CELL // 2).T)
    together = activity @ activity.T
    walks = agreement - 2 * together
    if len(rough) > _WALK_SECONDS * rate:
        # A walking talker's first and last positions are never active together, so their pitches
        # cannot be compared. Treat any two positions that never overlap as one talker.
        walks = np.maximum(walks, _WALK_AGREEMENT + _APART_COSINE - together)

    def merit(one: list[int], other: list[int], _: object) -> float:
        pairs = np.ix_(one, other)
        return float(
            walks[pairs].max() - _WALK_AGREEMENT if together[pairs].mean() < _WALK_AGREEMENT else -1
        )

    groups = agglomerate(([k] for k in range(len(clear))), merit, operator.add)
    sources: list[list[int]] = []
    for own in groups:
        if all(agreement[np.ix_(own, clearer)].mean() < _ECHO_AGREEMENT for clearer in sources):
            sources.append(own)
    return [[clear[k] for k in own] for own in sources]
