"""The full-rank spatial model, guided by a timeline of who is active when.

The model has one spatial class (a covariance per bin) for each position of each source.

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
"""The covariance of each spatial class (one position of a talker) is pulled towards that talker's
covariance over all positions. The pull has the weight of this many frames."""
_PURITY_POWER = 40
"""When a talker's covariance is estimated, each frame is weighted by the talker's fraction of the
frame's activity, raised to this exponent. Frames with two talkers then count for almost nothing."""
_RIVAL_POWER, _LEAST_WEIGHT = 300, 0.1
"""A covariance that includes even a trace of a second talker later captures that talker's words. So
a frame's weight is multiplied by p ** `_RIVAL_POWER` + `_LEAST_WEIGHT`, where p is the wanted
talker's fraction of the activity. `_LEAST_WEIGHT` helps a talker who has no clean frames."""
_LEAST_ALONE_FRAMES, _ROUNDS = 3, 5
"""If a person speaks alone in fewer than `_LEAST_ALONE_FRAMES` frames, their covariance is
estimated from their separated signal instead of the mixture. Separation and estimation then
alternate `_ROUNDS` times."""
_ENOUGH_SECONDS = 30
"""Each source position's covariance is estimated from about this many seconds in which the source
is active alone. More audio hardly changes the estimate."""
_PIECE_FRAMES = 16
"""The most STFT frames that are processed as one batch, called a piece. The noise model can change
only between batches."""
_ABSENT_PRIOR = 3e-3
"""A source position whose prior in a frame is below this is left out of that frame, to save
time."""
_STRAY_PRIOR = 3e-3
"""A talker's prior outside their turns, large enough to keep a breath or a missed word."""
_FIRST_PIECES, _FIRST_LOADING, _NEARLY = 2, 1e-3, 0.9
"""A first, rough covariance of each source position is estimated from only `_FIRST_PIECES` batches
of frames, with the diagonal loading `_FIRST_LOADING`. A batch qualifies if its weight is at least
`_NEARLY` times that of the best batches."""
_OVERLAP_PRIOR = 0.05
"""A frame counts as overlap if two talkers' priors exceed this. Other frames get only one variance
update, since more would assign the speaker's reverberation to the silent talkers."""


@dataclass(frozen=True)
class Timeline:
    """When each spatial class (one source position) is active, and which noise is present."""

    presence: Array  # (class, step), from 0 to 1
    step_seconds: float
    owners: Array  # (class,), the source that each spatial class (one position) belongs to
    people: int  # sources with an index below this are people; the rest are other sounds
    noises: Array  # (second,), see `noise_states`
    gaps: Array  # (gap, 3): start and end in seconds, and the microphone that has no signal

    @property
    def members(self) -> Array:
        """A one-hot matrix (class, source): which source each spatial class belongs to."""
        return np.eye(self.owners.max() + 1, dtype=np.float32)[self.owners]

    def at(self, framing: Framing, mixture: Recording) -> Array:
        """Average each spatial class's `presence` over every STFT window, giving (frame, class)."""
        step = self.step_seconds * mixture.rate
        centres = np.arange(mixture.length // framing.hop + 2) * framing.hop / step
        centres = np.minimum(centres.round().astype(int), self.presence.shape[1] - 1)
        width = 0.2 * framing.frame / step  # the standard deviation of a Hann window
        return np.array([gaussian_filter1d(own, width)[centres] for own in self.presence]).T

    def live(self, framing: Framing, mixture: Recording, wholly: bool) -> Array:
        """Flag which microphones have signal in each STFT frame, as (frame, M).

        If `wholly`, a microphone needs signal throughout the frame. Otherwise a part is enough.
        """
        # The first and last eighth of a frame are ignored, since the window is near zero there.
        reach = (3 if wholly else -3) / 8 * framing.frame / mixture.rate
        times = np.arange(mixture.length // framing.hop + 2) * framing.hop / mixture.rate
        return live_microphones(self.gaps + np.array([-reach, reach, 0]), times, mixture.channels)

    def noise_in(self, frames: slice, framing: Framing, rate: int) -> int:
        """The index of the noise state at the middle of `frames`."""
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
    """Fit one model for each distinct background noise (noise state) of the recording.

    `noisy` holds one excerpt (sample, M) for each noise. All the models have the same source
    covariances, which are learned from the whole recording.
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
    # `is_clean` is near zero if a second talker is even faintly active. While a microphone is
    # muted, `presence` is too inaccurate to show that, so the exponent is zero and `is_clean` is
    # one.
    is_clean = (owned / (total + 1e-6)) ** (_RIVAL_POWER * is_live.all(axis=1, keepdims=True))
    alone *= is_clean + _LEAST_WEIGHT
    alone *= is_usual
    is_person = timeline.owners < timeline.people
    lacking = is_person & (np.vecdot(presence.T, purity.T) @ same_owner < _LEAST_ALONE_FRAMES)
    frames = min(_PIECE_FRAMES, piece_frames(framing, mixture.channels))
    alone *= _in_sample(alone, frames, _ENOUGH_SECONDS * mixture.rate / framing.hop)[:, None]
    banded = banded_matrices(whitening)
    # In the covariance sums, each time-frequency point is divided by its power plus this floor. The
    # floor reduces the weight of points near the noise level.
    floors = [in_bands(10 * variance) for _, variance in noises]

    def summed(weights: Array, inverses: Array | None, models: list[FullRank]) -> Array:
        """Sum x·xᴴ over the frames for each source position, with `weights` (frame, position).

        They are computed from the mixture, or from the separated images if `models` are given.
        """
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
    """Select a subset of the frames that gives each source position `enough` total weight.

    Frames are selected in evenly spaced batches of `frames`. Return a mask (frame,).
    """
    return _choose_pieces(weights, frames, lambda sums: sample_of_pieces(sums, enough))


def _best_pieces(weights: Array, frames: int) -> Array:
    """Zero each column of `weights` outside its most heavily weighted batches of `frames` frames.

    `weights` is (frame, source position). Each column is then rescaled to its original sum.
    """

    def choose(sums: Array) -> Array:
        # Among the batches with nearly the highest weight, take the earliest, so that less of the
        # file has to be read.
        is_best = sums >= _NEARLY * np.sort(sums, axis=0)[-_FIRST_PIECES:][0]
        return np.asarray(is_best & (np.cumsum(is_best, axis=0) <= _FIRST_PIECES))

    best = weights * _choose_pieces(weights, frames, choose)
    return np.asarray(best * weights.sum(axis=0) / (best.sum(axis=0) + TINY))


def _choose_pieces(weights: Array, frames: int, choose: Callable[[Array], Array]) -> Array:
    """Select frames in whole batches of `frames`, and return a mask with one row per frame.

    `choose` receives the `weights` summed over each batch, and returns a mask of the batches.
    """
    sums = np.add.reduceat(weights, np.arange(0, len(weights), frames))
    return np.repeat(choose(sums), frames, axis=0)[: len(weights)]


def _with_usual_microphones(alone: Array, is_live: Array) -> Array:
    """For each source position, flag the frames recorded with its usual set of working microphones.

    The usual set is the one with the most weight in `alone`. Both `alone` and the result are
    (frame, position).
    """
    _, sets = np.unique(is_live, axis=0, return_inverse=True)
    usual = [np.bincount(sets, own + 1e-6).argmax() for own in alone.T]
    return np.asarray(sets[:, None] == usual)


def guide_by_timeline(
    mixture: Recording, models: list[FullRank], timeline: Timeline, framing: Framing, updates: int
) -> Guide:
    """Turn the timeline into a `Guide`: the priors and models that steer the Wiener filter.

    Where talkers overlap, the filter updates its estimates of their variances `updates` times.
    """
    priors = timeline.at(framing, mixture)
    nearby = gaussian_filter1d(priors, 2 * mixture.rate / framing.hop, axis=0)
    nearby += 1e-3 * priors.mean(axis=0)
    priors[priors < _ABSENT_PRIOR] = 0
    live = timeline.live(framing, mixture, wholly=False)
    for owner in np.unique(timeline.owners):
        own = np.flatnonzero(timeline.owners == owner)
        # Every person normally gets the small `_STRAY_PRIOR` even outside their turns. While a
        # microphone is muted, only people who speak around that time get it, because a silent
        # person's model would absorb the others' sound.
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
    # While a microphone is muted, the variances overfit sooner, so they get only the default number
    # of updates.
    each = np.where(overlaps, np.where(live.all(axis=1), updates, ITERATIONS), 1)
    return Guide(mixture, models[0], framing, frames, pieces, live, each, len(timeline.gaps) > 0)
