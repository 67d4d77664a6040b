"""Searching at about 16 kHz, and adding the treble of a higher rate in one pass."""

from dataclasses import replace

import numpy as np

from bss_cli.dsp import TINY, Array, fir
from bss_cli.dsp.assignment import best_permutations
from bss_cli.dsp.resampling import resampled
from bss_cli.dsp.stft import Framing, fast_length, power, stft
from bss_cli.pipeline.fixed.stages import Stages
from bss_cli.preparation.excerpt import Excerpt

_SEARCH_RATE = 16_000
_STRONG, _EMPTY = 1e-2, 3e-5
"""The treble's share of the power: above the first it needs the search, below the second none."""
_CROSSOVER = (0.84, 0.9)
"""Against the lower rate's highest frequency; resampling is flat up to the second."""


def plan_treble(excerpt: Excerpt) -> tuple[int, bool]:
    """The factor by which the search's rate is lower, and whether there is sound above it."""
    factor = round(excerpt.rate / _SEARCH_RATE)
    if factor < 2:
        return 1, False
    spectrum = power(stft(excerpt.audio, Framing(512, 1024))).sum(axis=(1, 2))
    share = spectrum[round(_CROSSOVER[0] * 256 / factor) :].sum() / (spectrum.sum() + TINY)
    return (1, False) if share > _STRONG else (factor, bool(share > _EMPTY))


def decimated(audio: Array, factor: int) -> Array:
    """Audio (sample, channel) at a rate that is lower by a whole factor."""
    return np.asfortranarray(np.concatenate(list(resampled([audio], factor, 1, audio.shape[1]))))


def treble_filters(stages: Stages, low: Array, factor: int, rate: int) -> Array:
    """Filters (N, M, tap) that are good in the treble, in the order of the `low` ones."""
    frame = fast_length(0.256 * rate / factor)
    mixture = stages.whiten(Framing(factor * frame, factor * frame // 2))
    first = round(_CROSSOVER[0] * frame / 2)
    known = mixture.on_whitened(fir.response(low, frame)[:first], slice(first))
    upper = replace(
        mixture,
        whitened=mixture.whitened[first:],
        whitening=mixture.whitening[first:],
        dewhitening=mixture.dewhitening[first:],
    )
    # The low bins are separated already. They lend the treble their activity and their delays.
    aligned = stages.align(mixture, np.concatenate([known, stages.ica(upper).demixing]))
    agreement = power(known @ np.linalg.pinv(aligned[:first]))
    order = best_permutations(
        (agreement / (agreement.sum(axis=2, keepdims=True) + TINY)).sum(axis=0)
    )
    demixing = aligned[:, order]
    return stages.design(mixture, stages.refine(mixture, demixing) if stages.refine else demixing)


def shared_out(microphones: list[int], channels: int) -> Array:
    """Filters (N, M, 2) that give each microphone's sound to its sources in equal parts."""
    filters = np.zeros((len(microphones), channels, 2), np.float32)
    filters[range(len(microphones)), microphones, 1] = [
        1 / microphones.count(m) for m in microphones
    ]
    return filters


def joined(low: Array, treble: Array, factor: int) -> Array:
    """Filters at the full rate, from those at the lower one and those for the treble."""
    below = fir.response(low, low.shape[2])
    demixing = fir.response(treble, factor * low.shape[2])
    shares = np.interp(np.linspace(0, 1, len(below)), _CROSSOVER, (1, 0)).astype(np.float32)
    demixing[: len(below)] += shares[:, None, None] * (below - demixing[: len(below)])
    return fir.impulse_responses(demixing)
