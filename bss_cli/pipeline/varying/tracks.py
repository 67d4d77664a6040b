"""The separator that gives each talker's track: the talker, and a steady room tone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.analysis.turns import seconds_from_turns
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import Framing, fast_length
from bss_cli.dsp.streaming_stft import stream_stft
from bss_cli.methods.spatial.full_rank import FullRank, wiener_filter
from bss_cli.separators.varying import VaryingFilters, varying_filters

_PIECE_POINTS = 2_000_000


@dataclass(frozen=True)
class Setup:
    """What differs between kinds of recording, such as shared microphones and close ones."""

    frame_seconds: float
    """Long enough to hold the reverberation that must be cancelled. Bleed is nearly all of that."""
    doubt_seconds: float = 1
    """A turn may go on unnoticed under another, so its talker's presence fades at this pace."""
    out_of_turn: float = 0
    """A talker's prior far from its turns. It wins only what is clearly its own, like a breath."""
    room_tone: float = 0.03
    """The noise's gain in each track. Even a trace avoids digital silence."""

    def framing(self, rate: int) -> Framing:
        """The frames to separate in."""
        frame = fast_length(self.frame_seconds * rate)
        return Framing(frame, frame // 4)


def piece_frames(framing: Framing, rows: int) -> int:
    """How many frames to work on at once, if each point needs this many numbers."""
    return max(4, _PIECE_POINTS // (rows * (framing.size // 2 + 1)))


def with_presence(
    recording: Recording, framing: Framing, frames: int, spans: Sequence[Array], doubt: float
) -> Iterator[tuple[Array, Array]]:
    """Pieces (bin, M, frame) of the STFT, each with how surely who sounds in it (frame, talker)."""
    for number, piece in enumerate(stream_stft(recording.blocks(), framing, frames)):
        times = (number * frames + np.arange(piece.shape[2])) * framing.hop / recording.rate
        distances = seconds_from_turns(spans, times)
        yield piece, np.exp(-np.minimum(distances / doubt, 20), dtype=np.float32)


@dataclass(frozen=True)
class Guide:
    """All that the Wiener filter needs, piece by piece from the recording's start."""

    model: FullRank  # of the whole recording
    framing: Framing
    frames: int  # in a piece
    pieces: Callable[[], Iterator[tuple[Array, Array, Array | None]]]
    """Gives the whitened STFT (bin, M, frame), the sources' priors, and their covariances
    (N, bin, M, M) at that time, or None for the model's."""


def guide_by_turns(
    mixture: Recording, model: FullRank, spans: Sequence[Array], setup: Setup
) -> Guide:
    """Talkers who keep their seats, and are expected during their turns."""
    framing = setup.framing(mixture.rate)
    frames = piece_frames(framing, len(spans) * mixture.channels)

    def pieces() -> Iterator[tuple[Array, Array, None]]:
        for piece, present in with_presence(mixture, framing, frames, spans, setup.doubt_seconds):
            sounding = np.maximum(present.sum(axis=1, keepdims=True), 1)
            yield model.whitening @ piece, (present + setup.out_of_turn) / sounding, None

    return Guide(model, framing, frames, pieces)


def track_filters(
    mixture: Recording,
    guide: Guide,
    microphones: list[int],
    room_tone: float,
    selection: Array,
    has_offset: bool,
) -> VaryingFilters:
    """Filters for the first sources, each at its microphone; further tracks hold room tone.

    `selection` (M, channel) picks and scales the recording's channels as the `mixture` has them.
    """
    count, framing, model = len(microphones), guide.framing, guide.model
    gains = np.eye(count, len(model.covariances))
    gains[:, -1] = room_tone
    gains /= selection.sum(axis=1)[microphones, None]  # back to each microphone's own level
    overall = wiener_filter(model, gains, microphones)
    tones = np.array([model.noise_power(m) for m in microphones] * gains[:, -1:] ** 2, np.float32)

    def demixing() -> Iterator[Array]:
        random = np.random.default_rng(0)
        for whitened, priors, now in guide.pieces():
            wiener = overall if now is None else wiener_filter(model.moved(now), gains, microphones)
            weights, powers = wiener.weights(whitened, priors)
            weights[:, :, 0] += _fill(whitened[:, 0].T, tones - powers, framing, random)
            yield weights

    transform = (model.whitening @ selection).astype(np.complex64)
    if has_offset:  # it would come and go with the turns
        transform[:2] = 0
    return varying_filters(demixing, framing, guide.frames, transform, count, mixture.length)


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
