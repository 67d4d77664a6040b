"""Cancels a call's echo. An echo path may start, stop or change, and may run in both directions."""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.blocks import Recording, edited, pick_channels


@dataclass(frozen=True)
class EchoPath:
    """The echo path from channels played over a loudspeaker (`tracks`) to some microphones."""

    microphones: list[int]
    tracks: list[int]
    latency: float  # in seconds
    spans: Array  # (span, 2), in seconds at the microphones
    taps: Array  # (microphone, track, tap), centred on the latency

    def echo(self, played: Array, rate: int) -> Array:
        """Predict the echo (sample, microphone) of `played` (sample, channel), ignoring `spans`."""
        late = np.pad(played[:, self.tracks], ((round(self.latency * rate), 0), (0, 0)))
        return fir.apply(self.taps, late)[: len(played)]

    def reach(self, rate: int) -> int:
        """Return how many samples of context the echo needs on each side."""
        return round(self.latency * rate) + int(self.taps.shape[2]) // 2


@dataclass(frozen=True)
class Echoes:
    """A step that subtracts the echoes."""

    paths: list[EchoPath]
    rounds: int = 1
    """The number of cancellation passes. A single pass is enough if each loudspeaker played its
    channel exactly as recorded. More are needed if that channel itself contains an echo that was
    removed before playback."""

    def before(self, recording: Recording) -> Recording:
        """Subtract the echoes from the recording."""
        rate, count = recording.rate, recording.channels
        margin = max(path.reach(rate) for path in self.paths)

        def one_round(first: int, both: Array) -> Array:
            audio, played = both[:, :count], both[:, count:]
            times, cleaned = (first + np.arange(len(audio))) / rate, audio.copy()
            for path in self.paths:
                if (is_on := np.searchsorted(path.spans.ravel(), times, "right") % 2).any():
                    cleaned[:, path.microphones] -= path.echo(played, rate) * is_on[:, None]
            return np.hstack([audio, cleaned])[margin:-margin]

        both = pick_channels(recording, 2 * list(range(count)))
        for _ in range(self.rounds):
            both = edited(both, one_round, margin)
        return replace(recording, blocks=pick_channels(both, range(count, 2 * count)).blocks)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """Return the tracks unchanged, because the echoes are not restored."""
        return tracks
