"""Cuts spans out before separation, and leaves silence in their place in the tracks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, resized, silence, within
from bss_cli.core.turns import merged


@dataclass(frozen=True)
class Cut:
    """A step that keeps only some spans of a recording."""

    kept: Array  # (span, 2), in samples
    length: int
    rate: int
    removes_sound: bool = False  # false if only digital silence is cut out

    @property
    def is_whole(self) -> bool:
        """Whether nothing is cut out."""
        return int(np.diff(self.kept).sum()) == self.length

    @property
    def leaves_little(self) -> bool:
        """Whether less than a second of audio is kept, in which case the cut is not applied."""
        return bool(self._edges[-1] < self.rate)

    @property
    def _edges(self) -> Array:
        """The boundaries of the kept spans, in samples of the shortened recording."""
        return np.cumsum([0, *np.diff(self.kept)[:, 0]])

    def before(self, recording: Recording) -> Recording:
        """Concatenate the kept spans."""

        def blocks() -> Iterator[Array]:
            return resized(part for _, _, part in within(recording.blocks(), self.kept))

        length = int(np.diff(np.minimum(self.kept, recording.length)).sum())
        return Recording(recording.rate, recording.channels, length, blocks)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """Insert silence into the tracks where spans were cut out, to restore the timing."""
        pauses = np.diff([0, *self.kept.ravel(), self.length])[::2]

        def blocks() -> Iterator[Array]:
            spans = np.c_[self._edges[:-1], self._edges[1:]]
            for k, place, part in within(tracks.blocks(), spans):
                yield from silence(0 if place.start else pauses[k], tracks.channels)
                yield part
            yield from silence(pauses[-1], tracks.channels)

        return Recording(tracks.rate, tracks.channels, self.length, lambda: resized(blocks()))

    def shortened(self, samples: Array) -> Array:
        """Map sample positions in the recording to positions after the cut."""
        return np.asarray(np.interp(samples, self.kept.ravel(), np.repeat(self._edges, 2)[1:-1]))

    def restored(self, seconds: float) -> float:
        """Map a time after the cut to a time in the recording."""
        k = max(int(np.searchsorted(self._edges[:-1], seconds * self.rate, "right")) - 1, 0)
        return float(seconds + (self.kept[k, 0] - self._edges[k]) / self.rate)

    def restored_spans(self, spans: Array) -> Array:
        """Map spans (span, 2) in seconds back to the recording, splitting them at the cuts."""
        edges = self._edges / self.rate
        parts = np.clip(spans[:, None], edges[:-1, None], edges[1:, None])
        parts = (parts + (self.kept[:, 0] / self.rate - edges[:-1])[:, None]).reshape(-1, 2)
        return np.asarray(parts[parts[:, 1] > parts[:, 0]])


def cut_out(spans: Array, length: int, rate: int, removes_sound: bool = False) -> Cut:
    """Return the cut that removes `spans` (span, 2), in samples, from a recording."""
    kept = np.r_[0, merged(np.clip(spans, 0, length)).ravel(), length].reshape(-1, 2).astype(int)
    return Cut(kept[kept[:, 1] > kept[:, 0]], length, rate, removes_sound)
