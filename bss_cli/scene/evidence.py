"""Whether two talkers are one person: by voice, by seat, by levels, and by who answers whom.

All evidence is in log odds of one person against two.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.scene.points import HOP_SECONDS
from bss_cli.scene.stretches import Stretch
from bss_cli.scene.voices import Voice, blended, same_voice

NEUTRAL_SEAT, _SEAT_SLOPE = 0.38, 6.0
"""The seat similarity that is no evidence either way, and the log odds of one person for each unit
above it."""
SAME_POSITION = 3.0
"""The seat similarity of one place as heard with and without a muted microphone. It must outweigh
the voice, which sounds different at the other microphones."""
_TOWARDS = 0.1
"""Seat similarities that differ by less may do so by chance."""
_MOVING_FRAMES = round(2.5 / HOP_SECONDS)
"""Nobody changes seats in a shorter pause."""
_USUAL_FRAMES, _USUAL_SHARE, _RARITY_POWER = 150, 0.05, 1.2
"""People who say less than six seconds, or less than this share of all speech, are rare. Their
prior falls with this power of the shortfall. The share keeps false talkers from multiplying as a
recording gets longer."""
SPEECH, _SPEECH_SLOPE = 0.6, 8
"""The least `speechiness` of a person, and the log odds per unit below it. Talkers have 0.7 or
more, noises 0.3 or less, and noise that is mostly under someone's speech up to 0.6."""
_POSTURE_DB, _OWN_MICROPHONE_DB = 3.5, 6.5
"""A change of posture moves a person's levels by less than the first; see `_level_change`. Beyond
that, each decibel is a unit of evidence for two people. Close microphones differ by the second."""
_FAINT_DB, _MUTED_DB = -22, -50
"""Against the microphones' mean: a lower level than the first is that of noise or crosstalk. At the
second a microphone is muted, and tells nothing of where anyone sits."""


@dataclass(frozen=True, eq=False)
class Person:
    """Stretches in one voice."""

    stretches: tuple[Stretch, ...]
    alone: Array
    positions: Array  # where they are in each of those frames
    voice: Voice
    levels: Array  # (M,), in dB
    speechiness: float
    is_brief: bool

    @property
    def main(self) -> int:
        """The position at which they speak most."""
        return max(self.stretches, key=lambda one: len(one.alone)).position


@dataclass(frozen=True)
class Company:
    """What a pair is judged against."""

    parts: list[Person]  # every stretch by itself
    pooled: Array  # see `pooled_covariance`
    seats: Array  # (position, position), their seat similarity


def one_person(one: Person, other: Person, company: Company) -> float:
    """All the evidence, with the prior."""
    smaller, larger = sorted((one, other), key=lambda own: len(own.alone))
    voice, place = _same_voice(smaller, larger, company), _same_seat(one, other, company)
    shortfall = max(0 if own.is_brief else SPEECH - own.speechiness for own in (one, other))
    if shortfall > 0:  # a doubtful sound joins a person only if it has their voice
        return min(voice, voice + place) - 1 - _SPEECH_SLOPE * shortfall
    usual = _USUAL_SHARE * sum(len(part.alone) for part in company.parts)
    rarity = max(_USUAL_FRAMES / (smaller.voice.distinct + 1), usual / (len(smaller.alone) + 1), 1)
    levels = -np.clip(_level_change(one, other) - _POSTURE_DB, 0, 6)
    return float(voice + place + levels + _RARITY_POWER * np.log(rarity))


def _same_voice(smaller: Person, larger: Person, company: Company) -> float:
    """Where a third talks over someone for long, that becomes a position between the two."""
    seats, pooled = company.seats, company.pooled
    odds = same_voice(smaller.voice, larger.voice, pooled)
    for third in (part for part in company.parts if len(part.alone) > len(smaller.alone)):
        near, far = seats[[smaller.main, larger.main], third.main]
        if seats[smaller.main, larger.main] > max(NEUTRAL_SEAT, near) and near > far + _TOWARDS:
            both = blended(smaller.voice, larger.voice, third.voice, pooled)
            odds = max(odds, min(same_voice(smaller.voice, both, pooled), 0))
    return odds


def _same_seat(one: Person, other: Person, company: Company) -> float:
    """The log odds of one person, from where the speech moves when it passes between the two.

    Anyone may change seats once. Speech that keeps passing quickly between two is a dialogue.
    """
    frames, seats = np.concatenate([one.alone, other.alone]), company.seats
    order = np.argsort(frames)
    handovers = np.flatnonzero(np.diff(order < len(one.alone)))
    if not len(handovers):
        best = max(seats[a.position, b.position] for a in one.stretches for b in other.stretches)
        return float(_SEAT_SLOPE * (best - NEUTRAL_SEAT))
    positions = np.concatenate([one.positions, other.positions])[order]
    pairs = positions[handovers], positions[handovers + 1]
    # A scrap of sound that a person has taken in says little of where they sit.
    sizes = np.minimum(np.bincount(positions), _USUAL_FRAMES)
    similarity = np.average(seats[pairs], weights=np.minimum(sizes[pairs[0]], sizes[pairs[1]]) ** 2)
    evidence = _SEAT_SLOPE * (similarity - NEUTRAL_SEAT)
    # A microphone that is worn moves with its owner, whose seat then seems to keep changing.
    is_worn = _level_change(one, other) < _POSTURE_DB
    is_worn &= any(_level_change(one, part) > _OWN_MICROPHONE_DB for part in company.parts)
    exchanges = 1 + np.sum(np.diff(frames[order])[handovers] < _MOVING_FRAMES)
    return float(evidence if evidence > 0 or is_worn else evidence * (0.7 + np.log(exchanges)))


def _level_change(one: Person, other: Person) -> float:
    """Half the range, over the microphones, of the difference in level. The gains cancel in it."""
    is_live = np.minimum(one.levels, other.levels) > _MUTED_DB
    if min(len(one.alone), len(other.alone)) < 10 or not is_live.any():
        return 0.0
    first, second = (np.maximum(own.levels, _FAINT_DB) for own in (one, other))
    return float(np.ptp((first - second)[is_live]) / 2)
