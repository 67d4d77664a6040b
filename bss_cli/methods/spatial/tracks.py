"""Renders each talker's track with the Wiener filter: their speech, plus a steady room tone."""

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
"""An active talker is assumed to have energy below this frequency in every frame, which holds if
frames are longer than a syllable. A talker with none is skipped in the higher bins."""
_FILL = 0.7
"""Where the filter removes the room tone (background noise), synthetic noise restores this fraction
of its power. Leakage from other talkers supplies the rest."""
_SHIFTS = 1 << 14
"""The synthetic background noise is made with a table of random signs. Each frame starts reading
the table at one of this many offsets."""
_TOP = 0.6
"""The model may cover only the lower frequencies. Higher ones are divided among the tracks in the
proportions measured at the top of the modelled band, from this fraction of its bandwidth
upwards."""


def quarter_hop_framing(seconds: float, rate: int) -> Framing:
    """An STFT framing with frames of about `seconds` and a hop of a quarter frame.

    A frame must be as long as the reverberation that the separation should cancel.
    """
    frame = fast_length(seconds * rate)
    return Framing(frame, frame // 4)


def piece_frames(framing: Framing, rows: int) -> int:
    """The number of frames to process at once, given `rows` values per time-frequency point."""
    return max(4, _PIECE_POINTS // (rows * (framing.size // 2 + 1)))


@dataclass(frozen=True)
class Guide:
    """The source priors and spatial models that steer the Wiener filter through a recording."""

    mixture: Recording  # the model's input, at the recording's rate or that divided by an integer
    model: FullRank  # the time-invariant model, with the recording's quietest background noise
    framing: Framing
    frames: int  # the number of STFT frames in each batch of `pieces`
    pieces: Callable[[], Iterator[tuple[Array, FullRank]]]
    """Yields the sources' priors and the spatial model for each consecutive batch of frames. The
    priors are (frame, source) or (frame, source, bin)."""
    live: Array | None = None  # (frame, M), which microphones have signal; None if all always do
    updates: Array | None = None  # (frame,), number of variance updates; None for the default
    has_gaps: bool = False  # whether `mixture` has silent dropouts that the input has had filled in


@dataclass(frozen=True)
class Track:
    """One output track: chosen model sources as heard at one microphone, plus background noise."""

    classes: Sequence[int]
    microphone: int
    room_tone: float = TRACE  # the gain applied to the recording's quietest background noise
    excess_noise: float = 0  # the gain applied to any louder background noise, such as a machine
    has_stand_in: bool = True  # whether to use another microphone while this one has no signal


def track_renderer(
    guide: Guide, tracks: Sequence[Track], levels: Array, has_offset: bool
) -> Callable[[Recording], Iterator[Array]]:
    """Return a function that renders the tracks of a recording, block by block.

    The recording must have the same channels as `guide.mixture`. The factors `levels` (M,) restore
    each microphone's original level.
    """
    framing, base, microphones = guide.framing, guide.model, [one.microphone for one in tracks]
    members = np.array([np.isin(range(len(base.covariances)), one.classes) for one in tracks])
    tone, excess = np.array([(one.room_tone, one.excess_noise) for one in tracks]).T
    quietest = np.array([base.noise_power(m) for m in microphones], np.float32)
    tones = _FILL * quietest * (tone * levels[microphones])[:, None] ** 2
    # Frames with random signs add in power and not in amplitude, so each is scaled by the square
    # root of the overlap factor.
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
            # If a track's microphone has no signal, use the working microphone at which that
            # track's talker is loudest.
            model = model.only(is_live)
            loudness = np.where(is_live, members[:, :-1] @ model.source_powers().mean(axis=1), -1)
            stays = is_live[heard_at] | [not one.has_stand_in for one in tracks]
            heard_at = np.where(stays, heard_at, loudness.argmax(axis=1))
        audible = tones * is_live[microphones, None]
        return wiener_filter(model, gains * levels[heard_at, None], heard_at.tolist(), audible)

    def filtered(number: int, spectra: Array, priors: Array, model: FullRank) -> Array:
        """Wiener-filter batch `number` of the recording's STFT frames.

        `spectra` is (signal, M, frame, bin), and the result is (signal, track, frame, bin).
        """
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
            # Remove a DC offset, which the time-varying filter would turn into thumps.
            if has_offset:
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
    """Return each track's gain for the frequencies above the modelled band, as (track, frame).

    The gain is the fraction of the microphone's signal that the track holds at the top of the
    modelled band. It is limited to the track's entry in `levels`. `tracks` holds the separated
    spectra and `microphones` the matching input spectra, both (track, frame, bin).
    """
    top = slice(round(_TOP * tracks.shape[2]), round(FLAT_SHARE * tracks.shape[2]))
    heard = microphones[..., top]
    shares = np.vecdot(heard, tracks[..., top]).real / (power(heard).sum(axis=2) + TINY)
    return np.asarray(np.clip(shares, 0, levels[:, None]), np.float32)
