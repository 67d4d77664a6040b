"""Finds double-enders, where a guest is on the call's recording and also on a file of their own."""

import numpy as np

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import empty_level, power
from bss_cli.layout.clocks.placing import Clocks
from bss_cli.layout.cross_spectra import BLOCK_Z, Blocks, Phat, block_times, read_blocks

_LOUD_SHARE = 0.05
"""A block counts as speech if it has at least this fraction of the power of the channel's loud
blocks."""
_OTHER_SOURCE_SHARE = 0.04
"""If more than this fraction of the speech blocks come from a second source position, the two
channels are separate microphones in a room, and not two recordings of one microphone."""
_SAME_SOURCE = 0.75
"""Each block's cross-spectrum is compared with that of the most typical block. The two come from
the same source if their similarity is at least this fraction of the block's best similarity to any
block."""
_NARROWER = 0.8
"""A channel with less than this fraction of the other's bandwidth is taken to be the one that went
through the call."""


def find_copy(
    recording: Recording, room: Clocks, others: list[int], is_incoherent: bool
) -> int | None:
    """Return the channel that is a call's recording of another channel in `room`, or None.

    That happens when a remote guest also made a local recording. `others` are the channels of the
    other rooms, which include the other end of the call.
    """
    channels, clocks = list(room), list(room.values())
    keys = [(room[c], recording.channel_length(c)) for c in channels]
    if not others or len(set(keys)) != 2 or min(map(keys.count, keys)) > 1:
        return None
    pair = [keys.index(key) for key in dict.fromkeys(keys)]
    spans = np.array([keys[m][0].common([0, keys[m][1] / recording.rate]) for m in pair])
    times = block_times(spans[:, 0].max(), spans[:, 1].min())
    blocks = read_blocks(recording, [channels[m] for m in pair], [clocks[m] for m in pair], times)
    levels = blocks.audio.var(axis=2)
    blocks = blocks.only((levels > _LOUD_SHARE * np.quantile(levels, 0.9, axis=0)).any(axis=1))
    if not (is_incoherent or _has_one_source(blocks.phats[0])):
        return None

    # The copy is the channel with clearly less bandwidth. Failing that, it is the one whose length
    # is closest to that of a file from the other end of the call.
    widths = _bandwidths(blocks, recording.rate)
    if min(widths) < _NARROWER * max(widths):
        copy = pair[int(np.argmin(widths))]
    else:
        lengths = np.array([recording.channel_length(c) for c in others])
        copy = min(pair[::-1], key=lambda m: np.abs(lengths - keys[m][1]).min())
    return channels[copy] if keys.count(keys[copy]) == 1 else None


def _has_one_source(phat: Phat) -> bool:
    """Return whether nearly all blocks have the same cross-spectrum, as one talker gives."""
    rows = unit_rows(phat.cross[phat.block_z_scores > BLOCK_Z])
    cosines = (rows @ rows.conj().T).real * ~np.eye(len(rows), dtype=bool)
    if len(rows) < 4:
        return False
    # Noise lowers all of a block's similarities, so the threshold is relative to its highest one.
    typical = cosines.sum(axis=1).argmax()
    is_other = np.delete(cosines[typical] < _SAME_SOURCE * cosines.max(axis=1), typical)
    return bool(is_other.mean() <= _OTHER_SOURCE_SHARE)


def _bandwidths(blocks: Blocks, rate: int) -> list[int]:
    """Return the number of frequency bins in which each channel has sound."""
    frames = blocks.audio[..., : blocks.audio.shape[2] // 512 * 512]
    frames = frames.reshape(*frames.shape[:2], -1, 512) * np.hanning(512)
    spectra = power(np.fft.rfft(frames)).sum(axis=(0, 2))
    return [int(np.sum(own > empty_level(own, rate))) for own in spectra]
