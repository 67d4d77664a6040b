"""Assesses a separation without reference signals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.directions import onset_directions
from bss_cli.core.dsp.stft import short_framing, stft
from bss_cli.engines.diversity import Diversity
from bss_cli.engines.movement import leak_drift
from bss_cli.errors import Notice
from bss_cli.methods.overlap import envelope_correlation, measure_overlap, point_weights

_SECONDS_PER_SOURCE = 0.9
_MOST_UNCONVERGED_SHARE = 0.5
_SAME_CHANNELS_DB = -40
_FAINT_DB = -20


@dataclass(frozen=True)
class Diagnosis:
    """Quality measures that need no reference signals, and the warnings derived from them."""

    overlap: float
    likeness: float  # the highest correlation between two outputs' envelopes
    diversity_db: float
    directions: list[float | None] | None
    notices: list[Notice]
    drift: float  # see `leak_drift`
    faintest_db: float  # the level of the faintest output relative to the loudest


def diagnose(
    audio: Array,
    outputs: Array,
    rate: int,
    reference: int,
    diversity: Diversity,
    positions: Array | None,
) -> Diagnosis:
    """Assess the outputs (sample, N) of audio (sample, M). `positions` is (M, 3), if known."""
    weights = point_weights(audio[:, reference], rate)
    spectrogram = stft(outputs, short_framing(rate))
    magnitudes, drift = np.abs(spectrogram), leak_drift(spectrogram)
    overlap = measure_overlap(magnitudes, weights).value
    likeness = envelope_correlation(magnitudes, weights)
    levels_db = 10 * np.log10(outputs.var(axis=0) + TINY)
    faintest_db = float(-np.ptp(levels_db))
    notices = _likely_failure(len(levels_db), diversity, faintest_db)
    directions = None
    if positions is not None:
        angles = onset_directions(audio, outputs, rate, positions)
        directions = [float(angle) if np.isfinite(angle) else None for angle in angles]
    return Diagnosis(
        overlap, likeness, diversity.long_db, directions, list(notices), drift, faintest_db
    )


def learning_faults(seconds: float, sources: int, unconverged: float) -> Iterator[Notice]:
    """Warn if there is too little audio, or if ICA did not converge in too many bins."""
    if seconds < _SECONDS_PER_SOURCE * sources:
        yield Notice(
            "too-short",
            f"{seconds:.1f} s is probably too short to learn {sources} sources from. "
            f"Record {5 * sources} s or more.",
        )
    if unconverged > _MOST_UNCONVERGED_SHARE:
        yield Notice(
            "not-converged",
            f"ICA has not converged in {unconverged:.0%} of the bins. Raise ica.iterations.",
        )


def _likely_failure(sources: int, diversity: Diversity, faintest_db: float) -> Iterator[Notice]:
    """Yield at most one warning, for the likeliest cause of a failed separation.

    The order of the checks matters, because an earlier cause also triggers the later checks.
    """
    if diversity.long_db < _SAME_CHANNELS_DB and not diversity.is_one_position:
        yield Notice(
            "similar-channels",
            "the channels are nearly identical, so the separation probably failed. "
            "It needs microphones that hear the sources differently: move them apart.",
        )
    elif sources == 1:
        return
    elif diversity.is_one_position:
        yield Notice(
            "one-position",
            "all sound seems to come from one position, so there is probably nothing to separate: "
            "one source only, or several at one position. Move the sources apart.",
        )
    elif faintest_db < _FAINT_DB:
        yield Notice(
            "faint-output",
            f"one output is {-faintest_db:.0f} dB below the loudest. There are probably fewer "
            f"than {sources} sources, or two at one position. Check -n.",
        )
