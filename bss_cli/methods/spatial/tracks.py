"""The separator that gives each talker's track: the talker, and a steady room tone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np

from bss_cli.core.dsp import TINY, TRACE, Array
from bss_cli.core.dsp.blocks import Recording, split_at_jumps, twice
from bss_cli.core.dsp.resampling import FLAT_SHARE
from bss_cli.core.dsp.stft import Framing, fast_length, power
from bss_cli.core.dsp.streaming_stft import frame_spectra, overlap_add, stitched, stream_frames
from bss_cli.core.dsp.threads import map_stream
from bss_cli.methods.spatial.full_rank import ITERATIONS, FullRank, WienerFilter, wiener_filter

_PIECE_POINTS = 2_000_000
_KEPT_FILTERS = 2
_SMOOTHING_HZ = 20
"""How far to either side the variances are smoothed: about the width of a voice's harmonic."""
_VOICE_HZ = 4000
"""Whoever speaks is heard below this, in frames that are longer than a syllable."""
_FILL = 0.7
"""Holes are filled to this share of the room tone's power, since faint leaks add to it."""
_SHIFTS = 1 << 14
"""Each frame takes its random signs from one of this many places in a table."""
_TOP = 0.6
"""The treble above the model is shared out like the bins above this share of the model's band."""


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

    mixture: Recording  # as the model has it, at the recording's rate or a whole fraction of that
    model: FullRank  # of the whole recording, with its quietest noise
    framing: Framing
    frames: int  # in a piece
    pieces: Callable[[], Iterator[tuple[Array, FullRank]]]
    """Gives the priors (frame, class) or (frame, class, bin), and the model at that time."""
    live: Array | None = None  # (frame, M), the microphones that have sound, unless all always do
    updates: Array | None = None  # (frame,), of the variances, unless all have the usual number
    has_gaps: bool = False  # whether `mixture` is silent where the recording was filled in


@dataclass(frozen=True)
class Track:
    """One output: the sum of some classes at one microphone, and a steady room tone."""

    classes: Sequence[int]
    microphone: int
    room_tone: float = TRACE  # the gain of the quietest noise
    excess_noise: float = 0  # the gain of what a machine adds to that
    has_stand_in: bool = True  # whether another microphone serves while its own has no sound


def track_renderer(
    guide: Guide, tracks: Sequence[Track], levels: Array, has_offset: bool
) -> Callable[[Recording], Iterator[Array]]:
    """What gives the tracks of a recording whose channels are like those of the guide's mixture.

    Each track gets its microphone's own level back, by the factors `levels` (M,).
    """
    framing, base, microphones = guide.framing, guide.model, [one.microphone for one in tracks]
    members = np.array([np.isin(range(len(base.covariances)), one.classes) for one in tracks])
    tone, excess = np.array([(one.room_tone, one.excess_noise) for one in tracks]).T
    quietest = np.array([base.noise_power(m) for m in microphones], np.float32)
    tones = _FILL * quietest * (tone * levels[microphones])[:, None] ** 2
    # Frames with unrelated signs add up in power only, so each must be stronger by their overlap.
    strength = np.float32(np.sqrt(framing.frame / framing.hop))
    signs = np.random.default_rng(0).choice([-strength, strength], 2 * _SHIFTS + framing.size)
    reach = round(_SMOOTHING_HZ * framing.size / guide.mixture.rate)
    is_talk = guide.updates is not None
    lower_bins = round(_VOICE_HZ * framing.size / guide.mixture.rate) if is_talk else None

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
        audible = tones * is_live[microphones, None]
        return wiener_filter(model, gains * levels[heard_at, None], heard_at.tolist(), audible)

    def filtered(number: int, spectra: Array, priors: Array, model: FullRank) -> Array:
        """A piece's spectra (signal, M, frame, bin) -> (signal, track, frame, bin)."""
        frames = spectra.shape[2]
        shifts = np.random.default_rng(number).integers(_SHIFTS, size=(frames, len(tracks)))
        live = np.ones((frames, len(levels)), bool)
        if guide.live is not None:
            live = guide.live[number * guide.frames :][:frames]
        updates = np.full(frames, ITERATIONS)
        if guide.updates is not None:
            updates = guide.updates[number * guide.frames :][:frames]
        parts = []
        for run in split_at_jumps(np.arange(frames), live):
            wiener, own = wiener_for(model, tuple(live[run[0]])), slice(run[0], run[-1] + 1)
            heard, settings = spectra[:, :, own], (updates[own], reach, lower_bins)
            parts.append(wiener.apply(heard, priors[own], signs, shifts[own], *settings))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def render(recording: Recording) -> Iterator[Array]:
        factor = recording.rate // guide.mixture.rate
        full = framing.times(factor)

        def separate(piece: tuple[int, Array, Array, tuple[Array, FullRank]]) -> Array:
            number, mixture, audio, expected = piece
            spectra = frame_spectra(mixture, framing)[None]
            if audio is not mixture and not np.array_equal(mixture, audio):
                heard = frame_spectra(audio, full)[:, : spectra.shape[2]]
                low = heard[..., : spectra.shape[3]]
                spectra = np.stack([spectra[0, :, : low.shape[1]], low])
            both = filtered(number, spectra, *expected)
            separated = both[-1]
            if factor > 1:
                shares = _treble_shares(both[0], spectra[0, microphones], levels[microphones])
                separated = heard[microphones] * shares[..., None]
                flat = round(FLAT_SHARE * both.shape[3])
                separated[..., :flat] = both[1, ..., :flat]
            if has_offset:  # the filter would modulate a DC offset with the turns
                separated[..., :2] = 0
            return overlap_add(separated, full)

        mixtures = stream_frames(guide.mixture.blocks(), framing, guide.frames)
        if recording is guide.mixture:
            mixtures, audios = twice(mixtures)
        else:
            audios = stream_frames(recording.blocks(), full, guide.frames)
        pieces = zip(count(), mixtures, audios, guide.pieces())
        return stitched(map_stream(separate, pieces), full, recording.length)

    return render


def _treble_shares(tracks: Array, microphones: Array, levels: Array) -> Array:
    """Gains (track, frame) for what lies above the model: each track's share of its top bins.

    `tracks` and their `microphones` are (track, frame, bin). A track that has all gets its level.
    """
    top = slice(round(_TOP * tracks.shape[2]), round(FLAT_SHARE * tracks.shape[2]))
    heard = microphones[..., top]
    shares = np.vecdot(heard, tracks[..., top]).real / (power(heard).sum(axis=2) + TINY)
    return np.asarray(np.clip(shares, 0, levels[:, None]), np.float32)
