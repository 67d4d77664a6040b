"""Builds validation mixtures from the recording itself, to score the conversation engine.

Some of what each person says alone is held out from training, and added to another person's words.
Each such remix is a real overlap, in the real room, whose parts are known.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory, read_pieces, runs
from bss_cli.core.dsp.resampling import at_rate, decimated
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.engines.fit import Validation
from bss_cli.layout.excerpt import Excerpt
from bss_cli.methods.spatial.full_rank import FullRank
from bss_cli.methods.spatial.guided import (
    Timeline,
    fit_models,
    guide_by_timeline,
    live_microphones,
)
from bss_cli.methods.spatial.tracks import Track, quarter_hop_framing, track_renderer
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.points import FRAMING, RATE
from bss_cli.scene.timeline import timeline_of

_FACTOR = 8
"""Validation audio is downsampled by this factor. The remaining band has most of speech's power."""
_PIECE_STEPS, _MARGIN_STEPS = 40, 3
"""Each speech segment is `_PIECE_STEPS` long, and a held-out segment lies at least `_MARGIN_STEPS`
from other people's speech. Both are in frames of the diarization."""
_MOST_PIECES, _MOST_HELD_OUT = 32, 4
"""The maximum number of speech segments per person, for training and for validation."""
_MOST_CLASSES = 32
_OTHERS_SHARE = 0.1
"""A person counts as speaking alone while all other sources together produce less than this
fraction of the sound."""
_FADE_SAMPLES = 100
_MOST_DB = 40
"""Scores are limited to this, because a smaller error is inaudible."""


@dataclass(frozen=True)
class _Pieces:
    """Speech segments of equal length, with the activity of each spatial class in them."""

    audio: Array  # (piece, sample, M)
    presence: Array  # (piece, step, class)

    def __getitem__(self, which: Array) -> "_Pieces":
        return _Pieces(self.audio[which], self.presence[which])

    def __add__(self, other: "_Pieces") -> "_Pieces":
        return _Pieces(self.audio + other.audio, self.presence + other.presence)

    def played(self, timeline: Timeline) -> tuple[Recording, Timeline]:
        presence = np.concatenate(self.presence).T
        own = replace(timeline, presence=presence, noises=np.zeros(1, int), gaps=np.empty((0, 3)))
        return in_memory(np.concatenate(self.audio), RATE // _FACTOR), own


@dataclass(frozen=True)
class Remixes:
    """The speech segments to train on, and those held out to be mixed for validation."""

    timeline: Timeline
    noisy: Array  # (sample, M), an excerpt with pauses
    training: _Pieces
    held_out: _Pieces
    speakers: Array  # (piece,), who speaks in each held-out piece
    _models: dict[float, list[FullRank]] = field(default_factory=dict)
    _truths: dict[tuple[int, ...], Array] = field(default_factory=dict)

    def validate(
        self, microphones: list[int], room_tone: float, frame_seconds: float, updates: int
    ) -> Validation:
        """Separate mixtures of the held-out segments with these settings, and score each track."""
        framing, owners = quarter_hop_framing(frame_seconds, RATE // _FACTOR), self.timeline.owners
        if frame_seconds not in self._models:
            training, timeline = self.training.played(self.timeline)
            self._models[frame_seconds] = fit_models(
                training, [self.noisy], timeline, framing.frame
            )

        def separated(pieces: _Pieces, tracks: list[Track]) -> Array:
            (audio, timeline), models = pieces.played(self.timeline), self._models[frame_seconds]
            guide = guide_by_timeline(audio, models, timeline, framing, updates)
            render = track_renderer(guide, tracks, np.ones(audio.channels), has_offset=False)
            return np.concatenate(list(render(audio))).reshape(len(pieces.audio), -1, len(tracks))

        if (key := tuple(microphones)) not in self._truths:
            # The reference for scoring is the microphone's signal without its stationary noise. It
            # is the sum of all modelled sources, so it does not depend on which one the speech is
            # assigned to.
            whole = [Track(range(len(owners)), m, room_tone=0) for m in microphones]
            self._truths[key] = separated(self.held_out, whole)
        tracks = [
            Track(np.flatnonzero(owners == k).tolist(), m, room_tone)
            for k, m in enumerate(microphones)
        ]
        pairs = _pairs(self.speakers)
        remixes = self.held_out[pairs[:, 0]] + self.held_out[pairs[:, 1]]
        outputs, scores = separated(remixes, tracks), []
        for k, track in enumerate(tracks):
            own, side = np.nonzero(self.speakers[pairs] == k)
            truth = self._truths[key][pairs[own, side], :, k]
            heard, output = remixes.audio[own, :, track.microphone], outputs[own, :, k]
            scores.append([_si_sdr(truth, x) if len(own) else None for x in (heard, output)])
        return Validation(*map(list, zip(*scores, strict=True)))


def make_remixes(
    mixture: Recording, excerpt: Excerpt, talk: Diarization, gaps: Array
) -> Remixes | None:
    """Prepare the validation mixtures of a recording at `RATE`.

    Returns None unless at least two people speak alone at times.
    """
    timeline = timeline_of(talk, _MOST_CLASSES, gaps)
    held = _solos(timeline, mixture.channels)
    speakers = np.repeat(np.arange(len(held)), list(map(len, held)))
    if len(set(speakers)) < 2:
        return None
    tested, unheard = np.concatenate(held), timeline.presence.copy()
    for first in tested:
        unheard[:, max(first - _MARGIN_STEPS, 0) : first + _PIECE_STEPS + _MARGIN_STEPS] = 0
    trained = _richest((timeline.members.T @ unheard)[: timeline.people])
    starts = np.repeat(np.r_[tested, trained][:, None] * FRAMING.hop, mixture.channels, axis=1)
    audio = read_pieces(mixture, range(mixture.channels), starts, _PIECE_STEPS * FRAMING.hop)
    low = decimated(np.concatenate(audio.swapaxes(1, 2)), _FACTOR)
    solos, training = np.split(low.reshape(len(audio), -1, mixture.channels), [len(tested)])
    ramp = np.minimum(np.arange(solos.shape[1], dtype=np.float32) / _FADE_SAMPLES, 1)[:, None]
    steps = np.arange(_PIECE_STEPS)
    return Remixes(
        timeline,
        gather(at_rate(in_memory(excerpt.audio, excerpt.rate), RATE // _FACTOR)),
        _Pieces(training, unheard.T[trained[:, None] + steps]),
        _Pieces(solos * ramp * ramp[::-1], timeline.presence.T[tested[:, None] + steps]),
        speakers,
    )


def _solos(timeline: Timeline, channels: int) -> list[Array]:
    """For each person, the first frames of the segments to hold out for validation.

    The segments cover up to a third of the time in which that person speaks alone.
    """
    shares = timeline.members.T @ timeline.presence
    times = np.arange(shares.shape[1]) * timeline.step_seconds
    is_whole, starts = live_microphones(timeline.gaps, times, channels).all(axis=1), []
    for own in shares[: timeline.people]:
        is_disturbed = (shares.sum(axis=0) - own > _OTHERS_SHARE) | ~is_whole
        spans = runs((own > _OTHERS_SHARE) & (moving_sum(1 * is_disturbed, _MARGIN_STEPS) == 0))
        each = [x for a, b in spans for x in range(a, b - _PIECE_STEPS + 1, _PIECE_STEPS)]
        count = min(len(each), int(np.diff(spans).sum()) // (3 * _PIECE_STEPS), _MOST_HELD_OUT)
        starts.append(_spread(np.array(each, int), count))
    return starts


def _richest(shares: Array) -> Array:
    """The first frames of the training segments: those in which each person dominates most.

    `shares` is each person's fraction of the sound, with shape (person, frame).
    """
    count = shares.shape[1] // _PIECE_STEPS
    leads = (2 * shares - shares.sum(axis=0))[:, : count * _PIECE_STEPS].clip(0)
    order = np.argsort(-leads.reshape(len(shares), count, -1).sum(axis=2), kind="stable")
    return np.unique(order[:, :_MOST_PIECES]) * _PIECE_STEPS


def _pairs(speakers: Array) -> Array:
    """Pair each segment with a segment by another speaker. Returns indices of shape (pair, 2).

    `speakers` gives the speaker of each segment, and must be sorted.
    """
    others = (np.flatnonzero(speakers != own) for own in speakers)
    return np.array([(n, some[(n + speakers[n]) % len(some)]) for n, some in enumerate(others)])


def _spread(items: Array, count: int) -> Array:
    """Pick `count` evenly spaced items."""
    return np.asarray(items[((np.arange(count) + 0.5) * len(items) / max(count, 1)).astype(int)])


def _si_sdr(truth: Array, estimate: Array) -> float:
    truth, estimate = truth.ravel().astype(float), estimate.ravel().astype(float)
    kept = (truth @ estimate) ** 2 / (truth @ truth + TINY)
    error = max(estimate @ estimate - kept, 0) + kept * 10 ** (-_MOST_DB / 10)
    return float(10 * np.log10((kept + TINY) / (error + TINY)))
