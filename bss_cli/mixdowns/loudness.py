"""Measures loudness and true peak according to Recommendation ITU-R BS.1770-4."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import sosfilt

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import BLOCK, Recording, resized
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.threads import map_threads

STEP_SECONDS = 0.1
"""The meter's time step. A gating block of BS.1770 is four steps long."""
_OFFSET_DB, _ABSOLUTE_GATE_LUFS, _RELATIVE_GATE_DB = -0.691, -70, -10
_SHELF_HZ, _SHELF_Q, _SHELF_DB = 1681.974, 0.707175, 3.99984
_HIGH_PASS_HZ, _HIGH_PASS_Q = 38.13547, 0.500327
"""The bilinear transforms of these analogue filters at 48 kHz give the standard's coefficients."""
_TRUE_PEAK_RATE = 176_400


def k_weighting(rate: int) -> Array:
    """Return the second-order sections (section, 6) of the K-weighting filter."""

    def denominator(hz: float, q: float) -> tuple[float, Array]:
        k = np.tan(np.pi * hz / rate)
        return k, np.array([1 + k / q + k**2, 2 * (k**2 - 1), 1 - k / q + k**2])

    _, poles = denominator(_HIGH_PASS_HZ, _HIGH_PASS_Q)
    sections = [np.r_[1, -2, 1, poles / poles[0]]]
    if rate > 2 * _SHELF_HZ:
        (k, poles), high = denominator(_SHELF_HZ, _SHELF_Q), 10 ** (_SHELF_DB / 20)
        middle = high**0.499667 * k / _SHELF_Q
        zeros = high + middle + k**2, 2 * (k**2 - high), high - middle + k**2
        sections.append(np.r_[zeros, poles] / poles[0])
    return np.array(sections)


def weighted_powers(recording: Recording, cell: int) -> Array:
    """Return the K-weighted mean square of each interval of `cell` samples, as (cell, channel)."""
    return np.concatenate(list(stream_powers(recording, cell)))


def stream_powers(recording: Recording, cell: int) -> Iterator[Array]:
    """Yield the `weighted_powers` block by block."""
    sections = k_weighting(recording.rate)
    states = np.zeros((recording.channels, len(sections), 2))

    def measure(cells: Array, channel: int) -> Array:
        weighted, states[channel] = sosfilt(sections, cells[:, channel].ravel(), zi=states[channel])
        own = weighted.reshape(-1, cell)
        return np.asarray(np.vecdot(own, own) / cell)

    for cells in _cells(recording, cell):
        yield np.transpose(map_threads(partial(measure, cells), range(recording.channels)))


def filtered(recording: Recording, sections: Array) -> Recording:
    """Filter the recording with second-order sections (section, 6)."""

    def blocks() -> Iterator[Array]:
        state = np.zeros((len(sections), recording.channels, 2))
        for block in recording.blocks():
            output, state = sosfilt(sections, block.T, zi=state)
            yield output.T.astype(np.float32)

    return replace(recording, blocks=blocks)


def stream_peaks(recording: Recording, cell: int) -> Iterator[Array]:
    """Yield the peak (cell, channel) of every `cell` samples, including inter-sample peaks."""
    factor = -(-_TRUE_PEAK_RATE // recording.rate)
    cells = _cells(at_rate(recording, factor * recording.rate), factor * cell)
    return (np.abs(x).max(axis=2) for x in cells)


def integrated_lufs(powers: Array, counts: Array | None = None) -> float:
    """Return the gated loudness in LUFS, from the K-weighted power of each 0.1 s step.

    If the boolean mask `counts` is given, only the steps that it marks are measured.
    """
    blocks = np.convolve(powers, np.full(4, 1 / 4), "valid")
    if counts is not None:
        blocks = blocks[np.convolve(counts, np.ones(4), "valid") >= 2]
    blocks = blocks[lufs(blocks) > _ABSOLUTE_GATE_LUFS]
    if not len(blocks):
        return -np.inf
    return float(lufs(blocks[lufs(blocks) > lufs(blocks.mean()) + _RELATIVE_GATE_DB].mean()))


def loudness_range(powers: Array) -> float:
    """Return the loudness range in LU of powers (step,), over 3 s windows (EBU Tech 3342)."""
    levels = np.convolve(powers, np.full(30, 1 / 30), "valid")
    levels = levels[lufs(levels) > _ABSOLUTE_GATE_LUFS]
    if not len(levels):
        return 0.0
    return float(np.ptp(np.quantile(lufs(levels[levels > 0.01 * levels.mean()]), [0.1, 0.95])))


def lufs(powers: Array) -> Array:
    """Convert K-weighted mean squares to LUFS."""
    return np.asarray(_OFFSET_DB + 10 * np.log10(powers + TINY))


def _cells(recording: Recording, cell: int) -> Iterator[Array]:
    """Yield blocks as (cell, channel, sample), padding the last cell with zeros."""
    for block in resized(recording.blocks(), max(BLOCK // cell, 1) * cell):
        signals = np.pad(block.T, ((0, 0), (0, -len(block) % cell)))
        yield signals.reshape(recording.channels, -1, cell).swapaxes(0, 1)
