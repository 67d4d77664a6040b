"""Audio as a stream of blocks, so that memory does not grow with its length."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain, count, starmap

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.errors import InputError

BLOCK = 1 << 18
"""Samples in a block."""
LOUDEST = 1e12
"""The largest accepted sample magnitude. It is well above unscaled 32-bit PCM values (2e9), and low
enough that signal powers do not overflow float32."""


@dataclass(frozen=True)
class Recording:
    """Audio that can be read from its start any number of times."""

    rate: int
    channels: int
    length: int
    blocks: Callable[[], Iterator[Array]]
    """Returns a new iterator over float32 blocks (sample, channel), whose sizes may vary."""
    lengths: tuple[int, ...] = field(default=(), kw_only=True)
    """If the channels come from separate files, each channel's length before it was zero-padded."""
    timecodes: tuple[int, ...] = field(default=(), kw_only=True)
    """If the channels come from separate files with timecodes, each channel's start time in samples
    since midnight. A file without a timecode gives zero."""
    stereo_pairs: tuple[tuple[int, int], ...] = field(default=(), kw_only=True)
    """If the channels come from separate files, the channel pairs that came from one stereo
    file."""
    names: tuple[str, ...] = field(default=(), kw_only=True)
    """Each channel's name from the files, if they give any."""

    def channel_length(self, channel: int) -> int:
        """A channel's length in samples, without any zero padding."""
        return self.lengths[channel] if self.lengths else self.length

    def __reduce__(self) -> tuple[object, ...]:
        return in_memory, (gather(self), self.rate)  # `blocks` is a closure and cannot be pickled


def checked(blocks: Iterable[Array], rate: int) -> Iterator[Array]:
    """Yield the blocks as float32. Raises an error on NaN, infinite or far too large samples."""
    for first, block in with_starts(blocks):
        if not -LOUDEST < block.min(initial=0) <= block.max(initial=0) < LOUDEST:
            sample, channel = np.argwhere(~(np.abs(block) < LOUDEST))[0]
            value = block[sample, channel]
            kind = "NaN" if np.isnan(value) else "Inf" if np.isinf(value) else "far too large"
            raise InputError(
                f"sample {first + sample} of channel {channel + 1}, at "
                f"{(first + sample) / rate:.3f} s, is {kind}. Repair or cut the damaged part."
            )
        yield np.asarray(block, np.float32)


def with_starts(blocks: Iterable[Array]) -> Iterator[tuple[int, Array]]:
    """Yield each block with the index of its first sample, as (index, block)."""
    first = 0
    for block in blocks:
        yield first, block
        first += len(block)


def in_memory(audio: Array, rate: int) -> Recording:
    """An array (sample, channel) as a recording."""

    def blocks() -> Iterator[Array]:
        return checked(
            (audio[start : start + BLOCK] for start in range(0, len(audio), BLOCK)), rate
        )

    return Recording(rate, audio.shape[1], len(audio), blocks)


def edited(recording: Recording, edit: Callable[[int, Array], Array], margin: int = 0) -> Recording:
    """A recording whose blocks are replaced by `edit(start, block)` as they are read.

    `edit` receives each block with `margin` extra samples of context on both sides. `start` is the
    index of the first sample that it receives.
    """
    return replace(recording, blocks=lambda: starmap(edit, with_margins(recording, margin)))


def remixed(recording: Recording, channels: int, mix: Callable[[Array], Array]) -> Recording:
    """A recording with this many `channels`, made by applying `mix` to each block of another."""
    return Recording(
        recording.rate, channels, recording.length, lambda: map(mix, recording.blocks())
    )


def pick_channels(recording: Recording, channels: Sequence[int]) -> Recording:
    """Some channels of a recording, counted from 0, in the given order."""
    picked = remixed(recording, len(channels), lambda block: block.T[list(channels)].T)
    return replace(
        picked, lengths=tuple(recording.lengths[m] for m in channels if recording.lengths)
    )


def summed(recording: Recording) -> Recording:
    """The sum of a recording's channels."""
    return remixed(recording, 1, lambda block: reduce(np.add, block.T)[:, None])


def added(recordings: Sequence[Recording]) -> Recording:
    """The sum of recordings that have the same channels."""
    first, *others = recordings

    def blocks() -> Iterator[Array]:
        return (reduce(np.add, parts) for parts in in_step(one.blocks() for one in recordings))

    return replace(first, blocks=blocks) if others else first


def side_by_side(recordings: Sequence[Recording], length: int | None = None) -> Recording:
    """Stack the channels of recordings, cut to the shortest one or zero-padded to `length`."""
    total = min(one.length for one in recordings) if length is None else length

    def padded(recording: Recording) -> Iterator[Array]:
        return chain(recording.blocks(), silence(total - recording.length, recording.channels))

    def blocks() -> Iterator[Array]:
        # Stacking the transposes copies each channel contiguously, which is several times as fast.
        return (np.vstack([x.T for x in parts]).T for parts in in_step(map(padded, recordings)))

    return Recording(recordings[0].rate, sum(one.channels for one in recordings), total, blocks)


def silence(length: int, channels: int) -> Iterator[Array]:
    """Blocks of zeros; none for a length of zero or less."""
    for start in range(0, length, BLOCK):
        yield np.zeros((min(BLOCK, length - start), channels), np.float32)


def silent(like: Recording, channels: int) -> Recording:
    """Silence at the rate and of the length of another recording."""
    return Recording(like.rate, channels, like.length, lambda: silence(like.length, channels))


def with_margins(
    recording: Recording, margin: int, size: int = BLOCK
) -> Iterator[tuple[int, Array]]:
    """Yield (start, block) pairs: `size` samples, plus `margin` samples of context on each side.

    `start` is the index of the block's first sample, including the margin. If `margin` is zero,
    `size` is ignored and the blocks come as the recording yields them.
    """
    if not margin:
        return with_starts(recording.blocks())
    zeros = [np.zeros((margin, recording.channels), np.float32)]
    pieces = resized(chain(zeros, recording.blocks(), zeros), size, 2 * margin)
    return zip(count(-margin, size), pieces)


def within(blocks: Iterable[Array], spans: Array) -> Iterator[tuple[int, slice, Array]]:
    """Yield the audio that falls inside `spans`, an array of (start, stop) sample indices.

    A span may arrive in several parts. Each is yielded as (the span's index, the slice of the span
    that the part fills, the samples).
    """
    for first, block in with_starts(blocks):
        inside = np.clip(spans - first, 0, len(block))
        for k in np.flatnonzero(inside[:, 1] > inside[:, 0]).tolist():
            yield k, slice(*(first + inside[k] - spans[k, 0])), block[slice(*inside[k])]
        if first + len(block) >= spans.max(initial=0):
            return


def read_pieces(recording: Recording, channels: Sequence[int], starts: Array, size: int) -> Array:
    """Read excerpts of `size` samples, as an array (excerpt, channel, sample).

    `starts[k, m]` is the first sample of excerpt k in `channels[m]`. Samples outside the recording
    are zero.
    """
    pieces = np.zeros((starts.size, size), np.float32)
    for k, place, part in within(recording.blocks(), starts.reshape(-1, 1) + np.array([0, size])):
        pieces[k, place] = part[:, channels[k % len(channels)]]
    return pieces.reshape(*starts.shape, size)


def resized(blocks: Iterable[Array], size: int = BLOCK, overlap: int = 0) -> Iterator[Array]:
    """Re-cut a stream into blocks of `size + overlap` samples with a hop of `size`.

    The last block may be shorter.
    """
    held: list[Array] = []
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) >= size + overlap:
            joined = _joined(held)
            while len(joined) >= size + overlap:
                yield joined[: size + overlap]
                joined = joined[size:]
            held = [joined] if len(joined) else []
    if sum(map(len, held)) > overlap:
        yield _joined(held)


def _joined(blocks: list[Array]) -> Array:
    """Concatenate blocks. Any copy is in Fortran order, since contiguous channels suit the FFT."""
    if len(blocks) == 1:
        return blocks[0]
    audio = np.empty((sum(map(len, blocks)), blocks[0].shape[1]), blocks[-1].dtype, order="F")
    return np.concatenate(blocks, out=audio)


def span(blocks: Iterable[Array], start: int, length: int) -> Iterator[Array]:
    """Samples `start` to `start + length` of a stream."""
    return (part for _, _, part in within(blocks, np.array([[start, start + length]])))


def in_step(streams: Iterable[Iterable[Array]]) -> Iterator[list[Array]]:
    """Zip streams into lists of equally long blocks, until the shortest stream ends."""
    for blocks in zip(*map(resized, streams), strict=False):
        shortest = min(map(len, blocks))
        yield [block[:shortest] for block in blocks]


def twice(blocks: Iterator[Array]) -> tuple[Iterator[Array], Iterator[Array]]:
    """Return two iterators over the same blocks.

    Unlike `itertools.tee`, this frees a block as soon as both iterators have passed it.
    """
    queues: tuple[deque[Array], deque[Array]] = deque(), deque()

    def reader(own: deque[Array], other: deque[Array]) -> Iterator[Array]:
        while True:
            if own:
                yield own.popleft()
            elif (block := next(blocks, None)) is None:
                return
            else:
                other.append(block)
                yield block

    return reader(*queues), reader(*queues[::-1])


def gather(recording: Recording, start: int = 0, length: int | None = None) -> Array:
    """Read `length` samples from `start` (by default, all) into one array (sample, channel)."""
    parts = span(recording.blocks(), start, recording.length if length is None else length)
    return np.concatenate([np.empty((0, recording.channels), np.float32), *parts])


def loudest_start(recording: Recording, length: int) -> int:
    """The start of the loudest excerpt of `length` samples, to within `length` / 8."""
    if recording.length <= length:
        return 0
    step = max(1, length // 8)
    energies = [block.var(axis=0, dtype=float).sum() for block in resized(recording.blocks(), step)]
    loudest = int(np.convolve(energies, np.ones(8), "valid").argmax())
    return min(loudest * step, recording.length - length)


def runs(flags: Array) -> Array:
    """The (start, stop) of every run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def split_at_jumps(items: Array, values: Array, least: float = 0) -> list[Array]:
    """Split `items` wherever consecutive `values` (item, ...) differ by more than `least`."""
    jumps = np.abs(np.diff(values.astype(float), axis=0)) > least
    return np.split(items, np.flatnonzero(jumps.any(axis=tuple(range(1, jumps.ndim)))) + 1)
