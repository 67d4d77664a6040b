"""Fills gaps and noise bursts ("holes") in a channel by prediction from the other channels.

Leaving silence would cause loud errors, because demixing filters subtract nearly equal channels
with high gains.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.blocks import Recording, edited, gather
from bss_cli.core.dsp.stft import Framing, fast_length, power, stft
from bss_cli.mend.repair import Repair, of_kind
from bss_cli.methods.prediction import regress

_TAPS_PER_SIDE = 24
"""The predictor for a short hole uses this many samples on each side."""
_MOST_PREDICTORS = 3
_CONTEXT_SECONDS, _WIDE_SECONDS = 0.05, 20
"""A short hole's predictor is fitted to the audio right next to it. A long hole's predictor is
fitted to a wide context, so that it covers all sources."""
_FRAME_SECONDS, _SPEECH_BINS = 0.256, slice(32, 256)  # 125 to 1000 Hz


def filled(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """Replace the recording's gaps and noise bursts with predicted audio."""
    spoiled = of_kind(repairs, "gap", "bursts")
    holes = np.array([(*span, one.channel) for one in spoiled for span in one.spans], int)
    if not len(holes):
        return recording
    # Channels in other rooms cannot predict a hole, so they are excluded as predictors.
    strangers = np.zeros((recording.channels, recording.channels), bool)
    for one in (one for one in spoiled if one.others):
        strangers[one.channel] = ~np.isin(range(recording.channels), one.others)
    context = max(round(_CONTEXT_SECONDS * recording.rate), 16 * _TAPS_PER_SIDE)
    is_short = holes[:, 1] - holes[:, 0] <= context
    frame = fast_length(_FRAME_SECONDS * recording.rate)
    margin = 2 * context + frame

    @cache
    def filters(channel: int, others: tuple[int, ...]) -> Array:
        return _fit_filters(recording, holes, [channel, *others], frame)

    def fill(first: int, audio: Array) -> Array:
        missing = _hole_mask(holes, first, audio.shape)
        audio = audio * ~missing
        mended = audio.copy()
        is_here = (holes[:, 1] > first + margin) & (holes[:, 0] < first + len(audio) - margin)
        for start, stop, channel in holes[is_here & is_short] - [first, first, 0]:
            around = slice(start - context, stop + context)
            guess = _predict(audio[around], missing[around], channel, strangers[channel])
            mended[start:stop, channel] = guess[context:-context]
        for start, stop, channel in holes[is_here & ~is_short] - [first, first, 0]:
            own = slice(max(start, 0), stop)
            is_missing = (missing[own].mean(axis=0) > 0.5) | strangers[channel]
            if others := _predictors(audio, is_missing, channel):
                guess = fir.apply(filters(channel, tuple(others)), audio[:, others])
                mended[own, channel] = guess[own, 0]
        return mended[margin:-margin]

    return replace(edited(recording, fill, margin), lengths=())


def with_holes(recording: Recording, holes: Array) -> Recording:
    """Set the `holes`, which are rows of (start, stop, channel), to zero."""

    if not len(holes):
        return recording
    return edited(recording, lambda first, block: block * ~_hole_mask(holes, first, block.shape))


def _hole_mask(holes: Array, first: int, shape: tuple[int, ...]) -> Array:
    """Return a mask (sample, channel) of the holes in the block that starts at sample `first`."""
    missing = np.zeros(shape, bool)
    for start, stop, channel in holes[(holes[:, 1] > first) & (holes[:, 0] < first + shape[0])]:
        missing[max(start - first, 0) : stop - first, channel] = True
    return missing


def _predictors(audio: Array, is_missing: Array, channel: int) -> list[int]:
    """Return the intact channels of audio (sample, channel) that are nearest to `channel`."""
    whole = np.flatnonzero(~is_missing & audio.any(axis=0))
    return list(whole[np.argsort(np.abs(whole - channel), kind="stable")][:_MOST_PREDICTORS])


def _fit_filters(recording: Recording, holes: Array, channels: list[int], frame: int) -> Array:
    """Fit filters (1, other, tap) that predict the first of `channels` from the others.

    The fit uses the audio around that channel's longest hole, where no channel is missing.
    """
    own, wide = holes[holes[:, 2] == channels[0]], _WIDE_SECONDS * recording.rate
    start, stop, _ = own[np.argmax(own[:, 1] - own[:, 0])]
    sides = []
    for first, last in ((max(start - wide, 0), start), (stop, stop + wide)):
        audio = gather(recording, first, last - first)
        sides.append(audio[~_hole_mask(holes, first, audio.shape)[:, channels].any(axis=1)])
    spectra = stft(np.concatenate(sides)[:, channels], Framing(frame, frame // 4))
    target, inputs = spectra[:, :1], spectra[:, 1:]
    gains = regress(target, inputs, np.ones((1, 1), np.float32))
    # Use zero filters if the prediction explains little, as between the two ends of a call.
    explained = power(gains @ inputs).sum(axis=(1, 2)) / (power(target).sum(axis=(1, 2)) + TINY)
    return fir.design(gains * (np.median(explained[_SPEECH_BINS]) > 0.15))


def _predict(audio: Array, missing: Array, channel: int, is_stranger: Array) -> Array:
    """Predict one `channel` by least squares from nearby intact channels, to fill its hole.

    `audio` and the mask `missing` are (sample, channel).
    """
    is_missing = missing[missing[:, channel]].any(axis=0) | is_stranger
    if not (others := _predictors(audio, is_missing, channel)):
        return np.zeros(len(audio))
    known = missing[:, [channel, *others]].sum(axis=1) == 0
    padded = np.pad(audio[:, others].astype(float), ((_TAPS_PER_SIDE, _TAPS_PER_SIDE), (0, 0)))
    inputs = sliding_window_view(padded, 2 * _TAPS_PER_SIDE + 1, axis=0).reshape(len(audio), -1)
    products = inputs[known].T @ inputs[known]
    products += np.diag(1e-4 * products.diagonal() + TINY)
    return np.asarray(inputs @ np.linalg.solve(products, audio[known, channel] @ inputs[known]))
