"""Finds channels that are not microphones: empty inputs, timecode, copies and main mixes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.correlation import over_lags
from bss_cli.core.dsp.matrices import diagonal
from bss_cli.core.dsp.stft import moving_sum, power
from bss_cli.layout.records import Role
from bss_cli.layout.survey import Survey

_EXACT_RESIDUAL = 1e-7
"""A channel is redundant if the others explain all but this fraction of its power (-70 dB)."""
_COPY_RESIDUAL, _SAFETY_DB = 3e-4, 5
"""A safety copy is a second recording of a microphone, at least `_SAFETY_DB` quieter. It has its
own converter, so it may differ from the original by `_COPY_RESIDUAL` of its power (-35 dB)."""
_BIT_SECONDS = (0.38e-3, 0.56e-3)
"""A bit of linear timecode lasts this long, at 80 bits per frame and 24 to 30 frames per second."""
_WINDOW_SECONDS, _LATENCY_SECONDS = 0.01, 0.01
_MIX_RESIDUAL, _SINGLE_RESIDUAL = 6e-3, 0.03
"""A channel is a mix if the others together predict it with a residual below `_MIX_RESIDUAL` (-22
dB). Windows in which a single channel leaves less than `_SINGLE_RESIDUAL` (-15 dB) are ignored."""
_STEADY_RESIDUAL = 2e-3
"""Converter noise may leave this residual (-27 dB) in a mix with fixed faders."""

_MOST_COHERENT_GAIN = 1.4
"""A mix has at most this many times the summed power of its parts. Close microphones add in power.
An array's microphones add coherently, and their sum may resemble a microphone between them."""
_LEAST_WINDOWS = 10
_COMPRESSION_DB = 20
"""A compressor may vary the gain of a mix over at most this range."""


@dataclass(frozen=True)
class Unused:
    """Why a channel is left out."""

    role: Role
    cause: str  # the text that follows "channel N is"

    @property
    def code(self) -> str:
        """The code of the warning."""
        codes = {"empty": "dead-channel", "timecode": "timecode-channel"}
        return codes.get(self.role, "duplicate-channel")


def find_unused(survey: Survey, channels: list[int], rate: int) -> dict[int, Unused]:
    """Find the channels to leave out, counted from 0. Of two equal channels, the first is kept."""
    unused: dict[int, Unused] = {}
    for finder in (_dead, _timecode, _copies, _steady_mixes, _mixes, _dependent):
        unused |= dict(finder(survey, [one for one in channels if one not in unused], rate))
    return unused


def _correlations(survey: Survey) -> Array:
    deviations = np.sqrt(survey.covariance.diagonal()) + 1e-30
    return np.asarray(survey.covariance / np.outer(deviations, deviations))


def _dead(survey: Survey, channels: list[int], rate: int) -> Iterator[tuple[int, Unused]]:
    """Find silent channels, and unplugged inputs with faint, steady, uncorrelated hiss."""
    variances, correlations = survey.covariance.diagonal(), np.abs(_correlations(survey))
    for channel in channels:
        level = variances[channel] / variances[channels].max()
        is_alone = correlations[channel, [one for one in channels if one != channel]].max() < 0.1
        if level < 1e-14 or (level < 1e-3 and survey.is_steady[channel] and is_alone):
            yield channel, Unused("empty", "dead (silent)")


def _timecode(survey: Survey, channels: list[int], rate: int) -> Iterator[tuple[int, Unused]]:
    """Find linear timecode: a square wave that flips after every bit, and in the middle of a 1."""
    for channel in channels:
        signals = survey.sample[:, channel]
        signals = signals[signals.var(axis=1) > 0.25 * signals.var()]
        if not signals.size or np.mean((signals**2) ** 2) > 1.6 * np.mean(signals**2) ** 2:
            continue  # a square wave has a kurtosis of 1, and natural sound has 3 or more
        signal = signals.ravel()
        before = np.flatnonzero(np.diff(signal > 0))
        seconds = np.diff(before + signal[before] / (signal[before] - signal[before + 1])) / rate
        bit = np.median(seconds[seconds > 0.75 * np.quantile(seconds, 0.85)]) if len(seconds) else 0
        shares = [np.mean(np.abs(seconds - part * bit) < 0.24 * bit) for part in (0.5, 1)]
        if _BIT_SECONDS[0] < bit < _BIT_SECONDS[1] and sum(shares) > 0.9 and min(shares) > 0.1:
            yield channel, Unused("timecode", "timecode")


def _copies(survey: Survey, channels: list[int], rate: int) -> Iterator[tuple[int, Unused]]:
    """Find exact copies and safety copies. The louder of a pair is kept, unless it is clipped."""
    variances, remainders = survey.covariance.diagonal(), 1 - _correlations(survey) ** 2
    gone = set[int]()
    for k, channel in enumerate(channels):
        for twin in (one for one in channels[:k] if not gone & {one, channel}):
            faint, loud = sorted((channel, twin), key=lambda one: variances[one])
            down = 10 * np.log10(variances[loud] / variances[faint])
            if remainders[channel, twin] < _EXACT_RESIDUAL and down < _SAFETY_DB:
                copy, cause = channel, f"a duplicate, identical to channel {twin + 1}"
            elif down < _SAFETY_DB or _unclipped_remainder(survey, loud, faint) > _COPY_RESIDUAL:
                continue
            elif remainders[channel, twin] > _COPY_RESIDUAL:
                copy, cause = loud, f"a duplicate of channel {faint + 1}, but clipped or limited"
            else:
                copy, cause = faint, f"a duplicate of channel {loud + 1}, {down:.0f} dB down"
            gone.add(copy)
            yield copy, Unused("copy", cause)


def _unclipped_remainder(survey: Survey, loud: int, faint: int) -> float:
    """Return 1 minus the squared correlation of two channels, away from the louder one's peaks."""
    peaks = np.abs(survey.sample[:, loud]).max(axis=1)
    first, second = survey.sample[peaks < 0.7 * peaks.max()][:, [loud, faint]].swapaxes(0, 1)
    first, second = first.ravel().astype(float), second.ravel().astype(float)
    return float(1 - (first @ second) ** 2 / ((first @ first) * (second @ second) + 1e-200))


def _mixes(survey: Survey, channels: list[int], rate: int) -> Iterator[tuple[int, Unused]]:
    """Find channels that are positive sums of the others, possibly delayed or compressed.

    Requiring positive weights tells the mix from a microphone, which equals the mix minus the other
    microphones.
    """
    if len(channels) < 3:
        return
    spectra = np.fft.rfft(survey.sample[:, channels])
    spectra /= np.sqrt(power(spectra).mean(axis=(0, 2)) + TINY)[:, None]
    # Whiten first: in the bass, a small array's middle microphone also equals its neighbours' mean.
    spectrum = moving_sum(power(spectra).mean(axis=(0, 1)), 8)
    spectra *= np.sqrt(spectrum) / (spectrum + 1e-5 * spectrum.max())
    signals, size = np.fft.irfft(spectra), max(8, round(_WINDOW_SECONDS * rate))
    margin = round(_LATENCY_SECONDS * rate)
    inner = slice(margin, margin + (signals.shape[2] - 2 * margin) // size * size)
    windows = signals[..., inner].swapaxes(0, 1).reshape(len(channels), -1, size).swapaxes(0, 1)
    grams, total = windows @ windows.mT, spectra.sum(axis=1)
    for m, channel in enumerate(channels):
        cross = ((total - spectra[:, m]).conj() * spectra[:, m]).sum(axis=0)
        lags, matches = over_lags(cross, most=margin)
        late = int(lags[matches.argmax()])
        own = np.roll(signals[:, m], -late, axis=1)[:, inner].reshape(-1, size)
        products, energies = np.matvec(windows, own), np.vecdot(own, own)
        squared_cosines = products**2 / (diagonal(grams) * energies[:, None] + TINY)
        others = [k for k in np.argsort(squared_cosines.mean(axis=0)) if k != m]
        # The two sides of a stereo mix predict each other, which hides that they are mixes. So also
        # try the regression without the most similar channel.
        choices = (some for some in (others, others[:-1]) if len(some) > 1)
        if any(_is_mix(grams[:, k][..., k], products[:, k], energies) for k in choices):
            yield channel, Unused("mix", "a mix of other channels")


def _is_mix(grams: Array, products: Array, energies: Array) -> bool:
    """Test in short windows whether a channel is a positive sum of K others.

    `grams` (window, K, K) holds the others' inner products, `products` (window, K) their inner
    products with the channel, and `energies` (window,) the channel's energy.
    """
    scales = 1 / (energies + TINY)
    grams, products = grams * scales[:, None, None], products * scales[:, None]
    # Skip windows in which one talker dominates. There, that talker's microphone and the mix
    # predict each other, so they cannot be told apart.
    is_useful = (products**2 / (diagonal(grams) + TINY)).max(axis=1) < 1 - _SINGLE_RESIDUAL
    is_useful &= energies > np.sort(energies)[len(energies) // 2]
    grams, products = grams[is_useful].astype(float), products[is_useful].astype(float)
    if len(grams) < _LEAST_WINDOWS:
        return False
    diagonal(grams)[...] += 1e-6 * diagonal(grams).mean(axis=1, keepdims=True) + TINY
    freely = np.vecdot(products, np.linalg.solve(grams, products[..., None])[..., 0])
    if np.mean(freely > 1 - _MIX_RESIDUAL) < 0.5:
        return False
    from scipy.optimize import nnls  # slow to import

    gains = np.ones(len(grams))
    for _ in range(5):
        root = np.linalg.cholesky(np.tensordot(gains**2 + 1e-9, grams, 1))
        weights = nnls(root.T, np.linalg.solve(root, gains @ products))[0]
        gains = products @ weights / (weights @ grams @ weights + TINY)
    low, high = np.quantile(gains, [0.05, 0.95])
    is_explained = np.mean(gains * (products @ weights) > 1 - _MIX_RESIDUAL) > 0.5
    coherence = np.mean(weights @ grams @ weights / (diagonal(grams) @ weights**2 + TINY))
    is_steady = high < low * 10 ** (_COMPRESSION_DB / 20)
    return bool(is_explained and coherence < _MOST_COHERENT_GAIN and is_steady)


def _steady_mixes(survey: Survey, channels: list[int], rate: int) -> Iterator[tuple[int, Unused]]:
    """Find mixes with constant positive weights, from the covariance alone.

    Unlike `_mixes`, this tolerates noise and does not need people to talk at the same time.
    """
    correlations = _correlations(survey)
    for channel in channels if len(channels) > 2 else []:
        others = [one for one in channels if one != channel]
        least = min(_STEADY_RESIDUAL, (1 - correlations[channel, others].max() ** 2) / 10)
        # The two sides of a stereo mix predict each other, which hides that they are mixes. So also
        # try the regression with each of the other channels left out.
        for some in map(list, [others, *combinations(others, len(others) - 1)]):
            among, own = correlations[np.ix_(some, some)], correlations[channel, some]
            weights = np.linalg.solve(among + 1e-9 * np.eye(len(some)), own)
            if 1 - own @ weights > least:
                if some == others:
                    break
            elif weights.min() > -0.01 and own @ weights < _MOST_COHERENT_GAIN * weights @ weights:
                yield channel, Unused("mix", "a mix of other channels")
                break


def _dependent(survey: Survey, channels: list[int], rate: int) -> Iterator[tuple[int, Unused]]:
    """Find any other exact linear combination, such as a side signal or the mean of an array."""
    correlations, kept = _correlations(survey), list[int]()
    for channel in channels:
        own = correlations[channel, kept]
        weights = np.linalg.solve(correlations[np.ix_(kept, kept)], own)
        kept.append(channel)
        if 1 - own @ weights < _EXACT_RESIDUAL:
            # The channel is a linear combination of earlier ones. If exactly one weight is positive
            # (a = mix - b), drop the channel with that weight. Otherwise drop this channel.
            positive = np.flatnonzero(weights > 1e-3)
            mix = kept.pop(positive[0] if len(positive) == 1 else -1)
            yield mix, Unused("mix", "a mix of other channels")
