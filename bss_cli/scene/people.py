"""Which positions are one person: by voice, by seat, and by who answers whom.

All evidence is in log odds. The likeliest pair is joined for as long as that is more likely than
not. Before that, a position is divided if it has had two owners.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, pairwise

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import split_at_jumps
from bss_cli.core.grouping import agglomerate
from bss_cli.scene.activity import Activity
from bss_cli.scene.points import HOP_SECONDS
from bss_cli.scene.voices import (
    LOUDNESS,
    Voice,
    blended,
    pooled_covariance,
    same_voice,
    two_voices,
    voice_features,
    voice_of,
)

NEUTRAL_SEAT, _SEAT_SLOPE = 0.38, 6.0
"""The seat similarity that is no evidence either way, and the log odds of one person for each unit
above it."""
SAME_POSITION = 3.0
"""The seat similarity of one place as heard with and without a muted microphone. It must outweigh
the voice, which sounds different at the other microphones."""
_SPLIT_LOG_ODDS = -6.5
"""A position is divided if the log odds of one voice are below this."""
_TOWARDS = 0.1
"""Seat similarities that differ by less may do so by chance."""
_MOVING_FRAMES = round(2.5 / HOP_SECONDS)
"""Nobody changes seats in a shorter pause."""
_USUAL_FRAMES, _USUAL_SHARE, _RARITY_POWER = 150, 0.05, 1.2
"""People who say less than six seconds, or less than this share of all speech, are rare. Their
prior falls with this power of the shortfall. The share keeps false talkers from multiplying as a
recording gets longer."""
SPEECH, _SPEECH_SLOPE = 0.58, 8
"""The least `speechiness` of a person, and the log odds per unit below it. Talkers have 0.7 or
more, noises 0.3 or less, and noise that is mostly under someone's speech up to 0.5."""
_POSTURE_DB, _OWN_MICROPHONE_DB = 3.5, 6.5
"""A change of posture moves a person's levels by less than the first; see `_level_change`. Beyond
that, each decibel is a unit of evidence for two people. Close microphones differ by the second."""
BRIEF_FRAMES = round(1.5 / HOP_SECONDS)
"""A position with fewer frames is overfitted to its few cells, and takes all sound in them."""
_MUTED_DB = -50
"""A microphone this far below the others is muted, and tells nothing of where anyone sits."""
_COUNT_LOG_ODDS = 6.0
"""The user's count overrules log odds up to this size."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """A position, for as long as it has one owner."""

    position: int
    when: Array  # (frame,), true while that owner has it
    alone: Array  # the numbers of the frames in which they speak clearly and alone
    odds: float = np.inf  # the log odds of the join that gave it to its person

    def within(self, when: Array) -> "Stretch":
        """Its part in some frames (frame,)."""
        return replace(self, when=self.when & when, alone=self.alone[when[self.alone]])


@dataclass(frozen=True, eq=False)
class Person:
    """Stretches in one voice."""

    stretches: tuple[Stretch, ...]
    alone: Array
    voice: Voice
    levels: Array  # (M,), in dB
    speechiness: float
    is_brief: bool

    @property
    def main(self) -> int:
        """The position at which they speak most."""
        return max(self.stretches, key=lambda one: len(one.alone)).position


@dataclass(frozen=True)
class Decision:
    """Two voices that may be one or two, and where each is heard."""

    odds: float  # of one
    stretches: tuple[Stretch, Stretch]


def find_people(
    activity: Activity, speaking: list[int], seats: Array, wanted: int | None
) -> tuple[list[Person], list[Decision]]:
    """The people at the `speaking` positions, those who speak most first; and all decisions.

    `seats` (position, position) is their seat similarity.
    """
    features = voice_features(activity.spectra, activity.floors, activity.pitches)
    always, strongest = np.ones(len(features), bool), activity.shares.argmax(axis=0)
    whole = [
        Stretch(k, always, _voiced_frames(activity, [(k, always)], features)) for k in speaking
    ]
    pooled = pooled_covariance(
        [voice_of(features[turn]) for one in whole for turn in _turns(one.alone)]
    )
    stretches = [part for one in whole for part in _by_owner(one, features, pooled)]

    def person(*own: Stretch) -> Person:
        alone = _voiced_frames(activity, [(one.position, one.when) for one in own], features)
        positions = [one.position for one in own]
        is_brief = bool(np.isin(activity.leaders, positions).sum() < BRIEF_FRAMES)
        voice, levels = voice_of(features[alone], pooled), activity.levels_db(alone)
        return Person(own, alone, voice, levels, activity.speechiness(positions), is_brief)

    @cache
    def odds(one: Person, other: Person) -> float:
        voice = same_voice(one.voice, other.voice, pooled)
        smaller, larger = sorted((one, other), key=lambda own: len(own.alone))
        change = _level_change(one, other)
        # A microphone that is worn moves with its owner, whose seat then seems to keep changing.
        is_worn = change < _POSTURE_DB and any(
            _level_change(one, x) > _OWN_MICROPHONE_DB for x in parts
        )
        place = _same_seat(one, other, strongest, seats, is_worn)
        # Where a third talks over a person for long, that becomes a position whose seat and voice
        # lie between the two.
        for third in (x for x in parts if len(x.alone) > len(smaller.alone)):
            near, far = seats[[smaller.main, larger.main], third.main]
            if seats[smaller.main, larger.main] > max(NEUTRAL_SEAT, near) and near > far + _TOWARDS:
                both = blended(smaller.voice, larger.voice, third.voice, pooled)
                voice = max(voice, min(same_voice(smaller.voice, both, pooled), 0))
        shortfall = max(0 if own.is_brief else SPEECH - own.speechiness for own in (one, other))
        if shortfall > 0:  # a doubtful sound joins a person only if it has their voice
            return min(voice, voice + place) - 1 - _SPEECH_SLOPE * shortfall
        rare = max(
            _USUAL_FRAMES / (smaller.voice.distinct + 1), usual / (len(smaller.alone) + 1), 1
        )
        return float(
            voice + place + _RARITY_POWER * np.log(rare) - np.clip(change - _POSTURE_DB, 0, 6)
        )

    def merit(one: Person, other: Person, left: list[Person]) -> float:
        """The log odds, shifted towards the user's count."""
        talkers = [own for own in left if own.speechiness >= SPEECH]
        if wanted is None or one not in talkers or other not in talkers:
            return odds(one, other)
        return odds(one, other) + (_COUNT_LOG_ODDS if len(talkers) > wanted else -_COUNT_LOG_ODDS)

    def join(*pair: Person) -> Person:
        smaller, larger = sorted(pair, key=lambda one: len(one.alone))
        decisions.append(Decision(odds(*pair), (larger.stretches[0], smaller.stretches[0])))
        joined = [replace(one, odds=min(one.odds, odds(*pair))) for one in smaller.stretches]
        return person(*larger.stretches, *joined)

    decisions: list[Decision] = []
    parts, usual = list(map(person, stretches)), _USUAL_SHARE * sum(len(s.alone) for s in stretches)
    people = agglomerate(parts, merit, join)
    people = [one for one in people if one.speechiness >= SPEECH]
    people.sort(key=lambda one: -len(one.alone))
    decisions += [
        Decision(odds(a, b), (a.stretches[0], b.stretches[0])) for a, b in combinations(people, 2)
    ]
    return people, decisions


def _voiced_frames(
    activity: Activity, stretches: list[tuple[int, Array]], features: Array
) -> Array:
    """Where some positions speak alone, less the faintest quarter, which is mostly the room."""
    shares = np.array([activity.shares[k] * when for k, when in stretches])
    total, speech = shares.sum(axis=0), activity.is_near_speech[[k for k, _ in stretches]]
    is_speech = (shares * speech).sum(axis=0) > total / 2
    frames = np.flatnonzero(activity.is_alone(total) & is_speech)
    louder = np.argsort(features[frames, LOUDNESS], kind="stable")[len(frames) // 4 :]
    return np.sort(frames[louder])


def _turns(frames: Array) -> list[Array]:
    """Frames in runs of one voice: each ends at a pause, or after two seconds of speech."""
    runs = split_at_jumps(frames, frames, 0.4 / HOP_SECONDS)
    return [
        turn for run in runs for turn in np.array_split(run, 1 + int(len(run) * HOP_SECONDS / 2))
    ]


def _by_owner(stretch: Stretch, features: Array, pooled: Array) -> list[Stretch]:
    """The stretch, or its parts if its turns are in different voices."""
    turns = _turns(stretch.alone)
    if len(turns) < 2:
        return [stretch]
    labels = two_voices([voice_of(features[turn]) for turn in turns], pooled)
    if labels.all() or not labels.any():
        return [stretch]
    # Each turn reaches to the middle of the pauses beside it.
    middles = [(one[-1] + following[0]) // 2 for one, following in pairwise(turns)]
    is_second = labels[np.searchsorted(middles, np.arange(len(features)))]
    parts = [stretch.within(~is_second), stretch.within(is_second)]
    first, second = (voice_of(features[part.alone], pooled) for part in parts)
    # Many turns can always be divided by mood or by words. A seat seldom changes its owner, so each
    # further change needs more evidence.
    changes = max(1, int(np.diff(labels).sum()))
    if same_voice(first, second, pooled) > _SPLIT_LOG_ODDS * (1 + np.log(changes) / 2):
        return [stretch]
    return [own for part in parts for own in _by_owner(part, features, pooled)]


def _same_seat(one: Person, other: Person, strongest: Array, seats: Array, is_worn: bool) -> float:
    """The log odds of one person, from where the speech moves when it passes between the two.

    Anyone may change seats once. Speech that keeps passing quickly between two is a dialogue.
    """
    frames = np.concatenate([one.alone, other.alone])
    order = np.argsort(frames)
    handovers = np.flatnonzero(np.diff(order < len(one.alone)))
    if not len(handovers):
        pairs = [(a.position, b.position) for a in one.stretches for b in other.stretches]
        return float(_SEAT_SLOPE * (max(seats[pair] for pair in pairs) - NEUTRAL_SEAT))
    positions = strongest[frames[order]]
    similarity = seats[positions[handovers], positions[handovers + 1]].mean()
    evidence = _SEAT_SLOPE * (similarity - NEUTRAL_SEAT)
    exchanges = 1 + np.sum(np.diff(frames[order])[handovers] < _MOVING_FRAMES)
    return float(evidence if evidence > 0 or is_worn else evidence * (0.7 + np.log(exchanges)))


def _level_change(one: Person, other: Person) -> float:
    """Half the range, over the microphones, of the difference in level. The gains cancel in it."""
    is_live = np.minimum(one.levels, other.levels) > _MUTED_DB
    if min(len(one.alone), len(other.alone)) < 10 or not is_live.any():
        return 0.0
    return float(np.ptp((one.levels - other.levels)[is_live]) / 2)
