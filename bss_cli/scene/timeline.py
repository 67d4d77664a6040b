"""Converts a diarization to the separator's spatial classes and their prior activity over time."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bss_cli.core.dsp import Array
from bss_cli.core.turns import seconds_from_turns
from bss_cli.methods.spatial.guided import Timeline, live_microphones
from bss_cli.methods.spatial.noise import noise_states
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.points import HOP_SECONDS

_LEAST_PRIOR_IN_TURN = 0.5
"""The minimum prior of a talker within their turn, even where a louder talker masks them."""
_SILENT_SHARE = 0.025
"""A person or noise source with a smaller share of a frame is treated as silent in it."""
_LEAST_FRAMES = 10
"""A position with fewer frames has too little sound to estimate its own spatial covariance."""
_GAP_FRAMES = 100
"""While a microphone is muted, a position gets a separate spatial covariance if it is active for
more than this many frames in that time. With fewer frames, its usual covariance works better."""


def timeline_of(talk: Diarization, most_classes: int, gaps: Array) -> Timeline:
    """Build the prior activity over time of each spatial class (one source position).

    Each class belongs to a person or to another sound. In the result's `owners`, the people are
    numbered first, and the other sounds after them.
    """
    times = np.arange(len(talk.activity.leaders)) * HOP_SECONDS
    in_turn = seconds_from_turns(talk.turns, times).T == 0
    groups = [np.array([talk.shares(one) for one in own]) for own in talk.people]
    groups += [talk.shares(one)[None] for one in talk.others]
    groups = [shares * (shares.sum(axis=0) > _SILENT_SHARE) for shares in groups]
    if len(gaps):
        is_live = live_microphones(gaps, times, talk.activity.powers.shape[1])
        groups = [_by_microphones(shares, is_live) for shares in groups]
    people = len(talk.people)
    groups[people:] = [shares for shares in groups[people:] if shares.sum() > _LEAST_FRAMES]
    sizes = np.sort(np.concatenate([shares.sum(axis=1) for shares in groups]))[::-1]
    least = max(_LEAST_FRAMES, sizes[most_classes] if len(sizes) > most_classes else 0)
    groups = [_pooled(shares, least) for shares in groups]
    groups[:people] = map(expected_in, groups, in_turn)
    owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    seconds = (np.arange(int(times[-1]) + 1) / HOP_SECONDS).astype(int)
    noises = noise_states(talk.activity.floors[seconds])
    return Timeline(np.concatenate(groups), HOP_SECONDS, owners, people, noises, gaps)


def expected_in(shares: Array, speaks: Array) -> Array:
    """Raise a person's total activity to `_LEAST_PRIOR_IN_TURN` wherever `speaks` is True.

    `shares` is their activity at each of their positions, with shape (position, frame). The
    increase goes to the positions at which they are active around that time.
    """
    nearby = gaussian_filter1d(shares, 0.3 / HOP_SECONDS) + 1e-4 * shares.mean(1)[:, None] + 1e-9
    missing = np.maximum(_LEAST_PRIOR_IN_TURN * speaks - shares.sum(axis=0), 0)
    return np.asarray(shares + missing * nearby / nearby.sum(axis=0), shares.dtype)


def _by_microphones(shares: Array, is_live: Array) -> Array:
    """Move a position's activity during long periods with a muted microphone to a new position.

    Muting changes the spatial covariance, so those periods need a separate covariance. `shares` is
    the activity, with shape (position, frame). The result has the new positions as extra rows.
    """
    parts, rest = [], shares.copy()
    for some in np.unique(is_live[~is_live.all(axis=1)], axis=0):
        own = rest * (is_live == some).all(axis=1)
        is_much = own.sum(axis=1) > _GAP_FRAMES
        parts.append(own[is_much])
        rest[is_much] -= own[is_much]
    return np.concatenate([rest, *parts])


def _pooled(shares: Array, least: float) -> Array:
    """Merge the positions whose total activity is at most `least` into the most active position.

    `shares` is the activity, with shape (position, frame).
    """
    sizes = shares.sum(axis=1)
    kept = shares[np.argsort(-sizes, kind="stable")[: max(1, (sizes > least).sum())]]
    kept[0] += shares.sum(axis=0) - kept.sum(axis=0)
    return np.maximum(kept, 0)
