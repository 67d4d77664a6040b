"""The separator that gives each talker's track: the talker, and a steady room tone."""

from collections.abc import Iterator, Sequence

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import Framing
from bss_cli.methods.spatial.full_rank import FullRank, wiener_filter
from bss_cli.pipeline.varying.conversation import Setup, piece_frames, with_presence
from bss_cli.separators.varying import VaryingFilters


def track_filters(
    mixture: Recording,
    model: FullRank,
    spans: Sequence[Array],
    microphones: list[int],
    setup: Setup,
    selection: Array,
    has_offset: bool,
) -> VaryingFilters:
    """Filters for the first talkers, each at its microphone.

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
            priors = (present + setup.out_of_turn) / np.maximum(
                present.sum(axis=1, keepdims=True), 1
            )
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
