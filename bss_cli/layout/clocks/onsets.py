"""Estimates a channel's clock roughly, for any delay, by correlating changes in band levels."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.correlation import over_lags
from bss_cli.core.dsp.stft import fast_length, power, short_framing
from bss_cli.core.dsp.streaming_stft import stream_stft
from bss_cli.layout.clocks.drift import MOST_DRIFT
from bss_cli.layout.cross_spectra import Clock

_BAND_EDGES = np.unique(np.geomspace(10, 256, 25).astype(int))  # 150 to 4000 Hz
_PIECE_SECONDS, _MOST_PIECES = 20, 40


def band_changes(recording: Recording, channels: Sequence[int]) -> Array:
    """Return each band's frame-to-frame change in log power, as (channel, band, frame)."""
    blocks = (block[:, channels] for block in recording.blocks())
    levels = []
    for piece in stream_stft(blocks, short_framing(recording.rate), 256):
        edges = _BAND_EDGES[len(piece) > _BAND_EDGES]
        levels.append(np.add.reduceat(power(piece[: edges[-1]]), edges[:-1], axis=0))
    powers = np.concatenate(levels, axis=2).swapaxes(0, 1)
    powers += 1e-3 * powers.mean(axis=2, keepdims=True) + TINY
    return np.asarray(np.clip(np.diff(np.log(powers), axis=2), -2, 2))


def guess_clock(changes: Array, anchor: Array, rate: int) -> Clock:
    """Estimate a channel's clock relative to the anchor, to about one frame.

    Both inputs are (band, frame). Each piece of the anchor is located in the whole channel, and a
    line is fitted to the lags that agree.
    """
    step, frames = short_framing(rate).hop / rate, anchor.shape[1]
    size, length = fast_length(2 * frames), min(frames, round(_PIECE_SECONDS / step))
    count = min(-(-2 * frames // length) - 1, _MOST_PIECES)
    starts = np.linspace(0, frames - length, count).astype(int)
    spectra = np.fft.rfft(changes, size)
    lags, heights = np.zeros(count), np.zeros(count)
    for k, start in enumerate(starts):
        piece = np.fft.rfft(anchor[:, start : start + length], size)
        shifts, matches = over_lags((piece.conj() * spectra).sum(axis=0))
        lags[k], heights[k] = (shifts[matches.argmax()] - start) * step, max(matches.max(), 0) ** 2
    times = (starts + length / 2) * step

    tolerance = 1.5 * step + MOST_DRIFT * np.abs(times[:, None] - times)
    agrees = np.abs(lags[:, None] - lags) <= tolerance
    voters = agrees[(agrees @ heights).argmax()]
    times, lags = times[voters], lags[voters]
    if np.ptp(times) * MOST_DRIFT < step:  # too short for a drift to show
        return Clock(float(np.median(lags)))
    first, second = np.triu_indices(len(times), 1)
    wide = times[second] - times[first] >= np.ptp(times) / 2
    drift = np.median(((lags[second] - lags[first]) / (times[second] - times[first]))[wide])
    return Clock(float(np.median(lags - drift * times)), float(drift))
