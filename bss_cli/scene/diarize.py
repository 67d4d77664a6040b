"""Diarization: finds positions, tells speech from other sound, and derives people and turns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, runs
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.progress import stage, watched
from bss_cli.core.turns import as_spoken, seconds_alone
from bss_cli.layout.excerpt import Excerpt
from bss_cli.scene.activity import Activity, find_activity, refit
from bss_cli.scene.calibration import FITTED
from bss_cli.scene.evidence import NEAR_SEAT, SAME_POSITION
from bss_cli.scene.facts import Talk
from bss_cli.scene.lone_microphone import with_lone_microphones
from bss_cli.scene.people import BRIEF_FRAMES, Decision, find_people
from bss_cli.scene.points import CELL, HOP_SECONDS, Points, smooth_whitening, stream_points
from bss_cli.scene.positions import find_positions, sample_of_windows, seat_similarity
from bss_cli.scene.rooms import across_gaps, coherences_of, levels_by_dryness
from bss_cli.scene.stretches import Stretch

_MAYBE_SPEECH = 0.2
"""A position whose `speechiness` (the fraction of its sound that is speech) is below this is left
out when positions are grouped into people."""
_CLEAR_SPEECH = 0.7
"""If no position reaches this `speechiness`, all sound is treated as speech. The sources are then
instruments, or voices that the speech detector fails on."""
_OWN_SEAT_SIMILARITY = 0.6
"""A non-speech sound is assigned to a person if it comes from their seat, that is, if the
`seat_similarity` exceeds this. The sound is probably their laugh, cough or breath."""
_TURN_PEAK_SHARE, _TURN_EDGE_SHARE = 0.2, 0.08
"""Hysteresis thresholds on the fraction of a frame's sound that a person produces. A turn must peak
above `_TURN_PEAK_SHARE`, and ends where the fraction falls below `_TURN_EDGE_SHARE`."""
_KEPT_SAMPLES = 16_000_000
"""The STFT windows are cached between passes if the number of samples at 16 kHz, times the squared
number of channels, is at most this."""
_NEAR_SPEECH_FRAMES = round(0.5 / HOP_SECONDS)
"""A turn may extend this far beyond the frames in which speech was detected."""


@dataclass(frozen=True)
class Diarization:
    """Who speaks when, and from which position. People who speak more come first."""

    activity: Activity
    seats: Array  # (position, position), their seat similarity
    people: list[list[Stretch]]
    others: list[Stretch]  # sound that belongs to no person
    turns: list[Array]  # per person, each turn's (start, end) in seconds
    decisions: list[Decision] = field(default_factory=list)
    has_speech: bool = True  # if False, the "people" are instruments or machines
    labels: list[str] | None = None  # the people's names in the user's turns

    def facts(self, deviations: Array) -> Talk:
        """Summarise the diarization.

        `deviations` holds the factor by which each channel was divided to normalise it: (M,).
        """
        frames = [[one.alone for one in own if len(one.alone)] for own in self.people]
        each = [self.activity.levels_db(np.concatenate([np.empty(0, int), *own])) for own in frames]
        levels, alone = np.reshape(each, (-1, len(deviations))), seconds_alone(self.turns)
        spoken = sum(np.diff(own).sum() for own in self.turns)
        return Talk(
            people=len(self.people),
            has_speech=self.has_speech,
            alone_share=float(alone.sum() / spoken) if spoken else 0.0,
            alone_seconds=alone.tolist(),
            positions=list(map(len, frames)),
            level_spreads_db=np.ptp(levels, axis=1).tolist(),
            has_other_sound=bool(self.has_other_sound.any()),
            levels_db=levels + 20 * np.log10(deviations),
            dryness_db=self.dryness_db,
            in_phase=self._in_phase(levels),
        )

    @property
    def dryness_db(self) -> Array:
        """Each person's level at each microphone, predicted from the reverberation: (person, M).

        The prediction assumes equal microphone gains, and uses the position where they speak most.
        """
        return np.asarray(self.activity.dryness[self._main_positions])

    @property
    def _main_positions(self) -> list[int]:
        return [max(own, key=lambda one: len(one.alone)).position for own in self.people]

    def _in_phase(self, levels: Array) -> float:
        """A coherence that is high if the microphones are coincident.

        For each person, take the highest coherence between their loudest microphone and any other
        microphone. The result is the median over the people.
        """
        rows = np.abs(self.activity.in_phase[self._main_positions, levels.argmax(axis=1)])
        return float(np.median(np.sort(rows)[:, -2])) if rows[:, 1:].size else 0.0

    @cached_property
    def has_other_sound(self) -> Array:
        """A mask (frame,) of the frames near sound that belongs to no person, such as typing."""
        shares = self.activity.shares[[one.position for one in self.others]].sum(axis=0)
        return np.asarray(moving_sum((shares > 2 * _TURN_PEAK_SHARE).astype(int), CELL) > CELL // 4)

    @property
    def played_in(self) -> Array:
        """The times at which a mixing desk feeds the same sound, such as a jingle, to all channels.

        Each row is a (start, end) in seconds.
        """
        wired = [one.position for one in self.others if self.activity.wired[one.position] > 0.5]
        return as_spoken(
            runs(self.activity.shares[wired].sum(axis=0) > _TURN_PEAK_SHARE) * HOP_SECONDS
        )

    def shares(self, stretch: Stretch) -> Array:
        """The fraction of each frame's sound that comes from the position of `stretch`.

        It is zero outside the frames that `stretch` covers. The shape is (frame,).
        """
        return np.asarray(self.activity.shares[stretch.position] * stretch.when)


@stage("turns")
def find_talkers(mixture: Recording, excerpt: Excerpt) -> Diarization:
    """Diarize a whole recording at 16 kHz, from the parts in which one person speaks at a time."""
    mixture, whitening = watched(mixture), smooth_whitening(excerpt.audio, excerpt.rate)
    is_short = mixture.length * mixture.channels**2 <= _KEPT_SAMPLES
    kept = list(stream_points(mixture, whitening)) if is_short else []
    return diarize(*locate(lambda: kept or stream_points(mixture, whitening), whitening))


def locate(windows: Callable[[], Iterable[Points]], whitening: Array) -> tuple[Activity, Array]:
    """Find the source positions, in three passes over the recording.

    Returns each position's activity over time, and the `seat_similarity` of every pair.
    """
    bins, size, _ = whitening.shape
    positions = find_positions(windows()) if size > 1 else []  # positions need two microphones
    count = len(positions) + 1
    seats = np.full((count, count), FITTED.neutral_seat)
    dryness, in_phase = np.zeros((count, size)), np.zeros((count, size, size))
    scatters = np.empty((0, bins, size**2), np.float32)
    if positions:
        scatters = np.stack([one.scatter for one in positions])
        coherences = coherences_of(scatters, whitening)
        is_same = across_gaps(coherences)
        seats[:-1, :-1] = np.where(is_same | is_same.T, SAME_POSITION, seat_similarity(positions))
        dryness[:-1] = levels_by_dryness(coherences)
        in_phase[:-1] = coherences.real.mean(axis=1)
        chosen = sample_of_windows(positions)
        scatters = refit((one for k, one in enumerate(windows()) if k in chosen), scatters)
    # While one position's voice is measured, the positions at other seats are masked out.
    activity = find_activity(windows(), scatters, seats >= NEAR_SEAT, dryness, in_phase)
    return activity if size > 1 else activity.without_faint_sound(), seats


def diarize(activity: Activity, seats: Array, wanted: int | None = None) -> Diarization:
    """Group the positions into people and find their turns. `wanted` is the user's source count."""
    positions = range(len(seats))
    speechiness = np.array([activity.speechiness([k]) for k in positions])
    is_long = np.bincount(activity.leaders + 1, minlength=len(seats) + 1)[1:] >= BRIEF_FRAMES
    has_speech = bool(speechiness[is_long].max(initial=0) >= _CLEAR_SPEECH)
    if not has_speech and activity.speech.min() < 1:
        anything = replace(activity, speech=np.ones_like(activity.speech))
        # One channel can be split only by voice, so keep it whole.
        if activity.powers.shape[1] == 1:
            always = np.ones(len(activity.leaders), bool)
            own = [Stretch(0, always, np.flatnonzero(activity.leaders == 0))]
            return Diarization(
                activity, seats, [own], [], [heard_turns(anything, own)], has_speech=False
            )
        return replace(diarize(anything, seats, wanted), activity=activity, has_speech=False)
    speaking = np.flatnonzero(speechiness > _MAYBE_SPEECH).tolist()
    joined, decisions = find_people(activity, speaking, seats, wanted)
    people = with_lone_microphones(activity, [list(one.stretches) for one in joined])
    others = list[Stretch]()
    turns = [heard_turns(activity, own) for own in people]
    homes = [[one.position for one in own if len(one.alone) >= BRIEF_FRAMES] for own in people]
    for k in sorted(set(positions) - {one.position for own in people for one in own}):
        stretch = Stretch(k, np.ones(len(activity.pitches), bool), np.empty(0, int))
        nearness = [seats[k, home].max(initial=0) for home in homes]
        is_owned = max(nearness, default=0) > _OWN_SEAT_SIMILARITY and not activity.wired[k]
        (people[int(np.argmax(nearness))] if is_owned else others).append(stretch)
    return Diarization(activity, seats, people, others, turns, [] if wanted else decisions)


def heard_turns(activity: Activity, stretches: list[Stretch]) -> Array:
    """Detect one person's turns from the speech activity at the positions that they occupy.

    Each row of the result is a (start, end) in seconds.
    """
    shares = np.array([activity.shares[one.position] * one.when for one in stretches])
    speech = activity.speech[[one.position for one in stretches]]
    total, is_speech = (
        shares.sum(axis=0),
        ((speech > 0.5) & (shares > _TURN_EDGE_SHARE)).any(axis=0),
    )
    is_near = moving_sum(is_speech.astype(int), _NEAR_SPEECH_FRAMES) > 0
    heard = runs((total > _TURN_EDGE_SHARE) & is_near)
    spans = [span for span in heard if total[slice(*span)].max() > _TURN_PEAK_SHARE]
    return as_spoken((np.reshape(spans, (-1, 2)) - 0.5) * HOP_SECONDS)
