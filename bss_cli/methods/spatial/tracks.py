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
"""Any active talker has energy below this frequency, if the frames are longer than a syllable."""
_FILL = 0.7
"""Holes in the room tone are filled to only this share of its power, since leakage adds more."""
_SHIFTS = 1 << 14
"""Each frame takes its random signs from one of this many places in a table."""
_TOP = 0.6
"""Frequencies above the model's band are divided among the tracks in the same proportions as the
top of that band, which starts at this share of its width."""


def quarter_hop_framing(seconds: float, rate: int) -> Framing:
    """The STFT framing for separation. A frame must span the reverberation to be cancelled."""
    frame = fast_length(seconds * rate)
    return Framing(frame, frame // 4)


def piece_frames(framing: Framing, rows: int) -> int:
    """How many frames to work on at once, if each point needs this many numbers."""
    return max(4, _PIECE_POINTS // (rows * (framing.size // 2 + 1)))


@dataclass(frozen=True)
class Guide:
    """The priors and models that steer the Wiener filter, for consecutive pieces of a recording."""

    mixture: Recording  # the model's input, at the recording's rate or that divided by an integer
    model: FullRank  # of the whole recording, with its quietest noise
    framing: Framing
    frames: int  # in a piece
    pieces: Callable[[], Iterator[tuple[Array, FullRank]]]
    """Gives the priors (frame, class) or (frame, class, bin), and the model at that time."""
    live: Array | None = None  # (frame, M), which microphones have signal; None if all always do
    updates: Array | None = None  # (frame,), number of variance updates; None for the default
    has_gaps: bool = False  # whether `mixture` is silent where the recording was filled in


@dataclass(frozen=True)
class Track:
    """One output: the sum of some classes at one microphone, and a steady room tone."""

    classes: Sequence[int]
    microphone: int
    room_tone: float = TRACE  # the gain applied to the recording's quietest background noise
    excess_noise: float = 0  # the gain applied to noise beyond that, such as a machine's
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
            # A talker whose microphone has no signal is rendered at the live microphone where they
            # are loudest.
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
    """Gains (track, frame) above the model's band: each track's share of the band's top bins.

    `tracks` and their `microphones` are spectra (track, frame, bin). A track that holds all of its
    microphone's sound gets the largest gain, which is its entry in `levels`.
    """
    top = slice(round(_TOP * tracks.shape[2]), round(FLAT_SHARE * tracks.shape[2]))
    heard = microphones[..., top]
    shares = np.vecdot(heard, tracks[..., top]).real / (power(heard).sum(axis=2) + TINY)
    return np.asarray(np.clip(shares, 0, levels[:, None]), np.float32)
