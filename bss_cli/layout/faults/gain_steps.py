"""Finds sudden changes in a channel's gain.

A gain step changes the level difference between channels equally for every source and for the noise
floor.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.layout.cross_spectra import (
    SAME_SOURCE_COSINE,
    Blocks,
    Phat,
    moment_of_change,
)
from bss_cli.layout.moments import exact_moments
from bss_cli.mend.repair import Repair, steps_in_words

_LEAST_DB = 3
_SIDE_BLOCKS, _LEAST_BLOCKS = 16, 3
_TOLERANCE = 0.3
"""A gain step should be equally large for every source and for the noise floor. The measured sizes
may differ by this fraction of the step."""


def find_gain_steps(recording: Recording, channels: list[int], blocks: Blocks) -> list[Repair]:
    """Find the gain steps in the given channels, which are counted from 0."""
    steps: dict[int, dict[int, float]] = {}
    found = [dict(_steps(phat)) for phat in blocks.phats]
    for m, phat in enumerate(blocks.phats, start=1):
        for split, size in found[m - 1].items():
            rises = _floor_rises(blocks, split)
            if abs((rises[m] - rises[0]) / size - 1) > _TOLERANCE:
                continue
            # If all channel pairs show this step, it belongs to the first channel, which they
            # share.
            is_first = all(
                any(abs(split - other) < _LEAST_BLOCKS for other in own) for own in found
            )
            is_first &= len(found) > 1 or abs(rises[0]) > abs(rises[m])
            if not is_first or m == 1:
                sample = _locate_step(
                    recording, [channels[0], channels[m]], blocks, phat, split, size
                )
                steps.setdefault(channels[0 if is_first else m], {})[sample] = (
                    -size if is_first else size
                )
    repairs = []
    for channel, own in steps.items():
        totals = np.cumsum([own[sample] for sample in sorted(own)]).round(2).tolist()
        pairs = tuple(zip(sorted(own), totals, strict=True))
        repairs.append(Repair(channel, "gain", len(own), steps=pairs))
    return repairs


def _steps(phat: Phat) -> list[tuple[int, float]]:
    """Find the gain steps between two channels, as pairs of (first block, size in dB).

    Level differences are compared only between blocks that come from the same source.
    """
    balance, found = phat.balance.copy(), list[tuple[int, float]]()
    # Exclude blocks in which several people talk, because their level difference is not that of any
    # one talker. Such blocks are less similar to the other blocks.
    best = np.sort(phat.similarities.max(axis=1))
    is_alike = phat.similarities > max(SAME_SOURCE_COSINE, 0.7 * best[len(best) * 3 // 4])
    while True:
        step = 0.0, 0, 0.0
        for split in range(_LEAST_BLOCKS, len(balance) - _LEAST_BLOCKS + 1):
            first = max(split - _SIDE_BLOCKS, 0)
            before, after = np.nonzero(is_alike[first:split, split : split + _SIDE_BLOCKS])
            if min(len(set(before)), len(set(after))) < _LEAST_BLOCKS:
                continue
            changes = balance[split + after] - balance[first + before]
            size = float(np.sort(changes)[len(changes) // 2])
            errors = np.abs(changes - size)
            if abs(size) > _LEAST_DB and np.mean(errors < _TOLERANCE * abs(size)) > 0.7:
                step = max(step, (float(np.mean(np.abs(changes) - errors)), split, size))
        _, split, size = step
        if not split or split in dict(found):
            break
        balance[split:] -= size
        found.append((split, size))
    # Accept the steps only if removing them makes each source's level difference much steadier.
    old, new = (np.abs(one - one[:, None])[is_alike].sum() for one in (phat.balance, balance))
    return found if new < 0.7 * old else []


def _floor_rises(blocks: Blocks, split: int) -> Array:
    """Return how many dB each channel's noise floor rises at block `split`, as (channel,)."""
    sides = slice(max(split - _SIDE_BLOCKS, 0), split - 1), slice(split + 1, split + _SIDE_BLOCKS)
    levels = (20 * np.log10(np.abs(blocks.spectra[side, ..., 32::8]) + TINY) for side in sides)
    before, after = (np.quantile(one, 0.1, axis=(0, 2)) for one in levels)
    return np.asarray(np.median(after - before, axis=1))


def _locate_step(
    recording: Recording, pair: list[int], blocks: Blocks, phat: Phat, split: int, size: float
) -> int:
    """Find the exact sample of a gain step of `size` dB that was detected at block `split`."""
    numbers = np.arange(len(phat.times))
    is_near = (np.abs(numbers - split + 0.5) < _SIDE_BLOCKS) & (np.abs(numbers - split + 0.5) > 1)
    before = (phat.balance - size * (numbers >= split))[is_near]

    def has_stepped(other: Phat) -> Array:
        similarities = (other.room @ phat.room[is_near].conj().T).real
        progress = (other.balance - before[similarities.argmax(axis=1)]) / size
        return np.asarray(np.clip(progress - 0.5, -0.5, 0.5) * similarities.max(axis=1) ** 2)

    rough = np.array([moment_of_change(recording, pair, blocks.around(split), has_stepped)])
    gains = np.array([[1, 10 ** (size / 20)]])
    return exact_moments(recording, pair, rough, np.zeros((1, 2), int), gains)[0]


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    return f"changes its gain {steps_in_words(repair, rate, '{:+.0f} dB')}, which was corrected"
