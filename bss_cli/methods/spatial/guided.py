"""The full-rank model with one class per position, guided by when each is active.

After Boeddeker, Heitkaemper, Schmalenstroeer, Drude, Heymann and Haeb-Umbach, "Front-end processing
for the CHiME-5 dinner party scenario", Proc. CHiME, 2018: activity is only a prior, and one model
serves the whole recording.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.core.dsp.streaming_stft import frame_spectra, stream_frames
from bss_cli.core.dsp.threads import map_stream
from bss_cli.methods.spatial.covariances import even_whitening, mean_diagonal, normalized
from bss_cli.methods.spatial.folded import banded_matrices, in_bands, unfolded
from bss_cli.methods.spatial.full_rank import LOADING, FullRank, image_filter
from bss_cli.methods.spatial.noise import steady_noise
from bss_cli.methods.spatial.scatter_kernel import scatters
from bss_cli.methods.spatial.tracks import Guide, piece_frames

_OWNER_FRAMES = 0.3
"""A class starts from this many frames of its owner's overall covariance."""
_PURITY_POWER = 16
"""A frame's weight for a class is its owner's share of the frame to this power, so frames in which
two speak do not count."""
_LEAST_ALONE_FRAMES, _ROUNDS = 3, 5
"""Someone who is alone in fewer frames is learned from their separated image, in rounds."""
_PIECE_FRAMES = 16
"""The frames that are worked on together. The noise model can change from piece to piece."""
_ABSENT_PRIOR = 3e-3
"""A class with a smaller prior is left out of a frame, which saves its work."""


@dataclass(frozen=True)
class Timeline:
    """When each class is expected to sound, and which noise there is."""

    presence: Array  # (class, step), from 0 to 1
    step_seconds: float
    owners: Array  # (class,); the classes of one owner are postures
    people: int  # the first owners; the rest are other sounds
    noises: Array  # (second,), see `noise_states`
    gaps: Array  # rows of a start and an end in seconds, and the microphone that lacks that time

    def at(self, framing: Framing, mixture: Recording) -> Array:
        """The presence (frame, class) under each frame's window."""
        step = self.step_seconds * mixture.rate
        centres = np.arange(mixture.length // framing.hop + 2) * framing.hop / step
        centres = np.minimum(centres.round().astype(int), self.presence.shape[1] - 1)
        width = 0.2 * framing.frame / step  # the standard deviation of a Hann window
        return np.array([gaussian_filter1d(own, width)[centres] for own in self.presence]).T

    def live(self, framing: Framing, mixture: Recording, wholly: bool) -> Array:
        """Which microphones (frame, M) have sound `wholly` through a frame, or in some of it."""
        # The outer eighths of a window are too faint to count.
        reach = (3 if wholly else -3) / 8 * framing.frame / mixture.rate
        times = np.arange(mixture.length // framing.hop + 2) * framing.hop / mixture.rate
        return live_microphones(self.gaps + np.array([-reach, reach, 0]), times, mixture.channels)

    def noise_in(self, frames: slice, framing: Framing, rate: int) -> int:
        """Which noise there is in the middle of some frames."""
        second = (frames.start + frames.stop) * framing.hop // (2 * rate)
        return int(self.noises[min(second, len(self.noises) - 1)])


def live_microphones(gaps: Array, times: Array, channels: int) -> Array:
    """Which microphones (time, M) have sound, given a timeline's gaps."""
    is_live = np.ones((len(times), channels), bool)
    for start, end, microphone in gaps:
        is_live[slice(*np.searchsorted(times, [start, end])), int(microphone)] = False
    return is_live


def fit_models(
    mixture: Recording, noisy: Sequence[Array], timeline: Timeline, frame: int
) -> list[FullRank]:
    """The model under each noise, of which `noisy` has an excerpt (sample, M) apiece.

    The models share their classes, which are learned from the whole recording.
    """
    framing = Framing(frame, frame // 2)  # more overlap adds little to an estimate
    sample = np.concatenate([audio[: len(audio) // len(noisy)] for audio in noisy])
    spectrogram = stft(sample, framing)
    whitening = even_whitening(spectrogram)
    spectrograms = (stft(audio, framing) for audio in noisy) if len(noisy) > 1 else [spectrogram]
    noises = [
        steady_noise(audio, mixture.rate, own, whitening)
        for audio, own in zip(noisy, spectrograms, strict=True)
    ]
    del spectrogram, spectrograms
    dewhitening, presence = np.linalg.inv(whitening), timeline.at(framing, mixture)
    same_owner = (timeline.owners[:, None] == timeline.owners).astype(np.float32)
    purity = presence @ same_owner / (presence.sum(axis=1, keepdims=True) + 0.01)
    alone = presence**2 * purity**_PURITY_POWER
    is_usual = _with_usual_microphones(alone, timeline.live(framing, mixture, wholly=True))
    alone *= is_usual
    is_person = timeline.owners < timeline.people
    lacking = is_person & (
        (presence * purity**_PURITY_POWER).sum(axis=0) @ same_owner < _LEAST_ALONE_FRAMES
    )
    frames = min(_PIECE_FRAMES, piece_frames(framing, mixture.channels))
    banded = banded_matrices(whitening)
    # All points count equally, as in the likelihood, except those near the noise.
    floors = [in_bands(10 * variance) for _, variance in noises]

    def learn(sums: Array, classes: Array, models: list[FullRank]) -> list[FullRank]:
        """One pass for some classes: from the mixture, or from their images under `models`."""
        filter_for = cache(lambda state, k: image_filter(models[state], k))

        def measure(numbered: tuple[int, Array]) -> tuple[Array, Array]:
            spectra = frame_spectra(numbered[1], framing)
            own = slice(numbered[0] * frames, numbered[0] * frames + spectra.shape[1])
            state = timeline.noise_in(own, framing, mixture.rate)
            heard = np.flatnonzero(classes & (presence[own].max(axis=0) > 0.02))
            if not (models and len(heard)):
                return heard, scatters(spectra, banded, floors[state], alone[own, heard])
            weights = presence[own] ** 2 * is_usual[own]
            images = ((k, filter_for(state, k).outputs(spectra, presence[own])) for k in heard)
            each = [scatters(image, banded, floors[state], weights[:, [k]]) for k, image in images]
            return heard, np.concatenate(each, axis=1)

        totals = np.zeros((len(sums), *whitening.shape[1:], *floors[0].shape), np.float32)
        for heard, own in map_stream(
            measure, enumerate(stream_frames(mixture.blocks(), framing, frames))
        ):
            for k, one in zip(heard, np.moveaxis(own, 0, -2), strict=True):
                totals[k] += one
        for k in np.flatnonzero(classes):
            sums[k] = unfolded(totals[k].reshape(*whitening.shape[1:], -1))[: len(whitening)]
        overall = np.tensordot(same_owner, sums, 1)
        overall /= mean_diagonal(overall)[..., None, None] + TINY
        covariances = normalized(sums + _OWNER_FRAMES * overall, LOADING)
        return [
            FullRank(whitening, dewhitening, np.concatenate([covariances, noise[None]]), variance)
            for noise, variance in noises
        ]

    sums = np.zeros((len(same_owner), *whitening.shape), np.complex64)
    models = learn(sums, np.ones(len(sums), bool), [])
    for _ in range(_ROUNDS if lacking.any() else 0):
        models = learn(sums, lacking, models)
    return models


def _with_usual_microphones(alone: Array, is_live: Array) -> Array:
    """The frames (frame, class) that have the microphones with which a class is mostly heard."""
    _, sets = np.unique(is_live, axis=0, return_inverse=True)
    usual = [np.bincount(sets, own + 1e-6).argmax() for own in alone.T]
    return np.asarray(sets[:, None] == usual)


def guide_by_timeline(
    mixture: Recording, models: list[FullRank], timeline: Timeline, framing: Framing, stray: float
) -> Guide:
    """`stray` is an owner's prior outside its turns: enough to keep a breath or a missed word."""
    priors = timeline.at(framing, mixture)
    nearby = gaussian_filter1d(priors, 2 * mixture.rate / framing.hop, axis=0)
    nearby += 1e-3 * priors.mean(axis=0)
    priors[priors < _ABSENT_PRIOR] = 0
    live = timeline.live(framing, mixture, wholly=False)
    for owner in np.unique(timeline.owners):
        own = np.flatnonzero(timeline.owners == owner)
        # While a microphone is muted, a silent person's class fits too much of the others' sound.
        is_expected = (owner < timeline.people) & live.all(axis=1)
        is_expected |= nearby[:, own].max(axis=1) > _ABSENT_PRIOR
        priors[np.arange(len(priors)), own[nearby[:, own].argmax(axis=1)]] += stray * is_expected
    priors /= np.maximum(priors.sum(axis=1, keepdims=True), 1)
    frames = min(_PIECE_FRAMES, piece_frames(framing, mixture.channels * timeline.people))

    def pieces() -> Iterator[tuple[Array, FullRank]]:
        for first in range(0, len(priors), frames):
            own = slice(first, first + frames)
            yield priors[own], models[timeline.noise_in(own, framing, mixture.rate)]

    return Guide(mixture, models[0], framing, frames, pieces, live)
