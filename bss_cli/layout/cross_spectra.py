"""Computes cross-spectra between channels, in blocks that are spread over the whole recording.

A PHAT cross-spectrum normalises every time-frequency point to unit magnitude. The peak of its
inverse transform gives the delay of the direct sound. The remainder comes from reflections, and is
called the fine structure here. A recorder fault shifts the fine structure as a whole, whereas a
moving talker decorrelates it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces
from bss_cli.core.dsp.correlation import over_lags, unit_phasors
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.resampling import resampled
from bss_cli.core.dsp.stft import Framing, fast_length, power, transform_frames
from bss_cli.mend.clock import Clock
from bss_cli.mend.repair import ROOM_SECONDS

_FRAME_SECONDS, _FRAMES = 0.256, 5
_BINS = 1025
"""Only the bins up to 4 kHz are used."""
MOST_BLOCKS = 80
MOST_DRIFT = 300e-6
"""Up to this relative clock drift, a time shift is enough to align a block of audio. With more
drift, the block must be resampled too."""
_DIRECT_SECONDS = 0.001
_LEAST_ROOM_SHARE = 0.04
"""If the fine structure (the reflections) has less than this fraction of the power, it is only
leakage from the direct peak, as in anechoic audio. Using it would make two talkers look like one
talker with dropped samples."""

_COMPACT_PEAK = 0.2
"""A small array's PHAT peak is at least this high. Microphones metres apart stay below it."""
_ARRAY_SECONDS = 0.0065
"""The longest acoustic delay that is expected between two microphones of a small array."""
SHARED_Z = 9
"""Two channels share sound if their PHAT peak has at least this z-score."""
BLOCK_Z = 5.5
"""Two channels share sound within a single block if their PHAT peak there exceeds this z-score.
Unrelated channels reach up to 4.5."""
SAME_SOURCE_COSINE = 0.18
"""Two blocks come from the same source if their fine structures (reflection patterns) have at least
this cosine similarity. Unrelated blocks give about 0.025."""


@dataclass(frozen=True)
class Blocks:
    """Evenly spaced stretches of a recording, each about 0.8 s long."""

    times: Array  # (block,), their middles in seconds
    audio: Array  # (block, channel, sample)
    spectra: Array  # (block, channel, frame, bin)
    bin_hz: float
    _phats: dict[tuple[int, int], "Phat"] = field(default_factory=dict, init=False)

    @cached_property
    def phasors(self) -> Array:
        """The spectra normalised to unit magnitude. Bins below 100 Hz or nearly silent are zero."""
        floor = 1e-3 * np.abs(self.spectra).mean(axis=(0, 2, 3), keepdims=True) + TINY
        points = unit_phasors(self.spectra, floor)
        points[..., : round(100 / self.bin_hz)] = 0
        return points

    @property
    def sounding(self) -> Array:
        """Which blocks (block,) have sound in every channel."""
        return np.asarray(np.ptp(self.audio, axis=2).min(axis=1) > 0)

    def only(self, chosen: Array) -> "Blocks":
        """Select the blocks that a mask (block,) marks."""
        if chosen.all():
            return self
        return Blocks(self.times[chosen], self.audio[chosen], self.spectra[chosen], self.bin_hz)

    def of(self, channels: list[int]) -> "Blocks":
        """Select channels by their indices in these blocks, not in the recording."""
        if channels == list(range(self.audio.shape[1])):
            return self
        return Blocks(self.times, self.audio[:, channels], self.spectra[:, channels], self.bin_hz)

    def around(self, block: int) -> tuple[float, float]:
        """Return the times in seconds that bracket a change, given the first `block` showing it."""
        return self.times[max(block - 2, 0)], self.times[min(block + 1, len(self.times) - 1)]

    @cached_property
    def phats(self) -> "list[Phat]":
        """The PHAT cross-spectra between channel 0 and each of the other channels."""
        return [self.phat(m, 0) for m in range(1, self.audio.shape[1])]

    def phat(self, channel: int, anchor: int) -> "Phat":
        """Return the cross-spectra of `channel` with `anchor`."""
        if known := self._phats.get((channel, anchor)):
            return known
        cross = self.phasors[:, channel] * self.phasors[:, anchor].conj()
        balance = self.levels[:, channel] - self.levels[:, anchor]
        phat = Phat(self.times, cross.mean(axis=1), self.bin_hz, balance)
        if not anchor:  # only these pairs are reused; caching all would take too much memory
            self._phats[channel, anchor] = phat
        return phat

    def coherence(self, first: int, second: int) -> float:
        """The magnitude-squared coherence of two channels, averaged over the bins by power."""
        ours, theirs = (
            np.concatenate(self.spectra[:, m]).T.astype(complex) for m in (first, second)
        )
        products = power(ours).sum(axis=1) * power(theirs).sum(axis=1)
        scales = 1 / (np.sqrt(products) + TINY)
        return float(power(np.vecdot(ours, theirs)) @ scales / (products @ scales + TINY))

    @cached_property
    def levels(self) -> Array:
        """Each channel's level in dB, averaged over the louder bins, as (block, channel)."""
        levels = 10 * np.log10(power(self.spectra[..., ::2]).sum(axis=2) + TINY)
        overall = levels.mean(axis=1)
        is_loud = overall >= overall.mean(axis=1, keepdims=True) - 1e-3
        return np.asarray(np.matvec(levels, is_loud / is_loud.sum(axis=1, keepdims=True)))


@dataclass(frozen=True)
class Phat:
    """The PHAT cross-spectra of one pair of channels, block by block."""

    times: Array  # (block,)
    cross: Array  # (block, bin)
    bin_hz: float
    balance: Array  # (block,), the level difference in dB, which indicates who is talking

    @cached_property
    def fine(self) -> Array:
        """The reflections' part of each block's cross-spectrum, without the direct sound's peak."""
        correlations = np.fft.irfft(self.cross)
        size = correlations.shape[1]
        reach = round(_DIRECT_SECONDS * self.bin_hz * size)
        near = np.abs(correlations).argmax(axis=1)[:, None] + np.arange(-reach, reach + 1)
        np.put_along_axis(correlations, near % size, 0, axis=1)
        return np.fft.rfft(correlations)

    @cached_property
    def room(self) -> Array:
        """Each block's pattern of room reflections: `fine` scaled to unit norm, as (block, bin).

        The cross-correlation is clipped first, so that one strong reflection cannot make two blocks
        look alike.
        """
        correlations = np.fft.irfft(self.fine)
        limit = 3 * correlations.std(axis=1, keepdims=True)
        fine = np.fft.rfft(np.clip(correlations, -limit, limit))
        shares = power(fine).sum(axis=1) / (power(self.cross).sum(axis=1) + TINY)
        # If most blocks have hardly any reflections, return zeros for all blocks. The few others
        # could match each other by chance.
        has_room = np.sum(shares > _LEAST_ROOM_SHARE) > np.count_nonzero(shares) / 2
        return np.asarray(unit_rows(fine) * has_room)

    @cached_property
    def similarities(self) -> Array:
        """The cosine similarity between the reflection patterns (`room`) of every two blocks.

        The shape is (block, block), and the diagonal is zero.
        """
        cosines = (self.room @ self.room.conj().T).real
        return np.asarray(cosines * ~np.eye(len(cosines), dtype=bool))

    def only(self, chosen: Array) -> "Phat":
        """Select some of the blocks."""
        return Phat(self.times[chosen], self.cross[chosen], self.bin_hz, self.balance[chosen])

    def over_lags(self, spectra: Array, upsampling: int = 4) -> tuple[Array, Array]:
        """Transform cross-spectra (..., bin) into cross-correlations (..., lag).

        Return the ascending lags in seconds, and the correlations.
        """
        lags, correlations = over_lags(spectra, upsampling)
        return lags / (2 * (spectra.shape[-1] - 1) * self.bin_hz), correlations

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The delay of the strongest path in seconds, and its z-score."""
        lags, correlation = self.over_lags(self.cross.sum(axis=0))
        heights = np.abs(correlation)  # a channel may have inverted polarity
        chance = np.sqrt(power(self.cross).sum()) * np.sqrt(0.5) / (self.cross.shape[1] - 1)
        return float(lags[heights.argmax()]), float(heights.max() / (chance + TINY))

    @cached_property
    def block_z_scores(self) -> Array:
        """The z-score of each block's highest cross-correlation peak, as (block,)."""
        heights = np.abs(np.fft.irfft(self.cross))
        return np.asarray(heights.max(axis=1) / np.sqrt((heights**2).mean(axis=1) + TINY))

    @property
    def is_compact(self) -> bool:
        """Whether the correlation has one strong, isolated peak, as it does for a small array."""
        lags, correlation = self.over_lags(self.cross.mean(axis=0))
        heights = np.abs(correlation)
        elsewhere = np.abs(lags - lags[heights.argmax()]) > 2 * _DIRECT_SECONDS
        return bool(heights.max() > max(_COMPACT_PEAK, 4 * heights[elsewhere].max()))


def shares_sound(phat: Phat) -> bool:
    """Return whether two channels share sound, at a delay that is acoustically plausible."""
    delay, significance = phat.peak
    return significance > SHARED_Z and is_through_air(phat, delay)


def is_through_air(phat: Phat, delay: float) -> bool:
    """Return whether `delay`, in seconds, is a plausible acoustic delay for this pair."""
    return abs(delay) < _ARRAY_SECONDS or (abs(delay) < ROOM_SECONDS and not phat.is_compact)


def block_times(first: float, last: float, most: int = MOST_BLOCKS) -> Array:
    """Return the middles of evenly spaced blocks between two times in seconds."""
    count = int(np.clip((last - first) / ((_FRAMES + 1) * _FRAME_SECONDS / 2), 1, most))
    return first + (np.arange(count) + 0.5) * (last - first) / count


def read_blocks(
    recording: Recording,
    channels: Sequence[int],
    clocks: Sequence[Clock] = (),
    times: Array | None = None,
) -> Blocks:
    """Read short blocks of the channels, compensating for each channel's delay and drift.

    `times` are the blocks' middles on the common timeline, as (block,) or (block, channel).
    """
    rate, frame = recording.rate, fast_length(_FRAME_SECONDS * recording.rate)
    framing, size = Framing(frame, frame // 2), (_FRAMES + 1) * frame // 2
    clocks = clocks or [Clock()] * len(channels)
    times = block_times(0, recording.length / rate) if times is None else times
    times = np.broadcast_to(times.T, (len(channels), len(times)))
    # A small drift is corrected by a phase rotation. A larger one also needs resampling.
    drifts = np.array([clock.drift for clock in clocks])
    speeds = np.where(np.abs(drifts) > MOST_DRIFT, 1 + drifts, 1)
    middles = np.transpose([clock.at(own) for clock, own in zip(clocks, times, strict=True)])
    starts = middles * rate - size * speeds / 2
    longest = size if (speeds == 1).all() else round(size * max(*speeds, 1)) + 2
    audio = read_pieces(recording, channels, starts.round().astype(int), longest)
    for m in np.flatnonzero(speeds != 1):
        stream = resampled([audio[:, m].T], rate * speeds[m], rate, len(audio))
        audio[:, m, :size] = np.concatenate(list(stream))[:size].T
    audio = audio[..., :size]
    audio -= audio.mean(axis=2, keepdims=True)
    spectra = np.stack([transform_frames(one, framing)[:_BINS].transpose(1, 2, 0) for one in audio])

    # Correct the phase for fractional delays and for the drift within a block.
    if any(clock != Clock() for clock in clocks) or np.ptp(times, axis=0).any():
        within = (np.arange(_FRAMES) - _FRAMES // 2) * framing.hop
        late = (starts - starts.round())[:, :, None] + (drifts + 1 - speeds)[:, None] * within
        turns = late[..., None] * np.arange(spectra.shape[3]) / frame
        spectra *= np.exp(2j * np.pi * turns).astype(np.complex64)
    return Blocks(times[0], audio, spectra, rate / frame)


def short_blocks(audio: Array, rate: int, length: int) -> Blocks:
    """Split the first `length` samples of `audio` into blocks of one STFT frame each.

    The blocks are about 1/8 s apart. `audio` is (sample, channel).
    """
    frame = fast_length(_FRAME_SECONDS * rate)
    signals = np.ascontiguousarray(audio[: length + frame - 1].T)
    spectra = transform_frames(signals, Framing(frame, frame // 2))[:_BINS].T[:, :, None]
    times = (np.arange(len(spectra)) + 1) * (frame // 2) / rate
    return Blocks(times, np.empty((len(times), len(signals), 0)), spectra, rate / frame)


def moment_of_change(
    recording: Recording,
    pair: list[int],
    span: tuple[float, float],
    has_changed: Callable[[Phat], Array],
) -> int:
    """Find the sample at which a pair of channels changes, within `span` (in seconds).

    `has_changed` scores each frame's cross-spectrum: negative before the change, positive after it.
    """
    rate, frame = recording.rate, fast_length(_FRAME_SECONDS * recording.rate)
    first, last = span
    while last - first > _FRAME_SECONDS:
        times = np.linspace(first, last, MOST_BLOCKS)
        starts = np.repeat((times * rate - frame / 2).round().astype(int)[:, None], 2, axis=1)
        audio = read_pieces(recording, pair, starts, frame)
        spectra = transform_frames(audio.reshape(-1, frame), Framing(frame, frame))[:_BINS]
        blocks = Blocks(times, audio, spectra[..., 0].T.reshape(len(times), 2, 1, -1), rate / frame)
        middle = times[np.cumsum(has_changed(blocks.phats[0])).argmin()]
        first, last = middle - 2 * (times[1] - times[0]), middle + 3 * (times[1] - times[0])
    return round((first + last) / 2 * rate)
