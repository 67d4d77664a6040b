"""The records that hold a `Scene`'s measurements. Decisions are made from them in `plan/`."""

from dataclasses import dataclass

from bss_cli.core.dsp import Array


@dataclass(frozen=True)
class Talk:
    """A summary of the diarization. In each list, the people who speak most come first."""

    people: int
    has_speech: bool  # if False, the "people" are instruments or machines
    alone_share: float  # of all speech, the share in which no one else speaks
    alone_seconds: list[float]  # for how long each person speaks alone
    positions: list[int]  # for each person, the number of positions from which they speak alone
    level_spreads_db: list[float]  # per person, loudest minus faintest channel, at equal gains
    has_other_sound: bool  # whether there is sound from no person, such as typing or music
    levels_db: Array  # (person, M), relative to the mean of the microphones
    dryness_db: Array  # (person, M), the levels predicted from the amount of reverberation
    # The coherence between microphones: 0.5 or more if they are coincident, near 0 if spaced.
    in_phase: float


@dataclass(frozen=True)
class Crosstalk:
    """How much each microphone picks up of the other microphones' sources."""

    isolation_db: float  # how far the bleed lies below the direct source; the median over pairs
    share_at_once: float  # the fraction of the active time in which several sources are active


@dataclass(frozen=True)
class Onsets:
    """Source counts from the delays between the microphones, which work in overlaps too.

    An arrival is a set of delays that many onsets agree on. It may be a source or a reflection.
    """

    supports: list[float]  # each candidate set of delays' match to the onsets; the best has 1
    sure: int  # the number of arrivals that are certainly sources
    clear: int  # the number of arrivals (candidate sets of delays) that are probably sources
    possible: int  # the number that are possibly sources
    positions: list[int]  # for each source, the number of positions at which it was found
    separate: int  # the number of channels without crosstalk, each of which counts as one source
    # How much the sources are active at the same time: about 0.15 for talkers who take turns, and
    # 0.6 for talkers who never stop.
    simultaneity: float

    @property
    def count(self) -> int:
        """How many sources there are."""
        return max(1, self.separate + len(self.positions))


@dataclass(frozen=True)
class Position:
    """A stretch of time in which a person speaks from one place. All times are in seconds."""

    start: float
    end: float
    seconds: float  # for how long the person is heard alone there
    confidence: float  # the probability that the speech from this place belongs to the person


@dataclass(frozen=True)
class Doubt:
    """An uncertain diarization decision, and the times at which the user can check it by ear."""

    # The indices of the people concerned. Two indices mean that these people may be one person. One
    # index means that this person may be two. No index means that a noise may be speech.
    people: tuple[int, ...]
    times: tuple[float, ...]
    sureness: float  # 0 if the decision was a toss-up, 1 if it was just sure enough not to warn
