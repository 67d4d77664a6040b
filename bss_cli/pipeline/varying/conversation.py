"""Fitting the full-rank model to a conversation whose turns are known."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bss_cli.analysis.turns import seconds_alone
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import Framing, power, stft
from bss_cli.methods.spatial.covariances import even_whitening, normalized, scatter
from bss_cli.methods.spatial.full_rank import FullRank, source_image
from bss_cli.methods.spatial.noise import steady_noise
from bss_cli.pipeline.varying.tracks import Setup, piece_frames, with_presence

_LOADING = 1e-4
_ALONE_SECONDS = 1.5
"""With less of a talker alone, the overlaps must be learned from too."""
_GUIDED_ROUNDS = 6

SHARED = Setup(frame_seconds=0.512, doubt_seconds=0.04, out_of_turn=3e-4, room_tone=0.03)
CLOSE = Setup(frame_seconds=0.768, doubt_seconds=0.2, out_of_turn=1e-2, room_tone=1)


def fit_model(
    recording: Recording, excerpt: Array, spans: Sequence[Array], setup: Setup
) -> FullRank:
    """The noise from an excerpt (sample, M), and each talker from all of its turns."""
    frame = setup.framing(recording.rate).frame
    framing = Framing(frame, frame // 2)  # more overlap adds little to an estimate
    spectrogram = stft(excerpt, framing)
    whitening = even_whitening(spectrogram)
    noise, noise_variance = steady_noise(excerpt, recording.rate, spectrogram, whitening)

    count, channels = len(spans), recording.channels

    def learn(parts: Callable[[Array, Array], Iterator[tuple[Array, Array]]]) -> FullRank:
        """One pass, in which `parts` gives each talker's points and their weights (frame,)."""
        sums = np.zeros((count, *whitening.shape), np.complex128)
        frames = piece_frames(framing, channels)
        for piece, present in with_presence(recording, framing, frames, spans, setup.doubt_seconds):
            for k, (points, weights) in enumerate(parts(whitening @ piece, present)):
                own = present[:, k] == 1
                # All points count equally, as in the likelihood, except those near the noise.
                powers = power(points[:, :, own]).mean(axis=1) + 10 * noise_variance[:, None]
                sums[k] += scatter(points[:, :, own], weights[own] / powers)
        covariances = np.stack([*normalized(sums, _LOADING), noise])
        return FullRank(whitening, np.linalg.inv(whitening), covariances, noise_variance)

    def alone(whitened: Array, present: Array) -> Iterator[tuple[Array, Array]]:
        shares = np.maximum(present.T / present.sum(axis=1), 0.3)
        return ((whitened, share**20) for share in shares)  # 1 alone, and 1e-6 as one of two

    def separated(whitened: Array, present: Array) -> Iterator[tuple[Array, Array]]:
        priors = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
        for k in range(count):
            yield whitening @ source_image(model, k, whitened, priors), present[:, k]

    model = learn(alone)
    if seconds_alone(spans).min() < _ALONE_SECONDS and count > 1:
        for _ in range(_GUIDED_ROUNDS):
            model = learn(separated)
    return model
