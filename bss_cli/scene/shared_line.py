"""Tells two people apart by voice alone, when they share a call's channel or a position.

A graph links each frame to the most similar frames of other sentences. Linked frames tend to hold
the same phoneme, and preferably the same talker, so two talkers form two communities in the graph.
The modularity of the split measures how distinct the communities are (Newman, "Modularity and
community structure in networks", PNAS, 2006).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import split_at_jumps
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.grouping import best_path
from bss_cli.scene.calibration import FITTED, Calibration
from bss_cli.scene.evidence import Person
from bss_cli.scene.stretches import Stretch
from bss_cli.scene.voices import (
    IS_REPEAT,
    envelope_cepstra,
    pooled_covariance,
    same_pitch,
    voice_gap,
    voice_of,
)

_PRIOR_ODDS = 7
"""The prior odds of one talker against two. Most calls have one person at each end, and a false
split is the worse error."""

_ROOM_LOG_ODDS = 2
"""With several microphones, splitting one position into two voices needs this much more evidence,
in log odds, than with one channel. Without that extra evidence, the position is not split and the
decision is reported as uncertain."""

_LEAST_CHANGES, DOUBTED_ODDS = 3, 1
"""A split into two people requires the voice to change at least `_LEAST_CHANGES` times. Fewer
changes may only mean that one person adjusted their equipment. The log odds of "same person" are
then raised to at least `DOUBTED_ODDS`."""

_USUAL_FRAMES = 800
"""The threshold `Calibration.even_modularity` is calibrated for this many frames (about 25 s of
speech), and is adjusted for other lengths."""

_HANDOVER_FRAMES = 20
"""Where one voice follows the other without a pause, both are marked as active for this many frames
on each side of the change."""

_LINKS = 10
_SENTENCE_FRAMES, _PHRASE_FRAMES, _PIECE_FRAMES, _PAUSE_FRAMES = 60, 28, 20, 10
_LEAST_FRAMES, _MOST_FRAMES = 200, 2000
_SWITCH_FRAMES = 4
"""The Viterbi penalty for a change of talker. To outweigh it, this many frames must clearly sound
like the other talker."""


@dataclass(frozen=True)
class Sharing:
    """The most likely split of one person's speech into two talkers."""

    stretches: list[list[Stretch]]
    odds: float  # the log odds that both parts are really the same person


def find_sharing(person: Person, features: Array) -> Sharing | None:
    """Divide a person's speech between two voices. Return None if no division is found."""
    # A change of position also changes the timbre, so only the main position is searched.
    frames, is_line = person.alone[person.positions == person.main], len(person.levels) == 1
    signs, modularity = divide(frames, features)
    if not (changes := np.flatnonzero(np.diff(signs))).size:
        return None
    # Put each boundary between the voices in the middle of the pause.
    middles = (frames[changes] + frames[changes + 1]) // 2
    is_other = np.searchsorted(middles, np.arange(len(features))) % 2 == 1
    is_both = np.zeros(len(features), int)
    is_both[middles[np.diff(frames)[changes] < _PAUSE_FRAMES]] = 1
    is_both = moving_sum(is_both, _HANDOVER_FRAMES) > 0
    parts = (
        [replace(one.within(own), when=one.when & (own | is_both)) for one in person.stretches]
        for own in (is_other, ~is_other)
    )
    odds = float(one_talker(modularity, len(frames))) + math.log(_PRIOR_ODDS)
    # Equal pitches are evidence of one talker. Unequal pitches are ignored, since a lively talker's
    # pitch varies widely.
    one, other = (voice_of(features[frames[signs == sign]]) for sign in (-1, 1))
    odds += max(float(same_pitch(voice_gap(one, other, pooled_covariance([one, other])))), 0)
    odds = odds if is_line else max(odds, min(odds + _ROOM_LOG_ODDS, 0))
    return Sharing(
        [sorted(own, key=lambda one: -len(one.alone)) for own in parts],
        odds if len(changes) >= _LEAST_CHANGES else max(odds, DOUBTED_ODDS),
    )


def one_talker(
    modularity: Array | float, frames: Array | int, fitted: Calibration = FITTED
) -> Array:
    """The log-likelihood ratio of one talker against two, given the modularity of the best split.

    Longer speech gives a higher modularity, because each frame finds closer neighbours in its own
    voice, so the threshold rises with `frames`. The modularity also varies less by chance, so the
    ratio is scaled up.
    """
    length = np.minimum(frames, _MOST_FRAMES) / _USUAL_FRAMES
    even = fitted.even_modularity + fitted.modularity_growth * np.log(length)
    return np.asarray(fitted.modularity_slope * np.sqrt(length) * (even - modularity))


def divide(frames: Array, features: Array) -> tuple[Array, float]:
    """Split the given frames into two voices. Return labels (frame,) of ±1, and 2 × modularity."""
    runs = split_at_jumps(np.arange(len(frames)), frames, _PAUSE_FRAMES)
    # Leave out short answers and repeated sound. They have so few phonemes that they would form
    # graph communities of their own.
    is_long = [len(run) > 0 and np.ptp(frames[run]) >= _PHRASE_FRAMES for run in runs]
    is_useful = np.repeat(is_long, list(map(len, runs))) & (features[frames, IS_REPEAT] == 0)
    if is_useful.sum() < _LEAST_FRAMES:
        return np.ones(len(frames)), 0
    cepstra = envelope_cepstra(features[frames])
    centred = cepstra - cepstra.mean(axis=0)
    covariance = np.cov(centred.T) + 1e-6 * np.eye(cepstra.shape[1])
    points = (centred @ np.linalg.cholesky(np.linalg.inv(covariance))).astype(np.float32)
    pieces = [one for run in runs for one in np.array_split(run, 1 + len(run) // _PIECE_FRAMES)]
    numbers = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
    # For a long recording, use a sample of whole sentences spread over its length.
    sample = np.flatnonzero(is_useful & (numbers // 4 % -(-is_useful.sum() // _MOST_FRAMES) == 0))
    signs, modularity = _communities(points[sample], frames[sample], numbers[sample])
    if len(sample) == len(frames):
        return signs, modularity
    leanings = [
        signs[_nearest(_distances(points[own], frames[own], points[sample], frames[sample]))].mean(
            1
        )
        for own in np.array_split(np.arange(len(frames)), 1 + len(frames) // _MOST_FRAMES)
    ]
    votes = np.bincount(numbers, np.concatenate(leanings) - signs.mean())
    return _smoothed(votes)[numbers], modularity


def _distances(points: Array, frames: Array, others: Array, their_frames: Array) -> Array:
    """The squared distance from each feature vector in `points` to each one in `others`.

    `frames` and `their_frames` are their frame indices. Pairs that are less than a sentence apart
    in time get an infinite distance.
    """
    squares = np.vecdot(points, points)[:, None] + np.vecdot(others, others) - 2 * points @ others.T
    return np.where(np.abs(frames[:, None] - their_frames) < _SENTENCE_FRAMES, np.inf, squares)


def _nearest(distances: Array) -> Array:
    """For each row of `distances`, the indices of the `_LINKS` nearest columns.

    Columns that are near to all rows (hubs) are penalised.
    """
    return np.argpartition(distances - np.median(distances, axis=0).clip(0, 1e6) / 2, _LINKS)[
        :, :_LINKS
    ]


def _communities(points: Array, frames: Array, pieces: Array) -> tuple[Array, float]:
    """Split the nearest-neighbour graph of the frames into two communities.

    Returns labels (frame,) of ±1, and twice the modularity. Frames with the same value in `pieces`
    (frame,) get the same label.
    """
    distances = _distances(points, frames, points, frames)
    links = np.zeros(distances.shape, np.float32)
    np.put_along_axis(links, _nearest(distances), 1, axis=1)
    links += links.T
    by_chance = np.isfinite(distances).astype(np.float32)
    # Sinkhorn scaling gives each frame as many expected links in `by_chance` as it has in `links`.
    for _ in range(6):
        scales = np.sqrt(links.sum(axis=1) / (by_chance.sum(axis=1) + TINY))
        by_chance *= np.outer(scales, scales)
    members = (pieces[:, None] == np.unique(pieces)).astype(np.float32)
    excess, sizes = members.T @ (links - by_chance) @ members, members.sum(axis=0)
    times = frames @ members / sizes
    nearby = np.exp(-0.5 * ((times[:, None] - times) / _PIECE_FRAMES) ** 2)
    nearby /= np.sqrt(nearby @ sizes)[:, None]
    proposals = []
    for signs in np.sign(np.linalg.eigh(nearby @ excess @ nearby.T)[1].T[-3:]):
        for _ in range(6):
            signs = _smoothed(excess @ signs / (2 * _LINKS))
        proposals.append((members @ signs, float(signs @ excess @ signs / links.sum())))
    return max(proposals, key=lambda proposal: proposal[1])


def _smoothed(votes: Array) -> Array:
    """Label each short speech segment as voice +1 or -1, by Viterbi smoothing of its `votes`."""
    return 2.0 * best_path(np.c_[-votes, votes], _SWITCH_FRAMES) - 1
