"""The full-rank model with one class per position, guided by when each is active.

After Boeddeker, Heitkaemper, Schmalenstroeer, Drude, Heymann and Haeb-Umbach, "Front-end processing
for the CHiME-5 dinner party scenario", Proc. CHiME, 2018: activity is only a prior, and one model
serves the whole recording.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import Framing, power, stft
from bss_cli.dsp.streaming_stft import stream_stft
from bss_cli.methods.spatial.covariances import even_whitening, mean_diagonal, normalized, scatter
from bss_cli.methods.spatial.full_rank import LOADING, FullRank, source_image
from bss_cli.methods.spatial.noise import steady_noise
from bss_cli.methods.spatial.tracks import Guide, piece_frames

_OWNER_FRAMES = 0.3
"""A class starts from this many frames of its owner's overall covariance."""
_PURITY = 16
"""A frame counts by its owner's share of it to this power: not at all where two speak."""
_LEAST_ALONE, _ROUNDS = 3, 5
"""Someone who is alone in fewer frames is learned from their separated image, in rounds."""
_PIECE_FRAMES = 16
"""The noise model can change from piece to piece."""
_ABSENT = 3e-3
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
        reach = (
            (3 if wholly else -3) / 8 * framing.frame / mixture.rate
        )  # the window's ends are faint
        times = np.arange(mixture.length // framing.hop + 2) * framing.hop / mixture.rate
        return live_microphones(self.gaps + np.array([-reach, reach, 0]), times, mixture.channels)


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
    whitening = even_whitening(stft(sample, framing))
    noises = [steady_noise(audio, mixture.rate, stft(audio, framing), whitening) for audio in noisy]
    dewhitening, presence = np.linalg.inv(whitening), timeline.at(framing, mixture)
    same_owner = (timeline.owners[:, None] == timeline.owners).astype(np.float32)
    purity = presence @ same_owner / (presence.sum(axis=1, keepdims=True) + 0.01)
    alone = presence**2 * purity**_PURITY
    is_usual = _with_usual_microphones(alone, timeline.live(framing, mixture, wholly=True))
    alone *= is_usual
    is_person = timeline.owners < timeline.people
    lacking = is_person & ((presence * purity**_PURITY).sum(axis=0) @ same_owner < _LEAST_ALONE)
    frames = piece_frames(framing, mixture.channels**2)

    def learn(sums: Array, classes: Array, models: list[FullRank]) -> list[FullRank]:
        """One pass for some classes: from the mixture, or from their images under `models`."""
        sums[classes] = 0
        for own, whitened, state in _pieces(mixture, framing, frames, whitening, timeline):
            for k in np.flatnonzero(classes & (presence[own].max(axis=0) > 0.02)).tolist():
                points, weights = whitened, alone[own, k]
                if models:
                    image = source_image(models[state], k, whitened, presence[own])
                    points, weights = whitening @ image, presence[own, k] ** 2 * is_usual[own, k]
                # All points count equally, as in the likelihood, except those near the noise.
                powers = power(points).mean(axis=1) + 10 * noises[state][1][:, None]
                sums[k] += scatter(points, weights / powers)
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
    """`stray` is an owner's prior while it seems silent. It wins only what is clearly its own."""
    priors = timeline.at(framing, mixture)
    nearby = gaussian_filter1d(priors, 2 * mixture.rate / framing.hop, axis=0)
    nearby += 1e-3 * priors.mean(axis=0)
    priors[priors < _ABSENT] = 0
    live = timeline.live(framing, mixture, wholly=False)
    for owner in np.unique(timeline.owners):
        own = np.flatnonzero(timeline.owners == owner)
        # With a microphone missing, too much would seem to be the sound of someone who has left.
        is_expected = (owner < timeline.people) & live.all(axis=1)
        is_expected |= nearby[:, own].max(axis=1) > _ABSENT
        priors[np.arange(len(priors)), own[nearby[:, own].argmax(axis=1)]] += stray * is_expected
    priors /= np.maximum(priors.sum(axis=1, keepdims=True), 1)
    frames = min(_PIECE_FRAMES, piece_frames(framing, mixture.channels * timeline.people))

    def pieces() -> Iterator[tuple[Array, Array, FullRank]]:
        for own, piece, state in _pieces(mixture, framing, frames, models[0].whitening, timeline):
            yield piece, priors[own], models[state]

    return Guide(models[0], framing, frames, pieces, live)


def _pieces(
    mixture: Recording, framing: Framing, frames: int, whitening: Array, timeline: Timeline
) -> Iterator[tuple[slice, Array, int]]:
    """Each piece's frames, its whitened STFT (bin, M, frame), and its noise."""
    for number, piece in enumerate(stream_stft(mixture.blocks(), framing, frames)):
        own = slice(number * frames, number * frames + piece.shape[2])
        second = (own.start + own.stop) * framing.hop // (2 * mixture.rate)
        yield own, whitening @ piece, timeline.noises[min(second, len(timeline.noises) - 1)]
