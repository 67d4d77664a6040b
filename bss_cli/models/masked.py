"""The separator of close microphones: cancelling filters, then a gain for each point."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, in_step, pick_channels, twice
from bss_cli.core.dsp.stft import power, short_framing
from bss_cli.core.dsp.streaming_stft import stream_istft, stream_stft
from bss_cli.core.filters import Filters

_PIECE_POINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Masked:
    """One output for each of some channels. The gains are always those of the mixture."""

    filters: Filters  # for those channels alone
    mixture: Recording
    used: list[int]
    gains: Callable[[Array, Array], Array]
    """From the powers (bin, M, frame) that the filters kept and removed."""
    floor: float  # the share of all that was removed that is put back
    outputs: Array  # (source,), which of the used channels each source is
    gain: float = 1.0

    @property
    def sources(self) -> int:
        """How many outputs it has."""
        return len(self.outputs)

    @property
    def channels(self) -> int:
        """How many channels it takes."""
        return self.mixture.channels

    @property
    def taps(self) -> None:
        """No fixed filters equal it."""

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The blocks (sample, source) of the mixture, or of a recording that is in step with it."""
        framing, count = short_framing(recording.rate), len(self.used)
        frames = max(8, _PIECE_POINTS // (count * framing.size // 2))
        signals, again = twice(self._kept_and_removed(recording))
        pieces = stream_stft(again, framing, frames)
        if recording.blocks is self.mixture.blocks:
            pairs = ((piece, piece) for piece in pieces)
        else:
            guide = stream_stft(self._kept_and_removed(self.mixture), framing, frames)
            pairs = (pair for pair in zip(pieces, guide, strict=False))

        def residue(pair: tuple[Array, Array]) -> Array:
            length = min(one.shape[2] for one in pair)
            gains = self.gains(*np.split(power(pair[1][..., :length]), 2, axis=1))
            return np.asarray(pair[0][:, :count, :length] * (1 - gains))

        # Subtracted, so that a channel with nothing to remove keeps its very samples.
        residues = stream_istft(map(residue, pairs), framing, recording.length)
        for both, rest in in_step([signals, residues]):
            tracks = both[:, :count] - rest + np.float32(self.floor) * (both[:, count:] + rest)
            yield tracks[:, self.outputs] * np.float32(self.gain)

    def permuted(self, permutation: Array) -> Self:
        """The separator with its outputs permuted."""
        return replace(self, outputs=self.outputs[permutation])

    def scaled(self, gain: float) -> Self:
        """The separator with a gain."""
        return replace(self, gain=self.gain * gain)

    def _kept_and_removed(self, recording: Recording) -> Iterator[Array]:
        """Blocks (sample, 2 M)."""
        heard, again = twice(pick_channels(recording, self.used).blocks())
        taps = self.filters.taps.copy()
        taps[..., taps.shape[2] // 2] -= np.eye(len(taps), dtype=np.float32)
        picked = Recording(recording.rate, len(self.used), recording.length, lambda: again)
        for own, change in in_step([heard, replace(self.filters, taps=taps).stream(picked)]):
            yield np.hstack([own + change, -change])
