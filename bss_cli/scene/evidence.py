"""Tests whether two talkers are the same person, by voice, seat, levels and turn-taking.

All evidence is expressed as the log odds of one person against two.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.scene.calibration import FITTED, Calibration
from bss_cli.scene.points import HOP_SECONDS
from bss_cli.scene.stretches import Stretch
from bss_cli.scene.voices import Voice, VoiceGap, blended, same_voice, voice_gap

SAME_POSITION = 3.0
"""The `seat_similarity` given to two positions that are really one place, found once with all
microphones and once with a microphone muted. The value is high enough to force a merge, although
muting a microphone changes the measured voice."""
NEAR_SEAT = 0.38
"""Two positions with at least this seat similarity may be the same person, speaking either alone or
overlapped by someone else."""
_TOWARDS = 0.1
"""One `seat_similarity` must exceed another by this much for the difference to count."""
_MOVING_FRAMES = round(2.5 / HOP_SECONDS)
"""The shortest pause, in frames, in which a person could move to another seat."""
_WORD_FRAMES = round(0.3 / HOP_SECONDS)
_USUAL_FRAMES, _USUAL_SHARE, _RARITY_POWER = 150, 0.05, 1.2
"""A talker who speaks little is probably not a separate person. The prior odds of a separate person
are divided by r ** `_RARITY_POWER`, where r is the factor by which the talker falls short of
`_USUAL_FRAMES` (six seconds) or of `_USUAL_SHARE` of all speech. `_USUAL_SHARE` keeps false talkers
from multiplying in long recordings. The exponent is not fitted, because simulations cannot show how
rare such talkers are."""
SPEECH, _SPEECH_SLOPE = 0.6, 8
"""A source counts as a person if at least the fraction `SPEECH` of its sound is detected as speech.
Talkers reach 0.7 or more, noises 0.3 or less, and noise that mostly overlaps speech up to 0.6.
`_SPEECH_SLOPE` is the penalty, in log odds, per unit by which a source falls short."""
_OWN_MICROPHONE_DB = 6.5
"""The `_level_change` between two people exceeds this if each has their own close microphone."""
_LINE_DB = 35
"""A channel that is this much louder than all others belongs to a call. In a room there would be
more crosstalk."""
_FAINT_DB, _MUTED_DB = -22, -50
"""Thresholds on a microphone's level relative to the mean of all microphones. Below `_FAINT_DB`, it
picks up only noise or crosstalk. Below `_MUTED_DB`, it is muted and says nothing about where anyone
sits."""


@dataclass(frozen=True, eq=False)
class Person:
    """A candidate person: the stretches of speech that have been merged as one voice."""

    stretches: tuple[Stretch, ...]
    alone: Array  # the indices of the frames in which the person speaks alone
    positions: Array  # for each frame of `alone`, the index of the position that they speak from
    is_new: Array  # for each frame of `alone`, False if it repeats earlier sound
    voice: Voice
    levels: Array  # (M,), in dB
    speechiness: float
    is_brief: bool

    @property
    def main(self) -> int:
        """The index of the position from which this person speaks most."""
        return max(self.stretches, key=lambda one: len(one.alone)).position


@dataclass(frozen=True)
class Company:
    """The context from the whole recording that is needed to compare two talkers."""

    parts: list[Person]  # all candidate talkers before any merging, one per voice and position
    pooled: Array  # see `pooled_covariance`
    seats: Array  # (position, position), their seat similarity


class Pair(NamedTuple):
    """The measurements that compare two talkers. Fields may be arrays, with one item per pair."""

    gap: VoiceGap
    # How the briefer talker's voice differs from the best-matching mix of the other talker and a
    # third person. It equals `gap` if no such mix is plausible.
    blend: VoiceGap
    seat: float  # the mean seat similarity at the changes from one talker to the other
    # 1 + the number of times that one talker answers the other too quickly for a person to have
    # changed seats. It is 0 if the speech never passes from one to the other.
    exchanges: float
    level_change: float  # how much the talkers' level patterns over the microphones differ, in dB
    has_own_microphone: bool  # whether the first talker of the pair has a microphone close to them
    # The usual amount of speech of a real talker, divided by that of the briefer talker. It is at
    # least 1.
    rarity: float
    shortfall: float  # how far the lower `speechiness` of the two lies below `SPEECH`


def measure_pair(one: Person, other: Person, company: Company) -> Pair:
    """Measure everything that tells whether two talkers are one person."""
    smaller, larger = sorted((one, other), key=lambda own: len(own.alone))
    usual = _USUAL_SHARE * sum(len(part.alone) for part in company.parts)
    gap = voice_gap(smaller.voice, larger.voice, company.pooled)
    return Pair(
        gap,
        max(_blend_gaps(smaller, larger, company), key=lambda x: float(same_voice(x)), default=gap),
        *_handovers(one, other, company.seats),
        _level_change(one, other),
        any(_level_change(one, part) > _OWN_MICROPHONE_DB for part in company.parts),
        max(_USUAL_FRAMES / (smaller.voice.distinct + 1), usual / (len(smaller.alone) + 1), 1),
        max(0 if own.is_brief else max(SPEECH - own.speechiness, 0) for own in (one, other)),
    )


def one_person(pair: Pair, fitted: Calibration = FITTED) -> Array:
    """The log odds that a pair of talkers is one person, from all the evidence and the prior."""
    voice = np.maximum(same_voice(pair.gap, fitted), np.minimum(same_voice(pair.blend, fitted), 0))
    place = np.asarray(fitted.seat_slope * (pair.seat - fitted.neutral_seat))
    # One person may change seats once, but speech that keeps alternating between two seats is a
    # dialogue. The exception is a body-worn microphone: it moves with its wearer, whose seat then
    # seems to keep changing.
    is_worn = (pair.level_change < fitted.posture_db) & pair.has_own_microphone
    is_dialogue = np.less(place, 0) & np.logical_not(is_worn) & (pair.exchanges > 0)
    place = place * np.where(is_dialogue, 0.7 + np.log(np.maximum(pair.exchanges, 1)), 1)
    levels = -fitted.level_slope * np.clip(pair.level_change - fitted.posture_db, 0, 6)
    odds = voice + place + levels + _RARITY_POWER * np.log(pair.rarity)
    # If either source may be noise rather than speech, a matching seat is no reason to merge them.
    # Only a matching voice is.
    doubtful = np.minimum(voice, voice + place) - 1 - _SPEECH_SLOPE * pair.shortfall
    return np.asarray(np.where(pair.shortfall > 0, doubtful, odds))


def follow_on_one_line(one: Person, other: Person) -> bool:
    """Whether two talkers use the same channel of a call one after the other, without alternating.

    They are probably one caller who changed their device. A call's channel is recognised by having
    no crosstalk for at least one of the two.
    """
    margins = [np.diff(np.sort(own.levels)[-2:]).sum() for own in (one, other)]
    is_line = max(margins) > _LINE_DB and min(margins) > _OWN_MICROPHONE_DB
    if not is_line or one.levels.argmax() != other.levels.argmax():
        return False
    ours, theirs = (
        [np.quantile(x.alone, [0.02, 0.98]) for x in own.stretches if len(x.alone) > _WORD_FRAMES]
        for own in (one, other)
    )
    return all(a[1] < b[0] or b[1] < a[0] for a in ours for b in theirs)


def _blend_gaps(smaller: Person, larger: Person, company: Company) -> Iterator[VoiceGap]:
    """Compare the voice of `smaller` with mixes of the voice of `larger` and a third talker's.

    When two people overlap for long, their mix looks like an extra talker who sits between them.
    `smaller`, the talker with less speech, may be such a mix.
    """
    seats, pooled = company.seats, company.pooled
    for third in (part for part in company.parts if len(part.alone) > len(smaller.alone)):
        near, far = seats[[smaller.main, larger.main], third.main]
        is_between = seats[smaller.main, larger.main] > max(NEAR_SEAT, near)
        if is_between and near > far + _TOWARDS:
            both = blended(smaller.voice, larger.voice, third.voice, pooled)
            yield voice_gap(smaller.voice, both, pooled)


def _handovers(one: Person, other: Person, seats: Array) -> tuple[float, float]:
    """Measure `Pair.seat` and `Pair.exchanges` at the changes from one talker to the other."""
    frames = np.concatenate([one.alone[one.is_new], other.alone[other.is_new]])
    order = np.argsort(frames)
    handovers = np.flatnonzero(np.diff(order < one.is_new.sum()))
    if not len(handovers):
        return max(seats[a.position, b.position] for a in one.stretches for b in other.stretches), 0
    positions = np.concatenate([one.positions[one.is_new], other.positions[other.is_new]])[order]
    pairs = positions[handovers], positions[handovers + 1]
    # A position with few frames gives an unreliable seat similarity, so it gets less weight.
    sizes = np.minimum(np.bincount(positions), _USUAL_FRAMES)
    similarity = np.average(seats[pairs], weights=np.minimum(sizes[pairs[0]], sizes[pairs[1]]) ** 2)
    # A single syllable inside the other talker's sentence does not count as a reply.
    lengths = np.diff(np.r_[-1, handovers, len(frames) - 1])
    is_answer = np.minimum(lengths[:-1], lengths[1:]) >= _WORD_FRAMES
    is_quick = np.diff(frames[order])[handovers] < _MOVING_FRAMES
    return float(similarity), 1 + float(np.sum(is_answer & is_quick))


def _level_change(one: Person, other: Person) -> float:
    """Half the range, over the microphones, of two talkers' level difference in dB.

    The microphones' gains cancel in this measure.
    """
    is_live = np.minimum(one.levels, other.levels) > _MUTED_DB
    if min(len(one.alone), len(other.alone)) < 10 or not is_live.any():
        return 0.0
    first, second = (np.maximum(own.levels, _FAINT_DB) for own in (one, other))
    return float(np.ptp((first - second)[is_live]) / 2)
