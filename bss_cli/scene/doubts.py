"""Extracts from a diarization, for the report, where people speak and what is uncertain."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.evidence import SPEECH
from bss_cli.scene.facts import Doubt, Position
from bss_cli.scene.people import BRIEF_FRAMES
from bss_cli.scene.points import HOP_SECONDS
from bss_cli.scene.stretches import Stretch

_DOUBTFUL_SPLIT, _DOUBTFUL_JOIN = 3.0, 1.2
"""A decision is uncertain if the magnitude of its log odds is below `_DOUBTFUL_SPLIT` for keeping
two talkers apart, or below `_DOUBTFUL_JOIN` for merging them. The first limit is higher because a
short overlap or laugh resembles nobody's voice, and is easily mistaken for another talker."""
_NEARLY_SPEECH = 0.08
"""A sound that was rejected as noise is reported if its `speechiness` is this close to the
threshold for speech."""


def positions_of(talk: Diarization, person: int) -> list[Position]:
    """The times at which a person speaks from each of their positions, in time order."""
    positions = []
    for stretch in talk.people[person]:
        frames = np.flatnonzero((talk.activity.leaders == stretch.position) & stretch.when)
        if len(frames):
            start, end, seconds = np.round(np.r_[frames[[0, -1]], len(frames)] * HOP_SECONDS, 2)
            confidence = round(0.5 + 0.5 * float(np.tanh(stretch.odds / 2)), 3)
            positions.append(Position(float(start), float(end), float(seconds), confidence))
    return sorted(positions, key=lambda position: position.start)


def find_doubts(talk: Diarization, files: int) -> list[Doubt]:
    """List the uncertain diarization decisions, ignoring people who get no output file.

    `files` is the number of people who get one.
    """
    owned, doubts = [(n, one) for n, own in enumerate(talk.people[:files]) for one in own], []
    for decision in talk.decisions:
        pair = tuple(sorted({_owner_of(one, owned) for one in decision.stretches}))
        is_brief = min(len(one.alone) for one in decision.stretches) < BRIEF_FRAMES
        sureness = abs(decision.odds) / (_DOUBTFUL_SPLIT if len(pair) == 2 else _DOUBTFUL_JOIN)
        if sureness < 1 and -1 not in pair and (len(pair) == 2 or not is_brief):
            times = tuple(_clearest(one.alone) for one in decision.stretches)
            doubts.append(Doubt(pair, times, sureness))
    for stretch in talk.others:
        frames = np.flatnonzero(talk.activity.leaders == stretch.position)
        sureness = max(SPEECH - talk.activity.speechiness([stretch.position]), 0) / _NEARLY_SPEECH
        if sureness < 1 and len(frames) >= BRIEF_FRAMES:
            doubts.append(Doubt((), (_clearest(frames),), sureness))
    return doubts


def _owner_of(stretch: Stretch, owned: list[tuple[int, Stretch]]) -> int:
    """The index of the person who was assigned most frames of `stretch`, or -1 if nobody was.

    `owned` lists pairs of a person's index and a part of that person's speech.
    """
    shared = [
        (np.count_nonzero(one.when[stretch.alone]), person)
        for person, one in owned
        if one.position == stretch.position
    ]
    frames, person = max(shared, default=(0, -1))
    return person if frames else -1


def _clearest(frames: Array) -> float:
    """The start, in seconds, of the three-second span that contains most of the given frames."""
    frames = frames if len(frames) else np.zeros(1)
    following = np.searchsorted(frames, frames + 3 / HOP_SECONDS) - np.arange(len(frames))
    return round(float(frames[following.argmax()]) * HOP_SECONDS, 2)
