"""What `choose` may know of a recording: measures without any verdict."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bss_cli.core.dsp import Array


@dataclass(frozen=True)
class Talk:
    """The people who were found by what they say alone, those who speak most first."""

    people: int
    has_speech: bool  # if not, instruments or machines stand for the people
    alone_share: float  # of all speech, the share in which no one else speaks
    alone_seconds: list[float]  # for how long each person speaks alone
    positions: list[int]  # at how many positions each does
    level_spreads_db: list[float]  # between each one's loudest and faintest channel, at equal gains
    has_other_sound: bool  # such as typing or music
    levels_db: Array  # (person, M), against the microphones' mean
    dryness_db: Array  # (person, M), the levels that each one's share of reverberation suggests
    in_phase: float  # 0.5 or more for capsules at one point, and near 0 for spaced microphones


@dataclass(frozen=True)
class Crosstalk:
    """How much the microphones hear of each other's sources."""

    isolation_db: float  # how far the bleed of the median pair lies below their own sources
    share_at_once: float  # of the time in which any microphone's source sounds, that with several


@dataclass(frozen=True)
class Onsets:
    """Sources that need never be alone, as the delays between the microphones show them."""

    supports: list[float]  # of each arrival, against the clearest one's
    sure: int  # how many arrivals surely are sources,
    clear: int  # how many likely are,
    possible: int  # and how many may be
    positions: list[int]  # for each source among the clear arrivals, how many are its own
    separate: int  # channels with a source of their own, which has no delays and no arrival
    simultaneity: float  # about 0.15 for talkers who take turns, and 0.6 if they never stop

    @property
    def count(self) -> int:
        """How many sources there are."""
        return max(1, self.separate + len(self.positions))


@dataclass(frozen=True)
class Trial:
    """The outputs of fixed filters for some number of sources."""

    drift: float  # of what leaks between them; 0 if the sources keep still
    likeness: float  # the highest correlation between two outputs' envelopes
    exclusivity: float  # near 0 if an output holds no source; see `analysis/exclusivity.py`
    alone_share: float  # of the time in which any output is active, that with only one
    are_at_reference: bool  # whether all are heard at the reference microphone


@dataclass(frozen=True)
class Rehearsal:
    """Each person's SI-SDR in remixes of what people say alone; None if they are seldom alone."""

    heard_db: list[float | None]  # at their microphone
    separated_db: list[float | None]  # in their track

    @property
    def gains_db(self) -> list[float | None]:
        """How much cleaner each track is than its microphone."""
        pairs = zip(self.heard_db, self.separated_db, strict=True)
        return [None if a is None or b is None else round(b - a, 1) for a, b in pairs]

    @property
    def mean_db(self) -> float:
        """The tracks' mean; zero if none could be tested."""
        known = [one for one in self.separated_db if one is not None]
        return sum(known) / max(len(known), 1)


@dataclass(frozen=True)
class Doubt:
    """A close decision, and the times at which the user can check it by ear."""

    people: tuple[int, ...]  # two who may be one, one who may be two, or none for a doubtful noise
    times: tuple[float, ...]


@dataclass(frozen=True)
class Fault:
    """What the audit found wrong with the tracks, at one microphone."""

    kind: Literal["speech", "music", "louder", "silent"]
    microphone: int
    spans: Array  # (span, 2), in seconds
    source: int | None = None  # whose track it is about

    @property
    def seconds(self) -> float:
        """How long it lasts in all."""
        return float(np.diff(self.spans).sum())
