"""Alignment by direction of arrival where reliable, and by correlation elsewhere.

This is method D+C1+Ha of the following paper.

Sawada, Mukai, Araki and Makino, "A robust and precise method for solving the permutation problem
of frequency-domain blind source separation", Proc. ICA, 2003, section 5.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.assignment import permute
from bss_cli.core.dsp.directions import angle_between, steering
from bss_cli.core.dsp.matrices import diagonal
from bss_cli.core.dsp.stft import power
from bss_cli.core.settings import Count, MethodSettings, Number
from bss_cli.methods.permutation.activity import Activity, ActivityKind
from bss_cli.methods.permutation.doa import sort_by_direction
from bss_cli.methods.permutation.growing import fit_to, grow
from bss_cli.methods.permutation.local import link_scores, optimize_locally
from bss_cli.methods.permutation.matrices import Matrices


class Settings(MethodSettings):
    """Aligns bins with reliable directions first, then the rest by neighbours and harmonics."""

    method: str = "doa-correlation"
    harmonics: bool = Field(
        True,
        description="also correlate each bin with its harmonics (the paper's D+C1+Ha); false gives"
        " D+C1",
    )
    distance: Count = Field(
        3,
        ge=1,
        le=256,
        description="how many bins away a bin still counts as a neighbour (the paper's D)",
    )
    max_deviation_deg: Number = Field(
        15,
        gt=0,
        le=180,
        description="a bin is reliable only if its directions are within this many degrees of the "
        "sources' typical directions",
    )
    min_snr_db: Number = Field(
        10,
        ge=-100,
        le=100,
        description="a bin is reliable only if its directivity patterns favour their own sources "
        "over the others by this many dB",
    )
    min_correlation: Number = Field(
        0.6,
        ge=0,
        le=1,
        description="minimum mean correlation with the neighbours on one side for a bin to be "
        "aligned before the harmonics are tried",
    )
    min_harmonic_correlation: Number = Field(
        0.2,
        ge=0,
        le=1,
        description="minimum mean correlation with its harmonics for a bin to be aligned by them",
    )
    activity: ActivityKind = Field(
        "envelope",
        description="what is correlated between bins: each output's share of the bin's power over "
        "time, or its magnitude envelope",
    )
    local: bool = Field(
        False,
        description="finish with local optimization, which may also change the bins that were "
        "aligned by direction (not in the paper)",
    )


def align(activity: Activity, settings: Settings, matrices: Matrices, positions: Array) -> Array:
    """Permutations (bin, source)."""
    permutations, angles, centres = sort_by_direction(matrices, positions)
    fixed = _confident(matrices, positions, permutations, angles, centres, settings)
    if not fixed.any():
        # Alignment by correlation spreads from aligned bins, so it needs at least one.
        fixed[len(fixed) // 4] = True
    sequences = activity.sequences(settings.activity)
    if settings.harmonics:
        least = settings.min_correlation * settings.distance * permutations.shape[1]
        grow(sequences, permutations, fixed, settings.distance, least)
        _fix_by_harmonics(sequences, permutations, fixed, settings.min_harmonic_correlation)
    grow(sequences, permutations, fixed, settings.distance)
    return (
        optimize_locally(link_scores(sequences), permutations) if settings.local else permutations
    )


def _confident(
    matrices: Matrices,
    positions: Array,
    permutations: Array,
    angles: Array,
    centres: Array,
    settings: Settings,
) -> Array:
    """Flag the bins whose directions are reliable, by the paper's three tests."""
    # Test 1: every angle exists. Test 2: each is near its source's typical angle. One comparison
    # does both, since a missing angle is NaN.
    near_centres = (angle_between(angles, centres) <= settings.max_deviation_deg).all(axis=1)

    plane_waves = steering(np.nan_to_num(centres), matrices.mixture.frequencies, positions)
    patterns = power(permute(matrices.scaled, permutations) @ plane_waves)
    wanted = diagonal(patterns).sum(axis=1)
    snr = wanted / (patterns.sum(axis=(1, 2)) - wanted + TINY)
    return np.asarray(near_centres & (snr >= 10 ** (settings.min_snr_db / 10)))


def _fix_by_harmonics(sequences: Array, permutations: Array, fixed: Array, least: float) -> None:
    """Align, in place, each bin f that correlates well with the aligned bins near 2f and 3f."""
    for f in np.flatnonzero(~fixed)[::-1].tolist():
        harmonics = (f * np.array([[2], [3]]) + [-1, 0, 1]).ravel()
        harmonics = harmonics[(harmonics > f) & (harmonics < len(fixed))]
        harmonics = harmonics[fixed[harmonics]]
        if len(harmonics):
            permutation, score = fit_to(sequences, permutations, f, harmonics)
            if score >= least * len(harmonics) * len(permutation):
                permutations[f], fixed[f] = permutation, True
