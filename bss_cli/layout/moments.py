"""Finds the exact sample of a slip or a gain step, which block statistics locate only roughly.

A repair that is misplaced by only 40 ms can make separation with fixed filters 10 dB worse.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces
from bss_cli.core.dsp.stft import moving_sum, power, short_framing, stft
from bss_cli.core.dsp.streaming_stft import stream_istft

_SEARCH_SECONDS, _CONTEXT_SECONDS, _LEVEL_SECONDS = 0.15, 1.0, 0.005


def exact_moments(
    recording: Recording, pair: list[int], samples: Array, lags: Array, gains: Array
) -> list[int]:
    """Find the exact samples at which the delay or gain of channel `pair[1]` jumps.

    `samples` holds a rough position for each jump. `lags` (in samples) and `gains` hold the
    channel's values before and after each jump, as (jump, 2).
    """
    half = round(_CONTEXT_SECONDS * recording.rate)
    starts = (samples - half)[:, None] + np.c_[np.zeros_like(samples), lags]
    pieces = read_pieces(recording, [*pair, pair[1]], starts, 2 * half)
    pieces[:, 1:] /= gains[..., None]
    return [
        int(x + _change_point(own.T, recording.rate))
        for x, own in zip(samples, pieces, strict=True)
    ]


def _change_point(audio: Array, rate: int) -> int:
    """Return where a channel's delay or gain jumps, in samples from the middle of `audio`.

    `audio` has three columns: a reference channel, the faulty channel corrected as before the jump,
    and the same channel corrected as after it. The jump is where the reference starts to predict
    the third column better than the second.
    """
    middle, reach, framing = len(audio) // 2, round(_SEARCH_SECONDS * rate), short_framing(rate)
    spliced = np.r_[audio[:middle, 1], audio[middle:, 2]]
    spectra = stft(np.c_[audio, spliced], framing)
    spectra /= np.sqrt(power(spectra).mean(axis=2)[:, [0, 3, 3, 3], None] + TINY)
    cross = np.vecdot(spectra[:, 0], spectra[:, 3]) / spectra.shape[2]
    spectra[:, 0] *= np.exp(1j * np.angle(cross))[:, None]
    spectra *= power(cross)[:, None, None]  # weight each bin by its coherence
    signals = np.concatenate(list(stream_istft([spectra[:, :3]], framing, len(audio))))
    predicted, readings = np.hsplit(signals[middle - reach : middle + reach], [1])
    levels = moving_sum(readings**2 + predicted**2, round(_LEVEL_SECONDS * rate))
    misfits = (readings - predicted) ** 2 / (levels + TINY)
    costs = np.cumsum(misfits[:, 0] - misfits[:, 1])
    return int(costs.argmin()) + 1 - reach if costs.any() else 0
