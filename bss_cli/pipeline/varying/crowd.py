"""Fitting the full-rank model to sources that sound at once, starting from their delays."""

from collections.abc import Sequence

import numpy as np

from bss_cli.analysis.count import Arrival
from bss_cli.dsp import Array
from bss_cli.dsp.matrices import adjoint
from bss_cli.dsp.stft import power, stft
from bss_cli.methods.spatial import cacgmm
from bss_cli.methods.spatial.covariances import even_whitening, normalized, unit_points
from bss_cli.methods.spatial.full_rank import FullRank
from bss_cli.methods.spatial.noise import steady_noise
from bss_cli.pipeline.varying.tracks import Setup

_NOISE_MARGIN = 2
"""With no turns to rule them out, the sources would take every point where the noise peaks."""


def crowd_setup(sources: int, channels: int) -> Setup:
    """Short frames where only sparseness can separate, and longer ones where cancelling can."""
    frame_seconds = 0.128 if sources > channels else 0.256
    return Setup(frame_seconds, doubt_seconds=1, out_of_turn=0, room_tone=0.03)


def fit_crowd(audio: Array, rate: int, arrivals: Sequence[Arrival], setup: Setup) -> FullRank:
    """Learn one source per arrival from audio (sample, M).

    A lone source gets a second beside it: the noise's covariance with a variance that is free to
    follow babble and clatter.
    """
    framing = setup.framing(rate)
    spectrogram = stft(audio, framing)
    whitening = even_whitening(spectrogram)
    noise, noise_variance = steady_noise(audio, rate, spectrogram, whitening)
    whitened = whitening @ spectrogram
    powers = power(whitened).mean(axis=1)
    above_noise = powers / (powers + 10 * noise_variance[:, None])

    # Delays hold for all bins, so this start has no permutation problem.
    waves = np.array([one.steering(np.fft.rfftfreq(framing.size, 1 / rate)) for one in arrivals])
    direct = normalized(waves[..., None] * waves[..., None, :].conj(), loading=0.1)
    start = normalized(whitening @ direct @ adjoint(whitening), loading=1e-3)
    ambience = [noise] * (len(arrivals) == 1)
    covariances = cacgmm.fit_covariances(
        unit_points(whitened), above_noise, np.stack([*start, *ambience]), free=len(start)
    )
    return FullRank(whitening, np.stack([*covariances, noise]), _NOISE_MARGIN * noise_variance)
