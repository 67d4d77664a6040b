"""Filling a channel's holes with what the other channels predict of it.

Silence would not do: demixing filters subtract channels that are nearly equal, with high gains.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.dsp import TINY, Array, fir
from bss_cli.dsp.blocks import Recording, with_margins
from bss_cli.dsp.stft import Framing, fast_length, stft
from bss_cli.preparation.prediction import regress

_REACH = 24
"""Samples to each side that the prediction looks at."""
_MOST_PREDICTORS = 3
_CONTEXT_SECONDS, _WIDE_SECONDS = 0.05, 10
"""A short hole is learned from its own moment, and a longer one from all sources around it."""


def filled(recording: Recording, holes: Array, longest: int) -> Recording:
    """Holes are rows of (start, stop, channel). One longer than `longest` silences all channels."""
    sizes = holes[:, 1] - holes[:, 0]
    context = max(round(_CONTEXT_SECONDS * recording.rate), 16 * _REACH)
    wide = round(_WIDE_SECONDS * recording.rate)
    largest = int(sizes[sizes <= longest].max(initial=0))
    margin = largest + (wide if largest > context else context)

    def blocks() -> Iterator[Array]:
        for first, audio in with_margins(recording, margin):
            near = (holes[:, 1] > first) & (holes[:, 0] < first + len(audio))
            local = np.c_[np.clip(holes[near, :2] - first, 0, len(audio)), holes[near, 2]]
            missing = np.zeros(audio.shape, bool)
            for start, stop, channel in local:
                missing[start:stop, channel] = True
            audio[missing] = 0
            mended = audio.copy()
            for (start, stop, channel), size in zip(local, sizes[near], strict=True):
                if size <= longest and stop > margin and start < len(audio) - margin:
                    side = wide if size > context else context
                    around = slice(max(start - side, 0), stop + side)
                    frame = fast_length(0.256 * recording.rate) if size > context else 0
                    guess = _predict(audio[around], missing[around], channel, frame)
                    mended[start:stop, channel] = guess[start - around.start : stop - around.start]
            for start, stop, _ in local[sizes[near] > longest]:
                mended[start:stop] = 0
            yield mended[margin:-margin]

    return Recording(recording.rate, recording.channels, recording.length, blocks)


def _predict(audio: Array, missing: Array, channel: int, frame: int) -> Array:
    """One channel of audio (sample, channel) by least squares from the whole ones nearest to it.

    With a `frame`, the filters are that long and fitted bin by bin.
    """
    whole = np.flatnonzero(~missing[missing[:, channel]].any(axis=0) & audio.any(axis=0))
    others = whole[np.argsort(np.abs(whole - channel), kind="stable")][:_MOST_PREDICTORS]
    if not len(others):
        return np.zeros(len(audio))
    known = missing[:, [channel, *others]].sum(axis=1) == 0
    if frame:
        spectra = stft(audio[:, [channel, *others]] * known[:, None], Framing(frame, frame // 4))
        gains = regress(spectra[:, :1], spectra[:, 1:], np.ones((1, 1), np.float32))
        return fir.apply(fir.design(gains), audio[:, others])[:, 0]
    padded = np.pad(audio[:, others].astype(float), ((_REACH, _REACH), (0, 0)))
    inputs = sliding_window_view(padded, 2 * _REACH + 1, axis=0).reshape(len(audio), -1)
    products = inputs[known].T @ inputs[known]
    products += np.diag(1e-4 * products.diagonal() + TINY)
    return np.asarray(inputs @ np.linalg.solve(products, audio[known, channel] @ inputs[known]))
