"""The records in which a scene states its measurements. They hold no decisions."""

from dataclasses import dataclass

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
class Position:
    """A stretch of time in which a person speaks from one place. All times are in seconds."""

    start: float
    end: float
    seconds: float  # for how long the person is heard alone there
    confidence: float  # that the stretch is this person's, from 0 to 1


@dataclass(frozen=True)
class Doubt:
    """A close decision, and the times at which the user can check it by ear."""

    people: tuple[int, ...]  # two who may be one, one who may be two, or none for a doubtful noise
    times: tuple[float, ...]
    sureness: float  # 0 for even odds, and 1 for a decision that is just not worth a warning
