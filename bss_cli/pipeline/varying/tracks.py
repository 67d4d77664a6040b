"""The separator that gives each talker's track: the talker, and a steady room tone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.analysis.turns import seconds_from_turns
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import Framing, fast_length
from bss_cli.dsp.streaming_stft import stream_stft
from bss_cli.methods.spatial.full_rank import FullRank, wiener_filter
from bss_cli.separators.varying import VaryingFilters

_PIECE_POINTS = 2_000_000


@dataclass(frozen=True)
class Setup:
    """What differs between kinds of recording, such as shared microphones and close ones."""

    frame_seconds: float
    """Long enough to hold the reverberation that must be cancelled. Bleed is nearly all of that."""
    doubt_seconds: float
    """A turn may go on unnoticed under another, so its talker's presence fades at this pace."""
    out_of_turn: float
    """A talker's prior far from its turns. It wins only what is clearly its own, like a breath."""
    room_tone: float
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


def track_filters(
    mixture: Recording,
    model: FullRank,
    spans: Sequence[Array],
    microphones: list[int],
    setup: Setup,
    selection: Array,
    has_offset: bool,
) -> VaryingFilters:
    """Filters for the first talkers, each at its microphone; further tracks hold room tone.

    `selection` (M, channel) picks and scales the recording's channels as the `mixture` has them.
    """
    count, framing = len(microphones), setup.framing(mixture.rate)
    gains = np.eye(count, len(spans) + 1)
    gains[:, -1] = setup.room_tone
    gains /= selection.sum(axis=1)[microphones, None]  # back to each microphone's own level
    wiener = wiener_filter(model, gains, microphones)
    tones = np.array([model.noise_power(m) for m in microphones] * gains[:, -1:] ** 2, np.float32)
    frames = piece_frames(framing, count * mixture.channels)

    def demixing() -> Iterator[Array]:
        random = np.random.default_rng(0)
        for piece, present in with_presence(mixture, framing, frames, spans, setup.doubt_seconds):
            whitened = model.whitening @ piece
            sounding = np.maximum(present.sum(axis=1, keepdims=True), 1)
            priors = (present + setup.out_of_turn) / sounding
            weights, powers = wiener.weights(whitened, priors)
            weights[:, :, 0] += _fill(whitened[:, 0].T, tones - powers, framing, random)
            yield weights

    transform = (model.whitening @ selection).astype(np.complex64)
    if has_offset:  # it would come and go with the turns
        transform[:2] = 0
    return VaryingFilters(demixing, framing, frames, transform, np.arange(count))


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
