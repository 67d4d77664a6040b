"""Assigns speech to people while all microphones but one are muted.

There are no spatial cues then, so it uses each person's level at that microphone, their pitch and
their MFCCs.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.scene.activity import Activity
from bss_cli.scene.people import BRIEF_FRAMES
from bss_cli.scene.stretches import Stretch
from bss_cli.scene.voices import MFCCS, PITCH

_SYLLABLE_FRAMES = 8
"""The level is taken as the maximum over this many frames on each side, about one syllable."""
_VOTING_FRAMES = 8
"""The evidence for who is speaking is smoothed over this many frames on each side."""
_MOST_ODDS = 3
"""The limit on the log odds that one feature of one frame can contribute."""
_OWNER_ODDS = 1.0
"""A bias, in log odds, towards the person who is usually loudest at the unmuted microphone. Giving
that person's soft words to someone else would be worse than the opposite error."""
_TIMBRE_RANGE_DB = 8
"""MFCCs are used only if the people's levels at the unmuted microphone differ by less than this.
Otherwise their different distances from it distort the MFCCs too much."""


def with_lone_microphones(activity: Activity, people: list[list[Stretch]]) -> list[list[Stretch]]:
    """Reassign the frames that have only one unmuted microphone to the most likely person."""
    is_live = activity.is_live
    is_lone = is_live.sum(axis=1) == 1
    known = [np.concatenate([one.alone[~is_lone[one.alone]] for one in own]) for own in people]
    spoken = np.concatenate([np.empty(0, int), *(one.alone for own in people for one in own)])
    voters = [k for k, frames in enumerate(known) if len(frames) > BRIEF_FRAMES]
    if len(voters) < 2 or not is_lone[spoken].any():
        return people
    so_far = np.transpose(
        [sum(activity.shares[s.position] * s.when for s in people[k]) for k in voters]
    )
    owners = np.full(len(is_lone), -1)
    for microphone in np.unique(is_live[is_lone].argmax(axis=1)):
        own = is_lone & is_live[:, microphone]
        odds = _log_likelihoods(activity, microphone, [known[k] for k in voters])
        odds *= (own * activity.shares.sum(axis=0))[:, None]
        votes = moving_sum(odds + _MOST_ODDS * so_far * ~is_lone[:, None], _VOTING_FRAMES)
        owners[own] = np.take(voters, moving_sum(votes, _VOTING_FRAMES)[own].argmax(axis=1))

    result = [[one.within(~is_lone) for one in own] for own in people]
    for stretch in (one for own in people for one in own):
        for k in voters:
            part = stretch.within(owners == k)
            if (activity.shares[part.position] * part.when).any():
                result[k].append(part)
    return [own for k, own in enumerate(result) if k in voters or any(len(s.alone) for s in own)]


def _log_likelihoods(activity: Activity, microphone: int, known: list[Array]) -> Array:
    """Relative log-likelihoods (frame, person), from one Gaussian per person and feature.

    `known` lists the frames from which each person's Gaussians are estimated.
    """
    features = activity.features
    levels = 10 * np.log10(
        maximum_filter1d(activity.powers[:, microphone], 2 * _SYLLABLE_FRAMES) + TINY
    )
    columns = np.c_[levels, features[:, PITCH], features[:, MFCCS]]
    columns = np.ma.masked_invalid(columns)
    means = np.ma.stack([columns[frames].mean(axis=0) for frames in known])
    variances = np.ma.stack([columns[frames].var(axis=0) for frames in known]).mean(axis=0) + 1e-3
    costs = (columns[:, None] - means) ** 2 / (2 * variances)
    odds = np.ma.filled(np.ma.maximum(costs.min(axis=1, keepdims=True) - costs, -_MOST_ODDS), 0)
    if np.ptp(means[:, 0]) < _TIMBRE_RANGE_DB:
        return np.asarray(odds.sum(axis=2))
    return np.asarray(odds[..., :2].sum(axis=2) + _OWNER_ODDS * (means[:, 0] == means[:, 0].max()))
