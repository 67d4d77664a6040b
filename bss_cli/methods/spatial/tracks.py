"""The separator that gives each talker's track: the talker, and a steady room tone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.stft import Framing, fast_length
from bss_cli.methods.spatial.full_rank import FullRank, WienerFilter, wiener_filter
from bss_cli.separators.varying import VaryingFilters, varying_filters

_PIECE_POINTS = 2_000_000
_KEPT_FILTERS = 2
TRACE = 0.03
"""A gain for the noise that only keeps a track from digital silence."""


def quarter_hop_framing(seconds: float, rate: int) -> Framing:
    """The frames to separate in. They must hold the reverberation that is to be cancelled."""
    frame = fast_length(seconds * rate)
    return Framing(frame, frame // 4)


def piece_frames(framing: Framing, rows: int) -> int:
    """How many frames to work on at once, if each point needs this many numbers."""
    return max(4, _PIECE_POINTS // (rows * (framing.size // 2 + 1)))


@dataclass(frozen=True)
class Guide:
    """All that the Wiener filter needs, piece by piece from the recording's start."""

    model: FullRank  # of the whole recording, with its quietest noise
    framing: Framing
    frames: int  # in a piece
    pieces: Callable[[], Iterator[tuple[Array, Array, FullRank]]]
    """Gives the whitened STFT (bin, M, frame), the classes' priors, and the model at that time."""
    live: Array | None = None  # (frame, M), the microphones that have sound, unless all always do


@dataclass(frozen=True)
class Track:
    """One output: the sum of some classes at one microphone, and a steady room tone."""

    classes: Sequence[int]
    microphone: int
    room_tone: float = TRACE  # the gain of the quietest noise
    excess_noise: float = 0  # the gain of what a machine adds to that
    has_stand_in: bool = True  # whether another microphone serves while its own has no sound


def track_filters(
    length: int, guide: Guide, tracks: Sequence[Track], selection: Array, has_offset: bool
) -> VaryingFilters:
    """The filters for a recording of `length` samples.

    `selection` (M, channel) picks and scales the recording's channels as the model has them.
    """
    framing, base, microphones = guide.framing, guide.model, [one.microphone for one in tracks]
    levels = 1 / selection.sum(axis=1)  # back to each microphone's own
    members = np.array([np.isin(range(len(base.covariances)), one.classes) for one in tracks])
    tone, excess = np.array([(one.room_tone, one.excess_noise) for one in tracks]).T
    quietest = np.array([base.noise_power(m) for m in microphones], np.float32)
    tones = (quietest * (tone * levels[microphones])[:, None] ** 2).astype(np.float32)

    @lru_cache(_KEPT_FILTERS)
    def wiener_for(model: FullRank, live: tuple[bool, ...]) -> WienerFilter:
        is_live, heard_at = np.array(live), np.array(microphones)
        ratios = quietest / (np.array([model.noise_power(m) for m in microphones]) + TINY)
        steady = np.sqrt(np.minimum(ratios[:, 1:].mean(axis=1), 1))
        gains = members.astype(float)
        gains[:, -1] = (tone * steady + excess * (1 - steady)) * is_live[heard_at]
        if not is_live.all():
            # Whoever lacks their microphone is given as the nearest live one hears them.
            model = model.only(is_live)
            loudness = np.where(is_live, members[:, :-1] @ model.source_powers().mean(axis=1), -1)
            stays = is_live[heard_at] | [not one.has_stand_in for one in tracks]
            heard_at = np.where(stays, heard_at, loudness.argmax(axis=1))
        return wiener_filter(model, gains * levels[heard_at, None], heard_at.tolist())

    def weigh(
        whitened: Array, priors: Array, model: FullRank, is_live: Array, random: np.random.Generator
    ) -> Array:
        projection = None if is_live.all() else model.projection(is_live)
        whitened = whitened if projection is None else projection @ whitened
        weights, powers = wiener_for(model, tuple(is_live)).weights(whitened, priors)
        missing = (tones - powers) * is_live[microphones, None]
        weights[:, :, 0] += _fill(whitened[:, 0].T, missing, framing, random)
        return weights if projection is None else np.einsum("tkif,fij->tkjf", weights, projection)

    def demixing() -> Iterator[Array]:
        random = np.random.default_rng(0)
        for number, (whitened, priors, model) in enumerate(guide.pieces()):
            parts = _by_microphones(
                guide.live, number * guide.frames, whitened.shape[2], len(levels)
            )
            weights = [
                weigh(whitened[..., own], priors[own], model, live, random) for own, live in parts
            ]
            yield weights[0] if len(weights) == 1 else np.concatenate(weights)

    transform = (base.whitening @ selection).astype(np.complex64)
    if has_offset:  # it would come and go with the turns
        transform[:2] = 0
    return varying_filters(demixing, framing, guide.frames, transform, len(tracks), length)


def _by_microphones(
    live: Array | None, first: int, frames: int, channels: int
) -> list[tuple[slice, Array]]:
    """A piece's frames in runs that have the same live microphones (M,)."""
    own = np.ones((frames, channels), bool) if live is None else live[first : first + frames]
    edges = [0, *np.flatnonzero(np.diff(own, axis=0).any(axis=1)) + 1, frames]
    return [(slice(start, stop), own[start]) for start, stop in pairwise(edges)]


def _fill(channel: Array, missing: Array, framing: Framing, random: np.random.Generator) -> Array:
    """Weights on one channel (frame, bin) that make up the `missing` power (frame, output, bin).

    Where another talker drowns the room tone, the Wiener filter removes both, and the track would
    pump. Levelled and with random signs, the channel is a steady noise that fills those holes.
    """
    # Frames with unrelated signs add up in power only, which loses this factor.
    incoherence = np.float32(framing.frame / framing.hop)
    signs = random.integers(0, 2, missing.shape, np.int8) * np.float32(2) - 1
    levelling = np.sqrt(incoherence) / (np.abs(channel) + 1e-12)
    return np.asarray(np.sqrt(np.maximum(missing, 0)) * levelling[:, None] * signs)
