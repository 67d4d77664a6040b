"""Audio as a stream of blocks, so that memory does not grow with its length."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.errors import InputError

BLOCK = 1 << 18
"""Samples in a block."""
_LOUDEST = 1e12
"""The largest sample that is accepted. It is well above 32-bit PCM values stored as floats, and the
powers of louder audio could overflow float32."""


@dataclass(frozen=True)
class Recording:
    """Audio that can be read from its start any number of times."""

    rate: int
    channels: int
    length: int
    blocks: Callable[[], Iterator[Array]]
    """Gives float32 blocks (sample, channel) of any sizes."""
    lengths: tuple[int, ...] = field(default=(), kw_only=True)
    """Of channels from separate files, each one's own length; silence follows it."""
    timecodes: tuple[int, ...] = field(default=(), kw_only=True)
    """Each channel's start in samples since midnight, or zero, if stacked files have timecodes."""
    stereo_pairs: tuple[tuple[int, int], ...] = field(default=(), kw_only=True)
    """Of channels from separate files, those that are one stereo file."""
    names: tuple[str, ...] = field(default=(), kw_only=True)
    """What the files call each channel, if anything."""

    def channel_length(self, channel: int) -> int:
        """How many of a channel's samples were recorded."""
        return self.lengths[channel] if self.lengths else self.length

    def __reduce__(self) -> tuple[object, ...]:
        return in_memory, (gather(self), self.rate)  # its samples, since `blocks` is a closure


def checked(blocks: Iterable[Array], rate: int) -> Iterator[Array]:
    """The blocks as float32, refusing samples that are not numbers."""
    position = 0
    for block in blocks:
        if not -_LOUDEST < block.min(initial=0) <= block.max(initial=0) < _LOUDEST:
            sample, channel = np.argwhere(~(np.abs(block) < _LOUDEST))[0]
            value = block[sample, channel]
            kind = "NaN" if np.isnan(value) else "Inf" if np.isinf(value) else "far too large"
            raise InputError(
                f"sample {position + sample} of channel {channel + 1}, at "
                f"{(position + sample) / rate:.3f} s, is {kind}. Repair or cut the damaged part."
            )
        position += len(block)
        yield np.asarray(block, np.float32)


def in_memory(audio: Array, rate: int) -> Recording:
    """An array (sample, channel) as a recording."""

    def blocks() -> Iterator[Array]:
        return checked(
            (audio[start : start + BLOCK] for start in range(0, len(audio), BLOCK)), rate
        )

    return Recording(rate, audio.shape[1], len(audio), blocks)


def one_channel(recording: Recording, channel: int) -> Recording:
    """One channel of a recording, counted from 0."""

    def blocks() -> Iterator[Array]:
        return (block[:, channel, None] for block in recording.blocks())

    return Recording(recording.rate, 1, recording.length, blocks)


def pick_channels(recording: Recording, channels: Sequence[int]) -> Recording:
    """Some channels of a recording, counted from 0, in the given order."""

    def blocks() -> Iterator[Array]:
        return (block.T[list(channels)].T for block in recording.blocks())

    lengths = tuple(recording.lengths[m] for m in channels) if recording.lengths else ()
    return Recording(recording.rate, len(channels), recording.length, blocks, lengths=lengths)


def summed(recording: Recording) -> Recording:
    """The sum of a recording's channels."""

    def blocks() -> Iterator[Array]:
        return (reduce(np.add, block.T)[:, None] for block in recording.blocks())

    return Recording(recording.rate, 1, recording.length, blocks)


def side_by_side(recordings: Sequence[Recording], length: int | None = None) -> Recording:
    """All channels of several recordings; as long as the shortest, or padded to `length`."""
    total = min(one.length for one in recordings) if length is None else length

    def padded(recording: Recording) -> Iterator[Array]:
        return chain(recording.blocks(), silence(total - recording.length, recording.channels))

    def blocks() -> Iterator[Array]:
        # Joined as rows, each channel is copied in one run, which is several times as fast.
        return (np.vstack([x.T for x in parts]).T for parts in in_step(map(padded, recordings)))

    return Recording(recordings[0].rate, sum(one.channels for one in recordings), total, blocks)


def silence(length: int, channels: int) -> Iterator[Array]:
    """Blocks of zeros; none for a length of zero or less."""
    for start in range(0, length, BLOCK):
        yield np.zeros((min(BLOCK, length - start), channels), np.float32)


def with_margins(
    recording: Recording, margin: int, size: int = BLOCK
) -> Iterator[tuple[int, Array]]:
    """Blocks of `size` with `margin` more samples on each side, and where each then starts."""
    first, held = -margin, np.zeros((margin, recording.channels), np.float32)
    for block in chain(recording.blocks(), silence(margin, recording.channels)):
        held = np.concatenate([held, block])
        while len(held) >= size + 2 * margin:
            yield first, held[: size + 2 * margin].copy()
            first, held = first + size, held[size:]
    if len(held) > 2 * margin:
        yield first, held


def read_pieces(recording: Recording, channels: Sequence[int], starts: Array, size: int) -> Array:
    """Pieces (piece, channel, size) from `starts` (piece, channel); silent beyond the ends."""
    pieces, position = np.zeros((*starts.shape, size), np.float32), 0
    for block in recording.blocks():
        for k, m in np.argwhere((starts < position + len(block)) & (starts + size > position)):
            first = starts[k, m] - position
            part = block[max(first, 0) : first + size, channels[m]]
            pieces[k, m, max(-first, 0) :][: len(part)] = part
        position += len(block)
    return pieces


def resized(blocks: Iterable[Array], size: int = BLOCK) -> Iterator[Array]:
    """The same audio in blocks of exactly `size` samples, and a shorter last one."""
    held: list[Array] = []
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) >= size:
            joined = held[0] if len(held) == 1 else np.concatenate(held)
            whole = len(joined) // size * size
            yield from np.split(joined[:whole], whole // size)
            held = [joined[whole:]] if whole < len(joined) else []
    if sum(map(len, held)):
        yield np.concatenate(held)


def span(blocks: Iterable[Array], start: int, length: int) -> Iterator[Array]:
    """Samples `start` to `start + length` of a stream."""
    position = 0
    for block in blocks:
        part = block[max(0, start - position) : start + length - position]
        if len(part):
            yield part
        position += len(block)
        if position >= start + length:
            return


def in_step(streams: Iterable[Iterable[Array]]) -> Iterator[list[Array]]:
    """One block from each stream at a time, equally long, until the shortest stream ends."""
    for blocks in zip(*map(resized, streams), strict=False):
        shortest = min(map(len, blocks))
        yield [block[:shortest] for block in blocks]


def twice(blocks: Iterator[Array]) -> tuple[Iterator[Array], Iterator[Array]]:
    """Two readers of one stream. `itertools.tee` would keep dozens of blocks after both."""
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
    """A stretch of a recording, or all of it, as one array (sample, channel)."""
    parts = span(recording.blocks(), start, recording.length if length is None else length)
    return np.concatenate([np.empty((0, recording.channels), np.float32), *parts])


def loudest_start(recording: Recording, length: int) -> int:
    """Where the loudest stretch of `length` samples starts, to within an eighth of it."""
    if recording.length <= length:
        return 0
    step = max(1, length // 8)
    energies = [block.var(axis=0, dtype=float).sum() for block in resized(recording.blocks(), step)]
    loudest = int(np.convolve(energies, np.ones(8), "valid").argmax())
    return min(loudest * step, recording.length - length)


def runs(flags: Array) -> Array:
    """The (start, stop) of every run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
