"""What a recording holds: positions, kinds and people, as far as they show before separating."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bss_cli.analysis.microphones import separate_channels
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.frontend.band import narrowed, speech_factor
from bss_cli.frontend.excerpt import Excerpt
from bss_cli.frontend.prepare import Prepared, as_heard, spatial_excerpt
from bss_cli.methods.spatial.noise import snr_db
from bss_cli.scene.arrivals import Arrival, find_arrivals, simultaneity
from bss_cli.scene.at_once import join_arrivals
from bss_cli.scene.diarize import Diarization, diarize, locate
from bss_cli.scene.points import HOP_SECONDS, RATE, Points, smooth_whitening, stream_points

_SURE_SECONDS, _AT_ONCE = 40, 0.45
"""In a recording shorter than this, sources that move and never pause can pass for turns. They
count as sounding at once if their onsets' `simultaneity` reaches the second value."""
_NOISY_DB = 16
_KEPT_SAMPLES = 16_000_000
"""The points are kept between passes if the samples at 16 kHz, times the squared number of
channels, are no more than this."""


@dataclass(frozen=True)
class Crowd:
    """Sources that are never alone, as their onsets show them."""

    arrivals: list[Arrival]  # the doubtful ones too
    groups: list[list[Arrival]]  # the clear ones, by source
    snr_db: float
    separate: int  # channels with a source of their own, which has no delays and no arrival

    @property
    def count(self) -> int:
        """How many sources there are."""
        return max(1, self.separate + len(self.groups))

    @property
    def is_noisy(self) -> bool:
        """Whether spare microphones do more against the noise than against the other sources."""
        return self.snr_db < _NOISY_DB

    @property
    def has_walker(self) -> bool:
        """Whether a source has several positions."""
        return any(len(group) > 1 for group in self.groups)

    @property
    def evidence(self) -> dict[str, Any]:
        """For the report."""
        supports = [round(arrival.support, 3) for arrival in self.arrivals]
        return {"onset_supports": supports, "snr_db": round(self.snr_db, 1)}

    def positions(self, count: int) -> Sequence[Sequence[Arrival]]:
        """Those of `count` sources, or of as many as there are."""
        return (self.groups if count <= len(self.groups) else [[a] for a in self.arrivals])[:count]


def speech_band(prepared: Prepared, excerpt: Excerpt) -> Recording:
    """The whole recording `as_heard`, at the rate of diarization."""
    mixture = as_heard(prepared, excerpt)
    return mixture if mixture.rate == RATE else spooled(at_rate(mixture, RATE))


@stage("turns")
def find_talkers(mixture: Recording, excerpt: Excerpt) -> Diarization:
    """The people of a whole `speech_band`, from what they say alone."""
    mixture, whitening = watched(mixture), smooth_whitening(excerpt.audio, excerpt.rate)
    is_short = mixture.length * mixture.channels**2 <= _KEPT_SAMPLES
    kept = list(stream_points(mixture, whitening)) if is_short else []

    def windows() -> Iterable[Points]:
        return kept or stream_points(mixture, whitening)

    return diarize(*locate(windows, whitening))


@stage("count")
def find_crowd(excerpt: Excerpt, found: Diarization, wanted: int | None) -> Crowd | None:
    """Sources that never stop look like one talker, and are counted anew. None for turns."""
    is_long = len(excerpt.audio) > _SURE_SECONDS * excerpt.rate
    if found.takes_turns and found.has_speech and is_long:
        return None
    audio, rate = _without_clatter(excerpt, found), excerpt.rate
    separate = separate_channels(audio, rate)
    shared = np.delete(audio, separate, axis=1)
    arrivals = find_arrivals(shared, rate, wanted or 1) if shared.shape[1] > 1 else []
    groups = join_arrivals(shared, rate, arrivals) or [[]] * bool(shared.shape[1])
    if found.takes_turns and simultaneity(groups) < _AT_ONCE:
        return None
    return Crowd(arrivals, groups, snr_db(audio, rate), len(separate))


def count_sources(prepared: Prepared, learn_seconds: float) -> int:
    """The count for a recipe that does not check it by separating."""
    excerpt = spatial_excerpt(prepared, learn_seconds)
    low = narrowed(excerpt, speech_factor(excerpt.rate))
    found = find_talkers(speech_band(prepared, excerpt), low)
    crowd = find_crowd(low, found, None)
    return crowd.count if crowd else len(found.people)


def _without_clatter(excerpt: Excerpt, found: Diarization) -> Array:
    """The excerpt's audio, less the times of other sound if that comes and goes."""
    frames = np.concatenate([np.arange(*span, dtype=np.int64) for span in excerpt.spans])
    frames = np.resize(frames, len(excerpt.audio))  # a narrowed excerpt's spans are rounded
    frames = (frames / (excerpt.rate * HOP_SECONDS)).astype(int)
    is_calm = ~found.has_other_sound[np.minimum(frames, len(found.has_other_sound) - 1)]
    is_brief = is_calm.mean() > 0.5 and is_calm.sum() > 15 * excerpt.rate
    return excerpt.audio[is_calm] if is_brief else excerpt.audio
