"""The full-rank model with one class per position, guided by when each is active.

After Boeddeker, Heitkaemper, Schmalenstroeer, Drude, Heymann and Haeb-Umbach, "Front-end processing
for the CHiME-5 dinner party scenario", Proc. CHiME, 2018: activity is only a prior, and one model
serves the whole recording.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.matrices import invert_with_determinant
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.core.dsp.streaming_stft import frame_spectra, stream_frames
from bss_cli.core.dsp.threads import map_stream
from bss_cli.core.sampling import sample_of_pieces
from bss_cli.methods.spatial.covariances import even_whitening, mean_diagonal, normalized
from bss_cli.methods.spatial.folded import banded_matrices, folded, in_bands, unfolded
from bss_cli.methods.spatial.full_rank import ITERATIONS, LOADING, FullRank, image_filter
from bss_cli.methods.spatial.noise import steady_noise
from bss_cli.methods.spatial.scatter_kernel import scatters
from bss_cli.methods.spatial.tracks import Guide, piece_frames

_OWNER_FRAMES = 0.3
"""A class starts from this many frames of its owner's overall covariance."""
_PURITY_POWER = 40
"""A frame's weight for a class is its owner's share of the frame to this power, so frames in which
two speak do not count."""
_RIVAL_POWER, _LEAST_WEIGHT = 300, 0.1
"""A class that learns even a little of another talker later takes that talker's words. Frames with
one talker are therefore preferred. Other frames keep some weight, in case a class has no better."""
_LEAST_ALONE_FRAMES, _ROUNDS = 3, 5
"""Someone who is alone in fewer frames is learned from their separated image, in rounds."""
_ENOUGH_SECONDS = 30
"""More of a class's sound alone hardly changes its covariance."""
_PIECE_FRAMES = 16
"""The frames that are worked on together. The noise model can change from piece to piece."""
_ABSENT_PRIOR = 3e-3
"""A class with a smaller prior is left out of a frame, which saves its work."""
_STRAY_PRIOR = 3e-3
"""An owner's prior outside its turns: enough to keep a breath or a missed word."""
_FIRST_PIECES, _FIRST_LOADING, _NEARLY = 2, 1e-3, 0.9
"""A first estimate of the covariances takes this many pieces for each class, and this loading."""
_OVERLAP_PRIOR = 0.05
"""A frame is an overlap if two owners have this prior. In any other, the variances get one update,
since more would only let the silent ones take the speaker's reverberation."""


@dataclass(frozen=True)
class Timeline:
    """When each class is expected to sound, and which noise there is."""

    presence: Array  # (class, step), from 0 to 1
    step_seconds: float
    owners: Array  # (class,); the classes of one owner are postures
    people: int  # the first owners; the rest are other sounds
    noises: Array  # (second,), see `noise_states`
    gaps: Array  # rows of a start and an end in seconds, and the microphone that lacks that time

    @property
    def members(self) -> Array:
        """(class, owner): one where the class is that owner's, else zero."""
        return np.eye(self.owners.max() + 1, dtype=np.float32)[self.owners]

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
    same_owner = timeline.members @ timeline.members.T
    owned, total = presence @ same_owner, presence.sum(axis=1, keepdims=True)
    purity = (owned / (total + 0.004)) ** _PURITY_POWER
    alone, is_live = presence**2 * purity, timeline.live(framing, mixture, wholly=True)
    is_usual = _with_usual_microphones(alone, is_live)
    # While a microphone is muted, the shares are too rough to show a trace.
    is_clean = (owned / (total + 1e-6)) ** (_RIVAL_POWER * is_live.all(axis=1, keepdims=True))
    alone *= is_clean + _LEAST_WEIGHT
    alone *= is_usual
    is_person = timeline.owners < timeline.people
    lacking = is_person & (np.vecdot(presence.T, purity.T) @ same_owner < _LEAST_ALONE_FRAMES)
    frames = min(_PIECE_FRAMES, piece_frames(framing, mixture.channels))
    alone *= _in_sample(alone, frames, _ENOUGH_SECONDS * mixture.rate / framing.hop)[:, None]
    banded = banded_matrices(whitening)
    # All points count equally, as in the likelihood, except those near the noise.
    floors = [in_bands(10 * variance) for _, variance in noises]

    def summed(weights: Array, inverses: Array | None, models: list[FullRank]) -> Array:
        """The scatters under weights (frame, class): of the mixture, or of the models' images."""
        filter_for = cache(lambda state, k: image_filter(models[state], k))
        least = 1e-3 * weights.max(axis=0)

        def measure(numbered: tuple[int, Array]) -> tuple[Array, list[Array]]:
            own = slice(numbered[0] * frames, (numbered[0] + 1) * frames)
            if not len(heard := np.flatnonzero((weights[own] > least).any(axis=0))):
                return heard, []
            spectra = frame_spectra(numbered[1], framing)
            own = slice(own.start, own.start + spectra.shape[1])
            floor = floors[state := timeline.noise_in(own, framing, mixture.rate)]
            if not models:
                earlier = None if inverses is None else inverses[:, timeline.owners[heard]]
                each = scatters(spectra, banded, floor, weights[own, heard], earlier)
                return heard, list(each.swapaxes(0, 1))
            images = ((k, filter_for(state, k).outputs(spectra, presence[own])) for k in heard)
            return heard, [scatters(x, banded, floor, weights[own, [k]])[:, 0] for k, x in images]

        totals = np.zeros((len(same_owner), *whitening.shape[1:], *floors[0].shape), np.float32)
        needed = np.flatnonzero((weights > least).any(axis=1)).max(initial=0) // frames + 1
        pieces = zip(range(needed), stream_frames(mixture.blocks(), framing, frames), strict=False)
        for heard, each in map_stream(measure, pieces):
            for k, one in zip(heard, each, strict=True):
                totals[k] += np.moveaxis(one, 0, -2)
        return np.array([unfolded(x.reshape(*x.shape[:2], -1))[: len(whitening)] for x in totals])

    def as_models(sums: Array) -> list[FullRank]:
        overall = np.tensordot(same_owner, sums, 1)
        overall /= mean_diagonal(overall)[..., None, None] + TINY
        covariances = normalized(sums + _OWNER_FRAMES * overall, LOADING)
        return [
            FullRank(whitening, dewhitening, np.concatenate([covariances, noise[None]]), variance)
            for noise, variance in noises
        ]

    first = np.tensordot(timeline.members.T, summed(_best_pieces(alone, frames), None, []), 1)
    inverses = in_bands(folded(invert_with_determinant(normalized(first, _FIRST_LOADING))[0]))
    models = as_models(sums := summed(alone, inverses, []))
    for _ in range(_ROUNDS if lacking.any() else 0):
        sums[lacking] = summed(presence**2 * is_usual * lacking, None, models)[lacking]
        models = as_models(sums)
    return models


def _in_sample(weights: Array, frames: int, enough: float) -> Array:
    """Flags (frame,) for whole pieces that have `enough` of each class's weights (frame, class)."""
    return _choose_pieces(weights, frames, lambda sums: sample_of_pieces(sums, enough))


def _best_pieces(weights: Array, frames: int) -> Array:
    """Each class's weights (frame, class) in the few pieces that have most, at the same sum."""

    def choose(sums: Array) -> Array:
        # Among the pieces with nearly the most weight, the earliest win, so that less is read.
        is_best = sums >= _NEARLY * np.sort(sums, axis=0)[-_FIRST_PIECES:][0]
        return np.asarray(is_best & (np.cumsum(is_best, axis=0) <= _FIRST_PIECES))

    best = weights * _choose_pieces(weights, frames, choose)
    return np.asarray(best * weights.sum(axis=0) / (best.sum(axis=0) + TINY))


def _choose_pieces(weights: Array, frames: int, choose: Callable[[Array], Array]) -> Array:
    """Flags for each frame. `choose` maps the weights' sums (piece, class) to flags per piece."""
    sums = np.add.reduceat(weights, np.arange(0, len(weights), frames))
    return np.repeat(choose(sums), frames, axis=0)[: len(weights)]


def _with_usual_microphones(alone: Array, is_live: Array) -> Array:
    """The frames (frame, class) that have the microphones with which a class is mostly heard."""
    _, sets = np.unique(is_live, axis=0, return_inverse=True)
    usual = [np.bincount(sets, own + 1e-6).argmax() for own in alone.T]
    return np.asarray(sets[:, None] == usual)


def guide_by_timeline(
    mixture: Recording, models: list[FullRank], timeline: Timeline, framing: Framing, updates: int
) -> Guide:
    """The priors of each frame. Its variances get this many `updates` if it is an overlap."""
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
        likeliest = own[nearby[:, own].argmax(axis=1)]
        priors[np.arange(len(priors)), likeliest] += _STRAY_PRIOR * is_expected
    priors /= np.maximum(priors.sum(axis=1, keepdims=True), 1)
    frames = min(_PIECE_FRAMES, piece_frames(framing, mixture.channels * timeline.people))

    def pieces() -> Iterator[tuple[Array, FullRank]]:
        for first in range(0, len(priors), frames):
            own = slice(first, first + frames)
            yield priors[own], models[timeline.noise_in(own, framing, mixture.rate)]

    overlaps = np.sum(priors @ timeline.members > _OVERLAP_PRIOR, axis=1) > 1
    # With a microphone fewer, the variances overfit sooner.
    each = np.where(overlaps, np.where(live.all(axis=1), updates, ITERATIONS), 1)
    return Guide(mixture, models[0], framing, frames, pieces, live, each, len(timeline.gaps) > 0)
