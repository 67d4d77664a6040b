"""The full-rank model for simultaneous sources, initialised from their delays and then tracked.

`rough_sources` gives a first separation, `fit_crowd` fits one class per source to it, and
`guide_by_tracking` updates the classes as the sources move.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.stft import Framing, power, short_framing, stft, transform_frames
from bss_cli.core.dsp.streaming_stft import stream_frames, stream_istft
from bss_cli.core.dsp.threads import map_stream
from bss_cli.core.spool import kept_if_small
from bss_cli.methods.spatial import cacgmm, tracking
from bss_cli.methods.spatial.covariances import even_whitening, normalized
from bss_cli.methods.spatial.full_rank import FullRank
from bss_cli.methods.spatial.noise import diffuse_noise
from bss_cli.methods.spatial.tracks import Guide

_NOISE_MARGIN = 3
"""The noise variance is raised by this factor. All sources are assumed active at all times, so they
would otherwise absorb the peaks of the noise."""
_WINDOW_SECONDS, _WINDOW_MOMENTS = 30, 20_000_000
"""Moving sources are tracked in consecutive windows of the recording. A window lasts at most
`_WINDOW_SECONDS`, and its outer products z·zᴴ take at most `_WINDOW_MOMENTS` numbers in memory."""


@dataclass(frozen=True)
class Observed:
    """An excerpt's whitening, noise model and direction vectors, for one STFT framing."""

    whitening: Array  # (bin, M, M)
    noise: Array  # (bin, M, M)
    noise_variance: Array  # (bin,)
    points: tracking.Directions  # in one block

    def model(self, covariances: Array) -> FullRank:
        """Build the full-rank model from the noise and source `covariances` (bin, 1, N, M, M)."""
        stacked = np.stack([*covariances[:, 0].swapaxes(0, 1), self.noise])
        variance = _NOISE_MARGIN * self.noise_variance
        return FullRank(self.whitening, np.linalg.inv(self.whitening), stacked, variance)


def observe(audio: Array, rate: int, spectrogram: Array) -> Observed:
    """Estimate the whitening, noise and directions of audio (sample, M) and its `spectrogram`."""
    whitening = even_whitening(spectrogram)
    noise, variance = diffuse_noise(audio, rate, spectrogram, whitening)
    points = tracking.directions(whitening @ spectrogram, variance, rate, spectrogram.shape[2])
    return Observed(whitening, noise, variance, points)


def fit_crowd(audio: Array, rate: int, rough: Array, sources: int, framing: Framing) -> FullRank:
    """Fit the model to audio (sample, M), starting from `rough`, the result of `rough_sources`."""
    masks = power(stft(rough, framing))[:, None] + TINY
    masks /= masks.sum(axis=2, keepdims=True)
    seen = observe(audio, rate, stft(audio, framing))
    start = cacgmm.covariances_of(seen.points.scatters(masks))
    start[:, 0, sources:] = seen.noise[:, None]
    priors = seen.points.priors(masks)
    return seen.model(tracking.fit_still(seen.points, start, priors, sources, steps=2)[0])


def rough_sources(audio: Array, rate: int, delays: Array) -> Array:
    """Separate the sources roughly by time-frequency masks, and return signals (sample, source).

    The frames are short, so that direct sound dominates. `delays` (source, M) are the arrival times
    at the microphones in seconds, or NaN if not measured. The same delays initialise every bin, so
    there is no permutation problem. Small head movements barely change the delays, although they
    decorrelate the reverberation above 1 kHz.

    With only one source, a second output takes up babble and clatter. It has the noise's covariance
    and a free variance.
    """
    framing = short_framing(rate)
    spectrogram = stft(audio, framing)
    seen = observe(audio, rate, spectrogram)
    frequencies = np.fft.rfftfreq(framing.size, 1 / rate)[:, None]
    waves = np.nan_to_num(np.exp(-2j * np.pi * frequencies * delays[:, None]))
    whitened = np.matvec(seen.whitening, waves)[..., None]
    classes = list(normalized(whitened @ adjoint(whitened), 0.5))
    if len(waves) == 1:
        classes.append(seen.noise)
    start = np.stack(classes, axis=1)[:, None]
    priors, _ = tracking.fit_priors(seen.points, start)
    _, masks = tracking.fit_still(seen.points, start, priors, len(waves), steps=4)
    masked = masks[:, 0] * spectrogram[:, :1]
    return np.concatenate(list(stream_istft([masked], framing, len(audio))))


def guide_by_tracking(
    mixture: Recording, model: FullRank, framing: Framing, sources: int, spreads: Sequence[float]
) -> Guide:
    """Estimate the priors and models that steer the Wiener filter, without knowing who speaks when.

    `spreads` holds the width of the smoothing over time for each EM step of `tracking.track`. If it
    is empty, the spatial covariances stay fixed.
    """
    block = max(2, round(mixture.rate / framing.hop))
    blocks = mixture.length // (framing.hop * block) + 1
    most = np.clip(_WINDOW_MOMENTS // (block * model.whitening.size), 2, _WINDOW_SECONDS)
    # Divide the recording into windows of about equal length.
    window = block * int(np.ceil(blocks / np.ceil(blocks / most)))
    overall, noise = model.covariances[:-1].swapaxes(0, 1)[:, None], model.noise_variance

    def tracked(audio: Array) -> list[tuple[Array, FullRank]]:
        whitened = model.whitening @ transform_frames(audio.T, framing)
        points = tracking.directions(whitened, noise / _NOISE_MARGIN, mixture.rate, block)
        covariances, priors = tracking.track(points, overall, sources, spreads)
        return [
            (priors[:, k].T, model.moved(covariances[:, k].swapaxes(0, 1)) if spreads else model)
            for k in range(priors.shape[1])
        ]

    def pieces() -> Iterator[tuple[Array, FullRank]]:
        windows = stream_frames(mixture.blocks(), framing, window)
        return chain.from_iterable(map_stream(tracked, windows, most=2))

    size = blocks * (8 * model.covariances.size + 4 * block * overall[..., 0, 0].size)
    return Guide(mixture, model, framing, block, kept_if_small(pieces, size))
