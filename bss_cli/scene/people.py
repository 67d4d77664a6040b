"""Groups the speech from different positions into people, by agglomerative clustering.

The two talkers who are most likely the same person are merged first. Merging stops when every
remaining pair is more likely to be two people.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.grouping import agglomerate
from bss_cli.scene.activity import Activity
from bss_cli.scene.evidence import (
    SPEECH,
    Company,
    Pair,
    Person,
    follow_on_one_line,
    measure_pair,
    one_person,
)
from bss_cli.scene.points import HOP_SECONDS
from bss_cli.scene.shared_line import DOUBTED_ODDS, find_sharing
from bss_cli.scene.stretches import Stretch, find_stretches, voiced_frames
from bss_cli.scene.voices import IS_REPEAT, voice_of

BRIEF_FRAMES = round(1.5 / HOP_SECONDS)
"""A source position that dominates fewer frames than this is unreliable. Its spatial model is
overfitted, so all the sound in those frames is attributed to it."""
FEWER_LOG_ODDS, _MORE_LOG_ODDS = 5.0, 6.0
"""Biases, in log odds, towards the number of people that the user asked for. `FEWER_LOG_ODDS`
favours a merge while there are too many talkers, and `_MORE_LOG_ODDS` opposes a merge otherwise.
The second is larger, because merging two real people is the worse error."""


@dataclass(frozen=True)
class Decision:
    """A test of whether two stretches of speech are the same person."""

    odds: float  # the log odds that they are the same person
    stretches: tuple[Stretch, Stretch]
    measured: Pair | None = None  # the evidence; None if both parts come from a split by voice


def find_people(
    activity: Activity, speaking: list[int], seats: Array, wanted: int | None
) -> tuple[list[Person], list[Decision]]:
    """Cluster the source positions listed in `speaking` into people.

    Returns the people, sorted by decreasing amount of speech, and every decision to merge or split.
    `seats` is the `seat_similarity` of each pair of positions. `wanted` is the number of people
    that the user asked for.
    """
    features = activity.features
    is_new = features[:, IS_REPEAT] == 0
    stretches, pooled = find_stretches(activity, speaking, features)

    def person(*own: Stretch) -> Person:
        alone = voiced_frames(activity, [(one.position, one.when) for one in own], features)
        positions = [one.position for one in own]
        is_brief = bool(np.isin(activity.leaders[is_new], positions).sum() < BRIEF_FRAMES)
        voice, levels = voice_of(features[alone], pooled), activity.levels_db(alone)
        shares = [activity.shares[one.position, alone] * one.when[alone] for one in own]
        where = np.take(positions, np.argmax(shares, axis=0))
        return Person(
            own,
            alone,
            where,
            is_new[alone],
            voice,
            levels,
            activity.speechiness(positions),
            is_brief,
        )

    parts, decisions = list(map(person, stretches)), list[Decision]()
    company = Company(parts, pooled, seats)
    measured = cache(lambda one, other: measure_pair(one, other, company))
    shared = cache(lambda one: find_sharing(one, features))

    @cache
    def odds(one: Person, other: Person) -> float:
        own = float(one_person(measured(one, other)))
        return max(own, DOUBTED_ODDS) if follow_on_one_line(one, other) else own

    def merit(one: Person, other: Person, left: list[Person]) -> float:
        """The log odds that two talkers are one person, biased towards `wanted` people."""
        talkers = [own for own in left if own.speechiness >= SPEECH]
        if wanted is None or one not in talkers or other not in talkers:
            return odds(one, other)
        return odds(one, other) + (FEWER_LOG_ODDS if len(talkers) > wanted else -_MORE_LOG_ODDS)

    def join(*pair: Person) -> Person:
        smaller, larger = sorted(pair, key=lambda one: len(one.alone))
        decisions.append(
            Decision(odds(*pair), (larger.stretches[0], smaller.stretches[0]), measured(*pair))
        )
        joined = [replace(one, odds=min(one.odds, odds(*pair))) for one in smaller.stretches]
        return person(*larger.stretches, *joined)

    people = agglomerate(parts, merit, join)
    people = [one for one in people if one.speechiness >= SPEECH]
    people.sort(key=lambda one: -len(one.alone))
    decisions += [
        Decision(odds(a, b), (a.stretches[0], b.stretches[0]), measured(a, b))
        for a, b in combinations(people, 2)
    ]
    # Next, try to split each person into two voices. People in a room rarely share a position, so
    # with several microphones this is tried only if a single talker was found.
    is_lone_talker = len(people) == 1 and activity.speech.min() < 1
    untried = list(people) if activity.powers.shape[1] == 1 or is_lone_talker else []
    while len(people) < (wanted or limits.SOURCES):
        sharings = [(one, own) for one in untried if (own := shared(one))]
        if not sharings:
            break
        whole, sharing = min(sharings, key=lambda pair: pair[1].odds)
        untried.remove(whole)
        halves = [person(*own) for own in sharing.stretches]
        decisions.append(Decision(sharing.odds, (halves[0].stretches[0], halves[1].stretches[0])))
        if wanted or sharing.odds < 0:
            people = [*(one for one in people if one is not whole), *halves]
            untried += halves
    return sorted(people, key=lambda one: -len(one.alone)), decisions
